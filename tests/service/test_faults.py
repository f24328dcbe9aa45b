"""What survives a killed process, a lost message and an upgrade."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.servers import eventually
from tests.service.deployment import BACK_ENDS, assert_problem, assert_right, held, probe


def chunks_begun(service, request):
    return sorted(entry.detail for entry in service.journal(request, "began"))


def test_killed_server_resumes_its_jobs_and_keeps_finished_chunks(deploy):
    service = deploy("embedded")
    request, waiting = held(chunks=6, hold_from=4), probe()
    route = service.submit(request)
    service.began(request, 6)
    waiting_route = service.submit(waiting)
    assert service.job(waiting_route)["status"] == "queued"
    service.server.kill()
    service.open_gate(request)
    service.server.restart()
    assert_right(service.finish(route), request)
    assert_right(service.finish(waiting_route), waiting)
    assert chunks_begun(service, request) == [
        "0.0",
        "0.1",
        "0.2",
        "0.3",
        "0.4",
        "0.4",
        "0.5",
        "0.5",
    ]


def test_another_worker_takes_a_killed_workers_chunk_within_30_seconds(deploy):
    service = deploy("redis", workers=2, threads=1)
    request = held(chunks=6, hold_from=4)
    route = service.submit(request)
    victim, survivor = service.workers
    # Each worker ends up holding one of the last two chunks, which need not be logged last.
    holding = [e for e in service.began(request, 6) if e.detail in ("0.4", "0.5")]
    (lost,) = [e for e in holding if int(e.pid) == victim.child.pid]
    victim.kill()
    killed_at = time.time()
    service.open_gate(request)
    assert_right(service.finish(route), request)
    (again,) = service.journal(request, "began")[6:]
    assert (again.detail, int(again.pid)) == (lost.detail, survivor.child.pid)
    assert float(again.time) < killed_at + 30
    assert "catbond_retries_total 1.0" in service.client.get("/metrics").text


def test_job_outlives_redis_and_the_api_recovers_unaided(deploy):
    service = deploy("redis")
    request = held(stages=2, chunks=6, hold_from=3)
    route = service.submit(request)
    service.began(request, 5)
    service.redis.kill()
    service.open_gate(request)

    for reply in (service.post(probe()), service.client.get(route), service.client.get("/readyz")):
        assert_problem(reply, 503, "Redis")
        assert reply.headers["retry-after"]
        assert reply.elapsed.total_seconds() < 5
        assert "127.0.0.1" not in reply.text
    assert service.client.get("/healthz").status_code == 200
    assert "catbond_store_up 0.0" in service.client.get("/metrics").text

    service.redis.restart()
    assert_right(service.finish(route), request)
    assert len(service.journal(request, "began")) == 12
    assert service.client.get("/readyz").status_code == 200
    another = probe()
    assert_right(service.post(another, wait=60).json(), another)


def test_frozen_redis_gets_503_and_not_a_hang(deploy):
    service = deploy("redis", workers=0)
    service.redis.child.send_signal(signal.SIGSTOP)
    assert_problem(service.post(probe(), timeout=10), 503)
    service.redis.child.send_signal(signal.SIGCONT)
    assert service.post(probe()).status_code == 202


def test_full_redis_refuses_new_work_but_lets_old_be_deleted(deploy):
    service = deploy("redis")
    done, running = probe(), held(chunks=2)
    done_route, running_route = service.submit(done, wait=60), service.submit(running)
    service.began(running, 2)
    service.redis.client.config_set("maxmemory", 1)
    service.open_gate(running)
    assert_problem(service.post(probe()), 503, "out of memory")
    assert service.client.get("/readyz").status_code == 200
    assert "out of memory" in service.server.events("Redis failed")[0]["reason"]
    assert_right(service.job(done_route), done)
    assert service.client.delete(done_route).status_code == 204
    eventually(lambda: service.runner.events("store unavailable"))
    service.redis.client.config_set("maxmemory", 0)
    assert_right(service.finish(running_route), running)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_api_killed_between_storing_and_queueing_strands_nothing(deploy, back_end):
    service = deploy(back_end, workers=0, fault="die_before_queueing")
    if service.redis:
        service.add_worker()
    request = probe(chunks=3)
    with pytest.raises(httpx.TransportError):
        service.post(request)
    assert service.server.child.wait(30) == -signal.SIGKILL
    service.start_server()
    (job,) = service.client.get("/v1/probes").json()["items"]
    assert_right(service.finish(f"/v1/probes/{job['id']}"), request)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_job_that_kills_its_worker_fails_after_three_tries_and_takes_no_other_with_it(
    deploy, back_end
):
    service = deploy(back_end, fault="brief_leases")
    bystander, poison = held(estimate=100), held(fault="die")
    routes = [service.submit(request) for request in (bystander, poison)]
    service.began(bystander), service.began(poison)

    # The two die together twice. On their last tries, each must have the process to itself.
    for tries in (1, 2):
        service.began(bystander, tries), service.began(poison, tries)
        service.open_gate(poison)
        assert service.runner.child.wait(60) == -signal.SIGKILL
        (service.folder / f"{poison['label']}.open").unlink()
        service.runner.restart()
    eventually(lambda: sum(len(chunks_begun(service, r)) for r in (bystander, poison)) == 5)
    service.open_gate(poison)
    time.sleep(0.5)  # If the bystander is running now, the poison must be kept waiting.
    service.open_gate(bystander)
    assert service.runner.child.wait(60) == -signal.SIGKILL
    service.runner.restart()

    failed = service.finish(routes[1])
    assert (failed["status"], failed["error"]["status"]) == ("failed", 500)
    assert "died each of the 3 times" in failed["error"]["detail"]
    assert len(service.journal(poison, "began")) == 3
    assert_right(service.finish(routes[0]), bystander)


def test_healthy_job_that_outlasts_its_lease_runs_once(deploy):
    service = deploy("redis", workers=2, fault="brief_leases")
    request = held(estimate=100)
    route = service.submit(request)
    service.began(request)
    time.sleep(8)  # More than two leases and a patrol.
    service.open_gate(request)
    assert_right(service.finish(route), request)
    assert len(service.journal(request, "began")) == 1


def test_job_spreads_to_every_worker_even_one_that_joins_late(deploy):
    service = deploy("redis")
    request = held(chunks=10, estimate=100)
    route = service.submit(request)
    service.began(request, 2)
    service.add_worker()
    pids = [int(entry.pid) for entry in service.began(request, 4)]
    assert pids == [worker.child.pid for worker in service.workers for _ in range(2)]
    service.open_gate(request)
    assert_right(service.finish(route), request)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_sigterm_stops_cleanly_and_hands_work_back(deploy, back_end):
    service = deploy(back_end)
    request = held(chunks=3, hold_from=2)
    route = service.submit(request)
    service.began(request, 3)
    eventually(lambda: service.job(route)["progress"] > 0.6)
    with ThreadPoolExecutor() as pool:
        waiter = pool.submit(service.job, route, wait=60)
        time.sleep(1)  # Lets the waiter's request arrive.
        for process in (service.server, *service.workers):
            assert process.terminate() == 0
            assert process.events("stopped")
        assert waiter.result()["status"] == "running"
    service.open_gate(request)
    for process in (service.server, *service.workers):
        process.restart()
    assert_right(service.finish(route), request)
    assert chunks_begun(service, request) == ["0.0", "0.1", "0.2", "0.2"]
    assert "catbond_retries_total 0.0" in service.client.get("/metrics").text


def test_worker_stops_on_sigterm_while_redis_is_down(deploy):
    service = deploy("redis")
    request = held()
    service.submit(request)
    service.began(request)
    service.redis.kill()
    eventually(lambda: service.runner.events("waiting for Redis"))
    assert service.runner.terminate() == 0


def test_job_starts_afresh_under_a_new_engine_and_old_results_are_not_reused(deploy):
    service = deploy("embedded")
    done, request = probe(), held(chunks=4, hold_from=2)
    service.submit(done, wait=60)
    route = service.submit(request)
    service.began(request, 4)
    service.server.kill()
    service.open_gate(request)
    service.start_server("next_engine")
    assert_right(service.finish(route), request)
    assert len(service.journal(request, "began")) == 8
    assert not service.post(done, wait=60).json()["cached"]


def test_record_of_a_later_format_is_refused_and_left_alone(deploy):
    service = deploy("redis", workers=0)
    route = service.submit(probe())
    (key,) = service.redis.client.keys("catbond:job/*")
    later = service.redis.client.get(key).replace(b'"format":2', b'"format":3')
    service.redis.client.set(key, later)
    for method in ("GET", "DELETE"):
        assert_problem(service.client.request(method, route), 503, "format")
    assert service.redis.client.get(key) == later
