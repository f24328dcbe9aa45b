"""A catalogue's year tables before any scale or factor, so that many risks can share one reading.

An event's subject loss is the sum over its rows of loss × the multiplier of the row's key. The
tables are checked and sorted once, and each risk then needs only one pass with its own multipliers.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import neg
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.base import Notice
from models.loss_tables import Factors, YearTableRisk
from pricing_core._numerics.jit import kernel
from pricing_core.common.cache import WeakCache
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources
from pricing_core.events.limits import EventLimits
from pricing_core.risk.loss_tables.cache import prepared
from pricing_core.risk.loss_tables.factors import TableKeys, key_multipliers, read_keys
from pricing_core.risk.loss_tables.limits import year_table_limits
from pricing_core.risk.loss_tables.year_catalogue import (
    TABLE_SPAN,
    join,
    read_events,
    table_ranks,
    take,
)
from pricing_core.risk.loss_tables.year_rows import YearRows, read_year_rows
from pricing_core.risk.loss_tables.year_table import YearTable, arrange
from pricing_core.risk.model import WITHIN_ROUNDING
from pricing_core.tables.columns import row_numbers

# The readings that are kept take at most about this many bytes.
_READINGS = WeakCache(capacity=3e8, size=lambda reading: reading.nbytes)


class WeightedYears(NamedTuple):
    """The table years and events that matter to one risk, with their subject losses."""

    years: np.ndarray  # Each one's place in the unweighted table.
    offsets: np.ndarray  # Year i has the events from offsets[i] up to offsets[i + 1].
    places: np.ndarray  # Each event's place in the unweighted table.
    losses: np.ndarray


class _KeyedLosses(NamedTuple):
    """Each event's losses by key. The keys of each peril are numbered after those of the last."""

    starts: np.ndarray  # Event e has the entries from starts[e] up to starts[e + 1].
    keys: np.ndarray
    amounts: np.ndarray


@dataclass(eq=False)
class UnweightedYears:
    """The year tables of some perils, joined. Its perils are numbered from 0, in the order given.

    Each event's id in `table` is its origin: its table's rank in `table_ranks` times
    `TABLE_SPAN`, plus its first row's number.
    """

    table: YearTable
    by_key: _KeyedLosses
    keys: list[TableKeys | None]  # By peril. One without factors has a single key.
    multiplied: list[bool]  # By peril: whether its scale and factors are in the losses already.
    totals: np.ndarray  # By table year, as is the next.
    largest: np.ndarray
    time_keys: np.ndarray | None = None  # By event, once a caller has had to draw their times.

    @property
    def nbytes(self) -> int:
        """Roughly the most that it takes, with its `time_keys`."""
        return 12 * self.by_key.keys.size + 38 * self.table.losses.size + 80 * self.totals.size

    @cached_property
    def limits(self) -> EventLimits | None:
        return year_table_limits(self.table)

    def multipliers(
        self,
        risks: Sequence[YearTableRisk],
        pointers: Sequence[str],
        resources: Resources,
        warnings: list[Notice],
    ) -> np.ndarray:
        """Each key's multiplier under these risks, which differ from those read only in that."""
        found = []
        for risk, pointer, keys, done in zip(
            risks, pointers, self.keys, self.multiplied, strict=True
        ):
            if keys is None:
                found.append(np.array([1.0 if done else risk.scale], float))
            else:
                with within(pointer):
                    found.append(key_multipliers(risk, keys, resources, warnings))
        return np.concatenate(found)

    def years_within_reach(
        self, multipliers: np.ndarray, event_floor: float, year_floor: float
    ) -> np.ndarray:
        """The table years that could reach both floors, going by the greatest multiplier."""
        most = float(multipliers.max()) / WITHIN_ROUNDING**2
        if not most:
            return np.empty(0, int)
        count = bisect_right(self.totals, -year_floor / most, key=neg)
        return np.flatnonzero(self.largest[:count] >= event_floor / most)

    def weigh(
        self, years: np.ndarray, multipliers: np.ndarray, event_floor: float, year_floor: float
    ) -> WeightedYears:
        """Those of these years, and of their events, whose subject losses reach the floors."""
        floors = event_floor * WITHIN_ROUNDING, year_floor * WITHIN_ROUNDING
        return WeightedYears(*_weigh(years, self.table.offsets, self.by_key, multipliers, *floors))


def load_unweighted(
    risks: Sequence[YearTableRisk], pointers: Sequence[str], resources: Resources
) -> UnweightedYears:
    """These risks' tables, which are of one catalogue, read once for any scales and factors.

    That is not possible where a table has added tables, or where factors decide between a total
    and its parts. Such a table is read with its multipliers. `pointers` are those of the risks.
    """
    multiplied = [bool(risk.add_tables) for risk in risks]
    has_factors = any(risk.factors for risk in risks)
    try:
        found = _load(risks, pointers, resources, multiplied)
        codes = {warning.code for warning in found.table.warnings}
        if not (has_factors and "total_rows_used" in codes):
            return found
    except InputError:
        if not has_factors:
            raise
    return _load(risks, pointers, resources, [True] * len(risks))


def _load(
    risks: Sequence[YearTableRisk],
    pointers: Sequence[str],
    resources: Resources,
    multiplied: list[bool],
) -> UnweightedYears:
    bare = [risk if done else _bare(risk) for risk, done in zip(risks, multiplied, strict=True)]
    read = partial(_read, bare, pointers, resources, multiplied)
    return prepared(bare, resources, tuple(multiplied), read, _READINGS)


