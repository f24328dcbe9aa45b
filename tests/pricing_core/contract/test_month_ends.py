"""Coupons at month ends, and a floater's index on the days around them.

The schedules are from QuantLib, with no calendar and dates left unadjusted.
"""

import math
from datetime import date

import pytest

from pricing_core import price
from tests.pricing_core.requests import (
    FLAT,
    NO_INTEREST,
    TWO_INDICATORS,
    assert_near,
    dates,
    fixed,
    floating,
    poisson,
    refusal,
    request,
    simulated,
    step,
    watching,
)

EXACT = {"type": "exact"}


def riskless(term, coupon, **more):
    return price(request(step(1), poisson(0), term, bond={"coupon": coupon}, engine=EXACT, **more))


@pytest.mark.parametrize(
    ("issue", "maturity", "per_year", "more", "days"),
    [
        ("2027-02-28", "2028-02-29", 4, {}, ["05-31", "08-31", "11-30", "02-29"]),
        ("2027-04-30", "2028-10-31", 2, {}, ["10-31", "04-30", "10-31"]),
        ("2027-06-30", "2028-01-31", 4, {}, ["09-30", "12-31", "01-31"]),
        ("2027-02-28", "2029-08-31", 1, {}, ["02-29", "02-28", "08-31"]),
        # Keeping the day leaves no short period, or the bond does not end on a month end.
        ("2027-06-30", "2028-06-30", 2, {}, ["12-30", "06-30"]),
        ("2027-06-30", "2028-01-15", 2, {}, ["12-30", "01-15"]),
        ("2027-06-30", "2028-06-30", 2, {"end_of_month": True}, ["12-31", "06-30"]),
        ("2027-02-28", "2027-08-31", 4, {"end_of_month": False}, ["05-28", "08-28", "08-31"]),
        (
            "2027-02-28",
            "2027-10-31",
            2,
            {"first_coupon": "2027-04-30"},
            ["04-30", "10-30", "10-31"],
        ),
        (
            "2027-03-10",
            "2028-01-31",
            4,
            {"first_coupon": "2027-04-30", "end_of_month": True},
            ["04-30", "07-31", "10-31", "01-31"],
        ),
    ],
)
def test_coupon_days(issue, maturity, per_year, more, days):
    result = riskless(dates(issue, maturity, **more), fixed(0.05, per_year))
    assert [f"{flow.date:%m-%d}" for flow in result.cash_flows] == days


def test_month_ends_are_refused_for_a_bond_that_has_none():
    term = dates("2027-01-15", "2028-01-15", end_of_month=True)
    bad = request(step(1), poisson(1), term, bond={"coupon": fixed(0.05, 4)})
    assert refusal(bad).pointer == "/bond/dates/end_of_month"


def test_a_multi_indicator_bonds_risk_years_end_with_its_coupons_on_29_february():
    results = []
    for term in (dates("2027-02-28", "2028-02-29"), dates("2027-03-31", "2028-03-31")):
        coupon = {"coupon": fixed(0.1, 1)}
        asked = request(watching(3, 4), TWO_INDICATORS, term, NO_INTEREST, coupon)
        results.append(price({**asked, "engine": simulated(paths=4000)}))
    leap_day, plain = results
    assert_near(leap_day.price, math.hypot(leap_day.std_error, plain.std_error), plain.price)


CURVE = {"type": "curve", "points": [{"time": 0.5, "zero_rate": 0.04}]}
STEADY = {"initial": 0.04, "long_run_mean": 0.04, "mean_reversion": 0.5, "volatility": 0.001}


@pytest.mark.parametrize(
    "rates", [FLAT, CURVE, {"type": "vasicek", **STEADY}, {"type": "cir", **STEADY}]
)
@pytest.mark.parametrize("day_count", ["30/360", "actual/360", "actual/365"])
@pytest.mark.parametrize(
    ("issue", "today", "coupon_day"),
    [
        ("2027-01-01", "2027-03-30", "2027-04-01"),
        ("2027-01-01", "2027-03-31", "2027-04-01"),
        ("2026-12-01", "2027-02-28", "2027-03-01"),
        ("2027-12-01", "2028-02-29", "2028-03-01"),
        ("2026-12-31", "2027-03-30", "2027-03-31"),
        ("2026-11-30", "2027-02-27", "2027-02-28"),
        ("2026-11-02", "2027-01-31", "2027-02-02"),
    ],
)
def test_an_estimated_index_pays_the_periods_interest(issue, today, coupon_day, day_count, rates):
    term = dates(issue, coupon_day, day_count)
    valuation = {"date": today, "market_price": 100.97}
    result = riskless(term, floating(0, 4), rates=rates, valuation=valuation)
    years = (date.fromisoformat(coupon_day) - date.fromisoformat(issue)).days / 365
    # The estimate lies between simple and compound interest at the short rate.
    assert 4 * years <= result.cash_flows[0].expected_coupon <= 100 * math.expm1(0.04 * years)
    assert math.isfinite(result.discount_margin)
