"""Logarithm and exponential with no branches or library calls, so that loops using them vectorise.

Each has a relative error under 1e-10. Their series are summed in independent strands (Estrin's
scheme), so that the processor does not wait on each term in turn.
"""

import math

import numpy as np

from pricing_core._numerics.jit import inline

_LN2 = math.log(2)
_SHIFT = np.uint64(52)
_ONE = np.float64(1.0).view(np.uint64)
_ONE_LESS_ROOT_HALF = _ONE - np.float64(math.sqrt(0.5)).view(np.uint64)
# Adding this to a small number leaves its nearest integer in the low bits, as a biased exponent.
_BIASED_ROUNDER = 1.5 * 2.0**52 + 1023


@inline
def _split(x: float) -> tuple[float, float]:
    """k and f, where x = 2ᵏ·(1 + f) and f is small."""
    bits = np.float64(x).view(np.uint64)
    biased = (bits + _ONE_LESS_ROOT_HALF) >> _SHIFT
    scaled = np.uint64(bits + _ONE - (biased << _SHIFT)).view(np.float64)
    return np.int32(biased) - 1023.0, scaled - 1


@inline
def _join(k: float, f: float) -> float:
    """The logarithm of 2ᵏ·(1 + f)."""
    s = f / (2 + f)
    z = s * s
    high = (2 / 5 + 2 / 7 * z) + (2 / 9 + 2 / 11 * z) * (z * z)
    return k * _LN2 + s * ((2 + 2 / 3 * z) + high * (z * z))


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, finite, normal number."""
    k, f = _split(x)
    return _join(k, f)


@inline
def log1p(x: float) -> float:
    """log(1 + x) for x above −1."""
    k, f = _split(1 + x)
    return _join(k, x if k == 0 else f)


@inline
def _powers(x: float) -> tuple[float, float]:
    """2ᵏ and exp(r) − 1, where r = x − k·log 2 is small."""
    x = max(x, -708.0)
    rounded = x * (1 / _LN2) + _BIASED_ROUNDER
    r = x - (rounded - _BIASED_ROUNDER) * _LN2
    square = r * r
    low = (1 / 2 + 1 / 6 * r) + (1 / 24 + 1 / 120 * r) * square
    high = (1 / 720 + 1 / 5040 * r) + (1 / 40320 + 1 / 362880 * r) * square
    power = np.uint64(np.float64(rounded).view(np.uint64) << _SHIFT).view(np.float64)
    return power, r + (low + high * (square * square)) * square


@inline
def exp(x: float) -> float:
    """eˣ for x up to 709. Below −708 it stays at its value there."""
    power, rest = _powers(x)
    return power * rest + power


@inline
def expm1(x: float) -> float:
    """eˣ − 1 for x up to 709."""
    power, rest = _powers(x)
    return power * rest + (power - 1)
