"""A random number of independent losses."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from models.risk import CompoundRisk
from pricing_core.errors import within
from pricing_core.monte_carlo.block import NO_LEADS, Block, scratch
from pricing_core.monte_carlo.events import Clock, Events
from pricing_core.monte_carlo.interfaces import Setting, Source
from pricing_core.monte_carlo.sources.conditioning import add_largest, gap_of
from pricing_core.monte_carlo.sources.counts import Counts, draw_offsets
from pricing_core.monte_carlo.sources.diffusion import draw_noise
from pricing_core.monte_carlo.sources.sizes import fill_sizes
from pricing_core.monte_carlo.sources.tabulation import Laws, laws_of
from pricing_core.terms.intensity import Intensity, intensity_of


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

    def sampler(self) -> Callable[[Block, np.ndarray], Events]:
        counts, table, intensity = self._counts.tables(), self._laws.table(), self._intensity
        clock, rare = self._clock, self._counts.rare

        def draw(block: Block, leads: np.ndarray) -> Events:
            offsets, room = draw_offsets(block, counts, leads if rare else NO_LEADS)
            losses = scratch("losses", room)
            fill_sizes(
                block, offsets, NO_LEADS if rare else leads, table, None, self._share, 0, losses
            )
            noise = draw_noise(block, self._diffusion, intensity.timeline)
            return Events(offsets, losses, clock=clock, noise=noise)

        return draw

    def conditional_sampler(self) -> Callable[[Block, np.ndarray, np.ndarray], Events] | None:
        needs, intensity = self._needs, self._intensity
        level, years = max(needs.year_floor, needs.term_floor), intensity.timeline.risk_years
        if level <= needs.event_floor or self._diffusion or self._counts.rare:
            return None
        starts = np.flatnonzero(np.diff(years * (needs.year_floor == level), prepend=-1))
        gap = gap_of(level, np.append(starts, len(years)), self._laws.laws[0], self._share)
        counts, table = self._counts.tables(), self._laws.table()
        clock = self._clock

        def draw(block: Block, leads: np.ndarray, weights: np.ndarray) -> Events:
            offsets, room = draw_offsets(block, counts, NO_LEADS)
            losses = scratch("losses", room)
            least = fill_sizes(block, offsets, leads, table, None, self._share, 1, losses)
            add_largest(block, offsets, least, gap, table, losses, weights)
            return Events(offsets, losses, clock=clock)

        return draw


def compound_source(risk: CompoundRisk, setting: Setting) -> CompoundSource:
    laws = laws_of({"/severity": risk.severity}, setting.kappa)
    with within("/frequency"):
        intensity = intensity_of(risk.frequency, setting.timeline)
        return CompoundSource(intensity, laws, setting.needs.event_floor, risk.diffusion, setting)
