"""Reads a risk's own table and its `add_tables`, and finds the events that they share."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from models.base import Notice
from models.loss_tables import AddedTable, LossTable
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.combining import rates_differ
from pricing_core.risk.loss_tables.event_rows import LossRows, group_by, group_sums
from pricing_core.tables.columns import as_texts, cells_of, quote_cell

if TYPE_CHECKING:
    import polars as pl

L = TypeVar("L", bound=LossTable)
T = TypeVar("T")


def read_each(risk: L, read: Callable[[L], T]) -> list[T]:
    """What `read` makes of the risk's own table, and then of each added one under its options."""
    found = [read(risk)]
    for index, added in enumerate(risk.add_tables or ()):
        try:
            found.append(read(risk.model_copy(update=dict(added))))
        except InputError as error:
            is_own = error.pointer.split("/")[1] in AddedTable.model_fields
            pointer = f"/add_tables/{index}{error.pointer if is_own else '/table_id'}"
            advice = "" if is_own else " An added table is read with the outer table's options."
            raise InputError(pointer, error.detail + advice) from None
    return found


def added_pointers(risk: LossTable) -> list[str]:
    """Where an error about each of a risk's tables points, its own table first."""
    added = range(len(risk.add_tables or ()))
    return ["/table_id", *(f"/add_tables/{index}/table_id" for index in added)]


def labelled(label: str, warnings: Sequence[Notice]) -> list[Notice]:
    """The warnings, each starting with what it is about."""
    return [Notice(code=each.code, detail=f"{label}: {each.detail}") for each in warnings]


def event_labels(risk: LossTable, table: LossRows, rows: np.ndarray) -> "pl.Series | None":
    """What names the event in each of these rows, or None if the table has no event ids.

    That is its id, followed by any dates that tell occurrences apart but are otherwise ignored.
    """
    column = layout.event_column(table.frame, risk.event_column, table.used_columns)
    if column is None:
        return None
    labels = as_texts(cells_of(table.frame, column).gather(rows))
    for cells in table.dates:
        labels = labels + " " + as_texts(cells.alias("value").gather(rows)).fill_null("")
    return labels


def shared_events(
    risk: LossTable,
    labels: "Sequence[pl.Series | None]",
    times: np.ndarray,
    rates: np.ndarray | None,
    warnings: list[Notice],
) -> np.ndarray:
    """The grouping of the tables' events, listed one table after another, into shared events.

    `labels` has the event ids of each table. `times` has a number for each event's sample and, in
    a year table, for its year and day.
    """
    import polars as pl

    apart = np.arange(times.size)
    known = [own for own in labels if own is not None]
    if risk.combine_rows is False or not times.size:
        return apart
    if len(known) < len(labels):
        detail = (
            "Not every table has a column of event ids, so rows of different tables were taken as "
            "separate events. Give `event_column`, or `combine_rows: false` to confirm that."
        )
        warnings.append(Notice(code="repeated_events", detail=detail))
        return apart
    ids = pl.concat(known)
    tables = np.repeat(np.arange(len(known)), [own.len() for own in known])
    groups = np.where(ids.is_null().to_numpy(), apart, group_by(ids, times))
    groups = np.where((group_sums(groups, tables != tables[groups]) > 0)[groups], groups, apart)
    if rates is not None and (differ := rates_differ(rates, rates[groups])).any():
        event = int(differ.argmax())
        raise InputError(
            added_pointers(risk)[tables[event]],
            f"Event {quote_cell(ids[event])} has the rate {rates[event]:.10g} here, but "
            f"{rates[groups[event]]:.10g} in an earlier table. Tables of one catalogue must agree: "
            "mend the rates, or give `combine_rows: false` if these are different events.",
        )
    shared = np.count_nonzero(np.bincount(groups) > 1)
    if shared and risk.combine_rows is None:
        if (group_by(groups, tables) != apart).any():
            raise InputError(
                "/combine_rows",
                "An event that the tables share has several separate rows in one of them. Give "
                "`combine_rows`: true to add all its rows up, or false to keep them all apart.",
            )
        detail = (
            f"The losses of {count(int(shared), 'event')} that the tables share were added up. "
            "Give `combine_rows`: true to confirm that, or false to keep the rows apart."
        )
        warnings.append(Notice(code="rows_combined", detail=detail))
    return groups


def require_same_samples(counts: Sequence[int], pointers: Sequence[str]) -> None:
    """Refuse tables of one catalogue that differ in their number of samples."""
    for samples, pointer in zip(counts, pointers, strict=True):
        if samples != counts[0]:
            raise InputError(
                pointer,
                f"This table has {count(samples, 'sample')}, but the first of its catalogue has "
                f"{counts[0]:,}. Use runs with the same samples, or give `samples` if the last "
                "ones had no loss.",
            )
