"""Assigning the events of a sampling period to its time steps.

A sampling period is a run of time steps whose events are counted together. Each of its events gets
a random 32-bit integer, and the larger that is, the later the event falls.
"""

import numpy as np

from pricing_core._numerics.block import MAX_GROUP, TIME_STEP, Block, position
from pricing_core._numerics.jit import inline, leaf
from pricing_core._numerics.philox import INTEGERS_PER_DRAW, fill_integers
from pricing_core._numerics.vectors import (
    full,
    load,
    lowest_bit,
    mask_bits,
    ramp,
    store,
    weave,
    where,
)

# So many of a path's step boundaries are worked on at once, as one vector.
BOUNDARY_LANES = 16

_MAX_INTEGER = 2**31 - 1


def step_cutoffs(expected: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Cut-offs that assign an event to a time step from one random signed 32-bit integer.

    An event falls in the first step of its sampling period whose cut-off exceeds its integer, so
    each step gets its share of the expected events. `expected` is the mean count by each boundary.
    `periods` holds each period's first step, and then the number of steps. The result is padded,
    because the kernel reads whole vectors.
    """
    at_ends = expected[periods]
    lengths = np.diff(periods)
    before = np.repeat(at_ends[:-1], lengths)
    whole = np.repeat(np.diff(at_ends), lengths)
    shares = np.append((expected[1:] - before) / np.maximum(whole, 1e-300), np.ones(BOUNDARY_LANES))
    return np.minimum(np.rint((shares - 0.5) * 2**32), _MAX_INTEGER).astype(np.int32)


@leaf
def assign_to_steps(
    block: Block,
    group: int,
    periods: np.ndarray,
    period: int,
    cutoffs: np.ndarray,
    unassigned: np.ndarray,
    cumulative: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Spread one sampling period's events over its time steps, for each path of one group.

    The period has the steps from `periods[period]` up to the next. Each event gets a random
    integer, and has happened by the end of every step whose entry in `cutoffs` exceeds that. Each
    round assigns four events of every member that has some left.

    `unassigned` starts as each member's number of events in the period, and is overwritten.
    `cumulative[member, b]` is the member's number of events up to boundary b. It is known at the
    period's first boundary, and is filled in for the others. Its rows need `BOUNDARY_LANES` entries
    to spare: those past the period's end get junk, which is later overwritten or never read.
    """
    # By active member: its place in the group, its next draw's position, and its four integers.
    members, positions, integers = scratch
    first, end = periods[period], periods[period + 1]
    # Each period has its own stream, in high bits that no other purpose uses.
    stream = block.run + TIME_STEP + (np.uint64(period) << np.uint64(48))
    for member in range(MAX_GROUP):
        members[member] = member
        positions[member] = position(block, group, member, 0)
    active = block.group_size
    first_round = True
    while active:
        fill_integers(block.seed, stream, positions, active, integers)
        _discard_unused(unassigned, active, integers)
        for step in range(first, end, BOUNDARY_LANES):
            step_ends = load(cutoffs, step, BOUNDARY_LANES)
            for i in range(active):
                at = members[i] * cumulative.shape[1] + step + 1
                if first_round:
                    counts = full(cumulative[i, np.uint64(first)], BOUNDARY_LANES)
                else:
                    counts = load(cumulative, at, BOUNDARY_LANES)
                for event in range(INTEGERS_PER_DRAW):
                    happened = step_ends > integers[INTEGERS_PER_DRAW * i + event]
                    counts = where(happened, counts + 1, counts)
                store(cumulative, at, counts)
        active = _keep_unfinished(active, members, positions, unassigned)
        first_round = False


@inline
def _discard_unused(unassigned: np.ndarray, active: int, integers: np.ndarray) -> None:
    """Make sure that a path with fewer than four events left assigns only that many.

    Each of the `active` paths has four random integers. Those beyond its `unassigned` events become
    2³¹ − 1, which no cut-off exceeds, so they count in no time step. The rest are capped at 2³¹ −
    2, which the last step's cut-off always exceeds.
    """
    for i in range(0, active, 4):
        # Four paths fill a vector. Weaving it twice repeats each one's count beside its integers.
        four = load(unassigned, i, 4)
        eight = weave(four, four, 1)
        used = (ramp(np.int32, 16) & (INTEGERS_PER_DRAW - 1)) < weave(eight, eight, 1)
        drawn = load(integers, INTEGERS_PER_DRAW * i, 16)
        drawn = where(drawn < _MAX_INTEGER, drawn, _MAX_INTEGER - 1)
        store(integers, INTEGERS_PER_DRAW * i, where(used, drawn, _MAX_INTEGER))


@inline
def _keep_unfinished(
    active: int, members: np.ndarray, positions: np.ndarray, unassigned: np.ndarray
) -> int:
    """After a round of four events a path, keep the paths that have more. Return how many.

    The three arrays have an entry for each of the `active` paths. Those kept move to the front,
    with the position of their next draw and four fewer events to assign.
    """
    unfinished = np.uint64(mask_bits(load(unassigned, 0, MAX_GROUP) > INTEGERS_PER_DRAW))
    unfinished &= ~np.uint64(0) >> np.uint64(MAX_GROUP - active)  # Keeps the low `active` bits.
    kept = 0
    while unfinished:
        i = lowest_bit(unfinished)
        members[kept] = members[i]
        positions[kept] = positions[i] + np.uint64(1)
        unassigned[kept] = unassigned[i] - INTEGERS_PER_DRAW
        kept += 1
        unfinished &= unfinished - np.uint64(1)  # Clears the lowest set bit.
    return kept
