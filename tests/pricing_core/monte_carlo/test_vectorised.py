"""The hot loops compile to vector code, with and without AVX-512, and give the same digits."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from pricing_core import price
from tests.reference import load_case

# The instruction that marks each kernel's hot loop: Philox's multiply, or the cubics, or the sums.
PROBE = r"""
import json, re, sys
from pricing_core import price
from pricing_core.monte_carlo import figures, strata
from pricing_core.monte_carlo.observers import steps
from pricing_core.monte_carlo.sources import sizes
from pricing_core.sampling import quantile_table

result = price(json.loads(sys.argv[1]))
wanted = [
    (sizes._spread_above, "vpmuludq"),
    (sizes._least, "vdivpd"),
    (quantile_table.fill_quantiles, "vpsrlv?q"),
    (quantile_table.fill_quantiles, "vfmadd...pd"),
    (strata.draw_leads, "vpmuludq"),
    (steps._fill_totals, "vaddpd"),
    (steps._count_crossings, "vaddpd"),
    (figures.evaluate, "vmulpd"),
]
scalar = [
    kernel.__name__
    for kernel, instruction in wanted
    if not re.search(instruction + r".*%[yz]mm", kernel.inspect_asm(kernel.signatures[0]))
]
print(json.dumps([result.price, scalar]))
"""
CPU = Path("/proc/cpuinfo")
HAS_AVX2 = platform.machine() == "x86_64" and CPU.exists() and " avx2" in CPU.read_text()


@pytest.mark.skipif(not HAS_AVX2, reason="reads x86 assembly with AVX2")
@pytest.mark.parametrize(
    "target", [{}, {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}]
)
def test_hot_loops_are_vectorised(target, tmp_path):
    request = load_case("compound-pcs-remote")["request"]
    # Code loaded from the cache cannot be inspected.
    environment = os.environ | target | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", PROBE, json.dumps(request)]
    output = subprocess.run(command, env=environment, check=True, capture_output=True).stdout
    assert json.loads(output) == [price(request).price, []]
