"""Random integers that form a Latin hypercube over a group of paths, in any number of dimensions.

The members of a group share each number that the generator gives. A member flips its leading six
bits by its own entry in a column of `_SLICES`, which is a shuffle of 0 to 63. A full group then has
one number in each of 64 equal slices of the range, while any one path's numbers are still uniform
and independent. It is also quicker than running the generator for every path.
"""

import numpy as np

from pricing_core._numerics.block import MAX_GROUP, Block, draw_at, fixed_noise, member_at
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.philox import INTEGERS_PER_DRAW, fill_integers, philox
from pricing_core._numerics.vectors import Vector, convert, load, reinterpret, store

# Numbers that take the same column keep in step within a group, which adds variance. So there are
# many columns, and where to start among them is chosen at random.
_COLUMNS = 1024
# So many of a path's numbers are made at once.
LANES = 16
_WIDTH = _COLUMNS + LANES
_FLIP_UNIT = 2**24  # Makes a byte the leading bits of an integer.
_NOWHERE = ~np.uint64(0)  # No path has this position.

_KEYS = fixed_noise(b"slices", MAX_GROUP * _WIDTH).reshape(MAX_GROUP, _WIDTH)
_SLICES = _KEYS.argsort(axis=0, kind="stable").astype(np.uint8)  # By member and column.
# An odd slice also flips the next two bits, so that neighbouring slices err in opposite ways.
_FLIPS = 4 * _SLICES + 3 * (_SLICES & 1)


@inline
def member_integers(shared: np.ndarray, at: int, member: int) -> Vector:
    """One member's versions of `LANES` of its group's `shared` integers, from place `at` on.

    The first shared integer's last bits, which no member changes, say which column it takes.
    """
    flips = load(_FLIPS, member * _WIDTH + ((shared[0] + at) & (_COLUMNS - 1)), LANES)
    return load(shared, at, LANES) ^ convert(flips, np.int32) * _FLIP_UNIT


@leaf
def fill_path_integers(
    block: Block,
    stream: np.uint64,
    positions: np.ndarray,
    count: int,
    known: np.ndarray,
    integers: np.ndarray,
) -> None:
    """Do the work of `fill_integers` for paths of a block, as a hypercube if it is stratified.

    `known` is working space, whose rows of three each hold the position and bits of a group's draw.
    Their number is a power of 2, and should cover the different draws that one group takes.
    """
    if len(block.shuffles) == 0:
        fill_integers(block.seed, stream, positions, count, integers)
        return
    for draw in range(len(known)):
        known[draw, 0] = _NOWHERE
    last_row = np.uint64(len(known) - 1)
    for i in range(count):
        member, group_position = member_at(positions[i])
        row = group_position & last_row
        if known[row, 0] != group_position:
            known[row, 0] = group_position
            known[row, 1], known[row, 2] = philox(block.seed, stream, group_position)
        shared = reinterpret(load(known, 3 * signed(row) + 1, 2), np.int32)
        at = member * _WIDTH + (signed(known[row, 1]) & (_COLUMNS - 1))
        flips = convert(load(_FLIPS, at, INTEGERS_PER_DRAW), np.int32) * _FLIP_UNIT
        store(integers, INTEGERS_PER_DRAW * i, shared ^ flips)


@kernel
def path_integers(
    block: Block, stream: np.uint64, streams: int, positions: np.ndarray, room: int
) -> np.ndarray:
    """Four integers for each position, in a row for each of so many streams from `stream` on.

    A row has `room` for a multiple of `DRAWS_AT_ONCE` positions, and what is not needed is 0.
    """
    count = len(positions)
    padded = np.empty(room, np.uint64)
    highest = 0
    for i in range(room):
        padded[i] = positions[i] if i < count else np.uint64(0)
        highest = max(highest, draw_at(padded[i]))
    draws = 1
    while draws <= min(highest, count):
        draws *= 2
    known = np.empty((draws, 3), np.uint64)
    integers = np.empty((streams, INTEGERS_PER_DRAW * room), np.int32)
    for row in range(streams):
        fill_path_integers(block, stream + np.uint64(row), padded, count, known, integers[row])
        for i in range(INTEGERS_PER_DRAW * count, integers.shape[1]):
            integers[row, i] = 0
    return integers
