"""Signs that a hazard catalogue has been cut wrongly into events or years."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.hazard import HazardCatalogueRisk
from pricing_core.common.errors import InputError
from pricing_core.events.tracks import Tracks
from pricing_core.risk.hazard.grouping import EventGroups
from pricing_core.risk.hazard.times import DAY, YEAR
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.periods import weigh_periods

if TYPE_CHECKING:
    import polars as pl

# The rows of one storm are seldom further apart than this.
_LONGEST_GAP = 15 * DAY
# A few rows of a track may share a time, as a landfall and a regular report can, but not more.
_MOST_TIED = 0.2


def check_years(frame: "pl.DataFrame", years: np.ndarray | None, stated: int) -> list[Notice]:
    """Refuse a catalogue that cannot be cut into so many years, and warn if it seems not to be."""
    if years is None:
        other = "; or give `date_column`, or `rate_column` in place of `years`"
        raise layout.missing_column(frame, "year_column", "the year or the date", other)
    distinct = np.unique(years)
    if len(distinct) > stated:
        raise InputError(
            "/years",
            f"The table has events in {len(distinct):,} different years, from {distinct[0]} to "
            f"{distinct[-1]}. Give the length of the record, or keep some years with `where`.",
        )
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


def track_warnings(
    risk: HazardCatalogueRisk,
    seconds: np.ndarray,
    earliest: np.ndarray,
    groups: EventGroups,
    resolution: int,
    reordered: bool,
) -> Iterator[Notice]:
    """Warnings of tracks that may be several storms, or in the wrong order.

    `seconds` are the times of the tracks' points, and `earliest` the place of each track's first.
    """
    steps = np.diff(seconds)
    steps[earliest[1:] - 1] = -1  # From one event to the next.
    segments = len(seconds) - len(earliest)
    if reordered and (ties := np.count_nonzero(steps == 0)) > _MOST_TIED * segments:
        yield Notice(
            code="track_order_assumed",
            detail=f"The rows are not in order of event and time, and {ties:,} of them have the "
            "same time as another of their track. Those were taken in the table's order, which may "
            "make a track zigzag. Give `hour_column`, or sort the rows.",
        )
    longest = _LONGEST_GAP + resolution * (resolution < YEAR)
    gaps = np.flatnonzero(steps > longest)
    if groups.labels is None or not gaps.size:
        return
    events = np.unique(earliest.searchsorted(gaps, "right") - 1)
    found = f"The track of {groups.labels[int(events[0])]!r} has a gap of weeks or more"
    if risk.event_columns is None and steps.max() > YEAR / 2:
        raise InputError(
            "/event_columns",
            f"{found}, so column {groups.key_columns[0]!r} may not tell the storms apart. Give "
            "`event_columns`, with the year among them if the ids start afresh each year.",
        )
    yield Notice(
        code="track_has_gap",
        detail=f"{found}, which was crossed in a straight line. That is so of {len(events):,} in "
        "all. If they are different storms, add a column such as the year or the storm's id to "
        "`event_columns`. If one runs past New Year, give its later rows the next year.",
    )


def repeat_warnings(tracks: Tracks, seconds: np.ndarray, rows: np.ndarray) -> Iterator[Notice]:
    """A warning if dated epicentres, which are in these rows, are listed more than once."""
    import polars as pl

    events = pl.DataFrame([seconds, tracks.latitudes, tracks.longitudes, tracks.measures])
    repeats = np.flatnonzero(~events.to_struct().is_first_distinct())
    if repeats.size:
        yield Notice(
            code="events_repeated",
            detail=f"Row {rows[repeats[0]]} has the time, place and measure of an earlier row, as "
            f"do {repeats.size:,} in all. Each counts as another event: remove any that is a copy.",
        )
