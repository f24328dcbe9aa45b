"""States that nobody labelled: a hidden Markov chain with exponential waits.

The waits set the states apart at the start, and then the likelihood of waits and losses is summed
over every possible sequence of states. Labelling the events first and fitting afterwards would
count each mislabelled loss against the wrong state, and blur the states together.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics, StateDiagnostics
from models.fits import SemiMarkovFit
from models.risk import SemiMarkovRisk, State
from pricing_core.calibration.families import Family, family_of, fit_family, log_share
from pricing_core.calibration.history import DAY, History
from pricing_core.calibration.likelihood import Estimate, Parameter, fitted_parameters, maximise
from pricing_core.calibration.loss_models import parametric_model
from pricing_core.calibration.ranking import Model, Work, assemble, choose, not_converged
from pricing_core.calibration.sample import condense
from pricing_core.calibration.severity import PARAMETRIC, check_losses, tail_warnings
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

MAX_EVENTS = 100_000
_EVENTS_PER_STATE = 15
_LEAST_ODDS = 1e-4
_FAMILIES = ("lognormal", "gamma", "weibull", "gpd")
_NAMES = {2: ("active", "quiet"), 3: ("active", "moderate", "quiet")}


@dataclass(frozen=True, kw_only=True)
class _ChainModel(Model):
    states: list[StateDiagnostics]


def prepare_hidden_states(fit: SemiMarkovFit, history: History, size: int) -> Work:
    events, families = len(history.losses), fit.severity.families or _FAMILIES
    for pointer, refused in (
        ("/absorbing_states", fit.absorbing_states),
        ("/waiting_families", set(fit.waiting_families or ()) - {"exponential"}),
        ("/severity/families", set(families) - set(PARAMETRIC)),
    ):
        if refused:
            raise InputError(
                pointer, f"`{min(refused)}` needs labelled states: give `state_column`, or drop it."
            )
    if not _EVENTS_PER_STATE * size <= events <= MAX_EVENTS:
        raise InputError(
            "/hidden_states",
            f"Inferring {size} states takes from {_EVENTS_PER_STATE * size} to {MAX_EVENTS:,} "
            f"events, but there are {events:,}. Label the states, or use the `compound` fit.",
        )
    threshold = check_losses(history.losses, fit.severity, "/data", "/severity", "losses").threshold

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        chain = _Chain(history, size)
        start = chain.fit_waits(checkpoint)
        attempts = {
            name: partial(_fit_with_losses, chain, start, name, threshold, checkpoint)
            for name in families
        }
        choice = choose(attempts, fit.criterion, "", "/data")
        diagnostics = Diagnostics(states=choice.best.states)
        return assemble("semi_markov", choice.best.spec, [choice], events, diagnostics)

    return Work(compute, len(families) * size**2 * (0.05 + 4e-5 * events))


@dataclass(frozen=True)
class _Chain:
    """Its parameters are each state's rate, then the odds of each move against staying."""

    history: History
    size: int

    def transitions(self, values: np.ndarray) -> np.ndarray:
        odds = np.ones((self.size, self.size))
        odds[~np.eye(self.size, dtype=bool)] = values[self.size : self.size**2]
        return odds / odds.sum(axis=1, keepdims=True)

    def stationary(self, values: np.ndarray) -> np.ndarray:
        balance = np.eye(self.size) - self.transitions(values) + 1
        return np.linalg.solve(balance.T, np.ones(self.size))

    def wait_scores(self, rates: np.ndarray) -> np.ndarray:
        """The log-density of each event's wait in each state, when only days are recorded.

        Taking a wait of 0 at its word would let one rate, and the likelihood, run to infinity.
        """
        waits, rates = self.history.waits, rates[:, None]
        daily = rates * DAY
        same_day = np.log((1 + np.expm1(-daily) / daily) / DAY)
        later = 2 * np.log(-np.expm1(-daily)) - np.log(daily * DAY) - rates * (waits - DAY)
        return np.hstack([np.where(waits > 0, later, same_day), -rates * self.history.quiet])

    def run(self, values: np.ndarray, scores: np.ndarray | float) -> tuple[float, np.ndarray]:
        """The log-likelihood, given the losses' `scores`, and the law of the last state.

        The forward recursion is a product of matrices, taken here in pairs so that it vectorises.
        """
        scores = scores + self.wait_scores(values[: self.size])
        peaks = scores.max(axis=0)
        weights, total = np.exp(scores - peaks), peaks.sum()
        steps = self.transitions(values)[:, :, None] * weights
        while steps.shape[2] > 1:
            pairs = steps.shape[2] // 2 * 2
            merged = np.einsum("ijn,jkn->ikn", steps[:, :, 0:pairs:2], steps[:, :, 1:pairs:2])
            norms = merged.sum(axis=(0, 1))
            steps = np.concatenate([merged / norms, steps[:, :, pairs:]], axis=2)
            total += np.log(norms).sum()
        last = self.stationary(values) @ steps[:, :, 0]
        return total + np.log(last.sum()), last / last.sum()

    def parameters(self, values: np.ndarray) -> list[Parameter]:
        rates = [Parameter("rate", rate, 1e-6, 1e4) for rate in values[: self.size]]
        limits = (_LEAST_ODDS, 1 / _LEAST_ODDS)
        return rates + [Parameter("transitions", odds, *limits) for odds in values[self.size :]]

    def fit_waits(self, checkpoint: Checkpoint) -> np.ndarray:
        """The best fit to the waits alone, from states that start near and far apart."""
        rate, moves = 1 / self.history.waits.mean(), self.size * (self.size - 1)
        starts = [
            np.append(rate * np.geomspace(gap, 1 / gap, self.size), np.full(moves, odds))
            for gap, odds in ((1.5, 0.05), (3, 0.2), (8, 1.0))
        ]
        fits = [
            maximise(lambda values: self.run(values, 0.0)[0], self.parameters(start), checkpoint)
            for start in starts
        ]
        best = max(fits, key=lambda found: found.log_likelihood).values
        # From a limit, the losses could not pull a transition back.
        return np.append(best[: self.size], np.clip(best[self.size :], 0.01, 100))


