"""Refusals, cancelling, event tables, and bonds that share their work."""

import numpy as np
import polars as pl
import pytest

from models.pricing import PricingRequest
from pricing_core.common.errors import Cancelled, InputError
from pricing_core.common.resources import InMemory
from pricing_core.engines.exact.planning import checked_pricer, exact_checker, price_exactly
from pricing_core.valuation.pricing import plan_pricing
from tests.pricing_core.engines.exact.bonds import (
    assert_bounded,
    binary,
    compound,
    gamma,
    layer,
    poisson,
    priced,
    request,
)
from tests.pricing_core.simulating import bond_of
from tests.reference import assert_expected, data_file, load_case, with_table_ids

RISK = compound(poisson(3), gamma(2))


def plan_exact(data, resources):
    return plan_pricing(
        PricingRequest.model_validate(data | {"engine": {"type": "exact"}}), resources
    )


def one_state(**wait):
    states = [{"name": "only", "severity": gamma(2), **wait}]
    return {"type": "semi_markov", "states": states, "transitions": [[1]]}


def crowded_chain():
    states = [{"name": str(i), "severity": gamma(2), "rate": 1e6} for i in range(100)]
    return {"type": "semi_markov", "states": states, "transitions": [[0.01] * 100] * 100}


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (request(binary(5), one_state(waiting_time=gamma(2))), "exponential waits"),
        (
            request(
                binary(5),
                one_state(waiting_time={"type": "exponential", "mean": 1, "truncated_at": 2}),
            ),
            "a least wait",
        ),
        (request(layer("aggregate", 5, 9), one_state(rate=2)), "`steps` only"),
        (request(binary(5), crowded_chain(), term=50), "minutes"),
        (load_case("rainstorm-two-indicators")["request"], "multi_indicator"),
    ],
)
def test_what_is_not_covered_is_refused_when_the_plan_is_built(data, reason):
    for build in (plan_exact, lambda data, tables: exact_checker(tables)(bond_of(data))):
        with pytest.raises(InputError) as refusal:
            build(data, InMemory())
        assert refusal.value.pointer == "/engine/type"
        assert reason in refusal.value.detail
        assert "`monte_carlo`" in refusal.value.detail


def test_a_fault_in_the_risk_model_is_pointed_at_when_the_plan_is_built():
    risk = compound({"type": "yearly", "rates": [1]}, gamma(2))
    with pytest.raises(InputError) as refusal:
        plan_exact(request(binary(5), risk, term=2), InMemory())
    assert refusal.value.pointer == "/risk/frequency/rates"


@pytest.mark.parametrize("trigger", [binary(5), layer("aggregate", 5, 9)])
def test_a_checkpoint_stops_the_work(trigger):
    def cancel():
        raise Cancelled

    with pytest.raises(Cancelled):
        plan_exact(request(trigger, RISK), InMemory()).run(b"", 0, cancel)


def test_event_rates_of_two_and_a_thousandth_are_both_kept():
    resources = InMemory({"t": pl.DataFrame({"rate": [2.0, 0.001], "loss": [1.0, 100.0]})})
    data = request(binary(2), {"type": "event_table", "table_id": "t"})
    assert_bounded(priced(data, resources=resources), 5 * np.exp(-2.001))


@pytest.mark.slow
def test_a_hurricane_event_table():
    case = load_case("market-event-table")
    table = pl.read_csv(data_file("us-hurricane-elt.csv"), separator=";", infer_schema_length=None)
    data = with_table_ids(case["request"], {"events": "t"})
    result = priced(data, resources=InMemory({"t": table}))
    assert_expected(case, result.model_dump())
    assert result.error_bound <= 1e-6 * 100


def test_bonds_priced_together_agree_with_each_alone():
    coupon = {"type": "fixed", "rate": 0.1, "per_year": 2}
    requests = [
        request(trigger, risk, term, rate, coupon=coupon)
        for trigger in (binary(0), binary(0.2), binary(9), layer("occurrence", 3, 6))
        for risk, rate in ((RISK, 0.02), (RISK, 0.05), (compound(poisson(2), gamma(2)), 0.05))
        for term in (0.3, 1.6)
    ]
    bonds = [bond_of(data) for data in requests]
    together = price_exactly(bonds, InMemory(), lambda: None)
    for data, result in zip(requests, together, strict=True):
        alone = priced(data)
        metrics = result.metrics
        assert_bounded(alone, result.price, result.error_bound)
        assert result.error_bound <= 1e-6
        for ours, theirs in zip(metrics.first_year, alone.metrics.first_year, strict=True):
            assert ours[1] == pytest.approx(theirs[1], abs=1e-5)


def test_a_checker_counts_shared_work_once_and_still_refuses():
    check = exact_checker(InMemory())
    first, second = (check(bond_of(request(binary(level), RISK))) for level in (5, 9))
    assert second < first == checked_pricer(bond_of(request(binary(5), RISK)), InMemory()).seconds
    with pytest.raises(InputError):
        check(bond_of(request(binary(5), one_state(waiting_time=gamma(2)))))


def test_the_reference_surface():
    case = load_case("sweep-pcs-surface")
    base = case["request"]["base"]
    terms, levels = case["request"]["axes"]
    bonds = [
        bond_of(base | {"bond": base["bond"] | {"term_years": term, "trigger": trigger}})
        for term in terms["values"]
        for level in levels["values"]
        for trigger in [{"type": "steps", "steps": [{"above": level, "principal": 0.5}]}]
    ]
    results = price_exactly(bonds, InMemory(), lambda: None)
    assert_expected(case, {"points": [{"price": e.price, "std_error": 0} for e in results]})
