"""Events counted by calendar year and month, over the time that the user says was observed.

Every calendar year is one year long, so that 1980 to 2024 is exactly 45.
"""

import datetime
from dataclasses import dataclass

import numpy as np

from models.base import Notice
from models.fit_data import ObservationPeriod
from models.fits import RecordedFit
from models.frequency import MAX_EVENT_RATE
from pricing_core.calibration.inputs import FitInputs, InputSeries
from pricing_core.calibration.time_order import repeated_date, series_dates
from pricing_core.common.errors import InputError
from pricing_core.tables.columns import listing
from pricing_core.tables.row_dates import RowDates, evident_dates

_MONTH_SHARES = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365.25
_MOST_YEARS = 100_000


@dataclass(frozen=True)
class MonthlyCounts:
    """Events by month. Each array has a row for each of the record's years, and 12 columns."""

    counts: np.ndarray
    lengths: np.ndarray  # The time observed, in years.
    months_observed: np.ndarray  # The same time in months: 1 for a month that was fully observed.


@dataclass(frozen=True)
class EventRecord:
    """The number of events in each calendar year, and the time observed in each, in years.

    `start` is when observation began, such as 1980.5. If the years cannot be told apart, it is None
    and one entry holds them all. `months` is None unless the events' months are known.
    """

    counts: np.ndarray
    lengths: np.ndarray
    start: float | None = None
    months: MonthlyCounts | None = None

    @property
    def events(self) -> int:
        return int(self.counts.sum())

    @property
    def years(self) -> float:
        return float(self.lengths.sum())

    @property
    def sample_size(self) -> int:
        """The number of years, which is what BIC counts as the observations of a frequency."""
        return max(len(self.counts), round(self.years))


def decimal_year(day: datetime.date) -> float:
    """The start of a day as a decimal year, such as 1980.5."""
    first = datetime.date(day.year, 1, 1)
    return day.year + (day - first) / (first.replace(year=day.year + 1) - first)


def month_index(days: np.ndarray, period: ObservationPeriod) -> np.ndarray:
    """Months since the January of the period's first year."""
    return days.astype("datetime64[M]").astype(int) - 12 * (period.start.year - 1970)


def select_in_period(
    fit: RecordedFit, days: RowDates | None, series: InputSeries
) -> tuple[np.ndarray, list[Notice]]:
    """A mask of the series' events that fall in the period, and a warning if any may not."""
    if days is not None:
        return select_dated(fit, days)
    size = len(series.values)
    if fit.period is None:
        return np.ones(size, dtype=bool), []
    found = [] if series.frame is None else evident_dates(series.frame, series.column)
    cure = "give their `date_column` or `dates`"
    if found:
        known = found[0].first[~np.isnat(found[0].first)]
        cure = (
            f"set `date_column` to {found[0].column!r}, whose years run from "
            f"{known.min().astype('M8[Y]')} to {known.max().astype('M8[Y]')}"
        )
    detail = (
        "No dates were named for the events, so `period` gave the record's length but chose no "
        f"rows: all {size:,} were taken to fall within it. If some do not, {cure}."
    )
    return np.ones(size, dtype=bool), [Notice(code="period_chose_no_rows", detail=detail)]


def select_dated(fit: RecordedFit, days: RowDates) -> tuple[np.ndarray, list[Notice]]:
    """A mask of the events that fall in the period, and a warning if any do not."""
    size = len(days)
    if fit.period is None:
        return np.ones(size, dtype=bool), []
    start = np.datetime64(fit.period.start)
    end = np.datetime64(fit.period.end)
    inside = (days.first >= start) & (days.last <= end)
    if inside.all():
        return inside, []
    cut = days[~inside & (days.last >= start) & (days.first <= end)]
    if len(cut):
        raise InputError(
            "/period",
            f"Column {days.column!r} dates an event only to somewhere from {cut.first[0]} to "
            f"{cut.last[0]}, so it may be inside this period or outside. Make the period hold all "
            "of that time or none of it, or add columns for the month and day.",
        )
    span = f"The events run from {days.first.min()} to {days.last.max()}."
    if not inside.any():
        raise InputError("/period", f"No event falls in this period. {span}")
    detail = f"Left out as outside `period`: {size - inside.sum():,} of the {size:,} events."
    return inside, [Notice(code="events_outside_period", detail=f"{detail} {span}")]


