"""The `event_tiers` trigger."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from models.triggers import EventTiersTrigger
from pricing_core.jit import kernel
from pricing_core.monte_carlo.block import scratch
from pricing_core.monte_carlo.events import Events
from pricing_core.monte_carlo.interfaces import Needs
from pricing_core.monte_carlo.observers.hits import Hits, event_hits
from pricing_core.monte_carlo.observers.write_downs import WriteDownObserver
from pricing_core.terms.deal import Deal
from pricing_core.terms.timeline import Timeline

# Events that stay in the first-level cache while every tier passes over them.
_BATCH = 1024


class TiersObserver(WriteDownObserver):
    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        super().__init__(deals, timeline)
        triggers = [cast(EventTiersTrigger, deal.request.bond.trigger) for deal in self.deals]
        self._tiers = [
            np.array([(tier.above, tier.write_down) for tier in trigger.tiers], dtype=float)
            for trigger in triggers
        ]
        floor = min(trigger.tiers[0].above for trigger in triggers)
        self.needs = Needs(floor, floor, ordered=deals[0].request.bond.coupon is not None)

    def find_hits(self, events: Events, room: Hits) -> Iterator[int]:
        amounts = scratch("counted", len(events.losses))
        for tiers in self._tiers:
            _tier_amounts(events.losses, tiers, amounts)
            yield event_hits(events.offsets, amounts, room)


@kernel
def _tier_amounts(losses: np.ndarray, tiers: np.ndarray, amounts: np.ndarray) -> None:
    for start in range(0, len(losses), _BATCH):
        sizes, own = losses[start : start + _BATCH], amounts[start : start + _BATCH]
        own[:] = 0.0
        for tier in range(len(tiers)):
            above, write_down = tiers[tier, 0], tiers[tier, 1]
            for event in range(len(sizes)):
                below = own[event]
                own[event] = write_down if sizes[event] > above else below
