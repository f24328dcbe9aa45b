"""The `semi_markov` fit. With labelled states the likelihood splits into independent parts."""

import math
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
from pricing_core.calibration.families import get_family, log_probability
from pricing_core.calibration.goodness import law_tests
from pricing_core.calibration.hidden_states import prepare_hidden_states
from pricing_core.calibration.history import DAY, LossHistory, read_history
from pricing_core.calibration.inputs import LEAST_VALUES, FitInputs
from pricing_core.calibration.kept import KeptMoves, KeptWaits, OrderStatistics
from pricing_core.calibration.likelihood import (
    FitError,
    MleResult,
    fitted_parameters,
    maximise,
    small_count_factor,
)
from pricing_core.calibration.ranking import (
    FittedModel,
    PreparedFit,
    Ranking,
    build_result,
    convergence_warnings,
    few_observations,
    fit_and_rank,
)
from pricing_core.calibration.sample import condense
from pricing_core.calibration.severity import SeverityFitter, check_losses
from pricing_core.calibration.summaries import summarise
from pricing_core.calibration.tail_measures import tail_mean
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import Law
from pricing_core.risk.laws.severity import resolve_law
from pricing_core.tables import columns

# The waits that span 0, 1 and 2 changes of date. Two moments in one day lie a third of a day apart
# on average.
_SHORT_WAITS = np.array([1 / 3, 1, 2]) * DAY
_NODES, _WEIGHTS = special.roots_sh_legendre(12)


