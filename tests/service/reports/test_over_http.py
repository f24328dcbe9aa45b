"""Decompositions and pools through a live server: reports, the download and refusals."""

import csv
import io

import pytest

from tests.pricing_core.analyses.decomposition.portfolios import houses
from tests.service.reports.jobs import example


def finished(server, kind, request):
    job = server.post(f"/v1/{kind}?wait=60", json=request).json()
    assert job["status"] == "succeeded", job
    return job


@pytest.mark.slow
def test_the_premiums_download_adds_up(server):
    job = finished(server, "decompositions", example("decomposition-synthetic-town"))
    text = server.get(f"/v1/decompositions/{job['id']}/premiums.csv").content.decode("utf-8-sig")
    premiums = [float(row["premium"]) for row in csv.DictReader(io.StringIO(text))]
    assert len(premiums) == 3000
    assert sum(premiums) == pytest.approx(job["result"]["total_premium"])


@pytest.mark.slow
def test_a_report_names_its_job(server):
    job = finished(server, "pools", example("pool-three-regions"))
    reply = server.get(f"/v1/pools/{job['id']}/report")
    assert reply.headers["content-type"].startswith("text/html")
    assert f"<dd>{job['id']}</dd>" in reply.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pointer", "value"),
    [
        ("/buildings/2/curve", "hut"),
        ("/buildings/2/id", "A"),
        ("/curves/1/points/2/mean", 0.1),
        ("/bonds/3/trigger_level", 8),
    ],
)
def test_a_faulty_row_gets_a_422_that_points_at_it(server, pointer, value):
    request = owner = houses()
    *path, field = pointer[1:].split("/")
    for part in path:
        owner = owner[int(part) if part.isdigit() else part]
    owner[field] = value
    reply = server.post("/v1/decompositions", json=request)
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, pointer)


def test_a_gap_in_a_footprint_gets_a_422_that_names_it(server):
    table = server.post("/v1/tables", content=b"level,building,intensity\n5,A,1\n5,B,2\n").json()
    reply = server.post("/v1/decompositions", json=houses(footprint={"table_id": table["id"]}))
    assert reply.status_code == 422
    assert "building 'A' at level 5.1" in reply.json()["errors"][0]["detail"]
