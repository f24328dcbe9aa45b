"""Reads one sheet of an xlsx workbook into cells."""

from typing import Literal

import fastexcel
import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.columns import listing, name_key
from pricing_core.tables.grid import CellGrid, looks_like_value
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.unpacking import open_archive, read_member

_TAG = r"<(?:\w+:)?"
_FILLED_CELL = rf"{_TAG}c(?:\s[^>]*[^/>])?>"
_MOST_SHEETS_SEARCHED = 50


def read_workbook(data: bytes, sheet: str | None, warnings: ReaderWarnings) -> CellGrid:
    """The named sheet, or the only one that holds a table."""
    _inspect(data, warnings)
    try:
        book = fastexcel.read_excel(data)
        if sheet is None:
            name, cells = _find_only_table(book, warnings)
        else:
            name = _find_sheet(book, sheet)
            cells = _load_sheet(book, name, "string")
        # As text, numbers are cut to nine decimals. As floats, text that resembles a number is
        # converted too; as booleans it is not, which tells the two apart.
        floats = _load_sheet(book, name, "float")
        flags = _load_sheet(book, name, "boolean")
    except BaseException as error:
        # A Rust panic has no importable class, and is not an Exception.
        is_panic = type(error).__name__ == "PanicException"
        if is_panic or isinstance(error, fastexcel.FastExcelError | pl.exceptions.PolarsError):
            raise InputError(
                "", "The workbook cannot be read. Save it again as xlsx, or as CSV."
            ) from None
        raise
    numbers = [
        value.set(flag.is_null() | text.cast(pl.Float64, strict=False).is_null(), None)
        for text, value, flag in zip(cells, floats, flags, strict=True)
    ]
    return CellGrid(cells, numbers=pl.DataFrame(numbers))


def _load_sheet(
    book: fastexcel.ExcelReader, name: str, kind: Literal["string", "float", "boolean"]
) -> pl.DataFrame:
    """A whole sheet, with every cell converted to one type."""
    frame = book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
    frame.columns = [str(index) for index in range(frame.width)]
    return frame


def _find_sheet(book: fastexcel.ExcelReader, sheet: str) -> str:
    """The workbook's name for the sheet that the user asked for. An exact match wins."""
    names = book.sheet_names
    for name in sorted(names, key=lambda name: name != sheet):
        if name_key(name) == name_key(sheet):
            return name
    raise InputError("/sheet", f"There is no sheet {sheet!r}. Give one of {listing(names)}.")


def _find_only_table(
    book: fastexcel.ExcelReader, warnings: ReaderWarnings
) -> tuple[str, pl.DataFrame]:
    """The name and cells of the only sheet with values, else of the only one that is not empty."""
    names = book.sheet_names
    if len(names) == 1:
        return names[0], _load_sheet(book, names[0], "string")
    filled = {}
    tables = []
    for name in names[:_MOST_SHEETS_SEARCHED]:
        try:
            cells = _load_sheet(book, name, "string")
        except fastexcel.CalamineError:  # A chart.
            continue
        if not cells.is_empty():
            filled[name] = cells
        rows = cells.head(limits.MAX_EXTRA_LINES).rows()
        if sum(any(cell and looks_like_value(cell.strip()) for cell in row) for row in rows) > 1:
            tables.append(name)
        if len(tables) > 1:
            break
    tables = tables or list(filled)
    if len(tables) != 1 or len(names) > _MOST_SHEETS_SEARCHED:
        raise InputError(
            "/sheet", f"The workbook has several sheets. Give `sheet`, one of {listing(names)}."
        )
    if others := [name for name in filled if name != tables[0]]:
        warnings.add(
            "sheet_chosen",
            f"Sheet {tables[0]!r} was read, and not {listing(others)}; `sheet` chooses.",
        )
    return tables[0], filled[tables[0]]


def _inspect(data: bytes, warnings: ReaderWarnings) -> None:
    """Refuse a workbook that would be too large in memory, and warn of cells that have no value.

    This scans the raw XML before fastexcel loads it, because fastexcel lays a sheet out as a full
    rectangle, and copies a shared text to each cell that uses it.
    """
    text_sizes = pl.Series([0])
    cells = text_bytes = without_value = 0
    with open_archive(data) as archive:
        # The shared texts come first, because the sheets refer to them.
        members = sorted(archive.infolist(), key=lambda m: "sharedstr" not in m.filename.lower())
        for member in members:
            content = read_member(archive, member)
            is_shared_text = "sharedstr" in member.filename.lower()
            if b"sheetData" not in content and not is_shared_text:
                continue
            xml = pl.Series([content.decode(errors="replace")])
            del content
            if is_shared_text:
                text_sizes = xml.str.split("si>").explode().str.len_bytes().cast(pl.Int64)
                text_sizes = text_sizes.gather_every(2, offset=1)
                continue
            rows, columns = _extent(xml)
            limits.check_lines(rows, columns)
            cells += rows * columns
            # The limit on cells also applies to all the sheets together.
            limits.check_shape(-(-cells // limits.MAX_COLUMNS), limits.MAX_COLUMNS)
            uses = _find_all(xml, rf"""t=["']s["'][^>]*>\s*{_TAG}v>\d+""").str.extract(r"(\d+)$")
            uses = uses.cast(pl.UInt32, strict=False)
            text_bytes += int(text_sizes.gather(uses.filter(uses < text_sizes.len())).sum())
            limits.check_bytes(text_bytes)
            lost = r"""\st=["']e["']|</f>(?:<v ?/>|<v></v>)?</c>"""
            without_value += xml.str.count_matches(lost)[0]
    if without_value:
        warnings.add(
            "cells_without_value",
            f"The workbook has {without_value:,} cell{'s' * (without_value > 1)} with an error, or "
            "a formula with no saved result. In this table, any such cell was read as blank.",
        )


def _find_all(xml: pl.Series, pattern: str) -> pl.Series:
    return xml.str.extract_all(pattern).explode().drop_nulls()


def _extent(xml: pl.Series) -> tuple[int, int]:
    """The numbers of the last row and the last column of a sheet that hold something."""
    tags = _find_all(xml, _FILLED_CELL)
    addresses = tags.str.extract(r"""\sr\s*=\s*["'](\w+)""").str.to_uppercase()
    letters = addresses.str.strip_chars_end("0123456789").drop_nulls().unique()
    last = max(letters, key=lambda name: (len(name), name), default="")[:8]
    columns = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(last)))
    rows = _largest_number(addresses)
    if addresses.null_count():  # Cells without an address follow one another.
        lines = xml.str.replace_all(rf"{_TAG}row\b", "\0").str.split("\0").explode()
        numbered = _largest_number(lines.str.extract(r"""^[^>]*\sr\s*=\s*["'](\d+)"""))
        rows = max(rows, numbered) + lines.len()
        columns += max(lines.str.count_matches(rf"{_TAG}c[\s/>]"))
    return rows, columns


def _largest_number(texts: pl.Series) -> int:
    digits = texts.str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").str.head(15)
    return int(digits.cast(pl.Int64, strict=False).fill_null(0).to_numpy().max(initial=0))
