"""Stratified importance sampling on one number a path: its lead.

A source spends the lead on whatever matters most, usually the size of the path's largest event,
with small leads giving bad outcomes. Each group cuts the lead's range into one stratum a path, and
weights the path by its stratum's width. Narrow strata put many light paths where the outcome is in
doubt. Whatever the cuts, the estimate is unbiased and a group's weights sum to its size.
"""

import numpy as np

from pricing_core._numerics.block import LEAD, STRATA, Block, position
from pricing_core._numerics.jit import kernel, leaf
from pricing_core._numerics.philox import uniform_pair

# A pilot run measures the doubt in each of these bins.
BIN_EDGES = np.concatenate(([0.0], 2.0 ** np.arange(-27, -3), np.arange(1, 9) / 8))
BINS = len(BIN_EDGES) - 1

# This share of the strata stays evenly spread, which bounds the weights whatever a pilot missed.
_EVEN_SHARE = 0.15
MAX_WEIGHT = 1 / _EVEN_SHARE
# Doubt is taken to fade no faster than this from bin to bin: a pilot sees few of the rare hits.
_FADING = 0.42

_WIDTHS = np.diff(BIN_EDGES)
_SHARES = np.linspace(0.0, 1.0, 1025)


def _strata(shares: np.ndarray, even_share: float) -> np.ndarray:
    """The lead below which each of `_SHARES` of the strata lie, given each bin's share."""
    blend = (1 - even_share) * shares / shares.sum() + even_share * _WIDTHS
    cumulative = np.append(0.0, np.cumsum(blend))
    return np.interp(_SHARES, cumulative / cumulative[-1], BIN_EDGES)


EVEN_STRATA = _SHARES
# For when no one trigger can be piloted: it suits central and remote ones alike.
BROAD_STRATA = _strata((BIN_EDGES[1:] > 2.0**-14) & (BIN_EDGES[1:] <= 0.125), 0.6)


def pilot_leads(uniforms: np.ndarray, first_path: int) -> np.ndarray:
    """Leads that visit the bins in turn."""
    bins = (first_path + np.arange(len(uniforms))) % BINS
    return BIN_EDGES[bins] + _WIDTHS[bins] * uniforms


class Pilot:
    """What the outcomes of paths with `pilot_leads` say of each bin."""

    def __init__(self, outcomes: np.ndarray) -> None:
        by_bin = outcomes[: len(outcomes) // BINS * BINS].reshape(-1, BINS)
        means = by_bin.mean(axis=0)
        # A step in the mean between two bins is doubt too, even if neither shows any spread.
        self._doubt = np.maximum(by_bin.std(axis=0), np.append(np.abs(np.diff(means)) / 4, 0.0))
        self.mean = float((means * _WIDTHS).sum())
        self.spread = float((self._doubt * _WIDTHS).sum())  # Of one path, under ideal strata.

    def strata(self) -> np.ndarray:
        """Neyman's allocation: in proportion to each bin's width and doubt."""
        if not self.spread > 1e-30 + 1e-12 * self.mean:
            return BROAD_STRATA
        distance = np.abs(np.subtract.outer(np.arange(BINS), np.arange(BINS)))
        return _strata((self._doubt * _FADING**distance).max(axis=1) * _WIDTHS, _EVEN_SHARE)


@kernel
def draw_leads(block: Block, strata: np.ndarray, leads: np.ndarray, weights: np.ndarray) -> None:
    """Each path's lead and weight. In a block that is not balanced, they are uniform and 1."""
    size, seed = block.size, block.seed
    lows, widths, uniforms = np.zeros(size + 1), np.ones(size), np.empty(size + 1)
    stratified = len(block.lattice) > 0
    for group in range(block.groups):
        number = block.first_group + group
        if stratified and group % 2 == 0:
            # Each pair moves its cuts, so that no jump in the payoff can hide at a stratum's edge.
            jitter = uniform_pair(seed, block.run + STRATA, position(number, 0, 0))[0] - 0.5
            _cut(strata, jitter, lows, widths)
        own_leads, own_weights = leads[group * size :], weights[group * size :]
        for i in range((size + 1) // 2):
            pair = uniform_pair(seed, block.run + LEAD, position(number, i, 0))
            uniforms[2 * i], uniforms[2 * i + 1] = pair
        for lane in range(size):
            own_leads[lane] = min(lows[lane] + widths[lane] * uniforms[lane], 1 - 2.0**-53)
        for lane in range(size):
            own_weights[lane] = widths[lane] * size if stratified else 1.0


@leaf
def _cut(strata: np.ndarray, jitter: float, lows: np.ndarray, widths: np.ndarray) -> None:
    size = len(widths)
    step = (len(strata) - 1) / size
    for lane in range(1, size):
        place = (lane + jitter) * step
        knot = np.uint32(np.int32(place))
        lows[lane] = strata[knot] + (strata[knot + 1] - strata[knot]) * (place - np.floor(place))
    lows[size] = 1.0
    for lane in range(size):
        widths[lane] = lows[lane + 1] - lows[lane]
