"""The `steps` trigger: every date and threshold of many contracts from one set of transforms."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from pricing_core.common.errors import within
from pricing_core.common.plan import Checkpoint
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import TIE, to_exceed
from pricing_core.contract.triggers.steps import Steps
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.counts import Arrivals, CountArrivals, CountClock
from pricing_core.engines.exact.exceedance import MOST_SECONDS, Exceedance, exceedance
from pricing_core.engines.exact.markov import MarkovArrivals, absorption_moments
from pricing_core.engines.exact.model import Model
from pricing_core.engines.exact.settlement import (
    TARGET,
    Findings,
    Settlement,
    engine_result,
)
from pricing_core.engines.result import EngineResult
from pricing_core.engines.step_payoff import StepPayoff
from pricing_core.risk.intensity import intensity_of

# For each contract, beyond the transforms that it shares.
BOND_SECONDS = 5e-5

# What the loss from the valuation on must exceed, and the slack that settles its ties.
Level = tuple[float, float]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Contracts that differ only in their thresholds."""

    settlement: Settlement
    payoff: StepPayoff
    absorbs: bool
    early_redemption: float
    exposure: np.ndarray  # By cell and step: the most that an error in its chance moves the price.
    members: list[int]
    levels: list[list[Level]]  # By contract and step.


class StepsPricer:
    """Prices contracts with the same events, of which all or none watch for absorption."""

    @staticmethod
    def shared_terms(contract: Contract) -> bool:
        return cast(Steps, contract.trigger).on_absorption is not None

    def __init__(
        self,
        absorbs: Any,
        contracts: Sequence[Contract],
        settled: Sequence[Settlement],
        model: Model,
    ) -> None:
        self._absorbs = absorbs
        self._contracts = contracts
        self._model = model
        self._batches = _batches(contracts, settled)
        timelines = [batch.settlement.timeline for batch in self._batches]
        self._timeline = max(timelines, key=lambda timeline: timeline.horizon)
        if len(timelines) > 1:
            cuts = np.concatenate([timeline.boundaries for timeline in timelines])
            self._timeline = self._timeline.with_cuts(cuts)
        self._counts = None
        if model.frequency:
            with within("/risk/frequency"):
                clock = CountClock(intensity_of(model.frequency, self._timeline))
            self._counts = CountArrivals([clock.between(0.0, end) for end in clock.readings[1:]])

    @cached_property
    def seconds(self) -> float:
        arrivals, model = self._arrivals(lambda: None), self._model
        points = 1500 + 200 * math.sqrt(arrivals.busiest)
        if not all(kind.unimodal for kind in model.laws[0]):
            points += 15_000
        # Refinement has a limit on its work, but the first two lattices are always computed.
        transforms = max(min(points * arrivals.seconds, 2 * MOST_SECONDS), 1000 * arrivals.seconds)
        once = 3e-4 * len(model.laws[0]) + 1e-4 * arrivals.dates + transforms
        return once * len(model.laws) + BOND_SECONDS * len(self._contracts)

    @np.errstate(all="ignore")
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        model, arrivals, batches = self._model, self._arrivals(checkpoint), self._batches
        levels = sorted(
            {level for batch in batches for contract in batch.levels for level in contract}
        )
        columns = {level: column for column, level in enumerate(levels)}
        thresholds, slack = (np.array(part) for part in zip(*levels, strict=True))
        tolerance = 0.8 * TARGET / max(1.0, *(batch.exposure.sum() for batch in batches))
        deviations = None
        if model.diffusion:
            deviations = model.diffusion * np.sqrt(self._timeline.risk_time[1:])
        solved = [
            exceedance(kinds, arrivals, thresholds, slack, tolerance, checkpoint, deviations)
            for kinds in model.laws
        ]
        estimates: dict[int, EngineResult] = {}
        for batch in batches:
            checkpoint()
            settlement, moments = batch.settlement, self._absorption(batch.settlement)
            dates = self._timeline.step_at(settlement.timeline.boundaries[1:])[:, None]
            place = (
                dates,
                np.array([[[columns[level] for level in contract]] for contract in batch.levels]),
            )
            found = [_findings(each, place, batch, moments) for each in solved]
            for index, real, priced in zip(batch.members, found[0], found[-1], strict=True):
                contract = self._contracts[index]
                estimates[index] = engine_result(contract, settlement, priced, real, model.warnings)
        return [estimates[index] for index in range(len(estimates))]

    def _arrivals(self, checkpoint: Checkpoint) -> Arrivals:
        if self._counts:
            return self._counts
        chain, rates = self._model.chain, self._model.rates
        assert chain and rates is not None
        return MarkovArrivals(chain, rates, self._timeline.risk_time[1:], self._absorbs, checkpoint)

    def _absorption(self, settlement: Settlement) -> np.ndarray | None:
        """When in each cell absorption comes, if a payment depends on that."""
        chain, rates = self._model.chain, self._model.rates
        if not (settlement.pays_early and chain and rates is not None):
            return None
        return absorption_moments(chain, rates, settlement.timeline.risk_time)


