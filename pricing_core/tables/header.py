"""Finds the header among a file's first lines, and makes column names of it."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise, takewhile

from pricing_core.common.errors import InputError
from pricing_core.tables.columns import listing
from pricing_core.tables.comments import is_comment
from pricing_core.tables.data_profile import DataProfile
from pricing_core.tables.grid import join_cells
from pricing_core.tables.metadata import check_multipliers, is_metadata_label, skip_metadata
from pricing_core.tables.reader_warnings import ReaderWarnings

_TITLE = re.compile(
    r"[#%]\s.*|sep=.?|```.*|.*:(?: .*)?|(?:\S+ ){4,}\S+|(?:export|generat|creat|prepar)ed\b.*",
    re.IGNORECASE,
)
_USUAL_NAME = re.compile(
    r"^(?:date|year|month|day|period|event|rate|spread)(?:[ _]?(?:id|no))?$|loss$", re.IGNORECASE
)
_LONGEST_NAME = 190
# This many data rows in a row show that the header, if any, has been passed.
_ROWS_THAT_PROVE_DATA = 8


@dataclass(frozen=True)
class HeaderPosition:
    """The line index of the header, if there is one, and of the first line that may be data."""

    header: int | None
    data: int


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
    if header_row is None:
        comments = list(takewhile(lambda index: is_comment(rows[index]), rows))
        table = {index: row for index, row in rows.items() if index not in comments} or rows
        profile = DataProfile(list(table.values()))
        position = _detect_header(table, profile)
        if table is not rows:
            position = _header_in_comments(rows, comments, position, profile)
        _warn_of_choice(rows, position, profile, warnings)
    elif header_row - 1 in rows:
        profile = DataProfile([row for index, row in rows.items() if index >= header_row - 1])
        position = HeaderPosition(header_row - 1, header_row)
    else:
        raise InputError(
            "/header_row", f"Line {header_row} is blank. Give the line of the column names."
        )
    header = position.header
    data = position.data if header is None else skip_metadata(rows, header, profile, warnings)
    check_multipliers({i: row for i, row in rows.items() if i < data and i != header}, warnings)
    return HeaderPosition(header, data)


def _warn_of_choice(
    rows: dict[int, list[str]],
    position: HeaderPosition,
    profile: DataProfile,
    warnings: ReaderWarnings,
) -> None:
    """Say what was left out above the table, and whether its first line is in doubt."""
    start = position.data if position.header is None else position.header
    if titles := [join_cells(row) for index, row in rows.items() if index < start]:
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


def _header_in_comments(
    rows: dict[int, list[str]], comments: list[int], below: HeaderPosition, profile: DataProfile
) -> HeaderPosition:
    """The header among the opening comments, unless `below` has found a better one under them.

    It is the last comment that names the columns, or the one before if the last gives their units.
    """
    worded = [index for index in comments if re.search(r"\w", "".join(rows[index]))]
    candidates = [
        index
        for index in worded[-2:]
        if profile.is_wide(rows[index])
        and (len(worded) == 1 or not _TITLE.fullmatch(rows[index][0].lstrip("#% ")))
    ]
    if not candidates or candidates[-1] != worded[-1]:
        return below
    header = candidates[0] if profile.is_units(rows[candidates[-1]]) else candidates[-1]
    if below.header is not None:
        rival = rows[below.header]
        names = profile.count_names(rows[header])
        is_names = profile.count_words(rival) and not (
            profile.count_values(rival) or profile.is_units(rival) or is_metadata_label(rival[0])
        )
        if is_names or names != len(profile.filled_columns) or names < profile.count_names(rival):
            return below
    return HeaderPosition(header, header + 1)


def _detect_header(rows: dict[int, list[str]], profile: DataProfile) -> HeaderPosition:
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
        if values and is_metadata_label(row[0]):
            continue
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
                    not (is_metadata_label(row[0]) or any(cell.endswith(":") for cell in row)),
                )
    if scores:
        header = max(scores, key=scores.__getitem__)
        if scores.get(header + 1) == scores[header]:
            header = _choose_of_two(rows, header, profile)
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


def _choose_of_two(rows: dict[int, list[str]], upper: int, profile: DataProfile) -> int:
    """The header, where the line `upper` and the next would name the columns equally well.

    If only one of them has a usual name, such as "Date", the other holds headings or labels.
    """
    lower = rows[upper + 1]
    if profile.is_labels(lower):
        usual = [line for line in (upper, upper + 1) if any(map(_USUAL_NAME.search, rows[line]))]
        if len(usual) == 1:
            return usual[0]
    elif len(profile.filled_columns) > 1 or re.search(r"\d", "".join(lower)):
        return upper
    raise InputError(
        "/header_row",
        f"Lines {upper + 1} and {upper + 2} both look like column names. Give the right one as "
        "`header_row`.",
    )


def _names_years(row: list[str], profile: DataProfile) -> bool:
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
