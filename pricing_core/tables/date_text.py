"""Reads dates as people write them, under each order of day, month and year."""

import re
from dataclasses import dataclass

import polars as pl

from pricing_core.tables.columns import dates_from_numbers, name_key

ORDERS = ("day_first", "month_first", "year_first")
# Two-digit years below this are in the 2000s.
CENTURY_PIVOT = 50
_ISO = r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}(?:([T ])[0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?(Z?))?"
# The years 1000 to 2999, in days since 1970.
_ISO_DAYS = (-354_285, 376_199)
# A month or a quarter: 2021-12, 2021M12, 2021Dec, 2021-Q4 or Dec 2021.
_PERIOD = re.compile(r"\d{4}(?:[-/M]\d\d|[- ]?(?:Q\d|[A-Za-z]{3}))|[A-Za-z]+[- ]\d{4}")
_MOST_PERIODS = 1000

# English, then German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "january januar janvier enero gennaio januari",
    "february februar février febrero febbraio februari",
    "march märz mars marzo maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
# Splits a date into three parts (a, b, c), the separators between them, and an optional time with
# its offset from UTC.
_PARTS = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?<a>[0-9]{1,4}|\p{Ll}{3,10})(?:st|nd|rd|th)?(?<mark>[-/., 年]{0,2})"
    r"(?<b>[0-9]{1,2}|\p{Ll}{3,10})(?:st|nd|rd|th)?(?<second_mark>[-/., 月]{0,2})"
    r"(?<c>[0-9]{1,4})日?"
    r"(?:,?[t ](?<hour>[0-9]{1,2}):(?<minute>[0-5][0-9])(?::(?<second>[0-5][0-9](?:\.[0-9]+)?))?"
    r" ?(?<am_pm>[ap]m)? ?(?:z|utc|gmt)?"
    r"(?:(?<offset_hours>[-+][0-9]{2}):?(?<offset_minutes>[0-9]{2})?)?)?$"
)
_DATE_WORDS = {"date", "dates", "datum", "fecha", "datetime", "timestamp"}
_AMOUNT_WORDS = {"to", "id", "key", "amount", "cost", "count", "days", "usd", "eur", "gbp"}


@dataclass(frozen=True)
class DateText:
    """A column's cells parsed under each date order, blank where a cell is no date under it."""

    readings: dict[str, pl.Series]
    short_years: bool
    """Whether some years have two digits."""
    dotted: bool
    """Whether the dates are written with points, as in 31.12.2020."""
    shifted: bool
    """Whether some times were moved to UTC."""


def names_a_date(header: str) -> bool:
    """Whether a header says that its column holds dates; "Loss to date" does not."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", header)]
    if not words or _AMOUNT_WORDS.intersection(words):
        return False
    run_together = re.fullmatch(r"(?:event|loss|begin|start|end|issue|obs)date", words[-1])
    moment = len(words) == 2 and words[0].endswith("ed") and words[1] in ("at", "on")
    return bool(_DATE_WORDS.intersection(words) or run_together or moment)


def names_a_period(header: str) -> bool:
    """Whether a header says that its column holds dates, months or quarters."""
    return names_a_date(header) or name_key(header) in ("month", "timeperiod")


def runs_by_month(cells: pl.Series) -> bool:
    """Whether cells such as 2021-12 or 2021Q4 are the periods of a time series, and not labels."""
    first = cells.drop_nulls().head(_MOST_PERIODS)
    if not _PERIOD.fullmatch(first[0]):
        return False
    return is_monthly(parse_dates(first, is_dated=True).readings["year_first"])


def is_monthly(days: pl.Series) -> bool:
    """Whether nearly all the dates are a month or a quarter apart, and they pass a year's end."""
    steps = (12 * days.dt.year() + days.dt.month()).diff().abs()
    is_regular = 10 * steps.is_in([1, 3]).sum() >= 9 * (days.len() - 1)
    return is_regular and days.len() > 3 and days.drop_nulls().dt.year().n_unique() > 1


def iso_dates(cells: pl.Series, sample: pl.Series) -> pl.Series | None:
    """The cells as dates if all are YYYY-MM-DD, or all are that with a time, and otherwise None.

    This is the fast path for a column that a program wrote.
    """
    found = None if sample.is_empty() else re.fullmatch(_ISO, sample[0])
    if found is None or not sample.str.contains(f"^{_ISO}$").all():
        return None
    text = pl.col("cell").str
    parsed = text.to_date("%Y-%m-%d", strict=False, cache=False)
    if found[1]:
        layout = f"%Y-%m-%d{found[1]}%H:%M:%S%.f{found[2]}"
        parsed = text.to_datetime(layout, time_unit="us", strict=False, cache=False)
    # The streaming engine uses every core.
    values = cells.to_frame("cell").lazy().select(parsed).collect(engine="streaming").to_series()
    # The parser would take 01-02-03 for the year 1.
    days = values.dt.date().to_physical()
    in_range = pl.Series([days.min(), days.max()], dtype=pl.Int32).is_between(*_ISO_DAYS).all()
    return values if in_range and values.null_count() == cells.null_count() else None


