"""Sums over the matrix of losses by building and level, which is never held whole."""

from collections.abc import Iterator

import numpy as np

from pricing_core.analyses.decomposition.kernels import fill_losses
from pricing_core.analyses.decomposition.portfolio import BuildingPortfolio
from pricing_core.common.plan import Checkpoint

_BLOCK_CELLS = 2**15


def scenario_totals(
    portfolio: BuildingPortfolio, checkpoint: Checkpoint
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the portfolio's loss in each scenario."""
    means, variances = np.zeros((2, portfolio.site_intensity.shape[1]))
    for _, mean, variance in _blocks(portfolio, checkpoint):
        means += np.einsum("bl->l", mean)
        variances += np.einsum("bl->l", variance)
    return means, variances


def building_sums(
    portfolio: BuildingPortfolio,
    mean_weights: np.ndarray,
    variance_weights: np.ndarray,
    checkpoint: Checkpoint,
) -> np.ndarray:
    """Weighted sums over the scenarios, with a column for each building.

    Each row of `mean_weights` gives a row of sums of the building's mean loss. One last row sums
    the variance of its loss with `variance_weights`.
    """
    sums = np.empty((len(mean_weights) + 1, len(portfolio.ids)))
    for block, mean, variance in _blocks(portfolio, checkpoint):
        # Not a matrix product, whose digits may depend on the number of BLAS threads.
        sums[:-1, block] = np.einsum("kl,bl->kb", mean_weights, mean)
        sums[-1, block] = np.einsum("l,bl->b", variance_weights, variance)
    return sums


def _blocks(
    portfolio: BuildingPortfolio, checkpoint: Checkpoint
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield slices of the buildings, with their losses' means and variances at each level.

    The next block overwrites the arrays.
    """
    shared = len(portfolio.site_intensity) == 1
    levels = portfolio.site_intensity.shape[1]
    size = _BLOCK_CELLS // levels
    buffers = np.empty((2, size, levels))
    for start in range(0, len(portfolio.ids), size):
        checkpoint()
        block = slice(start, start + size)
        values = portfolio.values[block]
        mean, variance = buffers[:, : len(values)]
        fill_losses(
            values,
            portfolio.elevation[block],
            portfolio.site_intensity if shared else portfolio.site_intensity[block],
            portfolio.first_point[block],
            portfolio.last_point[block],
            portfolio.points,
            mean,
            variance,
        )
        yield block, mean, variance
