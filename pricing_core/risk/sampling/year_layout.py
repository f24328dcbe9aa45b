"""The table years picked for a block, copied onto the timeline as an `EventSet`."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import TIME_STEP, Block, position
from pricing_core._numerics.jit import inline, kernel, leaf, routine, signed
from pricing_core._numerics.philox import uniform_pair
from pricing_core._numerics.vectors import (
    Vector,
    count_true,
    full,
    lane,
    load,
    load_first,
    lowest_bit,
    mask_bits,
    store,
    where,
)
from pricing_core.events.timeline import SAME_TIME

# Stands for any table year that cannot cause a loss.
NO_LOSS = -1

# So many of the table's rows are copied at once, as one vector.
_ROWS = 8


class YearLayout(NamedTuple):
    """How table years are laid on the timeline. Times are in years from the valuation."""

    year_boundaries: np.ndarray  # Of the risk years that remain.
    phase: float  # Where a risk year starts within the calendar year, from 0 up to 1.
    step_boundaries: np.ndarray
    end: float  # Of the risk period.
    floor: float  # Smaller events are left out.
    timed: bool  # If not, each risk year is one whole time step, and its events need no times.


class TableEvents(NamedTuple):
    """A year table's events, a row each, year after year and in order of date within a year."""

    starts: np.ndarray  # Each table year's first row, and then the number of rows.
    sizes: np.ndarray
    days: np.ndarray  # As shares of the calendar year. Empty if the table has no dates.


class _EventColumns(NamedTuple):
    """The columns of an `EventSet` that a year table fills."""

    offsets: np.ndarray
    losses: np.ndarray
    times: np.ndarray


@kernel
def lay_out_years(
    block: Block, picks: np.ndarray, table: TableEvents, layout: YearLayout
) -> _EventColumns:
    """Copy the events of some table years onto the timeline, as the columns of an `EventSet`.

    `picks` holds a table year, or `NO_LOSS`, by path and risk year.
    """
    rows = np.empty((picks.size, 2), np.int64)
    room = _find_rows(picks, table.starts, rows) + _ROWS
    offsets = np.empty((len(picks), len(layout.step_boundaries)), np.int32)
    events = _EventColumns(offsets, np.empty(room), np.empty(room))
    used = _copy_years(block, rows, table, layout, events)
    _fill_inner_offsets(events.times, layout.step_boundaries, offsets)
    return _EventColumns(offsets, events.losses[:used], events.times[:used])


