"""The table years picked for a block, copied onto the timeline as an `EventSet`."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import TIME_STEP, Block, position
from pricing_core._numerics.jit import kernel, leaf, routine, signed
from pricing_core._numerics.philox import uniform_pair
from pricing_core.risk.sampling.step_lookup import StepLookup, find_step

# Stands for any table year that cannot cause a loss.
NO_LOSS = -1


class YearLayout(NamedTuple):
    """How table years are laid on the timeline. Times are in years from the valuation."""

    year_boundaries: np.ndarray  # Of the risk years that remain.
    day_shares: np.ndarray  # By risk year and day of the calendar: how far through it that comes.
    in_order: bool  # Whether those shares rise with the day, as when risk years start on 1 January.
    steps: StepLookup
    end: float  # Of the risk period.
    floor: float  # Smaller events are left out.
    timed: bool  # If not, each risk year is one whole time step, and its events need no times.
    all_dated: bool


class TableEvents(NamedTuple):
    """A year table's events, a row each, year after year and in order of date within a year."""

    starts: np.ndarray  # Each table year's first row, and then the number of rows.
    sizes: np.ndarray
    days: np.ndarray  # As shares of the calendar year. Empty without dates, or negative for one.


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
    ends, rows = _list_rows(picks, table.starts)
    losses = np.empty(len(rows))
    times = np.empty(len(rows) * layout.timed)
    # Copying in loops of their own lets many reads from the table overlap.
    for event in range(len(rows)):
        losses[event] = table.sizes[rows[event]]
    if layout.all_dated:
        for event in range(len(times)):
            times[event] = table.days[rows[event]]
    elif layout.timed:
        _draw_shares(block, ends, times)
        for event in range(len(times) if len(table.days) else 0):
            day = table.days[rows[event]]
            times[event] = day if day > 0 else -times[event]
    offsets = np.zeros((len(picks), len(layout.steps.boundaries)), np.int32)
    used = _place_events(ends, layout, len(table.days) > 0, _EventColumns(offsets, losses, times))
    return _EventColumns(offsets, losses[:used], times[:used])


@routine
def _list_rows(picks: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the table's rows for each table year in `picks`, one year after another.

    `starts` holds each table year's first row, and `NO_LOSS` has no rows. Returns where each year's
    rows end in the list, by path and risk year, and the list.
    """
    ends = np.empty(picks.size, np.int64)
    shifts = np.empty(picks.size, np.int64)  # From a place in the list to its row in the table.
    count = 0
    for i, pick in enumerate(picks.reshape(-1)):
        year = np.uint64(max(pick, 0))
        shifts[i] = starts[year] - count
        count += (starts[year + np.uint64(1)] - starts[year]) * (pick != NO_LOSS)
        ends[i] = count
    # Each year's first place is marked with its number, which is then carried along its rows. A
    # loop for each year would cost a mispredicted branch.
    rows = np.zeros(count + 1, np.uint32)
    for i in range(len(ends) - 1):
        rows[np.uint64(ends[i])] = i + 1
    pick_number = np.uint32(0)
    for event in range(count):
        pick_number = max(pick_number, rows[event])
        rows[event] = shifts[pick_number] + event
    return ends.reshape(picks.shape), rows[:count]


@routine
def _draw_shares(block: Block, ends: np.ndarray, shares: np.ndarray) -> None:
    """Draw how far through its risk year each undated event falls: a uniform number for each.

    `ends` says where the events of each path and risk year end in `shares`.
    """
    positions = np.empty(len(shares), np.uint64)
    start = 0
    for path in range(len(ends)):
        first = position(block, path // block.group_size, path % block.group_size, 0)
        own = positions[start : ends[path, -1]]
        for event in range(len(own)):
            own[event] = first + np.uint64(event)
        start = ends[path, -1]
    seed = block.seed
    stream = block.run + TIME_STEP
    for event in range(len(shares)):
        shares[event] = uniform_pair(seed, stream, positions[event])[0]


@leaf
def _place_events(ends: np.ndarray, layout: YearLayout, dated: bool, events: _EventColumns) -> int:
    """Put copied events in order of time, drop those that cannot count, and fill the offsets.

    `ends` says where the events of each path and risk year end. Their `times` start as shares of
    the calendar year if they are `dated`, or else of the risk year, and become years from the
    valuation. An event is dropped if it is below the floor, before the valuation or after the risk
    period. The rest move up, and their number is returned. The offsets must start as zeros. Among
    dated events, one that has no date comes with minus its share of the risk year.
    """
    offsets, losses, times = events
    day_shares = layout.day_shares
    in_order = dated and layout.in_order
    used = first = np.uint64(0)
    for path in range(len(ends)):
        offsets[path, 0] = used
        for year in range(ends.shape[1]):
            start, end = layout.year_boundaries[year], layout.year_boundaries[year + 1]
            year_start = used
            for event in range(first, np.uint64(ends[path, year])):
                losses[used] = losses[event]
                kept = losses[event] >= layout.floor
                if layout.timed:
                    share = times[event]
                    if dated:
                        day = np.uint32(abs(share) * day_shares.shape[1])
                        share = day_shares[year, day] if share > 0 else -share
                    times[used] = time = start + share * (end - start)
                    kept &= (time > 0) & (time <= layout.end)
                    step = find_step(layout.steps, min(time, layout.end))
                    offsets[path, step + np.uint64(1)] += kept
                used += np.uint64(kept)
            first = np.uint64(ends[path, year])
            if not layout.timed:
                offsets[path, year + 1] = used - year_start
            elif not in_order:
                _sort_by_time(losses, times, signed(year_start), signed(used))
        # Add up the counts by time step.
        offset = 0
        for boundary in range(offsets.shape[1]):
            offset += offsets[path, boundary]
            offsets[path, boundary] = offset
    return signed(used)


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
