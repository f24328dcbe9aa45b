"""The rises of a risk year whose events have no dates, and so fall at independent uniform times.

When a share u of the year has gone, any given k of its n events are the ones that have happened
with the probability uᵏ(1 − u)ⁿ⁻ᵏ. The mean of a figure is a sum over those sets of events, and so a
polynomial in u. A coupon depends on the total at two times, and takes a sum over pairs of sets.

A year's events are in groups, each of which allows only some orders. A set of them is made of one
of each group's sets. With one event to a group, that is every set.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from pricing_core.engines.exact.year_tables.grouping import Grouping
from pricing_core.engines.exact.year_tables.like_years import LikeYears
from pricing_core.engines.exact.year_tables.rises import Earning, Rises, errors_of_changes
from pricing_core.engines.exact.year_tables.rules import YearRule
from pricing_core.engines.exact.year_tables.stages import Group, Pairs

# About so many pairs of sets are valued at once, which keeps them in the processor's cache.
_PAIRS_AT_ONCE = 1 << 15


class EventSets(NamedTuple):
    """Table years with the same groups, and the total after each set of their events."""

    years: LikeYears
    groups: list[Group]
    totals: np.ndarray  # As `Rises.totals`.
    entries: np.ndarray  # By table year and set: its entry of `totals`.
    counts: np.ndarray  # By set: how many events it has.
    ways: np.ndarray  # As `Group.ways`, for all the year's events.

    @classmethod
    def of(cls, grouping: Grouping, rule: YearRule, high: bool) -> Self:
        """The sets of some grouped years. Totals that are not exact are too `high`, or too low."""
        groups = grouping.groups
        sums = grouping.years.sums(groups, high)
        rising, entries = np.unique(rule.total(sums).ravel(), return_inverse=True)
        return cls(
            grouping.years,
            groups,
            rising[::-1],
            len(rising) - 1 - entries.reshape(sums.shape),
            _across_groups(np.add, (group.counts for group in groups)),
            _across_groups(np.multiply, (group.ways for group in groups)),
        )

    def pairs(self) -> Pairs:
        """The pairs of sets of all the year's events, from those of each group."""
        earlier = later = np.zeros(1, int)
        ways = np.ones(1)
        for group in self.groups:
            earlier = np.add.outer(earlier * len(group.counts), group.pairs.earlier).ravel()
            later = np.add.outer(later * len(group.counts), group.pairs.later).ravel()
            ways = np.outer(ways, group.pairs.ways).ravel()
        return Pairs(earlier, later, ways)


def _across_groups(join: np.ufunc, by_group: Iterable[np.ndarray]) -> np.ndarray:
    """By set: the sum or product over the groups of a number for each of their sets."""
    return reduce(lambda left, right: np.ravel(join.outer(left, right)), by_group)


