"""The `zones` trigger: its payouts, its table of zones, and what it refuses."""

import json

import numpy as np
import polars as pl
import pytest

from pricing_core import exceedance_curves
from tests.pricing_core.hazard import (
    AROUND_QUAKES,
    box,
    catalogue,
    circle,
    polygon,
    priced,
    quakes,
    zone,
    zones,
)
from tests.pricing_core.requests import (
    TWO_INDICATORS,
    assert_near,
    codes,
    floating,
    layer,
    poisson,
    refusal,
    request,
    simulated,
    step,
    tiers,
    watching,
)

SCALE = (6, 0.2), (7, 0.4), (8, 1)
PLAIN = zones(zone(AROUND_QUAKES, *SCALE))
ONE_QUAKE = quakes((2000, 7.0))
FROM_TABLE = {"type": "zones", "zones_table_id": "z", "worse": "higher"}
ROW = {"name": "a", "south": 0, "north": 2, "west": 0, "east": 2, "at": 6, "write_down": 0.2}


def write_downs(trigger, *measures, **more):
    """What each of these measures at (1, 1) writes off."""
    result = priced(trigger, quakes(*enumerate(measures)), **more)
    paid = {event.year: event.write_down for event in result.catalogue.paying_events}
    return [paid.get(year, 0) for year in range(len(measures))]


def refused(trigger, risk=None, table=ONE_QUAKE, z=None, **more):
    return refusal(request(trigger, risk or catalogue(), **more), tables={"t": table, "z": z})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("between", "expected"),
    [("step", [0, 0.2, 0.2, 0.4, 0.4, 1, 1]), ("linear", [0, 0.2, 0.3, 0.4, 0.55, 1, 1])],
)
def test_payouts_by_hand(sign, between, expected):
    scale = [(sign * at, amount) for at, amount in SCALE]
    trigger = zones(zone(AROUND_QUAKES, *scale), worse={1: "higher", -1: "lower"}[sign])
    measures = [sign * x for x in (5.99, 6, 6.5, 7, 7.25, 8, 9.5)]
    assert write_downs(trigger | {"between": between}, *measures) == pytest.approx(expected)


def test_zones_combine_by_the_greatest_or_the_sum():
    both = zones(zone(AROUND_QUAKES, *SCALE, name="a"), zone(circle(1, 1, 5), (7, 0.5), name="b"))
    assert write_downs(both, 6, 7, 8) == [0.2, 0.5, 1]
    assert write_downs(both | {"combine": "sum"}, 6, 7, 8) == pytest.approx([0.2, 0.9, 1])


def test_a_shift_moves_every_level_and_ties_still_pay():
    assert write_downs(PLAIN | {"at_shift": 0.1 + 0.2}, 6.29, 6.3, 8.3) == [0, 0.2, 1]


@pytest.mark.parametrize("by_rate", [False, True])
def test_it_prices_as_tiers_do_on_the_same_events(by_rate):
    rng = np.random.default_rng(0)
    events = zip(rng.integers(1, 61, 40).tolist(), rng.uniform(5, 8.3, 40).tolist(), strict=True)
    table = quakes(*events, month=rng.integers(1, 13, 40), rate=rng.uniform(0, 0.02, 40))
    terms = {"term": 2.5, "bond": {"coupon": floating(0.05, 4)}}
    loss_table = {"table_id": "t", "loss_column": "measure"}
    loss_table |= {"type": "event_table"} if by_rate else {"type": "year_table", "years": 60}
    engine = {"type": "exact"} if by_rate else simulated(seed=1)
    theirs = priced(tiers(*SCALE), table, loss_table, engine=engine, **terms)
    risk = catalogue(rate_column="rate") if by_rate else catalogue(60)
    for own_engine in (simulated(), engine):
        ours = priced(PLAIN, table, risk, engine=own_engine, **terms)
        assert_near(ours.price, np.hypot(ours.std_error, theirs.std_error), theirs.price, 1e-5)
        assert ("season_not_given" in codes(ours)) == by_rate


def test_a_mark_in_mid_season():
    table = quakes((1, 7.0), (2, 7.0), (3, 8.0), month=[3, 9, 10])
    stated = {"elapsed_years": 0.5, "principal_outstanding": 0.7}
    replayed = {"elapsed_years": 0.5, "events": [{"elapsed_years": 0.2, "loss": 0.3}]}
    for valuation in (stated, replayed):
        result = priced(PLAIN, table, valuation=valuation)
        assert result.price == pytest.approx(70 - (40 + 70) / 10)
    replayed["events"][0]["loss"] = 7.2
    assert refused(PLAIN, valuation=replayed).pointer == "/valuation/events/0/loss"
    replayed["events"][0]["loss"] = 1
    assert priced(PLAIN, table, valuation=replayed).price == 0


def test_sample_paths_show_the_write_downs():
    paths = priced(PLAIN, ONE_QUAKE, catalogue(1), term=3, sample_paths=1).sample_paths
    assert [event.principal for event in paths[0].events] == pytest.approx([0.6, 0.2, 0])


