"""Reading catalogues of tracks and epicentres as they are published."""

import re

import polars as pl
import pytest

from models.tables import TableOptions
from pricing_core import InputError
from pricing_core.tables.reading import read_table
from tests.pricing_core.hazard import AROUND_QUAKES, box, catalogue, priced, quakes, zone, zones
from tests.pricing_core.requests import codes, dates

# One invented storm, which is at 950 where it leaves this box, and another that never enters it.
GULF = zones(zone(box(27, 29, -95.5, -94), (990, 0.5)), worse="lower")
HURDAT = """\
AL011999,              ALPHA,      4,
19991231, 1800,  , HU, 28.0N,  91.8W,  80,  987, -999, -999, -999, -999,    0,    0,    0,    0,    0,    0,    0,    0, -999
20000101, 0000,  , HU, 28.0N,  92.8W,  90,  977,  100,  100,  100,  100,    0,    0,    0,    0,    0,    0,    0,    0, -999
20000101, 0630, L, HU, 28.0N,  96.8W, 110,  937,  100,  100,  100,  100,    0,    0,    0,    0,    0,    0,    0,    0,   20
20000101, 1200,  , TS, 28.0N   97.8W, -99, -999,  100,  100,  100,  100,    0,    0,    0,    0,    0,    0,    0,    0, -999
AL022000,            UNNAMED,      1,
20000701, 0000,  , TS, 10.0S,   1.0E,  40,  999,    0,    0,    0,    0,    0,    0,    0,    0,    0,    0,    0,    0, -999
"""  # noqa: E501
IBTRACS = """\
SID,SEASON,NUMBER,BASIN,NAME,ISO_TIME,NATURE,LAT,LON,WMO_WIND,pressure,USA_LAT,USA_LON
 ,Year, , , , , ,degrees_north,degrees_east,kts,mb,degrees_north,degrees_east
1999365N28268,2000,1,NA,ALPHA,1999-12-31 18:00:00,TS,28.0000,268.200,80,987, , 
1999365N28268,2000,1,NA,ALPHA,2000-01-01 00:00:00,TS,28.0000,267.200,90,977, , 
1999365N28268,2000,1,NA,ALPHA,2000-01-01 06:30:00,TS,28.0000,263.200,110,937, , 
1999365N28268,2000,1,NA,ALPHA,2000-01-01 12:00:00,TS,28.0000,262.200, , , , 
2000183S10001,2000,2,SA,NOT_NAMED,2000-07-01 00:00:00,TS,-10.0000,1.00000,40,999, , 
"""  # noqa: W291
DATE_AND_CLOCK = """\
Storm ID,Date,Time,Latitude,Longitude,Pressure
A,20000101,630,28.0N,96.8W,937
B,20000701,0,10.0S,1.0E,999
A,20000101,1200,28.0N,97.8W,-999
A,19991231,1800,28.0N,91.8W,987
A,20000101,0,28.0N,92.8W,977
"""
SPLIT = """\
track_id;Yr;Month;Day;Time;Lat (deg);Lon (deg);pressure
1;2000;Jan;1;12:00 PM;28,0;-97,8;0
1;2000;Jan;1;6:30 AM;28,0;-96,8;937
2;2000;Jul;1;12:00 AM;-10,0;1,0;999
1;2000;Jan;1;12:00 AM;28,0;-92,8;977
1;1999;Dec;31;6:00 PM;28,0;-91,8;987
"""
PACKED = """\
sid,yyyymmddhh,lat,long,pressure
x,2000010106,28,263.2,937
x,1999123118,28,268.2,987
x,2000010112,28,262.2,9999
x,2000010100,28,267.2,977
y,2000070100,-10,1,999
"""
HOURS_IN_TEXT = """\
sid,time,lat,lon,pressure
x,2000-01-01T12Z,28,262.2,
x,2000-01-01T06Z,28,263.2,937
x,2000-01-01T00Z,28,267.2,977
x,1999-12-31T18Z,28,268.2,987
y,2000-07-01T00Z,-10,1,999
"""
USGS = """\
time,latitude,longitude,depth,mag,magType,id,updated,place,type,depthError
2011-03-11T05:46:24.120Z,1.297,1.373,29,7.1,mww,aa01,2024-01-02T03:04:05.000Z,"Far, Away",earthquake,1
2004-12-26T00:58:53.450Z,1.295,0.982,30,,mw,aa02,2024-01-02T03:04:05.000Z,"Far, Away",earthquake,
1994-06-09T00:33:16.230Z,1.841,1.553,631.3,8.2,mwb,aa03,2024-01-02T03:04:05.000Z,Deep,earthquake,2
"""  # noqa: E501
PAYS_AT_7 = zones(zone(AROUND_QUAKES, (7, 1)))


def read(text):
    return read_table(text.encode(), TableOptions())


