"""The exact engine on year tables without dates, against enumerations and simulation."""

import math
from collections import Counter
from itertools import combinations_with_replacement, pairwise, permutations, product

import numpy as np
import polars as pl
import pytest

from pricing_core import price
from pricing_core.engines.exact.year_tables import risk_years
from pricing_core.events.event import Event
from tests.pricing_core.engines.exact.bonds import EXACT, falls_short
from tests.pricing_core.engines.exact.test_year_tables import (
    exactly,
    table_risk,
)
from tests.pricing_core.engines.plain_pricing import PlainBond
from tests.pricing_core.engines.random_bonds import TRIGGERS, random_request
from tests.pricing_core.engines.test_random_bonds import (
    METRICS,
    PATHS,
    assert_engines_agree,
    stated_errors,
)
from tests.pricing_core.requests import (
    NO_INTEREST,
    codes,
    fixed,
    layer,
    refusal,
    request,
    simulated,
    step,
)

QUARTERLY = {"coupon": fixed(0.1, 4)}
COVER = {"attachment": 4, "limit": 3, "annual_limit": 4}
LATER = {"attachment": 1, "priority": 2, "share": 0.5}
TIERS = [{"above": 3, "write_down": 0.25}, {"above": 6, "write_down": 0.6}]
# Each suits events of about 1 to 10.
BONDS = {
    "annual": layer("aggregate", 5, 16),
    "term": layer("aggregate", 8, 17, reset="term"),
    "narrow": layer("aggregate", 11, 15, reset="term"),
    "binary": layer("aggregate", 12, 12, reset="term"),
    "covered": layer("aggregate", 4, 14, inuring=[COVER], event_deductible=1),
    "low cover": layer("aggregate", 2, 14, inuring=[COVER | {"attachment": 3}]),
    "plain cover": layer("aggregate", 4, 14, inuring=[COVER | {"attachment": 0}]),
    "two covers": layer("aggregate", 2, 9, inuring=[COVER, COVER | LATER], franchise=3),
    "second event": layer("occurrence", 2.5, 8, from_event=2),
    "tiers": {"type": "event_tiers", "tiers": TIERS},
    "third in the term": layer("occurrence", 2.5, 8, from_event=3, reset="term", inuring=[COVER]),
    "steps": step(12),
}


def every_timing(losses, cuts, risk_year):
    """Each order of a year's events and way of falling between the cuts, with its probability.

    The events are at their mean times, and those before the valuation are left out.
    """
    for order, spans in product(
        permutations(losses), combinations_with_replacement(pairwise(cuts), len(losses))
    ):
        chance = 1.0
        times = []
        for (start, end), count in Counter(spans).items():
            chance *= (end - start) ** count / math.factorial(count)
            times += np.linspace(start, end, count + 2)[1:-1].tolist()
        events = (Event(*pair, risk_year) for pair in zip(times, order, strict=True))
        yield chance, [event for event in events if event.time > 0]


@pytest.mark.parametrize("elapsed", [0, 0.3])
@pytest.mark.parametrize("name", BONDS)
def test_every_order_and_timing_of_two_years(name, elapsed):
    # Without interest, a bond's value is linear in the time of each event within its period.
    years = [[2.0, 6.5, 9.0], [3.5, 5.0]]
    table = pl.DataFrame({"Year": [1, 1, 1, 2, 2], "Loss": [*years[0], *years[1]]})
    data = request(BONDS[name], table_risk(2), 2, NO_INTEREST, {"coupon": fixed(0.1, 2)})
    data["valuation"] = {"elapsed_years": elapsed}
    bond = PlainBond(data)
    first, second = (
        [each for losses in years for each in every_timing(losses, cuts - elapsed, year)]
        for year, cuts in enumerate((np.unique([0, elapsed, 0.5, 1]), np.array([1, 1.5, 2])))
    )
    chances = [one * two / 4 for (one, _), (two, _) in product(first, second)]
    histories = [
        bond.trigger.principal_over_time(one + two, bond.state)
        for (_, one), (_, two) in product(first, second)
    ]
    lost = np.array([1 - own[-1].principal if own else 0 for own in histories])

    result = exactly(data, table)
    assert result.error_bound < 1e-6
    assert abs(result.price - chances @ bond.values(histories)) <= result.error_bound
    found = [getattr(result.metrics.term, name) for name in METRICS]
    assert found == pytest.approx([chances @ x for x in (lost > 0, lost == 1, lost)], abs=1e-8)


@pytest.mark.parametrize(("events", "fatal"), [(3, 2), (40, 13), (200, 199)])
def test_interest_accrues_until_the_event_that_wipes_the_bond_out(events, fatal):
    table = pl.DataFrame({"Year": 1, "Loss": [6.0] * events})
    trigger = layer("aggregate", 6 * fatal, 6 * fatal)
    data = request(trigger, table_risk(1), 1, NO_INTEREST, QUARTERLY)
    # The k-th of n uniform times has the mean k/(n + 1).
    assert exactly(data, table).price == pytest.approx(10 * fatal / (events + 1), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("trigger", "seed"), list(product(TRIGGERS, range(20, 28))))
def test_random_bonds_agree_with_simulation(trigger, seed):
    data, table = random_request("year_table", trigger, seed)
    if data["bond"]["trigger"].get("from_event", 1) > 1:
        table = table.group_by("year", maintain_order=True).head(6)
    result = exactly(data, table)
    sampled = price(data | {"engine": simulated(paths=PATHS, seed=seed)}, tables={"t": table})
    assert_engines_agree(sampled, result, data["bond"]["face_value"])


