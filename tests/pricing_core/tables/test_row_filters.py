"""Lists of values in `where`, and its warnings of rows that may be wrongly lost."""

import datetime

import polars as pl
import pytest
from pydantic import ValidationError

from models.tables import RowFilter
from pricing_core.tables.row_filters import select_rows

FRAME = pl.DataFrame(
    {
        "n": [1, 2, 3, 4, 5],
        "Peril": ["Flood", "HAIL ", None, "Wind", "Flood"],
        "Loss": ["10", "TBC", "30", None, "50"],
        "Day": [*(datetime.date(2020, 1, day) for day in (1, 2, 3, 4)), None],
        "Mark": ["x", None, "x", None, None],
    }
)


def choose(frame, *tests):
    warnings = []
    rows = select_rows(frame, [RowFilter(**test) for test in tests], "/where", warnings)
    return rows, {notice.code: notice.detail for notice in warnings}


@pytest.mark.parametrize(
    ("test", "kept"),
    [
        ({"column": "Peril", "any_of": ["flood", "hail"]}, [1, 2, 5]),
        ({"column": "Peril", "not_equals": "flood"}, [2, 3, 4]),
        ({"column": "Peril", "not_equals": ["flood", "Wind"]}, [2, 3]),
        ({"column": "n", "any_of": [2, "4"]}, [2, 4]),
        ({"column": "n", "not_equals": 3}, [1, 2, 4, 5]),
        ({"column": "Loss", "any_of": [10, "tbc"]}, [1, 2]),
        ({"column": "Day", "any_of": ["2020-01-02", "2020-01-04"]}, [2, 4]),
        ({"column": "Day", "not_equals": "2020-01-02"}, [1, 3, 4, 5]),
    ],
)
def test_lists_and_exclusions(test, kept):
    assert choose(FRAME, test)[0]["n"].to_list() == kept


@pytest.mark.parametrize(
    "test", [{}, {"equals": 1, "any_of": [1]}, {"not_equals": 1, "max": 0}, {"any_of": []}]
)
def test_a_filter_has_one_test(test):
    with pytest.raises(ValidationError):
        RowFilter(column="n", **test)


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        *(
            ("Winter Storm", other)
            for other in (
                "Winter-Storm",
                "Winter  Storm",
                "winter_storm",
                "WinterStorm",
                "Winterstorms",
                "Winter Storms",
                "Winter Strom",
                "Wintr Storm",
                "Storm, Winter",
                "Winter Storm*",
            )
        ),
        ("Québec", "Quebec"),
        ("Tornado", "Tornadoes"),
        ("Hurricane", "Hurricaine"),
        ("Hail", "Hial"),
        ("Wind & Hail", "Wind and Hail"),
        ("US", "U.S."),
        ("Zone 1", "Zone-01"),
        (2019, "2019?"),
    ],
)
@pytest.mark.parametrize("field", ["equals", "any_of", "not_equals"])
def test_a_near_miss_is_named(wanted, other, field):
    frame = pl.DataFrame({"Label": [str(wanted), other, "Drought"]})
    test = {"column": "Label", field: [wanted] if field == "any_of" else wanted}
    rows, warnings = choose(frame, test)
    assert (other in rows["Label"]) == (field == "not_equals")
    assert repr(other) in warnings.pop("near_miss_labels")
    assert not warnings


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        ("Zone 1", "Zone 2"),
        ("Zone 1", "Zone 10"),
        ("Zone 1-2", "Zone 12"),
        ("Region A", "Region B"),
        ("RegionA", "RegionB"),
        ("Region", "Region B"),
        ("Class II", "Class III"),
        ("A+", "A-"),
        ("BB", "BBB"),
        ("Cat 3", "Cat 3+"),
        ("Iran", "Iraq"),
        ("Gambia", "Zambia"),
        ("Austria", "Australia"),
        ("North Carolina", "South Carolina"),
        ("Northeast", "Northwest"),
        ("Flood", "Flash Flood"),
        ("Insured", "Uninsured"),
        ("WS", "WF"),
    ],
)
def test_a_different_label_is_no_near_miss(wanted, other):
    frame = pl.DataFrame({"Label": [wanted, other]})
    assert choose(frame, {"column": "Label", "equals": wanted})[1] == {}


def test_listing_every_spelling_ends_the_warning():
    frame = pl.DataFrame({"Label": ["Ice Storm", "Ice-Storm", "Hail"]})
    rows, warnings = choose(frame, {"column": "Label", "any_of": ["Ice Storm", "Ice-Storm"]})
    assert (rows.height, warnings) == (2, {})


def test_a_listed_label_that_no_row_has_is_named():
    warnings = choose(FRAME, {"column": "Peril", "not_equals": ["Wind", "Quake"]})[1]
    assert "lists 'Quake'," in warnings["label_not_found"]


@pytest.mark.parametrize(
    ("test", "words"),
    [
        ({"column": "Loss", "min": 20}, ["2 rows", "blank", "'TBC'", "row 2"]),
        ({"column": "Day", "max": "2020-01-02"}, ["1 row ", "blank", "row 5"]),
        ({"column": "Peril", "equals": "Flood"}, ["1 row ", "blank", "row 3"]),
    ],
)
def test_rows_that_cannot_be_judged_are_counted(test, words):
    detail = choose(FRAME, test)[1]["unreadable_rows_left_out"]
    assert all(word in detail for word in words), detail


def test_rows_that_are_unwanted_anyway_bring_no_warning():
    tests = [{"column": "Loss", "min": 0}, {"column": "n", "any_of": [1, 3]}]
    assert choose(FRAME, *tests)[1] == choose(FRAME, *tests[::-1])[1] == {}
    assert choose(FRAME, {"column": "Mark", "equals": "x"})[1] == {}


@pytest.mark.parametrize(
    ("test", "kept"),
    [
        ({"equals": "2020-02"}, [2, 3]),
        ({"not_equals": "2020M02"}, [1, 4]),
        ({"equals": "2020-Q1"}, [1, 2, 3]),
        ({"min": "2020-02", "max": "2020-03"}, [2, 3]),
    ],
)
def test_a_month_or_quarter_chooses_all_its_days(test, kept):
    days = [datetime.date(2020, *day) for day in ((1, 31), (2, 1), (2, 29), (4, 1))]
    rows, _ = choose(pl.DataFrame({"n": [1, 2, 3, 4], "Day": days}), {"column": "Day", **test})
    assert rows["n"].to_list() == kept
