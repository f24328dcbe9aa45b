"""Histograms of the principal that a bond loses, in which each bin also keeps its mean."""

import numpy as np

from pricing_core._numerics.jit import inline
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.engines.loss_profile import LossDistribution

_BINS = 500
# A bond has a histogram at each of these two horizons. The year is its first on risk.
FIRST_YEAR, TERM = range(2)
# By horizon and bin: the total weight of the paths in it, and their total weighted loss.
SHAPE = (2, _BINS, 2)
NO_HISTOGRAMS = np.empty((0, _BINS, 2))


@inline
def record_loss(histograms: np.ndarray, horizon: int, fraction: float, weight: float) -> None:
    """Add a path that lost this fraction of the principal outstanding. Bins include their tops."""
    place = np.uint64(np.int32((min(fraction, 1.0) - PRINCIPAL_TOLERANCE) * _BINS))
    histograms[horizon, place, 0] += weight
    histograms[horizon, place, 1] += weight * fraction


def binned_distribution(histogram: np.ndarray) -> LossDistribution:
    """The distribution of losses, from one horizon's histogram divided by the number of paths."""
    probabilities, losses = histogram[histogram[:, 0] > 0].T
    return LossDistribution(np.minimum(losses / probabilities, 1.0), probabilities)
