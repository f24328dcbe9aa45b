"""Reads a workbook in the xls format of Excel 2003 and earlier.

fastexcel reads this format too, but lays out every sheet in full before any limit can be checked.
xlrd loads one sheet at a time, and only its filled cells.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl
import xlrd

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.grid import CellGrid


class XlsWorkbook:
    """An xls workbook. `without_value` counts the errors in the sheets that have been loaded."""

    def __init__(self, data: bytes) -> None:
        with _damage_reported():
            self._book = xlrd.open_workbook(
                file_contents=data, on_demand=True, ragged_rows=True, logfile=io.StringIO()
            )
        self.sheet_names: list[str] = self._book.sheet_names()
        self.without_value = 0
        self._cells = 0
        self._text_bytes = 0

    def load(self, name: str) -> CellGrid:
        """A sheet's cells as text, with those that are stored as numbers."""
        with _damage_reported():
            sheet = self._book.sheet_by_name(name)
            self._book.unload_sheet(name)
        limits.check_lines(sheet.nrows, sheet.ncols)
        self._cells += sheet.nrows * sheet.ncols
        limits.check_workbook(self._cells)
        texts: list[list[str | None]] = [[None] * sheet.nrows for _ in range(sheet.ncols)]
        numbers: list[list[float | None]] = [[None] * sheet.nrows for _ in range(sheet.ncols)]
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                texts[column][row] = self._as_text(cell)
                if cell.ctype == xlrd.XL_CELL_NUMBER:
                    numbers[column][row] = float(cell.value)
        # A text that many cells share is stored once, and is about to be copied to each.
        limits.check_bytes(self._text_bytes)
        return CellGrid(_frame(texts, pl.String), numbers=_frame(numbers, pl.Float64))

    def _as_text(self, cell: xlrd.sheet.Cell) -> str | None:
        match cell.ctype:
            case xlrd.XL_CELL_TEXT:
                self._text_bytes += len(cell.value)
                return cell.value or None
            case xlrd.XL_CELL_NUMBER:
                return repr(cell.value).removesuffix(".0")
            case xlrd.XL_CELL_BOOLEAN:
                return "true" if cell.value else "false"
            case xlrd.XL_CELL_DATE:
                try:
                    return str(xlrd.xldate_as_datetime(cell.value, self._book.datemode))
                except (OverflowError, ValueError):  # A number that only has a date's format.
                    return repr(cell.value)
            case xlrd.XL_CELL_ERROR:
                self.without_value += 1
        return None


def _frame(columns: list, kind: type[pl.DataType]) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(str(index), cells, kind) for index, cells in enumerate(columns)])


@contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn whatever xlrd raises for a bad file, which may be of any type, into an `InputError`."""
    try:
        yield
    except Exception:
        raise InputError(
            "",
            "The file is not a readable xls workbook: it may be damaged, or protected by a "
            "password. Save it again without one, as xlsx or CSV.",
        ) from None
