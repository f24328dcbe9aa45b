"""Each compiled trigger kernel against its trigger's plain rule, on the same events."""

import math
from itertools import pairwise
from operator import attrgetter

import numpy as np
import pytest

from pricing_core import price
from pricing_core._numerics.block import MAIN, Block
from pricing_core.engines.monte_carlo.triggers.loss_list import empty_list, list_events_above
from pricing_core.events.event import Event
from pricing_core.events.event_set import EventSet
from pricing_core.events.timeline import RiskCalendar, Timeline
from tests.pricing_core.requests import (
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
from tests.reference import load_case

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
BLOCK = Block.of_pairs(0, MAIN, 0, PATHS // 2, 1, False)


def random_paths():
    """Losses are whole numbers give or take rounding, so that many are tied with a level."""
    rng = np.random.default_rng(1)
    rounding = np.random.default_rng(2)
    paths = []
    for count in rng.poisson(rng.choice([0.5, 12, 40], PATHS)):
        times = np.sort(rng.uniform(0, TERM, count))
        losses = (rng.geometric(0.35, count) - 1) * (1 + rounding.choice([-1e-15, 0, 1e-15], count))
        paths.append([Event(*event, int(event[0])) for event in zip(times, losses, strict=True)])
    return paths


def as_event_set(paths, timeline):
    """With a stray large loss after each path, which no kernel may count."""
    offsets = []
    times = []
    losses = []
    for path in paths:
        own = [event.time for event in path]
        offsets.append(len(times) + np.searchsorted(own, timeline.boundaries))
        times += [*own, 0.1]
        losses += [event.loss for event in path] + [1e6]
    return EventSet(np.array(offsets, np.int32), np.array(losses), np.array(times))


def value_by_rule(contract, path):
    """The bond's value on one path, and the fraction of principal lost."""
    term = contract.schedule.term
    balances = contract.trigger.principal_over_time(path, contract.state)

    def paid(amount, time, impaired):
        default = DEFAULT["probability_if_triggered" if impaired else "probability"]
        return 100 * amount * math.exp(-0.04 * time) * (1 - default) ** (time / term)

    value = 0
    principal = 1
    share = None
    for start, end in pairwise([*np.arange(0, term, 1 / contract.schedule.per_year), term]):
        opening = principal
        for balance in (each for each in balances if start < each.time <= end):
            principal, share = balance.principal, balance.coupon_share
            if contract.trigger.pays_interest_at_wipe_out and not principal:
                return value + paid(opening * RATE * (balance.time - start), balance.time, True), 1
        base = opening if share is None else share
        value += paid(base * RATE * (end - start), end, principal < 1)
    return value + paid(principal, term, principal < 1), 1 - principal


def bond_request(trigger, per_year=2, term=TERM, **more):
    terms = {"coupon": fixed(RATE, per_year), "issuer_default": DEFAULT}
    return request(trigger, poisson(1), term, bond=terms, **more)


def assert_each_path_follows_the_rule(requests):
    """All in one simulation. Returns the share of paths that lose principal, for the last bond."""
    group = group_of(requests[0], bonds=[bond_of(data) for data in requests])
    simulation = group.simulations[0]
    paths = random_paths()
    events = as_event_set(paths, group.timeline)
    found = simulation.path_values(BLOCK, events, np.ones(PATHS), simulation.estimators)
    for bond, places, riskless in zip(
        group.bonds, group.places, group.riskless_prices, strict=True
    ):
        prices, lost = np.array([value_by_rule(bond.contract, path) for path in paths]).T
        np.testing.assert_allclose(riskless + 100 * found[places.price], prices, atol=1e-6)
        attached, exhausted, our_lost = found[places.term : places.term + 3]
        np.testing.assert_allclose(our_lost, lost, atol=1e-12)
        assert np.array_equal(attached, lost > 0)
        assert np.array_equal(exhausted, lost == 1)
    return np.mean(lost > 0)


@pytest.mark.parametrize("trigger", TRIGGERS)
@pytest.mark.parametrize("per_year", [2, 12])
def test_a_kernel_values_each_path_as_the_rule_does(trigger, per_year):
    assert 0.2 < assert_each_path_follows_the_rule([bond_request(trigger, per_year)]) < 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "triggers",
    [
        [tiers((level, 0.05), (8, 0.6)) for level in (3, 0, 7)],
        [layer("occurrence", level, 12, from_event=2) for level in (6, 1, 9)],
        *(
            [layer(basis, 3, 30, event_deductible=each) for each in (0, 2, 2, 0, 1)]
            for basis in ("occurrence", "aggregate")
        ),
        TRIGGERS,
    ],
)
def test_bonds_that_share_a_simulation_each_follow_their_own_terms(triggers):
    schedules = [(2, 1.3), (2, TERM), (1, 2)]
    requests = [bond_request(trigger, *own) for trigger in triggers for own in schedules]
    assert assert_each_path_follows_the_rule(requests) > 0


def test_bonds_with_equal_terms_share_their_rows_and_other_risks_cannot_join():
    requests = [bond_request(layer("aggregate", 15, 30), term=term) for term in (1, 2, 2)]
    bonds = [bond_of(data) for data in requests]
    alone, together = group_of(requests[0]), group_of(requests[0], bonds=bonds)
    assert together.kernels.row_count == alone.kernels.row_count
    with pytest.raises(ValueError, match="too many"):
        group_of(requests[0], bonds=[*bonds, bond_of(requests[0] | {"risk": poisson(2)})])


def test_one_simulation_prices_bonds_with_different_triggers_as_the_exact_engine_does():
    """Each alone would let the sampler skip events that another needs."""
    triggers = [
        layer("occurrence", 20, 40),
        step(25, 0.5),
        layer("aggregate", 12, 30),
        tiers((9, 1)),
    ]
    requests = [
        bond_request(trigger, term=term, engine=simulated(paths=50_000))
        for trigger, term in zip(triggers, (1.5, 3, 0.5, 2), strict=True)
    ]
    group = group_of(requests[0], detailed=True, bonds=[bond_of(data) for data in requests])
    for data, found in zip(requests, results_of(group), strict=True):
        exact = price(data | {"engine": {"type": "exact"}})
        assert_near(found.price, found.std_error, exact.price, exact.error_bound)
        mean = found.term_losses.fractions @ found.term_losses.probabilities
        error = found.metrics.term.expected_loss_std_error
        assert_near(mean, error, exact.metrics.term.expected_loss, 1e-6)


def chain_bond(diffusion=0, **absorption):
    states = [
        {"name": "live", "rate": 3, "severity": values(0.1, 0.2)},
        {"name": "end", "absorbing": True, "severity": values(0.1)},
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": [[0.9, 0.1], [0, 1]]}
    risk |= {"initial": [0.9, 0.1], "diffusion": diffusion}
    steps = [{"above": 0.3, "principal": 0.7, "coupon": 0.2}, {"above": 0.9, "principal": 0}]
    trigger = {"type": "steps", "steps": steps, "on_absorption": absorption or None}
    valuation = {"elapsed_years": 0.3, "loss_to_date": 0.4, "principal_outstanding": 0.7}
    return bond_request(trigger, valuation=valuation) | {"risk": risk}


def rainstorm_bond(retention):
    data = load_case("rainstorm-max-few-events")["request"]
    for attachment in data["bond"]["trigger"]["attachments"]:
        attachment["quantile"] = 0.5
    data["bond"]["trigger"]["retention"] = retention
    data["bond"]["issuer_default"] = DEFAULT
    return data | {"valuation": {"elapsed_years": 0.25, "principal_outstanding": 0.8}}


@pytest.mark.parametrize(
    "data",
    [
        chain_bond(diffusion=0.3),
        chain_bond(principal=0.5),
        chain_bond(diffusion=0.3, principal=0.9, paid="immediately"),
        *map(rainstorm_bond, ("mean", "max", "min", "product")),
        bond_request(
            layer("aggregate", 3, 9),
            valuation={"elapsed_years": 0.7, "loss_to_date": 6, "principal_outstanding": 0.5},
        ),
        bond_request(
            layer("occurrence", 2, 5, from_event=2),
            valuation={"elapsed_years": 0.2, "events_to_date": 1},
        ),
    ],
)
def test_a_compiled_kernel_gives_the_plain_kernels_profile_on_drawn_events(data):
    bond = bond_of(data)
    data = data | {"engine": simulated(paths=600)}
    group = group_of(data, detailed=True, bonds=[bond, under_plain_rule(bond)])
    compiled, plain = results_of(group)
    assert 0.02 < plain.metrics.term.attachment_probability < 1
    np.testing.assert_allclose(compiled.profile, plain.profile, atol=1e-8)
    for name in ("term_losses", "first_year_on_risk.losses"):
        ours, theirs = map(attrgetter(name), (compiled, plain))
        for power in range(3):
            expected = theirs.fractions**power @ theirs.probabilities
            assert ours.fractions**power @ ours.probabilities == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 15, 16, 17, 32, 33, 600])
def test_the_events_above_a_floor_are_listed_each_in_its_time_step(steps):
    paths = random_paths()
    boundaries = np.linspace(0, TERM, steps + 1)
    events = as_event_set(paths, Timeline(RiskCalendar(0, 0, TERM), boundaries, np.zeros(steps)))
    listed = empty_list(len(events.losses))
    count = list_events_above(events.offsets, events.losses, 2.0, listed)
    plain = [
        (number, np.searchsorted(boundaries, event.time) - 1, event.loss)
        for number, path in enumerate(paths)
        for event in path
        if event.loss > 2
    ]
    keys, places, amounts = (column[:count] for column in listed)
    assert np.array_equal(np.c_[*np.divmod(keys, 2**16), amounts], plain)
    assert np.array_equal(events.losses[places], amounts)
