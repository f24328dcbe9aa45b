"""Puts the events of a table without dates into groups, each of which happens in a given order.

A year of n events has 2ⁿ sets of them. Where that is too many, events of similar size are grouped.
Any k of a group add up to no less than its k smallest, and no more than its k largest. So the true
total always lies between that with each group's smallest events first and that with its largest.

What an event counts for may depend on those before it, as when it erodes a cover. Such events are
one group, and their table year is listed once for each order of them.
"""

import heapq
from collections.abc import Iterator
from functools import cached_property
from itertools import permutations
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pricing_core.engines.exact.year_tables.rules import YearEvents
from pricing_core.risk.model import WITHIN_ROUNDING

# The unit of work is to value one set of events in one table year. A pair of sets takes this much.
_PAIR_WORK = 1 / 30


class LikeYears(NamedTuple):
    """Table years with equally many events."""

    weights: np.ndarray  # By table year: its probability.
    amounts: np.ndarray  # By table year and event: what it counts for.
    perils: np.ndarray  # The same, or empty if there is only one.
    ordered: int  # So many come first, and happen in that order. The rest rise in size.

    def largest_first(self, lengths: list[int]) -> Self:
        """These years with each group turned round, except one in a given order, and no perils."""
        groups = in_groups(np.arange(sum(lengths)), lengths)
        order = np.concatenate([own if own[0] < self.ordered else own[::-1] for own in groups])
        return self._replace(amounts=self.amounts[:, order], perils=self.perils[:0])


class Groups(NamedTuple):
    """One way to cut the events of some like years, in order, into groups."""

    lengths: list[int]
    work: float
    is_exact: bool  # Whether the order within each group is given, or makes no difference.


