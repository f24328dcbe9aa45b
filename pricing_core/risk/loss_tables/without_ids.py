"""Looks for losses that count twice in a table without event ids, where each row is an event.

Rows with the same time, or the same rate, may be one event. That is weak evidence, so no rows are
added or left out, and only the plainest signs count.
"""

import numpy as np

from models.base import Notice
from models.loss_tables import LossTable
from pricing_core.risk.loss_tables.event_rows import (
    LossRows,
    group_by,
    group_sums,
    scrambled,
    varies,
)
from pricing_core.risk.loss_tables.labels import LabelColumn, Meaning, label_columns
from pricing_core.risk.loss_tables.total_rows import Verdict, find_total

# About so many rows of a larger table are looked at.
_ENOUGH_ROWS = 20_000


def check_without_ids(risk: LossTable, table: LossRows) -> tuple[Notice, ...]:
    """Refuse views and totals, and warn if the rows look like parts of events."""
    names = table.unused_columns()
    if not names:
        return ()
    keys = [key for key in (table.times, table.rates) if key is not None]
    rows = _some_groups(keys[-1])
    groups = group_by(*(key[rows] for key in keys))
    columns = list(label_columns(table.frame, names, rows))
    columns = [column for column in columns if varies(groups, column.codes)]
    for column in columns:
        if column.meaning is Meaning.PERSPECTIVES:
            raise column.views_error()
        if column.meaning is Meaning.RUNS and _repeats_every_group(column, groups):
            raise column.views_error()
        total = find_total(column, groups, table.losses[rows])
        if total and total.verdict is not Verdict.DOUBTFUL and total.parts.mean() >= 0.25:
            raise total.error()
    for column in columns if risk.combine_rows is None else ():
        if _splits_groups(column, groups):
            detail = (
                f"Most rows share their {'time' if table.rates is None else 'rate'} with others "
                f"under the labels of {column.describe()}. With no event ids, each row was taken "
                "as an event. If they are parts of one, give `event_column`; if they are views of "
                "one loss, choose with `where`; if neither, give `combine_rows: false`."
            )
            return (Notice(code="repeated_events", detail=detail),)
    return ()


def _some_groups(keys: np.ndarray) -> np.ndarray:
    """The rows of some of the distinct keys: all of them, unless the table is large."""
    buckets = scrambled(keys) // np.uint64(2**32) % np.uint64(keys.size // _ENOUGH_ROWS + 1)
    return np.flatnonzero(buckets == buckets[0])


def _label_counts(column: LabelColumn, groups: np.ndarray) -> np.ndarray:
    """The number of different labels in each group, in the place of its first row."""
    return group_sums(groups, group_by(groups, column.codes) == np.arange(groups.size))


def _repeats_every_group(column: LabelColumn, groups: np.ndarray) -> bool:
    """Whether several groups, with most of the rows, have every label."""
    complete = _label_counts(column, groups) == len(column.labels)
    return bool(complete.sum() > 1 and complete[groups].mean() > 0.5)


def _splits_groups(column: LabelColumn, groups: np.ndarray) -> bool:
    """Whether the labels look like parts: most rows share a group, but hardly any a label too."""
    crossed = column.meaning is Meaning.UNKNOWN and _repeats_every_group(column, groups)
    if not (crossed or column.meaning is Meaning.PARTS):
        return False
    is_shared = np.bincount(groups) > 1
    if is_shared.sum() < 3 or is_shared[groups].mean() <= 0.5:
        return False
    return bool(_label_counts(column, groups).sum() > 0.95 * groups.size)
