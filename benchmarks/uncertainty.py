"""Parameter uncertainty: its speed against scipy and NumPy, and how often its intervals cover."""

import math
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.timing import best_times
from pricing_core import price
from pricing_core.common.cores import available_cores
from tests.pricing_core.analyses.uncertainty import histories

DRAWS, LOSSES, HISTORIES = 200, 100, 1000
YEARS, QUARTERS, SPREAD, RATE = 3, 12, 0.05, 0.04
ATTACHMENT, EXHAUSTION = 900, 1500
# The standard error that NumPy must reach, for a face value of 100.
STD_ERROR = 0.01
# NumPy is timed on so many draws, since all would take minutes.
TIMED_DRAWS = 8
BATCH = 20_000


def floater_values(rate, shape, scale, paths, rng, thinned=True):
    """The floater's value on each path. If `thinned`, only events that reach it are drawn."""
    reach = stats.genpareto.sf(ATTACHMENT, shape, scale=scale) if thinned else 1.0
    counts = rng.poisson(rate * reach * YEARS, paths)
    losses = scale * np.expm1(-shape * np.log(reach * rng.random(counts.sum()))) / shape
    large = losses > ATTACHMENT
    hit, owners = np.unique(np.repeat(np.arange(paths), counts)[large], return_inverse=True)
    shares = ((losses[large] - ATTACHMENT) / (EXHAUSTION - ATTACHMENT)).clip(0, 1)
    cells = owners * QUARTERS + rng.integers(QUARTERS, size=len(owners))
    lost = np.bincount(cells, shares, len(hit) * QUARTERS).reshape(-1, QUARTERS)
    left = (1 - lost.cumsum(axis=1)).clip(0)
    opening = np.hstack([np.ones((len(hit), 1)), left[:, :-1]])
    discount = np.exp(-RATE * np.arange(1, QUARTERS + 1) / 4)
    coupons = 100 * (SPREAD / 4 + math.expm1(RATE / 4)) * discount
    values = np.full(paths, coupons.sum() + 100 * discount[-1])
    # A wipe-out comes halfway through its quarter, on average.
    values[hit] = (opening * np.where(left > 0, 1, 0.5)) @ coupons + 100 * discount[-1] * left[
        :, -1
    ]
    return values


def with_scipy(losses, draws, thinned):
    """The price under each of some refits to resampled losses, to the standard error wanted."""
    rng = np.random.default_rng(0)
    prices = []
    for _ in range(draws):
        shape, _, scale = stats.genpareto.fit(rng.choice(losses, len(losses)), floc=0)
        rate = rng.poisson(len(losses)) * histories.RATE / len(losses)
        paths = total = squares = 0
        while not paths or squares / paths - (total / paths) ** 2 > STD_ERROR**2 * paths:
            values = floater_values(rate, shape, scale, BATCH, rng, thinned)
            paths += BATCH
            total += values.sum()
            squares += values @ values
        prices.append(total / paths)
    return prices


def speed():
    losses = histories.LAWS["gpd"].rvs(LOSSES, random_state=0)
    fit = histories.fitted("gpd", losses, LOSSES / histories.RATE)
    trigger = {"basis": "occurrence", "attachment": ATTACHMENT, "exhaustion": EXHAUSTION}
    bond = {
        "face_value": 100,
        "term_years": YEARS,
        "trigger": {"type": "layer", **trigger},
        "coupon": {"type": "floating", "spread": SPREAD, "per_year": 4},
    }
    request = histories.request_for(bond, DRAWS) | {"rates": {"type": "flat", "rate": RATE}}
    request["engine"] = {"type": "monte_carlo"}
    ours = partial(price, request, calibrations={"fit": fit})
    found = ours()
    severity = fit.spec.severity
    values = floater_values(
        histories.RATE, severity.shape, severity.scale, 10**6, np.random.default_rng(0)
    )
    assert abs(values.mean() - found.price) < 4.5 * values.std() / 1000
    theirs = [partial(with_scipy, losses, TIMED_DRAWS, thinned) for thinned in (False, True)]
    seconds, *others = best_times(ours, *theirs, repeat=3)
    print(
        f"{DRAWS} draws of a compound GPD fit to {LOSSES} losses, for a three-year floater: "
        f"{seconds:.2f} s, by {found.uncertainty.engine} with an error of {found.std_error:.3f}"
    )
    for events, other in zip(("every event", "only events in reach"), others, strict=True):
        other *= DRAWS / TIMED_DRAWS
        print(
            f"  scipy, and NumPy drawing {events}, to an error of {STD_ERROR}: {other:.0f} s, "
            f"{other / seconds:.1f} times as long",
            flush=True,
        )


def coverage():
    print(f"The 90% interval of the expected loss, over {HISTORIES} histories of 60 losses:")
    for family in histories.LAWS:
        started = time.perf_counter()
        with ProcessPoolExecutor(available_cores()) as pool:
            sides = list(pool.map(partial(histories.side, family, DRAWS), range(HISTORIES)))
        below, inside, above = (sides.count(side) / HISTORIES for side in (-1, 0, 1))
        print(
            f"  {family:<10}holds the truth in {inside:.1%}; it is below in {below:.1%} and above "
            f"in {above:.1%} ({time.perf_counter() - started:.0f} s)",
            flush=True,
        )


if __name__ == "__main__":
    speed()
    coverage()