def count_events(fit: RecordedFit, dates: RowDates | None, keep: np.ndarray) -> EventRecord:
    """Count the events where `keep` is true, which must all be within the period.

    The record has no months unless the month of every event is known.
    """
    size = int(keep.sum())
    dates = None if dates is None else dates[keep]
    has_months = dates is not None and not dates.vague("M").any()
    if fit.period is not None:
        lengths, months_observed = _time_observed(fit.period)
        if dates is None:
            return _require_priceable(
                EventRecord(np.array([size]), np.array([lengths.sum()])), "/period"
            )
        month = month_index(dates.first, fit.period)
        counts = np.bincount(month, minlength=months_observed.size).reshape(-1, 12)
        start = decimal_year(fit.period.start)
        monthly = MonthlyCounts(counts, lengths, months_observed) if has_months else None
        return _require_priceable(
            EventRecord(counts.sum(axis=1), lengths.sum(axis=1), start, monthly), "/period"
        )
    years = fit.observed_years
    if years is None:
        raise InputError(
            "/period",
            "Say how long the record is, with `period` or `observed_years`. The first and last "
            "events cannot tell, because they leave out the quiet time before and after.",
        )
    months = None
    if dates is not None and size:
        days = dates.first
        span = (days.max() - dates.last.min()).astype(int) / 365.25
        if span > years + 1 / 365:
            raise InputError(
                "/observed_years",
                f"The events span {span:.4g} years, from {dates.last.min()} to {days.max()}. Give "
                "at least that, or a `period`.",
            )
        # In a short record with part of a year, some months were observed more than others, and
        # without a period it is not known which.
        if has_months and (years >= 10 or abs(years - round(years)) < 0.01):
            by_month = np.bincount(days.astype("datetime64[M]").astype(int) % 12, minlength=12)
            months = MonthlyCounts(
                by_month[None], years * _MONTH_SHARES[None], np.full((1, 12), years)
            )
    return _require_priceable(
        EventRecord(np.array([size]), np.array([years]), None, months), "/observed_years"
    )


def check_yearly_counts(fit: RecordedFit, series: InputSeries, inputs: FitInputs) -> EventRecord:
    """Check a series of yearly counts against the period, and make a record of it."""
    counts = series.values
    series.refuse(
        (counts < 0) | (counts > MAX_EVENT_RATE) | (counts != np.round(counts)),
        f"A count must be a whole number from 0 to {MAX_EVENT_RATE:,.0f}.",
    )
    dates = series_dates(series, inputs)
    if dates is not None:
        counts = _counts_by_year(fit, series, dates, inputs.warnings)
    size = len(counts)
    if size > _MOST_YEARS:
        raise InputError("/counts", f"Give at most {_MOST_YEARS:,} years' counts, not {size:,}.")
    if fit.period is None:
        if fit.observed_years not in (None, size):
            raise InputError(
                "/observed_years",
                f"There are {size:,} yearly counts. Give one for every year, with 0 for a quiet "
                "one, and leave this out.",
            )
        return EventRecord(counts, np.ones(size), 1.0)
    lengths = _time_observed(fit.period)[0].sum(axis=1)
    if len(lengths) != size:
        raise InputError(
            "/counts",
            f"Give one count for each of the {len(lengths)} calendar years of `period`, with 0 for "
            f"a quiet one, not {size:,}.",
        )
    return _require_priceable(
        EventRecord(counts, lengths, decimal_year(fit.period.start)), "/period"
    )


def _counts_by_year(
    fit: RecordedFit, series: InputSeries, dates: RowDates, warnings: list[Notice]
) -> np.ndarray:
    """Dated counts in order of year. A `period` chooses the years, and one with no row counts 0."""
    calendar_years = dates.first.astype("M8[Y]")
    if repeat := repeated_date(series, dates, calendar_years):
        raise InputError(
            "/counts", f"{repeat} Give one count for each year, or choose the rows with `where`."
        )
    years = calendar_years.astype(int) + 1970
    period = fit.period
    first, last = (period.start.year, period.end.year) if period else (years.min(), years.max())
    inside = (years >= first) & (years <= last)
    span = f"The counts run from {years.min()} to {years.max()}, by column {dates.column!r}."
    if not inside.any():
        raise InputError("/period", f"No count falls in this period. {span}")
    if not inside.all():
        detail = f"Left out as outside `period`: {(~inside).sum():,} of the {len(years):,} counts."
        warnings.append(Notice(code="events_outside_period", detail=f"{detail} {span}"))
    missing = np.setdiff1d(np.arange(first, last + 1), years).tolist()
    if missing:
        outcome = (
            "They were taken as years with no events. If they went unobserved, shorten `period`."
            if period
            else "They were taken as unobserved. If they had no events, give the `period` observed."
        )
        detail = f"These years have no count: {listing(missing, 10)}. {outcome}"
        warnings.append(Notice(code="years_without_counts", detail=detail))
    if period is None:
        return series.values[dates.order()]
    return np.bincount(years[inside] - first, series.values[inside], last - first + 1)


def _time_observed(period: ObservationPeriod) -> tuple[np.ndarray, np.ndarray]:
    """The time observed in each month, in years and in months, as two (years, 12) arrays."""
    first = np.datetime64(f"{period.start.year}-01")
    edges = (first + np.arange(12 * (period.end.year - period.start.year + 1) + 1)).astype("M8[D]")
    whole = np.diff(edges).astype(float).reshape(-1, 12)
    inside = np.clip(
        edges, np.datetime64(period.start), np.datetime64(period.end) + np.timedelta64(1, "D")
    )
    days = np.diff(inside).astype(float).reshape(-1, 12)
    return days / whole.sum(axis=1, keepdims=True), days / whole


def _require_priceable(record: EventRecord, pointer: str) -> EventRecord:
    """Return the record, unless its events are too frequent to price."""
    rate = record.events / record.years
    if rate > MAX_EVENT_RATE:
        raise InputError(
            pointer,
            f"That makes {rate:g} events a year, and at most {MAX_EVENT_RATE:,.0f} can be priced. "
            "Check the length of the record, or raise the threshold.",
        )
    return record
