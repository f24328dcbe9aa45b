"""The compiled kernel of the `layer` trigger, by occurrence or in the aggregate."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.slice_sum import slice_sum
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed, to_reach
from pricing_core.contract.triggers.layer import EventTerms, Layer
from pricing_core.engines.monte_carlo.triggers.loss_list import (
    LossList,
    empty_list,
    keep_above,
    list_events_above,
    make_key,
    split_key,
)
from pricing_core.engines.monte_carlo.triggers.write_downs import (
    SettlementTerms,
    WriteDownKernel,
    settle,
)
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SkippableEvents


class _LayerTerms(NamedTuple):
    """The terms of one contract's `Layer` and then of its `BondState`, all as floats."""

    entry: float
    full: float
    attachment: float
    width: float
    from_event: float
    principal: float
    loss_to_date: float
    events_to_date: float


class LayerKernel(WriteDownKernel):
    """Serves layers with the same basis, reset and event terms, which share much of their work."""

    def __init__(
        self,
        shared: tuple[bool, bool, EventTerms],
        contracts: Sequence[Contract],
        timeline: Timeline,
    ) -> None:
        super().__init__(contracts, timeline)
        self._aggregate, annual_reset, self._event_terms = shared
        # By time step: how often sums and counts have restarted since the valuation.
        self._resets = (timeline.risk_years - timeline.risk_years[0]) * annual_reset
        layers = [_layer_terms(contract) for contract in contracts]
        self._layers = np.array(layers, dtype=float)
        if any(layer.from_event > 1 for layer in layers):
            self.columns = Columns.ORDER
        franchise, deductible, _ = self._event_terms
        least_to_count = 0.0 if self._aggregate else min(layer.attachment for layer in layers)
        event_floor = max(franchise, deductible + least_to_count)
        headroom = max(min(layer.attachment - layer.loss_to_date for layer in layers), 0.0)
        year_floor = max(event_floor, headroom * annual_reset)
        self.skippable = SkippableEvents(event_floor, year_floor, term_floor=headroom)

    @staticmethod
    def shared_terms(trigger: Layer) -> tuple[bool, bool, EventTerms]:
        return trigger.aggregate, trigger.annual_reset, trigger.event_terms

    @staticmethod
    def possible_write_downs(trigger: Layer) -> list[float] | None:
        return [1.0] if trigger.exhaustion == trigger.attachment else None

    def apply(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        path_sums: np.ndarray,
        histograms: np.ndarray,
    ) -> None:
        if self._event_terms != EventTerms():
            franchise, deductible, cap = self._event_terms
            limits = to_reach(franchise), to_exceed(deductible)
            events = events._replace(losses=_net_losses(events.losses, *limits, deductible, cap))
        apply = _apply_aggregate if self._aggregate else _apply_occurrence
        terms = self._layers, self._resets, self.settlement_terms
        apply(block, events, weights, *terms, path_sums, histograms)


def _layer_terms(contract: Contract) -> _LayerTerms:
    layer = cast(Layer, contract.trigger)
    return _LayerTerms(
        layer.entry, layer.full, layer.attachment, layer.width, layer.from_event, *contract.state
    )


