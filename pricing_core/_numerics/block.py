"""Blocks of paths, and where each path finds its random numbers.

Paths come in groups of up to 64, and groups in pairs. The paths of a group are spread evenly
between them, so they are not independent; the two groups of a pair are independent draws of the
same thing, so their difference measures the error. Every number is addressed by its group, its
path's place in the group and its use, never by the block or the thread that happens to compute it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import inline, leaf
from pricing_core._numerics.philox import fill_uniform, philox, uniform_pair, unit

MAX_GROUP = 64

# Each run takes one of these, and adds a use to it to name a stream.
MAIN, PILOT, TABLE_ERROR, LATTICE = (np.uint64(run << 16) for run in range(4))
STRATA, LEAD, COUNT, PLACE, SIZE, LARGEST, SLOT, NOISE, MOMENT, SECONDARY = (
    np.uint64(use) for use in range(10)
)
# Uses from here up to 2¹⁶ are free for a source's own needs.
OWN_USE = np.uint64(16)

_DRAW_BITS = np.uint64(24)
_LATTICE_BITS = 8

# Every block allocates its arrays afresh. Until glibc has freed a larger one, it hands their
# memory back to the system each time, and every page faults again.
np.empty(1 << 24, np.uint8)


class Block(NamedTuple):
    """Consecutive groups. Path `size`·g + i of the block is path i of its group g."""

    seed: np.uint64
    run: np.uint64
    first_group: int  # Even.
    groups: int  # Even.
    size: int
    lattice: np.ndarray  # Shuffles of 0, 1/size, 2/size, ...; no rows if paths are independent.

    @property
    def paths(self) -> int:
        return self.groups * self.size


def block_of(
    seed: int, run: np.uint64, first_pair: int, pairs: int, size: int, balanced: bool
) -> Block:
    lattice = _lattice(size) if balanced and size > 1 else np.empty((0, size))
    return Block(np.uint64(seed), run, 2 * first_pair, 2 * pairs, size, lattice)


@cache
def _lattice(size: int) -> np.ndarray:
    keys = np.empty(size << _LATTICE_BITS)
    fill_uniform(np.uint64(0), LATTICE, np.uint64(0), keys)
    return np.argsort(keys.reshape(-1, size), axis=1, kind="stable") / size


@inline
def position(group: int, lane: int, draw: int) -> np.uint64:
    """Where one path's draw lies in a stream. `group` counts from the start of the run."""
    return (np.uint64(group * MAX_GROUP + lane) << _DRAW_BITS) + np.uint64(draw)


@leaf
def spread_uniforms(block: Block, use: np.uint64, group: int, draw: int, out: np.ndarray) -> None:
    """One uniform number for each path of the block's group `group`.

    In a balanced block they fall one in each of `size` equal slices, as in a Latin hypercube. The
    random shift leaves each path's numbers uniform and independent of its others.
    """
    seed, stream, group = block.seed, block.run + use, block.first_group + group
    if len(block.lattice) == 0:
        for lane in range(block.size):
            out[lane] = uniform_pair(seed, stream, position(group, lane, draw))[0]
        return
    choice, bits = philox(seed, stream, position(group, 0, draw))
    points, shift = block.lattice[choice >> np.uint64(64 - _LATTICE_BITS)], unit(bits)
    for lane in range(block.size):
        u = points[lane] + shift
        out[lane] = max(u - 1 if u >= 1 else u, 2.0**-53)
