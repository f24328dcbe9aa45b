"""Factors, added tables, several perils, resets and past events: by hand, and when they are bad."""

import math

import polars as pl
import pytest

from pricing_core import InputError, exceedance_curves, price, solve, sweep
from tests.pricing_core.requests import (
    NO_INTEREST,
    assert_near,
    codes,
    fixed,
    layer,
    poisson,
    request,
    step,
    tiers,
    values,
)

TABLES = {
    "years": pl.DataFrame(
        {
            "Year": [1, 1, 2],
            "EventID": [7, 7, 8],
            "Day": [200, 200, 250],
            "State": ["FL", "TX", "FL"],
            "Loss": [100.0, 60.0, 40.0],
        }
    ),
    "more": pl.DataFrame({"Year": [2], "EventID": [8], "Day": [250], "Loss": [15.0]}),
    "events": pl.DataFrame({"EventID": [1, 2], "Rate": [0.1, 0.2], "Loss": [100.0, 10.0]}),
    "other rates": pl.DataFrame({"EventID": [1], "Rate": [0.3], "Loss": [5.0]}),
}
YEARS = {"type": "year_table", "table_id": "years", "years": 4, "combine_rows": True}
EVENTS = {"type": "event_table", "table_id": "events"}
FLORIDA = {"by": ["State"], "values": [{"key": ["fl"], "factor": 0.5}]}
LAYER = layer("occurrence", 0, 200)


def perils(catalogue=None, **risks):
    listed = [{"name": name, "risk": risk, "catalogue": catalogue} for name, risk in risks.items()]
    return {"type": "multi_peril", "perils": listed}


TWO_MODELS = perils(wind=poisson(0.2, values(100)), quake=poisson(0.1, values(300)))


def priced(*parts, **more):
    return price(request(*parts, rates=NO_INTEREST, **more), tables=TABLES)


@pytest.mark.parametrize(
    ("options", "total"),
    [
        ({"scale": 0.5}, 100),
        ({"factors": FLORIDA | {"otherwise": 0}}, 70),
        ({"factors": FLORIDA | {"otherwise": 1}, "scale": 0.5}, 65),
        ({"scale": 0.5, "add_tables": [{"table_id": "more", "scale": 2}]}, 130),
    ],
)
def test_subject_loss_by_hand(options, total):
    result = priced(LAYER, YEARS | options)
    assert result.metrics.term.expected_loss == pytest.approx(total / 200 / 4, abs=1e-12)
    assert result.std_error == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("engine", ["monte_carlo", "exact"])
def test_half_a_year_on_an_event_table_needs_its_season(engine):
    first_half = [1] * 6 + [0] * 6
    options = {"engine": {"type": engine}}
    assert "season_not_given" in codes(priced(step(50), EVENTS, 0.5, **options))
    assert "season_not_given" not in codes(priced(step(50), EVENTS, 1, **options))
    risk = EVENTS | {"monthly_weights": first_half, "rate_scale": 2}
    result = priced(tiers((50, 1)), risk, 0.5, **options)
    assert "season_not_given" not in codes(result)
    assert_near(result.price, result.std_error, 100 * math.exp(-0.2), 1e-4)


@pytest.mark.parametrize("trigger", [step(50), tiers((50, 1)), layer("aggregate", 50, 50)])
def test_the_first_event_of_either_peril_takes_all(trigger):
    result = priced(trigger, TWO_MODELS, 3)
    for peril, share in zip(result.by_peril, (2 / 3, 1 / 3), strict=True):
        truth = share * -math.expm1(-0.9)
        assert_near(peril.expected_loss, peril.expected_loss_std_error, truth)
    for year in result.by_year:
        truth = math.exp(-0.3 * (year.year - 1)) * -math.expm1(-0.3)
        assert_near(year.expected_loss, year.expected_loss_std_error, truth)
        assert_near(year.loss_probability, year.loss_probability_std_error, truth)


@pytest.mark.parametrize(
    "trigger",
    [
        step(12),
        tiers((5, 0.4)),
        layer("occurrence", 4, 12),
        layer("occurrence", 2, 12, from_event=2, reset="term"),
        layer("aggregate", 6, 20),
        layer("aggregate", 6, 20, reset="term"),
    ],
)
def test_the_engines_agree_year_by_year(trigger):
    options = {"valuation": {"elapsed_years": 0.4}}
    sampled = priced(trigger, poisson(1.5), 3, **options)
    exact = priced(trigger, poisson(1.5), 3, engine={"type": "exact"}, **options)
    assert [year.year for year in exact.by_year] == [1, 2, 3]
    for year, truth in zip(sampled.by_year, exact.by_year, strict=True):
        assert_near(year.expected_loss, year.expected_loss_std_error, truth.expected_loss, 1e-5)
        error = year.loss_probability_std_error
        assert_near(year.loss_probability, error, truth.loss_probability, 1e-5)


