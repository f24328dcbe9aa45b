"""Sample paths, the basis of a price, and the price at a market spread."""

import numpy as np
import pytest

from pricing_core import price
from tests.pricing_core.requests import (
    TWO_INDICATORS,
    codes,
    dates,
    fixed,
    floating,
    layer,
    poisson,
    refusal,
    request,
    simulated,
    step,
    watching,
)

FEW = simulated(paths=1000)


def test_each_path_follows_an_aggregate_layer_by_hand():
    trigger = layer("aggregate", 10, 40, event_deductible=1)
    asked = request(trigger, poisson(4), 3, sample_paths=100)
    result = price(asked)
    for path in result.sample_paths:
        sums = np.zeros(3)
        for event in path.events:
            sums[int(event.time)] += max(event.loss - 1, 0)
            assert event.running_loss == pytest.approx(sums[int(event.time)])
            left = max(1 - ((sums - 10) / 30).clip(0, 1).sum(), 0)
            assert event.principal == pytest.approx(left, abs=1e-9)
        assert [event.time for event in path.events] == sorted(event.time for event in path.events)
    lost = [1 - path.principal for path in result.sample_paths]
    assert abs(np.mean(lost) - result.metrics.term.expected_loss) < 4 * np.std(lost) / 10
    assert abs(np.mean([len(path.events) for path in result.sample_paths]) - 12) < 4 * 12**0.5 / 10
    fewer = price(asked | {"sample_paths": 3, "engine": {"type": "exact"}})
    assert fewer.sample_paths == result.sample_paths[:3]
    assert price(asked | {"sample_paths": 0}).price == result.price


def test_a_brownian_term_moves_the_running_loss_between_events():
    risk = poisson(0) | {"diffusion": 3}
    paths = price(request(step(50), risk, 4, engine=FEW, sample_paths=100)).sample_paths
    assert all(event.diffusion for path in paths for event in path.events)
    spread = np.std([path.events[-1].running_loss for path in paths])
    assert abs(np.log(spread / 6)) < 4 / np.sqrt(200)


def test_events_have_their_perils_and_indicators():
    perils = [{"name": name, "risk": poisson(rate)} for name, rate in (("wind", 3), ("quake", 0))]
    risk = {"type": "multi_peril", "perils": perils}
    paths = price(request(step(50), risk, engine=FEW, sample_paths=9)).sample_paths
    assert {event.peril for path in paths for event in path.events} == {"wind"}
    paths = price(request(watching(3, 3), TWO_INDICATORS, engine=FEW, sample_paths=30)).sample_paths
    for path in paths:
        assert (path.principal < 1) == any(min(event.indicators) > 3 for event in path.events)


@pytest.mark.parametrize("term", [1, 2])
def test_a_tables_quiet_years_and_simultaneous_events_are_shown_as_they_are(term):
    table = {"Year": [1, 1], "Day": [100, 100], "EventID": [1, 2], "Loss": [12.5, 15.0]}
    risk = {"type": "year_table", "table_id": "t", "years": 2}
    asked = request(layer("occurrence", 10, 20), risk, term, sample_paths=100)
    paths = price(asked, tables={"t": table}).sample_paths
    firsts = [tuple(e.principal for e in path.events if e.time < 1) for path in paths]
    assert set(firsts) == {(), (0.75, 0.25)}
    assert abs(firsts.count(()) - 50) < 4 * 5


def test_too_many_events_are_refused():
    error = refusal(request(step(50), poisson(5000), engine=FEW, sample_paths=100))
    assert (error.pointer, "at most 20" in error.detail) == ("/sample_paths", True)
    assert refusal(request(step(50), poisson(1), sample_paths=101)).pointer == "/sample_paths"


@pytest.mark.parametrize(("kappa", "load"), [(None, "none"), (0, "none"), (0.5, "distortion")])
def test_a_price_says_whether_it_carries_a_load(kappa, load):
    distortion = None if kappa is None else {"type": "wang", "kappa": kappa}
    assert price(request(step(50), poisson(1), engine=FEW, distortion=distortion)).risk_load == load


@pytest.mark.parametrize("coupon", [None, fixed(0.06, 2), floating(0.05, 4)])
@pytest.mark.parametrize("day", ["2029-11-01", "2030-01-15", "2031-03-07"])
def test_the_price_at_a_spread_has_that_spread_as_its_discount_margin(coupon, day):
    models = [{"type": "lane"}, {"type": "quoted", "spread": 0.091}]
    term = dates("2030-01-15", "2033-01-15")
    asked = request(step(50), poisson(1), term, bond={"coupon": coupon}, engine=FEW)
    result = price(asked | {"valuation": {"date": day}, "spread_models": models})
    assert result.market_spreads[1].price_std_error == 0 < result.market_spreads[0].price_std_error
    for market in result.market_spreads:
        quoted = price(asked | {"valuation": {"date": day, "market_price": market.price}})
        assert quoted.discount_margin == pytest.approx(market.spread)


def test_a_quoted_spread_that_looks_like_a_percentage_gets_a_warning():
    asked = request(
        step(50), poisson(1), engine=FEW, spread_models=[{"type": "quoted", "spread": 9.1}]
    )
    assert "rate_looks_like_percent" in codes(price(asked))
