"""The `year_table` risk model: each risk year is a year of the table, drawn with replacement."""

from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from pricing_core._numerics.block import SIZE, WHICH_LARGEST, Block, position
from pricing_core._numerics.elementary import expm1, log1p
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.philox import uniform_pair
from pricing_core._numerics.search import count_up_to
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.events.event_set import MAX_PATH_EVENTS, Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import SAME_TIME, RiskCalendar, Timeline
from pricing_core.risk.loss_tables.event_days import day_shares
from pricing_core.risk.loss_tables.limits import year_table_limits
from pricing_core.risk.loss_tables.year_table import YearTable, load_year_table
from pricing_core.risk.model import (
    WITHIN_ROUNDING,
    DrawEvents,
    EnumeratedYears,
    EventSampler,
    RiskModel,
    SamplerContext,
)
from pricing_core.risk.sampling.step_lookup import StepLookup
from pricing_core.risk.sampling.year_layout import NO_LOSS, TableEvents, YearLayout, lay_out_years

# Paths whose table years are picked at once.
_BATCH = 256


class YearTableSampler(EventSampler):
    """Picks a table year for each path and risk year, and copies its events onto the timeline.

    Table years are held worst first, so the `kept` that can matter to a trigger come first.
    """

    stratified_on = "worst_year"
    event_nanoseconds = 8.0

    def __init__(
        self, schema: Any, context: SamplerContext, table: YearTable | None = None
    ) -> None:
        """It draws from the given `table`, and otherwise from the one that the schema states."""
        super().__init__(schema, context)
        self._with_ids = Columns.EVENT_IDS in context.columns
        table = self.table = table or load_year_table(schema, context.resources, self._with_ids)
        self._perils = table.perils if Columns.PERILS in context.columns else None
        by_place = self._by_place = self._with_ids or self._perils is not None
        self.warnings = table.warnings
        # To keep track of which event is which, their places are laid out instead of their losses.
        sizes = np.arange(float(len(table.losses))) if by_place else table.losses
        self._events = TableEvents(
            table.offsets, sizes, np.empty(0) if table.days is None else table.days
        )
        floor = 0.0 if by_place else context.skippable.event_floor
        self._layout = year_layout(context.timeline, context.columns, floor, table.all_dated)
        self.risk_years = len(self._layout.year_boundaries) - 1

        cumulative, mean_events, most_events = _summarise(table)
        self.idle = not table.totals[0]
        floor = context.skippable.year_floor * WITHIN_ROUNDING
        self.kept = max(table.years_reaching(floor), 1)
        self._cumulative = cumulative[: self.kept]
        self.thinned = self.kept < len(table.totals)
        self.rarest_year = float(table.weights[: self.kept].min())
        self.mean_events = mean_events * self.risk_years + self.risk_years
        if self.risk_years > 1:  # Only the events of the kept years are copied.
            copied = mean_events * float(table.offsets[self.kept] / table.offsets[-1])
            self.event_nanoseconds *= (copied + 1) / (mean_events + 1)
        if most_events * self.risk_years > MAX_PATH_EVENTS:
            raise InputError(
                "/table_id",
                f"One table year has {most_events:,} events, too many for this term. Check the "
                "year column, or leave out the events that are too small to matter.",
            )
        if self.risk_years == 1:
            weights = table.weights[: self.kept]
            self.enumerated = EnumeratedYears(
                self._cumulative - weights / 2,
                weights,
                table.period_count * table.sample_count,
                exact=table.all_dated or not self._layout.timed,
            )
            # Only the years with a loss are visited, and as often whatever their weights.
            self.mean_events = float(table.offsets[self.kept]) / self.kept

    def prepare(self, forced: bool = False) -> DrawEvents:
        return lambda block, stratified, _: self.events_in(block, self.pick(block, stratified))

    def pick(self, block: Block, stratified: np.ndarray) -> np.ndarray:
        """A table year, or `NO_LOSS`, for each path and risk year."""
        return _pick_years(block, stratified, self._cumulative, self.risk_years)

    def events_in(self, block: Block, picks: np.ndarray) -> EventSet:
        """The events of these table years, which are given by path and risk year."""
        offsets, sizes, times = lay_out_years(block, picks, self._events, self._layout)
        if not self._by_place:
            return EventSet(offsets, sizes, times)
        places = sizes.astype(int)
        events = EventSet(offsets, self.table.losses.take(places), times)
        if self._with_ids and self.table.event_ids is not None:
            events = events._replace(event_ids=self.table.event_ids.take(places))
        if self._perils is not None:
            events = events._replace(perils=self._perils.take(places))
        return events


