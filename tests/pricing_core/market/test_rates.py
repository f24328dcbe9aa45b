import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import integrate

from models.rates import Rates
from pricing_core import price
from pricing_core.market.rates import discount_factors, expected_index
from tests.pricing_core.requests import codes, poisson, refusal, request, step
from tests.reference import load_case

rates = TypeAdapter(Rates).validate_python
TIMES = np.array([0.25, 5, 30])
SHORT_RATE = {"initial": 0.03, "mean_reversion": 0.3, "long_run_mean": 0.05}


@pytest.mark.parametrize(
    ("model", "volatility", "quantlib"),
    [
        ("vasicek", 0.02, [0.9923475164738286, 0.8227627109835557, 0.25213662470458]),
        ("cir", 0.1, [0.9923472811308492, 0.8224948406917716, 0.25332754089334564]),
    ],
)
def test_short_rate_models_match_quantlib(model, volatility, quantlib):
    spec = rates({"type": model, **SHORT_RATE, "volatility": volatility})
    np.testing.assert_allclose(discount_factors(spec, TIMES), quantlib, rtol=1e-12)


@pytest.mark.parametrize("speed", [0, 1e-300, 1e-12])
def test_vasicek_without_reversion_is_a_random_walk(speed):
    spec = rates({"type": "vasicek", **SHORT_RATE, "mean_reversion": speed, "volatility": 0.01})
    limit = np.exp(-0.03 * TIMES + 0.01**2 * TIMES**3 / 6)
    np.testing.assert_allclose(discount_factors(spec, TIMES), limit, rtol=1e-10)


@pytest.mark.parametrize("volatility", [0, 1e-8, 0.5])
@pytest.mark.parametrize(("speed", "risk_price"), [(0.3, -0.01), (0, 0), (0.1, -0.1), (0.05, -0.1)])
def test_cir_solves_its_riccati_equations(speed, risk_price, volatility):
    def slopes(_, y):
        return [1 - (speed + risk_price) * y[0] - (volatility * y[0]) ** 2 / 2, speed * 0.05 * y[0]]

    b, a = integrate.solve_ivp(slopes, (0, 30), [0, 0], t_eval=TIMES, rtol=1e-11, atol=1e-13).y
    fields = {"mean_reversion": speed, "market_price_of_risk": risk_price, "volatility": volatility}
    ours = discount_factors(rates({"type": "cir", **SHORT_RATE, **fields}), TIMES)
    np.testing.assert_allclose(ours, np.exp(-a - 0.03 * b), rtol=1e-6)


def test_a_curve_is_log_linear_and_holds_its_last_zero_rate():
    points = [{"time": 1, "zero_rate": 0.04}, {"time": 3, "zero_rate": 0.02}]
    factors = discount_factors(rates({"type": "curve", "points": points}), np.array([0.5, 2, 10]))
    np.testing.assert_allclose(-np.log(factors), [0.02, 0.05, 0.2])


def test_the_discounted_index_of_the_flood_bond():
    pair, times = rates(load_case("flood-at-par")["request"]["rates"]), np.array([1.0, 3.0])
    values = discount_factors(pair, times) * expected_index(pair, times)
    np.testing.assert_allclose(values, [0.0242788, 0.0228739], atol=5e-8)


def test_cir_that_fails_the_feller_condition_is_priced_with_a_warning():
    assert codes(price(load_case("compound-cir-no-feller")["request"])) == ["feller_condition"]


def test_rates_in_percent_are_refused_or_flagged():
    error = refusal(request(step(1), poisson(0), rates={"type": "flat", "rate": 4.5}))
    assert (error.pointer, "0.045" in error.detail) == ("/rates/rate", True)
    low = price(request(step(1), poisson(0), rates={"type": "flat", "rate": 0.5}))
    coupon = {"coupon": {"type": "fixed", "rate": 4.5, "per_year": 1}}
    high = price(request(step(1), poisson(0), bond=coupon))
    assert codes(low) == codes(high) == ["rate_looks_like_percent"]


def test_rates_that_overflow_are_refused():
    wild = {"type": "vasicek", **SHORT_RATE, "mean_reversion": 0, "volatility": 0.9}
    assert refusal(request(step(1), poisson(0), 50, wild)).pointer == "/rates"
