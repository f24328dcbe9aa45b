"""A year loss table: each risk year is a table year, drawn with replacement."""

from functools import lru_cache, partial

import numpy as np

from models.loss_tables import YearTableRisk
from pricing_core._numerics.block import SIZE, SLOT, Block, position
from pricing_core._numerics.elementary import expm1, log1p
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.philox import uniform_pair
from pricing_core.common.errors import InputError
from pricing_core.contract.schedule import SAME_TIME
from pricing_core.engines.monte_carlo.interfaces import Census, Setting, Source
from pricing_core.engines.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.events.event_set import Events
from pricing_core.risk.loss_tables.year_table import YearTable, load_year_table
from pricing_core.risk.sampling.year_layout import NO_LOSS, Layout, Years, events_of

# Paths whose table years are picked at once.
_BATCH = 256


class YearTableSource(Source[Events]):
    lead = "worst_year"
    event_nanoseconds = 8.0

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
            year_edges,
            timeline.calendar.year_phase,
            timeline.edges,
            float(end),
            float(needs.event_floor),
            bool(timed),
        )
        self.years = len(year_edges) - 1
        days = np.empty(0) if table.days is None else table.days
        self._events = Years(table.offsets, table.losses, days)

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

    def sampler(self) -> partial:
        return partial(_draw_years, (self._cumulative, self._events, self._layout))

    def pick(self, block: Block, leads: np.ndarray) -> np.ndarray:
        """The table year for each path and risk year, or `NO_LOSS`. The lead picks the worst."""
        return _pick_years(block, leads, self._cumulative, self.years)

    def events_of(self, block: Block, picks: np.ndarray) -> Events:
        return events_of(block, picks, self._events, self._layout)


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
def _draw_years(
    model: tuple[np.ndarray, Years, Layout], block: Block, leads: np.ndarray, weights: np.ndarray
) -> Events:
    cumulative, years, layout = model
    picks = _pick_years(block, leads, cumulative, len(layout.year_edges) - 1)
    return events_of(block, picks, years, layout)


@kernel
def _pick_years(block: Block, leads: np.ndarray, cumulative: np.ndarray, years: int) -> np.ndarray:
    """The least of a path's uniforms comes from its lead, and the others lie above it."""
    picks, positions = np.empty((len(leads), years), np.int64), np.empty(len(leads), np.uint64)
    for group in range(block.groups):
        for lane in range(block.size):
            positions[group * block.size + lane] = position(block.first_group + group, lane, 0)
    least, slots, uniforms = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for first in range(0, len(picks), _BATCH):
        own, where = leads[first : first + _BATCH], positions[first : first + _BATCH]
        for i in range(len(own)):
            # A census relies on the lead itself, to the last digit.
            least[i] = own[i] if years == 1 else -expm1(log1p(-own[i]) / years)
        _draw(block.seed, block.run + SLOT, where, signed(0), slots)
        for year in range(years):
            _draw(block.seed, block.run + SIZE, where, year, uniforms)
            for i in range(len(own)):
                other = least[i] + (1 - least[i]) * uniforms[i]
                uniforms[i] = least[i] if np.floor(years * slots[i]) == year else other
            for i in range(len(own)):
                picks[first + i, year] = _year_at(cumulative, uniforms[i])
    return picks


@leaf
def _draw(
    seed: np.uint64, stream: np.uint64, positions: np.ndarray, draw: int, out: np.ndarray
) -> None:
    for i in range(len(positions)):
        out[i] = uniform_pair(seed, stream, positions[i] + np.uint64(draw))[0]


@inline
def _year_at(cumulative: np.ndarray, u: float) -> int:
    if u >= cumulative[-1]:
        return NO_LOSS
    # With equal weights the first guess is right, which spares a search through memory.
    guess = min(int(u / cumulative[-1] * len(cumulative)), len(cumulative) - 1)
    if u < cumulative[guess] and (guess == 0 or cumulative[guess - 1] <= u):
        return guess
    return int(np.searchsorted(cumulative, u, side="right"))
