"""The day of the year of each row of a year table."""

from typing import TYPE_CHECKING

import numpy as np

from models.loss_tables import YearTableRisk
from pricing_core.risk.loss_tables import layout
from pricing_core.tables.columns import dates, numbers

if TYPE_CHECKING:
    import polars as pl

DAYS_IN_YEAR = 365

_MONTH_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTH_STARTS = np.cumsum(_MONTH_LENGTHS) - _MONTH_LENGTHS
_POINTER = "/date_column"
_OR_IGNORE = ", or give `use_dates: false`."


def event_days(risk: YearTableRisk, frame: "pl.DataFrame") -> np.ndarray | None:
    """Days since 1 January, from 0 to 364; None without dates. A leap day joins its neighbour."""
    if not risk.use_dates:
        return None
    column = layout.optional_column(frame, layout.DATE, risk.date_column, _POINTER)
    if risk.date_column is None and (column is None or layout.is_blank(frame, column)):
        month, column = (_filled(frame, header) for header in ("Month", "Day"))
        if month is not None:
            return _from_month_and_day(frame, month, column)
    if column is None:
        return None
    cells = frame.get_column(column)
    if cells.dtype.is_numeric() or str(cells[0]).isdigit():  # Days such as 007 are kept as text.
        read = layout.whole_numbers if cells.dtype.is_integer() else numbers
        values = read(frame, column, _POINTER)
        if values[0] < 10_000:  # Larger numbers are YYYYMMDD or Excel's day numbers.
            cure = "Give a day of the year from 1 to 366" + _OR_IGNORE
            layout.require(frame, column, (values >= 1) & (values < 367), _POINTER, cure)
            return np.minimum(values.astype(np.int16), DAYS_IN_YEAR) - 1
    days = dates(frame, column, _POINTER)
    months = days.astype("datetime64[M]")
    return _day_of_year(months.astype(np.int64) % 12, (days - months).astype(np.int64))


def _filled(frame: "pl.DataFrame", header: str) -> str | None:
    """The column with this header, unless it is missing or blank."""
    column = layout.optional_column(frame, (header,))
    return None if column is None or layout.is_blank(frame, column) else column


def _from_month_and_day(frame: "pl.DataFrame", month: str, day: str | None) -> np.ndarray:
    """Days since 1 January. With no column of days, each event falls in the middle of its month."""
    months = layout.whole_numbers(frame, month, _POINTER) - 1
    cure = "Give a month from 1 to 12" + _OR_IGNORE
    layout.require(frame, month, (months >= 0) & (months < 12), _POINTER, cure)
    if day is None:
        return _day_of_year(months, _MONTH_LENGTHS[months] // 2)
    days = layout.whole_numbers(frame, day, _POINTER) - 1
    cure = "Give a day of the month from 1 to 31" + _OR_IGNORE
    layout.require(frame, day, (days >= 0) & (days < 31), _POINTER, cure)
    return _day_of_year(months, days)


def _day_of_year(months: np.ndarray, days: np.ndarray) -> np.ndarray:
    return (_MONTH_STARTS[months] + np.minimum(days, _MONTH_LENGTHS[months] - 1)).astype(np.int16)
