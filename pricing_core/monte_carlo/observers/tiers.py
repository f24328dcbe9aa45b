"""The `event_tiers` trigger."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from models.triggers import EventTiersTrigger
from pricing_core.jit import kernel, leaf
from pricing_core.monte_carlo.block import Block
from pricing_core.monte_carlo.driver import Bound
from pricing_core.monte_carlo.events import Events
from pricing_core.monte_carlo.interfaces import Needs
from pricing_core.monte_carlo.observers.hits import SPARE_HITS, Hits, event_hits, room_for_hits
from pricing_core.monte_carlo.observers.write_downs import Ledgers, WriteDownObserver, settle
from pricing_core.terms.deal import Deal
from pricing_core.terms.timeline import Timeline
from pricing_core.vectors import full, load, store, where


class TiersObserver(WriteDownObserver):
    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        super().__init__(deals, timeline)
        triggers = [cast(EventTiersTrigger, deal.request.bond.trigger) for deal in self.deals]
        tiers = [[(tier.above, tier.write_down) for tier in each.tiers] for each in triggers]
        self.observe = Bound(_observe, (np.array(tiers, dtype=float), self.ledgers))
        floor = min(trigger.tiers[0].above for trigger in triggers)
        self.needs = Needs(floor, floor, ordered=deals[0].request.bond.coupon is not None)


@kernel
def _observe(
    terms: tuple[np.ndarray, Ledgers],
    block: Block,
    events: Events,
    weights: np.ndarray,
    features: np.ndarray,
    histograms: np.ndarray,
) -> None:
    (tiers, ledgers), hits = terms, room_for_hits(len(events.losses))
    for deal in range(len(tiers)):
        count = _tier_hits(events.offsets, events.losses, tiers[deal], hits)
        settle(block, events, weights, hits, count, ledgers, deal, features, histograms)


@leaf
def _tier_hits(offsets: np.ndarray, losses: np.ndarray, tiers: np.ndarray, hits: Hits) -> int:
    count = event_hits(offsets, losses, tiers[0, 0], hits)
    for first in range(0, count, SPARE_HITS):
        sizes, amounts = load(hits.amounts, first, SPARE_HITS), full(tiers[0, 1], SPARE_HITS)
        for tier in range(1, len(tiers)):
            amounts = where(sizes > tiers[tier, 0], tiers[tier, 1], amounts)
        store(hits.amounts, first, amounts)
    return count if tiers[:, 1].all() else _drop_empty(hits, count)


@leaf
def _drop_empty(hits: Hits, count: int) -> int:
    slots, events, amounts = hits
    kept = 0
    for hit in range(count):
        slots[kept], events[kept], amounts[kept] = slots[hit], events[hit], amounts[hit]
        kept += amounts[hit] > 0
    return kept
