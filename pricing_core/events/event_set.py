"""The events of a block of paths: all that passes from a risk model to a loss trigger."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.beta import beta_variate
from pricing_core._numerics.block import MOMENT, Block, position
from pricing_core._numerics.jit import leaf, routine

# Drawn events start each path at a multiple of this, the words in one draw of the generator.
PADDING = 4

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


@routine
def no_clock() -> Clock:
    """For a kernel whose events have times, since kernels cannot use the defaults."""
    return Clock(np.empty(0), np.empty(0), np.empty(0))


@leaf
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
    knot, last = 1, len(counts) - 1
    while knot < last:
        middle = (knot + last) >> 1
        knot, last = (middle + 1, last) if counts[middle] < count else (knot, middle)
    span = max(counts[knot] - counts[knot - 1], 1e-300)
    return times[knot] - (times[knot] - times[knot - 1]) * (counts[knot] - count) / span
