"""The `multi_indicator` risk model: events measured by several dependent indicators."""

import math
from functools import cache, cached_property, partial

import numpy as np

from models.base import Notice
from models.risk import MultiIndicatorRisk
from pricing_core._numerics.block import FIRST_FREE_PURPOSE, Block, position
from pricing_core._numerics.jit import kernel, signed
from pricing_core._numerics.quantile_table import MAX_VALUE, QuantileTable, quantile_table
from pricing_core._numerics.quantiles import write_quantiles
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import MAX_PATH_EVENTS, Clock, Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import SAME_TIME, Timeline
from pricing_core.risk.compound import draw_compound
from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.sampler import copula_sampler
from pricing_core.risk.intensity import resolve_intensity
from pricing_core.risk.laws.families import Law
from pricing_core.risk.laws.severity import loss_law
from pricing_core.risk.limits import compound_limits
from pricing_core.risk.model import (
    DrawEvents,
    EventSampler,
    RiskModel,
    SamplerContext,
)
from pricing_core.risk.sampling.counts import EventCounts, draw_offsets
from pricing_core.risk.sampling.tabulation import KeyedLaws, tabulate

_INDICATOR_NANOSECONDS = 14
# Quiet events are counted on the usual purposes moved up by this. The copula's come after those.
_QUIET_PURPOSES = FIRST_FREE_PURPOSE
_COPULA = FIRST_FREE_PURPOSE + FIRST_FREE_PURPOSE
# So many quiet events count as one in sizing blocks, which keeps a block's total within 32 bits.
_QUIET_PER_EVENT = 256
# Weights of 0.7 and 0.2 reach the quantile 0.9, though their rounded sum falls short of it.
_QUANTILE_SLACK = 1e-12


class MultiIndicatorSampler(EventSampler):
    """Starts each event as one uniform number, its chance, from which the copula draws the rest.

    The chance is the probability of a more extreme event. It alone tells whether an event is quiet,
    with no indicator above its floor. Quiet events are never measured. In a Poisson process they
    are independent of the others, so they are not drawn either, but only counted if a trigger needs
    their number.
    """

    event_numbers = 6

    def __init__(self, risk: MultiIndicatorRisk, context: SamplerContext) -> None:
        super().__init__(risk, context)
        self._laws, tails = _watched_indicators(risk, context)
        names = [risk.indicators[place].name for place in self._laws]
        self._copula = copula_sampler(Archimedean.from_schema(risk.copula, names), tails)
        not_quiet = self._copula.passing_chance
        counted = context.skippable.count_matters
        with within("/frequency"):
            intensity = self._intensity = resolve_intensity(risk.frequency, context.timeline)
            self._share = 1.0 if counted and intensity.dispersion is not None else not_quiet
            self._counts = EventCounts(intensity, self._share, context.typical_events)
            # Taken as busy, so that each time step's count comes straight from a table.
            self._quiet = EventCounts(intensity, 1 - self._share if counted else 0.0, math.inf)
        self.mean_events = max(self._counts.mean, self._quiet.mean / _QUIET_PER_EVENT)
        values_per_event = len(tails) * not_quiet / self._share
        if self._counts.mean * values_per_event > MAX_PATH_EVENTS:
            raise InputError(
                "/frequency",
                f"A path would hold more than {MAX_PATH_EVENTS:,} indicator values. Lower the "
                "event rate: model only the events that are large enough to matter.",
            )
        self.event_nanoseconds = 4 + _INDICATOR_NANOSECONDS * values_per_event
        self.idle = not (self.mean_events and tails.any())
        self.thinned = not_quiet < 1
        self.stratified_on = "event_count" if self._counts.rare else "largest_event"
        self.warnings = mid_year_warnings(context.timeline)

    def prepare(self, forced: bool = False) -> DrawEvents:
        count_tables = self._counts.tables()
        quiet_tables = self._quiet.tables() if self._quiet.mean else None
        tables = {place: tabulate(laws) for place, laws in self._laws.items()}
        clock = self._intensity.clock() if Columns.ORDER in self.context.columns else Clock()
        unwatched = [place for place in range(len(self.schema.indicators)) if place not in tables]
        # If quiet events are not drawn, all are kept, whichever way their chances were rounded.
        limit = (
            self._copula.passing_chance if self._copula.passing_chance < self._share else math.inf
        )

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            rare = self._counts.rare
            offsets, sizes, _ = draw_compound(
                block, count_tables, _chance_table(), self._share, stratified, rare, False
            )
            counts = np.zeros((len(offsets), offsets.shape[1] - 1), np.int32)
            _add_counts(offsets, counts)
            if quiet_tables:
                quiet_block = block.without_lattice()._replace(run=block.run + _QUIET_PURPOSES)
                _add_counts(draw_offsets(quiet_block, quiet_tables, stratified[:0])[0], counts)
            chances, positions = _drop_quiet_events(block, limit, offsets, sizes)
            tails = np.empty((len(tables), len(chances)))
            self._copula.fill(block, block.run + _COPULA, positions, chances, tails)
            values = np.empty((len(self.schema.indicators), len(chances)))
            values[unwatched] = 0.0
            for (place, table), own_tails in zip(tables.items(), tails, strict=True):
                write_quantiles(table, own_tails, values[place])
            return EventSet(offsets, sizes[:0], clock=clock, indicators=values, counts=counts)

        return draw


