"""Finds the header among a file's first lines, and makes column names of it."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

from pricing_core.common.errors import InputError
from pricing_core.tables.columns import listing
from pricing_core.tables.grid import CURRENCY, looks_like_value, looks_like_word
from pricing_core.tables.reader_warnings import ReaderWarnings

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
_ROWS_THAT_PROVE_DATA = 8


@dataclass(frozen=True)
class HeaderPosition:
    """The line index of the header, if there is one, and of the first line that may be data."""

    header: int | None
    data: int


class _DataProfile:
    """What the data rows look like, so that other rows can be told from them.

    It is judged on the later half of the rows, well below any titles. `filled_columns` lists the
    columns that are mostly filled, and `value_columns` those that hold mostly numbers or dates.
    """

    def __init__(self, rows: list[list[str]]) -> None:
        rows = [row for row in rows if not row[0].startswith("# ")] or rows
        body = rows[len(rows) // 2 :][-100:]
        columns = list(zip(*body, strict=True))
        self.filled_columns = [
            i for i, cells in enumerate(columns) if 2 * sum(map(bool, cells)) >= len(cells)
        ]
        self.value_columns = [
            index
            for index, cells in enumerate(columns)
            if sum(map(looks_like_value, cells)) >= max(sum(map(looks_like_word, cells)), 1)
        ]

    def count_values(self, row: list[str]) -> int:
        """How many numbers or dates the row has in the columns where the data has them."""
        return sum(looks_like_value(row[index]) for index in self.value_columns)

    def count_words(self, row: list[str]) -> int:
        """How many words the row has in the columns where the data has numbers or dates."""
        return sum(looks_like_word(row[index]) for index in self.value_columns)

    def count_names(self, row: list[str]) -> int:
        """How many columns the row would name if it were the header.

        R and pandas leave the first column, their row labels, without a name. It counts all the
        same.
        """
        unnamed = (
            len(self.filled_columns) > 1
            and not row[self.filled_columns[0]]
            and all(row[i] for i in self.filled_columns[1:])
        )
        return len(set(filter(None, row))) + unnamed

    def is_wide(self, row: list[str]) -> bool:
        """Whether the row fills more than half as many columns as the data does."""
        return 2 * max(self.count_names(row), sum(map(bool, row))) > len(self.filled_columns)

    def is_units(self, row: list[str]) -> bool:
        """Whether the row gives units, such as "USD" or "km/h".

        A dash may be a missing value, so a row with no word in the columns of values must hold
        nothing but units.
        """
        cells = [row[index] for index in self.value_columns] if self.count_words(row) else row
        return bool(self.value_columns) and all(map(_UNIT.fullmatch, cells))

    def is_labels(self, row: list[str]) -> bool:
        """Whether the row has a word in every column of values, as a second header would.

        It takes several such columns, because a word in just one may be a bad cell.
        """
        named = all(re.match(r"[^\W\d]", row[index]) for index in self.value_columns)
        return named and self.count_words(row) == len(self.value_columns) > 1


def find_header(
    lines: list[list[str]], header_row: int | None, warnings: ReaderWarnings
) -> HeaderPosition:
    """Locate the header among a file's first lines, which are given as trimmed cells.

    `header_row` is the user's choice: a line counted from 1, 0 for no header, or None to detect it.
    """
    rows = {index: row for index, row in enumerate(lines) if any(row)}
    if not rows:
        raise InputError("", "The file is empty. Send the table's bytes as the request's body.")
    if header_row == 0:
        return HeaderPosition(None, 0)
    if header_row is not None:
        if header_row - 1 not in rows:
            raise InputError(
                "/header_row", f"Line {header_row} is blank. Give the line of the column names."
            )
        rows = {index: row for index, row in rows.items() if index >= header_row - 1}
    profile = _DataProfile(list(rows.values()))
    if header_row is not None:
        position = HeaderPosition(header_row - 1, header_row)
    else:
        position = _detect_header(rows, profile)
        start = position.data if position.header is None else position.header
        if titles := [_join_cells(row) for index, row in rows.items() if index < start]:
            warnings.add(
                "title_rows_skipped",
                f"The table was taken to start on line {start + 1}; `header_row` changes that. "
                f"Left out above it: {listing(titles)}.",
            )
        if position.header is None:
            warnings.add(
                "no_header",
                f"Line {start + 1} looks like data, so the columns were named column_1 and so on. "
                f"If it is the header, give `header_row={start + 1}`.",
            )
        elif profile.count_values(rows[start]):
            warnings.add(
                "header_assumed",
                f"Line {start + 1} was taken as the header, though it holds numbers or dates. If "
                "it is data, give `header_row=0`.",
            )
    below = rows.get(position.data)
    if (
        position.header is not None
        and below
        and (profile.is_units(below) or profile.is_labels(below))
    ):
        warnings.add(
            "units_row_skipped",
            f"Line {position.data + 1} was left out as units or labels: "
            f"{_join_cells(below)[:200]!r}.",
        )
        return HeaderPosition(position.header, position.data + 1)
    return position


def _join_cells(row: list[str]) -> str:
    return ", ".join(filter(None, row))


def _detect_header(rows: dict[int, list[str]], profile: _DataProfile) -> HeaderPosition:
    """Choose the header from the filled rows, which are keyed by their line index.

    The candidates are wide rows with words where the data has values, and the one that names the
    most columns wins. Failing that, the first row that belongs to the table is the header or is
    data.
    """
    scores: dict[int, tuple[int, ...]] = {}
    streak = widest_data = 0
    for index, row in rows.items():
        values = profile.count_values(row)
        words = profile.count_words(row)
        if values:
            streak += 1
            widest_data = max(widest_data, profile.count_names(row))
            if streak == _ROWS_THAT_PROVE_DATA:
                break
        elif words and profile.is_wide(row) and row not in map(rows.get, scores):
            streak = 0
            after_gap = index > min(rows) and index - 1 not in rows
            # Lines above that hold values are export details only if they stand apart.
            if index < max(rows) and (
                profile.count_names(row) > widest_data or after_gap or not widest_data
            ):
                is_title = bool(_TITLE.fullmatch(next(filter(None, row))))
                scores[index] = (
                    profile.count_names(row),
                    not is_title,
                    not profile.is_units(row),
                    after_gap,
                )
    if scores:
        header = max(scores, key=scores.__getitem__)
        if scores.get(header + 1) == scores[header] and (
            profile.is_labels(rows[header + 1])
            or (
                len(profile.filled_columns) == 1 and not re.search(r"\d", "".join(rows[header + 1]))
            )
        ):
            raise InputError(
                "/header_row",
                f"Lines {header + 1} and {header + 2} both look like column names. Give the right "
                "one as `header_row`.",
            )
        first = next(index for index, row in rows.items() if profile.is_wide(row))
        # A first line as wide as the winner, with names among its numbers, is the header itself.
        if not (
            profile.count_values(rows[first]) > 1
            and profile.count_names(rows[first]) >= scores[header][0]
        ):
            return HeaderPosition(header, header + 1)
    for index, row in rows.items():
        if profile.is_wide(row) or profile.count_values(row):
            if profile.count_words(row) or not profile.value_columns or _names_years(row, profile):
                return HeaderPosition(index, index + 1)
            return HeaderPosition(None, index)
    return HeaderPosition(min(rows), min(rows) + 1)


def _names_years(row: list[str], profile: _DataProfile) -> bool:
    """Whether the row holds consecutive years, as in a table with one column for each year."""
    cells = [row[index] for index in profile.value_columns]
    if len(cells) < 2 or not all(re.fullmatch(r"(?:19|20)\d\d", cell) for cell in cells):
        return False
    return all(int(after) == int(before) + 1 for before, after in pairwise(cells))


def name_columns(headers: list[str], warnings: ReaderWarnings) -> list[str]:
    """Make printable, distinct column names from the header's cells, and warn of any repeats."""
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
        warnings.add(
            "columns_renamed",
            f"Columns that repeat an earlier header were named {listing(renamed)}.",
        )
    return names


def _clean(header: str) -> str:
    visible = re.sub(r"[\0-\x1f\x7f\ufeff\u200b]", " ", unicodedata.normalize("NFC", header))
    return " ".join(visible.split())[:_LONGEST_NAME]
