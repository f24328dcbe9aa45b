"""Beta variates, by algorithm BA of Cheng, "Generating beta variates with nonintegral shape
parameters".
"""

import math

import numpy as np

from pricing_core._numerics.elementary import exp, expm1, log, log1p
from pricing_core._numerics.jit import inline, leaf, signed
from pricing_core._numerics.philox import DRAWS_AT_ONCE, uniform_pair
from pricing_core._numerics.vectors import stack

# The most variates that `fill_betas` draws at once.
BETA_BATCH = 512

# Retries take their numbers from streams that nothing else uses.
_RETRY = np.uint64(1 << 32)
_LARGEST_EXPONENT = 600.0


@inline
def _try(seed: np.uint64, stream: np.uint64, position: np.uint64, a: float, b: float) -> float:
    """A variate, or −1 if this try is rejected, as fewer than 3 in 4 are."""
    first, second = uniform_pair(seed, stream, position)
    low, high, total = min(a, b), max(a, b), a + b
    spread = low if low <= 1 else math.sqrt((2 * a * b - total) / (total - 2))
    v = log(first / (1 - first)) / spread
    # Written so that no shape is too small or too large: nothing overflows, and little cancels.
    held = min(v, _LARGEST_EXPONENT)
    growth = log1p(low / total * expm1(held)) + (v - held)
    accepted = (low + spread) * v - total * growth >= log(4 * first * first * second)
    odds = low * exp(held)
    return (odds if a <= b else high) / (odds + high) if accepted else -1.0


@leaf
def beta_variate(
    seed: np.uint64, stream: np.uint64, position: np.uint64, a: float, b: float
) -> float:
    """One draw, which depends on nothing but its arguments."""
    if a == 1 or b == 1:  # The first or last of some uniform numbers, which is a power of one.
        power = log(uniform_pair(seed, stream, position)[0]) / (a * b)
        return exp(power) if b == 1 else -expm1(power)
    variate = -1.0
    while variate < 0:
        variate, stream = _try(seed, stream, position, a, b), stream + _RETRY
    return variate


@leaf
def fill_betas(
    seed: np.uint64,
    stream: np.uint64,
    positions: np.ndarray,
    shapes: tuple[np.ndarray, np.ndarray],
    count: int,
    out: np.ndarray,
) -> None:
    """A variate for each of the first `count` entries of arrays of `BETA_BATCH`.

    All try together, and those that are rejected try again. The inputs are used up.
    """
    (a, b), places, tries = shapes, stack(np.uint64, BETA_BATCH), stack(np.float64, BETA_BATCH)
    for i in range(count):
        places[i] = i
    while count:
        for i in range((count + DRAWS_AT_ONCE - 1) & -DRAWS_AT_ONCE):
            tries[i] = _try(seed, stream, positions[i], a[i], b[i])
        rejected = np.uint64(0)
        for i in range(count):
            out[places[i]] = tries[i]
            places[rejected], positions[rejected] = places[i], positions[i]
            a[rejected], b[rejected] = a[i], b[i]
            rejected += np.uint64(tries[i] < 0)
        count, stream = signed(rejected), stream + _RETRY
