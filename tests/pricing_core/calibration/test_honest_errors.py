"""A standard error covers the truth or comes with a warning, and so does a parameter on a bound."""

import numpy as np
import pytest
from scipy import stats

from pricing_core.calibration.likelihood import MleResult, fitted_parameters, small_count_factor
from pricing_core.calibration.ranking import FittedModel
from tests.pricing_core.calibration.fitting import (
    assert_recovers,
    codes,
    days_at,
    errors,
    fit,
    values,
)


def details(notices):
    return {notice.code: notice.detail for notice in notices}


def test_a_fit_that_failed_on_a_bound_keeps_no_errors():
    mle = MleResult(["a", "b"], np.ones(2), 0.0, np.array([[0.0], [1.0]]), ("a",))
    given = fitted_parameters(mle.names, mle.values, mle.std_errors)
    model = FittedModel.from_mle(mle, given, name="any", spec=None, observations=9)
    assert [row.std_error for row in model.parameters] == [None, None]


def bound_beta():
    data = stats.expon.ppf((np.arange(200) + 0.5) / 200) ** 0.5 + 10 * (np.arange(200) > 0)
    options = {"families": ["spliced"], "bodies": ["beta"], "splice_at": 11.2}
    return fit("severity", data=values(data), **options)


def bound_dependence():
    data = stats.expon.ppf((np.arange(400) + 0.5) / 400)
    return fit("tail_dependence", trigger=values(data), loss=values(data[::-1]))


def bound_transitions():
    rng = np.random.default_rng(0)
    state = np.arange(80) % 2
    times = np.cumsum(rng.exponential(np.where(state, 0.05, 1)))
    data = {
        "data": values(rng.lognormal(8.0 * state)),
        "dates": list(map(str, days_at(times, 1950))),
    }
    return fit("semi_markov", hidden_states=2, severity={"families": ["lognormal"]}, **data)


def bound_spread():
    attachment = np.geomspace(0.005, 0.1, 12)
    loss = attachment * np.tile([0.6, 0.9], 6)
    series = {"expected_loss": values(loss), "attachment_probability": values(attachment)}
    return fit("spread", spread=values(loss + 0.001 / attachment**0.5), models=["lane"], **series)


@pytest.mark.parametrize(
    ("run", "name"),
    [
        (bound_beta, "body.minimum"),
        (bound_dependence, "dependence"),
        (bound_transitions, "transitions.0.0"),
        (bound_spread, "alpha"),
        (lambda: fit("frequency", counts=values([0] * 6)), "rate"),
    ],
)
def test_a_parameter_on_its_bound_is_named(run, name):
    result = run()
    assert errors(result)[name] is None
    assert any("bound" in each.detail and f"`{name}`" in each.detail for each in result.warnings)


def test_the_error_of_a_small_count_covers():
    counts = np.arange(1, 200)
    reach = 1.96 * np.sqrt(counts) * small_count_factor(counts)
    for mean in np.arange(0.5, 30, 0.1):
        # A count of 0 has no standard error, and a warning.
        assert stats.poisson.pmf(counts[np.abs(counts - mean) > reach], mean).sum() < 0.1


def test_errors_far_out_in_a_tail_come_with_a_warning():
    data = values(stats.genpareto.ppf((np.arange(100) + 0.5) / 100, 0.3))
    usual = fit("severity", data=data, families=["gpd"])
    assert not usual.warnings
    assert set(details(usual.diagnostics.warnings)) == {
        "rough_tail_errors",
        "rough_threshold_errors",
    }
    far = fit("severity", data=data, families=["gpd"], return_periods=[5, 1000])
    assert "period of 1,000" in details(far.warnings)["rough_tail_errors"]
    near = {"return_periods": [5], "confidence_levels": [0.5]}
    assert not fit("severity", data=data, families=["gpd"], **near).warnings


@pytest.mark.slow
def test_the_errors_of_a_short_rate_history_cover_or_warn():
    rng = np.random.default_rng(0)
    trials = 200
    decay = np.exp(-0.4 / 4)
    paths = [rng.normal(size=trials)]
    for _ in range(60):
        paths.append(decay * paths[-1] + np.sqrt(1 - decay**2) * rng.normal(size=trials))
    silent_misses = 0
    for path in 0.04 + 0.01 * np.transpose(paths):
        result = fit("rates", model="vasicek", data=values(path), observations_per_year=4)
        if not codes(result) & {"short_rate_history", "weak_mean_reversion", "no_mean_reversion"}:
            mean = result.parameters[1]
            silent_misses += abs(mean.estimate - 0.04) > 1.96 * mean.std_error
    assert stats.binom.sf(silent_misses - 1, trials, 0.1) > 0.01


def test_waits_within_one_day_do_not_bias_a_steep_law():
    rng = np.random.default_rng(0)
    size = 4000
    times = np.cumsum(rng.gamma(0.3, 0.1, size))
    history = {
        "data": values(rng.exponential(1, size)),
        "dates": list(map(str, days_at(times, 1850))),
    }
    options = {"severity": {"families": ["exponential"]}, "waiting_families": ["gamma"]}
    result = fit("semi_markov", states=["only"] * size, **history, **options)
    truth = {"states.0.waiting_time.shape": 0.3, "states.0.waiting_time.scale": 0.1}
    assert_recovers(result, truth)


@pytest.mark.parametrize(("size", "rough"), [(50, True), (500, False)])
def test_a_scale_with_a_large_error_is_flagged(size, rough):
    data = values(stats.gamma.ppf((np.arange(size) + 0.5) / size, 0.2))
    assert ("rough_scale_error" in codes(fit("severity", data=data, families=["gamma"]))) == rough


@pytest.mark.parametrize(("counts", "rough"), [([2, 8] * 5, True), ([3, 7] * 5, False)])
def test_a_poisson_rate_from_scattered_counts_is_flagged(counts, rough):
    result = fit("frequency", counts=values(counts), families=["poisson"])
    assert ("rough_rate_error" in details(result.diagnostics.warnings)) == rough


def test_hidden_states_that_overlap_are_flagged():
    rng = np.random.default_rng(0)
    state = np.cumsum(rng.random(400) < 0.2) % 2
    times = np.cumsum(rng.exponential(np.where(state, 1 / 7, 1 / 20)))
    history = {"data": values(rng.lognormal(state)), "dates": list(map(str, days_at(times, 1850)))}
    result = fit("semi_markov", hidden_states=2, severity={"families": ["lognormal"]}, **history)
    assert "states_overlap" in codes(result)
