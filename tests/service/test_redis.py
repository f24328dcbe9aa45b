"""The service on a Redis that fails over, fills up, restricts its user, or uses TLS."""

import io
import re
import time

import httpx
import numpy as np
import polars as pl
import pytest

from tests.failover import ReplicatedRedis
from tests.manual.pages import ROOT, read
from tests.servers import Redis, Server, Worker, eventually, find_program, free_port
from tests.service.deployment import BACK_ENDS, assert_problem, assert_right, held, probe, run

pytestmark = pytest.mark.slow


def incompressible(megabytes):
    buffer = io.BytesIO()
    values = np.random.default_rng(0).integers(0, 2**52, megabytes * 160_000)
    pl.DataFrame({"loss": values}).write_parquet(buffer)
    return buffer.getvalue()


def pieces(service):
    return [key for key in service.stored_keys() if key.startswith(("table-piece/", "upload"))]


def reasons(process):
    events = process.events("Redis failed") + process.events("waiting for Redis")
    return " ".join(event["reason"] for event in events)


def test_the_service_follows_a_failover_and_is_not_ready_meanwhile(deploy):
    with ReplicatedRedis() as redis:
        service = deploy("redis", redis=redis.primary, redis_url=redis.url)
        request = held(stages=2, chunks=6, hold_from=3)
        route = service.submit(request)
        service.began(request, 5)
        redis.promote_replica()
        service.open_gate(request)
        assert_problem(service.client.get("/readyz"), 503, "read-only")
        assert_problem(service.post(probe()), 503, "read-only")
        eventually(lambda: "read-only" in reasons(service.runner))
        assert "read-only" in reasons(service.server)

        redis.move_address()
        # Cut off, the old primary would serve ever staler data to any connection left on it.
        redis.replica.client.replicaof("127.0.0.1", free_port())
        eventually(lambda: service.client.get("/readyz").status_code == 200)
        assert_right(service.finish(route), request)
        assert len(service.journal(request, "began")) == 12
        another = probe()
        assert_right(service.post(another, wait=60).json(), another)
        eventually(lambda: len(redis.replica.client.client_list()) == 1)


@pytest.mark.parametrize("may_ask", [True, False])
def test_an_upload_that_does_not_fit_leaves_nothing_and_blocks_nothing(deploy, tmp_path, may_ask):
    with Redis(tmp_path, "--maxmemory", "24mb") as redis:
        service = deploy("redis", redis=redis)
        if not may_ask:
            redis.client.execute_command("ACL", "SETUSER", "default", "-info")
        reply = service.client.post("/v1/tables", content=incompressible(30))
        assert_problem(reply, 503, "out of memory")
        assert pieces(service) == []
        request = probe()
        assert_right(service.post(request, wait=60).json(), request)
        assert service.client.post("/v1/tables", content=incompressible(3)).status_code == 201


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_the_pieces_go_when_a_server_dies_in_an_upload(deploy, back_end):
    service = deploy(back_end, fault="die_in_upload")
    with pytest.raises(httpx.TransportError):
        service.client.post("/v1/tables", content=incompressible(3))
    service.server.child.wait(30)
    assert len(pieces(service)) > 1
    if not service.redis:  # With Redis, a worker does it.
        service.start_server()
    eventually(lambda: not pieces(service), 30)


def test_an_idle_service_is_quiet_and_is_woken_by_a_job(deploy):
    service = deploy("redis")
    redis = service.redis.client
    service.post(probe(), wait=60)
    before, started = redis.info(), time.monotonic()
    time.sleep(4)
    after, seconds = redis.info(), time.monotonic() - started
    assert after["total_commands_processed"] - before["total_commands_processed"] <= 30 * seconds
    assert after["aof_current_size"] - before["aof_current_size"] <= 500 * seconds
    # Left to its polls, which are two seconds apart, a worker would keep most of these waiting.
    waits = [service.post(probe(), wait=60).elapsed.total_seconds() for _ in range(9)]
    assert np.median(waits) < 1


def test_the_documented_user_is_enough_over_tls(deploy, tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    run(
        *(find_program("openssl", "put it on PATH"), "req", "-x509", "-newkey", "rsa:2048"),
        *("-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"),
        *("-keyout", key, "-out", certificate),
    )
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    with Redis(tmp_path, *tls, "--tls-auth-clients", "no") as redis:
        rule = re.search("^ACL SETUSER .*", read(ROOT / "docs/deployment.md"), re.MULTILINE)[0]
        redis.client.execute_command(*rule.replace("PASSWORD", "hunter2").split())
        # As if a worker had died long ago, holding a message.
        redis.client.zadd("catbond:queue:__heartbeats__", {"dead": 0})
        redis.client.sadd("catbond:queue:__acks__.dead.short", "gone")
        url = f"rediss://catbond:hunter2@127.0.0.1:{port}"
        trusting = f"{url}?ssl_ca_certs={certificate}"
        service = deploy("redis", redis=redis, redis_url=trusting, fault="always_maintain")
        table = service.client.post("/v1/tables", content="loss\n1\n2\n").json()
        request = probe(stages=2, chunks=3, table_id=table["id"])
        route = service.submit(request)
        assert_right(service.finish(route), request)
        for each in (route, "/v1/probes", "/v1/tables", "/readyz", "/metrics"):
            service.client.get(each).raise_for_status()
        for each in (route, f"/v1/tables/{table['id']}"):
            service.client.delete(each).raise_for_status()
        assert redis.client.zscore("catbond:queue:__heartbeats__", "dead") is None
        assert service.runner.terminate() == 0
        # The client offers its name and asks for notices of maintenance, and does without both.
        denied = [entry["object"] for entry in redis.client.acl_log()]
        assert [command for command in denied if not command.startswith("client")] == []

        for faulty, words in ((url, "TLS"), (trusting.replace("hunter2", "hunter3"), "password")):
            with Server(redis_url=faulty) as server:
                assert_problem(server.client.get("/readyz"), 503, words)
                assert words in reasons(server)
                assert "hunter" not in server.output


def test_a_worker_says_why_it_is_waiting(tmp_path):
    with Redis(tmp_path, "--requirepass", "hunter2") as redis:
        url = redis.url.replace("//", "//:hunter3@")
        with Worker(redis_url=url) as worker:
            worker.until(lambda: "password" in reasons(worker))
            assert "hunter" not in worker.output
