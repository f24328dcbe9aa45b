"""The `semi_markov` fit when the states are not labelled: a hidden Markov chain.

The waits between events are exponential. A fit to the waits alone gives the starting values, and
then the likelihood of waits and losses is summed over every possible sequence of states. Labelling
the events first and fitting afterwards would count each mislabelled loss against the wrong state,
and blur the states together.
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
from pricing_core.calibration.families import fit_family, get_family, log_probability
from pricing_core.calibration.history import DAY, LossHistory
from pricing_core.calibration.kept import KeptHiddenChain
from pricing_core.calibration.likelihood import MleResult, Parameter, fitted_parameters, maximise
from pricing_core.calibration.loss_models import parametric_model
from pricing_core.calibration.ranking import (
    FittedModel,
    PreparedFit,
    bound_warnings,
    build_result,
    convergence_warnings,
    few_observations,
    fit_and_rank,
)
from pricing_core.calibration.sample import condense
from pricing_core.calibration.severity import PARAMETRIC, check_losses, tail_warnings
from pricing_core.calibration.summaries import summarise
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

MAX_EVENTS = 100_000
_EVENTS_PER_STATE = 15
# A state's errors need this many events, more than usual because each event's state is uncertain.
_FEW_IN_A_STATE = 50
_FEW_IF_OVERLAPPING = 150
_LEAST_ODDS = 1e-4
_FAMILIES = ("lognormal", "gamma", "weibull", "gpd")
_NAMES = {2: ("active", "quiet"), 3: ("active", "moderate", "quiet")}


@dataclass(frozen=True, kw_only=True)
class _FittedChain(FittedModel):
    """A fitted hidden Markov chain, with the diagnostics of each state."""

    states: list[StateDiagnostics]


def prepare_hidden_states(fit: SemiMarkovFit, history: LossHistory, size: int) -> PreparedFit:
    """Check that the history and the options allow `size` hidden states to be inferred."""
    events = len(history.losses)
    families = fit.severity.families or _FAMILIES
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
    check_losses(history.losses, fit.severity, "/data", "/severity", "losses")
    threshold = fit.severity.threshold

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        chain = HiddenMarkovChain(history, size)
        start = chain.fit_waits(checkpoint)
        fit_one = partial(fit_with_losses, chain, start, threshold, checkpoint)
        ranking = fit_and_rank(families, fit_one, fit.criterion, "/data")
        data = [summarise("loss", history.losses)]
        diagnostics = Diagnostics(data=data, states=ranking.best.states)
        kept = KeptHiddenChain(events=events, threshold=threshold)
        return build_result("semi_markov", [replace(ranking, kept=kept)], diagnostics)

    return PreparedFit(compute, len(families) * size**2 * (0.05 + 4e-5 * events))


@dataclass(frozen=True)
class HiddenMarkovChain:
    """The likelihood of a history under a hidden Markov chain with `size` states.

    The methods take the parameters as one array, `values`: first each state's yearly rate of
    events, then, row by row, the odds of each move to another state against staying. Any further
    values are ignored.
    """

    history: LossHistory
    size: int

    def transitions(self, values: np.ndarray) -> np.ndarray:
        """The transition matrix, with a row for each state left."""
        odds = np.ones((self.size, self.size))
        odds[~np.eye(self.size, dtype=bool)] = values[self.size : self.size**2]
        return odds / odds.sum(axis=1, keepdims=True)

    def stationary(self, values: np.ndarray) -> np.ndarray:
        """The long-run share of events in each state."""
        balance = np.eye(self.size) - self.transitions(values) + 1
        return np.linalg.solve(balance.T, np.ones(self.size))

    def wait_log_densities(self, rates: np.ndarray) -> np.ndarray:
        """The log-density of the wait after each event, by state and event.

        The last event's wait has not ended, so it gets a log-survival. The density is that of a
        difference of whole days: taking a wait of 0 as exact would let one rate, and the
        likelihood, run to infinity.
        """
        waits = self.history.waits
        rates = rates[:, None]
        daily = rates * DAY
        same_day = np.log((1 + np.expm1(-daily) / daily) / DAY)
        later = 2 * np.log(-np.expm1(-daily)) - np.log(daily * DAY) - rates * (waits - DAY)
        return np.hstack(
            [np.where(waits > 0, later, same_day), -rates * self.history.censored_wait]
        )

    def forward(
        self, values: np.ndarray, loss_terms: np.ndarray | float
    ) -> tuple[float, np.ndarray]:
        """The forward algorithm: the log-likelihood, and the probabilities of the last state.

        `loss_terms` holds the log-density of each loss, by state and event. The recursion is a
        product of matrices, taken here in pairs so that it vectorises.
        """
        log_densities = loss_terms + self.wait_log_densities(values[: self.size])
        peaks = log_densities.max(axis=0)
        weights = np.exp(log_densities - peaks)
        total = peaks.sum()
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
        """The chain's parameters for a search that starts at `values`."""
        rates = [Parameter("rate", rate, 1e-6, 1e4) for rate in values[: self.size]]
        limits = (_LEAST_ODDS, 1 / _LEAST_ODDS)
        return rates + [Parameter("transitions", odds, *limits) for odds in values[self.size :]]

    def fit_waits(self, checkpoint: Checkpoint) -> np.ndarray:
        """Fit the waits alone, from three starts whose rates are ever further apart."""
        rate = 1 / self.history.waits.mean()
        moves = self.size * (self.size - 1)
        fits = []
        for gap, odds in ((1.5, 0.05), (3, 0.2), (8, 1.0)):
            start = np.append(rate * np.geomspace(gap, 1 / gap, self.size), np.full(moves, odds))
            parameters = self.parameters(start)
            fits.append(maximise(lambda values: self.forward(values, 0)[0], parameters, checkpoint))
        best = max(fits, key=lambda mle: mle.log_likelihood).values
        # Odds that started on a limit would stay there when the losses are added to the fit.
        return np.append(best[: self.size], np.clip(best[self.size :], 0.01, 100))


