from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from models.tables import RowFilter
from pricing_core.common.errors import InputError
from pricing_core.tables.columns import dates, find_column, has_column, numbers, texts
from pricing_core.tables.row_filters import select_rows

FRAME = pl.DataFrame(
    {
        "Peril": ["Wind", "Flood", "wind", None],
        "Gross Loss": [1.5, 2.0, None, 4.0],
        "Day": [date(2001, 1, 1), date(2002, 6, 30), date(2003, 12, 31), date(2004, 1, 1)],
        "packed": [20010101, 20020630, 20031231, 20040101],
        "serial": [36892.0, 37437.75, 37986.0, 37987.0],
        "^a$": ["1", "2", "three", "4"],
        "*": [1, 2, 3, 2**53 + 1],
    }
)


def where(*tests):
    return select_rows(FRAME, [RowFilter(**test) for test in tests], "/where", [])


def test_names_match_in_any_case_and_spacing():
    assert find_column(FRAME, "gross_loss", "/column") == "Gross Loss"
    assert has_column(FRAME, "loss") is None
    with pytest.raises(InputError, match="'Peril', 'Gross Loss'") as error:
        find_column(FRAME, "loss", "/column")
    assert error.value.pointer == "/column"


def test_an_exact_name_wins_and_a_tie_is_refused():
    frame = pl.DataFrame({"loss": [1], "Loss": [2]})
    assert numbers(frame, "Loss", "") == [2]
    with pytest.raises(InputError, match="could be any of"):
        find_column(frame, "LOSS", "")


@pytest.mark.parametrize(
    ("test", "kept"),
    [
        ({"column": "peril", "equals": "WIND"}, [0, 2]),
        ({"column": "gross loss", "min": 2}, [1, 3]),
        ({"column": "gross loss", "min": 1.5, "max": 2}, [0, 1]),
        ({"column": "day", "min": "2002-06-30", "max": "2003-12-31"}, [1, 2]),
        ({"column": "packed", "max": "2002-06-30"}, [0, 1]),
        ({"column": "packed", "equals": 20031231}, [2]),
        ({"column": "^a$", "equals": 2}, [1]),
        ({"column": "*", "equals": str(2**53 + 1)}, [3]),
    ],
)
def test_filters(test, kept):
    assert where(test).get_column("Day").to_list() == FRAME.get_column("Day").gather(kept).to_list()


def test_errors_give_the_row_of_the_whole_table():
    rows = where({"column": "packed", "min": 20020101}, {"column": "peril", "equals": "wind"})
    with pytest.raises(InputError, match="Row 3 of column 'Gross Loss' is blank"):
        numbers(rows, "gross loss", "")
    with pytest.raises(InputError, match=r"Row 3 of column '\^a\$' holds 'three'"):
        numbers(rows, "^a$", "")


@pytest.mark.parametrize(
    ("test", "pointer", "hint"),
    [
        ({"column": "peril", "equals": "hail"}, "/where/0", "'Wind', 'Flood'"),
        ({"column": "day", "min": 2002}, "/where/0/min", "YYYY-MM-DD"),
        ({"column": "day", "max": "2002-02-30"}, "/where/0/max", "YYYY-MM-DD"),
        ({"column": "packed", "min": "soon"}, "/where/0/min", "Give a number"),
        ({"column": "nothing", "min": 1}, "/where/0/column", "no column"),
    ],
)
def test_bad_filters(test, pointer, hint):
    with pytest.raises(InputError, match=hint) as error:
        where(test)
    assert error.value.pointer == pointer


@pytest.mark.parametrize("test", [{}, {"equals": 1, "min": 0}, {"min": 2, "max": 1}])
def test_a_filter_is_one_test(test):
    with pytest.raises(ValidationError):
        RowFilter(column="a", **test)


@pytest.mark.parametrize("name", ["Day", "packed", "serial"])
def test_dates_in_each_form(name):
    expected = np.array(["2001-01-01", "2002-06-30", "2003-12-31", "2004-01-01"], "datetime64[D]")
    np.testing.assert_array_equal(dates(FRAME, name, ""), expected, strict=True)


def test_a_bound_includes_the_whole_of_its_day():
    frame = pl.DataFrame({"at": [datetime(2001, 1, 1, 23), datetime(2001, 1, 2)]})
    assert select_rows(frame, [RowFilter(column="at", max="2001-01-01")], "", []).height == 1


@pytest.mark.parametrize("value", [1999, 20010230, 1e300])
def test_other_numbers_are_not_dates(value):
    with pytest.raises(InputError, match=r"Row 1 .* not a date"):
        dates(pl.DataFrame({"a": [value]}), "a", "")


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e60, None])
def test_numbers_are_finite(value):
    with pytest.raises(InputError, match="Row 2"):
        numbers(pl.DataFrame({"a": [1.0, value]}), "a", "")


def test_texts():
    assert texts(FRAME, "serial", "") == ["36892", "37437.75", "37986", "37987"]
    with pytest.raises(InputError, match="Row 4 of column 'Peril' is blank"):
        texts(FRAME, "peril", "")


@pytest.mark.parametrize("bound", [{"min": 0}, {"max": 9}])
def test_a_bound_leaves_out_text_as_the_error_says(bound):
    with pytest.raises(InputError, match=r"`min` or `max` .* in `where`.* first data row"):
        numbers(FRAME, "^a$", "")
    assert numbers(where({"column": "^a$", **bound}), "^a$", "").tolist() == [1, 2, 4]


@pytest.mark.parametrize("cell", ["$1,200", "7 €", "5%"])
def test_a_bound_does_not_lose_amounts_in_mixed_units(cell):
    with pytest.raises(InputError, match=r"Row 2 .* one unit"):
        select_rows(pl.DataFrame({"a": ["1", cell]}), [RowFilter(column="a", min=0)], "", [])
