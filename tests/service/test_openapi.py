"""The OpenAPI document, the page built on it, and the server's faithfulness to it."""

import json
import re

import pytest

from service.kinds import KINDS
from tests.servers import CATBOND
from tests.service.deployment import ROOT, TOOLS, finish, run

EXAMPLES = [(kind.name, name) for kind in KINDS.values() for name in kind.examples()]


@pytest.fixture(scope="module")
def document(server):
    return server.get("/openapi.json").json()


def test_committed_document_is_current(document):
    printed = run(*CATBOND, "openapi")
    assert json.loads(printed) == document
    stale = printed != (ROOT / "openapi.json").read_text()
    assert not stale, "Run `make openapi`, and commit openapi.json."


def test_every_operation_is_named_and_described(document):
    operations = [op for path in document["paths"].values() for op in path.values()]
    assert len({operation["operationId"] for operation in operations}) == len(operations)
    for operation in operations:
        verbs = "create|get|list|cancel|delete|upload|check"
        assert re.fullmatch(f"({verbs})(_[a-z]+)+", operation["operationId"])
        assert operation["summary"]
        assert all(parameter["description"] for parameter in operation["parameters"])
        successes = [r for status, r in operation["responses"].items() if status.startswith("2")]
        assert len({json.dumps(reply.get("content")) for reply in successes}) == 1


def test_every_schema_has_a_plain_name_and_every_field_a_meaning(document):
    schemas = document["components"]["schemas"]
    assert [name for name in schemas if not name.isalnum()] == []
    assert set(re.findall(r'"#/components/schemas/(\w+)"', json.dumps(document))) == set(schemas)
    undescribed = [
        f"{name}.{field}"
        for name, schema in schemas.items()
        for field, details in schema.get("properties", {}).items()
        # A description is left out where it would repeat that of the schema referred to.
        if not {"description", "const", "$ref"} & set(details)
    ]
    assert undescribed == []


def test_home_leads_to_docs_that_need_no_internet(server):
    page = server.get("/", follow_redirects=True)
    assert page.url.path == "/docs"
    assert not re.search("https?://", page.text)
    files = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert len(files) == 3
    assert all(server.get(file).status_code == 200 for file in files)


def test_every_kind_has_examples():
    assert {kind for kind, _ in EXAMPLES} == set(KINDS)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), EXAMPLES)
def test_example_runs_as_it_stands_and_has_a_report(server, document, kind, name):
    body = document["paths"][f"/v1/{kind}"]["post"]["requestBody"]["content"]["application/json"]
    reply = server.post(f"/v1/{kind}", json=body["examples"][name]["value"])
    route = reply.raise_for_status().headers["location"]
    job = finish(server, route)
    assert job["status"] == "succeeded", job
    KINDS[kind].result.model_validate(job["result"])

    report = server.get(f"{route}/report")
    assert report.headers["content-type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in report.headers["content-security-policy"]
    assert job["id"] in report.text
    if kind == "decompositions":
        premiums = server.get(f"{route}/premiums.csv")
        assert premiums.headers["content-type"] == "text/csv; charset=utf-8"
        assert len(premiums.text.splitlines()) == 1 + len(job["result"]["buildings"])


@pytest.mark.timeout(900)
def test_generated_requests_get_no_5xx_and_no_reply_outside_the_schema(deploy, tmp_path):
    service = deploy("embedded", real=True, threads=1)
    service.server.ready()
    # A valid request may be hours of work, so nothing waits for one.
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.wait" = 0\n')
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,"
        "response_headers_conformance,response_schema_conformance"
    )
    output = run(
        *(TOOLS / "schemathesis", "run", f"{service.server.url}/openapi.json"),
        *("--checks", checks, "--phases", "examples,fuzzing", "--max-examples", "10"),
        *("--seed", "0", "--suppress-health-check", "all", "--request-timeout", "120"),
        cwd=tmp_path,
    )
    operations = sum(map(len, service.client.get("/openapi.json").json()["paths"].values()))
    assert f"Tested: {operations}" in output
    for event in ("request crashed", "job crashed", "background fault"):
        assert service.server.events(event) == []
