"""The time of each row of a hazard catalogue, from a column of dates or from split columns.

Times are seconds on a calendar in which every year has 366 days, so that simulated years beyond
9999 need no special care. Time zones are ignored.
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from models.base import Notice
from models.hazard import HazardCatalogueRisk
from models.loss_tables import MAX_YEARS
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.event_days import (
    DAYS_IN_YEAR,
    LEAP_DAY,
    MONTH_LENGTHS,
    MONTH_STARTS,
    day_numbers,
)
from pricing_core.tables import columns
from pricing_core.tables.row_dates import part_numbers

if TYPE_CHECKING:
    import polars as pl

DAY = 86_400
YEAR = DAYS_IN_YEAR * DAY

# Headers, as `layout.words` spells them.
_IN_UTC = r"(?: ?(?:utc|gmt|z))?"
_DATE = re.compile(
    rf"(?:(?:iso|origin|event) ?)?(?:date(?: ?time)?|time(?: ?stamp)?|yyyymmdd(?:hh)?){_IN_UTC}"
)
_HOUR = re.compile(
    rf"(?:(?:synoptic|origin|event) ?)?(?:hours?|hrs?|hh ?(?:mm)?|time(?: of day)?|utc){_IN_UTC}"
)
_PARTS: dict[str, re.Pattern[str] | Sequence[str]] = {
    "year": (*layout.YEAR, "Yr", "YYYY", "Season"),
    "month": ("Month", "Mo", "Mon"),
    "day": ("Day", "Dy", "DayOfMonth", "DayOfYear", "DayId"),
    "hour": _HOUR,
    "minute": ("Minute", "Minutes", "Mn"),
}
_CLOCK_AFTER_DATE = r"^[0-9-]{10}[T ]([0-9]{1,2}):?([0-9]{2})?:?([0-9]{2})?"
_CLOCK = r"(?i)(?:^|[T ])([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9]))?[.0-9]* ?(?:([ap])m)?"


class RowTimes(NamedTuple):
    seconds: np.ndarray  # They order the rows. All are 0 in a table that says nothing of time.
    has_years: bool
    resolution: int  # A `DAY`, a month or a `YEAR`: how finely the table dates its rows.
    named_years: np.ndarray | None = None  # From a `year_column` that overrules the dates.
    guessed: np.ndarray | None = None  # Whether a row's month or day is unknown, if any is.


def read_times(
    risk: HazardCatalogueRisk, frame: "pl.DataFrame", has_tracks: bool, warnings: list[Notice]
) -> RowTimes:
    """Each row's time. The time of day is read only if it is needed to order tracks."""
    date_column = _date_column(risk, frame)
    parts = {
        part: _part_column(frame, part, getattr(risk, f"{part}_column", None), date_column)
        for part in _PARTS
    }
    if date_column:
        times = _from_dates(risk, frame, date_column, parts["year"])
    else:
        times = _from_parts(frame, parts, warnings)
    hour = parts["hour"]
    if not (has_tracks and hour):
        return times
    seconds = times.seconds
    if date_column:  # A few rows may have timestamps among plain dates.
        clock = seconds % DAY
        if 2 * np.count_nonzero(clock) > len(clock):
            return times
        seconds = seconds - clock
    seconds += _clock(frame, hour)
    if parts["minute"] and frame.schema[parts["minute"]].is_numeric():
        seconds += 60 * columns.cells_of(frame, parts["minute"]).fill_null(0).cast(int).to_numpy()
    return times._replace(seconds=seconds)


