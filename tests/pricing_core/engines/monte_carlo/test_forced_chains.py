"""Conditional Monte Carlo on a semi-Markov model, whose states have different laws of loss."""

import math

import numpy as np
import pytest

from pricing_core import price
from tests.pricing_core.requests import (
    LOGNORMAL,
    assert_covered,
    assert_near,
    fixed,
    layer,
    poisson,
    request,
    simulated,
    step,
    values,
)

HEAVY = {"type": "gpd", "threshold": 0, "scale": 3, "shape": 0.6}
LIGHT = {"type": "gamma", "shape": 3, "scale": 1}
COUPON = {"coupon": fixed(0.08, 4)}


def chain(quiet, stormy, absorption=0.0):
    states = [
        {"name": "quiet", "rate": 4, "severity": quiet},
        {"name": "stormy", "rate": 9, "severity": stormy},
        {"name": "closed", "absorbing": True, "severity": values(1)},
    ]
    transitions = [[0.8, 0.2, 0], [0.6, 0.4 - absorption, absorption], [0, 0, 1]]
    initial = [0.7, 0.3, 0]
    return {"type": "semi_markov", "states": states, "transitions": transitions, "initial": initial}


def forced(data):
    result = price(data | {"engine": simulated(paths=200_000)})
    assert "conditional_monte_carlo" in result.engine.variance_reduction
    return result


ON_ABSORPTION = {"on_absorption": {"principal": 0.2}}
TWO_STEPS = {"steps": [{"above": 200, "principal": 0.6}, {"above": 900, "principal": 0}]}


@pytest.mark.parametrize(
    ("trigger", "risk"),
    [
        (step(400), chain(LOGNORMAL, HEAVY)),
        (step(400), chain(LOGNORMAL, HEAVY, 0.1)),
        (step(400, 0.5) | ON_ABSORPTION, chain(LOGNORMAL, HEAVY, 0.001)),
        (step(0) | TWO_STEPS, chain(HEAVY, HEAVY | {"scale": 9})),
        (step(75), chain(LIGHT, LIGHT | {"scale": 1.5})),
        (step(60), chain(values(2), values(2, 5))),  # The largest loss is mostly tied.
        (step(50), chain(values(0, 1), values(0, 1, 1, 1, 1, 1, 1, 1, 1, 25))),
    ],
)
def test_forced_paths_give_the_exact_engines_price_and_metrics(trigger, risk):
    data = request(trigger, risk, 2, bond=COUPON)
    exact = price(data | {"engine": {"type": "exact"}})
    result = forced(data)
    assert_near(result.price, result.std_error, exact.price, exact.error_bound)
    for horizon in ("term", "first_year"):
        found, truth = (getattr(each.metrics, horizon) for each in (result, exact))
        for name in ("attachment_probability", "exhaustion_probability", "expected_loss"):
            error = getattr(found, f"{name}_std_error")
            assert_near(getattr(found, name), error, getattr(truth, name), 1e-6)


@pytest.mark.parametrize(
    "trigger",
    [
        layer("aggregate", 150, 400),
        layer("aggregate", 150, 400, reset="term"),
        layer("aggregate", 120, 200, event_cap=100),
    ],
)
def test_forced_paths_agree_with_plain_ones_on_layers_over_several_years(trigger):
    data = request(trigger, chain(LOGNORMAL, HEAVY), 3, bond=COUPON)
    plain = price(data | {"engine": simulated(paths=1_000_000, variance_reduction="none")})
    result = forced(data)
    assert_near(result.price, math.hypot(result.std_error, plain.std_error), plain.price)
    assert result.std_error < plain.std_error
    for found, other in zip(result.by_year, plain.by_year, strict=True):
        error = math.hypot(found.expected_loss_std_error, other.expected_loss_std_error)
        assert_near(found.expected_loss, error, other.expected_loss)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trigger", "risk"),
    [
        (step(400, 0.9) | {"on_absorption": {"principal": 0}}, chain(LOGNORMAL, HEAVY, 1e-6)),
        (step(110), chain(LIGHT, LIGHT | {"scale": 1.5})),
        (step(130), poisson(10, LIGHT | {"shape": 2})),
    ],
)
def test_errors_allow_for_the_losses_that_forcing_does_not_bring_about(trigger, risk):
    data = request(trigger, risk, 2)
    exact = price(data | {"engine": {"type": "exact"}})
    runs = [price(data | {"engine": simulated(paths=10_000, seed=seed)}) for seed in range(200)]
    intervals = [run.confidence_interval for run in runs]
    assert_covered([each.low <= exact.price <= each.high for each in intervals])
    for name in ("attachment_probability", "exhaustion_probability", "expected_loss"):
        truth = getattr(exact.metrics.term, name)
        misses = np.array([getattr(run.metrics.term, name) - truth for run in runs])
        errors = np.array([getattr(run.metrics.term, f"{name}_std_error") for run in runs])
        assert_covered(np.abs(misses) <= 1.96 * errors)


@pytest.mark.parametrize("risk", [chain(LOGNORMAL, HEAVY), poisson(2)])
def test_the_least_possible_trigger_is_hit_by_any_event(risk):
    data = request(step(5e-324), risk, 0.2)
    exact = price(request(step(1e-9), risk, 0.2, engine={"type": "exact"}))
    result = price(data)
    assert_near(result.price, result.std_error, exact.price, 1e-5)
