import numpy as np
import pytest

from pricing_core._numerics.quantile_table import quantile_table
from pricing_core._numerics.quantiles import fill_quantiles, quantile_scratch, quantiles
from pricing_core.risk.laws.severity import loss_law
from tests.pricing_core.risk.laws.severities import FAMILIES, severity

RNG = np.random.default_rng(0)
# An odd number, so that the last few miss the vector loop.
UNIFORMS = np.concatenate(
    [RNG.random(20_001), 10 ** RNG.uniform(-13, 0, 5000), 1 - 10 ** RNG.uniform(-9, -1, 5000)]
)
TAIL = {"threshold": 15, "tail_probability": 0.29, "scale": 23.5, "shape": 0.49}
ROUGH = [
    # scipy cannot invert this beta law near 0.
    {
        "type": "spliced",
        "body": {"type": "beta", "minimum": 1, "a": 1.0177318616618125, "b": 0.6179280652338063},
        **TAIL,
    },
    {"type": "lognormal", "mu": -20, "sigma": 4, "truncated_at": 500},
    {"type": "gamma", "shape": 9, "scale": 1, "truncated_at": 0.5},
    {"type": "gamma", "shape": 3, "scale": 1, "truncated_at": 0},
    {"type": "gev", "location": 1, "scale": 10, "shape": 0.9},
    {"type": "spliced", "body": {"type": "beta", "minimum": 1, "a": 0.58, "b": 1.14}, **TAIL},
    {"type": "spliced", "body": {"type": "empirical", "values": [1, 2, 2, 9]}, **TAIL},
]


def draw(laws, which=None):
    out = np.empty_like(UNIFORMS)
    fill_quantiles(quantile_table(laws), which, UNIFORMS, out, quantile_scratch())
    return out


def truth(law):
    with np.errstate(all="ignore"):
        return np.where(UNIFORMS < 0.5, law.isf(UNIFORMS), law.ppf(1 - UNIFORMS))


@pytest.mark.slow
@pytest.mark.parametrize("kappa", [0, 1.24])
@pytest.mark.parametrize("spec", [spec for spec, _ in FAMILIES] + ROUGH)
def test_the_table_is_accurate_through_kinks_and_far_into_the_tails(spec, kappa):
    law = loss_law(severity(spec), kappa)
    np.testing.assert_allclose(draw([law]), truth(law), rtol=4e-7)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 67, 30_000])
def test_a_discrete_law_gives_exactly_its_values(count):
    values = RNG.lognormal(size=count)
    weights = RNG.random(count) ** 8
    spec = {"type": "empirical", "values": values.tolist(), "weights": weights.tolist()}
    order = np.argsort(-values)
    expected = values[order][np.searchsorted(np.cumsum(weights[order]) / weights.sum(), UNIFORMS)]
    assert np.array_equal(draw([loss_law(severity(spec))]), expected)


@pytest.mark.slow
def test_one_table_holds_several_laws():
    laws = [loss_law(severity(spec)) for spec in (FAMILIES[1][0], *ROUGH)]
    which = RNG.integers(len(laws), size=len(UNIFORMS), dtype=np.uint8)
    expected = np.choose(which, [truth(law) for law in laws])
    np.testing.assert_allclose(draw(laws, which), expected, rtol=4e-7)


def test_values_beyond_floating_point_are_held_finite():
    drawn = draw([loss_law(severity({"type": "lognormal", "mu": 100, "sigma": 50}))])
    assert drawn.max() == 1e100
    assert drawn.min() >= 0


def test_a_draws_digits_do_not_depend_on_its_place():
    table = quantile_table([loss_law(severity(ROUGH[0]))])
    alone = [quantiles(table, UNIFORMS[at : at + 1])[0] for at in range(1000)]
    assert quantiles(table, UNIFORMS[:1000]).tolist() == alone
