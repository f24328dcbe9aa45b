import math

import numpy as np
import polars as pl
import pytest
from scipy import integrate, optimize, stats

from models.exceedance import ExceedanceRequest
from pricing_core.analyses.exceedance import simulation
from pricing_core.analyses.exceedance.planning import plan_exceedance
from pricing_core.common.errors import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from tests.reference import load_case

EXPONENTIAL = {"type": "exponential", "mean": 10}


def compound(severity=EXPONENTIAL, rate=2):
    return {
        "type": "compound",
        "frequency": {"type": "poisson", "rate": rate},
        "severity": severity,
    }


def curves(risk, table=None, threads=None, **fields):
    request = ExceedanceRequest(risk=risk, **{"paths": 200_000, **fields})
    return execute(plan_exceedance(request, InMemory(tables={"t": pl.DataFrame(table)})), threads)


def largest_exceeds(x):
    return -math.expm1(-2 * math.exp(-x / 10))


def total_exceeds(x):
    counts = np.arange(1, 50)
    return stats.poisson.pmf(counts, 2) @ stats.gamma.sf(x, counts, scale=10)


def true_point(survival, period):
    loss = optimize.brentq(lambda x: survival(x) - 1 / period, 0, 1000)
    return loss, loss + period * integrate.quad(survival, loss, 1000)[0]


TWIN_STATES = {
    "type": "semi_markov",
    "states": [{"name": name, "severity": EXPONENTIAL, "rate": 2} for name in "ab"],
    "transitions": [[0.3, 0.7], [0.6, 0.4]],
}


@pytest.mark.parametrize("risk", [compound(), TWIN_STATES], ids=["compound", "semi_markov"])
def test_poisson_exponential_in_closed_form(risk):
    result = curves(risk, return_periods=[2, 20, 1000])
    for points, survival in (result.occurrence, largest_exceeds), (result.aggregate, total_exceeds):
        for point in points:
            loss, tail_value = true_point(survival, point.return_period)
            assert abs(point.loss - loss) < 4 * point.loss_std_error
            assert abs(point.tail_value - tail_value) < 4 * point.tail_value_std_error
    assert abs(result.annual_mean - 20) < 4 * result.annual_mean_std_error
    assert result.standard_deviation == pytest.approx(20, rel=0.015)
    assert len(result.aggregate) == 3


def test_standard_errors_match_the_scatter():
    runs = [curves(compound(), return_periods=[50], paths=10_000, seed=s) for s in range(150)]
    loss, tail_value = true_point(total_exceeds, 50)
    points = [run.aggregate[0] for run in runs]
    for scores in (
        [(point.loss - loss) / point.loss_std_error for point in points],
        [(point.tail_value - tail_value) / point.tail_value_std_error for point in points],
        [(run.annual_mean - 20) / run.annual_mean_std_error for run in runs],
    ):
        assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.25


def test_frequent_and_rare_events_in_one_table():
    table = {"Rate": [2.0, 0.001], "Loss": [1, 1000]}
    result = curves({"type": "event_table", "table_id": "t"}, table, return_periods=[10, 2000])
    assert [point.loss for point in result.occurrence] == [1, 1000]
    assert result.aggregate[0].loss == stats.poisson.isf(0.099, 2)
    assert abs(result.annual_mean - 3) < 4 * result.annual_mean_std_error


def test_secondary_uncertainty():
    table = {"RATE": [0.5], "PERSPVALUE": [20], "STDDEVI": [5], "STDDEVC": [15], "EXPVALUE": [100]}
    (point,) = curves(
        {"type": "event_table", "table_id": "t"}, table, return_periods=[50]
    ).occurrence
    expected = 100 * stats.beta.isf(-math.log1p(-1 / 50) / 0.5, 0.6, 2.4)
    assert abs(point.loss - expected) < 4 * point.loss_std_error


@pytest.mark.parametrize(
    ("severity", "code"),
    [
        ({"type": "gpd", "scale": 1, "shape": 1}, "infinite_mean"),
        ({"type": "burr", "c": 2, "k": 0.4, "scale": 1}, "infinite_mean"),
        ({"type": "gev", "location": 0, "scale": 1, "shape": 0.5}, "infinite_variance"),
    ],
)
def test_infinite_moments_are_null(severity, code):
    result = curves(compound(severity), return_periods=[100])
    (point,) = result.occurrence
    assert code in [notice.code for notice in result.warnings]
    assert result.standard_deviation is result.annual_mean_std_error is None
    assert point.tail_value_std_error is None
    assert (result.annual_mean is None) == (point.tail_value is None) == (code == "infinite_mean")
    if severity["type"] == "gpd":
        assert abs(point.loss - (-2 / math.log(0.99) - 1)) < 4 * point.loss_std_error


def test_a_heavy_tail_that_no_event_reaches_does_not_count():
    heavy = {"name": "b", "severity": {"type": "gpd", "scale": 1, "shape": 2}, "rate": 1}
    states = [TWIN_STATES["states"][0], heavy]
    risk = {**TWIN_STATES, "states": states, "transitions": [[1, 0], [1, 0]], "initial": [1, 0]}
    result = curves(risk)
    assert abs(result.annual_mean - 20) < 4 * result.annual_mean_std_error


def test_threads_and_stages_change_nothing(monkeypatch):
    whole = curves(compound(), paths=5001, threads=1)
    monkeypatch.setattr(simulation, "CHUNK_YEARS", 100)
    split = curves(compound(), paths=5001, threads=3)
    assert split == curves(compound(), paths=5001, threads=1)
    assert split.years == 5001
    assert split.annual_mean == pytest.approx(whole.annual_mean, rel=1e-12)
    assert [point.loss for point in split.aggregate] == [point.loss for point in whole.aggregate]


def test_a_loss_that_never_came_is_not_a_confident_zero():
    result = curves(compound(rate=1e-9), paths=1000, return_periods=[10, 500])
    assert [point.loss for point in result.aggregate] == [0]
    codes = [notice.code for notice in result.warnings]
    assert codes == ["no_loss_simulated", "return_periods_out_of_reach"]


def test_refusals():
    with pytest.raises(InputError, match="compound") as error:
        curves(load_case("rainstorm-two-indicators")["request"]["risk"])
    assert error.value.pointer == "/risk/type"
    with pytest.raises(InputError, match="at most") as error:
        curves(compound(rate=1e5), paths=10**9)
    assert error.value.pointer == "/paths"
    with pytest.raises(InputError, match="is empty") as error:
        curves({"type": "event_table", "table_id": "t"}, {"Rate": [None], "Loss": [1]})
    assert error.value.pointer == "/risk/years"


@pytest.mark.slow
def test_errors_cover_the_truth_where_few_years_lie_beyond():
    risk = compound({"type": "gpd", "scale": 1, "shape": 0.3}, rate=1)

    def loss_at(probability):
        return stats.genpareto.isf(-math.log1p(-probability), 0.3)

    truths = loss_at(0.01), integrate.quad(loss_at, 0, 0.01)[0] / 0.01
    hits = []
    for seed in range(200):
        [point] = curves(risk, return_periods=[100], paths=1500, seed=seed).occurrence
        misses = np.abs(np.subtract((point.loss, point.tail_value), truths))
        hits.append(misses <= 1.96 * np.array([point.loss_std_error, point.tail_value_std_error]))
    assert np.mean(hits, axis=0).min() >= 0.9
