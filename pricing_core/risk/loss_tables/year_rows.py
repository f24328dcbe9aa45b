"""One year loss table's rows as arrays: each one's period, sample, day and subject loss."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.loss_tables import YearTableRisk
from pricing_core.common.resources import Resources
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.combining import find_events
from pricing_core.risk.loss_tables.deviations import resembling
from pricing_core.risk.loss_tables.event_days import DAYS_IN_YEAR, event_days
from pricing_core.risk.loss_tables.event_rows import EventRows, LossRows, is_sorted, run_starts
from pricing_core.risk.loss_tables.factors import row_multipliers
from pricing_core.risk.loss_tables.labels import DATE_HEADER
from pricing_core.risk.loss_tables.numbered_labels import table_of
from pricing_core.risk.loss_tables.periods import Periods, weigh_periods
from pricing_core.risk.loss_tables.selection import no_losses_warning, select
from pricing_core.tables.columns import column_names, has_column

if TYPE_CHECKING:
    import polars as pl

# The day of a row from a table without dates, among rows that have them.
NO_DAY = -1


@dataclass(frozen=True, eq=False)
class TableYears:
    """The periods and samples that a table covers."""

    period_ids: np.ndarray  # Of the periods that have rows, in increasing order.
    periods: Periods
    weights_vary: bool  # Whether they differ anywhere in the table, rows left out included.
    stated_count: int | None  # The request's `years`.
    sample_ids: np.ndarray | None  # Of the samples that have rows, if the table has samples.
    sample_count: int


@dataclass(frozen=True, eq=False)
class YearRows:
    """Rows of year tables. An event's whole loss is in its first row, and its others hold 0."""

    years: TableYears
    table_years: np.ndarray  # Each row's period × `sample_count` + its sample, both by number.
    days: np.ndarray | None
    losses: np.ndarray
    warnings: list[Notice]


def time_keys(table_years: np.ndarray, days: np.ndarray | None) -> np.ndarray:
    """One number for each row, which sorts by table year and then by day."""
    if days is None:
        return table_years
    keys = table_years * DAYS_IN_YEAR
    keys += days if days.min(initial=0) > NO_DAY else np.maximum(days, 0)
    return keys


def read_year_rows(
    risk: YearTableRisk, resources: Resources, multiplied: bool = True
) -> tuple[YearRows, LossRows, EventRows]:
    """The chosen rows of the risk's own table, those rows as they stand, and which make one event.

    The risk's scale and factors are applied only if the losses are to be `multiplied`.
    """
    table = table_of(risk, resources)
    selection = select(risk, table)
    frame = selection.frame
    ids, period_of = _number_periods(risk, frame)
    loss_column = layout.loss_column(frame, risk.loss_column)
    losses = layout.amounts(frame, loss_column, "/loss_column")
    weights = _printed_weights(risk, frame, period_of, ids.size)
    varied = _weights_vary(risk, table)
    periods = weigh_periods(ids, weights, risk.years, varied)
    days = event_days(risk, frame)
    warnings = [*selection.warnings, *periods.warnings]
    multipliers = row_multipliers(risk, frame, resources, warnings) if multiplied else 1.0

    # Narrow integers halve the memory that every pass must touch.
    if ids.size * selection.sample_count * DAYS_IN_YEAR >= 2**31:
        period_of = period_of.astype(np.int64)
    table_years = period_of
    if selection.samples is not None:
        table_years = period_of * selection.sample_count + selection.samples.astype(np.int32)
    used = (loss_column, *_time_columns(risk, frame))
    dates = _ignored_dates(frame) if days is None else ()
    rows = LossRows(frame, losses, used, time_keys(table_years, days), None, dates, multipliers)
    events = find_events(risk, rows)
    losses = events.add(losses * multipliers if np.any(multipliers != 1) else losses)
    if not periods.weights.all():
        losses = losses * (periods.weights[period_of] > 0)
    warnings += events.warnings
    if not losses.any():
        warnings.append(no_losses_warning(loss_column))
    warnings += _table_warnings(frame, days)
    samples = selection.sample_ids, selection.sample_count
    years = TableYears(ids, periods, varied, risk.years, *samples)
    return YearRows(years, table_years, days, losses, warnings), rows, events


def _number_periods(risk: YearTableRisk, frame: "pl.DataFrame") -> tuple[np.ndarray, np.ndarray]:
    """The distinct period ids in increasing order, and each row's place among them."""
    column = layout.optional_column(frame, layout.YEAR, risk.year_column, "/year_column")
    if column is None:
        raise layout.missing_column(frame, "year_column", "the year")
    ids = layout.whole_numbers(frame, column, "/year_column")
    if is_sorted(ids):
        starts = run_starts(ids)
        places = np.cumsum(starts, dtype=np.int32)
        places -= 1
        return ids[np.flatnonzero(starts)], places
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
