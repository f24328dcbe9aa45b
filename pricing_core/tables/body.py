"""Picks the data rows out of a grid, and says which lines it leaves out."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.columns import listing
from pricing_core.tables.comments import MARKERS, without_marker
from pricing_core.tables.grid import (
    NOTE,
    CellGrid,
    cell_count,
    looks_like_value,
    looks_like_word,
    trimmed_rows,
)
from pricing_core.tables.header import HeaderPosition, find_header, name_columns
from pricing_core.tables.number_text import parse_numbers
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.totals import find_totals, starts_like_total

# A cell of a horizontal rule, as in Markdown, or an empty cell.
_RULE = re.compile(r":?[-=_]{3,}:?|")
_HEAD_LINES = 200
_MOST_FOOTER_LINES = 50
_MOST_NAMED_LINES = 20


@dataclass(frozen=True)
class TableBody:
    """A table's data rows, column by column, before the columns are given types."""

    names: list[str]
    cells: list[pl.Series]
    numbers: list[pl.Series | None]
    """In a workbook, the cells stored as numbers."""
    lines: np.ndarray | None = None
    """The index of each row's line in the file. None for Parquet, which has no lines."""
    decimal_mark: str | None = None
    """The decimal mark of any columns that `shortcut` has already parsed as floats."""
    distinct: dict[str, pl.Series] = field(default_factory=dict)
    """By name, some columns' cells without most of their repeats, which are quicker to check."""

    def locate(self, row: int) -> str:
        """Where a row is, for a message, such as "row 3 (line 5)"."""
        return f"row {row + 1}" + ("" if self.lines is None else f" (line {self.lines[row] + 1})")


def find_body(grid: CellGrid, header_row: int | None, warnings: ReaderWarnings) -> TableBody:
    """Pick out the data rows: those below the header that are not blanks, totals or notes."""
    cells = grid.cells
    keep = ~_blank_rows(cells)
    head = trimmed_rows(cells.head(_head_length(cells, keep, header_row)))
    for index, row in enumerate(head):
        if any(row) and all(map(_RULE.fullmatch, row)):
            keep[index] = False
            head[index] = [""] * len(row)
    position = find_header(head, header_row, warnings)
    headers = [""] * cells.width if position.header is None else head[position.header]
    names = without_marker(headers, [row[0] for row in head[: position.header or 0]])
    keep[: position.data] = False
    blank = np.flatnonzero(~keep)
    if keep.any():
        _drop_comments_and_repeats(cells, headers, keep, warnings)
        _drop_footer(cells, keep, warnings)
        _drop_subtotals(cells, keep, warnings)
    lines = np.flatnonzero(keep)
    if not lines.size:
        raise InputError(
            "",
            "The file has a header but no data rows. If its only line is data, give "
            "`header_row=0`; if its line breaks were lost, send it with curl's `--data-binary`.",
        )
    _warn_left_out(
        warnings, "blank_rows_skipped", "blank", blank[(blank > lines[0]) & (blank < lines[-1])]
    )

    def data_columns(frame: pl.DataFrame) -> list[pl.Series]:
        unbroken = lines[-1] - lines[0] + 1 == lines.size
        return (frame.slice(lines[0], lines.size) if unbroken else frame.filter(keep)).get_columns()

    columns = data_columns(cells)
    filled = [
        index
        for index, column in enumerate(columns)
        if headers[index] or (column.str.strip_chars() != "").any()
    ]
    limits.check_shape(lines.size, len(filled))
    _check_widths(grid, position, lines, filled[-1] + 1, headers, warnings)
    numbers = None if grid.numbers is None else data_columns(grid.numbers)
    return TableBody(
        names=name_columns([names[index] for index in filled], warnings),
        cells=[columns[index] for index in filled],
        numbers=[numbers[index] if numbers else None for index in filled],
        lines=lines,
    )


