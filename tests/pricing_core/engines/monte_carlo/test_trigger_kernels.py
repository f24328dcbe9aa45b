"""Each observer against a plain walk through the contract's rules, on the same events."""

import math
from itertools import pairwise

import numpy as np
import pytest

from models.pricing import PricingRequest
from pricing_core._numerics.block import MAIN, block_of
from pricing_core._numerics.run_sum import run_sum
from pricing_core.common.resources import InMemory
from pricing_core.contract.terms import deal_of
from pricing_core.engines.monte_carlo import histogram
from pricing_core.engines.monte_carlo.figures import accumulate, evaluate, figures_of
from pricing_core.engines.monte_carlo.group import Study
from pricing_core.engines.monte_carlo.triggers.hits import event_hits, room_for_hits
from pricing_core.events.event_set import Events
from tests.pricing_core.requests import fixed, layer, poisson, request, tiers

TERM, RATE, PATHS = 2.6, 0.09, 400
DEFAULT = {"probability": 0.02, "probability_if_triggered": 0.3}
STEPS = [{"above": 30, "principal": 1, "coupon": 0.5}, {"above": 45, "principal": 0.4}]
TRIGGERS = [
    {"type": "steps", "steps": STEPS},
    tiers((2, 0.05), (6, 0.3), (9, 1)),
    tiers((1, 0), (5, 0.2)),
    layer("occurrence", 6, 12),
    layer("occurrence", 5, 5, from_event=3),
    layer("occurrence", 2, 9, from_event=2, reset="term", event_deductible=1, event_cap=6),
    layer("aggregate", 15, 30),
    layer("aggregate", 20, 20),
    layer("aggregate", 20, 40, reset="term", franchise=3, event_deductible=1, event_cap=7),
]


def random_paths():
    """Whole-number losses, so that many land exactly on a level."""
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.choice([0.5, 12, 40], PATHS))
    return [
        list(zip(np.sort(rng.uniform(0, TERM, n)), rng.geometric(0.35, n) - 1.0, strict=True))
        for n in counts
    ]


def as_events(paths, edges):
    """With a stray large loss after each path, which no observer may count."""
    offsets, times, losses = [], [], []
    for path in paths:
        offsets.append(len(times) + np.searchsorted([t for t, _ in path], edges))
        times += [t for t, _ in path] + [0.1]
        losses += [x for _, x in path] + [1e6]
    return Events(np.array(offsets, np.int32), np.array(losses), np.array(times))


def write_downs(trigger, path):
    if trigger["type"] == "event_tiers":
        for time, loss in path:
            yield time, [0, *(t["write_down"] for t in trigger["tiers"] if loss > t["above"])][-1]
        return
    low, high = trigger["attachment"], trigger["exhaustion"]

    def share(x):
        return float(x >= low) if low == high else min(max((x - low) / (high - low), 0), 1)

    year, total, entered = 0, 0, 0
    for time, loss in path:
        if int(time) != year and trigger.get("reset") != "term":
            year, total, entered = int(time), 0, 0
        loss = 0 if loss < trigger.get("franchise", 0) else loss
        loss = min(
            max(loss - trigger.get("event_deductible", 0), 0), trigger.get("event_cap", math.inf)
        )
        if trigger["basis"] == "aggregate":
            yield time, share(total + loss) - share(total)
            total += loss
        else:
            entered += share(loss) > 0
            yield time, share(loss) * (entered >= trigger.get("from_event", 1))


def plain_value(trigger, path, per_year):
    """The bond's value and the fraction of principal lost."""

    def paid(amount, time, impaired):
        default = DEFAULT["probability_if_triggered" if impaired else "probability"]
        return 100 * amount * math.exp(-0.04 * time) * (1 - default) ** (time / TERM)

    dates, value, left = [*np.arange(0, TERM, 1 / per_year), TERM], 0, 1
    for start, end in pairwise(dates):
        base = left
        if trigger["type"] == "steps":
            total = sum(loss for time, loss in path if time <= end)
            step = [{"principal": 1}, *(s for s in trigger["steps"] if total > s["above"])][-1]
            left, base = step["principal"], step.get("coupon", step["principal"])
        else:
            for time, amount in write_downs(trigger, path):
                left -= amount * (start < time <= end)
                if left <= 1e-9:
                    return value + paid(base * RATE * (time - start), time, True), 1
        value += paid(base * RATE * (end - start), end, left < 1)
    return value + paid(left, TERM, left < 1), 1 - left