class YearTableModel(RiskModel):
    sampler = YearTableSampler
    may_list_years = True

    def year_table(self, resources: Resources) -> YearTable:
        return load_year_table(self.schema, resources)

    def find_limits(self, resources: Resources) -> EventLimits | None:
        return year_table_limits(self.year_table(resources))


def year_layout(
    timeline: Timeline, columns: Columns, event_floor: float, all_dated: bool
) -> YearLayout:
    """Where the remaining risk years lie, and whether events need times within them."""
    end = min(timeline.horizon, timeline.calendar.end)
    last_step = min(int(timeline.step_at(end)), timeline.step_count - 1)
    first, last = timeline.risk_years[[0, last_step]]
    years = timeline.calendar.year_boundaries(timeline.horizon)[first : last + 2]
    steps_are_years = len(years) == len(timeline.boundaries) and np.allclose(
        years, timeline.boundaries, rtol=0, atol=SAME_TIME
    )
    timed = Columns.ORDER in columns or not steps_are_years or end < timeline.horizon
    floor = event_floor * WITHIN_ROUNDING
    steps = StepLookup.from_timeline(timeline)
    shares = np.array([_day_shares(timeline.calendar, year) for year in range(first, last + 1)])
    in_order = all_dated and bool((np.diff(shares) >= 0).all())
    return YearLayout(years, shares, in_order, steps, end, floor, timed, all_dated)


def _day_shares(calendar: RiskCalendar, risk_year: int) -> np.ndarray:
    """Where each calendar day falls in a risk year. A bond without dates has no leap years."""
    if calendar.start_date is None:
        return day_shares(date(2001, 1, 1), date(2002, 1, 1))
    return day_shares(calendar.first_day(risk_year), calendar.first_day(risk_year + 1))


@lru_cache(maxsize=2)
def _summarise(table: YearTable) -> tuple[np.ndarray, float, int]:
    """Each year's cumulative weight; the mean and the greatest number of events."""
    counts = np.diff(table.offsets)
    return np.cumsum(table.weights), float((counts * table.weights).sum()), int(counts.max())


@kernel
def _pick_years(
    block: Block, stratified: np.ndarray, cumulative: np.ndarray, years: int
) -> np.ndarray:
    """Draw a table year, or `NO_LOSS`, for each path and each of its `years` risk years.

    `cumulative` holds the running probability of the table years that can cause a loss, worst
    first, so a small uniform picks a bad year. A path's stratified uniform v gives the least of its
    uniforms, 1 − (1 − v)^(1/years). That goes to a random risk year, and the others are uniform
    above it.
    """
    picks = np.empty((len(stratified), years), np.int64)
    positions = np.empty(len(stratified), np.uint64)
    for group in range(block.groups):
        for member in range(block.group_size):
            positions[group * block.group_size + member] = position(block, group, member, 0)
    least = np.empty(_BATCH)
    place_uniforms = np.empty(_BATCH)
    uniforms = np.empty(_BATCH)
    for first in range(0, len(picks), _BATCH):
        worst = stratified[first : first + _BATCH]
        batch_positions = positions[first : first + _BATCH]
        for i in range(len(worst)):
            # Enumerated years rely on the uniform itself, to the last digit.
            least[i] = worst[i] if years == 1 else -expm1(log1p(-worst[i]) / years)
        _draw_uniforms(
            block.seed, block.run + WHICH_LARGEST, batch_positions, signed(0), place_uniforms
        )
        for year in range(years):
            _draw_uniforms(block.seed, block.run + SIZE, batch_positions, year, uniforms)
            for i in range(len(worst)):
                other = least[i] + (1 - least[i]) * uniforms[i]
                uniforms[i] = least[i] if np.floor(years * place_uniforms[i]) == year else other
            for i in range(len(worst)):
                picks[first + i, year] = _year_at(cumulative, uniforms[i])
    return picks


@leaf
def _draw_uniforms(
    seed: np.uint64, stream: np.uint64, positions: np.ndarray, draw: int, out: np.ndarray
) -> None:
    """Set `out[i]` to the uniform number that is `draw` places after `positions[i]` in a stream."""
    for i in range(len(positions)):
        out[i] = uniform_pair(seed, stream, positions[i] + np.uint64(draw))[0]


@inline
def _year_at(cumulative: np.ndarray, u: float) -> int:
    """The first table year whose cumulative probability exceeds `u`, or `NO_LOSS` if none does."""
    if u >= cumulative[-1]:
        return NO_LOSS
    # With equal weights the first guess is right, which spares a search through memory.
    guess = min(int(u / cumulative[-1] * len(cumulative)), len(cumulative) - 1)
    if u < cumulative[guess] and (guess == 0 or cumulative[guess - 1] <= u):
        return guess
    return count_up_to(cumulative, u)
