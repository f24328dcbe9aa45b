"""Semi-Markov losses, against chains that are simple enough to solve another way."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special

from tests.pricing_core.engines.exact.bonds import (
    assert_bounded,
    binary,
    compound,
    empirical,
    gamma,
    poisson,
    priced,
    request,
)
from tests.pricing_core.engines.random_bonds import log_uniform


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_where_losses_are_whole_numbers_of_exponential_phases(seed):
    rng = np.random.default_rng(seed)
    rates = np.append(rng.uniform(0.5, 12, 2), 0)
    shapes = rng.integers(1, 4, 3)
    moves = np.vstack([rng.dirichlet([3, 3, 0.3], 2), [0, 0, 1]])
    initial = rng.dirichlet([2, 2, 0.3])
    level = log_uniform(rng, 2, 25)
    survivors = seed % 2
    states = [
        {"name": str(i), "severity": gamma(int(shapes[i]))}
        | ({"rate": rates[i]} if rates[i] else {"absorbing": True})
        for i in range(3)
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": moves.tolist()}
    trigger = binary(level, on_absorption={"principal": 0} if survivors else None)
    result = priced(request(trigger, risk | {"initial": initial.tolist()}))

    phases = 80
    generator = -np.kron(np.eye(phases), np.diag(rates))
    for state, shape in enumerate(shapes):
        entering = rates[:, None] * moves * np.eye(3)[state]
        generator += np.kron(np.eye(phases, k=shape), entering)
    chances = (initial @ linalg.expm(generator)[:3]).reshape(phases, 3)
    below = np.append(1, special.gammainc(np.arange(1, phases), level))
    assert_bounded(result, below @ chances[:, : 2 if survivors else 3].sum(axis=1))


@pytest.mark.parametrize("rate", [3, 20_000])
def test_states_that_are_all_alike_make_a_compound_poisson_model(rate):
    severity = {"type": "gev", "location": 1, "scale": 1, "shape": 0.6}
    wait = {"type": "exponential", "mean": 1 / rate}
    states = [
        {"name": "a", "severity": severity, "rate": rate},
        {"name": "b", "severity": severity, "waiting_time": wait},
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": [[0.9, 0.1], [0.4, 0.6]]}
    unchained = priced(request(binary(3 * rate), compound(poisson(rate), severity, diffusion=2)))
    chained = priced(request(binary(3 * rate), risk | {"diffusion": 2}))
    assert 0.1 < unchained.price < 0.9
    assert_bounded(chained, unchained.price, unchained.error_bound)


def one_failure(rate, initial):
    states = [
        {"name": "running", "severity": empirical(1), "rate": rate},
        {"name": "failed", "severity": empirical(1), "absorbing": True},
    ]
    moves = [[0, 1], [0, 1]]
    return {"type": "semi_markov", "states": states, "transitions": moves, "initial": initial}


@pytest.mark.parametrize("rate", [0.4, 30, 1e6])
def test_principal_paid_at_absorption_is_discounted_from_that_moment(rate):
    trigger = binary(5, on_absorption={"principal": 0.4, "paid": "immediately"})
    risk = one_failure(rate, [0.8, 0.2])
    default = {"probability": 0.99}
    result = priced(request(trigger, risk, 3, 0.2, issuer_default=default))
    decay = rate + 0.2 - math.log(0.01) / 3
    early = 0.4 * rate / decay * -math.expm1(-3 * decay)
    assert_bounded(result, 0.2 * 0.4 + 0.8 * (early + math.exp(-3 * decay)))


def test_the_bound_allows_for_a_kink_in_the_discount_curve():
    trigger = binary(5, on_absorption={"principal": 1, "paid": "immediately"})
    points = [{"time": 0.5, "zero_rate": 0.0}, {"time": 1, "zero_rate": 0.2}]
    curve = {"rates": {"type": "curve", "points": points}}
    result = priced(request(trigger, one_failure(4, [1, 0])) | curve)
    late = integrate.quad(lambda t: 4 * math.exp(-4 * t - 0.4 * (t - 0.5)), 0.5, 1)[0]
    assert_bounded(result, -math.expm1(-2) + late + math.exp(-4.2))
