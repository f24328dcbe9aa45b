"""The `semi_markov` fit. With labelled states the likelihood splits into independent parts."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics, StateDiagnostics
from models.fits import SemiMarkovFit
from models.risk import MAX_STATES, SemiMarkovRisk, State
from pricing_core.calibration.families import family_of, log_share
from pricing_core.calibration.goodness import law_tests
from pricing_core.calibration.hidden_states import prepare_hidden_states
from pricing_core.calibration.history import DAY, History, read_history
from pricing_core.calibration.inputs import LEAST_VALUES
from pricing_core.calibration.likelihood import Unfit, fitted_parameters, maximise
from pricing_core.calibration.ranking import Choice, Model, Work, assemble, choose, not_converged
from pricing_core.calibration.sample import condense
from pricing_core.calibration.severity import Losses, check_losses
from pricing_core.calibration.tail_measures import tail_mean
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources
from pricing_core.risk.laws.severity import law_of
from pricing_core.tables import columns


def prepare_semi_markov(fit: SemiMarkovFit, resources: Resources) -> Work:
    history = read_history(fit, resources)
    if fit.hidden_states:
        return prepare_hidden_states(fit, history, fit.hidden_states)
    names, size = history.names, len(history.names)
    labels = "/states" if fit.states else "/state_column"
    if size > MAX_STATES or max(map(len, names)) > 200 or "\0" in "".join(names):
        raise InputError(
            labels,
            f"Use at most {MAX_STATES} states, named in at most 200 plain characters; there are "
            f"{size:,}.",
        )
    absorbing = _absorbing(fit, names)
    left, entered = history.states[:-1], history.states[1:]
    moves = np.bincount(left * size + entered, minlength=size**2).reshape(size, size)
    spent = np.bincount(left, history.waits, size)
    for state in np.flatnonzero(~absorbing & (spent == 0)):
        raise InputError(
            labels,
            f"No event follows {names[state]!r} on a later day, so its wait cannot be fitted. "
            "Merge it with another state, or list it in `absorbing_states`.",
        )
    losses = [_state_losses(fit, history, state) for state in range(size)]

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        transitions = _fit_transitions(moves, absorbing)
        parts: list[Choice[Model]] = [Choice("transitions", [transitions], transitions)]
        states, tails, summaries = [], [], []
        for state, name in enumerate(names):
            severity, tail = losses[state].fit(
                fit.criterion, checkpoint, component=f"states.{state}.severity"
            )
            parts.append(severity)
            tails.append(tail)
            wait: dict[str, Any] = {"absorbing": True}
            if not absorbing[state]:
                parts.append(_choose_wait(fit, history, state, checkpoint))
                wait = parts[-1].best.spec
            states.append(State(name=name, severity=severity.best.spec, **wait))
            summaries.append(
                StateDiagnostics(
                    name=name,
                    events=len(losses[state].values),
                    mean_wait=_mean_wait(states[-1]),
                    final_probability=float(state == history.states[-1]),
                )
            )
        spec = SemiMarkovRisk(type="semi_markov", states=states, transitions=transitions.spec)
        diagnostics = Diagnostics(severities=tails, states=summaries)
        notices = _scarce_states(fit, names, losses)
        return assemble("semi_markov", spec, parts, len(history.losses), diagnostics, notices)

    return Work(compute, sum(state.seconds for state in losses))


def _absorbing(fit: SemiMarkovFit, names: list[str]) -> np.ndarray:
    for index, name in enumerate(fit.absorbing_states or ()):
        if name not in names:
            raise InputError(
                f"/absorbing_states/{index}",
                f"No event enters {name!r}. The states are {columns.listing(names)}.",
            )
    absorbing = np.isin(names, fit.absorbing_states or [])
    if absorbing.all():
        raise InputError("/absorbing_states", "Leave at least one state that is not absorbing.")
    return absorbing


def _state_losses(fit: SemiMarkovFit, history: History, state: int) -> Losses:
    """A rare state is the norm here, so one with too few losses keeps just those it had."""
    values, options = history.losses[history.states == state], fit.severity
    if len(values) < LEAST_VALUES or values.min() == values.max():
        return Losses(values, options.model_copy(update={"families": ["empirical"]}), None, "/data")
    what = f"losses of state {history.names[state]!r}"
    return check_losses(values, options, "/data", "/severity", what)


def _scarce_states(fit: SemiMarkovFit, names: list[str], losses: list[Losses]) -> list[Notice]:
    return [
        Notice(
            code="scarce_state",
            detail=f"State {name!r} has too few different losses to fit a law to, so it keeps the "
            f"{len(state.values)} seen as an `empirical` one.",
        )
        for name, state in zip(names, losses, strict=True)
        if state.options.families != fit.severity.families
    ]


def _fit_transitions(moves: np.ndarray, absorbing: np.ndarray) -> Model:
    size, live = len(moves), np.flatnonzero(~absorbing)
    totals = moves[live].sum(axis=1, keepdims=True)
    shares = moves[live] / totals
    matrix = np.eye(size)
    matrix[live] = shares
    unseen = int((shares == 0).sum())
    detail = (
        f"{unseen} of the transitions were never seen, so they have a probability of 0 and no "
        "standard error. Raise any that is only rare."
    )
    return Model(
        name="observed_shares",
        spec=matrix.tolist(),
        parameters=fitted_parameters(
            [f"{row}.{column}" for row in live for column in range(size)],
            shares.ravel(),
            np.sqrt(shares * (1 - shares) / totals).ravel(),
        ),
        log_likelihood=float(special.xlogy(moves[live], shares).sum()),
        free=len(live) * (size - 1),
        observations=int(totals.sum()),
        listed=False,
        warnings=[Notice(code="unseen_transitions", detail=detail)] if unseen else [],
    )


def _choose_wait(
    fit: SemiMarkovFit, history: History, state: int, checkpoint: Checkpoint
) -> Choice[Model]:
    waits = np.sort(history.waits[history.states[:-1] == state])
    quiet = history.quiet if history.states[-1] == state else 0.0
    attempts: dict[str, Callable[[], Model]] = {
        name: partial(_fit_wait, name, waits, quiet, checkpoint)
        for name in fit.waiting_families or ["exponential"]
    }
    return choose(attempts, fit.criterion, f"states.{state}", "/waiting_families")


def _fit_wait(name: str, waits: np.ndarray, quiet: float, checkpoint: Checkpoint) -> Model:
    """Its `spec` is the field to give the state. `quiet` is a wait that had not yet ended."""
    size = len(waits)
    # Two moments in one day lie a third of a day apart on average.
    sample = condense(np.maximum(waits, DAY / 3))
    if name == "exponential":
        rate = size / (waits.sum() + quiet)
        model = Model(
            name=name,
            spec={"rate": rate},
            parameters=fitted_parameters(["rate"], [rate], [rate / math.sqrt(size)]),
            log_likelihood=size * math.log(rate) - rate * (sample.total(sample.nodes) + quiet),
            free=1,
            observations=size,
            listed=False,
        )
        if rate > 1e6:
            raise Unfit("the events are too frequent to price")
        return replace(model, tests=law_tests(family_of(name).law(1 / rate), waits, 1, checkpoint))
    if size < LEAST_VALUES or sample.values[0] == sample.values[-1]:
        raise Unfit(f"it needs at least {LEAST_VALUES} waits that are not all equal")
    family = family_of(name)

    def log_likelihood(values: np.ndarray) -> float:
        ended = sample.total(family.log_density(sample.nodes, *values))
        return ended + log_share(family.law(*values), quiet)

    found = maximise(log_likelihood, family.start(sample), checkpoint)
    labelled = replace(found, names=tuple(f"waiting_time.{name}" for name in found.names))
    return Model(
        name=name,
        spec={"waiting_time": family.spec(type=name, **found.named())},
        parameters=labelled.parameters(),
        log_likelihood=found.log_likelihood,
        free=2,
        observations=size,
        converged=found.interior,
        listed=False,
        tests=law_tests(family.law(*found.values), sample.values, 2, checkpoint),
        warnings=[] if found.interior else [not_converged(name, found)],
    )


def _mean_wait(state: State) -> float | None:
    if state.waiting_time is not None:
        return tail_mean(law_of(state.waiting_time), 0.0, 1.0)
    return 1 / state.rate if state.rate else None
