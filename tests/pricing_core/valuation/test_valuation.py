"""Marks in mid-life, on bonds that can be checked by hand."""

import math
from itertools import pairwise

import pytest

from models.pricing import PricingRequest
from pricing_core import InputError, price
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing
from tests.pricing_core.requests import (
    NO_INTEREST,
    assert_near,
    codes,
    fixed,
    floating,
    layer,
    poisson,
    refusal,
    request,
    simulated,
    step,
    tiers,
    values,
)

TWO_STEPS = {
    "type": "steps",
    "steps": [{"above": 1.5, "principal": 0.6, "coupon": 0.5}, {"above": 2.5, "principal": 0}],
}


def test_the_current_coupon_is_paid_in_full_on_the_principal_outstanding():
    valuation = {"elapsed_years": 1.1, "principal_outstanding": 0.5}
    bond = {"coupon": fixed(0.08, 2)}
    result = price(request(tiers((1, 1)), poisson(0), 2, bond=bond, valuation=valuation))
    assert result.price == pytest.approx(2 * math.exp(-0.04 * 0.4) + 52 * math.exp(-0.04 * 0.9))
    assert result.accrued_interest == pytest.approx(50 * 0.08 * 0.1)
    assert [flow.time for flow in result.cash_flows] == pytest.approx([0.4, 0.9])


def test_a_known_fixing_sets_the_current_coupon():
    def marked(**valuation):
        valuation |= {"elapsed_years": 0.1}
        bond = {"coupon": floating(0.05, 4)}
        return price(request(step(1), poisson(0), bond=bond, valuation=valuation))

    known = marked(current_fixing=0.03)
    assert known.cash_flows[0].expected_coupon == pytest.approx(100 * 0.08 / 4)
    assert known.accrued_interest == pytest.approx(100 * 0.08 * 0.1)
    assert (codes(known), codes(marked())) == ([], ["fixing_estimated"])


def test_steps_go_on_from_the_loss_to_date():
    valuation = {"elapsed_years": 1, "loss_to_date": 2, "principal_outstanding": 0.6}
    bond = {"coupon": fixed(0.1, 1)}
    result = price(
        request(TWO_STEPS, poisson(0.3, values(1)), 2, NO_INTEREST, bond, valuation=valuation)
    )
    term = result.metrics.term
    assert_near(result.price, result.std_error, 65 * math.exp(-0.3))
    assert_near(term.expected_loss, term.expected_loss_std_error, 1 - math.exp(-0.3))
    assert result.riskless_price == pytest.approx(65)


@pytest.mark.parametrize(
    ("trigger", "past"),
    [
        (layer("aggregate", 2, 2), {"loss_to_date": 1}),
        (layer("occurrence", 1, 1, from_event=2), {"events_to_date": 1}),
    ],
)
def test_the_past_counts_until_the_year_ends(trigger, past):
    valuation = {"elapsed_years": 0.75, **past}
    metrics = price(request(trigger, poisson(1, values(1)), 2, valuation=valuation)).metrics
    # No event in the quarter left, then at most one in the next year, or in its first 9 months.
    for horizon, years in ((metrics.term, 1), (metrics.first_year, 0.75)):
        truth = 1 - math.exp(-0.25) * math.exp(-years) * (1 + years)
        assert_near(horizon.expected_loss, horizon.expected_loss_std_error, truth)


def test_expected_loss_falls_through_the_season_and_is_flat_through_the_winter():
    risk = poisson(1.5, monthly_weights=[0, 0, 0, 0, 0, 2, 6, 22, 25, 9, 2, 0])

    def remaining(month):
        valuation, engine = {"elapsed_years": month / 12}, {"type": "exact"}
        marked = request(layer("occurrence", 20, 40), risk, 2, valuation=valuation, engine=engine)
        return price(marked).metrics.term.expected_loss

    season, winter = list(map(remaining, range(5, 12))), list(map(remaining, range(11, 18)))
    assert all(later < earlier - 1e-4 for earlier, later in pairwise(season))
    assert winter == pytest.approx([winter[0]] * 7, abs=2e-6)


def test_a_floater_at_par_has_its_spread_as_its_discount_margin():
    bond, trigger = {"coupon": floating(0.065, 4)}, layer("occurrence", 20, 40)
    result = price(request(trigger, poisson(1), 3, bond=bond, valuation={"market_price": 100}))
    assert result.discount_margin == pytest.approx(0.065, abs=1e-12)
    assert result.multiple == pytest.approx(0.065 / result.metrics.annualised_expected_loss)


