"""The exact engine on year tables without dates, where annual limits make order matter."""

from itertools import permutations

import numpy as np
import polars as pl
import pytest

from pricing_core import price
from pricing_core.engines.exact.year_tables import like_years, risk_years
from pricing_core.events.event import Event
from tests.pricing_core.engines.exact.bonds import EXACT, falls_short
from tests.pricing_core.engines.exact.test_undated_years import QUARTERLY, dense_table, two_perils
from tests.pricing_core.engines.exact.test_year_tables import exactly, table_risk
from tests.pricing_core.engines.plain_pricing import PlainBond
from tests.pricing_core.engines.test_random_bonds import (
    METRICS,
    assert_engines_agree,
    stated_errors,
)
from tests.pricing_core.requests import NO_INTEREST, layer, refusal, request, simulated

LOW = {"attachment": 0, "limit": 4, "annual_limit": 7}
HIGH = {"attachment": 4, "limit": 3, "annual_limit": 4, "share": 0.9}
QUOTA_SHARE = {"share": 0.25, "priority": 3}
OVERLAPPING = layer("aggregate", 3, 19, inuring=[LOW, HIGH | {"attachment": 2}])
# Each suits events of about 1 to 10. With these, the sum of a set of events ignores their order.
IN_ANY_ORDER = {
    "one cover": layer("aggregate", 9, 25, inuring=[LOW]),
    "side by side": layer("aggregate", 9, 25, inuring=[LOW, HIGH]),
    "quota share": layer("aggregate", 6, 20, inuring=[LOW, QUOTA_SHARE]),
    "low deductible": layer("aggregate", 9, 25, inuring=[HIGH], event_deductible=1),
}
BOUNDED = {
    "deductible": layer("aggregate", 6, 17, inuring=[LOW], event_deductible=1.5),
    "franchise": layer("aggregate", 6, 22, inuring=[LOW, HIGH], franchise=3),
    "cap": layer("aggregate", 6, 17, inuring=[LOW, QUOTA_SHARE], event_cap=3.5),
    "in turn": layer("aggregate", 6, 22, inuring=[LOW, HIGH | {"priority": 2}]),
    "then another": layer("aggregate", 2, 17, inuring=[LOW, {"attachment": 5, "priority": 2}]),
    "occurrence": layer("occurrence", 3, 14, inuring=[LOW]),
    "binary": layer("occurrence", 6, 6, inuring=[LOW]),
}
COUNTED = {
    "third event": layer("occurrence", 1.5, 14, from_event=3),
    "second, covered": layer("occurrence", 1.5, 14, from_event=2, inuring=[LOW, HIGH]),
}
BONDS = IN_ANY_ORDER | BOUNDED | COUNTED | {"overlapping": OVERLAPPING}


@pytest.mark.parametrize("name", BONDS)
def test_every_order_of_six_events(name):
    tables = {
        "wind": pl.DataFrame({"Year": 1, "EventID": [1, 2, 3], "Loss": [2.0, 5.0, 9.0]}),
        "quake": pl.DataFrame({"Year": 1, "EventID": [4, 5, 6], "Loss": [1.0, 5.0, 6.5]}),
    }
    bond = PlainBond(request(BONDS[name], table_risk(1), 1))
    events = [(x, peril) for peril, table in enumerate(tables.values()) for x in table["Loss"]]
    charges = []
    for order in permutations(events):
        losses, perils = zip(*order, strict=True)
        downs = bond.trigger.write_downs([Event(0.5, x, 0) for x in losses], bond.state)
        lost = np.minimum(np.cumsum(list(downs)), 1)
        charges.append(np.bincount(perils, np.diff(lost, prepend=0)))
    lost = np.sum(charges, axis=1)
    assert 0 < lost.mean() < 1

    result = price(two_perils(BONDS[name], tables, 1), tables=tables)
    found = [getattr(result.metrics.term, key) for key in METRICS]
    assert found == pytest.approx([np.mean(x) for x in (lost > 0, lost > 1 - 1e-9, lost)], abs=1e-8)
    by_peril = [each.expected_loss for each in result.by_peril]
    assert by_peril == pytest.approx(np.mean(charges, axis=0), abs=1e-8)


