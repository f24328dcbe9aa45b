"""Combined rows, tables of zeros and distorted event tables, in every kind of job."""

import math

import pytest

from pricing_core import exceedance_curves, price, solve, sweep
from tests.pricing_core.requests import (
    NO_INTEREST,
    assert_near,
    codes,
    fixed,
    layer,
    request,
    simulated,
    step,
    tiers,
)

# One synthetic event loses 150 in two states. It has the rate 0.1, or falls in one of ten years.
PARTS = {"EventId": [7, 7], "State": ["FL", "GA"], "Rate": [0.1] * 2, "Year": [3, 3]}
TABLES = {"parts": PARTS | {"Loss": [90, 60]}, "zeros": PARTS | {"Loss": [0, 0], "SD": [0, 0]}}
EVENTS = {"type": "event_table", "combine_rows": True}
YEARS = {"type": "year_table", "years": 10, "combine_rows": True}
EXACT = {"type": "exact"}
SIMULATED = simulated(paths=4000, seed=1)
EVERY_WAY = pytest.mark.parametrize(
    ("risk", "engine"), [(EVENTS, EXACT), (EVENTS, SIMULATED), (YEARS, SIMULATED)]
)


def swept(base, path, values):
    return sweep({"base": base, "axes": [{"path": path, "values": values}]}, tables=TABLES)


@EVERY_WAY
def test_a_layer_sees_an_events_whole_loss(risk, engine):
    trigger = layer("occurrence", 100, 140)
    base = request(trigger, risk | {"table_id": "parts"}, rates=NO_INTEREST, engine=engine)
    expected = 100 * (math.exp(-0.1) if risk is EVENTS else 0.9)
    for result in (
        price(base, tables=TABLES),
        *swept(base, "bond.trigger.attachment", [95]).points,
    ):
        assert_near(result.price, result.std_error, expected, 1e-6)


@pytest.mark.parametrize("risk", [EVENTS, YEARS])
def test_curves_see_an_events_whole_loss(risk):
    body = {"risk": risk | {"table_id": "parts"}, "return_periods": [20 if risk is EVENTS else 10]}
    curves = exceedance_curves(body | {"paths": 20_000}, tables=TABLES)
    assert curves.occurrence[0].loss == pytest.approx(150, rel=1e-3)


@EVERY_WAY
@pytest.mark.parametrize(
    ("term", "trigger"), [(1, layer("occurrence", 0, 10)), (2.5, step(0)), (2.5, tiers((0, 0.5)))]
)
def test_a_table_of_zeros_is_riskless(risk, engine, term, trigger):
    more = {"engine": engine, "spread_models": [{"type": "wang"}, {"type": "lane"}]}
    bond = {"coupon": fixed(0.05, 2)}
    base = request(trigger, risk | {"table_id": "zeros"}, term, bond=bond, **more)
    result = price(base, tables=TABLES)
    assert result.price == pytest.approx(result.riskless_price, abs=1e-9)
    assert (result.std_error, result.metrics.term.attachment_probability) == (0, 0)
    assert "no_losses" in codes(result)
    assert "nan" not in str(result.model_dump()).lower()
    grid = swept(base, "rates.rate", [0, 0.04])
    assert [point.price for point in grid.points] == pytest.approx([100 + 5 * term, result.price])
    assert "no_losses" in codes(grid)


@pytest.mark.parametrize("risk", [EVENTS, YEARS])
def test_the_curves_of_a_table_of_zeros(risk):
    body = {"risk": risk | {"table_id": "zeros"}, "return_periods": [2, 10], "paths": 1000}
    curves = exceedance_curves(body, tables=TABLES)
    points = [(point.loss, point.tail_value) for point in curves.occurrence + curves.aggregate]
    assert points == [(0, 0)] * 4
    assert (curves.annual_mean, curves.standard_deviation) == (0, 0)
    assert "no_losses" in codes(curves)


def test_rates_of_zero_may_have_been_rounded():
    body = request(step(1), {"type": "event_table", "table_id": "t"}, engine=EXACT)
    result = price(body, tables={"t": {"Rate": [0.0], "Loss": [5.0]}})
    assert result.price == pytest.approx(result.riskless_price)
    assert any("rounded" in warning.detail for warning in result.warnings)


@pytest.mark.parametrize("engine", [EXACT, SIMULATED])
@pytest.mark.parametrize("table_id", ["parts", "zeros"])
def test_a_distortion_on_an_event_table_warns(engine, table_id):
    plain = request(step(100), EVENTS | {"table_id": table_id}, engine=engine)
    distorted = plain | {"distortion": {"type": "wang", "kappa": 0.3}}
    target = {"field": "price", "value": 80}
    question = {"base": distorted, "path": "rates.rate", "low": 0, "high": 0.24, "target": target}
    code = "distortion_on_event_table"
    assert code not in codes(price(plain, tables=TABLES))
    assert code in codes(price(distorted, tables=TABLES))
    assert code in codes(swept(distorted, "distortion.kappa", [0, 0.3]))
    assert code in codes(solve(question, tables=TABLES))
