"""Columns of an uploaded table as arrays, with errors that name the row and the column.

Rows are counted from 1, the first below the header. Columns are always taken with `get_column`,
because polars reads names such as `*` and `^a$` as patterns everywhere else.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from models.base import MAX_AMOUNT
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

    Failing that, a # or % before the first name is ignored, since it may only mark a comment. If
    there is still none, raises an `InputError` at `pointer` that lists the columns.
    """
    matches = _matching_names(frame, name) or [
        first
        for first in column_names(frame)[:1]
        if name_key(first).lstrip("#%") == name_key(name).lstrip("#%")
    ]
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
    if _ROW not in frame.columns:
        return np.arange(1, frame.height + 1, dtype=np.int64)
    return np.add(frame.get_column(_ROW).to_numpy(), 1, dtype=np.int64)


def row_number(frame: "pl.DataFrame", index: int) -> int:
    """The number, in the table as uploaded, of the row at `index` of a filtered frame."""
    return int(row_numbers(frame)[index])


def with_row_numbers(frame: "pl.DataFrame", numbers: np.ndarray) -> "pl.DataFrame":
    """A frame whose rows stand for those with these increasing numbers in an uploaded table."""
    import polars as pl

    return frame.with_columns(pl.Series(_ROW, numbers - 1, pl.UInt32))


def row_indices(frame: "pl.DataFrame", numbers: np.ndarray) -> np.ndarray:
    """Where a frame has the rows with these numbers, if its own numbers are in increasing order."""
    return row_numbers(frame).searchsorted(numbers) if _ROW in frame.columns else numbers - 1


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


def take_rows(frame: "pl.DataFrame", indices: np.ndarray) -> "pl.DataFrame":
    """The rows at these indices and in this order, which remember their numbers for messages."""
    if np.array_equal(indices, np.arange(frame.height)):
        return frame
    numbered = frame if _ROW in frame.columns else frame.with_row_index(_ROW)
    return numbered[np.ascontiguousarray(indices)]


def numbers(frame: "pl.DataFrame", name: str, pointer: str) -> np.ndarray:
    """A column as finite float64 values. The array may be a read-only view."""
    column = find_column(frame, name, pointer)
    way_out = f"leave such rows out with a `min` or `max` on {column!r} in `where`"
    cure = f"That is not a number: mend the cell, choose another column, or {way_out}."
    converted = as_numbers(frame, column, pointer)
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
    values = full_dates(cells_of(frame, column))
    cure = "That is not a date: write it as YYYY-MM-DD, or choose another column."
    _check_converted(frame, column, values, pointer, cure)
    refuse_first(
        frame, column, values.is_null(), pointer, "Put a date there, or leave the row out."
    )
    return values.to_numpy()


def texts(frame: "pl.DataFrame", name: str, pointer: str) -> list[str]:
    """A column as text; whole numbers have no decimal point."""
    column = find_column(frame, name, pointer)
    values = as_texts(frame.get_column(column))
    blank = (values == "").fill_null(True)
    refuse_first(frame, column, blank, pointer, "Fill it in, or leave the row out.")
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


def cells_of(frame: "pl.DataFrame", column: str) -> "pl.Series":
    """A column under a plain name, which polars cannot take for a pattern."""
    return frame.get_column(column).alias("value")


def _check_converted(
    frame: "pl.DataFrame", column: str, values: "pl.Series", pointer: str, cure: str
) -> None:
    """Raise `InputError` if converting the column to `values` turned a filled cell blank."""
    cells = cells_of(frame, column)
    if values.null_count() > cells.null_count():
        refuse_first(frame, column, values.is_null() & cells.is_not_null(), pointer, cure)


def refuse_first(
    frame: "pl.DataFrame", column: str, is_bad: "pl.Series", pointer: str, cure: str
) -> None:
    """Raise `InputError` for the first cell where `is_bad` is true, if there is one."""
    if is_bad.any():
        raise cell_error(frame, column, is_bad.arg_true()[0], pointer, cure)


def as_numbers(frame: "pl.DataFrame", column: str, pointer: str) -> "pl.Series":
    """A column as Float64, blank where a cell is not a number. A column of dates is refused."""
    import polars as pl

    cells = cells_of(frame, column)
    if cells.dtype.is_temporal():
        raise InputError(
            pointer,
            f"Column {column!r} holds dates. Choose a column of numbers or, if these are numbers, "
            "upload the file again with this column in `number_columns`.",
        )
    return (cells if cells.dtype.is_numeric() else as_texts(cells)).cast(pl.Float64, strict=False)


def full_dates(cells: "pl.Series") -> "pl.Series":
    """Dates, numbers or ISO text as dates, blank where a cell is not a full date."""
    import polars as pl

    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.dt.date()
    if cells.dtype.is_numeric():
        return dates_from_numbers(cells)
    iso = as_texts(cells).str.extract(r"^(\d{4}-\d\d-\d\d)(?:[T ]\d.*)?$")
    return iso.str.to_date("%Y-%m-%d", strict=False)


def as_texts(cells: "pl.Series") -> "pl.Series":
    """Cells as text, without surrounding spaces. Whole numbers have no decimal point."""
    import polars as pl

    values = cells.alias("value").cast(pl.String)
    return values.str.strip_suffix(".0") if cells.dtype.is_float() else values.str.strip_chars()
