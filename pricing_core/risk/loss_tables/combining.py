"""Decides what it means when one event has several rows, so that each loss counts once and whole.

The rows may be parts of one loss, which add; separate occurrences, which stay apart; or other
views of one loss, of which only one may count. The columns of labels tell which.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from models.base import Notice
from models.loss_tables import LossTable
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.event_rows import (
    FIRST_ROWS,
    EventRows,
    LossRows,
    at_rows,
    group_by,
    group_events,
    group_sums,
    places_within,
    shares_its_group,
    split_by,
    suspected_repeats,
    varies,
)
from pricing_core.risk.loss_tables.labels import (
    SAY_WHETHER_PARTS,
    LabelColumn,
    Meaning,
    label_columns,
)
from pricing_core.risk.loss_tables.total_rows import Verdict, find_total
from pricing_core.risk.loss_tables.without_ids import check_without_ids
from pricing_core.tables.columns import cell_error, cells_of, has_column, listing, row_number

if TYPE_CHECKING:
    import polars as pl

# Rates agree if they differ by less than this share, which allows for single precision.
_SAME_RATE = 1e-6
_TOTAL_ID = r"(?i)^\s*(?:(?:sub|grand|year|annual)?[ _-]?total|all(?: events)?)\s*$"


@dataclass(frozen=True, eq=False)
class _Repeats:
    """The rows that share their event id, and time, with another."""

    rows: np.ndarray
    groups: np.ndarray  # Groups those with the same id and time.
    columns: list[LabelColumn]

    def without(self, dropped: np.ndarray) -> Self:
        columns = [column.of_rows(~dropped) for column in self.columns]
        return type(self)(self.rows[~dropped], group_by(self.groups[~dropped]), columns)

    def varying(self, groups: np.ndarray, *meanings: Meaning) -> list[LabelColumn]:
        """The columns with these meanings, or with any, that differ within one of these groups."""
        return [
            column
            for column in self.columns
            if column.meaning in (meanings or Meaning) and varies(groups, column.codes)
        ]


def find_events(risk: LossTable, table: LossRows) -> EventRows:
    """Which rows make up each event. Refuses a table in which a loss might count twice."""
    event_column = layout.event_column(table.frame, risk.event_column, table.used_columns)
    if event_column is None:
        if risk.combine_rows:
            raise layout.missing_column(
                table.frame, "event_column", "the event id, which `combine_rows` needs"
            )
        return EventRows(warnings=check_without_ids(risk, table))
    _refuse_totals_as_events(table.frame, event_column)
    every = _repeats(table, event_column, risk.factors.by if risk.factors else [])
    if every is None:
        return EventRows()

    # Two perils may number their events alike, and then their rows are not views of one loss.
    apart = [] if risk.combine_rows else every.varying(every.groups, Meaning.OCCURRENCES)
    for column in every.varying(_split(every.groups, apart), Meaning.PERSPECTIVES, Meaning.RUNS):
        raise column.views_error()
    warnings: list[Notice] = []
    repeats = _without_parts_of_totals(risk, every, table, warnings)
    if risk.combine_rows:
        _require_equal_rates(repeats, table, event_column)
        events = repeats.groups
    elif risk.combine_rows is None:
        events = _events_by_labels(repeats, table, warnings)
        warnings += _repeat_warnings(repeats, events, table, event_column)
    else:
        events = np.arange(repeats.rows.size)

    firsts = events
    if repeats.rows.size < table.frame.height:
        firsts = np.arange(table.frame.height)
        firsts[every.rows] = -1
        firsts[repeats.rows] = repeats.rows[events]
    return EventRows(firsts, varies(events, repeats.rows), tuple(warnings))


def _refuse_totals_as_events(frame: "pl.DataFrame", event_column: str) -> None:
    """Refuse a row that has "Total" for its event id, as a year's total does."""
    ids = frame.get_column(event_column)
    if not ids.dtype.is_numeric() and not ids.dtype.is_nested():
        is_total = ids.cast(str).str.contains(_TOTAL_ID).fill_null(False).to_numpy()
        cure = "A total is no event, and its losses would count twice: leave it out with `where`."
        layout.require(frame, event_column, ~is_total, "/where", cure)


def _split(groups: np.ndarray, columns: list[LabelColumn]) -> np.ndarray:
    return split_by(groups, [column.codes for column in columns])


def _repeats(table: LossRows, event_column: str, weighted: list[str]) -> _Repeats | None:
    """The rows in which an event recurs, if there are any.

    The labels of the `weighted` columns have factors, so they are parts unless they say otherwise.
    """
    ids = table.frame.get_column(event_column)
    rows = suspected_repeats(table.times, ids)
    if not rows.size:
        return None
    own_ids, *dates = (at_rows(cells.alias("value"), rows) for cells in (ids, *table.dates))
    times = None if table.times is None else at_rows(table.times, rows)
    groups = group_events(own_ids, times, dates)
    repeated = shares_its_group(groups)
    if not repeated.any():
        return None
    if not repeated.all():
        rows = rows[repeated]
        groups = (np.cumsum(repeated) - 1)[groups[repeated]]
    names = [
        name
        for name in table.unused_columns()
        if name != event_column and _differs(cells_of(table.frame, name), rows, groups)
    ]
    parts = [has_column(table.frame, name) for name in weighted]
    return _Repeats(rows, groups, list(label_columns(table.frame, names, rows, parts)))


def _differs(cells: "pl.Series", rows: np.ndarray, groups: np.ndarray) -> bool:
    """Whether a column differs within any of the `groups` of these rows."""
    if cells.dtype.is_nested():
        return False
    own = at_rows(cells, rows)
    if own.to_physical().dtype.is_integer() and not own.null_count():
        return varies(groups, own.to_physical().to_numpy())
    parts = slice(FIRST_ROWS), slice(FIRST_ROWS, None)
    return any(not own[part].equals(own[groups[part]]) for part in parts)


