"""What the library adds to the planners: tables from the caller, and errors as `InputError`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pricing_core import InputError, exceedance_curves, pool

LOSSES = {"Year": [1, 2], "Loss": [10.0, 20.0]}


def annual_mean(table, **options):
    risk = {"type": "year_table", "table_id": "t", "years": 2, **options}
    return exceedance_curves({"risk": risk}, tables={"t": table}).annual_mean


def test_a_frame_edited_in_place_is_read_again():
    frame = pl.DataFrame(LOSSES)
    assert annual_mean(frame) == 15
    frame[0, "Loss"] = 1000.0
    assert annual_mean(frame) == 510


@pytest.mark.parametrize(
    "table",
    [
        LOSSES | {"Peril": ["wind", None]},
        pd.DataFrame(LOSSES | {"Peril": ["wind", np.nan]}),
        pd.DataFrame(LOSSES | {"Peril": ["wind", None]}).convert_dtypes(),
    ],
    ids=["dict", "pandas", "nullable pandas"],
)
def test_blank_text_passes_no_filter(table):
    assert annual_mean(table, where=[{"column": "Peril", "equals": "wind"}]) == 5


@pytest.mark.parametrize("unit", ["D", "s", "ns"])
def test_dates_in_any_unit(unit):
    dates = np.array(["2020-01-01", "2020-05-01"], f"datetime64[{unit}]")
    where = [{"column": "Date", "min": "2020-02-01"}]
    assert annual_mean(LOSSES | {"Date": dates}, where=where) == 10


def test_a_misspelt_field_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean `members`") as refusal:
        pool({"membrs": []})
    assert refusal.value.pointer == "/membrs"
