"""Synthetic tables in the layouts of vendors and agencies, with the values worked out by hand."""

import io
from datetime import date

import pandas as pd
import polars as pl
import pytest

from models.tables import TableOptions
from pricing_core.tables.columns import numbers
from pricing_core.tables.frames import read_frame
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.reading import read_table


def read(text, **options):
    table = read_table(text.encode(), TableOptions(**options))
    return table.frame, [notice.code for notice in table.warnings]


def one_column(header, cells, **options):
    lines = [f"{row}|{cell}" for row, cell in enumerate(cells.split("|"), start=1)]
    frame, codes = read("\n".join([f"n|{header}", *lines]), **options)
    return frame[header].to_list(), codes


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("DAMAGE_PROPERTY", "25.00K|2.5M|1B|0.00K||0", [25e3, 2.5e6, 1e9, 0, None, 0]),
        ("x", "500|25.00K|1.1B", [500, 25e3, 1.1e9]),
        ("x", "10k|2.5m|1b", [1e4, 2.5e6, 1e9]),
        ("x", "10K|20K", [1e4, 2e4]),
        ("x", "2.5M|3M", [2.5e6, 3e6]),
        ("x", "500|2M", [500, 2e6]),
        ("x", "3 mn|1.2 bn|4 million|1.5tn", [3e6, 1.2e9, 4e6, 1.5e12]),
        ("x", "$3m|$6m|($1.5m)", [3e6, 6e6, -1.5e6]),
        ("x", "USD 1,250.5K|2MM USD", [1_250_500, 2e6]),
        ("x", "1,5 Mio. €|250 Tsd. €|2 Mrd. €", [1.5e6, 25e4, 2e9]),
        ("x", "2,5M|12,75K|300", [2.5e6, 12_750, 300]),
        ("x", "4.35K|8.2M|1.1e1K", [4350, 8_200_000, 11_000]),
        ("Loss", "3M|6M|12M", [3e6, 6e6, 12e6]),
        ("Issue size", "150m|200m", [150e6, 200e6]),
        ("WindLoss", "1.5m|2m", [1.5e6, 2e6]),
        ("Loss (M)", "5M|500K", [5e6, 5e5]),
    ],
)
def test_suffixes_are_read_in_full(header, cells, expected):
    assert one_column(header, cells) == (expected, ["suffixes_converted"])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("x", "3M|6M|1Y"),
        ("x", "1M|3M|6M|120M"),
        ("Tenor", "1M|2M|100M"),
        ("x", "1A|1B|2B|3K"),
        ("x", "1|2|2B|3"),
        ("EventID", "10K|11M|12B"),
        ("Loss class", "1B|2B"),
        ("x", "1.5m|2.25m"),
        ("Size", "12mm|30mm"),
        ("Wave size", "1.5m|2m"),
        ("x", "500m|2km|800m"),
        ("Temperature", "273.1K|280.5K"),
        ("Company", "3M|Acme|Bolt"),
        ("Loss ($m)", "250|300|1.2bn"),
        ("Loss_m", "250|300m|1.2bn"),
        ("Loss", "$5M|€6M"),
        ("State", "ND|ND"),
    ],
)
def test_labels_and_mixed_units_stay_text(header, cells):
    assert one_column(header, cells)[0] == cells.split("|")


def test_the_user_settles_what_a_suffix_means():
    assert one_column("x", "3M|6M", number_columns=["x"])[0] == [3e6, 6e6]
    assert one_column("Loss", "3M|6M", text_columns=["Loss"])[0] == ["3M", "6M"]
    assert one_column("Height (m)", "3m|6m") == ([3, 6], [])


def test_tenors_may_name_columns():
    frame, codes = read("Date,1M,3M,1Y\n2021-01-29,1.5,1.6,1.7\n2021-02-26,1.4,1.5,1.6\n")
    assert (frame.columns, codes) == (["Date", "1M", "3M", "1Y"], [])


@pytest.mark.parametrize("total", ["3.5M", "3500K"])
def test_a_total_with_a_suffix_is_left_out(total):
    frame, _ = read(f"Peril,Loss\nWind,1M\nHail,500K\nFlood,2M\nTotal,{total}\n")
    assert frame["Loss"].to_list() == [1e6, 5e5, 2e6]


