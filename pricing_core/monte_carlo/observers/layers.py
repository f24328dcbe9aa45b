"""The `layer` trigger, by occurrence or in the aggregate."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from models.triggers import LayerTrigger
from pricing_core.jit import inline, kernel, signed
from pricing_core.monte_carlo.block import scratch
from pricing_core.monte_carlo.events import Events
from pricing_core.monte_carlo.interfaces import Needs
from pricing_core.monte_carlo.observers.hits import Hits, event_hits, path_and_cell, slot_of
from pricing_core.monte_carlo.observers.write_downs import WriteDownObserver
from pricing_core.monte_carlo.run_sum import run_sum
from pricing_core.terms.deal import Deal
from pricing_core.terms.profile import ALL_OF_IT, TIE
from pricing_core.terms.timeline import Timeline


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


class LayerObserver(WriteDownObserver):
    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        super().__init__(deals, timeline)
        triggers = [cast(LayerTrigger, deal.request.bond.trigger) for deal in self.deals]
        self._aggregate, annual = triggers[0].basis == "aggregate", triggers[0].reset == "annual"
        # By cell: the stretch of time within which sums and counts run on.
        self._windows = (timeline.risk_years - timeline.risk_years[0]) * annual
        self._terms = [
            EventTerms(float(t.franchise), float(t.event_deductible), t.event_cap or math.inf)
            for t in triggers
        ]
        self._layers = [_layer(t, deal) for t, deal in zip(triggers, self.deals, strict=True)]
        floor = min(
            max(t.franchise, t.event_deductible + (0 if self._aggregate else t.attachment))
            for t in triggers
        )
        headroom = min(layer.attachment - layer.loss_to_date for layer in self._layers)
        ordered = deals[0].request.bond.coupon is not None or any(
            t.from_event > 1 for t in triggers
        )
        self.needs = Needs(
            floor, max(floor, headroom * annual), max(headroom, 0.0), ordered=ordered
        )

    def find_hits(self, events: Events, room: Hits) -> Iterator[int]:
        offsets, windows = events.offsets, self._windows
        sums = scratch("sums", len(offsets), len(windows))
        peaks = scratch("peaks", len(offsets))
        counted, applied = events.losses, None
        for terms, layer in zip(self._terms, self._layers, strict=True):
            if terms != applied:
                counted, applied = events.losses, terms
                if terms != _NO_EVENT_TERMS:
                    counted = scratch("counted", len(events.losses))
                    _apply_event_terms(events.losses, terms, counted)
                if self._aggregate:
                    _sum_cells(offsets, counted, windows, sums, peaks)
            if self._aggregate:
                yield _aggregate_hits(offsets, counted, windows, sums, peaks, layer, room)
            else:
                count = _occurrence_hits(offsets, counted, layer, room)
                yield count if layer.from_event == 1 else _later_hits(windows, layer, room, count)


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


@inline
def _share(layer: Layer, loss: float) -> float:
    """The fraction of face value that this loss stands for."""
    if loss <= layer.entry:
        return 0.0
    return min((loss - layer.attachment) / layer.width, 1.0) if layer.width else 1.0


@kernel
def _apply_event_terms(losses: np.ndarray, terms: EventTerms, counted: np.ndarray) -> None:
    for event in range(len(losses)):
        net = min(max(losses[event] - terms.deductible, 0.0), terms.cap)
        counted[event] = net if losses[event] >= terms.franchise else 0.0


@kernel
def _occurrence_hits(offsets: np.ndarray, counted: np.ndarray, layer: Layer, hits: Hits) -> int:
    count, amounts = event_hits(offsets, counted, layer.entry, hits), hits.amounts
    for hit in range(count):
        amounts[hit] = _share(layer, amounts[hit])
    return count


@kernel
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


@kernel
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


@kernel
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
