import numpy as np
import pytest

from pricing_core.engines.monte_carlo import histogram
from pricing_core.engines.monte_carlo.estimators import Estimators, accumulate, evaluate


@pytest.mark.parametrize("groups", [2, 32, 70])
def test_estimators_are_a_sparse_product_and_their_moments_come_from_pairs(groups):
    rng = np.random.default_rng(0)
    matrix, path_sums = (
        rng.normal(size=(5, 9)) * (rng.random((5, 9)) < 0.3),
        rng.random((9, groups)),
    )
    estimators = Estimators.from_list([(np.flatnonzero(row), row[row != 0]) for row in matrix])
    values, moments, sums = matrix @ path_sums, np.ones((5, 3)), np.ones(9)
    np.testing.assert_allclose(evaluate(estimators, path_sums), values, atol=1e-14)
    accumulate(estimators, path_sums, moments, sums)
    gaps = values[:, ::2] - values[:, 1::2]
    np.testing.assert_allclose(
        moments.T - 1, [x.sum(axis=1) for x in (values, gaps**2, gaps**4)], atol=1e-11
    )
    np.testing.assert_allclose(sums - 1, path_sums.sum(axis=1))


def test_losses_are_binned_up_to_and_including_each_bins_top():
    rng = np.random.default_rng(0)
    fractions = np.append(rng.random(200), [0.25, 1e-12, 1])
    weights = rng.random(len(fractions))
    histograms = np.zeros(histogram.SHAPE)
    for fraction, weight in zip(fractions, weights, strict=True):
        histogram.record_loss(histograms, 1, fraction, weight)
    bins = np.maximum(np.ceil(fractions * 500).astype(int) - 1, 0)
    plain = [np.bincount(bins, weights * each, 500) for each in (1, fractions)]
    np.testing.assert_allclose(histograms[1], np.transpose(plain), rtol=1e-12)
