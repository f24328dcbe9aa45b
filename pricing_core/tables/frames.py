"""Reads a caller's data frame as the file that it came from would be read.

pandas and polars leave as text whatever they do not understand, and keep rows of units and totals
as data. So a frame's text is parsed like a file's cells, and the same rows are left out. Columns
that already hold numbers or dates keep their values. Messages count the column names as line 1.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables.body import TableBody, find_body
from pricing_core.tables.column_types import type_columns
from pricing_core.tables.comments import without_marker
from pricing_core.tables.grid import CellGrid
from pricing_core.tables.header import name_columns
from pricing_core.tables.metadata import is_metadata_label
from pricing_core.tables.parquet import to_supported_type
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.totals import labelled_totals

# What pandas and polars call a column that has no header.
_UNNAMED = re.compile(r"|Unnamed: \d+|_duplicated_\d+")


def read_frame(table: Any, warnings: ReaderWarnings) -> pl.DataFrame:
    """A polars or pandas data frame, or a dict of columns, as a new frame of typed columns."""
    columns = [_simplify(column) for column in _columns(table)]
    if len({column.len() for column in columns}) > 1:
        raise InputError("", "Its columns differ in length. Give every column a cell in each row.")
    if not columns or columns[0].is_empty():
        return pl.DataFrame(columns)
    if _is_all_data(columns):
        names = name_columns(without_marker([column.name for column in columns], []), warnings)
        body = TableBody(names, columns, [None] * len(columns))
    else:
        body = _find_data_rows(columns, warnings)
    return pl.DataFrame(type_columns(body, TableOptions(), None, warnings, may_ask=False))


def parquet_body(columns: list[pl.Series], warnings: ReaderWarnings) -> TableBody:
    """The data rows of a Parquet file, which is often a frame that was saved with its totals."""
    names = name_columns([column.name for column in columns], warnings)
    if labelled_totals(columns):
        named = [column.alias(name) for column, name in zip(columns, names, strict=True)]
        return _find_data_rows(named, warnings)
    return TableBody(names, columns, [None] * len(columns))


def _columns(table: Any) -> list[pl.Series]:
    """The table's columns. A pandas index counts as a column if it has a name."""
    if isinstance(table, pl.DataFrame):
        return table.get_columns()
    if not hasattr(table, "items"):
        raise InputError("", "Give a path, a polars or pandas data frame, or a dict of columns.")
    columns = list(table.items())
    for name in getattr(getattr(table, "index", None), "names", ()):
        if name is not None and name not in table:
            columns.append((name, table.index.get_level_values(name)))
    return [_to_series(column).alias(str(name)) for name, column in columns]


def _to_series(column: Any) -> pl.Series:
    """A list, an array or a pandas column as a polars one."""
    if isinstance(column, pl.Series):
        return column
    cells = np.asarray(column)
    if cells.dtype.kind in "Mm":  # polars takes only some of NumPy's units of time.
        return pl.Series(cells.astype(f"{cells.dtype.kind}8[us]"))
    if cells.dtype.kind not in "OU":
        return pl.Series(cells)
    cells = np.array(column, dtype=object)
    # NaN is the one value that differs from itself; pandas has further ways to mark a blank.
    cells[np.asarray(column.isna()) if hasattr(column, "isna") else cells != cells] = None
    values = cells.tolist()
    try:
        return pl.Series(values)
    except (TypeError, ValueError, OverflowError, RuntimeError, pl.exceptions.PolarsError):
        pass
    if all(isinstance(value, int | float | None) for value in values):
        return pl.Series(values, dtype=pl.Float64, strict=False)
    return _as_text(values)


def _as_text(values: list[Any]) -> pl.Series:
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _simplify(column: pl.Series) -> pl.Series:
    """A column as numbers, dates or text, in which NaN is blank."""
    if column.dtype.is_nested() or column.dtype == pl.Object:
        return _as_text(column.to_list()).alias(column.name)
    if column.dtype.is_float():
        column = column.cast(pl.Float64)
        return column.fill_nan(None) if column.is_nan().any() else column
    return to_supported_type(column)


def _is_all_data(columns: list[pl.Series]) -> bool:
    """Whether every row is certainly data, which spares a search of the rows as text.

    A number or date in every row rules out blank rows, units and notes. A row of totals has a
    label, or is the last row and has a blank first cell. Metadata starts with a label too.
    """
    is_full = any(column.dtype != pl.String and not column.null_count() for column in columns)
    first = columns[0]
    if not is_full or first[-1] in (None, "") or is_metadata_label(str(first[0])):
        return False
    return not labelled_totals(columns)


def _names_are_a_title(columns: list[pl.Series]) -> bool:
    """Whether the column names seem to come from a line above the file's header."""
    first, *others = columns
    unnamed = [_UNNAMED.fullmatch(column.name) for column in others]
    if not others or all(unnamed):
        return bool(others)
    # A header among the rows would have made every column text.
    if any(unnamed) and all(column.dtype == pl.String for column in columns):
        return True
    return first.name.endswith(":") or all(map(is_metadata_label, (first.name, str(first[0]))))


def _find_data_rows(columns: list[pl.Series], warnings: ReaderWarnings) -> TableBody:
    """Lay the frame out as the lines of a file, and pick out its data rows as for a file."""
    has_title = _names_are_a_title(columns)
    lines = {}
    for index, column in enumerate(columns):
        name = None if has_title and _UNNAMED.fullmatch(column.name) else column.name
        text = pl.concat([pl.Series([name], dtype=pl.String), column.cast(pl.String)])
        lines[str(index)] = text.replace("", None)
    body = find_body(CellGrid(pl.DataFrame(lines)), None if has_title else 1, warnings)
    assert body.lines is not None
    cells = []
    for text in body.cells:
        original = columns[int(text.name)]
        is_typed = original.dtype != pl.String and body.lines[0] > 0
        cells.append(original.gather(body.lines - 1) if is_typed else text)
    return replace(body, cells=cells)
