"""Every way in which one risk year can go: each table year, with its events by time step.

A table year with dates is one outcome. One without has an outcome for each order of its events, and
for each way in which they can fall into the time steps.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple, Self

import numpy as np

from pricing_core.engines.exact.exact_risk import refusal
from pricing_core.events.timeline import SAME_TIME, Timeline
from pricing_core.risk.loss_tables.event_rows import run_starts
from pricing_core.risk.loss_tables.year_table import YearTable
from pricing_core.risk.model import WITHIN_ROUNDING
from pricing_core.risk.sampling.year_layout import YearLayout

# The limit on the events of all the outcomes of a risk year, when the table gives no dates.
_MOST_UNDATED_EVENTS = 2_000_000
# Stands for a time before the valuation, or after the risk has ended.
_OFF_RISK = -1
# Shares of a time step that are this close differ only by rounding.
_SAME_PLACE = 1e-12


class Events(NamedTuple):
    """The events of a risk year's outcomes, by outcome and then in order of time."""

    outcomes: np.ndarray  # The number of each one's outcome.
    rows: np.ndarray  # Its place in the table.
    steps: np.ndarray
    # How far through its time step it falls, on average. The j-th of n undated events in a step has
    # the mean j/(n + 1), and the spacing 1/(n + 1). A dated event's spacing is 0.
    places: np.ndarray
    spacings: np.ndarray

    def only(self, chosen: np.ndarray) -> Self:
        """The events in these places."""
        return type(self)(*(column.take(chosen) for column in self))

    def by_powers(self, values: np.ndarray, highest: int) -> Iterator[np.ndarray]:
        """Each event's value times the mean of its place to the power 0, then 1, up to `highest`.

        An undated event's place has a Beta law.
        """
        yield values
        for power in range(highest):
            values = values * (self.places + power * self.spacings) / (1 + power * self.spacings)
            yield values


class Needs(NamedTuple):
    """What a trigger needs to know of one risk year's events."""

    event_floor: float = 0.0  # Smaller events change nothing.
    year_floor: float = 0.0  # Nor do years whose total is smaller.
    in_order: bool = False  # Whether the order of events within a time step matters.


