"""The report on a parametric bond: its map, its paying events and its basis risk."""

import re

import pytest

from models.pricing import PricingRequest
from pricing_core.common.resources import InMemory
from service.reports.render import render_report
from service.reports.zone_map import degrees
from tests.pricing_core.hazard import box, catalogue, circle, polygon, priced, tracks, zone, zones
from tests.pricing_core.requests import request
from tests.reference import data_file

ACROSS = tracks([(-17, 176, 100), (-18, -176, 140)], [(-17.5, 179.5, 120)])
ISLAND = zone(box(17, 19, -79, -76), (975, 0.3), (920, 1), name="<b>island</b>")


def test_degrees_have_their_hemisphere():
    assert [degrees(x, "EW") for x in (-78.5, 0, 180, 190)] == ["78.5°W", "0°", "180°", "170°W"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("area", "ticks"),
    [
        (box(-19, -16, 177, -178), ["176°E", "180°", "176°W"]),
        (polygon([(177, -19), (182, -19), (182, -16), (177, -16)]), ["176°E", "176°W"]),
        (circle(-17.5, -180, 200), ["180°", "18°S"]),
        (circle(-89, 0, 9000), ["0°"]),
        (box(-90, 90, -180, 180), ["0°"]),
        (box(1, 1.001, 1, 1.001), ["1°N"]),
    ],
)
def test_a_map_is_centred_on_its_zones_wherever_they_are(area, ticks):
    trigger = zones(zone(area, (100, 0.5)))
    asked = PricingRequest(**request(trigger, catalogue()))
    html = render_report("pricings", asked, priced(trigger, ACROSS), None, InMemory({"t": ACROSS}))
    assert all(f">{tick}<" in html for tick in ticks)
    assert len(html) < 600_000


@pytest.mark.slow
def test_every_kind_of_job_has_a_report_that_outlives_the_table(server):
    # The blank lines make this table this test's own, to delete.
    content = data_file("synthetic-hurdat2.txt").read_bytes() + b"\n\n"
    table_id = server.post("/v1/tables", content=content).json()["id"]
    risk = catalogue(60, table_id=table_id, measure_column="pressure")
    content = data_file("synthetic-island-losses.csv").read_bytes()
    losses = {"table_id": server.post("/v1/tables", content=content).json()["id"]}
    basis = losses | {"loss_column": "loss", "attachment": 100, "exhaustion": 900}
    base = request(zones(ISLAND, worse="lower", between="linear"), risk, basis_risk=basis)
    path = {"path": "bond.trigger.at_shift"}
    target = {"field": "metrics.term.expected_loss", "value": 0.02}
    held = {"name": "bond", "risk": "storms", "amount": 1, "bond": base["bond"]}
    routes = {}
    for kind, asked, words in (
        ("pricings", base, "The largest shortfalls"),
        ("solutions", {"base": base, **path, "low": -90, "high": 0, "target": target}, "In orange"),
        ("sweeps", {"base": base, "axes": [path | {"values": [-9, 0]}]}, "Annual shortfall"),
        ("portfolios", {"risks": [{"name": "storms", "risk": risk}], "holdings": [held]}, "AL0"),
    ):
        job = server.post(f"/v1/{kind}?wait=60", json=asked).json()
        routes[kind] = f"/v1/{kind}/{job['id']}/report"
        html = server.get(routes[kind]).text
        assert words in html
        assert "<b>island" not in html
        assert not re.search(r'(?:src|href)="(?!#|data:)', html)
    server.delete(f"/v1/tables/{table_id}").raise_for_status()
    html = server.get(routes["pricings"]).text
    assert "its events cannot be drawn" in html
    assert "&lt;b&gt;island" in html
