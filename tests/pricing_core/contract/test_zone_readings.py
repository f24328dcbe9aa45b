"""A zone's reading: the worst measure on the part of a track that is inside it."""

import numpy as np
import polars as pl
import pytest
from matplotlib.path import Path

from tests.pricing_core.hazard import (
    box,
    catalogue,
    circle,
    polygon,
    priced,
    reading,
    tracks,
    zone,
    zones,
)
from tests.pricing_core.requests import codes

UNIT = box(10, 11, 20, 21)
SQUARE = [(20, 10), (21, 10), (21, 11), (20, 11)]
KM_PER_DEGREE = 6371 * np.pi / 180
SAMPLES = 1500


@pytest.mark.parametrize("area", [UNIT, polygon(SQUARE)])
def test_a_track_that_crosses_between_two_rows_is_read_at_the_edge(area):
    across = (10.5, 19, 100), (10.5, 23, 140)
    assert reading(area, *across) == pytest.approx(120)
    assert reading(area, *across, worse="lower") == pytest.approx(110)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([(10, 20, 5)], 5),
        ([(10.5, 21, 5)], None),
        ([(11, 20.5, 5)], None),
        ([(10, 21, 5)], None),
        ([(10, 19, 5), (10, 23, 9)], 7),  # Along the south edge.
        ([(11, 19, 5), (11, 23, 9)], None),  # Along the north edge.
        ([(10.5, 22, 5), (10.5, 21, 9)], None),  # Up to the east edge.
        ([(10.5, 19, 5), (10.5, 20, 9)], 9),  # Up to the west edge.
        ([(10.5, 20.5, 5), (10.5, 21, 9)], 9),  # The crossing of an edge counts.
        ([(10.1, 19.9, 4), (9.9, 20.1, 6)], 5),  # Through the south-west corner alone.
        ([(9.9, 20.9, 4), (10.1, 21.1, 6)], None),  # Through the south-east corner alone.
        ([(10.7, 21.3, 4), (11.3, 20.7, 6)], None),
    ],
)
def test_a_box_holds_its_south_and_west_edges_only(points, expected):
    assert reading(UNIT, *points) == pytest.approx(expected)
    assert reading(UNIT, *points[::-1]) == pytest.approx(expected)


def test_an_edge_is_the_same_in_longitudes_from_0_to_360():
    assert reading(box(17, 18, -78.943, -77.562), (17.5, 281.057, 5)) == 5
    assert reading(box(17, 18, -78.943, -77.562), (17.5, 282.438, 5)) is None
    assert reading(box(17, 18, 281.057, 282.438), (17.5, -78.943, 5)) == 5


def test_a_circle_holds_its_rim_and_a_track_may_just_touch_it():
    one_degree = circle(0, 30, KM_PER_DEGREE)
    assert reading(one_degree, (0, 31, 5)) == 5
    assert reading(one_degree, (0, 31.0001, 5)) is None
    assert reading(one_degree, (0, 27, 0), (0, 35, 80)) == pytest.approx(40)
    assert reading(one_degree, (1, 25, 0), (1, 35, 10)) == pytest.approx(5, abs=1e-4)
    assert reading(one_degree, (1.0001, 25, 0), (1.0001, 35, 10)) is None


def test_a_circle_may_hold_a_pole():
    assert reading(
        circle(89, 0, 3 * KM_PER_DEGREE), (80, 180, 0), (90, 180, 10), worse="lower"
    ) == (pytest.approx(8))


@pytest.mark.parametrize(
    "area",
    [
        box(-1, 1, 179, -179),
        box(-1, 1, 179, 181),
        circle(0, 180, KM_PER_DEGREE),
        polygon([(179, -1), (181, -1), (181, 1), (179, 1)]),
        polygon([(179, -1), (-179, -1), (-179, 1), (179, 1)]),
    ],
)
def test_a_track_takes_the_shorter_way_across_the_date_line(area):
    assert reading(area, (0, 175, 0), (0, -175, 10)) == pytest.approx(6)
    assert reading(area, (0, 185, 0), (0, 175, 10)) == pytest.approx(6)
    assert reading(area, (0, -180, 3)) == reading(area, (0, 180, 3)) == 3
    assert reading(area, (0, -10, 0), (0, 10, 10)) is None


def test_a_box_may_go_all_the_way_round():
    assert [reading(box(0, 1, -180, 180), (0, x, 5)) for x in (-180, 0, 179.9)] == [5, 5, 5]


def test_a_hole_is_outside_and_a_polygon_holds_its_edges():
    outline = [(0, 0), (10, 0), (10, 10), (0, 10)]
    ring = polygon(outline, [(2, 2), (8, 2), (8, 8), (2, 8)])
    assert reading(ring, (5, 3, 1), (5, 7, 9)) is None
    assert reading(ring, (5, 1, 1), (5, 7, 7)) == pytest.approx(2)
    assert reading(ring, (10, -5, 0), (10, 15, 20)) == pytest.approx(15)
    parts = [[list(map(list, outline))], [[[20, 0, 0], [30, 0, 0], [30, 9, 0], [20, 0, 0]]]]
    both = {"polygon": {"type": "MultiPolygon", "coordinates": parts}}
    assert reading(both, (1, -5, 0), (1, 35, 40)) == pytest.approx(35)


