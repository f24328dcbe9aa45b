"""A bond that cannot lose says so and why, and an ordinary bond hears nothing of it."""

import json
from pathlib import Path

import pytest

from pricing_core import price, sweep
from tests.pricing_core.requests import (
    TWO_INDICATORS,
    dates,
    layer,
    poisson,
    request,
    simulated,
    step,
    tiers,
    values,
    watching,
)

EXACT = {"type": "exact"}
FEW_PATHS = simulated(paths=200)
RISKLESS = "cannot_attach"
BEYOND = "level_out_of_reach"
SUMMED = "level_beyond_one_event"
ALWAYS = "level_always_exceeded"
UNITS = "units_may_differ"

# Its losses run from 10 to 50.
BOUNDED = {"type": "gpd", "threshold": 10, "scale": 10, "shape": -0.25}
RARE = poisson(0.5, BOUNDED)
SUMMER = poisson(2, BOUNDED, monthly_weights=[0] * 5 + [1] * 4 + [0] * 3)
TABLES = {
    "years": {"Year": [1, 1, 3], "DayID": [200, 210, 220], "Loss": [10.0, 30.0, 35.0]},
    "events": {"EventId": [1, 2], "Rate": [0.5, 0.1], "Loss": [10.0, 40.0]},
    "uncertain": {"EventId": [1], "Rate": [0.5], "Loss": [20], "StdDev": [9], "Exposure": [1e6]},
}
YEARS = {"type": "year_table", "table_id": "years", "years": 4}
EVENTS = {"type": "event_table", "table_id": "events"}
UNCERTAIN = {"type": "event_table", "table_id": "uncertain"}
BOUNDED_INDICATORS = {
    **TWO_INDICATORS,
    "indicators": [{"name": name, "severity": BOUNDED} for name in "ab"],
}


def steps(*levels):
    listed = [{"above": level, "principal": 0.5**k} for k, level in enumerate(levels, 1)]
    return {"type": "steps", "steps": listed}


def chain(**second):
    states = [
        {"name": "calm", "rate": 1, "severity": BOUNDED},
        {"name": "other", "severity": values(20), **second},
    ]
    transitions = [[0.9, 0.1], [0, 1]]
    return {"type": "semi_markov", "states": states, "transitions": transitions, "initial": [1, 0]}


def said(result):
    """The result's warnings about reach, by code."""
    wanted = (RISKLESS, BEYOND, SUMMED, ALWAYS, UNITS)
    return {each.code: each.detail for each in result.warnings if each.code in wanted}


# A trigger, a risk model, and some words from each warning that they should give.
ON_BOTH_ENGINES = [
    (tiers((15, 0.5), (60, 1)), RARE, {BEYOND: "tier above 60 cannot be reached"}),
    (tiers((15, 0), (50, 1)), RARE, {RISKLESS: "no event can have a loss above 50"}),
    (tiers((5, 0.5), (30, 1)), RARE, {ALWAYS: "tier at 5"}),
    (tiers((0, 0.5), (30, 1)), RARE, {}),
    (tiers((5, 0.1), (10, 0.5), (30, 1)), RARE, {}),
    (tiers((15, 0)), RARE, {RISKLESS: "`write_down`"}),
    (step(20, 1), RARE, {RISKLESS: "pays in full"}),
    (steps(5, 30), RARE, {ALWAYS: "step at 5"}),
    (step(0.5), poisson(1, values(1)), {}),
    (steps(30, 120), RARE, {SUMMED: "step above 120 by itself"}),
    (steps(30, 120), poisson(4, BOUNDED), {}),
    (steps(30, 900), RARE, {BEYOND: "step above 900"}),
    (step(900), {**RARE, "diffusion": 500}, {}),
    (step(2000), poisson(1300, values(1, 2)), {}),
    (step(5e4), RARE, {RISKLESS: "step above 50,000", UNITS: "same unit"}),
    (step(5e4), chain(rate=2), {RISKLESS: "step", UNITS: "step"}),
    ({**step(900), "on_absorption": {"principal": 0}}, chain(absorbing=True), {BEYOND: "900"}),
    (step(20), poisson(0), {}),
    (layer("occurrence", 5, 8), RARE, {}),
    (layer("occurrence", 40, 400), RARE, {}),
    (layer("occurrence", 60, 80), RARE, {RISKLESS: "loss above 50"}),
    (layer("occurrence", 40, 40), EVENTS, {}),
    (layer("occurrence", 40, 50), EVENTS, {RISKLESS: "loss above 40"}),
    (layer("aggregate", 60, 80), RARE, {}),
    (layer("occurrence", 30, 40, event_deductible=25), RARE, {RISKLESS: "deductible of 25"}),
    (layer("occurrence", 30, 40, event_cap=25), poisson(1), {RISKLESS: "capped at 25"}),
    (layer("aggregate", 30, 40, event_cap=0.1), poisson(1), {RISKLESS: "capped at 0.1"}),
    (layer("aggregate", 30, 40, franchise=60), RARE, {RISKLESS: "franchise is 60"}),
    (layer("occurrence", 20, 30, from_event=20), RARE, {RISKLESS: "from event 20"}),
    (layer("aggregate", 2, 3, event_cap=1), poisson(2, values(1e6, 2e6)), {}),
    (layer("occurrence", 500, 900), poisson(1), {}),
    (layer("occurrence", 5e4, 9e4), poisson(1), {RISKLESS: "practically", UNITS: "attachment"}),
    (layer("aggregate", 5e7, 9e7), poisson(1), {RISKLESS: "practically", UNITS: "attachment"}),
    (layer("occurrence", 0, 9e7), poisson(1), {UNITS: "exhaustion"}),
    (layer("occurrence", 20, 40), poisson(1, values(1e4, 3e4)), {UNITS: "exhaustion"}),
    (layer("aggregate", 4e4, 5e4), EVENTS, {RISKLESS: "sum of losses", UNITS: "times 40"}),
]
SIMULATED = [
    (layer("aggregate", 38, 50), YEARS, {}),
    (layer("aggregate", 45, 50), YEARS, {RISKLESS: "passing 40"}),
    (layer("occurrence", 38, 50), YEARS, {RISKLESS: "loss above 35"}),
    (layer("occurrence", 5, 50, from_event=3), YEARS, {RISKLESS: "more than 2 events"}),
    (layer("occurrence", 0.01, 0.03), YEARS, {UNITS: "exhaustion"}),
    (layer("occurrence", 45, 60), UNCERTAIN, {}),
    (layer("occurrence", 4e4, 6e4), UNCERTAIN, {UNITS: "attachment"}),
    (step(200), chain(waiting_time=values(0.05, 0.1)), {}),
    (step(1e6), chain(waiting_time=values(0.05, 0.1)), {RISKLESS: "step", UNITS: "step"}),
    (watching(20, 30), BOUNDED_INDICATORS, {}),
    (watching(20, 60), BOUNDED_INDICATORS, {BEYOND: "“b” above 50"}),
    (watching(70, 60), BOUNDED_INDICATORS, {RISKLESS: "“a” above 50"}),
    (watching(5, 30), BOUNDED_INDICATORS, {ALWAYS: "“a” is 10"}),
    (watching(3, 1e7), TWO_INDICATORS, {BEYOND: "“b”", UNITS: "“b”"}),
]


