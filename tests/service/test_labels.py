"""Jobs' names and metadata, their stored requests, and the lists that show and filter them."""

import io
import json
import uuid

import openpyxl
import pytest

from service.kinds import KINDS
from tests.service.deployment import assert_problem, finish, held, probe

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="alert(1)">'


def new_pool():
    """A quick request that no other test has made."""
    member = {"principal": 100, "rate": 0.1, "trigger_probability": 0.02, "interest_kept": 0}
    return {"members": [member | {"name": uuid.uuid4().hex}]}


def submit(client, request, kind="pools", **options):
    reply = client.post(f"/v1/{kind}", json=request, **options).raise_for_status()
    return finish(client, reply.headers["location"])


def listed(client, kind="pools", **query):
    return client.get(f"/v1/{kind}", params=query).raise_for_status().json()


def test_labels_come_back_and_never_miss_the_cache(service):
    request = new_pool()
    # These names and words would mean something anywhere else in a request.
    labels = {"name": MARKUP, "metadata": {"table_id": "none", "type": "calibrated"}}
    first = submit(service.client, request | labels)
    second = submit(service.client, request | {"name": "other"})
    third = submit(service.client, request)
    assert {key: first[key] for key in labels} == labels
    assert (second["name"], "metadata" in second, "name" in third) == ("other", False, False)
    assert (first["cached"], second["cached"], third["cached"]) == (False, True, True)
    assert first["result"] == second["result"] == third["result"]
    assert first["headline"]["value"] == third["headline"]["value"] == pytest.approx(7.8)

    report = service.client.get(f"/v1/pools/{first['id']}/report").text
    assert "<h1>&lt;img src=x" in report
    assert MARKUP not in report
    assert "&lt;img" not in service.client.get(f"/v1/pools/{second['id']}/report").text
    reply = service.client.get(f"/v1/pools/{second['id']}/workbook")
    assert (
        reply.headers["content-disposition"] == f'attachment; filename="pool-{second["id"]}.xlsx"'
    )
    assert openpyxl.load_workbook(io.BytesIO(reply.content))["Summary"]["B2"].value == "other"


def test_the_labels_of_a_sweeps_base_do_not_miss_the_cache(server):
    sweep = KINDS["sweeps"].examples()["term-and-threshold"]["value"]
    submit(server, sweep, "sweeps")
    assert submit(server, sweep | {"base": sweep["base"] | {"name": "base"}}, "sweeps")["cached"]


def test_an_idempotency_key_tells_names_apart(service):
    request, headers = new_pool(), {"Idempotency-Key": uuid.uuid4().hex}
    submit(service.client, request | {"name": "a"}, headers=headers)
    reply = service.client.post("/v1/pools", json=request | {"name": "b"}, headers=headers)
    assert_problem(reply, 422, "different request")


@pytest.mark.parametrize(
    ("labels", "pointer", "words"),
    [
        ({"name": ""}, "/name", "length 1 or more"),
        ({"metadata": {"year": 2026}}, "/metadata/year", "in quotes"),
        ({"metadata": {str(key): "" for key in range(51)}}, "/metadata", "at most 50"),
    ],
)
def test_faulty_labels_are_refused(server, labels, pointer, words):
    assert_problem(server.post("/v1/pools", json=new_pool() | labels), 422, words, pointer)


@pytest.mark.parametrize(("encoding", "indent"), [("utf-8", 3), ("utf-8-sig", 300), ("utf-16", 3)])
def test_each_job_gives_back_its_own_request_until_it_is_deleted(service, encoding, indent):
    request = new_pool()
    submit(service.client, request)
    text = json.dumps(
        request | {"name": "Zoë", "convention": "net"}, indent=indent, ensure_ascii=False
    )
    route = service.client.post("/v1/pools", content=text.encode(encoding)).headers["location"]
    assert service.client.get(f"{route}/request").content == text.encode()
    service.client.delete(route)
    assert_problem(service.client.get(f"{route}/request"), 404)
    assert not [key for key in service.stored_keys() if route.rpartition("/")[2] in key]


def test_a_job_with_no_result_has_its_request_but_no_workbook(service):
    request = probe(fault="crash")
    route = service.submit(request)
    assert service.finish(route)["status"] == "failed"
    assert service.client.get(f"{route}/request").json() == request
    assert_problem(service.client.get(f"{route}/workbook"), 409, "no result")


def test_lists_are_filtered_by_name_across_pages(service):
    request, deal = new_pool(), f"Straße {uuid.uuid4().hex}"
    names = [deal if place % 30 == 0 else f"{deal} copy" for place in range(70)]
    ids = [submit(service.client, request | {"name": name})["id"] for name in names]
    first = listed(service.client, name=deal, limit=2)
    rest = listed(service.client, name=deal, limit=2, cursor=first["next_cursor"])
    assert [job["id"] for job in first["items"] + rest["items"]] == ids[::30][::-1]
    assert rest["next_cursor"] is None
    assert all(job["headline"]["label"].startswith("Mean return") for job in first["items"])
    assert len(listed(service.client, name_contains=deal.upper(), limit=200)["items"]) == 70
    assert listed(service.client, name=deal, status="failed")["items"] == []
    assert listed(service.client, name="", status="") == listed(service.client)


def test_lists_are_filtered_by_status(service):
    request = held()
    route = service.submit(request)
    service.began(request)

    def has_it(status):
        jobs = listed(service.client, "probes", status=status)["items"]
        assert all(job["status"] == status for job in jobs)
        return route.rpartition("/")[2] in [job["id"] for job in jobs]

    assert (has_it("running"), has_it("cancelled")) == (True, False)
    service.client.post(f"{route}/cancel")
    assert (has_it("running"), has_it("cancelled")) == (False, True)
    assert_problem(service.client.get("/v1/probes?status=done"), 422, "succeeded", "/status")


def test_a_tables_rows_come_as_they_were_read(service):
    file = "Event;Day;Loss\n0041;2019-03-04;1.250,50\n=1+1;2020-10-11;\nlast;2021-01-01;3\n"
    table = service.client.post("/v1/tables", content=file).json()
    route = f"/v1/tables/{table['id']}/rows"
    rows = [["0041", "2019-03-04", 1250.5], ["=1+1", "2020-10-11", None], ["last", "2021-01-01", 3]]
    assert service.client.get(route).json() == {"columns": table["columns"], "rows": rows}
    assert service.client.get(f"{route}?limit=1&offset=1").json()["rows"] == rows[1:2]
    assert service.client.get(f"{route}?offset=9").json()["rows"] == []
    assert_problem(service.client.get(f"{route}?offset=-1"), 422, pointer="/offset")
    service.client.delete(f"/v1/tables/{table['id']}")
    assert_problem(service.client.get(route), 404)


def test_the_server_never_reads_a_path_from_a_request(server, tmp_path):
    path = tmp_path / "losses.csv"
    path.write_text("EventID,Rate,Loss\n1,0.1,900\n")
    reply = server.post(
        "/v1/exceedances", json={"risk": {"type": "event_table", "table_id": str(path)}}
    )
    assert_problem(reply, 422, "There is no table", "/risk/table_id")
