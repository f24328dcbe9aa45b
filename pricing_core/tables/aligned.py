"""Splits text whose columns are separated, or lined up, by spaces."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.grid import NOTE, Grid, cell_count, looks_like_value, value_characters

# Cells that end at any space, and cells that end only at a wider gap.
_WORDS = r'"[^"]*"|[^ \t]+'
_PHRASES = r'"[^"]*"|[^ \t]+(?: [^ \t]+)*'
_RULE = r"^[-=_+ \t]*$"
_SAMPLE_LINES = 300
_LONGEST_TITLE = 30
_LONGEST_LINE = 20_000


def split_aligned(data: bytes, header_row: int | None) -> Grid:
    """The cells of UTF-8 text whose every line ends with a line feed."""
    limits.check_shape(data.count(b"\n") - limits.MAX_EXTRA_LINES, 1)
    lines = pl.Series("line", [data[:-1].decode()]).str.split("\n").explode()
    if (lines.str.len_bytes() > _LONGEST_LINE).any():
        raise InputError("/delimiter", "The lines are too long to be aligned. Give `delimiter`.")
    lines = lines.set(lines.str.contains(_RULE), None)
    in_table = (lines.is_not_null() & ~lines.str.starts_with("#")).to_numpy().copy()
    in_table[: max((header_row or 1) - 1, 0)] = False
    places = np.flatnonzero(in_table)
    if not places.size:
        return Grid(lines.to_frame("0"))
    for place in places[:-_LONGEST_TITLE:-1]:
        line = lines[int(place)]
        if any(map(looks_like_value, line.replace('"', "").split())) and not NOTE.match(line):
            in_table[place + 1 :] = False
            break
    places = np.flatnonzero(in_table)
    sample = lines.gather(places[:_SAMPLE_LINES]).to_list()

    pattern, width = _best_pattern(sample)
    limits.check_shape(places.size - limits.MAX_EXTRA_LINES, width)
    counts = lines.str.count_matches(pattern).fill_null(0).to_numpy()
    first = int(np.argmax(in_table & (counts == width)))
    misfits = places[(places > first) & (counts[places] != width)]
    widest = max(len(re.findall(_PHRASES, line)) for line in sample)
    if misfits.size or widest > width:
        # A blank cell leaves nothing to split at, so only positions can tell whose it is.
        if found := _by_position(lines, places, sample, widest):
            columns, first = found
        elif misfits.size:
            raise InputError(
                "/delimiter",
                f"Line {misfits[0] + 1} has {cell_count(counts[misfits[0]])} "
                f"where others have {width}, "
                "and the columns do not line up. Write NA in blank cells and put quotes around "
                "text with spaces, or give another `delimiter`.",
            )
        else:
            columns = _by_pattern(lines, pattern, width)
    else:
        columns = _by_pattern(lines, pattern, width)
    in_table[:first] = False
    return Grid(_with_titles(lines, columns, in_table, pattern), delimiter=" ")


def _best_pattern(sample: list[str]) -> tuple[str, int]:
    """The way to split that gives the most lines the same width, and that width."""
    scored = []
    for pattern in (_PHRASES, _WORDS):
        rows = [re.findall(pattern, line) for line in sample]
        counts = Counter(map(len, rows))
        width = max(counts, key=lambda count: (counts[count], count))
        lacks_row_labels = sample[0].startswith('"') and len(rows[0]) == width - 1
        agreeing = counts[width] + lacks_row_labels
        scored.append(((width > 1, agreeing, value_characters(rows)), pattern, width))
    return max(scored, key=lambda item: item[0])[1:]


def _by_pattern(lines: pl.Series, pattern: str, width: int) -> list[pl.Series]:
    cells = lines.str.extract_all(pattern)
    return [cells.list.get(index, null_on_oob=True).str.strip_chars('"') for index in range(width)]


def _by_position(
    lines: pl.Series, places: np.ndarray, sample: list[str], widest: int
) -> tuple[list[pl.Series], int] | None:
    """Columns cut where every line has a space, and the first line that is cut so."""
    length = max(map(len, sample)) + 1
    ink = np.array([list(line.ljust(length)) for line in sample]) != " "
    for top in range(min(_LONGEST_TITLE, len(sample) // 2 + 1)):
        if top and any(map(looks_like_value, sample[top].split())):
            continue  # Lines that line up only without their header do so by chance.
        used = ink[top:].any(axis=0)
        edges = np.flatnonzero(np.diff(used, prepend=False))
        starts, ends = edges[::2], edges[1::2]
        cuts: list[tuple[int, int]] = []
        for left, right, end in zip(ends[:-1], starts[1:], ends[1:], strict=True):
            # A single space divides columns only if the top line names both.
            since = cuts[-1][1] if cuts else 0
            if right - left > 1 or (ink[top, since:left].any() and ink[top, right:end].any()):
                cuts.append((int(left), int(right)))
        if len(cuts) + 1 >= max(widest, 2):
            limits.check_shape(places.size - limits.MAX_EXTRA_LINES, len(cuts) + 1)
            table = lines.gather(places[top:])
            clear = [_clear_position(table, *gap) for gap in cuts]
            if None in clear:
                return None
            bounds = [0, *filter(None, clear), _LONGEST_LINE]
            columns = [lines.str.slice(start, end - start) for start, end in pairwise(bounds)]
            columns = [column.str.strip_chars() for column in columns]
            first = int(places[top])
            # Ragged lines can share a gap by chance, but not under a name for each column.
            return (columns, first) if all(column[first] for column in columns[1:]) else None
    return None


def _clear_position(table: pl.Series, start: int, end: int) -> int | None:
    """A position in this gap at which no line at all has a character."""
    for position in range(start, min(end, start + 40)):
        if table.str.slice(position, 1).is_in([" ", ""]).all():
            return position
    return None


def _with_titles(
    lines: pl.Series, columns: list[pl.Series], in_table: np.ndarray, pattern: str
) -> pl.DataFrame:
    """Lines outside the table become single cells, but for a header with a known quirk."""
    mask = pl.Series(in_table)
    nothing = lines.clear(lines.len())
    columns = [
        column.zip_with(mask, nothing if index else lines) for index, column in enumerate(columns)
    ]
    above = int(np.argmax(in_table)) - 1
    if above >= 0 and (line := lines[above]):
        names = [name.strip('"') for name in re.findall(pattern, line.lstrip("# "))]
        # NumPy writes the header as a comment. R and pandas leave their row labels unnamed.
        if line[0] in '" ' and len(names) == len(columns) - 1:
            names.insert(0, "")
        elif line[0] != "#" or not any(map(looks_like_value, lines[above + 1].split())):
            names = []
        if len(names) == len(columns):
            columns = [
                cells.scatter(above, name) for cells, name in zip(columns, names, strict=True)
            ]
    return pl.DataFrame({str(index): column for index, column in enumerate(columns)})
