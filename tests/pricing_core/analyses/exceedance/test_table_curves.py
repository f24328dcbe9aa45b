import numpy as np
import polars as pl
import pytest

from models.exceedance import ExceedanceRequest
from models.tables import TableOptions
from pricing_core.analyses.exceedance.planning import plan_exceedance
from pricing_core.common.errors import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.tables.reading import read_table
from tests.reference import data_file


def curves(columns, return_periods=None, **options):
    risk = {"type": "year_table", "table_id": "t", **options}
    request = ExceedanceRequest(risk=risk, return_periods=return_periods)
    return execute(plan_exceedance(request, InMemory(tables={"t": pl.DataFrame(columns)})))


@pytest.mark.parametrize(("sample_type", "code"), [("analytical", 1), ("sampled", 2)])
def test_oasis_own_figures(sample_type, code):
    samples = read_table(data_file("oasis-piwind-splt.csv").read_bytes(), TableOptions()).frame
    published = pl.read_csv(data_file("oasis-piwind-ept.csv")).filter(EPCalc=code)
    periods = sorted(set(published["ReturnPeriod"]))
    result = curves(samples, periods, sample_type=sample_type)
    ours = {
        1: [point.loss for point in result.occurrence],
        2: [point.tail_value for point in result.occurrence],
        3: [point.loss for point in result.aggregate],
        4: [point.tail_value for point in result.aggregate],
    }
    for kind, losses in ours.items():
        theirs = published.filter(EPType=kind).sort("ReturnPeriod")["Loss"].to_list()
        assert losses == pytest.approx(theirs, rel=1e-6)
    moments = pl.read_csv(data_file("oasis-piwind-palt.csv")).filter(SampleType=code)
    assert result.annual_mean == pytest.approx(moments["MeanLoss"][0], rel=1e-6)
    assert result.sample_standard_deviation == pytest.approx(moments["SDLoss"][0], rel=1e-6)


def test_a_year_without_loss():
    result = curves({"Year": [1, 1], "Loss": [10, 20]}, years=2)
    assert (result.annual_mean, result.standard_deviation) == (15, 15)
    assert [(point.return_period, point.loss) for point in result.occurrence] == [(2, 20)]
    assert [point.loss for point in result.aggregate] == [30]
    assert (result.method, result.years, result.warnings) == ("exact", 2, [])


def test_period_weights():
    result = curves({"Period": [1, 2], "PeriodWeight": [0.9, 0.1], "Loss": [0, 100]}, [2, 10])
    assert result.annual_mean == pytest.approx(10)
    assert result.standard_deviation == pytest.approx(30)
    assert [point.loss for point in result.aggregate] == pytest.approx([100 / 9, 100])
    assert [point.tail_value for point in result.aggregate] == pytest.approx([20, 100])


@pytest.mark.parametrize("with_loss", [7, 60])
def test_against_ranking_every_year(with_loss):
    losses = np.random.default_rng(1).lognormal(size=with_loss).round(1) + 1
    ranked = np.sort(np.pad(losses, (0, 60 - with_loss)))[::-1]
    periods = [1.001, 1.5, 2, 3.3, 7.5, 8, 60 / 7, 9, 20, 45, 60]
    result = curves({"Year": range(with_loss), "Loss": losses}, periods, years=60)
    for period, point in zip(periods, result.aggregate, strict=True):
        loss = np.interp(period, 60 / np.arange(60, 0, -1), ranked[::-1])
        rarer = [value for k, value in enumerate(ranked, 1) if 60 / k > period + 1e-9]
        assert point.loss == pytest.approx(loss)
        assert point.tail_value == pytest.approx(np.mean([*rarer, loss]))
    assert result.sample_standard_deviation == pytest.approx(ranked.std(ddof=1))


def test_nothing_is_extrapolated():
    result = curves({"Year": [1, 2], "Loss": [1, 2]}, [500, 10, 10], years=100)
    assert [point.return_period for point in result.aggregate] == [10]
    assert [notice.code for notice in result.warnings] == ["return_periods_out_of_reach"]


def test_a_single_year():
    result = curves({"Year": [1], "Loss": [5]}, years=1)
    assert (result.aggregate, result.annual_mean, result.sample_standard_deviation) == ([], 5, None)


def test_errors_point_into_the_request():
    with pytest.raises(InputError) as error:
        curves({"Year": [1], "Loss": [5]})
    assert error.value.pointer == "/risk/years"
