import numpy as np
import polars as pl
import pytest
from scipy import stats

from models.loss_tables import EventTableRisk
from pricing_core.common.errors import InputError
from pricing_core.common.resources import InMemory
from pricing_core.risk.loss_tables.event_table import load_event_table
from tests.reference import data_file

RMS = {
    "EVENTID": [1, 2, 3, 4, 5, 6],
    "RATE": [2, 0.001, 0.1, 0.1, 0.0, 0.1],
    "PERSPVALUE": [30.0, 10.0, 50.0, 120.0, 5.0, 20.0],
    "STDDEVI": [5.0, 1.0, 40.0, 1.0, 1.0, 0.0],
    "STDDEVC": [7.0, 2.0, 20.0, 1.0, 1.0, 0.0],
    "EXPVALUE": [100.0, 400.0, 100.0, 100.0, 100.0, 100.0],
}


def load(columns, **options):
    risk = EventTableRisk(type="event_table", table_id="t", **options)
    return load_event_table(risk, InMemory(tables={"t": pl.DataFrame(columns, strict=False)}))


def test_beta_laws_have_the_stated_moments():
    table = load(RMS)
    assert table.means.tolist() == [10, 20, 30, 50, 120]
    assert table.rates.tolist() == [0.001, 0.1, 2, 0.1, 0.1]
    uncertain = table.alphas > 0
    assert uncertain.tolist() == [True, False, True, True, False]
    law = stats.beta(*(a[uncertain] for a in (table.alphas, table.betas)))
    assert law.mean() * table.exposures[uncertain] == pytest.approx([10, 30, 50])
    assert law.std() * table.exposures[uncertain] == pytest.approx([3, 12, 50 * 0.99**0.5])


def test_rows_without_a_beta_law_are_reported():
    capped, flat = load(RMS).warnings
    assert capped.code == "standard_deviation_capped"
    assert "1 of 5 rows (the first is row 3)" in capped.detail
    assert flat.code == "mean_reaches_exposure"
    assert "row 4" in flat.detail


def test_uncertainty_can_be_turned_off():
    table = load(RMS, std_columns=[])
    assert not table.alphas.any()
    assert not table.warnings


def test_named_columns():
    table = load(
        {"f": [0.5], "m": [2.0], "s": [1.0], "top": [4.0]},
        rate_column="f",
        loss_column="m",
        std_columns=["s"],
        exposure_column="top",
    )
    assert (table.alphas[0], table.betas[0], table.exposures[0]) == (1.5, 1.5, 4)


def test_samples_share_their_events_rate():
    table = load({"EventId": [1] * 3, "SampleId": [-1, 1, 2], "Loss": [9, 4, 8]}, years=10)
    assert (table.means.tolist(), table.rates.tolist()) == ([4, 8], [0.05, 0.05])


def test_repeated_events_are_reported():
    table = load({"EventId": [1, 1], "Rate": [0.1, 0.1], "Loss": [1, 2]})
    assert [notice.code for notice in table.warnings] == ["repeated_events"]


@pytest.mark.parametrize(
    ("columns", "options", "pointer", "hint"),
    [
        ({"Rate": [np.nan, None], "Loss": [1, 2]}, {}, "/years", "is empty. Give `years`"),
        ({"Loss": [1, 2]}, {}, "/rate_column", "or give `years`"),
        ({"Rate": [1, None], "Loss": [1, 2]}, {}, "/rate_column", "Row 2"),
        ({"Rate": [1, -1], "Loss": [1, 2]}, {}, "/rate_column", "negative"),
        ({"Rate": [1e12], "Loss": [1]}, {}, "/rate_column", "limit"),
        ({"Rate": [1], "Loss": [1]}, {"years": 5}, "/years", "its own rates"),
        ({"Rate": [1], "Cost": [1]}, {}, "/loss_column", "'Rate', 'Cost'"),
        ({"Rate": [1], "Loss": [1], "SD": [1]}, {}, "/exposure_column", "std_columns"),
        (RMS, {"std_columns": ["stddevi", "STDDEVI"]}, "/std_columns/1", "twice"),
    ],
)
def test_refusals(columns, options, pointer, hint):
    with pytest.raises(InputError, match=hint) as error:
        load(columns, **options)
    assert error.value.pointer == pointer


def test_hurricane_table():
    table = load(
        pl.read_csv(data_file("us-hurricane-elt.csv"), separator=";", infer_schema_length=None)
    )
    assert table.rates.sum() == pytest.approx(6.892886, abs=1e-6)
    assert table.rates @ table.means == pytest.approx(6_309_377.06, abs=0.01)


@pytest.mark.parametrize(("sample_type", "code"), [("analytical", 1), (None, 2)])
def test_oasis_mean_table_counts_each_event_once(sample_type, code):
    frame = pl.read_csv(data_file("oasis-piwind-melt.csv"), null_values="nan")
    with pytest.raises(InputError, match="'EventRate' is empty"):
        load(frame)
    table = load(frame, years=1000, sample_type=sample_type)
    expected = frame.filter(SampleType=code)["MeanLoss"].sum() / 1000
    assert table.rates @ table.means == pytest.approx(expected)
    assert table.alphas.any() == (code == 2)
