"""Clients generated from the OpenAPI document, against a live server."""

import io
import json
import math
import os
import shutil
import sys
import zipfile
from importlib import import_module
from pathlib import Path

import pytest
from pydantic import BaseModel

from service.json_input import walk
from service.kinds import KINDS
from tests.servers import eventually, find_program
from tests.service import variants
from tests.service.deployment import TOOLS, run

pytestmark = pytest.mark.timeout(600)


@pytest.fixture(scope="module")
def document(server, tmp_path_factory):
    path = tmp_path_factory.mktemp("clients") / "openapi.json"
    path.write_bytes(server.get("/openapi.json").content)
    return path


class Generated:
    """The Python client, used as its owner would use it."""

    def __init__(self, url):
        self.models = import_module("catbond_client.models")
        self._file = import_module("catbond_client.types").File
        options = {"raise_on_unexpected_status": True, "httpx_args": {"trust_env": False}}
        self._client = import_module("catbond_client").Client(url, **options)

    def call(self, tag, operation, *arguments, **options):
        module = import_module(f"catbond_client.api.{tag}.{operation}")
        return module.sync(*arguments, client=self._client, **options)

    def upload(self, text):
        return self.call("tables", "upload_table", body=self._file(io.BytesIO(text.encode())))

    def typed(self, kind, request):
        return getattr(self.models, KINDS[kind].request.__name__).from_dict(request)

    def run(self, kind, body):
        noun = KINDS[kind].noun
        job = self.call(kind, f"create_{noun}", body=body)
        assert type(job).__name__ == f"{noun.title()}Job", job

        def ended():
            now = self.call(kind, f"get_{noun}", job.id, wait=30)
            return now.status not in ("queued", "running") and now

        job = eventually(ended, 250)
        assert job.status == "succeeded", job.error
        return job


@pytest.fixture(scope="module")
def client(server, document):
    run(
        *(TOOLS / "openapi-python-client", "generate", "--fail-on-warning", "--meta", "none"),
        *("--path", document, "--output-path", document.with_name("catbond_client")),
        env=os.environ | {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}"},
    )
    sys.path.append(str(document.parent))
    yield Generated(str(server.base_url))
    sys.path.remove(str(document.parent))


@pytest.fixture(scope="module")
def calibration(client):
    table, models = client.upload("loss\n20\n35\n50\n90\n160\n400\n"), client.models
    assert table.rows == 6
    fit = models.SeverityFit(
        type_="severity",
        data=models.FitData(table_id=table.id, column="loss"),
        families=[models.SeverityFitFamiliesType0Item.LOGNORMAL],
    )
    return client.run("calibrations", models.CalibrationRequest(fit=fit))


def test_python_client_uploads_calibrates_prices_sweeps_and_reads_a_422(client, calibration):
    models = client.models
    request = client.typed("pricings", KINDS["pricings"].examples()["exact"]["value"])
    request.risk.severity = calibration.result.spec
    assert isinstance(request.risk.severity, models.Lognormal)
    price = client.run("pricings", request).result.price

    axis = models.Axis(path="bond.face_value", values=[request.bond.face_value * 2])
    sweep = client.run("sweeps", models.SweepRequest(base=request, axes=[axis]))
    assert sweep.result.points[0].price == pytest.approx(2 * price)

    request.bond.face_value = -1
    problem = client.call("pricings", "create_pricing", body=request)
    assert (problem.status, problem.errors[0].pointer) == (422, "/bond/face_value")


def test_python_client_downloads_a_workbook(client, calibration, server):
    file = client.call("calibrations", "get_calibration_workbook", calibration.id)
    assert "xl/workbook.xml" in zipfile.ZipFile(file.payload).namelist()
    accept = {"Accept": "application/octet-stream"}
    plain = server.get(f"/v1/calibrations/{calibration.id}/workbook", headers=accept)
    assert plain.headers["content-type"] == accept["Accept"]


def objects_in(value):
    if isinstance(value, BaseModel):
        yield value
    if isinstance(value, BaseModel | list):
        for member in value if isinstance(value, list) else dict(value).values():
            yield from objects_in(member)


def union_members(schema):
    mappings = [v["mapping"] for path, v in walk(schema) if path[-1:] == ("discriminator",)]
    return {target.rpartition("/")[2] for mapping in mappings for target in mapping.values()}


def test_every_union_variant_makes_the_round_trip(client, calibration, server, document):
    tables = {name: client.upload(text).id for name, text in variants.TABLES.items()}
    sent = {}
    for kind, request in variants.requests(tables, calibration.id):
        job = client.run(kind, client.typed(kind, request))
        # Only a request with the very same meaning is answered from the cache.
        direct = server.post(f"/v1/{kind}", json=request).json()
        assert direct["cached"], request
        assert job.result.to_dict() == direct["result"]
        for part in objects_in(KINDS[kind].request.model_validate(request)):
            sent[type(part).__name__] = part.model_dump(mode="json")

    schemas = json.loads(document.read_text())["components"]["schemas"]
    assert union_members(schemas) - set(sent) == set()
    # No fit gives some of these, but the client must read each as its own class.
    for name in union_members(schemas["CalibrationResult"]):
        result = calibration.result.to_dict() | {"spec": sent[name]}
        spec = client.models.CalibrationResult.from_dict(result).spec
        assert (type(spec).__name__, spec.to_dict()) == (name, sent[name])


def test_typescript_client_compiles_strictly_and_prices(server, document, tmp_path):
    npm = find_program("npm", "install Node.js")
    shutil.copytree(Path(__file__).with_name("clients"), tmp_path, dirs_exist_ok=True)
    script = tmp_path / "use.ts"
    script.write_text(script.read_text().replace("BASE_URL", str(server.base_url)))
    run(npm, "ci", "--ignore-scripts", "--no-audit", "--prefer-offline", cwd=tmp_path)
    tools = tmp_path / "node_modules/.bin"
    types = tmp_path / "catbond.ts"
    run(tools / "openapi-typescript", document, "--default-non-nullable=false", "-o", types)
    run(
        tools / "tsc",
        "--strict",
        "--target",
        "es2022",
        "--module",
        "nodenext",
        script,
        cwd=tmp_path,
    )
    printed = json.loads(run("node", script.with_suffix(".js")))
    assert printed["price"] == pytest.approx(100 * math.exp(-0.04 - 0.1), abs=1e-3)
    assert printed["pointer"] == "/rates/rate"
