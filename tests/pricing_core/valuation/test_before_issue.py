"""A bond valued before its issue is the same bond, discounted for the wait."""

import math

import pytest

from pricing_core import price, sweep
from tests.pricing_core.requests import (
    TWO_INDICATORS,
    assert_near,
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

EXACT = {"type": "exact"}
TERM = dates("2027-06-01", "2029-06-01", "30/360")
# Each day of valuation, and the discount factor from issue back to it.
WAITS = {"2027-05-10": math.exp(-0.04 * 22 / 365), "2026-01-01": math.exp(-0.04 * 516 / 365)}
COUPONS = [None, fixed(0.08, 4), floating(0.05, 2), {"type": "bullet", "rate": 0.1}]
DEFAULT = {"probability": 0.02, "probability_if_triggered": 0.3}
STATE = {"name": "a", "rate": 1, "severity": {"type": "exponential", "mean": 4}}
CHAIN = {"type": "semi_markov", "states": [STATE], "transitions": [[1]], "diffusion": 1}
TABLES = {
    "years": {"Year": [1, 2, 2], "DayID": [140, 20, 200], "Loss": [9.0, 30.0, 6.0]},
    "events": {"EventId": [1, 2], "Rate": [0.5, 0.1], "Loss": [3.0, 14.0]},
}


@pytest.mark.parametrize("day", WAITS)
@pytest.mark.parametrize("coupon", COUPONS)
@pytest.mark.parametrize("trigger", [step(12, 0.5), layer("occurrence", 5, 15)])
def test_every_figure_follows_from_those_at_issue(trigger, coupon, day):
    bond = {"coupon": coupon, "issuer_default": DEFAULT}
    asked = request(trigger, poisson(0.5), TERM, bond=bond, engine=EXACT)
    at_issue = price({**asked, "valuation": {"market_price": 98}})
    before = price({**asked, "valuation": {"date": day, "market_price": 98 * WAITS[day]}})
    bound = before.error_bound + at_issue.error_bound
    assert before.price == pytest.approx(WAITS[day] * at_issue.price, abs=bound)
    assert before.accrued_interest == 0
    assert before.discount_margin == pytest.approx(at_issue.discount_margin, abs=1e-12)
    assert before.par_coupon == pytest.approx(at_issue.par_coupon, abs=1e-6)
    annualised = at_issue.metrics.annualised_expected_loss
    assert before.metrics.annualised_expected_loss == pytest.approx(annualised, abs=1e-6)
    assert codes(before) == ["quote_before_issue"]


@pytest.mark.parametrize("day", WAITS)
@pytest.mark.parametrize(
    ("trigger", "risk"),
    [
        (layer("aggregate", 5, 15), poisson(1)),
        (step(12, 0.5), CHAIN),
        (layer("occurrence", 5, 15), {"type": "year_table", "table_id": "years", "years": 4}),
        (layer("occurrence", 5, 15), {"type": "event_table", "table_id": "events"}),
        (watching(3, 4), TWO_INDICATORS),
    ],
)
def test_no_simulated_event_comes_before_issue(trigger, risk, day):
    bond = {"coupon": floating(0.05, 1)}
    asked = request(trigger, risk, TERM, bond=bond, engine=simulated(paths=10_000))
    at_issue = price(asked, tables=TABLES)
    before = price({**asked, "valuation": {"date": day}}, tables=TABLES)
    error = math.hypot(before.std_error, at_issue.std_error)
    assert_near(before.price, error, WAITS[day] * at_issue.price)
    assert not {"partial_risk_year", "fixing_estimated"} & set(codes(before))


@pytest.mark.parametrize("engine", [EXACT, simulated(paths=10_000)])
def test_a_sweep_before_issue(engine):
    base = request(step(0), poisson(1), TERM, engine=engine, valuation={"date": "2026-01-01"})
    axes = [{"path": "risk.frequency.rate", "values": [0.1, 0.5]}]
    for point in sweep({"base": base, "axes": axes}).points:
        truth = 100 * math.exp(-2 * point.values[0] - 0.04 * (516 + 731) / 365)
        assert_near(point.price, point.std_error, truth, 1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [("principal_outstanding", 0.5), ("loss_to_date", 3), ("events_to_date", 1)],
)
def test_a_bond_has_no_past_before_issue(name, value):
    valuation = {"date": "2027-05-10", name: value}
    error = refusal(request(layer("aggregate", 5, 15), poisson(1), TERM, valuation=valuation))
    assert error.pointer == f"/valuation/{name}"
    assert "before its issue" in error.detail
