"""Logarithm and exponential with no branches or library calls, so that loops using them vectorise.

Each has a relative error under 1e-10. Their series are summed in independent parts (Estrin's
scheme), so that the processor does not wait on each term in turn.
"""

import math

import numpy as np

from pricing_core._numerics.jit import inline
from pricing_core._numerics.vectors import multiply_add

_LN2 = math.log(2)
_MANTISSA_BITS = np.uint64(52)
_ONE_BITS = np.float64(1.0).view(np.uint64)
_ONE_LESS_ROOT_HALF = _ONE_BITS - np.float64(math.sqrt(0.5)).view(np.uint64)
# Adding this to a small number leaves its nearest integer in the low bits, as a biased exponent.
_BIASED_ROUNDER = 1.5 * 2.0**52 + 1023


@inline
def _log_parts(x: float) -> tuple[float, float]:
    """The k and f for which x = 2ᵏ·(1 + f), with k whole and 1 + f between √½ and √2."""
    bits = np.float64(x).view(np.uint64)
    # The addition carries into the exponent's bits just when the mantissa is √2 or more.
    biased = (bits + _ONE_LESS_ROOT_HALF) >> _MANTISSA_BITS
    # Taking k off the exponent's bits divides by 2ᵏ. A float stores its exponent plus 1023.
    scaled = np.uint64(bits + _ONE_BITS - (biased << _MANTISSA_BITS)).view(np.float64)
    return np.int32(biased) - 1023.0, scaled - 1


@inline
def _log_of_parts(k: float, f: float) -> float:
    """The logarithm of 2ᵏ·(1 + f) for a small f, by the series of 2·artanh(f / (2 + f))."""
    s = f / (2 + f)
    z = s * s
    square = z * z
    high = multiply_add(multiply_add(2 / 11, z, 2 / 9), square, multiply_add(2 / 7, z, 2 / 5))
    series = multiply_add(high, square, multiply_add(2 / 3, z, 2.0))
    return multiply_add(s, series, k * _LN2)


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, finite, normal number."""
    k, f = _log_parts(x)
    return _log_of_parts(k, f)


@inline
def log1p(x: float) -> float:
    """log(1 + x) for x above −1, accurate even where x is tiny."""
    k, f = _log_parts(1 + x)
    return _log_of_parts(k, x if k == 0 else f)


@inline
def _exp_parts(x: float) -> tuple[float, float]:
    """2ᵏ and eʳ − 1, where x = k·log 2 + r, k is whole and r is small. So eˣ = 2ᵏ·eʳ."""
    x = max(x, -708.0)
    rounded = multiply_add(x, 1 / _LN2, _BIASED_ROUNDER)
    r = multiply_add(rounded - _BIASED_ROUNDER, -_LN2, x)
    square = r * r
    low = multiply_add(multiply_add(1 / 120, r, 1 / 24), square, multiply_add(1 / 6, r, 1 / 2))
    highest = multiply_add(1 / 362880, r, 1 / 40320)
    high = multiply_add(highest, square, multiply_add(1 / 5040, r, 1 / 720))
    # Shifting k + 1023 from the low bits into the exponent's bits makes the float 2ᵏ.
    power = np.uint64(np.float64(rounded).view(np.uint64) << _MANTISSA_BITS).view(np.float64)
    return power, multiply_add(multiply_add(high, square * square, low), square, r)


@inline
def exp(x: float) -> float:
    """eˣ for x up to 709. Below −708 it stays at its value there."""
    power, rest = _exp_parts(x)
    return multiply_add(power, rest, power)


@inline
def expm1(x: float) -> float:
    """eˣ − 1 for x up to 709, accurate even where x is tiny."""
    power, rest = _exp_parts(x)
    return multiply_add(power, rest, power - 1)
