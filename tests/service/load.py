"""Mixed jobs from many clients while workers and Redis are killed, and Redis fails over."""

import json
import math
import re
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.library.table_files import read_file
from service.kinds import KINDS
from tests.failover import ReplicatedRedis
from tests.servers import Process, Server, Worker

CLIENTS, KILLS = 50, 4
DEADLINE_SECONDS = 1200
EXAMPLES = Path(__file__).parents[2] / "examples"

Job = tuple[str, dict[str, Any]]


@dataclass
class Tally:
    seconds: float = 0
    faults: int = 0
    retries: int = 0
    lost: int = 0
    wrong: int = 0
    unavailable: int = 0  # Replies of 503, after each of which the client tried again.
    server_errors: int = 0  # Any other 5xx.
    # The resident megabytes of the server and of each worker, after each tenth of the jobs.
    memory: list[list[float]] = field(default_factory=list)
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
    if number % 50 in (6, 16, 26, 36, 46):
        return rarer_job(number)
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


def rarer_job(number: int) -> Job:
    """A job of one of the other kinds, a deal on a table, or a parametric bond."""
    engine = {"type": "monte_carlo", "paths": 2000, "seed": number}
    layer = example("pricings", "occurrence-layer") | {"engine": engine}
    match number // 10 % 6:
        case 0:
            return "portfolios", example("portfolios", "two-tranches-and-a-quake") | {
                "engine": engine
            }
        case 1:
            return "exceedances", {"risk": layer["risk"], "paths": 10_000, "seed": number}
        case 2:
            solution = example("solutions", "spread-for-price")
            return "solutions", solution | {"base": solution["base"] | {"engine": engine}}
        case 3:
            simulation = {"years": 1000, "seed": number}
            return "decompositions", example("decompositions", "four-houses") | {
                "simulation": simulation
            }
        case 4:
            table = {"type": "year_table", "table_id": "$years", "years": 50}
            perils = [
                {"name": name, "risk": table | {"where": [{"column": "Peril", "equals": name}]}}
                for name in ("hurricane", "wildfire")
            ]
            return "pricings", layer | {"risk": {"type": "multi_peril", "perils": perils}}
    box = {"south": 10, "north": 25, "west": -85, "east": -70}
    zone = {"name": "island", "box": box, "payouts": [{"at": 960, "write_down": 0.5}]}
    layer["bond"]["trigger"] = {"type": "zones", "zones": [zone], "worse": "lower"}
    tracks = {"table_id": "$tracks", "years": 50, "measure_column": "pressure"}
    return "pricings", layer | {"risk": {"type": "hazard_catalogue", **tracks}}


def right_answer(job: Job, tables: dict[str, Any] | None = None) -> Any:
    kind = KINDS[job[0]]
    plan = kind.plan(kind.request.model_validate(job[1]), InMemory(tables or {}))
    return json.loads(execute(plan).model_dump_json())


@contextmanager
def cluster() -> Iterator[tuple[Server, list[Worker], ReplicatedRedis]]:
    """An API, a Redis with a replica, and two workers of one thread each."""
    with ExitStack() as stack:
        redis = stack.enter_context(ReplicatedRedis())
        workers = [stack.enter_context(Worker(redis_url=redis.url, threads=1)) for _ in range(2)]
        server = stack.enter_context(Server(redis_url=redis.url)).ready()
        yield server, [worker.ready() for worker in workers], redis


def submit(client: httpx.Client, job: Job, deadline: float, tally: Tally) -> httpx.Response:
    """The first reply that is neither a 503 nor about a job still under way."""
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    route = None
    while True:
        if route:
            reply = client.get(f"{route}?wait=30")
        else:
            reply = client.post(f"/v1/{job[0]}?wait=30", json=job[1], headers=headers)
            route = reply.headers.get("location")
        if reply.status_code == 503:
            tally.unavailable += 1
            time.sleep(0.5)
        elif not reply.is_success or reply.json()["status"] not in ("queued", "running"):
            return reply
        if time.monotonic() > deadline:
            return reply


def faults(workers: list[Worker], redis: ReplicatedRedis) -> list[Callable[[], None]]:
    def kill_redis() -> None:
        redis.primary.kill()
        time.sleep(1)
        redis.primary.restart()

    def fail_over() -> None:
        redis.promote_replica()
        time.sleep(1)
        redis.move_address()

    kills = [workers[number % 2].restart for number in range(KILLS)]
    return [kill_redis, *kills, fail_over]


def resident_megabytes(process: Process) -> float:
    """A process's memory, or NaN on a system that does not show it as Linux does."""
    status = Path(f"/proc/{process.child.pid}/status")
    if not status.exists():
        return math.nan
    return int(status.read_text().partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


def upload_tables(client: httpx.Client) -> tuple[dict[str, str], dict[str, Any]]:
    """The id that stands for each table in the jobs, and by id the table as it is read."""
    ids, frames = {}, {}
    for name, file in (("$years", "industry-years.csv"), ("$tracks", "hurdat2.txt")):
        path = EXAMPLES / "data" / f"synthetic-{file}"
        ids[name] = client.post("/v1/tables", content=path.read_bytes()).json()["id"]
        frames[ids[name]] = read_file(path, {}).frame
    return ids, frames


def run_load(count: int, faulty_share: float = 1) -> Tally:
    """Run so many jobs, with the faults spread over the first `faulty_share` of them."""
    replies: dict[int, tuple[int, Any]] = {}
    tally = Tally()
    with cluster() as (server, workers, redis), ExitStack() as stack:
        ids, frames = upload_tables(server.client)
        texts = (json.dumps(mixed_job(number)) for number in range(count))
        jobs = [json.loads(re.sub(r"\$\w+", lambda name: ids[name[0]], text)) for text in texts]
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
                reply = submit(client, jobs[number], deadline, tally)
                replies[number] = reply.status_code, reply.json().get("result")
                tally.latencies.append(time.monotonic() - sent)

        waiting = faults(workers, redis)
        between_faults = faulty_share * count / (len(waiting) + 1)
        with ThreadPoolExecutor(CLIENTS) as pool:
            running = [pool.submit(be_client, client) for client in clients]
            finished = False
            while not finished:
                finished = all(future.done() for future in running)
                if waiting and len(replies) > between_faults * (tally.faults + 1):
                    waiting.pop(0)()
                    tally.faults += 1
                if len(replies) >= count * (len(tally.memory) + 1) / 10:
                    tally.memory.append([resident_megabytes(x) for x in (server, *workers)])
                time.sleep(0.02)
        for future in running:
            future.result()
        tally.seconds = time.monotonic() - started
        metrics = server.client.get("/metrics").text
        tally.retries = int(float(metrics.partition("\ncatbond_retries_total ")[2].split()[0]))

    distinct = {json.dumps(job): job for job in jobs}
    answers = {text: right_answer(job, frames) for text, job in distinct.items()}
    for number, job in enumerate(jobs):
        status, result = replies.get(number, (0, None))
        if status >= 500:
            tally.server_errors += 1
        elif result is None:
            tally.lost += 1
        elif result != answers[json.dumps(job)]:
            tally.wrong += 1
    return tally
