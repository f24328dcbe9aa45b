"""Pools, against full enumeration and the binomial law."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

from models.pool import PoolRequest
from pricing_core.analyses.pools import convolution
from pricing_core.analyses.pools.planning import plan_pool
from pricing_core.common.errors import Cancelled
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from tests.reference import assert_expected, case_names, load_case

BOND = {"principal": 10, "rate": 0.05, "trigger_probability": 0.02, "interest_kept": 0}


def pool(members, **options):
    return execute(plan_pool(PoolRequest(members=members, **options), InMemory()))


def random_members(seed, count, timed):
    random = np.random.default_rng(seed)
    return [
        {
            "principal": random.uniform(1, 100),
            "rate": random.uniform(0.02, 0.3),
            "trigger_probability": random.uniform(0.005, 0.2),
            **(
                {"trigger_timing": random.dirichlet(np.ones(4)).tolist()}
                if index < timed
                else {"interest_kept": random.random()}
            ),
        }
        for index in range(count)
    ]


def enumerate_returns(members):
    """Every combination's return and probability, from the worst return up."""
    choices = []
    for member in members:
        a = member["principal"]
        rate = member["rate"]
        p = member["trigger_probability"]
        timing = member.get("trigger_timing", [])
        kept = [(paid / len(timing), chance) for paid, chance in enumerate(timing)]
        kept = kept or [(member["interest_kept"], 1)]
        choices.append([(a * rate, 1 - p)] + [(-a * (1 - d * rate), p * q) for d, q in kept])
    combinations = np.array(list(itertools.product(*choices)))
    values = combinations[..., 0].sum(axis=1)
    probabilities = combinations[..., 1].prod(axis=1)
    return np.sort(values), probabilities[np.argsort(values)]


def tail_risk(values, probabilities, confidence):
    """VaR and CVaR from the worst 1 − confidence of the probability, taken piece by piece."""
    taken = np.diff(np.minimum(np.cumsum(probabilities), 1 - confidence), prepend=0)
    return -values[np.flatnonzero(taken)[-1]], -(taken @ values) / (1 - confidence)


@pytest.mark.parametrize("name", case_names("pool-"))
def test_reference_case(name):
    case = load_case(name)
    assert_expected(case, pool(**case["request"]).model_dump())


@pytest.mark.parametrize(("count", "timed"), [(1, 1), (4, 4), (8, 2), (11, 0)])
def test_small_pools_match_full_enumeration(count, timed):
    members = random_members(count, count, timed)
    values, probabilities = enumerate_returns(members)
    result = pool(members)
    assert result.distribution_type == "exact"
    assert [point.value for point in result.distribution] == pytest.approx(values, abs=1e-10)
    found = [(point.probability, point.cumulative) for point in result.distribution]
    np.testing.assert_allclose(found, np.c_[probabilities, np.cumsum(probabilities)], rtol=1e-10)
    assert result.mean == pytest.approx(probabilities @ values)
    assert result.std**2 == pytest.approx(probabilities @ (values - result.mean) ** 2)
    assert result.trigger_probability == pytest.approx(1 - probabilities[-1])
    for risk in result.tail_risk:
        assert (risk.value_at_risk, risk.conditional_value_at_risk) == pytest.approx(
            tail_risk(values, probabilities, risk.confidence)
        )


@pytest.mark.parametrize("kind", ["grouped", "grid"])
def test_larger_pools_match_enumeration_to_their_step(kind, monkeypatch):
    if kind == "grid":
        monkeypatch.setattr(convolution, "convolve_exactly", lambda *_: None)
    members = random_members(1, 10, 3)
    values, probabilities = enumerate_returns(members)
    result = pool(members)
    assert result.distribution_type == kind
    # Each member's shortfall moves by less than a step.
    slack = len(members) * max(risk.grid_step for risk in result.tail_risk) + 1e-8
    cumulative = np.append(0, np.cumsum(probabilities))
    for point in result.distribution:
        low, high = cumulative[np.searchsorted(values, [point.value - slack, point.value + slack])]
        assert low - 1e-12 <= point.cumulative <= high + 1e-12
    for risk in result.tail_risk:
        assert (risk.value_at_risk, risk.conditional_value_at_risk) == pytest.approx(
            tail_risk(values, probabilities, risk.confidence), abs=slack
        )


def test_one_remote_giant_does_not_blur_the_small_members():
    small = random_members(2, 40, 0)
    giant = BOND | {"principal": 1e12, "rate": 0, "trigger_probability": 1e-12}
    for alone, joined in zip(pool(small).tail_risk, pool([giant, *small]).tail_risk, strict=True):
        slack = 40 * (alone.grid_step + joined.grid_step)
        assert 0 < slack < 0.05 * abs(alone.value_at_risk)
        assert joined.value_at_risk == pytest.approx(alone.value_at_risk, abs=slack)
        assert joined.conditional_value_at_risk == pytest.approx(
            alone.conditional_value_at_risk + 1 / (1 - alone.confidence), abs=slack
        )


