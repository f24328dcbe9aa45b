"""Simulated years of a loss model, with no bond, for its exceedance curves."""

import math

import numpy as np

from models.risk import Risk
from pricing_core._numerics.block import MAIN, block_of
from pricing_core._numerics.jit import kernel
from pricing_core._numerics.run_sum import run_sum
from pricing_core.common.errors import InputError, within
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources
from pricing_core.engines.monte_carlo import strata
from pricing_core.engines.monte_carlo.interfaces import Needs, Setting
from pricing_core.engines.monte_carlo.registry import SOURCES
from pricing_core.events.event_set import Events
from pricing_core.events.timeline import RiskCalendar, Timeline

_FIRST_YEAR = Timeline(RiskCalendar(0.0, 0.0, math.inf), np.array([0.0, 1.0]), np.array([0]))
_BLOCK_EVENTS = 1 << 18


class AnnualLosses:
    """Independent, equally likely draws of the model's first risk year."""

    def __init__(self, risk: Risk, resources: Resources, seed: int) -> None:
        if risk.type not in SOURCES or risk.type == "multi_indicator":
            raise InputError(
                "/risk/type",
                f"A `{risk.type}` model has no single loss. Use `compound`, `semi_markov`, "
                "`event_table` or `year_table`.",
            )
        setting = Setting(_FIRST_YEAR, resources, needs=Needs(ordered=False))
        with within("/risk"):
            self._source = SOURCES[risk.type](risk, setting)
        self._seed, self.events_per_year = seed, self._source.events
        self.warnings = list(self._source.warnings)

    def simulate(
        self, first_year: int, years: int, checkpoint: Checkpoint
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each year's total and largest event. Both arguments must be even."""
        totals, maxima = np.empty(years), np.empty(years)
        draw, step = (
            self._source.sampler(),
            max(1, int(_BLOCK_EVENTS / (self.events_per_year + 8) / 2)),
        )
        for pair in range(0, years // 2, step):
            checkpoint()
            pairs = min(step, years // 2 - pair)
            block = block_of(self._seed, MAIN, first_year // 2 + pair, pairs, 1, balanced=False)
            leads, weights = np.empty((2, block.paths))
            strata.draw_leads(block, strata.EVEN_STRATA, leads, weights)
            _summarise(draw(block, leads, weights), totals[2 * pair :], maxima[2 * pair :])
        return totals, maxima


@kernel
def _summarise(events: Events, totals: np.ndarray, maxima: np.ndarray) -> None:
    offsets, losses, noise = events.offsets, events.losses, events.noise
    for path in range(len(offsets)):
        largest = 0.0
        for event in range(offsets[path, 0], offsets[path, 1]):
            largest = max(largest, losses[event])
        maxima[path] = largest
        totals[path] = run_sum(losses, offsets[path, 0], offsets[path, 1])
        if len(noise):
            totals[path] += noise[path, 0]
