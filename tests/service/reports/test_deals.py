"""The report on a deal: its tower, its exceedance curve, and its loss by year and by peril."""

import numpy as np
import pytest

from models.triggers import LayerTrigger
from pricing_core.contract.triggers import resolve_trigger
from service.reports.render import render_report
from service.reports.tower import tower_shares
from tests.reference import data_file, load_case, with_table_ids
from tests.service.reports.jobs import LAYER, run


def test_the_tower_is_to_scale():
    covers = [
        {"attachment": 10, "limit": 40, "share": 0.5},
        {"attachment": 40, "limit": 20, "priority": 2},
    ]
    layer = LayerTrigger(
        type="layer", basis="occurrence", attachment=50, exhaustion=80, inuring=covers
    )
    levels, shares = tower_shares(resolve_trigger(layer).tower, 0)
    # The first cover takes 20 in all, so the second starts at 60, and the bond after both at 90.
    for loss, paid in {
        5: [0, 0, 0],
        30: [0.5, 0, 0],
        55: [0, 0, 0],
        70: [0, 1, 0],
        85: [0, 0, 0],
    }.items():
        assert shares[np.searchsorted(levels, loss)] == pytest.approx(paid, abs=1e-9)
    bond = levels[1:][shares[:, -1] > 0.5]
    assert [bond[0], bond[-1]] == pytest.approx([90, 120], abs=2 * levels[1])


def test_a_bond_that_is_wiped_out_has_a_report():
    valuation = {"elapsed_years": 1, "events": [{"elapsed_years": 0.5, "loss": 2000}]}
    html = render_report(*run("pricings", LAYER | {"valuation": valuation}))
    assert "after losses of 2,000 at 0.5 years" in html
    assert "worth nothing" in html


@pytest.mark.slow
def test_the_report_draws_the_curve_for_as_long_as_the_table_is_kept(server):
    case = load_case("deal-index-by-peril")
    # The blank lines make these tables this test's own, to delete.
    ids = {
        label: server.post("/v1/tables", content=data_file(file).read_bytes() + b"\n\n").json()[
            "id"
        ]
        for label, file in case["tables"].items()
    }
    job = server.post("/v1/pricings?wait=60", json=with_table_ids(case["request"], ids)).json()
    route = f"/v1/pricings/{job['id']}/report"
    html = server.get(route).text
    for title in ("The tower", "Exceedance curve", "Loss by peril"):
        assert title in html
    server.delete(f"/v1/tables/{ids['industry']}").raise_for_status()
    assert "The exceedance curve is left out" in server.get(route).text
