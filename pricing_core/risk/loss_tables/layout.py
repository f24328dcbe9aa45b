"""Finds a loss table's columns by their headers, and checks their cells."""

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pricing_core.common.errors import InputError
from pricing_core.tables.columns import (
    cell_error,
    column_names,
    find_column,
    listing,
    name_key,
    numbers,
)

if TYPE_CHECKING:
    import polars as pl

# The headers of Oasis, RMS and Verisk exports, and plain English. Earlier ones are preferred.
LOSS = ("Loss", "MeanLoss", "GrossLoss", "PerspValue", "EventLoss", "Mean")
EVENT = (
    *("EventId", "Event", "EventNo", "EventNum", "EventNumber", "EventKey", "EventCode"),
    *("EventRef", "EventIndex", "EvtId", "EId", "StormId", "StormNo", "CatId", "OccurrenceId"),
)
# These are taken for the event id only where the table has nothing better.
_EVENT_OR_OTHER = ("EventName", "StormName", "Storm", "Id")
RATE = ("EventRate", "Rate", "AnnualRate", "Frequency")
STD = ("SDLoss", "StdDev", "StandardDeviation", "SD", "Std")
EXPOSURE = (
    *("MaxLoss", "ExpValue", "ExposureValue", "Exposure"),
    *("MaximumLoss", "ExpVal", "ExposedValue", "TotalExposure", "TIV"),
)
YEAR = ("Period", "PeriodId", "PeriodNo", "YearId", "SimulationYear", "Year")
WEIGHT = ("PeriodWeight", "YearWeight", "Weight")
DATE = ("DayId", "DayOfYear", "EventDate", "Date")


def words(text: str) -> str:
    """The words of a header or a label, spaced and in lower case: "gross sd" for `GrossSD`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def present(frame: "pl.DataFrame", headers: Sequence[str]) -> list[str]:
    """The columns with these headers, in the order of the headers."""
    keys = [(name_key(name), name) for name in column_names(frame)]
    return [name for header in map(name_key, headers) for key, name in keys if key == header]


def optional_column(
    frame: "pl.DataFrame", headers: Sequence[str], stated: str | None = None, pointer: str = ""
) -> str | None:
    """The stated column, else the first with one of these headers."""
    if stated is not None:
        return find_column(frame, stated, pointer)
    return next(iter(present(frame, headers)), None)


def missing_column(frame: "pl.DataFrame", field: str, meaning: str, other: str = "") -> InputError:
    """The error for a column that the headers do not reveal."""
    return InputError(
        f"/{field}",
        f"No header was recognised as {meaning}. Give `{field}`, one of "
        f"{listing(column_names(frame))}{other}.",
    )


def loss_column(frame: "pl.DataFrame", stated: str | None) -> str:
    """The column of losses. Between two candidates the user must choose."""
    if stated is not None:
        return find_column(frame, stated, "/loss_column")
    found = present(frame, LOSS)
    if not found:
        raise missing_column(frame, "loss_column", "the loss")
    if len(found) > 1:
        raise InputError(
            "/loss_column", f"The loss could be any of {listing(found)}. Give `loss_column`."
        )
    return found[0]


def event_column(
    frame: "pl.DataFrame", stated: str | None, used: Collection[str | None]
) -> str | None:
    """The column of event ids, if there is one. The `used` columns have other meanings."""
    if stated is not None:
        return find_column(frame, stated, "/event_column")
    punctuated = [name for name in column_names(frame) if words(name) in ("event", "event no")]
    for name in (*present(frame, EVENT), *punctuated):
        if name not in used and not is_blank(frame, name):
            return name
    for name in present(frame, _EVENT_OR_OTHER):
        # An id that never recurs may only number the rows, and a constant one the portfolio.
        if name not in used and 1 < frame.get_column(name).n_unique() < frame.height:
            return name
    return None


def is_blank(frame: "pl.DataFrame", column: str) -> bool:
    """Whether the column is empty, or NaN, from top to bottom."""
    cells = frame.get_column(column)
    if cells.null_count() == cells.len():
        return True
    return cells.dtype.is_float() and bool(cells.is_nan().all())


def require(frame: "pl.DataFrame", column: str, good: np.ndarray, pointer: str, cure: str) -> None:
    """Refuse the first row that is not `good`."""
    if not good.all():
        raise cell_error(frame, column, int(good.argmin()), pointer, cure)


def amounts(frame: "pl.DataFrame", column: str, pointer: str) -> np.ndarray:
    """A column of numbers that cannot be negative."""
    values = numbers(frame, column, pointer)
    require(frame, column, values >= 0, pointer, "It cannot be negative: mend or remove the row.")
    return values


def whole_numbers(frame: "pl.DataFrame", column: str, pointer: str) -> np.ndarray:
    """A column as int64."""
    cells = frame.get_column(column)
    if cells.dtype.is_signed_integer() and not cells.null_count():
        return cells.to_numpy().astype(np.int64, copy=False)
    values = numbers(frame, column, pointer)
    whole = (values == np.floor(values)) & (np.abs(values) < 2**53)
    require(frame, column, whole, pointer, "Put a whole number there.")
    return values.astype(np.int64)