def _head_length(cells: pl.DataFrame, filled: np.ndarray, header_row: int | None) -> int:
    """How many lines to search for the header.

    They are enough that at least half are data, even below a long block of comments.
    """
    if not filled.any():
        return 0
    first = cells.to_series().head(limits.MAX_EXTRA_LINES)
    comments = int(first.str.head(1).is_in(MARKERS).sum())
    leading = int(filled[: limits.MAX_EXTRA_LINES].argmax())
    return max(header_row or 0, leading) + 2 * comments + _HEAD_LINES


def _blank_rows(cells: pl.DataFrame) -> np.ndarray:
    """A mask of the rows whose cells hold nothing but white space."""
    blank = np.ones(cells.height, bool)
    for column in cells.get_columns():
        # Comparing is much quicker than matching, and no space sorts among printable ASCII.
        blank &= ~column.is_between(pl.lit("!"), pl.lit("~")).fill_null(False).to_numpy()
        if not blank.any():
            return blank
    suspects = np.flatnonzero(blank)
    for column in cells.get_columns():
        printed = column.gather(suspects).str.contains(r"[^\s\x1c-\x1f]")
        blank[suspects] &= ~printed.fill_null(False).to_numpy()
    return blank


def _warn_left_out(warnings: ReaderWarnings, code: str, what: str, lines: np.ndarray) -> None:
    """Warn that these lines, if there are any, were left out as `what`."""
    if lines.size:
        where = f"line {lines[0] + 1}"
        if lines.size > 1:
            where = f"{lines.size:,} lines, from {where} to line {lines[-1] + 1}"
        warnings.add(code, f"Left out as {what}: {where}.")


def _drop_comments_and_repeats(
    cells: pl.DataFrame, headers: list[str], keep: np.ndarray, warnings: ReaderWarnings
) -> None:
    """Clear `keep` for comments, and for the repeated headers of files joined end to end."""
    first = cells.to_series()
    if not looks_like_value(headers[0]) and any(headers):
        same = first.is_null() if not headers[0] else first.eq_missing(headers[0])
        repeats = np.flatnonzero(same.to_numpy() & keep)
        for column, header in zip(cells.get_columns()[1:], headers[1:], strict=True):
            if repeats.size:
                found = column.gather(repeats).str.strip_chars().fill_null("")
                repeats = repeats[(found == header).to_numpy()]
        keep[repeats] = False
        _warn_left_out(warnings, "repeated_headers_skipped", "repeats of the header", repeats)
    # Comparing is much quicker than matching, and the markers sort before digits and letters.
    comments = np.flatnonzero((first < "&").fill_null(False).to_numpy() & keep)
    comments = comments[first.gather(comments).str.contains(r"^[#%](?: |$)").to_numpy()]
    for column in cells.get_columns()[1:]:
        if comments.size:
            comments = comments[column.gather(comments).is_null().to_numpy()]
    keep[comments] = False
    _warn_left_out(warnings, "comments_skipped", "comments", comments)


def _drop_footer(cells: pl.DataFrame, keep: np.ndarray, warnings: ReaderWarnings) -> None:
    """Clear `keep` for the notes at the end of the table, and for a last row of totals."""
    last = np.flatnonzero(keep)[-_MOST_FOOTER_LINES:]
    rows = trimmed_rows(cells[last])
    end = len(rows)
    while end > 1 and _is_lone_text(rows[end - 1]):
        end -= 1
    # A row with one cell of text is data with blank cells, unless something sets it apart.
    while end < len(rows):
        label = next(filter(None, rows[end]))
        above = rows[end - 1][rows[end].index(label)]
        is_wide = sum(map(bool, rows[end - 1])) > 1
        after_gap = last[end] > last[end - 1] + 1
        if NOTE.match(label) or (is_wide and (after_gap or looks_like_value(above))):
            break
        end += 1
    if end < len(rows):
        keep[last[end:]] = False
        notes = listing(next(filter(None, row)) for row in rows[end:])
        warnings.add("notes_skipped", f"Left out as notes, from line {last[end] + 1}: {notes}.")
    if end > 1 and _is_total(cells, keep, rows[end - 1], rows[end - 2]):
        keep[last[end - 1]] = False
        _warn_left_out(warnings, "totals_skipped", "a row of totals", last[end - 1 : end])


