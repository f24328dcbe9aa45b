"""Write-downs before they are set against the principal."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import inline, leaf, routine, signed
from pricing_core._numerics.vectors import count_true, full, load, load_first, mask_bits, store

# A block has fewer than 2¹⁶ paths, and a timeline fewer cells.
_CELL_BITS, _CELL_MASK = np.uint32(16), np.uint32(0xFFFF)
# Events, and edges, of a path that are worked on at once.
_EVENTS, _EDGES = 4, 16
# Paths whose offsets stay in the first-level cache while their hits are found.
_PATHS = 128
# By mask of `_EVENTS` lanes: the lanes that are set, first, and how many they are.
_BITS = np.arange(1 << _EVENTS)[:, None] >> np.arange(_EVENTS) & 1
_SET_BITS = np.argsort(1 - _BITS, kind="stable").astype(np.uint32)
_BIT_COUNTS = _BITS.sum(axis=1)
# Entries that `Hits` has beyond one for each event, so that so many can be worked on at once.
SPARE_HITS = 32


class Hits(NamedTuple):
    """Positive write-downs, as fractions of face value, in order of path and then of time."""

    slots: np.ndarray  # Path and cell, packed by `slot_of`.
    events: np.ndarray  # Need only be right for the hit that wipes a path out.
    amounts: np.ndarray


@routine
def room_for_hits(events: int) -> Hits:
    room = events + SPARE_HITS
    return Hits(np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room))


@inline
def slot_of(path: int, cell: int) -> np.uint32:
    return np.uint32((np.uint32(path) << _CELL_BITS) | np.uint32(cell))


@inline
def path_and_cell(slot: np.uint32) -> tuple[np.uint64, np.uint64]:
    return np.uint64(slot >> _CELL_BITS), np.uint64(slot & _CELL_MASK)


@leaf
def event_hits(offsets: np.ndarray, losses: np.ndarray, floor: float, hits: Hits) -> int:
    """One hit for each event above `floor`, with its loss as its amount. Returns how many."""
    count = signed(0)
    for first in range(0, len(offsets), _PATHS):
        stop = _list_events(
            offsets, first, min(first + _PATHS, len(offsets)), losses, floor, hits, count
        )
        _find_cells(offsets, hits.slots[count:stop], hits.events[count:stop])
        for hit in range(np.uint64(count), np.uint64(stop)):
            hits.amounts[hit] = losses[hits.events[hit]]
        count = stop
    return count


@leaf
def keep_above(source: Hits, count: int, floor: float, hits: Hits) -> int:
    """Copy the hits whose amounts are above `floor`, and return how many. The two may be one."""
    kept = np.uint64(0)
    for hit in range(count):
        slot, event, amount = source.slots[hit], source.events[hit], source.amounts[hit]
        hits.slots[kept], hits.events[kept], hits.amounts[kept] = slot, event, amount
        kept += np.uint64(amount > floor)
    return signed(kept)


@leaf
def _list_events(
    offsets: np.ndarray,
    first: int,
    stop: int,
    losses: np.ndarray,
    floor: float,
    hits: Hits,
    count: int,
) -> int:
    """Add some paths' events above `floor` to the `count` listed, and return the new count.

    Each is put in its path's first cell.
    """
    slots, events, cells = hits.slots, hits.events, offsets.shape[1] - 1
    for path in range(np.uint64(first), np.uint64(stop)):
        at, end = offsets[path, 0], offsets[path, np.uint64(cells)]
        while True:
            # A floor is never negative, so the lanes past the path's end are not above it.
            above = mask_bits(load_first(losses, at, _EVENTS, end - at) > floor)
            store(slots, count, full(slot_of(signed(path), signed(0)), _EVENTS))
            store(events, count, load(_SET_BITS, _EVENTS * above, _EVENTS) + at)
            count, at = count + _BIT_COUNTS[above], at + _EVENTS
            if at >= end:
                break
    return count


@leaf
def _find_cells(offsets: np.ndarray, slots: np.ndarray, events: np.ndarray) -> None:
    """Move each slot on to its event's cell: by halving, until `_EDGES` edges are left to try."""
    edges, step = offsets.shape[1], _EDGES
    while step < edges - 1:
        step *= 2
    while step > _EDGES:
        step //= 2
        for hit in range(len(slots)):
            path, cell = path_and_cell(slots[hit])
            edge = np.uint64(min(signed(cell) + step, edges - 1))
            slots[hit] += step * (offsets[path, edge] <= events[hit])
    for hit in range(len(slots)):
        path, cell = path_and_cell(slots[hit])
        first, left = signed(cell) + 1, min(edges - 1 - signed(cell), _EDGES)
        some = load_first(offsets, signed(path) * edges + first, _EDGES, left)
        slots[hit] += left - count_true(some > events[hit])
