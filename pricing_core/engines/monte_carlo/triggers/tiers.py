"""The `event_tiers` trigger."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from models.triggers import EventTiersTrigger
from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import kernel, leaf
from pricing_core._numerics.vectors import count_true, full, load_first, store, where
from pricing_core.contract.terms import Deal
from pricing_core.engines.monte_carlo.interfaces import Needs
from pricing_core.engines.monte_carlo.triggers.hits import (
    SPARE_HITS,
    Hits,
    event_hits,
    keep_above,
    room_for_hits,
)
from pricing_core.engines.monte_carlo.triggers.write_downs import Ledgers, WriteDownObserver, settle
from pricing_core.events.event_set import Events
from pricing_core.events.timeline import Timeline


class TiersObserver(WriteDownObserver):
    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        super().__init__(deals, timeline)
        triggers = [cast(EventTiersTrigger, deal.request.bond.trigger) for deal in self.deals]
        tiers = [[(tier.above, tier.write_down) for tier in each.tiers] for each in triggers]
        self.observe = partial(_observe, (np.array(tiers, dtype=float), self.ledgers))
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
    (tiers, ledgers), listed = terms, room_for_hits(len(events.losses))
    found = event_hits(events.offsets, events.losses, tiers[:, 0, 0].min(), listed)
    room = room_for_hits(found)
    for deal in range(len(tiers)):
        hits, count = Hits(listed.slots, listed.events, room.amounts), found
        if not _write_downs(listed.amounts, found, tiers[deal], room.amounts):
            hits, count = room, keep_above(hits, found, 0.0, room)
        settle(block, events, weights, hits, count, ledgers, deal, features, histograms)


@leaf
def _write_downs(losses: np.ndarray, count: int, tiers: np.ndarray, out: np.ndarray) -> bool:
    """What each of the first `count` losses writes off. Returns whether all write off something."""
    positive = 0
    for first in range(0, count, SPARE_HITS):
        sizes, amounts = load_first(losses, first, SPARE_HITS, count - first), full(0.0, SPARE_HITS)
        for tier in range(len(tiers)):
            amounts = where(sizes > tiers[tier, 0], tiers[tier, 1], amounts)
        store(out, first, amounts)
        positive += count_true(amounts > 0.0)
    return positive == count
