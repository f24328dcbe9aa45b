"""Splits text whose columns are separated, or lined up, by spaces."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.comments import MARKERS
from pricing_core.tables.grid import NOTE, CellGrid, cell_count, looks_like_value, value_characters

# Two ways to match a cell: a word ends at any space, and a phrase only at a wider gap.
_WORDS = r'"[^"]*"|[^ \t]+'
_PHRASES = r'"[^"]*"|[^ \t]+(?: [^ \t]+)*'
# A blank line, or a horizontal rule such as "-----".
_RULE = r"^[-=_+ \t]*$"
_SAMPLE_LINES = 300
_MOST_TITLE_LINES = 30
_LONGEST_LINE = 20_000


def split_aligned(data: bytes, header_row: int | None) -> CellGrid:
    """Split space-separated text into cells. `data` is UTF-8, and each line ends in a line feed."""
    limits.check_lines(data.count(b"\n"))
    lines = pl.Series("line", [data[:-1].decode()]).str.split("\n").explode()
    if (lines.str.len_bytes() > _LONGEST_LINE).any():
        raise InputError("/delimiter", "The lines are too long to be aligned. Give `delimiter`.")
    lines = lines.set(lines.str.contains(_RULE), None)
    in_table = (lines.is_not_null() & ~lines.str.contains("^[#%]")).to_numpy().copy()
    in_table[: max((header_row or 1) - 1, 0)] = False
    table_lines = np.flatnonzero(in_table)
    if not table_lines.size:
        return CellGrid(lines.to_frame("0"))
    # The table ends at the last line that holds a value and is not a footnote.
    for line_index in table_lines[:-_MOST_TITLE_LINES:-1]:
        line = lines[int(line_index)]
        if any(map(looks_like_value, line.replace('"', "").split())) and not NOTE.match(line):
            in_table[line_index + 1 :] = False
            break
    table_lines = np.flatnonzero(in_table)
    sample = lines.gather(table_lines[:_SAMPLE_LINES]).to_list()

    pattern, width = _best_pattern(sample)
    limits.check_lines(table_lines.size, width)
    counts = lines.str.count_matches(pattern).fill_null(0).to_numpy()
    first = int(np.argmax(in_table & (counts == width)))
    misfits = table_lines[(table_lines > first) & (counts[table_lines] != width)]
    widest = max(len(re.findall(_PHRASES, line)) for line in sample)
    # A blank cell leaves nothing to split at, so only positions can tell which column it is in.
    if (misfits.size or widest > width) and (
        found := _split_by_position(lines, table_lines, sample, widest)
    ):
        columns, first = found
    elif misfits.size:
        raise InputError(
            "/delimiter",
            f"Line {misfits[0] + 1} has {cell_count(counts[misfits[0]])} where others have "
            f"{width}, and the columns do not line up. Write NA in blank cells and put quotes "
            "around text with spaces, or give another `delimiter`.",
        )
    else:
        cells = lines.str.extract_all(pattern).list
        columns = [
            cells.get(index, null_on_oob=True).str.strip_chars('"') for index in range(width)
        ]
    in_table[:first] = False
    return CellGrid(_join_with_titles(lines, columns, in_table, pattern))


def _best_pattern(sample: list[str]) -> tuple[str, int]:
    """The cell pattern that gives the most lines the same number of cells, and that number."""
    scores = {}
    for pattern in (_PHRASES, _WORDS):
        rows = [re.findall(pattern, line) for line in sample]
        counts = Counter(map(len, rows))
        width = max(counts, key=lambda count: (counts[count], count))
        # R writes a quoted header with no name above its row labels.
        lacks_row_labels = sample[0].startswith('"') and len(rows[0]) == width - 1
        agreeing = counts[width] + lacks_row_labels
        scores[pattern, width] = (width > 1, agreeing, value_characters(rows))
    return max(scores, key=scores.__getitem__)


def _split_by_position(
    lines: pl.Series, table_lines: np.ndarray, sample: list[str], min_columns: int
) -> tuple[list[pl.Series], int] | None:
    """Cut the lines into columns at the character positions where every line has a space.

    Returns the columns and the index of the table's first line, or None if the lines do not line up
    in at least `min_columns` columns. `sample` holds the first of the lines at `table_lines`.
    """
    length = max(map(len, sample)) + 1
    is_printed = np.array([list(line.ljust(length)) for line in sample]) != " "
    for top in range(min(_MOST_TITLE_LINES, len(sample) // 2 + 1)):
        if top and any(map(looks_like_value, sample[top].split())):
            continue  # Lines that line up only without their header do so by chance.
        used = is_printed[top:].any(axis=0)
        edges = np.flatnonzero(np.diff(used, prepend=False))
        starts, ends = edges[::2], edges[1::2]
        cuts: list[tuple[int, int]] = []
        for left, right, end in zip(ends[:-1], starts[1:], ends[1:], strict=True):
            # A single space divides columns only if the top line names both.
            since = cuts[-1][1] if cuts else 0
            if right - left > 1 or (
                is_printed[top, since:left].any() and is_printed[top, right:end].any()
            ):
                cuts.append((int(left), int(right)))
        if len(cuts) + 1 >= max(min_columns, 2):
            limits.check_lines(table_lines.size, len(cuts) + 1)
            table = lines.gather(table_lines[top:])
            clear = [_find_blank_position(table, *gap) for gap in cuts]
            if None in clear:
                return None
            bounds = [0, *filter(None, clear), _LONGEST_LINE]
            columns = [lines.str.slice(start, end - start) for start, end in pairwise(bounds)]
            columns = [column.str.strip_chars() for column in columns]
            first = int(table_lines[top])
            # Ragged lines can share a gap by chance, but not under a name for each column.
            return (columns, first) if all(column[first] for column in columns[1:]) else None
    return None


def _find_blank_position(table: pl.Series, start: int, end: int) -> int | None:
    """A position from `start` up to `end` at which every line has a space or has ended."""
    for position in range(start, min(end, start + 40)):
        if table.str.slice(position, 1).is_in([" ", ""]).all():
            return position
    return None


def _join_with_titles(
    lines: pl.Series, columns: list[pl.Series], in_table: np.ndarray, pattern: str
) -> pl.DataFrame:
    """Join the columns into a frame, in which each line outside the table is a single cell.

    A line just above the table is split after all if it is a header or units: in a comment, or
    without a name for the row labels of R and pandas.
    """
    mask = pl.Series(in_table)
    nothing = lines.clear(lines.len())
    columns = [
        column.zip_with(mask, nothing if index else lines) for index, column in enumerate(columns)
    ]
    first = int(np.argmax(in_table))
    starts_with_data = any(map(looks_like_value, lines[first].split()))
    worded = lines.head(first).str.contains(r"\w").arg_true()
    for above in reversed(worded.tail(2).to_list()):
        line = lines[above]
        if line.startswith(MARKERS) and starts_with_data:
            names = _names_in_comment(line, len(columns))
        elif line[0] in '" ' and above == first - 1:
            names = ["", *(name.strip('"') for name in re.findall(pattern, line))]
        else:
            break
        if len(names) != len(columns):
            break
        columns = [cells.scatter(above, name) for cells, name in zip(columns, names, strict=True)]
    return pl.DataFrame({str(index): column for index, column in enumerate(columns)})


def _names_in_comment(line: str, width: int) -> list[str]:
    """A comment split into `width` names, or none if it does not split so.

    The first name keeps the marker. Some vendors put commas between the names, but not the data.
    """
    text = line.lstrip("#% \t")
    marker = line.removesuffix(text)
    for pattern in (r"[^,\s][^,]*", _PHRASES, _WORDS):
        names = [name.strip('" ') for name in re.findall(pattern, text)]
        if len(names) == width:
            return [marker + names[0], *names[1:]]
    names = re.findall(_PHRASES, line)  # The marker may itself be the first name.
    return names if len(names) == width else []
