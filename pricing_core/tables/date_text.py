"""Reads dates as people write them, under each order of day, month and year."""

import re
from dataclasses import dataclass

import polars as pl

from pricing_core.tables.columns import dates_from_numbers

ORDERS = ("day_first", "month_first", "year_first")
# Two-digit years below this are in the 2000s.
CENTURY_PIVOT = 50
_ISO = r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}(?:([T ])[0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?(Z?))?"
# The years 1000 to 2999, in days since 1970.
_ISO_DAYS = (-354_285, 376_199)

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
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_PARTS = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?<a>[0-9]{1,4}|\p{Ll}{3,10})(?:st|nd|rd|th)?(?<mark>[-/., 年]{0,2})"
    r"(?<b>[0-9]{1,2}|\p{Ll}{3,10})(?:st|nd|rd|th)?(?<again>[-/., 月]{0,2})(?<c>[0-9]{1,4})日?"
    r"(?:,?[t ](?<hour>[0-9]{1,2}):(?<minute>[0-5][0-9])(?::(?<second>[0-5][0-9](?:\.[0-9]+)?))?"
    r" ?(?<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?<east>[-+][0-9]{2}):?(?<past>[0-9]{2})?)?)?$"
)
_DATE_WORDS = {"date", "dates", "datum", "fecha", "datetime", "timestamp"}
_AMOUNT_WORDS = {"to", "id", "key", "amount", "cost", "count", "days", "usd", "eur", "gbp"}


@dataclass(frozen=True)
class DateText:
    """A column's cells under each order; blank where a cell is no date under it."""

    readings: dict[str, pl.Series]
    short_years: bool = False
    dotted: bool = False
    shifted: bool = False
    """Whether some times were moved to UTC."""


def names_a_date(header: str) -> bool:
    """Whether a header says that its column holds dates; "Loss to date" does not."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", header)]
    if not words or _AMOUNT_WORDS.intersection(words):
        return False
    run_together = re.fullmatch(r"(?:event|loss|begin|start|end|issue|obs)date", words[-1])
    moment = len(words) == 2 and words[0].endswith("ed") and words[1] in ("at", "on")
    return bool(_DATE_WORDS.intersection(words) or run_together or moment)


def iso_dates(cells: pl.Series, sample: pl.Series) -> pl.Series | None:
    """The quick way, for a column that is all YYYY-MM-DD, or all that with a time."""
    found = None if sample.is_empty() else re.fullmatch(_ISO, sample[0])
    if found is None or not sample.str.contains(f"^{_ISO}$").all():
        return None
    if found[1]:
        layout = f"%Y-%m-%d{found[1]}%H:%M:%S%.f{found[2]}"
        values = cells.str.to_datetime(layout, time_unit="us", strict=False, cache=False)
    else:
        values = cells.str.to_date("%Y-%m-%d", strict=False, cache=False)
    # The parser would take 01-02-03 for the year 1.
    in_range = values.dt.date().to_physical().is_between(*_ISO_DAYS).all()
    return values if in_range and values.null_count() == cells.null_count() else None


def parse_dates(cells: pl.Series, header: str) -> DateText:
    """Every reading of trimmed cells, as Date or Datetime."""
    distinct = cells.drop_nulls().unique()
    text = distinct.str.normalize("NFKC").str.to_lowercase()
    # Elsewhere 2010-11 could be a season, and 20100101 an id.
    if names_a_date(header) or header.lower() == "month":
        text = text.str.replace(r"^([0-9]{4})([-/])([0-9]{2})$", "${1}${2}${3}${2}01")
        text = text.str.replace(r"^(\p{Ll}{3,10}\.?[- ][0-9]{4})$", "1 ${1}")
        text = text.str.replace(r"^([12][0-9]{3})([0-9]{2})([0-9]{2})\b", "${1}-${2}-${3}")
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    moments = parts.select(**{order: _moment(order) for order in ORDERS})
    places = cells.replace_strict(distinct, pl.int_range(distinct.len(), eager=True), default=None)
    numeric = parts.filter(~pl.col("a").str.contains(r"^[0-9]{4}$"))
    return DateText(
        {order: moments[order].gather(places.cast(pl.Int64)) for order in ORDERS},
        short_years=bool((numeric["c"].str.len_chars() == 2).any()),
        dotted=bool(numeric["mark"].str.starts_with(".").all()),
        shifted=bool((parts["east"] + parts["past"].fill_null("")).str.contains("[1-9]").any()),
    )


def dates_in_numbers(values: pl.Series) -> pl.Series | None:
    """YYYYMMDD or Excel's day numbers as moments, if every value is one."""
    days = dates_from_numbers(values)
    if days.null_count() > values.null_count():
        return None
    seconds = ((values.cast(pl.Float64) % 1) * 86_400).round().cast(pl.Int64)
    return days.cast(pl.Datetime("us")) + (seconds * 1_000_000).cast(pl.Duration("us"))


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _length(name: str) -> pl.Expr:
    return pl.col(name).str.len_chars()


def _day(year: str, month: str, day: str) -> pl.Expr:
    short = _whole(year) + pl.when(_whole(year) < CENTURY_PIVOT).then(2000).otherwise(1900)
    years = pl.when(_length(year) == 4).then(_whole(year)).when(_length(year) == 2).then(short)
    months = pl.col(month).replace_strict(_MONTH_NUMBERS, default=_whole(month))
    days = pl.when(_length(day) <= 2).then(_whole(day))
    valid = pl.when(years.is_between(1000, 2999)).then(pl.format("{}-{}-{}", years, months, days))
    return valid.str.to_date("%Y-%m-%d", strict=False)


def _moment(order: str) -> pl.Expr:
    by_order = {
        "day_first": _day("c", "b", "a"),
        "month_first": _day("c", "a", "b"),
        "year_first": _day("a", "b", "c"),
    }
    mark, again = (pl.col(name).str.strip_chars() for name in ("mark", "again"))
    separated = (mark == "年") | ((mark == again) & mark.is_in(["-", "/", "."]))
    # 1.2.10 is a version or a clause.
    clause = (mark == ".") & (_length("a") + _length("b") + _length("c") < 6)
    day = (
        pl.when(_whole("a").is_null())
        .then(pl.when(pl.col("again") != "").then(by_order["month_first"]))
        .when(_whole("b").is_not_null() & (~separated | clause))
        .then(None)
        .when(_length("a") == 4)
        .then(by_order["year_first"])
        .when(_whole("b").is_null() & ((order != "year_first") | (_length("c") == 4)))
        .then(by_order["day_first"])
        .otherwise(by_order[order])
    )
    hour, half = _whole("hour").fill_null(0), pl.col("half")
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "pm"))
    west = pl.col("east").str.starts_with("-").fill_null(False)
    offset = _whole("east").fill_null(0) * 60 + _whole("past").fill_null(0) * (
        1 - 2 * west.cast(int)
    )
    minutes = pl.when(hour <= 24).then(hour * 60 + _whole("minute").fill_null(0) - offset)
    seconds = minutes * 60 + pl.col("second").cast(pl.Float64).fill_null(0)
    clock = (seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
    return day.cast(pl.Datetime("us")) + clock
