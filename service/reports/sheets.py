"""Writes rows to a workbook's sheets, with real numbers and dates, and text that stays text."""

import datetime
import re
from collections.abc import Iterable, Sequence
from itertools import chain, count, islice
from typing import Any, NamedTuple

from xlsxwriter import Workbook

# Excel's limits. A sheet's first row is its header.
MOST_ROWS = 1_048_575
_LONGEST_NAME = 31
_LONGEST_TEXT = 32_767
_EXACT_INTEGERS = 10**15
_FIRST_DATE = datetime.date(1900, 3, 1)

_HEADER = {
    "bold": True,
    "font_color": "#ffffff",
    "bg_color": "#1f5a96",
    "text_wrap": True,
    "valign": "vcenter",
    "quote_prefix": True,
}
# Columns as wide as this hold sentences, which wrap.
PROSE_WIDTH = 90


class Cell(NamedTuple):
    """A value for a sheet. A fraction is shown as a percentage."""

    value: Any
    is_fraction: bool = False


class SheetWriter:
    """Adds sheets to a workbook, each with a header row that stays in view."""

    def __init__(self, workbook: Workbook) -> None:
        self._workbook = workbook
        self._header = workbook.add_format(_HEADER)
        # The prefix keeps text from becoming a formula even when its cell is edited.
        self._text = workbook.add_format({"quote_prefix": True, "valign": "top"})
        self._prose = workbook.add_format({"quote_prefix": True, "valign": "top", "text_wrap": 1})
        self._number_formats: dict[str, Any] = {}
        self._names: set[str] = set()

    def add(
        self, title: str, widths: Sequence[tuple[str, int]], rows: Iterable[list[Cell]]
    ) -> None:
        """Add a sheet with these headers and column widths. Rows that do not fit go on another."""
        rows = iter(rows)
        first = list(islice(rows, 1))
        while True:
            sheet = self._workbook.add_worksheet(self._free_name(title))
            sheet.freeze_panes(1, 0)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.set_row(
                0, 15 * max((2 + len(text) // width for text, width in widths), default=1)
            )
            styles = [self._prose if width >= PROSE_WIDTH else self._text for _, width in widths]
            for column, (header, width) in enumerate(widths):
                sheet.set_column(column, column, width)
                _write_text(sheet, 0, column, header, self._header)
            for row, cells in enumerate(chain(first, islice(rows, MOST_ROWS - 1)), start=1):
                for column, cell in enumerate(cells):
                    self._write(sheet, row, column, cell, styles[column])
            first = list(islice(rows, 1))
            if not first:
                return

    def _write(self, sheet: Any, row: int, column: int, cell: Cell, text_style: Any) -> None:
        value = cell.value
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, float) or (isinstance(value, int) and abs(value) < _EXACT_INTEGERS):
            sheet.write_number(row, column, value, self._number_format(_pattern(cell)))
        elif isinstance(value, datetime.date) and value >= _FIRST_DATE:
            sheet.write_datetime(row, column, value, self._number_format("yyyy-mm-dd"))
        elif value is not None:
            _write_text(sheet, row, column, str(value), text_style)

    def _number_format(self, pattern: str) -> Any:
        if pattern not in self._number_formats:
            options = {"num_format": pattern, "valign": "top"}
            self._number_formats[pattern] = self._workbook.add_format(options)
        return self._number_formats[pattern]

    def _free_name(self, title: str) -> str:
        """The title, cut to fit a sheet's tab, and numbered if another sheet has it."""
        for number in count(1):
            ending = f" ({number})" if number > 1 else ""
            name = title[: _LONGEST_NAME - len(ending)].rstrip() + ending
            if name.lower() not in self._names:
                break
        self._names.add(name.lower())
        return name


def _pattern(cell: Cell) -> str:
    """The number format that suits a value's size."""
    if isinstance(cell.value, int) and not cell.is_fraction:
        return "#,##0" if abs(cell.value) >= 10_000 else "0"  # A year takes no separator.
    size = abs(cell.value) * (100 if cell.is_fraction else 1)
    if 0 < size < 1e-3 or size >= 1e13:
        return "0.00E+00"
    return "0.000%" if cell.is_fraction else "#,##0.00" if size >= 1000 else "#,##0.0000"


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    text = text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
    if re.fullmatch("<r>.*</r>", text, re.DOTALL):
        # XlsxWriter would take this for its own markup, and copy it into the file unescaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
