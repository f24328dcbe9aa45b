"""The `layer` and `event_tiers` triggers: refining the ledger until its profile settles."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from pricing_core.common.errors import within
from pricing_core.common.plan import Checkpoint
from pricing_core.contract.terms import Contract
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.counts import Count, CountClock
from pricing_core.engines.exact.covers import COVERS, Cover, Stretch
from pricing_core.engines.exact.exceedance import MOST_SECONDS, NEGLIGIBLE
from pricing_core.engines.exact.ledger import Account, accounts
from pricing_core.engines.exact.loss_curve import curve_of, distribution_of
from pricing_core.engines.exact.measure import Measure
from pricing_core.engines.exact.model import Model, refusal
from pricing_core.engines.exact.settlement import (
    CURVE_TARGET,
    TARGET,
    Findings,
    Settlement,
    engine_result,
)
from pricing_core.engines.exact.wipe_out import Timing
from pricing_core.engines.exact.write_downs import WriteDownLaws
from pricing_core.engines.result import EngineResult
from pricing_core.risk.intensity import Intensity, intensity_of

_MOST_POINTS = 2**18
_MOST_FACTORS = 128
# In seconds. One transform cannot be cancelled.
_LONGEST_TRANSFORM = 2.0
# About how many more laws the timing of wipe-outs needs than the payment dates do.
_TIMING_LAWS = 8


class LayersPricer:
    """Prices contracts with the same events, trigger and state, which share their laws."""

    @staticmethod
    def shared_terms(contract: Contract) -> tuple[Trigger, BondState]:
        return contract.trigger, contract.state

    def __init__(
        self,
        shared: Any,
        contracts: Sequence[Contract],
        settled: Sequence[Settlement],
        model: Model,
    ) -> None:
        if not model.frequency:
            raise refusal("The exact engine prices `semi_markov` losses under `steps` only.")
        trigger, state = shared
        self._contracts = contracts
        self._settled = settled
        self._model = model
        with within("/risk/frequency"):
            self._intensities = [intensity_of(model.frequency, each.timeline) for each in settled]
        self._covers = [COVERS[type(trigger)](trigger, state, law) for (law,) in model.laws]
        self._longest = max(self._intensities, key=lambda intensity: intensity.timeline.horizon)
        self._coupons = any(contract.coupon for contract in contracts)

    @cached_property
    def seconds(self) -> float:
        cover = self._covers[-1]
        counts = self._demands(cover)
        points = 200 * math.sqrt(max(each.busiest for each in counts))
        points += 10_000 if cover.event.continuous or cover.event.values.size > 200 else 2000
        if points * max(each.seconds for each in counts) > _LONGEST_TRANSFORM:
            return math.inf
        once = sum(1e-3 + points * each.seconds for each in counts)
        once += self._longest.timeline.step_count * (4e-3 if self._coupons else 5e-4)
        return once * len(self._covers) * (1 + len(self._contracts)) / 2

    @np.errstate(all="ignore")
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        sources = [WriteDownLaws(cover, self._demands(cover), checkpoint) for cover in self._covers]
        estimates = []
        for case in zip(self._contracts, self._settled, self._intensities, strict=True):
            real = _Run(sources[0], *case, pricing=len(sources) == 1).findings()
            priced = real if len(sources) == 1 else _Run(sources[1], *case, pricing=True).findings()
            estimates.append(engine_result(case[0], case[1], priced, real, self._model.warnings))
        return estimates

    def _demands(self, cover: Cover) -> list[Count]:
        clock = CountClock(self._longest, cover.chance)
        counts = [each for _, stretch in _stretches(cover, clock) for each in stretch]
        repeats = _TIMING_LAWS * (4 if clock.shape else 1) if self._coupons else 1
        return list(dict.fromkeys(counts)) * repeats


def _stretches(cover: Cover, clock: CountClock) -> list[tuple[Stretch, list[Count]]]:
    """The terms of each stretch, and its count by the end of each of its cells."""
    stretches: list[tuple[Stretch, list[Count]]] = []
    for cell, reading in enumerate(clock.readings[1:]):
        if not cell or (cover.annual and clock.opens_year[cell]):
            terms, opening = cover.later if cell else cover.first, clock.readings[cell]
            stretches.append((terms, []))
        stretches[-1][1].append(clock.between(opening, reading, terms.skipped))
    return stretches


@dataclass(frozen=True, eq=False)
class _Reading:
    """Numbers from one grid."""

    values: np.ndarray
    doubts: np.ndarray  # Errors that a finer grid would not be sure to reveal.
    on_grid: bool  # Every loss lies on a point of the grid.
    laws: tuple[Measure, ...] = ()


class _Run:
    """One contract under one law of the events. Unless `pricing`, only the metrics are needed."""

    def __init__(
        self,
        source: WriteDownLaws,
        contract: Contract,
        settlement: Settlement,
        intensity: Intensity,
        pricing: bool,
    ) -> None:
        self._source, self._contract, self._settlement = source, contract, settlement
        self._intensity, self._clock = intensity, CountClock(intensity, source.cover.chance)
        self._cells, self._pricing = settlement.timeline.step_count, pricing
        coupons = pricing and contract.coupon
        self._period_cells = set(settlement.payments.first_steps.tolist() if coupons else ())
        self._horizons = [settlement.term_cell, settlement.first_year_cell]
        # The price's weights are taken as no less than these, so that the par coupon is as sound.
        legs = np.abs(settlement.payments.weights[1]) / contract.face_value
        self._weights = np.maximum(np.abs(settlement.weights), 0.02 * legs) * pricing
        self._factors, self._factor_error = 1, 0.0

    def findings(self) -> Findings:
        outstanding, cells = self._contract.state.principal, self._cells
        attached, attached_errors = self._attached()
        if self._period_cells and self._clock.shape:
            self._choose_factors()
        reading, errors = self._refine(self._at_edges, lambda e: max(self._excess(e)))
        exhausted, lost, unearned = np.clip(reading.values[: 3 * cells].reshape(3, cells), 0, 1)
        profile = np.zeros((rows.ROWS, cells))
        profile[rows.ATTACHED], profile[rows.EXHAUSTED] = attached, exhausted
        profile[[rows.LOST, rows.PRINCIPAL_SHORTFALL]] = lost
        profile[rows.PRINCIPAL_IMPAIRED] = attached - lost
        profile[rows.COUPON_SHORTFALL], profile[rows.COUPON_IMPAIRED] = (
            unearned,
            attached - unearned,
        )
        profile[np.abs(profile) < NEGLIGIBLE] = 0.0
        profile[rows.LOST :] *= outstanding

        price_error, metric_error, curve_error = self._summary(errors)
        impaired = self._weights[[rows.PRINCIPAL_IMPAIRED, rows.COUPON_IMPAIRED]].sum(axis=0)
        price_error += float(impaired @ attached_errors) + self._factor_error
        if self._period_cells:
            weights = self._weights[rows.ACCRUED : rows.REDEEMED].ravel() * outstanding
            accrued, errors = self._refine(self._accrued, lambda e: weights @ e / (0.2 * TARGET))
            profile[rows.ACCRUED : rows.REDEEMED] = outstanding * accrued.values.reshape(-1, cells)
            price_error += float(weights @ errors)
        metric_error = max(metric_error, float(attached_errors[self._horizons].max()))
        term, first_year = map(distribution_of, reading.laws, attached[self._horizons])
        return Findings(profile, price_error, metric_error, curve_error, term, first_year)

    def _attached(self) -> tuple[np.ndarray, np.ndarray]:
        """Principal is intact for as long as no stretch has entered the layer."""
        chances, errors, before, doubt = [], [], 0.0, 0.0
        known = {}
        for terms, counts in _stretches(self._source.cover, self._clock):
            key = terms.attachment, tuple(counts)
            if key not in known:
                known[key] = self._source.entered(counts, terms.attachment)
            chances.append(before + (1 - before) * known[key].probabilities[:, 0])
            errors.append(doubt + known[key].errors[:, 0])
            before, doubt = chances[-1][-1], errors[-1][-1]
        return np.concatenate(chances), np.concatenate(errors)

    def _accounts(self, level: int) -> Iterator[Account]:
        return accounts(self._source, self._clock, level, self._period_cells, self._factors)

    def _at_edges(self, level: int) -> _Reading:
        """Exhaustion, loss and principal no longer earning, by cell; then the loss curve."""
        values, doubts = np.zeros((2, 3, self._cells))
        laws, exact = {}, True
        for cell, account in enumerate(self._accounts(level)):
            reading = self._clock.readings[cell + 1]
            law = account.lost(reading)
            unearned = 1 - account.earning(reading) if self._period_cells else 0.0
            values[:, cell] = 1 - law.mass, 1 - law.mass + law.weighted().mass, unearned
            doubt = law.doubt + law.roughness(law.cells, account.stretches + 1)
            doubts[:, cell] = doubt, law.drift, doubt + law.drift
            exact &= not law.diffuse
            if cell in self._horizons:
                laws[cell] = law
        curve, curve_doubts = curve_of(law, account.stretches + 1)
        horizons = tuple(laws[cell] for cell in self._horizons)
        return _Reading(np.append(values, curve), np.append(doubts, curve_doubts), exact, horizons)

    def _accrued(self, level: int) -> _Reading:
        timeline = self._settlement.timeline
        schedule = self._contract.schedule
        starts = np.array(schedule.starts)[schedule.periods(timeline)]
        knots = self._intensity.clock().times
        cuts = np.searchsorted(knots, timeline.boundaries)
        values, doubts = np.zeros((2, rows.MOMENTS, self._cells))
        weights = self._weights[rows.ACCRUED : rows.REDEEMED].sum(axis=0)
        exact = True
        for cell, account in enumerate(self._accounts(level)):
            timing = Timing(
                self._intensity, cell, knots[cuts[cell] : cuts[cell + 1] + 1], starts[cell]
            )
            tolerance = 0.1 * TARGET / self._cells / max(weights[cell], 1e-30)
            values[:, cell], misfit = timing.moments(account.earning, tolerance)
            law = account.lost(self._clock.readings[cell + 1])
            doubt = law.doubt + law.roughness(law.cells, account.stretches + 1)
            doubts[:, cell] = misfit + 2 * doubt * (timeline.boundaries[cell + 1] - starts[cell])
            exact &= not law.diffuse
        return _Reading(values.ravel(), doubts.ravel(), exact)

    def _choose_factors(self) -> None:
        """Double the nodes of the gamma factor's rule until the coupons no longer move."""
        weights = self._weights[[rows.COUPON_SHORTFALL, rows.COUPON_IMPAIRED]].sum(axis=0)
        self._factors, before, spent = 2, None, self._source.spent
        while True:
            self._factors *= 2
            ends = zip(self._accounts(0), self._clock.readings[1:], strict=True)
            earning, missed = np.array([(a.earning(end), a.mixing_error()) for a, end in ends]).T
            if before is not None:
                # As much again may be lost from the interest that accrues to a wipe-out.
                self._factor_error = 2 * float(weights @ (np.abs(earning - before) + missed))
                tired = (
                    self._factors >= _MOST_FACTORS or self._source.spent - spent > MOST_SECONDS / 8
                )
                if self._factor_error < 0.1 * TARGET or tired:
                    return
            before = earning

    def _summary(self, errors: np.ndarray) -> tuple[float, float, float]:
        """The errors of the price, the metrics and the loss curve."""
        by_cell, weights = errors[: 3 * self._cells].reshape(3, -1), self._weights
        price = (
            weights[[rows.PRINCIPAL_SHORTFALL, rows.PRINCIPAL_IMPAIRED]].sum(axis=0) @ by_cell[1]
        )
        price += weights[[rows.COUPON_SHORTFALL, rows.COUPON_IMPAIRED]].sum(axis=0) @ by_cell[2]
        metrics, curve = by_cell[:2, self._horizons].max(), errors[3 * self._cells :].max()
        return float(price) * self._contract.state.principal, float(metrics), float(curve)

    def _excess(self, errors: np.ndarray) -> tuple[float, ...]:
        price, metrics, curve = self._summary(errors)
        return price / (0.5 * TARGET), metrics / TARGET, curve / CURVE_TARGET

    def _refine(
        self, read: Callable[[int], _Reading], excess: Callable[[np.ndarray], float]
    ) -> tuple[_Reading, np.ndarray]:
        """Halve the grid until the errors' `excess` is at most 1, or the work grows too great."""
        reading = read(0)
        if reading.on_grid and not self._source.approximates:
            return reading, reading.doubts
        earlier = None
        for level in count(1):
            spent, coarser, reading = self._source.spent, reading, read(level)
            change = np.abs(reading.values - coarser.values)
            # Errors fall fourfold at best, so a smaller change than that foretells is luck.
            errors = reading.doubts + (
                2 * change if earlier is None else np.maximum(change, earlier / 4)
            )
            tired = 2 * (self._source.spent - spent) > MOST_SECONDS
            if tired or self._source.points(level + 1) > _MOST_POINTS:
                break
            if excess(errors) <= (0.1 if earlier is None else 1):
                break
            earlier = change
        return reading, errors
