"""How many events fall in each time step.

Time steps are joined into sampling periods. Each period's count is drawn from a table, and if the
period has several steps its events are then assigned among them. A busy Poisson process has a
period for each step, and a quiet one has a single period. A negative binomial's are its risk years.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pricing_core._numerics.block import COUNT, MAX_GROUP, Block, group_uniforms
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.philox import INTEGERS_PER_DRAW
from pricing_core._numerics.vectors import load, round_up, store
from pricing_core.common.errors import InputError
from pricing_core.events.event_set import MAX_PATH_EVENTS
from pricing_core.risk.intensity import Intensity
from pricing_core.risk.sampling.time_steps import BOUNDARY_LANES, assign_to_steps, step_cutoffs

# The guide table cuts a uniform number's range into so many equal slices.
_GUIDES = 512
# Assigning events to steps costs events × steps, so a Poisson path with more has a period a step.
_MOST_ASSIGNED = 8
# With fewer events than this, whether any happens matters more than how large it is.
_RARE = 0.3
# A tilt raises the mean count by at most one standard deviation, and at most by this factor.
_MOST_TILT = 2.0


class CountTilt(NamedTuple):
    """Importance sampling of a path's number of events N, by Esscher's exponential tilt.

    Each count is drawn with its true chance times exp(slope·N − cumulant), and the path's weight is
    divided by that. The tilted law is again Poisson, or negative binomial with the same dispersion.
    """

    slope: float = 0.0
    cumulant: float = 0.0  # The logarithm of the true mean of exp(slope·N).


class CountTables(NamedTuple):
    """The law of the number of events N in each sampling period, ready to be inverted."""

    periods: np.ndarray  # The first time step of each period, and then the number of steps.
    survival: np.ndarray  # Period after period: P(N > k) for consecutive k, ending in 0.
    guides: np.ndarray  # By period and slice of the uniform: where in `survival` to start looking.
    bases: np.ndarray  # By period: what to add to a place in `survival` to get its k.
    cutoffs: np.ndarray  # By time step: from `step_cutoffs`, for assigning events to steps.


class EventCounts:
    """How to draw the counts of a frequency model that is thinned to a share of its events.

    The sampling periods are chosen by `typical_events` a path if that is given, and else by the
    mean. `rare` says whether a path's stratified uniform is best spent on its count.
    """

    def __init__(self, intensity: Intensity, share: float, typical_events: float | None) -> None:
        self._expected = intensity.expected * share
        self._dispersion = intensity.dispersion
        self.mean = float(self._expected[-1])
        steps = intensity.timeline.step_count
        typical = self.mean if typical_events is None else typical_events
        if self._dispersion is not None:
            starts = intensity.timeline.year_steps[:-1]
        else:
            starts = np.arange(1 if typical < min(steps, _MOST_ASSIGNED) else steps)
        self._periods = np.append(starts, steps)
        self._period_means = np.diff(self._expected[self._periods]).tolist()
        self.rare = len(starts) == 1 and typical < _RARE
        _, most = _count_range(max(self._period_means), self._dispersion)
        if max(self.mean, most / 2) > MAX_PATH_EVENTS:
            raise InputError(
                "",
                f"A path could hold more than {MAX_PATH_EVENTS:,} events. Lower the event rate or "
                "its variance: model only the events that are large enough to matter.",
            )

    def tilt(self, factor: float) -> CountTilt:
        """The tilt that multiplies the busiest period's mean by `factor`, as far as that is safe.

        Within the limits, it never trebles the mean square of a loss that rises with N.
        """
        if not (factor > 1 and self.mean > 0):
            return CountTilt()
        means = np.array(self._period_means)
        excess = means / (self._dispersion or math.inf)  # Each variance over its mean, less 1.
        factor = min(factor, _MOST_TILT, 1 + math.sqrt(means @ (1 + excess)) / self.mean)
        growth = (factor - 1) / (1 + factor * excess.max())
        if self._dispersion is None:
            return CountTilt(math.log1p(growth), growth * self.mean)
        cumulant = -self._dispersion * np.log1p(-growth * excess).sum()
        return CountTilt(math.log1p(growth), float(cumulant))

    def tables(self, slope: float = 0.0) -> CountTables:
        """The tables that `draw_offsets` needs, for counts whose tilt has this slope."""
        growth = math.expm1(slope)
        means = (
            mean * (1 + growth) / (1 - growth * mean / (self._dispersion or math.inf))
            for mean in self._period_means
        )
        # Rounding lets periods whose means differ only in the last digits share a cached table.
        least_counts, survivals, guides = zip(
            *(_tabulate(float(f"{mean:.14g}"), self._dispersion) for mean in means),
            strict=True,
        )
        starts = np.cumsum([0, *map(len, survivals[:-1])])
        return CountTables(
            self._periods,
            np.concatenate(survivals),
            (np.array(guides) + starts[:, None]).astype(np.uint32),
            np.array(least_counts) - starts,
            step_cutoffs(self._expected, self._periods),
        )


def _count_range(mean: float, dispersion: float | None) -> tuple[float, float]:
    """Bounds that a Poisson or negative binomial count passes with a probability under 1e-17."""
    variance_ratio = 1 + (mean / dispersion if dispersion else 0)
    spread = 9 * math.sqrt(mean * variance_ratio)
    return max(mean - spread, 0), mean + spread + 40 * variance_ratio


@lru_cache(maxsize=64)
def _tabulate(mean: float, dispersion: float | None) -> tuple[int, np.ndarray, np.ndarray]:
    """A count's least value, P(N > k) for each k from there on, and a guide table into that.

    The count N is negative binomial with this dispersion, or Poisson if there is none.
    """
    least, most = map(int, _count_range(mean, dispersion))
    counts = np.arange(least, most + 1.0)
    if dispersion is None:
        survival = special.pdtrc(counts, mean)
    else:
        survival = special.betainc(counts + 1, dispersion, mean / (mean + dispersion))
    survival[-1] = 0.0
    slice_ends = np.arange(1, _GUIDES + 2) / _GUIDES
    return least, survival, np.searchsorted(-survival, -slice_ends)


@kernel
def draw_offsets(
    block: Block, tables: CountTables, stratified: np.ndarray
) -> tuple[np.ndarray, int]:
    """Draw how many events each path of a block has in each time step.

    Returns the `offsets` of an `EventSet`, and the length that its columns need. If `stratified`
    is not empty, there must be one sampling period, and these uniforms decide the paths' counts.
    """
    periods = tables.periods
    size = block.group_size
    boundaries = periods[-1] + 1
    uniforms = np.empty(MAX_GROUP)
    counts = np.empty(MAX_GROUP, np.int32)
    scratch = (
        np.empty(MAX_GROUP, np.int64),
        np.empty(MAX_GROUP, np.uint64),
        np.empty(INTEGERS_PER_DRAW * MAX_GROUP, np.int32),
    )
    # By member of the group in hand, and by boundary: its number of events up to that boundary.
    cumulative = np.zeros((size, boundaries + BOUNDARY_LANES), np.int32)
    offsets = np.empty(block.groups * size * boundaries + BOUNDARY_LANES, np.int32)
    used = signed(0)
    for group in range(block.groups):
        for period in range(len(periods) - 1):
            if len(stratified):
                for member in range(size):
                    uniforms[member] = stratified[np.uint64(group * size + member)]
            else:
                group_uniforms(block, COUNT, group, period, uniforms)
            for member in range(size):
                counts[member] = _invert_count(tables, period, uniforms[member])
            first, end = np.uint64(periods[period]), np.uint64(periods[period + 1])
            if end - first > 1:
                assign_to_steps(
                    block, group, periods, period, tables.cutoffs, counts, cumulative, scratch
                )
            else:
                for member in range(size):
                    cumulative[member, end] = cumulative[member, first] + counts[member]
        used = _write_offsets(cumulative, used, counts, offsets[group * size * boundaries :])
    return offsets[:-BOUNDARY_LANES].reshape(-1, boundaries), used


@leaf
def _write_offsets(
    cumulative: np.ndarray, used: int, starts: np.ndarray, offsets: np.ndarray
) -> int:
    """Turn one group's running counts of events into places in the block's arrays of events.

    `cumulative` is by member and boundary, with `BOUNDARY_LANES` columns to spare. `offsets` gets
    the same rows, flat, as an `EventSet` has them, and needs that many entries to spare too.
    `starts` is working space. The group's events go from place `used` on. Each path's room is
    rounded up to a multiple of four, because one draw of the generator gives four sizes. Returns
    the place at which the next group's events begin.
    """
    size, width = cumulative.shape
    boundaries = width - BOUNDARY_LANES
    for member in range(size):
        starts[member] = used
        used += round_up(cumulative[member, np.uint64(boundaries - 1)], INTEGERS_PER_DRAW)
    # A row's last vector spills into the next row, so the last columns are written first.
    for boundary in range((boundaries - 1) & -BOUNDARY_LANES, -1, -BOUNDARY_LANES):
        for member in range(size):
            counts = load(cumulative, member * width + boundary, BOUNDARY_LANES)
            store(offsets, member * boundaries + boundary, counts + starts[member])
    return used


@inline
def _invert_count(tables: CountTables, period: int, uniform: float) -> int:
    """A sampling period's number of events N, as the least k with P(N > k) ≤ `uniform`."""
    at = np.uint64(tables.guides[period, np.uint32(np.int32(uniform * _GUIDES))])
    while uniform < tables.survival[at]:
        at += np.uint64(1)
    return signed(at) + tables.bases[period]