def _batches(contracts: Sequence[Contract], settled: Sequence[Settlement]) -> list[_Batch]:
    """Sort contracts into batches. A settlement already fixes the principal and coupon share."""
    batches: dict[Hashable, _Batch] = {}
    for number, (contract, settlement) in enumerate(zip(contracts, settled, strict=True)):
        trigger = cast(Steps, contract.trigger)
        key = settlement, trigger.payouts, trigger.on_absorption
        if key not in batches:
            payoff = StepPayoff(contract)
            absorbs = trigger.on_absorption is not None
            exposure = np.abs(settlement.weights.T @ np.diff(payoff.profiles[:, :-1]))
            batches[key] = _Batch(
                settlement, payoff, absorbs, trigger.early_redemption, exposure, [], []
            )
        batches[key].members.append(number)
        past = contract.state.loss_to_date
        # A level that the loss to date is tied with is exceeded by any further loss, and no sooner.
        gaps = [x - past if past > to_exceed(x) else max(x - past, 0.0) for x in trigger.levels]
        batches[key].levels.append(
            [(gap, TIE * x) for gap, x in zip(gaps, trigger.levels, strict=True)]
        )
    return list(batches.values())


def _findings(
    found: Exceedance,
    place: tuple[np.ndarray, np.ndarray],
    batch: _Batch,
    moments: np.ndarray | None,
) -> list[Findings]:
    """`place` picks the dates and levels, by contract, cell and step."""
    settlement, payoff = batch.settlement, batch.payoff
    above, errors = found.probabilities[place], found.errors[place]
    # By contract and cell: the chance of each band, and then of absorption.
    states = np.zeros((*above.shape[:2], above.shape[2] + 2))
    states[:, :, 1:-1], states[:, :, 0] = above, 1.0
    price_errors = errors.reshape(len(errors), -1) @ batch.exposure.ravel()
    if batch.absorbs:
        states[:, :, :1] = found.alive[place[0]]
        states[:, :, -1] = 1 - states[:, :, 0]
        price_errors += found.rounding * float(np.abs(settlement.weights).sum())
    states[:, :, :-2] -= above
    profiles = payoff.profiles @ states.transpose(0, 2, 1)
    if moments is not None:
        profiles[:, rows.REDEEMED :] = batch.early_redemption * moments
    term, first_year = settlement.term_cell, settlement.first_year_cell
    losses = list(map(payoff.loss_distribution, states[:, term]))
    early = (
        losses if first_year == term else list(map(payoff.loss_distribution, states[:, first_year]))
    )
    worst = np.maximum(errors[:, term], errors[:, first_year]).max(axis=1).tolist()
    return list(map(Findings, profiles, price_errors.tolist(), worst, worst, losses, early))
