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
from pricing_core.risk.hazard import points
from pricing_core.risk.hazard.grouping import EventGroups, group_rows
from pricing_core.risk.hazard.times import DAY, YEAR, RowTimes, calendar_dates, read_times
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.periods import weigh_periods
from pricing_core.tables import columns
from pricing_core.tables.row_filters import select_rows

if TYPE_CHECKING:
    import polars as pl

# The catalogues that are kept take at most about this many bytes.
_CATALOGUES = WeakCache(capacity=4e8, size=lambda found: 1e7 + 60 * len(found.tracks.events))
# The rows of one storm are seldom further apart than this.
_LONGEST_GAP = 15 * DAY


@dataclass(frozen=True, eq=False)
class HazardCatalogue:
    """Events are numbered in the order of their first rows. The arrays are shared."""

    tracks: Tracks
    # The rows of the user's table that were used: their indices, or None if all were, and the
    # number of each one's event.
    used_rows: np.ndarray | None
    row_events: np.ndarray
    key_columns: tuple[str, ...]  # That tell the events apart. There may be none.
    labels: "pl.Series | None"  # By event, as are the next four: its cells in those columns.
    first_rows: np.ndarray  # The number of its first row in the user's table, from 1.
    starts: np.ndarray  # The time of its earliest row, as in `RowTimes`.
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
        has_dates = self.years is not None and self.resolution == DAY
        return [
            {
                "event": name,
                "row": int(self.first_rows[event]),
                "year": None if self.years is None else int(self.years[event]),
                "date": date if has_dates else None,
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
    warnings += _gap_warnings(seconds, earliest, groups, times)
    years = seconds[earliest] // YEAR if times.has_years else None
    if times.named_years is not None:
        years = times.named_years[order][earliest]
    if risk.years:
        warnings += _check_years(frame, years, risk.years)
    numbers = None if frame is table else columns.row_numbers(frame)
    return HazardCatalogue(
        tracks=tracks,
        used_rows=None if numbers is None else numbers - 1,
        row_events=groups.events,
        key_columns=groups.key_columns,
        labels=groups.labels,
        first_rows=groups.first_rows + 1 if numbers is None else numbers[groups.first_rows],
        starts=seconds[earliest],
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


def _check_years(frame: "pl.DataFrame", years: np.ndarray | None, stated: int) -> list[Notice]:
    """Refuse a catalogue that cannot be cut into so many years, and warn if it seems not to be."""
    if years is None:
        other = "; or give `date_column`, or `rate_column` in place of `years`"
        raise layout.missing_column(frame, "year_column", "the year or the date", other)
    distinct = np.unique(years)
    warnings = list(weigh_periods(distinct, None, stated, varied=False).warnings)
    span = int(distinct[-1] - distinct[0]) + 1
    # Where nearly every year has events, many empty years before or after them are unlikely.
    if len(distinct) >= max(10, 0.9 * span) and span < 0.9 * stated:
        detail = (
            f"The events run from {distinct[0]} to {distinct[-1]}, which is {span:,} years, yet "
            f"`years` is {stated:,}. If the others were not observed, every probability is too low."
        )
        warnings.append(Notice(code="years_more_than_record", detail=detail))
    return warnings


def _gap_warnings(
    seconds: np.ndarray, earliest: np.ndarray, groups: EventGroups, times: RowTimes
) -> list[Notice]:
    """A warning if a track has so long a gap that it is probably several storms."""
    is_long = np.diff(seconds) > _LONGEST_GAP + times.resolution
    is_long[earliest[1:] - 1] = False
    if groups.labels is None or not is_long.any():
        return []
    events = np.unique(earliest.searchsorted(np.flatnonzero(is_long), "right") - 1)
    detail = (
        f"The track of {groups.labels[int(events[0])]!r} has a gap of weeks or more, which was "
        f"crossed in a straight line. That is so of {len(events):,} in all. If they are different "
        "storms, add a column such as the year or the storm's id to `event_columns`."
    )
    return [Notice(code="track_has_gap", detail=detail)]
