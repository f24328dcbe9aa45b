"""When each row of a table happened, which may be known only to the month, quarter or year.

A column of years is a column of dates, and takes its months and days from the columns beside it.
"""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from pricing_core.tables import columns
from pricing_core.tables.columns import cells_of, name_key

if TYPE_CHECKING:
    import polars as pl

_YEAR_HEADER = re.compile(r"(.*?)(?:years?|yr|yyyy|jahr|ann[ée]e|año)(?:month|mo|mm)?(.*)")
_PART_HEADERS = {
    "month": r"(?:month|mo|mon|mm|mth|monat|mois|mes)(?:name|num|number|no)?",
    "quarter": r"(?:quarter|qtr|q)",
    "day": r"(?:day|dy|dd|tag|jour|d[ií]a)(?:ofmonth|ofyear|num|number|no)?",
}
# Such a year need not start in January, so a month beside it may be in another calendar year.
_OTHER_YEAR = re.compile(r"fiscal|financial|water|policy|underwriting|treaty")
_TIME_HEADER = re.compile(r"date|datum|time|period|month|quarter|season|^day$|^column1$|^unnamed")
# These columns date the table's upkeep, and not what its rows describe.
_EDITING_HEADER = re.compile(r"updated|lastupdate|modified|revis|retrieved|download|realtime")
_MONTH_OR_QUARTER = (
    re.compile(r"(?P<year>[12]\d{3})[-/ :]*m?(?P<part>\d\d?|q[1-4]|[^\W\d]{3,10})"),
    re.compile(r"(?P<part>\d\d?|q[1-4]|[^\W\d]{3,10})[-/., ]+(?P<year>[12]\d{3})"),
)
_MONTH_AND_SHORT_YEAR = r"^[^\W\d]{3,10}[-/ ']+[0-9]{2}$"
# A column is taken for the table's dates unasked if this share of its filled cells are dates.
_MOSTLY = 0.8
# This many numbers that all read as YYYYMM or YYYYMMDD are dates, whatever their header.
_LEAST_UNNAMED = 13
_DECIMAL_YEAR_HEADER = re.compile(r"(?:decimal)?(?:year|date|time)(?:fraction|decimal)?")
_NO_DAY = np.datetime64("NaT", "D")


@dataclass(frozen=True)
class RowDates:
    """The first and last day on which each row may have happened, as datetime64[D].

    The two are equal for a full date, and are 1 January and 31 December for a year alone. Both are
    NaT for a cell that is no date. `times` orders the rows more finely, if they have a time of day.
    """

    first: np.ndarray
    last: np.ndarray
    column: str = ""
    times: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, rows: np.ndarray) -> Self:
        first = self.first[rows]
        last = first if self.last is self.first else self.last[rows]
        times = None if self.times is None else self.times[rows]
        return replace(self, first=first, last=last, times=times)

    @property
    def moments(self) -> np.ndarray:
        """What the rows are sorted by."""
        return self.first if self.times is None else self.times

    def vague(self, unit: Literal["D", "M"]) -> np.ndarray:
        """A mask of the rows that are not known to the day ("D") or to the month ("M")."""
        if self.last is self.first:
            return np.zeros(len(self), dtype=bool)
        return self.first.astype(f"M8[{unit}]") != self.last.astype(f"M8[{unit}]")

    def order(self) -> np.ndarray:
        """The rows' indices, oldest first.

        Rows of one date keep their order, or reverse it in a table that runs from newest to oldest.
        """
        moments = self.moments
        rows = np.arange(len(self))
        if (moments[1:] >= moments[:-1]).all():
            return rows
        if (moments[1:] <= moments[:-1]).all():
            return rows[::-1]
        offsets = (moments - moments.min()).astype(np.int64)
        # NumPy sorts integers of 16 bits or fewer by radix, which is several times as fast.
        return np.argsort(offsets.astype(np.min_scalar_type(offsets.max())), kind="stable")


