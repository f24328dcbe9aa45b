"""Pricing from stored fits, over HTTP."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from pricing_core import price
from tests.reference import data_file, load_case, pick
from tests.service.deployment import result_of

EXAMPLES = Path(__file__).parents[2] / "examples"


def calibrate(server, request):
    job = server.post("/v1/calibrations?wait=60", json=request).json()
    assert job["status"] == "succeeded", job
    return {"type": "calibrated", "calibration_id": job["id"]}, job["result"]


def stored_fit(server, name):
    request = json.loads((EXAMPLES / f"calibration-synthetic-{name}.json").read_text())
    if name == "frequency":
        request["fit"]["families"] = ["negative_binomial"]
    return calibrate(server, request)


def placed(case, path, model):
    request = copy.deepcopy(load_case(case)["request"])
    owner, _, field = path.rpartition(".")
    pick(request, owner)[field] = model
    if field == "waiting_time":
        del pick(request, owner)["rate"]
    for name, item in zip(
        ("people", "crops", "loss"), request["bond"]["trigger"].get("attachments", ()), strict=False
    ):
        if path == "risk":
            item["indicator"] = name
    return request | {"engine": {"type": "monte_carlo", "paths": 2000}}


@pytest.mark.slow
def test_three_calls_take_noaas_file_to_a_priced_hurricane_bond(server):
    file = data_file("noaa-billion-dollar-disasters.csv").read_bytes()
    table = server.post("/v1/tables", content=file).json()
    hurricanes = [{"column": "Disaster", "equals": "Tropical Cyclone"}]
    fit = {
        "type": "compound",
        "data": {"table_id": table["id"], "column": "CPI-Adjusted Cost", "where": hurricanes},
        "date_column": "Begin Date",
        "period": {"start": "1980-01-01", "end": "2024-12-31"},
        "severity": {"families": ["lognormal"], "threshold": 1000},
        "frequency": {"families": ["poisson"]},
    }
    risk, result = calibrate(server, {"fit": fit})
    trigger = {"type": "event_tiers", "tiers": [{"above": 100_000, "write_down": 1}]}
    request = {
        "bond": {"face_value": 100, "term_years": 3, "trigger": trigger},
        "risk": risk,
        "rates": {"type": "flat", "rate": 0.04},
    }
    pricing = result_of(server, "/v1/pricings", request)

    assert result["spec"]["frequency"]["rate"] == pytest.approx(67 / 45)
    mu, sigma = (row["estimate"] for row in result["parameters"][-2:])
    law = stats.lognorm(sigma, scale=np.exp(mu))
    hits = 3 * 67 / 45 * law.sf(100_000) / law.sf(1000)
    expected = 100 * np.exp(-0.12 - hits)
    tabulation = 0.0025 * hits * expected
    assert abs(pricing["price"] - expected) < 4 * pricing["std_error"] + tabulation


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "case", "path"),
    [
        ("compound", "compound-pcs-binary", "risk"),
        ("semi-markov", "compound-pcs-binary", "risk"),
        ("multi-indicator", "rainstorm-rank-frank", "risk"),
        ("rates", "compound-pcs-binary", "rates"),
        ("frequency", "compound-pcs-binary", "risk.frequency"),
        ("frequency", "rainstorm-rank-frank", "risk.frequency"),
        ("severity", "compound-pcs-binary", "risk.severity"),
        ("severity", "markov-pcs-gev", "risk.states.1.severity"),
        ("severity", "markov-pcs-gev", "risk.states.1.waiting_time"),
        ("point-process", "rainstorm-rank-frank", "risk.indicators.0.severity"),
    ],
)
def test_an_id_prices_as_its_pasted_spec_does(server, name, case, path):
    reference, result = stored_fit(server, name)
    by_id, pasted = (
        result_of(server, "/v1/pricings", placed(case, path, model))
        for model in (reference, result["spec"])
    )
    [fit] = by_id.pop("fits")
    assert (fit["calibration_id"], fit["path"]) == (reference["calibration_id"], path)
    assert (fit["observations"], fit["warnings"]) == (result["observations"], result["warnings"])
    assert pasted.pop("fits") is None
    assert pasted["warnings"] == by_id["warnings"][: len(pasted["warnings"])]
    assert by_id | {"warnings": []} == pasted | {"warnings": []}


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("severity", "risk"),
        ("severity", "rates"),
        ("rates", "risk.severity"),
        ("compound", "risk.frequency"),
        ("spread", "risk"),
        ("tail-dependence", "risk"),
    ],
)
def test_a_fit_of_the_wrong_kind_gets_a_422(server, name, path):
    request = placed("compound-pcs-binary", path, stored_fit(server, name)[0])
    reply = server.post("/v1/pricings", json=request)
    assert reply.status_code == 422
    assert reply.json()["errors"][0]["pointer"] == f"/{path.replace('.', '/')}/calibration_id"


def test_a_refitted_spread_model_is_pasted_into_a_pricing(server):
    spec = stored_fit(server, "spread")[1]["spec"]
    request = load_case("market-spread-models")["request"] | {"spread_models": [spec]}
    pricing = result_of(server, "/v1/pricings", request)
    risk = pricing["metrics"]["first_year"]
    load = risk["attachment_probability"] ** spec["alpha"]
    load *= spec["gamma"] * risk["conditional_expected_loss"] ** spec["beta"]
    assert pricing["market_spreads"][0]["spread"] == pytest.approx(risk["expected_loss"] + load)


def test_bad_data_is_refused_at_once(server):
    fit = {"type": "severity", "data": {"values": [4, 2, -7, 1, 9, 3]}}
    reply = server.post("/v1/calibrations", json={"fit": fit})
    assert reply.status_code == 422
    assert reply.json()["errors"][0]["pointer"] == "/fit/data/values/2"


@pytest.mark.slow
def test_draws_outlive_the_table_and_the_fit_and_have_the_librarys_digits_on_workers(deploy):
    service = deploy("redis", real=True, threads=1, workers=2)
    client = service.client
    losses = "\n".join(
        map(str, ["Loss", *stats.lognorm.rvs(1, scale=100, size=50, random_state=0)])
    )
    table = client.post("/v1/tables", content=losses).json()["id"]
    data = {"table_id": table, "column": "Loss"}
    fit = {"fit": {"type": "compound", "data": data, "observed_years": 25}}
    (first, result), (second, _) = (calibrate(client, fit) for _ in range(2))
    client.delete(f"/v1/tables/{table}").raise_for_status()

    request = placed("compound-pcs-binary", "risk", first)
    request["uncertainty"] = {"draws": 100, "rival_models": True}
    route = client.post("/v1/pricings", json=request).headers["location"]
    client.delete(f"/v1/calibrations/{first['calibration_id']}").raise_for_status()
    expected = price(request, calibrations={first["calibration_id"]: result})
    assert service.finish(route)["result"] == expected.model_dump(mode="json")
    report = client.get(f"{route}/report").text
    assert first["calibration_id"] in report.partition("<pre>")[2]

    # An equal fit has another id, which its price must carry.
    other = request | {"risk": second}
    assert result_of(client, "/v1/pricings", other)["fits"][0]["calibration_id"] in second.values()
    assert client.post("/v1/pricings", json=other).json()["cached"]
