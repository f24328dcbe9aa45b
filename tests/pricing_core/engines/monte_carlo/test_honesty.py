"""The errors that Monte Carlo reports are the errors that it makes."""

import math

import numpy as np
import pytest
from scipy import stats

from pricing_core import price
from tests.pricing_core.requests import (
    assert_near,
    codes,
    floating,
    layer,
    poisson,
    request,
    simulated,
    step,
)
from tests.reference import load_case

SEEDS = 400
GAMMA = poisson(20, {"type": "gamma", "shape": 2, "scale": 1})
BONDS = {
    "central": load_case("compound-pcs-binary")["request"],
    "remote": load_case("compound-pcs-remote")["request"],
    "absorption": load_case("markov-nuclear-five-state-two-trigger")["request"],
    "light tail": request(step(75), GAMMA),
    "occurrence floater": request(
        layer("occurrence", 40, 60), poisson(3), 3, bond={"coupon": floating(0.05, 4)}
    ),
    "aggregate floater": request(
        layer("aggregate", 70, 90), poisson(3), 3, bond={"coupon": floating(0.05, 4)}
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "paths", "reduction"),
    [
        *((name, 20_000, "auto") for name in BONDS),
        ("central", 1001, "auto"),
        ("central", 5000, "none"),
        ("remote", 20_000, "none"),
    ],
)
def test_the_interval_covers_the_true_price_95_times_in_100(name, paths, reduction):
    exact = price(BONDS[name] | {"engine": {"type": "exact"}})
    engines = (simulated(paths=paths, seed=k, variance_reduction=reduction) for k in range(SEEDS))
    runs = [price(BONDS[name] | {"engine": engine}) for engine in engines]
    covered = [r.confidence_interval.low <= exact.price <= r.confidence_interval.high for r in runs]
    assert_near(np.mean(covered), math.sqrt(0.95 * 0.05 / SEEDS), 0.95)

    prices = np.array([run.price for run in runs])
    assert_near(prices.mean(), prices.std() / math.sqrt(SEEDS), exact.price, exact.error_bound)
    for field in ("attachment_probability", "expected_loss", "conditional_expected_loss"):
        truth = getattr(exact.metrics.first_year, field)
        misses = np.array([getattr(run.metrics.first_year, field) - truth for run in runs])
        errors = np.array([getattr(run.metrics.first_year, f"{field}_std_error") for run in runs])
        gaps = misses**2 - errors**2
        assert_near(gaps.mean(), gaps.std() / math.sqrt(SEEDS), 0, slack=1e-12)


def test_plain_paths_have_the_binomial_error():
    result = price(BONDS["central"] | {"engine": simulated(variance_reduction="none")})
    term = result.metrics.term
    binomial = math.sqrt(term.attachment_probability * (1 - term.attachment_probability) / 1e5)
    # The error is measured on 781 pairs of groups.
    assert_near(term.attachment_probability_std_error / binomial, 1 / math.sqrt(2 * 781), 1)
    assert result.engine.variance_reduction == []


@pytest.mark.parametrize(
    ("name", "technique"),
    [
        ("remote", "conditional_monte_carlo"),
        ("aggregate floater", "importance_sampling"),
        ("occurrence floater", "thinning"),
    ],
)
def test_variance_reduction_is_named_and_pays(name, technique):
    reduced, plain = (
        price(BONDS[name] | {"engine": simulated(variance_reduction=reduction)})
        for reduction in ("auto", "none")
    )
    assert technique in reduced.engine.variance_reduction
    assert reduced.std_error < plain.std_error / 3


@pytest.mark.parametrize("reduction", ["auto", "none"])
@pytest.mark.parametrize("trigger", [step(1e9), layer("occurrence", 1e9, 2e9)])
def test_a_trigger_that_no_path_hits_is_no_confident_zero(trigger, reduction):
    result = price(request(trigger, poisson(3), engine=simulated(variance_reduction=reduction)))
    assert codes(result) == ["cannot_attach", "units_may_differ", "no_hits"]
    assert result.std_error > 0
    assert result.metrics.term.attachment_probability_std_error > 0
    assert result.price - result.confidence_interval.low > 3 * result.price / 1e5


@pytest.mark.parametrize("level", [90, 110, 130, 160])
def test_the_interval_holds_ever_deeper_in_a_light_tail(level):
    counts = np.arange(1, 200)
    chance = (stats.poisson.pmf(counts, 20) * stats.gamma.sf(level, 2 * counts)).sum()
    truth = 100 * math.exp(-0.04) * (1 - chance)
    runs = [
        price(request(step(level), GAMMA, engine=simulated(paths=20_000, seed=k)))
        for k in range(40)
    ]
    misses = sum(not r.confidence_interval.low <= truth <= r.confidence_interval.high for r in runs)
    assert misses <= stats.binom.isf(1e-4, len(runs), 0.05)


def test_a_trigger_reached_only_by_forcing_is_flagged():
    result = price(request(step(2000), poisson(3)))
    assert 0 < result.metrics.term.attachment_probability < 1e-9
    assert codes(result) == ["remote_trigger"]


def test_few_hits_are_flagged_and_widen_the_interval():
    result = price(BONDS["remote"] | {"engine": simulated(paths=1000)})
    assert codes(result) == ["few_hits"]
    assert result.confidence_interval.high - result.price > 2.08 * result.std_error