@pytest.mark.parametrize(
    "units",
    [
        " , ,degrees_north,kts",
        ",UTC,degrees_east,m s-1",
        ",UTC,1,degree_C",
        "[-],[date],[deg],[km/h]",
        ",,,(kt)",
        ",,,% p.a.",
        ",,,cfs",
        ",,,2020 USD",
        "5s,10d,8n,8n",
        ",,furlongs,firkins",
        "text,yyyy-mm-dd,nmile,mb\n,,(N),(min)",
    ],
)
def test_a_row_of_units_is_left_out(units):
    data = "A,2001-09-10,14.5,82\nB,2002-09-11,15.5,50\nC,2003-09-12,16.5,42\n"
    frame, codes = read(f"name,time,lat,wind\n{units}\n{data}")
    assert frame["wind"].to_list() == [82, 50, 42]
    assert set(codes) == {"units_row_skipped"}


@pytest.mark.parametrize(
    "first", ["A,2001,TBC", "A,,unknown", "A,1,m", "Unit,2001,5", "Wind:,2001,5"]
)
def test_a_first_row_with_a_bad_cell_is_data(first):
    assert read(f"name,year,loss\n{first}\nB,2002,6\nC,2003,7\nD,2004,8\n")[0].height == 4


MONTHS = "2020-11,4.60\n2020-12,ND\n2021-01,4.19\n2021-02,4.34\n"
LAYOUTS = {
    "Federal Reserve": (
        '"Series Description","Yield"\n"Unit:","Percent:_Per_Year"\n"Multiplier:","{}"\n'
        '"Currency:","NA"\n"Unique Identifier: ","X1/Y.M"\n"Time Period","Y.M"\n' + MONTHS
    ),
    "Bundesbank": (
        '"",Yield,Yield_FLAGS\n"",Synthetic yields / monthly,\nDecimals,2,\ncategory,ZRZS,\n'
        "unit,% per annum,\nunit multiplier,{},\nlast update,2021-03-02 12:47:46,\n"
        "2020-11,4.60,\n2020-12,.,No value available\n2021-01,4.19,\n2021-02,4.34,\n"
        '"",General: synthetic.,\n'
    ),
    "Bundesbank in German": (
        '"";Yield;Yield_FLAGS\n"";Renditen;\nDezimalstellen;2;\nDimension;{};\nEinheit;PROZENT;\n'
        "Stand vom;02.03.2021;\n2020-11;4,60;\n2020-12;.;Kein Wert\n2021-01;4,19;\n2021-02;4,34;\n"
    ),
    "ECB": (
        "Data Source in SDW: null,\n,Yield\n,Synthetic yields\nCollection:,Average (A)\n"
        "Multiplier:,{}\nPeriod\\Unit:,[Percent per annum]\n"
        "2020Nov,4.60\n2020Dec,-\n2021Jan,4.19\n2021Feb,4.34\n"
    ),
    "above the header": "Unit:,Percent\nMultiplier:,{}\nTime Period,Yield\n" + MONTHS,
    "above, without colons": "Unit,Percent\nMultiplier,{}\nMonth,Yield\n" + MONTHS,
    "below, without colons": "Month,Yield\nUnit,Percent\nMultiplier,{}\n" + MONTHS,
    "in a comment": "# Multiplier: {},\nMonth,Yield\n" + MONTHS,
    "alone": "Month,Yield\nMultiplier:,{}\n" + MONTHS,
}


@pytest.mark.parametrize(
    ("layout", "multiplier"),
    [*((layout, "1") for layout in LAYOUTS), ("Bundesbank", "One"), ("Bundesbank", "Millions")],
)
def test_metadata_is_left_out_and_a_multiplier_is_reported(layout, multiplier):
    frame, codes = read(LAYOUTS[layout].format(multiplier))
    assert frame["Yield"].to_list() == [4.6, None, 4.19, 4.34]
    assert frame.to_series().to_list()[1:3] == [date(2020, 12, 1), date(2021, 1, 1)]
    assert ("multiplier_not_applied" in codes) == (multiplier == "Millions")


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if "German" not in name])
def test_metadata_is_left_out_of_a_data_frame(layout):
    warnings = ReaderWarnings()
    frame = read_frame(pd.read_csv(io.StringIO(LAYOUTS[layout].format(1000))), warnings)
    assert frame["Yield"].to_list() == [4.6, None, 4.19, 4.34]
    assert "multiplier_not_applied" in [notice.code for notice in warnings]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LAYOUTS["Federal Reserve"].format(1000), {"header_row": 6}),
        ("Year,Loss\n,USD millions\n2001,5\n2002,6\n", {}),
        ("Peril,Loss\nMultiplier:,1000\nWind,5\nHail,6\n", {}),
        ("TIME_PERIOD,OBS_VALUE,UNIT_MULT\n2020-Q4,5,6\n2021-Q1,6,6\n", {}),
    ],
)
def test_other_multipliers_are_reported(text, options):
    assert "multiplier_not_applied" in read(text, **options)[1]