def read_dates(
    frame: "pl.DataFrame", name: str, pointer: str, blanks_allowed: bool = False
) -> RowDates:
    """The dates in a column. Raises `InputError` at `pointer` for a cell that is no date."""
    column = columns.find_column(frame, name, pointer)
    dates = _parse(frame, column)
    unread = np.isnat(dates.first)
    if blanks_allowed:
        unread &= cells_of(frame, column).is_not_null().to_numpy()
    if not unread.any():
        return dates
    index = int(unread.argmax())
    cure = "That is not a date: write it as YYYY-MM-DD, or choose another column."
    parts = [
        part
        for part in _part_columns(frame, column).values()
        if cells_of(frame, part)[index] is not None
    ]
    if cells_of(frame, column)[index] is None:
        cure = "Put a date there, or leave the row out."
    elif parts:
        cells = " and ".join(
            f"{columns.quote_cell(cells_of(frame, part)[index])} in {part!r}" for part in parts
        )
        cure = f"With {cells}, that is not a date. Mend it, or leave the row out."
    raise columns.cell_error(frame, column, index, pointer, cure)


def evident_dates(frame: "pl.DataFrame", besides: str) -> list[RowDates]:
    """The columns that plainly hold dates, not all the same, other than the column `besides`.

    Those that tell the most rows apart come first. A few of their cells may be no dates.
    """
    found = []
    for column in columns.column_names(frame):
        if column == besides or _EDITING_HEADER.search(name_key(column)):
            continue
        if _holds_dates(frame, column):
            dates = _parse(frame, column)
            known = dates.moments[~np.isnat(dates.first)]
            if 2 * len(known) > len(dates) and known.min() < known.max():
                found.append(dates)
    if len(found) > 1:
        found.sort(key=lambda dates: -len(np.unique(dates.moments[~np.isnat(dates.first)])))
    return found


def unread_date_columns(frame: "pl.DataFrame") -> list[str]:
    """The columns of text with figures, most of them different, whose headers speak of time."""
    import polars as pl

    return [
        column
        for column in columns.column_names(frame)
        if re.search("date|datum|time|period|month|quarter|year", name_key(column))
        and frame.schema[column] == pl.String
        and cells_of(frame, column).head(100).str.contains(r"\d").any()
        and cells_of(frame, column).n_unique() > frame.height / 2
    ]


def _holds_dates(frame: "pl.DataFrame", column: str) -> bool:
    """Whether a column's first cells are dates. Years also need a header that says so."""
    import polars as pl

    dtype = frame.schema[column]
    if dtype in (pl.Date, pl.Datetime):
        return True
    cells = cells_of(frame, column).drop_nulls().head(50)
    if cells.is_empty() or not (dtype.is_numeric() or dtype == pl.String):
        return False
    is_date = ~np.isnat(_parse(cells.to_frame(column), column).first)
    figures = cells.cast(pl.Float64, strict=False).drop_nulls()
    if figures.is_empty():
        return bool(is_date.mean() >= _MOSTLY)
    # Counts of days or of simulated years are no dates, though some would pass for them.
    is_year = figures.is_between(1500, 2400)
    is_calendar = is_year | figures.is_between(1500_00, 2400_12_31)
    key = name_key(column)
    if _YEAR_HEADER.fullmatch(key) or _TIME_HEADER.search(key):
        return bool(is_calendar.all() and is_date.mean() >= _MOSTLY)
    return bool((is_calendar & ~is_year).all() and is_date.all() and len(is_date) >= _LEAST_UNNAMED)


def _parse(frame: "pl.DataFrame", column: str) -> RowDates:
    """The dates in a column, with NaT for any cell that is none."""
    import polars as pl

    cells = cells_of(frame, column)
    if cells.dtype in (pl.Date, pl.Datetime):
        days = cells.dt.date().to_numpy()
        return RowDates(days, days, column, cells.to_numpy() if cells.dtype != pl.Date else None)
    if cells.dtype.is_temporal():
        return RowDates(np.full(len(cells), _NO_DAY), np.full(len(cells), _NO_DAY), column)
    days = columns.full_dates(cells).to_numpy()
    is_full = ~np.isnat(days)
    if is_full.all():
        return RowDates(days, days, column)
    is_decimal = cells.dtype.is_float() and _DECIMAL_YEAR_HEADER.fullmatch(name_key(column))
    if is_decimal and cells.is_between(1500, 2400).all(ignore_nulls=False) and (cells % 1).max():
        return _from_decimal_years(cells.to_numpy(), column)
    first, last = _from_parts(frame, column)
    return RowDates(np.where(is_full, days, first), np.where(is_full, days, last), column)


