"""Events measured by several dependent indicators."""

import math
from functools import cache

import numpy as np

from models.base import Notice
from models.risk import MultiIndicatorRisk
from pricing_core._numerics.block import OWN_USE, Block, position
from pricing_core._numerics.jit import kernel, signed
from pricing_core._numerics.quantile_table import QuantileTable, quantile_table
from pricing_core._numerics.quantiles import fill_quantiles
from pricing_core.common.errors import InputError, within
from pricing_core.contract.schedule import SAME_TIME
from pricing_core.engines.monte_carlo.indicator_events import IndicatorEvents
from pricing_core.engines.monte_carlo.interfaces import Sampler, Setting, Source
from pricing_core.engines.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.events.timeline import Timeline
from pricing_core.risk.copulas.distribution import copula_of
from pricing_core.risk.copulas.sampler import CopulaSampler
from pricing_core.risk.intensity import intensity_of
from pricing_core.risk.laws.families import Law
from pricing_core.risk.sampling.counts import Counts, CountTables, draw_offsets
from pricing_core.risk.sampling.sizes import fill_sizes
from pricing_core.risk.sampling.tabulation import Laws, laws_of

_INDICATOR_NANOSECONDS = 14
# Quiet events are counted in the usual uses moved up by this; the copula's uses come after those.
_QUIET_USES, _COPULA_USE = OWN_USE, OWN_USE + OWN_USE
# So many quiet events count as one in sizing blocks, which keeps a block's total within 32 bits.
_QUIET_PER_EVENT = 256


class MultiIndicatorSource(Source[IndicatorEvents]):
    """Each event starts as one uniform number, its chance, from which the copula draws the rest.

    The chance alone tells whether an event is quiet, with no indicator above its floor. Quiet
    events are never measured. In a Poisson process they are independent of the others, so they are
    not drawn either, only counted if the observer asks.
    """

    def __init__(self, risk: MultiIndicatorRisk, setting: Setting) -> None:
        self._laws, thresholds = _watched(risk, setting)
        self._copula = CopulaSampler(copula_of(risk.copula, list(self._laws)), thresholds)
        reach, counted = self._copula.reach, setting.needs.counted
        with within("/frequency"):
            intensity = intensity_of(risk.frequency, setting.timeline)
            self._drawn = 1.0 if counted and intensity.dispersion is not None else reach
            self._counts = Counts(intensity, self._drawn, setting.typical_events)
            # Taken as busy, so that each cell's count comes straight from a table.
            quiet = Counts(intensity, 1 - self._drawn if counted else 0.0, math.inf)
        self._quiet = quiet if quiet.events else None
        self.events = max(self._counts.events, quiet.events / _QUIET_PER_EVENT)
        values_per_event = len(thresholds) * reach / self._drawn
        if self._counts.events * values_per_event > MAX_PATH_EVENTS:
            raise InputError(
                "/frequency",
                f"A path would hold more than {MAX_PATH_EVENTS:,} indicator values. Lower the "
                "event rate: model only the events that are large enough to matter.",
            )
        self.event_nanoseconds = 4 + _INDICATOR_NANOSECONDS * values_per_event
        self.idle = not (self.events and thresholds.any())
        self.thinned = reach < 1
        self.lead = "event_count" if self._counts.rare else "largest_event"
        self.warnings = _mid_year_warnings(setting.timeline)

    def sampler(self) -> Sampler[IndicatorEvents]:
        count_tables, rare = self._counts.tables(), self._counts.rare
        quiet_tables = self._quiet.tables() if self._quiet else None
        tables = [laws.table() for laws in self._laws.values()]
        # Thinned events are all kept, whichever way their chances were rounded.
        limit = self._copula.reach if self._copula.reach < self._drawn else math.inf

        def draw(block: Block, leads: np.ndarray, weights: np.ndarray) -> IndicatorEvents:
            counts = np.zeros((block.paths, count_tables.spans[-1]), np.int32)
            if quiet_tables:
                aside = block._replace(run=block.run + _QUIET_USES)
                _add_counts(aside, quiet_tables, leads[:0], counts)
            count_leads, size_leads = (leads, leads[:0]) if rare else (leads[:0], leads)
            offsets, room = _add_counts(block, count_tables, count_leads, counts)
            sizes, positions = np.empty(room), np.empty(room, np.uint64)
            _draw_sizes(block, offsets, size_leads, _size_table(), self._drawn, sizes)
            chances = sizes[: _keep_extremes(block, limit, offsets, sizes, positions)]
            tails, values = np.empty((2, len(tables), len(chances)))
            self._copula.fill(block.seed, block.run + _COPULA_USE, positions, chances, tails)
            for table, own_tails, own_values in zip(tables, tails, values, strict=True):
                _measure(table, own_tails, own_values)
            return IndicatorEvents(offsets, counts, tuple(self._laws), values)

        return draw


