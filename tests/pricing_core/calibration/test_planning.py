import json
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from pydantic import ValidationError

from models.calibration import CalibrationResult
from pricing_core.common.errors import Cancelled, InputError
from tests.pricing_core.calibration.degenerate import fields_for
from tests.pricing_core.calibration.fitting import column, fit, plan

KINDS = get_args(CalibrationResult.model_fields["type"].annotation)


def example(kind):
    name = f"calibration-synthetic-{kind.replace('_', '-')}.json"
    fields = json.loads((Path(__file__).parents[3] / "examples" / name).read_text())["fit"]
    return {name: value for name, value in fields.items() if name != "type"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_example_converges_with_errors_and_scores(kind):
    result = fit(kind, **example(kind))
    assert all(candidate.converged for candidate in result.candidates if candidate.selected)
    assert all(row.std_error for row in result.parameters if not row.name.endswith(".threshold"))
    assert result.bic > result.aic > -2 * result.log_likelihood


def in_dollars(node):
    """The request with its losses, and the levels among them, a billion times as large."""
    if isinstance(node, list):
        return [in_dollars(item) for item in node]
    if not isinstance(node, dict):
        return node
    levels = {name: node[name] * 1e9 for name in ("threshold", "splice_at") if name in node}
    scale = {"scale": 1e9} if "values" in node else {}
    return {name: in_dollars(value) for name, value in node.items()} | levels | scale


@pytest.mark.parametrize("kind", ["point_process", "compound", "multi_indicator"])
def test_shapes_are_the_same_in_billions_and_in_dollars(kind):
    billions, dollars = (
        fit(kind, **fields) for fields in (example(kind), in_dollars(example(kind)))
    )
    unitless = ("shape", "sigma", "theta", "rate", "probability")
    pairs = zip(billions.parameters, dollars.parameters, strict=True)
    gaps = [(a.estimate - b.estimate) / a.std_error for a, b in pairs if a.name.endswith(unitless)]
    assert np.abs(gaps).max() < 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_stops_each_fit(kind):
    def cancel():
        raise Cancelled

    with pytest.raises(Cancelled):
        plan(kind, **example(kind)).run(b"", 0, cancel)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_degenerate_data_gets_a_finite_result_or_an_input_error(kind):
    """The result's schema refuses NaN and infinity, so building it is the check on those."""
    fitted = 0
    rng = np.random.default_rng(0)
    while fitted < (3 if kind in ("semi_markov", "rates", "multi_indicator") else 12):
        fields = fields_for(kind, rng)
        try:
            work = plan(kind, **fields)
        except (InputError, ValidationError):
            continue
        try:
            result = work.compute(lambda: None)
        except InputError as error:
            assert error.pointer.startswith("/fit/")
            continue
        fitted += 1
        converged = all(
            candidate.converged for candidate in result.candidates if candidate.selected
        )
        assert converged or result.warnings


def test_the_result_stays_small_however_large_the_data():
    losses = np.random.default_rng(0).lognormal(size=300_000)
    result = fit("severity", {"x": losses}, data=column("x"), families=["lognormal", "gpd"])
    assert len(result.model_dump_json()) < 30_000


def test_planning_imports_nothing_heavy():
    heavy = {"polars", "statsmodels", "scipy.stats", "scipy.optimize"}
    code = f"import sys, pricing_core.calibration.planning; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
