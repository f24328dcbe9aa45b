"""What `layer` and `event_tiers` share: write-downs that add up, and the coupons that they cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import inline, leaf, routine, signed
from pricing_core._numerics.vectors import full, load, store, weave
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.loss_profile import ALL_OF_IT, MOMENTS, legendre
from pricing_core.engines.monte_carlo.histogram import FIRST_YEAR, TERM, record_losses
from pricing_core.engines.monte_carlo.interfaces import Observer, Readout
from pricing_core.engines.monte_carlo.triggers.hits import Hits, path_and_cell, slot_of
from pricing_core.events.event_set import Events, event_time
from pricing_core.events.timeline import Timeline

_ATTACHED, _EXHAUSTED, _LOST, _COUPON_GAP, _ACCRUED = range(5)
_ROWS = _ACCRUED + MOMENTS
# What a hit keeps of the loss before it: nothing on a new path. A branch would be mispredicted.
_KEPT = np.array([0.0, 1.0])


class Ledger(NamedTuple):
    """The terms on which a deal's hits are settled."""

    outstanding: float
    edges: np.ndarray
    period_cells: np.ndarray  # By cell: the first cell of its coupon period.
    period_starts: np.ndarray  # By cell: when that period starts. NaN if there is no coupon.
    first_year_cell: int


class Ledgers(NamedTuple):
    """The same, with every field by deal."""

    outstanding: np.ndarray
    edges: np.ndarray
    period_cells: np.ndarray
    period_starts: np.ndarray
    first_year_cell: np.ndarray


class WriteDownObserver(Observer[Events]):
    """Deals that differ only in maturity, coupon rate or discounting share their rows.

    A subclass's kernel finds the hits of each of `deals` in turn, and passes them to `settle`.
    """

    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        keys = [_ledger_key(deal) for deal in deals]
        longest: dict[object, Deal] = {}
        for key, deal in zip(keys, deals, strict=True):
            if longest.setdefault(key, deal).schedule.maturity < deal.schedule.maturity:
                longest[key] = deal
        self.deals = list(longest.values())
        ledgers = [_ledger(deal, timeline) for deal in self.deals]
        self.ledgers = Ledgers(*(np.array(field) for field in zip(*ledgers, strict=True)))
        readouts = {
            key: Readout(_ROWS * place + np.arange(_ROWS), _readout_matrix(deal.outstanding))
            for place, (key, deal) in enumerate(longest.items())
        }
        self.readouts = [readouts[key] for key in keys]
        self.rows = _ROWS * len(self.deals)
        self.path_nanoseconds = 3 * timeline.cells + 15 * len(self.deals)


def _ledger_key(deal: Deal) -> object:
    bond = deal.request.bond
    per_year = getattr(bond.coupon, "per_year", 0)
    return id(bond.trigger), id(deal.valuation), per_year, bond.dates and bond.dates.first_coupon


def _ledger(deal: Deal, timeline: Timeline) -> Ledger:
    ends = timeline.cell_ending(deal.schedule.ends[:-1])
    periods = np.searchsorted(ends, np.arange(timeline.cells))
    starts = deal.schedule.starts[periods] if deal.request.bond.coupon else periods * np.nan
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


