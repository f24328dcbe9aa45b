"""The number of events by each of several dates, as probability generating functions (pgf).

A pgf takes the offset z − 1 in place of z. That keeps the digits near z = 1 whose loss a million
events would magnify.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Protocol, Self

import numpy as np
from scipy import special

from pricing_core.risk.intensity import Intensity

# Seconds for one complex exponential with its share of a transform, on one core.
POINT_SECONDS = 8e-8


class Arrivals(Protocol):
    """Events of one or more kinds, counted up to each of several dates."""

    @property
    def dates(self) -> int:
        """The number of dates."""

    @property
    def peak_count(self) -> float:
        """About the most events that a path typically holds."""

    @property
    def seconds(self) -> float:
        """The rough cost of `pgf` for each point."""

    def pgf(self, offsets: np.ndarray) -> Iterator[np.ndarray]:
        """For each date, E[Π zⱼ^Nⱼ] at each point, where Nⱼ counts the events of kind j so far.

        `offsets` holds the complex numbers zⱼ − 1, by kind and point.
        """

    def select(self, dates: Sequence[int]) -> Self:
        """The same arrivals at the dates with these indices, which increase."""


@dataclass(frozen=True)
class CountLaw:
    """A Poisson count plus independent negative binomial ones, less the first `skipped` events.

    A negative binomial count is Poisson with its mean times a gamma factor of mean 1.
    """

    poisson: float = 0.0  # The mean of the Poisson count.
    mixed: tuple[float, ...] = ()  # The mean of each negative binomial count.
    shape: float = math.inf  # The shape of their gamma factors.
    skipped: int = 0

    @property
    def mean(self) -> float:
        """The mean count before any event is skipped."""
        return self.poisson + sum(self.mixed)

    @property
    def peak_count(self) -> float:
        # A gamma factor of small shape is mostly 0, and now and then about 1 / shape.
        return self.mean + min(self._scale, 1e3 * self.mean)

    @property
    def seconds(self) -> float:
        """The rough cost of `pgf` for each point."""
        series = max(self._highest - self._lowest, 0) / 20 if self.skipped else 0
        return POINT_SECONDS * (1 + len(set(self.mixed)) + series)

    def pgf(self, offset: np.ndarray) -> np.ndarray:
        """E[z^N] at z = 1 + offset. With skipped events it is a series, summed by Horner's rule."""
        if not self.skipped:
            return self._unskipped_pgf(offset)
        size = 2 * (self._highest // 2 + 1)
        roots_less_one = np.expm1(-2j * math.pi / size * np.arange(size // 2 + 1))
        probabilities = np.fft.irfft(self._unskipped_pgf(roots_less_one), size)
        total = np.zeros(offset.shape, complex)
        z = 1 + offset
        for probability in probabilities[: self._lowest - 1 : -1]:
            total *= z
            total += probability
        total *= z ** (self._lowest - self.skipped)
        return total + probabilities[: self.skipped + 1].sum()

    def _unskipped_pgf(self, offset: np.ndarray) -> np.ndarray:
        exponent = self.poisson * offset
        for mean in sorted(set(self.mixed)):
            exponent -= self.mixed.count(mean) * self.shape * _log1p(-mean / self.shape * offset)
        return np.exp(exponent)

    @property
    def _scale(self) -> float:
        """The largest scale parameter among the gamma-distributed Poisson means."""
        return max(self.mixed, default=0.0) / self.shape

    @property
    def _highest(self) -> int:
        """A number of events that is exceeded with a probability under 1e-14."""
        deviation = math.sqrt(self.mean * (1 + self._scale))
        return int(min(self.mean + 8 * deviation + 34 * self._scale + 16, 1e15))

    @property
    def _lowest(self) -> int:
        """The fewest events that are more than those skipped, and not negligibly unlikely."""
        variance = self.mean + sum(mean**2 for mean in self.mixed) / self.shape
        return int(max(self.mean - 8 * math.sqrt(variance), self.skipped + 1))


def _log1p(w: np.ndarray) -> np.ndarray:
    """log(1 + w) for complex w. NumPy's version loses the digits of a small argument."""
    x, y = w.real, w.imag
    return special.log1p(x * (2 + x) + y * y) / 2 + 1j * np.arctan2(y, 1 + x)


@dataclass(frozen=True)
class CountArrivals:
    """`Arrivals` of one kind of event, from the law of their count at each date."""

    counts: Sequence[CountLaw]

    @property
    def dates(self) -> int:
        return len(self.counts)

    @property
    def peak_count(self) -> float:
        return max(count.peak_count for count in self.counts)

    @property
    def seconds(self) -> float:
        return sum(count.seconds for count in self.counts)

    def pgf(self, offsets: np.ndarray) -> Iterator[np.ndarray]:
        return (count.pgf(offsets[0]) for count in self.counts)

    def select(self, dates: Sequence[int]) -> "CountArrivals":
        return CountArrivals([self.counts[date] for date in dates])


class CountProcess:
    """A frequency model in operational time, which gives the law of the count in any interval.

    Operational time is the mean number of events since the valuation. Each event is counted with
    the probability `kept_share`.
    """

    def __init__(self, intensity: Intensity, kept_share: float = 1.0) -> None:
        self.shape = intensity.dispersion  # Of each risk year's gamma factor. None if Poisson.
        self._kept_share = kept_share
        self.times: list[float] = intensity.expected.tolist()  # At each boundary of the timeline.
        years = intensity.timeline.risk_years.tolist()
        # By time step: whether it is the first of its risk year, or the first of all.
        self.opens_year = [before != year for before, year in pairwise([None, *years])]
        self._years = list(pairwise([*compress(self.times, self.opens_year), math.inf]))

    def between(
        self, start: float, end: float, skipped: int = 0, given: tuple[float, float] | None = None
    ) -> CountLaw:
        """The law of the count between two operational times.

        `given` fixes one risk year's gamma factor. It is a time inside that year, and the factor.
        """
        if self.shape is None:
            return CountLaw(self._mean(start, end), skipped=skipped)
        poisson = 0.0
        mixed = []
        for opening, closing in self._years:
            mean = self._mean(max(start, opening), min(end, closing))
            if given and opening < given[0] < closing:
                poisson = mean * given[1]
            elif mean:
                mixed.append(mean)
        return CountLaw(poisson, tuple(mixed), self.shape, skipped)

    def shared_shape(self, time: float) -> float | None:
        """The shape of the gamma factor that drives counts on both sides of this time, if any."""
        return self.shape if any(start < time < end for start, end in self._years) else None

    def _mean(self, start: float, end: float) -> float:
        # Rounded, so that like periods give equal counts and share their work.
        return float(f"{max(end - start, 0.0) * self._kept_share:.12e}")
