import itertools

import numpy as np
import pytest
from scipy import stats

from pricing_core.calibration.hidden_states import HiddenMarkovChain
from pricing_core.calibration.history import DAY, LossHistory
from tests.pricing_core.calibration.fitting import (
    assert_recovers,
    codes,
    column,
    estimates,
    fit,
    refusal,
)

MATRIX = np.array([[0.9, 0.1], [0.25, 0.75]])
TRUTH = {
    "states.0.rate": 60,
    "states.1.rate": 6,
    "transitions.0.1": 0.1,
    "transitions.1.0": 0.25,
    "states.0.severity.mu": 2,
    "states.1.severity.mu": 1,
    "states.0.severity.sigma": 0.9,
    "states.1.severity.sigma": 0.6,
}


def simulate(size, wait_shape=1.0):
    """Each wait follows the state being left, and each loss the state entered."""
    rng = np.random.default_rng(0)
    states = [0]
    for chance in rng.random(size - 1):
        states.append(int(chance < MATRIX[states[-1], 1]))
    waits = rng.weibull(np.array([1, wait_shape])[states]) / np.array([60, 6])[states]
    times = np.append(0, np.cumsum(waits[:-1]))
    return {
        "day": np.datetime64("1900-01-01") + (times / DAY).astype(int),
        "loss": rng.lognormal(np.array([2, 1])[states], np.array([0.9, 0.6])[states]),
        "state": np.array(["active", "quiet"])[states],
    }


def semi_markov(table, run=fit, **fields):
    fields = {"severity": {"families": ["lognormal"]}} | fields
    return run("semi_markov", table, data=column("loss"), date_column="day", **fields)


def by_hand(states, **fields):
    days = np.datetime64("2000-01-01") + 10 * np.arange(len(states))
    table = {"day": days, "loss": 1.0 + np.arange(len(states)), "state": list(states)}
    return semi_markov(table, state_column="state", **fields)


def test_labelled_states_are_recovered():
    result = semi_markov(simulate(3000), state_column="state")
    assert_recovers(result, TRUTH)
    assert [state.name for state in result.spec.states] == ["active", "quiet"]


def test_rows_may_come_in_any_order():
    table = simulate(300)
    keep = np.unique(table["day"], return_index=True)[1]
    forward, backward = (
        semi_markov({name: cells[rows] for name, cells in table.items()}, state_column="state")
        for rows in (keep, keep[::-1])
    )
    assert forward == backward


def test_waits_that_are_not_exponential():
    result = semi_markov(
        simulate(3000, wait_shape=2),
        state_column="state",
        waiting_families=["exponential", "weibull", "lognormal"],
    )
    assert_recovers(
        result, {"states.1.waiting_time.shape": 2, "states.1.waiting_time.scale": 1 / 6}
    )
    wait = result.spec.states[1].waiting_time
    mean = stats.weibull_min(wait.shape, scale=wait.scale).mean()
    assert result.diagnostics.states[1].mean_wait == pytest.approx(mean, rel=1e-4)


def test_an_absorbing_state_ends_a_history_and_rare_states_keep_their_losses():
    result = by_hand("aaabaaazaaaz", absorbing_states=["z"])
    assert result.spec.transitions == [[6 / 9, 1 / 9, 2 / 9], [1, 0, 0], [0, 0, 1]]
    assert result.spec.states[2].absorbing
    assert result.spec.states[2].severity.values == [8, 12]
    assert {"scarce_state", "unseen_transitions"} <= codes(result)


def test_the_quiet_time_after_the_last_event_counts():
    assert by_hand("aaaaaa").spec.states[0].rate == pytest.approx(5 / (50 * DAY))
    longer = by_hand("aaaaaa", observed_until="2000-04-10")
    assert longer.spec.states[0].rate == pytest.approx(5 / (100 * DAY))


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({}, "/state_column"),
        ({"absorbing_states": ["y"]}, "/absorbing_states/0"),
        ({"absorbing_states": ["a", "z"]}, "/absorbing_states"),
        ({"absorbing_states": ["z"], "observed_until": "2000-01-02"}, "/observed_until"),
    ],
)
def test_histories_that_cannot_be_fitted(fields, pointer):
    assert by_hand("aaaaaaz", run=refusal, **fields).pointer == f"/fit{pointer}"


def test_hidden_states_are_recovered_in_any_unit():
    table = simulate(2000)
    result = semi_markov(table, hidden_states=2, severity={"families": ["lognormal", "gamma"]})
    assert result.candidates[0].name == "lognormal"
    assert_recovers(result, TRUTH)
    assert not result.warnings
    scaled = estimates(semi_markov(table | {"loss": table["loss"] * 1e9}, hidden_states=2))
    for name in ("states.0.rate", "transitions.1.0", "states.1.severity.sigma"):
        assert scaled[name] == pytest.approx(estimates(result)[name], rel=1e-4)


def test_states_found_in_a_poisson_process_get_a_warning():
    rng = np.random.default_rng(0)
    days = np.datetime64("1990-01-01") + np.sort(rng.integers(0, 9000, 200))
    result = semi_markov({"day": days, "loss": rng.lognormal(size=200)}, hidden_states=2)
    assert "states_not_supported" in codes(result)


def test_the_hidden_likelihood_is_the_sum_over_all_sequences():
    waits = np.array([0, 3, 40, 1]) * DAY
    rng = np.random.default_rng(0)
    chain = HiddenMarkovChain(LossHistory(np.ones(5), waits, 0.05, [], np.zeros(5)), 3)
    point = np.append([90, 20, 4], rng.uniform(0.1, 2, 6))
    loss_terms = rng.normal(size=(3, 5))
    matrix = chain.transitions(point)
    weights = np.exp(loss_terms + chain.wait_log_densities(point[:3]))
    start = np.linalg.matrix_power(matrix, 500)[0]
    total = sum(
        start[path[0]] * matrix[path[:-1], path[1:]].prod() * weights[path, range(5)].prod()
        for path in itertools.product(range(3), repeat=5)
    )
    assert chain.forward(point, loss_terms)[0] == pytest.approx(np.log(total))
    every_wait = HiddenMarkovChain(
        LossHistory(np.ones(1), np.arange(3000) * DAY, 0.0, [], np.zeros(1)), 2
    )
    chances = np.exp(every_wait.wait_log_densities(np.array([500.0, 9.0]))[:, :-1]) * DAY
    assert chances.sum(axis=1) == pytest.approx(1)
