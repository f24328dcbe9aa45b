"""`auto` takes the exact engine where it applies and is quicker, and says which it took."""

import numpy as np
import polars as pl
import pytest

from pricing_core import portfolio, price, solve, sweep
from tests.pricing_core.requests import (
    TWO_INDICATORS,
    fixed,
    layer,
    poisson,
    refusal,
    request,
    step,
    watching,
)

SETTINGS = {"paths": 5000, "seed": 7}
AUTO = {"type": "auto", **SETTINGS}
ENGINES = {"exact": {"type": "exact"}, "monte_carlo": {"type": "monte_carlo", **SETTINGS}}
TABLES = {"t": pl.DataFrame({"Year": [1, 2, 2], "Day": [9, 90, 200], "Loss": [5.0, 8.0, 30.0]})}
YEARS = {"type": "year_table", "table_id": "t", "years": 10}
COVERED = layer("aggregate", 5, 30, inuring=[{"attachment": 3, "limit": 4}])
OVERDISPERSED = poisson(0.1) | {
    "frequency": {"type": "negative_binomial", "mean": 1, "variance": 3}
}


@pytest.mark.parametrize(
    ("data", "engine"),
    [
        (request(step(20), poisson(2)), "exact"),
        (
            request(layer("aggregate", 9, 30), poisson(2), 3, bond={"coupon": fixed(0.1, 4)}),
            "exact",
        ),
        (
            request(layer("occurrence", 9, 30), poisson(2), 5, bond={"coupon": fixed(0.1, 12)}),
            "exact",
        ),
        (request(COVERED, YEARS, 3), "exact"),
        (request(COVERED, poisson(2)), "monte_carlo"),
        (request(watching(5, 5), TWO_INDICATORS), "monte_carlo"),
        # The exact engine can price this one, but slowly.
        (
            request(layer("aggregate", 9, 30), OVERDISPERSED, 30, bond={"coupon": fixed(0.1, 12)}),
            "monte_carlo",
        ),
    ],
)
def test_a_price_is_that_of_the_engine_named_in_its_result(data, engine):
    result = price(data | {"engine": AUTO}, tables=TABLES)
    assert result.engine.type == engine
    assert result == price(data | {"engine": ENGINES[engine]}, tables=TABLES)


def ten_events_a_year():
    rng = np.random.default_rng(0)
    columns = {"Year": rng.integers(1, 10_001, 10**5), "Day": rng.integers(1, 365, 10**5)}
    return pl.DataFrame(columns | {"Loss": rng.lognormal(0, 2, 10**5)})


def floater(trigger, term):
    return request(trigger, YEARS | {"years": 10_000}, term, bond={"coupon": fixed(0.1, 4)})


@pytest.mark.parametrize(
    ("trigger", "engine"),
    [
        (layer("aggregate", 500, 1000), "exact"),
        # Many years often add up to a total near a level, which takes a fine grid.
        (layer("aggregate", 70, 300), "monte_carlo"),
        (layer("aggregate", 900, 2000, reset="term"), "monte_carlo"),
        (step(900), "monte_carlo"),
        # These are hit as often, but have too few different totals to need a grid.
        (layer("aggregate", 70, 70), "exact"),
        ({"type": "event_tiers", "tiers": [{"above": 40, "write_down": 0.3}]}, "exact"),
    ],
)
def test_the_choice_on_a_year_table_allows_for_the_grid(trigger, engine):
    result = price(floater(trigger, 6) | {"engine": AUTO}, tables={"t": ten_events_a_year()})
    assert result.engine.type == engine


def test_undated_events_that_might_be_grouped_are_simulated_however_many_paths():
    settings = AUTO | {"paths": 10**9, "target_std_error": 0.1}
    data = floater(layer("aggregate", 300, 600), 3) | {"engine": settings}
    assert price(data, tables={"t": ten_events_a_year().drop("Day")}).engine.type == "monte_carlo"


@pytest.mark.parametrize(
    ("term", "path", "engine"),
    [
        (3, "bond.trigger.attachment", "exact"),
        # A simulation follows all these bonds as one, and visits each year of a one-year bond once.
        (3, "bond.face_value", "monte_carlo"),
        (1, "bond.trigger.attachment", "monte_carlo"),
    ],
)
def test_a_sweep_on_a_year_table_allows_for_what_a_simulation_shares(term, path, engine):
    base = floater(layer("aggregate", 600, 1000), term) | {"engine": AUTO}
    axes = [{"path": path, "values": list(range(600, 700))}]
    assert (
        sweep({"base": base, "axes": axes}, tables={"t": ten_events_a_year()}).engine.type == engine
    )


@pytest.mark.parametrize(("scales", "engine"), [([1, 1], "exact"), ([1, 2], "monte_carlo")])
def test_a_sweep_takes_one_engine_for_all_its_points(scales, engine):
    resets = {"annual_resets": [{"year": 2, "loss_scale": 1}]}
    base = request(layer("aggregate", 9, 30), poisson(2), 2, bond=resets)
    axes = [{"path": "bond.annual_resets.0.loss_scale", "values": scales}]
    result = sweep({"base": base | {"engine": AUTO}, "axes": axes})
    assert result == sweep({"base": base | {"engine": ENGINES[engine]}, "axes": axes})


def test_a_solution_takes_one_engine_for_all_its_trials():
    resets = {"annual_resets": [{"year": 2, "loss_scale": 1}]}
    base = request(layer("aggregate", 9, 30), poisson(2), 2, bond=resets)
    target = {"field": "price", "value": price(base).price - 0.5}
    wanted = {"path": "bond.annual_resets.0.loss_scale", "target": target, "low": 1, "high": 3}
    result = solve(wanted | {"base": base | {"engine": AUTO}})
    assert result == solve(wanted | {"base": base | {"engine": ENGINES["monte_carlo"]}})


@pytest.mark.parametrize(("risk", "method"), [(YEARS, "exact"), (poisson(2), "monte_carlo")])
def test_a_portfolio_is_exact_where_it_can_be(risk, method):
    holding = {"name": "a", "risk": "r", "amount": 1, "bond": request(step(9), risk)["bond"]}
    book = {"risks": [{"name": "r", "risk": risk}], "holdings": [holding], "engine": AUTO}
    assert portfolio(book, tables=TABLES).method == method


def test_a_fault_in_the_request_is_still_pointed_at():
    data = request(step(9), YEARS | {"loss_column": "Missing"}, engine=AUTO)
    assert refusal(data, tables=TABLES).pointer == "/risk/loss_column"