def _without_parts_of_totals(
    risk: LossTable, repeats: _Repeats, table: LossRows, warnings: list[Notice]
) -> _Repeats:
    """The rows that are left when each total stands in for its parts.

    A total whose factor is 0 gives way to its parts instead.
    """
    while True:
        candidates = (
            find_total(column, repeats.groups, at_rows(table.losses, repeats.rows))
            for column in repeats.varying(repeats.groups)
        )
        totals = [total for total in candidates if total]
        sure = next((total for total in totals if total.verdict is Verdict.TOTAL), None)
        if sure is None:
            break
        if isinstance(table.multipliers, np.ndarray):
            multipliers = table.multipliers[repeats.rows]
            is_total = sure.column.codes == sure.column.labels.index(sure.label)
            if not multipliers[is_total].any():
                repeats = repeats.without(is_total)
                continue
            of_total = group_sums(repeats.groups, multipliers * is_total)[repeats.groups]
            if multipliers[sure.parts].any() and (multipliers != of_total)[sure.parts].any():
                raise sure.error()
        detail = (
            f"In {sure.column.describe()}, {sure.label!r} is the total of an event's other rows. "
            f"It was used, and {count(sure.parts.sum(), 'row')} of its parts left out. `where` "
            "chooses other rows."
        )
        warnings.append(Notice(code="total_rows_used", detail=detail))
        repeats = repeats.without(sure.parts)
    for total in totals:
        if total.verdict is Verdict.OVERLAPS or risk.combine_rows is None:
            raise total.error()
        detail = (
            f"In {total.column.describe()}, {total.label!r} may be a total of other rows, yet all "
            "were counted. If it is one, choose the total or its parts with `where`."
        )
        warnings.append(Notice(code="possible_total", detail=detail))
    return repeats


def rates_differ(rates: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Marks the pairs of rates that differ by more than rounding."""
    return np.abs(rates - others) > _SAME_RATE * rates


def _require_equal_rates(repeats: _Repeats, table: LossRows, event_column: str) -> None:
    """Refuse to combine rows whose rates differ."""
    if table.rates is None:
        return
    firsts = repeats.rows[repeats.groups]
    differ = rates_differ(table.rates[repeats.rows], table.rates[firsts])
    if differ.any():
        row = int(repeats.rows[differ.argmax()])
        first = int(firsts[differ.argmax()])
        cure = (
            f"Its rate is {table.rates[row]:.10g}, but row {row_number(table.frame, first)} has "
            f"the same event at {table.rates[first]:.10g}. Rows combine only if their rates agree: "
            "mend them, choose rows with `where`, or leave `combine_rows` out."
        )
        raise cell_error(table.frame, event_column, row, "/combine_rows", cure)


def _split_by_rate(groups: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The grouping that results when rows with different rates are parted."""
    if not rates_differ(rates, rates[groups]).any():
        return groups
    distinct, places = np.unique(rates, return_inverse=True)
    classes = np.cumsum(np.append(False, rates_differ(distinct[1:], distinct[:-1])))
    return group_by(groups, classes[places])


def _events_by_labels(repeats: _Repeats, table: LossRows, warnings: list[Notice]) -> np.ndarray:
    """The grouping of rows into events, when `combine_rows` is left out."""
    groups = _split(repeats.groups, repeats.varying(repeats.groups, Meaning.OCCURRENCES))
    if table.rates is not None:
        groups = _split_by_rate(groups, table.rates[repeats.rows])
    parts = repeats.varying(groups, Meaning.PARTS)
    alike = _split(groups, parts)
    for column in repeats.varying(alike, Meaning.UNKNOWN):
        raise InputError(
            "/combine_rows",
            f"The same event recurs under the labels of {column.describe()}. If they are other "
            f"views of one loss, choose one with `where`. Otherwise {SAY_WHETHER_PARTS}",
        )
    if not parts:
        return np.arange(groups.size)
    # Rows that nothing tells apart are separate occurrences: the second row for Florida goes with
    # the second for Georgia.
    events = group_by(groups, places_within(alike)) if varies(alike, repeats.rows) else groups
    sizes = np.bincount(events)
    added = sizes[sizes > 1]
    detail = (
        f"{added.sum():,} rows were added up into {count(len(added), 'event')}, "
        f"because the same event recurs under the labels of {parts[0].describe()}. Give "
        "`combine_rows`: true to confirm that, or false to keep the rows apart."
    )
    warnings.append(Notice(code="rows_combined", detail=detail))
    return events


def _repeat_warnings(
    repeats: _Repeats, events: np.ndarray, table: LossRows, event_column: str
) -> list[Notice]:
    """A warning if separate occurrences, each with a loss, are left with the same event id."""
    has_loss = group_sums(events, table.losses[repeats.rows]) > 0
    extra = int(np.maximum(group_sums(repeats.groups, has_loss) - 1, 0).sum())
    if not extra:
        return []
    names = [column.name for column in repeats.varying(repeats.groups)]
    repeated = "the year, date and id" if table.rates is None else "an id"
    labels = f" They differ in {listing(names)}; `where` can choose among them." if names else ""
    detail = (
        f"{extra:,} rows repeat {repeated} in column {event_column!r}, and each was taken as a "
        f"separate event.{labels} Give `combine_rows`: true if they are parts of one event's loss, "
        "or false to confirm that they are separate."
    )
    return [Notice(code="repeated_events", detail=detail)]
