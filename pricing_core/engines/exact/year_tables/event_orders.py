"""The orders of a year's undated events, as far as they change what the events count for.

Until an annual limit runs out, each event counts for what it would alone, in whatever order they
come. So all that matters is which events come before the one that uses the limit up, and which one
that is. Those are two stages. The events after it are taken in the same way, with what is left of
the other limits.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pricing_core.engines.exact.year_tables.rules import YearEvents
from pricing_core.engines.exact.year_tables.stages import Group

# About so many sets of events are tried at once.
SETS_AT_ONCE = 1 << 14


class Orders(NamedTuple):
    """Ways in which the events of some table years can fall into stages of these lengths."""

    stages: tuple[int, ...]
    years: np.ndarray  # This and the rest are by way.
    chances: np.ndarray  # Given its table year.
    rows: np.ndarray  # By way and event, in the order of the stages: its row of the table.
    amounts: np.ndarray  # The same: what it counts for.
    left: np.ndarray  # By way and annual limit, after these stages.

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(self.stages, *(column[chosen] for column in self[1:]))


def every_order(events: YearEvents, years: np.ndarray, rows: np.ndarray) -> Iterator[Orders]:
    """All the ways for these table years, whose events are these rows, by year and event."""
    assert events.rule.layer
    left = np.tile(events.rule.layer.limits, (len(years), 1))
    return _finished(events, Orders((), years, np.ones(len(years)), rows, 0.0 * rows, left))


def _finished(events: YearEvents, begun: Orders) -> Iterator[Orders]:
    """All the ways to go on from some whose stages do not yet have every event."""
    done = sum(begun.stages)
    count = begun.rows.shape[1] - done
    begun.amounts[:, done:], takes = _alone(events, begun.rows[:, done:], begun.left)
    wanted = takes.cumsum(axis=2).max(axis=2, initial=0)  # Rounded just as `Group.sums` is.
    runs_out = np.count_nonzero(begun.left < wanted.T, axis=1) > 0
    if not runs_out.all():
        yield begun.only(~runs_out)._replace(stages=_with(begun.stages, count))
    unfinished = np.flatnonzero(runs_out)
    at_once = max(SETS_AT_ONCE >> count, 1)
    for first in range(0, len(unfinished), at_once):
        own = unfinished[first : first + at_once]
        for further in _to_the_next_limit(events, begun.only(own), takes[:, own]):
            yield from _finished(events, further)


def _to_the_next_limit(events: YearEvents, begun: Orders, takes: np.ndarray) -> Iterator[Orders]:
    """The ways to go on as far as the next event that uses up a limit.

    `takes` is what each event to come would take alone, by limit, way and event.
    """
    done, count = sum(begun.stages), takes.shape[2]
    group = Group((count,))
    taken, left = group.sums(takes), begun.left.T[:, :, None]
    # By way and set: whether it leaves some of every limit that is not yet used up.
    fits = ((taken < left) | (left == 0)).all(axis=0)
    bits = 1 << np.arange(count)
    with_one_more = np.arange(2**count)[:, None] | bits
    ways, sets, next_events = np.nonzero(fits[:, :, None] & ~fits[:, with_one_more])
    for size in np.unique(group.counts[sets]).tolist():
        own = group.counts[sets] == size
        way, before, last = ways[own], sets[own], next_events[own]
        stage = np.where(before[:, None] & bits, 0, 2) - (last[:, None] == np.arange(count))
        order = done + stage.argsort(axis=1, kind="stable")
        found = begun.only(way)
        for column in (found.rows, found.amounts):
            column[:, done:] = np.take_along_axis(column, order, axis=1)
        still_left = found.left - taken[:, way, before].T
        place = slice(done + size, done + size + 1)
        found.amounts[:, place], last_takes = _alone(events, found.rows[:, place], still_left)
        yield found._replace(
            stages=(*_with(begun.stages, size), 1),
            chances=found.chances / (special.binom(count, size) * (count - size)),
            left=still_left - last_takes[:, :, 0].T,
        )


def _alone(events: YearEvents, rows: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each of these rows would count for if it came next, and take of each limit."""
    assert events.rule.layer
    losses, perils = events.table.losses[rows], events.perils(rows)
    return events.rule.layer.alone(losses, perils, left.T[:, :, None])[:2]


def _with(stages: tuple[int, ...], count: int) -> tuple[int, ...]:
    """These stages and one more of so many events, if there are any."""
    return (*stages, count) if count else stages