def _from_decimal_years(figures: np.ndarray, column: str) -> RowDates:
    """Years whose decimals only order the rows, as 2020.1 may mean February, October or Q1."""
    years = (figures.astype(int) - 1970).astype("M8[Y]")
    times = years.astype("M8[s]") + (figures % 1 * 365 * 86_400).astype("m8[s]")
    last = years + np.timedelta64(1, "Y") - np.timedelta64(1, "D")
    return RowDates(years.astype("M8[D]"), last, column, times)


def _from_parts(frame: "pl.DataFrame", column: str) -> tuple[np.ndarray, np.ndarray]:
    """The first and last days of a column of years or months, narrowed by the columns beside it.

    A month or day that is blank or 0 is unknown, as in catalogues of old earthquakes.
    """
    year, month, months = _years_and_months(frame, column)
    parts = {part: part_numbers(frame, name) for part, name in _part_columns(frame, column).items()}
    for part, length in (("month", 1), ("quarter", 3)):
        if part in parts:
            is_given = (months == 12) & (parts[part] != 0)
            month = np.where(is_given, (parts[part] - 1) * length + 1, month)
            months = np.where(is_given, length, months)
    is_valid = (year != 0) & (month >= 1) & (month <= 12)
    start = (12 * (year - 1970) + month - 1).astype("M8[M]")
    first = start.astype("M8[D]")
    last = start + np.asarray(months, "m8[M]") - np.timedelta64(1, "D")
    if "day" in parts:
        day = parts["day"]
        is_day_of_year = len(parts) == 1 and day.max() > 31
        is_given = (day != 0) & (months == (12 if is_day_of_year else 1))
        exact = first + (day - 1)
        is_valid &= ~is_given | ((exact >= first) & (exact <= last))
        first = np.where(is_given, exact, first)
        last = np.where(is_given, exact, last)
    return np.where(is_valid, first, _NO_DAY), np.where(is_valid, last, _NO_DAY)


