"""A Brownian term in total loss."""

from functools import cache

import numpy as np

from pricing_core._numerics.block import DIFFUSION, Block, path_uniforms
from pricing_core._numerics.jit import kernel
from pricing_core._numerics.quantile_table import QuantileTable, quantile_table
from pricing_core._numerics.quantiles import quantiles
from pricing_core.events.timeline import Timeline
from pricing_core.risk.laws.families import NormalLaw

_NO_DIFFUSION = np.empty((0, 0))


def draw_diffusion(block: Block, volatility: float, timeline: Timeline) -> np.ndarray:
    """The Brownian term by path and time step, at the step's end. It is empty if there is none."""
    if not volatility:
        return _NO_DIFFUSION
    return _brownian_paths(
        block, _normal_table(), volatility * np.sqrt(np.diff(timeline.risk_time))
    )


@kernel
def _brownian_paths(block: Block, normal: QuantileTable, deviations: np.ndarray) -> np.ndarray:
    """By path and time step, the running sum of normal moves with these standard deviations."""
    values = np.empty((block.groups * block.group_size, len(deviations)))
    for step in range(len(deviations)):
        moves = quantiles(normal, path_uniforms(block, DIFFUSION, step))
        for path in range(len(moves)):
            before = values[path, step - 1] if step else 0.0
            values[path, step] = before + deviations[step] * moves[path]
    return values


@cache
def _normal_table() -> QuantileTable:
    """The quantile table of the standard normal law."""
    return quantile_table([NormalLaw()], unit=1.0)
