"""Blocks of simulated paths, and where each path finds its random numbers.

A path is one simulated life of a bond. Paths come in groups of up to 64, and groups in pairs. The
paths of a group are stratified, so they are not independent. The two groups of a pair are
independent draws of the same thing, so their difference measures the error. A block is a run of
consecutive groups that one call of a kernel works on.

A random number is addressed by its purpose, its group and its path's place in the group. It never
depends on the block or the thread that happens to compute it.
"""

import hashlib
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.philox import philox, uniform_pair, unit

MAX_GROUP = 64

# A stream of the generator is named by a run, which is one of these, plus a purpose.
MAIN, PILOT, TABLE_ERROR, OUT_OF_SAMPLE, SAMPLE_PATHS = (
    np.uint64(run << 16) for run in (0, 1, 2, 4, 5)
)

# The purposes.
STRATUM_CUTS = np.uint64(0)  # How far a pair of groups shifts the cuts between its strata.
WITHIN_STRATUM = np.uint64(1)  # Where a path's stratified uniform falls in its stratum.
COUNT = np.uint64(2)  # How many events there are.
TIME_STEP = np.uint64(3)  # Which part of the year an event falls in.
SIZE = np.uint64(4)  # How large an event is, or which table year is drawn.
LARGEST = np.uint64(5)  # How large a path's largest event is.
WHICH_LARGEST = np.uint64(6)  # Which of a path's events, or years, is its largest.
DIFFUSION = np.uint64(7)  # The moves of a Brownian term.
EVENT_TIME = np.uint64(8)  # When an event happens within its time step.
SECONDARY = np.uint64(9)  # The secondary uncertainty of an event table's loss.
# A risk model may use the purposes from here up to 2¹⁶ as it likes.
FIRST_FREE_PURPOSE = np.uint64(16)

_DRAW_BITS = np.uint64(24)
_SHUFFLE_BITS = 8
_RANDOM_SHUFFLES = 1 << _SHUFFLE_BITS
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Block(NamedTuple):
    """Consecutive groups of paths. Member i of its group g is its path `group_size`·g + i."""

    seed: np.uint64
    run: np.uint64
    first_group: int  # Counted from the start of the run. It is even, and so is `groups`.
    groups: int
    group_size: int
    # Each row is a shuffle of 0, 1/n, 2/n, ... for groups of n. No rows if paths are independent.
    # The first 256 are random, and one more may follow: the lattice of `group_uniforms`.
    shuffles: np.ndarray

    @classmethod
    def of_pairs(
        cls, seed: int, run: np.uint64, first: int, pairs: int, group_size: int, stratified: bool
    ) -> Self:
        """So many pairs of groups, from the run's pair number `first` on."""
        shuffles = _shuffles(group_size)[: None if stratified and group_size > 1 else 0]
        return cls(np.uint64(seed), run, 2 * first, 2 * pairs, group_size, shuffles)

    @property
    def paths(self) -> int:
        return self.groups * self.group_size

    def without_lattice(self) -> Self:
        """This block for a further model on the same paths, which must not share the lattice.

        Two numbers on one lattice would keep in step within each group, which adds variance.
        """
        return self._replace(shuffles=self.shuffles[:_RANDOM_SHUFFLES])


def fixed_noise(name: bytes, count: int) -> np.ndarray:
    """Random-looking 32-bit integers, which are the same for a name on every machine."""
    return np.frombuffer(hashlib.shake_128(name).digest(4 * count), "<u4")


@cache
def _shuffles(size: int) -> np.ndarray:
    keys = fixed_noise(b"shuffles", size << _SHUFFLE_BITS)
    lattice = np.argsort(np.arange(size) * _GOLDEN_RATIO % 1)
    return np.argsort(np.append(keys, lattice).reshape(-1, size), axis=1, kind="stable") / size


@inline
def position(block: Block, group: int, member: int, draw: int) -> np.uint64:
    """Where in a stream to find draw number `draw` of one member of one of the block's groups."""
    path = (block.first_group + group) * MAX_GROUP + member
    return (np.uint64(path) << _DRAW_BITS) + np.uint64(draw)


@inline
def draw_at(where: np.uint64) -> int:
    """The number of the draw whose position this is."""
    return signed(where % (np.uint64(1) << _DRAW_BITS))


@inline
def member_at(where: np.uint64) -> tuple[int, np.uint64]:
    """The member whose position this is, and the position of that draw for its group's first."""
    member = (where >> _DRAW_BITS) % np.uint64(MAX_GROUP)
    return signed(member), where - (member << _DRAW_BITS)


@leaf
def group_uniforms(
    block: Block, purpose: np.uint64, group: int, draw: int, out: np.ndarray
) -> None:
    """Write one uniform number to `out` for each path of one of the block's groups.

    In a stratified block, one falls in each of `group_size` equal slices, as in a Latin hypercube.
    A random shift leaves each path's number uniform, and independent of its other numbers. The
    range is then folded in half, so that the numbers of neighbouring slices err in opposite ways.

    The slices are in a random order, with one exception. Of a path's first count and its largest
    size, one is decided by its stratified uniform, which rises with its place in the group. The
    other takes its slices in the order of a golden-ratio lattice, so that the two cover their
    square evenly.
    """
    seed = block.seed
    stream = block.run + purpose
    if len(block.shuffles) == 0:
        for member in range(block.group_size):
            out[member] = uniform_pair(seed, stream, position(block, group, member, draw))[0]
        return
    choice, bits = philox(seed, stream, position(block, group, 0, draw))
    row = signed(choice >> np.uint64(64 - _SHUFFLE_BITS))
    if draw == 0 and purpose in (COUNT, LARGEST) and len(block.shuffles) > _RANDOM_SHUFFLES:
        row = _RANDOM_SHUFFLES
    points = block.shuffles[row]
    shift = unit(bits)
    for member in range(block.group_size):
        u = points[member] + shift
        u = u - 1 if u >= 1 else u
        out[member] = min(max(2 * min(u, 1 - u), 2.0**-53), 1 - 2.0**-53)


@kernel
def keyed_uniforms(
    seed: np.uint64, stream: np.uint64, paths: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    """A uniform number for each pair of a path's number and a random-looking key.

    The same pair always gives the same number, so several tables can agree on an event's time.
    """
    out = np.empty(len(keys))
    for i in range(len(keys)):
        out[i] = uniform_pair(seed, stream, (np.uint64(paths[i]) << _DRAW_BITS) + keys[i])[0]
    return out


@kernel
def path_uniforms(block: Block, purpose: np.uint64, draw: int) -> np.ndarray:
    """One uniform number for each path of the block. Each purpose and draw gives other numbers."""
    out = np.empty(block.groups * block.group_size)
    for group in range(block.groups):
        group_uniforms(block, purpose, group, draw, out[group * block.group_size :])
    return out