def _years_and_months(frame: "pl.DataFrame", column: str) -> tuple[np.ndarray, ...]:
    """Each cell's year (0 if it has none), its first month, and how many months it spans."""
    cells = cells_of(frame, column)
    if not cells.dtype.is_numeric():
        labels = _with_centuries(columns.as_texts(cells))
        distinct = labels.drop_nulls().unique()
        codes = [_year_and_month(label) for label in distinct.str.to_lowercase()]
        pairs = [divmod(code, 100) for code in codes if code > 1000_00]
        # Labels that run 2009-10, 2010-11, 2011-12 are seasons, and not months.
        if len(pairs) > 1 and all((year + 1) % 100 == month for year, month in pairs):
            codes = [0] * len(codes)
        cells = labels.replace_strict(distinct, codes, default=0)
    figures = np.nan_to_num(cells.cast(float).to_numpy()).clip(-1e7, 1e7)
    code = np.where(figures == np.round(figures), figures, 0).astype(np.int64)
    has_month = (code > 1000_00) & (code < 3000_00)
    is_quarter = (code < -1000_00) & (code > -3000_00) & (not frame.schema[column].is_numeric())
    is_year = (code >= 1000) & (code < 3000)
    if is_year.any() and _YEAR_HEADER.fullmatch(name_key(column)):
        is_year |= (code > -10_000) & (code < 1000)  # A long catalogue starts in antiquity.
    year = np.where(has_month | is_quarter, np.abs(code) // 100, np.where(is_year, code, 0))
    month = np.where(has_month | is_quarter, np.abs(code) % 100, 1)
    return year, month, np.where(has_month, 1, np.where(is_quarter, 3, 12))


def _with_centuries(labels: "pl.Series") -> "pl.Series":
    """Labels such as Jan-19, as Excel saves months, with their years written in full.

    Jan-19 could also be a day, so they are changed only if they run forwards or backwards by months
    or quarters. The newest is taken to lie between 1969 and 2068.
    """
    import polars as pl

    if len(labels) < 3 or not labels.str.contains(_MONTH_AND_SHORT_YEAR).all(ignore_nulls=False):
        return labels
    names = labels.str.extract(r"^([^\W\d]+)").str.to_lowercase()
    months = names.replace_strict({name: _part_number(name) for name in names.unique()}).to_numpy()
    counts = 12 * labels.str.tail(2).cast(pl.Int64).to_numpy() + months - 1
    steps = (np.diff(counts) + 600) % 1200 - 600  # A century has 1,200 months.
    if months.min() < 1 or np.median(np.abs(steps)) not in (1, 3) or np.ptp(np.sign(steps)) > 1:
        return labels
    years = (counts[0] + np.append(0, np.cumsum(steps))) // 12
    years += 100 * ((2068 - years.max()) // 100)
    return names + " " + pl.Series(years).cast(pl.String)


def _year_and_month(label: str) -> int:
    """A year as YYYY, a month as YYYYMM, a quarter as minus its first month, and else 0."""
    if re.fullmatch(r"-?[0-9]{1,4}", label):
        return int(label)
    for pattern in _MONTH_OR_QUARTER:
        if (found := pattern.fullmatch(label)) and (part := _part_number(found["part"])) > 0:
            year = 100 * int(found["year"])
            return -(year + 3 * part - 2) if found["part"][0] == "q" else year + part
    return 0


def _part_columns(frame: "pl.DataFrame", column: str) -> dict[str, str]:
    """The columns that hold the "month", "quarter" and "day" of a column of years.

    They have its prefix and suffix, as BEGIN_MONTH has BEGIN_YEAR's, or have none and stand within
    three columns of it.
    """
    header = _YEAR_HEADER.fullmatch(name_key(column))
    if header is None or _OTHER_YEAR.search(header[0]):
        return {}
    names = columns.column_names(frame)
    place = names.index(column)
    prefix, suffix = map(re.escape, header.groups())
    found = {}
    for part, word in _PART_HEADERS.items():
        alike = [name for name in names if re.fullmatch(prefix + word + suffix, name_key(name))]
        beside = names[max(place - 3, 0) : place + 4]
        for name in alike or [name for name in beside if re.fullmatch(word, name_key(name))]:
            # A header such as MM may mean millions, and Day may hold the names of weekdays.
            numbers = part_numbers(frame, name)
            if ((numbers >= 0) & (numbers <= (366 if part == "day" else 12))).mean() > 0.5:
                found[part] = name
    return found


def part_numbers(frame: "pl.DataFrame", column: str) -> np.ndarray:
    """A column of months, quarters or days as numbers: 0 for a blank, and −1 for other text."""
    import polars as pl

    cells = cells_of(frame, column).rechunk()
    distinct = cells.drop_nulls().unique()
    if not 0 < distinct.len() <= 1000:
        return np.full(len(cells), -1 if distinct.len() else 0)
    numbers = [_part_number(label.lower()) for label in columns.as_texts(distinct)]
    return cells.replace_strict(distinct, numbers, default=0, return_dtype=pl.Int64).to_numpy()


def _part_number(label: str) -> int:
    """The number of a month, quarter or day, such as "7", "jul", "m07" or "q3", and else −1."""
    from pricing_core.tables.date_text import MONTH_NUMBERS

    if label in ("", "nan"):
        return 0
    if found := re.fullmatch(r"[mq]?([0-9]{1,3})", label):
        return int(found[1])
    return MONTH_NUMBERS.get(label.removesuffix("."), -1)
