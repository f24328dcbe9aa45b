"""Sorts the years of a table without dates by their numbers of events, and by how order matters.

In most years no annual limit runs out, and each event counts for the same in any order. In others,
the sum of any set of events is still the same in any order. The rest are listed once for each of
their `Orders`, fewest events first, as far as the work allows. Any that remain have only bounds.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pricing_core.common.wording import count
from pricing_core.engines.exact.exact_risk import refusal
from pricing_core.engines.exact.year_tables.any_order import AnyOrder, has_bounds
from pricing_core.engines.exact.year_tables.event_orders import SETS_AT_ONCE, Orders, every_order
from pricing_core.engines.exact.year_tables.rules import YearEvents
from pricing_core.engines.exact.year_tables.stages import Group

# No year is listed in every order if it has more events than this that can take from a limit.
_MOST_ORDERED = 16

# The work on so many like years, from their group in stages and their number of other events.
Cost = Callable[[int, Group, int], float]


class LikeYears(NamedTuple):
    """Table years with equally many events, of which the first may happen in the same `stages`."""

    weights: np.ndarray  # By table year: its probability.
    # By part, table year and event. Without `bounds`, the only part is what the event counts for.
    # After the stages, the events are in rising order of their first part.
    parts: np.ndarray
    perils: np.ndarray  # By table year and event, or empty if there is only one.
    stages: tuple[int, ...] = ()
    bounds: AnyOrder | None = None
    order_matters: bool = False  # If not, the upper of those bounds is the sum itself.

    def sums(self, groups: list[Group], high: bool) -> np.ndarray:
        """By table year and set of these groups' events: their sum, or a `high` or low bound."""

        def add_up(part: np.ndarray) -> np.ndarray:
            sums = np.zeros((len(part), 1))
            ends = np.cumsum([group.length for group in groups])
            for number, own in enumerate(np.hsplit(part, ends[:-1])):
                if number or not self.stages:
                    own = np.sort(own)[:, :: -1 if high else 1]
                own = groups[number].sums(own)
                sums = (sums[:, :, None] + own[:, None, :]).reshape(len(sums), -1)
            return sums

        if not self.bounds:
            return add_up(self.parts[0])
        bound = self.bounds.highest if high or not self.order_matters else self.bounds.lowest
        return bound(self.parts, add_up)


class _Lot(NamedTuple):
    """Table years with equal numbers of events. Those are by year, as places in `YearEvents`."""

    years: np.ndarray
    ordered: np.ndarray  # The events whose orders are to be listed.
    others: np.ndarray  # In rising order of size.


