"""The `steps` trigger: every date and threshold of many deals from one set of transforms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricing_core.errors import within
from pricing_core.exact.counts import Arrivals, Clock, Counts
from pricing_core.exact.events import TIE, EventLaw
from pricing_core.exact.exceedance import MOST_SECONDS, Exceedance, exceedance
from pricing_core.exact.markov import MarkovArrivals, absorption_moments
from pricing_core.exact.model import Model
from pricing_core.exact.settlement import TARGET, Findings, Settlement, estimate_of, with_cuts
from pricing_core.plan import Checkpoint
from pricing_core.result import Estimate
from pricing_core.terms import profile as rows
from pricing_core.terms.deal import Deal
from pricing_core.terms.intensity import intensity_of
from pricing_core.terms.profile import LossDistribution
from pricing_core.terms.steps import StepPayoff, step_payoff


@dataclass(frozen=True, eq=False)
class _Ladder:
    """A payoff as the change that crossing each threshold makes."""

    payoff: StepPayoff
    jumps: np.ndarray  # By profile row and step.
    levels: list[tuple[float, float]]  # Each threshold, and the slack that settles its ties.


class StepsPricer:
    """For deals with the same risk model, distortion and calendar, which all absorb or all not."""

    def __init__(self, deals: Sequence[Deal], settled: Sequence[Settlement], model: Model) -> None:
        self._deals, self._settled, self._model = deals, settled, model
        timelines = {id(settlement): settlement.timeline for settlement in settled}.values()
        self._timeline = max(timelines, key=lambda timeline: timeline.horizon)
        if len(timelines) > 1:
            edges = np.concatenate([timeline.edges for timeline in timelines])
            self._timeline = with_cuts(self._timeline, edges)
        ladders: dict[tuple[int, int], _Ladder] = {}
        self._ladders = [
            ladders.get(key) or ladders.setdefault(key, _ladder(deal))
            for deal in deals
            for key in [(id(deal.request.bond.trigger), id(deal.valuation))]
        ]
        self._counts = None
        if model.frequency:
            with within("/risk/frequency"):
                clock = Clock(intensity_of(model.frequency, self._timeline))
            self._counts = Counts([clock.between(0.0, end) for end in clock.readings[1:]])

    @property
    def seconds(self) -> float:
        arrivals, model = self._arrivals(lambda: None), self._model
        points = 1500 + 200 * math.sqrt(arrivals.busiest)
        if not all(kind.unimodal for kind in model.real):
            points += 15_000
        # Refinement has a limit on its work, but the first two lattices are always computed.
        transforms = max(min(points * arrivals.seconds, 2 * MOST_SECONDS), 1000 * arrivals.seconds)
        once = 3e-4 * len(model.real) + 1e-4 * arrivals.dates + transforms
        return once * (1 if model.priced is model.real else 2) + 1e-4 * len(self._deals)

    def estimates(self, checkpoint: Checkpoint) -> list[Estimate]:
        model, arrivals = self._model, self._arrivals(checkpoint)
        levels = sorted({level for ladder in self._ladders for level in ladder.levels})
        columns = {level: column for column, level in enumerate(levels)}
        # By cell and step: the most that an error in that probability moves the price.
        exposures = [
            np.abs(settlement.weights.T @ ladder.jumps)
            for settlement, ladder in zip(self._settled, self._ladders, strict=True)
        ]
        tolerance = 0.8 * TARGET / max(1.0, *(exposure.sum() for exposure in exposures))
        deviations = None
        if model.diffusion:
            deviations = model.diffusion * np.sqrt(self._timeline.risk_time[1:])

        def solve(kinds: list[EventLaw]) -> Exceedance:
            thresholds, slack = np.array(levels).T.copy()
            return exceedance(kinds, arrivals, thresholds, slack, tolerance, checkpoint, deviations)

        real = solve(model.real)
        priced = real if model.priced is model.real else solve(model.priced)
        estimates, shared = [], {id(settlement): settlement for settlement in self._settled}
        timings = {key: self._timing(settlement) for key, settlement in shared.items()}
        for deal, settlement, ladder, exposure in zip(
            self._deals, self._settled, self._ladders, exposures, strict=True
        ):
            checkpoint()
            dates, moments = timings[id(settlement)]
            place = dates, np.array([columns[level] for level in ladder.levels])
            found = _findings(real, place, settlement, ladder, exposure, moments)
            loaded = found
            if priced is not real:
                loaded = _findings(priced, place, settlement, ladder, exposure, moments)
            estimates.append(estimate_of(deal, settlement, loaded, found, model.warnings))
        return estimates

    def _arrivals(self, checkpoint: Checkpoint) -> Arrivals:
        if self._counts:
            return self._counts
        chain, rates, absorbs = (
            self._model.chain,
            self._model.rates,
            self._ladders[0].payoff.absorbs,
        )
        assert chain and rates is not None
        return MarkovArrivals(chain, rates, self._timeline.risk_time[1:], absorbs, checkpoint)

    def _timing(self, settlement: Settlement) -> tuple[np.ndarray, np.ndarray | None]:
        """Where its cells end among all the dates, and when in each cell absorption comes."""
        timeline, chain, rates = settlement.timeline, self._model.chain, self._model.rates
        dates = self._timeline.cell_ending(timeline.edges[1:])[:, None]
        if not (settlement.pays_early and chain and rates is not None):
            return dates, None
        return dates, absorption_moments(chain, rates, timeline.risk_time)


def _ladder(deal: Deal) -> _Ladder:
    payoff, past = step_payoff(deal), deal.valuation.loss_to_date
    levels = [(at, TIE * (at + past)) for at in payoff.thresholds.tolist()]
    return _Ladder(payoff, payoff.readout[:, 1:-1] - payoff.readout[:, :-2], levels)


def _findings(
    found: Exceedance,
    place: tuple[np.ndarray, np.ndarray],
    settlement: Settlement,
    ladder: _Ladder,
    exposure: np.ndarray,
    moments: np.ndarray | None,
) -> Findings:
    payoff, errors = ladder.payoff, found.errors[place]
    above = found.probabilities[place]
    # By cell: the chance of each band, and then of absorption.
    states = np.zeros((len(above), above.shape[1] + 2))
    states[:, :1] = found.alive[place[0]] if payoff.absorbs else 1.0
    states[:, -1] = 1 - states[:, 0]
    states[:, 1:-1] = above
    states[:, :-2] -= above
    profile = payoff.readout @ states.T
    if moments is not None:
        profile[rows.REDEEMED :] = payoff.redeemed * moments
    term, first_year = settlement.term_cell, settlement.first_year_cell
    error = max(*errors[term].tolist(), *errors[first_year].tolist())
    price_error = float(np.vdot(exposure, errors))
    if payoff.absorbs:
        price_error += found.rounding * float(np.abs(settlement.weights).sum())
    losses = _losses(payoff, states[term])
    early = losses if first_year == term else _losses(payoff, states[first_year])
    return Findings(profile, price_error, error, error, losses, early)


def _losses(payoff: StepPayoff, chances: np.ndarray) -> LossDistribution:
    pairs = sorted(zip(payoff.losses.tolist(), chances.tolist(), strict=True))
    kept = [pair for pair in pairs if pair[0] > 0 and pair[1] > 0]
    return LossDistribution(*np.array(kept).reshape(-1, 2).T)
