"""Columns of an uploaded table as arrays, with errors that name the row and the column.

Rows are counted from 1, the first below the header. Columns are always taken with `get_column`,
because polars reads names such as `*` and `^a$` as patterns everywhere else.
"""

import datetime
import operator
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from models.base import MAX_AMOUNT
from models.tables import RowFilter
from pricing_core.common.errors import InputError

if TYPE_CHECKING:
    import polars as pl

# `filter_rows` keeps each row's original index in this column. The name cannot clash, because no
# uploaded header holds a control character.
_ROW = "\x1frow"
# Excel's day numbers for 1927 to 2099. Smaller ones are more likely years or counts.
_SERIALS = (10_000, 73_050)
_SERIAL_OF_1970 = 25_569


def name_key(name: str) -> str:
    """What is left of a name without its case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def listing(values: Iterable[object], most: int = 40) -> str:
    """Values joined with commas for a message, cut short if there are more than `most`."""
    items = list(values)
    shown = ", ".join(map(quote_cell, items[:most]))
    return shown + (f" and {len(items) - most:,} more" if items[most:] else "")


def quote_cell(value: object) -> str:
    """A cell as a message shows it. Text is quoted, and cut short if it is long."""
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:60] + "…")
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def has_column(frame: "pl.DataFrame", name: str) -> str | None:
    """The column of this name, else the only one that differs just in case and spacing."""
    matches = _matching_names(frame, name)
    return matches[0] if len(matches) == 1 else None


def find_column(frame: "pl.DataFrame", name: str, pointer: str) -> str:
    """The column of this name, else the only one that differs just in case and spacing.

    If there is none, raises an `InputError` at `pointer` that lists the columns.
    """
    matches = _matching_names(frame, name)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(pointer, f"{name!r} could be any of {listing(matches)}. Give one exactly.")
    raise InputError(
        pointer, f"The table has no column {name!r}. Give one of {listing(column_names(frame))}."
    )


def column_names(frame: "pl.DataFrame") -> list[str]:
    """The names of the uploaded columns, without the one that `filter_rows` adds."""
    return [name for name in frame.columns if name != _ROW]


def row_numbers(frame: "pl.DataFrame") -> np.ndarray:
    """For each row of a filtered frame, its number in the table as uploaded, counting from 1."""
    rows = frame.get_column(_ROW).to_numpy() if _ROW in frame.columns else np.arange(frame.height)
    return rows.astype(np.int64) + 1


def row_number(frame: "pl.DataFrame", index: int) -> int:
    """The number, in the table as uploaded, of the row at `index` of a filtered frame."""
    return int(row_numbers(frame)[index])


def cell_error(
    frame: "pl.DataFrame", column: str, index: int, pointer: str, cure: str
) -> InputError:
    """An error that names a bad cell's row, column and content, followed by the `cure`."""
    value = frame.get_column(column)[int(index)]
    found = "is blank" if value is None else f"holds {quote_cell(value)}"
    return InputError(
        pointer,
        f"Row {row_number(frame, index)} of column {column!r} {found}. {cure} "
        "Rows count from 1 at the first data row, not from the top of the file.",
    )


def filter_rows(frame: "pl.DataFrame", keep: "pl.Series | np.ndarray") -> "pl.DataFrame":
    """The rows where `keep` is true, which remember their numbers for messages."""
    import polars as pl

    mask = pl.Series(keep)
    if mask.all(ignore_nulls=False):
        return frame
    return (frame if _ROW in frame.columns else frame.with_row_index(_ROW)).filter(mask)


def select_rows(
    frame: "pl.DataFrame", where: Sequence[RowFilter] | None, pointer: str
) -> "pl.DataFrame":
    """The rows that pass every filter. Raises `InputError` if none is left.

    `pointer` is the JSON pointer of the `where` list in the request.
    """
    for index, test in enumerate(where or ()):
        here = f"{pointer}/{index}"
        column = find_column(frame, test.column, f"{here}/column")
        kept = frame
        for field, value in (("equals", test.equals), ("min", test.min), ("max", test.max)):
            if value is not None:
                kept = filter_rows(kept, _passes(kept, column, field, value, f"{here}/{field}"))
        if not kept.height:
            raise InputError(
                here, f"No row is left after this filter. {_describe_contents(frame, column)}"
            )
        frame = kept
    return frame


