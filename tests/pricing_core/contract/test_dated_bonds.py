"""Reference values are from QuantLib 1.44, with no calendar and dates left unadjusted."""

import math
from datetime import date

import pytest

from pricing_core import price
from pricing_core.common.dates import year_fraction
from tests.pricing_core.requests import (
    assert_near,
    dates,
    fixed,
    floating,
    poisson,
    refusal,
    request,
    step,
    tiers,
    values,
)

DAY_COUNTS = ("actual/360", "actual/365", "30/360")
SEASON = [0, 0, 0, 0, 1, 2, 6, 22, 25, 9, 2, 0]


@pytest.mark.parametrize(
    ("start", "end", "fractions"),
    [
        ("2024-01-31", "2024-02-29", (0.08055555555556, 0.07945205479452, 0.08055555555556)),
        ("2024-02-29", "2024-08-31", (0.51111111111111, 0.5041095890411, 0.50555555555556)),
        ("2023-08-30", "2024-03-31", (0.59444444444444, 0.58630136986301, 0.58333333333333)),
        ("2025-05-31", "2028-05-31", (3.04444444444444, 3.0027397260274, 3.0)),
        ("2023-02-28", "2024-02-29", (1.01666666666667, 1.0027397260274, 1.00277777777778)),
        ("2025-01-15", "2025-07-31", (0.54722222222222, 0.53972602739726, 0.54444444444444)),
    ],
)
def test_day_counts(start, end, fractions):
    days = date.fromisoformat(start), date.fromisoformat(end)
    assert [year_fraction(*days, name) for name in DAY_COUNTS] == pytest.approx(
        fractions, abs=1e-13
    )


@pytest.mark.parametrize(
    ("terms", "first_coupon", "today", "per_year", "dirty", "accrued"),
    [
        (("2025-03-14", "2028-06-07", "actual/360"), None, "2025-03-14", 4, 109.2928840429, 0),
        (
            ("2024-08-31", "2027-08-31", "30/360"),
            None,
            "2025-11-17",
            2,
            106.57554054731,
            1.49722222222,
        ),
        (
            ("2025-01-20", "2028-06-07", "actual/365"),
            "2025-06-07",
            "2025-03-03",
            4,
            109.87383832118,
            0.80547945205,
        ),
        (
            ("2025-05-15", "2028-05-15", "30/360"),
            "2025-07-01",
            "2026-07-01",
            12,
            105.38298207681,
            0,
        ),
    ],
)
def test_a_riskless_dated_bond(terms, first_coupon, today, per_year, dirty, accrued):
    term, bond = dates(*terms, first_coupon=first_coupon), {"coupon": fixed(0.07, per_year)}
    result = price(request(step(1), poisson(0), term, bond=bond, valuation={"date": today}))
    assert (result.price, result.accrued_interest) == pytest.approx((dirty, accrued), abs=1e-9)
    assert result.clean_price == pytest.approx(dirty - accrued, abs=1e-9)
    assert str(result.cash_flows[-1].date) == terms[1]


@pytest.mark.parametrize("day_count", [*DAY_COUNTS, "ACT/360", "actual_365"])
def test_a_riskless_dated_floater_with_no_spread_is_worth_par(day_count):
    term = dates("2025-01-31", "2027-05-10", day_count)
    result = price(request(step(1), poisson(0), term, bond={"coupon": floating(0, 4)}))
    assert result.price == pytest.approx(100, abs=1e-10)


@pytest.mark.parametrize(
    ("term", "frequency", "mean_count"),
    [
        # A leap year is still one year of risk.
        (dates("2023-06-01", "2024-06-01"), {}, 1),
        (dates("2025-08-16", "2025-10-01"), {"monthly_weights": SEASON}, (22 * 16 / 31 + 25) / 67),
        (
            dates("2025-01-01", "2026-01-01", risk_start="2025-03-15", risk_end="2025-05-27"),
            {},
            0.2,
        ),
        (
            dates("2025-05-20", "2027-01-07", risk_start="2025-09-01", risk_end="2026-07-01"),
            {"monthly_weights": SEASON},
            (36 + 3) / 67,
        ),
    ],
)
def test_risk_follows_the_calendar(term, frequency, mean_count):
    risk = poisson(0.5, values(2), **frequency)
    metrics = price(request(tiers((1, 1)), risk, term)).metrics.term
    truth = 1 - math.exp(-0.5 * mean_count)
    assert_near(metrics.attachment_probability, metrics.attachment_probability_std_error, truth)


@pytest.mark.parametrize(
    ("term", "valuation", "pointer"),
    [
        (dates("2025-01-01", "2024-01-01"), {}, "/bond/dates/maturity"),
        (dates("2025-02-30", "2026-01-01"), {}, "/bond/dates/issue"),
        (dates("2025-01-01", "2026-01-01", "actual/actual"), {}, "/bond/dates/day_count"),
        (dates("2025-01-01", "2026-01-01", risk_end="2026-02-01"), {}, "/bond/dates/risk_end"),
        (dates("2025-01-01", "2026-01-01"), {"date": "2026-01-01"}, "/valuation/date"),
        (1, {"date": "2026-01-01"}, "/valuation/date"),
    ],
)
def test_impossible_dates_are_refused(term, valuation, pointer):
    assert refusal(request(step(1), poisson(1), term, valuation=valuation)).pointer == pointer
