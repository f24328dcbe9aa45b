"""Beta variates, by algorithm BA of Cheng, "Generating beta variates with nonintegral shape
parameters".
"""

import math

import numpy as np

from pricing_core.jit import routine
from pricing_core.sampling.philox import uniform_pair

# Retries take their numbers from streams that nothing else uses.
_RETRY = np.uint64(1 << 32)


@routine
def beta_variate(
    seed: np.uint64, stream: np.uint64, position: np.uint64, a: float, b: float
) -> float:
    """One draw, which depends on nothing but its arguments. It takes under 4 tries on average."""
    total, least = a + b, min(a, b)
    spread = least if least <= 1 else math.sqrt((2 * a * b - total) / (total - 2))
    while True:
        first, second = uniform_pair(seed, stream, position)
        v = math.log(first / (1 - first)) / spread
        # Written in terms of exp(−|v|), which cannot overflow however small a shape is.
        small = math.exp(-abs(v))
        top, bottom = (a, a + b * small) if v > 0 else (a * small, a * small + b)
        log_ratio = total * math.log(total / bottom) + (spread - b if v > 0 else spread + a) * v
        if log_ratio >= math.log(4 * first * first * second):
            return top / bottom
        stream += _RETRY
