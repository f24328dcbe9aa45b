"""Reads one sheet of an xlsx, xls or ods workbook into cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, Protocol

import fastexcel
import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.columns import listing, name_key
from pricing_core.tables.grid import CellGrid, looks_like_value
from pricing_core.tables.ods import inspect_ods
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.unpacking import ZIP, is_xlsx, open_archive
from pricing_core.tables.xlsx import inspect_xlsx

_XLS = b"\xd0\xcf\x11\xe0"
_MOST_SHEETS_SEARCHED = 50


class Workbook(Protocol):
    """A workbook of any format."""

    sheet_names: list[str]
    without_value: int
    """How many cells hold an error, or a formula with no saved result."""

    def load(self, name: str) -> CellGrid:
        """A sheet's cells as text, with those that are stored as numbers."""


def is_workbook(data: bytes) -> bool:
    """Whether an unpacked file is a workbook."""
    return data.startswith((ZIP, _XLS))


def read_workbook(data: bytes, sheet: str | None, warnings: ReaderWarnings) -> CellGrid:
    """The named sheet, or the only one that holds a table."""
    book = _open(data)
    with _damage_reported():
        if sheet is None:
            grid = _find_only_table(book, warnings)
        else:
            grid = book.load(_find_sheet(book, sheet))
    if lost := book.without_value:
        warnings.add(
            "cells_without_value",
            f"The workbook has {lost:,} cell{'s' * (lost > 1)} with an error, or "
            "a formula with no saved result. In this table, any such cell was read as blank.",
        )
    return grid


def _open(data: bytes) -> Workbook:
    if data.startswith(ZIP):
        return _ZippedWorkbook(data)
    # Few files need xlrd, so it is imported only for them.
    from pricing_core.tables.xls import XlsWorkbook

    return XlsWorkbook(data)


class _ZippedWorkbook:
    """An xlsx or ods workbook, which fastexcel loads once it is known to be within the limits."""

    def __init__(self, data: bytes) -> None:
        with open_archive(data) as archive:
            is_ods = not is_xlsx(archive)
        self.without_value, errors = inspect_ods(data) if is_ods else (inspect_xlsx(data), set())
        self._error_texts = list(errors)
        with _damage_reported():
            self._book = fastexcel.read_excel(data)
        self.sheet_names = self._book.sheet_names

    def load(self, name: str) -> CellGrid:
        cells = self._load_as(name, "string")
        if self._error_texts:  # fastexcel gives an ods file's errors as the text that they show.
            cells = cells.select(pl.all().replace(self._error_texts, None))
        # As text, numbers are cut to nine decimals. As floats, text that resembles a number is
        # converted too; as booleans it is not, which tells the two apart.
        floats = self._load_as(name, "float")
        flags = self._load_as(name, "boolean")
        numbers = [
            value.set(flag.is_null() | text.cast(pl.Float64, strict=False).is_null(), None)
            for text, value, flag in zip(cells, floats, flags, strict=True)
        ]
        return CellGrid(cells, numbers=pl.DataFrame(numbers))

    def _load_as(self, name: str, kind: Literal["string", "float", "boolean"]) -> pl.DataFrame:
        """A whole sheet, with every cell converted to one type."""
        frame = self._book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
        frame.columns = [str(index) for index in range(frame.width)]
        return frame


@contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn fastexcel's errors into an `InputError`."""
    try:
        yield
    except BaseException as error:
        # A Rust panic has no importable class, and is not an Exception.
        is_panic = type(error).__name__ == "PanicException"
        if is_panic or isinstance(error, fastexcel.FastExcelError | pl.exceptions.PolarsError):
            raise InputError(
                "", "The workbook cannot be read. Save it again as xlsx, or as CSV."
            ) from None
        raise


def _find_sheet(book: Workbook, sheet: str) -> str:
    """The workbook's name for the sheet that the user asked for. An exact match wins."""
    names = book.sheet_names
    for name in sorted(names, key=lambda name: name != sheet):
        if name_key(name) == name_key(sheet):
            return name
    raise InputError("/sheet", f"There is no sheet {sheet!r}. Give one of {listing(names)}.")


def _find_only_table(book: Workbook, warnings: ReaderWarnings) -> CellGrid:
    """The cells of the only sheet with values, else of the only one that is not empty."""
    names = book.sheet_names
    if len(names) == 1:
        return book.load(names[0])
    filled = {}
    tables = []
    for name in names[:_MOST_SHEETS_SEARCHED]:
        try:
            grid = book.load(name)
        except fastexcel.CalamineError:  # A chart.
            continue
        if not grid.cells.is_empty():
            filled[name] = grid
        rows = grid.cells.head(limits.MAX_EXTRA_LINES).rows()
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
    return filled[tables[0]]
