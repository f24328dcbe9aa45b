"""Which rows of a loss table belong together, and sums over them.

A grouping of rows is an array that gives each row the index of the first row of its group.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from models.base import Notice
from pricing_core.risk.loss_tables.numbered_labels import number_cells
from pricing_core.tables.columns import column_names, name_key

if TYPE_CHECKING:
    import polars as pl

# Odd, with well-mixed bits: 2^64 over the golden ratio.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# What is common in a table mostly shows in so many of its first rows, which are looked at first.
FIRST_ROWS = 1000

Column = TypeVar("Column", np.ndarray, "pl.Series")


@dataclass(frozen=True, eq=False)
class LossRows:
    """The chosen rows of a table, as far as they are known before their labels are read."""

    frame: "pl.DataFrame"
    losses: np.ndarray
    used_columns: tuple[str | None, ...]
    """Columns that have a use already, and so hold neither labels nor event ids."""
    times: np.ndarray | None
    """A number for each row's sample and, in a year table, for its year and day."""
    rates: np.ndarray | None = None
    """Each row's rate, in an event table."""
    dates: tuple["pl.Series", ...] = ()
    """Columns of dates that `times` leaves out, but that still tell occurrences apart."""

    multipliers: np.ndarray | float = 1.0
    """What each row's loss is still to be multiplied by."""

    def unused_columns(self) -> list[str]:
        used = {name_key(name) for name in self.used_columns if name}
        return [name for name in column_names(self.frame) if name_key(name) not in used]


@dataclass(frozen=True, eq=False)
class EventRows:
    """How a table's rows make up its events. By default each row is an event of its own."""

    firsts: np.ndarray | None = None
    """For each row, the first row of its event; or -1 if a total already includes it."""
    combined: bool = False
    """Whether any event has several rows that count."""
    warnings: tuple[Notice, ...] = ()

    def add(self, values: np.ndarray) -> np.ndarray:
        """Each event's sum of its rows' values, in its first row. The other rows get 0."""
        if self.firsts is None:
            return values
        sums = np.zeros(values.size + 1)  # The last place takes the rows that do not count.
        np.add.at(sums, self.firsts, values)
        return sums[:-1]


def at_rows(values: Column, rows: np.ndarray) -> Column:
    """The values in these rows, which are in increasing order. A whole column is not copied."""
    return values if len(rows) == len(values) else values[rows]


def scrambled(values: np.ndarray) -> np.ndarray:
    """A hash of each number, whose high bits are well mixed."""
    bits = values.view(np.uint64) if values.dtype == np.float64 else values.astype(np.uint64)
    return bits * _MIXER


def suspected_repeats(times: np.ndarray | None, ids: "pl.Series") -> np.ndarray:
    """The rows whose event id and time may be another row's too. None is missed.

    This is much quicker than grouping the rows, and in most tables it finds nothing.
    """
    if ids.len() > FIRST_ROWS:
        first_times = None if times is None else times[:FIRST_ROWS]
        if suspected_repeats(first_times, ids.head(FIRST_ROWS)).size:
            return np.flatnonzero(ids.is_not_null().to_numpy())
    if times is not None and is_sorted(times):
        tied = np.append(times[1:] == times[:-1], False)
        tied[1:] |= tied[:-1]
        rows = np.flatnonzero(tied)
        ids = ids[rows]
        times = times[rows]
    else:
        rows = np.arange(ids.len())
    keys = ids.hash().to_numpy()
    if times is not None:
        keys = keys + scrambled(times)
    return rows[ids.is_not_null().to_numpy()] if _has_repeats(keys) else rows[:0]


def group_events(
    ids: "pl.Series", times: np.ndarray | None, dates: "list[pl.Series]"
) -> np.ndarray:
    """The grouping of the rows that agree in event id, time and dates. No id may be blank.

    An event's rows usually follow one another, so only the first of each run need be compared.
    """
    starts_run = np.zeros(ids.len(), bool) if times is None else run_starts(times)
    for cells in (ids, *dates):
        starts_run |= cells.ne_missing(cells.shift()).to_numpy()
    heads = np.flatnonzero(starts_run)
    head_times = None if times is None else times[heads]
    if suspected_repeats(head_times, ids[heads]).size:
        keys = [cells.gather(heads) for cells in (ids, *dates)]
        heads = heads[group_by(*keys, *([] if head_times is None else [head_times]))]
    return heads.take(np.cumsum(starts_run, dtype=np.int32) - 1)


def group_by(*keys: "np.ndarray | pl.Series") -> np.ndarray:
    """The grouping of the rows that agree in every key."""
    import polars as pl

    frame = pl.DataFrame({f"key {index}": key for index, key in enumerate(keys)})
    first = pl.col("row").first().over(frame.columns)
    return frame.with_row_index("row").select(first).to_series().to_numpy().astype(np.int64)


def label_codes(columns: "list[pl.Series]") -> np.ndarray:
    """A number for each row, equal where all these cells are, from 0 up without gaps."""
    codes = np.zeros(columns[0].len(), np.int64)
    count = 1
    for cells in columns:
        distinct, own = number_cells(cells)
        codes *= distinct.len()
        codes += own
        count *= distinct.len()
        if count > 4 * codes.size:
            present, codes = np.unique(codes, return_inverse=True)
            count = present.size
    seen = np.zeros(count, bool)
    seen[codes] = True
    return (np.cumsum(seen, dtype=np.int32) - 1).take(codes)


def first_rows(codes: np.ndarray) -> np.ndarray:
    """For each code from 0 up, the first row that has it."""
    firsts = np.full(codes.max(initial=-1) + 1, codes.size)
    for some in (codes[:FIRST_ROWS], codes):
        np.minimum.at(firsts, some, np.arange(some.size))
        if (firsts < codes.size).all():
            break
    return firsts


def split_by(groups: np.ndarray, codes: list[np.ndarray]) -> np.ndarray:
    """The grouping that results when rows that differ in any of these codes are parted."""
    for own in codes:
        keys = groups * (int(own.max()) + 1) + own
        groups = group_by(keys) if _has_repeats(keys) else np.arange(keys.size)
    return groups


def _has_repeats(keys: np.ndarray) -> bool:
    if (keys[1:] == keys[:-1]).any():
        return True
    ordered = np.sort(keys)
    return bool((ordered[1:] == ordered[:-1]).any())


def varies(groups: np.ndarray, values: np.ndarray) -> bool:
    """Whether any group holds two different values."""
    first = values[:FIRST_ROWS] != values[groups[:FIRST_ROWS]]
    return bool(first.any() or (values != values.take(groups)).any())


def shares_its_group(groups: np.ndarray) -> np.ndarray:
    """Marks the rows whose group has other rows too."""
    shared = groups != np.arange(groups.size)
    shared[groups[shared]] = True
    return shared


def group_sums(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group's sum of values, in the place of its first row."""
    return np.bincount(groups, values, groups.size)


def places_within(groups: np.ndarray) -> np.ndarray:
    """For each row, the number of earlier rows in its group."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    places = np.empty_like(groups)
    places[order] = np.arange(groups.size) - starts[groups[order]]
    return places


def run_starts(values: np.ndarray) -> np.ndarray:
    """Marks the start of each run of equal values."""
    return np.concatenate(([True], values[1:] != values[:-1]))


def is_sorted(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())
