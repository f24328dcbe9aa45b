"""Finds the header among a file's first lines, and makes column names of it."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

from models.base import Notice
from pricing_core.common.errors import InputError
from pricing_core.tables.columns import listing
from pricing_core.tables.grid import CURRENCY, looks_like_value, looks_like_word

_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?:in )?(?:{CURRENCY})? ?(?:[kmc]?m|mn|bn|k|'?000s?|[mb]illions?|thousands?)?"
    r"|dollars|euros|count|per \w+|1/\w+|[ymd]{2,4}[-/.]?[ymd]{2}[-/.]?[ymd]{2,4}"
    r"|%|-|units?|[kmµ]?g|ft|in|s|h|m/s|km/h|mph|kts?|knots|hpa|mb|years?|days?|°[cf]",
    re.IGNORECASE,
)
_TITLE = re.compile(
    r"#\s.*|sep=.?|```.*|.*:(?: .*)?|(?:\S+ ){4,}\S+|(?:export|generat|creat|prepar)ed\b.*",
    re.IGNORECASE,
)
_LONGEST_NAME = 190
# This many data rows in a row show that the header, if any, has been passed.
_SURE_DATA = 8


@dataclass(frozen=True)
class Top:
    """Indices of lines: the header, if there is one, and the first that may be data."""

    header: int | None
    data: int


class _Shape:
    """Which columns the data fills, and which hold values, judged well below any titles."""

    def __init__(self, rows: list[list[str]]) -> None:
        rows = [row for row in rows if not row[0].startswith("# ")] or rows
        body = rows[len(rows) // 2 :][-100:]
        columns = list(zip(*body, strict=True))
        self.used = [
            i for i, cells in enumerate(columns) if 2 * sum(map(bool, cells)) >= len(cells)
        ]
        self.valued = [
            index
            for index, cells in enumerate(columns)
            if sum(map(looks_like_value, cells)) >= max(sum(map(looks_like_word, cells)), 1)
        ]

    def values(self, row: list[str]) -> int:
        return sum(looks_like_value(row[index]) for index in self.valued)

    def words(self, row: list[str]) -> int:
        return sum(looks_like_word(row[index]) for index in self.valued)

    def names(self, row: list[str]) -> int:
        """Distinct names. R and pandas leave the first column, their row labels, without one."""
        unnamed = (
            len(self.used) > 1 and not row[self.used[0]] and all(row[i] for i in self.used[1:])
        )
        return len(set(filter(None, row))) + unnamed

    def is_wide(self, row: list[str]) -> bool:
        return 2 * max(self.names(row), sum(map(bool, row))) > len(self.used)

    def is_units(self, row: list[str]) -> bool:
        """A dash may be a missing value, so dashes alone are units only if the line has no name."""
        cells = [row[index] for index in self.valued] if self.words(row) else row
        return bool(self.valued) and all(map(_UNIT.fullmatch, cells))

    def is_labels(self, row: list[str]) -> bool:
        """A word in one column of values may be a bad cell, but not in all of several."""
        named = all(re.match(r"[^\W\d]", row[index]) for index in self.valued)
        return named and self.words(row) == len(self.valued) > 1


def find_top(lines: list[list[str]], header_row: int | None, warnings: list[Notice]) -> Top:
    """From the first lines, as trimmed cells."""
    rows = {index: row for index, row in enumerate(lines) if any(row)}
    if not rows:
        raise InputError("", "The file is empty. Send the table's bytes as the request's body.")
    if header_row == 0:
        return Top(None, 0)
    if header_row is not None:
        if header_row - 1 not in rows:
            raise InputError(
                "/header_row", f"Line {header_row} is blank. Give the line of the column names."
            )
        rows = {index: row for index, row in rows.items() if index >= header_row - 1}
    shape = _Shape(list(rows.values()))
    top = _detect(rows, shape) if header_row is None else Top(header_row - 1, header_row)

    if header_row is None:
        start = top.data if top.header is None else top.header
        if titles := [_quote(row) for index, row in rows.items() if index < start]:
            detail = (
                f"The table was taken to start on line {start + 1}; `header_row` changes that. "
                f"Left out above it: {listing(titles)}."
            )
            warnings.append(Notice(code="title_rows_skipped", detail=detail))
        if top.header is None:
            detail = (
                f"Line {start + 1} looks like data, so the columns were named column_1 and so on. "
                f"If it is the header, give `header_row={start + 1}`."
            )
            warnings.append(Notice(code="no_header", detail=detail))
        elif shape.values(rows[start]):
            detail = (
                f"Line {start + 1} was taken as the header, though it holds numbers or dates. If "
                "it is data, give `header_row=0`."
            )
            warnings.append(Notice(code="header_assumed", detail=detail))
    below = rows.get(top.data)
    if top.header is not None and below and (shape.is_units(below) or shape.is_labels(below)):
        detail = f"Line {top.data + 1} was left out as units or labels: {_quote(below)[:200]!r}."
        warnings.append(Notice(code="units_row_skipped", detail=detail))
        return Top(top.header, top.data + 1)
    return top


def _quote(row: list[str]) -> str:
    return ", ".join(filter(None, row))


def _detect(rows: dict[int, list[str]], shape: _Shape) -> Top:
    scores: dict[int, tuple[int, ...]] = {}
    streak = widest_data = 0
    for index, row in rows.items():
        values, words = shape.values(row), shape.words(row)
        if values:
            streak += 1
            widest_data = max(widest_data, shape.names(row))
            if streak == _SURE_DATA:
                break
        elif words and shape.is_wide(row) and row not in map(rows.get, scores):
            streak = 0
            after_gap = index > min(rows) and index - 1 not in rows
            # Lines above that hold values are export details only if they stand apart.
            if index < max(rows) and (
                shape.names(row) > widest_data or after_gap or not widest_data
            ):
                is_title = bool(_TITLE.fullmatch(next(filter(None, row))))
                scores[index] = (shape.names(row), not is_title, not shape.is_units(row), after_gap)
    if scores:
        header = max(scores, key=scores.__getitem__)
        if scores.get(header + 1) == scores[header] and (
            shape.is_labels(rows[header + 1])
            or (len(shape.used) == 1 and not re.search(r"\d", "".join(rows[header + 1])))
        ):
            raise InputError(
                "/header_row",
                f"Lines {header + 1} and {header + 2} both look like column names. Give the right "
                "one as `header_row`.",
            )
        first = next(index for index, row in rows.items() if shape.is_wide(row))
        # A first line as wide as the winner, with names among its numbers, is the header itself.
        if not (shape.values(rows[first]) > 1 and shape.names(rows[first]) >= scores[header][0]):
            return Top(header, header + 1)
    for index, row in rows.items():
        if shape.is_wide(row) or shape.values(row):
            if shape.words(row) or not shape.valued or _names_years(row, shape):
                return Top(index, index + 1)
            return Top(None, index)
    return Top(min(rows), min(rows) + 1)


def _names_years(row: list[str], shape: _Shape) -> bool:
    cells = [row[index] for index in shape.valued]
    if len(cells) < 2 or not all(re.fullmatch(r"(?:19|20)\d\d", cell) for cell in cells):
        return False
    return all(int(after) == int(before) + 1 for before, after in pairwise(cells))


def name_columns(headers: list[str], warnings: list[Notice]) -> list[str]:
    """Printable, distinct names."""
    names: list[str] = []
    renamed = []
    cleaned = [_clean(header) for header in headers]
    for position, header in enumerate(cleaned, start=1):
        name = base = header or f"column_{position}"
        copy = 1
        while name in names or (name != header and name in cleaned):
            copy += 1
            name = f"{base}_{copy}"
        if header and name != header:
            renamed.append(name)
        names.append(name)
    if renamed:
        detail = f"Columns that repeat an earlier header were named {listing(renamed)}."
        warnings.append(Notice(code="columns_renamed", detail=detail))
    return names


def _clean(header: str) -> str:
    visible = re.sub(r"[\0-\x1f\x7f\ufeff\u200b]", " ", unicodedata.normalize("NFC", header))
    return " ".join(visible.split())[:_LONGEST_NAME]
