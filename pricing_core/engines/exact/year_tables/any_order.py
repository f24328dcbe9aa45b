"""Bounds on what a set of events adds up to, in whatever order they erode the covers.

Add up what the events would each take of a cover if they were alone in their year. In any order,
the cover falls short of that by no more than the excess over its annual limit. If the covers with
such limits have one priority, it falls short by just that, and order decides only which events go
short. Even that makes no difference if all that they fail to recover counts against the layer, and
then the upper bound is exact.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing_core.contract.net_loss import Cover
from pricing_core.contract.ties import to_exceed, to_reach
from pricing_core.engines.exact.year_tables.layer_amounts import Alone, LayerAmounts

# From a figure for each event, to its sum over each set of events.
AddUp = Callable[[np.ndarray], np.ndarray]

# Amounts this close, in relative terms, differ only by rounding.
_SAME_AMOUNT = 1e-14
# The most of a recovery that may be put down to the rounding of a far larger loss.
_MOST_ROUNDED = 1e-7


def has_bounds(amounts: LayerAmounts) -> bool:
    """Whether `AnyOrder` applies, which it does unless events are counted or covers overlap.

    Where covers overlap, a larger loss can leave less than a smaller one.
    """
    counts = amounts.free_events or amounts.counts_entries
    return not (counts or any(amounts.layer.net_terms.overlaps()))


class AnyOrder:
    """The bounds under one layer. They are worked out from these parts of each event:

    - the most that it can count for, when the annual limits are used up;
    - the least, when it is alone;
    - the difference, if it can jump over a franchise or a layer of no width, and otherwise 0;
    - what it takes alone of each annual limit.
    """

    def __init__(self, amounts: LayerAmounts) -> None:
        self._amounts = amounts
        layer = amounts.layer
        covers = layer.net_terms.covers
        limited = [covers[number] for number in layer.net_terms.limited_covers]
        per_unit = 1.0 if layer.aggregate else 1 / (layer.width or math.inf)
        # By limit: the most that a unit of it can take off the sum of the amounts.
        self._rates = [per_unit * x.share * _after_quota_shares(x, covers) for x in limited]
        self._per_unit = per_unit
        self._side_by_side = len({cover.priority for cover in limited}) == 1

    def parts(
        self, losses: np.ndarray, perils: np.ndarray, alone: Alone
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parts of these events, and whether all that each fails to recover counts in full.

        `alone` is what becomes of each if it is the first of its year.
        """
        amounts = self._amounts
        least, takes, low = alone
        most, _, high = amounts.alone(losses, perils, 0 * amounts.limits)
        franchise = to_reach(amounts.event_terms(perils)[0])
        jumps = (low < franchise) & (franchise <= high) | (self._per_unit == 0)
        saved = sum(rate * taken for rate, taken in zip(self._rates, takes, strict=True))
        rounding = np.minimum(_SAME_AMOUNT * self._per_unit * high, _MOST_ROUNDED * saved)
        in_full = np.abs(most - least - saved) <= rounding
        parts = np.vstack((most, least, (most - least) * jumps, takes))
        return parts, in_full & (parts[2] == 0) & self._side_by_side

    def lowest(self, parts: np.ndarray, add_up: AddUp) -> np.ndarray:
        """For each set of events with these parts, no order gives a lower sum than this."""
        most, least, jumps, *_ = parts
        saved = math.fsum(self._rates * self._amounts.limits)
        return np.maximum(add_up(least), add_up(most - jumps) - saved)

    def highest(self, parts: np.ndarray, add_up: AddUp) -> np.ndarray:
        """The same, for a higher sum."""
        most, least, jumps, *takes = parts
        sums = add_up(least + jumps)
        for rate, limit, taken in zip(self._rates, self._amounts.limits, takes, strict=True):
            wanted = add_up(taken)
            sums += rate * (wanted - limit) * (wanted > to_exceed(limit))
        return np.minimum(sums, add_up(most))


def _after_quota_shares(cover: Cover, covers: tuple[Cover, ...]) -> float:
    """What is left of any loss by the later covers that take a share of every loss in full."""
    shares: dict[int, float] = {}  # By priority.
    for each in covers:
        is_whole = (each.attachment, each.top, each.perils) == (0, math.inf, ())
        if is_whole and each.priority > cover.priority:
            shares[each.priority] = shares.get(each.priority, 0.0) + each.share
    return math.prod(max(1 - share, 0.0) for share in shares.values())