def numbers(frame: "pl.DataFrame", name: str, pointer: str) -> np.ndarray:
    """A column as finite float64 values. The array may be a read-only view."""
    column = find_column(frame, name, pointer)
    way_out = f"leave such rows out with a `min` or `max` on {column!r} in `where`"
    cure = f"That is not a number: mend the cell, choose another column, or {way_out}."
    converted = _as_numbers(frame, column, pointer)
    _check_converted(frame, column, converted, pointer, cure)
    values = converted.to_numpy()
    # A blank is NaN here, which fails both comparisons.
    if values.size and not (values.min() >= -MAX_AMOUNT and values.max() <= MAX_AMOUNT):
        index = int(np.argmin(np.abs(values) <= MAX_AMOUNT))
        cure = f"Put a number there, no larger than {MAX_AMOUNT:g}, or {way_out}."
        raise cell_error(frame, column, index, pointer, cure)
    return values


def dates(frame: "pl.DataFrame", name: str, pointer: str) -> np.ndarray:
    """A column as datetime64[D]. Numbers are read as YYYYMMDD or as Excel's day numbers."""
    column = find_column(frame, name, pointer)
    values = _as_dates(frame, column, pointer)
    _refuse_first(
        frame, column, values.is_null(), pointer, "Put a date there, or leave the row out."
    )
    return values.to_numpy()


def texts(frame: "pl.DataFrame", name: str, pointer: str) -> list[str]:
    """A column as text; whole numbers have no decimal point."""
    column = find_column(frame, name, pointer)
    values = _as_texts(frame.get_column(column))
    blank = (values == "").fill_null(True)
    _refuse_first(frame, column, blank, pointer, "Fill it in, or leave the row out.")
    return values.to_list()


def dates_from_numbers(values: "pl.Series") -> "pl.Series":
    """YYYYMMDD and Excel's day numbers as dates; anything else is blank."""
    import polars as pl

    value = pl.col("value")
    digits = value.cast(pl.Int64, strict=False)
    return (
        values.to_frame("value")
        .select(
            pl.when(value.is_between(*_SERIALS))
            .then((digits - _SERIAL_OF_1970).cast(pl.Int32, strict=False).cast(pl.Date))
            .when(value.is_between(1000_01_01, 2999_12_31) & (value == digits))
            .then(digits.cast(pl.String).str.to_date("%Y%m%d", strict=False))
        )
        .to_series()
    )


def _matching_names(frame: "pl.DataFrame", name: str) -> list[str]:
    names = column_names(frame)
    if name in names:
        return [name]
    key = name_key(name)
    return [candidate for candidate in names if name_key(candidate) == key]


def _cells(frame: "pl.DataFrame", column: str) -> "pl.Series":
    return frame.get_column(column).alias("value")


def _check_converted(
    frame: "pl.DataFrame", column: str, values: "pl.Series", pointer: str, cure: str
) -> None:
    """Raise `InputError` if converting the column to `values` turned a filled cell blank."""
    cells = _cells(frame, column)
    if values.null_count() > cells.null_count():
        _refuse_first(frame, column, values.is_null() & cells.is_not_null(), pointer, cure)


def _refuse_first(
    frame: "pl.DataFrame", column: str, is_bad: "pl.Series", pointer: str, cure: str
) -> None:
    """Raise `InputError` for the first cell where `is_bad` is true, if there is one."""
    if is_bad.any():
        raise cell_error(frame, column, is_bad.arg_true()[0], pointer, cure)


