"""What the service adds to the mathematics: per request, per large job, and at start-up."""

import http.client
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest.mock import patch

import httpx

from tests.servers import Server, serving
from tests.service.load import example, right_answer, simulated

ROUNDS = 500
# What the first price cannot do without.
DEPENDENCIES = "import fastapi, uvicorn, typer, pydantic_settings, numpy, scipy.special, numba"
LEAST_DEPENDENCIES = "import numpy, scipy.special, pydantic"
COMMAND = Path(sys.executable).with_name("catbond")
QUIETLY = {"check": True, "capture_output": True}


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def request_costs(client: httpx.Client) -> None:
    """On the lightest client there is, since a heavier one would flatter the ratios."""
    address = client.base_url
    with closing(http.client.HTTPConnection(address.host, address.port)) as connection:

        def call(method: str, route: str, body: bytes | None = None) -> None:
            connection.request(method, route, body, {"Content-Type": "application/json"})
            reply = connection.getresponse()
            assert (reply.status, bool(reply.read())) == (200, True)

        request = example("pricings", "pcs-index") | {"engine": {"type": "exact"}}
        times: list[list[float]] = []
        for number in range(ROUNDS):
            request["bond"]["trigger"]["steps"][0]["above"] = 1500 + number
            price = partial(call, "POST", "/v1/pricings?wait=60", json.dumps(request).encode())
            health = partial(call, "GET", "/healthz")
            in_process = partial(right_answer, ("pricings", request))
            # The first call after a pause also pays for waking the server, so it is not counted.
            times.append([seconds(step) for step in (health, health, price, price, in_process)])
    _, healthz, fresh, cached, alone = map(statistics.median, zip(*times, strict=True))
    print(f"/healthz: {1000 * healthz:.2f} ms")
    print(f"A cached price: {1000 * cached:.2f} ms, {cached / healthz:.1f} times that")
    print(
        f"A fresh exact price: {1000 * fresh:.2f} ms, {fresh / healthz:.1f} times; "
        f"{1000 * alone:.2f} ms in process"
    )


def large_job_cost(client: httpx.Client) -> None:
    def over_http(request: object) -> None:
        assert "result" in client.post("/v1/pricings?wait=60", json=request).json()

    requests = [simulated("pcs-index", 20_000_000, seed) for seed in range(3)]
    served = min(seconds(partial(over_http, request)) for request in requests)
    alone = min(seconds(partial(right_answer, ("pricings", request))) for request in requests)
    print(
        f"A large simulation: {served:.2f} s over HTTP, {served / alone:.2f} times the "
        f"{alone:.2f} s in process"
    )


def imports(modules: str = DEPENDENCIES) -> float:
    """The best time of a new process to import them. It does not include the process's exit."""
    command = [sys.executable, "-c", f"{modules}, os; os._exit(0)"]
    return min(seconds(partial(subprocess.run, command, check=True)) for _ in range(5))


def first_price(**variables: str) -> float:
    started = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, variables),
        Server(data_dir=folder) as server,
    ):
        reply = server.client.post("/v1/pricings?wait=60", json=example("pricings", "pcs-index"))
        assert "result" in reply.json()
        return time.perf_counter() - started


def show(label: str, taken: float, imported: float) -> None:
    print(f"{label}: {taken:.2f} s, {taken / imported:.1f} times the {imported:.2f} s of imports")


def start_up_cost() -> None:
    show("Start to first price", min(first_price() for _ in range(5)), imports())
    with tempfile.TemporaryDirectory() as cache:
        show("The same with no kernels compiled", first_price(NUMBA_CACHE_DIR=cache), imports())


def container_cost() -> None:
    """With the image's settings: compiling every kernel, and then each start."""

    def until_ready() -> float:
        started = time.perf_counter()
        with (
            tempfile.TemporaryDirectory() as folder,
            Server(data_dir=folder, kernels="portable") as server,
        ):
            while server.client.get("/readyz").status_code != 200:
                time.sleep(0.005)
            return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        variables = os.environ | {"CATBOND_KERNELS": "portable"}
        warm = partial(subprocess.run, [COMMAND, "warm"], env=variables, **QUIETLY)
        show("`catbond warm` with no kernels compiled", seconds(warm), imports())
        show("Start to ready after that", min(until_ready() for _ in range(5)), imports())


def command_cost() -> None:
    request = json.dumps(example("pricings", "pcs-index") | {"engine": {"type": "exact"}}).encode()
    price = partial(subprocess.run, [COMMAND, "price", "-"], input=request, **QUIETLY)
    taken = min(seconds(price) for _ in range(5))
    show("`catbond price` on an exact bond", taken, imports(LEAST_DEPENDENCIES))


def main() -> None:
    with serving() as client:
        request_costs(client)
        large_job_cost(client)
    start_up_cost()
    container_cost()
    command_cost()


if __name__ == "__main__":
    main()
