"""Conditional Monte Carlo for remote sums, after Asmussen and Kroese, "Improved algorithms for rare
event simulation with heavy tails".

Any one of a path's n events is as likely to be its largest. So draw the other n − 1, and then force
the last to be larger than they are, and large enough to carry a sum over the level below which
nothing is lost. The path's weight is n times the chance of that. Almost every path now passes it.
"""

from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.block import LARGEST, WHICH_LARGEST, Block, group_uniforms
from pricing_core._numerics.jit import kernel
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import fill_quantiles, quantile_scratch
from pricing_core._numerics.slice_sum import slice_sum
from pricing_core.risk.laws.families import Law

# Sums from 0 up to the level are cut into so many equal slices.
_SLICES = 2048


class Forcing(NamedTuple):
    """How large a path's largest event must be, for the bond to lose anything.

    Nothing is lost unless the losses in some window of time steps add up to more than `level`.
    """

    level: float
    windows: np.ndarray  # The first time step of each, and then the number of steps.
    # By slice of the other events' sum: at least the chance that one more carries it over `level`.
    chances: np.ndarray
    share: float  # Events are drawn from this top share of the severity law.

    @classmethod
    def tabulate(cls, level: float, windows: np.ndarray, law: Law, share: float) -> Self:
        """The forcing for events whose severity is `law`."""
        # Each slice allows for the greatest sum within it, and for the quantile table's error.
        needed = level * (1 - np.arange(1, _SLICES + 2) / _SLICES) * (1 - 1e-6)
        with np.errstate(all="ignore"):
            chances = np.where(needed > 0, np.minimum(law.sf(needed), share), share)
        return cls(float(level), windows, chances, share)


@kernel
def force_largest(
    block: Block,
    offsets: np.ndarray,
    least_uniforms: np.ndarray,
    forcing: Forcing,
    table: QuantileTable,
    losses: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Draw each path's largest loss, forced to be large enough to matter, and reweight the path.

    `offsets` and `losses` are an `EventSet`'s, with each path's last loss not yet drawn. By path,
    `least_uniforms` is the chance of a loss above all its others. The new loss takes a random place
    among them. It is drawn from the top of the law, where it exceeds them and can carry the sum of
    a window, which is a risk year or the whole term, over the level.

    The weight is multiplied by n × chance / share. Any of the path's n events could have been its
    largest. The chance is that of so large a loss under the whole severity law, of which only the
    top `share` is ever drawn. A path with no events gets a weight of 0.
    """
    level, windows, chances, share = forcing
    size = block.group_size
    last = offsets.shape[1] - 1
    place_uniforms = np.empty(size)
    places = np.empty(size, np.int64)
    uniforms = np.empty(size)
    largest = np.empty(size)
    scratch = quantile_scratch()
    for group in range(block.groups):
        group_uniforms(block, WHICH_LARGEST, group, 1, place_uniforms)
        group_uniforms(block, LARGEST, group, 1, uniforms)
        # Empty the chosen place, by moving its loss to the path's last.
        for member in range(size):
            path = np.uint64(group * size + member)
            start, stop = offsets[path, 0], offsets[path, last]
            places[member] = -1
            if stop > start:
                place = start + int(place_uniforms[member] * (stop - start))
                places[member] = place
                losses[np.uint64(stop - 1)] = losses[np.uint64(place)]
                losses[np.uint64(place)] = 0.0
        for member in range(size):
            path = np.uint64(group * size + member)
            place = places[member]
            filled = 0.0  # The share of the level that the other losses make up.
            for window in range(len(windows) - 1):
                first, end = offsets[path, windows[window]], offsets[path, windows[window + 1]]
                part = min(slice_sum(losses, first, end) / level, 1.0)
                # A window without the new loss matters only if it has passed the level by itself.
                matters = (first <= place) & (place < end) | (part > 1 - 1e-9)
                filled = max(filled, part * matters)
            chance = min(least_uniforms[path], chances[np.uint32(filled * _SLICES)])
            weights[path] *= (offsets[path, last] - offsets[path, 0]) * chance / share
            uniforms[member] *= chance
        fill_quantiles(table, None, uniforms, largest, scratch)
        for member in range(size):
            if places[member] >= 0:
                losses[places[member]] = largest[member]
