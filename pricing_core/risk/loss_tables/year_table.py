"""A year loss table as arrays: the events of each table year, and that year's probability."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import neg
from typing import cast

import numpy as np

from models.base import Notice
from models.loss_tables import YearTableRisk
from models.risk import MultiPerilRisk
from pricing_core.common.errors import within
from pricing_core.common.resources import Resources
from pricing_core.events.event import NO_EVENT_ID
from pricing_core.risk.loss_tables.added_tables import labelled
from pricing_core.risk.loss_tables.cache import prepared
from pricing_core.risk.loss_tables.event_days import DAYS_IN_YEAR
from pricing_core.risk.loss_tables.event_rows import is_sorted, run_starts
from pricing_core.risk.loss_tables.year_catalogue import (
    TABLE_SPAN,
    join,
    read_events,
    table_ranks,
    take,
)
from pricing_core.risk.loss_tables.year_rows import (
    NO_DAY,
    TableYears,
    YearRows,
    read_year_rows,
    time_keys,
)
from pricing_core.tables.columns import row_numbers


@dataclass(frozen=True, eq=False)
class YearTable:
    """The table years (period × sample) with a loss, by decreasing total. The arrays are shared.

    A table without any loss has one such year all the same, with one loss of 0.
    """

    offsets: np.ndarray
    """Table year i has the events from offsets[i] up to offsets[i + 1]."""
    losses: np.ndarray
    """Positive; within a table year by date, then in the table's order."""
    totals: np.ndarray
    """Each table year's total loss."""
    days: np.ndarray | None
    """The middle of each event's day, as a fraction of a calendar year of 366 days. It is
    negative for an event without a date, in a catalogue where others have one."""
    all_dated: bool
    event_ids: np.ndarray | None
    """Each event's first row in the user's table, if asked for."""
    perils: np.ndarray | None
    """Each event's peril by number, in a catalogue of a `multi_peril` risk."""
    weights: np.ndarray
    """Each table year's probability. What is missing from 1 belongs to years without loss."""
    periods: np.ndarray
    """Each table year's period, numbered from 0 without gaps."""
    table_years: np.ndarray
    """Each table year's number among the periods and samples that `years` describes."""
    years: TableYears
    period_count: int
    """All periods, with or without loss."""
    sample_count: int
    squared_period_weights: float
    """The sum of squared weights over all periods: one over their effective number."""
    warnings: tuple[Notice, ...]

    def years_reaching(self, total: float) -> int:
        """How many table years have a total of at least this. They come first."""
        return bisect_right(self.totals, -total, key=neg)


def load_year_table(risk: YearTableRisk, resources: Resources, with_ids: bool = False) -> YearTable:
    """The risk's table, prepared once. Pointers in errors are relative to the risk."""

    def prepare() -> YearTable:
        if risk.add_tables:
            rows, origins = read_events(risk, resources, table_ranks([risk]))
            return arrange(rows, origins % TABLE_SPAN if with_ids else None)
        rows, table, _ = read_year_rows(risk, resources)
        return arrange(rows, row_numbers(table.frame) if with_ids else None)

    return prepared([risk], resources, with_ids, prepare)


def load_catalogue(
    schema: MultiPerilRisk, numbers: Sequence[int], resources: Resources
) -> YearTable:
    """One table with the events of these perils, which are year tables of one catalogue.

    It is prepared once. Pointers in errors are relative to the `multi_peril` risk.
    """
    perils = [schema.perils[number] for number in numbers]
    risks = [cast(YearTableRisk, peril.risk) for peril in perils]

    def prepare() -> YearTable:
        ranks = table_ranks(risks)
        parts = []
        origins = []
        for number, peril, risk in zip(numbers, perils, risks, strict=True):
            with within(f"/perils/{number}/risk"):
                rows, own_origins = read_events(risk, resources, ranks)
            parts.append(replace(rows, warnings=labelled(f"Peril {peril.name!r}", rows.warnings)))
            origins.append(own_origins)
        joined = join(parts, [f"/perils/{number}/risk/table_id" for number in numbers])
        peril_of = np.repeat(np.array(numbers, np.int16), [len(each) for each in origins])
        origin_of = np.concatenate(origins)
        order = np.argsort(origin_of, kind="stable")
        return arrange(take(joined, order), origin_of[order] % TABLE_SPAN, peril_of[order])

    names = tuple(peril.name for peril in perils)
    return prepared(risks, resources, (tuple(numbers), names), prepare)


