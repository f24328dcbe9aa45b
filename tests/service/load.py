"""Mixed jobs from many clients while workers are killed."""

import json
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from service.kinds import KINDS
from tests.servers import Redis, Server, Worker

CLIENTS, KILLS = 50, 4
DEADLINE_SECONDS = 600

Job = tuple[str, dict[str, Any]]


@dataclass
class Tally:
    seconds: float = 0
    kills: int = 0
    retries: int = 0
    lost: int = 0
    wrong: int = 0
    server_errors: int = 0
    latencies: list[float] = field(default_factory=list)


def example(kind: str, name: str) -> dict[str, Any]:
    return json.loads(_example_texts(kind)[name])


@cache
def _example_texts(kind: str) -> dict[str, str]:
    return {name: json.dumps(each["value"]) for name, each in KINDS[kind].examples().items()}


def simulated(name: str, paths: int, seed: int) -> dict[str, Any]:
    engine = {"type": "monte_carlo", "paths": paths, "seed": seed}
    return example("pricings", name) | {"engine": engine}


def mixed_job(number: int) -> Job:
    """One in five repeats an earlier job. One in a hundred is cut into many chunks."""
    if number % 5 == 4:
        return mixed_job(number // 2)
    if number % 100 == 0:
        return "pricings", simulated("pcs-index", 1_000_000, number)
    if number % 20 == 1:
        sweep = example("sweeps", "term-and-threshold")
        sweep["base"]["bond"]["face_value"] += number
        return "sweeps", sweep
    if number % 20 == 2:
        fit = example("calibrations", "severity")
        fit["fit"]["data"]["values"].append(number)
        return "calibrations", {"fit": fit["fit"] | {"families": ["lognormal"]}}
    if number % 20 == 3:
        pool = example("pools", "three-regions")
        pool["members"][0]["principal"] += number
        return "pools", pool
    if number % 2:
        exact = example("pricings", "exact")
        exact["bond"]["face_value"] += number
        return "pricings", exact
    return "pricings", simulated("occurrence-layer", 20_000, number)


def right_answer(job: Job) -> Any:
    kind = KINDS[job[0]]
    plan = kind.plan(kind.request.model_validate(job[1]), InMemory())
    return json.loads(execute(plan).model_dump_json())


@contextmanager
def cluster() -> Iterator[tuple[Server, list[Worker]]]:
    """An API, a Redis and two workers of one thread each."""
    with ExitStack() as stack:
        # A child of the killed Redis may still be rewriting its log.
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        redis = stack.enter_context(Redis(Path(folder)))
        workers = [stack.enter_context(Worker(redis_url=redis.url, threads=1)) for _ in range(2)]
        server = stack.enter_context(Server(redis_url=redis.url)).ready()
        yield server, [worker.ready() for worker in workers]


def submit(client: httpx.Client, job: Job, deadline: float) -> httpx.Response:
    """The first reply that is not about a job still under way."""
    reply = client.post(f"/v1/{job[0]}?wait=30", json=job[1])
    route = reply.headers.get("location", "")
    while reply.is_success and reply.json()["status"] in ("queued", "running"):
        if time.monotonic() > deadline:
            break
        reply = client.get(f"{route}?wait=30")
    return reply


def run_load(count: int) -> Tally:
    jobs = [mixed_job(number) for number in range(count)]
    replies: dict[int, httpx.Response] = {}
    tally = Tally()
    with cluster() as (server, workers), ExitStack() as stack:
        # A connection each: one shared pool would be the slowest part of the run.
        options: dict[str, Any] = {"timeout": 60, "trust_env": False, "verify": False}
        clients = [
            stack.enter_context(httpx.Client(base_url=server.url, **options))
            for _ in range(CLIENTS)
        ]
        started, numbers = time.monotonic(), iter(range(count))
        deadline = started + DEADLINE_SECONDS

        def be_client(client: httpx.Client) -> None:
            while time.monotonic() < deadline and (number := next(numbers, None)) is not None:
                sent = time.monotonic()
                replies[number] = submit(client, jobs[number], deadline)
                tally.latencies.append(time.monotonic() - sent)

        with ThreadPoolExecutor(CLIENTS) as pool:
            running = [pool.submit(be_client, client) for client in clients]
            while not all(future.done() for future in running):
                if tally.kills < min(KILLS, len(replies) * (KILLS + 1) // count):
                    workers[tally.kills % 2].restart()
                    tally.kills += 1
                time.sleep(0.02)
        for future in running:
            future.result()
        tally.seconds = time.monotonic() - started
        metrics = server.client.get("/metrics").text
        tally.retries = int(float(metrics.partition("\ncatbond_retries_total ")[2].split()[0]))

    distinct = {json.dumps(job): job for job in jobs}
    answers = {text: right_answer(job) for text, job in distinct.items()}
    for number, job in enumerate(jobs):
        reply = replies.get(number)
        if reply and reply.is_server_error:
            tally.server_errors += 1
        elif not reply or "result" not in reply.json():
            tally.lost += 1
        elif reply.json()["result"] != answers[json.dumps(job)]:
            tally.wrong += 1
    return tally
