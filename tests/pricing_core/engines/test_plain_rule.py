"""Both engines' prices against the triggers' plain rules, ties included."""

import itertools
import math

import polars as pl
import pytest
from scipy import stats

from pricing_core import InputError, price
from pricing_core.common.resources import InMemory
from pricing_core.engines.exact.planning import checked_pricer
from pricing_core.events.event import Event
from tests.pricing_core.requests import (
    NO_INTEREST,
    assert_near,
    fixed,
    layer,
    poisson,
    request,
    simulated,
    step,
    tiers,
    values,
)
from tests.pricing_core.simulating import bond_of, group_of, results_of, under_plain_rule

EXACT = {"type": "exact"}
# Just above 0.3, and just below 0.8 and 1.1. The first two add up to just 1.1.
LOSSES = [0.1 + 0.2, 0.1 + 0.7, math.nextafter(1.1, 0)]
RATE = 0.4
# A loss that is tied with the exhaustion falls short of it by over 1e-9 of such a layer's width.
NARROW = [
    (layer("occurrence", 0.7999, 0.800000000004), {}),
    (layer("aggregate", 1.5999, 1.600000000008), {}),
    (layer("aggregate", 0.4999999, 0.500000000002, event_cap=0.5), {}),
]
TIED = [
    (tiers((0.3, 0.5), (0.8, 0.75)), {}),
    (step(0.3, 0.5), {}),
    (step(0.6), {}),
    (step(0.6), {"loss_to_date": 0.3}),
    (step(0.3), {"loss_to_date": LOSSES[0]}),
    (layer("occurrence", 0.3, 1.1), {}),
    (layer("occurrence", 0.8, 0.8), {}),
    (layer("occurrence", 0.3, 0.8, from_event=2), {}),
    (layer("occurrence", 0.5, 0.5, franchise=0.8), {}),
    (layer("occurrence", 0.5, 0.5, event_deductible=0.3), {}),
    (layer("occurrence", 0, 2, event_deductible=0.3), {}),
    (layer("aggregate", 1.6, 1.6), {}),
    (layer("aggregate", 0.6, 1.6), {}),
    (layer("aggregate", 0, 2, franchise=0.8), {}),
    (layer("aggregate", 0, 1, event_deductible=0.3, event_cap=0.5), {}),
    (layer("aggregate", 0.3, 1.1), {"loss_to_date": LOSSES[0]}),
    (tiers((0.1, 0.1), (0.3, 0.7), (0.8, 0.2)), {}),
    (tiers((0.1, 0.1), (0.3, 0.2)), {"principal_outstanding": 0.1 + 0.2}),
    (layer("aggregate", 1, 1.001), {"loss_to_date": 1 + 4e-12}),
    *NARROW,
]


def metrics_by_rule(contract, histories):
    """Attachment, exhaustion and expected loss, from each year's losses and its probability."""
    totals = [0.0, 0.0, 0.0]
    for losses, chance in histories:
        events = [Event(0.5, loss, 0) for loss in losses]
        balances = contract.trigger.principal_over_time(events, contract.state)
        lost = 1 - balances[-1].principal / contract.state.principal if balances else 0.0
        totals = [x + chance * y for x, y in zip(totals, (lost > 0, lost == 1, lost), strict=True)]
    return totals


def assert_metrics(result, truths, slack):
    names = "attachment_probability", "exhaustion_probability", "expected_loss"
    for name, truth in zip(names, truths, strict=True):
        found = result.metrics.term
        assert_near(getattr(found, name), getattr(found, f"{name}_std_error"), truth, slack)


