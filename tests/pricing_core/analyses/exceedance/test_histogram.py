import numpy as np
import pytest

from pricing_core.analyses.exceedance.histogram import MAX_BINS, Histogram


def in_pieces(losses, count):
    return Histogram.merged([Histogram.of(part) for part in np.array_split(losses, count)])


def test_a_small_sample_is_exact():
    losses = np.random.default_rng(0).lognormal(size=3000)
    histogram = in_pieces(losses, 7)
    assert [histogram.at_rank(k) for k in (1, 30, 3000)] == np.sort(losses)[[-1, -30, 0]].tolist()
    excess = np.maximum(losses - 2, 0)
    assert histogram.excess_moments(2) == pytest.approx((excess.mean(), excess.var()))


@pytest.mark.parametrize(("scale", "sigma"), [(1, 2), (1e-9, 2), (1e12, 1e-3)])
def test_binning_costs_far_less_than_sampling_error(scale, sigma):
    rng = np.random.default_rng(0)
    losses = scale * rng.lognormal(0, sigma, 400_000) * (rng.random(400_000) < 0.7)
    ranked = np.sort(losses)[::-1]
    histogram = in_pieces(losses, 9)
    assert histogram.bins.shape[1] <= MAX_BINS
    for rank in (100, 4000, 200_000):
        sampling_error = ranked[rank - 1] - ranked[rank - 1 + int(rank**0.5)]
        assert abs(histogram.at_rank(rank) - ranked[rank - 1]) < 0.2 * sampling_error
        excess = np.maximum(losses - ranked[rank - 1], 0)
        moments = histogram.excess_moments(ranked[rank - 1])
        assert moments == pytest.approx((excess.mean(), excess.var()), rel=1e-4, abs=0)
    assert histogram.at_rank(390_000) == 0


def test_the_bins_do_not_depend_on_the_pieces():
    losses = np.random.default_rng(0).pareto(1.5, 100_000)
    np.testing.assert_array_equal(in_pieces(losses, 50).bins[:3], Histogram.of(losses).bins[:3])