@inline
def _read_terms(row: np.ndarray) -> _LayerTerms:
    return _LayerTerms(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inline
def _layer_loss(layer: _LayerTerms, loss: float) -> float:
    """The fraction of the layer that a loss uses up."""
    if loss <= layer.entry:
        return 0.0
    return 1.0 if loss >= layer.full else (loss - layer.attachment) / layer.width


@kernel
def _net_losses(
    losses: np.ndarray, at_least: float, above: float, deductible: float, cap: float
) -> np.ndarray:
    """Each loss less the deductible and up to the cap, or 0 unless it passes both lower limits."""
    net = np.empty(len(losses))
    for event in range(len(losses)):
        loss = losses[event]
        net[event] = min(loss - deductible, cap) if (loss >= at_least) & (loss > above) else 0.0
    return net


@kernel
def _apply_occurrence(
    block: Block,
    events: EventSet,
    weights: np.ndarray,
    layers: np.ndarray,
    resets: np.ndarray,
    terms: SettlementTerms,
    path_sums: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Find each occurrence layer's write-downs, and settle them into the path sums and histograms.

    Each row of `layers` holds one contract's `_LayerTerms`. The events that enter the lowest layer
    are listed once, and every contract works from that list.
    """
    listed = empty_list(len(events.losses))
    listed_count = list_events_above(events.offsets, events.losses, layers[:, 0].min(), listed)
    write_downs = empty_list(listed_count)
    amounts = write_downs.amounts
    for contract in range(len(layers)):
        layer = _read_terms(layers[contract])
        count = keep_above(listed, listed_count, layer.entry, write_downs)
        for entry in range(count):
            amounts[entry] = _layer_loss(layer, amounts[entry])
        if layer.from_event > 1:
            count = _drop_free_events(resets, layer, write_downs, count)
        settle(block, events, weights, write_downs, count, terms, contract, path_sums, histograms)


@leaf
def _drop_free_events(resets: np.ndarray, layer: _LayerTerms, entries: LossList, count: int) -> int:
    """Drop the events that enter a layer before its `from_event`-th, and return how many are left.

    Each path's count starts from the events to date, and restarts from 0 at every reset.
    """
    keys, events, amounts = entries
    kept = 0
    entered = 0.0
    previous = -1
    for entry in range(count):
        path, step = split_key(keys[entry])
        current = signed(make_key(signed(path), resets[step]))
        if current != previous:
            entered = 0.0 if resets[step] else layer.events_to_date
        previous = current
        entered += 1
        keys[kept] = keys[entry]
        events[kept] = events[entry]
        amounts[kept] = amounts[entry]
        kept += entered >= layer.from_event
    return kept


@kernel
def _apply_aggregate(
    block: Block,
    events: EventSet,
    weights: np.ndarray,
    layers: np.ndarray,
    resets: np.ndarray,
    terms: SettlementTerms,
    path_sums: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Find each aggregate layer's write-downs, and settle them into the path sums and histograms.

    Each row of `layers` holds one contract's `_LayerTerms`. The running sums of losses are worked
    out once, and serve every contract.
    """
    sums = np.empty((len(weights), len(resets)))
    peaks = np.empty(len(weights))
    _running_sums(events.offsets, events.losses, resets, sums, peaks)
    write_downs = empty_list(sums.size)
    for contract in range(len(layers)):
        layer = _read_terms(layers[contract])
        count = _aggregate_write_downs(events, resets, sums, peaks, layer, write_downs)
        settle(block, events, weights, write_downs, count, terms, contract, path_sums, histograms)


@leaf
def _running_sums(
    offsets: np.ndarray, losses: np.ndarray, resets: np.ndarray, sums: np.ndarray, peaks: np.ndarray
) -> None:
    """Write each path's sum of losses since the last reset or the valuation, at each step's end.

    `peaks` gets the highest that the sum reaches on each path.
    """
    for path in range(len(offsets)):
        reset = 0
        running = peak = 0.0
        for step in range(len(resets)):
            running = running if resets[step] == reset else 0.0
            reset = resets[step]
            running += slice_sum(losses, offsets[path, step], offsets[path, step + 1])
            sums[path, step] = running
            peak = max(peak, running)
        peaks[path] = peak


@leaf
def _aggregate_write_downs(
    events: EventSet,
    resets: np.ndarray,
    sums: np.ndarray,
    peaks: np.ndarray,
    layer: _LayerTerms,
    out: LossList,
) -> int:
    """List one write-down for each time step in which a path's running sum climbs in the layer.

    Returns how many. Only the time of a wipe-out matters, so only the write-down that causes one
    names the right event. The others name the first event of their step.
    """
    offsets = events.offsets
    count = 0
    for path in range(len(offsets)):
        if peaks[path] + layer.loss_to_date <= layer.entry:
            continue
        reset = 0
        carried = before = layer.loss_to_date
        left = layer.principal - PRINCIPAL_TOLERANCE
        for step in range(len(resets)):
            if resets[step] != reset:
                reset = resets[step]
                carried = before = 0.0
            after = carried + sums[path, step]
            if after > layer.entry and _layer_loss(layer, after) > _layer_loss(layer, before):
                used = _layer_loss(layer, before)
                amount = _layer_loss(layer, after) - used
                event = offsets[path, step]
                if amount >= left:
                    # Go through the step's events, to find the one that takes the last principal.
                    last = offsets[path, step + 1] - 1
                    before += events.losses[event]
                    while event < last and _layer_loss(layer, before) - used < left:
                        event += 1
                        before += events.losses[event]
                out.keys[count] = make_key(path, step)
                out.events[count] = event
                out.amounts[count] = amount
                count += 1
                left -= amount
                if left <= 0:
                    break
            before = after
    return count
