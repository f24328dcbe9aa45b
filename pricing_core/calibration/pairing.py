"""Reading series that belong together, so that their values stay paired when rows are left out.

Series from the same rows of a table are paired by row. Others are paired by a column that tells
their rows apart, such as a deal's name or a date, and failing that by position. A row that one
series loses is lost by all.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Self

import numpy as np

from models.base import Notice
from models.fit_data import FitData
from pricing_core.calibration.inputs import (
    FitInputs,
    InputSeries,
    chosen_rows,
    read_series,
    require_same_length,
    series_from_rows,
)
from pricing_core.common.errors import InputError
from pricing_core.common.resources import require_table
from pricing_core.common.wording import count
from pricing_core.tables import columns
from pricing_core.tables.row_dates import RowDates, evident_dates, read_dates
from pricing_core.tables.row_filters import select_rows

if TYPE_CHECKING:
    import polars as pl

_ID_HEADER = re.compile(r"(?:id|key|no|number|event|deal)$")


@dataclass(frozen=True)
class _Source:
    """The rows of one series, before they are paired. `frame` is None for values given inline.

    `kept` numbers the rows that pass its `where`. `listed` numbers those that it would have if it
    had no gaps, which are the rows that fail only a filter on its own `column`.
    """

    data: FitData
    pointer: str
    kept: np.ndarray
    listed: np.ndarray
    frame: "pl.DataFrame | None" = None
    column: str = ""

    @property
    def places(self) -> np.ndarray:
        """The position of each kept row among those listed."""
        return np.searchsorted(self.listed, self.kept)

    def take(self, indices: np.ndarray) -> Self:
        """The source with just these of its kept rows, in this order."""
        frame = None if self.frame is None else columns.take_rows(self.frame, indices)
        return replace(self, kept=self.kept[indices], frame=frame)

    def dates(self, name: str | None) -> RowDates | None:
        """The rows' dates, from the named column or else the evident one, if every row has one."""
        if self.frame is None:
            return None
        if name is not None and columns.has_column(self.frame, name):
            return read_dates(self.frame, name, "/date_column")
        found = evident_dates(self.frame, self.column)
        return found[0] if found and not np.isnat(found[0].first).any() else None


def read_paired(
    series: dict[str, FitData],
    inputs: FitInputs,
    over_time: bool = False,
    date_column: str | None = None,
) -> list[InputSeries]:
    """Read series whose values belong together. The keys of `series` are their JSON pointers.

    Series `over_time` are paired by date before anything else. Their dates are in `date_column`,
    or else in the table's evident column of dates.
    """
    if len(series) == 1 or all(data.values is not None for data in series.values()):
        read = [read_series(data, inputs, pointer) for pointer, data in series.items()]
    else:
        sources = [_source(data, inputs, pointer) for pointer, data in series.items()]
        paired, is_settled = _share_rows(sources)
        if not is_settled:
            paired = _match_rows(paired, over_time, date_column, inputs.warnings)
        if not paired[0].kept.size:
            raise InputError(sources[-1].pointer, "No row has a value in all the paired series.")
        read = [_read(source, inputs) for source in paired]
        inputs.warnings.extend(_lost_row_warnings(sources, paired))
    for other in read[1:]:
        require_same_length(other.values, read[0], other.pointer)
    return read


def _source(data: FitData, inputs: FitInputs, pointer: str) -> _Source:
    """Apply one series' own filters."""
    if data.values is not None:
        rows = np.arange(len(data.values))
        return _Source(data, pointer, rows, rows)
    frame, column = chosen_rows(data, inputs, pointer)
    kept = columns.row_numbers(frame)
    listed = kept
    where = data.where or []
    others = [test for test in where if columns.has_column(frame, test.column) != column]
    if len(others) < len(where):
        table = require_table(inputs.resources, data.table_id or "", pointer)
        with suppress(InputError):
            listed = columns.row_numbers(select_rows(table, others, "", []))
    return _Source(data, pointer, kept, listed, frame, column)


def _read(source: _Source, inputs: FitInputs) -> InputSeries:
    if source.frame is not None:
        return series_from_rows(source.frame, source.column, source.data.scale, source.pointer)
    return read_series(source.data, inputs, source.pointer).only(source.kept)


def _share_rows(sources: list[_Source]) -> tuple[list[_Source], bool]:
    """Cut the series of each table down to the rows that all of them keep.

    Series with no row in common are left alone, since a long table may list one after the other.
    Also returns whether that has paired all the series.
    """
    paired = list(sources)
    is_settled = False
    for table_id in {source.data.table_id for source in sources} - {None}:
        group = [index for index, item in enumerate(sources) if item.data.table_id == table_id]
        listed = _common([sources[index].listed for index in group])
        if not listed.size:
            continue
        kept = _common([sources[index].kept for index in group])
        if not kept.size:
            raise InputError(
                f"{sources[group[-1]].pointer}/where",
                "These series are paired row by row, but no row passes the filters of them all. "
                "Give each the same `where`.",
            )
        for index in group:
            source = sources[index]
            paired[index] = replace(source.take(np.searchsorted(source.kept, kept)), listed=listed)
        is_settled = len(group) == len(sources)
    return paired, is_settled


