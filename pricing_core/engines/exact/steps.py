"""The `steps` trigger: every date and level of many contracts from one set of transforms."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from pricing_core.common.errors import within
from pricing_core.common.plan import Checkpoint
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import TIE, to_exceed, to_reach
from pricing_core.contract.triggers.steps import Steps
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.counts import Arrivals, CountArrivals, CountProcess
from pricing_core.engines.exact.error_bound import (
    TARGET,
    BoundedProfile,
    PaymentTimeline,
    before_year,
    engine_result,
)
from pricing_core.engines.exact.exact_risk import ExactRisk, numerical_guard
from pricing_core.engines.exact.exceedance import MOST_SECONDS, Exceedance, exceedance
from pricing_core.engines.exact.markov import MarkovArrivals
from pricing_core.engines.result import EngineResult
from pricing_core.engines.step_payoff import StepPayoff
from pricing_core.risk.intensity import resolve_intensity

# The cost of each contract, beyond the transforms that it shares.
BOND_SECONDS = 5e-5
# The cost of each further payoff, and of each of its time steps.
_PAYOFF_SECONDS = 1e-4
_STEP_SECONDS = 5e-6


class StepsPricer:
    """Prices contracts with the same events, of which all or none watch for absorption."""

    @staticmethod
    def shared_terms(contract: Contract) -> bool:
        """What contracts must agree on, besides their events, to be priced together."""
        return cast(Steps, contract.trigger).on_absorption is not None

    def __init__(
        self,
        absorbs: Any,
        contracts: Sequence[Contract],
        payment_timelines: Sequence[PaymentTimeline],
        risk: ExactRisk,
    ) -> None:
        self._absorbs = absorbs
        self._contracts = contracts
        self._risk = risk
        batches: dict[Hashable, _PayoffBatch] = {}
        for number, contract in enumerate(contracts):
            trigger = cast(Steps, contract.trigger)
            # A payment timeline already fixes the principal and the coupon share.
            key = payment_timelines[number], trigger.payouts, trigger.on_absorption
            if key not in batches:
                batches[key] = _PayoffBatch(contract, payment_timelines[number])
            batches[key].levels[number] = _remaining_levels(trigger, contract.state.loss_to_date)
        self._batches = batches.values()
        timelines = [batch.payment_timeline.timeline for batch in self._batches]
        self._timeline = max(timelines, key=lambda timeline: timeline.horizon)
        if len(timelines) > 1:
            cuts = np.concatenate([timeline.boundaries for timeline in timelines])
            self._timeline = self._timeline.with_cuts(cuts)
        self._counts = None
        if risk.frequency:
            with within("/risk/frequency"):
                process = CountProcess(resolve_intensity(risk.frequency, self._timeline))
            self._counts = CountArrivals([process.between(0.0, end) for end in process.times[1:]])

    @cached_property
    def seconds(self) -> float:
        """The rough cost of `results`."""
        arrivals = self._arrivals(lambda: None)
        laws = self._risk.laws
        points = 1500 + 200 * math.sqrt(arrivals.peak_count)
        if not all(law.unimodal for law in laws[0]):
            points += 15_000
        # Refinement has a limit on its work, but the first two lattices are always computed.
        transforms = max(min(points * arrivals.seconds, 2 * MOST_SECONDS), 1000 * arrivals.seconds)
        once = 3e-4 * len(laws[0]) + 1e-4 * arrivals.dates + transforms
        payoff = _PAYOFF_SECONDS + _STEP_SECONDS * arrivals.dates
        each = payoff * (len(self._batches) - 1) + BOND_SECONDS * len(self._contracts)
        return self._risk.seconds + once * len(laws) + each

    @property
    def likely_seconds(self) -> float:
        return self.seconds

    @numerical_guard()
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        """A result for each contract, in order."""
        risk = self._risk
        arrivals = self._arrivals(checkpoint)
        pairs = {pair for batch in self._batches for own in batch.levels.values() for pair in own}
        columns = {pair: column for column, pair in enumerate(sorted(pairs))}
        levels, tie_margins = map(np.array, zip(*columns, strict=True))
        tolerance = 0.8 * TARGET / max(1.0, *(batch.sensitivity.sum() for batch in self._batches))
        deviations = None
        if risk.diffusion:
            deviations = risk.diffusion * np.sqrt(self._timeline.risk_time[1:])
        exceedances = [
            exceedance(laws, arrivals, levels, tie_margins, tolerance, checkpoint, deviations)
            for laws in risk.laws
        ]
        results = {}
        for batch in self._batches:
            checkpoint()
            paid = batch.payment_timeline
            moments = None
            if paid.pays_early and isinstance(arrivals, MarkovArrivals):
                moments = arrivals.absorption_moments(paid.timeline.risk_time)
            dates = self._timeline.step_at(paid.timeline.boundaries[1:])[:, None]
            places = np.array([[[columns[pair] for pair in own]] for own in batch.levels.values()])
            by_law = [
                batch.profiles(each, dates, places, moments, risk.diffusion > 0)
                for each in exceedances
            ]
            for number, *found in zip(batch.levels, *by_law, strict=True):
                results[number] = engine_result(
                    self._contracts[number], paid, found, risk.warnings, risk.yearly_error
                )
        return [results[number] for number in range(len(results))]

    def _arrivals(self, checkpoint: Checkpoint) -> Arrivals:
        """The events up to the end of each time step of any of the contracts."""
        if self._counts:
            return self._counts
        chain = self._risk.chain
        rates = self._risk.rates
        assert chain and rates is not None
        return MarkovArrivals(chain, rates, self._timeline.risk_time[1:], self._absorbs, checkpoint)


def _remaining_levels(trigger: Steps, loss_to_date: float) -> list[tuple[float, float]]:
    """For each of a trigger's levels, what further loss must exceed, and the margin of a tie."""
    levels = []
    for level in trigger.levels:
        if to_reach(level) <= loss_to_date <= to_exceed(level):
            # The loss to date is tied with the level, so further loss need only break the tie.
            levels.append((to_exceed(level) - loss_to_date, 0.0))
        else:
            levels.append((level - loss_to_date, TIE * level))
    return levels


