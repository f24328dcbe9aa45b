"""Turns a file's bytes into a table with typed columns.

The file is decompressed, then split into a grid of text cells. The header and the data rows are
picked out of the grid, and last each column is given a type. This module loads polars, so the
service imports it only when a table is uploaded.
"""

from dataclasses import dataclass

import polars as pl

from models.base import Notice
from models.tables import Column, ColumnType, TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables import (
    aligned,
    decoding,
    delimited,
    delimiters,
    hurdat,
    parquet,
    unpacking,
    workbook,
)
from pricing_core.tables.body import TableBody, find_body
from pricing_core.tables.column_types import type_columns
from pricing_core.tables.columns import listing
from pricing_core.tables.frames import parquet_body
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.shortcut import read_clean_file

_TYPES: dict[str, ColumnType] = {
    "Int64": "integer",
    "Float64": "number",
    "Date": "date",
    "Datetime": "datetime",
    "String": "text",
}


@dataclass(frozen=True)
class ParsedTable:
    """A table, and all that was left out, converted or assumed in reading it."""

    frame: pl.DataFrame
    columns: list[Column]
    warnings: list[Notice]


def read_table(data: bytes, options: TableOptions) -> ParsedTable:
    """Read a file of any supported format, which is recognised from its content.

    The pointer of an `InputError` names the option that would cure it, or is "" if none would.
    """
    warnings = ReaderWarnings()
    body, delimiter = _read_body(data, options, warnings)
    values = type_columns(body, options, delimiter, warnings)
    columns = [Column(name=v.name, type=_TYPES[v.dtype.base_type().__name__]) for v in values]
    if body.lines is None:  # Parquet declares its types, so the user is told of any change.
        pairs = zip(body.cells, values, strict=True)
        if retyped := [new.name for old, new in pairs if old.dtype == pl.String != new.dtype]:
            warnings.add(
                "text_converted",
                f"Stored as text, but read as numbers or dates: {listing(retyped)}.",
            )
    return ParsedTable(pl.DataFrame(values), columns, warnings)


def _read_body(
    data: bytes, options: TableOptions, warnings: ReaderWarnings
) -> tuple[TableBody, str | None]:
    """The file's data rows, and its delimiter if it is a text file."""

    def warn_if_given(file_kind: str, *option_names: str) -> None:
        for name in option_names:
            if getattr(options, name) is not None:
                warnings.add(
                    "option_ignored", f"`{name}` does not apply to {file_kind}, and was ignored."
                )

    data = unpacking.unpack(data)
    if data.startswith(parquet.MAGIC) and (data.endswith(parquet.MAGIC) or b"\0" in data[:100]):
        warn_if_given("Parquet", "sheet", "encoding", "delimiter", "header_row")
        cells = parquet.read_parquet(data)
        if not cells or cells[0].is_empty():
            raise InputError("", "The Parquet file has no rows. Upload one with data.")
        return parquet_body(cells, warnings), None
    if workbook.is_workbook(data):
        warn_if_given("a workbook", "encoding", "delimiter")
        grid = workbook.read_workbook(data, options.sheet, warnings)
        delimiter = None
    else:
        warn_if_given("a text file", "sheet")
        data = decoding.to_utf8(data, options.encoding, warnings)
        if options.header_row is None and hurdat.is_hurdat(data):
            return hurdat.read_hurdat(data, warnings), None
        delimiter = delimiters.find_delimiter(data, options)
        if delimiter == delimiters.SPACE:
            grid = aligned.split_aligned(data, options.header_row)
        elif body := read_clean_file(data, delimiter, options, warnings):
            return body, delimiter
        else:
            grid = delimited.split_delimited(data, delimiter)
    return find_body(grid, options.header_row, warnings), delimiter