def refused(table, **options):
    with pytest.raises(InputError) as caught:
        priced(PAYS_AT_7, table, catalogue(**options))
    return caught.value


@pytest.mark.parametrize(
    "text",
    [
        HURDAT,
        "\ufeff" + HURDAT.replace("\n", ",\r\n").replace(",,", ","),
        IBTRACS,
        DATE_AND_CLOCK,
        SPLIT,
        PACKED,
        re.sub(r",(\d{10}),", r",\g<1>30,", PACKED).replace("yyyymmddhh", "date"),
        DATE_AND_CLOCK.replace("Time", "Time (UTC)").replace("A,1999", "a,1999"),
        HOURS_IN_TEXT,
    ],
    ids=range(9),
)
def test_one_storm_reads_the_same_in_every_layout(text):
    table = read(text)
    assert not any("itude" in each.detail for each in table.warnings)
    result = priced(GULF, table.frame, catalogue(measure_column="pressure"))
    found = result.catalogue
    assert (found.rows, found.events, found.missing_measures) == (5, 2, 1)
    [event] = found.paying_events
    assert (event.year, event.date) == (1999, "1999-12-31")
    assert event.reading == pytest.approx(950)
    assert set(codes(result)) - {"kept_as_text"} == {"measures_missing", "few_paying_events"}


def test_hurdat_becomes_a_row_for_each_point():
    frame = read(HURDAT).frame
    assert frame.row(4)[:3] == ("AL022000", "UNNAMED", 2000)
    assert frame["latitude", "longitude"].rows()[3:] == [(28, -97.8), (-10, 1)]
    assert frame["wind"].to_list() == [80, 90, 110, None, 40]
    assert frame["radius_max_wind"].to_list() == [None, None, 20, None, None]
    assert str(frame["time"][2]) == "2000-01-01 06:30:00"


def test_a_damaged_hurdat_file_is_named_by_its_line():
    assert "track_lines_miscounted" in codes(read(HURDAT.replace("      4,", "      5,")))
    for good, bad in (("96.8W", "96.8N"), ("20000101, 0630", "20001301, 0630"), (" 937", "93x")):
        with pytest.raises(InputError, match="line 4 "):
            read(HURDAT.replace(good, bad))


def test_a_usgs_export():
    shallow = zones(zone(AROUND_QUAKES, (7, 1), max_depth_km=70))
    found = priced(shallow, read(USGS).frame, catalogue(30, measure_column="mag")).catalogue
    assert [(each.event, each.date) for each in found.paying_events] == [("aa01", "2011-03-11")]
    assert found.missing_measures == 1


def test_dates_may_mix_timestamps_with_one_other_form():
    days = ["01/02/1965", "1975-02-23T02:58:41.000Z", "12/30/2016"]
    table = quakes((0, 7), (0, 7), (0, 7), Date=days).drop("year")
    events = priced(PAYS_AT_7, table, catalogue(52)).catalogue.paying_events
    assert [each.date for each in events] == ["1965-01-02", "1975-02-23", "2016-12-30"]


@pytest.mark.parametrize(
    ("measures", "options", "missing"),
    [
        ([999, 1005, 940], {}, 0),
        ([-999, -99, -9999.0, None, 940], {}, 4),
        ([0, -1, 1005, 940], {}, 2),
        ([0, 0, 101, *range(940, 1010)], {}, 2),
        ([0, 1000, 1000], {}, 1),
        ([999, 9999, 100, 50], {}, 2),
        ([99, 99.9, 6, 7], {}, 2),
        ([32767, 9.969e36, -1, 10, 140], {}, 3),
        ([-1, -2, 0, 1, 30], {}, 0),
        ([0, 10, 140], {}, 0),
        ([999, 10, 140], {}, 1),
        ([99, 10, 30], {}, 0),
        ([0, 80], {}, 0),
        ([-1.5, 0, 2.0, 3.0], {}, 0),
        ([777, 10, 140], {"missing_values": [777]}, 1),
    ],
)
def test_marks_for_a_missing_measure_are_told_from_values(measures, options, missing):
    result = priced(PAYS_AT_7, quakes(*enumerate(measures)), catalogue(99, **options))
    assert result.catalogue.missing_measures == missing


@pytest.mark.parametrize(
    "columns",
    [{"month": [5, 8], "day": [31, 1]}, {"day_of_year": [151, 152]}, {"month": [5, 6]}],
)
def test_an_event_counts_only_if_its_day_is_on_risk(columns):
    season = dates("2030-06-01", "2030-12-01")
    result = priced(
        PAYS_AT_7, quakes((1, 7), (100_000, 7), **columns), catalogue(10**5), term=season
    )
    assert result.metrics.term.expected_loss == pytest.approx(1e-5)


