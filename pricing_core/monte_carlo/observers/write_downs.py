"""What `layer` and `event_tiers` share: write-downs that add up, and the coupons that they cost."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.jit import inline, kernel, routine, signed
from pricing_core.monte_carlo.block import Block, scratch
from pricing_core.monte_carlo.events import Events, event_time
from pricing_core.monte_carlo.histogram import FIRST_YEAR, NO_HISTOGRAMS, TERM, record_loss
from pricing_core.monte_carlo.interfaces import Observer, Readout
from pricing_core.monte_carlo.observers.hits import Hits, path_and_cell
from pricing_core.terms import profile
from pricing_core.terms.deal import Deal
from pricing_core.terms.profile import ALL_OF_IT, MOMENTS, legendre
from pricing_core.terms.timeline import Timeline

_ATTACHED, _EXHAUSTED, _LOST, _COUPON_GAP, _ACCRUED = range(5)
_ROWS = _ACCRUED + MOMENTS


class Ledger(NamedTuple):
    """The terms on which hits are settled."""

    outstanding: float
    edges: np.ndarray
    period_cells: np.ndarray  # By cell: the first cell of its coupon period.
    period_starts: np.ndarray  # By cell: when that period starts. Empty if there is no coupon.
    first_year_cell: int


class WriteDownObserver(Observer[Events]):
    """Deals that differ only in maturity, coupon rate or discounting share their rows."""

    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        keys = [_ledger_key(deal) for deal in deals]
        longest: dict[object, Deal] = {}
        for key, deal in zip(keys, deals, strict=True):
            if longest.setdefault(key, deal).schedule.maturity < deal.schedule.maturity:
                longest[key] = deal
        self.deals = list(longest.values())
        self._ledgers = [_ledger(deal, timeline) for deal in self.deals]
        readouts = {
            key: Readout(_ROWS * place + np.arange(_ROWS), _readout_matrix(deal.outstanding))
            for place, (key, deal) in enumerate(longest.items())
        }
        self.readouts = [readouts[key] for key in keys]
        self.rows = _ROWS * len(self.deals)
        self.path_nanoseconds = 3 * timeline.cells + 15 * len(self.deals)

    @abstractmethod
    def find_hits(self, events: Events, room: Hits) -> Iterator[int]:
        """For each of `self.deals` in turn, put its hits in `room` and yield how many."""

    def observe(
        self,
        block: Block,
        events: Events,
        weights: np.ndarray,
        features: np.ndarray,
        losses: np.ndarray,
    ) -> None:
        most = len(events.losses) + 1
        slots, numbers = scratch("hits", 2, most, dtype=np.uint32)
        hits = Hits(slots, numbers, scratch("amounts", most))
        for place, count in enumerate(self.find_hits(events, hits)):
            own = features[_ROWS * place : _ROWS * (place + 1)]
            histograms = NO_HISTOGRAMS if place else losses
            _settle(block, events, weights, hits, count, self._ledgers[place], own, histograms)


def _ledger_key(deal: Deal) -> object:
    bond = deal.request.bond
    per_year = getattr(bond.coupon, "per_year", 0)
    return id(bond.trigger), id(deal.valuation), per_year, bond.dates and bond.dates.first_coupon


def _ledger(deal: Deal, timeline: Timeline) -> Ledger:
    ends = timeline.cell_ending(deal.schedule.ends[:-1])
    periods = np.searchsorted(ends, np.arange(timeline.cells))
    starts = deal.schedule.starts[periods] if deal.request.bond.coupon else np.empty(0)
    first_year = int(timeline.cell_ending(deal.first_year))
    cells = np.append(0, ends + 1)[periods]
    return Ledger(float(deal.outstanding), timeline.edges, cells, starts, first_year)


def _readout_matrix(outstanding: float) -> np.ndarray:
    matrix = np.zeros((profile.ROWS, _ROWS))
    matrix[profile.ATTACHED, _ATTACHED] = matrix[profile.EXHAUSTED, _EXHAUSTED] = 1
    matrix[[profile.LOST, profile.PRINCIPAL_GAP], _LOST] = 1
    matrix[profile.COUPON_GAP, _COUPON_GAP] = 1
    # Only impaired paths are paid less than in full.
    matrix[profile.PRINCIPAL_IMPAIRED, [_ATTACHED, _LOST]] = outstanding, -1
    matrix[profile.COUPON_IMPAIRED, [_ATTACHED, _COUPON_GAP]] = outstanding, -1
    matrix[profile.ACCRUED : profile.REDEEMED, _ACCRUED:] = np.eye(MOMENTS)
    return matrix


@kernel
def _settle(
    block: Block,
    events: Events,
    weights: np.ndarray,
    hits: Hits,
    count: int,
    ledger: Ledger,
    features: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Charge each path's hits against its principal, until none is left."""
    outstanding, period_cells = ledger.outstanding, ledger.period_cells
    slots, amounts = hits.slots, hits.amounts
    groups = np.empty(len(weights), np.uint32)
    for group in range(block.groups):
        groups[group * block.size : (group + 1) * block.size] = group
    # Each path's loss after its last hit in the first year, and after its last hit beyond.
    losses = np.zeros((len(weights), 2))
    previous, lost, lost_before_period = np.uint64(len(weights)), 0.0, 0.0
    period = period_cells[0]
    for hit in range(count):
        path, cell = path_and_cell(slots[hit])
        weight, group, same_path = weights[path], groups[path], path == previous
        before = lost * same_path
        same_period = same_path & (period_cells[cell] == period)
        lost_before_period = lost_before_period * same_period + before * (not same_period)
        previous, period, lost = path, period_cells[cell], before + amounts[hit]
        if lost >= outstanding - ALL_OF_IT:
            lost = outstanding
            if before < outstanding:
                principal = weight * (outstanding - lost_before_period)
                features[_EXHAUSTED, cell, group] += weight
                features[_COUPON_GAP, cell, group] += principal
                if len(ledger.period_starts):
                    time = event_time(block, events, signed(path), signed(cell), hits.events[hit])
                    _accrue(ledger, principal, time, cell, group, features)
        features[_ATTACHED, cell, group] += weight * (not same_path)
        features[_LOST, cell, group] += weight * (lost - before)
        losses[path, np.uint64(cell > ledger.first_year_cell)] = lost
    _carry_forward(period_cells, features)
    if len(histograms):
        _record_losses(losses, outstanding, weights, histograms)


