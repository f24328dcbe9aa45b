"""A three-year bond on a large year table, against the same calculation in pandas."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.tables import EVENTS_PER_YEAR, synthetic_year_table
from benchmarks.timing import best_times
from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing

PATHS, YEARS, QUARTERS = 100_000, 3, 12
FACE_VALUE, COUPON, RATE = 100, 0.08, 0.04
ATTACHMENT, EXHAUSTION = 80e6, 160e6
FIXED = {"type": "fixed", "rate": COUPON, "per_year": 4}
FLOATING = {"type": "floating", "spread": 0.05, "per_year": 4}
SIMULATED = {"type": "monte_carlo", "paths": PATHS}


def priced(table, engine, coupon, levels):
    layer = {"basis": "aggregate", "attachment": levels[0], "exhaustion": levels[1]}
    request = PricingRequest(
        bond={
            "face_value": FACE_VALUE,
            "term_years": YEARS,
            "trigger": {"type": "layer", **layer},
            "coupon": coupon,
        },
        risk={"type": "year_table", "table_id": "t", "years": len(table) // EVENTS_PER_YEAR},
        rates={"type": "flat", "rate": RATE},
        engine=engine,
    )
    return execute(plan_pricing(request, InMemory(tables={"t": table})), threads=1)


def with_catbond(table, engine=SIMULATED, coupon=FIXED, levels=(ATTACHMENT, EXHAUSTION)):
    result = priced(table, engine, coupon, levels)
    return result.price, result.std_error


def with_pandas(table, prune):
    """Joins drawn years to their events. `prune` first drops the years that miss the layer."""
    years = len(table) // EVENTS_PER_YEAR
    if prune:
        table = table[table.groupby("YearID")["GrossLoss"].transform("sum") > ATTACHMENT]
    rng = np.random.default_rng(1)  # The table's own stream would draw its busy years too often.
    draws = pd.DataFrame({"YearID": rng.integers(1, years + 1, PATHS * YEARS)})
    events = draws.reset_index(names="draw").merge(table, on="YearID")
    running = events.groupby("draw")["GrossLoss"].cumsum()
    events["lost"] = in_layer(running) - in_layer(running - events["GrossLoss"])

    hits = events[events["lost"] > 0].copy()
    hits["path"] = hits["draw"] // YEARS
    hits["time"] = hits["draw"] % YEARS + (hits["DayID"] - 0.5) / 365
    hits["quarter"] = (hits["time"] * 4).astype(int)
    lost = hits.pivot_table("lost", "path", "quarter", "sum", fill_value=0)
    lost = lost.reindex(index=range(PATHS), columns=range(QUARTERS), fill_value=0)
    left = (1 - lost.cumsum(axis=1)).clip(lower=0).to_numpy()
    at_start = np.column_stack((np.ones(PATHS), left[:, :-1]))
    discount = np.exp(-RATE * np.arange(1, QUARTERS + 1) / 4)
    values = at_start @ discount * COUPON / 4 + left[:, -1] * discount[-1]

    # At a wipe-out, the accrued coupon is paid at once in place of the quarter's.
    ends = hits[hits.groupby("path")["lost"].cumsum() >= 1 - 1e-9].groupby("path").first()
    accrued = (ends["time"] - ends["quarter"] / 4) * np.exp(-RATE * ends["time"])
    change = COUPON * (accrued - discount[ends["quarter"]] / 4)
    values[ends.index] += at_start[ends.index, ends["quarter"]] * change
    return FACE_VALUE * values.mean(), FACE_VALUE * values.std() / PATHS**0.5


def in_layer(total):
    return ((total - ATTACHMENT) / (EXHAUSTION - ATTACHMENT)).clip(0, 1)


def first_price(table):
    # A clone shares the data but not the prepared arrays.
    return with_catbond(table.clone())


def exact_against_simulation(table):
    """A quarterly floater, exactly and to a standard error of 1e-5 of its face value."""
    totals = table.group_by("YearID").sum()["GrossLoss"]
    target = {"type": "monte_carlo", "paths": 10**9, "target_std_error": 1e-5 * FACE_VALUE}
    print("A quarterly floater on the exact engine, against simulation to 1e-5 of face value")
    for attachment in (ATTACHMENT, ATTACHMENT / 2, ATTACHMENT / 3):
        exact, simulated = (
            partial(with_catbond, table, engine, FLOATING, (attachment, 2 * attachment))
            for engine in ({"type": "exact"}, target)
        )
        (price, _), (their_price, error) = exact(), simulated()
        assert abs(price - their_price) < 4 * error, (price, their_price)
        ours, theirs = best_times(exact, simulated)
        print(
            f"  attaching in {(totals > attachment).mean():.1%} of years: {1e3 * ours:.1f} ms, "
            f"{theirs / ours:.1f} times as fast"
        )


def exact_without_dates(table):
    """The same floaters on the exact engine, when events may fall at any time of their year."""
    undated = table.drop("DayID")
    print("The same without the table's dates")
    for attachment in (ATTACHMENT, ATTACHMENT / 2, ATTACHMENT / 3):
        terms = FLOATING, (attachment, 2 * attachment)
        exact = partial(priced, undated, {"type": "exact"}, *terms)
        result = exact()
        their_price, error = with_catbond(undated, SIMULATED, *terms)
        assert abs(result.price - their_price) < 4 * error + result.error_bound
        [seconds] = best_times(exact, repeat=1)
        bound = result.error_bound / FACE_VALUE
        print(f"  {seconds:.1f} s, with an error bound of {bound:.1e} of face value")


def main():
    table = synthetic_year_table(1_000_000)
    frame = pd.DataFrame({column.name: column.to_numpy() for column in table})
    (price, error), (their_price, their_error) = with_catbond(table), with_pandas(frame, False)
    assert abs(price - their_price) < 4 * np.hypot(error, their_error), (price, their_price)
    first, again, joined, pruned = best_times(
        partial(first_price, table),
        partial(with_catbond, table),
        partial(with_pandas, frame, prune=False),
        partial(with_pandas, frame, prune=True),
        repeat=5,
    )
    print(f"A three-year aggregate bond on 1 million rows, {PATHS:,} paths, one thread")
    print(f"  price {price:.3f} ± {error:.3f}; pandas {their_price:.3f} ± {their_error:.3f}")
    print(f"  first price {first:.3f} s, with preparing the table; later prices {again:.3f} s")
    for label, seconds in (("pandas", joined), ("pandas on the years that attach", pruned)):
        print(
            f"  {label}: {seconds:.3f} s, {seconds / first:.1f} times the first price and "
            f"{seconds / again:.1f} times a later one"
        )
    tables = table, synthetic_year_table(5_000_000)
    small, large = best_times(*(partial(first_price, table) for table in tables), repeat=5)
    print(f"  first price on 5 million rows: {large:.3f} s, {large / small:.1f} times 1 million's")
    exact_against_simulation(table)
    exact_without_dates(table)


if __name__ == "__main__":
    main()
