"""200 zones on 100,000 synthetic tracks with 3 million rows, against shapely with an STRtree."""

import tracemalloc
from functools import partial

import numpy as np
import polars as pl
import shapely

from benchmarks.timing import best_times
from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing

TRACKS, POINTS, TRACKS_A_YEAR = 100_000, 30, 10
LEVELS, WRITE_DOWNS = np.array([965, 945, 925]), np.array([0.3, 0.6, 1])


def synthetic_tracks(count):
    """Storms that run west across the Atlantic and curve north, with a row every six hours."""
    rng = np.random.default_rng(0)
    age = np.arange(POINTS)
    headings = rng.normal(175, 10, (count, 1)) - rng.uniform(0, 3.5, (count, 1)) * age
    headings = np.radians(headings + rng.normal(0, 4, (count, POINTS)).cumsum(axis=1))
    speeds = rng.uniform(0.7, 1.6, (count, 1))
    depths = rng.gamma(2, 20, (count, 1)).clip(0, 120) * np.sin(np.pi * (age + 1) / (POINTS + 1))
    hours = 6 * (rng.integers(4 * 22, size=(count, 1)) + age)
    columns = {
        "storm": np.arange(count)[:, None],
        "year": np.arange(count)[:, None] // TRACKS_A_YEAR + 1,
        "month": rng.integers(6, 12, (count, 1)),
        "day": hours // 24 + 1,
        "hour": hours % 24,
        "lat": rng.uniform(8, 25, (count, 1)) + (speeds * np.sin(headings)).cumsum(axis=1),
        "lon": rng.uniform(-80, -25, (count, 1)) + (speeds * np.cos(headings)).cumsum(axis=1),
        "pressure": 1010 - depths,
    }
    return pl.DataFrame(
        {k: np.broadcast_to(x, (count, POINTS)).ravel() for k, x in columns.items()}
    )


def synthetic_zones(shape):
    """A grid of 20 by 10 half-degree boxes over the Caribbean, or a hexagon in each."""
    west, south = (each.ravel() for each in np.mgrid[-80:-70:0.5, 15:20:0.5])
    if shape == "boxes":
        return shapely.box(west, south, west + 0.5, south + 0.5)
    angles = np.arange(6) * np.pi / 3
    x, y = west[:, None] + (1 + np.cos(angles)) / 4, south[:, None] + (1 + np.sin(angles)) / 4
    return shapely.polygons(np.stack([x, y], axis=-1))


def with_catbond(table, shape):
    """The whole price, with the reading and checking of a table that has not been seen before."""
    payouts = [{"at": int(at), "write_down": x} for at, x in zip(LEVELS, WRITE_DOWNS, strict=True)]
    zones = []
    for number, each in enumerate(synthetic_zones(shape)):
        area = {"polygon": each.__geo_interface__}
        if shape == "boxes":
            area = {"box": dict(zip(("west", "south", "east", "north"), each.bounds, strict=True))}
        zones.append({"name": str(number), "payouts": payouts, **area})
    trigger = {"type": "zones", "zones": zones, "worse": "lower"}
    risk = {"type": "hazard_catalogue", "table_id": "t", "measure_column": "pressure"}
    request = PricingRequest(
        bond={"face_value": 100, "term_years": 1, "trigger": trigger},
        risk=risk | {"years": table["year"][-1], "event_columns": ["storm"]},
        rates={"type": "flat", "rate": 0.04},
    )
    return execute(plan_pricing(request, InMemory({"t": table}))).metrics.term.expected_loss


def with_shapely(table, shape, screened):
    """The expected loss. The table is taken to be in order, and is not checked.

    If `screened`, NumPy first drops the segments that are too mild to pay or far from every zone.
    """
    zones = synthetic_zones(shape)
    storms, x, y, pressures = (
        table[name].to_numpy() for name in ("storm", "lon", "lat", "pressure")
    )
    starts = np.flatnonzero(storms[1:] == storms[:-1])
    if screened:
        west, south, east, north = shapely.total_bounds(zones)
        for beyond in (pressures > LEVELS[0], x < west, x > east, y < south, y > north):
            starts = starts[~(beyond[starts] & beyond[starts + 1])]
    ends = np.column_stack([starts, starts + 1])
    lines = shapely.linestrings(x[ends], y[ends])
    hit, zone = shapely.STRtree(zones).query(lines, predicate="intersects")
    points, owner = shapely.get_coordinates(
        shapely.intersection(lines[hit], zones[zone]), return_index=True
    )
    row = starts[hit[owner]]
    shares = np.hypot(points[:, 0] - x[row], points[:, 1] - y[row])
    shares /= np.hypot(x[row + 1] - x[row], y[row + 1] - y[row])
    lowest = np.full(storms[-1] + 1, np.inf)
    np.minimum.at(
        lowest, storms[row], pressures[row] + shares * (pressures[row + 1] - pressures[row])
    )
    paid = np.append(0, WRITE_DOWNS)[np.searchsorted(-LEVELS, -lowest, "right")]
    return paid.reshape(-1, TRACKS_A_YEAR).sum(axis=1).clip(0, 1).mean()


def first_price(table, shape):
    # A clone shares the data but not what was prepared from it.
    return with_catbond(table.clone(), shape)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    table = synthetic_tracks(TRACKS)
    print(f"200 zones on {TRACKS:,} tracks and {table.height:,} rows")
    for shape in ("boxes", "hexagons"):
        np.testing.assert_allclose(with_catbond(table, shape), with_shapely(table, shape, True))
        first, later, plain, screened = best_times(
            partial(first_price, table, shape),
            partial(with_catbond, table, shape),
            partial(with_shapely, table, shape, False),
            partial(with_shapely, table, shape, True),
            repeat=3,
        )
        print(f"  {shape}: first price {first:.2f} s, and later prices {later:.3f} s")
        for name, other in (("shapely", plain), ("shapely, screened by NumPy", screened)):
            print(
                f"    {name}: {other:.2f} s, {other / first:.1f} times the first price and "
                f"{other / later:.1f} times a later one",
                flush=True,
            )
    works = [
        partial(first_price, each, "boxes") for each in (synthetic_tracks(TRACKS // 10), table)
    ]
    small, large = best_times(*works, repeat=5)
    less, more = map(peak_bytes, works)
    print(
        f"Ten times the rows take {large / small:.1f} times the time, and {more / less:.1f} times "
        f"the memory in NumPy's arrays ({more / 1e6:.0f} MB)"
    )


if __name__ == "__main__":
    main()
