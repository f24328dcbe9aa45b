import copy
import math

import numpy as np
import pytest
from scipy import stats

from models.bond import Bond
from models.pricing import PricingRequest
from pricing_core import price, sweep
from tests.pricing_core.requests import (
    assert_near,
    codes,
    fixed,
    layer,
    poisson,
    refusal,
    request,
    simulated,
    step,
    tiers,
)
from tests.reference import assert_expected, load_case, pick

BOND = {"coupon": fixed(0.08, 4), "issuer_default": {"probability": 0.05}}


def over(base, **axes):
    """Double underscores in a name stand for dots."""
    return {
        "base": base,
        "axes": [{"path": k.replace("__", "."), "values": list(v)} for k, v in axes.items()],
    }


def at(grid, values):
    base = copy.deepcopy(grid["base"])
    for axis, value in zip(grid["axes"], values, strict=True):
        owner, _, name = axis["path"].rpartition(".")
        pick(base, owner)[name] = value
    return base


@pytest.mark.parametrize("engine", [{"type": "exact"}, simulated()])
def test_the_reference_surface(engine):
    case = load_case("sweep-pcs-surface")
    case["request"]["base"]["engine"] = engine
    assert_expected(case, sweep(case["request"]).model_dump())


@pytest.mark.parametrize(
    "grid",
    [
        over(
            request(layer("aggregate", 15, 40), poisson(3), bond=BOND),
            bond__term_years=[0.6, 2, 1.3],
            bond__trigger__attachment=[10, 20],
            bond__coupon__per_year=[1, 3],
        ),
        over(
            request(layer("occurrence", 8, 20, from_event=1), poisson(3), 2, bond=BOND),
            bond__trigger__from_event=[1, 2],
            bond__trigger__event_cap=[12, 30],
            rates__rate=[0, 0.1],
        ),
        over(
            request(tiers((5, 0.4)), poisson(1), 2, bond=BOND, valuation={}),
            valuation__elapsed_years=[0, 0.6],
            risk__frequency__rate=[0.1, 4],
            bond__face_value=[1, 1e9],
        ),
        over(
            request(step(15, 0.5), poisson(3), bond=BOND, distortion={"type": "wang", "kappa": 0}),
            distortion__kappa=[0, 0.5],
            bond__trigger__steps__0__principal=[0, 0.7],
            bond__term_years=[0.5, 1.7],
        ),
    ],
)
def test_each_point_is_the_price_of_its_own_request(grid):
    points = sweep(grid).points
    assert len(points) == math.prod(len(axis["values"]) for axis in grid["axes"])
    assert points[1].values[-1] == grid["axes"][-1]["values"][1]
    for point in points:
        alone = price(at(grid, point.values) | {"engine": simulated(seed=1)})
        assert_near(point.price, math.hypot(point.std_error, alone.std_error), alone.price)
        for name in ("term", "first_year"):
            ours, theirs = getattr(point.metrics, name), getattr(alone.metrics, name)
            error = math.hypot(ours.expected_loss_std_error, theirs.expected_loss_std_error)
            assert_near(ours.expected_loss, error, theirs.expected_loss)


@pytest.mark.parametrize(
    ("path", "start", "sign"),
    [
        ("bond__trigger__attachment", 15, 1),
        ("risk__severity__mu", 1, -1),
        ("risk__frequency__rate", 3, -1),
        ("distortion__kappa", 0.5, -1),
    ],
)
def test_steps_far_below_the_noise_still_move_the_price_one_way(path, start, sign):
    base = request(
        layer("aggregate", 15, 40), poisson(3), distortion={"type": "wang", "kappa": 0.5}
    )
    points = sweep(over(base, **{path: start * (1 + 4e-4 * np.arange(8))})).points
    moves = sign * np.diff([point.price for point in points])
    assert 0 < moves.min() <= moves.max() < points[0].std_error


