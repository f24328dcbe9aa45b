"""A hazard catalogue as arrays: each event's track, and its year and day or its rate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from models.base import Notice
from models.hazard import HazardCatalogueRisk
from pricing_core.common.cache import WeakCache
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources, require_table
from pricing_core.events.tracks import Tracks
from pricing_core.risk.hazard import checks, points
from pricing_core.risk.hazard.grouping import EventGroups, group_rows
from pricing_core.risk.hazard.times import DAY, YEAR, calendar_dates, read_times
from pricing_core.risk.loss_tables import layout
from pricing_core.tables import columns
from pricing_core.tables.row_filters import select_rows

if TYPE_CHECKING:
    import polars as pl

# The catalogues that are kept take at most about this many bytes.
_CATALOGUES = WeakCache(capacity=4e8, size=lambda found: 1e7 + 60 * len(found.tracks.events))


@dataclass(frozen=True, eq=False)
class HazardCatalogue:
    """Events are numbered in the order of their first rows. The arrays are shared."""

    tracks: Tracks
    # The rows of the user's table that were used: their indices, or None if all were, and the
    # number of each one's event.
    used_rows: np.ndarray | None
    row_events: np.ndarray
    key_columns: tuple[str, ...]  # That tell the events apart. There may be none.
    labels: "pl.Series | None"  # By event, as are the next five: its cells in those columns.
    first_rows: np.ndarray  # The number of its first row in the user's table, from 1.
    starts: np.ndarray  # The time of its earliest row, as in `RowTimes`.
    dated: np.ndarray  # Whether the table gives the very day of that.
    years: np.ndarray | None
    rates: np.ndarray | None
    resolution: int  # As in `RowTimes`.
    missing_measures: int
    warnings: tuple[Notice, ...]

    def names(self, events: np.ndarray) -> "pl.Series":
        """What these events are called."""
        import polars as pl

        if self.labels is None:
            return "row " + pl.Series(self.first_rows[events]).cast(pl.String)
        return self.labels.gather(events)

    def identities(self, events: np.ndarray) -> list[dict[str, Any]]:
        """The fields of a `CatalogueEvent` for each of these events."""
        parts = zip(*(each.tolist() for each in calendar_dates(self.starts[events])), strict=True)
        dates = [f"{year:04}-{month:02}-{day:02}" for year, month, day in parts]
        return [
            {
                "event": name,
                "row": int(self.first_rows[event]),
                "year": None if self.years is None else int(self.years[event]),
                "date": date if self.dated[event] else None,
            }
            for event, name, date in zip(events.tolist(), self.names(events), dates, strict=True)
        ]

    def rows_of(self, table: "pl.DataFrame") -> "pl.DataFrame":
        """Those rows of the user's table that were used."""
        return table if self.used_rows is None else columns.take_rows(table, self.used_rows)


def load_hazard_catalogue(risk: HazardCatalogueRisk, resources: Resources) -> HazardCatalogue:
    """The risk's catalogue, prepared once. Pointers in errors are relative to the risk."""
    table = require_table(resources, risk.table_id, "/table_id")
    options = risk.model_dump_json(exclude={"table_id", "monthly_weights", "use_dates"})
    return _CATALOGUES.get([table], options, lambda: _read(risk, table))


def value_by_event(
    frame: "pl.DataFrame", name: str, row_events: np.ndarray, pointer: str
) -> np.ndarray:
    """Each event's rate or loss, from a column that has it in any or all of the event's rows.

    It is NaN for an event whose cells are all blank.
    """
    column = columns.find_column(frame, name, pointer)
    by_row = points.numbers_or_nan(frame, column, pointer)
    layout.require(frame, column, ~(by_row < 0), pointer, "It cannot be negative: mend the cell.")
    filled = ~np.isnan(by_row)
    values = np.full(row_events.max() + 1, np.nan)
    values[row_events[filled]] = by_row[filled]
    cure = (
        "Another row of the same event has a different number. Give the whole event's in each of "
        "its rows, or in one with the others blank."
    )
    layout.require(frame, column, (values[row_events] == by_row) | ~filled, pointer, cure)
    return values


def _read(risk: HazardCatalogueRisk, table: "pl.DataFrame") -> HazardCatalogue:
    if not table.height:
        raise InputError("/table_id", "The table has no rows. Upload one with events.")
    warnings: list[Notice] = []
    frame = select_rows(table, risk.where, "/where", warnings)
    places = points.read_places(risk, frame)
    measures = points.read_measures(risk, frame, warnings)
    depths = points.read_depths(risk, frame)
    groups = group_rows(risk, frame, warnings)
    times = read_times(risk, frame, len(groups.first_rows) < frame.height, warnings)
    order = _track_order(groups.events, times.seconds)
    arrays = groups.events, *places, measures, depths
    tracks = Tracks(*(np.ascontiguousarray(each[order] if len(each) else each) for each in arrays))
    seconds = times.seconds[order]
    earliest = tracks.events.searchsorted(np.arange(len(groups.first_rows), dtype=np.int32))
    numbers = None if frame is table else columns.row_numbers(frame)
    first_rows = groups.first_rows + 1 if numbers is None else numbers[groups.first_rows]
    if len(earliest) < frame.height:
        reordered = not isinstance(order, slice)
        warnings += checks.track_warnings(
            risk, seconds, earliest, groups, times.resolution, reordered
        )
    elif times.has_years and times.resolution == DAY and times.named_years is None:
        warnings += checks.repeat_warnings(tracks, seconds, first_rows)
    dated = np.full(len(earliest), times.has_years and times.resolution == DAY)
    if times.guessed is not None:
        dated &= ~times.guessed[order][earliest]
    years = seconds[earliest] // YEAR if times.has_years else None
    if times.named_years is not None:
        years = times.named_years[order][earliest]
    if risk.years:
        warnings += checks.check_years(frame, years, risk.years)
    return HazardCatalogue(
        tracks=tracks,
        used_rows=None if numbers is None else numbers - 1,
        row_events=groups.events,
        key_columns=groups.key_columns,
        labels=groups.labels,
        first_rows=first_rows,
        starts=seconds[earliest],
        dated=dated,
        years=years,
        rates=_rates(frame, risk.rate_column, groups) if risk.rate_column else None,
        resolution=times.resolution,
        missing_measures=int(np.count_nonzero(np.isnan(measures))),
        warnings=tuple(warnings),
    )


def _track_order(events: np.ndarray, seconds: np.ndarray) -> np.ndarray | slice:
    """The rows by event and then by time, with ties in the table's order."""
    later_event = events[1:] > events[:-1]
    if (later_event | ((events[1:] == events[:-1]) & (seconds[1:] >= seconds[:-1]))).all():
        return slice(None)
    import polars as pl

    keys = pl.DataFrame({"event": events, "time": seconds})
    return keys.select(pl.arg_sort_by("event", "time", maintain_order=True)).to_series().to_numpy()


def _rates(frame: "pl.DataFrame", name: str, groups: EventGroups) -> np.ndarray:
    pointer = "/rate_column"
    rates = value_by_event(frame, name, groups.events, pointer)
    column = columns.find_column(frame, name, pointer)
    cure = "Give the event's mean number of occurrences a year."
    layout.require(frame, column, ~np.isnan(rates)[groups.events], pointer, cure)
    return rates
