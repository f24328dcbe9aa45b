"""Linked paths, named scenarios, points that fail alone, and the market spreads of a sweep."""

import numpy as np
import pytest

from pricing_core import price, solve, sweep
from tests.pricing_core.requests import (
    assert_near,
    codes,
    floating,
    layer,
    poisson,
    refusal,
    request,
    simulated,
)

EXACT = {"type": "exact"}
ENGINES = pytest.mark.parametrize("engine", [EXACT, simulated(paths=20_000)], ids=["exact", "mc"])
ATTACHMENT, EXHAUSTION = "bond.trigger.attachment", "bond.trigger.exhaustion"


def bond(attachment=20, exhaustion=40, engine=EXACT, **more):
    return request(layer("occurrence", attachment, exhaustion), poisson(2), engine=engine, **more)


def scenario(name, changes):
    return {"name": name, "set": [{"path": path, "value": x} for path, x in changes.items()]}


@ENGINES
def test_a_linked_layer_moves_and_keeps_its_width(engine):
    axis = {"path": ATTACHMENT, "values": [10, 50], "linked": [{"path": EXHAUSTION, "offset": 20}]}
    points = sweep({"base": bond(engine=engine), "axes": [axis]}).points
    assert [point.values for point in points] == [[10], [50]]
    for point in points:
        truth = price(bond(point.values[0], point.values[0] + 20)).price
        assert_near(point.price, point.std_error, truth)


def test_a_solution_moves_its_linked_paths():
    wanted = price(bond(60, 120)).metrics.term.expected_loss
    target = {"field": "metrics.term.expected_loss", "value": wanted}
    search = {"base": bond(), "path": ATTACHMENT, "low": 5, "high": 100, "target": target}
    found = solve(search | {"linked": [{"path": EXHAUSTION, "factor": 2}]})
    assert found.value == pytest.approx(60, rel=2e-3)
    whole = search | {"linked": [{"path": "bond.trigger.from_event"}]}
    assert refusal(whole, solve).pointer == "/linked/0/path"


@ENGINES
def test_scenarios_are_named_and_each_changes_only_what_it_sets(engine):
    cases = [
        scenario("high", {ATTACHMENT: 50, EXHAUSTION: 70}),
        scenario("base", {}),
        scenario("busy", {"risk.frequency.rate": 4}),
    ]
    result = sweep({"base": bond(engine=engine), "scenarios": cases})
    truths = [bond(50, 70), bond(), bond() | {"risk": poisson(4)}]
    assert [(p.name, p.values) for p in result.points] == [
        ("high", [50, 70]),
        ("base", []),
        ("busy", [4]),
    ]
    assert (result.failed_points, result.risk_load) == (None, "none")
    for point, truth in zip(result.points, truths, strict=True):
        assert_near(point.price, point.std_error, price(truth).price)


@ENGINES
def test_an_invalid_point_fails_alone(engine):
    risk = poisson(1) | {"frequency": {"type": "yearly", "rates": [2, 2]}}
    axes = [
        {"path": "bond.term_years", "values": [1, 3, 2]},
        {"path": ATTACHMENT, "values": [-1, 20, 90]},
    ]
    asked = {"base": bond(engine=engine) | {"risk": risk}, "axes": axes}
    assert refusal(asked, sweep).pointer == "/axes/1/values/0"
    result = sweep(asked | {"skip_invalid": True})
    assert [point.values for point in result.points] == [[1, 20], [2, 20]]
    for point in result.points:
        assert_near(point.price, point.std_error, price(bond(term=point.values[0])).price)
    failed = {tuple(point.values): point for point in result.failed_points}
    assert list(failed) == [(1, -1), (1, 90), (3, -1), (3, 20), (3, 90), (2, -1), (2, 90)]
    assert failed[3, 20].pointer == "/base/risk/frequency/rates"
    assert "exhaustion" in failed[1, 90].detail
    assert "points_failed" in codes(result)
    hopeless = {"axes": [{"path": ATTACHMENT, "values": [90]}], "skip_invalid": True}
    result = sweep(asked | hopeless)
    assert (result.points, len(result.failed_points)) == ([], 1)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({}, "/axes"),
        (
            {"scenarios": [scenario("a", {})], "axes": [{"path": ATTACHMENT, "values": [1]}]},
            "/axes",
        ),
        ({"scenarios": [scenario("a", {}), scenario("a", {})]}, "/scenarios/1/name"),
        ({"scenarios": [scenario("a", {"bond.nothing": 1})]}, "/scenarios/0/set/0/path"),
        ({"scenarios": [scenario("a", {ATTACHMENT: -1})]}, "/scenarios/0/set/0/value"),
        (
            {"axes": [{"path": ATTACHMENT, "values": [1], "linked": [{"path": ATTACHMENT}]}]},
            "/axes/0/linked/0/path",
        ),
        (
            {
                "axes": [
                    {
                        "path": ATTACHMENT,
                        "values": [1],
                        "linked": [{"path": EXHAUSTION, "offset": -5}],
                    }
                ]
            },
            "/axes/0/values/0",
        ),
        ({"scenarios": [scenario("a", {})], "base": bond(sample_paths=1)}, "/base/sample_paths"),
    ],
)
def test_a_mistake_is_pointed_to(fields, pointer):
    assert refusal({"base": bond()} | fields, sweep).pointer == pointer


@ENGINES
def test_a_sweep_gives_the_market_spreads_that_each_price_does(engine):
    models = [{"type": "wang"}, {"type": "lane"}, {"type": "quoted", "spread": 0.08}]
    terms = {"term": 2, "bond": {"coupon": floating(0.05, 1)}, "spread_models": models}
    axes = [{"path": ATTACHMENT, "values": [10, 30]}]
    base = bond(engine=engine, **terms)
    points = sweep({"base": base, "axes": axes}).points
    for point in points:
        truths = price(bond(point.values[0], **terms)).market_spreads
        for found, truth in zip(point.market_spreads, truths, strict=True):
            assert_near(found.spread, found.std_error, truth.spread)
            assert_near(found.price, found.price_std_error, truth.price)
    without = sweep({"base": base | {"spread_models": None}, "axes": axes}).points
    np.testing.assert_allclose([p.price for p in points], [p.price for p in without], rtol=1e-12)
