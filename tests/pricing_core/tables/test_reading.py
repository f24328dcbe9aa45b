"""Files that could be misread: each is read rightly, reported, or refused with its cure."""

import gzip
import io
import zipfile
from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from models.tables import RowFilter, TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.columns import dates, numbers
from pricing_core.tables.reading import read_table
from pricing_core.tables.row_filters import select_rows


def read(data, **options):
    return read_table(data if isinstance(data, bytes) else data.encode(), TableOptions(**options))


def xlsx(*sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for cells in sheets:
            sheet = book.add_worksheet()
            for address, value in cells.items():
                if value == "#DIV/0!":
                    sheet.write_formula(address, "=1/0", None, value)
                else:
                    sheet.write(address, value)
    return buffer.getvalue()


def parquet(columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


def column_a(*values):
    return {f"A{row}": value for row, value in enumerate(["a", *values], start=1)}


JANUARY_2 = date(2003, 1, 2)
FEBRUARY_1 = date(2003, 2, 1)

# The file, the options, the table, and the warnings.
CASES = [
    # One column or several.
    ("loss\n1,5\n2,25\n", {}, {"loss": [1.5, 2.25]}, ""),
    ("loss\n1,234.5\n2,000,000\n", {}, {"loss": [1234.5, 2e6]}, ""),
    ("a,b\n1,5\n2,25\n", {}, {"a": [1, 2], "b": [5, 25]}, ""),
    ("Gross loss\n1 234\n567\n", {}, {"Gross loss": [1234, 567]}, ""),
    ("Event date\n2 Jan 2003\n1 Feb 2003\n", {}, {"Event date": [JANUARY_2, FEBRUARY_1]}, ""),
    ("name\nStorm Alma\nFlood\n", {}, {"name": ["Storm Alma", "Flood"]}, ""),
    ("1,5;2\n2,5;3\n", {}, {"column_1": [1.5, 2.5], "column_2": [2, 3]}, "no_header"),
    ("a,b\nx;y,1\nz;w,2\n", {}, {"a": ["x;y", "z;w"], "b": [1, 2]}, ""),
    ("a,b\nin 2001 too,5\nin 2002 too,6\n", {},
     {"a": ["in 2001 too", "in 2002 too"], "b": [5, 6]}, ""),
    ("x^,b\n1,2\n", {}, {"x^": [1], "b": [2]}, ""),
    # Spaces.
    (" 1 2.5\n10   3\n", {}, {"column_1": [1, 10], "column_2": [2.5, 3]}, "no_header"),
    ("a  b\n1,5  2\n2,5  3\n", {}, {"a": [1.5, 2.5], "b": [2, 3]}, ""),
    ("# a b\n1 2\n3 4\n", {}, {"a": [1, 3], "b": [2, 4]}, ""),
    ('"a" "b"\n"1" 5 6\n"2" 7 8\n', {}, {"column_1": [1, 2], "a": [5, 7], "b": [6, 8]}, ""),
    ("a   b   c\n--  --  --\n1       3\n4   5   6\n    8   9\n", {},
     {"a": [1, 4, None], "b": [None, 5, 8], "c": [3, 6, 9]}, ""),
    ("name       n loss\nStorm Alma 1  2.5\nHail       2   10\n", {},
     {"name": ["Storm Alma", "Hail"], "n": [1, 2], "loss": [2.5, 10]}, ""),
    ("a b\n1 2\n3 4\n\nSource: invented in 2020\n", {},
     {"a": [1, 3], "b": [2, 4]}, "notes_skipped"),
    # Headers.
    ("1\n2\n3\n", {}, {"column_1": [1, 2, 3]}, "no_header"),
    ("a,1\nb,2\n", {}, {"column_1": ["a", "b"], "column_2": [1, 2]}, "no_header"),
    ("a,b\nc,d\n", {"header_row": 0}, {"column_1": ["a", "c"], "column_2": ["b", "d"]}, ""),
    ("Details,Values\nYear,Rate\n1,2\n", {}, {"Year": [1], "Rate": [2]}, "title_rows_skipped"),
    ("Year,Loss\nJahr,Schaden\n1,2\n", {}, {"Year": [1], "Loss": [2]}, "units_row_skipped"),
    ("t,u\n1,2\n3,4\n", {"header_row": 2}, {"1": [3], "2": [4]}, ""),
    ("place,2019,2020\nx,1,2\n", {}, {"place": ["x"], "2019": [1], "2020": [2]}, "header_assumed"),
    (",a\n0,5\n1,6\n", {}, {"column_1": [0, 1], "a": [5, 6]}, ""),
    ("a,a,a_2\n1,2,3\n", {}, {"a": [1], "a_3": [2], "a_2": [3]}, "columns_renamed"),
    ('*,^a$,"two\nlines"\n1,x,2\n', {}, {"*": [1], "^a$": ["x"], "two lines": [2]}, ""),
    ("By,me\nRows,2\n\na,b\n1,2\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}, "title_rows_skipped"),
    ("Losses\n\nloss\n1\n2\n", {}, {"loss": [1, 2]}, "title_rows_skipped"),
    # Rows that must stay.
    ("grade,n\nMinor,5\nMajor,4\nTotal,1\n", {},
     {"grade": ["Minor", "Major", "Total"], "n": [5, 4, 1]}, "possible_totals"),
    ("a,b\nx,1\ny,2\nz,\n", {}, {"a": ["x", "y", "z"], "b": [1, 2, None]}, ""),
    ("a,b\nx,-\ny,2\n", {}, {"a": ["x", "y"], "b": [None, 2]}, "missing_values"),
    ("a,b\n1,2\n\xa0,\n", {}, {"a": [1], "b": [2]}, ""),
    ("a,b\n#1,1\n# 2,2\n", {}, {"a": ["#1", "# 2"], "b": [1, 2]}, ""),
    ("a,b,c\n1,2,3\n4,5\n6,7,8\n", {},
     {"a": [1, 4, 6], "b": [2, 5, 7], "c": [3, None, 8]}, "uneven_rows"),
    ('a,b\n1,5" pipe\n2,x\n3,7" y\n', {}, {"a": [1, 2, 3], "b": ['5" pipe', "x", '7" y']}, ""),
    ('a,b\n1,"x\n""y"""\n2,z\n', {}, {"a": [1, 2], "b": ['x\n"y"', "z"]}, ""),
    ("a,b\nx,oops\ny,2\nz,3\n", {},
     {"a": ["x", "y", "z"], "b": ["oops", "2", "3"]}, "mixed_column"),
    # Types.
    ("a\n007\n10\n", {}, {"a": ["007", "10"]}, ""),
    ("a\n123456789012345678901\n1\n", {}, {"a": ["123456789012345678901", "1"]}, ""),
    ("a\n9007199254740993\nNA\n", {}, {"a": [2**53 + 1, None]}, "missing_values"),
    ("a\nNA\nEU\n", {}, {"a": ["NA", "EU"]}, ""),
    ("a\n1.10\n1.2\n", {"text_columns": ["A"]}, {"a": ["1.10", "1.2"]}, ""),
    ("a\n007\n10\n", {"number_columns": ["a"]}, {"a": [7, 10]}, ""),
    ("a\n$5\n€6\n", {}, {"a": ["$5", "€6"]}, "mixed_units"),
    ("a\n5%\n6\n", {}, {"a": ["5%", "6"]}, "mixed_units"),
    ("n,a\n1,5m\n2,6bn\n", {}, {"n": [1, 2], "a": [5e6, 6e9]}, "suffixes_converted"),
    ("n,Depth (ft)\n1,5 ft\n2,6.5ft\n", {}, {"n": [1, 2], "Depth (ft)": [5, 6.5]}, ""),
    ('a\n"12,34,567"\n', {}, {"a": [1234567]}, ""),
    ("id,Loss to date\n20030102,40000\n", {}, {"id": [20030102], "Loss to date": [40000]}, ""),
    ("date\n20030102\n", {"number_columns": ["date"]}, {"date": [20030102]}, ""),
    # Decimal marks.
    ('a,b\n"1,234",x\n', {"decimal_mark": "point"}, {"a": [1234], "b": ["x"]}, ""),
    ('a,b\n"1,234",x\n', {"decimal_mark": "comma"}, {"a": [1.234], "b": ["x"]}, ""),
    ("a;b\n1.234;x\n", {"decimal_mark": "comma"}, {"a": [1234], "b": ["x"]}, ""),
    ("a;b\n1.234;0,5\n", {}, {"a": [1234], "b": [0.5]}, ""),
    ("a;b\n1.234;0.5\n", {}, {"a": [1.234], "b": [0.5]}, ""),
    ("a,b\n1.234,x\n", {}, {"a": [1.234], "b": ["x"]}, ""),
    ("a\tb\n1.234\tx\n", {}, {"a": [1.234], "b": ["x"]}, "decimal_mark_assumed"),
    ("a;b\n1,5;x\n2.5;x\n3,5;x\n", {},
     {"a": ["1.5", "2.5", "3.5"], "b": ["x"] * 3}, "mixed_column"),
    # Dates.
    ("a\n01/02/2003\n", {"date_order": "day_first"}, {"a": [FEBRUARY_1]}, ""),
    ("a\n01/02/2003\n", {"date_order": "month_first"}, {"a": [JANUARY_2]}, ""),
    ("a\n03/02/01\n", {"date_order": "year_first"}, {"a": [FEBRUARY_1]}, "century_assumed"),
    ("a,b\n1/2/2003,1/31/2003\n", {}, {"a": [JANUARY_2], "b": [date(2003, 1, 31)]}, ""),
    ("a\n01.02.2003\n", {}, {"a": [FEBRUARY_1]}, "date_order_assumed"),
    ("a\n1. Februar 2003\n2 janv. 2003\n", {}, {"a": [FEBRUARY_1, JANUARY_2]}, ""),
    ("a\nJan 2nd, 2003\n2003-02-01\n", {}, {"a": [JANUARY_2, FEBRUARY_1]}, ""),
    ("date\n2003-02\nFeb 2003\n", {}, {"date": [FEBRUARY_1] * 2}, ""),
    ("a,b\nx,500¹\ny,2\nz,3\n", {}, {"a": list("xyz"), "b": ["500¹", "2", "3"]}, "mixed_column"),
    ("a,b\nx,1\ny,10⁶\nz,3\n", {}, {"a": list("xyz"), "b": ["1", "10⁶", "3"]}, "mixed_column"),
    ("a,b\nx,1\ny,５００\n", {}, {"a": ["x", "y"], "b": [1, 500]}, ""),
    ("a\n2003-01-02\n2003-02-30\n", {}, {"a": ["2003-01-02", "2003-02-30"]}, "mixed_column"),
    ("a\n2003-01-02T01:02:03.5Z\n", {}, {"a": [datetime(2003, 1, 2, 1, 2, 3, 500_000)]}, ""),
    ("a\n2003-01-02 1:30 pm\n", {}, {"a": [datetime(2003, 1, 2, 13, 30)]}, ""),
    ("a\n2003-01-02T23:00-03:30\n", {}, {"a": [datetime(2003, 1, 3, 2, 30)]}, "times_in_utc"),
    # Encodings.
    ("город,n\nМосква,1\nНовосибирск,2\n".encode("cp1251"), {},
     {"город": ["Москва", "Новосибирск"], "n": [1, 2]}, "encoding_guessed"),
    ("名前,損害\n台風の被害,1\n地震による火災,2\n".encode("cp932"), {},
     {"名前": ["台風の被害", "地震による火災"], "損害": [1, 2]}, "encoding_guessed"),
    ("a,n\nŁódź,1\n".encode("cp1250"), {"encoding": "windows-1250"}, {"a": ["Łódź"], "n": [1]}, ""),
    ("a,n\nété,1\n".encode() + b"\xe9,2\n", {},
     {"a": ["été", "é"], "n": [1, 2]}, "encoding_guessed"),
    # Typed formats.
    (xlsx(column_a(1.234567890123e-8, 1.234)), {}, {"a": [1.234567890123e-8, 1.234]}, ""),
    (xlsx(column_a(1.234, "2.500", "1.000,5")), {}, {"a": [1.234, 2500, 1000.5]}, ""),
    (xlsx(column_a(1, "#DIV/0!", 2)), {}, {"a": [1, 2]}, "cells_without_value blank_rows_skipped"),
    (xlsx(column_a(1e-12, "oops", 2)), {}, {"a": ["1e-12", "oops", "2.0"]}, "mixed_column"),
    (xlsx(column_a(True, False)), {}, {"a": ["true", "false"]}, ""),
    (xlsx(column_a("NA", "EU", "null")), {}, {"a": ["NA", "EU", "null"]}, ""),
    (xlsx(column_a(1, 2), column_a(3, 4)), {"sheet": "sheet2"}, {"a": [3, 4]}, ""),
    (parquet({"*": [Decimal("1.5")], "^a$": [True]}), {}, {"*": [1.5], "^a$": ["true"]}, ""),
    (parquet({"a": [1]}), {"sheet": "x"}, {"a": [1]}, "option_ignored"),
]  # fmt: skip


def case_id(value):
    # An archive holds the time it was made, and ids must be the same in every test process.
    if isinstance(value, bytes):
        return "bytes"
    return ascii(value)[:40] if isinstance(value, str) else ""


@pytest.mark.parametrize(("data", "options", "expected", "warnings"), CASES, ids=case_id)
def test_read(data, options, expected, warnings):
    table = read(data, **options)
    assert table.frame.to_dict(as_series=False) == expected
    assert [notice.code for notice in table.warnings] == warnings.split()


@pytest.mark.parametrize(
    ("data", "options", "pointer", "hint"),
    [
        (
            'n,loss\n1,5\n2,"1,234"\n',
            {},
            "/decimal_mark",
            r"'loss', row 2 \(line 3\) holds '1,234'",
        ),
        ("n;loss\n1;1.234\n", {}, "/decimal_mark", "'loss'"),
        ("loss\n1,234\n", {}, "/decimal_mark", "'loss'"),
        ("when\n01/01/2003\n01/02/2003\n", {}, "/date_order", "'when', row 2"),
        ("1,5\n2,5\n", {}, "/delimiter", "one number or several"),
        ("a,b\n1,2\n3,1,234\n4,5\n", {}, "", "Line 3 has 3 cells, but line 1 has 2"),
        ("a,b\n" + "1,2\n" * 5000 + "3,1,234\n", {}, "", "Line 5002 has 3 cells"),
        ("a,b\n1,1,234\n2,2,345\n3,3,456\n", {}, "", "Line 2 has 3 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n', {}, "", "line 3 opens with a quote"),
        ("a b c\n1 2 3\n10 20\n4 5 6\n", {}, "/delimiter", "Line 3 has 2 cells"),
        ("Name Loss\nStorm Andrew 26.5\nIda 125\nStorm Ike 30\n", {}, "/delimiter", "Line 3 has 2"),
        ("Storm losses\nloss\n1\n2\n", {}, "/header_row", "Lines 1 and 2"),
        ("Event,Size\nid,loss\n1,2\n", {}, "/header_row", "Lines 1 and 2"),
        ("a\n1\n", {"header_row": 9}, "/header_row", "Line 9"),
        ("a,b\n1,2\n3,x\n", {"number_columns": ["b"]}, "/number_columns", "'b', row 2"),
        ("a\n1\n", {"text_columns": ["b"]}, "/text_columns", "no column 'b'"),
        ("a\n1\n", {"encoding": "zlib"}, "/encoding", "not a known encoding"),
        (b"a\n\xe9\n", {"encoding": "utf-8"}, "/encoding", "Line 2"),
        ("", {}, "", "empty"),
        (" \n,,\n", {}, "", "empty"),
        ("a,b\n", {}, "", "no data rows"),
        ('[{"a": 1}]', {}, "", "JSON"),
        ("@losses.csv", {}, "", "file's name"),
        (bytes(range(256)) * 4, {}, "", "binary"),
        (gzip.compress(b"a\n1\n" * 99)[:-9], {}, "", "damaged"),
        (parquet({"a": [1]})[:-20], {}, "", "damaged"),
        (parquet({"a": [[1]]}), {}, "", "lists"),
        (xlsx(column_a(1))[:-50], {}, "", "damaged"),
        (xlsx({}), {}, "", "empty"),
        (xlsx(column_a(1, 2), column_a(3, 4)), {}, "/sheet", "'Sheet1', 'Sheet2'"),
        (xlsx(column_a(1)), {"sheet": "Losses"}, "/sheet", "'Sheet1'"),
        (xlsx({"A1": 1, "XFD1048576": 2}), {}, "", "stray cells"),
        ("," * 2000 + "a\n", {}, "", "1,000 columns"),
    ],
    ids=case_id,
)
def test_refused(data, options, pointer, hint):
    with pytest.raises(InputError, match=hint) as error:
        read(data, **options)
    assert error.value.pointer == pointer


def test_every_cell_decides_the_type():
    table = read("a,b,c\n" + "1,1,1\n" * 5000 + "1.5,oops,01\n" + "1,1,1\n" * 5000)
    assert [column.type for column in table.columns] == ["number", "text", "text"]
    assert "'b' was kept as text: row 5001 (line 5002) holds 'oops'" in table.warnings[0].detail


@pytest.mark.parametrize(("cell", "kind"), [("hail", "text"), ("2 Jan 2003", "date")])
def test_one_cell_among_many_missing_decides_the_type(cell, kind):
    assert read(f"a,b\n1,NULL\n1,{cell}\n" + "1,NULL\n" * 2000).columns[1].type == kind


def test_eight_digits_serve_as_numbers_or_as_dates():
    frame = read("x\n20030102\n20030201\n").frame
    assert numbers(frame, "x", "").tolist() == [20030102, 20030201]
    assert dates(frame, "x", "").tolist() == [JANUARY_2, FEBRUARY_1]


def test_good_cells_of_a_mixed_column_keep_their_meaning():
    frame = read("n;loss\n1;1.234\n2;2.000,5\n3;unknown\n").frame
    rows = select_rows(frame, [RowFilter(column="n", max=2)], "", [])
    assert numbers(rows, "loss", "").tolist() == [1234, 2000.5]


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(b"1\n" * 100_000),
        zipped(b"1\n" * 100_000),
        xlsx(column_a(*["x" * 5000] * 100)),
        parquet({"a": [f"{n:01000}" for n in range(500)]}),
        parquet({"a": ["x" * 5000] * 100}),
    ],
    ids=["gzip", "zip", "xlsx shared text", "parquet", "parquet dictionary"],
)
def test_the_size_limit_applies_once_decompressed(data, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 100_000)
    assert len(data) < 20_000
    with pytest.raises(InputError, match="limit of 100,000 bytes"):
        read(data)


@pytest.mark.parametrize(
    "save",
    [
        lambda count: "a\n" + "1\n" * count,
        lambda count: "a b\n" + "1 2\n" * count,
        lambda count: xlsx(column_a(*range(count))),
        lambda count: parquet({"a": range(count)}),
    ],
)
def test_the_row_limit_is_exact(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 50)
    assert read(save(50)).frame.height == 50
    with pytest.raises(InputError, match="50 rows"):
        read(save(51))


PIECES = ["a", "Total", "1", "20030102", "1.234", "01/02/03", "NA", "é", "%", "$", "(", "-", "#"]
PIECES += [",", ",", ";", "\t", " ", "  ", '"', "\n", "\n", "\n", "date"]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_gives_a_table_or_an_input_error(text):
    try:
        table = read(text)
    except InputError as error:
        assert error.detail.endswith(".")
    else:
        assert table.frame.height > 0
        assert table.frame.columns == [column.name for column in table.columns]


EVENTS = "id,date,name,loss\n1,2001-01-02,Acme,10\n2,2001-02-03,Bolt,20\n"


@pytest.mark.parametrize(
    ("row", "code"),
    [
        (",,Subtotal,1234.5", "totals_skipped"),
        (",,  Sub-total,30", "totals_skipped"),
        (",,Total,30", "totals_skipped"),
        (",,Flood Total,30", "totals_skipped"),
        (",2001 Total,,31", "totals_skipped"),
        ("Total,,,31", "totals_skipped"),
        (",,Total,31", "possible_totals"),
        ("3,2001-03-04,Total,30", "possible_totals"),
        ("3,2001-03-04,Total Energies,7", "possible_totals"),
    ],
)
def test_a_total_within_the_table_is_never_silent(row, code):
    table = read(f"{EVENTS}{row}\n4,2002-01-02,Cask,5\n")
    assert table.frame.height == (3 if code == "totals_skipped" else 4)
    assert [(each.code, "line 4." in each.detail) for each in table.warnings] == [(code, True)]


def test_each_total_adds_up_its_own_block_or_all_of_them():
    table = read("name,loss\na,1\nb,2\nTotal,3\nc,4\nd,5\nTotal,9\nTotal,12\n")
    assert table.frame["loss"].to_list() == [1, 2, 4, 5]
    assert "lines 4, 7, 8." in " ".join(each.detail for each in table.warnings)


def test_a_grade_that_adds_up_by_chance_stays():
    assert read("grade,n\na,1\nb,2\nTotal,3\nc,4\nTotal,1\nd,5\n").frame.height == 6


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (xlsx({"A1": "a", "A2": 1, "A3": "#DIV/0!", "A4": 2}), "has 1 cell with"),
        ("a,b\nx,1\nx,2\nx,TBC\nx,TBC\nx,3\n", "nor is 1 more"),
        ("a,b\n1,2\n3\n4,5\n6,7\n", "has 1 cell, not 2"),
    ],
    ids=["error", "text", "short line"],
)
def test_one_of_a_thing_is_singular(data, words):
    assert any(words in each.detail for each in read(data).warnings)
