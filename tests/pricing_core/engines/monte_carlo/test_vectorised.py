"""With only AVX2, the hot loops compile to vector code and give this processor's digits.

Run this module with an empty `NUMBA_CACHE_DIR` to list the loops left scalar for this processor.
"""

import importlib
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pricing_core import price
from tests.pricing_core.requests import fixed, layer, request
from tests.reference import load_case
from tests.servers import WITHOUT_AVX_512

PHILOX, CUBICS, LOGARITHM = "vpmuludq", "vfmadd...pd", "vdivpd"
# The instruction that marks each function's hot loop.
HOT_LOOPS = {
    "_numerics.philox.fill_words": PHILOX,
    "_numerics.quantiles.fill_quantiles": CUBICS,
    "_numerics.beta.fill_betas": LOGARITHM,
    "risk.copulas.tree.start_batch": PHILOX,
    "risk.copulas.powers._stable_gaps": LOGARITHM,
    "risk.copulas.frank._to_rises": LOGARITHM,
    "engines.monte_carlo.strata.draw_leads": PHILOX,
    "risk.sampling.counts.draw_offsets": "vcmp..pd",
    "risk.sampling.time_steps.deal": "vpcmpgtd",
    "risk.sampling.sizes._least": LOGARITHM,
    "risk.sampling.sizes._spread_above": "vcvtdq2pd",
    "risk.sampling.walks._set_out": LOGARITHM,
    "risk.sampling.walks._wait": CUBICS,
    "risk.year_table._draw": PHILOX,
    "risk.year_table._pick_years": LOGARITHM,
    "risk.sampling.year_layout._draw_shares": PHILOX,
    "risk.sampling.year_layout._lay_out": "vmulpd",
    "risk.sampling.year_layout._cut_into_cells": "vcmp..pd",
    "engines.monte_carlo.triggers.steps._fill_totals": "vaddpd",
    "engines.monte_carlo.triggers.steps._count_crossings": "vaddpd",
    "engines.monte_carlo.triggers.layers._sum_cells": "vaddpd",
    "engines.monte_carlo.triggers.hits._list_events": "vcmp..pd",
    "engines.monte_carlo.triggers.hits._find_cells": "vpcmpgtd",
    "engines.monte_carlo.triggers.indicators._score": "vdivpd",
    "engines.monte_carlo.histogram.record_losses": "vdivpd",
    "engines.monte_carlo.figures.accumulate": "vmulpd",
}
CASES = [
    "compound-pcs-remote",
    "markov-nuclear-ines-two-trigger",
    "flood-at-par",
    "rainstorm-rank-frank",
]
TABLES = {
    "event_table": {
        "EVENTID": [1, 2],
        "RATE": [2.0, 0.1],
        "PERSPVALUE": [3.0, 20.0],
        "STDDEVI": [2.0, 9.0],
        "STDDEVC": [1.0, 1.0],
        "EXPVALUE": [50.0, 90.0],
    },
    "year_table": {"YearID": [1, 1, 2], "GrossLoss": [10.0, 20.0, 5.0]},
}
CPU = Path("/proc/cpuinfo")
HAS_AVX2 = platform.machine() == "x86_64" and CPU.exists() and " avx2" in CPU.read_text()


def prices():
    """Of a bond on every risk model, and with every trigger."""
    requests = [load_case(name)["request"] for name in CASES]
    gumbel = requests[-1]["risk"] | {"copula": {"family": "gumbel", "theta": 2}}
    requests.append(requests[-1] | {"risk": gumbel})
    for kind in TABLES:
        risk = {"type": kind, "table_id": kind} | ({"years": 4} if kind == "year_table" else {})
        requests.append(request(layer("aggregate", 9, 25), risk, 2, bond={"coupon": fixed(0.1, 4)}))
    return [price(each, tables=TABLES).price for each in requests]


def scalar_loops():
    for name, instruction in HOT_LOOPS.items():
        module, _, function = name.rpartition(".")
        kernel = getattr(importlib.import_module(f"pricing_core.{module}"), function)
        assembly = kernel.inspect_asm(kernel.signatures[0])
        # The functions that it calls are listed after it.
        if not re.search(instruction + r".*%[yz]mm", assembly[: assembly.index(".Lfunc_end0")]):
            yield name


@pytest.mark.skipif(not HAS_AVX2, reason="reads x86 assembly with AVX2")
@pytest.mark.timeout(900)  # It compiles afresh: code loaded from the cache cannot be inspected.
def test_hot_loops_are_vectorised_without_avx_512(tmp_path):
    environment = os.environ | WITHOUT_AVX_512 | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.pricing_core.engines.monte_carlo.test_vectorised"]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    assert json.loads(output) == [prices(), []]


if __name__ == "__main__":
    print(json.dumps([prices(), list(scalar_loops())]))
