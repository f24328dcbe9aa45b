"""The `layer` trigger, by occurrence or in the aggregate."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from models.triggers import LayerTrigger
from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.run_sum import run_sum
from pricing_core.contract.terms import Deal
from pricing_core.engines.loss_profile import ALL_OF_IT, TIE
from pricing_core.engines.monte_carlo.interfaces import Needs
from pricing_core.engines.monte_carlo.triggers.hits import (
    Hits,
    event_hits,
    keep_above,
    path_and_cell,
    room_for_hits,
    slot_of,
)
from pricing_core.engines.monte_carlo.triggers.write_downs import Ledgers, WriteDownObserver, settle
from pricing_core.events.event_set import Events
from pricing_core.events.timeline import Timeline


class EventTerms(NamedTuple):
    franchise: float
    deductible: float
    cap: float


_NO_EVENT_TERMS = EventTerms(0.0, 0.0, math.inf)


class Layer(NamedTuple):
    entry: float  # A loss enters the layer by exceeding this, which allows for ties.
    attachment: float
    width: float  # 0 if entering writes off everything.
    outstanding: float
    from_event: int
    loss_to_date: float
    events_to_date: int


class _Terms(NamedTuple):
    aggregate: bool
    windows: np.ndarray  # By cell: the stretch of time within which sums and counts run on.
    event_terms: np.ndarray  # By deal: the fields of `EventTerms`.
    layers: np.ndarray  # By deal: those of `Layer`.
    ledgers: Ledgers


class LayerObserver(WriteDownObserver):
    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        super().__init__(deals, timeline)
        triggers = [cast(LayerTrigger, deal.request.bond.trigger) for deal in self.deals]
        aggregate, annual = triggers[0].basis == "aggregate", triggers[0].reset == "annual"
        windows = (timeline.risk_years - timeline.risk_years[0]) * annual
        terms = [
            EventTerms(t.franchise, t.event_deductible, t.event_cap or math.inf) for t in triggers
        ]
        layers = [_layer(t, deal) for t, deal in zip(triggers, self.deals, strict=True)]
        by_deal = np.array(terms, dtype=float), np.array(layers, dtype=float)
        self.observe = partial(_observe, _Terms(aggregate, windows, *by_deal, self.ledgers))
        floor = min(
            max(t.franchise, t.event_deductible + (0 if aggregate else t.attachment))
            for t in triggers
        )
        headroom = min(layer.attachment - layer.loss_to_date for layer in layers)
        ordered = deals[0].request.bond.coupon is not None or any(
            t.from_event > 1 for t in triggers
        )
        self.needs = Needs(
            floor, max(floor, headroom * annual), max(headroom, 0.0), ordered=ordered
        )


def _layer(trigger: LayerTrigger, deal: Deal) -> Layer:
    attachment, width = trigger.attachment, trigger.exhaustion - trigger.attachment
    return Layer(
        attachment * (1 + TIE if width > 2 * TIE * attachment else 1 - TIE),
        attachment,
        width if width > 2 * TIE * attachment else 0.0,
        float(deal.outstanding),
        trigger.from_event,
        float(deal.valuation.loss_to_date),
        deal.valuation.events_to_date,
    )


@kernel
def _observe(
    terms: _Terms,
    block: Block,
    events: Events,
    weights: np.ndarray,
    features: np.ndarray,
    histograms: np.ndarray,
) -> None:
    offsets, windows, hits = events.offsets, terms.windows, room_for_hits(len(events.losses))
    sums, peaks = np.empty((len(offsets), len(windows))), np.empty(len(offsets))
    counted, applied = events.losses, _NO_EVENT_TERMS
    # Occurrence layers with the same event terms pick their hits from one list.
    listed, found = room_for_hits(0 if terms.aggregate else len(counted)), signed(0)
    for deal in range(len(terms.layers)):
        own, layer = _terms_of(terms, deal)
        if own != applied:
            counted = np.empty(len(events.losses))
            _apply_event_terms(events.losses, own, counted)
        if terms.aggregate:
            if own != applied or not deal:
                _sum_cells(offsets, counted, windows, sums, peaks)
            count = _aggregate_hits(offsets, counted, windows, sums, peaks, layer, hits)
        else:
            if own != applied or not deal:
                found = event_hits(offsets, counted, terms.layers[:, 0].min(), listed)
            count = _occurrence_hits(listed, found, windows, layer, hits)
        settle(block, events, weights, hits, count, terms.ledgers, deal, features, histograms)
        applied = own


@inline
def _terms_of(terms: _Terms, deal: int) -> tuple[EventTerms, Layer]:
    franchise, deductible, cap = terms.event_terms[deal]
    entry, attachment, width, outstanding, from_event, loss, entered = terms.layers[deal]
    layer = Layer(entry, attachment, width, outstanding, int(from_event), loss, int(entered))
    return EventTerms(franchise, deductible, cap), layer


@inline
def _share(layer: Layer, loss: float) -> float:
    """The fraction of face value that this loss stands for."""
    if loss <= layer.entry:
        return 0.0
    return min((loss - layer.attachment) / layer.width, 1.0) if layer.width else 1.0


@leaf
def _apply_event_terms(losses: np.ndarray, terms: EventTerms, counted: np.ndarray) -> None:
    for event in range(len(losses)):
        net = min(max(losses[event] - terms.deductible, 0.0), terms.cap)
        counted[event] = net if losses[event] >= terms.franchise else 0.0


@leaf
def _occurrence_hits(
    listed: Hits, found: int, windows: np.ndarray, layer: Layer, hits: Hits
) -> int:
    """One hit for each of the listed events that enters the layer and counts."""
    count, amounts = keep_above(listed, found, layer.entry, hits), hits.amounts
    for hit in range(count):
        amounts[hit] = _share(layer, amounts[hit])
    return count if layer.from_event == 1 else _later_hits(windows, layer, hits, count)


@leaf
def _later_hits(windows: np.ndarray, layer: Layer, hits: Hits, count: int) -> int:
    """Keep the hits from the `from_event`-th of each window on. Returns how many."""
    slots, events, amounts = hits
    kept, entered, previous = 0, 0, -1
    for hit in range(count):
        path, cell = path_and_cell(slots[hit])
        stretch = signed(slot_of(signed(path), windows[cell]))
        if stretch != previous:
            entered = 0 if windows[cell] else layer.events_to_date
        entered, previous = entered + 1, stretch
        slots[kept], events[kept], amounts[kept] = slots[hit], events[hit], amounts[hit]
        kept += entered >= layer.from_event
    return kept


@leaf
def _sum_cells(
    offsets: np.ndarray,
    counted: np.ndarray,
    windows: np.ndarray,
    sums: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """The running sum at the end of each cell, and the highest that it reaches on each path."""
    for path in range(len(offsets)):
        window, running, peak = 0, 0.0, 0.0
        for cell in range(len(windows)):
            running = running if windows[cell] == window else 0.0
            running += run_sum(counted, offsets[path, cell], offsets[path, cell + 1])
            window, sums[path, cell], peak = windows[cell], running, max(peak, running)
        peaks[path] = peak


@leaf
def _aggregate_hits(
    offsets: np.ndarray,
    counted: np.ndarray,
    windows: np.ndarray,
    sums: np.ndarray,
    peaks: np.ndarray,
    layer: Layer,
    hits: Hits,
) -> int:
    """One hit for each cell in which the running sum climbs within the layer."""
    count, limit = 0, layer.outstanding - ALL_OF_IT
    for path in range(len(offsets)):
        if peaks[path] + layer.loss_to_date <= layer.entry:
            continue
        window, carried, before, lost = 0, layer.loss_to_date, layer.loss_to_date, 0.0
        for cell in range(len(windows)):
            if windows[cell] != window:
                window, carried, before = windows[cell], 0.0, 0.0
            after = carried + sums[path, cell]
            if after > layer.entry and _share(layer, after) > _share(layer, before):
                charged = _share(layer, before)
                amount, event = _share(layer, after) - charged, offsets[path, cell]
                if lost + amount >= limit:
                    before += counted[event]
                    while event + 1 < offsets[path, cell + 1]:
                        if lost + (_share(layer, before) - charged) >= limit:
                            break
                        event += 1
                        before += counted[event]
                hits.slots[count], hits.events[count] = slot_of(path, cell), event
                hits.amounts[count] = amount
                count, lost = count + 1, lost + amount
                if lost >= limit:
                    break
            before = after
    return count
