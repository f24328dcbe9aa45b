"""The `compound` risk model: a random number of independent losses."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from models.risk import CompoundRisk
from pricing_core._numerics.block import Block
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import FIRST_LAW
from pricing_core.common.errors import within
from pricing_core.common.resources import Resources
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import Clock, Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.risk.intensity import Intensity, resolve_intensity
from pricing_core.risk.laws.severity import tail_index
from pricing_core.risk.limits import compound_limits
from pricing_core.risk.model import DrawEvents, EventSampler, RiskModel, SamplerContext
from pricing_core.risk.sampling.conditioning import Forcing, force_largest
from pricing_core.risk.sampling.counts import CountTables, CountTilt, EventCounts, draw_offsets
from pricing_core.risk.sampling.diffusion import draw_diffusion
from pricing_core.risk.sampling.sizes import draw_sizes
from pricing_core.risk.sampling.tabulation import KeyedLaws, tabulate


class CompoundSampler(EventSampler):
    """Draws how many events fall in each time step, and then their sizes.

    Events below the floor are never drawn: leaving them out of a Poisson process gives another,
    with a lower rate, whose sizes come from the top of the severity law.
    """

    forcing_cost = 0.85  # The tilt, which a pilot run lacks, more than pays for the time.
    _tilt = CountTilt()

    def __init__(self, schema: CompoundRisk, context: SamplerContext) -> None:
        super().__init__(schema, context)
        laws = KeyedLaws.from_severities({"/severity": schema.severity}, context.kappa)
        with within("/frequency"):
            intensity = resolve_intensity(schema.frequency, context.timeline)
            self._set_up(intensity, laws, context.skippable.event_floor, schema.diffusion)

    def _set_up(
        self, intensity: Intensity, laws: KeyedLaws, floor: float, diffusion: float
    ) -> None:
        """Settle how to draw events of this intensity and severity, skipping any below `floor`."""
        self._intensity = intensity
        self._laws = laws
        self._diffusion = diffusion
        # The margin below the floor is wider than the quantile table's error.
        with np.errstate(all="ignore"):
            above = float(laws.laws[0].sf(np.array(floor * (1 - 1e-6)))) if floor > 0 else 1.0
        self._share = max(above, 1e-12)
        self._counts = EventCounts(intensity, self._share, self.context.typical_events)
        self.mean_events = self._counts.mean
        self.idle = not (self.mean_events or (diffusion and intensity.timeline.risk_time[-1]))
        self.thinned = self._share < 1
        self.stratified_on = "event_count" if self._counts.rare else "largest_event"
        self.can_force = self.context.skippable.needs_a_sum and not (diffusion or self._counts.rare)

    def tilted(self, factor: float) -> Self:
        tilted = copy(self)
        tilted._tilt = self._counts.tilt(factor)
        return tilted

    def prepare(self, forced: bool = False) -> DrawEvents:
        counts = self._counts.tables(self._tilt.slope if forced else 0.0)
        sizes = tabulate(self._laws)
        clock = self._intensity.clock() if Columns.ORDER in self.context.columns else Clock()
        forcing = Forcing.tabulate(self.context, self._laws.laws, self._share) if forced else None

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            offsets, losses, least = draw_compound(
                block, counts, sizes, self._share, stratified, self._counts.rare, forced
            )
            if forcing:
                force_largest(block, offsets, least, forcing, self._tilt, sizes, losses, weights)
            diffusion = draw_diffusion(block, self._diffusion, self.context.timeline)
            return EventSet(offsets, losses, clock=clock, diffusion=diffusion)

        return draw


class CompoundModel(RiskModel):
    sampler = CompoundSampler
    distortable = True

    @cached_property
    def traits(self) -> EventTraits:
        return EventTraits(self.schema.type, diffusion=self.schema.diffusion > 0)

    def find_limits(self, resources: Resources) -> EventLimits:
        return compound_limits(self.schema.frequency, [self.schema.severity], self.schema.diffusion)

    @property
    def tail_index(self) -> float:
        return tail_index(self.schema.severity)


def draw_compound(
    block: Block,
    counts: CountTables,
    sizes: QuantileTable,
    share: float,
    stratified: np.ndarray,
    stratify_count: bool,
    skip_last: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw each path's number of events, and their sizes from the top `share` of a law.

    A path's stratified uniform decides its count if `stratify_count`, and else its largest size.
    With `skip_last`, each path's last size is left for `force_largest` to fill. Returns the
    `offsets` and `losses` of an `EventSet`, and by path the chance under the whole law of a size
    above the largest drawn. That chance is `share` if none was drawn.
    """
    unused = stratified[:0]
    offsets, room = draw_offsets(block, counts, stratified if stratify_count else unused)
    for_sizes = unused if stratify_count else stratified
    skipped = int(skip_last)
    return offsets, *draw_sizes(block, offsets, room, for_sizes, sizes, FIRST_LAW, share, skipped)
