"""The `event_tiers` trigger."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from models.triggers import EventTiersTrigger
from pricing_core.jit import kernel
from pricing_core.monte_carlo.block import scratch
from pricing_core.monte_carlo.events import Events, cell_of
from pricing_core.monte_carlo.interfaces import Needs
from pricing_core.monte_carlo.observers.write_downs import Hits, WriteDownObserver
from pricing_core.terms.deal import Deal
from pricing_core.terms.timeline import Timeline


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
            yield _tier_hits(events.offsets, events.losses, tiers, amounts, room)


@kernel
def _tier_hits(
    offsets: np.ndarray, losses: np.ndarray, tiers: np.ndarray, amounts: np.ndarray, hits: Hits
) -> int:
    amounts[:] = 0.0
    for tier in range(len(tiers)):
        above, write_down = tiers[tier, 0], tiers[tier, 1]
        for event in range(len(losses)):
            below = amounts[event]
            amounts[event] = write_down if losses[event] > above else below
    count, last = np.uint64(0), offsets.shape[1] - 1
    for path in range(len(offsets)):
        for event in range(offsets[path, 0], offsets[path, last]):
            hits.paths[count], hits.events[count], hits.amounts[count] = path, event, amounts[event]
            count += np.uint64(amounts[event] > 0)
    for hit in range(np.int64(count)):
        hits.cells[hit] = cell_of(offsets, hits.paths[hit], hits.events[hit])
    return np.int64(count)
