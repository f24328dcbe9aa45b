import math

import numpy as np
import pytest
from scipy import integrate, stats

from pricing_core import price
from tests.pricing_core.requests import assert_near, layer, poisson, request, simulated, step
from tests.reference import load_case

MODELS = [{"type": "lane"}, {"type": "multiple", "multiple": 3}, {"type": "wang"}]


def test_spreads_of_a_continuous_layer_match_their_definitions():
    # With so few events that second ones hardly count, S(x) is known in closed form.
    rate, risk = 0.004, poisson(0.004, {"type": "exponential", "mean": 10})
    engine = simulated(paths=400_000)
    result = price(
        request(layer("occurrence", 5, 25), risk, 3, spread_models=MODELS, engine=engine)
    )

    def exceedance(x):
        return -math.expm1(-rate * math.exp(-(5 + 20 * x) / 10))

    loss = integrate.quad(exceedance, 0, 1)[0]
    lane = loss + 0.55 * exceedance(0) ** 0.495 * (loss / exceedance(0)) ** 0.574
    wang = integrate.quad(lambda x: stats.t.cdf(stats.norm.ppf(exceedance(x)) + 0.454, 5), 0, 1)[0]
    assert [spread.type for spread in result.market_spreads] == ["lane", "multiple", "wang"]
    for spread, truth in zip(result.market_spreads, (lane, 3 * loss, wang), strict=True):
        assert_near(spread.spread, spread.std_error, truth, slack=rate * truth)
        assert spread.multiple == pytest.approx(
            spread.spread / result.metrics.first_year.expected_loss
        )


@pytest.mark.slow
def test_a_spreads_error_is_its_scatter_over_seeds():
    case = load_case("market-spread-models")["request"]
    engines = (simulated(paths=20_000, seed=k, variance_reduction="none") for k in range(100))
    runs = [price(case | {"engine": engine}).market_spreads for engine in engines]
    for spreads in zip(*runs, strict=True):
        ratio = np.std([s.spread for s in spreads], ddof=1) / np.mean(
            [s.std_error for s in spreads]
        )
        assert_near(ratio, 1 / math.sqrt(2 * len(runs)), 1)


def test_a_bond_with_no_risk_has_no_spread_and_no_multiple():
    spreads = price(request(step(1), poisson(0), spread_models=MODELS)).market_spreads
    assert [(spread.spread, spread.multiple) for spread in spreads] == [(0, None)] * 3


def test_spreads_on_part_of_a_year_are_flagged():
    result = price(request(step(5), poisson(1), 0.25, spread_models=MODELS))
    assert [warning.code for warning in result.warnings] == ["spreads_for_part_year"]


@pytest.mark.parametrize("engine", [{"type": "exact"}, simulated()])
@pytest.mark.parametrize(
    "trigger", [step(5, 0.4), layer("aggregate", 5, 25), layer("occurrence", 5, 25)]
)
@pytest.mark.parametrize(
    ("start", "today"),
    [("2027-06-01", "2027-03-01"), ("2028-09-15", "2027-03-01"), ("2027-06-01", "2027-05-02")],
)
def test_spreads_rest_on_the_first_full_year_on_risk(start, today, trigger, engine):
    risk = poisson(0.5)
    dates = {"issue": "2027-03-01", "maturity": "2031-03-01", "risk_start": start}
    dates["day_count"] = "actual/360"
    late = request(trigger, risk, dates, spread_models=MODELS, valuation={"date": today})
    result = price(late | {"engine": engine})
    prompt = price(request(trigger, risk, spread_models=MODELS, engine={"type": "exact"}))
    for found, truth in zip(result.market_spreads, prompt.market_spreads, strict=True):
        assert_near(found.spread, found.std_error, truth.spread, slack=1e-5)
    assert result.metrics.first_year.expected_loss < 0.95 * prompt.metrics.term.expected_loss
    assert result.warnings == []


@pytest.mark.parametrize("period", [{"risk_start": "2027-06-01"}, {"risk_end": "2027-07-01"}])
def test_spreads_on_a_short_risk_period_are_flagged(period):
    dates = {"issue": "2027-01-01", "maturity": "2028-01-01", "day_count": "actual/360", **period}
    result = price(request(step(5), poisson(1), dates, spread_models=MODELS))
    assert [warning.code for warning in result.warnings] == ["spreads_for_part_year"]