def test_a_missing_measure_gives_no_reading_on_either_side_of_it():
    assert reading(UNIT, (10.5, 19, 100), (10.5, 20.5, None), (10.5, 23, 140)) is None
    assert (
        reading(UNIT, (10.5, 19, -999), (10.5, 20.5, 990), (10.5, 23, None), worse="lower") == 990
    )


def test_a_depth_limit_holds_its_own_depth_and_no_unknown_one():
    table = tracks(*([(10.5, 20.5, size)] for size in (6, 7, 8, 9)))
    table = table.with_columns(depth=pl.Series([10.0, 70, 70.1, None]))
    result = priced(zones(zone(UNIT, (6, 0.1), max_depth_km=70)), table)
    assert [event.reading for event in result.catalogue.paying_events] == [6, 7]
    assert "depths_missing" in codes(result)


def random_area(rng, latitude, longitude):
    """An area near a place, and a plain test of points against it, once it is grown a little."""
    y, x = latitude + rng.uniform(-4, 4), longitude + rng.uniform(-4, 4)
    kind = rng.integers(3)
    if kind == 0:
        height, width = rng.uniform(0.3, 4, 2)

        def in_box(ys, xs, by):
            return (abs(ys - y) <= height + by) & (abs(east_of(xs, x)) <= width + by)

        return box(y - height, y + height, east_of(x - width, 0), east_of(x + width, 0)), in_box
    if kind == 1:
        radius = rng.uniform(30, 500)

        def in_circle(ys, xs, by):
            a, b, across = np.radians(ys), np.radians(y), np.radians(xs - x)
            cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(across)
            return np.arccos(cosine.clip(-1, 1)) * 6371 <= radius + by * KM_PER_DEGREE

        return circle(y, east_of(x, 0), radius), in_circle
    angles = (np.arange(7) + rng.uniform(0, 0.8, 7)) * 2 * np.pi / 7
    corners = rng.uniform(0.5, 4, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])

    def in_polygon(ys, xs, by):
        outline = Path(np.vstack([corners, corners[:1]]), closed=True)
        return outline.contains_points(np.column_stack([east_of(xs, x), ys - y]), radius=2 * by)

    return polygon((corners + np.array([x, y])).tolist()), in_polygon


def east_of(longitudes, origin):
    return (longitudes - origin + 180) % 360 - 180


@pytest.mark.parametrize("seed", range(8))
def test_readings_agree_with_densely_resampled_tracks(seed):
    rng = np.random.default_rng(seed)
    latitude, longitude = rng.uniform(-70, 70), [180, -180, 0, rng.uniform(-170, 170)][seed % 4]
    sign = rng.choice([1, -1])
    storms = []
    for _ in range(25):
        steps = rng.uniform(-3, 3, (rng.integers(1, 7), 2))
        steps[0] += latitude, longitude
        measures = np.where(rng.random(len(steps)) < 0.1, np.nan, rng.uniform(10, 99, len(steps)))
        storms.append(
            np.column_stack([steps.cumsum(axis=0).clip([-89, -999], [89, 999]), measures])
        )
    areas, tests = zip(*(random_area(rng, latitude, longitude) for _ in range(9)), strict=True)

    # The rows are shuffled, and their longitudes written in either convention.
    table = tracks(*(storm.tolist() for storm in storms)).with_row_index("hour")
    table = table.with_columns(lon=pl.col("lon") % 360 if seed % 3 else east_of(pl.col("lon"), 0))
    listed = [zone(area, (50 - 50 * sign, 0.01), name=str(k)) for k, area in enumerate(areas)]
    trigger = zones(*listed, worse="higher" if sign > 0 else "lower", combine="sum")
    table = table.sample(fraction=1, shuffle=True, seed=seed)
    result = priced(trigger, table, catalogue(event_columns=["storm_id"]))
    found = {
        (int(event.event), int(each.zone)): sign * each.reading
        for event in result.catalogue.paying_events
        for each in event.zones or [event]
    }

    assert len(found) > 20
    shares = np.linspace(0, 1, SAMPLES)[:, None, None]
    for number, storm in enumerate(storms):
        dense = np.vstack([storm, (storm[:-1] + shares * np.diff(storm, axis=0)).reshape(-1, 3)])
        ys, xs, measures = dense[~np.isnan(dense[:, 2])].T
        for place, is_inside in enumerate(tests):
            # A sample lies within 5 / SAMPLES degrees, and 99 / SAMPLES, of any point of the track.
            least, most = (
                (sign * measures[is_inside(ys, xs, by)]).max(initial=-np.inf)
                for by in (0, 5 / SAMPLES)
            )
            assert least - 1e-6 <= found.get((number, place), -np.inf) <= most + 99 / SAMPLES


@pytest.mark.slow
def test_more_readings_than_one_batch_holds():
    events, steps = 3000, 100
    row = np.arange(events * steps)
    table = {"storm_id": row // steps, "year": row // steps, "measure": row % steps + 0.0}
    table |= {"lat": np.full(len(row), 10.5), "lon": 19.5 + row % steps / 50}
    trigger = zones(*(zone(UNIT, (1, 0.25), name=name) for name in "ab"), combine="sum")
    found = priced(trigger, table, catalogue(events)).catalogue
    assert found.paying_event_count == events
    assert len(found.paying_events) == 1000
    assert {(each.reading, each.write_down) for each in found.paying_events} == {(75, 0.5)}