@pytest.mark.parametrize(("trigger", "valuation"), TIED)
def test_ties_fall_as_the_rule_says_on_both_engines(trigger, valuation):
    """Every order of up to six events is tried. More come with a probability of 2.3e-7."""
    histories = [
        (losses, math.exp(-RATE) * (RATE / 3) ** count / math.factorial(count))
        for count in range(7)
        for losses in itertools.product(LOSSES, repeat=count)
    ]
    data = request(trigger, poisson(RATE, values(*LOSSES)), rates=NO_INTEREST, valuation=valuation)
    truths = metrics_by_rule(bond_of(data).contract, histories)
    tables = {"t": pl.DataFrame({"rate": [RATE / 3] * 3, "loss": LOSSES})}
    risks = data["risk"], {"type": "event_table", "table_id": "t"}
    for risk, engine in itertools.product(risks, (EXACT, simulated(paths=50_000))):
        result = price(data | {"risk": risk, "engine": engine}, tables=tables)
        assert_metrics(result, truths, slack=2.3e-7 + 1e-6)


@pytest.mark.parametrize(("trigger", "valuation"), TIED)
def test_ties_fall_as_the_rule_says_on_a_year_table(trigger, valuation):
    years = [own for count in (1, 2) for own in itertools.product(LOSSES, repeat=count)]
    rows = [(year, loss) for year, losses in enumerate(years, 1) for loss in losses]
    tables = {"t": pl.DataFrame(rows, ["year", "loss"], orient="row")}
    risk = {"type": "year_table", "table_id": "t", "years": 20}
    data = request(trigger, risk, valuation=valuation)
    truths = metrics_by_rule(bond_of(data).contract, [(losses, 1 / 20) for losses in years])
    assert_metrics(price(data, tables=tables), truths, slack=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trigger", "valuation"),
    [
        (step(2.2, 0.5, coupon=0.1), {}),
        (tiers((0.3, 0.25), (0.8, 0.6)), {"principal_outstanding": 0.85}),
        (layer("occurrence", 0.3, 1.5, from_event=2), {"events_to_date": 1}),
        (layer("aggregate", 0.6, 2.2), {"loss_to_date": 1, "principal_outstanding": 0.75}),
        (layer("aggregate", 1.6, 1.6, franchise=0.8, reset="term"), {}),
    ],
)
def test_exact_prices_with_coupons_and_resets_agree_with_the_simulated_rule(trigger, valuation):
    default = {"probability": 0.02, "probability_if_triggered": 0.3}
    terms = {"coupon": fixed(0.3, 2), "issuer_default": default}
    data = request(trigger, poisson(1.2, values(*LOSSES)), 2.3, bond=terms)
    data |= {"valuation": valuation | {"elapsed_years": 0.2}, "engine": simulated(paths=4096)}
    [plain] = results_of(group_of(data, detailed=True, bonds=[under_plain_rule(bond_of(data))]))
    exact = price(data | {"engine": EXACT})
    assert_near(plain.price, plain.std_error, exact.price, exact.error_bound)


@pytest.mark.parametrize(("trigger", "valuation"), NARROW)
def test_a_loss_tied_with_the_exhaustion_takes_the_whole_principal(trigger, valuation):
    rule = bond_of(request(trigger, poisson(1))).contract
    count = round(trigger["exhaustion"] / 0.8)
    balances = rule.trigger.principal_over_time([Event(0.5, 0.8, 0)] * count, rule.state)
    assert balances[-1].principal == 0


@pytest.mark.parametrize("engine", [EXACT, simulated(paths=50_000)])
def test_a_further_loss_must_break_a_tie_between_the_loss_to_date_and_a_step(engine):
    """Under this severity, 8% of the losses are too small to do so. Sums of them are gamma too."""
    risk = poisson(RATE, {"type": "gamma", "shape": 0.1, "scale": 5})
    data = request(step(5), risk, valuation={"loss_to_date": 5}, engine=engine)
    counts = range(1, 12)
    chances = [stats.poisson.pmf(n, RATE) * stats.gamma.sf(1e-11, 0.1 * n) for n in counts]
    assert_metrics(price(data), [sum(chances)] * 3, slack=1e-6)


def test_the_exact_engine_refuses_a_trigger_that_it_has_no_method_for():
    bond = under_plain_rule(bond_of(request(step(5), poisson(1))))
    with pytest.raises(InputError, match="monte_carlo") as caught:
        checked_pricer(bond, InMemory())
    assert caught.value.pointer == "/engine/type"
