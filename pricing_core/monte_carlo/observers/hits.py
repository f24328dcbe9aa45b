"""Write-downs before they are set against the principal."""

from typing import NamedTuple

import numpy as np

from pricing_core.jit import inline, kernel, signed

# A block has fewer than 2¹⁶ paths, and a timeline fewer cells.
_CELL_BITS, _CELL_MASK = np.uint32(16), np.uint32(0xFFFF)


class Hits(NamedTuple):
    """Positive write-downs, as fractions of face value, in order of path and then of time."""

    slots: np.ndarray  # Path and cell, packed by `slot_of`.
    events: np.ndarray  # Need only be right for the hit that wipes a path out.
    amounts: np.ndarray


@inline
def slot_of(path: int, cell: int) -> np.uint32:
    return np.uint32((np.uint32(path) << _CELL_BITS) | np.uint32(cell))


@inline
def path_and_cell(slot: np.uint32) -> tuple[np.uint64, np.uint64]:
    return np.uint64(slot >> _CELL_BITS), np.uint64(slot & _CELL_MASK)


@kernel
def event_hits(offsets: np.ndarray, amounts: np.ndarray, hits: Hits) -> int:
    """One hit for each event with a positive amount. Returns how many."""
    slots, events, kept = hits
    cells = offsets.shape[1] - 1
    # Mark where each cell starts, and each path ends. A running maximum of the marks then gives
    # every event's cell with no branch.
    marks = np.zeros(len(amounts) + 1, np.uint32)
    for path in range(len(offsets)):
        for edge in range(cells + 1):
            marks[np.uint32(offsets[path, edge])] = slot_of(path, edge)
    count, slot = np.uint64(0), np.uint32(0)
    for event in range(len(amounts)):
        slot, amount = max(slot, marks[event]), amounts[event]
        slots[count], events[count], kept[count] = slot, event, amount
        count += np.uint64((amount > 0) & (slot & _CELL_MASK != cells))
    return signed(count)
