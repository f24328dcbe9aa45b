"""The rises of each of a bond's risk years, from the table's dates or without them."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing_core.engines.exact.exact_risk import ListedYears, refusal
from pricing_core.engines.exact.year_tables.dated import DatedRises, Days, dated_rises
from pricing_core.engines.exact.year_tables.grouping import UndatedYears
from pricing_core.engines.exact.year_tables.rises import Rises
from pricing_core.engines.exact.year_tables.rules import YearEvents, YearRule
from pricing_core.engines.exact.year_tables.undated import EventSets, UndatedRises
from pricing_core.events.timeline import SAME_TIME, Timeline
from pricing_core.risk.sampling.year_layout import YearLayout

# The limit on the events that matter, summed over the risk years. They are all held at once.
_MOST_EVENTS = 5_000_000
# Without dates: the limits on the work of `UndatedYears` in one risk year, and in all of them.
_MOST_YEAR_WORK = 6e6
_MOST_WORK = 2e7
# The time to date a wipe-out grows as the cube of a year's undated events, in any groups.
_MOST_UNDATED_EVENTS = 200


class _UndatedYear(NamedTuple):
    """A risk year in which it matters when undated events fall."""

    years: UndatedYears
    shares: np.ndarray  # As those of `UndatedRises`.


class RiskYears:
    """The risk years that have these `rules`. Building it refuses what cannot be listed.

    `dates_wipe_outs` says whether the moment of a wipe-out matters, as it does to a coupon.
    """

    def __init__(
        self,
        risk: ListedYears,
        timeline: Timeline,
        layout: YearLayout,
        dates_wipe_outs: bool,
        rules: list[YearRule],
    ) -> None:
        table = risk.table
        self._step_count = timeline.step_count
        # The time steps of each year on risk. The last runs on to maturity.
        firsts = [*timeline.year_steps[: len(rules)].tolist(), timeline.step_count]
        self.steps = [range(*pair) for pair in pairwise(firsts)]
        by_rule = {rule: YearEvents(table, rule) for rule in set(rules)}
        self.events = [by_rule[rule] for rule in rules]
        self.event_count = sum(len(events.rows) for events in self.events)
        if self.event_count > _MOST_EVENTS:
            raise refusal(
                f"Over its risk years, {self.event_count:,} of the table's events matter to this "
                f"bond, and the exact engine takes {_MOST_EVENTS:,}."
            )
        # Whether it matters which of a time step's events causes a loss.
        self._by_event = dates_wipe_outs or bool(risk.perils)
        self._dates_wipe_outs = dates_wipe_outs
        # By risk year. Each is in one of these two, according to the method that it needs.
        self._calendars: dict[int, Days] = {}
        self._undated: dict[int, _UndatedYear] = {}
        undated: dict[YearEvents, UndatedYears] = {}
        for year, events in enumerate(self.events):
            if table.all_dated:
                self._calendars[year] = Days.of_year(timeline, layout, year)
                continue
            shares = _shares_on_risk(timeline, layout, year)
            steps = np.flatnonzero(np.diff(shares)).tolist()
            in_order = self._by_event or np.isfinite(events.rule.order_floor)
            if steps and (len(steps) > 1 or shares[-1] < 1 or in_order):
                undated[events] = undated.get(events) or UndatedYears(events, dates_wipe_outs)
                self._undated[year] = _UndatedYear(undated[events], shares)
            else:
                self._calendars[year] = Days.as_one(steps[0] if steps else None)
        # The work that each undated risk year may take.
        self.most_work = min(_MOST_YEAR_WORK, _MOST_WORK / max(len(self._undated), 1))
        for years in undated.values():
            self._check_undated(years)

    def _check_undated(self, years: UndatedYears) -> None:
        if years.events.table.days is not None:
            raise refusal(
                "Only some of these tables have dates, and this bond depends on when events happen."
            )
        most = years.events.counts.max(initial=0)
        if years.least_work > self.most_work or most > _MOST_UNDATED_EVENTS:
            raise refusal(
                "This bond depends on when events happen, and the table gives no dates. With up "
                f"to {most:,} events in a year that matter, the exact engine has too many cases to "
                "follow."
            )
        if years.needs_orders:
            years.groupings(self.most_work)  # It refuses if they are too many.

    @property
    def needs_orders(self) -> bool:
        """Whether undated events must be taken in all their orders, which takes `most_work`."""
        return any(year.years.needs_orders for year in self._undated.values())

    @property
    def full_works(self) -> list[float]:
        """For each undated risk year, the work of following every set of events."""
        return [year.years.full_work for year in self._undated.values()]

    @property
    def undated_wipe_outs(self) -> list[tuple[range, np.ndarray]]:
        """Each undated risk year in which wipe-outs are timed: its steps, and counts of events."""
        years = self._undated if self._dates_wipe_outs else {}
        return [(self.steps[year], self.events[year].counts) for year in years]

    @property
    def most_rises(self) -> int:
        """Roughly the most events that raise the total in any one risk year."""
        undated = (len(year.years.events.weights) for year in self._undated.values())
        return max([*(len(each.totals) for each in self._dated.values()), *undated])

    def are_exact(self, work: float) -> bool:
        """Whether so much work on undated events is enough for `rises` to be exact."""
        undated = self._undated.values()
        return all(own.is_exact for each in undated for own in each.years.groupings(work))

    def rises(self, work: float, high: bool) -> list[list[Rises]]:
        """The rises of each risk year. Each undated one takes up to so much `work`.

        Where that is too little to follow every case, the total is too `high`, or else too low.
        """
        found: dict[int, list[Rises]] = {year: [each] for year, each in self._dated.items()}
        sets: dict[UndatedYears, list[EventSets]] = {}
        for year, (years, shares) in self._undated.items():
            if years not in sets:
                rule = years.events.rule
                sets[years] = [EventSets.of(each, rule, high) for each in years.groupings(work)]
            steps = self.steps[year]
            found[year] = [UndatedRises(each, each.totals, steps, shares) for each in sets[years]]
        return [found[year] for year in range(len(self.steps))]

    @cached_property
    def _dated(self) -> dict[int, DatedRises]:
        found: dict[int, DatedRises] = {}
        for year, calendar in self._calendars.items():
            events, steps = self.events[year], self.steps[year]
            before = found.get(year - 1) if events is self.events[year - 1] else None
            if before and calendar.are_like(self._calendars[year - 1], len(before.steps)):
                found[year] = before.moved_to(steps)
            else:
                found[year] = dated_rises(events, calendar, steps, self._step_count, self._by_event)
        return found


def _shares_on_risk(timeline: Timeline, layout: YearLayout, year: int) -> np.ndarray:
    """By boundary of the timeline: the share of this risk year that has been on risk by then."""
    start, end = layout.year_boundaries[year : year + 2].tolist()
    times = timeline.boundaries.clip(start, max(min(end, layout.end), start))
    by_step = np.diff(times) / (end - start)
    shares = np.append(0.0, (by_step * (by_step > SAME_TIME)).cumsum())
    return np.where(shares > 1 - 2 * SAME_TIME, 1.0, shares)