def test_a_table_of_zones_holds_every_shape_in_any_order():
    outline = [[0, 0], [2, 0], [2, 2], [0, 0]]
    rows = [
        ROW | {"at": 8, "write_down": 0.3, "max_depth_km": 50},
        {
            "name": "b",
            "latitude": "1.0N",
            "longitude": 1,
            "radius_km": 9,
            "at": 7,
            "write_down": 0.1,
        },
        ROW | {"max_depth_km": 50},
        {"name": "c", "polygon": "POLYGON ((0 0, 2 0, 2 2, 0 0))", "at": 7, "write_down": 0.02},
        {
            "name": "d",
            "polygon": json.dumps(polygon(outline)["polygon"]),
            "at": 8,
            "write_down": 0.004,
        },
    ]
    table = quakes((0, 6), (1, 7), (2, 8), (3, 8), depth=[9, 9, 9, 99])
    result = priced(FROM_TABLE | {"combine": "sum"}, table, tables={"z": pl.DataFrame(rows)})
    paid = [event.write_down for event in result.catalogue.paying_events]
    assert paid == pytest.approx([0.2, 0.32, 0.424, 0.124])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([ROW, ROW | {"at": 7, "write_down": 0.1}], "Row 2, column 'write_down'"),
        ([ROW | {"max_depth": 70}], "Call it `max_depth_km`"),
        ([ROW, ROW | {"name": "A"}], "Row 2, column 'at'"),
        ([ROW, ROW | {"at": 7, "east": 3}], "Row 2 gives zone 'a' another area"),
        ([ROW, ROW | {"name": "b", "north": 120}], "Row 2, column 'north': A latitude"),
        ([ROW, ROW | {"name": "b", "west": None}], "Row 2, column 'west'"),
        ([ROW | {"write_down": 30}], "not percentages"),
        ([ROW | {"at": None}, ROW], "Row 1 of column 'at' is blank"),
        ([{"name": "a", "at": 1, "write_down": 1, "south": 1}], "no column 'north'"),
        ([{"name": "a", "at": 1, "write_down": 1, "polygon": "POINT (1 1)"}], "GeoJSON"),
        ([{"name": "a", "at": 1, "write_down": 1, "polygon": "{]"}], "GeoJSON"),
    ],
)
def test_a_bad_table_of_zones_is_refused_by_its_row(rows, words):
    error = refused(FROM_TABLE, z=pl.DataFrame(rows))
    assert error.pointer == "/bond/trigger/zones_table_id"
    assert words in error.detail


@pytest.mark.parametrize(
    ("bad", "pointer", "words"),
    [
        (zone(box(-101, -98, 16, 18), (1, 1)), "/box/south", "swapped"),
        (zone(circle(135, 35, 9), (1, 1)), "/circle/latitude", "swapped"),
        (zone(box(2, 1, 0, 1), (1, 1)), "/box/north", "above `south`"),
        (zone(box(1, 2, 5, 5), (1, 1)), "/box/east", "east of"),
        (zone(polygon([(0, 0), (1, 100), (1, 0)]), (1, 1)), "/polygon/coordinates/0/1/1", "first"),
        (
            zone(polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), (1, 1)),
            "/polygon/coordinates",
            "crosses",
        ),
        (zone(polygon([(0, 0), (1, 1), (0, 0)]), (1, 1)), "/polygon/coordinates", "proper area"),
        (zone(AROUND_QUAKES, (7, 0.2), (6, 1)), "/payouts/1/at", "mildest to worst"),
        (zone(AROUND_QUAKES, (6, 1), (7, 0.2)), "/payouts/1/write_down", "less"),
        (zone(AROUND_QUAKES | circle(1, 1, 1), (1, 1)), "", "exactly one"),
    ],
)
def test_a_bad_zone_is_refused_by_its_field(bad, pointer, words):
    error = refused(zones(bad))
    assert error.pointer == f"/bond/trigger/zones/0{pointer}"
    assert words in error.detail


@pytest.mark.parametrize(
    ("trigger", "risk", "more", "pointer"),
    [
        (PLAIN, poisson(1), {}, "/bond/trigger/type"),
        (PLAIN, TWO_INDICATORS, {}, "/bond/trigger/type"),
        (step(1), None, {}, "/bond/trigger/type"),
        (layer("occurrence", 1, 2), None, {}, "/bond/trigger/type"),
        (watching(1, 1), None, {}, "/bond/trigger/type"),
        (PLAIN, None, {"distortion": {"type": "wang", "kappa": 1}}, "/distortion"),
        (zones(zone(AROUND_QUAKES, (1, 1), max_depth_km=9)), None, {}, "/risk/depth_column"),
        (FROM_TABLE | {"zones_table_id": "gone"}, None, {}, "/bond/trigger/zones_table_id"),
    ],
)
def test_what_does_not_go_together_is_refused(trigger, risk, more, pointer):
    assert refused(trigger, risk, **more).pointer == pointer


def test_a_zone_whose_rows_are_spelt_two_ways_gets_a_warning():
    rows = pl.DataFrame([ROW, ROW | {"name": "a.", "at": 7}])
    assert "zones_share_area" in codes(priced(FROM_TABLE, ONE_QUAKE, tables={"z": rows}))


def test_a_catalogue_has_no_exceedance_curve():
    assert "`zones`" in refusal({"risk": catalogue()}, exceedance_curves).detail


@pytest.mark.parametrize(
    ("one", "code"),
    [
        (zone(AROUND_QUAKES, (119, 1)), "measure_out_of_reach"),
        (zone(AROUND_QUAKES, (0.7, 1)), "measure_always_pays"),
        (zone(box(0, 2, -2, -0.5), (7, 1)), "zones_never_entered"),
        (zone(box(0, 2, 3, 2), (7, 1)), "box_spans_most_of_globe"),
        (
            zone(polygon([(350, 0), (10, 0), (10, 9), (350, 9)]), (7, 1)),
            "polygon_taken_shorter_way",
        ),
    ],
)
def test_zones_that_may_not_be_what_was_meant_get_a_warning(one, code):
    table = quakes((1, 6.0), (2, 7.5))
    sound = zone(AROUND_QUAKES, (7, 1), name="sound")
    assert set(codes(priced(zones(sound, one), table))) == {code, "few_paying_events"}
    assert codes(priced(zones(sound), table)) == ["few_paying_events"]
