"""Layers that are narrower than the round losses which enter them, against every possible year."""

import itertools
import math

import pytest

from pricing_core import InputError
from pricing_core.engines.exact import lattice, layers
from tests.pricing_core.engines.exact.bonds import (
    assert_bounded,
    binary,
    compound,
    empirical,
    layer,
    poisson,
    priced,
    request,
)

RATE = 2
MOST_EVENTS = 18  # More events of one size come with a probability under 1e-16.


def principal_left(losses, attachment, exhaustion, past, outstanding):
    """The mean principal after a year. The losses are whole numbers, so their sums are exact."""
    mean = RATE / len(losses)
    chances = [math.exp(-mean) * mean**n / math.factorial(n) for n in range(MOST_EVENTS + 1)]

    def used(total):
        return min(max(total - attachment, 0) / (exhaustion - attachment), 1)

    left = 0.0
    for counts in itertools.product(range(MOST_EVENTS + 1), repeat=len(losses)):
        total = past + sum(count * loss for count, loss in zip(counts, losses, strict=True))
        chance = math.prod(chances[count] for count in counts)
        left += chance * max(outstanding - (used(total) - used(past)), 0)
    return left


@pytest.mark.parametrize("unit", [1, 0.1, 2.5e7])
@pytest.mark.parametrize(
    ("losses", "attachment", "exhaustion", "past", "outstanding"),
    [
        ((50, 510), 150, 170, 0, 1),
        ((50, 100), 100, 101, 0, 1),
        ((50, 100), 0, 10, 0, 1),
        ((50, 75), 150, 200, 0, 0.1),
        ((20, 950), 80, 100, 85, 0.75),
        ((94, 139), 522, 617, 522, 0.1),
        ((40, 6790), 50, 100, 75, 0.5),
        ((40, 80), 150, 150.00000001, 50, 0.1),
    ],
)
def test_a_narrow_aggregate_layer(losses, attachment, exhaustion, past, outstanding, unit):
    trigger = layer("aggregate", attachment * unit, exhaustion * unit)
    risk = compound(poisson(RATE), empirical(*(loss * unit for loss in losses)))
    state = {"loss_to_date": past * unit, "principal_outstanding": outstanding}
    result = priced(request(trigger, risk, valuation=state))
    assert_bounded(result, principal_left(losses, attachment, exhaustion, past, outstanding))


@pytest.mark.parametrize("trigger", [binary(3), layer("aggregate", 3, 5)])
@pytest.mark.parametrize("failure", [lambda *_: [][0], lambda self, *_: self.tilt * math.nan])
def test_a_numerical_failure_is_a_refusal_and_never_a_price(monkeypatch, trigger, failure):
    monkeypatch.setattr(lattice.TiltedFFT, "tails", failure)
    with pytest.raises(InputError, match="monte_carlo") as caught:
        priced(request(trigger, compound(poisson(RATE), empirical(1, 2))))
    assert caught.value.pointer == "/engine/type"


def test_a_smeared_atom_does_not_lower_the_loss_curve_beyond_it(monkeypatch):
    """Only two of the losses together stop inside the layer, at 41% of it."""
    monkeypatch.setattr(layers, "MOST_SECONDS", 0.1)
    risk = compound(poisson(RATE), empirical(math.e, math.pi, 10 * math.sqrt(2)))
    result = priced(request(layer("aggregate", 5.65, 6.16), risk))
    short = math.exp(-RATE) * (1 + 2 * RATE / 3 + (RATE / 3) ** 2 / 2)
    inside = math.exp(-RATE) * (RATE / 3) ** 2
    assert result.loss_curve[80].probability == pytest.approx(1 - short - inside, abs=1e-4)
