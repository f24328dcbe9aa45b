"""One synthetic table, saved in many ways, always reads as the same table."""

import csv
import gzip
import io
import zipfile
from datetime import date

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from models.tables import TableOptions
from pricing_core.tables.reading import read_table
from tests.reference import data_file

CLEAN = pl.DataFrame(
    {
        "Id": ["007", "012", "120", "033"],
        "Name": ["Tempête Alma", "Flood, north basin", "Quake Cora", "Hail Edda"],
        "Date": [date(2001, 3, 4), date(2003, 11, 25), date(1987, 7, 9), date(2020, 2, 29)],
        "Loss": [1234567.5, 2500.25, -87000.0, 950.75],
        "Rate": [0.125, 0.0725, 1.0, 0.005],
        "Deaths": [3, 1200, 0, 45],
    }
)
EUROPEAN = str.maketrans(",.", ".,")


def rows(**formats):
    data = CLEAN.rows(named=True)
    return [CLEAN.columns, *([formats.get(k, str)(v) for k, v in row.items()] for row in data)]


def text(delimiter=",", quoting=csv.QUOTE_MINIMAL, **formats):
    output = io.StringIO()
    writer = csv.writer(output, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows(rows(**formats))
    return output.getvalue()


def aligned(justify, gap):
    widths = [max(map(len, column)) for column in zip(*rows(), strict=True)]
    return "".join(gap.join(map(justify, row, widths)) + "\n" for row in rows())


def inserted(line, extra):
    lines = text().split("\n")
    return "\n".join([*lines[:line], extra, *lines[line:]])


def workbook(*sheets):
    book = openpyxl.Workbook(write_only=True)
    for number, content in enumerate(sheets):
        sheet = book.create_sheet(f"Sheet {number + 1}")
        for row in content:
            sheet.append(row)
    return saved(book.save)


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(buffer):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("losses.csv", text())
        archive.writestr("__MACOSX/._losses.csv", "")


def dated(pattern):
    return text(Date=lambda day: day.strftime(pattern))


NATIVE = [CLEAN.columns, *CLEAN.rows()]
# Each form, and the warnings that it earns.
FORMS = {
    "plain": (text(), ""),
    "byte-order mark": (text().encode("utf-8-sig"), ""),
    "utf-16": (text("\t").encode("utf-16"), ""),
    "utf-16 unmarked": (text().encode("utf-16-be"), ""),
    "utf-32": (text().encode("utf-32"), ""),
    "windows-1252": (text().encode("cp1252"), "encoding_guessed"),
    "decomposed accents": (text().replace("ê", "e\u0302"), ""),
    "windows lines": (text().replace("\n", "\r\n"), ""),
    "doubled returns": (text().replace("\n", "\r\r\n"), ""),
    "old mac lines": (text().replace("\n", "\r"), ""),
    "no last line end": (text().rstrip(), ""),
    "tabs": (text("\t"), ""),
    "pipes": (text("|"), ""),
    "all quoted": (text(quoting=csv.QUOTE_ALL), ""),
    "spaces around quotes": (text(quoting=csv.QUOTE_ALL).replace('","', '" , "'), ""),
    "trailing delimiter": (text().replace("\n", ",\n"), ""),
    "excel's hint": ("sep=;\n" + text(";"), "title_rows_skipped"),
    "single spaces": (text(" "), ""),
    "left aligned": (aligned(str.ljust, "  "), ""),
    "right aligned": (aligned(str.rjust, "   "), ""),
    "aligned under a title": ("Losses\n\n" + aligned(str.ljust, "  "), "title_rows_skipped"),
    "markdown": (
        "".join(f"| {' | '.join(row)} |\n" for row in [rows()[0], ["---"] * 6, *rows()[1:]]),
        "",
    ),
    "decimal commas": (
        text(
            ";",
            Loss=lambda x: f"{x:,}".translate(EUROPEAN),
            Rate=lambda x: str(x).translate(EUROPEAN),
            Deaths=lambda x: f"{x:,}".translate(EUROPEAN),
        ),
        "",
    ),
    "thousands commas": (text(Loss="{:,}".format, Deaths="{:,}".format), ""),
    "thousands spaces": (
        text(";", Loss=lambda x: f"{x:,} €".replace(",", "\u202f").replace(".", ",")),
        "",
    ),
    "swiss": (text(Loss=lambda x: f"CHF {x:,}".replace(",", "’")), ""),
    "accounting": (text(Loss=lambda x: f" $({-x:,.2f})" if x < 0 else f" ${x:,.2f} "), ""),
    "trailing minus": (text(Loss=lambda x: f"{-x}-" if x < 0 else f"+{x}"), ""),
    "typographic minus": (text(Loss=lambda x: str(x).replace("-", "−")), ""),
    "exponents": (text(Loss="{:.9E}".format, Deaths="{:.1f}".format), ""),
    "percent": (text(Rate=lambda x: f"{100 * x:.2f}%"), "percentages_converted"),
    "day first": (dated("%d/%m/%Y"), ""),
    "month first": (dated("%m/%d/%Y"), ""),
    "points": (dated("%d.%m.%Y"), ""),
    "year first": (dated("%Y/%m/%d"), ""),
    "month names": (dated("%d %b %Y"), ""),
    "long names": (dated("%A, %B %d, %Y"), ""),
    "sas": (dated("%d%b%Y"), ""),
    "japanese": (dated("%Y年%m月%d日"), ""),
    "short years": (dated("%d-%b-%y"), "century_assumed"),
    "midnight": (dated("%m/%d/%Y 12:00:00 AM"), ""),
    "iso midnight": (dated("%Y-%m-%dT00:00:00Z"), ""),
    "yyyymmdd": (dated("%Y%m%d"), "numbers_read_as_dates"),
    "serials": (text(Date=lambda day: (day - date(1899, 12, 30)).days), "numbers_read_as_dates"),
    "titles": ("Synthetic losses, all perils\n\n" + text(), "title_rows_skipped"),
    "export details": ("Exported by,Catalogue\nRows,4\n" + text(), "title_rows_skipped"),
    "comments above": ("# a, b, c, d, e, f\n" * 400 + text(), "title_rows_skipped"),
    "group names": ("Event,,,Size,,\n" + text(), "title_rows_skipped"),
    "units": (inserted(1, ",,,USD,1/yr,-"), "units_row_skipped"),
    "blank rows": (inserted(2, "\n ,,,\n  ") + ",,,,,\n\n", "blank_rows_skipped"),
    "comment within": (inserted(3, "# checked"), "comments_skipped"),
    "header again": (inserted(3, ",".join(CLEAN.columns)), "repeated_headers_skipped"),
    "totals": (text() + "Total,,,1151018.5,,1248\n", "totals_skipped"),
    "totals by name": (text() + ",Grand total,,1151018.5,,1248\n", "totals_skipped"),
    "totals without a label": (text() + ",,,1151018.5,,\n", "totals_skipped"),
    "footnote": (text() + "\nSource: invented\n", "notes_skipped"),
    "gzip": (gzip.compress(text().encode()), ""),
    "zip": (saved(zipped), ""),
    "parquet": (saved(CLEAN.write_parquet), ""),
    "narrow parquet": (
        saved(
            CLEAN.cast(
                {"Rate": pl.Float32, "Name": pl.Categorical, "Date": pl.Datetime}
            ).write_parquet
        ),
        "",
    ),
    "parquet of text": (saved(CLEAN.cast(pl.String).write_parquet), "text_converted"),
    "xlsx": (saved(CLEAN.write_excel), ""),
    "xlsx of text": (workbook(rows()), ""),
    "xlsx off the corner": (
        workbook([[], ["Synthetic"], [], *([None, *row] for row in NATIVE)]),
        "title_rows_skipped",
    ),
    "xlsx behind notes": (workbook([["Read me"], ["Invented"]], [], NATIVE), "sheet_chosen"),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_same_table(form):
    data, warning = FORMS[form]
    table = read_table(data if isinstance(data, bytes) else data.encode(), TableOptions())
    assert_frame_equal(table.frame, CLEAN, check_exact=True)
    types = ["text", "text", "date", "number", "number", "integer"]
    assert [column.type for column in table.columns] == types
    assert [notice.code for notice in table.warnings] == warning.split()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "titles"),
    [
        ("daily-rain", 0),
        ("danish-fire", 0),
        ("fort-collins-rain", 0),
        ("fred-tb3ms", 0),
        ("hazus-flood-damage", 0),
        ("noaa-billion-dollar-disasters", 2),
        *((f"oasis-piwind-{kind}", 0) for kind in ("ept", "melt", "mplt", "palt", "splt")),
        ("us-hurricane-elt", 0),
        ("wave-surge", 0),
    ],
)
def test_real_files_match_the_standard_library(name, titles):
    data = data_file(f"{name}.csv").read_bytes()
    delimiter = ";" if name == "us-hurricane-elt" else ","
    header, *records = list(csv.reader(io.StringIO(data.decode()), delimiter=delimiter))[titles:]
    table = read_table(data, TableOptions())
    assert table.frame.columns == header
    for column, cells in zip(table.columns, zip(*records, strict=True), strict=True):
        convert = {"text": str.strip, "date": date.fromisoformat}.get(column.type, float)
        blanks = ("",) if column.type == "text" else ("", "nan", "NULL")
        expected = [None if cell.strip() in blanks else convert(cell) for cell in cells]
        assert table.frame.get_column(column.name).to_list() == expected
        assert column.type != "text" or not cells[0][0].isdigit()
