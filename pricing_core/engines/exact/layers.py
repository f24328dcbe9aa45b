"""The `layer` and `event_tiers` triggers: loss profiles on grids refined until they settle."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from pricing_core.common.errors import within
from pricing_core.common.plan import Checkpoint
from pricing_core.contract.terms import Contract
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.binned_law import BinnedLaw
from pricing_core.engines.exact.counts import CountLaw, CountProcess
from pricing_core.engines.exact.cumulative_loss import CumulativeLoss, accumulate_losses
from pricing_core.engines.exact.equivalent_layer import RESTATEMENTS, EquivalentLayer, ResetTerms
from pricing_core.engines.exact.error_bound import (
    CURVE_TARGET,
    TARGET,
    BoundedProfile,
    PaymentTimeline,
    before_year,
    engine_result,
)
from pricing_core.engines.exact.exact_risk import ExactRisk, numerical_guard, refusal
from pricing_core.engines.exact.exceedance import MOST_SECONDS, NEGLIGIBLE
from pricing_core.engines.exact.wipe_out import accrual_moments
from pricing_core.engines.exact.write_downs import WriteDownLaws
from pricing_core.engines.payments import ANNUITY
from pricing_core.engines.result import EngineResult
from pricing_core.risk.intensity import Intensity, resolve_intensity

_MOST_POINTS = 2**18
_MOST_GAMMA_NODES = 128
# One transform cannot be cancelled, so a bond that needs a longer one than this is refused.
_MOST_TRANSFORM_SECONDS = 2.0
# About how many times as many laws the interest at a wipe-out needs as the payment dates do.
_ACCRUAL_LAWS = 8
# A bond usually takes this share of the time that is allowed for it. Each year of its term adds the
# next, or the last under a negative binomial frequency.
_LIKELY_SHARE = 0.15
_YEAR_SHARE = 0.01
_MIXED_YEAR_SHARE = 0.05


class LayersPricer:
    """Prices contracts with the same events, trigger and state, which share their laws."""

    @staticmethod
    def shared_terms(contract: Contract) -> tuple[Trigger, BondState]:
        """What contracts must agree on, besides their events, to be priced together."""
        return contract.trigger, contract.state

    def __init__(
        self,
        shared: Any,
        contracts: Sequence[Contract],
        payment_timelines: Sequence[PaymentTimeline],
        risk: ExactRisk,
    ) -> None:
        if not risk.frequency:
            raise refusal("The exact engine prices `semi_markov` losses under `steps` only.")
        trigger, state = shared
        self._risk = risk
        with within("/risk/frequency"):
            intensities = [resolve_intensity(risk.frequency, p.timeline) for p in payment_timelines]
        self._bonds = list(zip(contracts, payment_timelines, intensities, strict=True))
        # Under the real law of losses, and then under the distorted one if there is one.
        self._layers = [RESTATEMENTS[type(trigger)](trigger, state, law) for (law,) in risk.laws]
        self._longest = max(intensities, key=lambda intensity: intensity.timeline.horizon)
        self._coupons = any(contract.coupon for contract in contracts)

    @cached_property
    def seconds(self) -> float:
        """The rough cost of `results`, with an allowance for refining the grid."""
        layer = self._layers[-1]
        counts = self._workload(layer)
        points = 200 * math.sqrt(max(each.peak_count for each in counts))
        points += 10_000 if layer.event.continuous or layer.event.values.size > 200 else 2000
        if points * max(each.seconds for each in counts) > _MOST_TRANSFORM_SECONDS:
            return math.inf
        once = sum(1e-3 + points * each.seconds for each in counts)
        once += self._longest.timeline.step_count * (4e-3 if self._coupons else 5e-4)
        return self._risk.seconds + once * len(self._layers) * (1 + len(self._bonds)) / 2

    @property
    def likely_seconds(self) -> float:
        """The cost of `results` with the usual amount of refinement."""
        each_year = _MIXED_YEAR_SHARE if self._longest.dispersion else _YEAR_SHARE
        share = _LIKELY_SHARE + each_year * self._longest.timeline.horizon
        return self._risk.seconds + share * (self.seconds - self._risk.seconds)

    @numerical_guard()
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        """A result for each contract, in order."""
        laws = [WriteDownLaws(layer, self._workload(layer), checkpoint) for layer in self._layers]
        results = []
        for bond in self._bonds:
            profiles = [_GridRefinement(each, *bond, each is laws[-1]).profile() for each in laws]
            results.append(
                engine_result(*bond[:2], profiles, self._risk.warnings, self._risk.yearly_error)
            )
        return results

    def _workload(self, layer: EquivalentLayer) -> list[CountLaw]:
        """Counts that stand for all whose write-downs will be needed, to size the work."""
        process = CountProcess(self._longest, layer.kept_share)
        counts = [each for _, period in _reset_periods(layer, process) for each in period]
        repeats = _ACCRUAL_LAWS * (4 if process.shape else 1) if self._coupons else 1
        return list(dict.fromkeys(counts)) * repeats


def _reset_periods(
    layer: EquivalentLayer, process: CountProcess
) -> list[tuple[ResetTerms, list[CountLaw]]]:
    """The terms of each reset period, and its count of events by the end of each time step."""
    periods: list[tuple[ResetTerms, list[CountLaw]]] = []
    for time_step, end in enumerate(process.times[1:]):
        if not time_step or (layer.annual_reset and process.opens_year[time_step]):
            terms = layer.later if time_step else layer.first
            start = process.times[time_step]
            periods.append((terms, []))
        periods[-1][1].append(process.between(start, end, terms.skipped))
    return periods


class _GridValues(NamedTuple):
    """Some numbers that were computed on one grid."""

    values: np.ndarray
    hidden_errors: np.ndarray  # The errors that a finer grid would not be sure to reveal.
    on_grid: bool  # Whether every loss lies exactly at the start of a bin.
    laws: Sequence[BinnedLaw] = ()  # The laws of principal lost in the first year and in the term.


class _GridRefinement:
    """Computes one contract's loss profile under one law of the events, on ever finer grids.

    Unless `pricing`, only the metrics are needed, and the price's error is given no weight.
    """

    def __init__(
        self,
        write_downs: WriteDownLaws,
        contract: Contract,
        payment_timeline: PaymentTimeline,
        intensity: Intensity,
        pricing: bool,
    ) -> None:
        self._write_downs = write_downs
        self._schedule = contract.schedule
        self._outstanding = contract.state.principal
        self._intensity = intensity
        self._process = CountProcess(intensity, write_downs.layer.kept_share)
        self._step_count = intensity.timeline.step_count
        self._horizons = payment_timeline.horizons
        self._metric_steps = payment_timeline.checked_steps
        payments = payment_timeline.payments
        # The time steps at which coupon periods start. It is empty if coupons do not matter.
        self._coupon_steps = set(
            payments.first_steps.tolist() if pricing and contract.coupon else ()
        )
        # How far an error in each entry of the profile moves the price. The coupon is taken as no
        # less than 2%, so that the par coupon is as sound as the price.
        least = 0.02 * (np.abs(payments.weights[ANNUITY]) / contract.face_value)
        weights = np.maximum(np.abs(payment_timeline.weights), least) * pricing
        self._loss_weights = weights[rows.PRINCIPAL_SHORTFALL] + weights[rows.PRINCIPAL_IMPAIRED]
        self._coupon_weights = weights[rows.COUPON_SHORTFALL] + weights[rows.COUPON_IMPAIRED]
        self._attachment_weights = weights[rows.PRINCIPAL_IMPAIRED] + weights[rows.COUPON_IMPAIRED]
        self._accrual_weights = weights[rows.ACCRUED : rows.REDEEMED]
        self._gamma_nodes = 1

    def profile(self) -> BoundedProfile:
        """The loss profile and the distributions of loss, with their errors."""
        attached, attached_errors, entered = self._attachment_probabilities()
        gamma_error = self._choose_nodes() if self._coupon_steps and self._process.shape else 0.0
        grid, errors = self._refine(self._at_step_ends, self._error_ratio)
        by_step = grid.values[: 3 * self._step_count].reshape(3, -1)
        exhausted, lost, unearned = np.clip(by_step, 0, 1)
        profile = np.zeros((rows.ROWS, self._step_count))
        profile[rows.ATTACHED] = attached
        profile[rows.EXHAUSTED] = exhausted
        profile[[rows.LOST, rows.PRINCIPAL_SHORTFALL]] = lost
        profile[rows.PRINCIPAL_IMPAIRED] = attached - lost
        profile[rows.COUPON_SHORTFALL] = unearned
        profile[rows.COUPON_IMPAIRED] = attached - unearned
        profile[np.abs(profile) < NEGLIGIBLE] = 0.0
        profile[rows.LOST :] *= self._outstanding

        price_error, metric_error, curve_error = self._summarise(errors)
        price_error += float(self._attachment_weights @ attached_errors) + gamma_error
        if self._coupon_steps:
            weights = self._accrual_weights.ravel() * self._outstanding
            accrued, errors = self._refine(self._accrued, lambda e: weights @ e / (0.2 * TARGET))
            moments = accrued.values.reshape(rows.MOMENTS, -1)
            profile[rows.ACCRUED : rows.REDEEMED] = self._outstanding * moments
            price_error += float(weights @ errors)
        metric_error = max(metric_error, float(attached_errors[self._metric_steps].max()))
        losses = map(BinnedLaw.loss_distribution, grid.laws, attached[self._horizons])
        first_year, term = losses
        written_down = self._write_down_chances(attached, exhausted, entered)
        return BoundedProfile(
            profile, price_error, metric_error, curve_error, first_year, term, written_down
        )

    def _write_down_chances(
        self, attached: np.ndarray, exhausted: np.ndarray, entered: np.ndarray
    ) -> np.ndarray | None:
        """By time step: the chance of a write-down since its risk year began, if it is known.

        `entered` is the chance that the total has entered the layer since its last reset. Where
        there is no reset, any event that counts writes down more of a layer that is partly used.
        """
        timeline = self._intensity.timeline
        layer = self._write_downs.layer
        gone = before_year(exhausted, timeline)
        if layer.annual_reset:
            return (1 - gone) * entered
        if layer.first.cap < 1:  # The layer runs out before the principal does.
            return None
        means = layer.kept_share * self._intensity.expected[1:]
        means = means - before_year(means, timeline)
        shape = self._process.shape
        no_event = np.exp(-shape * np.log1p(means / shape) if shape else -means)
        attached_before = before_year(attached, timeline)
        return attached - attached_before + (attached_before - gone) * (1 - no_event)

    def _attachment_probabilities(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The probability of any loss by the end of each time step, and its error.

        Principal is intact for as long as no reset period's total has entered the layer. Also
        returns the chance that the step's own reset period's total has.
        """
        probabilities = [0.0]
        errors = [0.0]
        entered: list[float] = []
        cache = {}
        for terms, counts in _reset_periods(self._write_downs.layer, self._process):
            key = tuple(counts), terms.attachment
            if key not in cache:
                cache[key] = self._write_downs.entry_probabilities(*key)
            before = probabilities[-1]
            entered.extend(cache[key].probabilities[:, 0])
            probabilities.extend(before + (1 - before) * cache[key].probabilities[:, 0])
            errors.extend(errors[-1] + cache[key].errors[:, 0])
        return np.array(probabilities[1:]), np.array(errors[1:]), np.array(entered)

    def _losses(self, halvings: int) -> Iterator[tuple[CumulativeLoss, float]]:
        """For each time step, the cumulative loss and the operational time at the step's end."""
        losses = accumulate_losses(
            self._write_downs, self._process, halvings, self._coupon_steps, self._gamma_nodes
        )
        return zip(losses, self._process.times[1:], strict=True)

    def _at_step_ends(self, halvings: int) -> _GridValues:
        """Three rows by time step, flattened, and then the loss curve at maturity.

        The rows are the probability of exhaustion, the mean share of the principal outstanding
        that is lost, and the mean share that earns no coupon.
        """
        values, errors = np.zeros((2, 3, self._step_count))
        laws = {}
        on_grid = True
        for time_step, (loss, end) in enumerate(self._losses(halvings)):
            law = loss.law(end)
            unearned = 1 - loss.earning(end) if self._coupon_steps else 0.0
            values[:, time_step] = 1 - law.mass, 1 - law.mass + law.weighted().mass, unearned
            error = law.exhaustion_error(loss.blur)
            errors[:, time_step] = error, law.mean_error, error + law.mean_error
            on_grid &= not law.has_spread
            if time_step in self._horizons:
                laws[time_step] = law
        curve, curve_errors = law.loss_curve(loss.blur)
        kept = [laws[time_step] for time_step in self._horizons]
        return _GridValues(np.append(values, curve), np.append(errors, curve_errors), on_grid, kept)

    def _accrued(self, halvings: int) -> _GridValues:
        """The profile's rows of interest accrued to a wipe-out, per unit outstanding, flattened."""
        timeline = self._intensity.timeline
        starts = np.array(self._schedule.starts)[self._schedule.periods(timeline)]
        all_knots = self._intensity.clock().times
        cuts = np.searchsorted(all_knots, timeline.boundaries)
        values, errors = np.zeros((2, rows.MOMENTS, self._step_count))
        weights = self._accrual_weights.sum(axis=0)
        on_grid = True
        for time_step, (loss, end) in enumerate(self._losses(halvings)):
            knots = all_knots[cuts[time_step] : cuts[time_step + 1] + 1]
            start = starts[time_step]
            tolerance = 0.1 * TARGET / self._step_count / max(weights[time_step], 1e-30)
            values[:, time_step], fit_error = accrual_moments(
                self._intensity, time_step, knots, start, loss.earning, tolerance
            )
            law = loss.law(end)
            years = max(knots[-1] - start, 0.0)  # Nothing accrues before issue.
            errors[:, time_step] = fit_error + 2 * law.exhaustion_error(loss.blur) * years
            on_grid &= not law.has_spread
        return _GridValues(values.ravel(), errors.ravel(), on_grid)

    def _choose_nodes(self) -> float:
        """Double the nodes of the quadrature over a gamma factor until the coupons settle.

        Returns the error that the quadrature leaves in the price, in units of face value.
        """
        self._gamma_nodes = 2
        before = None
        spent = self._write_downs.estimated_seconds
        while True:
            self._gamma_nodes *= 2
            earning, missed = np.transpose(
                [(loss.earning(end), loss.quadrature_error()) for loss, end in self._losses(0)]
            )
            if before is not None:
                # As much again may be lost from the interest that accrues to a wipe-out.
                error = 2 * float(self._coupon_weights @ (np.abs(earning - before) + missed))
                too_slow = self._write_downs.estimated_seconds - spent > MOST_SECONDS / 8
                if error < 0.1 * TARGET or too_slow or self._gamma_nodes >= _MOST_GAMMA_NODES:
                    return error
            before = earning

    def _summarise(self, errors: np.ndarray) -> tuple[float, float, float]:
        """The errors of the price, the metrics and the loss curve, from `_at_step_ends`' errors."""
        by_step = errors[: 3 * self._step_count].reshape(3, -1)
        price = self._loss_weights @ by_step[1] + self._coupon_weights @ by_step[2]
        metrics = by_step[:2, self._metric_steps].max()
        curve = errors[by_step.size :].max()
        return float(price) * self._outstanding, float(metrics), float(curve)

    def _error_ratio(self, errors: np.ndarray) -> float:
        """The worst ratio of error to target among the price, the metrics and the loss curve."""
        price, metrics, curve = self._summarise(errors)
        return max(price / (0.5 * TARGET), metrics / TARGET, curve / CURVE_TARGET)

    def _refine(
        self, compute: Callable[[int], _GridValues], error_ratio: Callable[[np.ndarray], float]
    ) -> tuple[_GridValues, np.ndarray]:
        """Halve the bins until the errors meet their target or the work grows too great.

        `compute` takes the number of halvings. Returns the last grid's values and their errors.
        """
        write_downs = self._write_downs
        grid = compute(0)
        if grid.on_grid and not write_downs.approximates:
            return grid, grid.hidden_errors
        earlier = None
        for halvings in count(1):
            spent = write_downs.estimated_seconds
            coarser, grid = grid, compute(halvings)
            change = np.abs(grid.values - coarser.values)
            # Errors fall fourfold at best, so a smaller change than that foretells is luck.
            visible = 2 * change if earlier is None else np.maximum(change, earlier / 4)
            errors = grid.hidden_errors + visible
            too_slow = 2 * (write_downs.estimated_seconds - spent) > MOST_SECONDS
            if too_slow or write_downs.lattice_points(halvings + 1) > _MOST_POINTS:
                break
            if error_ratio(errors) <= (0.1 if earlier is None else 1):
                break
            earlier = change
        return grid, errors
