"""Simulated years of a loss model, with no bond, for its exceedance curves."""

import math

import numpy as np

from pricing_core._numerics.block import MAIN, Block
from pricing_core._numerics.jit import kernel
from pricing_core._numerics.slice_sum import slice_sum
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources
from pricing_core.engines.monte_carlo.strata import EVEN_STRATA, draw_stratified
from pricing_core.events.event_set import EventSet
from pricing_core.events.timeline import RiskCalendar, Timeline
from pricing_core.risk.model import RiskModel, SamplerContext

_FIRST_YEAR = Timeline.covering(RiskCalendar(0.0, 0.0, math.inf), [1.0])
_BLOCK_EVENTS = 1 << 18


class AnnualLosses:
    """Independent, equally likely draws of the model's first risk year."""

    def __init__(self, risk: RiskModel, resources: Resources, seed: int) -> None:
        self._sampler = risk.build_sampler(SamplerContext(_FIRST_YEAR, resources))
        self._seed = seed
        self.events_per_year = self._sampler.mean_events
        self.warnings = self._sampler.warnings

    def simulate(
        self, first_year: int, years: int, checkpoint: Checkpoint
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each year's total loss and its largest event. Both arguments must be even."""
        totals, maxima = np.empty((2, years))
        draw = self._sampler.prepare()
        most_pairs = max(1, int(_BLOCK_EVENTS / (self.events_per_year + 8) / 2))
        for pair in range(0, years // 2, most_pairs):
            checkpoint()
            pairs = min(most_pairs, years // 2 - pair)
            block = Block.of_pairs(self._seed, MAIN, first_year // 2 + pair, pairs, 1, False)
            events = draw(block, *draw_stratified(block, EVEN_STRATA))
            _summarise(events, totals[2 * pair :], maxima[2 * pair :])
        return totals, maxima


@kernel
def _summarise(events: EventSet, totals: np.ndarray, maxima: np.ndarray) -> None:
    """Write each path's largest event and its total loss, which includes any diffusion.

    The set must have one time step.
    """
    losses = events.losses
    for path in range(len(events.offsets)):
        start, stop = events.offsets[path, 0], events.offsets[path, 1]
        largest = 0.0
        for event in range(start, stop):
            largest = max(largest, losses[event])
        maxima[path] = largest
        totals[path] = slice_sum(losses, start, stop)
        if len(events.diffusion):
            totals[path] += events.diffusion[path, 0]
