"""Each trigger's plain rule, on events that can be followed by hand."""

import pytest

from pricing_core.events.event import Event
from tests.pricing_core.requests import layer, poisson, refusal, request, step, tiers, values
from tests.pricing_core.simulating import bond_of
from tests.reference import load_case

ABOVE_0_3 = 0.1 + 0.2
BELOW_0_8 = 0.1 + 0.7


def balances(trigger, events, risk=None, **valuation):
    contract = bond_of(request(trigger, risk or poisson(1), 3, valuation=valuation)).contract
    return contract.trigger.principal_over_time(events, contract.state)


def principals(trigger, *years, **valuation):
    """The principal after each change, given the losses of each risk year."""
    events = [
        Event(year + (k + 1) / 10, loss, year)
        for year, losses in enumerate(years)
        for k, loss in enumerate(losses)
    ]
    return [round(balance.principal, 12) for balance in balances(trigger, events, **valuation)]


@pytest.mark.parametrize(
    ("trigger", "years", "expected"),
    [
        (layer("occurrence", 100, 200), [[90, 130], [150, 900, 900]], [0.7, 0.2, 0]),
        (layer("occurrence", 100, 200, from_event=2), [[130, 100, 110], [150]], [0.9]),
        (layer("occurrence", 100, 200, from_event=2, reset="term"), [[130], [150]], [0.5]),
        (layer("occurrence", 100, 100), [[99, 100]], [0]),
        (layer("aggregate", 100, 200), [[90, 30, 10], [90, 20]], [0.8, 0.7, 0.6]),
        (layer("aggregate", 100, 200, reset="term"), [[90, 30], [50]], [0.8, 0.3]),
        (layer("aggregate", 0, 100, franchise=20, event_deductible=5), [[19, 20]], [0.85]),
        (layer("aggregate", 0, 100, event_deductible=5, event_cap=30), [[4, 90]], [0.7]),
        (tiers((5, 0.25), (7, 0.5)), [[5, 6, 8], [8]], [0.75, 0.25, 0]),
        (tiers((5, 1 / 3)), [[6, 6, 6]], [0.666666666667, 0.333333333333, 0]),
        (step(100, 0.4), [[60, 40], [1]], [1, 1, 0.4]),
        # Losses that differ from a level only by rounding are tied with it.
        (tiers((0.3, 1)), [[ABOVE_0_3]], []),
        (step(0.3), [[0.1, 0.2]], [1, 1]),
        (layer("aggregate", 0.8, 0.8), [[0.1, 0.7]], [0]),
        (layer("occurrence", 0.3, 1), [[ABOVE_0_3]], []),
        (layer("occurrence", 0, 1, event_deductible=0.3), [[ABOVE_0_3]], []),
        (layer("occurrence", 0.5, 0.5, franchise=0.8), [[BELOW_0_8]], [0]),
    ],
)
def test_principal_over_time(trigger, years, expected):
    assert principals(trigger, *years) == expected


def test_the_past_counts_until_the_next_reset():
    past = {"principal_outstanding": 0.8, "loss_to_date": 120}
    assert principals(layer("aggregate", 100, 200), [10], [10], **past) == [0.7]
    second = layer("occurrence", 100, 200, from_event=2)
    assert principals(second, [110], [110], events_to_date=1) == [0.9]
    assert principals(step(0.3), [0], loss_to_date=ABOVE_0_3) == [1]


def test_a_loss_to_date_that_is_tied_with_the_exhaustion_has_reached_it():
    marked = request(
        layer("aggregate", 0.8, 0.8), poisson(1), valuation={"loss_to_date": BELOW_0_8}
    )
    assert refusal(marked).pointer == "/valuation/loss_to_date"


def test_absorption_overrides_the_steps():
    states = [
        {"name": "live", "rate": 1, "severity": values(1)},
        {"name": "end", "absorbing": True, "severity": values(1)},
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": [[0.5, 0.5], [0, 1]]}
    trigger = step(5, 0.2, coupon=0.1) | {
        "on_absorption": {"principal": 0.6, "paid": "immediately"}
    }
    before, after = balances(trigger, [Event(0.2, 9, 0), Event(0.4, 1, 0, absorbs=True)], risk)
    assert (before.principal, before.coupon_share, before.redeemed) == (0.2, 0.1, False)
    assert (after.principal, after.coupon_share, after.redeemed) == (0.6, 0, True)


def test_indicators_in_excess_cut_the_coupon_and_then_the_principal():
    """A reading of twice the attachment has an excess of a half."""
    risk = load_case("rainstorm-rank-frank")["request"]["risk"]
    attachments = [{"indicator": each["name"], "level": 0.3} for each in risk["indicators"]]
    trigger = {"type": "multi_indicator", "attachments": attachments, "retention": "mean"}
    readings = [(0.6, 0, ABOVE_0_3), (0.6, 0.6, ABOVE_0_3), (0.6, 0.6, 0.6)]
    events = [
        Event(time, 0, int(time), indicators=own)
        for time, own in zip((0.1, 0.2, 1.1), readings, strict=True)
    ]
    found = balances(trigger, events, risk)
    assert [each.coupon_factor for each in found] == pytest.approx([1 / 2, 3 / 8, 1 / 8])
    assert [each.principal for each in found] == pytest.approx([1, 7 / 8, 7 / 8 * 0.75**3 / 2])


def test_requests_with_equal_terms_give_equal_contracts_and_risks():
    def bond(attachment, rate):
        return bond_of(request(layer("aggregate", attachment, 9), poisson(rate), 2))

    assert len({bond(level, 1).contract for level in (5, 5.0, 6)}) == 2
    assert len({bond(5, rate).risk for rate in (1, 1.0, 2)}) == 2
