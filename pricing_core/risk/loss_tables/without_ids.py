"""Looks for losses that count twice in a table without event ids, where each row is an event.

Rows with the same time, or the same rate, may be one event. That is weak evidence, so no rows are
added or left out, and only the plainest signs count.
"""

import numpy as np

from models.base import Notice
from models.loss_tables import LossTable
from pricing_core.risk.loss_tables.event_rows import LossRows, group_by, group_sums, varies
from pricing_core.risk.loss_tables.labels import LabelColumn, Meaning, label_columns
from pricing_core.risk.loss_tables.total_rows import Verdict, find_total


def check_without_ids(risk: LossTable, table: LossRows) -> tuple[Notice, ...]:
    """Refuse views and totals, and warn if the rows look like parts of events."""
    columns = list(label_columns(table.frame, table.unused_columns()))
    if not columns:
        return ()
    groups = group_by(*(key for key in (table.times, table.rates) if key is not None))
    columns = [column for column in columns if varies(groups, column.codes)]
    for column in columns:
        if column.meaning is Meaning.PERSPECTIVES:
            raise column.views_error()
        if column.meaning is Meaning.RUNS and _repeats_every_group(column, groups):
            raise column.views_error()
        total = find_total(column, groups, table.losses)
        if total and total.verdict is not Verdict.DOUBTFUL and total.parts.mean() >= 0.25:
            raise total.error()
    for column in columns if risk.combine_rows is None else ():
        if column.meaning in (Meaning.PARTS, Meaning.UNKNOWN) and _splits_groups(column, groups):
            detail = (
                f"Most rows share their {'time' if table.rates is None else 'rate'} with others "
                f"under the labels of {column.describe()}. With no event ids, each row was taken "
                "as an event. If they are parts of one, give `event_column`; if they are views of "
                "one loss, choose with `where`; if neither, give `combine_rows: false`."
            )
            return (Notice(code="repeated_events", detail=detail),)
    return ()


def _label_counts(column: LabelColumn, groups: np.ndarray) -> np.ndarray:
    """The number of different labels in each group, in the place of its first row."""
    return group_sums(groups, group_by(groups, column.codes) == np.arange(groups.size))


def _repeats_every_group(column: LabelColumn, groups: np.ndarray) -> bool:
    """Whether several groups, with most of the rows, have every label."""
    complete = _label_counts(column, groups) == len(column.labels)
    return bool(complete.sum() > 1 and complete[groups].mean() > 0.5)


def _splits_groups(column: LabelColumn, groups: np.ndarray) -> bool:
    """Whether most rows share a group, labels recur, and yet hardly any recurs within a group."""
    sizes = np.bincount(groups)
    if (sizes[groups] > 1).mean() <= 0.5 or len(column.labels) == groups.size:
        return False
    return bool(_label_counts(column, groups).sum() > 0.95 * groups.size)