def test_the_discount_margin_of_a_zero_coupon_bond_is_its_yield_over_the_riskless_one():
    result = price(request(step(1), poisson(0), 2, valuation={"market_price": 81}))
    assert result.discount_margin == pytest.approx(1 / 0.9 - math.exp(0.04))
    assert result.multiple is None


def test_a_clean_quote_is_the_full_one_less_accrued_interest():
    def margin(quote, basis):
        valuation = {"elapsed_years": 0.25, "market_price": quote, "market_price_basis": basis}
        bond = {"coupon": fixed(0.08, 2)}
        return price(
            request(step(1), poisson(0), 2, bond=bond, valuation=valuation)
        ).discount_margin

    assert margin(97, "clean") == pytest.approx(margin(99, "full"))


def test_the_par_coupon_prices_at_par_in_mid_life():
    def marked(rate):
        valuation = {"elapsed_years": 0.4, "principal_outstanding": 0.8}
        bond, engine = {"coupon": fixed(rate, 4)}, simulated(paths=20_000)
        trigger = layer("aggregate", 10, 20)
        return price(request(trigger, poisson(1), 3, bond=bond, valuation=valuation, engine=engine))

    assert marked(marked(0.02).par_coupon).clean_price == pytest.approx(80, abs=1e-9)


def test_issuer_default_counts_from_the_valuation_and_knows_of_past_losses():
    bond = {"issuer_default": {"probability": 0.1, "probability_if_triggered": 0.36}}
    valuation = {"elapsed_years": 2, "principal_outstanding": 0.5}
    result = price(request(tiers((1, 1)), poisson(0), 4, NO_INTEREST, bond, valuation=valuation))
    assert result.price == pytest.approx(50 * 0.8)


@pytest.mark.parametrize(
    ("trigger", "valuation", "field"),
    [
        (TWO_STEPS, {"loss_to_date": 2}, "principal_outstanding"),
        (TWO_STEPS, {"elapsed_years": 1}, "elapsed_years"),
        (TWO_STEPS, {"current_fixing": 0.03}, "current_fixing"),
        (TWO_STEPS, {"market_price": 1e9}, "market_price"),
        (layer("occurrence", 1, 2), {"loss_to_date": 1}, "loss_to_date"),
        (layer("aggregate", 1, 2), {"loss_to_date": 2}, "loss_to_date"),
        (layer("aggregate", 1, 2), {"events_to_date": 1}, "events_to_date"),
    ],
)
def test_a_valuation_that_contradicts_the_bond_is_refused(trigger, valuation, field):
    assert (
        refusal(request(trigger, poisson(1), valuation=valuation)).pointer == f"/valuation/{field}"
    )


@pytest.mark.parametrize("engine", ["monte_carlo", "exact"])
def test_an_impossible_quote_is_refused_before_any_work(engine):
    quoted = request(TWO_STEPS, poisson(1), valuation={"market_price": 1e9})
    quoted = PricingRequest.model_validate(quoted | {"engine": {"type": engine}})
    with pytest.raises(InputError, match="No margin gives"):
        plan_pricing(quoted, InMemory())


@pytest.mark.parametrize(
    ("trigger", "valuation", "code"),
    [
        (layer("aggregate", 9, 19), {"elapsed_years": 1, "loss_to_date": 8}, "past_carried_over"),
        (
            layer("occurrence", 9, 19, from_event=2),
            {"elapsed_years": 2, "events_to_date": 1},
            "past_carried_over",
        ),
        (
            layer("aggregate", 9, 19),
            {"elapsed_years": 0.5, "loss_to_date": 14},
            "principal_not_written_down",
        ),
        (
            layer("aggregate", 9, 19),
            {"elapsed_years": 0.5, "principal_outstanding": 0.5},
            "write_down_unexplained",
        ),
        (
            layer("occurrence", 9, 19, from_event=2, reset="term"),
            {"elapsed_years": 1.5, "principal_outstanding": 0.5},
            "write_down_unexplained",
        ),
        (layer("occurrence", 9, 19), {"market_price": 1.015}, "unusual_margin"),
        (layer("occurrence", 9, 19, event_cap=5), {}, "cannot_attach"),
        (layer("aggregate", 9, 19), {"elapsed_years": 1.5, "principal_outstanding": 0.5}, None),
        (
            layer("aggregate", 9, 19, reset="term"),
            {"elapsed_years": 1, "loss_to_date": 14, "principal_outstanding": 0.5},
            None,
        ),
    ],
)
def test_a_doubtful_mark_is_priced_with_a_warning(trigger, valuation, code):
    result = price(request(trigger, poisson(0), 3, valuation=valuation))
    assert codes(result) == ([code] if code else [])
