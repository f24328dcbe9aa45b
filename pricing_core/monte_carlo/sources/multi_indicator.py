"""Events measured by several dependent indicators."""

from collections.abc import Callable
from functools import cache

import numpy as np

from models.base import Notice
from models.risk import MultiIndicatorRisk
from pricing_core.errors import InputError, within
from pricing_core.jit import kernel
from pricing_core.laws.families import Law
from pricing_core.monte_carlo.block import OWN_USE, Block, position, scratch
from pricing_core.monte_carlo.indicator_events import IndicatorEvents
from pricing_core.monte_carlo.interfaces import Setting, Source
from pricing_core.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.monte_carlo.sources.counts import Counts, draw_offsets
from pricing_core.monte_carlo.sources.sizes import fill_sizes
from pricing_core.monte_carlo.sources.tabulation import laws_of
from pricing_core.sampling.copulas.distribution import copula_of
from pricing_core.sampling.copulas.sampler import CopulaSampler
from pricing_core.sampling.quantile_table import QuantileTable, fill_quantiles, quantile_table
from pricing_core.terms.intensity import intensity_of
from pricing_core.terms.schedule import SAME_TIME
from pricing_core.terms.timeline import Timeline

_NO_LEADS = np.empty(0)
_INDICATOR_NANOSECONDS = 12


class MultiIndicatorSource(Source[IndicatorEvents]):
    """Each event first gets one uniform number, its chance, which the copula sampler starts from.

    That number alone tells whether any indicator passes its floor, so only such events are
    measured. The rest are not even drawn unless the observer counts them.
    """

    def __init__(self, risk: MultiIndicatorRisk, setting: Setting) -> None:
        floors = dict(setting.needs.indicator_floors)
        every = {
            indicator.name: laws_of(
                {f"/indicators/{place}/severity": indicator.severity}, setting.kappa
            )
            for place, indicator in enumerate(risk.indicators)
        }
        self._laws = {name: laws for name, laws in every.items() if name in floors or not floors}
        with np.errstate(all="ignore"):
            tails = np.array(
                [
                    laws.laws[0].sf(np.array(floors[name])) if floors else 1.0
                    for name, laws in self._laws.items()
                ]
            )
        self._copula = CopulaSampler(copula_of(risk.copula, list(self._laws)), tails)
        self._measured = self._copula.reach
        self._drawn = 1.0 if setting.needs.counted else self._measured
        with within("/frequency"):
            intensity = intensity_of(risk.frequency, setting.timeline)
            self._counts = Counts(intensity, self._drawn, setting.typical_events)
        self.events = self._counts.events
        values_per_event = len(tails) * self._measured / self._drawn
        if self.events * values_per_event > MAX_PATH_EVENTS:
            raise InputError(
                "/frequency",
                f"A path would hold more than {MAX_PATH_EVENTS:,} indicator values. Lower the "
                "event rate: model only the events that are large enough to matter.",
            )
        self.event_nanoseconds = 2.5 + _INDICATOR_NANOSECONDS * values_per_event
        self.idle = not (self.events and tails.any())
        self.thinned = self._measured < 1
        self.lead = "event_count" if self._counts.rare else "largest_event"
        self.warnings = _mid_year_warnings(setting.timeline)

    def sampler(self) -> Callable[[Block, np.ndarray], IndicatorEvents]:
        count_tables, rare = self._counts.tables(), self._counts.rare
        tables = [laws.table() for laws in self._laws.values()]

        def draw(block: Block, leads: np.ndarray) -> IndicatorEvents:
            offsets, room = draw_offsets(block, count_tables, leads if rare else _NO_LEADS)
            sizes, own_leads = scratch("losses", room), _NO_LEADS if rare else leads
            fill_sizes(block, offsets, own_leads, _size_table(), None, self._drawn, 0, sizes)
            counts = scratch("event_counts", block.paths, offsets.shape[1] - 1, dtype=np.int32)
            positions = scratch("event_positions", room, dtype=np.uint64)
            # Thinned events are all kept, whichever way their chances were rounded.
            limit = self._measured if self._measured < self._drawn else np.inf
            kept = _keep_extremes(block, limit, offsets, counts, sizes, positions)
            tails, values = scratch("indicators", 2, len(tables), kept)
            self._copula.fill(block.seed, block.run + OWN_USE, positions, sizes[:kept], tails)
            for table, own_tails, own_values in zip(tables, tails, values, strict=True):
                fill_quantiles(table, None, own_tails, own_values)
            return IndicatorEvents(offsets, counts, tuple(self._laws), values)

        return draw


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
def _keep_extremes(
    block: Block,
    limit: float,
    offsets: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    positions: np.ndarray,
) -> int:
    """Count each cell's events, then keep in `offsets` only those with a chance under `limit`.

    Their chances replace the first of `sizes`. An event's position in the generator's streams is
    its place among all its path's events, so it does not move when others are kept or dropped.
    """
    kept, one = np.uint64(0), np.uint64(1)
    for group in range(block.groups):
        for lane in range(block.size):
            path, where = group * block.size + lane, position(block.first_group + group, lane, 0)
            event = np.uint64(offsets[path, 0])
            offsets[path, 0] = kept
            for cell in range(counts.shape[1]):
                stop = np.uint64(offsets[path, cell + 1])
                counts[path, cell] = stop - event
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
