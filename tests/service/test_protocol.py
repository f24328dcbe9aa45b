"""HTTP itself: a proxy's prefix, HEAD, a refusal that arrives, and repeated uploads."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests.browser import chromium
from tests.service.deployment import assert_problem, assert_right, bearer, probe

pytestmark = pytest.mark.slow

ANN = bearer("key")


@pytest.mark.parametrize("prefix", ["/risk/catbond", "/v1", "/app"])
def test_routes_and_the_key_check_hold_under_a_prefix(deploy, prefix):
    service = deploy("embedded", root_path=f"{prefix}/", api_keys="ann:key")
    client = service.client
    # One proxy passes the prefix on, and another takes it off.
    for start in (prefix, ""):
        request = probe()
        for method in ("GET", "HEAD", "POST"):
            assert client.request(method, f"{start}/v1/probes").status_code == 401
        reply = client.post(f"{start}/v1/probes?wait=60", json=request, **ANN)
        assert_right(reply.json(), request)
        assert reply.headers["location"] == f"{prefix}/v1/probes/{reply.json()['id']}"
        assert client.get(f"{start}/openapi.json").json()["servers"] == [{"url": prefix}]
        docs = client.get(f"{start}/docs").text
        assert f"'{prefix}/openapi.json'" in docs
        for file in re.findall(r'(?:src|href)="([^"]+)"', docs):
            assert client.get(start + file.removeprefix(prefix)).status_code == 200
            assert file.startswith(f"{prefix}/docs/")
        assert "workbench" in client.get(f"{start}/app").text
    assert client.get("/").headers["location"] == f"{prefix}/docs"
    for odd in (f"{prefix}{prefix}/v1/probes", f"{prefix}//v1/probes", f"{prefix}/%761/probes"):
        assert client.get(odd).status_code in (401, 404)


def test_the_workbench_stays_under_its_prefix(deploy):
    service = deploy("embedded", root_path="/team")
    with chromium() as browser:
        page = browser.new_page()
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{service.server.url}/team/app/#price")
        page.locator("#figures strong").first.wait_for(timeout=120_000)
    assert all(url.startswith(f"{service.server.url}/team/") for url in asked)


def test_head_is_answered_as_get_is(service):
    table = service.client.post("/v1/tables", content="loss\n1\n").headers["location"]
    job = service.submit(probe(), wait=60)
    routes = [table, f"{table}/rows", job, f"{job}/request", "/v1/probes/none", "/v1/tables"]
    for route in (*routes, "/", "/app", "/docs", "/healthz", "/readyz", "/openapi.json"):
        head, get = service.client.head(route), service.client.get(route)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["content-length"] == get.headers["content-length"]


@pytest.mark.parametrize(
    ("route", "status"), [("/v1/pricings", 413), ("/v1/tables?no=1", 422), ("/v1/none", 404)]
)
def test_a_client_that_sends_all_before_it_reads_sees_the_refusal(service, route, status):
    request = Request(service.server.url + route, b" " * 40 * 2**20)
    request.add_header("Content-Type", "application/json")
    with pytest.raises(HTTPError) as refusal:
        build_opener(ProxyHandler({})).open(request)
    assert json.load(refusal.value)["status"] == status


def test_an_idempotency_key_gives_the_same_table(service):
    key = {"Idempotency-Key": probe()["label"]}

    def upload(text="loss\n1\n2\n", **options):
        return service.client.post("/v1/tables", content=text, headers=key, params=options)

    before = service.stored_keys()
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: upload(), range(6)))
    [(status, route)] = {(reply.status_code, reply.headers["location"]) for reply in replies}
    assert status == 201
    for other in (upload("loss\n3\n"), upload(header_row=1)):
        assert_problem(other, 422, "different file", "/Idempotency-Key")
    service.client.delete(route)
    assert service.stored_keys() == before
    assert upload("loss\n3\n").status_code == 201
