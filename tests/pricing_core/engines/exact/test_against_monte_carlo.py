"""Random bonds on random models: the two engines agree, and the orderings hold."""

import math

import pytest
from scipy import stats

from tests.pricing_core.engines.exact.bonds import falls_short, priced
from tests.pricing_core.engines.exact.random_bonds import KINDS, random_request

PATHS = 100_000
# The comparisons number thousands, so that each may fail by chance only once in a million.
DEVIATIONS = stats.norm.isf(1e-6 / 2)
# A standard error cannot show an outcome so rare that the sample is as likely to hold none.
UNSEEN = -math.log(1e-6) / PATHS
METRICS = ("attachment_probability", "exhaustion_probability", "expected_loss")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_the_engines_agree_within_their_stated_errors(kind, seed):
    request = random_request(kind, seed)
    exact = priced(request)
    sampled = priced(request, {"type": "monte_carlo", "paths": PATHS, "seed": seed})
    allowed = DEVIATIONS * sampled.std_error + exact.error_bound
    assert abs(exact.price - sampled.price) <= allowed + UNSEEN * request["bond"]["face_value"]
    assert exact.riskless_price == pytest.approx(sampled.riskless_price, rel=1e-12)
    assert falls_short(exact) or exact.error_bound <= 1e-6 * request["bond"]["face_value"]

    for horizon in ("term", "first_year"):
        ours, theirs = (getattr(r.metrics, horizon).model_dump() for r in (exact, sampled))
        assert ours[METRICS[1]] <= ours[METRICS[2]] <= ours[METRICS[0]]
        for name in METRICS:
            allowed = DEVIATIONS * theirs[f"{name}_std_error"] + UNSEEN
            assert abs(ours[name] - theirs[name]) <= allowed, (horizon, name)

    for ours, theirs in zip(exact.loss_curve, sampled.loss_curve, strict=True):
        error = math.sqrt(ours.probability * (1 - ours.probability) / PATHS)
        assert abs(ours.probability - theirs.probability) <= DEVIATIONS * error + UNSEEN
    # The curve's area is the expected loss, which no clipping of the metrics can arrange.
    heights = [point.probability for point in exact.loss_curve]
    loss = exact.metrics.term.expected_loss
    assert sum(heights[1:]) / 100 - 1e-4 <= loss <= sum(heights[:-1]) / 100 + 1e-4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_price_rises_with_the_attachment(kind, seed):
    """Default, coupons and tiers that favour a loss are taken out: each can reverse the order."""
    request = random_request(kind, seed) | {"valuation": None}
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
    assert high.price >= low.price - low.error_bound - high.error_bound
    assert high.metrics.term.expected_loss <= low.metrics.term.expected_loss + 2e-6