class UndatedYears:
    """The table years that can matter under one rule. `in_pairs` says if pairs of sets are used."""

    def __init__(self, events: YearEvents, in_pairs: bool) -> None:
        self.events = events
        self._in_pairs = in_pairs
        self._groups: dict[float, list[Groups]] = {}  # By the work allowed.
        losses = events.table.losses[events.rows]
        self._is_ordered = losses >= events.rule.order_floor * WITHIN_ROUNDING
        ordered = np.bincount(events.years[self._is_ordered], minlength=len(events.counts))
        self.most_ordered = int(ordered.max(initial=0))
        (ordered, others), years = _tally(ordered, events.counts - ordered)
        listed = years * special.factorial(ordered)
        # With all the other events of a year in one group, and with each in its own.
        self.least_work = float(self._work(listed, np.column_stack((ordered, others))).sum())
        alone = np.arange(min(others.max(initial=0), 64)) < others[:, None]
        self.full_work = float(self._work(listed, np.column_stack((ordered, alone))).sum())

    def _work(self, years: np.ndarray | int, lengths: np.ndarray) -> np.ndarray:
        """The work on so many like years, for each row of their groups' lengths."""
        sets = (lengths + 1.0).prod(axis=1)
        pairs = sets * (lengths / 2 + 1).prod(axis=1) * self._in_pairs
        # The sets and pairs are listed once for all the years, at a unit each.
        return years * (sets + _PAIR_WORK * pairs) + sets + pairs

    @cached_property
    def like_years(self) -> list[LikeYears]:
        """The years that raise the total, without the events that can count for nothing."""
        events = self.events
        rows, years = events.rows, events.years
        amounts = events.amounts(np.arange(len(rows)), rows)  # As if each were alone in its year.
        order = np.lexsort((amounts, ~self._is_ordered, years))
        order = order[(self._is_ordered | (amounts > 0))[order]]
        counts = np.bincount(years[order], minlength=len(events.counts))
        ordered = np.bincount(years[self._is_ordered], minlength=len(counts))
        starts = counts.cumsum() - counts
        found = []
        for count, own_ordered in _tally(counts, ordered)[0].T.tolist():
            like = np.flatnonzero((counts == count) & (ordered == own_ordered))
            chosen = order[starts[like, None] + np.arange(count)]
            found.append(self._in_every_order(like, rows[chosen], amounts[chosen], own_ordered))
        return [each for each in found if len(each.weights)]

    def _in_every_order(
        self, years: np.ndarray, rows: np.ndarray, amounts: np.ndarray, ordered: int
    ) -> LikeYears:
        """These table years, once for each order of the first `ordered` of their `rows`."""
        events = self.events
        weights = events.weights[years]
        if ordered > 1:
            rest = range(ordered, rows.shape[1])
            orders = np.array([(*order, *rest) for order in permutations(range(ordered))])
            weights = np.repeat(weights / len(orders), len(orders))
            rows = rows[:, orders].reshape(len(weights), -1)
            numbers = np.repeat(np.arange(len(rows)), rows.shape[1])
            amounts = events.amounts(numbers, rows.ravel()).reshape(rows.shape)
        rising = events.rule.total(amounts.sum(axis=1)) > 0
        return LikeYears(weights[rising], amounts[rising], events.perils(rows[rising]), ordered)

    def groups(self, work: float) -> list[Groups]:
        """The groups of each of `like_years` that make the best use of so much work in all."""
        if work not in self._groups:
            self._groups[work] = self._best_groups(work)
        return self._groups[work]

    def _best_groups(self, work: float) -> list[Groups]:
        splits = [self._splits(number) for number in range(len(self.like_years))]
        chosen = [next(each)[2] for each in splits]
        work -= sum(each.work for each in chosen)
        stopped = set()
        for _, number, finer in heapq.merge(*splits):
            added = finer.work - chosen[number].work
            if added > work or number in stopped:
                stopped.add(number)
            else:
                work -= added
                chosen[number] = finer
        return chosen

    def _splits(self, number: int) -> Iterator[tuple[float, int, Groups]]:
        """Cut the events of `like_years[number]` into ever more groups, by the best cut each time.

        Yields each cut's cost, that `number`, and the groups that it leaves. The cost is the work
        that it adds, for each unit by which it narrows the gap between the low and high totals.
        """
        years = self.like_years[number]
        count = years.amounts.shape[1]
        gaps = _gaps(np.einsum("y,ye->e", years.weights, years.amounts))
        cuts = np.unique([0, years.ordered, count])
        differ = 1 + np.flatnonzero(np.diff(years.amounts).any(axis=0))
        unmade = differ[differ > years.ordered]
        [work] = self._work(len(years.weights), np.diff(cuts)[None])
        cost = 0.0
        while True:
            yield cost, number, Groups(np.diff(cuts).tolist(), work, not len(unmade))
            if not len(unmade):
                return
            trials = np.sort(np.column_stack((np.tile(cuts, (len(unmade), 1)), unmade)))
            works = self._work(len(years.weights), np.diff(trials))
            gap_now = gaps[cuts[:-1], cuts[1:]].sum()
            gaps_left = gaps[trials[:, :-1], trials[:, 1:]].sum(axis=1)
            costs = (works - work) / np.maximum(gap_now - gaps_left, 0.0)
            best = costs.argmin()
            cost, cuts, work = costs[best], trials[best], works[best]
            unmade = np.delete(unmade, best)


def in_groups(by_event: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    """An array cut along its last axis into groups of these lengths."""
    return np.split(by_event, np.cumsum(lengths[:-1], dtype=int), axis=-1)


def _tally(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct combinations of some counts, by column, and how often each occurs."""
    shape = [column.max(initial=0) + 1 for column in columns]
    keys, times = np.unique(np.ravel_multi_index(columns, shape), return_counts=True)
    return np.array(np.unravel_index(keys, shape)), times


def _gaps(rising: np.ndarray) -> np.ndarray:
    """By start and stop of a group: its k largest amounts less its k smallest, averaged over k."""
    ends = np.arange(len(rising) + 1)
    sums, moments = (np.append(0.0, (rising * each).cumsum()) for each in (1, 2 * ends[:-1] + 1))
    starts = ends[:, None]
    spreads = moments - moments[starts] - (starts + ends) * (sums - sums[starts])
    return spreads / (np.abs(ends - starts) + 1)
