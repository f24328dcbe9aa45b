"""Decomposition against vectorised NumPy, and its time and memory as the portfolio grows."""

import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy import special

from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times
from models.decomposition import DecompositionRequest
from pricing_core.analyses.decomposition.distributions import simulate
from pricing_core.analyses.decomposition.ladder import build_ladder
from pricing_core.analyses.decomposition.planning import plan_decomposition
from pricing_core.analyses.decomposition.portfolio import build_portfolio
from pricing_core.analyses.decomposition.split import allocate, split_loss
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory

ROOT = Path(__file__).parents[1]
YEARS = 1000


def town():
    path = ROOT / "examples" / "decomposition-synthetic-town.json"
    return json.loads(path.read_text()) | {"simulation": {"years": YEARS}}


def with_kernels(request, portfolio, ladder):
    split = split_loss(portfolio, ladder, lambda: None)
    parts = allocate(request, portfolio, ladder, split, lambda: None)
    premiums = parts.spread_cost + parts.residual_charge + parts.underwriting_gain
    return premiums, simulate(split, request.simulation)


def with_numpy(request, portfolio, ladder, draw_each_building):
    """The same premiums and simulated years, from the same prepared arrays."""
    mean, std = np.empty((2, len(portfolio.ids), len(ladder.levels)))
    for first in np.unique(portfolio.first_point):
        rows = np.flatnonzero(portfolio.first_point == first)
        knots, means, stds = portfolio.points[first : portfolio.last_point[rows[0]] + 1].T
        depth = ladder.levels - portfolio.elevation[rows, None]
        mean[rows] = portfolio.values[rows, None] * np.interp(depth, knots, means)
        std[rows] = portfolio.values[rows, None] * np.interp(depth, knots, stds)
    variance = std**2
    total = mean.sum(axis=0)
    noise = variance.sum(axis=0)
    rises = np.diff(mean @ ladder.band_weights.T, prepend=0)
    payout = np.cumsum(rises.sum(axis=0))[ladder.band - 1]
    residual_std = np.sqrt(ladder.weights @ (noise + (total - payout) ** 2))
    charge = special.ndtri(request.residual_quantile) * residual_std * ladder.level_reached[0]
    costs = rises @ [terms.spread for terms in request.bonds]
    costs += charge * (variance @ (ladder.weights / noise))

    random = np.random.default_rng(0)
    scenario = random.choice(len(total), YEARS, p=ladder.weights)
    if draw_each_building:
        scores = random.standard_normal((YEARS, len(mean)))
        losses = total[scenario] + np.einsum("yb,yb->y", scores, std.T.copy()[scenario])
    else:
        losses = random.normal(total[scenario], np.sqrt(noise)[scenario])
    premiums = costs * (1 + request.underwriting_gain / costs.sum())
    return premiums, (losses, losses - payout[scenario])


def whole_job(copies):
    """Print the CPU seconds and peak bytes for this many copies of the town, read from a table."""
    data = town()
    table = pl.concat([pl.DataFrame(data.pop("buildings"))] * copies)
    resources = InMemory({"town": table.drop("id").with_row_index("id")})
    request = DecompositionRequest(**data, building_table={"table_id": "town"})
    (seconds,) = best_times(
        lambda: execute(plan_decomposition(request, resources)), repeat=3, timer=time.process_time
    )
    print(seconds, 1e6 * peak_megabytes())


def main():
    request = DecompositionRequest.model_validate(town())
    inputs = request, build_portfolio(request, InMemory()), build_ladder(request)
    np.testing.assert_allclose(with_kernels(*inputs)[0], with_numpy(*inputs, False)[0], rtol=1e-9)
    (ours,) = best_times(partial(with_kernels, *inputs), repeat=200)
    print(f"Premiums and {YEARS:,} years for 3,000 buildings by 23 levels: {ours * 1e3:.2f} ms")
    for label, each in (("a draw for each building", True), ("one draw a year, as here", False)):
        (theirs,) = best_times(partial(with_numpy, *inputs, each), repeat=20 if each else 200)
        print(f"  NumPy with {label}: {theirs * 1e3:.2f} ms, {theirs / ours:.1f} times as long")

    print("Whole job, from a table to the result, in CPU time:")
    smallest = None
    for copies in (1, 10, 100):
        # A process for each size, so that the peak memory is that size's own.
        code = f"from benchmarks.decomposition import whole_job; whole_job({copies})"
        output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)
        seconds, peak = map(float, output.split())
        smallest = smallest or seconds
        print(
            f"  {3000 * copies:>7,} buildings: {seconds:.3f} s, peak {peak / 1e9:.2f} GB, "
            f"{seconds / copies / smallest:.2f} times the smallest's time per building"
        )


if __name__ == "__main__":
    main()
