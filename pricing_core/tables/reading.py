"""A file's bytes to a typed table.

unpack → cells (delimited, aligned or workbook) → header and data rows → a type for each column
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from models.base import Notice
from models.tables import Column, ColumnType, TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables.columns import listing

if TYPE_CHECKING:
    import polars as pl

    from pricing_core.tables.body import Body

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

    frame: "pl.DataFrame"
    columns: list[Column]
    warnings: list[Notice]


def read_table(data: bytes, options: TableOptions) -> ParsedTable:
    """Read a file of any supported format, known by its content.

    An `InputError` points to the option that would settle it, or to "" if none would.
    """
    # Imported here, so that a server that never sees a table never pays for polars.
    import polars as pl

    from pricing_core.tables.column_types import type_columns

    warnings: list[Notice] = []
    body, delimiter = _find_cells(data, options, warnings)
    values = type_columns(body, options, delimiter, warnings)
    columns = [Column(name=v.name, type=_TYPES[v.dtype.base_type().__name__]) for v in values]
    if body.lines is None:  # Parquet states its types, so a departure from them is news.
        pairs = zip(body.cells, values, strict=True)
        if retyped := [new.name for old, new in pairs if old.dtype == pl.String != new.dtype]:
            detail = f"Stored as text, but read as numbers or dates: {listing(retyped)}."
            warnings.append(Notice(code="text_converted", detail=detail))
    return ParsedTable(pl.DataFrame(values), columns, warnings)


def _find_cells(
    data: bytes, options: TableOptions, warnings: list[Notice]
) -> "tuple[Body, str | None]":
    from pricing_core.tables import (
        aligned,
        decoding,
        delimited,
        delimiters,
        parquet,
        unpacking,
        workbook,
    )
    from pricing_core.tables.body import Body, find_body
    from pricing_core.tables.header import name_columns
    from pricing_core.tables.shortcut import clean_body

    data = unpacking.unpack(data)
    if data.startswith(parquet.MAGIC) and (data.endswith(parquet.MAGIC) or b"\0" in data[:100]):
        _report_unused(options, "Parquet", warnings, "sheet", "encoding", "delimiter", "header_row")
        cells = parquet.read_parquet(data)
        if not cells or cells[0].is_empty():
            raise InputError("", "The Parquet file has no rows. Upload one with data.")
        names = name_columns([column.name for column in cells], warnings)
        return Body(names, cells, [None] * len(cells)), None
    if data.startswith(unpacking.ZIP):
        _report_unused(options, "a workbook", warnings, "encoding", "delimiter")
        grid = workbook.read_workbook(data, options.sheet, warnings)
    else:
        _report_unused(options, "a text file", warnings, "sheet")
        data = decoding.to_utf8(data, options.encoding, warnings)
        delimiter = delimiters.find_delimiter(data, options)
        if delimiter == delimiters.SPACE:
            grid = aligned.split_aligned(data, options.header_row)
        elif body := clean_body(data, delimiter, options, warnings):
            return body, delimiter
        else:
            grid = delimited.split_delimited(data, delimiter)
    return find_body(grid, options.header_row, warnings), grid.delimiter


def _report_unused(options: TableOptions, kind: str, warnings: list[Notice], *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            detail = f"`{name}` does not apply to {kind}, and was ignored."
            warnings.append(Notice(code="option_ignored", detail=detail))
