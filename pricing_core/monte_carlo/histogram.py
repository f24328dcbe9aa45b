"""A histogram of the principal lost, in which each bin also keeps its mean."""

import math

import numpy as np

from pricing_core.jit import inline
from pricing_core.terms.profile import ALL_OF_IT, LossDistribution

_BINS = 500
FIRST_YEAR, TERM = range(2)
# By horizon, bin, and weight or weighted loss.
SHAPE = (2, _BINS, 2)
NO_HISTOGRAMS = np.empty((0, _BINS, 2))


@inline
def record_loss(histograms: np.ndarray, horizon: int, fraction: float, weight: float) -> None:
    """Add a positive loss, as a fraction of the principal outstanding."""
    place = np.uint64(max(math.ceil((min(fraction, 1.0) - ALL_OF_IT) * _BINS) - 1, 0))
    histograms[horizon, place, 0] += weight
    histograms[horizon, place, 1] += weight * fraction


def distribution_of(histogram: np.ndarray) -> LossDistribution:
    """From one horizon's histogram, divided by the number of paths."""
    probabilities, losses = histogram[histogram[:, 0] > 0].T
    return LossDistribution(np.minimum(losses / probabilities, 1.0), probabilities)
