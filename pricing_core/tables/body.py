"""Picks the data rows out of a grid, and says which lines it leaves out."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from models.base import Notice
from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.columns import listing
from pricing_core.tables.grid import NOTE, Grid, cell_count, looks_like_value, looks_like_word
from pricing_core.tables.header import Top, find_top, name_columns
from pricing_core.tables.number_text import parse_numbers
from pricing_core.tables.totals import find_totals, starts_like_total

_RULE = re.compile(r":?[-=_]{3,}:?|")
_HEAD_LINES = 200
_MOST_FOOTER_LINES = 50
_MOST_NAMED_LINES = 20


@dataclass(frozen=True)
class Body:
    """The data, column by column."""

    names: list[str]
    cells: list[pl.Series]
    numbers: list[pl.Series | None]
    """In a workbook, the cells stored as numbers."""
    lines: np.ndarray | None = None
    """The index of each row's line in the file."""
    decimal_mark: str | None = None
    """The mark shown by the columns that are already parsed."""

    def place(self, row: int) -> str:
        """A row, for a message."""
        return f"row {row + 1}" + ("" if self.lines is None else f" (line {self.lines[row] + 1})")


def find_body(grid: Grid, header_row: int | None, warnings: list[Notice]) -> Body:
    """The rows between the header and any totals or notes."""
    cells = grid.cells
    keep = ~_blank_rows(cells)
    head = [_trimmed(row) for row in cells.head(_head_length(cells, keep, header_row)).rows()]
    for index, row in enumerate(head):
        if any(row) and all(map(_RULE.fullmatch, row)):
            keep[index], head[index] = False, [""] * len(row)
    top = find_top(head, header_row, warnings)
    headers = [""] * cells.width if top.header is None else head[top.header]
    keep[: top.data] = False
    blank = np.flatnonzero(~keep)
    if keep.any():
        _drop_strays(cells, headers, keep, warnings)
        _drop_footer(cells, keep, warnings)
        _drop_subtotals(cells, keep, warnings)
    lines = np.flatnonzero(keep)
    if not lines.size:
        raise InputError(
            "",
            "The file has a header but no data rows. If its only line is data, give "
            "`header_row=0`; if its line breaks were lost, send it with curl's `--data-binary`.",
        )
    _report(
        warnings, "blank_rows_skipped", "blank", blank[(blank > lines[0]) & (blank < lines[-1])]
    )

    def rows_of(frame: pl.DataFrame) -> list[pl.Series]:
        unbroken = lines[-1] - lines[0] + 1 == lines.size
        return (frame.slice(lines[0], lines.size) if unbroken else frame.filter(keep)).get_columns()

    columns = rows_of(cells)
    filled = [
        index
        for index, column in enumerate(columns)
        if headers[index] or (column.str.strip_chars() != "").any()
    ]
    limits.check_shape(lines.size, len(filled))
    _check_widths(grid, top, lines, filled[-1] + 1, headers, warnings)
    numbers = None if grid.numbers is None else rows_of(grid.numbers)
    return Body(
        names=name_columns([headers[index] for index in filled], warnings),
        cells=[columns[index] for index in filled],
        numbers=[numbers[index] if numbers else None for index in filled],
        lines=lines,
    )


def _trimmed(row: tuple[str | None, ...]) -> list[str]:
    return [(cell or "").strip() for cell in row]


def _head_length(cells: pl.DataFrame, filled: np.ndarray, header_row: int | None) -> int:
    """Enough lines that at least half are data, even below a long block of comments."""
    if not filled.any():
        return 0
    first = cells.to_series().head(limits.MAX_EXTRA_LINES)
    comments = int(first.str.starts_with("#").sum())
    leading = int(filled[: limits.MAX_EXTRA_LINES].argmax())
    return max(header_row or 0, leading) + 2 * comments + _HEAD_LINES


def _blank_rows(cells: pl.DataFrame) -> np.ndarray:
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


def _report(warnings: list[Notice], code: str, what: str, lines: np.ndarray) -> None:
    if lines.size:
        where = f"line {lines[0] + 1}"
        if lines.size > 1:
            where = f"{lines.size:,} lines, from {where} to line {lines[-1] + 1}"
        warnings.append(Notice(code=code, detail=f"Left out as {what}: {where}."))


