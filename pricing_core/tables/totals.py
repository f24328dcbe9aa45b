"""Finds the rows labelled like totals, and tells those that are from those that may be data."""

import re
from functools import cache

import numpy as np
import polars as pl

from pricing_core.tables.grid import looks_like_number, looks_like_value, looks_like_word
from pricing_core.tables.number_text import parse_numbers

# "Total", "Total for 2019", and "Flood Total" as a spreadsheet writes it.
_STARTS = r"(?i)^\s*(?:(?:grand |sub-? ?)?totals?|totaal|totale|sum|summe|gesamt|合计|合計|итого)\b"
_ENDINGS = (" Total", " total", " TOTAL", "ubtotal")
# No company or grade of damage has these names.
_CERTAIN = re.compile(r"(?i)\b(?:grand |sub-? ?)totals?\b")
_TOLERANCE = 1e-3
_SAMPLE_CELLS = 1000
# More than this are a category, and are not judged one by one.
_MOST_JUDGED = 10_000


def starts_like_total(label: str) -> bool:
    return re.match(_STARTS, label) is not None


def labelled_totals(columns: list[pl.Series]) -> dict[int, np.ndarray]:
    """For each column that has labels like "Total", their rows."""
    found = {}
    for index, cells in enumerate(columns):
        if cells.dtype != pl.String:
            continue
        # A column of categories is cleared by its few different values.
        sample = cells.gather_every(cells.len() // _SAMPLE_CELLS + 1)
        if 2 * sample.n_unique() < sample.len() and _labelled(cells.unique()).is_empty():
            continue
        if (places := _labelled(cells)).len():
            found[index] = places.to_numpy()
    return found


def _labelled(cells: pl.Series) -> pl.Series:
    # Comparing is much quicker than matching, and spares numbers and dates.
    suspects = (cells >= "G") | (cells < "!")
    places = suspects.arg_true().filter(cells.filter(suspects).str.contains(_STARTS))
    ends = cells.str.ends_with("otal") | cells.str.ends_with("OTAL")
    for ending in _ENDINGS if ends.any() else ():
        places.append(cells.str.ends_with(ending).arg_true())
    return places


def find_totals(cells: pl.DataFrame, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the kept lines with such a label, those that are totals and those in doubt.

    A label alone is not enough: "Total" is also a company, and a grade of damage.
    """
    label_at = np.full(cells.height, -1, np.int16)
    for index, places in reversed(labelled_totals(cells.get_columns()).items()):
        label_at[places] = index
    lines = np.flatnonzero(keep & (label_at >= 0))
    if not 0 < lines.size <= _MOST_JUDGED or lines.size == keep.sum():
        return lines[:0], lines
    is_data = keep & (label_at < 0)
    data = np.flatnonzero(is_data)
    ends = np.searchsorted(data, lines)

    def rows(places: np.ndarray) -> list[list[str]]:
        return [[(cell or "").strip() for cell in row] for row in cells[places].rows()]

    @cache
    def readings(column: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Under each decimal mark, the running sum of the data, and the labelled rows' values."""
        text = cells.to_series(column).str.strip_chars()
        found = [each.fill_null(0).to_numpy() for each in parse_numbers(text, "").readings.values()]
        with np.errstate(all="ignore"):
            return [(np.append(0, values[data].cumsum()), values[lines]) for values in found]

    def adds_up(place: int, column: int) -> bool:
        """Whether the cell is the sum of the data since the last such row, or since the top."""
        end = ends[place]
        return any(
            abs(float(sums[end]) - float(sums[start]) - total) < _TOLERANCE * abs(total)
            for sums, totals in readings(column)
            for total in [float(totals[place])]
            for start in (0, ends[place - 1] if place else 0)
            if end - start > 1
        )

    by_form, by_sum = np.zeros((2, lines.size), bool)
    neighbours = rows(data[np.maximum(ends - 1, 0)])
    for place, (row, neighbour) in enumerate(zip(rows(lines), neighbours, strict=True)):
        at = int(label_at[lines[place]])
        figures = [column for column in range(at + 1, len(row)) if row[column]]
        if _has_form_of_total(row, neighbour, at):
            by_form[place] = True
        elif figures and sum(map(bool, row[:at])) < 2:
            by_sum[place] = all(looks_like_number(row[column]) for column in figures) and all(
                adds_up(place, column) for column in figures
            )
    # Among many real rows, a few add up by chance.
    is_total = by_form | (by_sum & (2 * by_sum.sum() > (~by_form).sum()))
    return lines[is_total], lines[~is_total]


def _has_form_of_total(row: list[str], neighbour: list[str], at: int) -> bool:
    """The label opens a row of figures, and takes a value's place or can mean nothing else."""
    if any(row[:at]) or any(map(looks_like_word, row[at + 1 :])):
        return False
    return looks_like_value(neighbour[at]) or _CERTAIN.search(row[at]) is not None
