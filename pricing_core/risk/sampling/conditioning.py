"""Conditional Monte Carlo for remote sums, after Asmussen and Kroese, "Improved algorithms for rare
event simulation with heavy tails".

Any one of a path's n events is as likely to be its largest. So draw the other n − 1, and then force
the last to be larger than they are, and large enough to carry a sum over the level below which
nothing is lost. The path's weight is n times the chance of that. Almost every path now passes it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.block import LARGEST, WHICH_LARGEST, Block, group_uniforms
from pricing_core._numerics.elementary import exp
from pricing_core._numerics.jit import inline, kernel, signed
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import fill_quantiles, quantile_scratch
from pricing_core._numerics.slice_sum import slice_sum
from pricing_core.risk.laws.families import Law
from pricing_core.risk.model import WITHIN_ROUNDING, SamplerContext
from pricing_core.risk.sampling.counts import CountTilt

# Sums from 0 up to the level are cut into so many equal slices.
_SLICES = 2048


class Forcing(NamedTuple):
    """How large a path's largest event must be, for the bond to lose anything.

    Nothing is lost unless the losses in some window of time steps add up to more than `level`.
    """

    level: float
    windows: np.ndarray  # The first time step of each, and then the number of steps.
    # By law, and by slice of the other events' sum: at least the chance that one more event carries
    # that sum over `level`.
    chances: np.ndarray
    share: float  # Events are drawn from this top share of the severity law.

    @classmethod
    def tabulate(cls, context: SamplerContext, laws: Sequence[Law], share: float) -> Self:
        """The forcing for events whose severities are these laws."""
        skippable = context.skippable
        level = max(skippable.year_floor, skippable.term_floor)
        windows = context.timeline.year_steps
        if skippable.year_floor < level:
            windows = windows[[0, -1]]
        # Each slice allows for the greatest sum within it, and for the quantile table's error.
        needed = level * (1 - np.arange(1, _SLICES + 2) / _SLICES) * (1 - 1e-6)
        with np.errstate(all="ignore"):
            chances = np.where(
                needed > 0, np.minimum([law.sf(needed) for law in laws], share), share
            )
        return cls(float(level), windows, chances, share)


@kernel
def force_largest(
    block: Block,
    offsets: np.ndarray,
    least_uniforms: np.ndarray,
    forcing: Forcing,
    tilt: CountTilt,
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
    top `share` is ever drawn. A path with no events gets a weight of 0. The weight also undoes the
    `tilt` with which n was drawn.
    """
    level, windows, chances, share = forcing
    size = block.group_size
    last = np.uint64(offsets.shape[1] - 1)
    passing = level * WITHIN_ROUNDING
    counts = np.empty(size)
    filled = np.empty(size)  # By member: the sum of its other losses.
    place_uniforms = np.empty(size)
    places = np.empty(size, np.int64)
    uniforms = np.empty(size)
    largest = np.empty(size)
    scratch = quantile_scratch()
    for group in range(block.groups):
        group_uniforms(block, WHICH_LARGEST, group, signed(1), place_uniforms)
        group_uniforms(block, LARGEST, group, signed(1), uniforms)
        rows = offsets[group * size :]
        # Empty the chosen place, by moving its loss to the path's last.
        for member in range(size):
            start, stop = rows[member, 0], rows[member, last]
            counts[member] = stop - start
            places[member] = -1
            filled[member] = 0.0
            if stop > start:
                place = start + np.int32(place_uniforms[member] * (stop - start))
                places[member] = place
                losses[np.uint64(stop - 1)] = losses[np.uint64(place)]
                losses[np.uint64(place)] = 0.0
        for window in range(len(windows) - 1):
            opening, closing = np.uint64(windows[window]), np.uint64(windows[window + 1])
            for member in range(size):
                first, end = rows[member, opening], rows[member, closing]
                others = slice_sum(losses, first, end)
                # A window without the new loss matters only if it has passed the level by itself.
                matters = (first <= places[member]) & (places[member] < end) | (others > passing)
                filled[member] = max(filled[member], others if matters else 0.0)
        least = least_uniforms[group * size :]
        own_weights = weights[group * size :]
        for member in range(size):
            counts[member] *= exp(tilt.cumulant - tilt.slope * counts[member]) / share
        for member in range(size):
            part = np.uint32(np.int32(min(filled[member] / level, 1.0) * _SLICES))
            chance = min(least[member], chances[0, part])
            own_weights[member] *= counts[member] * chance
            uniforms[member] *= chance
        fill_quantiles(table, None, uniforms, largest, scratch)
        for member in range(size):
            if places[member] >= 0:
                losses[places[member]] = largest[member]


