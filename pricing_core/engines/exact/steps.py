"""The `steps` trigger: every date and threshold of many deals from one set of transforms."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from models.triggers import StepsTrigger
from pricing_core.common.errors import within
from pricing_core.common.plan import Checkpoint
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.counts import Arrivals, Clock, Counts
from pricing_core.engines.exact.exceedance import MOST_SECONDS, Exceedance, exceedance
from pricing_core.engines.exact.markov import MarkovArrivals, absorption_moments
from pricing_core.engines.exact.model import Model
from pricing_core.engines.exact.settlement import (
    TARGET,
    Findings,
    Settlement,
    estimate_of,
    with_cuts,
)
from pricing_core.engines.loss_profile import TIE, LossDistribution
from pricing_core.engines.step_payoff import StepPayoff, step_payoff
from pricing_core.risk.intensity import intensity_of
from pricing_core.valuation.result import Estimate

# For each deal, beyond the transforms that it shares.
DEAL_SECONDS = 5e-5

# What the loss from the valuation on must exceed, and the slack that settles its ties.
Level = tuple[float, float]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Deals that differ only in their thresholds."""

    settlement: Settlement
    payoff: StepPayoff  # Of the first.
    exposure: np.ndarray  # By cell and step: the most that an error in its chance moves the price.
    members: list[int]
    levels: list[list[Level]]  # By deal and step.


class StepsPricer:
    """For deals with the same risk model, distortion and calendar, which all absorb or all not."""

    def __init__(self, deals: Sequence[Deal], settled: Sequence[Settlement], model: Model) -> None:
        self._deals, self._model, self._batches = deals, model, _batches(deals, settled)
        timelines = [batch.settlement.timeline for batch in self._batches]
        self._timeline = timelines[0]
        if len(timelines) > 1:
            longest = max(timelines, key=lambda timeline: timeline.horizon)
            self._timeline = with_cuts(longest, np.concatenate([each.edges for each in timelines]))
        self._counts = None
        if model.frequency:
            with within("/risk/frequency"):
                clock = Clock(intensity_of(model.frequency, self._timeline))
            self._counts = Counts([clock.between(0.0, end) for end in clock.readings[1:]])

    @property
    def seconds(self) -> float:
        arrivals, model = self._arrivals(lambda: None), self._model
        points = 1500 + 200 * math.sqrt(arrivals.busiest)
        if not all(kind.unimodal for kind in model.laws[0]):
            points += 15_000
        # Refinement has a limit on its work, but the first two lattices are always computed.
        transforms = max(min(points * arrivals.seconds, 2 * MOST_SECONDS), 1000 * arrivals.seconds)
        once = 3e-4 * len(model.laws[0]) + 1e-4 * arrivals.dates + transforms
        return once * len(model.laws) + DEAL_SECONDS * len(self._deals)

    def estimates(self, checkpoint: Checkpoint) -> list[Estimate]:
        model, arrivals, batches = self._model, self._arrivals(checkpoint), self._batches
        levels = sorted({level for batch in batches for deal in batch.levels for level in deal})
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
        estimates: dict[int, Estimate] = {}
        for batch in batches:
            checkpoint()
            settlement, moments = batch.settlement, self._absorption(batch.settlement)
            dates = self._timeline.cell_ending(settlement.timeline.edges[1:])[:, None]
            place = dates, np.array([[[columns[level] for level in deal]] for deal in batch.levels])
            found = [_findings(each, place, batch, moments) for each in solved]
            for index, real, priced in zip(batch.members, found[0], found[-1], strict=True):
                deal = self._deals[index]
                estimates[index] = estimate_of(deal, settlement, priced, real, model.warnings)
        return [estimates[index] for index in range(len(estimates))]

    def _arrivals(self, checkpoint: Checkpoint) -> Arrivals:
        if self._counts:
            return self._counts
        chain, rates, absorbs = (
            self._model.chain,
            self._model.rates,
            self._batches[0].payoff.absorbs,
        )
        assert chain and rates is not None
        return MarkovArrivals(chain, rates, self._timeline.risk_time[1:], absorbs, checkpoint)

    def _absorption(self, settlement: Settlement) -> np.ndarray | None:
        """When in each cell absorption comes, if a payment depends on that."""
        chain, rates = self._model.chain, self._model.rates
        if not (settlement.pays_early and chain and rates is not None):
            return None
        return absorption_moments(chain, rates, settlement.timeline.risk_time)


def _batches(deals: Sequence[Deal], settled: Sequence[Settlement]) -> list[_Batch]:
    """A settlement already fixes the valuation and what absorption pays."""
    batches: dict[Hashable, _Batch] = {}
    for index, (deal, settlement) in enumerate(zip(deals, settled, strict=True)):
        trigger, past = deal.request.bond.trigger, deal.valuation.loss_to_date
        assert isinstance(trigger, StepsTrigger)
        key = id(settlement), *((step.principal, step.coupon) for step in trigger.steps)
        if key not in batches:
            payoff = step_payoff(deal)
            jumps = payoff.readout[:, 1:-1] - payoff.readout[:, :-2]
            batches[key] = _Batch(settlement, payoff, np.abs(settlement.weights.T @ jumps), [], [])
        batches[key].members.append(index)
        batches[key].levels.append([(s.above - past, TIE * s.above) for s in trigger.steps])
    return list(batches.values())


def _findings(
    found: Exceedance,
    place: tuple[np.ndarray, np.ndarray],
    batch: _Batch,
    moments: np.ndarray | None,
) -> list[Findings]:
    """`place` picks the dates and levels, by deal, cell and step."""
    settlement, payoff = batch.settlement, batch.payoff
    above, errors = found.probabilities[place], found.errors[place]
    # By deal and cell: the chance of each band, and then of absorption.
    states = np.zeros((*above.shape[:2], above.shape[2] + 2))
    states[:, :, 1:-1], states[:, :, 0] = above, 1.0
    price_errors = errors.reshape(len(errors), -1) @ batch.exposure.ravel()
    if payoff.absorbs:
        states[:, :, :1] = found.alive[place[0]]
        states[:, :, -1] = 1 - states[:, :, 0]
        price_errors += found.rounding * float(np.abs(settlement.weights).sum())
    states[:, :, :-2] -= above
    profiles = payoff.readout @ states.transpose(0, 2, 1)
    if moments is not None:
        profiles[:, rows.REDEEMED :] = payoff.redeemed * moments
    term, first_year = settlement.term_cell, settlement.first_year_cell
    losses = _losses(payoff, states[:, term])
    early = losses if first_year == term else _losses(payoff, states[:, first_year])
    worst = np.maximum(errors[:, term], errors[:, first_year]).max(axis=1).tolist()
    return list(map(Findings, profiles, price_errors.tolist(), worst, worst, losses, early))


def _losses(payoff: StepPayoff, chances: np.ndarray) -> list[LossDistribution]:
    ranked = sorted((loss, state) for state, loss in enumerate(payoff.losses.tolist()) if loss > 0)
    order = np.array([state for _, state in ranked], dtype=int)
    fractions = payoff.losses[order]
    return [LossDistribution(fractions, each) for each in np.maximum(chances[:, order], 0.0)]
