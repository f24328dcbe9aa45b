"""Logarithm and exponential with no branches or library calls, so that loops using them vectorise.

Each is within a few units in the last place.
"""

import math

import numpy as np

from pricing_core.jit import inline

_LN2 = math.log(2)
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_MANTISSA = np.uint64(52)
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE_BITS = np.float64(1.0).view(np.uint64)
# Adding this to a small number leaves its nearest integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ATANH_SERIES = tuple(2 / k for k in range(21, 1, -2))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, finite, normal number."""
    bits = np.float64(x).view(np.uint64)
    biased = (bits + _ONE_BITS - _ROOT_HALF_BITS) >> _MANTISSA
    mantissa = np.uint64(bits + _ONE_BITS - (biased << _MANTISSA)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = (series + coefficient) * (s * s)
    return (np.int32(biased) - 1023.0) * _LN2 + s * (2 + series)


@inline
def log1p(x: float) -> float:
    """log(1 + x) for x above −1. The second term restores what the addition rounded off."""
    y = 1 + x
    return log(y) + (x - (y - 1)) / y


@inline
def _reduce(x: float) -> tuple[float, float]:
    """2ᵏ and exp(r) − 1, where x = k·log 2 + r and r is small."""
    x = min(max(x, -708.0), 709.0)
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = (series + coefficient) * r
    power = np.uint64((np.float64(rounded).view(np.uint64) << _MANTISSA) + _ONE_BITS)
    return power.view(np.float64), r + r * series


@inline
def exp(x: float) -> float:
    """eˣ, with x held between −708 and 709 so that the result is positive and finite."""
    power, rest = _reduce(x)
    return power * rest + power


@inline
def expm1(x: float) -> float:
    """eˣ − 1, with x held as in `exp`."""
    power, rest = _reduce(x)
    return power * rest + (power - 1)
