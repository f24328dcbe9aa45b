"""A loss profile and its errors, built up one risk year at a time.

A figure's value for each total that the current year can add is a mean over the law of the years
gone by. The year's `Rises` turn those values into the figure's changes by time step.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Self, cast

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed
from pricing_core.contract.triggers.steps import Steps
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.error_bound import BoundedProfile, PaymentTimeline, before_year
from pricing_core.engines.exact.exceedance import NEGLIGIBLE
from pricing_core.engines.exact.year_tables.rises import (
    Case,
    Earning,
    Rises,
    errors_of_changes,
    law_after,
)
from pricing_core.engines.exact.year_tables.rules import TotalLayer
from pricing_core.engines.exact.year_tables.total_law import TotalLaw, UpTo
from pricing_core.engines.loss_profile import MOMENTS, LossDistribution
from pricing_core.engines.step_payoff import StepPayoff

# Row k: Legendre polynomial k across a time step, in powers of how far through the step a time is.
_LEGENDRE = np.array(
    [
        np.pad(Legendre.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, MOMENTS - 1 - k))
        for k in range(MOMENTS)
    ]
)
_PERCENTS = np.arange(1, 100) / 100
# What rounding can do to a sum over a law, relative to the largest that it could be.
_ROUNDING = 1e-14


class Payoff(ABC):
    """Follows one contract through its risk years."""

    levels: np.ndarray  # The totals at which the payoff changes.
    needs_whole_law = False  # Whether it needs the law of the total with the last year in it.
    # Roughly, the part of the price's error that comes from the knots of `interpolated_law`.
    interpolation_error = 0.0

    def __init__(self, contract: Contract, payments: PaymentTimeline, peril_count: int) -> None:
        self._contract = contract
        self._payments = payments
        self._step_count = payments.timeline.step_count
        self._by_peril = np.zeros(peril_count)  # In fractions of face value.

    @abstractmethod
    def add_year(self, cases: Sequence[Case], steps: range) -> None:
        """Add the risk year that has these time steps."""

    @cached_property
    def profile(self) -> BoundedProfile:
        """The result, once all the years have been added."""
        return self._profile()

    @abstractmethod
    def _profile(self) -> BoundedProfile: ...

    @abstractmethod
    def gaps(self, other: Self) -> np.ndarray:
        """By profile row and time step: the range of values for totals between those of the two."""

    def yearly_gap(self, higher: Self) -> float:
        """The most that a year's chance of a write-down can range, beyond what `gaps` allow."""
        return 0.0

    def worst_errors(self, errors: np.ndarray) -> tuple[float, float]:
        """The errors in the price and in any metric, from those by profile row and time step."""
        price_error = float((np.abs(self._payments.weights) * errors).sum())
        units = [[1], [1], [self._contract.state.principal]]
        metrics = errors[: rows.LOST + 1, self._payments.checked_steps] / units
        return price_error, float(metrics.max())

    def _charge_perils(self, rises: Rises, lost: np.ndarray) -> None:
        if self._by_peril.size:
            self._by_peril += rises.by_peril(lost, self._by_peril.size)

    def _bounded(
        self,
        profile: np.ndarray,
        errors: np.ndarray,
        curve_error: float,
        losses: list[LossDistribution],
        written_down: np.ndarray | None,
    ) -> BoundedProfile:
        principal = self._contract.state.principal
        profile[np.abs(profile) < NEGLIGIBLE * principal] = 0.0
        found = profile, *self.worst_errors(errors), curve_error
        by_peril = np.maximum(self._by_peril / principal, 0.0).tolist()
        return BoundedProfile(*found, losses[0], losses[1], written_down, by_peril)


class StepsPayoff(Payoff):
    """The `steps` trigger, which needs only the chance that the total is above each level."""

    def __init__(self, contract: Contract, payments: PaymentTimeline, peril_count: int) -> None:
        super().__init__(contract, payments, peril_count)
        levels = np.array(cast(Steps, contract.trigger).levels)
        self.levels = to_exceed(levels) - contract.state.loss_to_date
        self._payoff = StepPayoff(contract)
        self._jumps = np.diff(self._payoff.profiles[:, :-1])  # By profile row and level.
        self._changes = np.zeros((len(levels), 2, self._step_count))

    def add_year(self, cases: Sequence[Case], steps: range) -> None:
        [(law, year)] = cases
        for rises, number in product(year, np.flatnonzero(self.levels >= 0).tolist()):
            below = law.up_to(self.levels[number] - rises.totals)
            self._changes[number] += _changes(rises, -below.probability, below.error)
            self._charge_perils(rises, -below.probability * self._jumps[rows.LOST, number])

    def gaps(self, other: Self) -> np.ndarray:
        # A coupon may rise again at a higher step, so each level is taken by itself.
        above = (self._changes - other._changes)[:, 0].cumsum(axis=1)
        return np.abs(self._jumps) @ np.abs(above)

    def _profile(self) -> BoundedProfile:
        above, errors = self._changes.cumsum(axis=2).transpose(1, 0, 2)
        above[self.levels < 0] = 1.0
        # By band of loss and time step. The last band is absorption, which a table does not have.
        bands = -np.diff(above, axis=0, prepend=1.0, append=np.zeros((2, self._step_count)))
        bands[np.abs(bands) < NEGLIGIBLE] = 0.0
        profile = self._payoff.profiles @ bands
        losses = [self._payoff.loss_distribution(bands[:, k]) for k in self._payments.horizons]
        attached = profile[rows.ATTACHED]
        in_year = attached - before_year(attached, self._payments.timeline)
        written_down = in_year if self._payoff.loses_once else None
        curve_error = float(errors[:, -1].max())
        return self._bounded(
            profile, np.abs(self._jumps) @ errors, curve_error, losses, written_down
        )


