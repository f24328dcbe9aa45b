"""Whole prices: bonds that can be checked by hand, reproducibility, targets and limits."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats

from models.pricing import PricingRequest
from pricing_core import price
from pricing_core.common.errors import Cancelled
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing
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
    values,
)
from tests.reference import assert_expected, case_names, load_case


def plan(data):
    return plan_pricing(PricingRequest.model_validate(data), InMemory())


@pytest.mark.parametrize("name", case_names("compound", "markov", "flood"))
def test_reference_cases_with_plain_paths(name):
    case = load_case(name)
    result = price(case["request"] | {"engine": simulated(variance_reduction="none")})
    assert_expected(case, result.model_dump())


@pytest.mark.parametrize(
    "name", ["compound-pcs-remote", "flood-printed-rate", "markov-pcs-diffusion"]
)
def test_the_digits_do_not_depend_on_the_threads(name):
    data = load_case(name)["request"] | {"engine": simulated(paths=300_001, seed=4)}
    one, three = (execute(plan(data), threads) for threads in (1, 3))
    assert one == three
    assert one.engine.paths == 300_001
    assert price(data | {"engine": simulated(paths=300_001, seed=5)}).price != one.price


def test_a_parametric_bond_pays_the_interest_accrued_when_it_is_wiped_out():
    bond = {"coupon": fixed(0.3, 1)}
    result = price(request(tiers((1, 1)), poisson(0.8, values(2)), 2, bond=bond))
    accrued = sum(
        integrate.quad(lambda t, k=k: 30 * (t - k) * 0.8 * math.exp(-0.84 * t), k, k + 1)[0]
        for k in (0, 1)
    )
    truth = 30 * math.exp(-0.84) + 130 * math.exp(-1.68) + accrued
    assert_near(result.price, result.std_error, truth)


@pytest.mark.parametrize("paid", ["maturity", "immediately"])
def test_absorption_overrides_the_steps_and_ends_the_coupons(paid):
    states = [
        {"name": "running", "rate": 0.7, "severity": values(0)},
        {"name": "meltdown", "absorbing": True, "severity": values(9)},
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": [[0, 1], [0, 1]]}
    trigger = step(1) | {"on_absorption": {"principal": 0.4, "paid": paid}}
    result = price(
        request(trigger, risk, 2, {"type": "flat", "rate": 0.2}, {"coupon": fixed(0.1, 1)})
    )
    recovery = (
        0.7 / 0.9 * -math.expm1(-1.8) if paid == "immediately" else math.exp(-0.4) - math.exp(-1.8)
    )
    assert_near(
        result.price, result.std_error, 10 * math.exp(-0.9) + 110 * math.exp(-1.8) + 40 * recovery
    )
    assert result.metrics.term.conditional_expected_loss == pytest.approx(0.6)


def test_diffusion_alone_is_a_normal_tail():
    term = price(request(step(3), poisson(0) | {"diffusion": 2}, 4)).metrics.term
    assert_near(term.expected_loss, term.expected_loss_std_error, stats.norm.sf(0.75))


@pytest.mark.parametrize(
    ("trigger", "events_needed"),
    [(step(0.3), 4), (layer("aggregate", 0.8, 0.8), 8), (tiers((0, 0.1)), 10)],
)
def test_sums_of_decimals_meet_a_level_as_they_would_on_paper(trigger, events_needed):
    term = price(request(trigger, poisson(6, values(0.1)))).metrics.term
    truth = stats.poisson.sf(events_needed - 1, 6)
    assert_near(term.exhaustion_probability, term.exhaustion_probability_std_error, truth)


def test_yearly_rates_apply_in_turn():
    risk = poisson(0, values(2)) | {"frequency": {"type": "yearly", "rates": [0.1, 0.8, 9]}}
    metrics = price(request(step(1), risk, 1.5)).metrics
    for horizon, mean in ((metrics.first_year, 0.1), (metrics.term, 0.5)):
        assert_near(horizon.expected_loss, horizon.expected_loss_std_error, -math.expm1(-mean))
    assert metrics.annualised_expected_loss == metrics.term.expected_loss / 1.5
    assert refusal(request(step(1), risk, 3.5)).pointer == "/risk/frequency/rates"


def test_the_parts_of_a_result_add_up():
    result = price(load_case("flood-printed-rate")["request"])
    flows, term = result.cash_flows, result.metrics.term
    assert sum(flow.present_value for flow in flows) == pytest.approx(result.price, rel=1e-12)
    assert sum(f.discount_factor * f.expected_coupon for f in flows) == pytest.approx(
        result.coupon_value
    )
    assert result.principal_value + result.coupon_value == result.price < result.riskless_price
    curve = np.array([point.probability for point in result.loss_curve])
    assert curve[0] == pytest.approx(term.attachment_probability)
    assert curve[1:].sum() / 100 <= term.expected_loss <= curve[:-1].sum() / 100


def test_the_loss_curve_of_steps_has_the_steps():
    result = price(load_case("compound-pcs-two-thresholds")["request"])
    curve, term = [point.probability for point in result.loss_curve], result.metrics.term
    assert curve[:50] == pytest.approx([term.attachment_probability] * 50)
    assert 0.5 * curve[0] + 0.25 * curve[50] == pytest.approx(term.expected_loss)
    assert curve[75:] == [0] * 26


def test_a_target_error_uses_about_as_many_paths_as_it_needs():
    data = load_case("compound-pcs-binary")["request"]
    result = price(data | {"engine": simulated(paths=10**9, target_std_error=0.01)})
    assert 0.007 < result.std_error <= 0.01
    assert result.warnings == []
    short = price(data | {"engine": simulated(paths=50_000, target_std_error=0.001)})
    assert (short.engine.paths, codes(short)) == (50_000, ["target_not_reached"])


@pytest.mark.slow
def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        execute(plan(request(step(20), poisson(2), engine=simulated(paths=paths))), threads=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(100_000)
    # One number a path would add 80 MB.
    assert peak(11_000_000) - peak(1_000_000) < 1e6


def test_a_chunk_stops_at_its_next_checkpoint():
    def checkpoint():
        raise Cancelled

    long = plan(request(step(20), poisson(2), engine=simulated(paths=10**10)))
    with pytest.raises(Cancelled):
        long.run(long.start().state, 0, checkpoint)


CYCLIC = {
    "type": "cyclic",
    "base": 1,
    "sine_amplitude": -3,
    "sine_phase": 0,
    "cycle_amplitude": 0,
    "cycle_years": 5,
}
WILD = {"type": "negative_binomial", "mean": 1, "variance": 1e9}
INSTANT = [{"name": "a", "waiting_time": values(0), "severity": values(1)}]


@pytest.mark.parametrize(
    ("data", "pointer"),
    [
        (request(step(1), poisson(1e15)), "/risk/frequency/rate"),
        (request(step(1), poisson(1e6), 10), "/risk/frequency"),
        (request(step(1), poisson(1e5), engine=simulated(paths=10**8)), "/engine/paths"),
        (request(step(1), poisson(1) | {"frequency": CYCLIC}), "/risk/frequency/base"),
        (request(step(1), poisson(1) | {"frequency": WILD}), "/risk/frequency"),
        (
            request(step(1), {"type": "semi_markov", "states": INSTANT, "transitions": [[1]]}),
            "/risk/states",
        ),
        (request(step(1), poisson(1), 101), "/bond/term_years"),
        (request(tiers((1, 1)), poisson(1) | {"diffusion": 1}), "/risk/diffusion"),
        (
            request(step(1) | {"on_absorption": {"principal": 0}}, poisson(1)),
            "/bond/trigger/on_absorption",
        ),
    ],
)
def test_what_cannot_be_priced_is_refused(data, pointer):
    assert refusal(data).pointer == pointer


def test_the_nuclear_papers_matrix_is_refused_by_row_and_sum():
    data = load_case("markov-nuclear-five-state-binary")["request"]
    data["risk"]["transitions"][2][2] = 0.199
    error = refusal(data)
    assert error.pointer == "/risk/transitions/2"
    assert "Row 3" in error.detail
    assert "1.101" in error.detail