def parse_dates(cells: pl.Series, is_dated: bool) -> DateText:
    """Parse trimmed cells as datetimes under each order. Each distinct cell is parsed once.

    A month or a quarter becomes its first day. `is_dated` says that the column is known to hold
    dates. Without that, 2010-11 could be a season, 2010Q1 a label and 20100101 an id.
    """
    distinct = cells.drop_nulls().unique()
    text = distinct.str.normalize("NFKC").str.to_lowercase()
    if is_dated:
        for quarter, month in enumerate(("01", "04", "07", "10"), start=1):
            text = text.str.replace(rf"^([0-9]{{4}})[- ]?q{quarter}$", f"${{1}}-{month}")
        text = text.str.replace(r"^([0-9]{4})-?m([0-9]{2})$", "${1}-${2}")
        text = text.str.replace(r"^([0-9]{4})[- ]?(\p{Ll}{3,10})$", "${2} ${1}")
        text = text.str.replace(r"^([0-9]{4})([-/])([0-9]{2})$", "${1}${2}${3}${2}01")
        text = text.str.replace(r"^(\p{Ll}{3,10}\.?[- ][0-9]{4})$", "1 ${1}")
        text = text.str.replace(r"^([12][0-9]{3})([0-9]{2})([0-9]{2})\b", "${1}-${2}-${3}")
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    datetimes = parts.select(**{order: _datetime(order) for order in ORDERS})
    positions = cells.replace_strict(
        distinct, pl.int_range(distinct.len(), eager=True), default=None
    )
    numeric = parts.filter(~pl.col("a").str.contains(r"^[0-9]{4}$"))
    return DateText(
        {order: datetimes[order].gather(positions.cast(pl.Int64)) for order in ORDERS},
        short_years=bool((numeric["c"].str.len_chars() == 2).any()),
        dotted=bool(numeric["mark"].str.starts_with(".").all()),
        shifted=bool(
            (parts["offset_hours"] + parts["offset_minutes"].fill_null(""))
            .str.contains("[1-9]")
            .any()
        ),
    )


def dates_in_numbers(values: pl.Series) -> pl.Series | None:
    """YYYYMMDD or Excel's day numbers as datetimes, or None unless every value is one."""
    days = dates_from_numbers(values)
    if days.null_count() > values.null_count():
        return None
    seconds = ((values.cast(pl.Float64) % 1) * 86_400).round().cast(pl.Int64)
    return days.cast(pl.Datetime("us")) + (seconds * 1_000_000).cast(pl.Duration("us"))


def _part_as_integer(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _part_length(name: str) -> pl.Expr:
    return pl.col(name).str.len_chars()


def _date(year: str, month: str, day: str) -> pl.Expr:
    """The date whose year, month and day are in the named parts, blank if there is no such date."""
    short = _part_as_integer(year) + pl.when(_part_as_integer(year) < CENTURY_PIVOT).then(
        2000
    ).otherwise(1900)
    years = (
        pl.when(_part_length(year) == 4)
        .then(_part_as_integer(year))
        .when(_part_length(year) == 2)
        .then(short)
    )
    months = pl.col(month).replace_strict(MONTH_NUMBERS, default=_part_as_integer(month))
    days = pl.when(_part_length(day) <= 2).then(_part_as_integer(day))
    valid = pl.when(years.is_between(1000, 2999)).then(pl.format("{}-{}-{}", years, months, days))
    return valid.str.to_date("%Y-%m-%d", strict=False)


def _datetime(order: str) -> pl.Expr:
    """The datetime that a cell's parts spell. `order` decides only where the parts do not."""
    by_order = {
        "day_first": _date("c", "b", "a"),
        "month_first": _date("c", "a", "b"),
        "year_first": _date("a", "b", "c"),
    }
    mark = pl.col("mark").str.strip_chars()
    second_mark = pl.col("second_mark").str.strip_chars()
    separated = (mark == "年") | ((mark == second_mark) & mark.is_in(["-", "/", "."]))
    # 1.2.10 is a version or a clause.
    clause = (mark == ".") & (_part_length("a") + _part_length("b") + _part_length("c") < 6)
    day = (
        pl.when(_part_as_integer("a").is_null())
        .then(pl.when(pl.col("second_mark") != "").then(by_order["month_first"]))
        .when(_part_as_integer("b").is_not_null() & (~separated | clause))
        .then(None)
        .when(_part_length("a") == 4)
        .then(by_order["year_first"])
        .when(
            _part_as_integer("b").is_null() & ((order != "year_first") | (_part_length("c") == 4))
        )
        .then(by_order["day_first"])
        .otherwise(by_order[order])
    )
    hour = _part_as_integer("hour").fill_null(0)
    am_pm = pl.col("am_pm")
    hour = (
        pl.when(am_pm.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (am_pm == "pm"))
    )
    sign = pl.when(pl.col("offset_hours").str.starts_with("-")).then(-1).otherwise(1)
    offset = _part_as_integer("offset_hours").fill_null(0) * 60 + sign * _part_as_integer(
        "offset_minutes"
    ).fill_null(0)
    minutes = pl.when(hour <= 24).then(hour * 60 + _part_as_integer("minute").fill_null(0) - offset)
    seconds = minutes * 60 + pl.col("second").cast(pl.Float64).fill_null(0)
    clock = (seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
    return day.cast(pl.Datetime("us")) + clock
