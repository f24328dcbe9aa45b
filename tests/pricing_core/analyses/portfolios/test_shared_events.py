"""Which holdings see the same events, and when in the year they see them."""

import math

import polars as pl
import pytest

from pricing_core import portfolio, price
from tests.pricing_core.analyses.portfolios.books import (
    book,
    events_of,
    holding,
    rows_where,
    years_of,
)
from tests.pricing_core.requests import (
    assert_near,
    codes,
    dates,
    layer,
    poisson,
    request,
    simulated,
    step,
    values,
)

BINARY = layer("occurrence", 50, 50)
SUMMER = [0, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0]


def assert_chance(result, truth):
    assert_near(result.loss_probability, result.loss_probability_std_error, truth)


def two_bonds(first, second, trigger=BINARY, **more):
    held = holding("a", "a", trigger), holding("b", "b", trigger)
    return book({"a": first, "b": second}, *held, **more)


def test_a_year_table_wraps_round_and_each_sum_restarts_at_its_own_anniversary():
    table = pl.DataFrame({"Year": 1, "Month": [2, 5, 8, 11], "Loss": [10.0, 20.0, 40.0, 80.0]})
    trigger = layer("aggregate", 25, 225)

    def issued(day, **more):
        return holding(day, "r", trigger, 200, dates(day, "2030-01-01"), **more)

    seasoned = {"events": [{"date": "2027-05-01", "loss": 20}]}
    held = [
        issued("2027-07-01"),  # 40 + 80 + 10 + 20
        issued("2026-01-01"),  # 40 + 80, and then 10 + 20
        issued("2027-04-01", valuation=seasoned),  # 20 + 40 + 80 + 10, and then 20
        issued("2027-10-01"),  # Not yet issued: 80 + 10 + 20
        holding("maturing", "r", trigger, 200, dates("2025-09-01", "2027-09-01")),  # 40
        holding("undated", "r", trigger, 200, valuation={"elapsed_years": 0.75}),  # 40; the rest
    ]
    asked = book({"r": years_of("t", 1)}, *held, date="2027-07-01", engine={"type": "exact"})
    result = portfolio(asked, tables={"t": table})
    losses = [each.expected_loss for each in result.holdings]
    assert losses == pytest.approx([125, 95 + 5, 125, 85, 15, 15 + 85])
    [warning] = [each for each in result.warnings if each.code == "on_risk_for_part_year"]
    assert warning.detail.startswith("Holdings '2027-10-01', 'maturing': ")


def test_years_have_their_weights_and_samples_across_the_tables_of_a_catalogue():
    columns = ["Period", "PeriodWeight", "SampleId", "EventId", "Loss"]
    first = pl.DataFrame([(7, 0.1, 1, 70, 60.0), (9, 0.3, 2, 90, 60.0)], columns, orient="row")
    second = pl.DataFrame([(3, 0.2, 1, 30, 60.0), (9, 0.3, 2, 90, 99.0)], columns, orient="row")
    risks = [(years_of(name, 10), "vendor") for name in "ab"]
    result = portfolio(two_bonds(*risks), tables={"a": first, "b": second})
    assert result.loss_probability == pytest.approx(0.05 + 0.1 + 0.15)
    worst = result.worst_years[0]
    [found] = worst.catalogues
    assert (worst.loss, worst.probability) == pytest.approx((20, 0.15))
    assert (found.catalogue, found.year, found.sample) == ("vendor", 9, 2)
    assert [dict(each) for each in found.events] == [
        {"event_id": "90", "risk": "b", "row": 2, "loss": 99}
    ]


def test_tables_are_independent_unless_labelled_and_a_warning_says_so():
    table = pl.DataFrame({"Year": [1], "Loss": [60.0]})
    tables = {"a": table, "b": table}
    apart = portfolio(two_bonds(years_of("a", 4), years_of("b", 4)), tables=tables)
    assert_chance(apart, 1 - 0.75**2)
    assert "tables_taken_as_independent" in codes(apart)
    half_labelled = two_bonds(years_of("a", 4), (years_of("a", 4), "x"))
    assert "table_in_two_catalogues" in codes(portfolio(half_labelled, tables=tables))


def test_a_label_reaches_inside_several_perils_beside_a_model():
    table = pl.DataFrame({"Year": [1], "Day": [100], "Loss": [60.0]})
    perils = [
        {"name": "wind", "risk": years_of("b", 4), "catalogue": "x"},
        {"name": "quake", "risk": poisson(0.1, values(60))},
    ]
    asked = two_bonds((years_of("a", 4), "x"), {"type": "multi_peril", "perils": perils})
    result = portfolio(asked, tables={"a": table, "b": table})
    assert_chance(result, 1 - 0.75 * math.exp(-0.1))
    # The quake is charged if it comes before the storm, or in a year without one.
    quake = 0.25 * -math.expm1(-0.1 * 99.5 / 365) + 0.75 * -math.expm1(-0.1)
    truths = {"a": 2.5, "wind": 2.5 * math.exp(-0.1 * 99.5 / 365), "quake": 10 * quake}
    for peril in result.by_peril:
        assert_near(peril.expected_loss, peril.expected_loss_std_error, truths.pop(peril.name))
    assert not truths
    assert [year.catalogues[0].year for year in result.worst_years] == [1] * 10


