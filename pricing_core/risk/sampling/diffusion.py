"""A Brownian term in total loss."""

from functools import cache

import numpy as np

from pricing_core._numerics.block import DIFFUSION, Block, path_uniforms
from pricing_core._numerics.quantile_table import QuantileTable, quantile_table
from pricing_core._numerics.quantiles import quantiles
from pricing_core.events.timeline import Timeline
from pricing_core.risk.laws.families import NormalLaw

_NO_DIFFUSION = np.empty((0, 0))


def draw_diffusion(block: Block, volatility: float, timeline: Timeline) -> np.ndarray:
    """The Brownian term by path and time step, at the step's end. It is empty if there is none."""
    if not volatility:
        return _NO_DIFFUSION
    deviations = volatility * np.sqrt(np.diff(timeline.risk_time))
    values = np.empty((block.paths, len(deviations)))
    level = np.zeros(block.paths)
    for step, deviation in enumerate(deviations):
        level += deviation * quantiles(_normal_table(), path_uniforms(block, DIFFUSION, step))
        values[:, step] = level
    return values


@cache
def _normal_table() -> QuantileTable:
    """The quantile table of the standard normal law."""
    return quantile_table([NormalLaw()], unit=1.0)