@dataclass(frozen=True, eq=False)
class UndatedRises(Rises):
    """Some table years in a risk year that has the time steps `steps`."""

    sets: EventSets
    totals: np.ndarray
    steps: range
    shares: np.ndarray  # By boundary of the timeline: the share of the year spent on risk so far.

    @property
    def _event_count(self) -> int:
        return self.sets.years.parts.shape[2]

    def by_step(self, values: np.ndarray) -> np.ndarray:
        return np.diff(self._means(self._by_count(values - values[-1]), self.shares))

    def by_peril(self, values: np.ndarray, count: int) -> np.ndarray:
        sets = self.sets
        shape = [len(group.counts) for group in sets.groups]
        # By set: the chance that one given other event is the next to happen, and is on risk.
        beta = sets.counts + 1, np.maximum(self._event_count - sets.counts, 1)
        chances = sets.ways * special.beta(*beta) * special.betainc(*beta, self.shares[-1])
        figures = values[sets.entries].reshape(-1, *shape)
        parts = []
        for axis, group in enumerate(sets.groups):
            (earlier, later, ways), arriving = group.arrivals
            own_chances = np.moveaxis(chances.reshape(shape), axis, 0).reshape(shape[axis], -1)
            own = np.moveaxis(figures, axis + 1, 1).reshape(-1, *own_chances.shape)
            part = np.empty((len(own), group.length))
            for event in range(group.length):
                before, after = earlier[arriving == event], later[arriving == event]
                shares = ways[arriving == event] / group.ways[before]
                jumps = own[:, after] - own[:, before]
                part[:, event] = np.einsum(
                    "yps,ps->y", jumps, own_chances[before] * shares[:, None]
                )
            if axis or not sets.years.stages:
                # Perils are charged only if such a group's events are equal, so they share alike.
                part[:] = part.mean(axis=1, keepdims=True)
            parts.append(part)
        caused = np.hstack(parts) * sets.years.weights[:, None]
        return np.bincount(sets.years.perils.ravel(), caused.ravel(), count)

    def wipe_outs(self, earning: Earning, highest: int) -> np.ndarray:
        places, quadrature = self._nodes(highest)
        carried = self._by_count(earning.carried)
        within = self._by_two_counts(earning)
        powers = np.zeros((highest + 1, len(self.shares) - 1))
        for step in self.steps:
            start, end = self.shares[step : step + 2]
            shares = start + places * (end - start)
            opened = earning.period_steps[step]
            if opened < self.steps.start:
                left = self._means(carried, shares)
            else:
                left = self._joint_means(within, self.shares[opened], shares)
            stopped = (left[0] - left) * (end > start)
            # Integrate each power against what has stopped earning so far, by parts.
            for power in range(highest + 1):
                slopes = power * places ** max(power - 1, 0)
                powers[power, step] = stopped[-1] - (quadrature * slopes * stopped).sum()
        return powers

    def wipe_out_errors(self, errors: np.ndarray) -> np.ndarray:
        # Only a year that has raised the total can have wiped the bond out.
        terms = self._by_count(errors_of_changes(errors))
        places, _ = self._nodes(0)
        bounds = np.zeros(len(self.shares) - 1)
        for step in self.steps:
            start, end = self.shares[step : step + 2]
            bounds[step] = 2 * self._means(terms, start + places * (end - start)).max()
        return bounds

    def reached(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        sets = self.sets
        share = self.shares[step + 1]
        chances = sets.ways * share**sets.counts * (1 - share) ** (self._event_count - sets.counts)
        possible = self._possible(step)
        totals = self.totals[sets.entries[:, possible]]
        return totals.ravel(), np.outer(sets.years.weights, chances[possible]).ravel()

    def excess_before(self, opening_step: int, level: float, step: int) -> np.ndarray:
        sets = self.sets
        # Each event of the later set came before the opening with this chance.
        ratio = self.shares[opening_step] / self.shares[step + 1]
        earlier, later, ways = sets.pairs()
        old, new = sets.counts[earlier], sets.counts[later] - sets.counts[earlier]
        chances = ways / sets.ways[later] * ratio**old * (1 - ratio) ** new
        given_later = sparse.csc_array((chances, (earlier, later)))[:, self._possible(step)]
        return np.ravel(np.maximum(self.totals - level, 0.0)[sets.entries] @ given_later)

    def _possible(self, step: int) -> slice:
        """The sets that can have happened by the end of a time step. The last has every event."""
        return slice(-1 if self.shares[step + 1] == 1 else 0, None)

    def _nodes(self, highest: int) -> tuple[np.ndarray, np.ndarray]:
        """Places from 0 to 1, and weights that integrate a mean times a power up to `highest`."""
        nodes, weights = special.roots_sh_legendre((self._event_count + highest) // 2 + 1)
        return np.concatenate(([0], nodes, [1])), np.pad(weights, 1)

    def _by_count(self, values: np.ndarray) -> np.ndarray:
        """By number of events: the sum of a figure over all choices of so many."""
        sets = self.sets
        sums = np.einsum("y,ys->s", sets.years.weights, values[sets.entries])
        return np.bincount(sets.counts, sets.ways * sums)

    def _means(self, by_count: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """A figure's mean when each of these shares of the year has gone."""
        counts = np.arange(len(by_count))
        chances = shares[:, None] ** counts * (1 - shares[:, None]) ** counts[::-1]
        return (chances * by_count).sum(axis=1)

    def _by_two_counts(self, earning: Earning) -> np.ndarray:
        """The sum of what is earning, over all choices of events before, in and after a period.

        It is by the number of events since the period opened, and the number yet to come.
        """
        sets = self.sets
        earlier, later, ways = sets.pairs()
        sums = np.zeros(len(ways))
        at_once = max(_PAIRS_AT_ONCE // len(ways), 1)
        for first in range(0, len(sets.years.weights), at_once):
            entries = sets.entries[first : first + at_once]
            values = earning.within(entries.take(earlier, axis=1), entries.take(later, axis=1))
            sums += np.einsum("y,yp->p", sets.years.weights[first : first + at_once], values)
        size = self._event_count + 1
        since, to_come = sets.counts[later] - sets.counts[earlier], size - 1 - sets.counts[later]
        return np.bincount(since * size + to_come, ways * sums, size**2).reshape(size, size)

    def _joint_means(self, by_counts: np.ndarray, opened: float, shares: np.ndarray) -> np.ndarray:
        """The mean that is earning at these shares of the year, if the period began at `opened`."""
        counts = np.arange(len(by_counts))
        terms = by_counts * (opened**counts)[np.maximum(counts[::-1, None] - counts, 0)]
        since, to_come = (shares[:, None] - opened) ** counts, (1 - shares[:, None]) ** counts
        return (np.einsum("ts,sc->tc", since, terms) * to_come).sum(axis=1)
