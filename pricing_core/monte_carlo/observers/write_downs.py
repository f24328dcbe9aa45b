"""What `layer` and `event_tiers` share: write-downs that add up, and the coupons that they cost."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.jit import kernel, routine
from pricing_core.monte_carlo.block import Block, scratch
from pricing_core.monte_carlo.events import Events, event_time
from pricing_core.monte_carlo.histogram import FIRST_YEAR, NO_HISTOGRAMS, TERM, record_loss
from pricing_core.monte_carlo.interfaces import Observer, Readout
from pricing_core.terms import profile
from pricing_core.terms.deal import Deal
from pricing_core.terms.profile import ALL_OF_IT, MOMENTS, legendre
from pricing_core.terms.timeline import Timeline

_ATTACHED, _EXHAUSTED, _LOST, _COUPON_GAP, _ACCRUED = range(5)
_ROWS = _ACCRUED + MOMENTS


class Hits(NamedTuple):
    """Positive write-downs, as fractions of face value, in order of path and then of time."""

    paths: np.ndarray
    cells: np.ndarray
    events: np.ndarray  # Need only be right for the hit that wipes a path out.
    amounts: np.ndarray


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
        paths, cells, numbers = scratch("hits", 3, most, dtype=np.uint32)
        hits = Hits(paths, cells, numbers, scratch("amounts", most))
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
    outstanding, edges, period_cells, period_starts, first_year_cell = ledger
    paths, cells, amounts = hits.paths, hits.cells, hits.amounts
    hit, group = 0, 0
    while hit < count:
        path = paths[hit]
        while path >= (group + 1) * block.size:
            group += 1
        weight, lost, lost_in_first_year, lost_before_period, period = (
            weights[path],
            0.0,
            0.0,
            0.0,
            0,
        )
        features[_ATTACHED, cells[hit], group] += weight
        while hit < count and paths[hit] == path:
            cell, before = cells[hit], lost
            lost_before_period = lost if period_cells[cell] != period else lost_before_period
            period = period_cells[cell]
            lost += amounts[hit]
            if lost >= outstanding - ALL_OF_IT:
                lost = outstanding
            features[_LOST, cell, group] += weight * (lost - before)
            lost_in_first_year = lost if cell <= first_year_cell else lost_in_first_year
            if before < lost == outstanding:
                principal = weight * (outstanding - lost_before_period)
                features[_EXHAUSTED, cell, group] += weight
                features[_COUPON_GAP, cell, group] += principal
                if len(period_starts):
                    time = event_time(
                        block, events, np.int64(path), np.int64(cell), hits.events[hit]
                    )
                    place = 2 * (time - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1
                    accrued = principal * (time - period_starts[cell])
                    for order, value in enumerate(legendre(place)):
                        features[_ACCRUED + order, cell, group] += accrued * value
            hit += 1
        if len(histograms):
            record_loss(histograms, TERM, lost / outstanding, weight)
            if lost_in_first_year > 0:
                record_loss(histograms, FIRST_YEAR, lost_in_first_year / outstanding, weight)
    _carry_forward(period_cells, features)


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
