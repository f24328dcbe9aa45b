"""The rises of a risk year in which each event has one time step.

That is so if the table has dates, and also if the whole risk year is a single time step.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pricing_core.engines.exact.year_tables.layer_amounts import running_sums
from pricing_core.engines.exact.year_tables.rises import Earning, Rises
from pricing_core.engines.exact.year_tables.rules import YearEvents
from pricing_core.events.timeline import Timeline
from pricing_core.risk.loss_tables.event_rows import run_starts
from pricing_core.risk.sampling.year_layout import YearLayout

# Stands for a time before the valuation, or after the risk has ended.
_OFF_RISK = -1
# Shares of a time step that are this close differ only by rounding.
_SAME_PLACE = 1e-12


class _Events(NamedTuple):
    """Events by table year, and then in order of time."""

    years: np.ndarray
    rows: np.ndarray  # Each one's place in the table.
    steps: np.ndarray
    places: np.ndarray  # How far through its time step it falls.

    def only(self, chosen: np.ndarray) -> Self:
        """The events in these places."""
        return type(self)(*(column.take(chosen) for column in self))


@dataclass(frozen=True, eq=False)
class DatedRises(Rises):
    """The events that raise the running total, in a risk year that has the time steps `steps`.

    An event's part in a figure is the figure's value after it, less that before it.
    """

    steps: range
    step_count: int  # Of the whole timeline.
    weights: np.ndarray  # By table year: its probability.
    totals: np.ndarray
    events: _Events  # This and the rest are by event.
    perils: np.ndarray
    chances: np.ndarray  # The probability of its table year.
    before: np.ndarray  # The entry of `totals` that holds before it, and after it.
    after: np.ndarray

    def moved_to(self, steps: range) -> Self:
        """The same rises, in the risk year that has these time steps."""
        moved = self.events.steps + steps.start - self.steps.start
        return replace(self, steps=steps, events=self.events._replace(steps=moved))

    def by_step(self, values: np.ndarray) -> np.ndarray:
        return self._sum_by_step(self._parts(values))

    def by_peril(self, values: np.ndarray, count: int) -> np.ndarray:
        return np.bincount(self.perils, self._parts(values), count)

    def wipe_outs(self, earning: Earning, highest: int) -> np.ndarray:
        periods = earning.period_steps[self.events.steps]
        opens = _first_of_run(self.events.years, periods)
        opening = self.before[np.maximum.accumulate(np.arange(len(opens)) * opens)]
        stopped = self.chances * np.where(
            periods < self.steps.start,
            earning.carried[self.before] - earning.carried[self.after],
            earning.within(opening, self.before) - earning.within(opening, self.after),
        )
        powers = []
        for _ in range(highest + 1):
            powers.append(self._sum_by_step(stopped))
            stopped *= self.events.places
        return np.array(powers)

    def wipe_out_errors(self, errors: np.ndarray) -> np.ndarray:
        return self._sum_by_step(self.chances * (errors[self.before] + errors[self.after]))

    def reached(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        totals = np.zeros(len(self.weights))
        reached = self.totals[self.after] * (self.events.steps <= step)
        np.maximum.at(totals, self.events.years, reached)
        return totals, self.weights

    def excess_before(self, opening_step: int, level: float, step: int) -> np.ndarray:
        return np.maximum(self.reached(opening_step - 1)[0] - level, 0.0)

    def _parts(self, values: np.ndarray) -> np.ndarray:
        return (values[self.after] - values[self.before]) * self.chances

    def _sum_by_step(self, parts: np.ndarray) -> np.ndarray:
        return np.bincount(self.events.steps, parts, self.step_count)


class Days(NamedTuple):
    """By day of the calendar: where it falls in one risk year."""

    times: np.ndarray
    steps: np.ndarray
    places: np.ndarray  # How far through its time step.

    @classmethod
    def of_year(cls, timeline: Timeline, layout: YearLayout, year: int) -> Self:
        """The days of risk year number `year` in the layout."""
        boundaries = timeline.boundaries
        start, end = layout.year_boundaries[year : year + 2]
        times = start + layout.day_shares[year] * (end - start)
        steps = np.minimum(timeline.step_at(times), timeline.step_count - 1)
        places = (times - boundaries[steps]) / np.diff(boundaries)[steps]
        steps[(times <= 0) | (times > layout.end)] = _OFF_RISK
        return cls(times, steps, places)

    @classmethod
    def as_one(cls, step: int | None) -> Self:
        """A calendar of one day, which is in this time step or else off risk."""
        return cls(np.zeros(1), np.array([_OFF_RISK if step is None else step]), np.zeros(1))

    def are_like(self, other: "Days", shift: int) -> bool:
        """Whether they fall as those of another year, whose time steps come `shift` earlier."""
        same_steps = other.steps.min() != _OFF_RISK and (self.steps == other.steps + shift).all()
        return bool(same_steps and np.abs(self.places - other.places).max() < _SAME_PLACE)


def dated_rises(
    source: YearEvents, calendar: Days, steps: range, step_count: int, by_event: bool
) -> DatedRises:
    """The rises of a risk year with this calendar, which has these of so many time steps.

    Unless they are wanted `by_event`, the last event of each time step stands for them all.
    """
    events = _on_risk(source, calendar)
    totals = source.rule.total(
        running_sums(events.years, source.amounts(events.years, events.rows))
    )
    if by_event:
        kept = totals > np.where(_first_of_run(events.years), 0.0, np.roll(totals, 1))
    else:
        kept = np.roll(_first_of_run(events.years, events.steps), -1) & (totals > 0)
    events, totals = events.only(np.flatnonzero(kept)), totals[kept]
    order = np.argsort(-totals)
    after = np.empty_like(order)
    after[order] = np.arange(len(order))
    return DatedRises(
        steps,
        step_count,
        source.weights,
        np.append(totals[order], 0.0),
        events,
        source.perils(events.rows),
        source.weights[events.years],
        np.where(_first_of_run(events.years), len(order), np.roll(after, 1)),
        after,
    )


def _on_risk(source: YearEvents, calendar: Days) -> _Events:
    days = np.zeros(len(source.rows), int)
    if source.table.days is not None:
        days = (source.table.days[source.rows] * len(calendar.times)).astype(int)
    events = _Events(source.years, source.rows, calendar.steps[days], calendar.places[days])
    if (np.diff(calendar.times) < 0).any():
        events = events.only(np.lexsort((calendar.times[days], events.years)))
    on_risk = events.steps != _OFF_RISK
    return events if on_risk.all() else events.only(np.flatnonzero(on_risk))


def _first_of_run(*keys: np.ndarray) -> np.ndarray:
    """Marks each entry at which one of the keys differs from the entry before."""
    return np.logical_or.reduce([run_starts(key) for key in keys])[: len(keys[0])]