class _PayoffBatch:
    """Contracts that differ only in their trigger's levels, and so share one payoff."""

    def __init__(self, contract: Contract, payment_timeline: PaymentTimeline) -> None:
        self.payment_timeline = payment_timeline
        self._trigger = cast(Steps, contract.trigger)
        self._payoff = StepPayoff(contract)
        jumps = self._payoff.profiles[:, 1:-1] - self._payoff.profiles[:, :-2]
        # By time step and level: the most that an error in its probability moves the price.
        self.sensitivity = np.abs(payment_timeline.weights.T @ jumps)
        # The `_remaining_levels` of each contract, by its number in the pricer.
        self.levels: dict[int, list[tuple[float, float]]] = {}

    def profiles(
        self,
        found: Exceedance,
        dates: np.ndarray,
        places: np.ndarray,
        moments: np.ndarray | None,
        diffuses: bool,
    ) -> list[BoundedProfile]:
        """Each contract's loss profile, from the probabilities of exceeding its levels.

        Indexing `found` by `dates` and `places` gives them by contract, time step and level.
        `moments` are those of the time of absorption, if a payment depends on it. `diffuses` says
        whether total loss has a Brownian term, which can give lost principal back.
        """
        above = found.probabilities[dates, places]
        errors = found.errors[dates, places]
        # By contract and time step: the probability of each band of loss, and then of absorption.
        outcomes = np.zeros((*above.shape[:2], above.shape[2] + 2))
        outcomes[:, :, 0] = 1.0
        outcomes[:, :, 1:-1] = above
        price_errors = errors.reshape(len(errors), -1) @ self.sensitivity.ravel()
        if self._trigger.on_absorption:
            outcomes[:, :, :1] = found.counted[dates]
            outcomes[:, :, -1] = 1 - outcomes[:, :, 0]
            price_errors += found.rounding * np.abs(self.payment_timeline.weights).sum()
        outcomes[:, :, :-2] -= above
        profiles = self._payoff.profiles @ outcomes.transpose(0, 2, 1)
        if moments is not None:
            profiles[:, rows.REDEEMED :] = self._trigger.early_redemption * moments
        first_year, term = self.payment_timeline.horizons
        losses = {
            time_step: self._payoff.loss_distributions(outcomes[:, time_step])
            for time_step in {term, first_year}
        }
        worst = errors[:, self.payment_timeline.checked_steps].max(axis=(1, 2)).tolist()
        fields = profiles, price_errors.tolist(), worst, worst, losses[first_year], losses[term]
        if len(self.payment_timeline.year_ends) < 2 or diffuses or not self._payoff.loses_once:
            return list(map(BoundedProfile, *fields))
        attached = profiles[:, rows.ATTACHED]
        written_down = attached - before_year(attached, self.payment_timeline.timeline)
        return list(map(BoundedProfile, *fields, written_down))