@routine
def _record_losses(
    losses: np.ndarray, outstanding: float, weights: np.ndarray, histograms: np.ndarray
) -> None:
    for path in range(len(weights)):
        in_first_year, later = losses[path, 0] / outstanding, losses[path, 1] / outstanding
        if in_first_year + later > 0:
            record_loss(histograms, FIRST_YEAR, in_first_year, weights[path] * (in_first_year > 0))
            record_loss(histograms, TERM, max(in_first_year, later), weights[path])


@inline
def _accrue(
    ledger: Ledger, principal: float, time: float, cell: np.uint64, group: int, features: np.ndarray
) -> None:
    """Record the interest that is paid at a wipe-out."""
    start, end = ledger.edges[cell], ledger.edges[cell + np.uint64(1)]
    accrued = principal * (time - ledger.period_starts[cell])
    for order, value in enumerate(legendre(2 * (time - start) / (end - start) - 1)):
        features[_ACCRUED + order, cell, group] += accrued * value


@routine
def _carry_forward(period_cells: np.ndarray, features: np.ndarray) -> None:
    """Turn what happened in each cell into the state at its end.

    A period's coupon loses the principal lost before it, and the rest too if it is wiped out.
    """
    for cell in range(1, len(period_cells)):
        for row in (_ATTACHED, _EXHAUSTED, _LOST, _COUPON_GAP):
            new_period = row == _COUPON_GAP and period_cells[cell] == cell
            before, sums = features[_LOST if new_period else row, cell - 1], features[row, cell]
            for group in range(len(sums)):
                sums[group] += before[group]
