"""The compiled kernel of the `event_tiers` trigger."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import kernel, leaf
from pricing_core._numerics.vectors import count_true, full, load_first, store, where
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import to_exceed
from pricing_core.contract.triggers.event_tiers import EventTiers
from pricing_core.engines.monte_carlo.triggers.base import Breakdown
from pricing_core.engines.monte_carlo.triggers.loss_list import (
    SPARE_ENTRIES,
    LossList,
    empty_list,
    keep_above,
    list_events_above,
)
from pricing_core.engines.monte_carlo.triggers.write_downs import (
    Outcome,
    SettlementTerms,
    WriteDownKernel,
    settle,
)
from pricing_core.events.event_set import EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SkippableEvents


class EventTiersKernel(WriteDownKernel):
    def __init__(self, tier_count: int, contracts: Sequence[Contract], timeline: Timeline) -> None:
        super().__init__(contracts, timeline)
        tiers = [cast(EventTiers, contract.trigger).tiers for contract in contracts]
        self._tiers = np.array([[(to_exceed(x), amount) for x, amount in own] for own in tiers])
        floor = min(own[0][0] for own in tiers)
        self.skippable = SkippableEvents(event_floor=floor, year_floor=floor)

    @staticmethod
    def shared_terms(contract: Contract) -> int:
        return len(cast(EventTiers, contract.trigger).tiers)

    @staticmethod
    def possible_write_downs(trigger: EventTiers) -> list[float]:
        return [amount for _, amount in trigger.tiers]

    def apply(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        path_sums: np.ndarray,
        histograms: np.ndarray,
        breakdown: Breakdown,
    ) -> None:
        outcome = Outcome(path_sums, histograms, *breakdown)
        _apply_tiers(block, events, weights, self._tiers, self.settlement_terms, outcome)


@kernel
def _apply_tiers(
    block: Block,
    events: EventSet,
    weights: np.ndarray,
    tiers: np.ndarray,
    terms: SettlementTerms,
    outcome: Outcome,
) -> None:
    """Find each contract's write-downs, and settle them into the outcome.

    An event writes off the amount of the highest tier that it exceeds. `tiers` holds a level and a
    write-down by contract and tier. The events above the lowest level of all are listed once, and
    every contract works from that list, with its own amounts in the spare list's array.
    """
    listed = empty_list(len(events.losses))
    lowest = np.inf
    for contract in range(len(tiers)):
        lowest = min(lowest, tiers[contract, 0, 0])
    listed_count = list_events_above(events.offsets, events.losses, lowest, listed)
    spare = empty_list(listed_count)
    for contract in range(len(tiers)):
        write_downs = LossList(listed.keys, listed.events, spare.amounts)
        count = listed_count
        if not _look_up_tiers(listed.amounts, count, tiers[contract], spare.amounts):
            count = keep_above(write_downs, count, 0.0, spare)
            write_downs = spare
        settle(block, events, weights, write_downs, count, terms, contract, outcome)


@leaf
def _look_up_tiers(losses: np.ndarray, count: int, tiers: np.ndarray, out: np.ndarray) -> bool:
    """For each of the first `count` losses, write the write-down of the highest tier it is above.

    Returns whether every one of them writes off something.
    """
    positive = 0
    for first in range(0, count, SPARE_ENTRIES):
        sizes = load_first(losses, first, SPARE_ENTRIES, count - first)
        amounts = full(0.0, SPARE_ENTRIES)
        for tier in range(len(tiers)):
            amounts = where(sizes > tiers[tier, 0], tiers[tier, 1], amounts)
        store(out, first, amounts)
        positive += count_true(amounts > 0.0)
    return positive == count