def _is_lone_text(row: list[str]) -> bool:
    filled = list(filter(None, row))
    return len(filled) == 1 and looks_like_word(filled[0])


def _is_total(cells: pl.DataFrame, keep: np.ndarray, row: list[str], above: list[str]) -> bool:
    """Whether the table's last row, `row`, is a row of totals. `above` is the row before it.

    A label alone is not enough, because "Total" is also a grade of damage. The label must stand in
    a column of values, or some cell must equal the sum of its column.
    """
    label = next(filter(None, row))
    if starts_like_total(label):
        if looks_like_value(above[row.index(label)]):
            return True
        tolerance = 1e-3
    elif above[0] and not row[0] and not any(map(looks_like_word, row)) and keep.sum() > 3:
        tolerance = 1e-9  # A spreadsheet's automatic sum has no label.
    else:
        return False
    for column, cell in zip(cells.get_columns(), row, strict=True):
        if any(map(str.isdigit, cell)):
            parsed = parse_numbers(column.filter(keep), "", must_be_numbers=True)
            for values in parsed.readings.values():
                parts = float(values.head(-1).sum())
                total = values[-1]
                if total and values.count() > 2 and abs(parts - total) <= tolerance * abs(total):
                    return True
    return False


def _drop_subtotals(cells: pl.DataFrame, keep: np.ndarray, warnings: ReaderWarnings) -> None:
    """Clear `keep` for rows of totals anywhere, and warn of rows that only look like them."""
    totals, possible_totals = find_totals(cells, keep)
    keep[totals] = False
    if totals.size:
        warnings.add("totals_skipped", f"Left out as totals or subtotals: {_name_lines(totals)}.")
    if possible_totals.size:
        warnings.add(
            "possible_totals",
            f"Kept as data, though labelled like a total: {_name_lines(possible_totals)}. "
            "Remove any row that adds up others.",
        )


def _name_lines(lines: np.ndarray) -> str:
    return f"line{'s' * (lines.size > 1)} {listing(lines + 1, _MOST_NAMED_LINES)}"


def _check_widths(
    grid: CellGrid,
    position: HeaderPosition,
    lines: np.ndarray,
    used: int,
    headers: list[str],
    warnings: ReaderWarnings,
) -> None:
    """Refuse a line with more cells than the header, and warn of other uneven lines.

    A line with a cell too many or too few may have its values under the wrong headers. `used` is
    the number of columns up to the last that holds anything.
    """
    if grid.widths is None:
        return
    last = grid.cells.to_series(used - 1).slice(lines[0], lines[-1] - lines[0] + 1)
    if used == grid.cells.width and headers[used - 1] and not last.null_count():
        return
    widths = grid.widths()
    first_line = lines[0] if position.header is None else position.header
    if used > widths[first_line]:
        beyond = grid.cells[lines, int(widths[first_line]) :]
        line = lines[int(_blank_rows(beyond).argmin())]
        raise InputError(
            "",
            f"Line {line + 1} has {widths[line]} cells, but line {first_line + 1} has "
            f"{widths[first_line]}. Put quotes around any cell that holds the delimiter, name "
            "every column, or give `delimiter` or `header_row`.",
        )
    usual = np.bincount(widths[lines]).argmax()
    odd = lines[(widths[lines] < used) | (widths[lines] > max(usual, widths[first_line]))]
    if odd.size:
        warnings.add(
            "uneven_rows",
            f"Line {odd[0] + 1} has {cell_count(widths[odd[0]])}, not {used}. Every such line, "
            f"{odd.size:,} in all, was filled from the left: check that nothing has slipped.",
        )
