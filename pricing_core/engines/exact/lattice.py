"""Transforms of sequences on a lattice, and reading probabilities back from them."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from pricing_core._numerics.jit import inline, kernel
from pricing_core.engines.exact.spreading import LAGRANGE, REACH

# Sequences are tilted so that what wraps round from beyond the transform's end shrinks by this.
WRAP = 1e-10


class Circle:
    """The points z, just inside the unit circle, at which generating functions are evaluated.

    Sequences have `points` terms, and are padded so that undoing the tilt magnifies rounding
    errors by no more than WRAP^(−1/padding).
    """

    def __init__(self, points: int, padding: int) -> None:
        self.points = points
        self.size = fft.next_fast_len(padding * points, real=True)
        decay = math.log(WRAP) / self.size
        self.log_z = decay - 2j * math.pi / self.size * np.arange(self.size // 2 + 1)
        self.z_less_one = np.expm1(self.log_z)
        self.tilt = np.exp(decay * np.arange(points))
        self.summing = -1 / self.z_less_one

    def transform(self, sequence: np.ndarray) -> np.ndarray:
        """Σ sequence[k]·zᵏ."""
        padded = np.zeros(self.size)
        np.multiply(sequence, self.tilt, out=padded[: self.points])
        return fft.rfft(padded)

    def tails(self, mass: float, transform: np.ndarray) -> np.ndarray:
        """The mass above each point, of a measure with this total and generating function."""
        sums = fft.irfft((mass - transform) * self.summing, self.size, overwrite_x=True)
        return sums[: self.points] / self.tilt

    @cached_property
    def from_spread(self) -> np.ndarray:
        """Turns the transform of spread tails into a generating function less its mass."""
        return self.z_less_one * np.exp(-REACH * self.log_z)

    @cached_property
    def _second_difference(self) -> np.ndarray:
        return self.z_less_one**2 / (1 + self.z_less_one)

    @cached_property
    def curvature(self) -> np.ndarray:
        """The second derivative, to sixth order in the step."""
        difference = self._second_difference
        return difference * (1 - difference / 12 + difference**2 / 90)

    @cached_property
    def to_integrals(self) -> np.ndarray:
        """Turns sums of a density's samples into its integrals, and moves them up by `MARGIN`."""
        difference = self._second_difference
        return (1 + difference / 24 - 17 / 5760 * difference**2) * np.exp(MARGIN * self.log_z)


# Points kept below 0, for stencils that reach there.
MARGIN = 8

_small_circle = lru_cache(maxsize=64)(Circle)
_large_circle = lru_cache(maxsize=4)(Circle)


def circle_of(points: int, padding: int) -> Circle:
    """The smaller ones are kept for the next price."""
    if points <= 2**13:
        return _small_circle(points, padding)
    return (_large_circle if points <= 2**17 else Circle)(points, padding)


@inline
def _at(tails: np.ndarray, index: int) -> float:
    return tails[min(max(index, 0), len(tails) - 1)]


@kernel
def interpolate(tails: np.ndarray, levels: np.ndarray, step: float, origin: float) -> np.ndarray:
    """The sequence between its points, by the six nearest."""
    values = np.zeros(len(levels))
    for i in range(len(levels)):
        position = max(levels[i] / step + origin, -8.0)
        cell = math.floor(position)
        t = position - cell
        for j in range(6):
            c = LAGRANGE[j]
            weight = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))))
            values[i] += weight * _at(tails, cell + j - REACH)
    return values


@kernel
def roughness(
    tails: np.ndarray, levels: np.ndarray, step: float, origin: float, stride: int
) -> np.ndarray:
    """A quarter of the largest sixth difference near each level.

    It is of the order of the lattice's error where the law is smooth, and exceeds the mass of an
    atom, or the effect of a kink, that the lattice has blurred across the level.
    """
    rough = np.zeros(len(levels))
    for i in range(len(levels)):
        cell = math.floor(max(levels[i] / step + origin, -1e6))
        for k in range(cell - 2 * stride, cell + 2 * stride + 2):
            difference = (
                (_at(tails, k - 3 * stride) + _at(tails, k + 3 * stride))
                - 6 * (_at(tails, k - 2 * stride) + _at(tails, k + 2 * stride))
                + 15 * (_at(tails, k - stride) + _at(tails, k + stride))
                - 20 * _at(tails, k)
            )
            rough[i] = max(rough[i], abs(difference) / 4)
    return rough
