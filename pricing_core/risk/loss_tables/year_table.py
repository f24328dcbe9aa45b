"""A year loss table as arrays: the events of each table year, and that year's probability."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.loss_tables import YearTableRisk
from pricing_core.common.resources import Resources
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.cache import prepared
from pricing_core.risk.loss_tables.combining import find_events
from pricing_core.risk.loss_tables.deviations import resembling
from pricing_core.risk.loss_tables.event_days import DAYS_IN_YEAR, event_days
from pricing_core.risk.loss_tables.event_rows import LossRows
from pricing_core.risk.loss_tables.labels import DATE_HEADER
from pricing_core.risk.loss_tables.periods import weigh_periods
from pricing_core.risk.loss_tables.selection import no_losses_warning, select
from pricing_core.tables.columns import column_names, has_column, row_numbers

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class YearTable:
    """The table years (period × sample) with a loss, by decreasing total. The arrays are shared.

    A table without any loss has one such year all the same, with one loss of 0.
    """

    offsets: np.ndarray
    """Table year i has the events from offsets[i] up to offsets[i + 1]."""
    losses: np.ndarray
    """Positive; within a table year by date, then in the table's order."""
    days: np.ndarray | None
    """The middle of each event's day, as a fraction of a calendar year of 366 days."""
    event_ids: np.ndarray | None
    """Each event's first row in the user's table, if asked for."""
    weights: np.ndarray
    """Each table year's probability. What is missing from 1 belongs to years without loss."""
    periods: np.ndarray
    """Each table year's period, numbered from 0 without gaps."""
    period_count: int
    """All periods, with or without loss."""
    sample_count: int
    squared_period_weights: float
    """The sum of squared weights over all periods: one over their effective number."""
    warnings: tuple[Notice, ...]


def load_year_table(risk: YearTableRisk, resources: Resources, with_ids: bool = False) -> YearTable:
    """The risk's table, prepared once. Pointers in errors are relative to the risk."""
    return prepared(risk, resources, _prepare, with_ids)


def _prepare(risk: YearTableRisk, table: "pl.DataFrame", with_ids: bool) -> YearTable:
    selection = select(risk, table)
    frame = selection.frame
    ids, period_of = _number_periods(risk, frame)
    loss_column = layout.loss_column(frame, risk.loss_column)
    losses = layout.amounts(frame, loss_column, "/loss_column")
    weights = _printed_weights(risk, frame, period_of, ids.size)
    periods = weigh_periods(ids, weights, risk.years, _weights_vary(risk, table))
    days = event_days(risk, frame)

    # Narrow integers halve the memory that every pass below must touch.
    if ids.size * selection.sample_count * DAYS_IN_YEAR >= 2**31:
        period_of = period_of.astype(np.int64)
    year_of = period_of
    if selection.samples is not None:
        year_of = period_of * selection.sample_count + selection.samples.astype(np.int32)
    # One number for each row, which sorts by table year and then by day.
    time_keys = year_of
    if days is not None:
        time_keys = year_of * DAYS_IN_YEAR
        time_keys += days
    used = (loss_column, *_time_columns(risk, frame))
    dates = _ignored_dates(frame) if days is None else ()
    event_rows = find_events(risk, LossRows(frame, losses, used, time_keys, dates=dates))
    losses = event_rows.add(losses)
    warnings = [*selection.warnings, *periods.warnings, *event_rows.warnings]
    keep = losses > 0
    if not periods.weights.all():
        keep &= periods.weights[period_of] > 0
    if not keep.any():
        warnings.append(no_losses_warning(loss_column))
        losses = np.zeros(losses.size)
        keep[periods.weights[period_of].argmax()] = True
    rows = _in_order(time_keys, keep)
    warnings += _table_warnings(frame, days)

    losses, year_of = losses[rows], year_of[rows]
    starts = np.flatnonzero(_changes(year_of))
    year_periods = year_of[starts] // selection.sample_count
    # Put the table years in order of decreasing total, keeping each one's rows together.
    ranking = _largest_first(np.add.reduceat(losses, starts))
    sizes = np.diff(starts, append=losses.size)[ranking]
    offsets = np.concatenate(([0], np.cumsum(sizes)))
    # The new order of the rows goes up by 1, with a jump at the start of each table year.
    events = np.ones(losses.size, np.int64)
    events[offsets[:-1]] = np.diff(starts[ranking] - offsets[:-1], prepend=1) + 1
    np.cumsum(events, out=events)
    if days is not None:
        days = np.add(days[rows].take(events), 0.5, dtype=np.float64)
        days /= DAYS_IN_YEAR
    return YearTable(
        offsets=offsets,
        losses=losses.take(events),
        days=days,
        event_ids=row_numbers(frame)[rows].take(events) if with_ids else None,
        weights=periods.weights[year_periods[ranking]] / selection.sample_count,
        periods=(np.cumsum(_changes(year_periods)) - 1)[ranking],
        period_count=periods.count,
        sample_count=selection.sample_count,
        squared_period_weights=periods.squared_weights,
        warnings=tuple(warnings),
    )