@kernel
def force_among_laws(
    block: Block,
    offsets: np.ndarray,
    laws: np.ndarray,
    spared: np.ndarray,
    forcing: Forcing,
    table: QuantileTable,
    losses: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Do the work of `force_largest` for events that have all been drawn, each from its own law.

    Given a path's other losses, each event has some chance of being both the largest and large
    enough to matter. One is picked in proportion to its chance and drawn again from that top of its
    law, and the weight is multiplied by the sum of the chances. A path that is `spared` is left as
    it is.
    """
    size = block.group_size
    place_uniforms = np.empty(size)
    places = np.empty(size, np.int64)
    rivals = np.empty(size)
    picked_laws = np.zeros(size, np.uint8)
    uniforms = np.empty(size)
    largest = np.empty(size)
    sums = np.empty(len(forcing.windows))
    cumulative = np.empty(len(losses) + 1)
    scratch = quantile_scratch()
    for group in range(block.groups):
        group_uniforms(block, WHICH_LARGEST, group, signed(1), place_uniforms)
        group_uniforms(block, LARGEST, group, signed(1), uniforms)
        for member in range(size):
            path = group * size + member
            places[member] = -1
            if spared[path]:
                continue
            own = offsets[path]
            total, first, second = _add_up_chances(own, laws, forcing, losses, sums, cumulative)
            weights[path] *= total
            if total > 0:
                target = place_uniforms[member] * total
                count = own[-1] - own[0]
                rank = 0
                for k in range(1, count):
                    rank += cumulative[k] <= target
                place = places[member] = own[0] + rank
                uniforms[member] *= cumulative[rank + 1] - cumulative[rank]
                picked_laws[member] = laws[place]
                rivals[member] = second if losses[place] == first else first
        fill_quantiles(table, picked_laws, uniforms, largest, scratch)
        for member in range(size):
            path = group * size + member
            if places[member] >= 0:
                loss = losses[places[member]] = largest[member]
                # The chances were rounded up, so the new loss may fall short of being the largest.
                weights[path] *= loss >= rivals[member]
                if loss == rivals[member]:  # Equal losses take turns at being the largest.
                    ties = 0
                    for event in range(offsets[path, 0], offsets[path, -1]):
                        ties += losses[event] == loss
                    weights[path] /= max(ties, 1)


@inline
def _add_up_chances(
    offsets: np.ndarray,
    laws: np.ndarray,
    forcing: Forcing,
    losses: np.ndarray,
    sums: np.ndarray,
    cumulative: np.ndarray,
) -> tuple[float, float, float]:
    """Write the running sum, from 0, of the chances of one path's events to `cumulative`.

    `offsets` is the path's row, and `sums` is working space. Returns the sum of all the chances,
    and the two largest losses. Losses are capped at the level, so that none swamps a sum.
    """
    level, windows, chances, _ = forcing
    passing = level * WITHIN_ROUNDING
    first = second = 0.0
    passed = 0
    for window in range(len(windows) - 1):
        total = 0.0
        for event in _window_events(offsets, windows, window):
            total += min(losses[event], level)
            second = max(second, min(first, losses[event]))
            first = max(first, losses[event])
        sums[window] = total
        passed += total > passing
    at = np.uint64(0)
    total = cumulative[0] = 0.0
    for window in range(len(windows) - 1):
        # If another window has passed the level by itself, being the largest is enough.
        filled = np.inf if passed > (sums[window] > passing) else sums[window]
        for event in _window_events(offsets, windows, window):
            loss = losses[event]
            rival = second if loss == first else first
            # The event must make up what `others` leaves of the level, and match its rival.
            others = max(min(filled - min(loss, level), level - rival), 0.0)
            total += chances[laws[event], np.uint32(np.int32(others / level * _SLICES))]
            at += np.uint64(1)
            cumulative[at] = total
    return total, first, second


@inline
def _window_events(offsets: np.ndarray, windows: np.ndarray, window: int) -> range:
    """The places of one path's events in one window, given the path's row of `offsets`."""
    return range(np.uint64(offsets[windows[window]]), np.uint64(offsets[windows[window + 1]]))
