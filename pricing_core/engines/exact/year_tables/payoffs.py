"""A loss profile and its errors, built up one risk year at a time.

An event's part in a figure is the figure's mean with the total after the event, less that with the
total before it. Each mean is over the law of the years gone by.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed
from pricing_core.contract.triggers.steps import Steps
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.error_bound import BoundedProfile, PaymentTimeline, before_year
from pricing_core.engines.exact.exceedance import NEGLIGIBLE
from pricing_core.engines.exact.year_tables.outcomes import Events, first_of_run
from pricing_core.engines.exact.year_tables.rules import TotalLayer
from pricing_core.engines.exact.year_tables.total_law import Atoms, TotalLaw, UpTo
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


class Rises(NamedTuple):
    """The events of one risk year that raise the running total."""

    weights: np.ndarray  # By outcome: its probability.
    # What a year has added after each event, in falling order, which makes look-ups quick. It ends
    # with the 0 that every outcome starts from.
    totals: np.ndarray
    events: Events  # This and the next four are by event.
    perils: np.ndarray  # Empty if there is only one.
    chances: np.ndarray  # The probability of its outcome.
    before: np.ndarray  # The entry of `totals` that holds before it, and after it.
    after: np.ndarray

    @classmethod
    def of_events(
        cls, weights: np.ndarray, events: Events, perils: np.ndarray, totals: np.ndarray
    ) -> Self:
        """From each outcome's probability, and what its year has added after each event."""
        order = np.argsort(-totals)
        after = np.empty_like(order)
        after[order] = np.arange(len(order))
        before = np.where(first_of_run(events.outcomes), len(order), np.roll(after, 1))
        falling = np.append(totals[order], 0.0)
        return cls(weights, falling, events, perils, weights[events.outcomes], before, after)

    def parts(self, values: np.ndarray) -> np.ndarray:
        """Each event's part in the mean of a figure that has these values for the `totals`."""
        return (values[self.after] - values[self.before]) * self.chances

    def by_end_of(self, step: int) -> np.ndarray:
        """By outcome: what it has added to the total by the end of this time step."""
        totals = np.zeros(len(self.weights))
        reached = self.totals[self.after] * (self.events.steps <= step)
        np.maximum.at(totals, self.events.outcomes, reached)
        return totals

    def atoms(self, step: int, period_step: int, top: float) -> Atoms:
        """The law of what the year has added by the end of this time step, up to `top`.

        The coupon period that is then under way began with the time step `period_step`.
        """
        totals = self.by_end_of(step)
        weights = self.weights * (totals > 0)
        masses = np.array([weights, weights * self.by_end_of(period_step - 1)])
        no_rise = np.eye(2, 1) * max(1 - weights.sum(), 0.0)
        return Atoms.merged(np.append(0.0, totals), np.append(no_rise, masses, axis=1), top)


class Payoff(ABC):
    """Follows one contract through its risk years."""

    top: float  # The highest total that matters.

    def __init__(self, contract: Contract, payments: PaymentTimeline, peril_count: int) -> None:
        self._contract = contract
        self._payments = payments
        self._step_count = payments.timeline.step_count
        self._by_peril = np.zeros(peril_count)  # In fractions of face value.

    @abstractmethod
    def add_year(self, law: TotalLaw, rises: Rises, steps: range) -> None:
        """Add the risk year that has these time steps. `law` is that of the total before it."""

    @abstractmethod
    def profile(self) -> BoundedProfile:
        """The result, once all the years have been added."""

    def _by_step(self, rises: Rises, parts: np.ndarray) -> np.ndarray:
        return np.bincount(rises.events.steps, parts, self._step_count)

    def _add_figure(
        self, rises: Rises, values: np.ndarray, errors: np.ndarray, changes: np.ndarray
    ) -> np.ndarray:
        """Add to a figure's `changes` by time step, and to its error's. Returns each event's part.

        `values` and `errors` are the figure's for `Rises.totals`.
        """
        parts = rises.parts(values)
        changes[0] += self._by_step(rises, parts)
        if errors.any():
            # A part is a difference from the value at 0, which has an error too.
            changes[1] += self._by_step(rises, rises.parts(np.append(errors[:-1] + errors[-1], 0)))
        return parts

    def _charge_perils(self, rises: Rises, lost: np.ndarray) -> None:
        if self._by_peril.size:
            self._by_peril += np.bincount(rises.perils, lost, self._by_peril.size)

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
        price_error = float((np.abs(self._payments.weights) * errors).sum())
        metrics = errors[: rows.LOST + 1, self._payments.checked_steps] / [[1], [1], [principal]]
        found = profile, price_error, float(metrics.max()), curve_error
        by_peril = np.maximum(self._by_peril / principal, 0.0).tolist()
        return BoundedProfile(*found, losses[0], losses[1], written_down, by_peril)