class MultiIndicatorModel(RiskModel):
    sampler = MultiIndicatorSampler
    distortable = True

    @cached_property
    def traits(self) -> EventTraits:
        names = enumerate(indicator.name for indicator in self.schema.indicators)
        functions = {name: cache(partial(self._quantile, place)) for place, name in names}
        return EventTraits(self.schema.type, indicators=functions)

    def find_limits(self, resources: Resources) -> EventLimits:
        severities = [indicator.severity for indicator in self.schema.indicators]
        return compound_limits(self.schema.frequency, severities)

    def _quantile(self, place: int, probability: float) -> float:
        """The least level that an undistorted indicator stays within with this probability.

        It is NaN if the level is too small to be represented.
        """
        with within(f"/risk/indicators/{place}/severity"):
            law = loss_law(self.schema.indicators[place].severity)
        reached = probability * (1 - _QUANTILE_SLACK)
        with np.errstate(all="ignore"):
            level = float(law.ppf(np.array([reached]))[0])
            underflows = level < 1 / MAX_VALUE and law.cdf(np.zeros(1))[0] < reached
        return np.nan if underflows else level


def _watched_indicators(
    risk: MultiIndicatorRisk, context: SamplerContext
) -> tuple[dict[int, KeyedLaws], np.ndarray]:
    """The law of each watched indicator, by its place, and its chance of passing its floor."""
    floors = dict(context.skippable.indicator_floors)
    watched = {}
    tails = []
    for place, indicator in enumerate(risk.indicators):
        laws = KeyedLaws.from_severities(
            {f"/indicators/{place}/severity": indicator.severity}, context.kappa
        )
        if place in floors or not floors:
            watched[place] = laws
            with np.errstate(all="ignore"):
                tails.append(laws.laws[0].sf(np.array([floors.get(place, -1.0)])))
    return watched, np.concatenate(tails)


class _MinusChance(Law):
    """The uniform law from −1 to 0, whose draws are minus the chance of a larger draw.

    Sizes drawn from it are minus the events' chances, so the stratified uniform that decides a
    path's largest size decides its most extreme event.
    """

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return 1 + x

    def sf(self, x: np.ndarray) -> np.ndarray:
        return -x

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return p - 1

    def isf(self, q: np.ndarray) -> np.ndarray:
        return -q


@cache
def _chance_table() -> QuantileTable:
    return quantile_table([_MinusChance()])


@kernel
def _add_counts(offsets: np.ndarray, counts: np.ndarray) -> None:
    """Add to `counts`, by path and time step, the number of events that these offsets hold."""
    for path in range(len(counts)):
        for step in range(counts.shape[1]):
            counts[path, step] += offsets[path, step + 1] - offsets[path, step]


@kernel
def _drop_quiet_events(
    block: Block, limit: float, offsets: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the events whose chance is under `limit`, and change `offsets` to match.

    An event's chance is the probability of a more extreme one. `sizes` holds minus each chance, and
    is overwritten. Returns the chances of the events kept, and where in the generator's streams
    each finds its further random numbers. That goes by an event's place among all its path's
    events, so it does not move when others are dropped.
    """
    positions = np.empty(len(sizes), np.uint64)
    kept_before = np.empty(len(sizes) + 1, np.int32)  # By an event's place within its path.
    kept = np.uint64(0)
    for group in range(block.groups):
        for member in range(block.group_size):
            path = np.uint64(group * block.group_size + member)
            where = position(block, group, member, 0)
            start = np.uint64(offsets[path, 0])
            count = np.uint64(offsets[path, -1] - offsets[path, 0])
            for event in range(count):
                chance = -sizes[start + event]
                kept_before[event] = kept
                sizes[kept] = chance
                positions[kept] = where + event
                kept += np.uint64(chance < limit)
            kept_before[count] = kept
            for boundary in range(offsets.shape[1]):
                offsets[path, boundary] = kept_before[np.uint64(offsets[path, boundary]) - start]
    return sizes[: signed(kept)], positions[: signed(kept)]


def mid_year_warnings(timeline: Timeline) -> list[Notice]:
    """A warning if the valuation falls inside a risk year, whose past events are unknown."""
    boundaries = timeline.calendar.year_boundaries(timeline.horizon)
    if boundaries[0] > 0 or np.abs(boundaries).min() <= SAME_TIME:
        return []
    detail = (
        "The valuation falls inside a risk year, which is scored on its remaining events alone. "
        "Events earlier in that year would change its coupon and principal, and are not included."
    )
    return [Notice(code="partial_risk_year", detail=detail)]
