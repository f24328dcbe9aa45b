"""Bisection for kernels, where it compiles far more quickly than `np.searchsorted`."""

import numpy as np

from pricing_core._numerics.jit import leaf


@leaf
def count_up_to(increasing: np.ndarray, value: float) -> int:
    """How many of these numbers are at most `value`."""
    low, high = 0, len(increasing)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if increasing[middle] <= value else (low, middle)
    return low
