"""With only AVX2, the hot loops compile to vector code and give this processor's digits.

Run this module with an empty `NUMBA_CACHE_DIR` to list the loops left scalar for this processor.
"""

import gc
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
# For each module with hot loops, the vector instructions that mark them. An instruction must be in
# as many of the module's compiled functions as it is listed.
HOT_LOOPS = {
    "_numerics.philox": [PHILOX],
    "_numerics.quantiles": [CUBICS],
    "_numerics.beta": [LOGARITHM],
    "risk.copulas.tree": [PHILOX],
    "risk.copulas.gumbel_clayton": [LOGARITHM],
    "risk.copulas.frank": [LOGARITHM],
    "risk.sampling.counts": ["vpaddd"],
    "risk.sampling.time_steps": ["vpcmpgtd"],
    "risk.sampling.sizes": [LOGARITHM, "vcvtdq2pd"],
    "risk.sampling.chain_walk": [LOGARITHM, "vcvtdq2pd"],
    "risk.year_table": [PHILOX, LOGARITHM],
    "risk.sampling.year_layout": [PHILOX],
    "engines.monte_carlo.strata": [PHILOX],
    "engines.monte_carlo.estimators": ["vmulpd"],
    "engines.monte_carlo.triggers.steps": ["vaddpd", "vaddpd"],
    "engines.monte_carlo.triggers.layer": ["vaddpd"],
    "engines.monte_carlo.triggers.loss_list": ["vcmp..pd", "vpcmpgtd"],
    "engines.monte_carlo.triggers.multi_indicator": [LOGARITHM],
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


def own_assembly(module):
    """The machine code of each function that the module has compiled."""
    for value in vars(module).values():
        function = getattr(value, "compiled", value)
        if getattr(function, "signatures", None) and function.__module__ == module.__name__:
            assembly = function.inspect_asm(function.signatures[0])
            # The functions that it calls are listed after it.
            yield assembly[: assembly.index(".Lfunc_end0")]


def scalar_loops():
    for name, instructions in HOT_LOOPS.items():
        functions = list(own_assembly(importlib.import_module(f"pricing_core.{name}")))
        for instruction in set(instructions):
            found = sum(bool(re.search(instruction + r".*%[yz]mm", code)) for code in functions)
            if found < instructions.count(instruction):
                yield name, instruction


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