def _match_rows(
    sources: list[_Source], over_time: bool, date_column: str | None, warnings: list[Notice]
) -> list[_Source]:
    """Pair series that come from different rows or tables, or from the request itself."""
    dates = [source.dates(date_column) for source in sources]
    known = [item for item in dates if item is not None]
    candidates = _label_keys(sources)
    if len(known) == len(sources):
        by_date = _date_keys(known, over_time)
        candidates = by_date + candidates if over_time else candidates + by_date
    for keys in candidates:
        matches = _matches(keys)
        # Keys that seldom match are not keys of the same things.
        if 2 * len(matches[0]) >= min(map(len, keys)):
            return [source.take(rows) for source, rows in zip(sources, matches, strict=True)]
    doubt = None
    if over_time and len(known) == len(sources):
        sources = [source.take(item.order()) for source, item in zip(sources, known, strict=True)]
        if not all(np.array_equal(np.sort(known[0].first), np.sort(item.first)) for item in known):
            doubt = "their dates do not match"
    elif over_time and any((np.diff(item.order()) < 0).any() for item in known):
        raise InputError(
            sources[-1].pointer,
            "One series is dated and does not run from oldest to newest, and the other has no "
            "dates, so they cannot be paired. Put both in one table, or sort both oldest first.",
        )
    elif len({len(source.listed) for source in sources}) == 1:
        matches = _matches([source.places for source in sources])
        if all(map(_is_lone_column, sources)):
            doubt = "a table of one column loses its blank rows when it is read, so gaps are unseen"
        sources = [source.take(rows) for source, rows in zip(sources, matches, strict=True)]
    elif all(source.frame is not None for source in sources):
        doubt = "they have different gaps, and no column tells which rows belong together"
    if doubt:
        detail = (
            f"{_names(sources)} were paired by position, although {doubt}. If the values do not "
            "belong together in that order, put them side by side in one table."
        )
        warnings.append(Notice(code="paired_by_position", detail=detail))
    return sources


def _is_lone_column(source: _Source) -> bool:
    return source.frame is not None and len(columns.column_names(source.frame)) == 1


def _label_keys(sources: list[_Source]) -> list[list[np.ndarray]]:
    """For each column of names or ids that tells apart the rows of every series, its cells."""
    import polars as pl

    frames = [source.frame for source in sources if source.frame is not None]
    if len(frames) < len(sources):
        return []
    found = []
    for name in columns.column_names(frames[0]):
        keys = []
        for source, frame in zip(sources, frames, strict=True):
            column = columns.has_column(frame, name)
            if column is None or column == source.column:
                break
            cells = columns.cells_of(frame, column)
            is_id = cells.dtype.is_integer() and _ID_HEADER.search(columns.name_key(column))
            if not (is_id or cells.dtype == pl.String) or cells.null_count():
                break
            labels = columns.as_texts(cells).str.to_lowercase()
            if not labels.is_unique().all():
                break
            keys.append(labels.hash().to_numpy())
        else:
            found.append(keys)
    return found


def _date_keys(dates: list[RowDates], over_time: bool) -> list[list[np.ndarray]]:
    """The dates of each series, if they tell its rows apart.

    Monthly series are matched by month, since one may be dated at its start and one at its end.
    """
    choices = [[item.moments.astype("M8[us]") for item in dates]]
    if over_time:
        choices = [
            [item.first.astype(unit) for item in dates] for unit in ("M8[M]", "M8[D]")
        ] + choices
    return [keys for keys in choices if all(len(np.unique(key)) == len(key) for key in keys)][:1]


def _common(keys: list[np.ndarray]) -> np.ndarray:
    """The keys that all the series have. No series may repeat one."""
    return reduce(lambda some, more: some[np.isin(some, more, assume_unique=True)], keys)


def _matches(keys: list[np.ndarray]) -> list[np.ndarray]:
    """For each series, the indices of its rows whose key all have, in the first series' order."""
    common = _common(keys)
    orders = [np.argsort(key, kind="stable") for key in keys]
    return [
        order[np.searchsorted(key[order], common)] for key, order in zip(keys, orders, strict=True)
    ]


def _lost_row_warnings(sources: list[_Source], paired: list[_Source]) -> list[Notice]:
    """Warn if a series lost rows of its own because another series lacks them."""
    losses = [
        f"{count(len(before.kept) - len(after.kept), 'row')} of `{before.pointer[1:]}`"
        for before, after in zip(sources, paired, strict=True)
        if len(after.kept) < len(before.kept)
    ]
    if not losses:
        return []
    detail = (
        f"{_names(sources)} are paired, so all must use the same rows. Left out because another "
        f"series lacks them or filters them out: {', '.join(losses)}. That leaves "
        f"{len(paired[0].kept):,} in each."
    )
    return [Notice(code="unpaired_rows_left_out", detail=detail)]


def _names(sources: list[_Source]) -> str:
    names = [f"`{source.pointer[1:]}`" for source in sources]
    return f"{', '.join(names[:-1])} and {names[-1]}"