class SortedYears:
    """The table years that can raise the total under one rule."""

    def __init__(self, events: YearEvents) -> None:
        self._events = events
        self._years = events.years
        losses, perils = events.table.losses[events.rows], events.perils(events.rows)
        layer = events.rule.layer
        alone = layer.alone(losses, perils, layer.limits) if layer else None
        # What each event counts for if it is alone in its year. Only under a layer can that change.
        self._alone = alone.amounts if alone else events.amounts(self._years, events.rows)
        self._parts = self._alone[None]
        self._bounds: AnyOrder | None = None
        # By table year: whether order can change what its events count for, and their sum too.
        changes_amounts = changes_sum = np.zeros(len(events.counts), bool)
        if layer and alone and layer.limits.size:
            wanted = [self._by_year(each) for each in alone.takes]
            changes_amounts = changes_sum = np.sum(np.transpose(wanted) > layer.limits, axis=1) > 0
            if has_bounds(layer):
                self._bounds = AnyOrder(layer)
                self._parts, in_full = self._bounds.parts(losses, perils, alone)
                changes_amounts &= self._by_year(self._parts[0] > self._alone) > 0
                changes_amounts &= self._rise(self._bounds.highest(self._parts, self._by_year))
                changes_sum = changes_amounts & (self._by_year(~in_full) > 0)
        self._changes_sum = changes_sum
        plain = ~changes_amounts & self._rise(self._by_year(self._alone))
        self._unordered = [
            *self._like(plain, self._alone[None]),
            *self._with_bounds(changes_amounts & ~changes_sum, order_matters=False),
        ]

    def like_years(self, work: float, cost: Cost) -> list[LikeYears]:
        """All the years, with so much `work` on listing orders.

        Refuses if that is too little, and there are no bounds.
        """
        listed = defaultdict(list)
        unlisted = self._changes_sum.copy()
        for lot, orders in self._within(work, cost):
            unlisted[lot.years] = False
            for each in orders:
                listed[each.stages, lot.others.shape[1]].append(self._listed(lot, each))
        if unlisted.any() and not self._bounds:
            most = self._by_year(self._events.above_order_floor)[unlisted].max()
            years = count(int(self._changes_sum.sum()), "table year")
            raise refusal(
                "The table gives no dates, so the exact engine tries every order of the events "
                "that can erode a cover or count towards `from_event`. With up to "
                f"{most:,.0f} of them a year, in {years}, the orders are too many."
            )
        staged = [each for each in map(_joined, listed.values()) if len(each.weights)]
        return [*self._unordered, *staged, *self._with_bounds(unlisted, order_matters=True)]

    def _by_year(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._years, values, len(self._events.counts)).astype(float)

    def _rise(self, sums: np.ndarray) -> np.ndarray:
        """Marks the sums of amounts that raise the total."""
        return self._events.rule.total(sums) > 0

    def _lots(self, years: np.ndarray, parts: np.ndarray, ordered: np.ndarray) -> Iterator[_Lot]:
        """The marked table years, from the fewest `ordered` events to the most.

        Of their other events, those whose `parts` are all 0 are left out.
        """
        kept = np.flatnonzero(years[self._years] & (ordered | np.any(parts, axis=0)))
        kept = kept[np.lexsort((parts[0, kept], ~ordered[kept], self._years[kept]))]
        counts = np.bincount(self._years[kept], minlength=len(years))
        firsts = self._by_year(ordered).astype(int)
        starts = counts.cumsum() - counts
        for own_firsts, own_count in tally(firsts[years], counts[years])[0].T.tolist():
            like = np.flatnonzero(years & (counts == own_count) & (firsts == own_firsts))
            yield _Lot(
                like, *np.hsplit(kept[starts[like, None] + np.arange(own_count)], [own_firsts])
            )

    def _like(self, years: np.ndarray, parts: np.ndarray) -> Iterator[LikeYears]:
        """The marked table years without stages, given the `parts` of every event."""
        events = self._events
        for like, _, own in self._lots(years, parts, np.zeros(len(events.rows), bool)):
            yield LikeYears(events.weights[like], parts[:, own], events.perils(events.rows[own]))

    def _with_bounds(self, years: np.ndarray, order_matters: bool) -> Iterator[LikeYears]:
        for each in self._like(years, self._parts):
            yield each._replace(bounds=self._bounds, order_matters=order_matters)

    def _within(self, work: float, cost: Cost) -> Iterator[tuple[_Lot, list[Orders]]]:
        """Small lots of the years whose order matters, with their orders, while the work lasts."""
        events = self._events
        begun = set()
        for whole in self._lots(self._changes_sum, self._alone[None], events.above_order_floor):
            ordered, others = whole.ordered.shape[1], whole.others.shape[1]
            if ordered > _MOST_ORDERED:
                return
            at_once = max(SETS_AT_ONCE >> ordered, 1)
            for first in range(0, len(whole.years), at_once):
                lot = _Lot(*(each[first : first + at_once] for each in whole))
                found = []
                for orders in every_order(events, lot.years, events.rows[lot.ordered]):
                    kind = Group(orders.stages), others
                    # Part of the cost is shared by all the years of a kind.
                    work -= cost(len(orders.years), *kind) - (kind in begun) * cost(0, *kind)
                    if work < 0:
                        return
                    begun.add(kind)
                    found.append(orders)
                yield lot, found

    def _listed(self, lot: _Lot, orders: Orders) -> LikeYears:
        """Those of these orders of a lot that raise the total, each with its other events."""
        events = self._events
        others = lot.others[lot.years.searchsorted(orders.years)]
        amounts = np.hstack((orders.amounts, self._alone[others]))
        rises = self._rise(amounts.sum(axis=1))
        weights = events.weights[orders.years] * orders.chances
        perils = events.perils(np.hstack((orders.rows, events.rows[others]))[rises])
        return LikeYears(weights[rises], amounts[None, rises], perils, orders.stages)


def _joined(lots: list[LikeYears]) -> LikeYears:
    """Some listed years with the same stages and number of events, as one lot."""
    weights, parts, perils, stages, *_ = zip(*lots, strict=True)
    return LikeYears(np.hstack(weights), np.hstack(parts), np.concatenate(perils), stages[0])


def tally(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct combinations of some counts, by column, and how often each occurs."""
    shape = [column.max(initial=0) + 1 for column in columns]
    keys, times = np.unique(np.ravel_multi_index(columns, shape), return_counts=True)
    return np.array(np.unravel_index(keys, shape)), times