def _watched(risk: MultiIndicatorRisk, setting: Setting) -> tuple[dict[str, Laws], np.ndarray]:
    """The law of each indicator that the observer watches, and its chance of passing its floor."""
    floors, watched, thresholds = dict(setting.needs.indicator_floors), {}, []
    for place, indicator in enumerate(risk.indicators):
        laws = laws_of({f"/indicators/{place}/severity": indicator.severity}, setting.kappa)
        if indicator.name in floors or not floors:
            watched[indicator.name] = laws
            with np.errstate(all="ignore"):
                thresholds.append(laws.laws[0].sf(np.array([floors.get(indicator.name, -1.0)])))
    return watched, np.concatenate(thresholds)


class _MinusChance(Law):
    """Uniform from −1 to 0, so that a size is exceeded with a probability of minus itself."""

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return 1 + x

    def sf(self, x: np.ndarray) -> np.ndarray:
        return -x

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return p - 1

    def isf(self, q: np.ndarray) -> np.ndarray:
        return -q


@cache
def _size_table() -> QuantileTable:
    return quantile_table([_MinusChance()])


@kernel
def _measure(table: QuantileTable, tails: np.ndarray, values: np.ndarray) -> None:
    fill_quantiles(table, None, tails, values)


@kernel
def _draw_sizes(
    block: Block,
    offsets: np.ndarray,
    leads: np.ndarray,
    table: QuantileTable,
    share: float,
    sizes: np.ndarray,
) -> None:
    fill_sizes(block, offsets, leads, table, None, share, signed(0), sizes)


@kernel
def _add_counts(
    block: Block, tables: CountTables, leads: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, int]:
    """As `draw_offsets`, and add the events in each cell to `counts`."""
    offsets, room = draw_offsets(block, tables, leads)
    for path in range(len(counts)):
        for cell in range(counts.shape[1]):
            counts[path, cell] += offsets[path, cell + 1] - offsets[path, cell]
    return offsets, room


@kernel
def _keep_extremes(
    block: Block, limit: float, offsets: np.ndarray, sizes: np.ndarray, positions: np.ndarray
) -> int:
    """Keep in `offsets` only the events with a chance under `limit`, and return their number.

    Their chances replace the first of `sizes`. An event's position in the generator's streams is
    its place among all its path's events, so it does not move when others are kept or dropped.
    """
    kept, one = np.uint64(0), np.uint64(1)
    for group in range(block.groups):
        for lane in range(block.size):
            path, where = group * block.size + lane, position(block.first_group + group, lane, 0)
            event = np.uint64(offsets[path, 0])
            offsets[path, 0] = kept
            for cell in range(offsets.shape[1] - 1):
                stop = np.uint64(offsets[path, cell + 1])
                while event < stop:
                    chance = -sizes[event]
                    sizes[kept], positions[kept] = chance, where
                    kept += np.uint64(chance < limit)
                    event, where = event + one, where + one
                offsets[path, cell + 1] = kept
    return int(np.int64(kept))


def _mid_year_warnings(timeline: Timeline) -> list[Notice]:
    if np.abs(timeline.calendar.year_edges(timeline.horizon)).min() <= SAME_TIME:
        return []
    detail = (
        "The valuation falls inside a risk year, which is scored on its remaining events alone. "
        "Events earlier in that year would change its coupon and principal, and are not included."
    )
    return [Notice(code="partial_risk_year", detail=detail)]