class WriteDownPayoff(Payoff):
    """Any trigger that writes principal down, as a layer on the running total."""

    needs_whole_law = True

    def __init__(
        self, contract: Contract, payments: PaymentTimeline, peril_count: int, layer: TotalLayer
    ) -> None:
        super().__init__(contract, payments, peril_count)
        self._layer = layer
        self.levels = np.array([layer.entry, layer.start, layer.end, layer.last])
        self._wipes_out = layer.most == contract.state.principal
        self._periods = contract.schedule.periods(payments.timeline)
        self._period_steps = contract.schedule.opening_steps(payments.timeline)
        # By profile row: each time step's change in the value and in its error. `COUPON_SHORTFALL`
        # has only the principal that the period's wipe-outs had opened it with.
        self._changes = np.zeros((rows.ROWS, 2, self._step_count))
        self._written_down = np.zeros(self._step_count)
        self._rising = np.zeros(self._step_count)  # The chance that its risk year raises the total.
        self._laws: dict[int, TotalLaw] = {}  # By horizon's time step.

    def add_year(self, cases: Sequence[Case], steps: range) -> None:
        for law, year in cases:
            for rises in year:
                self._add_rises(law, rises, steps)
        for rises in cases[0].year:
            self._rising[steps.start : steps.stop] += rises.by_step(np.sign(rises.totals)).sum()
        for step in {*self._payments.horizons}.intersection(steps):
            self._laws[step] = law_after(cases, step)

    def _add_rises(self, law: TotalLaw, rises: Rises, steps: range) -> None:
        layer = self._layer
        totals = rises.totals
        intact = law.up_to(layer.entry - totals)
        alive = law.up_to(layer.last - totals)
        attached = _changes(rises, -intact.probability, intact.error)
        self._changes[rows.ATTACHED] += attached
        low = _capped_mean(law, layer.start - totals)
        if layer.slope:
            high = _capped_mean(law, layer.end - totals)
            lost = layer.slope * (high[0] - low[0])
            self._changes[rows.LOST] += _changes(rises, lost, layer.slope * (high[1] + low[1]))
        else:
            lost = -layer.most * intact.probability
            self._changes[rows.LOST] += layer.most * attached
        self._charge_perils(rises, lost)
        if self._wipes_out:
            exhausted = _changes(rises, -alive.probability, alive.error)
            self._changes[rows.EXHAUSTED] += exhausted
            if self._contract.coupon:
                errors = self._contract.state.principal * rises.wipe_out_errors(alive.error)
                errors += layer.slope * law.blur * law.spacing * np.abs(exhausted[0])
                if alive.opening_error.any():
                    errors += self._interpolation_errors(rises, alive, steps)
                self._add_wipe_outs(rises, self._earning(totals, alive, low[0]), errors)

        # The year writes principal down if it adds to a total that is alive and then in the layer.
        in_layer = np.append(alive.probability[-1] - intact.probability[:-1], 0.0)
        self._written_down[steps.start : steps.stop] += rises.by_step(in_layer).sum()

    def _interpolation_errors(self, rises: Rises, alive: UpTo, steps: range) -> np.ndarray:
        """By time step: the error in the principal that stops earning, in a period carried over."""
        errors = self._layer.slope * np.abs(rises.by_step(alive.opening_error))
        errors *= self._period_steps < steps.start
        # It counts once in the coupon that is lost, and once in the interest paid instead.
        coupon = np.abs(self._payments.weights[rows.COUPON_SHORTFALL]).max()
        self.interpolation_error += 2 * coupon * errors.sum()
        return errors

    def _earning(self, totals: np.ndarray, alive: UpTo, capped: np.ndarray) -> Earning:
        """What earns a coupon, once the year has added each of these totals.

        For each, `alive` has the totals of the years gone by that leave some principal. `capped` is
        the mean of all of those, each capped at the least that would take the sum into the layer.
        """
        layer = self._layer
        whole = self._contract.state.principal * alive.probability
        earlier = whole - layer.slope * alive.mean
        entered = layer.slope * (totals - layer.start)

        def within(opening: np.ndarray, now: np.ndarray) -> np.ndarray:
            left = earlier.take(now) - entered.take(opening) * alive.probability.take(now)
            if not (layer.start and layer.slope):
                return left
            # A sum that was still under the layer had lost nothing, rather than less than nothing.
            left += layer.slope * capped.take(opening) + entered.take(opening)
            all_under = totals.take(now) - totals.take(opening) > layer.last - layer.start
            return np.where(all_under, whole.take(now), left)

        return Earning(self._period_steps, whole - layer.slope * alive.opening_excess, within)

    def _add_wipe_outs(self, rises: Rises, earning: Earning, errors: np.ndarray) -> None:
        """Add the coupons that are lost at a wipe-out, and the interest paid in their place."""
        powers = rises.wipe_outs(earning, MOMENTS)
        self._changes[rows.COUPON_SHORTFALL] += powers[0], errors
        boundaries = self._payments.timeline.boundaries
        lengths = np.diff(boundaries)
        accrued = boundaries[:-1] - np.array(self._contract.schedule.starts)[self._periods]
        moments = self._changes[rows.ACCRUED : rows.REDEEMED]
        moments[:, 0] += _LEGENDRE @ (accrued * powers[:-1] + lengths * powers[1:])
        moments[:, 1] += errors * np.maximum(accrued + lengths, 0.0)

    def gaps(self, other: Self) -> np.ndarray:
        # A higher total never lowers a loss or raises a payment.
        gaps = np.abs(self.profile.profile - other.profile.profile)
        # These rows are differences of figures that both rise with it, so their gaps could cancel.
        impaired = [rows.PRINCIPAL_IMPAIRED, rows.COUPON_IMPAIRED]
        shortfalls = [rows.PRINCIPAL_SHORTFALL, rows.COUPON_SHORTFALL]
        gaps[impaired] = gaps[rows.ATTACHED] + gaps[shortfalls]
        return gaps

    def yearly_gap(self, higher: Self) -> float:
        # Once the layer has been entered, any rise in the total is a write-down, however small.
        entered = before_year(higher.profile.profile[rows.ATTACHED], self._payments.timeline)
        return float((entered * np.abs(higher._rising - self._rising)).max())

    def _profile(self) -> BoundedProfile:
        principal = self._contract.state.principal
        both = self._changes.copy()  # By profile row, value or error, and time step.
        both[: rows.ACCRUED] = both[: rows.ACCRUED].cumsum(axis=2)
        attached, exhausted, lost = both[: rows.LOST + 1]
        rounding = (
            PRINCIPAL_TOLERANCE * exhausted[0] + _ROUNDING * self._layer.slope * self.levels.max()
        )
        lost[1] += rounding
        opening = self._period_steps - 1
        unpaid = both[rows.COUPON_SHORTFALL]
        unpaid += (lost - unpaid)[:, opening] * (opening >= 0)
        both[rows.PRINCIPAL_SHORTFALL] = lost
        # Values are taken off, and their errors added.
        both[rows.PRINCIPAL_IMPAIRED] = principal * attached + [[-1], [1]] * lost
        both[rows.COUPON_IMPAIRED] = principal * attached + [[-1], [1]] * unpaid
        horizons = self._payments.horizons
        losses = [self._losses(self._laws[step], attached[0, step]) for step in horizons]
        levels = self._layer.start + (self._layer.end - self._layer.start) * np.minimum(
            _PERCENTS * principal / self._layer.most, 1.0
        )
        curve_error = float(self._laws[horizons[1]].up_to(levels).error.max())
        return self._bounded(both[:, 0], both[:, 1], curve_error, losses, self._written_down)

    def _losses(self, law: TotalLaw, attached: float) -> LossDistribution:
        """The law of principal lost, from that of the total and the chance of any loss."""
        layer = self._layer
        amounts, (probabilities, *_) = law.every_atom
        inside = (amounts > layer.entry) & (amounts <= layer.last)
        lost = np.append(layer.slope * (amounts[inside] - layer.start), layer.most)
        # The chance of each loss or a greater one.
        tails = np.maximum(attached - np.append(0.0, probabilities[inside].cumsum()), 0.0)
        chances = -np.diff(tails * (tails >= NEGLIGIBLE), append=0.0)
        fractions = lost[chances > 0] / self._contract.state.principal
        return LossDistribution(fractions, chances[chances > 0])


def _changes(rises: Rises, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """By time step: the change in a figure with these `values` and `errors`, and in its error."""
    changes = rises.by_step(values)
    if not errors.any():
        return np.array([changes, np.zeros_like(changes)])
    return np.array([changes, rises.by_step(errors_of_changes(errors))])


def _capped_mean(law: TotalLaw, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """E[min(total, level)] for each level, and the most by which it can be out."""
    below = law.up_to(levels)
    return below.mean + levels * (1 - below.probability), below.error * law.blur * law.spacing