@pytest.mark.parametrize("count", [1, 4, 100, 2500])
def test_pooling_equal_bonds_divides_the_risk_by_the_root_of_their_number(count):
    whole = pool([BOND])
    split = pool([BOND | {"principal": 10 / count}] * count)
    assert split.mean == pytest.approx(whole.mean)
    assert split.std == pytest.approx(whole.std / math.sqrt(count))
    assert split.diversification_gain == pytest.approx(1 - 1 / math.sqrt(count))
    triggered = [round((0.5 - point.value) / (10.5 / count)) for point in split.distribution]
    for point, exact in zip(
        split.distribution, stats.binom.pmf(triggered, count, 0.02), strict=True
    ):
        assert point.probability == pytest.approx(exact, rel=1e-8, abs=1e-270)


def test_a_tie_does_not_move_the_value_at_risk():
    for p in (0.01, 0.05, 0.005, 0.07):
        (risk,) = pool([BOND | {"trigger_probability": p}], confidence_levels=[1 - p]).tail_risk
        assert (risk.value_at_risk, risk.conditional_value_at_risk) == pytest.approx((-0.5, 10))


def test_the_saddlepoint_matches_its_closed_form_for_equal_bonds():
    n = 200
    p = 0.1
    points = pool([BOND | {"trigger_probability": p}] * n).distribution[::-1]
    assert points[0].saddlepoint_cumulative is None
    for k in (3, 10, 19, 21, 40, 90):
        w = np.sign(k - n * p) * math.sqrt(2 * n * stats.entropy([k, n - k], [p, 1 - p]))
        spread = math.sqrt(k * (n - k) / n)
        u = math.log(k / (n - k) * (1 - p) / p) * spread
        tail = stats.norm.sf(w) + stats.norm.pdf(w) * (1 / u - 1 / w)
        assert points[k].saddlepoint_cumulative == pytest.approx(tail, rel=1e-7, abs=0)
        assert points[k].saddlepoint_density == pytest.approx(stats.norm.pdf(w) / spread / 10.5)
    skewness = (1 - 2 * p) / math.sqrt(n * p * (1 - p))
    at_mean = 0.5 - skewness / (6 * math.sqrt(2 * math.pi))
    assert points[20].saddlepoint_cumulative == pytest.approx(at_mean)


def test_the_saddlepoint_follows_a_large_pool_into_its_tail():
    result = pool(random_members(3, 300, 100))
    assert result.distribution_type == "grid"
    for point in result.distribution[2:-2]:
        assert point.saddlepoint_cumulative == pytest.approx(point.cumulative, rel=0.01, abs=0)


def test_the_printed_convention_gives_equation_16():
    result = pool([BOND | {"interest_kept": 0.25}], convention="printed")
    at_stake = 2 + 0.75 * 0.05
    assert result.mean == pytest.approx(10 * (1.05 - at_stake * 0.02))
    assert result.std == pytest.approx(10 * at_stake * math.sqrt(0.02 * 0.98))
    assert [warning.code for warning in result.warnings] == ["printed_convention"]


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ([BOND | {"trigger_timing": [1]}], "exactly one"),
        ([BOND | {"interest_kept": None, "trigger_timing": [0.5, 0.4]}], "sum to 0.9"),
        ([BOND | {"rate": 5}], "for 5% give 0.05"),
        ([BOND | {"interest_kept": None, "trigger_timing": [0.01] * 100}] * 1000, "at most 64"),
    ],
)
def test_bad_members_are_refused_with_the_cure(members, words):
    with pytest.raises(ValidationError, match=words):
        pool(members)


def test_a_cancel_stops_the_convolution():
    def checkpoint():
        raise Cancelled

    with pytest.raises(Cancelled):
        plan_pool(PoolRequest(members=[BOND]), InMemory()).run(b"", 0, checkpoint)


FRACTIONS = st.sampled_from([0, 5e-324, 1e-200, 1e-17, 1e-6, 0.01, 0.5, 1 - 1e-16, 1])
MEMBERS = st.builds(
    lambda terms, belief: terms | belief,
    st.fixed_dictionaries(
        {
            "principal": st.sampled_from([1e-9, 1, 3.7, 1e18]),
            "rate": FRACTIONS,
            "trigger_probability": FRACTIONS,
        }
    ),
    st.fixed_dictionaries({"interest_kept": FRACTIONS})
    | st.fixed_dictionaries({"trigger_timing": st.sampled_from([[1], [0, 1], [0.5, 0, 0.5]])}),
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(MEMBERS, min_size=1, max_size=5), st.booleans())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_pools_stay_coherent(members, on_grid):
    with pytest.MonkeyPatch.context() as patch:
        if on_grid and pool(members).std > 1e-30:
            patch.setattr(convolution, "convolve_exactly", lambda *_: None)
        result = pool(members, confidence_levels=[0.5, 0.99, 0.999999])
    assert result.distribution[-1].cumulative == 1
    slack = 1e-9 * result.principal
    for risk in result.tail_risk:
        assert risk.value_at_risk <= risk.conditional_value_at_risk <= result.principal + slack
        assert risk.conditional_value_at_risk >= -result.mean - slack


def test_the_result_says_that_it_assumes_independence_and_points_to_portfolios():
    member = {"principal": 1, "rate": 0.05, "trigger_probability": 0.01, "interest_kept": 0}
    words = pool([member]).model_dump()["assumption"]
    assert "independent" in words
    assert "/v1/portfolios" in words
