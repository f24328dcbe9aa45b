"""Layers and tiers, against closed forms and a walk through every sequence of events."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.pricing_core.engines.exact.bonds import (
    assert_bounded,
    compound,
    empirical,
    gamma,
    layer,
    poisson,
    priced,
    request,
)
from tests.pricing_core.engines.random_bonds import log_uniform, pick

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def after_event(trigger, loss, running):
    """The write-down, and the new running sum or count."""
    if trigger["type"] == "event_tiers":
        return [0, *(t["write_down"] for t in trigger["tiers"] if loss > t["above"])][-1], 0
    low, high = trigger["attachment"], trigger["exhaustion"]
    loss = min(max(loss * (loss >= trigger["franchise"]) - trigger["event_deductible"], 0), 5)

    def share(x):
        return min(max(x - low, 0) / (high - low), 1) if high > low else float(x >= low)

    if trigger["basis"] == "aggregate":
        return share(running + loss) - share(running), min(running + loss, high)
    entered = min(running + (share(loss) > 0), trigger["from_event"])
    return share(loss) * (entered >= trigger["from_event"]), entered


def walk(trigger, losses, rate, periods, outstanding, running):
    """The price with a 20% coupon and 5% discounting, from a valuation at 0.5 years."""
    value = 0.0
    paths = {(outstanding, running, outstanding): 1.0}
    boundaries = sorted({0.5, *(t for t in (*periods, 1, 2) if 0.5 < t <= periods[-1])})
    for start, end in pairwise(boundaries):
        opened = max(t for t in periods if t <= start)
        times = start + (end - start) * NODES
        accrued = 0.2 * (times - opened) * np.exp(-0.05 * (times - 0.5))
        closing = defaultdict(float)
        for n in range(22):
            waits = stats.poisson.pmf(n, rate * (times - start)) * rate * (end - start) * WEIGHTS
            stays = stats.poisson.pmf(n, rate * (end - start))
            interest = waits @ accrued
            following = defaultdict(float)
            for (left, total, base), chance in paths.items():
                kept = 0 if end % 1 == 0 and trigger.get("reset") == "annual" else total
                closing[left, kept, left if end in periods else base] += chance * stays
                value += (
                    chance
                    * stays
                    * base
                    * (end in periods)
                    * 0.2
                    * (end - opened)
                    * math.exp(-0.05 * (end - 0.5))
                )
                for loss in losses:
                    written, now = after_event(trigger, loss, total)
                    if left - written > 1e-9:
                        following[round(left - written, 13), now, base] += chance / len(losses)
                    else:
                        value += chance / len(losses) * base * interest
            paths = following
        paths = closing
    principal = sum(chance * left for (left, _, _), chance in paths.items())
    return value + principal * math.exp(-0.05 * (periods[-1] - 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_bound_holds_on_random_bonds_over_whole_number_losses(seed):
    rng = np.random.default_rng(seed)
    losses = rng.integers(1, 8, 3).tolist()
    rate = rng.uniform(0.5, 3)
    low = int(rng.integers(1, 4))
    terms = {"franchise": pick(rng, 0, losses[0]), "event_deductible": pick(rng, 0, 0, 1)}
    terms |= {"event_cap": 5, "reset": pick(rng, "annual", "term")}
    valuation = {
        "elapsed_years": 0.5,
        "principal_outstanding": pick(rng, 1, 0.75, 0.666667, 0.5**0.5),
    }
    if seed % 3 == 0:
        trigger = layer("aggregate", 2 * low, 2 * low + pick(rng, 0, 6, 6), **terms)
        valuation["loss_to_date"] = running = min(
            pick(rng, 1, 2 * low + 2), trigger["exhaustion"] - 1
        )
    elif seed % 3 == 1:
        terms["from_event"] = pick(rng, 1, 2, 3)
        trigger = layer("occurrence", low, low + pick(rng, 0, 4, 6), **terms)
        valuation["events_to_date"] = running = pick(rng, 0, 1)
    else:
        tiers = [{"above": low, "write_down": 0.25}, {"above": 5, "write_down": 1 / 3}]
        trigger = {"type": "event_tiers", "tiers": tiers}
        running = 0
    coupon, periods = pick(
        rng,
        ({"type": "fixed", "rate": 0.2, "per_year": 4}, [k / 4 for k in range(10)]),
        ({"type": "fixed", "rate": 0.2, "per_year": 1}, [0, 1, 2, 2.25]),
        ({"type": "bullet", "rate": 0.2 * 2.25}, [0, 2.25]),
    )
    risk = compound(poisson(rate), empirical(*losses))
    result = priced(request(trigger, risk, 2.25, 0.05, valuation, coupon=coupon))
    expected = walk(trigger, losses, rate, periods, valuation["principal_outstanding"], running)
    assert_bounded(result, expected)


def count_law(rng, mean):
    """A frequency, and the law of its count over part of a year."""
    if rng.random() < 0.5:
        return poisson(mean), lambda t: stats.poisson(mean * t)
    shape = mean / log_uniform(rng, 0.1, 3)
    frequency = {"type": "negative_binomial", "mean": mean, "variance": mean + mean**2 / shape}
    return frequency, lambda t: stats.nbinom(shape, shape / (shape + mean * t))


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_on_random_aggregate_layers_over_gamma_losses(seed):
    rng = np.random.default_rng(seed)
    mean = log_uniform(rng, 0.3, 3000)
    shape = log_uniform(rng, 0.3, 30)
    frequency, counts = count_law(rng, mean)
    low = shape * counts(1).ppf(rng.random())
    high = low + shape * math.sqrt(mean) * log_uniform(rng, 0.01, 5)
    result = priced(request(layer("aggregate", low, high), compound(frequency, gamma(shape))))
    n = np.arange(1, counts(1).isf(1e-14) + 2)
    chances = counts(1).pmf(n)
    shapes = n * shape

    def above(x):
        return chances @ special.gammaincc(shapes, x)

    def excess(x):
        return chances @ (shapes * special.gammaincc(shapes + 1, x)) - x * above(x)

    assert_bounded(result, 1 - (excess(low) - excess(high)) / (high - low), 1e-9)
    assert result.metrics.term.attachment_probability == pytest.approx(above(low), abs=1e-6)
    assert result.metrics.term.exhaustion_probability == pytest.approx(above(high), abs=1e-6)
    for point in result.loss_curve[:-1:9]:
        level = low + point.fraction * (high - low)
        assert point.probability == pytest.approx(above(level), abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_with_coupons_on_an_occurrence_layer_over_exponential_losses(seed):
    """Excesses are exponential too, and each event is as likely to fall before a date as any."""
    rng = np.random.default_rng(seed)
    mean = log_uniform(rng, 0.5, 6)
    width = log_uniform(rng, 0.5, 5)
    n = np.arange(1, 150)
    frequency, counts = count_law(rng, mean)
    coupon = {"type": "fixed", "rate": 0.3, "per_year": 2}
    risk = compound(frequency, {"type": "exponential", "mean": 1})
    result = priced(request(layer("occurrence", 0.5, 0.5 + width), risk, coupon=coupon))

    def principal(start, time):
        """At the start, on the paths that are not wiped out by the time."""
        entered = counts(time * math.exp(-0.5))
        lost = start / time * n * special.gammainc(n + 1, width) / width
        return entered.pmf(0) + entered.pmf(n) @ (special.gammainc(n, width) - lost)

    years = [WEIGHTS @ [principal(s, s + x / 2) for x in NODES] / 2 for s in (0, 0.5)]
    assert_bounded(result, principal(1, 1) + 0.3 * sum(years))


def test_two_years_of_an_aggregate_layer_add_up():
    result = priced(request(layer("aggregate", 2, 5), compound(poisson(2), gamma(1)), term=2))

    def density(x):
        return math.exp(-2 - x) * math.sqrt(2 / x) * special.i1(2 * math.sqrt(2 * x))

    def below(x):
        return math.exp(-2) + integrate.quad(density, 0, x)[0]

    survives = below(2) * below(5) + integrate.quad(lambda x: density(x) * below(7 - x), 2, 5)[0]
    assert result.metrics.term.exhaustion_probability == pytest.approx(1 - survives, abs=1e-6)
    assert result.metrics.term.attachment_probability == pytest.approx(1 - below(2) ** 2, abs=1e-6)


def test_interest_accrues_to_a_wipe_out_that_follows_the_seasons():
    weights = [0, 0, 0, 0, 1, 2, 6, 22, 25, 9, 2, 0]
    risk = compound(poisson(1.5, monthly_weights=weights), empirical(30))
    coupon = {"type": "fixed", "rate": 0.2, "per_year": 1}
    result = priced(request(layer("occurrence", 30, 30), risk, coupon=coupon))
    months = np.arange(13) / 12
    events = 1.5 * np.cumsum([0, *weights]) / 67
    years = integrate.quad(lambda t: math.exp(-np.interp(t, months, events)), 0, 1, points=months)
    assert_bounded(result, math.exp(-1.5) + 0.2 * years[0])


@pytest.mark.parametrize(("exhaustion", "events"), [(11.6, 4), (11.6001, 5)])
def test_capped_events_that_reach_the_exhaustion_take_everything(exhaustion, events):
    severity = {"type": "gpd", "threshold": 3, "scale": 1, "shape": 0.5}
    trigger = layer("aggregate", 5.8, exhaustion, event_cap=2.9)
    metrics = priced(request(trigger, compound(poisson(3), severity))).metrics.term
    assert metrics.attachment_probability == pytest.approx(stats.poisson.sf(2, 3), abs=1e-6)
    assert metrics.exhaustion_probability == pytest.approx(
        stats.poisson.sf(events - 1, 3), abs=1e-6
    )


def test_a_cap_at_the_attachment_needs_a_second_event():
    trigger = layer("aggregate", 2, 4, event_cap=2)
    metrics = priced(request(trigger, compound(poisson(1), gamma(1)))).metrics.term
    n = np.arange(2, 30)
    expected = stats.poisson.pmf(n, 1) @ special.gammaincc(n, 2)
    assert metrics.attachment_probability == pytest.approx(expected, abs=1e-6)


def test_a_loss_off_the_grid_falls_on_the_right_side_of_each_percent():
    losses = [10 + 30.00001, 10 + 49.99999, 10 + 20 * math.pi]
    result = priced(request(layer("occurrence", 10, 110), compound(poisson(1), empirical(*losses))))
    curve = [point.probability for point in result.loss_curve]
    alone = math.exp(-1) / 3
    assert curve[30] == pytest.approx(1 - math.exp(-1), abs=1e-6)
    assert curve[50] == pytest.approx(curve[30] - 2 * alone, abs=1e-6)
    assert curve[49] == pytest.approx(curve[30] - alone, abs=1e-6)