@pytest.mark.parametrize("elapsed", [0, 0.3])
@pytest.mark.parametrize("name", IN_ANY_ORDER | BOUNDED)
def test_the_bounds_hold_without_listing_orders(monkeypatch, name, elapsed):
    table = dense_table(12, 4, 0.3)
    data = request(BONDS[name], table_risk(12), 2, bond=QUARTERLY)
    data["valuation"] = {"elapsed_years": elapsed}
    true = exactly(data, table)
    assert not falls_short(true)

    monkeypatch.setattr(like_years, "_MOST_ORDERED", 0)
    for work in (1e6, 400):
        monkeypatch.setattr(risk_years, "_MOST_YEAR_WORK", work)
        rough = exactly(data, table)
        if work > 400:  # Enough to need no groups.
            assert falls_short(rough) == (name in BOUNDED)
        assert abs(rough.price - true.price) <= rough.error_bound
        ours, truths = (
            [getattr(each.metrics.term, key) for key in METRICS] for each in (rough, true)
        )
        assert ours == pytest.approx(truths, abs=stated_errors(rough)[0] + 1e-9)


def test_a_years_chance_of_loss_is_within_the_stated_error():
    # Only the last of the small events goes without cover, but the lower bound allows for none.
    table = pl.DataFrame({"Year": [1] + [2] * 17, "Loss": [3000.0] + [1.0] * 17})
    terms = {"event_deductible": 0.5, "inuring": [{"limit": 1, "annual_limit": 16}]}
    trigger = layer("aggregate", 1000, 10**7, reset="term", **terms)
    result = exactly(request(trigger, table_risk(2), 3), table)
    chances = [year.loss_probability for year in result.by_year]
    assert chances == pytest.approx([0.5, 0.75, 0.875], abs=2.1 * stated_errors(result)[0])


def test_a_recovery_is_not_lost_in_the_rounding_of_a_huge_event():
    # The small event keeps 1 if it comes first and 5 otherwise. The huge one always counts for 6.
    table = pl.DataFrame({"Year": 1, "Loss": [1e16, 5]})
    trigger = layer("aggregate", 0, 20, event_cap=6, inuring=[{"annual_limit": 4}])
    result = exactly(request(trigger, table_risk(1), 1, NO_INTEREST), table)
    assert result.price == pytest.approx(100 * (1 - 9 / 20))


@pytest.mark.slow
@pytest.mark.parametrize(("years", "events"), [(200_000, 3), (10_000, 5), (100, 9)])
@pytest.mark.parametrize(
    "trigger",
    [layer("occurrence", 2, 600, from_event=3), layer("occurrence", 1, 600, inuring=[LOW])],
)
def test_the_orders_that_the_manual_promises_are_listed(trigger, years, events):
    losses = np.random.default_rng(0).uniform(2.1, 3, years * events)
    table = pl.DataFrame({"Year": np.arange(years * events) % years + 1, "Loss": losses})
    assert not falls_short(exactly(request(trigger, table_risk(years), 1), table))


def test_a_cover_that_is_just_used_up_leaves_no_loss():
    table = pl.DataFrame({"Year": 1, "Loss": [0.1, 0.2]})
    trigger = layer("aggregate", 0, 1, inuring=[{"annual_limit": 0.3}])
    result = exactly(request(trigger, table_risk(1), 1, NO_INTEREST, QUARTERLY), table)
    assert result.metrics.term.attachment_probability == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("basis", "terms"),
    [("aggregate", {}), ("aggregate", {"event_deductible": 1}), ("occurrence", {})],
)
def test_a_cover_from_the_ground_up_meets_the_target_on_a_long_table(basis, terms):
    table = dense_table(10_000, 3, 0)
    trigger = layer(basis, 40, 80, inuring=[{"limit": 10, "annual_limit": 20}], **terms)
    data = request(trigger, table_risk(10_000), 3, bond=QUARTERLY)
    result = exactly(data, table)
    assert not falls_short(result)
    sampled = price(data | {"engine": simulated(paths=10**6)}, tables={"t": table})
    assert_engines_agree(sampled, result, 100)


@pytest.mark.parametrize("events", [16, 200])
@pytest.mark.parametrize("trigger", [COUNTED["third event"], OVERLAPPING])
def test_too_many_orders_are_refused_if_there_are_no_bounds(trigger, events):
    table = pl.DataFrame({"Year": 1, "Loss": np.arange(2.0, 2 + events)})
    data = request(trigger, table_risk(9), 2, bond=QUARTERLY, engine=EXACT)
    error = refusal(data, tables={"t": table})
    assert error.pointer == "/engine/type"
    assert "every order" in error.detail