@routine
def _find_rows(picks: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> int:
    """Set `rows[i]` to the first row of the i-th table year picked, and its number of rows.

    `starts` holds each table year's first row. `NO_LOSS` has no rows. Returns the total number.
    """
    total = 0
    for i, pick in enumerate(picks.reshape(-1)):
        year = np.uint64(max(pick, 0))
        count = (starts[year + np.uint64(1)] - starts[year]) * (pick != NO_LOSS)
        rows[i, 0] = starts[year]
        rows[i, 1] = count
        total += count
    return total


@leaf
def _copy_years(
    block: Block, rows: np.ndarray, table: TableEvents, layout: YearLayout, events: _EventColumns
) -> int:
    """Copy each path's table years into `events`, in order of time, and return how many events.

    `rows` holds a first row of the table and a number of rows, for each path and risk year in turn.
    Only the first and the last of each path's offsets are set.
    """
    offsets, losses, times = events
    years = len(layout.year_boundaries) - 1
    # A table year is in calendar order, which holds in a risk year that starts on 1 January.
    in_order = not layout.timed or (len(table.days) > 0 and layout.phase == 0)
    used = signed(0)
    for group in range(block.groups):
        for member in range(block.group_size):
            path = group * block.group_size + member
            draw = position(block, group, member, 0)
            offsets[path, 0] = used
            for year in range(years):
                pick = np.uint64(path * years + year)
                first, count = rows[pick, 0], rows[pick, 1]
                year_start = used
                for row in range(0, count, _ROWS):
                    if not layout.timed:
                        shares = full(0.5, _ROWS)
                    elif len(table.days):
                        days = load_first(table.days, first + row, _ROWS, count - row)
                        shares = days - layout.phase
                        shares = where(shares < 0.0, shares + 1.0, shares)
                    else:
                        # Undated events fall at random. The unused end of `times` is working space.
                        _draw_shares(block, draw + np.uint64(row), times[used : used + _ROWS])
                        shares = load(times, used, _ROWS)
                    sizes = load_first(table.sizes, first + row, _ROWS, count - row)
                    used = _append_events(sizes, shares, year, layout, events, used)
                if not in_order:
                    _sort_by_time(losses, times, year_start, used)
                draw += np.uint64(count)
            offsets[path, -1] = used
    return used


@leaf
def _draw_shares(block: Block, first_position: np.uint64, out: np.ndarray) -> None:
    """Draw how far through their risk year 8 undated events fall: a uniform number for each."""
    for i in range(_ROWS):
        out[i] = uniform_pair(block.seed, block.run + TIME_STEP, first_position + np.uint64(i))[0]


@inline
def _append_events(
    losses: Vector, shares: Vector, year: int, layout: YearLayout, events: _EventColumns, used: int
) -> int:
    """Append a vector of one risk year's events to the `used` so far, and return the new count.

    `shares` says how far through the year each falls. An event is left out if its loss is 0 or
    below the floor, or if it falls before the valuation or after the risk period.
    """
    start, end = layout.year_boundaries[year], layout.year_boundaries[year + 1]
    times = start + shares * (end - start)
    kept = mask_bits(losses > 0.0) & mask_bits(layout.floor <= losses)
    kept &= mask_bits(times > 0.0) & mask_bits(times <= layout.end)
    # If the set bits are all the lowest, as they mostly are, the vectors are written whole.
    if kept & (kept + 1) == 0:
        store(events.losses, used, losses)
        store(events.times, used, times)
        return used + lowest_bit(~kept)
    while kept:
        row = lowest_bit(kept)
        events.losses[used] = lane(losses, row)
        events.times[used] = lane(times, row)
        used += 1
        kept &= kept - 1  # Clears the lowest set bit.
    return used


@leaf
def _fill_inner_offsets(times: np.ndarray, boundaries: np.ndarray, offsets: np.ndarray) -> None:
    """Set `offsets[path, b]` to the place of the path's first event after time step boundary b.

    Each path's first and last offsets are already set, and its `times` are in increasing order.
    """
    last = np.uint64(len(boundaries) - 1)
    # Taking each boundary across 64 paths in turn means that no search waits on the one before.
    for first in range(0, len(offsets), 64):
        for boundary in range(np.uint64(1), last):
            limit = boundaries[boundary] + SAME_TIME
            for path in range(np.uint64(first), np.uint64(min(first + 64, len(offsets)))):
                at, stop = offsets[path, boundary - np.uint64(1)], offsets[path, last]
                passed = _ROWS
                while passed == _ROWS:
                    later = count_true(load_first(times, at, _ROWS, stop - at) > limit)
                    passed = min(stop - at, _ROWS) - later
                    at += passed
                offsets[path, boundary] = at


@leaf
def _sort_by_time(losses: np.ndarray, times: np.ndarray, start: int, stop: int) -> None:
    """Put the events from `start` up to `stop` in order of time, in place.

    This is Shell's sort, which for the usual few events is a stable insertion sort.
    """
    spacing = 1
    while spacing < (stop - start) // 64:
        spacing = 3 * spacing + 1
    while spacing:
        for event in range(start + spacing, stop):
            loss = losses[event]
            time = times[event]
            at = event
            while at >= start + spacing and times[at - spacing] > time:
                losses[at] = losses[at - spacing]
                times[at] = times[at - spacing]
                at -= spacing
            losses[at] = loss
            times[at] = time
        spacing //= 3
