"""A catalogue's year tables before any scale or factor, so that many risks can share one reading.

An event's subject loss is the sum over its rows of loss × the multiplier of the row's key. The
tables are checked and sorted once, and each risk then needs only one pass with its own multipliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from models.base import Notice
from models.loss_tables import Factors, YearTableRisk
from pricing_core.common.cache import WeakCache
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources
from pricing_core.events.limits import EventLimits
from pricing_core.risk.loss_tables.cache import prepared
from pricing_core.risk.loss_tables.factors import TableKeys, key_multipliers, read_keys
from pricing_core.risk.loss_tables.keyed_losses import (
    KeyedLosses,
    bound_totals,
    key_shares,
    list_events,
    sort_by_event,
    weigh_years,
)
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


@dataclass(eq=False)
class UnweightedYears:
    """The year tables of some perils, joined. Its perils are numbered from 0, in the order given.

    Each event's id in `table` is its origin: its table's rank in `table_ranks` times
    `TABLE_SPAN`, plus its first row's number.
    """

    table: YearTable
    by_key: KeyedLosses  # The keys of each peril are numbered after those of the last.
    keys: list[TableKeys | None]  # By peril. One without factors has a single key.
    multiplied: list[bool]  # By peril: whether its scale and factors are in the losses already.
    largest: np.ndarray  # By table year: its largest event.
    shares: np.ndarray | None  # By key and table year, unless the keys are very many.
    time_keys: np.ndarray | None = None  # By event, once a caller has had to draw their times.

    @property
    def nbytes(self) -> int:
        """Roughly the most that it takes, with its `time_keys`."""
        by_year = 80 * self.largest.size + (0 if self.shares is None else self.shares.nbytes)
        return 12 * self.by_key.keys.size + 38 * self.table.losses.size + by_year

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
        """The table years that could reach both floors, and some others that only seem to."""
        most = float(multipliers.max()) / WITHIN_ROUNDING**2
        if not most:
            return np.empty(0, int)
        least_total = max(year_floor, event_floor) / most
        count = self.table.years_reaching(least_total)
        possible = self.largest[:count] >= event_floor / most
        if self.shares is not None and least_total:
            relative = multipliers / multipliers.max()
            bounds = bound_totals(self.shares, self.table.totals[:count], relative)
            possible &= bounds >= least_total
        return np.flatnonzero(possible)

    def weigh(
        self, years: np.ndarray, multipliers: np.ndarray, event_floor: float, year_floor: float
    ) -> WeightedYears:
        """Those of these years, and of their events, whose subject losses reach the floors."""
        floors = event_floor * WITHIN_ROUNDING, year_floor * WITHIN_ROUNDING
        least = floors[0] * WITHIN_ROUNDING / (float(multipliers.max()) or 1.0)
        listed = list_events(years, self.table.offsets, self.table.losses, least)
        return WeightedYears(*weigh_years(years, *listed, self.by_key, multipliers, *floors))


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
    # An entry for each row that counts: its event's place, its key's number, and its loss.
    events: np.ndarray
    codes: np.ndarray
    amounts: np.ndarray

    @classmethod
    def with_one_key(cls, rows: YearRows, origins: np.ndarray) -> "_PerilEvents":
        count = len(origins)
        return cls(rows, origins, None, np.arange(count), np.zeros(count, np.int32), rows.losses)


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
    rows, origins, keys, *_ = zip(*perils, strict=True)
    origin_of = np.concatenate(origins)
    peril_of = np.repeat(np.arange(len(perils), dtype=np.int16), list(map(len, origins)))
    joined = rows[0]
    order = np.arange(origin_of.size)
    if len(perils) > 1 or multiplied[0]:
        order = np.argsort(origin_of, kind="stable")
        joined = take(join(rows, [f"{pointer}/table_id" for pointer in pointers]), order)
    table = arrange(joined, order, peril_of[order])
    assert table.event_ids is not None
    places = np.zeros(origin_of.size, np.int32)
    if origin_of.size:  # If not, the table has one event, with no loss.
        places[table.event_ids] = np.arange(table.losses.size)
        table = replace(table, event_ids=origin_of[table.event_ids])
    by_key, key_count = _join_entries(perils, places, table.losses.size)
    largest = np.maximum.reduceat(table.losses, table.offsets[:-1])
    shares = key_shares(by_key, table.offsets, table.totals, key_count)
    return UnweightedYears(table, by_key, list(keys), multiplied, largest, shares)


def _join_entries(
    perils: Sequence[_PerilEvents], places: np.ndarray, event_count: int
) -> tuple[KeyedLosses, int]:
    """The perils' losses by event and key, and the number of keys.

    `places` says where the joined table has each event of each peril in turn.
    """
    entries = []
    first_event = key_count = 0
    for peril in perils:
        entries.append(
            (places[first_event:].take(peril.events), key_count + peril.codes, peril.amounts)
        )
        first_event += len(peril.origins)
        key_count += 1 if peril.keys is None else len(peril.keys.keys)
    joined = map(np.concatenate, zip(*entries, strict=True))
    events, codes, amounts = joined if entries[1:] else entries[0]
    return sort_by_event(events, codes, amounts, event_count), key_count


def _read_peril(
    risk: YearTableRisk, resources: Resources, ranks: dict[str, int], multiplied: bool
) -> _PerilEvents:
    if multiplied:
        return _PerilEvents.with_one_key(*read_events(risk, resources, ranks))
    rows, table, events = read_year_rows(risk, resources, multiplied=False)
    kept = np.flatnonzero(rows.losses > 0)
    origins = row_numbers(table.frame)[kept] + np.int64(ranks[risk.table_id] * TABLE_SPAN)
    if risk.factors is None:
        return _PerilEvents.with_one_key(take(rows, kept), origins)
    with within("/factors"):
        keys, codes = read_keys(table.frame, risk.factors.by)
    firsts = np.arange(codes.size) if events.firsts is None else events.firsts
    # By row: its place among those that are kept, or -1. One more entry serves a first row of -1.
    places = np.full(codes.size + 1, -1, np.int32)
    places[kept] = np.arange(kept.size, dtype=np.int32)
    entries = [places.take(firsts), codes, table.losses]
    counted = entries[0] >= 0
    if not counted.all():
        entries = [column[counted] for column in entries]
    return _PerilEvents(take(rows, kept), origins, keys, *entries)
