"""The errors that Monte Carlo reports are the errors that it makes."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from pricing_core import price
from tests.pricing_core.requests import (
    assert_covered,
    assert_near,
    codes,
    floating,
    layer,
    poisson,
    request,
    simulated,
    step,
    tiers,
)
from tests.reference import load_case, pick

SEEDS = 400
GAMMA = poisson(20, {"type": "gamma", "shape": 2, "scale": 1})
BONDS = {
    "central": load_case("compound-pcs-binary")["request"],
    "remote": load_case("compound-pcs-remote")["request"],
    "absorption": load_case("markov-nuclear-five-state-two-trigger")["request"],
    "unlike states": load_case("markov-nuclear-ines-two-trigger")["request"],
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
        ("central", 33_000, "auto"),  # Its groups are full.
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coverage-event-tiers", "coverage-wang-spread"])
def test_errors_allow_for_large_losses_that_were_not_drawn(name):
    case = json.loads((Path(__file__).parents[3] / "faults" / f"{name}.json").read_text())
    owner, _, field = case["field"].rpartition(".")
    hits = []
    for seed in range(100):
        result = price(case["request"] | {"engine": simulated(paths=10_000, seed=seed)})
        found = pick(result.model_dump(), owner)
        hits.append(abs(found[field] - case["true_value"]) <= 1.96 * found["std_error"])
    assert sum(hits) >= 90


LOGNORMAL_3 = poisson(2, {"type": "lognormal", "mu": 3, "sigma": 1})
RARE_STEP = [{"above": 20, "principal": 0.998}, {"above": 1500, "principal": 0.3}]
METRICS = (
    "attachment_probability",
    "exhaustion_probability",
    "expected_loss",
    "conditional_expected_loss",
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trigger", "reduction"),
    [
        ({"type": "steps", "steps": RARE_STEP}, "auto"),
        (tiers((20, 0.002), (700, 0.5)), "none"),
        (tiers((400, 0.5)), "auto"),
        (layer("occurrence", 100, 1200), "none"),
        (layer("aggregate", 100, 2000), "auto"),
    ],
)
def test_every_metric_and_spread_covers_the_truth_where_large_losses_are_rare(trigger, reduction):
    def figures(engine):
        result = price(data | {"engine": engine})
        term = result.metrics.term
        metrics = [(getattr(term, name), getattr(term, f"{name}_std_error")) for name in METRICS]
        return [*metrics, *((each.spread, each.std_error) for each in result.market_spreads)]

    data = request(trigger, LOGNORMAL_3, spread_models=[{"type": "wang"}, {"type": "lane"}])
    truths = np.array(figures({"type": "exact"}))[:, 0]
    engines = (simulated(paths=5000, seed=k, variance_reduction=reduction) for k in range(60))
    values, errors = np.array([figures(engine) for engine in engines]).T
    for hits in np.abs(values - truths[:, None]) <= 1.96 * errors + 1e-9:
        assert_covered(hits)


def test_an_error_that_is_mostly_an_allowance_is_flagged_until_the_paths_suffice():
    data = request(tiers((20, 0.002), (3000, 1)), LOGNORMAL_3, spread_models=[{"type": "wang"}])
    few = price(data | {"engine": simulated(paths=2000)})
    assert codes(few) == ["unseen_losses", "spread_rests_on_unseen_losses"]
    data["bond"]["trigger"] = tiers((20, 0.002), (500, 1))
    assert codes(price(data)) == []


def test_a_bond_with_one_size_of_loss_has_an_exact_conditional_loss():
    for trigger in (step(300, 0.4), tiers((300, 1)), layer("occurrence", 300, 300)):
        term = price(request(trigger, LOGNORMAL_3)).metrics.term
        assert term.conditional_expected_loss_std_error == 0


def test_asking_for_a_wang_spread_leaves_the_price_and_its_error():
    data = request(layer("aggregate", 100, 400), LOGNORMAL_3, 2)
    plain, batched = price(data), price(data | {"spread_models": [{"type": "wang"}]})
    assert (batched.price, batched.std_error) == pytest.approx((plain.price, plain.std_error))


@pytest.mark.slow
def test_a_first_year_far_safer_than_the_term_has_an_honest_error_under_forcing():
    data = request(step(1700), poisson(150, {"type": "lognormal", "mu": 0, "sigma": 1.5}), 3)
    truth = price(data | {"engine": {"type": "exact"}}).metrics.first_year.attachment_probability
    runs = [price(data | {"engine": simulated(paths=8192, seed=k)}) for k in range(SEEDS)]
    assert "conditional_monte_carlo" in runs[0].engine.variance_reduction
    assert_covered(
        [
            abs(year.attachment_probability - truth) <= 1.96 * year.attachment_probability_std_error
            for year in (run.metrics.first_year for run in runs)
        ]
    )