def _bare(risk: YearTableRisk) -> YearTableRisk:
    """The risk without its scale, and with only the columns of its factors."""
    factors = risk.factors and Factors.model_construct(by=risk.factors.by)
    return risk.model_copy(update={"scale": 1, "factors": factors})


class _PerilEvents(NamedTuple):
    """One peril's events that have a loss, in the order of their first rows."""

    rows: YearRows
    origins: np.ndarray
    keys: TableKeys | None
    by_key: sparse.csr_array  # Losses by event and key.


def _read(
    risks: Sequence[YearTableRisk],
    pointers: Sequence[str],
    resources: Resources,
    multiplied: list[bool],
) -> UnweightedYears:
    ranks = table_ranks(risks)
    perils = []
    for risk, pointer, done in zip(risks, pointers, multiplied, strict=True):
        with within(pointer):
            perils.append(_read_peril(risk, resources, ranks, done))
    rows, origins, keys, blocks = zip(*perils, strict=True)
    origin_of = np.concatenate(origins)
    peril_of = np.repeat(np.arange(len(perils), dtype=np.int16), list(map(len, origins)))
    joined = rows[0]
    order = np.arange(origin_of.size)
    if len(perils) > 1 or multiplied[0]:
        order = np.argsort(origin_of, kind="stable")
        joined = take(join(rows, [f"{pointer}/table_id" for pointer in pointers]), order)
    table = arrange(joined, order, peril_of[order])
    matrix = sparse.block_diag(blocks, "csr") if len(blocks) > 1 else blocks[0]
    if origin_of.size:
        matrix = matrix[table.event_ids]
        table = replace(table, event_ids=origin_of[table.event_ids])
    else:  # The table then has one event, with no loss.
        matrix = sparse.csr_array((1, matrix.shape[1]))
    starts, codes = (each.astype(np.uint32) for each in (matrix.indptr, matrix.indices))
    by_key = _KeyedLosses(starts, codes, np.array(matrix.data, float))
    totals = np.add.reduceat(table.losses, table.offsets[:-1])
    largest = np.maximum.reduceat(table.losses, table.offsets[:-1])
    return UnweightedYears(table, by_key, list(keys), multiplied, totals, largest)


def _read_peril(
    risk: YearTableRisk, resources: Resources, ranks: dict[str, int], multiplied: bool
) -> _PerilEvents:
    if multiplied:
        rows, origins = read_events(risk, resources, ranks)
        return _PerilEvents(rows, origins, None, _one_key(rows.losses))
    rows, table, events = read_year_rows(risk, resources, multiplied=False)
    has_loss = rows.losses > 0
    kept = np.flatnonzero(has_loss)
    origins = row_numbers(table.frame)[kept] + np.int64(ranks[risk.table_id] * TABLE_SPAN)
    if risk.factors is None:
        return _PerilEvents(take(rows, kept), origins, None, _one_key(rows.losses[kept]))
    with within("/factors"):
        keys, codes = read_keys(table.frame, risk.factors.by)
    firsts = np.arange(codes.size)
    if events.firsts is not None:
        firsts[events.rows] = events.firsts
    counted = np.flatnonzero(has_loss[firsts] & (firsts >= 0))
    places = (np.cumsum(has_loss, dtype=np.int32) - 1)[firsts[counted]], codes[counted]
    by_key = sparse.csr_array((table.losses[counted], places), (kept.size, len(keys.keys)))
    return _PerilEvents(take(rows, kept), origins, keys, by_key)


def _one_key(losses: np.ndarray) -> sparse.csr_array:
    count = losses.size
    return sparse.csr_array((losses, np.zeros(count, np.int32), np.arange(count + 1)), (count, 1))


@kernel
def _weigh(
    years: np.ndarray,
    offsets: np.ndarray,
    by_key: _KeyedLosses,
    multipliers: np.ndarray,
    event_floor: float,
    year_floor: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Work out the subject losses in some table years, and return the fields of `WeightedYears`.

    Table year y has the events from `offsets[y]` up to the next. An event's loss is the sum, over
    its entries in `by_key`, of the amount × the key's multiplier. A year whose total is under
    `year_floor` is left out, as is an event whose loss is 0 or under `event_floor`.
    """
    starts, keys, amounts = by_key
    room = 1
    for year in years:
        room += offsets[year + 1] - offsets[year]
    kept_years = np.empty(len(years), np.int64)
    kept_offsets = np.zeros(len(years) + 1, np.int64)
    places = np.empty(room, np.int64)
    losses = np.empty(room)
    count = used = 0
    for year in years:
        first, stop = np.uint64(offsets[year]), np.uint64(offsets[year + 1])
        total = 0.0
        for entry in range(starts[first], starts[stop]):
            total += amounts[entry] * multipliers[keys[entry]]
        if total < year_floor:
            continue
        for event in range(first, stop):
            loss = 0.0
            for entry in range(starts[event], starts[event + np.uint64(1)]):
                loss += amounts[entry] * multipliers[keys[entry]]
            places[used] = event
            losses[used] = loss
            used += (loss > 0) & (loss >= event_floor)
        if used > kept_offsets[count]:
            kept_years[count] = year
            count += 1
            kept_offsets[count] = used
    return kept_years[:count], kept_offsets[: count + 1], places[:used].copy(), losses[:used].copy()