def test_rows_left_out_keep_the_others_numbers():
    table = quakes((1, 7), (2, 7), (3, 7), kind=["blast", "quake", "quake"])
    where = [{"column": "kind", "equals": "quake"}]
    events = priced(PAYS_AT_7, table, catalogue(where=where)).catalogue.paying_events
    assert [(each.event, each.row) for each in events] == [("row 2", 2), ("row 3", 3)]


def test_a_simulated_year_beside_a_placeholder_date_must_be_named():
    table = quakes((1, 7), (2, 7), date=["2020-03-01", "2020-04-01"])
    assert refused(table).pointer == "/risk/year_column"
    for options, years in (({"year_column": "year"}, 2), ({"date_column": "date"}, 1)):
        result = priced(PAYS_AT_7, table, catalogue(**options))
        assert result.metrics.term.expected_loss == pytest.approx(years / 10)


@pytest.mark.parametrize(
    ("columns", "options", "field", "words"),
    [
        ({"lat": [1, 135]}, {}, "latitude_column", "Row 2 of column 'lat' holds 135"),
        ({"lat": [1, 135]}, {}, "latitude_column", "swapped"),
        ({"lat": ["1N", "94.8W"]}, {}, "latitude_column", "swapped"),
        ({"lon": ["1E", "-1W"]}, {}, "longitude_column", "Row 2"),
        ({"lon": [1, -999]}, {}, "longitude_column", "Row 2"),
        ({"lat": [1, -999]}, {}, "latitude_column", "missing position"),
        ({"storm_id": [1, 1]}, {}, "event_columns", "afresh each year"),
        ({"lon": [1, None]}, {}, "longitude_column", "Row 2"),
        ({"latitude": [1, 1]}, {}, "latitude_column", "any of"),
        ({"measure": [None, -999]}, {}, "measure_column", "every row"),
        ({"measure": ["high", "low"]}, {}, "measure_column", "not a number"),
        ({"month": [1, 13]}, {}, "month_column", "Row 2"),
        ({"month": [1, 2], "day": [1, 30]}, {}, "day_column", "no such day"),
        ({"year": [1, 1.5]}, {}, "year_column", "whole number"),
        ({"year": [1, 1], "sid": ["a", "a"], "hour": ["6", "noon"]}, {}, "hour_column", "Row 2"),
        ({"name": ["a", None]}, {"event_columns": ["name"]}, "event_columns", "Row 2"),
        ({}, {"event_columns": ["year", "storm"]}, "event_columns/1", "no column"),
        ({}, {"years": 1}, "years", "2 different years"),
        ({"r": [0.1, -1]}, {"rate_column": "r"}, "rate_column", "negative"),
        ({"r": [0.1, None]}, {"rate_column": "r"}, "rate_column", "Row 2"),
        (
            {"r": [0.1, 0.2], "sid": [1, 1], "year": [1, 1]},
            {"rate_column": "r"},
            "rate_column",
            "different",
        ),
        ({"d": [9, 33_000]}, {"depth_column": "d"}, "depth_column", "kilometres"),
    ],
)
def test_a_bad_catalogue_is_refused_by_its_field_and_row(columns, options, field, words):
    error = refused(quakes((1, 7), (2, 7), **columns), **options)
    assert error.pointer == f"/risk/{field}"
    assert words in error.detail


def test_a_day_that_is_not_known_is_not_made_up():
    table = quakes((1692, 7), (1693, 7), month=[6, 6], day=[7, None])
    events = priced(PAYS_AT_7, table).catalogue.paying_events
    assert [each.date for each in events] == ["1692-06-07", None]


def test_years_need_a_time():
    assert "`rate_column`" in refused(quakes((1, 7)).drop("year")).detail


@pytest.mark.parametrize(
    ("table", "options", "code"),
    [
        (quakes((1, 7), (1, 6), name=["Ann", "Ann"]), {}, "rows_look_like_tracks"),
        (quakes((1, 7), (2, 6), name=["Ann", "Ann"]), {"event_columns": ["name"]}, "track_has_gap"),
        (quakes(*[(1, 7), (1, 6)] * 2, sid=[1] * 4, day=[2, 2, 1, 1]), {}, "track_order_assumed"),
        (quakes((1, 7), (1, 7), day=[5, 5]), {}, "events_repeated"),
        (quakes(*[(1, 6), (2, 6.5)] * 60, (3, 71)), {}, "reading_far_from_rest"),
        (quakes((1, 7), (20, 6)), {}, "years_fewer_than_ids"),
        (quakes(*((y, 6 + y % 2) for y in range(12))), {"years": 50}, "years_more_than_record"),
        (quakes((1, 7), (2, 6), month=pl.Series([3, None])), {}, "dates_incomplete"),
    ],
)
def test_a_catalogue_that_may_be_misread_gets_a_warning(table, options, code):
    assert codes(priced(PAYS_AT_7, table, catalogue(**options))) == [code, "few_paying_events"]
