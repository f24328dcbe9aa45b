"""What keeps one sponsor's work from harming another's: turns, and limits on time and space."""

import io
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache

import numpy as np
import polars as pl
import pytest

from service.kinds import KINDS
from tests.servers import CATBOND, Server, eventually
from tests.service.deployment import (
    BACK_ENDS,
    assert_problem,
    assert_right,
    bearer,
    held,
    probe,
    result_of,
)
from tests.service.released_stores import DATABASE, restore
from tests.service.test_commands import assert_refused, catbond

pytestmark = pytest.mark.slow

KEYS = "ann:a,bob:b"
ANN, BOB = bearer("a"), bearer("b")


@cache
def losses(rows):
    """A CSV file of random losses, which take about 7 bytes each when stored."""
    buffer = io.BytesIO()
    pl.DataFrame({"loss": np.random.default_rng(0).lognormal(3, 1, rows)}).write_csv(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_backlog_does_not_starve_another_sponsor(deploy, back_end):
    service = deploy(back_end, api_keys=KEYS, threads=1)
    backlog = [held() for _ in range(20)]
    routes = [service.submit(request, **ANN) for request in backlog]
    service.began(backlog[0])
    bobs = probe()
    route = service.submit(bobs, **BOB)
    for request in backlog[:2]:
        service.open_gate(request)
    # Ann's third job is held, so Bob's has gone before it and the seventeen after it.
    assert_right(service.finish(route, **BOB), bobs)
    for request, route in zip(backlog, routes, strict=True):
        service.open_gate(request)
        assert_right(service.finish(route, **ANN), request)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_job_fails_at_the_time_limit_and_waiting_does_not_count(deploy, back_end):
    service = deploy(back_end, max_job_seconds=1.5, threads=1)
    slow, behind = [held(), held()], probe()
    routes = [service.submit(request) for request in (*slow, behind)]
    for request, route in zip(slow, routes, strict=False):
        job = service.finish(route)
        assert (job["status"], job["error"]["status"]) == ("failed", 422)
        assert "time limit of 1.5 seconds" in job["error"]["detail"]
        [stopped] = eventually(lambda request=request: service.journal(request, "abandoned"))
        assert float(stopped.time) - float(service.began(request)[0].time) > 1
    assert_right(service.finish(routes[2]), behind)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_each_sponsors_tables_are_limited_even_when_sent_at_once(deploy, back_end):
    service = deploy(back_end, api_keys=KEYS, max_stored_bytes="200kB")

    def upload(sponsor=ANN):
        return service.client.post("/v1/tables", content=losses(10_000), **sponsor)

    with ThreadPoolExecutor(6) as pool:
        replies = sorted(pool.map(lambda _: upload(), range(6)), key=lambda x: x.status_code)
    assert [reply.status_code for reply in replies] == [201] * 2 + [413] * 4
    assert_problem(replies[-1], 413, "The limit is 200,000. Delete some tables")
    assert len([key for key in service.stored_keys() if key.startswith("table-piece/")]) == 2
    assert upload(BOB).status_code == 201
    service.client.delete(replies[0].headers["location"], **ANN)
    assert upload().status_code == 201


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_long_calibration_is_cancelled_and_does_not_hold_up_sigterm(deploy, back_end):
    service = deploy(back_end, threads=1)
    random = np.random.default_rng(0)
    common = random.normal(size=(100_000, 1))
    table = pl.DataFrame(np.exp(common + random.normal(size=(100_000, 8))))
    table_id = service.client.post("/v1/tables", content=table.write_csv()).json()["id"]
    indicators = [{"name": x, "data": {"table_id": table_id, "column": x}} for x in table.columns]

    def start(years):
        fit = {"type": "multi_indicator", "indicators": indicators, "observed_years": years}
        route = service.client.post("/v1/calibrations", json={"fit": fit}).headers["location"]
        eventually(lambda: service.job(route)["status"] == "running", 20)
        return route

    route = start(100)
    assert service.client.post(f"{route}/cancel").json()["status"] == "cancelled"
    # This needs the only thread for long jobs.
    route = start(101)
    assert service.runner.terminate() == 0
    service.runner.restart()
    assert service.job(route)["status"] == "running"
    assert "catbond_retries_total 0.0" in service.client.get("/metrics").text


def test_a_job_that_needs_too_much_memory_is_refused_before_it_runs(deploy):
    service = deploy("embedded", max_job_bytes="30MB")
    table = service.client.post("/v1/tables", content=losses(200_000)).json()
    request = probe(table_id=table["id"])
    assert_problem(service.post(request), 422, "limit is 30 MB. Upload tables with fewer rows")
    assert service.journal(request, "planned") == []
    sweep = KINDS["sweeps"].examples()["term-and-threshold"]["value"]
    for axis in sweep["axes"]:
        axis["values"] = list(range(1, 101))
    assert_problem(service.client.post("/v1/sweeps", json=sweep), 422, "memory", "/axes")
    assert service.post(probe(), wait=60).json()["status"] == "succeeded"


def test_a_worker_with_less_memory_than_its_server_fails_the_job_and_lives(deploy):
    service = deploy("redis", workers=0)
    service.settings["max_job_bytes"] = "30MB"
    service.add_worker()
    table = service.client.post("/v1/tables", content=losses(200_000)).json()
    job = service.post(probe(table_id=table["id"]), wait=60).json()
    assert (job["status"], "memory" in job["error"]["detail"]) == ("failed", True)


def test_under_a_cap_on_memory_uploads_take_turns_and_a_huge_job_is_refused(tmp_path):
    capped = ["sh", "-c", 'ulimit -d 2000000 && exec "$0" "$@"', *CATBOND]
    with Server(capped, data_dir=tmp_path, threads=2) as server:
        client = server.ready().client
        data = b"loss,note\n" + b"1,%b\n" % (b"x" * 1000) * 70_000  # Twenty are more than the cap.
        with ThreadPoolExecutor(20) as pool:
            replies = list(pool.map(lambda _: client.post("/v1/tables", content=data), range(20)))
        assert [reply.status_code for reply in replies] == [201] * 20
        book = KINDS["portfolios"].examples()["two-tranches-and-a-quake"]["value"]
        reply = client.post(
            "/v1/portfolios", json=book | {"engine": {"type": "monte_carlo", "paths": 10**8}}
        )
        assert_problem(reply, 422, "a larger machine", "/holdings")
        assert result_of(client, "/v1/portfolios", book)["expected_loss"] > 0


def test_a_second_server_on_one_folder_is_refused(deploy):
    service = deploy("embedded")
    done = catbond("serve", "--port", 0, data_dir=service.folder)
    assert_refused(done, "Another catbond server", "CATBOND_DATA_DIR")
    assert service.post(probe(), wait=60).json()["status"] == "succeeded"


@pytest.mark.parametrize("released", [False, True])
def test_sqlite_gives_space_back(tmp_path, released):
    def size():
        return sum(path.stat().st_size for path in tmp_path.iterdir())

    if released:
        restore("0.1.0-embedded", "embedded", tmp_path)
    with Server(data_dir=tmp_path) as server:
        route = server.client.post("/v1/tables", content=losses(2_000_000)).headers["location"]
        assert size() > 13e6
        # A backup that is reading must hold nothing up.
        with closing(sqlite3.connect(tmp_path / DATABASE)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT count(*) FROM entries")
            started = time.monotonic()
            server.client.delete(route).raise_for_status()
            assert time.monotonic() - started < 4, "It waited for SQLite's busy timeout."
        eventually(lambda: size() < 3e6, 20)
