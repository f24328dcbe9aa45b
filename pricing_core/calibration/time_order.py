"""Putting a series in order of time, by the dates in its table."""

import numpy as np

from models.base import Notice
from pricing_core.calibration.inputs import FitInputs, InputSeries
from pricing_core.common.errors import InputError
from pricing_core.tables import columns
from pricing_core.tables.row_dates import RowDates, evident_dates, read_dates, unread_date_columns


def series_dates(
    series: InputSeries, inputs: FitInputs, date_column: str | None = None
) -> RowDates | None:
    """The date of each value, from `date_column` or else from the table's evident column of dates.

    Returns None if there are none to go by, so that the values must be taken in the order given.
    """
    frame = series.frame
    if date_column is not None:
        if frame is None:
            raise InputError("/date_column", "The values are not from a table: leave this out.")
        return read_dates(frame, date_column, "/date_column")
    if frame is None:
        return None
    name = series.pointer[1:]
    found = evident_dates(frame, series.column)
    if not found:
        if unread := unread_date_columns(frame):
            detail = (
                f"Column {unread[0]!r} could not be read as dates, so `{name}` was taken to run "
                "from oldest to newest. If it does not, write the dates as YYYY-MM-DD."
            )
            inputs.warnings.append(Notice(code="dates_not_read", detail=detail))
        return None
    dates, *rivals = found
    is_dated = ~np.isnat(dates.first)
    if not is_dated.all() and _is_rising(dates.moments[is_dated]):
        return None  # The table is in order as far as can be told.
    if not is_dated.all():
        read_dates(frame, dates.column, f"{series.pointer}/table_id")  # This names the bad cell.
    order = dates.order()
    for rival in rivals:
        moments = rival.moments[order]
        if not _is_rising(moments[~np.isnat(moments)]):
            detail = (
                f"`{name}` was put in order of column {dates.column!r}, but {rival.column!r} would "
                "give another order. If that is the right one, remove the other column or, for "
                "rates, name it in `date_column`."
            )
            inputs.warnings.append(Notice(code="date_column_assumed", detail=detail))
            break
    return dates


def repeated_date(series: InputSeries, dates: RowDates, moments: np.ndarray) -> str | None:
    """Words that name two rows with the same one of these `moments`, or None if all differ."""
    order = np.argsort(moments, kind="stable")
    repeats = np.flatnonzero(moments[order][1:] == moments[order][:-1])
    if not repeats.size or series.frame is None:
        return None
    pair = order[repeats[0] : repeats[0] + 2]
    first, second = (columns.row_number(series.frame, index) for index in pair)
    return f"Rows {first} and {second} are both for {moments[pair[0]]}, by column {dates.column!r}."


def _is_rising(moments: np.ndarray) -> bool:
    return bool((moments[1:] >= moments[:-1]).all())