def prepare_semi_markov(fit: SemiMarkovFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `semi_markov` fit."""
    history = read_history(fit, inputs)
    if fit.hidden_states:
        return prepare_hidden_states(fit, history, fit.hidden_states)
    names = history.names
    size = len(history.names)
    labels = "/states" if fit.states else "/state_column"
    if size > MAX_STATES or max(map(len, names)) > 200 or "\0" in "".join(names):
        raise InputError(
            labels,
            f"Use at most {MAX_STATES} states, named in at most 200 plain characters; there are "
            f"{size:,}.",
        )
    absorbing = _absorbing(fit, names)
    left = history.states[:-1]
    entered = history.states[1:]
    moves = np.bincount(left * size + entered, minlength=size**2).reshape(size, size)
    without_waits = ~absorbing & (np.bincount(left, history.waits, size) == 0)
    if without_waits.any():
        raise InputError(
            labels,
            f"No event follows {names[without_waits.argmax()]!r} on a later day, so its wait "
            "cannot be fitted. Merge it with another state, or list it in `absorbing_states`.",
        )
    fitters = [_check_state_losses(fit, history, state) for state in range(size)]

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        transitions = _fit_transitions(moves, absorbing)
        kept = KeptMoves(moves=(moves * ~absorbing[:, None]).tolist())
        parts: list[Ranking[FittedModel]] = [Ranking("transitions", [transitions], kept=kept)]
        states = []
        tails = []
        summaries = []
        for state, name in enumerate(names):
            severity, tail = fitters[state].fit(
                fit.criterion, checkpoint, f"states.{state}.severity"
            )
            parts.append(severity)
            tails.append(tail)
            wait: dict[str, Any] = {"absorbing": True}
            if not absorbing[state]:
                parts.append(_rank_waits(fit, history, state, checkpoint))
                wait = parts[-1].best.spec
            states.append(State(name=name, severity=severity.best.spec, **wait))
            summaries.append(
                StateDiagnostics(
                    name=name,
                    events=len(fitters[state].values),
                    mean_wait=_mean_wait(states[-1]),
                    final_probability=float(state == history.states[-1]),
                )
            )
        spec = SemiMarkovRisk(type="semi_markov", states=states, transitions=transitions.spec)
        data = [summarise("loss", history.losses)]
        diagnostics = Diagnostics(data=data, severities=tails, states=summaries)
        warnings = _scarce_state_warnings(fit, names, fitters)
        return build_result("semi_markov", parts, diagnostics, warnings, spec, len(history.losses))

    return PreparedFit(compute, sum(fitter.seconds for fitter in fitters))


def _absorbing(fit: SemiMarkovFit, names: list[str]) -> np.ndarray:
    """A mask of the absorbing states, after checking the names that the request gives."""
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


def _check_state_losses(fit: SemiMarkovFit, history: LossHistory, state: int) -> SeverityFitter:
    """The severity fitter for the losses of one state.

    Rare states are usual, so one with too few losses to fit gets their empirical law and no error.
    """
    values = history.losses[history.states == state]
    options = fit.severity
    if len(values) < LEAST_VALUES or values.min() == values.max():
        return SeverityFitter(
            values, options.model_copy(update={"families": ["empirical"]}), None, "/data"
        )
    what = f"losses of state {history.names[state]!r}"
    return check_losses(values, options, "/data", "/severity", what)


def _scarce_state_warnings(
    fit: SemiMarkovFit, names: list[str], fitters: list[SeverityFitter]
) -> list[Notice]:
    """Warn of each state that was given an empirical law for want of losses."""
    return [
        Notice(
            code="scarce_state",
            detail=f"State {name!r} has too few different losses to fit a law to, so it keeps the "
            f"{len(state.values)} seen as an `empirical` one.",
        )
        for name, state in zip(names, fitters, strict=True)
        if state.options.families != fit.severity.families
    ]


def _fit_transitions(moves: np.ndarray, absorbing: np.ndarray) -> FittedModel:
    """Estimate the transition matrix from `moves[i, j]`, the number of moves from i to j."""
    size = len(moves)
    transient = np.flatnonzero(~absorbing)
    totals = moves[transient].sum(axis=1, keepdims=True)
    shares = moves[transient] / totals
    matrix = np.eye(size)
    matrix[transient] = shares
    errors = np.sqrt(shares * (1 - shares) / totals)
    errors *= small_count_factor(np.minimum(moves[transient], totals - moves[transient]))
    unseen = int((shares == 0).sum())
    detail = (
        f"{unseen} of the transitions were never seen, so their probability is on its bound of 0, "
        "with no standard error. Raise any that is only rare."
    )
    return FittedModel(
        name="observed_shares",
        spec=matrix.tolist(),
        parameters=fitted_parameters(
            [f"{row}.{column}" for row in transient for column in range(size)],
            shares.ravel(),
            errors.ravel(),
        ),
        log_likelihood=float(special.xlogy(moves[transient], shares).sum()),
        free_parameters=len(transient) * (size - 1),
        observations=int(totals.sum()),
        show_spec=False,
        warnings=[Notice(code="unseen_transitions", detail=detail)] if unseen else [],
    )


def _rank_waits(
    fit: SemiMarkovFit, history: LossHistory, state: int, checkpoint: Checkpoint
) -> Ranking[FittedModel]:
    """Rank the families for the wait that follows an event in this state."""
    waits = np.sort(history.waits[history.states[:-1] == state])
    censored_wait = history.censored_wait if history.states[-1] == state else 0.0
    fit_one = partial(_fit_wait, waits, censored_wait, checkpoint)
    families = fit.waiting_families or ["exponential"]
    ranking = fit_and_rank(families, fit_one, fit.criterion, "/waiting_families", f"states.{state}")
    sample = OrderStatistics.from_sorted(np.maximum(waits, _SHORT_WAITS[0]))
    return replace(ranking, kept=KeptWaits(waits=sample, censored_wait=censored_wait))


def _fit_wait(
    waits: np.ndarray, censored_wait: float, checkpoint: Checkpoint, name: str
) -> FittedModel:
    """Fit the named family to sorted waits, in years, and to one wait that had not yet ended.

    The model's `spec` is a dictionary with the field to set on the state.
    """
    size = len(waits)
    sample = condense(np.maximum(waits, _SHORT_WAITS[0]))
    family = get_family(name)
    short_counts = np.bincount(np.rint(waits / DAY).astype(int), minlength=3)[:3]

    def log_likelihood(values: np.ndarray) -> float:
        law = family.law(*values)
        ended = sample.total(family.log_density(sample.nodes, *values))
        if short_counts[0]:
            as_exact = family.log_density(_SHORT_WAITS, *values)
            ended += short_counts @ (np.log(_daily_densities(law)) - as_exact)
        return ended + log_probability(law, censored_wait)

    if name == "exponential":
        rate = size / (waits.sum() + censored_wait)
        if rate > 1e6:
            raise FitError("the events are too frequent to price")
        maximum = size * math.log(rate) - rate * (sample.total(sample.nodes) + censored_wait)
        mle = MleResult(["rate"], np.array([rate]), maximum, np.array([[rate / math.sqrt(size)]]))
        spec = {"rate": rate}
        warnings = []
        tests = law_tests(family.law(1 / rate), waits, 1, checkpoint)
    else:
        if size < LEAST_VALUES or sample.values[0] == sample.values[-1]:
            raise FitError(f"it needs at least {LEAST_VALUES} waits that are not all equal")
        mle = maximise(log_likelihood, family.start(sample), checkpoint)
        spec = {"waiting_time": family.spec(type=name, **mle.named())}
        tests = law_tests(family.law(*mle.values), sample.values, 2, checkpoint)
        mle = mle.prefixed("waiting_time")
        warnings = few_observations(size, "waits")
    return FittedModel.from_mle(
        mle,
        name=name,
        spec=spec,
        observations=size,
        show_spec=False,
        tests=tests,
        warnings=warnings + convergence_warnings(name, mle),
    )


def _daily_densities(law: Law) -> np.ndarray:
    """A law's mean density over the waits that can span 0, 1 and 2 changes of date.

    If events share a day, the density may be too steep near 0 for such waits to count as exact. A
    wait of x days spans k changes of date with the chance 1 − |x − k|, so the chance of spanning at
    most k is the mean of the distribution function from k to k + 1 days.
    """
    # Squaring crowds the nodes towards the start of each day, where the law is steepest.
    at_most = law.cdf((np.arange(3)[:, None] + _NODES**2) * DAY) @ (2 * _NODES * _WEIGHTS)
    return np.maximum(np.diff(at_most, prepend=0.0), 1e-300) / (DAY * np.array([0.5, 1, 1]))


def _mean_wait(state: State) -> float | None:
    """The mean wait in a state, in years, or None if the state is absorbing."""
    if state.waiting_time is not None:
        return tail_mean(resolve_law(state.waiting_time), 0.0, 1.0)
    return 1 / state.rate if state.rate else None
