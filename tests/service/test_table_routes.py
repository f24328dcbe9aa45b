"""Storing tables and using them in jobs, on both back ends."""

import io

import numpy as np
import polars as pl
import pytest

from service.kinds import KINDS
from service.stores.base import Changes
from service.stores.records import first_id_at
from service.stores.sqlite import SqliteStore
from service.stores.tables import Tables
from tests.service.deployment import assert_problem, assert_right, held, probe, result_of

pytestmark = pytest.mark.slow


def upload(service, content="loss\n1\n2\n4\n", **params):
    reply = service.client.post("/v1/tables", content=content, params=params)
    assert reply.status_code == 201, reply.text
    assert reply.headers["location"] == f"/v1/tables/{reply.json()['id']}"
    return reply.json()


def test_table_can_be_read_listed_and_deleted(service):
    before = service.stored_keys()
    tables = [upload(service, "loss,peril\n1.5,wind\n2,quake\n") for _ in range(3)]
    assert tables[0]["rows"] == 2
    assert [c["type"] for c in tables[0]["columns"]] == ["number", "text"]
    first = service.client.get("/v1/tables", params={"limit": 2}).json()
    rest = service.client.get("/v1/tables", params={"cursor": first["next_cursor"]}).json()
    assert first["items"] + rest["items"][:1] == tables[::-1]
    for table in tables:
        route = f"/v1/tables/{table['id']}"
        assert service.client.get(route).json() == table
        assert service.client.delete(route).status_code == 204
        assert_problem(service.client.get(route), 404, "no table")
    assert service.stored_keys() == before


def test_query_parameters_reach_the_reader(service):
    table = upload(service, "a;b;c\n1,5;2;3\n", decimal_mark="comma", text_columns=["b", "c"])
    assert [column["type"] for column in table["columns"]] == ["number", "text", "text"]


def test_faulty_upload_is_refused_with_its_cure(service):
    post = service.client.post
    assert_problem(post("/v1/tables", content=b""), 422)
    assert_problem(post("/v1/tables", files={"file": b"a\n1\n"}), 415, "--data-binary")
    reply = post("/v1/tables?decimal_mrk=comma", content="a\n1\n")
    assert_problem(reply, 422, "Did you mean `decimal_mark`?", "/decimal_mrk")


def test_worker_loads_a_large_table_once_and_exactly(service):
    values = np.random.default_rng(0).integers(0, 2**40, (400_000, 6))
    buffer = io.BytesIO()
    pl.DataFrame(values).write_parquet(buffer)
    table = upload(service, buffer.getvalue())
    assert f"table-piece/{table['id']}/1" in service.stored_keys()
    seen = set()
    for _ in range(2):
        request = probe(table_id=table["id"], chunks=8)
        assert_right(service.post(request, wait=60).json(), request)
        seen |= {entry.detail for entry in service.journal(request, "table")}
    (only,) = seen
    assert only.endswith(f":{values[:, 0].sum()}")


def test_deleted_table_ends_its_jobs_and_its_cached_results(service):
    table_id = upload(service)["id"]
    done, running = probe(table_id=table_id), held(table_id=table_id, chunks=6)
    done_route, running_route = service.submit(done, wait=60), service.submit(running)
    key = {"headers": {"Idempotency-Key": table_id}}
    cached = service.post(done, **key).json()
    assert cached["cached"]
    service.began(running, 2)

    service.client.delete(f"/v1/tables/{table_id}").raise_for_status()
    service.open_gate(running)
    error = service.finish(running_route)["error"]
    assert (error["status"], error["errors"][0]["pointer"]) == (422, "/table_id")
    assert_problem(service.post(done), 422, "deleted", "/table_id")
    assert_right(service.job(done_route), done)
    assert service.post(done, **key).json() == cached


def test_upload_calibrate_and_price_from_the_fit(service):
    client = service.client
    table_id = upload(service, "loss\n" + "\n".join(str(3 * 1.3**i) for i in range(20)))["id"]
    data = {"table_id": table_id, "column": "loss"}
    fit = {"fit": {"type": "severity", "data": data, "families": ["lognormal"]}}
    route = client.post("/v1/calibrations", json=fit).headers["location"]
    calibration = service.finish(route)

    pricing = KINDS["pricings"].examples()["pcs-index"]["value"]
    pricing["risk"]["severity"] = calibration["result"]["spec"]
    pasted = result_of(client, "/v1/pricings", pricing)
    pricing["risk"]["severity"] = {"type": "calibrated", "calibration_id": calibration["id"]}
    referred = service.finish(client.post("/v1/pricings", json=pricing).headers["location"])
    assert (referred["cached"], referred["result"]["price"]) == (False, pasted["price"])
    assert referred["result"]["fits"][0]["calibration_id"] == calibration["id"]

    client.delete(route).raise_for_status()
    reply = client.post("/v1/pricings", json=pricing)
    assert_problem(reply, 422, pointer="/risk/severity/calibration_id")
    assert client.get(f"/v1/pricings/{referred['id']}/report").status_code == 200


def test_pieces_that_the_first_release_left_of_an_upload_are_cleared(tmp_path):
    store = SqliteStore(tmp_path)
    broken = first_id_at(1e9).ljust(32, "0")
    piece = f"table-piece/{broken}/0"
    store.commit(Changes(values={piece: b"x"}, members={("uploads", f"{broken} 2"): True}))
    Tables(store).clear_broken_uploads()
    assert (store.get(piece), store.count("uploads")) == ([None], 0)
