"""A year loss table: each risk year is a table year, drawn with replacement."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from models.loss_tables import YearTableRisk
from pricing_core.errors import InputError
from pricing_core.jit import kernel, routine, signed
from pricing_core.loss_tables.year_table import YearTable, load_year_table
from pricing_core.monte_carlo.block import PLACE, SIZE, SLOT, Block, position, scratch
from pricing_core.monte_carlo.events import Events
from pricing_core.monte_carlo.interfaces import Census, Setting, Source
from pricing_core.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.sampling.philox import uniform_pair
from pricing_core.terms.schedule import SAME_TIME

NO_LOSS = -1


class Layout(NamedTuple):
    """How table years are laid on the timeline."""

    year_edges: np.ndarray  # Of the risk years that remain.
    phase: float  # Where they start in the calendar year.
    edges: np.ndarray
    end: float  # Of the risk.
    floor: float  # Smaller events are left out.
    timed: bool  # If not, each risk year is one whole cell, and its events need no times.


class YearTableSource(Source[Events]):
    lead = "worst_year"
    event_nanoseconds = 15.0

    def __init__(self, risk: YearTableRisk, setting: Setting) -> None:
        table = self.table = load_year_table(risk, setting.resources)
        timeline, needs = setting.timeline, setting.needs
        end = min(timeline.horizon, timeline.calendar.end)
        first, last = timeline.risk_years[
            [0, min(int(timeline.cell_ending(end)), timeline.cells - 1)]
        ]
        year_edges = timeline.calendar.year_edges(timeline.horizon)[first : last + 2]
        whole_years = len(year_edges) == len(timeline.edges) and np.allclose(
            year_edges, timeline.edges, rtol=0, atol=SAME_TIME
        )
        timed = needs.ordered or not whole_years or end < timeline.horizon
        self._layout = Layout(
            year_edges, timeline.calendar.year_phase, timeline.edges, end, needs.event_floor, timed
        )
        self.years = len(year_edges) - 1

        # Table years come worst first, so those that can matter are the first `kept`.
        totals, cumulative, mean_events, longest = _summary(table)
        self.kept = max(int(np.searchsorted(-totals, -needs.year_floor * (1 - 1e-9), "right")), 1)
        self._cumulative = cumulative[: self.kept]
        self.thinned = self.kept < len(totals)
        self.events, self.warnings = mean_events * self.years + self.years, table.warnings
        if longest * self.years > MAX_PATH_EVENTS:
            raise InputError(
                "/table_id",
                f"One table year has {longest:,} events, too many for this term. Check the year "
                "column, or leave out the events that are too small to matter.",
            )
        if self.years == 1:
            weights = table.weights[: self.kept]
            self.census = Census(
                self._cumulative - weights / 2,
                weights,
                table.period_count * table.sample_count,
                exact=table.days is not None or not timed,
            )
            # A census visits only years with a loss, and as often however light they are.
            self.events = float(table.offsets[self.kept]) / self.kept

    def sampler(self) -> Callable[[Block, np.ndarray], Events]:
        def draw(block: Block, leads: np.ndarray) -> Events:
            return self.events_of(block, self.pick(block, leads))

        return draw

    def pick(self, block: Block, leads: np.ndarray) -> np.ndarray:
        """The table year for each path and risk year, or `NO_LOSS`. The lead picks the worst."""
        picks = scratch("picks", block.paths, self.years, dtype=np.int64)
        _pick_years(block, leads, self._cumulative, picks)
        return picks

    def events_of(self, block: Block, picks: np.ndarray) -> Events:
        table, layout = self.table, self._layout
        room = _count_events(picks, table.offsets)
        offsets = scratch("offsets", block.paths, len(layout.edges), dtype=np.int32)
        losses, times = scratch("year_events", 2, room)
        days = np.empty(0) if table.days is None else table.days
        used = _lay_out(
            block, picks, table.offsets, table.losses, days, layout, offsets, losses, times
        )
        return Events(offsets, losses[:used], times[:used])


@lru_cache(maxsize=2)
def _summary(table: YearTable) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Each year's total and cumulative weight; the mean and the greatest number of events."""
    counts = np.diff(table.offsets)
    totals = np.add.reduceat(table.losses, table.offsets[:-1])
    return (
        totals,
        np.cumsum(table.weights),
        float((counts * table.weights).sum()),
        int(counts.max()),
    )


@kernel
def _pick_years(block: Block, leads: np.ndarray, cumulative: np.ndarray, picks: np.ndarray) -> None:
    """The least of a path's uniforms comes from its lead, and the others lie above it."""
    years = picks.shape[1]
    for path in range(len(picks)):
        group, lane = block.first_group + path // block.size, path % block.size
        least = -np.expm1(np.log1p(-leads[path]) / years)
        picks[path] = NO_LOSS
        if least >= cumulative[-1]:
            continue
        slot = int(years * uniform_pair(block.seed, block.run + SLOT, position(group, lane, 0))[0])
        for year in range(years):
            u = least
            if year != slot:
                where = position(group, lane, year)
                u += (1 - least) * uniform_pair(block.seed, block.run + SIZE, where)[0]
            if u < cumulative[-1]:
                picks[path, year] = _year_at(cumulative, u)


@routine
def _year_at(cumulative: np.ndarray, u: float) -> int:
    # With equal weights the first guess is right, which spares a search through memory.
    guess = min(int(u / cumulative[-1] * len(cumulative)), len(cumulative) - 1)
    if u < cumulative[guess] and (guess == 0 or cumulative[guess - 1] <= u):
        return guess
    return int(np.searchsorted(cumulative, u, side="right"))


@kernel
def _count_events(picks: np.ndarray, starts: np.ndarray) -> int:
    count = 0
    for pick in picks.reshape(-1):
        if pick != NO_LOSS:
            count += starts[pick + 1] - starts[pick]
    return count


@kernel
def _lay_out(
    block: Block,
    picks: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    days: np.ndarray,
    layout: Layout,
    offsets: np.ndarray,
    losses: np.ndarray,
    times: np.ndarray,
) -> int:
    """Copy each path's table years into `Events`. Undated events fall at random in their year."""
    year_edges, edges, taken = layout.year_edges, layout.edges, signed(0)
    for path in range(len(picks)):
        group, lane, draws = block.first_group + path // block.size, path % block.size, 0
        first = taken
        for year in range(picks.shape[1]):
            pick, begun = picks[path, year], taken
            for row in range(starts[pick], starts[pick + 1] if pick != NO_LOSS else 0):
                if sizes[row] < layout.floor:
                    continue
                share = 0.5
                if layout.timed and len(days):
                    share = (days[row] - layout.phase) % 1.0
                elif layout.timed:
                    where = position(group, lane, draws + row - starts[pick])
                    share = uniform_pair(block.seed, block.run + PLACE, where)[0]
                time = year_edges[year] + share * (year_edges[year + 1] - year_edges[year])
                losses[taken], times[taken] = sizes[row], time
                taken += 0 < time <= layout.end
            if layout.timed and pick != NO_LOSS:
                draws += starts[pick + 1] - starts[pick]
                _sort_by_time(losses, times, begun, taken)
        for edge in range(len(edges)):
            while first < taken and times[first] <= edges[edge] + SAME_TIME * (edge > 0):
                first += 1
            offsets[path, edge] = first
    return taken


@routine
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
