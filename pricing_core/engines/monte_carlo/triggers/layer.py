"""The compiled kernel of the `layer` trigger, by occurrence or in the aggregate."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import inline, kernel, leaf, routine, signed
from pricing_core._numerics.slice_sum import slice_sum
from pricing_core.contract.net_loss import NetLossTerms
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_reach
from pricing_core.contract.triggers.layer import Layer
from pricing_core.engines.monte_carlo.triggers.base import Breakdown
from pricing_core.engines.monte_carlo.triggers.loss_list import (
    LossList,
    empty_list,
    keep_above,
    list_events_above,
    make_key,
    split_key,
)
from pricing_core.engines.monte_carlo.triggers.net_losses import NetLosses
from pricing_core.engines.monte_carlo.triggers.write_downs import (
    Outcome,
    SettlementTerms,
    WriteDownKernel,
    settle,
)
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SkippableEvents


class _LayerTerms(NamedTuple):
    """The terms of one contract's `Layer` and then of its `BondState`, all as floats."""

    entry: float  # A loss above this enters the layer: the attachment, allowing for ties.
    full: float  # A loss of at least this exhausts it: the exhaustion, allowing for ties.
    attachment: float
    width: float
    from_event: float
    principal: float
    loss_to_date: float
    events_to_date: float


class _SharedTerms(NamedTuple):
    """What layers must agree on, to be served by one kernel."""

    aggregate: bool
    annual_reset: bool
    net_terms: NetLossTerms
    loss_scales: tuple[float, ...]  # Of the current risk year, and of those with later resets.
    covers_used: tuple[float, ...]


class LayerKernel(WriteDownKernel):
    """Serves layers with the same basis, reset and net losses, which share much of their work."""

    def __init__(
        self, shared: _SharedTerms, contracts: Sequence[Contract], timeline: Timeline
    ) -> None:
        super().__init__(contracts, timeline)
        self._aggregate = shared.aggregate
        self._net = NetLosses(
            shared.net_terms, shared.loss_scales, shared.covers_used, timeline.year_steps
        )
        self.columns |= self._net.columns
        self.path_nanoseconds += 15 * len(shared.net_terms.covers) * len(timeline.year_steps)
        # By time step: how often sums and counts have restarted since the valuation.
        self._resets = (timeline.risk_years - timeline.risk_years[0]) * shared.annual_reset
        years = range(len(shared.loss_scales))
        by_contract = [[_layer_terms(contract, year) for year in years] for contract in contracts]
        self._layers = np.array(by_contract, dtype=float)
        layers = [layer for own in by_contract for layer in own]
        if any(layer.from_event > 1 for layer in layers):
            self.columns |= Columns.ORDER
        lowest = min(layer.attachment for layer in layers)
        scale = max(shared.loss_scales)
        counting = shared.net_terms.least_to_count(0.0 if self._aggregate else lowest) / scale
        headroom = max(min(layer.attachment - layer.loss_to_date for layer in layers), 0.0)
        # No smaller sum of net losses enters a layer, whatever the rounding.
        self._least_sum = min(to_reach(each.entry) - each.loss_to_date for each in layers)
        headroom /= scale
        self.skippable = SkippableEvents(
            event_floor=min(counting, shared.net_terms.least_to_erode / scale),
            year_floor=max(counting, headroom * shared.annual_reset),
            term_floor=headroom,
        )

    @staticmethod
    def shared_terms(contract: Contract) -> _SharedTerms:
        layer = cast(Layer, contract.trigger)
        scales = (layer.loss_scale, *(year.loss_scale for year in layer.later_years))
        used = contract.state.covers_used
        return _SharedTerms(layer.aggregate, layer.annual_reset, layer.net_terms, scales, used)

    @staticmethod
    def possible_write_downs(trigger: Layer) -> list[float] | None:
        years = (trigger.year_terms, *trigger.later_years)
        return [1.0] if all(year.exhaustion == year.attachment for year in years) else None

    def apply(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        path_sums: np.ndarray,
        histograms: np.ndarray,
        breakdown: Breakdown,
    ) -> None:
        events = self._net.apply(events)
        terms = self._layers, self._resets, self.settlement_terms
        outcome = Outcome(path_sums, histograms, *breakdown)
        if self._aggregate:
            _apply_aggregate(block, events, weights, *terms, self._least_sum, outcome)
        else:
            _apply_occurrence(block, events, weights, *terms, outcome)


def _layer_terms(contract: Contract, risk_year: int) -> _LayerTerms:
    layer = cast(Layer, contract.trigger).from_year(risk_year)
    levels = layer.entry, layer.full, layer.attachment, layer.width
    return _LayerTerms(*levels, layer.from_event, *contract.state[:3])