def _changes(values: np.ndarray) -> np.ndarray:
    """Marks the start of each run of equal values."""
    return np.concatenate(([True], values[1:] != values[:-1]))


def _is_sorted(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _largest_first(totals: np.ndarray) -> np.ndarray:
    """The order that sorts positive totals from largest to smallest, with ties left as they are."""
    # Sorting is several times as fast as an argsort, so each total's last bits are replaced by its
    # place. That misorders only near ties, which the second sort is quick to mend.
    place_bits = (1 << totals.size.bit_length()) - 1
    packed = -totals.view(np.int64) & ~place_bits | np.arange(totals.size)
    order = np.sort(packed) & place_bits
    return order[np.argsort(-totals[order], kind="stable")]


def _number_periods(risk: YearTableRisk, frame: "pl.DataFrame") -> tuple[np.ndarray, np.ndarray]:
    """The distinct period ids in increasing order, and each row's place among them."""
    column = layout.optional_column(frame, layout.YEAR, risk.year_column, "/year_column")
    if column is None:
        raise layout.missing_column(frame, "year_column", "the year")
    ids = layout.whole_numbers(frame, column, "/year_column")
    if _is_sorted(ids):
        starts = np.flatnonzero(_changes(ids))
        places = np.arange(starts.size, dtype=np.int32)
        return ids[starts], np.repeat(places, np.diff(starts, append=ids.size))
    lowest = int(ids.min())
    if int(ids.max()) - lowest > 10 * ids.size:
        return np.unique(ids, return_inverse=True)
    shifted = ids - lowest
    seen = np.bincount(shifted) > 0
    return np.flatnonzero(seen) + lowest, (np.cumsum(seen, dtype=np.int32) - 1)[shifted]


def _printed_weights(
    risk: YearTableRisk, frame: "pl.DataFrame", period_of: np.ndarray, count: int
) -> np.ndarray | None:
    """Each period's weight as the table prints it, or None if the table has no weights."""
    pointer = "/weight_column"
    column = layout.optional_column(frame, layout.WEIGHT, risk.weight_column, pointer)
    if column is None or (risk.weight_column is None and layout.is_blank(frame, column)):
        return None
    by_row = layout.amounts(frame, column, pointer)
    weights = np.empty(count)
    weights[period_of] = by_row
    cure = "Another row of the same year has a different weight: give each year one weight."
    layout.require(frame, column, weights[period_of] == by_row, pointer, cure)
    return weights


def _weights_vary(risk: YearTableRisk, table: "pl.DataFrame") -> bool:
    """Whether the weights differ anywhere in the whole table, rows left out included."""
    column = layout.optional_column(table, layout.WEIGHT, risk.weight_column, "/weight_column")
    if column is None:
        return False
    cells = table.get_column(column)
    return cells.min() != cells.max()


def _in_order(time_keys: np.ndarray, keep: np.ndarray) -> np.ndarray | slice:
    """The kept rows by increasing time key, with ties in the table's order."""
    if _is_sorted(time_keys):
        return slice(None) if keep.all() else np.flatnonzero(keep)
    rows = np.flatnonzero(keep)
    bits = time_keys.size.bit_length()
    if int(time_keys.max()).bit_length() + bits > 63:
        return rows[np.argsort(time_keys[rows], kind="stable")]
    # Sorting values that carry their row is several times as fast as a stable argsort.
    packed = time_keys[rows].astype(np.int64) << bits
    packed |= rows
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def _time_columns(risk: YearTableRisk, frame: "pl.DataFrame") -> tuple[str | None, ...]:
    """The columns of the year, of its weight and, if one is named, of the date."""
    return (
        layout.optional_column(frame, layout.YEAR, risk.year_column),
        layout.optional_column(frame, layout.WEIGHT, risk.weight_column),
        risk.date_column and has_column(frame, risk.date_column),
    )


def _ignored_dates(frame: "pl.DataFrame") -> tuple["pl.Series", ...]:
    """The columns that look like dates, or parts of them, in a table that is read as undated."""
    names = [name for name in column_names(frame) if DATE_HEADER.fullmatch(layout.words(name))]
    return tuple(frame.get_column(name) for name in (*layout.present(frame, layout.DATE), *names))


def _table_warnings(frame: "pl.DataFrame", days: np.ndarray | None) -> list[Notice]:
    """Warnings about what the table may hide that would change a price."""
    details = {}
    if days is not None and days.size >= 10 and days.min() == days.max():
        details["events_on_one_day"] = (
            f"Every event is dated day {days[0] + 1} of the year, which decides when coupons stop "
            "and what part of a year is at risk. If that is a placeholder, give `use_dates: false`."
        )
    if layout.present(frame, ("SampleType",)) or resembling(frame):
        details["mean_losses_only"] = (
            "Each event's loss was taken to be exactly its mean, which understates the tail. A "
            "table of samples carries the uncertainty around it."
        )
    return [Notice(code=code, detail=detail) for code, detail in details.items()]