def test_covers_work_in_sweeps_solutions_and_curves():
    base = request(LAYER | {"inuring": [{"limit": 20}]}, perils(wind=YEARS), rates=NO_INTEREST)
    path = "bond.trigger.inuring.0.limit"
    swept = sweep({"base": base, "axes": [{"path": path, "values": [20, 60]}]}, tables=TABLES)
    assert [point.price for point in swept.points] == pytest.approx([80, 87.5])
    target = {"field": "price", "value": 86}
    wanted = {"base": base, "path": path, "low": 1, "high": 100, "target": target}
    assert solve(wanted, tables=TABLES).value == pytest.approx(48, abs=1e-3)
    both = perils(wind=YEARS, flood=YEARS | {"scale": 0.5})
    assert exceedance_curves({"risk": both}, tables=TABLES).annual_mean == pytest.approx(75)


def test_a_sweep_of_a_past_loss_runs_through_the_wipe_out():
    valuation = {"elapsed_years": 0.5, "events": [{"elapsed_years": 0.1, "loss": 0}]}
    base = request(LAYER, poisson(1e-12), rates=NO_INTEREST, valuation=valuation)
    axes = [{"path": "valuation.events.0.loss", "values": [0, 50, 200]}]
    result = sweep({"base": base, "axes": axes})
    assert [point.price for point in result.points] == pytest.approx([100, 75, 0])
    assert "wiped_out" in codes(result)


def test_a_bond_that_still_pays_coupons_is_not_called_worthless():
    valuation = {"elapsed_years": 1, "events": [{"elapsed_years": 0.5, "loss": 9}]}
    options = {"valuation": valuation, "bond": {"coupon": fixed(0.1, 4)}}
    assert priced(step(5), poisson(1), 2, **options).price == 0
    with pytest.raises(InputError, match="could still pay"):
        priced(step(5, coupon=1), poisson(1), 2, **options)
    result = priced(step(5, 1e-6, coupon=1), poisson(1), 2, **options)
    assert result.price == pytest.approx(10.0001)


def past(**event):
    return {"valuation": {"elapsed_years": 0.5, "events": [{"loss": 1} | event]}}


def resets(**reset):
    return {"bond": {"annual_resets": [reset]}}


EXACT = {"engine": {"type": "exact"}}
REFUSED = {
    "/risk/factors/values": (LAYER, YEARS | {"factors": FLORIDA}, {}, "'TX'"),
    "/risk/add_tables/0/table_id": (
        *(LAYER, EVENTS | {"add_tables": [{"table_id": "other rates"}]}),
        *({}, "must agree"),
    ),
    "/risk/perils/1/risk/table_id": (
        *(LAYER, perils("one", a=YEARS, b=YEARS | {"table_id": "more", "years": 5})),
        *({}, "must agree"),
    ),
    "/bond/trigger/perils/0/name": (
        LAYER | {"perils": [{"name": "hail"}]},
        TWO_MODELS,
        {},
        "'wind'",
    ),
    "/bond/trigger/inuring/0/perils/0": (
        *(LAYER | {"inuring": [{"perils": ["hail"]}]}, EVENTS),
        *({}, "multi_peril"),
    ),
    "/bond/annual_resets/0/year": (LAYER, EVENTS, resets(year=2, loss_scale=2), "only 1 risk year"),
    "/bond/annual_resets/0/attachment": (LAYER, EVENTS, resets(year=1, attachment=300), "both"),
    "/bond/annual_resets": (step(5), EVENTS, resets(year=1), "`layer`"),
    "/valuation/events/0/elapsed_years": (LAYER, EVENTS, past(elapsed_years=0.6), "after"),
    "/valuation/events/0/date": (LAYER, EVENTS, past(date="2026-01-01"), "no dates"),
    "/valuation/events/0/peril": (LAYER, TWO_MODELS, past(elapsed_years=0, peril="x"), "'wind'"),
    "/engine/type": (LAYER | {"inuring": [{"limit": 1}]}, EVENTS, EXACT, "monte_carlo"),
}


@pytest.mark.parametrize("pointer", REFUSED)
def test_a_refusal_names_the_field_and_the_cure(pointer):
    trigger, risk, more, words = REFUSED[pointer]
    with pytest.raises(InputError) as caught:
        priced(trigger, risk, **more)
    assert caught.value.pointer == pointer
    assert words in caught.value.detail


def test_a_cover_recovers_no_more_than_it_takes():
    with pytest.raises(InputError, match=r"/bond/trigger/inuring/0/share: .* fractions"):
        priced(LAYER | {"inuring": [{"share": 1.5}]}, EVENTS)
