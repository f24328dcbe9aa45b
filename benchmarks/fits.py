"""A GPD calibration against scipy's fit, and its time and memory as the data grows."""

import timeit
import tracemalloc

import numpy as np
import polars as pl
from scipy import stats

from models.calibration import CalibrationRequest
from pricing_core.calibration.gpd import fit_gpd
from pricing_core.calibration.planning import plan_calibration
from pricing_core.calibration.sample import condense
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory


def excesses(size):
    return stats.genpareto(0.4, scale=7).rvs(size, random_state=0)


def calibrate(values, families):
    """The whole job: checks, fit, standard errors, tests, diagnostics and the result as JSON."""
    fit = {"type": "severity", "data": {"table_id": "t", "column": "loss"}, "families": families}
    resources = InMemory({"t": pl.DataFrame({"loss": values})})
    return execute(plan_calibration(CalibrationRequest(fit=fit), resources), threads=1)


def compare(size):
    values = excesses(size)
    rivals = (
        lambda: stats.genpareto.fit(values, floc=0),
        lambda: fit_gpd(condense(np.sort(values))),
        lambda: calibrate(values, ["gpd"]),
    )
    shape = rivals[0]()[0]
    gap = abs(rivals[2]().spec.shape - shape)
    # Taking turns exposes each to the same load on the machine.
    rounds = [
        [timeit.timeit(work, number=1) for work in rivals] for _ in range(2 + 10 * (size < 1e5))
    ]
    scipy, alone, whole = np.min(rounds, axis=0)
    print(
        f"GPD on {size:>9,} values: scipy {scipy * 1e3:9.1f} ms; our fit is {scipy / alone:5.1f} "
        f"times as fast, and the whole job {scipy / whole:5.1f} times (shapes differ by {gap:.0e})"
    )


def cost(size):
    """Seconds and peak bytes to rank the seven plain families."""
    values = excesses(size)
    seconds = min(timeit.repeat(lambda: calibrate(values, None), number=1, repeat=2))
    tracemalloc.start()
    calibrate(values, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def main():
    for size in (100, 1_000, 10_000, 300_000):
        compare(size)
    small = cost(1_000_000)
    large = cost(5_000_000)
    time, memory = large / small
    print(
        f"Seven families on 5 million values: {large[0]:.1f} s and {large[1] / 1e6:.0f} MB: "
        f"{time:.1f} times the time and {memory:.1f} times the memory of 1 million (linear is 5)"
    )


if __name__ == "__main__":
    main()
