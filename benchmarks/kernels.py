"""Speed path for path: against NumPy, on two cores, and in memory."""

import os
import subprocess
import sys
import time
import tracemalloc
from functools import partial

from benchmarks import numpy_bonds
from benchmarks.bonds import request_of
from benchmarks.timing import one_core, paired_times, spread
from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing
from tests.pricing_core import numpy_rainstorm
from tests.servers import WITHOUT_AVX_512

# Name, NumPy version, and its paths.
BONDS = [
    ("pcs-central", numpy_bonds.usual_pcs_binary, 300_000),
    ("pcs-central", numpy_bonds.pcs_binary, 300_000),
    ("markov-nuclear-ines-two-trigger", numpy_bonds.nuclear, 300_000),
    ("flood-at-par", numpy_bonds.flood, 400_000),
    ("rainstorm-rank-frank", numpy_rainstorm.price, 20_000),
]
# The engine runs this many times the paths, so that both take about as long.
_LONGER = 4


def price(request, threads):
    return execute(plan_pricing(PricingRequest.model_validate(request), InMemory()), threads)


def against_numpy():
    for name, in_numpy, paths in BONDS:
        # Events a second are counted on plain paths; the other bonds run as a user would run them.
        reduction = "none" if name == "pcs-central" else "auto"
        request = request_of(name, paths=_LONGER * paths, variance_reduction=reduction)
        works = partial(price, request, 1), partial(in_numpy, request, paths, 0)
        with one_core():
            ours, ratios = paired_times(*works, repeat=15)
        print(
            f"  {name:<32}{in_numpy.__name__:<17}{1e9 * ours / _LONGER / paths:5.0f} ns a path: "
            f"{spread(_LONGER * ratios)}",
            flush=True,
        )


def on_two_cores():
    request = request_of("pcs-central", paths=5_000_000, variance_reduction="none")
    _, ratios = paired_times(partial(price, request, 2), partial(price, request, 1), repeat=31)
    print(f"Two cores against one: {spread(ratios)}")
    # What is missing from 2 here is the engine's waiting. Any further loss is the machine's.
    wall, busy = time.perf_counter(), time.process_time()
    for _ in range(10):
        price(request, 2)
    print(f"  cores kept busy: {(time.process_time() - busy) / (time.perf_counter() - wall):.2f}")


def memory():
    peaks = []
    for paths in (1_000_000, 50_000_000):
        tracemalloc.start()
        price(request_of("pcs-central", paths=paths), 2)
        peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB for {paths:,} paths")
        tracemalloc.stop()
    print("Peak working memory:", ", ".join(peaks))


def main():
    print("One core, path for path:")
    against_numpy()
    print("The same, with the kernels compiled for AVX2 only:", flush=True)
    command = "from benchmarks.kernels import against_numpy; against_numpy()"
    subprocess.run([sys.executable, "-c", command], env=os.environ | WITHOUT_AVX_512, check=True)
    on_two_cores()
    memory()


if __name__ == "__main__":
    main()
