"""Lists of the few events in a block that matter, each with an amount: a loss or a write-down."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import inline, leaf, routine, signed
from pricing_core._numerics.vectors import count_true, full, load, load_first, mask_bits, store

# A list has this many entries to spare, so that whole vectors can be written at its end.
SPARE_ENTRIES = 32

# A block has fewer than 2¹⁶ paths, and a timeline fewer steps, so both fit in one 32-bit key.
MOST_BLOCK_PATHS = (1 << 16) - 1
_STEP_BITS = np.uint32(16)
_STEP_MASK = np.uint32(0xFFFF)
# So many of a path's events, and of its offsets, are compared at once.
_EVENTS = 4
_OFFSETS = 16
# So many paths are searched at a time, which keeps their offsets in the first-level cache.
_PATHS = 128
# For each pattern of `_EVENTS` bits: which bits are set, listed first, and how many they are.
_BITS = np.arange(1 << _EVENTS)[:, None] >> np.arange(_EVENTS) & 1
_SET_BITS = np.argsort(1 - _BITS, kind="stable").astype(np.uint32)
_BIT_COUNTS = _BITS.sum(axis=1)


class LossList(NamedTuple):
    """Some of a block's events, in order of path and then of time.

    The arrays are longer than the list, so its length is passed beside it.
    """

    keys: np.ndarray  # Each one's path and time step, packed by `make_key`.
    events: np.ndarray  # Its place in the `EventSet`.
    amounts: np.ndarray


@routine
def empty_list(events: int) -> LossList:
    """A list with room for this many events."""
    room = events + SPARE_ENTRIES
    return LossList(np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room))


@inline
def make_key(path: int, step: int) -> np.uint32:
    """One number that sorts by path and then by time step."""
    return np.uint32((np.uint32(path) << _STEP_BITS) | np.uint32(step))


@inline
def split_key(key: np.uint32) -> tuple[np.uint64, np.uint64]:
    """The path and the time step."""
    return np.uint64(key >> _STEP_BITS), np.uint64(key & _STEP_MASK)


@leaf
def list_events_above(offsets: np.ndarray, losses: np.ndarray, floor: float, out: LossList) -> int:
    """List each event whose loss is above `floor`, with the loss as its amount. Return how many."""
    count = signed(0)
    for first in range(0, len(offsets), _PATHS):
        stop = min(first + _PATHS, len(offsets))
        new_count = _append_events(offsets, first, stop, losses, floor, out, count)
        _find_steps(offsets, out.keys[count:new_count], out.events[count:new_count])
        for entry in range(np.uint64(count), np.uint64(new_count)):
            out.amounts[entry] = losses[out.events[entry]]
        count = new_count
    return count


@leaf
def keep_above(source: LossList, count: int, floor: float, out: LossList) -> int:
    """Copy the entries whose amounts are above `floor`, and return how many.

    `source` has `count` entries, and may be the same list as `out`.
    """
    kept = np.uint64(0)
    for entry in range(count):
        # Copying every entry, and moving on only past those kept, is quicker than a branch.
        amount = source.amounts[entry]
        out.keys[kept] = source.keys[entry]
        out.events[kept] = source.events[entry]
        out.amounts[kept] = amount
        kept += np.uint64(amount > floor)
    return signed(kept)


@leaf
def _append_events(
    offsets: np.ndarray,
    first: int,
    stop: int,
    losses: np.ndarray,
    floor: float,
    out: LossList,
    count: int,
) -> int:
    """Append the events above `floor` on paths `first` up to `stop`, and return the new count.

    The list has `count` entries so far. The new ones get no amounts yet, and their keys say step 0.
    """
    keys, events, _ = out
    last = np.uint64(offsets.shape[1] - 1)
    for path in range(np.uint64(first), np.uint64(stop)):
        at, end = offsets[path, 0], offsets[path, last]
        while True:
            # Lanes past the path's end read as 0, which is above no floor.
            above = mask_bits(load_first(losses, at, _EVENTS, end - at) > floor)
            store(keys, count, full(make_key(signed(path), signed(0)), _EVENTS))
            store(events, count, load(_SET_BITS, _EVENTS * above, _EVENTS) + at)
            count += _BIT_COUNTS[above]
            at = at + _EVENTS
            if at >= end:
                break
    return count


@leaf
def _find_steps(offsets: np.ndarray, keys: np.ndarray, events: np.ndarray) -> None:
    """Move each key on from step 0 to the time step that its event is in.

    A binary search through the path's offsets narrows it down to `_OFFSETS` steps, and those are
    then compared with the event's place all at once.
    """
    width = offsets.shape[1]
    jump = _OFFSETS
    while jump < width - 1:
        jump *= 2
    while jump > _OFFSETS:
        jump //= 2
        for entry in range(len(keys)):
            path, step = split_key(keys[entry])
            boundary = np.uint64(min(signed(step) + jump, width - 1))
            keys[entry] += jump * (offsets[path, boundary] <= events[entry])
    for entry in range(len(keys)):
        path, step = split_key(keys[entry])
        left = min(width - 1 - signed(step), _OFFSETS)
        ends = load_first(offsets, signed(path) * width + signed(step) + 1, _OFFSETS, left)
        keys[entry] += left - count_true(ends > events[entry])
