"""The sets of a group of undated events that can have happened by some time.

A group's events happen stage by stage, and in any order within a stage. With one event to each
stage, their order is given. The sets are numbered from the empty one, stage by stage. Within a
stage, the bits of a set's number show which of its events have happened.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special


class Pairs(NamedTuple):
    """Each pair of an earlier set and a later one that can follow it."""

    earlier: np.ndarray
    later: np.ndarray
    ways: np.ndarray  # As `Group.ways`, for the choices of two sets of their sizes.


@dataclass(frozen=True)
class Group:
    """A group with so many events in each stage."""

    stages: tuple[int, ...]

    @property
    def length(self) -> int:
        return sum(self.stages)

    @cached_property
    def sizes(self) -> tuple[int, int]:
        """The numbers of its sets and of its pairs, without listing them."""
        sets = pairs = 1
        for events in self.stages:
            pairs += 3**events - 1 + (sets - 1) * (2**events - 1)
            sets += 2**events - 1
        return sets, pairs

    def sums(self, amounts: np.ndarray) -> np.ndarray:
        """From an amount for each event, on the last axis, to their sum over each set."""
        sums = np.zeros((*amounts.shape[:-1], self.sizes[0]))
        first = event = 0
        for events in self.stages:
            for size in 1 << np.arange(events):
                without = sums[..., first : first + size]
                sums[..., first + size : first + 2 * size] = without + amounts[..., event, None]
                event += 1
            first += 2**events - 1
        return sums

    @cached_property
    def counts(self) -> np.ndarray:
        """By set: how many events it has."""
        return self.sums(np.ones(self.length)).astype(int)

    @cached_property
    def ways(self) -> np.ndarray:
        """By set: for how many it stands, of all the choices of so many of the group's events."""
        return special.binom(self.length, self.counts) / np.bincount(self.counts)[self.counts]

    @cached_property
    def pairs(self) -> Pairs:
        found = [np.zeros((2, 1), int)]
        first = 0
        for events in self.stages:
            within = np.zeros((2, 1), int)
            for bit in 1 << np.arange(events):  # Its event is in neither set, the later, or both.
                within = np.hstack((within, within + np.array([[0], [bit]]), within + bit))
            across = np.mgrid[:first, first + 1 : first + 2**events].reshape(2, -1)
            found += [first + within[:, 1:], across]
            first += 2**events - 1
        earlier, later = np.hstack(found)
        # All the pairs of sets of two given sizes are equally likely.
        fewer, more = self.counts[earlier], self.counts[later]
        sizes = fewer * (self.length + 1) + more
        choices = special.binom(self.length, more) * special.binom(more, fewer)
        return Pairs(earlier, later, choices / np.bincount(sizes)[sizes])

    @property
    def arrivals(self) -> tuple[Pairs, np.ndarray]:
        """The pairs that differ by one event, and the number of that event."""
        earlier, later, _ = self.pairs
        chosen = self.counts[later] - self.counts[earlier] == 1
        pairs = Pairs(*(column[chosen] for column in self.pairs))
        numbers = self.sums(np.arange(self.length)).astype(int)
        return pairs, numbers[pairs.later] - numbers[pairs.earlier]