def _drop_strays(
    cells: pl.DataFrame, headers: list[str], keep: np.ndarray, warnings: list[Notice]
) -> None:
    """Leave out comments, and the headers of files that were joined end to end."""
    first = cells.to_series()
    if not looks_like_value(headers[0]) and any(headers):
        same = first.is_null() if not headers[0] else first.eq_missing(headers[0])
        repeats = np.flatnonzero(same.to_numpy() & keep)
        for column, header in zip(cells.get_columns()[1:], headers[1:], strict=True):
            if repeats.size:
                found = column.gather(repeats).str.strip_chars().fill_null("")
                repeats = repeats[(found == header).to_numpy()]
        keep[repeats] = False
        _report(warnings, "repeated_headers_skipped", "repeats of the header", repeats)
    comments = np.flatnonzero(first.str.starts_with("# ").fill_null(False).to_numpy() & keep)
    for column in cells.get_columns()[1:]:
        if comments.size:
            comments = comments[column.gather(comments).is_null().to_numpy()]
    keep[comments] = False
    _report(warnings, "comments_skipped", "comments", comments)


def _drop_footer(cells: pl.DataFrame, keep: np.ndarray, warnings: list[Notice]) -> None:
    lines = np.flatnonzero(keep)
    last = [int(line) for line in lines[-_MOST_FOOTER_LINES:]]
    rows = [_trimmed(cells.row(line)) for line in last]
    end = len(rows)
    while end > 1 and _is_lone_text(rows[end - 1]):
        end -= 1
    # A lone text is a row with blank cells, unless something sets it apart from the data.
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
        detail = f"Left out as notes, from line {last[end] + 1}: {notes}."
        warnings.append(Notice(code="notes_skipped", detail=detail))
    if end > 1 and _is_total(cells, keep, rows[end - 1], rows[end - 2]):
        keep[last[end - 1]] = False
        _report(warnings, "totals_skipped", "a row of totals", np.array(last[end - 1 : end]))


def _is_lone_text(row: list[str]) -> bool:
    filled = list(filter(None, row))
    return len(filled) == 1 and looks_like_word(filled[0])


def _is_total(cells: pl.DataFrame, keep: np.ndarray, row: list[str], above: list[str]) -> bool:
    """A label alone is not enough: "Total" is also a grade of damage."""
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
        if looks_like_value(cell):
            for values in parse_numbers(column.filter(keep), "").readings.values():
                parts, total = float(values.head(-1).sum()), values[-1]
                if total and values.count() > 2 and abs(parts - total) <= tolerance * abs(total):
                    return True
    return False


def _drop_subtotals(cells: pl.DataFrame, keep: np.ndarray, warnings: list[Notice]) -> None:
    totals, doubtful = find_totals(cells, keep)
    keep[totals] = False
    if totals.size:
        detail = f"Left out as totals or subtotals: {_named(totals)}."
        warnings.append(Notice(code="totals_skipped", detail=detail))
    if doubtful.size:
        detail = (
            f"Kept as data, though labelled like a total: {_named(doubtful)}. Remove any row that "
            "adds up others."
        )
        warnings.append(Notice(code="possible_totals", detail=detail))


def _named(lines: np.ndarray) -> str:
    shown = ", ".join(str(line + 1) for line in lines[:_MOST_NAMED_LINES])
    more = lines.size - _MOST_NAMED_LINES
    return f"line{'s' * (lines.size > 1)} {shown}" + (f" and {more:,} more" if more > 0 else "")


def _check_widths(
    grid: Grid, top: Top, lines: np.ndarray, used: int, headers: list[str], warnings: list[Notice]
) -> None:
    """A line with a cell too many or too few may have its values under the wrong headers."""
    if grid.widths is None:
        return
    last = grid.cells.to_series(used - 1).slice(lines[0], lines[-1] - lines[0] + 1)
    if used == grid.cells.width and headers[used - 1] and not last.null_count():
        return
    widths = grid.widths()
    model = lines[0] if top.header is None else top.header
    if used > widths[model]:
        beyond = grid.cells[lines, int(widths[model]) :]
        line = lines[int(_blank_rows(beyond).argmin())]
        raise InputError(
            "",
            f"Line {line + 1} has {widths[line]} cells, but line {model + 1} has {widths[model]}. "
            "Put quotes around any cell that holds the delimiter, name every column, or give "
            "`delimiter` or `header_row`.",
        )
    usual = np.bincount(widths[lines]).argmax()
    odd = lines[(widths[lines] < used) | (widths[lines] > max(usual, widths[model]))]
    if odd.size:
        detail = (
            f"Line {odd[0] + 1} has {cell_count(widths[odd[0]])}, not {used}. Every such line, "
            f"{odd.size:,} in all, was filled from the left: check that nothing has slipped."
        )
        warnings.append(Notice(code="uneven_rows", detail=detail))
