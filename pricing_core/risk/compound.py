"""A random number of independent losses."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from models.risk import CompoundRisk
from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import kernel, signed
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core.common.errors import within
from pricing_core.engines.monte_carlo.interfaces import Setting, Source
from pricing_core.events.event_set import Clock, Events
from pricing_core.risk.intensity import Intensity, intensity_of
from pricing_core.risk.sampling.conditioning import NO_GAP, Gap, add_largest, gap_of
from pricing_core.risk.sampling.counts import Counts, CountTables, draw_offsets
from pricing_core.risk.sampling.diffusion import Diffusion, diffusion_of, draw_noise
from pricing_core.risk.sampling.sizes import fill_sizes
from pricing_core.risk.sampling.tabulation import Laws, laws_of


class Compound(NamedTuple):
    counts: CountTables
    sizes: QuantileTable
    share: float  # Of the law, from its top, that events are drawn from.
    rare: bool  # Whether the lead decides the count, and not the largest event.
    gap: Gap  # That the largest event is forced to close, if it has any windows.
    clock: Clock
    diffusion: Diffusion


class CompoundSource(Source[Events]):
    """Draws only the events that reach `floor`: thinning a Poisson process leaves another."""

    def __init__(
        self, intensity: Intensity, laws: Laws, floor: float, diffusion: float, setting: Setting
    ) -> None:
        self._intensity, self._laws, self._diffusion = intensity, laws, diffusion
        # The margin is wider than the quantile table's error.
        with np.errstate(all="ignore"):
            reach = float(laws.laws[0].sf(np.array(floor * (1 - 1e-6)))) if floor > 0 else 1.0
        self._share = max(reach, 1e-12)
        self._needs = setting.needs
        self._counts = Counts(intensity, self._share, setting.typical_events)
        self.events = self._counts.events
        self.idle = not (self.events or (diffusion and setting.timeline.risk_time[-1]))
        self.thinned = self._share < 1
        self.lead = "event_count" if self._counts.rare else "largest_event"

    @cached_property
    def _clock(self) -> Clock:
        """Only an observer that asks for times has use for it."""
        intensity = self._intensity
        return Clock(*intensity.clock(), intensity.expected) if self._needs.ordered else Clock()

    def sampler(self) -> partial:
        return partial(draw_compound, self._model(NO_GAP))

    def conditional_sampler(self) -> partial | None:
        needs, intensity = self._needs, self._intensity
        level, years = max(needs.year_floor, needs.term_floor), intensity.timeline.risk_years
        if level <= needs.event_floor or self._diffusion or self._counts.rare:
            return None
        starts = np.flatnonzero(np.diff(years * (needs.year_floor == level), prepend=-1))
        gap = gap_of(level, np.append(starts, len(years)), self._laws.laws[0], self._share)
        return partial(draw_compound, self._model(gap))

    def _model(self, gap: Gap) -> Compound:
        counts, diffusion = self._counts, diffusion_of(self._diffusion, self._intensity.timeline)
        tables = counts.tables(), self._laws.table()
        return Compound(*tables, self._share, counts.rare, gap, self._clock, diffusion)


@kernel
def draw_compound(model: Compound, block: Block, leads: np.ndarray, weights: np.ndarray) -> Events:
    count_leads, size_leads = (leads, leads[:0]) if model.rare else (leads[:0], leads)
    offsets, room = draw_offsets(block, model.counts, count_leads)
    losses, forced = np.empty(room), signed(len(model.gap.windows) > 0)
    least = fill_sizes(block, offsets, size_leads, model.sizes, None, model.share, forced, losses)
    if forced:
        add_largest(block, offsets, least, model.gap, model.sizes, losses, weights)
    none = np.empty(0)
    return Events(offsets, losses, none, model.clock, none, draw_noise(block, model.diffusion))


def compound_source(risk: CompoundRisk, setting: Setting) -> CompoundSource:
    laws = laws_of({"/severity": risk.severity}, setting.kappa)
    with within("/frequency"):
        intensity = intensity_of(risk.frequency, setting.timeline)
        return CompoundSource(intensity, laws, setting.needs.event_floor, risk.diffusion, setting)
