"""Sponsor keys, the queue's limit, and what the logs and metrics show."""

import json
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.kinds import KINDS
from tests.servers import eventually
from tests.service.deployment import (
    BACK_ENDS,
    Deployment,
    assert_problem,
    assert_right,
    bearer,
    held,
    probe,
)

pytestmark = pytest.mark.slow

KEYS = "ann:secret-one, bob:secret:two,ann:secret-three"
ANN, BOB = bearer("secret-one"), bearer("secret:two")


@pytest.fixture(scope="module", params=BACK_ENDS)
def guarded(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    with Deployment(folder, request.param, api_keys=KEYS, max_queued_jobs=3) as deployment:
        yield deployment


def test_every_route_under_v1_needs_a_key_and_says_so(guarded):
    for path, operations in guarded.client.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            reply = guarded.client.request(method, re.sub("{.*}", "x", path))
            if path.startswith("/v1/"):
                assert_problem(reply, 401, "Bearer")
                assert reply.headers["www-authenticate"] == "Bearer"
                assert {"sponsor_key": []} in operation["security"]
            else:
                assert reply.status_code == 200


@pytest.mark.parametrize(
    "header", [b"Bearer", b"Bearer secret", b"Basic secret-one", b"secret-one", b"Bearer \xe9"]
)
def test_wrong_key_is_refused(guarded, header):
    assert_problem(guarded.client.get("/v1/pricings", headers={"Authorization": header}), 401)


def test_sponsor_cannot_reach_anothers_jobs(guarded):
    request = probe()
    key = {"Idempotency-Key": request["label"]}
    route = guarded.submit(request, wait=60, headers=ANN["headers"] | key)
    for method, suffix in (("GET", ""), ("GET", "/report"), ("POST", "/cancel"), ("DELETE", "")):
        assert_problem(guarded.client.request(method, route + suffix, **BOB), 404)
    assert route.rpartition("/")[2] not in guarded.client.get("/v1/probes", **BOB).text

    bobs = guarded.post(request, wait=60, headers=BOB["headers"] | key)
    assert bobs.headers["location"] != route
    assert not bobs.json()["cached"]
    assert len(guarded.journal(request, "began")) == 2
    assert_right(guarded.job(route, **bearer("secret-three")), request)


def test_sponsor_cannot_reach_anothers_tables_or_calibrations(guarded):
    client = guarded.client
    table = client.post("/v1/tables", content="loss\n1\n2\n", **ANN).json()["id"]
    for method in ("GET", "DELETE"):
        assert_problem(client.request(method, f"/v1/tables/{table}", **BOB), 404)
    assert client.get("/v1/tables", **BOB).json()["items"] == []
    for name in (table, f"../ann/{table}"):
        assert_problem(guarded.post(probe(table_id=name), **BOB), 422, pointer="/table_id")

    fit = KINDS["calibrations"].examples()["severity"]["value"]
    route = client.post("/v1/calibrations", json=fit, **ANN).headers["location"]
    pricing = KINDS["pricings"].examples()["pcs-index"]["value"]
    calibration_id = guarded.finish(route, **ANN)["id"]
    pricing["risk"]["severity"] = {"type": "calibrated", "calibration_id": calibration_id}
    reply = client.post("/v1/pricings", json=pricing, **BOB)
    assert_problem(reply, 422, pointer="/risk/severity/calibration_id")


def test_full_queue_gets_429_for_that_sponsor_only(guarded):
    known = probe()
    guarded.submit(known, wait=60, **ANN)
    routes = [guarded.submit(held(estimate=100), **ANN) for _ in range(3)]
    reply = guarded.post(probe(), **ANN)
    assert_problem(reply, 429, "3 unfinished jobs")
    assert int(reply.headers["retry-after"]) > 0
    assert guarded.post(known, **ANN).json()["cached"]
    assert guarded.post(probe(), wait=60, **BOB).status_code == 200
    for route in routes:
        guarded.client.post(f"{route}/cancel", **ANN)
    assert guarded.post(probe(), wait=60, **ANN).status_code == 200


def test_logs_are_json_with_ids_and_no_keys_or_terms(guarded):
    request = probe(chunks=2)
    reply = guarded.post(request, wait=60, headers=ANN["headers"] | {"X-Request-ID": "trace-1"})
    assert reply.headers["x-request-id"] == "trace-1"
    guarded.post({**request, request["label"]: 1}, **ANN)
    guarded.client.get(f"/v1/probes/{request['label']}!?{request['label']}=1", **ANN)
    odd = guarded.client.get("/v1/probes", headers={"X-Request-ID": '"}{ secret-one'})
    assert re.fullmatch("[0-9a-f]{16}", odd.headers["x-request-id"])

    def logged(request_id):
        return [e for e in guarded.server.events("request") if e["request_id"] == request_id]

    eventually(lambda: logged(odd.headers["x-request-id"]))
    (event,) = logged("trace-1")
    job_id = reply.json()["id"]
    assert (event["job_id"], event["sponsor"], event["status"]) == (job_id, "ann", 200)
    eventually(lambda: job_id in [e["job_id"] for e in guarded.runner.events("job ended")])
    for process in (guarded.server, *guarded.workers):
        assert all(json.loads(line)["time"] for line in process.output.splitlines())
        assert "secret" not in process.output
        assert request["label"] not in process.output


def test_metrics_count_requests_jobs_and_cache_hits(guarded):
    def sample(name, **labels):
        families = text_string_to_metric_families(guarded.client.get("/metrics").text)
        found = [s for f in families for s in f.samples if (s.name, s.labels) == (name, labels)]
        return sum(s.value for s in found)

    def counts():
        return [
            sample("catbond_http_requests_total", operation="create_probe", status="200"),
            sample("catbond_jobs_total", kind="probes", status="succeeded"),
            sample("catbond_cache_hits_total", kind="probes"),
            sample("catbond_queue_depth", queue="long"),
        ]

    before, request = counts(), probe()
    for _ in range(2):
        guarded.post(request, wait=60, **ANN)
    route = guarded.submit(held(estimate=100), **ANN)
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [2, 2, 1, 1]
    guarded.client.delete(route, **ANN)


def test_server_is_ready_only_when_warm_but_takes_work_before(tmp_path):
    (tmp_path / "cold").touch()
    with Deployment(tmp_path, "embedded") as service:
        assert_problem(service.client.get("/readyz"), 503, "kernels")
        request = probe()
        assert_right(service.post(request, wait=60).json(), request)
        (tmp_path / "cold").unlink()
        eventually(lambda: service.client.get("/readyz").status_code == 200)
