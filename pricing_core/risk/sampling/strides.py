"""A chain's strides, which come in the order drawn, laid out path by path for an `EventSet`."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import leaf, routine, signed
from pricing_core._numerics.philox import WORDS_PER_DRAW
from pricing_core._numerics.vectors import count_true, load, store
from pricing_core.events.event_set import MAX_PATH_EVENTS
from pricing_core.events.timeline import SAME_TIME
from pricing_core.risk.sampling.walks import WALKERS, Strides, Walk, new_walkers, walk

_MAX_BLOCK_EVENTS = 8 * MAX_PATH_EVENTS


class Cells(NamedTuple):
    edges: np.ndarray
    guides: np.ndarray  # The first cell met by each equal slice of time.


class Visits(NamedTuple):
    """A block's an `EventSet`, with the state entered in place of each loss."""

    offsets: np.ndarray
    states: np.ndarray
    times: np.ndarray  # As long as `states`, or empty.
    absorbed: np.ndarray


@routine
def draw_visits(
    block: Block, model: Walk, cells: Cells, fates: np.ndarray, events: float, timed: bool
) -> tuple[Visits, int]:
    """Also returns the room that the events span, or −1 if they are too many to hold.

    `fates` are drawn here if it is empty. It tries again with more room if the paths hold far more
    than their mean number of `events`.
    """
    paths, each = block.groups * block.group_size, 1.5 * events + 2 * WORDS_PER_DRAW
    offsets, absorbed = np.empty((paths, len(cells.edges)), np.int32), np.empty(paths)
    while True:
        room = int(min(paths * each, _MAX_BLOCK_EVENTS))
        steps = int(min(WALKERS * each, room))
        strides = Strides(
            np.empty(steps // WORDS_PER_DRAW, np.uint32), np.empty(steps, np.uint8), np.empty(steps)
        )
        visits = Visits(offsets, np.empty(room, np.uint8), np.empty(room * timed), absorbed)
        taken = _fill_visits(block, model, cells, fates, strides, visits)
        if taken >= 0:
            return visits, taken
        if steps == _MAX_BLOCK_EVENTS:
            return Visits(offsets, np.empty(0, np.uint8), np.empty(0), absorbed), taken
        each *= 4


@routine
def _fill_visits(
    block: Block, model: Walk, cells: Cells, fates: np.ndarray, strides: Strides, visits: Visits
) -> int:
    """Returns the room that the events span, or −1 if `strides` or `visits` has too little."""
    walkers, starts, cursors = (
        new_walkers(),
        np.empty(WALKERS, np.uint8),
        np.empty(WALKERS, np.int64),
    )
    # By state: what to add to the time of entering it, for the time of absorption.
    delays = np.where(model.wait_scales == np.inf, 0.0, np.inf)
    groups, taken = WALKERS // block.group_size, signed(0)
    for group in range(0, block.groups, groups):
        paths = slice(
            group * block.group_size, min(group + groups, block.groups) * block.group_size
        )
        offsets, absorbed = visits.offsets[paths], visits.absorbed[paths]
        count = walk(block, model, group, fates[paths], walkers, strides, starts[: len(offsets)])
        if count < 0 or taken + WORDS_PER_DRAW * (count + 1) > len(visits.states):
            return -1
        _count(strides, count, model.end, cells, offsets)
        taken = _place(offsets, taken, cursors)
        _sort(strides, count, model.end, cursors, taken, visits)
        _note_absorptions(strides, count, model.end, starts, delays, absorbed)
    return taken


@leaf
def _count(strides: Strides, count: int, end: float, cells: Cells, counts: np.ndarray) -> None:
    """Count each path's events at the edge that ends their cell."""
    (paths, _, times), (edges, guides) = strides, cells
    for entry in range(counts.size):
        counts.flat[entry] = 0
    scale, last = (len(guides) - 1) / edges[-1], len(edges) - 2
    if last == 0:
        for i in range(count):
            counts[paths[i], 1] += count_true(
                load(times, WORDS_PER_DRAW * i, WORDS_PER_DRAW) <= end
            )
        return
    for step in range(WORDS_PER_DRAW * count):
        time = min(times[step], end) - SAME_TIME
        cell = np.uint64(guides[np.uint32(max(time, 0.0) * scale)])
        while edges[cell + np.uint64(1)] < time and cell < last:
            cell += np.uint64(1)
        counts[paths[step // WORDS_PER_DRAW], cell + np.uint64(1)] += times[step] <= end


@leaf
def _place(offsets: np.ndarray, taken: int, starts: np.ndarray) -> int:
    """Turn counts into offsets from `taken` on, and return where they end."""
    for path in range(len(offsets)):
        starts[path] = taken
        for edge in range(offsets.shape[1]):
            taken += offsets[path, edge]
            offsets[path, edge] = taken
        taken = (taken + WORDS_PER_DRAW - 1) & -WORDS_PER_DRAW
    return taken


@leaf
def _sort(
    strides: Strides, count: int, end: float, cursors: np.ndarray, spare: int, visits: Visits
) -> None:
    """A stride that is wholly too late goes to `spare`, which costs less than a branch."""
    paths, states, times = strides
    for i in range(count):
        path, in_time = paths[i], times[WORDS_PER_DRAW * i] <= end
        at = spare + ((cursors[path] - spare) & -signed(in_time))
        cursors[path] += WORDS_PER_DRAW
        store(visits.states, at, load(states, WORDS_PER_DRAW * i, WORDS_PER_DRAW))
        if len(visits.times):
            store(visits.times, at, load(times, WORDS_PER_DRAW * i, WORDS_PER_DRAW))


@leaf
def _note_absorptions(
    strides: Strides,
    count: int,
    end: float,
    starts: np.ndarray,
    delays: np.ndarray,
    absorbed: np.ndarray,
) -> None:
    paths, states, times = strides
    for path in range(len(absorbed)):
        absorbed[path] = delays[starts[path]]
    for i in range(count):
        # Only a stride's last step in time can absorb its path.
        last = np.uint64(
            WORDS_PER_DRAW * i
            + max(count_true(load(times, WORDS_PER_DRAW * i, WORDS_PER_DRAW) <= end) - 1, 0)
        )
        absorbed[paths[i]] = min(absorbed[paths[i]], times[last] + delays[states[last]])
    for path in range(len(absorbed)):
        time = absorbed[path]
        absorbed[path] = max(time - SAME_TIME, 0.0) if time <= end else np.inf
