"""The `year_table` risk model: each risk year is a year of the table, drawn with replacement."""

from functools import lru_cache

import numpy as np

from models.loss_tables import YearTableRisk
from pricing_core._numerics.block import SIZE, WHICH_LARGEST, Block, position
from pricing_core._numerics.elementary import expm1, log1p
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.philox import uniform_pair
from pricing_core.common.errors import InputError
from pricing_core.events.event_set import MAX_PATH_EVENTS, Columns, EventSet
from pricing_core.events.timeline import SAME_TIME
from pricing_core.risk.loss_tables.year_table import YearTable, load_year_table
from pricing_core.risk.model import (
    DrawEvents,
    EnumeratedYears,
    EventSampler,
    RiskModel,
    SamplerContext,
)
from pricing_core.risk.sampling.year_layout import NO_LOSS, Layout, Years, lay_out_years

# Paths whose table years are picked at once.
_BATCH = 256
# Floors are lowered by this factor, so that a loss that is tied with one is kept.
_WITHIN_ROUNDING = 1 - 1e-9


class YearTableSampler(EventSampler):
    """Picks a table year for each path and risk year, and copies its events onto the timeline.

    Table years are held worst first, so the `kept` that can matter to a trigger come first.
    """

    stratified_on = "worst_year"
    event_nanoseconds = 8.0

    def __init__(self, schema: YearTableRisk, context: SamplerContext) -> None:
        super().__init__(schema, context)
        with_ids = Columns.EVENT_IDS in context.columns
        table = self.table = load_year_table(schema, context.resources, with_ids)
        self.warnings = table.warnings
        # To keep track of which event is which, their places are laid out instead of their losses.
        sizes = np.arange(1.0, len(table.losses) + 1) if with_ids else table.losses
        self._events = Years(
            table.offsets, sizes, np.empty(0) if table.days is None else table.days
        )
        self._layout = _layout(context, 0.0 if with_ids else context.skippable.event_floor)
        self.years = len(self._layout.year_edges) - 1

        totals, cumulative, mean_events, most_events = _summary(table)
        floor = context.skippable.year_floor * _WITHIN_ROUNDING
        self.kept = max(int(np.searchsorted(-totals, -floor, "right")), 1)
        self._cumulative = cumulative[: self.kept]
        self.thinned = self.kept < len(totals)
        self.mean_events = mean_events * self.years + self.years
        if most_events * self.years > MAX_PATH_EVENTS:
            raise InputError(
                "/table_id",
                f"One table year has {most_events:,} events, too many for this term. Check the "
                "year column, or leave out the events that are too small to matter.",
            )
        if self.years == 1:
            weights = table.weights[: self.kept]
            self.enumerated = EnumeratedYears(
                self._cumulative - weights / 2,
                weights,
                table.period_count * table.sample_count,
                exact=table.days is not None or not self._layout.timed,
            )
            # Only the years with a loss are visited, and as often whatever their weights.
            self.mean_events = float(table.offsets[self.kept]) / self.kept

    def prepare(self, forced: bool = False) -> DrawEvents:
        return lambda block, stratified, _: self.events_in(block, self.pick(block, stratified))

    def pick(self, block: Block, stratified: np.ndarray) -> np.ndarray:
        """A table year, or `NO_LOSS`, for each path and risk year."""
        return _pick_years(block, stratified, self._cumulative, self.years)

    def events_in(self, block: Block, picks: np.ndarray) -> EventSet:
        """The events of these table years, which are given by path and risk year."""
        offsets, sizes, times = lay_out_years(block, picks, self._events, self._layout)
        if not self._layout.timed:
            times = times[:0]
        if self.table.event_ids is None:
            return EventSet(offsets, sizes, times)
        places = sizes.astype(int) - 1
        return EventSet(offsets, self.table.losses[places], times, self.table.event_ids[places])


class YearTableModel(RiskModel):
    sampler = YearTableSampler


def _layout(context: SamplerContext, event_floor: float) -> Layout:
    """Where the remaining risk years lie, and whether events need times within them."""
    timeline = context.timeline
    end = min(timeline.horizon, timeline.calendar.end)
    last_step = min(int(timeline.step_at(end)), timeline.step_count - 1)
    first, last = timeline.risk_years[[0, last_step]]
    years = timeline.calendar.year_boundaries(timeline.horizon)[first : last + 2]
    steps_are_years = len(years) == len(timeline.boundaries) and np.allclose(
        years, timeline.boundaries, rtol=0, atol=SAME_TIME
    )
    timed = Columns.ORDER in context.columns or not steps_are_years or end < timeline.horizon
    floor = event_floor * _WITHIN_ROUNDING
    return Layout(years, timeline.calendar.year_phase, timeline.boundaries, end, floor, timed)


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
def _pick_years(
    block: Block, stratified: np.ndarray, cumulative: np.ndarray, years: int
) -> np.ndarray:
    """The least of a path's uniforms comes from its lead, and the others lie above it."""
    picks, positions = (
        np.empty((len(stratified), years), np.int64),
        np.empty(len(stratified), np.uint64),
    )
    for group in range(block.groups):
        for lane in range(block.group_size):
            positions[group * block.group_size + lane] = position(block, group, lane, 0)
    least, slots, uniforms = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for first in range(0, len(picks), _BATCH):
        own, where = stratified[first : first + _BATCH], positions[first : first + _BATCH]
        for i in range(len(own)):
            # Enumerated years rely on the uniform itself, to the last digit.
            least[i] = own[i] if years == 1 else -expm1(log1p(-own[i]) / years)
        _draw(block.seed, block.run + WHICH_LARGEST, where, signed(0), slots)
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
