"""With only AVX2, the hot loops compile to vector code and give this processor's digits.

Run this module with an empty `NUMBA_CACHE_DIR` to list the loops left scalar for this processor.
"""

import gc
import json
import os
import pkgutil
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
# For each kernel with hot loops, the vector instructions that mark them, and how many loops of its
# source have each.
HOT_LOOPS = {
    "risk.sampling.counts:draw_offsets": {PHILOX: 1, "vpaddd": 1, "vpcmpgtd": 1},
    "risk.sampling.sizes:draw_sizes": {PHILOX: 2, CUBICS: 3, LOGARITHM: 1, "vcvtdq2pd": 2},
    "risk.sampling.conditioning:force_largest": {CUBICS: 1, "vaddpd": 1},
    "risk.sampling.chain_events:draw_chain_events": {PHILOX: 1, LOGARITHM: 1, "vcvtdq2pd": 1},
    "risk.copulas.gumbel_clayton:fill_gumbel_clayton_tails": {LOGARITHM: 6, "vcvtdq2pd": 1},
    "risk.copulas.frank:fill_frank_tails": {LOGARITHM: 11, "vcvtdq2pd": 1},
    "risk.event_table:draw_losses": {PHILOX: 1, LOGARITHM: 1},
    "risk.year_table:_pick_years": {PHILOX: 1, LOGARITHM: 1},
    "risk.sampling.year_layout:lay_out_years": {PHILOX: 1},
    "engines.monte_carlo.strata:draw_stratified": {PHILOX: 1},
    "engines.monte_carlo.estimators:accumulate": {"vmulpd": 1},
    "engines.monte_carlo.triggers.steps:_apply_steps": {"vaddpd": 2},
    "engines.monte_carlo.triggers.layer:_apply_aggregate": {"vaddpd": 2},
    "engines.monte_carlo.triggers.event_tiers:_apply_tiers": {"vcmp..pd": 1, "vpcmpgtd": 1},
    "engines.monte_carlo.triggers.multi_indicator:_score_events": {LOGARITHM: 1},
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


def loop_counts(name, instructions):
    """In how many stretches of a kernel's machine code, between labels, each one is on vectors."""
    kernel = pkgutil.resolve_name(f"pricing_core.{name}")
    stretches = re.split(
        r"^\.LBB\w+:", kernel.inspect_asm(kernel.signatures[0]), flags=re.MULTILINE
    )
    patterns = {instruction: re.compile(instruction + r".*%[yz]mm") for instruction in instructions}
    return {key: sum(map(bool, map(each.search, stretches))) for key, each in patterns.items()}


def scalar_loops():
    for name, wanted in HOT_LOOPS.items():
        for instruction, found in loop_counts(name, wanted).items():
            if found < wanted[instruction]:
                yield name, instruction, found


@pytest.mark.skipif(not HAS_AVX2, reason="reads x86 assembly with AVX2")
@pytest.mark.timeout(900)  # It compiles afresh: code loaded from the cache cannot be inspected.
def test_hot_loops_are_vectorised_without_avx_512(tmp_path):
    environment = os.environ | WITHOUT_AVX_512 | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.pricing_core.engines.monte_carlo.test_vectorised"]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    assert json.loads(output) == [prices(), []]


if __name__ == "__main__":
    gc.set_threshold(50_000)  # Collecting garbage less often makes compiling quicker.
    print(json.dumps([prices(), list(scalar_loops())]))
