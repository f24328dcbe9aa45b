"""Running fits, simulating their data, and judging estimates by their standard errors."""

import numpy as np
import polars as pl
import pytest

from models.calibration import CalibrationRequest
from models.tables import TableOptions
from pricing_core.calibration.planning import plan_calibration
from pricing_core.common.errors import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.tables.reading import read_table
from tests.reference import data_file


def plan(kind, table=None, **fields):
    """`table` is a frame, or its columns, and has the id that `column` refers to."""
    request = CalibrationRequest.model_validate({"fit": {"type": kind, **fields}})
    return plan_calibration(request, InMemory({} if table is None else {"t": pl.DataFrame(table)}))


def fit(kind, table=None, **fields):
    return execute(plan(kind, table, **fields), threads=1)


def refusal(kind, table=None, **fields):
    """The error raised while planning, before any work is queued."""
    with pytest.raises(InputError) as caught:
        plan(kind, table, **fields)
    return caught.value


def column(name, **fields):
    return {"table_id": "t", "column": name, **fields}


def values(numbers, **fields):
    return {"values": np.asarray(numbers).tolist(), **fields}


def real_table(name):
    return read_table(data_file(name).read_bytes(), TableOptions()).frame


def estimates(result):
    return {row.name: row.estimate for row in result.parameters}


def errors(result):
    return {row.name: row.std_error for row in result.parameters}


def codes(result):
    return {notice.code for notice in result.warnings}


def named_tests(owner):
    return {test.name: test for test in owner.tests}


def assert_recovers(result, truth):
    found = estimates(result)
    spread = errors(result)
    for name, value in truth.items():
        assert abs(found[name] - value) < 4 * spread[name], (name, found[name], spread[name])


def assert_errors_are_honest(results, truth):
    """Over repeated samples, the misses in standard errors have a root mean square of 1."""
    for name, value in truth.items():
        misses = [(estimates(result)[name] - value) / errors(result)[name] for result in results]
        size = np.sqrt(np.mean(np.square(misses)))
        assert abs(np.log(size)) < 4 / np.sqrt(2 * len(results)), (name, size)


def period(first_year, years):
    return {"start": f"{first_year}-01-01", "end": f"{first_year + years - 1}-12-31"}


def days_at(times, first_year):
    """The days on which these times fall, when each calendar year is one year long."""
    years = (np.floor(times).astype(int) + first_year - 1970).astype("M8[Y]")
    starts = years.astype("M8[D]")
    return starts + (times % 1 * ((years + 1).astype("M8[D]") - starts).astype(int)).astype(int)


def poisson_days(rng, rate, first_year, years):
    return days_at(np.sort(rng.uniform(0, years, rng.poisson(rate * years))), first_year)
