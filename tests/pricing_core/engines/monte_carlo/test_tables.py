"""Prices from event and year loss tables."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from pricing_core import price
from tests.pricing_core.requests import (
    NO_INTEREST,
    assert_near,
    fixed,
    layer,
    poisson,
    refusal,
    request,
    simulated,
    step,
    tiers,
)

TRIGGERS = [step(25, 0.5), layer("aggregate", 10, 30), layer("occurrence", 4, 20), tiers((4, 0.3))]
THREE_YEARS = {"YearID": [1, 1, 3], "DayID": [30, 300, 200], "GrossLoss": [10.0, 20.0, 5.0]}


def by_years(table, trigger, term=1, years=4, rates=NO_INTEREST, **more):
    risk = {"type": "year_table", "table_id": "t", "years": years}
    return price(request(trigger, risk, term, rates, **more), tables={"t": table})


def by_events(table, trigger, term=1, **more):
    risk = {"type": "event_table", "table_id": "t"}
    return price(request(trigger, risk, term, **more), tables={"t": table})


def test_a_one_year_bond_visits_each_table_year_once():
    result = by_years(THREE_YEARS, layer("aggregate", 0, 100))
    assert result.metrics.term.expected_loss == pytest.approx(35 / 4 / 100)
    assert (result.std_error, result.engine.paths) == (0, 4)
    assert "enumeration" in result.engine.variance_reduction


def test_zero_loss_rows_leave_the_price_unchanged():
    extra = {"YearID": [1, 2], "DayID": [10, 10], "GrossLoss": [0.0, 0.0]}
    padded = {name: column + extra[name] for name, column in THREE_YEARS.items()}
    trigger = layer("occurrence", 0, 40, from_event=2)
    assert by_years(padded, trigger, 3).price == by_years(THREE_YEARS, trigger, 3).price


def test_period_weights_weigh_the_years():
    table = {"Period": [1, 2], "PeriodWeight": [0.9, 0.1], "EventId": [1, 2], "Loss": [0.0, 100.0]}
    assert by_years(table, layer("aggregate", 0, 100), years=None).price == pytest.approx(90)
    result = by_years(table, layer("aggregate", 0, 100), 2, years=None)
    assert_near(result.price, result.std_error, 81)


@pytest.mark.parametrize("trigger", TRIGGERS)
def test_risk_years_are_drawn_with_replacement(trigger):
    years = [[10, 20], [], [5], []]

    def lost(first, second):
        if trigger["type"] == "steps":
            return 0.5 * (sum(first + second) > 25)
        if trigger["type"] == "event_tiers":
            return min(0.3 * len(first + second), 1)
        amounts = map(sum, (first, second)) if trigger["basis"] == "aggregate" else first + second
        low, high = trigger["attachment"], trigger["exhaustion"]
        return min(sum(np.clip((x - low) / (high - low), 0, 1) for x in amounts), 1)

    result = by_years(THREE_YEARS, trigger, 2)
    assert_near(
        result.price,
        result.std_error,
        100 - 100 * np.mean([lost(a, b) for a in years for b in years]),
    )


def test_event_dates_decide_what_a_part_year_holds_and_what_interest_accrues():
    late = by_years(THREE_YEARS, layer("aggregate", 0, 100), valuation={"elapsed_years": 0.5})
    assert late.metrics.term.expected_loss == pytest.approx(25 / 4 / 100)
    dates = {"issue": "2025-07-01", "maturity": "2026-01-01", "day_count": "actual/365"}
    assert by_years(THREE_YEARS, layer("aggregate", 0, 100), dates).price == pytest.approx(
        late.price
    )
    wiped = by_years(THREE_YEARS, tiers((15, 1)), bond={"coupon": fixed(0.2, 2)})
    assert wiped.price == pytest.approx(0.75 * 120 + 0.25 * 20 * 299.5 / 365)


def test_undated_events_fall_at_random_in_their_year():
    table = {"YearID": [1, 1], "GrossLoss": [10.0, 20.0]}
    result = by_years(table, tiers((1, 1)), years=2, bond={"coupon": fixed(0.3, 4)})
    # The first of two events comes a third of the way through the year, on average.
    assert result.std_error > 0
    assert_near(result.price, result.std_error, 0.5 * 130 + 0.5 * 10)


def random_table(rng, years):
    owners = np.repeat(np.arange(1, years + 1), rng.poisson(2, years))
    return {"YearID": owners, "GrossLoss": rng.lognormal(1, 1, len(owners))}


def test_a_one_year_bonds_table_error_is_the_error_of_a_mean():
    table = random_table(np.random.default_rng(0), 3000)
    lost = np.clip((np.bincount(table["YearID"], table["GrossLoss"], 3001)[1:] - 10) / 20, 0, 1)
    error = by_years(table, layer("aggregate", 10, 30), years=3000).table_std_error
    assert error.expected_loss == pytest.approx(lost.std() / math.sqrt(3000), rel=0.005)
    assert error.price == pytest.approx(100 * error.expected_loss)
    assert error.warning is None


@pytest.mark.parametrize("term", [1, 3])
@pytest.mark.parametrize("losing_years", [0, 6])
def test_a_table_error_that_rests_on_few_years_says_so(losing_years, term):
    table = {
        "YearID": np.arange(1, 1001),
        "GrossLoss": np.where(np.arange(1000) < losing_years, 50, 1.0),
    }
    warning = by_years(table, layer("occurrence", 10, 30), term, 1000).table_std_error.warning
    assert f"about {losing_years} of the table's years" in warning.detail


@pytest.mark.slow
@pytest.mark.parametrize("trigger", [step(45), layer("aggregate", 10, 30)])
def test_the_table_error_is_the_scatter_between_tables(trigger):
    rng, engine, count = np.random.default_rng(1), simulated(paths=50_000), 120
    runs = [by_years(random_table(rng, 400), trigger, 3, 400, engine=engine) for _ in range(count)]
    stated = math.sqrt(np.mean([run.table_std_error.price**2 + run.std_error**2 for run in runs]))
    assert_near(np.std([run.price for run in runs], ddof=1) / stated, 1 / math.sqrt(2 * count), 1)


def test_a_year_table_cannot_be_distorted():
    risk = {"type": "year_table", "table_id": "t", "years": 4}
    data = request(step(1), risk, distortion={"type": "wang", "kappa": 1})
    assert refusal(data, tables={"t": THREE_YEARS}).pointer == "/distortion"


def test_frequent_and_rare_events_of_one_table_are_both_recovered():
    table = {"EventID": [1, 2], "Rate": [2, 0.001], "Loss": [1.0, 100.0]}
    rare = by_events(table, tiers((50, 1))).metrics.term
    assert_near(rare.expected_loss, rare.expected_loss_std_error, -math.expm1(-0.001))
    every = by_events(table, tiers((0, 0.01))).metrics.term
    assert_near(every.expected_loss, every.expected_loss_std_error, 0.02001)


@pytest.mark.parametrize("trigger", TRIGGERS)
def test_an_event_table_of_fixed_losses_is_a_compound_model(trigger):
    table = {"EventID": [1, 2, 3], "Rate": [1, 0.3, 0.05], "Loss": [3.0, 8.0, 22.0]}
    more = {"bond": {"coupon": fixed(0.1, 4)}, "distortion": {"type": "wang", "kappa": 0.4}}
    severity = {"type": "empirical", "values": table["Loss"], "weights": table["Rate"]}
    exact = price(request(trigger, poisson(1.35, severity), 2, engine={"type": "exact"}, **more))
    result = by_events(table, trigger, 2, **more)
    assert_near(result.price, result.std_error, exact.price, exact.error_bound)


def test_secondary_uncertainty_is_a_beta_share_of_the_exposure():
    columns = ("EVENTID", "RATE", "PERSPVALUE", "STDDEVI", "STDDEVC", "EXPVALUE")
    rows = [(1, 0.3, 20.0, 6.0, 9.0, 100.0), (2, 0.1, 30.0, 0.0, 0.0, 500.0)]
    table = dict(zip(columns, zip(*rows, strict=True), strict=True))
    size = 0.2 * 0.8 / 0.15**2 - 1
    share = stats.beta(0.2 * size, 0.8 * size, scale=100)
    term = by_events(table, layer("occurrence", 25, 1025)).metrics.term
    truth = (0.3 * integrate.quad(share.sf, 25, 100)[0] + 0.1 * 5) / 1000
    assert_near(term.expected_loss, term.expected_loss_std_error, truth)


@pytest.mark.parametrize("years", [10, 1000])
def test_a_table_that_cannot_exhaust_a_layer_raises_no_doubt_about_unseen_losses(years):
    table = {"YearID": [1, 2], "GrossLoss": [12.0, 14.0]}
    wang = [{"type": "wang"}]
    result = by_years(table, layer("occurrence", 10, 60), 3, years, spread_models=wang)
    assert result.warnings == []
    assert result.market_spreads[0].std_error < 0.01 * result.market_spreads[0].spread


@pytest.mark.parametrize("headers", [("occ_month", "occ_day"), ("Event Month", "Event Day")])
def test_a_month_and_day_under_other_headers_date_the_events(headers):
    month, day = headers
    table = {"period_no": [1, 2], "mean": [50.0, 50.0], month: [3, 9], day: [31, 1]}
    result = by_years(table, layer("occurrence", 10, 20), 0.5, 10)
    assert result.metrics.term.expected_loss == pytest.approx(0.1)
    assert result.std_error == 0