def test_a_target_error_holds_at_every_point():
    base = request(step(15), poisson(3), engine=simulated(paths=10**8, target_std_error=0.04))
    result = sweep(
        over(base, bond__trigger__steps__0__above=[10, 60], risk__frequency__rate=[1, 3])
    )
    assert 0.03 < max(point.std_error for point in result.points) <= 0.04


@pytest.mark.slow
def test_ten_thousand_points():
    base = request(step(15), poisson(3), engine=simulated(paths=2000))
    terms, levels = np.linspace(0.1, 3, 100), np.linspace(1, 60, 100)
    result = sweep(over(base, bond__term_years=terms, bond__trigger__steps__0__above=levels))
    prices = np.array([point.price for point in result.points]).reshape(100, 100)
    assert (np.diff(prices, axis=1) >= 0).all()
    assert (np.diff(prices, axis=0) <= 1e-12).all()


def test_each_kind_of_warning_comes_once_with_its_point():
    result = sweep(
        over(request(step(15), poisson(3)), bond__trigger__steps__0__above=[15, 1e9, 2e9])
    )
    assert codes(result) == ["cannot_attach", "units_may_differ", "no_hits"]
    assert "above = 1e+09" in result.warnings[0].detail


@pytest.mark.parametrize(
    ("axes", "pointer", "words"),
    [
        ({"bond__term_year": [1]}, "/axes/0/path", "Did you mean `term_years`"),
        ({"bond__trigger__steps__1__above": [1]}, "/axes/0/path", "It has: 0"),
        ({"bond__trigger__type": [1]}, "/axes/0/path", "not a number"),
        ({"bond__coupon__rate": [0.1]}, "/axes/0/path", "has no `bond.coupon`"),
        ({"engine__seed": [1]}, "/axes/0/path", "must be the same"),
        ({"rates__rate": [0], "risk__severity__sigma": [1, -1]}, "/axes/1/values/1", "sigma = -1"),
        ({"valuation__elapsed_years": [0.5, 2]}, "/axes/0/values/1", "matured"),
        ({"rates__rate": [0] * 101, "bond__term_years": [1] * 100}, "/axes", "10,100 points"),
    ],
)
def test_a_bad_axis_is_refused_with_its_cause(axes, pointer, words):
    error = refusal(over(request(step(15), poisson(3)), **axes), sweep)
    assert (error.pointer, words in error.detail) == (pointer, True), error


def test_the_request_has_no_rule_of_its_own_that_a_sweep_would_skip():
    rules = PricingRequest.__pydantic_decorators__
    assert not rules.model_validators
    assert not rules.field_validators


def test_a_bond_has_no_rule_about_its_trigger_that_a_sweep_would_skip():
    rules = Bond.__pydantic_decorators__
    assert not rules.field_validators
    assert all(
        "trigger" not in rule.func.__code__.co_names for rule in rules.model_validators.values()
    )


def test_an_exact_surface_is_within_its_bounds_though_its_dates_settle_on_different_lattices():
    risk = poisson(30, {"type": "gamma", "shape": 0.5, "scale": 1})
    terms, levels = [0.1, 0.5, 2, 5], [8, 30, 100]
    base = request(step(1), risk, engine={"type": "exact"})
    result = sweep(over(base, bond__term_years=terms, bond__trigger__steps__0__above=levels))
    counts = np.arange(1, 400)
    for point in result.points:
        term, level = point.values
        chance = stats.poisson.pmf(counts, 30 * term) @ stats.gamma.sf(level, counts / 2)
        assert abs(point.price - 100 * math.exp(-0.04 * term) * (1 - chance)) <= point.error_bound
        assert point.error_bound <= 1e-4


def test_a_warning_about_the_past_names_the_first_point_that_raises_it():
    base = request(layer("aggregate", 50, 60, inuring=[{"annual_limit": 5}]), poisson(3), 2)
    grid = over(base, valuation__elapsed_years=[0, 0.5], bond__trigger__attachment=[40, 50])
    [warning] = [each for each in sweep(grid).warnings if each.code == "covers_assumed_whole"]
    assert "elapsed_years = 0.5, bond.trigger.attachment = 40" in warning.detail