class YearOutcomes:
    """The outcomes of risk year number `year` in the layout. Refuses if they cannot be listed."""

    def __init__(
        self, table: YearTable, timeline: Timeline, layout: YearLayout, year: int, needs: Needs
    ) -> None:
        self._table = table
        self._timeline = timeline
        self._layout = layout
        self._year = year
        self._needs = needs
        least_total = max(needs.event_floor, needs.year_floor)
        self._kept = table.years_reaching(least_total * WITHIN_ROUNDING)
        losses = table.losses[: table.offsets[self._kept]]
        self._rows = np.flatnonzero(losses >= needs.event_floor * WITHIN_ROUNDING)
        self._starts = self._rows.searchsorted(table.offsets[: self._kept + 1])
        self._chances = {} if table.all_dated else self._step_chances()
        on_risk = bool(self._chances.keys() - {_OFF_RISK})
        self._shuffles = on_risk and (needs.in_order or len(self._chances) > 1)
        self.event_count = self._count_undated() if self._shuffles else len(self._rows)

    def _step_chances(self) -> dict[int, float]:
        """The chance that an undated event falls in each time step, or off risk."""
        start, end = self._layout.year_boundaries[self._year : self._year + 2].tolist()
        cuts = self._timeline.boundaries.clip(start, max(min(end, self._layout.end), start))
        shares = (np.diff(cuts) / (end - start)).tolist()
        chances = {step: share for step, share in enumerate(shares) if share > SAME_TIME}
        rest = 1 - sum(chances.values())
        return chances | {_OFF_RISK: rest} if rest > 2 * SAME_TIME else chances

    def _count_undated(self) -> int:
        """The number of events in all orders and timings. Refuses if those cannot be listed."""
        if self._table.days is not None:
            raise refusal(
                "Only some of these tables have dates, and this bond depends on when events happen."
            )
        count = 0
        sizes, counts = np.unique(np.diff(self._starts), return_counts=True)
        for size, years in zip(sizes.tolist(), counts.tolist(), strict=True):
            # A dozen events already have more orders than the limit allows.
            patterns = math.perm(len(self._chances) + size - 1, min(size, 12))
            count += years * size * patterns
        if count > _MOST_UNDATED_EVENTS:
            raise refusal(
                "This bond depends on when events happen, and the table gives no dates. The exact "
                f"engine tries every order of a year's events, and the {sizes[-1]:,} that matter "
                "in one of these years have too many."
            )
        return count

    def listed(self) -> tuple[np.ndarray, Events]:
        """The probability of each outcome, and their events. Other years have none that matter."""
        weights = self._table.weights[: self._kept]
        if self._shuffles and self.event_count:
            weights, events = self._undated(weights)
        else:
            outcomes = np.repeat(np.arange(self._kept), np.diff(self._starts))
            events = self._dated(outcomes) if self._table.all_dated else self._untimed(outcomes)
        on_risk = events.steps != _OFF_RISK
        return weights, events if on_risk.all() else events.only(np.flatnonzero(on_risk))

    def _untimed(self, outcomes: np.ndarray) -> Events:
        """The events of a risk year that is a single time step, in any order."""
        steps = np.full(len(outcomes), next(iter(self._chances)))
        return Events(outcomes, self._rows, steps, *np.zeros((2, len(outcomes))))

    def is_like(self, other: "YearOutcomes", shift: int) -> bool:
        """Whether it has the outcomes of another year, whose time steps come `shift` earlier."""
        if self._needs != other._needs or not self._table.all_dated:
            return False
        (_, steps, places), (_, other_steps, other_places) = self._days(), other._days()
        same_steps = other_steps.min() != _OFF_RISK and (steps == other_steps + shift).all()
        return bool(same_steps and np.abs(places - other_places).max() < _SAME_PLACE)

    def _days(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By day of the calendar: its time, its time step, and how far through that it falls."""
        layout = self._layout
        boundaries = self._timeline.boundaries
        start, end = layout.year_boundaries[self._year : self._year + 2]
        times = start + layout.day_shares[self._year] * (end - start)
        steps = np.minimum(self._timeline.step_at(times), self._timeline.step_count - 1)
        places = (times - boundaries[steps]) / np.diff(boundaries)[steps]
        steps[(times <= 0) | (times > layout.end)] = _OFF_RISK
        return times, steps, places

    def _dated(self, outcomes: np.ndarray) -> Events:
        times, steps, places = self._days()
        assert self._table.days is not None
        days = (self._table.days[self._rows] * len(times)).astype(int)
        events = Events(outcomes, self._rows, steps[days], places[days], np.zeros(len(days)))
        return events if self._layout.in_order else events.only(np.lexsort((times[days], outcomes)))

    def _undated(self, year_weights: np.ndarray) -> tuple[np.ndarray, Events]:
        sizes = np.diff(self._starts)
        weights = []
        parts = []
        first = 0
        for size in np.unique(sizes[sizes > 0]).tolist():
            years = np.flatnonzero(sizes == size)
            orders = np.array(list(permutations(range(size))))
            chances, *timing = _timings(self._chances, size)
            # By table year, order, timing and event.
            shape = len(years), len(orders), len(chances), size
            rows = self._rows[self._starts[years, None, None, None] + orders[:, None]]
            outcomes = first + np.arange(math.prod(shape)) // size
            columns = (np.broadcast_to(column, shape).ravel() for column in (rows, *timing))
            parts.append(Events(outcomes, *columns))
            weights.append(np.outer(year_weights[years], np.tile(chances, len(orders))).ravel())
            first += len(weights[-1])
        return np.concatenate(weights), Events(*map(np.concatenate, zip(*parts, strict=True)))


def _timings(chances: dict[int, float], size: int) -> tuple[np.ndarray, ...]:
    """Each way in which so many events, in one given order, can fall into the time steps.

    Returns the probability of that order and way, and then the last three columns of `Events`, by
    way and event.
    """
    ways = list(combinations_with_replacement(chances, size))
    probabilities = [
        math.prod(chances[step] ** n / math.factorial(n) for step, n in Counter(way).items())
        for way in ways
    ]
    steps = np.array(ways)
    together = steps[:, :, None] == steps[:, None, :]
    spacings = 1 / (1 + together.sum(axis=2))
    return np.array(probabilities), steps, np.tril(together).sum(axis=2) * spacings, spacings


def running_sums(outcomes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each event, the sum of the values of its outcome's events up to and including itself."""
    # One cumulative sum over all outcomes would lose the digits that decide ties.
    sums = values.astype(float)
    distance = 1
    while (same := outcomes[distance:] == outcomes[:-distance]).any():
        sums[distance:] += sums[:-distance] * same
        distance *= 2
    return sums


def first_of_run(*keys: np.ndarray) -> np.ndarray:
    """Marks each entry at which one of the keys differs from the entry before."""
    return np.logical_or.reduce([run_starts(key) for key in keys])[: len(keys[0])]
