"""Prices a bond on a year table, and refines the calculation until the bound meets its target."""

import math
from functools import cached_property, partial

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
from pricing_core.engines.exact.exact_risk import ListedYears, numerical_guard, refusal
from pricing_core.engines.exact.year_tables.cost import rough_seconds
from pricing_core.engines.exact.year_tables.free_events import FreeEvents
from pricing_core.engines.exact.year_tables.midpoint import between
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
_GROUPED = (
    "The table has many events in a year, and no dates to put them in order. Give it dates, or use "
    "the `monte_carlo` engine."
)
_NO_PERILS = Notice(
    code="not_split_by_peril",
    detail=f"`by_peril` is empty, because it depends on the order of events. {_GROUPED}",
)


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
        if self._layer and self._layer.start and self._layer.slope and self._dates_wipe_outs:
            self._require_whole_periods()

    @cached_property
    def seconds(self) -> float:
        """The rough cost of `results`."""
        return rough_seconds(self._free, self._payoff(0))

    @property
    def likely_seconds(self) -> float:
        """The same, or infinity if undated events may have to be grouped."""
        may_group = max(self._years.full_works, default=0.0) > self._years.most_work
        return math.inf if may_group else self.seconds

    def _payoff(self, peril_count: int) -> Payoff:
        terms = self._contract, self._payments, peril_count
        return WriteDownPayoff(*terms, self._layer) if self._layer else StepsPayoff(*terms)

    def _is_in_mid_period(self, step: int) -> bool:
        """Whether this time step's coupon period opened before it, and after the valuation."""
        return 0 < self._period_steps[step] < step

    def _require_whole_periods(self) -> None:
        if any(self._is_in_mid_period(steps.start) for steps in self._years.steps):
            raise refusal(
                "On a year table, the exact engine follows a sum over the whole term only if each "
                "risk year ends on a coupon date."
            )

    @numerical_guard()
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        """The contract's result, in a list as the other pricers give theirs."""
        _, warnings, perils = self._risk
        found = self._profile(checkpoint)
        if len(found.by_peril) < len(perils):
            warnings, perils = (*warnings, _NO_PERILS), ()
        return [engine_result(self._contract, self._payments, [found], warnings, perils=perils)]

    def _profile(self, checkpoint: Checkpoint) -> BoundedProfile:
        """The loss profile, from a grid and groups that are fine enough or the finest allowed."""
        years = self._years
        finest = most_points(len(years.steps))
        # A grid that is smaller than the list of events costs little, and is often fine enough.
        points = min(max(1 << (years.most_rises // 4).bit_length(), FEWEST_POINTS), finest)
        # The loss can be split by peril only without groups, so then all the work is tried first.
        work = years.most_work * (1 if self._risk.perils else _FIRST_SHARE)
        while True:
            found, grid_errors = self._attempt(points, work, checkpoint)
            errors = _errors(found)
            if not errors.max() > 1:
                return found
            gaps = errors - grid_errors
            # If both have errors, each is allowed half of the target.
            grid_excess, group_excess = np.max([grid_errors, gaps], axis=1) * (1 + gaps.any())
            before = points, work
            if grid_excess > 1:  # Its error is in proportion to its spacing.
                points = min(points << math.ceil(math.log2(1.1 * grid_excess)), finest)
            if group_excess > 1:
                work = min(work * 2 * group_excess**2, years.most_work)
            if (points, work) == before:
                return found._replace(cure=_GROUPED) if group_excess > grid_excess else found

    def _attempt(
        self, points: int, work: float, checkpoint: Checkpoint
    ) -> tuple[BoundedProfile, np.ndarray]:
        """The profile from so much work on undated events, and the grid's part of `_errors`."""
        checkpoint()
        rises = partial(self._years.rises, work)
        if self._years.are_exact(work):
            found = self._on_grid(rises(False), len(self._risk.perils), points, checkpoint).profile
            return found, _errors(found)
        low, high = (self._on_grid(rises(side), 0, points, checkpoint) for side in (False, True))
        found = between(low, high)
        return found, np.maximum(_errors(low.profile), _errors(high.profile))

    def _on_grid(
        self, rises: list[list[Rises]], peril_count: int, points: int, checkpoint: Checkpoint
    ) -> Payoff:
        """The payoff with each risk year added, on a grid of so many points."""
        payoff = self._payoff(peril_count)
        law = TotalLaw.of_nothing(max(float(payoff.levels.max()), 0.0), points)
        for year, steps in enumerate(self._years.steps):
            checkpoint()
            cases = self._free.cases(year, law, rises[year])
            payoff.add_year(cases, steps)
            if year + 1 < len(rises):
                law = self._after_year(cases, steps)
        return payoff

    def _after_year(self, cases: list[Case], steps: range) -> TotalLaw:
        """The law of the total at the end of the risk year that has these time steps."""
        if not (self._dates_wipe_outs and self._is_in_mid_period(steps.stop)):
            return law_after(cases, steps.stop - 1)
        opening = self._period_steps[steps.stop]  # Of the period that runs into the next year.
        if opening >= steps.start:
            cases = [Case(law.opening_period(), year) for law, year in cases]
        return law_after(cases, steps.stop - 1, opening)


def _errors(found: BoundedProfile) -> np.ndarray:
    """The errors in the price, the metrics and the loss curve, as multiples of their targets."""
    errors = found.price_error, found.metric_error, found.curve_error
    return np.array(errors) / (0.8 * TARGET, TARGET, CURVE_TARGET)