@inline
def _read_terms(by_year: np.ndarray, resets: int) -> _LayerTerms:
    """One contract's terms after so many resets. The last row of `by_year` holds from then on."""
    row = by_year[min(resets, len(by_year) - 1)]
    return _LayerTerms(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inline
def _lowest_entry(by_year: np.ndarray) -> float:
    """The least loss above which one contract's layer is entered in any year."""
    lowest = np.inf
    for year in range(len(by_year)):
        lowest = min(lowest, by_year[year, 0])
    return lowest


@inline
def _layer_loss(layer: _LayerTerms, loss: float) -> float:
    """The fraction of the layer that a loss uses up."""
    if loss <= layer.entry:
        return 0.0
    return 1.0 if loss >= layer.full else (loss - layer.attachment) / layer.width


@kernel
def _apply_occurrence(
    block: Block,
    events: EventSet,
    weights: np.ndarray,
    layers: np.ndarray,
    resets: np.ndarray,
    terms: SettlementTerms,
    outcome: Outcome,
) -> None:
    """Find each occurrence layer's write-downs, and settle them into the outcome.

    `layers` holds `_LayerTerms` by contract and risk year. The events that enter the lowest layer
    are listed once, and every contract works from that list.
    """
    listed = empty_list(len(events.losses))
    lowest = np.inf
    for contract in range(len(layers)):
        lowest = min(lowest, _lowest_entry(layers[contract]))
    listed_count = list_events_above(events.offsets, events.losses, lowest, listed)
    write_downs = empty_list(listed_count)
    amounts = write_downs.amounts
    for contract in range(len(layers)):
        layer = _read_terms(layers[contract], signed(0))
        if layers.shape[1] == 1:
            count = keep_above(listed, listed_count, layer.entry, write_downs)
            for place in range(count):
                amounts[place] = _layer_loss(layer, amounts[place])
        else:
            for place in range(listed_count):
                own = _read_terms(layers[contract], resets[split_key(listed.keys[place])[1]])
                amounts[place] = _layer_loss(own, listed.amounts[place])
            every = LossList(listed.keys, listed.events, amounts)
            count = keep_above(every, listed_count, 0.0, write_downs)
        if layer.from_event > 1:
            count = _drop_free_events(resets, layer, write_downs, count)
        settle(block, events, weights, write_downs, count, terms, contract, outcome)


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
    least_sum: float,
    outcome: Outcome,
) -> None:
    """Find each aggregate layer's write-downs, and settle them into the outcome.

    `layers` holds `_LayerTerms` by contract and risk year. The running sums of losses are worked
    out once, and serve every contract. A sum that stays under `least_sum` enters no layer.
    """
    sums = np.zeros((len(weights), len(resets)))
    peaks = np.zeros(len(weights))
    _running_sums(events.offsets, events.losses, resets, least_sum, sums, peaks)
    by_event = len(outcome.by_peril) > 0
    write_downs = empty_list(len(events.losses) if by_event else sums.size)
    for contract in range(len(layers)):
        own = layers[contract]
        count = _aggregate_write_downs(events, resets, sums, peaks, own, by_event, write_downs)
        settle(block, events, weights, write_downs, count, terms, contract, outcome)


@routine
def _running_sums(
    offsets: np.ndarray,
    losses: np.ndarray,
    resets: np.ndarray,
    least_sum: float,
    sums: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Write each path's sum of losses since the last reset or the valuation, at each step's end.

    A sum that stays under `least_sum` until the next reset is left at 0, as `sums` must start.
    `peaks`, which must start at 0 too, gets the highest that the sum reaches on each path.
    """
    reaching = np.empty(len(offsets), np.int64)
    first = 0
    for stop in range(1, len(resets) + 1):
        if stop < len(resets) and resets[stop] == resets[first]:
            continue
        # Listing the paths that reach it is quicker than a branch that cannot be predicted.
        count = 0
        for path in range(len(offsets)):
            reaching[count] = path
            count += slice_sum(losses, offsets[path, first], offsets[path, stop]) >= least_sum
        for place in range(count):
            path = reaching[place]
            running = 0.0
            for step in range(first, stop):
                running += slice_sum(losses, offsets[path, step], offsets[path, step + 1])
                sums[path, step] = running
            peaks[path] = max(peaks[path], running)
        first = stop


@leaf
def _aggregate_write_downs(
    events: EventSet,
    resets: np.ndarray,
    sums: np.ndarray,
    peaks: np.ndarray,
    by_year: np.ndarray,
    by_event: bool,
    out: LossList,
) -> int:
    """List one write-down for each time step in which a path's running sum climbs in the layer.

    Returns how many. Only the time of a wipe-out matters, so only the write-down that causes one
    names the right event. The others name the first event of their step. With `by_event`, each
    event has a write-down of its own instead. `by_year` holds the contract's terms.
    """
    offsets = events.offsets
    current = _read_terms(by_year, signed(0))
    lowest = _lowest_entry(by_year)
    count = signed(0)
    for path in range(len(offsets)):
        if peaks[path] + current.loss_to_date <= lowest:
            continue
        layer = current
        reset = 0
        carried = before = layer.loss_to_date
        left = layer.principal - PRINCIPAL_TOLERANCE
        for step in range(len(resets)):
            if resets[step] != reset:
                reset = resets[step]
                layer = _read_terms(by_year, reset)
                carried = before = 0.0
            after = carried + sums[path, step]
            climbs = after > layer.entry and _layer_loss(layer, after) > _layer_loss(layer, before)
            if climbs and by_event:
                count = _list_by_event(events, path, step, before, after, layer, out, count)
            elif climbs:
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


@leaf
def _list_by_event(
    events: EventSet,
    path: int,
    step: int,
    before: float,
    after: float,
    layer: _LayerTerms,
    out: LossList,
    count: int,
) -> int:
    """Append a write-down for each event that takes a running sum from `before` towards `after`.

    The list has `count` entries so far, and its new length is returned.
    """
    start, stop = events.offsets[path, step], events.offsets[path, step + 1]
    used = _layer_loss(layer, before)
    for event in range(start, stop):
        before += events.losses[event]
        now = _layer_loss(layer, min(before, after))
        if now > used:
            out.keys[count] = make_key(path, step)
            out.events[count] = event
            out.amounts[count] = now - used
            count += 1
            used = now
    return count