@pytest.mark.parametrize(
    ("trigger", "risk", "words", "engine"),
    [(*case, FEW_PATHS) for case in ON_BOTH_ENGINES + SIMULATED]
    + [(*case, EXACT) for case in ON_BOTH_ENGINES],
)
def test_levels_are_compared_with_the_events(trigger, risk, words, engine):
    result = price(request(trigger, risk, engine=engine), tables=TABLES)
    found = said(result)
    assert found.keys() == words.keys()
    assert all(words[code] in detail for code, detail in found.items()), found
    if RISKLESS in found:
        assert result.price == pytest.approx(result.riskless_price, abs=1e-4)


@pytest.mark.parametrize(
    ("trigger", "term", "valuation", "riskless"),
    [
        (layer("aggregate", 45, 50), 2, {}, True),
        (layer("aggregate", 45, 50, reset="term"), 2, {}, False),
        (layer("aggregate", 45, 50), 2, {"elapsed_years": 0.2, "loss_to_date": 20}, False),
        (step(45), dates("2027-06-01", "2028-06-01"), {}, True),
        (step(45), dates("2027-06-01", "2029-06-01"), {}, False),
    ],
)
def test_a_sum_runs_over_the_years_that_the_trigger_keeps_it(trigger, term, valuation, riskless):
    asked = request(trigger, YEARS, term, valuation=valuation, engine=FEW_PATHS)
    assert (RISKLESS in said(price(asked, tables=TABLES))) == riskless


@pytest.mark.parametrize(
    ("risk", "engine"), [(SUMMER, EXACT), (SUMMER, FEW_PATHS), (YEARS, FEW_PATHS)]
)
@pytest.mark.parametrize(("risk_end", "words"), [("2027-10-01", "is over"), (None, "seasons")])
def test_no_risk_is_left(risk, engine, risk_end, words):
    term = dates("2027-01-01", "2028-01-01", risk_end=risk_end)
    asked = request(layer("occurrence", 20, 30), risk, term, valuation={"date": "2027-11-01"})
    assert words in said(price({**asked, "engine": engine}, tables=TABLES))[RISKLESS]


@pytest.mark.parametrize("engine", [EXACT, FEW_PATHS])
def test_a_sweep_names_the_first_point_of_each_kind(engine):
    base = request(tiers((20, 1)), EVENTS, engine=engine)
    axes = [{"path": "bond.trigger.tiers.0.above", "values": [20, 45, 1e5]}]
    found = said(sweep({"base": base, "axes": axes}, tables=TABLES))
    assert "= 45" in found[RISKLESS]
    assert "100,000" in found[UNITS]


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[3].glob("examples/pricing-*.json")))
def test_the_examples_are_within_reach(path):
    assert not said(price({**json.loads(path.read_text()), "engine": FEW_PATHS}))