def test_an_undated_event_falls_at_the_same_time_in_every_table():
    first = pl.DataFrame({"Year": 1, "EventID": [5, 6], "Loss": [1.0, 60.0]})
    second = pl.DataFrame({"Year": 1, "EventID": [6], "Loss": [70.0]})
    held = [holding(name, name, step(50), term=0.25) for name in "ab"]
    asked = book({name: (years_of(name, 2), "x") for name in "ab"}, *held)
    result = portfolio(asked, tables={"a": first, "b": second})
    assert result.method == "monte_carlo"
    assert_chance(result, 0.5 * 0.25)
    assert result.correlations[0].correlation == pytest.approx(1)
    assert len(result.worst_years) == 1


def test_event_tables_share_the_events_that_they_both_list():
    first = pl.DataFrame({"EventID": [1, 2, 4], "Rate": [0.1, 0.2, 3], "Loss": [60.0, 70.0, 1.0]})
    second = pl.DataFrame({"EventID": [3, 2], "Rate": [0.3, 0.2], "Loss": [60.0, 80.0]})
    asked = two_bonds((events_of("a"), "x"), (events_of("b"), "x"), confidence_levels=[0.9])
    result = portfolio(asked, tables={"a": first, "b": second})
    assert_chance(result, -math.expm1(-0.6))
    for each, rate in zip(result.holdings, (0.3, 0.5), strict=True):
        assert_near(each.expected_loss, each.expected_loss_std_error, -10 * math.expm1(-rate))
    for year in result.worst_years:
        ids = {event.event_id for event in year.catalogues[0].events}
        assert "2" in ids or ids == {"1", "3"}


def test_one_row_has_one_damage_ratio_in_every_risk_that_reads_it():
    row = {"EventID": [1], "Rate": [0.5], "Loss": [50.0], "StdDev": [20.0], "Exposure": [100.0]}
    held = holding("a", "a", BINARY), holding("b", "b", layer("occurrence", 100, 100))
    asked = book({"a": events_of("t"), "b": events_of("t", scale=2)}, *held)
    result = portfolio(asked, tables={"t": pl.DataFrame(row)})
    assert_chance(result, -math.expm1(-0.25))
    assert result.correlations[0].correlation == pytest.approx(1)


def test_perils_of_one_event_table_keep_their_own_seasons():
    table = pl.DataFrame({"EventID": [1, 2], "Rate": 0.4, "Peril": ["wind", "quake"], "Loss": 60.0})
    wind = events_of("t", where=rows_where("Peril", "wind"), monthly_weights=SUMMER)
    quake = events_of("t", where=rows_where("Peril", "quake"))
    held = [holding(name, name, BINARY, 1, term=0.25) for name in ("wind", "quake")]
    asked = book({"wind": wind, "quake": quake}, *held, date="2027-06-01")
    result = portfolio(asked, tables={"t": table})
    # A quarter of a year of 366 days ends half a day before the 92 days of summer do.
    for each, rate in zip(result.holdings, (0.4 * (1 - 0.5 / 31 / 3), 0.1), strict=True):
        assert_near(each.expected_loss, each.expected_loss_std_error, -math.expm1(-rate))


def test_two_names_for_one_model_are_independent():
    storms = poisson(0.2, values(60))
    assert_chance(portfolio(two_bonds(storms, storms)), -math.expm1(-0.4))


def test_a_brownian_term_counts_only_while_each_bond_is_on_risk():
    risk = poisson(0) | {"diffusion": 10}
    late = dates("2027-01-01", "2029-01-01", risk_start="2027-10-01")
    held = holding("short", "r", step(5), 1, 0.25), holding("late", "r", step(5), 1, late)
    result = portfolio(book({"r": risk}, *held, date="2027-01-01"))
    for each, years in zip(result.holdings, (0.25, 92 / 365), strict=True):
        truth = math.erfc(0.5 / math.sqrt(2 * years)) / 2
        assert_near(each.expected_loss, each.expected_loss_std_error, truth)
    [pair] = result.correlations
    assert_near(pair.correlation, pair.correlation_std_error, 0)


def test_yearly_rates_count_from_issue_unless_the_holdings_differ_in_age():
    risk = poisson(0, values(60)) | {"frequency": {"type": "yearly", "rates": [0.1, 0.5, 0.9]}}
    seasoned = holding("old", "r", BINARY, valuation={"elapsed_years": 1.5})
    assert_chance(portfolio(book({"r": risk}, seasoned)), -math.expm1(-0.7))
    mixed = portfolio(book({"r": risk}, seasoned, holding("new", "r", BINARY)))
    assert_chance(mixed, -math.expm1(-0.1))
    assert "model_counted_from_date" in codes(mixed)


