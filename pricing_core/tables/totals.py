"""Finds the rows labelled like totals, and tells those that are from those that may be data."""

import re
from functools import cache

import numpy as np
import polars as pl

from pricing_core.tables.grid import (
    looks_like_value,
    looks_like_word,
    trimmed_rows,
)
from pricing_core.tables.number_text import parse_numbers

# "Total", "Total for 2019", and "Flood Total" as a spreadsheet writes it.
_STARTS = r"(?i)^\s*(?:(?:grand |sub-? ?)?totals?|totaal|totale|sum|summe|gesamt|合计|合計|итого)\b"
_ENDINGS = (" Total", " total", " TOTAL", "ubtotal")
# No company or grade of damage has these names.
_CERTAIN = re.compile(r"(?i)\b(?:grand |sub-? ?)totals?\b")
_TOLERANCE = 1e-3
_SAMPLE_CELLS = 1000
# With more labelled rows than this, the label is a category, and its rows are not judged singly.
_MOST_JUDGED = 10_000


def starts_like_total(label: str) -> bool:
    return re.match(_STARTS, label) is not None


def labelled_totals(columns: list[pl.Series]) -> dict[int, np.ndarray]:
    """The rows that hold a label such as "Total", by the index of each column that has any."""
    found = {}
    for index, cells in enumerate(columns):
        if cells.dtype != pl.String:
            continue
        cells = cells.alias("label")  # polars would take a name such as ^a$ for a pattern.
        # In a column of few distinct values, it is quicker to look for a label among those first.
        distinct = without_repeats(cells)
        if distinct.len() < cells.len() and _find_labels(distinct).is_empty():
            continue
        if (places := _find_labels(cells)).len():
            found[index] = places.to_numpy()
    return found


def without_repeats(cells: pl.Series) -> pl.Series:
    """A column's distinct cells if it seems to be a few labels, and otherwise all its cells."""
    if cells.dtype != pl.String:
        return cells
    sample = cells.gather_every(cells.len() // _SAMPLE_CELLS + 1)
    return cells.unique() if 2 * sample.n_unique() < sample.len() else cells


def _find_labels(cells: pl.Series) -> pl.Series:
    """The indices of the cells that start or end like the label of a total."""
    # Comparing is much quicker than matching, and spares numbers and dates.
    suspects = (cells >= "G") | (cells < "!")
    places = suspects.arg_true().filter(cells.filter(suspects).str.contains(_STARTS))
    ends = cells.str.ends_with("otal") | cells.str.ends_with("OTAL")
    for ending in _ENDINGS if ends.any() else ():
        places.append(cells.str.ends_with(ending).arg_true())
    return places


def find_totals(cells: pl.DataFrame, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the kept lines that have a label such as "Total" into totals and possible totals.

    A label alone is not enough, because "Total" is also a company and a grade of damage. The row
    must also be laid out like a total, or its numbers must add up the rows above it.
    """
    label_column = np.full(cells.height, -1, np.int16)
    for index, places in reversed(labelled_totals(cells.get_columns()).items()):
        label_column[places] = index
    lines = np.flatnonzero(keep & (label_column >= 0))
    if not 0 < lines.size <= _MOST_JUDGED or lines.size == keep.sum():
        return lines[:0], lines
    data = np.flatnonzero(keep & (label_column < 0))
    # The number of data rows above each labelled row.
    ends = np.searchsorted(data, lines)

    @cache
    def readings(column: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Under each decimal mark, the running sum of the data, and the labelled rows' values."""
        text = cells.to_series(column).str.strip_chars()
        parsed = parse_numbers(text, "", must_be_numbers=True)
        found = [each.fill_null(0).to_numpy() for each in parsed.readings.values()]
        with np.errstate(all="ignore"):
            return [(np.append(0, values[data].cumsum()), values[lines]) for values in found]

    def adds_up(place: int, column: int) -> bool:
        """Whether a labelled row's cell sums the data since the last such row, or since the top."""
        end = ends[place]
        for sums, totals in readings(column):
            total = float(totals[place])
            for start in (0, ends[place - 1] if place else 0):
                gap = float(sums[end]) - float(sums[start]) - total
                if end - start > 1 and abs(gap) < _TOLERANCE * abs(total):
                    return True
        return False

    by_form, by_sum = np.zeros((2, lines.size), bool)
    neighbours = trimmed_rows(cells[data[np.maximum(ends - 1, 0)]])
    for place, (row, neighbour) in enumerate(
        zip(trimmed_rows(cells[lines]), neighbours, strict=True)
    ):
        at = int(label_column[lines[place]])
        number_columns = [column for column in range(at + 1, len(row)) if row[column]]
        if _has_form_of_total(row, neighbour, at):
            by_form[place] = True
        elif number_columns and sum(map(bool, row[:at])) < 2:
            by_sum[place] = all(
                any(map(str.isdigit, row[column])) and adds_up(place, column)
                for column in number_columns
            )
    # Among many real rows a few add up by chance, so sums count only if most such rows add up.
    is_total = by_form | (by_sum & (2 * by_sum.sum() > (~by_form).sum()))
    return lines[is_total], lines[~is_total]


def _has_form_of_total(row: list[str], neighbour: list[str], at: int) -> bool:
    """Whether a row is laid out like a total, with a label in column `at` and no other words.

    The label must come first. It must also stand where the neighbouring data row has a value, or be
    one that can mean nothing else, such as "Grand total".
    """
    if any(row[:at]) or any(map(looks_like_word, row[at + 1 :])):
        return False
    return looks_like_value(neighbour[at]) or _CERTAIN.search(row[at]) is not None
