"""A weighted three-peril aggregate bond above two covers, against polars and NumPy."""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import polars as pl

from benchmarks.timing import best_times
from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing

PERILS = ["hurricane", "earthquake", "wildfire"]
STATES = ["FL", "TX", "LA", "NC", "SC", "GA", "CA", "WA", "OR", "NY"]
FACTORS = pl.DataFrame(
    [(peril, state, 0.01 * (1 + k)) for peril in PERILS for k, state in enumerate(STATES)],
    schema=["Peril", "State", "factor"],
    orient="row",
)
# Each cover's attachment, limit, share and annual limit, in order of priority.
COVERS = [(20, 30, 0.5, 45), (40, 40, 0.8, 60)]
ROWS_PER_YEAR, STATES_PER_EVENT = 20, 2
PATHS, YEARS, QUARTERS = 100_000, 3, 12
COUPON, RATE, ATTACHMENT, EXHAUSTION = 0.08, 0.04, 250, 400


def synthetic_table(rows):
    """Events in order of year and day, each with a row for two states."""
    rng = np.random.default_rng(0)
    count = rows // STATES_PER_EVENT
    events = pl.DataFrame(
        {
            "Year": rng.integers(1, rows // ROWS_PER_YEAR + 1, count),
            "Day": rng.integers(1, 366, count),
            "EventID": rng.permutation(count) + 1,
            "Peril": pl.Series(PERILS).gather(rng.integers(3, size=count)),
        }
    ).sort("Year", "Day")
    states = (rng.integers(10, size=(count, 1)) + np.arange(STATES_PER_EVENT)) % 10
    return events[np.repeat(np.arange(count), STATES_PER_EVENT)].with_columns(
        State=pl.Series(STATES).gather(states.ravel()), Loss=rng.lognormal(3, 1.6, rows).round(2)
    )


def with_catbond(table, attachment=ATTACHMENT, paths=PATHS):
    risk = {
        "type": "year_table",
        "table_id": "losses",
        "years": len(table) // ROWS_PER_YEAR,
        "factors": {"by": ["Peril", "State"], "table_id": "factors"},
        "combine_rows": True,
    }
    names = ("attachment", "limit", "share", "annual_limit", "priority")
    trigger = {
        "type": "layer",
        "basis": "aggregate",
        "attachment": attachment,
        "exhaustion": EXHAUSTION,
        "inuring": [dict(zip(names, (*cover, k), strict=True)) for k, cover in enumerate(COVERS)],
    }
    coupon = {"type": "fixed", "rate": COUPON, "per_year": 4}
    perils = [
        {"name": name, "risk": risk | {"where": [{"column": "Peril", "equals": name}]}}
        for name in PERILS
    ]
    request = PricingRequest(
        bond={"face_value": 100, "term_years": YEARS, "trigger": trigger, "coupon": coupon},
        risk={"type": "multi_peril", "perils": perils},
        rates={"type": "flat", "rate": RATE},
        engine={"type": "monte_carlo", "paths": paths},
    )
    resources = InMemory(tables={"losses": table, "factors": FACTORS})
    result = execute(plan_pricing(request, resources), threads=1)
    return result.price, result.std_error


def with_polars(table, paths):
    """Finds each table year's write-downs once, and then simulates only the paths that have any."""
    events = (
        table.lazy()
        .join(FACTORS.lazy(), on=["Peril", "State"], maintain_order="left")
        .group_by("EventID", maintain_order=True)
        .agg(pl.first("Year", "Day"), (pl.col("Loss") * pl.col("factor")).sum())
        .filter(pl.sum("Loss").over("Year") > ATTACHMENT)
    )
    for attachment, limit, share, annual_limit in COVERS:
        wanted = (pl.col("Loss") - attachment).clip(0, limit)
        total = wanted.cum_sum().over("Year")
        taken = total.clip(0, annual_limit) - (total - wanted).clip(0, annual_limit)
        events = events.with_columns(pl.col("Loss") - share * taken)
    total = pl.col("Loss").cum_sum().over("Year")
    hits = events.with_columns(lost=in_layer(total) - in_layer(total - pl.col("Loss")))
    hits = hits.filter(pl.col("lost") > 1e-12).collect()

    years = len(table) // ROWS_PER_YEAR
    counts = np.bincount(hits["Year"].to_numpy(), minlength=years + 1)
    losing = np.flatnonzero(counts)
    chance = len(losing) / years
    rng = np.random.default_rng(1)
    # The gaps between the risk years that have a write-down are geometric.
    draws = np.cumsum(rng.geometric(chance, int(1.1 * chance * paths * YEARS) + 1000)) - 1
    draws = draws[draws < paths * YEARS]
    drawn = rng.choice(losing, len(draws))
    sizes = counts[drawn]
    firsts = (np.cumsum(counts) - counts)[drawn] - (np.cumsum(sizes) - sizes)
    rows = np.repeat(firsts, sizes) + np.arange(sizes.sum())
    path, year = np.divmod(np.repeat(draws, sizes), YEARS)
    times = year + (hits["Day"].to_numpy()[rows] - 0.5) / 365
    values = path_values(
        np.unique(path, return_inverse=True)[1], times, hits["lost"].to_numpy()[rows]
    )
    [riskless] = path_values(np.zeros(1, int), np.zeros(1), np.zeros(1))
    mean = (values - riskless).sum() / paths
    variance = ((values - riskless) ** 2).sum() / paths - mean**2
    return 100 * (riskless + mean), 100 * (variance / paths) ** 0.5


def in_layer(total):
    return ((total - ATTACHMENT) / (EXHAUSTION - ATTACHMENT)).clip(0, 1)


def path_values(path, times, lost):
    """The value of each path, from write-downs that are in order of path and time."""
    quarter = (4 * times).astype(int)
    by_quarter = np.bincount(path * QUARTERS + quarter, lost, (path[-1] + 1) * QUARTERS)
    left = (1 - by_quarter.reshape(-1, QUARTERS).cumsum(axis=1)).clip(0)
    at_start = np.column_stack((np.ones(len(left)), left[:, :-1]))
    discount = np.exp(-RATE * np.arange(1, QUARTERS + 1) / 4)
    values = at_start @ discount * COUPON / 4 + left[:, -1] * discount[-1]
    # At a wipe-out, the accrued coupon is paid at once in place of the quarter's.
    after = np.cumsum(lost)
    after -= (after - lost)[np.searchsorted(path, path)]
    ends = np.flatnonzero((after >= 1 - 1e-9) & (after - lost < 1 - 1e-9))
    path, times, quarter = path[ends], times[ends], quarter[ends]
    change = (times - quarter / 4) * np.exp(-RATE * times) - discount[quarter] / 4
    values[path] += at_start[path, quarter] * COUPON * change
    return values


def first_price(table):
    # A clone shares the data but not the prepared arrays.
    return with_catbond(table.clone())


def print_first_price(rows):
    """Print a first price's seconds, and its peak of NumPy's memory. polars' own is not traced."""
    table = synthetic_table(rows)
    first_price(table)
    [seconds] = best_times(partial(first_price, table), repeat=3)
    tracemalloc.start()
    first_price(table)
    print(seconds, tracemalloc.get_traced_memory()[1])


def main():
    table = synthetic_table(2_000_000)
    price, error = with_catbond(table)
    their_paths = round(PATHS * (with_polars(table, 10 * PATHS)[1] / error) ** 2 * 10)
    their_price, their_error = with_polars(table, their_paths)
    assert abs(price - their_price) < 4 * np.hypot(error, their_error), (price, their_price)
    attachments = iter(range(ATTACHMENT + 1, EXHAUSTION))
    first, again, moved, theirs = best_times(
        partial(first_price, table),
        partial(with_catbond, table),
        lambda: with_catbond(table, next(attachments)),
        partial(with_polars, table, their_paths),
        repeat=5,
    )
    print("A three-year aggregate bond with factors and two covers, on 2 million rows")
    print(f"  price {price:.4f} ± {error:.4f}; polars {their_price:.4f} ± {their_error:.4f}")
    print(f"  first price {first:.3f} s; later prices {again:.3f} s; another layer {moved:.3f} s")
    print(
        f"  polars and NumPy on {their_paths:,} paths: {theirs:.3f} s, {theirs / first:.1f} times "
        f"the first price and {theirs / again:.1f} times a later one"
    )
    code = "from benchmarks.deals import print_first_price; print_first_price({})"
    small, large = (
        np.array(subprocess.check_output([sys.executable, "-c", code.format(rows)]).split(), float)
        for rows in (200_000, 2_000_000)
    )
    print("  ten times the rows: {:.1f} times the time, {:.1f} the memory".format(*large / small))


if __name__ == "__main__":
    main()
