"""A Brownian term in total loss."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import NOISE, Block, spread_uniforms
from pricing_core._numerics.jit import routine
from pricing_core._numerics.quantile_table import NO_TABLE, QuantileTable
from pricing_core._numerics.quantiles import fill_quantiles
from pricing_core.events.timeline import Timeline
from pricing_core.risk.sampling.tabulation import normal_table


class Diffusion(NamedTuple):
    normal: QuantileTable
    steps: np.ndarray  # The standard deviation in each cell; empty if there is no diffusion.


def diffusion_of(volatility: float, timeline: Timeline) -> Diffusion:
    if not volatility:
        return Diffusion(NO_TABLE, np.empty(0))
    return Diffusion(normal_table(), volatility * np.sqrt(np.diff(timeline.risk_time)))


@routine
def draw_noise(block: Block, diffusion: Diffusion) -> np.ndarray:
    """The `noise` of `Events`."""
    (normal, steps), size = diffusion, block.size
    noise = np.empty((block.groups * size if len(steps) else 0, len(steps)))
    uniforms, normals = np.empty(size), np.empty(size)
    for group in range(block.groups):
        for cell in range(len(steps)):
            spread_uniforms(block, NOISE, group, cell, uniforms)
            fill_quantiles(normal, None, uniforms, normals)
            for lane in range(size):
                before = noise[group * size + lane, cell - 1] if cell else 0.0
                noise[group * size + lane, cell] = before + steps[cell] * normals[lane]
    return noise
