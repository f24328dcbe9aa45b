"""Beta variates, by algorithm BA of Cheng, "Generating beta variates with nonintegral shape
parameters".
"""

import math
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.elementary import exp, expm1, log, log1p
from pricing_core._numerics.jit import inline, leaf, signed
from pricing_core._numerics.philox import DRAWS_AT_ONCE, uniform_pair
from pricing_core._numerics.vectors import round_up

# Each retry adds this to its stream, which gives a stream that nothing else uses.
_RETRY = np.uint64(1 << 32)
_LARGEST_EXPONENT = 600.0


class BetaBatch(NamedTuple):
    """Beta variates that wait to be drawn together, with an entry for each in every array.

    The arrays' length is a multiple of `DRAWS_AT_ONCE`.
    """

    places: np.ndarray  # Which value the variate is to multiply.
    positions: np.ndarray  # Where its random numbers are in the generator's stream.
    alphas: np.ndarray
    betas: np.ndarray
    trials: np.ndarray  # Working space.


@inline
def _trial(seed: np.uint64, stream: np.uint64, position: np.uint64, a: float, b: float) -> float:
    """One trial of Cheng's rejection method: a Beta(a, b) variate, or −1 if it is rejected.

    Fewer than 3 trials in 4 are rejected, whatever the shapes.
    """
    first, second = uniform_pair(seed, stream, position)
    low, high = min(a, b), max(a, b)
    total = a + b
    spread = low if low <= 1 else math.sqrt((2 * a * b - total) / (total - 2))
    v = log(first / (1 - first)) / spread
    # Written so that no shape is too small or too large: nothing overflows, and little cancels.
    capped = min(v, _LARGEST_EXPONENT)
    growth = log1p(low / total * expm1(capped)) + (v - capped)
    accepted = (low + spread) * v - total * growth >= log(4 * first * first * second)
    odds = low * exp(capped)
    return (odds if a <= b else high) / (odds + high) if accepted else -1.0


@leaf
def beta_variate(
    seed: np.uint64, stream: np.uint64, position: np.uint64, a: float, b: float
) -> float:
    """One Beta(a, b) variate, from the random numbers at this position of a stream."""
    if a == 1 or b == 1:  # The distribution function is then a power, and is easily inverted.
        power = log(uniform_pair(seed, stream, position)[0]) / (a * b)
        return exp(power) if b == 1 else -expm1(power)
    variate = -1.0
    while variate < 0:
        variate = _trial(seed, stream, position, a, b)
        stream += _RETRY
    return variate


@leaf
def multiply_by_betas(
    seed: np.uint64, stream: np.uint64, batch: BetaBatch, count: int, values: np.ndarray
) -> None:
    """Multiply `values[batch.places[i]]` by a beta variate, for the batch's first `count` entries.

    All entries make a trial in one vectorised loop. The rejected ones move to the front and try
    again, so the batch is overwritten.
    """
    places, positions, alphas, betas, trials = batch
    while count:
        for i in range(round_up(count, DRAWS_AT_ONCE)):
            trials[i] = _trial(seed, stream, positions[i], alphas[i], betas[i])
        rejected = np.uint64(0)
        for i in range(count):
            # A rejected trial is −1, so it leaves its value as it was, without a branch.
            values[places[i]] *= abs(trials[i])
            places[rejected] = places[i]
            positions[rejected] = positions[i]
            alphas[rejected] = alphas[i]
            betas[rejected] = betas[i]
            rejected += np.uint64(trials[i] < 0)
        count = signed(rejected)
        stream += _RETRY
