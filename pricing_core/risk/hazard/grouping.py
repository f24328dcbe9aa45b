"""Which rows of a hazard catalogue make one event, and what each event is called."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from models.base import Notice
from models.hazard import HazardCatalogueRisk
from pricing_core.risk.loss_tables import layout
from pricing_core.tables import columns

if TYPE_CHECKING:
    import polars as pl

# Rows that share a cell under one of these headers are certainly one track.
_STORM_ID = ("SID", "StormId", "TrackId", "CycloneId", "AtcfId", "TcId")
_EVENT_ID = (*layout.EVENT, "Id")
_STORM_NAME = ("Name", "StormName", "Storm", "EventName", "TcNumber")


class EventGroups(NamedTuple):
    """Events are numbered in the order of their first rows."""

    events: np.ndarray  # By row: its event's number.
    first_rows: np.ndarray  # By event: the index of its first row.
    key_columns: tuple[str, ...]  # That tell the events apart. There may be none.
    labels: "pl.Series | None"  # By event: its cells in those columns.


def group_rows(
    risk: HazardCatalogueRisk, frame: "pl.DataFrame", warnings: list[Notice]
) -> EventGroups:
    """The events that the risk's `event_columns`, or else the table's headers, make of the rows."""
    if risk.event_columns:
        stated = enumerate(risk.event_columns)
        names = [columns.find_column(frame, name, f"/event_columns/{k}") for k, name in stated]
        # In the table's order, so that an event has one name however the request lists them.
        return _by_columns(frame, tuple(name for name in frame.columns if name in names))
    if risk.event_columns is None:
        if storm_ids := [
            c for c in layout.present(frame, _STORM_ID) if not layout.is_blank(frame, c)
        ]:
            return _by_columns(frame, (storm_ids[0],))
        warnings += _track_warnings(frame)
    rows = np.arange(frame.height, dtype=np.int32)
    for name in layout.present(frame, _EVENT_ID):
        cells = columns.cells_of(frame, name)
        if not cells.null_count() and cells.n_unique() == frame.height:
            return EventGroups(rows, rows, (name,), columns.as_texts(cells))
    return EventGroups(rows, rows, (), None)


def _by_columns(frame: "pl.DataFrame", names: tuple[str, ...]) -> EventGroups:
    import polars as pl

    # A track's rows mostly come together, so only the first of each run needs to be looked up.
    is_new = np.zeros(frame.height, bool)
    is_new[0] = True
    for name in names:
        cells = columns.cells_of(frame, name)
        is_new[1:] |= cells.slice(1).ne_missing(cells.slice(0, frame.height - 1)).to_numpy()
    starts = np.flatnonzero(is_new)
    keys = {}
    for number, name in enumerate(names):
        cells = keys[str(number)] = columns.cells_of(frame, name).gather(starts)
        if cells.null_count():
            cure = "Every row must say which event it belongs to: fill it in, or leave it out."
            row = int(starts[cells.is_null().arg_true()[0]])
            raise columns.cell_error(frame, name, row, "/event_columns", cure)
    runs = pl.DataFrame(keys).with_columns(pl.col(pl.String).str.to_lowercase())
    first_runs = (
        runs.with_row_index("run").select(pl.col("run").min().over(*keys))["run"].to_numpy()
    )
    is_first = first_runs == np.arange(len(starts))
    numbers = (np.cumsum(is_first, dtype=np.int32) - 1)[first_runs]
    texts = [columns.as_texts(cells.filter(is_first)) for cells in keys.values()]
    labels = pl.select(pl.concat_str(texts, separator=" ")).to_series()
    events = np.repeat(numbers, np.diff(starts, append=frame.height))
    return EventGroups(events, starts[is_first], names, labels)


def _track_warnings(frame: "pl.DataFrame") -> list[Notice]:
    """A warning if rows that are taken as separate events look like the points of tracks."""
    for name in layout.present(frame, (*_EVENT_ID, *_STORM_NAME)):
        cells = columns.cells_of(frame, name).drop_nulls()
        if 1.5 * cells.n_unique() <= cells.len() > 0:
            detail = (
                f"Many rows share a cell in column {name!r}, yet each was taken as an event of its "
                "own. If they are points of tracks, one storm then pays several times: give "
                "`event_columns`. If not, give an empty list."
            )
            return [Notice(code="rows_look_like_tracks", detail=detail)]
    return []
