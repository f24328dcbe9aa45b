"""The events of many paths as arrays: all that passes from a risk model to a trigger."""

from enum import Flag, auto
from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.beta import beta_variate
from pricing_core._numerics.block import EVENT_TIME, Block, position
from pricing_core._numerics.jit import kernel, leaf
from pricing_core._numerics.philox import uniform_pair
from pricing_core.events.event import NO_EVENT_ID, Event
from pricing_core.events.timeline import Timeline

# The most events that one path may hold. It bounds a block's memory, and is far above real use.
MAX_PATH_EVENTS = 4_000_000

_EMPTY = np.empty(0)


class Columns(Flag):
    """What can be asked of an `EventSet`, beyond each event's loss and time step."""

    NONE = 0
    # Events within a step are in order of time, and `event_time` can date any one of them.
    ORDER = auto()
    TIMES = auto()  # Ask for `ORDER` too.
    EVENT_IDS = auto()
    PERILS = auto()
    ALL = ORDER | TIMES | EVENT_IDS | PERILS


class Clock(NamedTuple):
    """The expected number of events since the valuation, as a function of time.

    It is `counts[k]` at `times[k]`, and linear in between. Undated events fall evenly on this
    scale, so it carries their seasons.
    """

    times: np.ndarray = _EMPTY
    counts: np.ndarray = _EMPTY
    at_boundaries: np.ndarray = _EMPTY  # The count at each boundary of the timeline.


class EventSet(NamedTuple):
    """The events of a block of paths, as columns with one entry for each event.

    Time step s of path p holds the events from `offsets[p, s]` up to `offsets[p, s + 1]`. There
    may be unused entries between paths. A column that does not apply is empty, and so may be one
    that nobody asked for.
    """

    offsets: np.ndarray  # Of 32-bit integers.
    losses: np.ndarray
    times: np.ndarray = _EMPTY  # In years from the valuation.
    # Which event it was: its row in the user's table, counting from 1, or else `NO_EVENT_ID`.
    event_ids: np.ndarray = np.empty(0, np.int64)
    perils: np.ndarray = np.empty(0, np.int16)  # Numbered from 0, within the risk model.
    clock: Clock = Clock()  # Dates the events if `times` is empty.
    # By indicator, in the risk model's order, and by event. These events have no `losses`.
    indicators: np.ndarray = np.empty((0, 0))
    # By path and step, beside `indicators`: the number of events, those left out included.
    counts: np.ndarray = np.empty((0, 0), np.int32)
    absorption_times: np.ndarray = _EMPTY  # By path. Infinite for a path that is never absorbed.
    diffusion: np.ndarray = np.empty((0, 0))  # By path and step: the Brownian term at its end.

    @classmethod
    def from_rows(
        cls,
        timeline: Timeline,
        count: int,
        paths: np.ndarray,
        times: np.ndarray,
        losses: np.ndarray,
    ) -> Self:
        """The set of `count` paths, from each event's path number, time and loss, in any order.

        Events outside the timeline or its risk period are dropped.
        """
        start, end = timeline.on_risk(timeline.boundaries[[0, -1]])
        rows = np.flatnonzero((times > start) & (times <= end))
        rows = rows[np.lexsort((times[rows], paths[rows]))]
        width = timeline.step_count
        places = paths[rows] * width + timeline.step_at(times[rows])
        offsets = np.searchsorted(places, np.arange(count)[:, None] * width + np.arange(width + 1))
        return cls(offsets.astype(np.int32), losses[rows].astype(float), times[rows].astype(float))

    def with_columns(self, columns: Columns, block: Block) -> Self:
        """This set with each of these columns filled in, if its risk model has left it empty."""
        events = self
        size = max(len(self.losses), self.indicators.shape[1])
        if Columns.TIMES in columns and size and not len(self.times):
            events = events._replace(times=_draw_times(block, self.offsets, self.clock, size))
        if Columns.EVENT_IDS in columns and not len(self.event_ids):
            events = events._replace(event_ids=np.full(size, NO_EVENT_ID))
        if Columns.PERILS in columns and not len(self.perils):
            events = events._replace(perils=np.zeros(size, np.int16))
        return events

    def path_events(self, path: int, timeline: Timeline) -> list[Event]:
        """One path's events, in order of time. The set must have all its columns.

        A move of the Brownian term appears as an event at the end of each time step, whose loss
        may be negative.
        """
        events = []
        years = (timeline.risk_years - timeline.risk_years[0]).tolist()
        for step, year in enumerate(years):
            for k in range(self.offsets[path, step], self.offsets[path, step + 1]):
                indicators = tuple(self.indicators[:, k]) if len(self.indicators) else ()
                loss = 0.0 if indicators else self.losses[k]
                identity = self.event_ids[k], self.perils[k]
                events.append(Event(self.times[k], loss, year, *identity, indicators))
        if len(self.absorption_times) and self.absorption_times[path] < np.inf:
            # A chain that starts in an absorbing state has had no event.
            last = events.pop() if events else Event(0.0, 0.0, 0)
            events.append(last._replace(absorbs=True))
        if len(self.diffusion):
            moves = np.diff(self.diffusion[path], prepend=0.0)
            events += map(Event, timeline.boundaries[1:], moves, years)
            events.sort(key=lambda event: event.time)
        return events


@leaf
def event_time(block: Block, events: EventSet, path: int, step: int, event: int) -> float:
    """The time of one event, drawn now if the set has no `times`.

    Ask this of only one event on each path: two calls could put their events out of order.
    """
    if len(events.times):
        return events.times[event]
    # The k-th of n points that fall at random in an interval follows a beta law.
    rank = event - events.offsets[path, step] + 1.0
    rank_from_end = float(events.offsets[path, step + 1] - event)
    where = position(block, path // block.group_size, path % block.group_size, 0)
    share = beta_variate(block.seed, block.run + EVENT_TIME, where, rank, rank_from_end)
    return _read_clock(events.clock, step, share)


@kernel
def _draw_times(block: Block, offsets: np.ndarray, clock: Clock, size: int) -> np.ndarray:
    """A time for every event, at random within its time step and in increasing order."""
    times = np.zeros(size)
    for path in range(len(offsets)):
        where = position(block, path // block.group_size, path % block.group_size, 0)
        for step in range(offsets.shape[1] - 1):
            share_left = 1.0
            for event in range(offsets[path, step], offsets[path, step + 1]):
                uniform = uniform_pair(block.seed, block.run + EVENT_TIME, where)[0]
                where += np.uint64(1)
                # The earliest of n random points leaves a share U^(1/n) of the interval after it.
                share_left *= uniform ** (1 / (offsets[path, step + 1] - event))
                times[event] = _read_clock(clock, step, 1 - share_left)
    return times


@leaf
def _read_clock(clock: Clock, step: int, share: float) -> float:
    """The time by which this share of a time step's expected events have happened."""
    times, counts, at_boundaries = clock
    count = at_boundaries[step] + share * (at_boundaries[step + 1] - at_boundaries[step])
    low, high = 1, len(counts) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if counts[middle] < count else (low, middle)
    rise = max(counts[low] - counts[low - 1], 1e-300)
    return times[low] - (times[low] - times[low - 1]) * (counts[low] - count) / rise
