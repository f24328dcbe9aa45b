"""A histogram of the principal lost, in which each bin also keeps its mean."""

import numpy as np

from pricing_core._numerics.jit import inline, leaf
from pricing_core._numerics.vectors import (
    convert,
    lane,
    load,
    load_first,
    mask_bits,
    store,
    unweave,
    weave,
    where,
)
from pricing_core.engines.loss_profile import ALL_OF_IT, LossDistribution

_BINS = 500
FIRST_YEAR, TERM = range(2)
# By horizon, bin, and weight or weighted loss.
SHAPE = (2, _BINS, 2)
NO_HISTOGRAMS = np.empty((0, _BINS, 2))


@inline
def record_loss(histograms: np.ndarray, horizon: int, fraction: float, weight: float) -> None:
    """Add a positive loss, as a fraction of the principal outstanding."""
    place = np.uint64(np.int32((min(fraction, 1.0) - ALL_OF_IT) * _BINS))
    histograms[horizon, place, 0] += weight
    histograms[horizon, place, 1] += weight * fraction


@leaf
def record_losses(
    histograms: np.ndarray,
    horizon: int,
    losses: np.ndarray,
    outstanding: float,
    weights: np.ndarray,
) -> None:
    """`record_loss` for each path that lost some of the principal `outstanding`, four at a time."""
    histogram = histograms[horizon]
    for first in range(0, len(losses), 4):
        lost = load_first(losses, first, 4, len(losses) - first)
        if mask_bits(lost > 0.0):
            own = where(lost > 0.0, load_first(weights, first, 4, len(losses) - first), 0.0)
            fractions = lost / outstanding
            places = convert((fractions - ALL_OF_IT) * _BINS, np.int32) * 2
            low, high = unweave(weave(own, own * fractions, 1), 4)
            (a, b), (c, d) = unweave(low, 2), unweave(high, 2)
            for path, pair in enumerate((a, b, c, d)):
                place = lane(places, path)
                store(histogram, place, load(histogram, place, 2) + pair)


def distribution_of(histogram: np.ndarray) -> LossDistribution:
    """From one horizon's histogram, divided by the number of paths."""
    probabilities, losses = histogram[histogram[:, 0] > 0].T
    return LossDistribution(np.minimum(losses / probabilities, 1.0), probabilities)