@routine
def settle(
    block: Block,
    events: Events,
    weights: np.ndarray,
    hits: Hits,
    count: int,
    ledgers: Ledgers,
    deal: int,
    all_features: np.ndarray,
    all_histograms: np.ndarray,
) -> None:
    """Charge each path's hits against a deal's principal, until none is left."""
    outstanding, edges, period_cells, period_starts, first_year = ledgers
    ledger = Ledger(
        outstanding[deal], edges[deal], period_cells[deal], period_starts[deal], first_year[deal]
    )
    features = all_features[_ROWS * deal : _ROWS * (deal + 1)]
    histograms = all_histograms[:0] if deal else all_histograms
    paths, cells = len(weights), len(ledger.period_cells)
    # By group and cell: the weight of the paths that attach in it, and the principal lost in it.
    changes = np.zeros((block.groups, cells, 2))
    # Each path's loss after its last hit in the first year, and after its last hit beyond.
    losses = np.zeros((2, paths if len(histograms) else 0))
    features.reshape(-1)[:] = 0.0
    _charge(block, events, weights, hits, count, ledger, changes, losses, features)
    for cell in range(cells):
        for group in range(block.groups):
            features[_ATTACHED, cell, group] = changes[group, cell, 0]
            features[_LOST, cell, group] = changes[group, cell, 1]
    _carry_forward(ledger.period_cells, features)
    if len(histograms):
        for path in range(paths):
            losses[TERM, path] = max(losses[FIRST_YEAR, path], losses[TERM, path])
        for horizon in (FIRST_YEAR, TERM):
            record_losses(histograms, horizon, losses[horizon], ledger.outstanding, weights)


@leaf
def _charge(
    block: Block,
    events: Events,
    weights: np.ndarray,
    hits: Hits,
    count: int,
    ledger: Ledger,
    changes: np.ndarray,
    losses: np.ndarray,
    features: np.ndarray,
) -> None:
    """Fill `changes`, and `losses` unless it is empty. Wipe-outs go straight to `features`."""
    outstanding, first_year_cell = ledger.outstanding, np.uint64(ledger.first_year_cell)
    slots, amounts, cells = hits.slots, hits.amounts, np.uint64(changes.shape[1])
    # Multiplying by this and shifting divides by the size, exactly for the paths of a block.
    reciprocal = np.uint64((1 << 32) // block.size + 1)
    previous, lost = np.uint64(len(weights)), 0.0
    for hit in range(count):
        path, cell = path_and_cell(slots[hit])
        kept, amount = _KEPT[np.uint64(path == previous)], amounts[hit]
        before = lost * kept
        previous, lost = path, before + amount
        if lost >= outstanding - ALL_OF_IT:
            lost, amount = outstanding, outstanding - before
            if amount > 0:
                _wipe_out(block, events, hits, hit, weights[path], ledger, features)
        change = weave(full(1 - kept, 1), full(amount, 1), 1) * weights[path]
        at = ((path * reciprocal >> np.uint64(32)) * cells + cell) << np.uint64(1)
        store(changes, at, load(changes, at, 2) + change)
        if losses.size:
            losses[TERM if cell > first_year_cell else FIRST_YEAR, path] = lost


@leaf
def _wipe_out(
    block: Block,
    events: Events,
    hits: Hits,
    hit: int,
    weight: float,
    ledger: Ledger,
    features: np.ndarray,
) -> None:
    """Record that this hit takes the last of its path's principal."""
    path, cell = path_and_cell(hits.slots[hit])
    first, period = slot_of(signed(path), 0), slot_of(signed(path), ledger.period_cells[cell])
    lost_before_period, earlier = 0.0, hit - 1
    while earlier >= 0 and hits.slots[earlier] >= first:
        lost_before_period += hits.amounts[earlier] * (hits.slots[earlier] < period)
        earlier -= 1
    principal, group = (
        weight * (ledger.outstanding - lost_before_period),
        signed(path) // block.size,
    )
    features[_EXHAUSTED, cell, group] += weight
    features[_COUPON_GAP, cell, group] += principal
    if not np.isnan(ledger.period_starts[cell]):
        time = event_time(block, events, signed(path), signed(cell), hits.events[hit])
        _accrue(ledger, principal, time, cell, group, features)


@inline
def _accrue(
    ledger: Ledger, principal: float, time: float, cell: np.uint64, group: int, features: np.ndarray
) -> None:
    """Record the interest that is paid at a wipe-out."""
    start, end = ledger.edges[cell], ledger.edges[cell + np.uint64(1)]
    accrued = principal * (time - ledger.period_starts[cell])
    for order, value in enumerate(legendre(2 * (time - start) / (end - start) - 1)):
        features[_ACCRUED + order, cell, group] += accrued * value


@leaf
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
