"""Puts the events of a table without dates into groups, each of which happens in a given order.

A year of n events has 2ⁿ sets of them. Where that is too many, events of similar size are grouped.
Any k of a group add up to no less than its k smallest, and no more than its k largest. So the true
total always lies between that with each group's smallest events first and that with its largest.

Events that are listed in stages, because their order matters, make one more group.
"""

import heapq
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from pricing_core.engines.exact.year_tables.any_order import has_bounds
from pricing_core.engines.exact.year_tables.like_years import LikeYears, SortedYears, tally
from pricing_core.engines.exact.year_tables.rules import YearEvents
from pricing_core.engines.exact.year_tables.stages import Group

# The unit of work is to value one set of events in one table year. A pair of sets takes this much.
_PAIR_WORK = 1 / 30
# To find what one event takes of one annual limit takes this much.
_LIMIT_WORK = 1 / 4
# Listing orders may take all the work. Cutting groups may then take this share again.
_CUTTING_SHARE = 1 / 4
_NO_GROUP = Group(())


class Grouping(NamedTuple):
    """One way to cut the events of some like years, in order, into groups."""

    years: LikeYears
    lengths: list[int]  # Of the groups after any that is in stages.
    work: float
    is_exact: bool  # Whether its low and high totals are the same.

    @property
    def groups(self) -> list[Group]:
        stages = [self.years.stages, *((1,) * length for length in self.lengths)]
        return [Group(own) for own in stages if own]


class UndatedYears:
    """The table years that can matter under one rule. `in_pairs` says if pairs of sets are used."""

    def __init__(self, events: YearEvents, in_pairs: bool) -> None:
        self.events = events
        self._in_pairs = in_pairs
        self._groupings: dict[float, list[Grouping]] = {}  # By the work allowed.
        layer = events.rule.layer
        limits = len(layer.limits) if layer else 0
        # Whether a price needs all the orders of the events, however many they are.
        self.needs_orders = bool(layer and limits and not has_bounds(layer))
        ordered = np.bincount(events.years[events.above_order_floor], minlength=len(events.counts))
        (ordered, others), years = tally(ordered, events.counts - ordered)
        # The work with all the events of a year in one group.
        self.least_work = float(self._work(years, (ordered + others)[:, None]).sum())
        self.least_work += _LIMIT_WORK * limits * len(events.rows)
        # The most that it can take to follow every set of events, and every order that matters.
        alone = np.arange(min(others.max(initial=0), 64)) < others[:, None]
        listed = years * special.factorial(ordered)
        self.full_work = float(self._work(listed, np.column_stack((ordered, alone))).sum())

    def _work(
        self, years: np.ndarray | int, lengths: np.ndarray, staged: Group = _NO_GROUP
    ) -> np.ndarray:
        """The work on so many like years, for each row of the lengths of their other groups."""
        sets = (lengths + 1.0).prod(axis=1)
        pairs = sets * (lengths / 2 + 1).prod(axis=1) * self._in_pairs
        sets, pairs = sets * staged.sizes[0], pairs * staged.sizes[1]
        # The sets and pairs are listed once for all the years, at a unit each.
        return years * (sets + _PAIR_WORK * pairs) + sets + np.maximum(pairs, staged.sizes[1] - 1)

    @cached_property
    def _sorted(self) -> SortedYears:
        return SortedYears(self.events)

    def groupings(self, work: float) -> list[Grouping]:
        """The like years, in the groups that make the best use of so much work in all."""
        if work not in self._groupings:

            def cost(years: int, staged: Group, others: int) -> float:
                return float(self._work(years, np.array([[others]]), staged)[0])

            self._groupings[work] = self._best(self._sorted.like_years(work, cost), work)
        return self._groupings[work]

    def _best(self, like_years: list[LikeYears], work: float) -> list[Grouping]:
        splits = [self._splits(years, number) for number, years in enumerate(like_years)]
        chosen = [next(each)[2] for each in splits]
        least = work * _CUTTING_SHARE * any(years.stages for years in like_years)
        work = max(work - sum(each.work for each in chosen), least)
        stopped = set()
        for _, number, finer in heapq.merge(*splits):
            added = finer.work - chosen[number].work
            if added > work or number in stopped:
                stopped.add(number)
            else:
                work -= added
                chosen[number] = finer
        return chosen

    def _splits(self, years: LikeYears, number: int) -> Iterator[tuple[float, int, Grouping]]:
        """Cut the events of some like years into ever more groups, by the best cut each time.

        Yields each cut's cost, their `number`, and the groups that it leaves. The cost is the work
        that it adds, for each unit by which it narrows the gap between the low and high totals.
        """
        staged = Group(years.stages)
        parts = years.parts[:, :, staged.length :]
        gaps = _gaps(np.einsum("y,ye->e", years.weights, parts[0]))
        cuts = np.unique([0, parts.shape[2]])
        unmade = 1 + np.flatnonzero(np.diff(parts).any(axis=(0, 1)))
        [work] = self._work(len(years.weights), np.diff(cuts)[None], staged)
        cost = 0.0
        while True:
            is_exact = not years.order_matters and not len(unmade)
            yield cost, number, Grouping(years, np.diff(cuts).tolist(), work, is_exact)
            if not len(unmade):
                return
            trials = np.sort(np.column_stack((np.tile(cuts, (len(unmade), 1)), unmade)))
            works = self._work(len(years.weights), np.diff(trials), staged)
            gap_now = gaps[cuts[:-1], cuts[1:]].sum()
            gaps_left = gaps[trials[:, :-1], trials[:, 1:]].sum(axis=1)
            costs = (works - work) / np.maximum(gap_now - gaps_left, 0.0)
            best = costs.argmin()
            cost, cuts, work = costs[best], trials[best], works[best]
            unmade = np.delete(unmade, best)


def _gaps(rising: np.ndarray) -> np.ndarray:
    """By start and stop of a group: its k largest amounts less its k smallest, averaged over k."""
    ends = np.arange(len(rising) + 1)
    sums, moments = (np.append(0.0, (rising * each).cumsum()) for each in (1, 2 * ends[:-1] + 1))
    starts = ends[:, None]
    spreads = moments - moments[starts] - (starts + ends) * (sums - sums[starts])
    return spreads / (np.abs(ends - starts) + 1)
