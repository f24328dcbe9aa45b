"""A Brownian term in total loss."""

import numpy as np

from pricing_core.jit import kernel
from pricing_core.monte_carlo.block import NOISE, Block, scratch, spread_uniforms
from pricing_core.monte_carlo.events import NO_NOISE
from pricing_core.monte_carlo.sources.tabulation import normal_table
from pricing_core.sampling.quantile_table import QuantileTable, fill_quantiles
from pricing_core.terms.timeline import Timeline


def draw_noise(block: Block, volatility: float, timeline: Timeline) -> np.ndarray:
    """The `noise` of `Events`."""
    if not volatility:
        return NO_NOISE
    noise = scratch("noise", block.paths, timeline.cells)
    _fill_noise(block, normal_table(), volatility * np.sqrt(np.diff(timeline.risk_time)), noise)
    return noise


@kernel
def _fill_noise(block: Block, normal: QuantileTable, steps: np.ndarray, noise: np.ndarray) -> None:
    size = block.size
    uniforms, normals = np.empty(size), np.empty(size)
    for group in range(block.groups):
        for cell in range(len(steps)):
            spread_uniforms(block, NOISE, group, cell, uniforms)
            fill_quantiles(normal, None, uniforms, normals)
            for lane in range(size):
                before = noise[group * size + lane, cell - 1] if cell else 0.0
                noise[group * size + lane, cell] = before + steps[cell] * normals[lane]
