"""The Philox4x32-10 generator of Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy
as 1, 2, 3".

Each number is a keyed bijection of its counter. The seed is the key, and the 128-bit counter is
a stream and a position in it, so no two seeds, streams or positions share their numbers.
"""

import numpy as np

from pricing_core._numerics.jit import inline, kernel, leaf
from pricing_core._numerics.vectors import Vector, convert, multiply_add

# One draw of the generator gives this many 32-bit words.
WORDS_PER_DRAW = 4
# Words are drawn for this many positions at a time, since a loop's last few would run one by one.
DRAWS_AT_ONCE = 8

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_WEYL_0, _WEYL_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_ONE_BITS = np.uint64(0x3FF0000000000000)


@inline
def philox(seed: np.uint64, stream: np.uint64, position: np.uint64) -> tuple[np.uint64, np.uint64]:
    """128 random bits. Words are held in 64 bits, the width of the vector multiply."""
    a, b, c, d = position & _LOW, position >> _HALF, stream & _LOW, stream >> _HALF
    key_0, key_1 = seed & _LOW, seed >> _HALF
    for _ in range(10):
        first, second = _MULTIPLIER_0 * (a & _LOW), _MULTIPLIER_1 * (c & _LOW)
        a, b, c, d = (second >> _HALF) ^ b ^ key_0, second, (first >> _HALF) ^ d ^ key_1, first
        key_0, key_1 = key_0 + _WEYL_0, key_1 + _WEYL_1
    return (a & _LOW) | (b << _HALF), (c & _LOW) | (d << _HALF)


@inline
def unit(bits: np.uint64) -> float:
    """A uniform number strictly between 0 and 1, from the top 52 bits."""
    return np.uint64((bits >> np.uint64(12)) | _ONE_BITS).view(np.float64) - (1 - 2.0**-53)


@inline
def uniform_pair(seed: np.uint64, stream: np.uint64, position: np.uint64) -> tuple[float, float]:
    """The two uniform numbers at one position of a stream."""
    first, second = philox(seed, stream, position)
    return unit(first), unit(second)


@inline
def coarse_unit(bits: np.uint64) -> float:
    """A uniform number from the low 32 bits: the middle of one of 2³² equal steps."""
    wide = ((bits & _LOW) << np.uint64(20)) | _ONE_BITS
    return np.uint64(wide).view(np.float64) - (1 - 2.0**-33)


@inline
def uniform_four(
    seed: np.uint64, stream: np.uint64, position: np.uint64
) -> tuple[float, float, float, float]:
    """Four coarse uniform numbers, for draws on which no probability under 1e-9 depends."""
    first, second = philox(seed, stream, position)
    return (
        coarse_unit(first),
        coarse_unit(first >> _HALF),
        coarse_unit(second),
        coarse_unit(second >> _HALF),
    )


@leaf
def fill_words(
    seed: np.uint64, stream: np.uint64, positions: np.ndarray, count: int, words: np.ndarray
) -> None:
    """Four signed 32-bit words for each of the first `count` positions.

    The count is rounded up to a multiple of `DRAWS_AT_ONCE`, and both arrays need room for that.
    """
    halves = words.view(np.uint64)
    for i in range((count + DRAWS_AT_ONCE - 1) & -DRAWS_AT_ONCE):
        halves[2 * i], halves[2 * i + 1] = philox(seed, stream, positions[i])


@inline
def coarse_units(words: Vector) -> Vector:
    """The middle of each signed word's step, among 2³² equal steps from 0 to 1."""
    return multiply_add(convert(words, np.float64), 2.0**-32, 0.5 + 2.0**-33)


@kernel
def fill_uniform(seed: np.uint64, stream: np.uint64, position: np.uint64, out: np.ndarray) -> None:
    """Fill `out`, whose length is even, from consecutive positions of a stream."""
    for index in range(len(out) // 2):
        pair = uniform_pair(seed, stream, position + np.uint64(index))
        out[2 * index], out[2 * index + 1] = pair
