"""Event tables as vendors print them: rounded rates, and many names for a standard deviation."""

import numpy as np
import pytest
from scipy import stats

from pricing_core.common.errors import InputError
from tests.pricing_core.risk.loss_tables.test_event_table import load

EVENT = {"Rate": [0.1], "Loss": [40.0], "Exposure": [500.0]}


def codes(table):
    return [notice.code for notice in table.warnings]


def deviation(table):
    return stats.beta(table.alphas[0], table.betas[0], scale=table.exposures[0]).std()


@pytest.mark.parametrize(
    "headers",
    [
        *[(name,) for name in ("SD", "StDev", "Std. Dev.", "sigma", "σ", "LossSD", "loss_std")],
        *[(name,) for name in ("Standard Deviation of Loss", "Total StdDev", "sdev")],
        ("sdevi", "sdevc"),
        ("SD_I", "SD_C"),
        ("Std Dev Independent", "Std Dev Correlated"),
        ("Independent SD", "Correlated SD"),
        ("StdDev (Ind)", "StdDev (Corr)"),
        ("sigma_uncorrelated", "sigma_correlated"),
    ],
)
def test_headers_of_standard_deviations(headers):
    table = load(EVENT | {name: [12 / len(headers)] for name in headers})
    assert (deviation(table), codes(table)) == (pytest.approx(12), [])


def test_a_total_beside_its_parts_is_not_added_to_them():
    table = load(EVENT | {"StdDev": [12], "sdevi": [5], "sdevc": [7]})
    assert (deviation(table), codes(table)) == (pytest.approx(12), [])


def test_each_perspective_has_its_own_deviation():
    columns = {"Rate": [0.1], "GroundUpLoss": [60], "GroundUpSD": [20], "GroundUpMaxLoss": [900]}
    columns |= {"GrossLoss": [40], "GrossSD": [12], "GrossMaxLoss": [500]}
    gross = load(columns)
    assert (deviation(gross), gross.exposures[0], codes(gross)) == (pytest.approx(12), 500, [])
    assert deviation(load(columns, loss_column="GroundUpLoss")) == pytest.approx(20)


@pytest.mark.parametrize(
    "header",
    ["CV", "CoV", "Variance", "NetSD", "SD %", "StdDev ($m)", "log_sigma", "SecUncertainty"],
)
def test_an_unused_column_that_looks_like_a_deviation(header):
    columns = EVENT | {header: [0.5]}
    table = load(columns)
    assert (table.alphas.any(), codes(table)) == (False, ["standard_deviation_unused"])
    assert repr(header) in table.warnings[0].detail
    assert codes(load(columns, std_columns=[])) == []
    assert codes(load(columns, std_columns=[header])) == []
    assert codes(load(EVENT | {header: [0.0]})) == []


def test_one_part_named_without_the_other():
    table = load(EVENT | {"sdevi": [5], "sdevc": [7]}, std_columns=["sdevi"])
    assert "'sdevc'" in table.warnings[0].detail


@pytest.mark.parametrize("header", ["LossUSD", "USD", "CSD", "Coverage", "Cov A", "Device", "VaR"])
def test_headers_that_are_no_deviation(header):
    table = load(EVENT | {header: [5.0]})
    assert (table.alphas.any(), codes(table)) == (False, [])


def with_rates(rates, **options):
    return load({"Rate": rates, "Loss": np.arange(1.0, len(rates) + 1)}, **options)


@pytest.mark.parametrize(
    ("printed", "years", "warnings"),
    [
        (0.000007, 150_000, []),
        (np.float32(0.000007), 150_000, []),
        (0.0000067, 150_000, []),
        (0.000333, 3000, []),
        (0.000002, 400_000, ["years_override_rates"]),
        (0.001, 1000, []),
        (1 / 3000, 3000, []),
        (0.0, 5_000_000, ["years_override_rates"]),
    ],
)
@pytest.mark.parametrize("named", [{}, {"rate_column": "Rate"}])
def test_years_settles_a_rounded_rate(printed, years, warnings, named):
    table = with_rates(np.full(3, printed), years=years, **named)
    assert (table.rates.tolist(), codes(table)) == ([1 / years] * 3, warnings)


@pytest.mark.parametrize(
    ("rates", "years"),
    [
        ([0.000007] * 2, 100_000),
        ([0.000007, 0.000013], 150_000),
        ([0.000007, 0.00001], 150_000),
        ([0.000007, 0.0], 150_000),
        ([0.01] * 2, 1000),
    ],
)
def test_years_never_overrides_other_rates(rates, years):
    with pytest.raises(InputError, match="its own rates") as error:
        with_rates(rates, years=years)
    assert error.value.pointer == "/years"


@pytest.mark.parametrize(
    ("rates", "rounded"),
    [
        ([0.000007], True),
        ([0.000033] * 5, True),
        ([0.0003] * 5, True),
        ([0.000001] * 30, True),
        ([0.000007, 0.000013, 0.00002, 0.0] * 10, True),
        (np.full(30, 0.000007, np.float32), True),
        ([0.01] * 30, False),
        ([0.002] * 30, False),
        ([0.03] * 30, False),
        ([0.00001] * 30, False),
        ([0.000333] * 30, False),
        ([0.1, 0.03, 0.004, 0.0007], False),
        ([0.001, 0.0001, 0.00001, 0.000001], False),
        ([1 / 150_000] * 30, False),
    ],
)
def test_which_rates_look_rounded(rates, rounded):
    assert codes(with_rates(rates)) == ["rates_rounded"] * rounded
