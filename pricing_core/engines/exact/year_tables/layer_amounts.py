"""What each event of a risk year counts for under a layer, for whole arrays of events at once.

It is the net loss under an aggregate layer, and otherwise the write-down. It depends on earlier
events only through the year's annual limits: those of the covers, and the number of events that
`from_event` lets pass for free.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing_core.contract.net_loss import EventTerms
from pricing_core.contract.ties import to_exceed, to_reach
from pricing_core.contract.trigger import BondState
from pricing_core.contract.triggers.layer import Layer
from pricing_core.risk.loss_tables.event_rows import run_starts

# From a limit's number and what each event would take if it were endless: what each takes of it.
_Taking = Callable[[int, np.ndarray], np.ndarray]


class Alone(NamedTuple):
    """What becomes of each of some events by itself."""

    amounts: np.ndarray  # What it counts for.
    takes: np.ndarray  # By annual limit, on the first axis: what it takes of that.
    retained: np.ndarray  # Its loss after the covers, and before the event terms.


@dataclass(frozen=True, eq=False)
class LayerAmounts:
    """A layer in a risk year that opens in this state. With one peril, `perils` are empty."""

    layer: Layer
    state: BondState
    counts_entries: bool = False  # Whether an event that enters the layer counts for 1 instead.

    @property
    def free_events(self) -> int:
        """How many more events may enter the layer without a write-down."""
        return max(self.layer.from_event - 1 - self.state.events_to_date, 0)

    @cached_property
    def limits(self) -> np.ndarray:
        """What is left at the opening of each cover's annual limit, and of any free events."""
        terms = self.layer.net_terms
        used = self.state.covers_used or [0.0] * len(terms.covers)
        left = [max(terms.covers[k].annual_limit - used[k], 0.0) for k in terms.limited_covers]
        return np.array(left + [self.free_events] * bool(self.free_events), float)

    def in_order(self, years: np.ndarray, losses: np.ndarray, perils: np.ndarray) -> np.ndarray:
        """The amounts of events in these table years. Each year's are together and in order."""

        def taking(number: int, wanted: np.ndarray) -> np.ndarray:
            before = np.roll(running_sums(years, wanted), 1) * ~run_starts(years)
            return (self.limits[number] - before).clip(0.0, wanted)

        return self._amounts(self._after_covers(losses, perils, taking), perils, taking)

    def alone(self, losses: np.ndarray, perils: np.ndarray, left: np.ndarray) -> Alone:
        """Each event by itself, when so much is `left` of each limit, on the first axis."""
        takes = np.zeros((len(self.limits), *losses.shape))

        def taking(number: int, wanted: np.ndarray) -> np.ndarray:
            return np.minimum(wanted, left[number], out=takes[number])

        retained = self._after_covers(losses, perils, taking)
        return Alone(self._amounts(retained, perils, taking), takes, retained)

    def event_terms(self, perils: np.ndarray) -> np.ndarray:
        """The franchise, the deductible and the cap, for each of these events or for them all."""
        return self._by_event(np.transpose(self.layer.net_terms.terms_by_peril), perils)

    def _by_event(self, by_peril: np.ndarray, perils: np.ndarray) -> np.ndarray:
        return by_peril[..., perils if self.layer.depends_on_peril and perils.size else 0]

    def _after_covers(self, losses: np.ndarray, perils: np.ndarray, taking: _Taking) -> np.ndarray:
        terms = self.layer.net_terms
        limited = terms.limited_covers
        losses = self.layer.loss_scale * losses
        for numbers in terms.priorities:
            recovered = np.zeros_like(losses)
            for number in numbers:
                cover = terms.covers[number]
                limits = np.array([cover.limit if cover.covers(x) else 0.0 for x in terms.perils])
                taken = (losses - cover.attachment).clip(0.0, self._by_event(limits, perils))
                if number in limited:
                    taken = taking(limited.index(number), taken)
                recovered += cover.share * taken
            # Shares that add up to 1 leave nothing, whatever their rounding.
            losses = (losses - recovered) * (recovered < to_reach(losses))
        return losses

    def _amounts(self, losses: np.ndarray, perils: np.ndarray, taking: _Taking) -> np.ndarray:
        if set(self.layer.net_terms.terms_by_peril) != {EventTerms()}:
            franchise, deductible, cap = self.event_terms(perils)
            counts = (losses >= to_reach(franchise)) & (losses > to_exceed(deductible))
            losses = np.minimum(losses - deductible, cap) * counts
        if self.layer.aggregate:
            return losses
        amounts = layer_losses(self.layer, losses)
        enters = (amounts > 0).astype(float)
        if self.free_events:
            amounts *= 1 - taking(len(self.limits) - 1, enters)
        return enters if self.counts_entries else amounts


def layer_losses(layer: Layer, losses: np.ndarray) -> np.ndarray:
    """`Layer.layer_loss` of each of these."""
    shares = (losses - layer.attachment) / (layer.width or 1.0)
    return np.where(losses >= layer.full, 1.0, shares) * (losses > layer.entry)


def running_sums(years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each event, the sum of the values of its year's events up to and including itself."""
    # One cumulative sum over all years would lose the digits that decide ties.
    sums = values.astype(float)
    distance = 1
    while (same := years[distance:] == years[:-distance]).any():
        sums[distance:] += sums[:-distance] * same
        distance *= 2
    return sums
