"""The Philox4x32-10 generator of Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy
as 1, 2, 3".

Each number is a keyed bijection of its counter. The seed is the key, and the 128-bit counter is
a stream and a position in it, so no two seeds, streams or positions share their numbers.
"""

import numpy as np

from pricing_core._numerics.jit import LONG_VECTORS, inline, kernel, leaf
from pricing_core._numerics.vectors import Vector, convert, multiply_add, round_up

# A draw is the generator's output at one position: 128 bits, or this many 32-bit integers.
INTEGERS_PER_DRAW = 4
# Loops make a multiple of this many draws, since any left over would run one by one.
DRAWS_AT_ONCE = 8

# The state's four 32-bit parts are each held in 64 bits, the width of the vector multiply.
_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_ROUNDS = 10
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIER_0 = np.uint64(0xD2511F53)
_MULTIPLIER_1 = np.uint64(0xCD9E8D57)
_WEYL_0 = np.uint64(0x9E3779B9)
_WEYL_1 = np.uint64(0xBB67AE85)
# The bits of the float 1. With random bits as its mantissa, it is uniform from 1 up to 2.
_ONE_BITS = np.uint64(0x3FF0000000000000)
# A signed 32-bit integer times the first of these, plus the second, is the middle of one of 2³²
# equal slices of (0, 1).
COARSE_SCALE = 2.0**-32
COARSE_OFFSET = 0.5 + 2.0**-33


@inline
def philox(seed: np.uint64, stream: np.uint64, position: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The 128 random bits at one position of a stream, as two 64-bit halves."""
    state = _first_state(stream, position)
    for number in range(_ROUNDS):
        state = _round(state, seed, np.uint64(number))
    return _halves(state)


@inline
def _first_state(stream: np.uint64, position: np.uint64) -> _State:
    return position & _LOW, position >> _HALF, stream & _LOW, stream >> _HALF


@inline
def _round(state: _State, seed: np.uint64, number: np.uint64) -> _State:
    """The state after one more round of mixing. Rounds are numbered from 0."""
    a, b, c, d = state
    key_0 = (seed & _LOW) + number * _WEYL_0
    key_1 = (seed >> _HALF) + number * _WEYL_1
    first = _MULTIPLIER_0 * (a & _LOW)
    second = _MULTIPLIER_1 * (c & _LOW)
    return (second >> _HALF) ^ b ^ key_0, second, (first >> _HALF) ^ d ^ key_1, first


@inline
def _halves(state: _State) -> tuple[np.uint64, np.uint64]:
    a, b, c, d = state
    return (a & _LOW) | (b << _HALF), (c & _LOW) | (d << _HALF)


@inline
def unit(bits: np.uint64) -> float:
    """A uniform number strictly between 0 and 1, from the top 52 of 64 random bits."""
    # The bits become the mantissa of a float from 1 up to 2, and a little under 1 is taken off.
    return np.uint64((bits >> np.uint64(12)) | _ONE_BITS).view(np.float64) - (1 - 2.0**-53)


@inline
def uniform_pair(seed: np.uint64, stream: np.uint64, position: np.uint64) -> tuple[float, float]:
    """The two uniform numbers at one position of a stream."""
    first, second = philox(seed, stream, position)
    return unit(first), unit(second)


@leaf
def fill_integers(
    seed: np.uint64, stream: np.uint64, positions: np.ndarray, count: int, integers: np.ndarray
) -> None:
    """Write four random 32-bit integers for each of the first `count` of `positions`, in order.

    The count is rounded up to a multiple of `DRAWS_AT_ONCE`, and both arrays need room for that.
    """
    halves = integers.view(np.uint64)
    if LONG_VECTORS:
        for draw in range(round_up(count, DRAWS_AT_ONCE)):
            halves[2 * draw], halves[2 * draw + 1] = philox(seed, stream, positions[draw])
        return
    # Each round must wait for the one before. With short vectors, two draws take turns to keep the
    # processor busy.
    for pair in range(round_up(count, DRAWS_AT_ONCE) // 2):
        first = _first_state(stream, positions[2 * pair])
        second = _first_state(stream, positions[2 * pair + 1])
        for number in range(_ROUNDS):
            first = _round(first, seed, np.uint64(number))
            second = _round(second, seed, np.uint64(number))
        halves[4 * pair], halves[4 * pair + 1] = _halves(first)
        halves[4 * pair + 2], halves[4 * pair + 3] = _halves(second)


@inline
def coarse_uniforms(integers: Vector) -> Vector:
    """Uniform numbers from signed 32-bit integers: the middles of 2³² equal slices of (0, 1)."""
    return multiply_add(convert(integers, np.float64), COARSE_SCALE, COARSE_OFFSET)


@kernel
def fill_uniform(seed: np.uint64, stream: np.uint64, position: np.uint64, out: np.ndarray) -> None:
    """Fill `out`, of even length, with the uniform numbers of a stream from `position` on."""
    for index in range(len(out) // 2):
        pair = uniform_pair(seed, stream, position + np.uint64(index))
        out[2 * index], out[2 * index + 1] = pair
