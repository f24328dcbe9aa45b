"""The life of a job, on both back ends."""

import datetime
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.servers import eventually
from tests.service.deployment import BACK_ENDS, assert_problem, assert_right, held, probe


@pytest.mark.slow
@pytest.mark.parametrize(("stages", "chunks"), [(1, 1), (1, 256), (4, 1), (3, 7), (2, 0)])
def test_each_chunk_runs_once_and_parts_merge_in_order(service, stages, chunks):
    request = probe(stages=stages, chunks=chunks)
    reply = service.post(request, wait=60)
    assert reply.status_code == 200
    job = reply.json()
    assert_right(job, request)
    assert reply.headers["location"] == f"/v1/probes/{job['id']}"
    assert set(job) == {"id", "status", "progress", "cached", "created_at", "result"}
    age = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(job["created_at"])
    assert 0 <= age.total_seconds() < 120
    assert len(service.journal(request, "began")) == stages * chunks
    planners = [entry.pid for entry in service.journal(request, "planned")]
    assert len(planners) == len(set(planners)), "a process builds a plan once"


def test_unfinished_job_gives_202_and_shows_progress(service):
    request = held(chunks=8, hold_from=6)
    reply = service.post(request, wait=0.05)
    assert reply.status_code == 202
    route = reply.headers["location"]
    eventually(lambda: service.job(route)["progress"] == 0.75)
    job = service.job(route, wait=0.05)
    assert job["status"] == "running"
    assert "result" not in job
    service.open_gate(request)
    assert_right(service.job(route, wait=60), request)


def test_waiting_is_ended_by_a_notice_and_not_by_polling(service):
    delays = []
    for _ in range(5):
        request = probe()
        delays.append(service.post(request, wait=60).elapsed.total_seconds())
    # Without a notice, the server looks at the job again only after a second.
    assert min(delays) < 1


def test_identical_request_is_served_from_the_cache(service):
    request = probe(chunks=3)
    first = service.post(request, wait=60).json()
    reply = service.post({"estimate": 0.1, "stages": 1.0, **request})
    assert reply.status_code == 200
    second = reply.json()
    assert (first["cached"], second["cached"]) == (False, True)
    assert second["id"] != first["id"]
    assert second["result"] == first["result"]
    assert len(service.journal(request, "began")) == 3
    assert not service.post({**request, "chunks": 2}, wait=60).json()["cached"]


def test_identical_requests_in_flight_are_computed_once(service):
    request = held(chunks=2)
    with ThreadPoolExecutor(12) as pool:
        routes = set(pool.map(service.submit, [request] * 12))
    assert len(routes) == 12
    service.open_gate(request)
    for route in routes:
        assert_right(service.finish(route), request)
    assert len(service.journal(request, "began")) == 2


def test_cancelling_stops_the_work_within_a_second(service):
    request = held(chunks=50)
    route = service.submit(request)
    service.began(request, 2)
    with ThreadPoolExecutor() as pool:
        waiter = pool.submit(service.job, route, wait=60)
        assert service.client.post(f"{route}/cancel").json()["status"] == "cancelled"
        cancelled_at = datetime.datetime.now().timestamp()
        assert waiter.result(30)["status"] == "cancelled"
    eventually(lambda: len(service.journal(request, "abandoned")) == 2)
    assert max(float(e.time) for e in service.journal(request, "abandoned")) < cancelled_at + 1
    assert len(service.journal(request, "began")) == 2

    service.open_gate(request)
    assert_right(service.post(request, wait=60).json(), request)
    assert service.job(route)["status"] == "cancelled"


@pytest.mark.parametrize(("method", "suffix"), [("POST", "/cancel"), ("DELETE", "")])
def test_stopping_one_of_two_identical_jobs_spares_the_other(service, method, suffix):
    request = held(chunks=2)
    first, second = service.submit(request), service.submit(request)
    service.began(request, 2)
    service.client.request(method, first + suffix).raise_for_status()
    service.open_gate(request)
    assert_right(service.finish(second), request)
    assert not service.journal(request, "abandoned")
    assert "result" not in service.client.get(first).json()


def test_cancelling_an_ended_job_changes_nothing(service):
    route = service.submit(probe(), wait=60)
    assert service.client.post(f"{route}/cancel").json() == service.job(route)
    assert service.job(route)["status"] == "succeeded"


