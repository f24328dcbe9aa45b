"""A store that a released version wrote opens whole, on both back ends.

Each file in released/ is a snapshot of a store, with the replies that the release gave from it.
Those of 0.1.0 were written by commit 2fbb2d5, with the command described in released_stores.py.
All their data is synthetic.
"""

import io
import math

import openpyxl
import pytest

from service.kinds import KINDS
from tests.service.deployment import Deployment, finish, result_of
from tests.service.load import example, right_answer
from tests.service.released_stores import AUTHORIZATION, FOLDER, SPONSOR, restore

pytestmark = pytest.mark.slow

SNAPSHOTS = sorted(path.name.removesuffix(".json.gz") for path in FOLDER.glob("*.json.gz"))
# The longest that results can be kept, about 30 years. By default they would have expired.
KEEP_SECONDS = 10**9


@pytest.fixture(scope="module", params=SNAPSHOTS)
def opened(request, tmp_path_factory):
    """A client of today's service on the restored store, and the snapshot."""
    back_end = request.param.rpartition("-")[2]
    folder = tmp_path_factory.mktemp("released")
    snapshot = restore(request.param, back_end, folder)
    settings = SPONSOR | {"result_ttl_seconds": KEEP_SECONDS}
    with Deployment(folder, back_end, real=True, **settings) as service:
        service.client.headers.update(AUTHORIZATION)
        yield service.client, snapshot
        for process in (service.server, *service.workers):
            for event in ("request crashed", "job crashed", "background fault"):
                assert process.events(event) == []


def get(client, route):
    return client.get(route).raise_for_status()


def assert_holds(now, then):
    """All that was said then is still said. Fields may have been added."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value)
    elif isinstance(then, list):
        for item_now, item_then in zip(now, then, strict=True):
            assert_holds(item_now, item_then)
    else:
        assert now == then


def test_the_first_release_left_a_job_of_every_kind_on_both_back_ends(tmp_path):
    assert {"0.1.0-embedded", "0.1.0-redis"} <= set(SNAPSHOTS)
    snapshot = restore("0.1.0-embedded", "embedded", tmp_path)
    nouns = {KINDS[job["kind"]].noun for job in snapshot["finished"]}
    expected = "pricing sweep solution calibration decomposition pool exceedance"
    assert nouns == set(expected.split())


def test_finished_jobs_are_listed_and_keep_their_results(opened):
    client, snapshot = opened
    for job in snapshot["finished"]:
        assert_holds(get(client, job["route"]).json(), job["reply"])
        listed = get(client, f"/v1/{job['kind']}").json()["items"]
        assert job["reply"]["id"] in [item["id"] for item in listed]


def test_finished_jobs_have_their_reports(opened):
    client, snapshot = opened
    for job in snapshot["finished"]:
        report = get(client, f"{job['route']}/report").text
        assert job["reply"]["id"] in report
        assert "</html>" in report
        if job["kind"] == "decompositions":
            premiums = get(client, f"{job['route']}/premiums.csv").text
            assert len(premiums.splitlines()) == 1 + len(job["reply"]["result"]["buildings"])


def test_finished_jobs_have_headlines_requests_and_workbooks(opened):
    client, snapshot = opened
    for job in snapshot["finished"]:
        listed = get(client, f"/v1/{job['kind']}?status=succeeded").json()["items"]
        [headline] = [item["headline"] for item in listed if item["id"] == job["reply"]["id"]]
        assert headline["value"] == job["reply"]["result"].get("price", headline["value"])
        schema = KINDS[job["kind"]].request
        assert schema(**get(client, f"{job['route']}/request").json()) == schema(**job["request"])
        book = openpyxl.load_workbook(io.BytesIO(get(client, f"{job['route']}/workbook").content))
        assert ("Job", job["reply"]["id"]) in [row[:2] for row in book["Summary"].values]


def test_a_stored_calibration_prices_as_its_pasted_spec_does(opened):
    client, snapshot = opened
    fit = next(job["reply"] for job in snapshot["finished"] if job["kind"] == "calibrations")
    by_id = example("pricings", "occurrence-layer")
    by_id["risk"]["severity"] = {"type": "calibrated", "calibration_id": fit["id"]}
    pasted = example("pricings", "occurrence-layer")
    pasted["risk"]["severity"] = fit["result"]["spec"]
    result = result_of(client, "/v1/pricings", by_id)
    assert result | {"fits": None, "warnings": []} == right_answer(("pricings", pasted)) | {
        "warnings": []
    }
    [summary] = result["fits"]
    assert summary["observations"] == fit["result"]["observations"]
    assert summary["largest_loss"] > 0
    reply = client.post("/v1/pricings", json=by_id | {"uncertainty": {}})
    assert (reply.status_code, "Refit" in reply.json()["errors"][0]["detail"]) == (422, True)


def test_a_stored_table_is_listed_and_prices_to_the_closed_form(opened):
    client, snapshot = opened
    table = snapshot["table"]
    assert_holds(get(client, f"/v1/tables/{table['id']}").json(), table)
    assert_holds(get(client, "/v1/tables").json()["items"], [table])

    trigger = {"type": "event_tiers", "tiers": [{"above": 500, "write_down": 1}]}
    request = {
        "bond": {"face_value": 100, "term_years": 2, "trigger": trigger},
        "risk": {"type": "event_table", "table_id": table["id"]},
        "rates": {"type": "flat", "rate": 0.04},
        "engine": {"type": "monte_carlo", "paths": 100_000},
    }
    result = result_of(client, "/v1/pricings", request)
    # The bond pays only if neither event above 500 occurs. Their rates are 0.1 and 0.05.
    expected = 100 * math.exp(-2 * (0.04 + 0.1 + 0.05))
    assert abs(result["price"] - expected) <= 4 * result["std_error"] + 1e-5 * 100


def test_a_queued_job_and_a_half_done_one_finish_with_todays_digits(opened):
    client, snapshot = opened
    for job in snapshot["unfinished"]:
        ended = finish(client, job["route"])
        assert ended["status"] == "succeeded", ended
        assert ended["result"] == right_answer((job["kind"], job["request"]))
