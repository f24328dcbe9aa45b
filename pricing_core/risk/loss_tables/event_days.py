"""The calendar day of each row of a year table, and where that day falls in a risk year.

Days are numbered as in a leap year, so that each day of the calendar has a number of its own.
"""

from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from models.loss_tables import YearTableRisk
from pricing_core.risk.loss_tables import layout
from pricing_core.tables.columns import dates, numbers

if TYPE_CHECKING:
    import polars as pl

DAYS_IN_YEAR = 366

MONTH_LENGTHS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_STARTS = np.cumsum(MONTH_LENGTHS) - MONTH_LENGTHS
LEAP_DAY = 59
_POINTER = "/date_column"
_OR_IGNORE = ", or give `use_dates: false`."


def event_days(risk: YearTableRisk, frame: "pl.DataFrame") -> np.ndarray | None:
    """Each row's day, from 0 for 1 January to 365 for 31 December; None without dates."""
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
            # Such a column counts the days of a common year, so its day 60 is 1 March.
            days = np.minimum(values.astype(np.int16), DAYS_IN_YEAR - 1) - 1
            return days + (days >= LEAP_DAY)
    return day_numbers(dates(frame, column, _POINTER))


@lru_cache(maxsize=256)
def day_shares(start: date, end: date) -> np.ndarray:
    """By day number: how far through the risk year from `start` to `end` the middle of it comes.

    Every day has a place, since a risk year holds a whole year's events. If the year has no
    29 February, that day joins the 28th. A year from 29 February has no 28th, and puts it last.
    """
    days = np.arange(np.datetime64(start), np.datetime64(end))
    present, first_places = np.unique(day_numbers(days), return_index=True)
    places = np.full(DAYS_IN_YEAR, len(days) - 1)
    places[present] = first_places
    if LEAP_DAY not in present:
        places[LEAP_DAY] = places[LEAP_DAY - 1]
    return (places + 0.5) / len(days)


def day_numbers(days: np.ndarray) -> np.ndarray:
    """Each date's day, from 0 for 1 January to 365 for 31 December."""
    months = days.astype("datetime64[M]")
    return _day_of_year(months.astype(np.int64) % 12, (days - months).astype(np.int64))


def _filled(frame: "pl.DataFrame", header: str) -> str | None:
    """The column with this header, or the like, unless it is missing or blank."""
    column = layout.optional_column(frame, (header, f"Occ{header}", f"Event{header}"))
    return None if column is None or layout.is_blank(frame, column) else column


def _from_month_and_day(frame: "pl.DataFrame", month: str, day: str | None) -> np.ndarray:
    """Days since 1 January. With no column of days, each event falls in the middle of its month."""
    months = layout.whole_numbers(frame, month, _POINTER) - 1
    cure = "Give a month from 1 to 12" + _OR_IGNORE
    layout.require(frame, month, (months >= 0) & (months < 12), _POINTER, cure)
    if day is None:
        return _day_of_year(months, MONTH_LENGTHS[months] // 2)
    days = layout.whole_numbers(frame, day, _POINTER) - 1
    cure = "Give a day of the month from 1 to 31" + _OR_IGNORE
    layout.require(frame, day, (days >= 0) & (days < 31), _POINTER, cure)
    return _day_of_year(months, days)


def _day_of_year(months: np.ndarray, days: np.ndarray) -> np.ndarray:
    return (MONTH_STARTS[months] + np.minimum(days, MONTH_LENGTHS[months] - 1)).astype(np.int16)