def dense_table(years, rate, mu):
    rng = np.random.default_rng(0)
    rows = years * rate
    numbers = {"Year": rng.integers(1, years + 1, rows), "EventID": np.arange(rows) + 1}
    return pl.DataFrame(numbers | {"Loss": rng.lognormal(mu, 1.5, rows)})


@pytest.mark.parametrize("elapsed", [0, 0.3])
@pytest.mark.parametrize(
    ("name", "work"), [("annual", 2000), ("term", 2000), ("low cover", 4000), ("steps", 500)]
)
def test_the_bounds_hold_however_large_the_groups(monkeypatch, name, work, elapsed):
    table = dense_table(12, 6, -0.7)
    default = {"issuer_default": {"probability": 0.1, "probability_if_triggered": 0.4}}
    data = request(BONDS[name], table_risk(12), 2, bond=QUARTERLY | default)
    data["valuation"] = {"elapsed_years": elapsed}
    true = exactly(data, table)
    assert not falls_short(true)

    monkeypatch.setattr(risk_years, "_MOST_YEAR_WORK", work)
    rough = exactly(data, table)
    assert "no dates" in rough.warnings[-1].detail
    assert true.error_bound < abs(rough.price - true.price) <= rough.error_bound
    metric_error, curve_error = stated_errors(rough)
    for horizon in ("term", "first_year"):
        ours, truths = (getattr(each.metrics, horizon).model_dump() for each in (rough, true))
        assert all(abs(ours[key] - truths[key]) <= metric_error + 1e-9 for key in METRICS)
    ours, truths = ([x.probability for x in each.loss_curve] for each in (rough, true))
    assert ours == pytest.approx(truths, abs=curve_error + 1e-4)


def test_the_bound_holds_when_a_coupon_comes_back_at_a_higher_step(monkeypatch):
    # At mid-year, the low total is mostly under both levels and the high one above both.
    ladder = [
        {"above": 620, "principal": 0.5, "coupon": 0},
        {"above": 880, "principal": 0.5, "coupon": 1},
    ]
    data = request(
        {"type": "steps", "steps": ladder}, table_risk(1), 1, bond={"coupon": fixed(0.1, 2)}
    )
    table = pl.DataFrame({"Year": 1, "Loss": np.arange(1.0, 17) ** 2})
    true = exactly(data, table)
    monkeypatch.setattr(risk_years, "_MOST_YEAR_WORK", 40)
    rough = exactly(data, table)
    assert true.error_bound < abs(rough.price - true.price) <= rough.error_bound


@pytest.mark.slow
def test_a_floater_on_ten_events_a_year_meets_the_target():
    table = dense_table(2000, 10, 0)
    floating = {"coupon": {"type": "floating", "spread": 0.05, "per_year": 4}}
    data = request(layer("aggregate", 200, 400), table_risk(2000), 3, bond=floating)
    result = exactly(data, table)
    assert not falls_short(result)
    sampled = price(data | {"engine": simulated(paths=10**6)}, tables={"t": table})
    assert_engines_agree(sampled, result, 100)


def two_perils(trigger, tables, years):
    perils = [
        {"name": name, "catalogue": "c", "risk": table_risk(years) | {"table_id": name}}
        for name in tables
    ]
    return request(trigger, {"type": "multi_peril", "perils": perils}, 1, engine=EXACT)


def test_each_peril_is_charged_its_mean_over_the_orders():
    tables = {
        "wind": pl.DataFrame({"Year": 1, "EventID": [1, 2], "Loss": [4.0, 9.0]}),
        "quake": pl.DataFrame({"Year": 1, "EventID": [3, 4], "Loss": [4.0, 1.0]}),
    }
    charges = np.zeros(2)
    for order in permutations([(4, 0), (9, 0), (4, 1), (1, 1)]):
        losses, perils = np.transpose(order)
        lost = np.clip((losses.cumsum() - 6) / 10, 0, 1)
        charges += np.bincount(perils, np.diff(lost, prepend=0)) / 24
    result = price(two_perils(layer("aggregate", 6, 16), tables, 1), tables=tables)
    assert [each.expected_loss for each in result.by_peril] == pytest.approx(charges, abs=1e-8)


def test_the_loss_is_not_split_by_peril_if_events_must_be_grouped(monkeypatch):
    monkeypatch.setattr(risk_years, "_MOST_YEAR_WORK", 1000)
    table = dense_table(3, 20, -1)
    tables = {"wind": table[::2], "quake": table[1::2]}
    result = price(two_perils(layer("aggregate", 6, 36), tables, 3), tables=tables)
    assert (result.by_peril, codes(result)) == ([], ["not_split_by_peril"])
    assert result.price == pytest.approx(
        exactly(request(layer("aggregate", 6, 36), table_risk(3), 1), table).price
    )


def test_too_many_events_are_refused():
    table = pl.DataFrame({"Year": 1, "Loss": np.arange(2.0, 5002)})
    data = request(layer("aggregate", 1, 50), table_risk(9), 2, bond=QUARTERLY, engine=EXACT)
    error = refusal(data, tables={"t": table})
    assert error.pointer == "/engine/type"
    assert "too many cases" in error.detail
