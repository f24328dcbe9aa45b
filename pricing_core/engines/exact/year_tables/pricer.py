"""Prices a bond on a year table, on a grid that is refined until the bound meets its target."""

import math
from itertools import pairwise

import numpy as np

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
from pricing_core.engines.exact.year_tables.outcomes import YearOutcomes, first_of_run
from pricing_core.engines.exact.year_tables.payoffs import (
    Rises,
    StepsPayoff,
    WriteDownPayoff,
)
from pricing_core.engines.exact.year_tables.rules import YearRule, total_layer, year_rules
from pricing_core.engines.exact.year_tables.total_law import TotalLaw
from pricing_core.engines.result import EngineResult
from pricing_core.events.event_set import Columns
from pricing_core.risk.year_table import year_layout

_FEWEST_POINTS = 1 << 10
_MOST_POINTS = 1 << 20
# The limit on the points of the grid times the risk years.
_MOST_WORK = 1 << 22
# The limit on the events that matter, summed over the risk years. They are all held at once.
_MOST_EVENTS = 5_000_000
# The rough cost of each risk year, and of each of its events.
_YEAR_SECONDS = 1e-3
_EVENT_SECONDS = 4e-7


class YearTablePricer:
    """Prices one contract. Building it refuses a contract that cannot be priced."""

    def __init__(self, contract: Contract, payments: PaymentTimeline, risk: ListedYears) -> None:
        self._contract = contract
        self._payments = payments
        self._risk = risk
        table = risk.table
        timeline = payments.timeline
        layout = year_layout(timeline, Columns.NONE, 0.0, table.all_dated)
        years = len(layout.year_boundaries) - 1
        # The time steps of each year on risk. The last runs on to maturity.
        firsts = [*timeline.year_steps[:years].tolist(), timeline.step_count]
        self._steps = [range(*pair) for pair in pairwise(firsts)]
        self._period_steps = contract.schedule.opening_steps(timeline).tolist()
        self._rules = year_rules(contract, years)
        self._layer = None if isinstance(contract.trigger, Steps) else total_layer(contract, years)
        dates_wipe_out = bool(self._layer and contract.coupon)
        if self._layer and self._layer.start and self._layer.slope and dates_wipe_out:
            self._require_whole_periods()
        # Whether it matters which of a time step's events causes a loss.
        self._by_event = dates_wipe_out or bool(risk.perils)
        self._years = []
        for year, (needs, _) in enumerate(self._rules):
            own = needs._replace(in_order=needs.in_order or self._by_event)
            self._years.append(YearOutcomes(table, timeline, layout, year, own))
        # Each event is looked up against every step's level, or against the four of a layer.
        levels = len(contract.trigger.levels) if isinstance(contract.trigger, Steps) else 4
        events = sum(year.event_count for year in self._years)
        if events > _MOST_EVENTS:
            raise refusal(
                f"Over its risk years, {events:,} of the table's events matter to this bond, and "
                f"the exact engine takes {_MOST_EVENTS:,}."
            )
        self.seconds = _YEAR_SECONDS * years + _EVENT_SECONDS * events * (1 + levels) / 5

    def _require_whole_periods(self) -> None:
        if any(0 < self._period_steps[steps.start] < steps.start for steps in self._steps):
            raise refusal(
                "On a year table, the exact engine follows a sum over the whole term only if each "
                "risk year ends on a coupon date."
            )

    @numerical_guard()
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        """The contract's result, in a list as the other pricers give theirs."""
        _, warnings, perils = self._risk
        profiles = [self._profile(checkpoint)]
        return [engine_result(self._contract, self._payments, profiles, warnings, perils=perils)]

    def _profile(self, checkpoint: Checkpoint) -> BoundedProfile:
        """The loss profile, from a grid that is fine enough or else from the finest allowed."""
        rises: list[Rises] = []
        for year in range(len(self._years)):
            checkpoint()
            repeated = self._repeated(rises[-1], year) if year else None
            rises.append(repeated or self._rises(self._years[year], self._rules[year]))
        most = max(min(_MOST_POINTS, _MOST_WORK // len(rises)), _FEWEST_POINTS)
        # A grid that is smaller than the list of events costs little, and is often fine enough.
        events = max(len(year.totals) for year in rises)
        points = min(max(1 << (events // 4).bit_length(), _FEWEST_POINTS), most)
        while True:
            found = self._on_grid(rises, points, checkpoint)
            errors = found.price_error, found.metric_error, found.curve_error
            excess = float(np.max(np.divide(errors, (0.8 * TARGET, TARGET, CURVE_TARGET))))
            if not excess > 1 or points >= most:
                return found
            # The bound is in proportion to the grid's spacing.
            points = min(points << math.ceil(math.log2(1.1 * excess)), most)

    def _repeated(self, before: Rises, year: int) -> Rises | None:
        """A risk year's rises, if they are those of the year `before` but for their time steps."""
        shift = len(self._steps[year - 1])
        is_same_rule = self._rules[year] is self._rules[year - 1]
        if not (is_same_rule and self._years[year].is_like(self._years[year - 1], shift)):
            return None
        return before._replace(events=before.events._replace(steps=before.events.steps + shift))

    def _rises(self, outcomes: YearOutcomes, rule: YearRule) -> Rises:
        weights, events = outcomes.listed()
        table = self._risk.table
        perils = np.empty(0, np.int16) if table.perils is None else table.perils[events.rows]
        totals = rule.totals(events.outcomes, table.losses[events.rows], perils)
        if self._by_event:
            kept = totals > np.where(first_of_run(events.outcomes), 0.0, np.roll(totals, 1))
        else:  # The last event of each time step stands for them all.
            kept = np.roll(first_of_run(events.outcomes, events.steps), -1) & (totals > 0)
        places = np.flatnonzero(kept)
        perils = perils[places] if len(perils) else perils
        return Rises.of_events(weights, events.only(places), perils, totals[places])

    def _on_grid(self, rises: list[Rises], points: int, checkpoint: Checkpoint) -> BoundedProfile:
        terms = self._contract, self._payments, len(self._risk.perils)
        payoff = WriteDownPayoff(*terms, self._layer) if self._layer else StepsPayoff(*terms)
        law = TotalLaw.of_nothing(payoff.top, points)
        for year, steps in zip(rises, self._steps, strict=True):
            checkpoint()
            payoff.add_year(law, year, steps)
            if steps is not self._steps[-1]:
                # The step with which the next year's first coupon period opens, or opened.
                opened = self._period_steps[steps.stop]
                law = law.opening_period() if opened >= steps.start else law
                law = law.plus(year.atoms(steps.stop - 1, opened, law.top))
        return payoff.profile()
