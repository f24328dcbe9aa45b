"""Reading a fit's data from the request or a table, with errors that point at the bad value."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from models.base import MAX_AMOUNT, Notice
from models.fit_data import FitData, FitDates, Inflation, TableColumn
from models.fits import EventDates
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources, require_table
from pricing_core.tables import columns
from pricing_core.tables.row_dates import RowDates, read_dates
from pricing_core.tables.row_filters import select_rows

if TYPE_CHECKING:
    import datetime

    import polars as pl

LEAST_VALUES = 5
_ORDINAL_OF_1970 = 719_163


@dataclass(frozen=True)
class FitInputs:
    """Where a fit's tables come from, and the warnings that reading its data has given so far."""

    resources: Resources
    warnings: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class InputSeries:
    """A fit's numbers after scaling, with their origin, so that an error can point at one.

    `pointer` is the JSON pointer of the data in the request. `frame` and `column` are set only for
    numbers read from a table.
    """

    values: np.ndarray
    pointer: str
    frame: "pl.DataFrame | None" = None
    column: str = ""
    # Each value's position among all those read. None unless some have been left out.
    positions: np.ndarray | None = None

    def only(self, keep: np.ndarray) -> Self:
        """Keep the values that a mask picks, or those at some indices and in their order."""
        if keep.dtype == bool and keep.all():
            return self
        positions = np.arange(len(self.values)) if self.positions is None else self.positions
        return replace(self, values=self.values[keep], positions=positions[keep])

    def refuse(self, bad: np.ndarray, cure: str) -> None:
        """Raise an error at the first value where `bad` is true, if there is one."""
        if not bad.any():
            return
        index = int(bad.argmax() if self.positions is None else self.positions[bad.argmax()])
        if self.frame is None:
            raise InputError(f"{self.pointer}/values/{index}", cure)
        raise columns.cell_error(self.frame, self.column, index, f"{self.pointer}/column", cure)

    def table_for(self, pointer: str, instead: str) -> "pl.DataFrame":
        """The rows that the values came from, for reading another of their columns.

        If the values were given inline, the error blames `pointer` and suggests the field
        `instead`.
        """
        if self.frame is None:
            raise InputError(pointer, f"The values are not from a table: give `{instead}` instead.")
        return self.frame


def read_series(data: FitData, inputs: FitInputs, pointer: str) -> InputSeries:
    """Read and scale the numbers that `data` gives inline or as a table's column."""
    if data.values is not None:
        return _require_in_range(
            InputSeries(np.array(data.values, dtype=float) * data.scale, pointer)
        )
    return series_from_rows(*chosen_rows(data, inputs, pointer), data.scale, pointer)


def series_from_rows(frame: "pl.DataFrame", column: str, scale: float, pointer: str) -> InputSeries:
    """Read and scale a column of rows that have already been chosen."""
    values = columns.numbers(frame, column, f"{pointer}/column")
    return _require_in_range(InputSeries(values * scale, pointer, frame, column))


def read_days(data: FitDates, inputs: FitInputs, pointer: str) -> RowDates:
    """Read the dates that `data` gives inline or as a table's column."""
    if data.values is not None:
        return _as_days(data.values)
    return read_dates(*chosen_rows(data, inputs, pointer), f"{pointer}/column")


def event_days(fit: EventDates, series: InputSeries) -> RowDates | None:
    """The date of each value in the series, if the request gives them."""
    if fit.date_column is not None:
        frame = series.table_for("/date_column", "dates")
        return read_dates(frame, fit.date_column, "/date_column")
    if fit.dates is None:
        return None
    require_same_length(fit.dates, series, "/dates")
    return _as_days(fit.dates)


def require_same_length(
    items: Sequence[object] | np.ndarray, series: InputSeries, pointer: str
) -> None:
    """Refuse `items` unless there is one for each value of the series."""
    if len(items) != len(series.values):
        raise InputError(
            pointer,
            f"Give one for each of the {len(series.values):,} values of `{series.pointer[1:]}`, "
            f"in the same order, not {len(items):,}.",
        )


def require_variety(
    values: np.ndarray, pointer: str, what: str, cure: str, least: int = LEAST_VALUES
) -> None:
    """Refuse values that are too few, or too alike, to be fitted.

    The message calls them `what`, a plural noun, and ends with the advice in `cure`.
    """
    if len(values) < least:
        raise InputError(
            pointer, f"A fit needs at least {least} {what}, but there are {len(values)}. {cure}"
        )
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * abs(high) or not ((values > low) & (values < high)).any():
        raise InputError(
            pointer,
            f"The {what} are constant, or all but: a fit needs three or more that differ. {cure}",
        )


def restate(series: InputSeries, days: RowDates | None, inflation: Inflation | None) -> InputSeries:
    """Restate each loss in the money of the year `inflation.to_year`."""
    if inflation is None:
        return series
    if days is None:
        raise InputError("/inflation", "Restating losses needs their dates: give `date_column`.")
    years = days.first.astype("datetime64[Y]").astype(int) + 1970
    if inflation.rate is not None:
        if inflation.rate <= -1:
            raise InputError("/inflation/rate", "Give a rate above −1.")
        factors = (1 + inflation.rate) ** (inflation.to_year - years).astype(float)
    else:
        known = np.array([point.year for point in inflation.index or ()])
        levels = np.array([point.level for point in inflation.index or ()])
        missing = np.setdiff1d(np.append(years, inflation.to_year), known)
        if missing.size:
            raise InputError(
                "/inflation/index", f"Add the level for {columns.listing(missing.tolist())}."
            )
        factors = levels[known == inflation.to_year] / levels[np.searchsorted(known, years)]
    return _require_in_range(replace(series, values=series.values * factors))


def _require_in_range(series: InputSeries) -> InputSeries:
    size = np.abs(series.values)
    series.refuse(
        ~(size <= MAX_AMOUNT) | ((size < 1 / MAX_AMOUNT) & (size > 0)),
        f"Once scaled, a value must be 0 or have a size from {1 / MAX_AMOUNT:g} to "
        f"{MAX_AMOUNT:g}. Mend it, or change `scale`.",
    )
    return series


def chosen_rows(data: TableColumn, inputs: FitInputs, pointer: str) -> "tuple[pl.DataFrame, str]":
    """The rows of the table that pass the filters, and the exact name of the column to read."""
    table = require_table(inputs.resources, data.table_id or "", f"{pointer}/table_id")
    column = columns.find_column(table, data.column or "", f"{pointer}/column")
    if not table.height:
        raise InputError(f"{pointer}/table_id", "The table has no rows. Upload one with data.")
    return select_rows(table, data.where, f"{pointer}/where", inputs.warnings), column


def _as_days(dates: "Sequence[datetime.date]") -> RowDates:
    # NumPy's own conversion of date objects is twenty times slower.
    ordinals = np.fromiter((day.toordinal() for day in dates), np.int64, len(dates))
    days = (ordinals - _ORDINAL_OF_1970).astype("datetime64[D]")
    return RowDates(days, days)
