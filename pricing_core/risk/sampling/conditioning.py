"""Conditional Monte Carlo for remote sums, after Asmussen and Kroese, "Improved algorithms for rare
event simulation with heavy tails".

Any one of a path's n events is as likely to be its largest. So draw the other n − 1, and then only
ask that the last be larger than they are, and large enough to carry a sum over the level below
which nothing is lost. The path counts for n times the chance of that. Almost every path now hits.
"""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import LARGEST, WHICH_LARGEST, Block, group_uniforms
from pricing_core._numerics.jit import kernel
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import fill_quantiles
from pricing_core._numerics.run_sum import run_sum
from pricing_core.risk.laws.families import Law

_STEPS = 2048


class Gap(NamedTuple):
    """Nothing is lost unless the sum over some window of cells passes `level`."""

    level: float
    windows: np.ndarray  # The first cell of each, then the number of cells.
    reach: np.ndarray  # By step of the sum so far: at least the chance that one event closes it.
    share: float  # Of the law, that events are drawn from.


def gap_of(level: float, windows: np.ndarray, law: Law, share: float) -> Gap:
    # Each step allows for the greatest sum within it, and for the quantile table's error.
    needed = level * (1 - np.arange(1, _STEPS + 2) / _STEPS) * (1 - 1e-6)
    with np.errstate(all="ignore"):
        reach = np.where(needed > 0, np.minimum(law.sf(needed), share), share)
    return Gap(float(level), windows, reach, share)


@kernel
def add_largest(
    block: Block,
    offsets: np.ndarray,
    least: np.ndarray,
    gap: Gap,
    table: QuantileTable,
    losses: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Complete paths whose last event is still to be drawn. `least` is their least uniform."""
    level, windows, reach, share = gap
    size, last = block.group_size, offsets.shape[1] - 1
    slots, uniforms, sizes = np.empty(size), np.empty(size), np.empty(size)
    places = np.empty(size, np.int64)
    for group in range(block.groups):
        group_uniforms(block, WHICH_LARGEST, group, 1, slots)
        group_uniforms(block, LARGEST, group, 1, uniforms)
        for lane in range(size):
            path = np.uint64(group * size + lane)
            start, stop = offsets[path, 0], offsets[path, last]
            places[lane] = start + int(slots[lane] * (stop - start)) if stop > start else -1
            if stop > start:
                losses[np.uint64(stop - 1)] = losses[np.uint64(places[lane])]
                losses[np.uint64(places[lane])] = 0.0
        for lane in range(size):
            path, place, filled = np.uint64(group * size + lane), places[lane], 0.0
            for window in range(len(windows) - 1):
                start, stop = offsets[path, windows[window]], offsets[path, windows[window + 1]]
                part = min(run_sum(losses, start, stop) / level, 1.0)
                # Another window matters only if it has passed the level by itself.
                counts = (start <= place) & (place < stop) | (part > 1 - 1e-9)
                filled = max(filled, part * counts)
            chance = min(least[path], reach[np.uint32(filled * _STEPS)])
            weights[path] *= (offsets[path, last] - offsets[path, 0]) * chance / share
            uniforms[lane] *= chance
        fill_quantiles(table, None, uniforms, sizes)
        for lane in range(size):
            if places[lane] >= 0:
                losses[places[lane]] = sizes[lane]
