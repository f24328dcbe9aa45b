"""Reference cases: requests with independently computed answers, and the rule for passing them."""

import json
import math
import os
from pathlib import Path

import pytest

OWN_CASES = Path(__file__).parent / "cases"
OWN_DATA = Path(__file__).parents[1] / "examples" / "data"
# Real data sets, and the cases that rest on them, are not ours to publish.
OUTSIDE = Path(os.environ.get("CATBOND_TEST_SHARED", Path(__file__).parents[2] / "shared"))
ABSENT = "needs the outside data folder; set CATBOND_TEST_SHARED to it"


def data_file(name):
    """The path of a case's table. Skips the test if that is a real data set, and absent."""
    path = (OWN_DATA if name.startswith("synthetic-") else OUTSIDE / "data") / name
    if not path.exists():
        pytest.skip(ABSENT)
    return path


def load_case(name):
    for folder in (OWN_CASES, OUTSIDE / "cases", OUTSIDE / "deals"):
        if (folder / f"{name}.json").exists():
            return json.loads((folder / f"{name}.json").read_text())
    return pytest.skip(ABSENT)


def case_names(*prefixes):
    """The cases with these prefixes, and a skipped entry if the outside ones are absent."""
    folders = (OWN_CASES, OUTSIDE / "cases")
    paths = [path for folder in folders for path in folder.glob("*.json")]
    kinds = ("deal", "portfolio", "quote", "linked", "zones")
    deals = [path for kind in kinds for path in OUTSIDE.glob(f"deals/{kind}-*.json")]
    names = sorted({path.stem for path in (*paths, *deals)})
    found = [name for name in names if name.startswith(prefixes or "")]
    if not OUTSIDE.exists():
        found.append(pytest.param("outside-cases", marks=pytest.mark.skip(reason=ABSENT)))
    return found


def with_table_ids(request, ids):
    """The request with each "$name" replaced by that table's id."""
    text = json.dumps(request)
    for name, table_id in ids.items():
        text = text.replace(f'"${name}"', json.dumps(table_id))
    return json.loads(text)


def pick(data, path):
    """Follow a dotted path; a part selects from a list by index or by the item's name."""
    for part in path.split(".") if path else ():
        if isinstance(data, list) and not part.isdigit():
            data = next(item for item in data if item["name"] == part)
        else:
            data = data[int(part) if isinstance(data, list) else part]
    return data


def assert_expected(case, result):
    """Each value lies within four standard errors of its reference, plus a rounding allowance."""
    request = case["request"].get("base", case["request"])
    for expected in case["expected"]:
        owner_path, _, leaf = expected["field"].rpartition(".")
        owner = pick(result, owner_path)
        if leaf == "price":
            own_error, slack = owner["std_error"], 1e-5 * request["bond"]["face_value"]
        elif leaf == "spread":
            own_error, slack = owner.get("std_error", 0), 1e-5
        elif leaf.endswith(("probability", "expected_loss")):
            own_error, slack = owner.get(f"{leaf}_std_error", 0), 1e-5
        else:
            own_error = owner["std_error"] if leaf == "value" else 0
            slack = 1e-6 * abs(expected["value"])
        own_error *= case.get("sampled", True)
        tolerance = expected.get("tolerance", 4 * math.hypot(expected["error"], own_error) + slack)
        assert abs(owner[leaf] - expected["value"]) <= tolerance, (expected, owner[leaf], tolerance)
