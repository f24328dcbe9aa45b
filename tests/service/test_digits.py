"""A real price has the same digits whoever computes it, and whatever dies on the way."""

import pytest

from pricing_core import portfolio
from tests.reference import load_case
from tests.servers import eventually
from tests.service.deployment import result_of
from tests.service.load import example

LARGE = load_case("compound-pcs-coupon-at-risk")["request"] | {
    "engine": {"type": "monte_carlo", "paths": 8_000_000, "seed": 7}
}


@pytest.fixture(scope="module")
def undisturbed(server):
    return result_of(server, "/v1/pricings", LARGE)


def reach(service, route, progress):
    """Wait until the job is further on than this, but has not ended."""
    job = eventually(lambda: (j := service.job(route))["progress"] > progress and j, 250)
    assert job["status"] == "running"
    return job["progress"]


def test_killed_server_finishes_with_the_same_digits(deploy, undisturbed):
    service = deploy("embedded", real=True, threads=1)
    route = service.client.post("/v1/pricings", json=LARGE).headers["location"]
    progress = reach(service, route, 0.1)
    service.server.restart()
    job = service.job(route)
    assert (job["status"], job["progress"] >= progress) == ("running", True)
    assert service.finish(route)["result"] == undisturbed


def test_workers_give_the_same_digits_though_one_and_redis_are_killed(deploy, undisturbed):
    service = deploy("redis", real=True, threads=1, workers=2)
    route = service.client.post("/v1/pricings", json=LARGE).headers["location"]
    progress = reach(service, route, 0.1)
    service.workers[0].kill()
    reach(service, route, progress)
    service.redis.restart()
    assert service.finish(route)["result"] == undisturbed


def test_a_portfolio_has_the_same_digits_on_workers_and_can_be_cancelled(deploy):
    request = example("portfolios", "two-tranches-and-a-quake")
    request["engine"] = {"type": "monte_carlo", "paths": 3_000_000, "seed": 7}
    service = deploy("redis", real=True, threads=1, workers=2)
    route = service.client.post("/v1/portfolios", json=request).headers["location"]
    assert service.finish(route)["result"] == portfolio(request).model_dump(mode="json")
    assert service.client.post("/v1/portfolios", json=request).json()["cached"]

    request["engine"]["paths"] = 50_000_000
    route = service.client.post("/v1/portfolios", json=request).headers["location"]
    reach(service, route, 0.0)
    assert service.client.post(f"{route}/cancel").json()["status"] == "cancelled"