def arrange(
    rows: YearRows, event_ids: np.ndarray | None, perils: np.ndarray | None = None
) -> YearTable:
    """Sort the events by table year and by day. Simultaneous ones keep the order of their rows."""
    years = rows.years
    keep = rows.losses > 0
    if not keep.any():
        first = np.array([years.periods.weights.argmax() * years.sample_count])
        day = None if rows.days is None else np.zeros(1, int)
        rows = YearRows(years, first, day, np.zeros(1), rows.warnings)
        event_ids = None if event_ids is None else np.array([NO_EVENT_ID])
        perils = None if perils is None else np.zeros(1, np.int16)
        keep = np.array([True])
    kept = _in_order(time_keys(rows.table_years, rows.days), keep)
    losses = rows.losses[kept]
    table_years = rows.table_years[kept]
    starts = np.flatnonzero(run_starts(table_years))
    year_periods = table_years[starts] // years.sample_count
    # Put the table years in order of decreasing total, keeping each one's rows together.
    totals = np.add.reduceat(losses, starts)
    ranking = _largest_first(totals)
    sizes = np.diff(starts, append=losses.size)[ranking]
    offsets = np.concatenate(([0], np.cumsum(sizes)))
    # The new order of the rows goes up by 1, with a jump at the start of each table year.
    events = np.ones(losses.size, np.int64)
    events[offsets[:-1]] = np.diff(starts[ranking] - offsets[:-1], prepend=1) + 1
    np.cumsum(events, out=events)

    def arranged(column: np.ndarray) -> np.ndarray:
        return column.take(events, mode="clip")  # Twice as fast as checking each index.

    days = None
    if rows.days is not None:
        days = np.add(arranged(rows.days[kept]), 0.5, dtype=np.float64)
        days /= DAYS_IN_YEAR
    return YearTable(
        offsets=offsets,
        losses=arranged(losses),
        totals=totals[ranking],
        days=days,
        all_dated=rows.days is not None and rows.days.min() > NO_DAY,
        event_ids=None if event_ids is None else arranged(event_ids[kept]),
        perils=None if perils is None else arranged(perils[kept]),
        weights=years.periods.weights[year_periods[ranking]] / years.sample_count,
        periods=(np.cumsum(run_starts(year_periods)) - 1)[ranking],
        table_years=table_years[starts][ranking],
        years=years,
        period_count=years.periods.count,
        sample_count=years.sample_count,
        squared_period_weights=years.periods.squared_weights,
        warnings=tuple(rows.warnings),
    )


def _largest_first(totals: np.ndarray) -> np.ndarray:
    """The order that sorts positive totals from largest to smallest, with ties left as they are."""
    # Sorting is several times as fast as an argsort, so each total's last bits are replaced by its
    # place. That misorders only near ties, which the second sort is quick to mend.
    place_bits = (1 << totals.size.bit_length()) - 1
    packed = -totals.view(np.int64) & ~place_bits | np.arange(totals.size)
    order = np.sort(packed) & place_bits
    return order[np.argsort(-totals[order], kind="stable")]


def _in_order(keys: np.ndarray, keep: np.ndarray) -> np.ndarray | slice:
    """The kept rows by increasing time key, with ties in the table's order."""
    if is_sorted(keys):
        return slice(None) if keep.all() else np.flatnonzero(keep)
    rows = np.flatnonzero(keep)
    bits = keys.size.bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        return rows[np.argsort(keys[rows], kind="stable")]
    # Sorting values that carry their row is several times as fast as a stable argsort.
    packed = keys[rows].astype(np.int64) << bits
    packed |= rows
    packed.sort()
    packed &= (1 << bits) - 1
    return packed