class StepsPayoff(Payoff):
    """The `steps` trigger, which needs only the chance that the total is above each level."""

    def __init__(self, contract: Contract, payments: PaymentTimeline, peril_count: int) -> None:
        super().__init__(contract, payments, peril_count)
        levels = np.array(cast(Steps, contract.trigger).levels)
        self._levels = to_exceed(levels) - contract.state.loss_to_date
        self.top = max(float(self._levels[-1]), 0.0)
        self._payoff = StepPayoff(contract)
        self._jumps = np.diff(self._payoff.profiles[:, :-1])  # By profile row and level.
        self._changes = np.zeros((len(levels), 2, self._step_count))

    def add_year(self, law: TotalLaw, rises: Rises, steps: range) -> None:
        totals = rises.totals
        for number in np.flatnonzero(self._levels >= 0).tolist():
            below = law.up_to(self._levels[number] - totals)
            parts = self._add_figure(rises, -below.probability, below.error, self._changes[number])
            self._charge_perils(rises, parts * self._jumps[rows.LOST, number])

    def profile(self) -> BoundedProfile:
        above, errors = self._changes.cumsum(axis=2).transpose(1, 0, 2)
        above[self._levels < 0] = 1.0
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

    def __init__(
        self, contract: Contract, payments: PaymentTimeline, peril_count: int, layer: TotalLayer
    ) -> None:
        super().__init__(contract, payments, peril_count)
        self._layer = layer
        self.top = max(layer.end, layer.last)
        self._wipes_out = layer.most == contract.state.principal
        self._periods = contract.schedule.periods(payments.timeline)
        self._period_steps = contract.schedule.opening_steps(payments.timeline)
        # By profile row: each time step's change in the value and in its error. `COUPON_SHORTFALL`
        # has only the principal that the period's wipe-outs had opened it with.
        self._changes = np.zeros((rows.ROWS, 2, self._step_count))
        self._written_down = np.zeros(self._step_count)
        self._laws: dict[int, TotalLaw] = {}  # By horizon's time step.

    def add_year(self, law: TotalLaw, rises: Rises, steps: range) -> None:
        layer = self._layer
        totals = rises.totals
        intact = law.up_to(layer.entry - totals)
        alive = law.up_to(layer.last - totals)
        changes = self._changes
        lost = self._add_figure(rises, -intact.probability, intact.error, changes[rows.ATTACHED])
        if self._wipes_out:
            self._add_figure(rises, -alive.probability, alive.error, changes[rows.EXHAUSTED])
        if layer.slope:
            high, low = (_capped_mean(law, level - totals) for level in (layer.end, layer.start))
            lost = self._add_figure(
                rises,
                layer.slope * (high[0] - low[0]),
                layer.slope * (high[1] + low[1]),
                changes[rows.LOST],
            )
        else:
            lost *= layer.most
            changes[rows.LOST] = layer.most * changes[rows.ATTACHED]
        self._charge_perils(rises, lost)
        if self._wipes_out and self._contract.coupon:
            self._add_wipe_outs(law, rises, alive, steps.start)

        # The year writes principal down if it adds to a total that is alive and then in the layer.
        in_layer = np.append(alive.probability[-1] - intact.probability[:-1], 0.0)
        self._written_down[steps.start : steps.stop] = rises.parts(in_layer).sum()
        for step in {*self._payments.horizons}.intersection(steps):
            self._laws[step] = law.plus(rises.atoms(step, 0, law.top))

    def _add_wipe_outs(self, law: TotalLaw, rises: Rises, alive: UpTo, first_step: int) -> None:
        """Add the coupons that are lost at a wipe-out, and the interest paid in their place.

        Both are on the principal with which the coupon period opened. An event wipes the bond out
        if the total of the years gone by leaves it `alive` before the event, and not after.
        """
        layer = self._layer
        principal = self._contract.state.principal
        opens = first_of_run(rises.events.outcomes, self._periods[rises.events.steps])
        firsts = np.maximum.accumulate(np.arange(len(opens)) * opens)
        # How far the year's own events had gone towards the layer when the period opened.
        excess = rises.totals[rises.before[firsts]] - layer.start
        events = rises.events
        before = UpTo(*(each[rises.before] for each in alive))
        after = under = UpTo(*(each[rises.after] for each in alive))
        chances = before.probability - after.probability
        if layer.start:  # Some of those totals were still under the layer then.
            highest, lowest = layer.last - rises.totals[[rises.before, rises.after]]
            under = law.up_to(np.clip(-excess, lowest, highest))
        opening_total = np.where(
            self._period_steps[events.steps] < first_step,
            before.earlier_mean - after.earlier_mean,
            before.mean - under.mean + excess * (before.probability - under.probability),
        )
        opening = rises.chances * (principal * chances - layer.slope * opening_total)
        moved = layer.slope * law.blur * law.spacing * chances
        errors = rises.chances * (principal * (before.error + after.error) + moved)
        step_errors = self._by_step(rises, errors)
        self._changes[rows.COUPON_SHORTFALL] += self._by_step(rises, opening), step_errors

        boundaries = self._payments.timeline.boundaries
        lengths = np.diff(boundaries)
        accrued = boundaries[:-1] - np.array(self._contract.schedule.starts)[self._periods]
        powers = np.array([self._by_step(rises, x) for x in events.by_powers(opening, MOMENTS)])
        moments = self._changes[rows.ACCRUED : rows.REDEEMED]
        moments[:, 0] += _LEGENDRE @ (accrued * powers[:-1] + lengths * powers[1:])
        moments[:, 1] += step_errors * np.maximum(accrued + lengths, 0.0)

    def profile(self) -> BoundedProfile:
        principal = self._contract.state.principal
        both = self._changes.copy()  # By profile row, value or error, and time step.
        both[: rows.ACCRUED] = both[: rows.ACCRUED].cumsum(axis=2)
        attached, exhausted, lost = both[: rows.LOST + 1]
        rounding = PRINCIPAL_TOLERANCE * exhausted[0] + _ROUNDING * self._layer.slope * self.top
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
        amounts, (probabilities, _) = law.every_atom
        inside = (amounts > layer.entry) & (amounts <= layer.last)
        lost = np.append(layer.slope * (amounts[inside] - layer.start), layer.most)
        # The chance of each loss or a greater one.
        tails = np.maximum(attached - np.append(0.0, probabilities[inside].cumsum()), 0.0)
        chances = -np.diff(tails * (tails >= NEGLIGIBLE), append=0.0)
        fractions = lost[chances > 0] / self._contract.state.principal
        return LossDistribution(fractions, chances[chances > 0])


def _capped_mean(law: TotalLaw, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """E[min(total, level)] for each level, and the most by which it can be out."""
    below = law.up_to(levels)
    return below.mean + levels * (1 - below.probability), below.error * law.blur * law.spacing