@pytest.mark.parametrize("trigger", TRIGGERS)
@pytest.mark.parametrize("per_year", [2, 12])
def test_an_observer_values_each_path_as_the_rules_do(trigger, per_year):
    bond = {"coupon": fixed(RATE, per_year), "issuer_default": DEFAULT}
    deal = deal_of(PricingRequest.model_validate(request(trigger, poisson(1), TERM, bond=bond)))
    study, paths = Study([deal], InMemory(), detailed=True), random_paths()
    simulation, places = study.simulations[0], study.places[0]
    block, events = (
        block_of(0, MAIN, 0, PATHS // 2, 1, False),
        as_events(paths, study.timeline.edges),
    )

    figures = simulation.outcomes(block, events, np.ones(PATHS), simulation.figures)
    values, lost = np.array([plain_value(trigger, path, per_year) for path in paths]).T
    assert 0.2 < np.mean(lost > 0) < 0.9
    np.testing.assert_allclose(
        study.riskless_prices[0] + 100 * figures[places.price], values, atol=1e-6
    )
    attached, exhausted, ours = figures[places.term : places.term + 3]
    np.testing.assert_allclose(ours, lost, atol=1e-12)
    assert np.array_equal(attached, lost > 0)
    assert np.array_equal(exhausted, lost == 1)


@pytest.mark.parametrize(
    "triggers",
    [
        [tiers((level, 0.05), (8, 0.6)) for level in (3, 0, 7)],
        [layer("occurrence", level, 12, from_event=2) for level in (6, 1, 9)],
        *(
            [layer(basis, 3, 30, event_deductible=each) for each in (0, 2, 2, 0, 1)]
            for basis in ("occurrence", "aggregate")
        ),
    ],
)
def test_deals_that_share_an_observer_are_each_valued_as_the_rules_do(triggers):
    bond, paths = {"coupon": fixed(RATE, 2), "issuer_default": DEFAULT}, random_paths()
    requests = [request(trigger, poisson(1), TERM, bond=bond) for trigger in triggers]
    deals = [deal_of(PricingRequest.model_validate(each)) for each in requests]
    study = Study(deals, InMemory(), detailed=False)
    block, simulation = block_of(0, MAIN, 0, PATHS // 2, 1, False), study.simulations[0]
    events = as_events(paths, study.timeline.edges)
    figures = simulation.outcomes(block, events, np.ones(PATHS), simulation.figures)
    for trigger, places, riskless in zip(
        triggers, study.places, study.riskless_prices, strict=True
    ):
        values = [plain_value(trigger, path, 2)[0] for path in paths]
        np.testing.assert_allclose(riskless + 100 * figures[places.price], values, atol=1e-6)


@pytest.mark.parametrize("cells", [1, 15, 16, 17, 32, 33, 600])
def test_hits_are_the_events_above_the_floor_each_in_its_cell(cells):
    paths = random_paths()
    edges = np.linspace(0, TERM, cells + 1)
    events = as_events(paths, edges)
    hits = room_for_hits(len(events.losses))
    count = event_hits(events.offsets, events.losses, 2.0, hits)
    plain = [
        (number, np.searchsorted(edges, time) - 1, loss)
        for number, path in enumerate(paths)
        for time, loss in path
        if loss > 2
    ]
    assert np.array_equal(np.c_[*np.divmod(hits.slots[:count], 2**16), hits.amounts[:count]], plain)
    assert np.array_equal(events.losses[hits.events[:count]], hits.amounts[:count])


def test_losses_are_binned_up_to_and_including_each_bins_top():
    rng = np.random.default_rng(0)
    fractions = np.append(rng.random(500) * (rng.random(500) < 0.4), [0.25, 1e-12, 1])
    weights, both = rng.random(len(fractions)), np.zeros(histogram.SHAPE)
    histogram.record_losses(both, 0, 0.8 * fractions, 0.8, weights)
    for fraction, weight in zip(fractions, weights * (fractions > 0), strict=True):
        histogram.record_loss(both, 1, fraction, weight)
    bins = np.maximum(np.ceil(fractions * 500).astype(int) - 1, 0)
    plain = [np.bincount(bins, weights * each, 500) for each in (fractions > 0, fractions)]
    np.testing.assert_allclose(both, [np.transpose(plain)] * 2, rtol=1e-12)


@pytest.mark.parametrize("groups", [2, 32, 70])
def test_figures_are_a_sparse_product_and_their_moments_come_from_pairs(groups):
    rng = np.random.default_rng(0)
    matrix, features = rng.normal(size=(5, 9)) * (rng.random((5, 9)) < 0.3), rng.random((9, groups))
    figures = figures_of([(np.flatnonzero(row), row[row != 0]) for row in matrix])
    values, moments, sums = matrix @ features, np.ones((5, 3)), np.ones(9)
    np.testing.assert_allclose(evaluate(figures, features), values, atol=1e-14)
    accumulate(figures, features, moments, sums)
    gaps = values[:, ::2] - values[:, 1::2]
    np.testing.assert_allclose(
        moments.T - 1, [x.sum(axis=1) for x in (values, gaps**2, gaps**4)], atol=1e-11
    )
    np.testing.assert_allclose(sums - 1, features.sum(axis=1))


def test_run_sum_adds_just_its_run():
    values = np.random.default_rng(0).random(100)
    values[[4, 71]] = np.nan
    for stop in range(5, 72):
        assert run_sum(values, 5, stop) == pytest.approx(values[5:stop].sum(), rel=1e-14)
