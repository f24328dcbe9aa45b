"""Stratified importance sampling on one random number of each path: its stratified uniform.

A sampler spends that number on whatever matters most, usually the size of the path's largest event,
with small values giving bad outcomes. Each group of paths cuts the range from 0 to 1 into one
stratum for each path, and weights the path by its stratum's width. Narrow strata put many light
paths where the outcome varies most. Whatever the cuts, the estimate is unbiased and a group's
weights add up to its size.

Strata are given as an array of 1,025 increasing values from 0 to 1. Each two neighbours enclose an
equal share of a group's paths, so one array serves groups of any size.
"""

import numpy as np

from pricing_core._numerics.block import STRATUM_CUTS, WITHIN_STRATUM, Block, position
from pricing_core._numerics.jit import kernel, leaf
from pricing_core._numerics.philox import uniform_pair

# A pilot run measures how much the outcome varies within each of these bins of the uniform.
_BIN_EDGES = np.concatenate(([0.0], 2.0 ** np.arange(-27, -3), np.arange(1, 9) / 8))
_BIN_WIDTHS = np.diff(_BIN_EDGES)
_BINS = len(_BIN_WIDTHS)

# This share of the strata stays evenly spread, which bounds the weights whatever a pilot missed.
_EVEN_SHARE = 0.15
# The weight of the widest stratum, on average over the shifts of its cuts.
MAX_WEIGHT = 1 / _EVEN_SHARE
# A bin is taken to vary at least this share as much as its neighbour: a pilot misses rare losses.
_FADING = 0.42

EVEN_STRATA = np.linspace(0.0, 1.0, 1025)


def _strata(shares: np.ndarray, even_share: float) -> np.ndarray:
    """Strata with `even_share` of the paths spread evenly, and the rest in bins by `shares`."""
    blend = (1 - even_share) * shares / shares.sum() + even_share * _BIN_WIDTHS
    cumulative = np.append(0.0, np.cumsum(blend))
    return np.interp(EVEN_STRATA, cumulative / cumulative[-1], _BIN_EDGES)


# For when no one trigger can be piloted. These suit central and remote triggers alike.
BROAD_STRATA = _strata((_BIN_EDGES[1:] > 2.0**-14) & (_BIN_EDGES[1:] <= 0.125), 0.6)


def mean_weights(strata: np.ndarray, group_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each of a group's strata ends, and the typical weight of the paths up to there.

    That is the mean weight, with each path counted for the probability that it stands for.
    """
    cuts = np.interp(np.arange(group_size + 1) / group_size, EVEN_STRATA, strata)
    return cuts[1:], group_size * np.cumsum(np.diff(cuts) ** 2) / cuts[1:]


def pilot_uniforms(uniforms: np.ndarray, first_path: int) -> np.ndarray:
    """Stratified uniforms for a pilot run, whose paths visit the bins in turn."""
    bins = (first_path + np.arange(len(uniforms))) % _BINS
    return _BIN_EDGES[bins] + _BIN_WIDTHS[bins] * uniforms


class Pilot:
    """What a pilot run says of each bin, from paths with `pilot_uniforms`.

    Each path has an outcome, and a count of events.
    """

    def __init__(self, outcomes: np.ndarray, counts: np.ndarray) -> None:
        whole = len(outcomes) // _BINS * _BINS
        by_bin = outcomes[:whole].reshape(-1, _BINS)
        means = by_bin.mean(axis=0)
        # A jump in the mean between two bins counts too, even if neither shows any variation.
        jumps = np.append(np.abs(np.diff(means)) / 4, 0.0)
        self._deviations = np.maximum(by_bin.std(axis=0), jumps)
        self.mean = float((means * _BIN_WIDTHS).sum())
        counted = (by_bin * counts[:whole].reshape(-1, _BINS)).mean(axis=0)
        # The mean count of events, with each path weighted by its outcome.
        self.losing_count = float((counted * _BIN_WIDTHS).sum()) / (self.mean or np.inf)
        # The standard deviation of one path's outcome under the best possible strata.
        self.deviation = float((self._deviations * _BIN_WIDTHS).sum())

    def strata(self) -> np.ndarray:
        """Neyman's allocation: paths in proportion to each bin's width and standard deviation."""
        if not self.deviation > 1e-30 + 1e-12 * self.mean:
            return BROAD_STRATA
        distances = np.abs(np.subtract.outer(np.arange(_BINS), np.arange(_BINS)))
        deviations = (self._deviations * _FADING**distances).max(axis=1)
        return _strata(deviations * _BIN_WIDTHS, _EVEN_SHARE)


@kernel
def draw_stratified(block: Block, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each path's stratified uniform, and its weight.

    Member i of a group falls at random in the group's stratum i. In a block that is not stratified,
    the numbers are plain uniform ones and every weight is 1.
    """
    size = block.group_size
    stratified = len(block.shuffles) > 0
    uniforms = np.empty(block.groups * size)
    weights = np.empty(block.groups * size)
    lows = np.zeros(size + 1)
    widths = np.ones(size)
    within = np.empty(size + 1)
    for group in range(block.groups):
        if stratified and group % 2 == 0:
            # Each pair moves its cuts, so that no jump in the payoff can hide at a stratum's edge.
            where = position(block, group, 0, 0)
            shift = uniform_pair(block.seed, block.run + STRATUM_CUTS, where)[0] - 0.5
            _cut_strata(strata, shift, lows, widths)
        for i in range((size + 1) // 2):
            pair = uniform_pair(
                block.seed, block.run + WITHIN_STRATUM, position(block, group, i, 0)
            )
            within[2 * i], within[2 * i + 1] = pair
        own_uniforms = uniforms[group * size :]
        own_weights = weights[group * size :]
        for member in range(size):
            own_uniforms[member] = min(lows[member] + widths[member] * within[member], 1 - 2.0**-53)
        for member in range(size):
            own_weights[member] = widths[member] * size if stratified else 1.0
    return uniforms, weights


@leaf
def _cut_strata(strata: np.ndarray, shift: float, lows: np.ndarray, widths: np.ndarray) -> None:
    """Write where each member's stratum starts and how wide it is.

    The inner cuts are read from `strata` by linear interpolation, `shift` of a stratum further on.
    """
    size = len(widths)
    spacing = (len(strata) - 1) / size
    for member in range(1, size):
        place = (member + shift) * spacing
        knot = np.uint32(np.int32(place))
        lows[member] = strata[knot] + (strata[knot + 1] - strata[knot]) * (place - np.floor(place))
    lows[size] = 1.0
    for member in range(size):
        widths[member] = lows[member + 1] - lows[member]
