"""Prices a bond on a year table, and refines the calculation until the bound meets its target."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from models.base import Notice
from pricing_core.common.plan import Checkpoint
from pricing_core.contract.terms import Contract
from pricing_core.contract.triggers.steps import Steps
from pricing_core.engines.exact.error_bound import (
    CURVE_TARGET,
    TARGET,
    BoundedProfile,
    PaymentTimeline,
    engine_result,
)
from pricing_core.engines.exact.exact_risk import ListedYears, numerical_guard
from pricing_core.engines.exact.year_tables.cost import rough_seconds
from pricing_core.engines.exact.year_tables.free_events import FreeEvents
from pricing_core.engines.exact.year_tables.midpoint import between
from pricing_core.engines.exact.year_tables.open_period import (
    FEWEST_KNOTS,
    interpolated_law,
    most_knots,
    summed_law,
)
from pricing_core.engines.exact.year_tables.payoffs import Payoff, StepsPayoff, WriteDownPayoff
from pricing_core.engines.exact.year_tables.rises import Case, Rises, law_after
from pricing_core.engines.exact.year_tables.risk_years import RiskYears
from pricing_core.engines.exact.year_tables.rules import total_layer
from pricing_core.engines.exact.year_tables.total_law import FEWEST_POINTS, TotalLaw, most_points
from pricing_core.engines.result import EngineResult
from pricing_core.events.event_set import Columns
from pricing_core.risk.year_table import year_layout

# On a table without dates, the first attempt takes this share of the most work allowed.
_FIRST_SHARE = 1 / 32
# Of the price, the metrics and the loss curve. The price has other errors too, from discounting.
_TARGETS = (0.8 * TARGET, TARGET, CURVE_TARGET)
# The part of the price's error that interpolation is allowed.
_INTERPOLATION_TARGET = TARGET / 4
_GROUPED = (
    "The table has many events in a year, and no dates to put them in order. Give it dates, or use "
    "the `monte_carlo` engine."
)
_NO_PERILS = Notice(
    code="not_split_by_peril",
    detail=f"`by_peril` is empty, because it depends on the order of events. {_GROUPED}",
)


class _Effort(NamedTuple):
    """How fine one attempt is."""

    points: int  # Of the grid.
    work: float  # On each risk year of undated events.
    knots: int  # Of `interpolated_law`.


class YearTablePricer:
    """Prices one contract. Building it refuses a contract that cannot be priced."""

    def __init__(self, contract: Contract, payments: PaymentTimeline, risk: ListedYears) -> None:
        self._contract = contract
        self._payments = payments
        self._risk = risk
        is_steps = isinstance(contract.trigger, Steps)
        self._dates_wipe_outs = bool(contract.coupon) and not is_steps
        layout = year_layout(payments.timeline, Columns.NONE, 0.0, risk.table.all_dated)
        years = len(layout.year_boundaries) - 1
        build = partial(RiskYears, risk, payments.timeline, layout, self._dates_wipe_outs)
        self._free = FreeEvents(contract, years, build)
        self._years = self._free.none_left
        self._period_steps = contract.schedule.opening_steps(payments.timeline).tolist()
        self._layer = None if is_steps else total_layer(contract, years)

    @cached_property
    def seconds(self) -> float:
        """The rough cost of `results`."""
        interpolated = sum(map(self._interpolates, self._years.steps))
        return rough_seconds(self._free, self._payoff(0), interpolated)

    @property
    def likely_seconds(self) -> float:
        """The same, or infinity if undated events may have to be grouped."""
        may_group = max(self._years.full_works, default=0.0) > self._years.most_work
        return math.inf if may_group else self.seconds

    def _payoff(self, peril_count: int) -> Payoff:
        terms = self._contract, self._payments, peril_count
        return WriteDownPayoff(*terms, self._layer) if self._layer else StepsPayoff(*terms)

    def _open_period(self, steps: range) -> int:
        """The time step that opened a coupon period that outlasts the risk year with these steps.

        It is 0 if there is none, if it had opened by the valuation, or if it does not matter.
        """
        if not (self._dates_wipe_outs and self._layer and self._layer.slope):
            return 0
        opening = self._period_steps[steps.stop] if steps.stop < len(self._period_steps) else 0
        return opening if opening < steps.stop else 0

    def _interpolates(self, steps: range) -> bool:
        """Whether the law after the risk year with these steps is an `interpolated_law`."""
        starts_above_zero = bool(self._layer and self._layer.start)
        return starts_above_zero and 0 < steps.start <= self._open_period(steps)

    @numerical_guard()
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        """The contract's result, in a list as the other pricers give theirs."""
        _, warnings, perils = self._risk
        found = self._profile(checkpoint)
        if len(found.by_peril) < len(perils):
            warnings, perils = (*warnings, _NO_PERILS), ()
        return [engine_result(self._contract, self._payments, [found], warnings, perils=perils)]

    def _profile(self, checkpoint: Checkpoint) -> BoundedProfile:
        """The loss profile, from an attempt that is fine enough, or else the finest allowed."""
        years = self._years
        finest = most_points(len(years.steps))
        # A grid that is smaller than the list of events costs little, and is often fine enough.
        points = min(max(1 << (years.most_rises // 4).bit_length(), FEWEST_POINTS), finest)
        # All the work is tried first if orders must be listed, or the loss split by peril.
        work = years.most_work * (1 if self._risk.perils or years.needs_orders else _FIRST_SHARE)
        effort = _Effort(points, work, FEWEST_KNOTS)
        while True:
            found, grid_errors, interpolation_error = self._attempt(effort, checkpoint)
            errors = _errors(found)
            if not errors.max() > 1:
                return found
            gaps = errors - grid_errors
            points, work, knots = effort
            if interpolation_error > _INTERPOLATION_TARGET:  # It falls as the knots' square.
                knots *= math.ceil(1.2 * math.sqrt(interpolation_error / _INTERPOLATION_TARGET))
                grid_errors[0] -= (interpolation_error - _INTERPOLATION_TARGET) / _TARGETS[0]
            # If both have errors, each is allowed half of the target.
            grid_excess, group_excess = np.max([grid_errors, gaps], axis=1) * (1 + gaps.any())
            if grid_excess > 1:  # Its error is in proportion to its spacing.
                points = min(points << math.ceil(math.log2(1.1 * grid_excess)), finest)
            if group_excess > 1:
                work = min(work * 2 * group_excess**2, years.most_work)
            finer = _Effort(points, work, min(knots, most_knots(points, len(years.steps))))
            if finer == effort:
                return found._replace(cure=_GROUPED) if group_excess > grid_excess else found
            effort = finer

    def _attempt(
        self, effort: _Effort, checkpoint: Checkpoint
    ) -> tuple[BoundedProfile, np.ndarray, float]:
        """The profile, its `_errors` but for those of groups, and its `interpolation_error`."""
        checkpoint()
        rises = partial(self._years.rises, effort.work)
        if self._years.are_exact(effort.work):
            payoffs = [self._on_grid(rises(False), len(self._risk.perils), effort, checkpoint)]
            found = payoffs[0].profile
        else:
            payoffs = [self._on_grid(rises(side), 0, effort, checkpoint) for side in (False, True)]
            found = between(*payoffs)
        errors = np.max([_errors(each.profile) for each in payoffs], axis=0)
        return found, errors, max(each.interpolation_error for each in payoffs)

    def _on_grid(
        self, rises: list[list[Rises]], peril_count: int, effort: _Effort, checkpoint: Checkpoint
    ) -> Payoff:
        """The payoff with each risk year added."""
        payoff = self._payoff(peril_count)
        law = TotalLaw.of_nothing(max(float(payoff.levels.max()), 0.0), effort.points)
        for year, steps in enumerate(self._years.steps):
            checkpoint()
            cases = self._free.cases(year, law, rises[year])
            payoff.add_year(cases, steps)
            if year + 1 < len(rises):
                law = self._after_year(cases, steps, effort.knots, checkpoint)
        return payoff

    def _after_year(
        self, cases: list[Case], steps: range, knots: int, checkpoint: Checkpoint
    ) -> TotalLaw:
        """The law of the total at the end of the risk year that has these time steps."""
        opening = self._open_period(steps)
        if not (opening and self._layer):
            return law_after(cases, steps.stop - 1)
        if not self._interpolates(steps):
            return summed_law(cases, steps, opening, self._layer.start)
        [case] = cases  # Only an aggregate layer starts above 0, and it has no free events.
        return interpolated_law(case, steps, opening, self._layer.start, knots, checkpoint)


def _errors(found: BoundedProfile) -> np.ndarray:
    """The errors in the price, the metrics and the loss curve, as multiples of their targets."""
    errors = found.price_error, found.metric_error, found.curve_error
    return np.array(errors) / _TARGETS
