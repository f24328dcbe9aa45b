import numpy as np
import pytest
from scipy import stats

from pricing_core.common.errors import InputError
from pricing_core.risk.laws.severity import loss_law, resolve_law
from tests.pricing_core.risk.laws.severities import FAMILIES, severity

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TAILS = np.geomspace(1e-9, 0.5, 40)
TAIL = {"threshold": 10, "tail_probability": 0.2, "scale": 4, "shape": 0.5}


@pytest.mark.parametrize(("spec", "theirs"), FAMILIES)
def test_families_match_scipy_in_both_tails(spec, theirs):
    law = resolve_law(severity(spec))
    np.testing.assert_allclose(law.isf(TAILS), theirs.isf(TAILS), rtol=1e-6)
    np.testing.assert_allclose(law.ppf(TAILS), theirs.ppf(TAILS), rtol=1e-6)
    np.testing.assert_allclose(law.sf(theirs.isf(TAILS)), TAILS, rtol=1e-5)
    np.testing.assert_allclose(law.cdf(theirs.ppf(TAILS)), TAILS, rtol=1e-5)


@pytest.mark.parametrize(
    ("body", "below"),
    [
        ({"type": "beta", "minimum": 2, "a": 2, "b": 3}, stats.beta(2, 3, 2, 8).cdf(6)),
        ({"type": "exponential", "mean": 5}, (1 - np.exp(-6 / 5)) / (1 - np.exp(-2))),
        ({"type": "empirical", "values": [1, 6, 7, 10, 99]}, 0.5),
    ],
)
def test_a_spliced_body_carries_all_but_the_tail_probability(body, below):
    law = resolve_law(severity({"type": "spliced", "body": body, **TAIL}))
    points = np.array([6.0, 10.0, 18.0])
    np.testing.assert_allclose(law.cdf(points), [0.8 * below, 0.8, 1 - 0.2 / 4])
    np.testing.assert_allclose(law.sf(points), 1 - law.cdf(points))
    np.testing.assert_allclose(law.isf(np.array([0.05])), 18)


def test_a_body_that_lies_above_the_threshold_is_refused():
    body = {"type": "gpd", "threshold": 11, "scale": 1, "shape": 0}
    with pytest.raises(InputError, match="no probability"):
        resolve_law(severity({"type": "spliced", "body": body, **TAIL}))


def test_a_truncated_law_is_that_of_the_losses_above_a_level():
    law = resolve_law(severity({"type": "exponential", "mean": 2, "truncated_at": 50}))
    np.testing.assert_allclose(law.isf(TAILS), stats.expon(50, 2).isf(TAILS))
    assert law.sf(np.array([0.0, 50.0])).tolist() == [1, 1]
    with pytest.raises(InputError, match="truncated_at"):
        resolve_law(severity({"type": "exponential", "mean": 2, "truncated_at": 1e9}))


def test_wangs_transform_shifts_a_lognormal_by_kappa_sigmas():
    distorted = loss_law(severity({"type": "lognormal", "mu": 1, "sigma": 2}), kappa=0.7)
    shifted = stats.lognorm(2, scale=np.exp(1 + 0.7 * 2))
    np.testing.assert_allclose(distorted.isf(TAILS), shifted.isf(TAILS), rtol=1e-9)
    np.testing.assert_allclose(distorted.sf(shifted.isf(TAILS)), TAILS, rtol=1e-9)


def test_a_negative_draw_counts_as_0():
    law = loss_law(severity({"type": "empirical", "values": [-3, -1, 2], "weights": [1, 1, 2]}))
    assert law.ppf(np.array([0.1, 0.5, 0.6])).tolist() == [0, 0, 2]
    assert law.cdf(np.array([-0.5, 0.0])).tolist() == [0, 0.5]