def calendar_dates(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The year, the month and the day of the month of each time."""
    years, days = np.divmod(seconds // DAY, DAYS_IN_YEAR)
    months = MONTH_STARTS.searchsorted(days, "right")
    return years, months, days - MONTH_STARTS[months - 1] + 1


def _date_column(risk: HazardCatalogueRisk, frame: "pl.DataFrame") -> str | None:
    """The column of dates, unless the request names split columns instead."""
    if risk.date_column:
        return columns.find_column(frame, risk.date_column, "/date_column")
    if risk.month_column or risk.day_column:
        return None
    found = [name for name in _headed(frame, _DATE) if not layout.is_blank(frame, name)]
    # A column called "time" may hold times of day, or hours since a storm began.
    found.sort(key=lambda name: bool(_HOUR.fullmatch(layout.words(name))))
    for name in found:
        first = columns.cells_of(frame, name).drop_nulls().head(1)
        is_date = not first.dtype.is_numeric() and columns.full_dates(first).count()
        if is_date or not _HOUR.fullmatch(layout.words(name)):
            return name
    return None


def _headed(frame: "pl.DataFrame", header: re.Pattern[str] | Sequence[str]) -> list[str]:
    """The columns whose headers fit a pattern, or are among some names."""
    if not isinstance(header, re.Pattern):
        return layout.present(frame, header)
    return [name for name in columns.column_names(frame) if header.fullmatch(layout.words(name))]


def _part_column(
    frame: "pl.DataFrame", part: str, stated: str | None, date_column: str | None
) -> str | None:
    if stated:
        return columns.find_column(frame, stated, f"/{part}_column")
    found = _headed(frame, _PARTS[part])
    return next((c for c in found if c != date_column and not layout.is_blank(frame, c)), None)


def _from_dates(
    risk: HazardCatalogueRisk, frame: "pl.DataFrame", column: str, year_column: str | None
) -> RowTimes:
    days, clock = _days_and_clock(frame, column)
    # Each day in the range is converted once, which is quicker than converting each row.
    first = days.min()
    calendar = np.arange(first, days.max() + 1).astype("M8[D]")
    starts = (calendar.astype("M8[Y]").astype(np.int64) + 1970) * YEAR
    starts += day_numbers(calendar).astype(np.int64) * DAY
    times = RowTimes(starts[days - first] + clock, True, DAY)
    if year_column and risk.year_column:
        return times._replace(named_years=_years(frame, year_column))
    if year_column and risk.years and not risk.date_column:
        years = columns.as_numbers(frame, year_column, "/year_column").to_numpy()
        if (np.abs(years - times.seconds // YEAR) > 1).any():
            raise InputError(
                "/year_column",
                f"The years in column {year_column!r} are not those of the dates in {column!r}. "
                "Name the one that says which year an event belongs to, as `year_column` or "
                "`date_column`.",
            )
    return times


def _days_and_clock(frame: "pl.DataFrame", column: str) -> tuple[np.ndarray, np.ndarray | int]:
    """A column of dates or timestamps, as days since 1970 and seconds since midnight."""
    import polars as pl

    cells = columns.cells_of(frame, column)
    if cells.dtype == pl.Datetime and not cells.null_count():
        return np.divmod(cells.dt.epoch("s").to_numpy(), DAY)
    clock: np.ndarray | int = 0
    if not cells.dtype.is_temporal() and not cells.null_count():
        texts = columns.as_texts(cells)
        if texts.str.contains(r"^[12][0-9]{7}(?:[0-9]{2}){1,3}$").all():  # YYYYMMDDHH, or longer.
            texts = texts.str.replace(r"^(....)(..)(..)", "${1}-${2}-${3}T")
            frame = frame.with_columns(texts.alias(column))
        parts = texts.str.extract_groups(_CLOCK_AFTER_DATE).struct.unnest()
        hours, minutes, seconds = (each.cast(int).fill_null(0).to_numpy() for each in parts)
        clock = 3600 * hours + 60 * minutes + seconds
    return columns.dates(frame, column, "/date_column").astype(np.int64), clock


def _years(frame: "pl.DataFrame", column: str) -> np.ndarray:
    years = layout.whole_numbers(frame, column, "/year_column")
    if max(-years.min(), years.max()) > 100 * MAX_YEARS:
        good = np.abs(years) <= 100 * MAX_YEARS
        layout.require(frame, column, good, "/year_column", "That is too large for a year.")
    return years


def _from_parts(
    frame: "pl.DataFrame", parts: dict[str, str | None], warnings: list[Notice]
) -> RowTimes:
    """Times from columns of years, months and days. What is not known falls in the middle."""
    year, month, day = parts["year"], parts["month"], parts["day"]
    months = _part(frame, month, 12, "/month_column") if month else np.int64(0)
    days = _part(frame, day, 31 if month else 366, "/day_column") if day else np.int64(0)
    # The day of the year, by month and day. Month 0 and day 0 are unknown, and −1 is no date.
    table = np.full((13, DAYS_IN_YEAR + 1), -1)
    table[0] = DAYS_IN_YEAR // 2
    for number, (start, length) in enumerate(zip(MONTH_STARTS, MONTH_LENGTHS, strict=True), 1):
        table[number, : length + 1] = start + np.append(length // 2, np.arange(length))
    if not month:  # Such days are those of a common year, so day 60 is 1 March.
        common = np.minimum(np.arange(DAYS_IN_YEAR), DAYS_IN_YEAR - 2)
        table[0, 1:] = common + (common >= LEAP_DAY)
    seconds = (DAY * table).take(np.broadcast_to(months * table.shape[1] + days, frame.height))
    if day and seconds.min() < 0:
        layout.require(frame, day, seconds >= 0, "/day_column", "Its month has no such day.")
    if year:
        seconds += YEAR * _years(frame, year)
    guessed = None
    for column, values, whole in (
        (month, months, "year"),
        (day, days, "month" if month else "year"),
    ):
        if column and (unknown := frame.height - int(np.count_nonzero(values))):
            detail = (
                f"Column {column!r} is blank or 0 in {count(unknown, 'row')}. Those were put in "
                f"the middle of their {whole}."
            )
            warnings.append(Notice(code="dates_incomplete", detail=detail))
            guessed = (values == 0) if guessed is None else guessed | (values == 0)
    resolution = DAY if day else 31 * DAY if month else YEAR
    return RowTimes(seconds, bool(year), resolution, guessed=guessed)


def _part(frame: "pl.DataFrame", column: str, most: int, pointer: str) -> np.ndarray:
    """A column of months or days as numbers, with 0 for a blank."""
    cells = columns.cells_of(frame, column)
    is_whole = cells.dtype.is_signed_integer()
    values = cells.fill_null(0).cast(int).to_numpy() if is_whole else part_numbers(frame, column)
    if values.min() < 0 or values.max() > most:
        cure = f"Put a whole number from 1 to {most} there, or give another `{pointer[1:]}`."
        layout.require(frame, column, (values >= 0) & (values <= most), pointer, cure)
    return values


def _clock(frame: "pl.DataFrame", column: str) -> np.ndarray:
    """Seconds since midnight, from hours or from times such as 0600 and 06:00. A blank is 0."""
    import polars as pl

    cells = columns.cells_of(frame, column)
    if cells.dtype.is_temporal():
        return cells.cast(pl.Datetime("us")).dt.epoch("s").fill_null(0).to_numpy() % DAY
    written: np.ndarray | int = 0
    if not cells.dtype.is_numeric():
        texts = columns.as_texts(cells)
        hours, minutes, seconds, half = texts.str.extract_groups(_CLOCK).struct.unnest()
        cells = texts.str.replace(r"(?i) ?(?:z|utc|h)$", "").cast(pl.Float64, strict=False)
        unread = texts.is_not_null() & hours.is_null() & cells.is_null()
        cure = "Write the time as 6, 0600 or 06:00, or give another `hour_column`."
        columns.refuse_first(frame, column, unread, "/hour_column", cure)
        hour, minute, second = (
            each.cast(int).fill_null(0).to_numpy() for each in (hours, minutes, seconds)
        )
        hour = np.where(half.is_null(), hour, hour % 12)
        hour += 12 * half.is_in(["p", "P"]).fill_null(False).to_numpy()
        written = 3600 * hour + 60 * minute + second
    values = cells.fill_null(0).to_numpy()
    if not (values.min() >= 0 and values.max() <= 1e6):
        cure = "Give an hour, or a time such as 0600."
        layout.require(frame, column, (values >= 0) & (values <= 1e6), "/hour_column", cure)
    # Hours may run past 24, if they count from a storm's start.
    if 100 <= values.max() <= 2400 and (values % 100 < 60).all():
        values = values // 100 + values % 100 / 60
    return np.multiply(values, 3600, dtype=np.result_type(values, int)).astype(np.int64) + written
