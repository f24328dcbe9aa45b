"""Every reference case, over HTTP."""

import pytest

from tests.reference import assert_expected, case_names, data_file, load_case, with_table_ids
from tests.service.deployment import result_of


@pytest.mark.slow
@pytest.mark.parametrize("name", case_names())
def test_reference_case(server, name):
    case = load_case(name)
    ids = {
        label: server.post("/v1/tables", content=data_file(file).read_bytes()).json()["id"]
        for label, file in case.get("tables", {}).items()
    }
    request = with_table_ids(case["request"], ids)
    assert_expected(case, result_of(server, case["route"], request))

    pricing = request.get("base", request)
    if "bond" not in pricing:
        return
    # Now the engine that did not run. Only a steps trigger is sure to suit the exact one.
    ran_exact = pricing.get("engine", {}).get("type") == "exact"
    pricing["engine"] = {"type": "monte_carlo" if ran_exact else "exact"}
    reply = server.post(case["route"], json=request)
    if reply.status_code == 422 and not ran_exact and pricing["bond"]["trigger"]["type"] != "steps":
        assert "monte_carlo" in reply.json()["detail"].lower().replace(" ", "_")
    else:
        assert_expected(case, result_of(server, case["route"], request))
