"""A data frame gives the same table as the file that it was read from."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from models.tables import TableOptions
from pricing_core import InputError, exceedance_curves
from pricing_core.tables.frames import read_frame
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.reading import read_table

READERS = {
    "pandas": pd.read_csv,
    "pandas text": lambda file: pd.read_csv(file, dtype="category", keep_default_na=False),
    "polars": pl.read_csv,
}
FILES = {
    "nan": "Event,Rate,Loss\n1,nan,10.5\n2,nan,20\n",
    "missing": "Event,Loss\n1,-\n2,20.5\n3,NULL\n4,\n",
    "decorated": 'Date,Loss\n31/01/2020,"$1,200.50"\n01/02/2020,$30\n',
    "units": "Year,Loss\n,USD\n2001,10\n2002,20\n2003,30\n",
    "totals": "Peril,Loss\nWind,10\nFlood,20\nHail,5\nTotal,35\n",
    "sum without a label": "Year,Loss\n2001,10\n2002,20\n2003,5\n,35\n",
    "blank rows and notes": "Year,Loss\n2001,10\n,\n2002,20\nSource: synthetic,\n",
    "title": "Synthetic losses,,\nYear,Peril,Loss\n2001,Wind,10\n2002,Hail,20\n",
    "groups": "Event,,Values\nYear,Peril,Loss\n2001,Wind,10\n2002,Hail,20\n",
    "suffixes": "# Year,Loss\n2001,10.00K\n2002,2.5M\n",
    "joined": "Year,Loss\n2001,10\nYear,Loss\n2002,20\n",
}


def read(table):
    warnings = ReaderWarnings()
    return read_frame(table, warnings), [notice.code for notice in warnings]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("name", FILES)
def test_a_frame_reads_as_its_file_does(name, reader):
    data = FILES[name].encode()
    uploaded = read_table(data, TableOptions())
    frame, codes = read(READERS[reader](io.BytesIO(data)))
    assert frame.schema == uploaded.frame.schema
    assert frame.rows() == uploaded.frame.rows()
    # pandas has turned the words for a missing value into blanks already.
    assert {*codes, "missing_values"} == {*(w.code for w in uploaded.warnings), "missing_values"}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([1.5, np.nan], [1.5, None]),
        ([1, None, 2.5], [1, None, 2.5]),
        ([1.5, "2.5", None], [1.5, 2.5, None]),
        (["wind", np.nan], ["wind", None]),
        ([Decimal("1.10"), Decimal("2.345")], [1.1, 2.345]),
        (pl.Series([1.5, np.nan], dtype=pl.Float32), [1.5, None]),
        (pl.Series(["7", "8"], dtype=pl.Categorical), [7, 8]),
        (pd.array([1, None], dtype="Int64"), [1, None]),
        (pd.array([True, None], dtype="boolean"), ["true", None]),
        (pd.to_datetime(["2020-01-31", None]), [datetime.date(2020, 1, 31), None]),
        (
            [datetime.date(2020, 1, 31), "2020-02-01"],
            [datetime.date(2020, 1, 31), datetime.date(2020, 2, 1)],
        ),
    ],
)
def test_types_of_column(column, expected):
    frame, codes = read({"id": range(len(column)), "x": column})
    assert frame["x"].to_list() == expected
    assert not codes


def test_a_named_index_is_a_column():
    frame, _ = read(pd.DataFrame({"Year": [1, 2], "Loss": [10, 20]}).set_index("Year"))
    assert frame.to_dict(as_series=False) == {"Loss": [10, 20], "Year": [1, 2]}


def test_an_ambiguous_column_stays_text():
    frame, codes = read({"Seen": ["01/02/2020", "03/04/2020"], "Loss": ["1,234", "5,678"]})
    assert frame.dtypes == [pl.String, pl.String]
    assert codes == ["kept_as_text", "kept_as_text"]


def test_the_result_has_the_warnings_of_the_tables_that_it_used():
    table = {"Year": ["1", "2", "Total"], "Loss": [10, 20, 30]}
    risk = {"type": "year_table", "table_id": "used", "years": 2}
    result = exceedance_curves({"risk": risk}, tables={"used": table, "unused": table})
    assert result.annual_mean == 15
    said = [notice.detail for notice in result.warnings if notice.code == "totals_skipped"]
    assert said == ["Table 'used': Left out as a row of totals: line 4."]


@pytest.mark.parametrize("table", [{"Year": [1, 2], "Loss": [1]}, "losses.csv"])
def test_what_is_no_table_is_refused(table):
    risk = {"type": "year_table", "table_id": "t", "years": 2}
    with pytest.raises(InputError, match="Table 't'"):
        exceedance_curves({"risk": risk}, tables={"t": table})
