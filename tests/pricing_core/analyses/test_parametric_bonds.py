"""Sweeps, solutions and portfolios of bonds on a hazard catalogue."""

import math

import pytest

from pricing_core import portfolio, solve, sweep
from tests.pricing_core.hazard import AROUND_QUAKES, box, catalogue, priced, quakes, zone, zones
from tests.pricing_core.requests import NO_INTEREST, assert_near, codes, layer, refusal, request

PRESSURES = quakes(
    *((1, 990), (2, 960), (4, 940), (7, 920)),
    event=["Ann", "Bob", "Cat", "Dan"],
    lon=[0.5, 0.5, 1.5, 1.0],
    damage=[0, 10, 20, 40],
    rate=[0.5, 0.02, 0.03, 0.05],
)
TABLES = {"t": PRESSURES}
GRID = zones(zone(AROUND_QUAKES, (980, 0), (900, 1)), worse="lower", between="linear")
BASE = request(GRID, catalogue(), rates=NO_INTEREST)


def holding(name, trigger, risk="storms", **more):
    bond = {"face_value": 100, "term_years": 1, "trigger": trigger}
    return {"name": name, "risk": risk, "amount": 10, "bond": bond, **more}


def whole_at_970(area):
    return zones(zone(area, (970, 1)), worse="lower")


WEST = holding("west", whole_at_970(box(0, 2, 0, 1.2)))
EAST = holding("east", whole_at_970(box(0, 2, 0.8, 2)))


def test_each_point_of_a_sweep_is_its_own_pricing():
    basis = {"loss_column": "damage", "attachment": 5, "exhaustion": 45}
    axes = [
        {"path": "bond.trigger.zones.zone.box.east", "values": [0.7, 2]},
        {"path": "bond.trigger.at_shift", "values": [-100, 0]},
    ]
    result = sweep({"base": BASE | {"basis_risk": basis}, "axes": axes}, tables=TABLES)
    assert [point.price for point in result.points] == pytest.approx([100, 97.5, 100, 85])
    alone = priced(GRID, PRESSURES, basis_risk=basis).basis_risk.shortfall
    assert result.points[-1].basis_risk.shortfall == alone.model_copy(update={"events": None})
    assert "measure_out_of_reach" in codes(result)


@pytest.mark.parametrize(
    ("path", "low", "high", "expected"),
    [("at_shift", -70, 0, -44), ("zones.0.payouts.0.at", 910, 980, 925)],
)
def test_the_pressure_that_gives_an_expected_loss_of_two_percent(path, low, high, expected):
    target = {"field": "metrics.term.expected_loss", "value": 0.02}
    search = {"path": f"bond.trigger.{path}", "low": low, "high": high, "target": target}
    result = solve({"base": BASE, **search}, tables=TABLES)
    assert result.value == pytest.approx(expected, abs=1e-3)
    assert [event.event for event in result.pricing.catalogue.paying_events] == ["Dan"]


@pytest.mark.parametrize("apart", [False, True])
def test_holdings_with_their_own_zones_see_the_same_storms(apart):
    risks = [{"name": name, "risk": catalogue()} for name in ("storms", "again")]
    book = {"risks": risks, "holdings": [WEST, EAST | {"risk": "again" if apart else "storms"}]}
    result = portfolio(book | {"confidence_levels": [0.9]}, tables=TABLES)
    assert result.method == "exact"
    assert (result.expected_loss, result.tail[0].tail_value) == pytest.approx((4, 20))
    [year] = result.worst_years[0].catalogues
    assert (year.year, [(each.event_id, each.row) for each in year.events]) == (7, [("Dan", 4)])
    assert sum(each.expected_loss for each in result.by_peril) == pytest.approx(4)
    assert ("risk_not_held" in codes(result)) != apart
    assert "few_paying_events" in codes(result)


def test_with_rates_too():
    risks = [{"name": "storms", "risk": catalogue(rate_column="rate")}]
    result = portfolio({"risks": risks, "holdings": [WEST, EAST]}, tables=TABLES)
    assert_near(result.loss_probability, result.loss_probability_std_error, -math.expm1(-0.1))
    assert {each.event_id for each in result.worst_years[0].catalogues[0].events} <= {
        "Bob",
        "Cat",
        "Dan",
    }


def test_a_loss_table_of_the_same_years_is_drawn_with_the_storms():
    losses = {"type": "year_table", "table_id": "t", "years": 10, "loss_column": "damage"}
    risks = [{"name": "storms", "risk": catalogue()}, {"name": "losses", "risk": losses}]
    holdings = [WEST, holding("indemnity", layer("occurrence", 30, 40), "losses")]
    result = portfolio({"risks": risks, "holdings": holdings}, tables=TABLES)
    assert result.worst_years[0].loss == pytest.approx(20)
    assert result.loss_probability == pytest.approx(0.2)


def test_undated_storms_fall_at_the_same_time_for_every_holding():
    halves = [each | {"bond": each["bond"] | {"term_years": 0.5}} for each in (WEST, EAST)]
    book = {"risks": [{"name": "storms", "risk": catalogue()}], "holdings": halves}
    result = portfolio(book, tables=TABLES)
    assert_near(result.loss_probability, result.loss_probability_std_error, 0.15)


def test_errors_point_to_the_risk_or_the_holding():
    book = {"risks": [{"name": "storms", "risk": catalogue(2)}], "holdings": [WEST]}
    assert refusal(book, portfolio, tables=TABLES).pointer == "/risks/0/risk/years"
    book["risks"][0]["risk"] = catalogue()
    book["holdings"] += [holding("x", {"type": "zones", "zones_table_id": "z", "worse": "lower"})]
    pointer = refusal(book, portfolio, tables=TABLES).pointer
    assert pointer == "/holdings/1/bond/trigger/zones_table_id"


def test_events_with_rates_must_have_the_same_ids_in_every_risk():
    def book(*event_columns):
        risks = [
            {"name": name, "risk": catalogue(rate_column="rate", event_columns=own)}
            for name, own in zip(("storms", "again"), event_columns, strict=True)
        ]
        return {"risks": risks, "holdings": [WEST, WEST | {"name": "too", "risk": "again"}]}

    result = portfolio(book(["event", "year"], ["year", "event"]), tables=TABLES)
    assert result.correlations[0].correlation == pytest.approx(1)
    error = refusal(book(["event", "year"], ["event"]), portfolio, tables=TABLES)
    assert error.pointer == "/risks/1/risk/event_columns"


def test_tables_that_number_their_years_apart_get_a_warning():
    losses = {"type": "year_table", "table_id": "l", "years": 10}
    risks = [
        {"name": "storms", "risk": catalogue(), "catalogue": "one"},
        {"name": "losses", "risk": losses, "catalogue": "one"},
    ]
    book = {"risks": risks, "holdings": [WEST, holding("b", layer("occurrence", 1, 2), "losses")]}
    for year in (7, 2007):
        result = portfolio(book, tables=TABLES | {"l": {"Year": [year], "Loss": [5]}})
        assert ("years_numbered_apart" in codes(result)) == (year == 2007)