@pytest.mark.parametrize(
    "more",
    [
        {"scale": 3},
        {"add_tables": [{"table_id": "other", "scale": 2}], "combine_rows": True},
        {"factors": {"by": ["State"], "values": [{"key": ["FL"], "factor": 2}], "otherwise": 0}},
        {"factors": {"by": ["State"], "values": [{"key": ["Total"], "factor": 0}], "otherwise": 2}},
    ],
)
def test_a_table_with_totals_or_added_tables_is_read_as_for_a_price(more):
    rows = {"Year": [1, 1, 1, 2, 2], "EventID": [1, 1, 1, 2, 2]}
    rows |= {"State": ["FL", "TX", "Total", "FL", "Total"], "Loss": [10.0, 20.0, 30.0, 5.0, 5.0]}
    other = {"Year": [1, 3], "EventID": [1, 3], "Loss": [4.0, 6.0]}
    tables = {"t": pl.DataFrame(rows), "other": pl.DataFrame(other)}
    risk = years_of("t", 4, **more)
    trigger = layer("occurrence", 2, 202)
    alone = price(request(trigger, risk, engine=simulated()), tables=tables)
    result = portfolio(book({"r": risk}, holding("a", "r", trigger, 1)), tables=tables)
    assert result.expected_loss == pytest.approx(alone.metrics.term.expected_loss)
    assert result.expected_loss > 0


def test_a_catalogue_and_a_risk_of_the_same_name_are_independent():
    table = pl.DataFrame({"EventID": [1], "Rate": [0.1], "Loss": [60.0]})
    asked = two_bonds(poisson(0.1, values(60)), (events_of("t"), "a"))
    assert_chance(portfolio(asked, tables={"t": table}), -math.expm1(-0.2))


def test_a_chain_starts_with_the_risk_period_of_a_bond_not_yet_issued():
    states = [
        {"name": "live", "rate": 2, "severity": values(0)},
        {"name": "ended", "absorbing": True, "severity": values(0)},
    ]
    chain = {"type": "semi_markov", "states": states, "transitions": [[0, 1], [0, 1]]}
    trigger = step(50) | {"on_absorption": {"principal": 0}}
    late = holding("a", "r", trigger, term=dates("2027-07-01", "2030-07-01"))
    result = portfolio(book({"r": chain | {"initial": [1, 0]}}, late, date="2027-01-01"))
    assert_chance(result, -math.expm1(-2 * 184 / 366))


@pytest.mark.parametrize("frequency", [{"rate": 1}, {"type": "yearly", "rates": [1, 1]}])
def test_without_a_date_the_year_starts_in_january_whatever_a_bonds_age(frequency):
    frequency = {"type": "poisson", "monthly_weights": [0] * 8 + [1] * 4} | frequency
    risk = poisson(0, values(60)) | {"frequency": frequency}
    ending_in_june = holding("a", "r", BINARY, term=1, valuation={"elapsed_years": 0.5})
    assert portfolio(book({"r": risk}, ending_in_june)).loss_probability == 0


def test_the_times_of_a_recurring_event_do_not_depend_on_the_other_holdings():
    table = pl.DataFrame({"Year": 1, "EventID": 7, "Loss": [5.0, 100.0]})
    held = [holding(name, name, BINARY, term=0.5) for name in "ab"]
    low = holding("low", "b", layer("occurrence", 1, 2), 0)
    asked = book({name: years_of("t", 2) for name in "ab"}, *held, low)
    assert_chance(portfolio(asked, tables={"t": table}), 0.25)


def test_a_catalogue_with_dates_in_only_some_tables_gets_a_warning():
    undated = pl.DataFrame({"Year": [1], "EventID": 7, "Loss": 100.0})
    held = [holding(name, name, BINARY, term=0.5) for name in "ab"]
    asked = book({name: (years_of(name, 2), "x") for name in "ab"}, *held)
    result = portfolio(asked, tables={"a": undated.with_columns(Day=300), "b": undated})
    assert "dates_missing_in_catalogue" in codes(result)


def test_two_perils_that_read_one_uncertain_row_draw_it_twice_as_a_price_does():
    row = {"EventID": [1], "Rate": [0.1], "Loss": [10.0], "StdDev": [15.0], "Exposure": [100.0]}
    tables = {"t": pl.DataFrame(row)}
    perils = [{"name": name, "risk": events_of("t")} for name in "ab"]
    risk = {"type": "multi_peril", "perils": perils}
    trigger = layer("aggregate", 60, 100)
    alone = price(request(trigger, risk), tables=tables).metrics.term
    result = portfolio(book({"r": risk}, holding("a", "r", trigger, 1)), tables=tables)
    error = math.hypot(result.expected_loss_std_error, alone.expected_loss_std_error)
    assert_near(result.expected_loss, error, alone.expected_loss)
