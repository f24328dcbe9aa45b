"""The events of a block of paths: all that passes from a risk model to a loss trigger."""

from typing import NamedTuple

import numpy as np

from pricing_core.jit import inline, routine
from pricing_core.monte_carlo.block import MOMENT, Block, position
from pricing_core.sampling.beta import beta_variate

# Sums within this relative distance of a level are equal to it, so that 0.1 + 0.2 does not
# exceed 0.3.
TIE = 1e-11

_NONE = np.empty(0)


class Clock(NamedTuple):
    """The mean number of events by each of some times, and by each edge of the timeline."""

    times: np.ndarray = _NONE
    counts: np.ndarray = _NONE
    at_edges: np.ndarray = _NONE


class Events(NamedTuple):
    """Cell c of path p holds the events from `offsets[p, c]` up to `offsets[p, c + 1]`, in order.

    There may be unused entries between paths. An empty array means that a part does not apply.
    """

    offsets: np.ndarray
    losses: np.ndarray
    times: np.ndarray = _NONE  # If empty, events fall at random on the clock within their cell.
    clock: Clock = Clock()
    absorbed: np.ndarray = _NONE  # When each path is absorbed; infinite if never.
    noise: np.ndarray = np.empty((0, 0))  # By path and cell: the diffusion's value at its end.


@inline
def total(losses: np.ndarray, start: int, stop: int) -> float:
    """The sum of a run of losses, in four strands so that the additions overlap."""
    at, end = np.uint64(start), np.uint64(stop)
    a = b = c = d = 0.0
    while at + np.uint64(4) <= end:
        a += losses[at]
        b += losses[at + np.uint64(1)]
        c += losses[at + np.uint64(2)]
        d += losses[at + np.uint64(3)]
        at += np.uint64(4)
    while at < end:
        a += losses[at]
        at += np.uint64(1)
    return (a + b) + (c + d)


@inline
def cell_of(offsets: np.ndarray, path: int, event: int) -> int:
    """The cell that holds one of a path's events."""
    cell, count = np.uint64(0), np.uint64(offsets.shape[1] - 1)
    while count > 1:
        step = count >> np.uint64(1)
        cell += step if offsets[path, cell + step] <= event else np.uint64(0)
        count -= step
    return np.int64(cell)


@routine
def event_time(block: Block, events: Events, path: int, cell: int, event: int) -> float:
    """When an event happens. Call it for one event of a path only: each call places it afresh."""
    if len(events.times):
        return events.times[event]
    # The k-th of n points that fall at random follows a beta law.
    before, after = event - events.offsets[path, cell], events.offsets[path, cell + 1] - event
    where = position(block.first_group + path // block.size, path % block.size, 0)
    share = beta_variate(block.seed, block.run + MOMENT, where, before + 1.0, float(after))
    times, counts, at_edges = events.clock
    count = at_edges[cell] + share * (at_edges[cell + 1] - at_edges[cell])
    knot = min(max(np.searchsorted(counts, count), 1), len(counts) - 1)
    span = max(counts[knot] - counts[knot - 1], 1e-300)
    return times[knot] - (times[knot] - times[knot - 1]) * (counts[knot] - count) / span
