import math

import pytest

from pricing_core import price, solve
from tests.pricing_core.requests import (
    assert_near,
    codes,
    fixed,
    layer,
    poisson,
    refusal,
    request,
    simulated,
    step,
    values,
)

EXACT = {"type": "exact"}
EXPONENTIAL = poisson(2, {"type": "exponential", "mean": 10})


def search(base, path, low, high, field, value):
    target = {"field": field, "value": value}
    return {"base": base, "path": path, "low": low, "high": high, "target": target}


@pytest.mark.parametrize("engine", [EXACT, simulated()])
def test_the_coupon_for_par_is_the_par_coupon(engine):
    base = request(
        layer("occurrence", 30, 50), EXPONENTIAL, 3, bond={"coupon": fixed(0, 4)}, engine=engine
    )
    found = solve(search(base, "bond.coupon.rate", 0, 0.5, "price", 100))
    assert found.value == pytest.approx(price(base).par_coupon, rel=1e-9)
    assert found.pricing.price == pytest.approx(100, rel=1e-9)


@pytest.mark.parametrize("engine", [EXACT, simulated()])
def test_the_attachment_for_a_one_in_a_hundred_chance(engine):
    base = request(layer("occurrence", 30, 200), EXPONENTIAL, engine=engine)
    field = "metrics.term.attachment_probability"
    found = solve(search(base, "bond.trigger.attachment", 1, 199, field, 0.01))
    # A probability within 1e-6 puts the attachment within 1e-3.
    assert_near(found.value, found.std_error, -10 * math.log(-math.log(0.99) / 2), slack=1e-3)
    assert (found.std_error > 0) == (engine != EXACT)
    assert found.warnings == []
    base["bond"]["trigger"]["attachment"] = found.value
    assert price(base) == found.pricing


def test_a_target_outside_the_bracket_gets_the_values_at_both_ends():
    base = request(step(1), poisson(0))
    error = refusal(search(base, "rates.rate", 0, 0.1, "price", 80), solve)
    assert error.pointer == "/target/value"
    assert "100 at 0 and 90.483742 at 0.1" in error.detail


@pytest.mark.parametrize("engine", [EXACT, simulated(paths=10_000)])
def test_a_figure_that_jumps_past_its_target_is_flagged_at_the_jump(engine):
    base = request(step(1), poisson(1, values(10)), engine=engine)
    found = solve(
        search(base, "bond.trigger.steps.0.above", 1, 19, "metrics.term.expected_loss", 0.5)
    )
    assert codes(found) == ["target_not_met"]
    assert found.value == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize(("low", "high"), [(0, 0.1), (-0.1, 0)])
def test_an_end_of_the_bracket_can_be_the_answer(low, high):
    found = solve(search(request(step(1), poisson(0)), "rates.rate", low, high, "price", 100))
    assert (found.value, found.pricing.price) == (0, 100)


@pytest.mark.parametrize(
    ("path", "low", "high", "pointer"),
    [
        ("bond.trigger.attach", 1, 2, "/path"),
        ("bond.trigger.from_event", 1, 3, "/path"),
        ("bond.trigger.attachment", 2, 1, "/high"),
        ("bond.trigger.attachment", -1, 1, "/low"),
        ("bond.trigger.attachment", 1, 99, "/base/bond/trigger/exhaustion"),
    ],
)
def test_a_bad_search_is_refused(path, low, high, pointer):
    base = request(layer("occurrence", 30, 50), EXPONENTIAL)
    assert refusal(search(base, path, low, high, "price", 90), solve).pointer == pointer


@pytest.mark.parametrize("target", [100 - 3e-9, 100 - 7e-9])
def test_both_ends_can_meet_the_target_from_either_side(target):
    found = solve(search(request(step(1), poisson(0)), "rates.rate", 0, 1e-10, "price", target))
    assert found.pricing.price == pytest.approx(100 * math.exp(-found.value), abs=1e-12)
    assert found.pricing.price == pytest.approx(target, rel=1e-9)