@pytest.mark.parametrize("cells", ["2009-10|2010-11|2011-12", "2019-01|2019-02|2020-01"])
def test_seasons_and_series_are_not_months(cells):
    assert one_column("x", cells)[0] == cells.split("|")


@pytest.mark.parametrize("layout", ["01/{:02}/{}", "{}/1/{}", "{:02}.01.{}"])
def test_a_monthly_series_shows_its_date_order(layout):
    days = [date(2020, 11, 1), date(2020, 12, 1), date(2021, 1, 1), date(2021, 2, 1)]
    cells = "|".join(layout.format(day.month, day.year) for day in days)
    assert one_column("x", cells) == (days, ["date_order_assumed"])


@pytest.mark.parametrize("text", ['n,x\n1,640\n2,"1,800"\n', "n;x\n1;640\n2;1.800\n"])
def test_a_last_zero_beside_whole_numbers_shows_thousands(text):
    frame, codes = read(text)
    assert (frame["x"].to_list(), codes) == ([640, 1800], ["decimal_mark_assumed"])


def test_other_columns_follow_the_thousands_that_one_shows():
    assert read("a;b\n18.000;640\n12.345;1.800\n")[0].rows() == [(18_000, 640), (12_345, 1800)]


def test_labels_may_stand_in_a_later_column():
    frame, codes = read("Yield,Date\nPercent,Unit:\n1000,Multiplier:\n4.6,2020-11\n4.5,2020-12\n")
    assert frame["Yield"].to_list() == [4.6, 4.5]
    assert codes == ["metadata_rows_skipped", "multiplier_not_applied"]


COMMAS = "2001,1,5.5\n2002,2,6.5\n2003,3,7.5\n"
SPACES = "  2001     1    5.5\n  2002     2    6.5\n  2003     3    7.5\n"


@pytest.mark.parametrize(
    "text",
    [
        "# Year,Month,Loss\n" + COMMAS,
        "#Year,Month,Loss\n" + COMMAS,
        "% Year, Month, Loss\n" + COMMAS,
        "%Year,Month,Loss\n" + COMMAS,
        "# Made up, by hand, for a test, in May\n#\n# Year,Month,Loss\n" + COMMAS,
        "# Made up, by hand, for a test, in May\n#\nYear,Month,Loss\n" + COMMAS,
        "%Made up, by hand, twice\nYear,Month,Loss\n" + COMMAS,
        "% A note\n" * 400 + "Year,Month,Loss\n" + COMMAS,
        "# Year,Month,Loss\n# yr,mo,USD\n" + COMMAS,
        "# Year,Month,Loss\n,,USD\n" + COMMAS,
        "# Year\tMonth\tLoss\n" + COMMAS.replace(",", "\t"),
        "% Made up, by hand\n%  1.5 +/- 0.2\n%\n%     Monthly\n% Year, Month,  Loss\n \n" + SPACES,
        "# Made up here\n#\n# Year Month Loss\n" + SPACES,
        "# Year  Month  Loss\n# ----  -----  ----\n" + SPACES,
        "#Year Month Loss\n#yr mo USD\n" + SPACES,
        "% Made up here\nYear Month Loss\n" + SPACES + "% The end\n",
    ],
    ids=range(16),
)
def test_a_comment_marker_is_no_part_of_a_name(text):
    frame, _ = read(text)
    expected = {"Year": [2001, 2002, 2003], "Month": [1, 2, 3], "Loss": [5.5, 6.5, 7.5]}
    assert frame.to_dict(as_series=False) == expected


@pytest.mark.parametrize("gap", [",", "\t", "   "])
@pytest.mark.parametrize("name", ["# of claims", "# Claims", "%Loss", "% Loss", "% of TIV", "#"])
def test_a_name_may_start_with_a_sign(name, gap):
    frame, codes = read(f"{name},Year\n5,2001\n6,2002\n".replace(",", gap))
    assert frame.to_dict(as_series=False) == {name: [5, 6], "Year": [2001, 2002]}
    assert not codes


@pytest.mark.parametrize("header", ["# Loss", "% Loss"])
@pytest.mark.parametrize("name", ["{}", "Loss"])
def test_a_request_may_give_a_name_with_or_without_its_marker(header, name):
    frame, _ = read(f"{header},Year\n5,2001\n6,2002\n")
    assert numbers(frame, name.format(header), "").tolist() == [5, 6]


def test_a_parquet_file_loses_its_row_of_totals():
    file = io.BytesIO()
    pl.DataFrame({"Storm": ["A", "B", "Total"], "Loss": [0.1, 0.25, 0.35]}).write_parquet(file)
    table = read_table(file.getvalue(), TableOptions())
    assert table.frame["Loss"].to_list() == [0.1, 0.25]
    assert [notice.code for notice in table.warnings] == ["totals_skipped"]
