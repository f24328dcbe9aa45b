"""The sum of a short slice of an array, without the branch that a plain loop would mispredict."""

import numpy as np

from pricing_core._numerics.jit import inline
from pricing_core._numerics.vectors import load_first, total

_LANES = 16


@inline
def slice_sum(values: np.ndarray, start: int, stop: int) -> float:
    """The sum of `values[start:stop]`, taken a vector at a time. Lanes past `stop` read as 0."""
    sums = load_first(values, start, _LANES, stop - start)
    # Taking two vectors a turn makes the number of turns vary less, so it is predicted better.
    at = start + _LANES
    while at < stop:
        more = load_first(values, at + _LANES, _LANES, stop - at - _LANES)
        sums = sums + (load_first(values, at, _LANES, stop - at) + more)
        at += 2 * _LANES
    return total(sums)
