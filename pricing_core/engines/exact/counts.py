"""How many events of each kind occur by each of several dates, as generating functions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Protocol

import numpy as np
from scipy import special

from pricing_core.risk.intensity import Intensity

# Seconds for one complex exponential with its share of a transform, on one core.
POINT_SECONDS = 8e-8


class Arrivals(Protocol):
    """Events of one or more kinds, counted up to each of several dates."""

    @property
    def dates(self) -> int: ...

    @property
    def busiest(self) -> float:
        """About the most events that a path typically holds."""

    @property
    def seconds(self) -> float:
        """The rough cost of `generate` for each point."""

    @property
    def poisson_means(self) -> np.ndarray | None:
        """By date, if there is one kind of event and its count is Poisson."""

    def generate(self, gaps: np.ndarray) -> Iterator[np.ndarray]:
        """For each date, E[Π (1 + gap of the event's kind)] over the events so far.

        `gaps` is complex, by kind and point. Passing φ − 1 rather than φ keeps the digits that a
        million events would magnify.
        """

    def select(self, dates: Sequence[int]) -> "Arrivals":
        """The same for some of the dates, in order."""


@dataclass(frozen=True)
class Count:
    """A Poisson count plus independent negative binomial ones, less the first `skipped` events."""

    poisson: float = 0.0
    mixed: tuple[float, ...] = ()  # The mean of each negative binomial count.
    shape: float = math.inf  # Of their gamma factors.
    skipped: int = 0

    @property
    def mean(self) -> float:
        return self.poisson + sum(self.mixed)

    @property
    def busiest(self) -> float:
        # A gamma factor of small shape is mostly 0, and now and then about 1 / shape.
        return self.mean + min(max(self.mixed, default=0.0) / self.shape, 1e3 * self.mean)

    @property
    def terms(self) -> int:
        """The count exceeds this with a probability under 1e-14."""
        scale = max(self.mixed, default=0.0) / self.shape
        return int(min(self.mean + 8 * math.sqrt(self.mean * (1 + scale)) + 34 * scale + 16, 1e15))

    @property
    def first_term(self) -> int:
        """The least count, of those that leave an event, that is not as unlikely."""
        variance = self.mean + sum(mean**2 for mean in self.mixed) / self.shape
        return int(max(self.mean - 8 * math.sqrt(variance), self.skipped + 1))

    @property
    def seconds(self) -> float:
        series = max(self.terms - self.first_term, 0) / 20 if self.skipped else 0
        return POINT_SECONDS * (1 + len(set(self.mixed)) + series)

    def generate(self, gap: np.ndarray) -> np.ndarray:
        if not self.skipped:
            return self._of_all(gap)
        probabilities = self._probabilities()
        total, point = np.zeros(gap.shape, complex), 1 + gap
        for probability in probabilities[: self.first_term - 1 : -1]:
            total *= point
            total += probability
        total *= point ** (self.first_term - self.skipped)
        return total + probabilities[: self.skipped + 1].sum()

    def _of_all(self, gap: np.ndarray) -> np.ndarray:
        exponent = self.poisson * gap
        for mean in sorted(set(self.mixed)):
            years = self.mixed.count(mean)
            exponent -= years * self.shape * _log1p(-mean / self.shape * gap)
        return np.exp(exponent)

    def _probabilities(self) -> np.ndarray:
        size = 2 * (self.terms // 2 + 1)
        gap = np.expm1(-2j * math.pi / size * np.arange(size // 2 + 1))
        return np.fft.irfft(self._of_all(gap), size)


def _log1p(w: np.ndarray) -> np.ndarray:
    """NumPy's complex version loses the digits of a small argument."""
    x, y = w.real, w.imag
    return special.log1p(x * (2 + x) + y * y) / 2 + 1j * np.arctan2(y, 1 + x)


@dataclass(frozen=True)
class CountArrivals:
    """Arrivals of one kind."""

    counts: Sequence[Count]

    @property
    def dates(self) -> int:
        return len(self.counts)

    @property
    def busiest(self) -> float:
        return max(count.busiest for count in self.counts)

    @property
    def seconds(self) -> float:
        return sum(count.seconds for count in self.counts)

    @property
    def poisson_means(self) -> np.ndarray | None:
        if any(count.mixed or count.skipped for count in self.counts):
            return None
        return np.array([count.poisson for count in self.counts])

    def generate(self, gaps: np.ndarray) -> Iterator[np.ndarray]:
        return (count.generate(gaps[0]) for count in self.counts)

    def select(self, dates: Sequence[int]) -> "CountArrivals":
        return CountArrivals([self.counts[date] for date in dates])


class CountClock:
    """CountArrivals between two readings of the mean number of events since the valuation.

    Only the share `chance` of the events is counted.
    """

    def __init__(self, intensity: Intensity, chance: float = 1.0) -> None:
        self.shape, self._chance = intensity.dispersion, chance
        self.readings: list[float] = intensity.expected.tolist()  # At each edge of the timeline.
        years = intensity.timeline.risk_years.tolist()
        self.opens_year = [not cell or year != years[cell - 1] for cell, year in enumerate(years)]
        self._years = list(pairwise([*compress(self.readings, self.opens_year), math.inf]))

    def between(
        self, start: float, end: float, skipped: int = 0, known: tuple[float, float] | None = None
    ) -> Count:
        """`known` is a reading inside a risk year, and that year's gamma factor."""
        if self.shape is None:
            return Count(self._mean(start, end), skipped=skipped)
        poisson, mixed = 0.0, []
        for opening, closing in self._years:
            mean = self._mean(max(start, opening), min(end, closing))
            if known and opening < known[0] < closing:
                poisson = mean * known[1]
            elif mean:
                mixed.append(mean)
        return Count(poisson, tuple(mixed), self.shape, skipped)

    def ties_counts(self, reading: float) -> bool:
        """Whether one gamma factor drives counts both before and after this reading."""
        return self.shape is not None and any(a < reading < b for a, b in self._years)

    def _mean(self, start: float, end: float) -> float:
        # Rounded, so that like periods give equal counts and share their work.
        return float(f"{max(end - start, 0.0) * self._chance:.12e}")
