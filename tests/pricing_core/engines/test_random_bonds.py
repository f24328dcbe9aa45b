"""Random bonds on random models: both engines agree with each other and with the plain contract."""

import math
import re
from itertools import product

import numpy as np
import pytest
from scipy import stats

from pricing_core import price
from pricing_core.engines.exact import exceedance, layers
from tests.pricing_core.engines.exact.bonds import EXACT, falls_short, priced
from tests.pricing_core.engines.plain_pricing import PlainBond
from tests.pricing_core.engines.random_bonds import MODELS, TRIGGERS, random_request

PATHS = 100_000
PLAIN_PATHS = 3000
# The comparisons number thousands, so that each may fail by chance only once in a million.
DEVIATIONS = stats.norm.isf(1e-6 / 2)
# A standard error cannot show an outcome so rare that the sample is as likely to hold none.
UNSEEN = -math.log(1e-6) / PATHS
METRICS = ("attachment_probability", "exhaustion_probability", "expected_loss")
# The models and triggers that the exact engine covers.
EXACT_KINDS = [*product(MODELS[:3], TRIGGERS), ("chain", "steps")]
BONDS = [
    (*kind, seed)
    for kind in product(MODELS, TRIGGERS)
    for seed in range(6 if kind in EXACT_KINDS else 3)
]


@pytest.fixture(autouse=True)
def brief_refinement(monkeypatch):
    """A hard bond stops refining after a tenth of the usual work, and must state its errors."""
    for module in (exceedance, layers):
        monkeypatch.setattr(module, "MOST_SECONDS", module.MOST_SECONDS / 10)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "trigger", "seed"), BONDS)
def test_the_engines_and_the_plain_contract_agree(model, trigger, seed):
    request, table = random_request(model, trigger, seed)
    tables = None if table is None else {"t": table}
    engine = {"type": "monte_carlo", "paths": PATHS, "seed": seed}
    results = [price(request | {"engine": engine}, tables=tables)]
    if (model, trigger) in EXACT_KINDS:
        results.append(price(request | {"engine": EXACT}, tables=tables))
        assert_engines_agree(*results, request["bond"]["face_value"])

    bond = PlainBond(request)
    values, lost = bond.simulate(np.random.default_rng(seed), table, PLAIN_PATHS)
    [riskless] = bond.values([[]])
    for result in results:
        assert result.riskless_price == pytest.approx(riskless, rel=1e-12)
        paid = [flow.time for flow in result.cash_flows]
        assert paid == pytest.approx([period.end for period in bond.dates.periods], abs=1e-12)
        assert_is_mean(result.price, result.std_error, values, riskless, result.error_bound or 0)
        if "distortion" not in request:
            metrics = result.metrics.term.model_dump()
            bound, _ = stated_errors(result)
            for name, sample in zip(METRICS, (lost > 0, lost == 1, lost), strict=True):
                assert_is_mean(metrics[name], metrics[f"{name}_std_error"], sample, 1, bound)


def stated_errors(result):
    """The errors that a warning gives for the exact engine's metrics and loss curve, or else 0."""
    details = " ".join(warning.detail for warning in result.warnings)
    stated = re.search(r"the metrics to (\S+), and the loss curve to (\S+)\. ", details)
    return (float(stated[1]), float(stated[2])) if stated else (0, 0)


def assert_is_mean(figure, std_error, sample, most_at_stake, bound):
    error = math.hypot(std_error, stats.sem(sample))
    unseen = most_at_stake * UNSEEN * PATHS / PLAIN_PATHS
    assert abs(figure - sample.mean()) <= DEVIATIONS * error + unseen + bound


def assert_engines_agree(sampled, exact, face_value):
    allowed = DEVIATIONS * sampled.std_error + exact.error_bound
    assert abs(exact.price - sampled.price) <= allowed + UNSEEN * face_value
    assert falls_short(exact) or exact.error_bound <= 1e-6 * face_value

    metric_error, curve_error = stated_errors(exact)
    for horizon in ("term", "first_year"):
        ours, theirs = (getattr(r.metrics, horizon).model_dump() for r in (exact, sampled))
        assert ours[METRICS[1]] <= ours[METRICS[2]] <= ours[METRICS[0]]
        for name in METRICS:
            allowed = DEVIATIONS * theirs[f"{name}_std_error"] + UNSEEN + metric_error
            assert abs(ours[name] - theirs[name]) <= allowed, (horizon, name)

    for ours, theirs in zip(exact.loss_curve, sampled.loss_curve, strict=True):
        error = math.sqrt(ours.probability * (1 - ours.probability) / PATHS)
        allowed = DEVIATIONS * error + UNSEEN + max(metric_error, curve_error)
        assert abs(ours.probability - theirs.probability) <= allowed
    # The curve's area is the expected loss, which no clipping of the metrics can arrange.
    heights = [point.probability for point in exact.loss_curve]
    loss = exact.metrics.term.expected_loss
    slack = max(1e-4, metric_error + curve_error)
    assert sum(heights[1:]) / 100 - slack <= loss <= sum(heights[:-1]) / 100 + slack


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [*product(["compound"], TRIGGERS), ("chain", "steps")])
def test_price_rises_with_the_attachment(kind, seed):
    """Default, coupons and tiers that favour a loss are taken out: each can reverse the order."""
    request = random_request(*kind, seed)[0] | {"valuation": None}
    bond = request["bond"] | {"issuer_default": None, "coupon": None}
    trigger = bond["trigger"]
    results = []
    for factor in (1, 1.5):
        if "steps" in trigger:
            moved = {"steps": [s | {"above": s["above"] * factor} for s in trigger["steps"]]}
        elif "tiers" in trigger:
            shares = sorted(tier["write_down"] for tier in trigger["tiers"])
            pairs = zip(trigger["tiers"], shares, strict=True)
            moved = {"tiers": [{"above": t["above"] * factor, "write_down": w} for t, w in pairs]}
        else:
            shift = (factor - 1) * trigger["exhaustion"]
            moved = {name: trigger[name] + shift for name in ("attachment", "exhaustion")}
        results.append(priced(request | {"bond": bond | {"trigger": trigger | moved}}))
    low, high = results
    slack = 2e-6 + stated_errors(low)[0] + stated_errors(high)[0]
    assert high.price >= low.price - low.error_bound - high.error_bound
    assert high.metrics.term.expected_loss <= low.metrics.term.expected_loss + slack
