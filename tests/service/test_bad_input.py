"""Every fault in a request gets a problem document that says what to change."""

import codecs
import json

import pytest

from service.json_input import MAX_BODY_BYTES
from service.kinds import KINDS
from tests.service.deployment import assert_problem, result_of

REQUEST = KINDS["pricings"].examples()["occurrence-layer"]["value"]
TEXT = json.dumps(REQUEST)
JSON = {"Content-Type": "application/json"}


def post(server, content, headers=JSON):
    return server.post("/v1/pricings", content=content, headers=headers)


@pytest.mark.parametrize(
    ("old", "new", "pointer", "words"),
    [
        ('"sigma": 1.2', '"sigma": NaN', "/risk/severity/sigma", "finite"),
        ('"sigma": 1.2', '"sigma": -Infinity', "/risk/severity/sigma", "finite"),
        ('"sigma": 1.2', '"sigma": 1e999', "/risk/severity/sigma", "finite"),
        ('"sigma": 1.2', '"sigma": ' + "9" * 200, "/risk/severity/sigma", "at most"),
        ('"sigma": 1.2', '"sigma": ' + "9" * 9000, "/risk/severity/sigma", "finite"),
        ('"sigma": 1.2', '"sigma": -1', "/risk/severity/sigma", "give a number"),
        ('"sigma": 1.2', '"sigam": 1.2', "/risk/severity/sigam", "Did you mean `sigma`?"),
        ('"sigma": 1.2', '"sigma": 1.2, "sigma": 2', "/risk/severity/sigma", "twice"),
        ('"bond": {', '"bond": {"a": 1, "a": 2}, "bond": {', "/bond", "twice"),
        ('"sigma": 1.2', '"sigma": 1.2, "\\ud800": 1', "/risk/severity/\\ud800", "surrogate"),
        ('"lognormal"', '"\\udfff"', "/risk/severity/type", "surrogate"),
        ('"lognormal"', '"log_normal"', "/risk/severity/type", 'Did you mean "lognormal"?'),
        ('"rate": 1.5', '"rate": -1.5', "/risk/frequency/rate", "give a number"),
        ('"rate": 1.5', '"rate": 1e15', "/risk/frequency/rate", "at most"),
        ('"rate": 0.04', '"rate": 1e15', "/rates/rate", "at most"),
        ('"rate": 0.04', '"rate": 4.5', "/rates/rate", "for 4.5% give 0.045"),
        ('"per_year": 4', '"per_year": 1e999', "/bond/coupon/per_year", "finite"),
        ('"per_year": 4', '"per_year": ' + "9" * 50, "/bond/coupon/per_year", "at most 12"),
        ('"term_years": 3', '"term_years": 1000', "/bond/term_years", "at most 100"),
        ('"exhaustion": 1250', '"exhaustion": 5', "/bond/trigger/exhaustion", "attachment"),
        ('"poisson", "rate": 1.5', '"yearly", "rates": [1]', "/risk/frequency/rates", ""),
    ],
    ids=lambda text: text[:24],
)
def test_faulty_field(server, old, new, pointer, words):
    assert old in TEXT
    assert_problem(post(server, TEXT.replace(old, new)), 422, words, pointer)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (TEXT[:-40], "line 1, column"),
        (TEXT + "}", "not valid JSON"),
        ("[" * 33 + "]" * 33, "32 levels"),
        ("[" * 1_000_000, "32 levels"),
        ('{"a":' * 100_000 + "1" + "}" * 100_000, "32 levels"),
        (b'{"bond": "\xff"}', "UTF-8"),
        (b'{"bond": "\xed\xa0\x80"}', "UTF-8"),
        ("[]", "give an object"),
        ("null", "give an object"),
    ],
    ids=lambda text: ascii(text[:16]),
)
def test_faulty_body(server, content, words):
    assert_problem(post(server, content), 422, words, "")


def test_too_much_work_is_refused(server):
    request = json.loads(TEXT.replace('"rate": 1.5', '"rate": 100000'))
    request["bond"]["trigger"]["basis"] = "aggregate"
    request["engine"] = {"type": "monte_carlo", "paths": 10**10}
    assert_problem(server.post("/v1/pricings", json=request), 422, "paths")


def test_refused_request_makes_no_job(server):
    before = server.get("/v1/pricings").json()["items"]
    reply = post(server, TEXT.replace('"poisson", "rate": 1.5', '"yearly", "rates": [1]'))
    assert reply.status_code == 422
    after = server.get("/v1/pricings").json()["items"]
    assert [job["id"] for job in after] == [job["id"] for job in before]


@pytest.mark.parametrize("content", [codecs.BOM_UTF8 + TEXT.encode(), TEXT.encode("utf-16")])
def test_json_as_windows_saves_it_is_the_same_request(server, content):
    result = result_of(server, "/v1/pricings", REQUEST)
    assert post(server, content, headers={}).json()["result"] == result


def test_body_over_the_limit_gets_413_whether_or_not_its_length_is_declared(server):
    assert_problem(post(server, b" " * (MAX_BODY_BYTES + 1)), 413, "tables")
    assert_problem(post(server, (b" " * 2**20 for _ in range(MAX_BODY_BYTES // 2**20 + 1))), 413)


def test_other_media_types_get_415(server):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert_problem(post(server, TEXT, form), 415, "Content-Type: application/json")
    assert_problem(post(server, TEXT, JSON | {"Content-Encoding": "gzip"}), 415, "uncompressed")


@pytest.mark.parametrize(
    ("route", "pointer", "words"),
    [
        ("/v1/pricings/x?wait=61", "/wait", "at most 60"),
        ("/v1/pricings/x?wait=nan", "/wait", "finite"),
        ("/v1/pricings/x?wait=soon", "/wait", "give a number"),
        ("/v1/pricings/x?wiat=1", "/wiat", "Did you mean `wait`?"),
        ("/v1/pricings/x?wait=1&wait=2", "/wait", "twice"),
        ("/v1/pricings?limit=0", "/limit", "at least 1"),
        ("/v1/pricings?cursor=%27", "/cursor", ""),
    ],
)
def test_faulty_query(server, route, pointer, words):
    assert_problem(server.get(route), 422, words, pointer)


@pytest.mark.parametrize(
    "route", ["/v2", "/v1/pricing", "/v1/pricings/", "/v1/pricings/%00%ff", "/docs/static/x"]
)
def test_unknown_route_gets_404(server, route):
    assert_problem(server.get(route), 404)


def test_wrong_method_gets_405_with_all_that_are_allowed(server):
    reply = server.put("/v1/pricings/x")
    assert_problem(reply, 405, "GET, HEAD, DELETE")
    assert reply.headers["allow"] == "GET, HEAD, DELETE"
