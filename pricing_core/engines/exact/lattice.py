"""Transforms of sequences on a lattice, and reading probabilities back from them."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from pricing_core._numerics.jit import inline, kernel
from pricing_core.engines.exact.discretisation import LAGRANGE, POINTS_BELOW

# Sequences are tilted so that what wraps round from beyond the transform's end shrinks by this.
WRAP = 1e-10
# A total's lattice keeps this many points below 0, for the stencils that reach there.
MARGIN = 8


class TiltedFFT:
    """The FFT with exponential tilting: generating functions at points z just inside |z| = 1.

    Sequences have `points` terms, and are padded to `padding` times that length, so that undoing
    the tilt magnifies rounding errors by no more than WRAP^(−1/padding). Each array by z is a
    factor that does something to a sequence when its transform is multiplied by it.
    """

    def __init__(self, points: int, padding: int) -> None:
        self.points = points
        self.size = fft.next_fast_len(padding * points, real=True)
        decay = math.log(WRAP) / self.size
        self.log_z = decay - 2j * math.pi / self.size * np.arange(self.size // 2 + 1)
        self.z_less_one = np.expm1(self.log_z)
        self.tilt = np.exp(decay * np.arange(points))
        self.to_sums = -1 / self.z_less_one  # Turns a sequence into its running sums.

    def transform(self, sequence: np.ndarray) -> np.ndarray:
        """Σ sequence[k]·zᵏ, at each z."""
        return fft.rfft(sequence * self.tilt, self.size)

    def tails(self, mass: float, transform: np.ndarray) -> np.ndarray:
        """The mass above each point, of a measure with this total mass and generating function."""
        sums = fft.irfft((mass - transform) * self.to_sums, self.size, overwrite_x=True)
        return sums[: self.points] / self.tilt

    @cached_property
    def from_tails(self) -> np.ndarray:
        """Turns the tails that `discretisation` writes into a generating function less its mass."""
        return self.z_less_one * np.exp(-POINTS_BELOW * self.log_z)

    @cached_property
    def second_derivative(self) -> np.ndarray:
        """Takes the second derivative in units of the spacing, to sixth order."""
        difference = self._second_difference
        return difference * (1 - difference / 12 + difference**2 / 90)

    @cached_property
    def to_integrals(self) -> np.ndarray:
        """Turns a density's samples into its integrals around each point, moved up by `MARGIN`."""
        difference = self._second_difference
        return (1 + difference / 24 - 17 / 5760 * difference**2) * np.exp(MARGIN * self.log_z)

    @property
    def _second_difference(self) -> np.ndarray:
        return self.z_less_one**2 / (1 + self.z_less_one)


_small_fft = lru_cache(maxsize=64)(TiltedFFT)
_large_fft = lru_cache(maxsize=4)(TiltedFFT)


def prepare_fft(points: int, padding: int) -> TiltedFFT:
    """A `TiltedFFT` of this size. The smaller ones are kept for the next price."""
    if points <= 2**13:
        return _small_fft(points, padding)
    return (_large_fft if points <= 2**17 else TiltedFFT)(points, padding)


@inline
def _at(tails: np.ndarray, index: int) -> float:
    """`tails[index]`, or the nearer end's value if the index lies outside the array."""
    return tails[min(max(index, 0), len(tails) - 1)]


@kernel
def interpolate(tails: np.ndarray, levels: np.ndarray, spacing: float, origin: float) -> np.ndarray:
    """The probability above each level, by Lagrange interpolation of the six nearest `tails`.

    `tails[k]` is the probability above the amount (k − origin)·spacing. Beyond the lattice its end
    values are used. The results are not clipped to lie between 0 and 1.
    """
    values = np.zeros(len(levels))
    for i in range(len(levels)):
        position = max(levels[i] / spacing + origin, -float(MARGIN))
        below = math.floor(position)
        t = position - below
        for j in range(6):
            c = LAGRANGE[j]
            weight = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))))
            values[i] += weight * _at(tails, below + j - POINTS_BELOW)
    return values


@kernel
def roughness(
    tails: np.ndarray, levels: np.ndarray, spacing: float, origin: float, blur: int
) -> np.ndarray:
    """An error estimate for each level: a quarter of the largest sixth difference of tails near it.

    `tails[k]` is the probability above the amount (k − origin)·spacing. The differences are between
    points `blur` apart, which is about how far the lattice smears an atom. The estimate is of the
    order of the lattice's error where the law is smooth, and exceeds the mass of an atom, or the
    effect of a kink, that has been smeared across the level.
    """
    errors = np.zeros(len(levels))
    for i in range(len(levels)):
        below = math.floor(max(levels[i] / spacing + origin, -1e6))
        for k in range(below - 2 * blur, below + 2 * blur + 2):
            difference = (
                (_at(tails, k - 3 * blur) + _at(tails, k + 3 * blur))
                - 6 * (_at(tails, k - 2 * blur) + _at(tails, k + 2 * blur))
                + 15 * (_at(tails, k - blur) + _at(tails, k + blur))
                - 20 * _at(tails, k)
            )
            errors[i] = max(errors[i], abs(difference) / 4)
    return errors