def fit_with_losses(
    chain: HiddenMarkovChain,
    start: np.ndarray,
    threshold: float | None,
    checkpoint: Checkpoint,
    name: str,
) -> _FittedChain:
    """Fit the chain together with a severity of the named family for each state.

    The chain's parameters begin at `start`. Each state's severity follows them in the array, and
    begins at the fit to all the losses.
    """
    size = chain.size
    losses = chain.history.losses
    family = get_family(name, threshold)
    sample = condense(np.sort(losses))
    pooled = fit_family(family, sample, threshold, None, checkpoint)
    severity_start = [
        replace(parameter, start=value)
        for parameter, value in zip(family.start(sample), pooled.values, strict=True)
    ]

    def forward(values: np.ndarray) -> tuple[float, np.ndarray]:
        loss_terms = [
            family.log_density(losses, *row) - log_probability(family.law(*row), threshold)
            for row in values[size**2 :].reshape(size, -1)
        ]
        return chain.forward(values, np.array(loss_terms))

    mle = maximise(
        lambda values: forward(values)[0],
        chain.parameters(start) + severity_start * size,
        checkpoint,
    )
    order = np.argsort(-mle.values[:size], kind="stable")

    def fields(values: np.ndarray) -> np.ndarray:
        """Each state's rate, transitions and severity in turn, the busiest state first."""
        matrix = chain.transitions(values)[:, order]
        severities = values[size**2 :].reshape(size, -1)
        return np.column_stack([values[:size], matrix, severities])[order].ravel()

    # A move that never happens is an answer, not a failure.
    converged = mle.covariance_root is not None and set(mle.at_bound) <= {"transitions"}
    fitted = mle.transform(fields)
    rows = fitted.values.reshape(size, -1)
    errors = fitted.std_errors.reshape(size, -1) * converged
    moves = rows[:, 1 : size + 1]
    # A probability whose odds are on a limit has no standard error.
    is_inside = (moves > 1.01 * _LEAST_ODDS) & (moves < 1 - 2 * _LEAST_ODDS)
    errors[:, 1 : size + 1] *= is_inside
    shares = chain.stationary(mle.values)[order]
    last = forward(mle.values)[1][order]
    warnings = convergence_warnings(name, mle, converged)
    warnings += bound_warnings(
        [f"transitions.{state}.{to}" for state, to in np.argwhere(~is_inside)],
        "Such a move seems to happen never or always, and has no standard error. Raise a "
        "probability that is only small, or try fewer states.",
    )
    rarest = round(shares.min() * len(losses))
    scarce = few_observations(rarest, "events of the rarest state", _FEW_IN_A_STATE)
    warnings += scarce or _overlap_warnings(float((errors[:, 0] / rows[:, 0]).max()), rarest)
    states = []
    summaries = []
    parameters = []
    for state, (label, row) in enumerate(zip(_NAMES[size], rows, strict=True)):
        own = MleResult(pooled.names, row[size + 1 :], 0.0, np.eye(len(severity_start)))
        severity = parametric_model(name, own, len(losses), threshold)
        for notice in severity.warnings + tail_warnings(severity, sample.values):
            if notice not in warnings:
                warnings.append(notice)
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
    return _FittedChain.from_mle(
        mle,
        parameters,
        converged,
        name=name,
        spec=SemiMarkovRisk(type="semi_markov", states=states, transitions=moves.tolist()),
        observations=len(losses),
        warnings=warnings + _single_state_warnings(chain, mle, pooled),
        states=summaries,
    )


def _overlap_warnings(rate_error: float, rarest: int) -> list[Notice]:
    """Warn if the states are so alike that the events say little about each.

    `rate_error` is the greatest standard error of a state's rate, as a share of that rate. With n
    labelled events it would be 1/√n. `rarest` is the number of events in the rarest state.
    """
    if not rate_error or rate_error**-2 >= min(_FEW_IF_OVERLAPPING, 0.6 * rarest):
        return []
    detail = (
        "The states are hard to tell apart, so one of them is known only as well as from "
        f"{rate_error**-2:.0f} labelled events. The standard errors understate how little is "
        "known. Give a longer record, or allow for errors twice as large."
    )
    return [Notice(code="states_overlap", detail=detail)]


def _single_state_warnings(
    chain: HiddenMarkovChain, mle: MleResult, pooled: MleResult
) -> list[Notice]:
    """Warn if a single state does as well by BIC. AIC favours a mixture too readily.

    `pooled` is the fit of one severity to all the losses.
    """
    history = chain.history
    rate = len(history.waits) / (history.waits.sum() + history.censored_wait)
    single = pooled.log_likelihood + chain.wait_log_densities(np.array([rate])).sum()
    extra = len(mle.names) - len(pooled.names) - 1
    if 2 * (mle.log_likelihood - single) > extra * math.log(len(history.losses)):
        return []
    detail = (
        f"A single state explains these events as well, by BIC (log-likelihood {single:.1f} "
        f"against {mle.log_likelihood:.1f}), so the states may be noise. Prefer `compound`."
    )
    return [Notice(code="states_not_supported", detail=detail)]