def _loss_scores(
    family: Family, losses: np.ndarray, threshold: float | None, rows: np.ndarray
) -> np.ndarray:
    return np.array(
        [family.log_density(losses, *row) - log_share(family.law(*row), threshold) for row in rows]
    )


def _fit_with_losses(
    chain: _Chain, start: np.ndarray, name: str, threshold: float | None, checkpoint: Checkpoint
) -> _ChainModel:
    size, losses = chain.size, chain.history.losses
    family, sample = family_of(name, threshold or 0.0), condense(np.sort(losses))
    pooled = fit_family(family, sample, threshold, None, checkpoint)
    shared = [
        replace(parameter, start=value)
        for parameter, value in zip(family.start(sample), pooled.values, strict=True)
    ]

    def run(values: np.ndarray) -> tuple[float, np.ndarray]:
        rows = values[size**2 :].reshape(size, -1)
        return chain.run(values, _loss_scores(family, losses, threshold, rows))

    found = maximise(
        lambda values: run(values)[0], chain.parameters(start) + shared * size, checkpoint
    )
    order = np.argsort(-found.values[:size], kind="stable")

    def fields(values: np.ndarray) -> np.ndarray:
        """A row for each state, the busiest first: its rate, transitions and severity."""
        matrix = chain.transitions(values)[:, order]
        return np.column_stack([values[:size], matrix, values[size**2 :].reshape(size, -1)])[order]

    # A move that never happens is an answer, not a failure.
    converged = found.root is not None and set(found.at_bound) <= {"transitions"}
    rows, errors = fields(found.values), np.nan_to_num(found.std_errors(fields)) * converged
    moves = rows[:, 1 : size + 1]
    errors[:, 1 : size + 1] *= (moves > 1.01 * _LEAST_ODDS) & (moves < 1 - 2 * _LEAST_ODDS)
    shares, last = chain.stationary(found.values)[order], run(found.values)[1][order]
    warnings = [] if converged else [not_converged(name, found)]
    states, summaries, parameters, listed = [], [], [], True
    for state, (label, row) in enumerate(zip(_NAMES[size], rows, strict=True)):
        own = Estimate(pooled.names, row[size + 1 :], 0.0, np.eye(len(shared)))
        severity = parametric_model(name, own, len(losses), threshold)
        for notice in severity.warnings + tail_warnings(severity, sample.values):
            if notice not in warnings:
                warnings.append(notice)
        listed &= severity.listed
        states.append(State(name=label, rate=row[0], severity=severity.spec))
        paths = [f"states.{state}.rate", *(f"transitions.{state}.{to}" for to in range(size))]
        paths += [f"states.{state}.severity.{field}" for field in pooled.names]
        parameters += fitted_parameters(paths, row, errors[state])
        summaries.append(
            StateDiagnostics(
                name=label,
                events=shares[state] * len(losses),
                mean_wait=1 / row[0],
                final_probability=last[state],
            )
        )
    return _ChainModel(
        name=name,
        spec=SemiMarkovRisk(type="semi_markov", states=states, transitions=moves.tolist()),
        parameters=parameters,
        log_likelihood=found.log_likelihood,
        free=len(found.names),
        observations=len(losses),
        converged=converged,
        listed=listed,
        warnings=warnings + _needless(chain, found, pooled),
        states=summaries,
    )


def _needless(chain: _Chain, found: Estimate, pooled: Estimate) -> list[Notice]:
    """A warning if a single state does as well by BIC. AIC is too easily pleased by a mixture."""
    history = chain.history
    rate = len(history.waits) / (history.waits.sum() + history.quiet)
    single = pooled.log_likelihood + chain.wait_scores(np.array([rate])).sum()
    extra = len(found.names) - len(pooled.names) - 1
    if 2 * (found.log_likelihood - single) > extra * math.log(len(history.losses)):
        return []
    detail = (
        f"A single state explains these events as well, by BIC (log-likelihood {single:.1f} "
        f"against {found.log_likelihood:.1f}), so the states may be noise. Prefer `compound`."
    )
    return [Notice(code="states_not_supported", detail=detail)]
