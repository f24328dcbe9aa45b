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
    prefetch,
    stack,
    store,
    where,
)
from pricing_core.events.timeline import SAME_TIME

NO_LOSS = -1

# Rows that are copied at once.
_ROWS = 8
# A large table is out of the cache, so rows are fetched this many table years ahead.
_AHEAD = 8


class Layout(NamedTuple):
    """How table years are laid on the timeline."""

    year_edges: np.ndarray  # Of the risk years that remain.
    phase: float  # Where they start in the calendar year.
    edges: np.ndarray
    end: float  # Of the risk.
    floor: float  # Smaller events are left out.
    timed: bool  # If not, each risk year is one whole cell, and its events need no times.


class Years(NamedTuple):
    """A `YearTable`'s events."""

    starts: np.ndarray
    sizes: np.ndarray
    days: np.ndarray  # Empty if it has no dates.


class _Rows(NamedTuple):
    """The columns of an `EventSet` that a year table fills."""

    offsets: np.ndarray
    losses: np.ndarray
    times: np.ndarray


@kernel
def lay_out_years(block: Block, picks: np.ndarray, years: Years, layout: Layout) -> _Rows:
    """The events of these table years. `picks` has one, or `NO_LOSS`, by path and risk year."""
    rows = np.empty((picks.size + _AHEAD, 2), np.int64)
    room = _find_rows(picks, years.starts, rows) + _ROWS
    offsets = np.empty((len(picks), len(layout.edges)), np.int32)
    events = _Rows(offsets, np.empty(room), np.empty(room))
    used = _lay_out(block, rows, years.sizes, years.days, layout, events)
    return _Rows(offsets, events.losses[:used], events.times[:used])


@routine
def _find_rows(picks: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> int:
    """The first row of each pick, and how many it has. Returns their total."""
    total = 0
    for i, pick in enumerate(picks.reshape(-1)):
        year = np.uint64(max(pick, 0))
        rows[i, 0], rows[i, 1] = (
            starts[year],
            (starts[year + np.uint64(1)] - starts[year]) * (pick != NO_LOSS),
        )
        total += rows[i, 1]
    rows[picks.size :] = 0
    return total


@leaf
def _lay_out(
    block: Block,
    rows: np.ndarray,
    sizes: np.ndarray,
    days: np.ndarray,
    layout: Layout,
    events: _Rows,
) -> int:
    """Fill `events`, and return how many there are."""
    offsets, years, taken = events.offsets, len(layout.year_edges) - 1, signed(0)
    # A table year's rows are in order of their dates in the calendar year.
    in_order = not layout.timed or (len(days) > 0 and layout.phase == 0)
    for group in range(block.groups):
        for path in range(group * block.group_size, (group + 1) * block.group_size):
            draw = position(block, group, path - group * block.group_size, 0)
            offsets[path, 0] = taken
            for year in range(years):
                pick = np.uint64(path * years + year)
                _fetch(sizes, days if layout.timed else sizes, rows[pick + np.uint64(_AHEAD), 0])
                first, count, begun = rows[pick, 0], rows[pick, 1], taken
                for row in range(0, count, _ROWS):
                    shares = _shares(
                        block, draw + np.uint64(row), days, first + row, count - row, layout
                    )
                    losses = load_first(sizes, first + row, _ROWS, count - row)
                    taken = _append(losses, shares, year, layout, events, taken)
                if not in_order:
                    _sort_by_time(events.losses, events.times, begun, taken)
                draw += np.uint64(count)
            offsets[path, -1] = taken
    _cut_into_cells(events.times, layout.edges, offsets)
    return taken


@inline
def _fetch(sizes: np.ndarray, days: np.ndarray, first: int) -> None:
    for row in (first, first + _ROWS):
        prefetch(sizes, row)
        prefetch(days, row)


@inline
def _shares(
    block: Block, draw: np.uint64, days: np.ndarray, first: int, count: int, layout: Layout
) -> Vector:
    """How far through their risk year some rows fall. Undated events fall at random."""
    if not layout.timed:
        return full(0.5, _ROWS)
    if len(days):
        shares = load_first(days, first, _ROWS, count) - layout.phase
        return where(shares < 0.0, shares + 1.0, shares)
    uniforms = stack(np.float64, _ROWS)
    _draw_shares(block, draw, uniforms)
    return load(uniforms, 0, _ROWS)


@leaf
def _draw_shares(block: Block, draw: np.uint64, uniforms: np.ndarray) -> None:
    seed, stream = block.seed, block.run + TIME_STEP
    for i in range(len(uniforms)):
        uniforms[i] = uniform_pair(seed, stream, draw + np.uint64(i))[0]


@inline
def _append(
    losses: Vector, shares: Vector, year: int, layout: Layout, events: _Rows, taken: int
) -> int:
    """Add the events that matter and fall on risk to the `taken` so far, and return how many."""
    start, end = layout.year_edges[year], layout.year_edges[year + 1]
    times = start + shares * (end - start)
    kept = mask_bits(losses > 0.0) & mask_bits(layout.floor <= losses)
    kept &= mask_bits(times > 0.0) & mask_bits(times <= layout.end)
    if kept & (kept + 1) == 0:  # They come first, as they mostly do.
        store(events.losses, taken, losses)
        store(events.times, taken, times)
        return taken + lowest_bit(~kept)
    while kept:
        row = lowest_bit(kept)
        events.losses[taken], events.times[taken] = lane(losses, row), lane(times, row)
        taken, kept = taken + 1, kept & (kept - 1)
    return taken


@leaf
def _cut_into_cells(times: np.ndarray, edges: np.ndarray, offsets: np.ndarray) -> None:
    """Fill each path's inner offsets from its first and last, and the times in between."""
    last = np.uint64(len(edges) - 1)
    # Edge by edge within a few paths, so that no step waits on the one before.
    for first in range(0, len(offsets), 64):
        for edge in range(np.uint64(1), last):
            limit = edges[edge] + SAME_TIME
            for path in range(np.uint64(first), np.uint64(min(first + 64, len(offsets)))):
                at, stop, passed = offsets[path, edge - np.uint64(1)], offsets[path, last], _ROWS
                while passed == _ROWS:
                    later = count_true(load_first(times, at, _ROWS, stop - at) > limit)
                    passed = min(stop - at, _ROWS) - later
                    at += passed
                offsets[path, edge] = at


@leaf
def _sort_by_time(losses: np.ndarray, times: np.ndarray, start: int, stop: int) -> None:
    """Shell's sort, which for the usual few events is a stable insertion sort."""
    gap = 1
    while gap < (stop - start) // 64:
        gap = 3 * gap + 1
    while gap:
        for event in range(start + gap, stop):
            loss, time, at = losses[event], times[event], event
            while at >= start + gap and times[at - gap] > time:
                losses[at], times[at] = losses[at - gap], times[at - gap]
                at -= gap
            losses[at], times[at] = loss, time
        gap //= 3
