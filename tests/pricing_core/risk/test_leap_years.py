"""A risk year holds one year's events, whether or not it has a 29 February."""

import math
from datetime import date, timedelta

import pytest

from pricing_core import price
from tests.pricing_core.requests import (
    NO_INTEREST,
    assert_near,
    dates,
    fixed,
    poisson,
    request,
    simulated,
    step,
    tiers,
    values,
)

EXACT = {"type": "exact"}
TABLES = {"t": {"EventId": [1, 2], "Rate": [0.5, 0.7], "Loss": [3.0, 4.0]}}


def compound(**frequency):
    return {"type": "compound", "frequency": frequency, "severity": values(3, 4)}


def chain(*waits, **more):
    states = [{"name": f"s{k}", "severity": values(3 + k), **wait} for k, wait in enumerate(waits)]
    transitions = [[1 / len(waits)] * len(waits)] * len(waits)
    return {"type": "semi_markov", "states": states, "transitions": transitions, **more}


RISKS = {
    "seasonal": poisson(1, values(3, 4), monthly_weights=[1, 5, 1, 0, 0, 2, 3, 4, 1, 0, 0, 1]),
    "yearly": compound(type="yearly", rates=[1, 2]),
    "negative_binomial": compound(type="negative_binomial", mean=1, variance=3),
    "cyclic": compound(
        type="cyclic", base=1, sine_amplitude=1, sine_phase=1, cycle_amplitude=0.2, cycle_years=3
    ),
    "diffusion": {**poisson(1, values(3, 4)), "diffusion": 4},
    "chain": chain({"rate": 0.5}, {"rate": 3}, diffusion=1),
    "event_table": {"type": "event_table", "table_id": "t"},
}


@pytest.mark.parametrize("name", RISKS)
@pytest.mark.parametrize("issue", ["2028-01-01", "2027-06-01", "2026-09-15", "2028-02-29"])
def test_whole_risk_years_carry_the_risk_of_an_undated_bond(name, issue):
    maturity = f"{int(issue[:4]) + 2}{issue[4:]}".replace("02-29", "02-28")
    dated, undated = (
        price(request(step(9.5), RISKS[name], term, NO_INTEREST, engine=EXACT), tables=TABLES)
        for term in (dates(issue, maturity), 2)
    )
    assert dated.price == pytest.approx(undated.price, abs=1e-9)


@pytest.mark.parametrize("engine", [EXACT, simulated(paths=20_000)])
def test_part_of_a_leap_year_holds_its_share_of_the_days(engine):
    term = dates("2027-06-01", "2029-06-01", risk_end="2028-09-01")
    asked = request(step(1), chain({"rate": 1}, {"rate": 1}), term, engine=engine)
    metrics = price({**asked, "valuation": {"date": "2028-01-01"}}).metrics.term
    truth = -math.expm1(-152 / 366 - 92 / 365)
    assert_near(metrics.expected_loss, metrics.expected_loss_std_error, truth)


@pytest.mark.parametrize(("wait", "lost"), [(0.999, 1), (1.001, 0)])
def test_a_waiting_time_is_in_risk_years(wait, lost):
    risk = chain({"waiting_time": values(wait)})
    asked = request(step(1), risk, dates("2028-01-01", "2029-01-01"), engine=simulated(paths=200))
    assert price(asked).metrics.term.expected_loss == pytest.approx(lost)


def test_a_chains_event_is_dated_on_the_calendar():
    risk = chain({"waiting_time": values(0.5)})
    term = dates("2028-01-01", "2029-01-01")
    asked = request(tiers((1, 1)), risk, term, NO_INTEREST, {"coupon": fixed(0.36, 1)})
    # Half of the year is 183 days, each of which earns 0.1.
    assert price({**asked, "engine": simulated(paths=200)}).price == pytest.approx(18.3)


def loses(event, term, **more):
    """Whether a table year with one event, on this day of the calendar, costs the bond anything."""
    table = {"Year": [1], "Month": [event.month], "Day": [event.day], "Loss": [2.0]}
    risk = {"type": "year_table", "table_id": "t", "years": 1}
    asked = request(step(1), risk, term, engine=simulated(paths=100), **more)
    return price(asked, tables={"t": table}).metrics.term.expected_loss > 0.5


@pytest.mark.parametrize(
    ("issue", "event"),
    [
        ("2028-01-01", "2028-02-28"),
        ("2028-01-01", "2028-02-29"),
        ("2028-01-01", "2028-03-01"),
        ("2028-01-01", "2028-06-01"),
        ("2027-06-01", "2027-12-31"),
        ("2027-06-01", "2028-01-20"),
        ("2027-06-01", "2028-03-01"),
        ("2027-03-01", "2028-02-28"),
        ("2028-02-29", "2028-03-01"),
        ("2028-02-29", "2029-01-15"),
        ("2028-03-01", "2028-11-30"),
    ],
)
def test_a_tables_event_keeps_its_calendar_day(issue, event):
    day = date.fromisoformat(event)
    after = str(day + timedelta(1))
    maturity = str(date.fromisoformat(issue) + timedelta(365))
    end = {"risk_end": maturity}
    assert not loses(day, dates(issue, "2030-01-01", risk_end=event))
    assert loses(day, dates(issue, "2030-01-01", risk_end=after))
    assert loses(day, dates(issue, "2030-01-01", **end), valuation={"date": event})
    assert not loses(day, dates(issue, "2030-01-01", **end), valuation={"date": after})
    assert loses(day, dates(issue, "2030-01-01", risk_start=event, risk_end=after))
    assert not loses(
        day, dates(issue, "2030-01-01", risk_start=after, risk_end=str(day + timedelta(200)))
    )


@pytest.mark.parametrize("issue", ["2027-01-01", "2028-02-29", "2027-02-28", "2027-03-01"])
@pytest.mark.parametrize("event", [date(2028, 2, 28), date(2028, 2, 29)])
def test_a_whole_risk_year_holds_the_end_of_february(issue, event):
    maturity = f"{int(issue[:4]) + 1}{issue[4:]}".replace("02-29", "02-28")
    assert loses(event, dates(issue, maturity))