def test_deleting_the_last_job_leaves_nothing_stored(service):
    before = service.stored_keys()
    request, running = probe(stages=2, chunks=3), held(chunks=9, hold_from=4)
    first = service.submit(request, wait=60, headers={"Idempotency-Key": request["label"]})
    second, third = service.submit(request), service.submit(running)
    service.began(running, 5)

    assert service.client.delete(first).status_code == 204
    assert_problem(service.client.get(first), 404, "deleted")
    assert_problem(service.client.delete(first), 404)
    assert_right(service.job(second), request)
    for route in (second, third):
        service.client.delete(route).raise_for_status()
    eventually(lambda: service.journal(running, "abandoned"))
    assert service.stored_keys() == before
    assert not service.post(request, wait=60).json()["cached"]


def test_idempotency_key_gives_the_same_job(service):
    request = held()
    key = {"headers": {"Idempotency-Key": request["label"]}}
    with ThreadPoolExecutor(8) as pool:
        (route,) = set(pool.map(lambda _: service.submit(request, **key), range(8)))
    service.open_gate(request)
    assert service.post(request, wait=60, **key).json() == service.job(route)
    assert_problem(service.post(probe(), **key), 422, "different request", "/Idempotency-Key")

    service.client.delete(route).raise_for_status()
    assert service.submit(probe(), wait=60, **key) != route


@pytest.mark.parametrize("key", [b"", b"k" * 256, "clé".encode()])
def test_malformed_idempotency_key_is_refused(service, key):
    reply = service.post(probe(), headers={"Idempotency-Key": key})
    assert_problem(reply, 422, "ASCII", "/Idempotency-Key")


def test_list_is_newest_first_and_paged(service):
    ids = [service.post(probe(), wait=60).json()["id"] for _ in range(5)]
    listed, params = [], {"limit": 2}
    while params.get("cursor", True):
        page = service.client.get("/v1/probes", params=params).json()
        assert 1 <= len(page["items"]) <= 2
        listed += page["items"]
        params["cursor"] = page["next_cursor"]
    assert [job["id"] for job in listed[:5]] == ids[::-1]
    assert len({job["id"] for job in listed}) == len(listed)
    assert "result" not in listed[0]
    assert service.client.get("/v1/sweeps").json() == {"items": [], "next_cursor": None}
    assert_problem(service.client.get(f"/v1/sweeps/{ids[0]}"), 404)


def test_late_input_error_fails_the_job_and_is_not_cached(service):
    request = probe(fault="refuse", chunks=4)
    for _ in range(2):
        reply = service.post(request, wait=60)
        job = reply.json()
        assert (reply.status_code, job["status"], job["cached"]) == (200, "failed", False)
        assert job["error"]["status"] == 422
        assert job["error"]["errors"] == [{"pointer": "/label", "detail": "Found out too late."}]
    assert_problem(service.client.get(reply.headers["location"] + "/report"), 409, "failed")


def test_crash_fails_the_job_and_is_logged_without_its_message(service):
    request = probe(fault="crash")
    job = service.post(request, wait=60).json()
    assert (job["status"], job["error"]["status"]) == ("failed", 500)
    (event,) = [e for e in service.runner.events("job crashed") if job["id"] in e["job_ids"]]
    assert event["exception"] == "ZeroDivisionError"
    assert request["label"] not in service.runner.output


def test_short_job_does_not_wait_behind_long_ones(service):
    long_ones = [held(estimate=100) for _ in range(3)]
    routes = [service.submit(request) for request in long_ones]
    for request in long_ones[:2]:
        service.began(request)
    short = probe(chunks=4)
    assert_right(service.post(short, wait=60).json(), short)
    assert [service.job(route)["status"] for route in routes] == ["running", "running", "queued"]
    assert service.client.get("/healthz").json() == {"status": "ok"}
    for request, route in zip(long_ones, routes, strict=True):
        service.open_gate(request)
        assert_right(service.finish(route), request)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_results_expire_but_calibrations_and_tables_stay(deploy, back_end):
    service = deploy(back_end, result_ttl_seconds=1)
    fit = {"type": "severity", "data": {"values": [1, 2, 3, 5, 8, 13]}, "families": ["lognormal"]}
    kept = [
        service.client.post("/v1/calibrations", json={"fit": fit}).headers["location"],
        service.client.post("/v1/tables", content="loss\n1\n2\n").headers["location"],
    ]
    assert service.finish(kept[0])["status"] == "succeeded"
    before = service.stored_keys()
    unfinished, request = held(), probe()
    routes = [service.submit(r) for r in (unfinished, request, probe(fault="refuse"))]
    eventually(lambda: all(service.client.get(route).status_code == 404 for route in routes[1:]))
    assert service.job(routes[0])["status"] == "running"
    service.open_gate(unfinished)
    eventually(lambda: service.stored_keys() == before)
    assert [service.client.get(route).status_code for route in kept] == [200, 200]
