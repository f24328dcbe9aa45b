"""Small synthetic inputs that are easy to get silently wrong, each with its right answer.

They are in `tests/faults`. A case is a reference case that may also have a `tolerance` for a value,
and `warns`, a list of words of which some warning must use one.
"""

import json
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

from pricing_core import calibrate, price
from tests.reference import assert_expected, pick, with_table_ids
from tests.service.deployment import result_of

FOLDER = Path(__file__).parents[1] / "faults"
CASES = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
# The cases without expected values are about coverage, which takes many seeds.
NAMES = [name for name, case in CASES.items() if "expected" in case]
FUNCTIONS = {"/v1/pricings": price, "/v1/calibrations": calibrate}
READERS = {
    "pandas": pd.read_csv,
    "polars": lambda path: pl.read_csv(path, infer_schema_length=None),
}


def assert_right(case, result):
    assert_expected(case, result)
    if "warns" in case:
        said = json.dumps(result["warnings"], ensure_ascii=False).lower()
        assert any(word.lower() in said for word in case["warns"]), said


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_over_http(server, name):
    case = CASES[name]
    ids = {
        label: server.post("/v1/tables", content=(FOLDER / file).read_bytes()).json()["id"]
        for label, file in case.get("tables", {}).items()
    }
    assert_right(case, result_of(server, case["route"], with_table_ids(case["request"], ids)))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name not in NAMES])
def test_intervals_cover_over_http(server, name):
    case = CASES[name]
    owner, _, field = case["field"].rpartition(".")
    covered = 0
    for seed in range(100):
        request = case["request"] | {"engine": case["request"]["engine"] | {"seed": seed}}
        found = pick(result_of(server, case["route"], request), owner)
        covered += abs(found[field] - case["true_value"]) <= 1.96 * found["std_error"]
    assert covered >= 90


@pytest.mark.parametrize(
    ("name", "reader"),
    [(name, reader) for name in NAMES for reader in (READERS if "tables" in CASES[name] else [""])],
)
def test_through_the_library(name, reader):
    case = CASES[name]
    files = case.get("tables", {})
    tables = {f"${label}": READERS[reader](FOLDER / file) for label, file in files.items()}
    result = FUNCTIONS[case["route"]](case["request"], tables=tables)
    assert_right(case, result.model_dump(mode="json", by_alias=True))