def _as_numbers(frame: "pl.DataFrame", column: str, pointer: str) -> "pl.Series":
    """A column as Float64, blank where a cell is not a number. A column of dates is refused."""
    import polars as pl

    cells = _cells(frame, column)
    if cells.dtype.is_temporal():
        raise InputError(
            pointer,
            f"Column {column!r} holds dates. Choose a column of numbers or, if these are numbers, "
            "upload the file again with this column in `number_columns`.",
        )
    return (cells if cells.dtype.is_numeric() else _as_texts(cells)).cast(pl.Float64, strict=False)


def _as_dates(frame: "pl.DataFrame", column: str, pointer: str) -> "pl.Series":
    """A column as dates, from dates, numbers or ISO text. Any other filled cell is refused."""
    import polars as pl

    cells = _cells(frame, column)
    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.dt.date()
    if cells.dtype.is_numeric():
        values = dates_from_numbers(cells)
    else:
        iso = _as_texts(cells).str.extract(r"^(\d{4}-\d\d-\d\d)(?:[T ]\d.*)?$")
        values = iso.str.to_date("%Y-%m-%d", strict=False)
    cure = "That is not a date: write it as YYYY-MM-DD, or choose another column."
    _check_converted(frame, column, values, pointer, cure)
    return values


def _as_texts(cells: "pl.Series") -> "pl.Series":
    import polars as pl

    values = cells.alias("value").cast(pl.String)
    return values.str.strip_suffix(".0") if cells.dtype.is_float() else values.str.strip_chars()


def _passes(
    frame: "pl.DataFrame", column: str, field: str, value: float | str, pointer: str
) -> "pl.Series":
    """A mask of the rows that pass one test of a filter. `field` is "equals", "min" or "max"."""
    compare = {"equals": operator.eq, "min": operator.ge, "max": operator.le}[field]
    cells = _cells(frame, column)
    is_text = not (cells.dtype.is_numeric() or cells.dtype.is_temporal())
    if is_text and field == "equals":
        if isinstance(value, str):
            return _as_texts(cells).str.to_lowercase() == value.strip().lower()
        return _as_texts(cells).cast(float, strict=False) == value
    day = _iso_date(value)
    if day is not None:
        return compare(_as_dates(frame, column, pointer), day)
    if cells.dtype.is_temporal():
        raise InputError(pointer, f"Column {column!r} holds dates: give a date as YYYY-MM-DD.")
    if cells.dtype.is_integer() and re.fullmatch(r"-?\d{1,18}", str(value)):
        return compare(cells.cast(int), int(value))  # Long ids do not survive as floats.
    try:
        number = float(value)
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(
            pointer,
            f"Give a number, or a date as YYYY-MM-DD, not {quote_cell(value)}. "
            + _describe_contents(frame, column),
        )
    values = _as_numbers(frame, column, pointer).fill_nan(None)
    if is_text:
        # A bound may leave out "TBC", but must not lose "$1,200" from a column of mixed units.
        is_amount = _as_texts(cells).str.contains(r"\d[ )]*[%\p{Sc}]|\p{Sc}[ (-]*\d")
        cure = (
            "A bound cannot judge that amount: write the column in one unit, and upload it again."
        )
        _refuse_first(frame, column, values.is_null() & is_amount, pointer, cure)
    return compare(values, number)


def _iso_date(value: float | str) -> datetime.date | None:
    if not (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)):
        return None
    try:
        return datetime.date.fromisoformat(value)
    except ValueError:
        return None


def _describe_contents(frame: "pl.DataFrame", column: str) -> str:
    """A sentence on what a column holds, to help the user mend a filter."""
    cells = _cells(frame, column).drop_nulls()
    if cells.is_empty():
        return f"Column {column!r} is blank."
    if cells.dtype.is_numeric() or cells.dtype.is_temporal():
        low, high = quote_cell(cells.min()), quote_cell(cells.max())
        return f"Column {column!r} runs from {low} to {high}."
    return f"Column {column!r} holds {listing(cells.unique(maintain_order=True))}."
