"""How large and how many a risk model's events can be, for a trigger to compare with its levels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

# The share of events that count as large.
LARGE_SHARE = 0.1
# A Brownian term rises by more than this many standard deviations with a chance of 2 in 10⁹.
_MOST_DEVIATIONS = 6


class SizeRange(NamedTuple):
    """The sizes of an event's loss, or of one of its indicators, in increasing order."""

    least: float  # No event is smaller.
    large: float  # One event in ten is larger.
    remote: float  # Exceeded at most once in ten thousand years, or about a table's largest loss.
    practical_most: float  # The chance that an event is larger is too small to move any price.
    most: float  # No event is larger. It is infinite for an unbounded law.

    @classmethod
    def spanning(cls, ranges: Sequence[Self]) -> Self:
        """The range of a mixture of events.

        The first two sizes show that a level is too low, and the others that it is too high, so
        each takes the value that is slowest to do so.
        """
        least, large, remote, practical_most, most = zip(*ranges, strict=True)
        return cls(min(least), min(large), max(remote), max(practical_most), max(most))


@dataclass(frozen=True, eq=False)
class EventLimits:
    """Bounds on a risk model's events. They may be loose, but must not be too tight."""

    sizes: tuple[SizeRange, ...]  # Of the loss alone, or of each indicator in the model's order.
    # The number of events that so many risk years exceed with a negligible chance, if any.
    most_events: Callable[[int], float]
    most_in_year: float = math.inf  # The greatest total of one risk year's losses.
    diffusion: float = 0.0  # The yearly volatility of total loss between events.
    # The most events that a year has on average, where the sizes follow a fitted or stated law.
    yearly_events: float = math.inf

    @classmethod
    def of_several(cls, perils: Sequence[Self]) -> Self:
        """The limits of the events of all these perils together."""
        if len(perils) == 1:
            return perils[0]
        return cls(
            (SizeRange.spanning([peril.losses for peril in perils]),),
            lambda risk_years: sum(peril.most_events(risk_years) for peril in perils),
            sum(peril.most_in_year for peril in perils),
        )

    @property
    def losses(self) -> SizeRange:
        """The sizes of events that have one loss each."""
        return self.sizes[0]

    def most_total(self, risk_years: int, each: float) -> float:
        """The most that total loss can rise in so many risk years, if no event is above `each`."""
        events = self.most_events(risk_years)
        total = min(events * each, risk_years * self.most_in_year) if events and each else 0.0
        return total + _MOST_DEVIATIONS * self.diffusion * math.sqrt(risk_years)
