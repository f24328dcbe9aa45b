"""xls and ods workbooks read as xlsx ones do, and are held to the same limits."""

import gzip
import io
import zipfile
from datetime import date, datetime

import pytest
import xlwt

from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.reading import read_table

ERROR = object()


def xls(*sheets, dates_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = dates_1904
    as_date = xlwt.easyxf(num_format_str="dd/mm/yyyy")
    for number, rows in enumerate(sheets, start=1):
        sheet = book.add_sheet(f"Sheet{number}")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if cell is ERROR:
                    sheet.row(row).set_cell_error(column, "#DIV/0!")
                elif isinstance(cell, date):
                    sheet.write(row, column, cell, as_date)
                elif cell is not None:
                    sheet.write(row, column, cell)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def ods_cell(cell, extra=""):
    """A cell as LibreOffice writes it."""
    if cell is None:
        return f"<table:table-cell {extra}/>"
    if cell is ERROR:
        cell = "#DIV/0!"
        extra = 'table:formula="of:=1/0" office:value-type="string" office:string-value="" '
        extra += 'calcext:value-type="error"'
    elif isinstance(cell, bool):
        extra += f' office:value-type="boolean" office:boolean-value="{str(cell).lower()}"'
    elif isinstance(cell, date):
        extra += f' office:value-type="date" office:date-value="{cell.isoformat()}"'
    elif isinstance(cell, str):
        extra += ' office:value-type="string"'
    else:
        extra += f' office:value-type="float" office:value="{cell}"'
    return f"<table:table-cell {extra}><text:p>{cell}</text:p></table:table-cell>"


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def ods_file(*sheets):
    tables = [
        f'<table:table table:name="Sheet{number}">{rows}</table:table>'
        for number, rows in enumerate(sheets, start=1)
    ]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            "<office:document-content><office:body><office:spreadsheet>"
            f"{''.join(tables)}</office:spreadsheet></office:body></office:document-content>",
        )
    return buffer.getvalue()


def ods(*sheets):
    # LibreOffice fills out every sheet with empty cells and rows.
    filler = ods_cell(None, 'table:number-columns-repeated="16000"')
    return ods_file(
        *(
            "".join(ods_row("".join(map(ods_cell, row)) + filler) for row in rows)
            + ods_row(filler, 1_048_000)
            for rows in sheets
        )
    )


def read(data, **options):
    table = read_table(data, TableOptions(**options))
    return table.frame.to_dict(as_series=False), [notice.code for notice in table.warnings]


COLUMNS = {
    "Id": ["007", "012"],
    "Name": ["Tempête", "NA"],
    "Date": [date(2001, 3, 4), date(2020, 2, 29)],
    "Time": [datetime(2001, 3, 4, 6, 30), datetime(2020, 2, 29)],
    "Rate": [1.234567890123e-8, 1.234],
    "Count": [3, 1200],
    "Insured": [True, False],
}
ROWS = [list(COLUMNS), *map(list, zip(*COLUMNS.values(), strict=True))]
EXPECTED = COLUMNS | {"Insured": ["true", "false"]}
formats = pytest.mark.parametrize("save", [xls, ods])


@formats
def test_cells_keep_their_types(save):
    assert read(save(ROWS)) == (EXPECTED, [])
    assert read(gzip.compress(save(ROWS))) == (EXPECTED, [])


def test_dates_may_count_from_1904():
    assert read(xls(ROWS, dates_1904=True)) == (EXPECTED, [])


@formats
def test_lines_count_from_the_top_of_the_sheet(save):
    data = save([[], [None, "Synthetic"], [], *([None, *row] for row in ROWS)])
    assert read(data) == (EXPECTED, ["title_rows_skipped"])
    assert read(data, header_row=4) == (EXPECTED, [])


@formats
def test_a_sheet_is_found_or_asked_for(save):
    assert read(save([["Read me"]], [], ROWS)) == (EXPECTED, ["sheet_chosen"])
    assert read(save([["a"], [1], [2]], ROWS), sheet="sheet2") == (EXPECTED, [])
    with pytest.raises(InputError, match="'Sheet1', 'Sheet2'"):
        read(save(ROWS, ROWS))


@formats
def test_an_error_is_blank_and_reported(save):
    data = save([["a", "b"], [1, 5], [2, ERROR], [3, 6]])
    assert read(data) == ({"a": [1, 2, 3], "b": [5, None, 6]}, ["cells_without_value"])


@formats
def test_a_stored_number_has_no_decimal_mark(save):
    assert read(save([["a"], [1.234], ["2.500"], ["1.000,5"]]))[0] == {"a": [1.234, 2500, 1000.5]}


@formats
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_a_file_cut_short_is_refused(save, share):
    data = save(ROWS * 50)
    with pytest.raises(InputError, match="damaged"):
        read(data[: int(share * len(data))])


@formats
def test_an_empty_workbook_is_refused(save):
    with pytest.raises(InputError, match="empty"):
        read(save([]))


@formats
def test_the_row_limit_is_exact(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 50)
    assert len(read(save([["a"], *[[1]] * 50]))[0]["a"]) == 50
    with pytest.raises(InputError, match="50 rows"):
        read(save([["a"], *[[1]] * 51]))


def test_repeats_in_ods_are_expanded():
    pair = ods_cell(5, 'table:number-columns-repeated="2"')
    data = ods_file(ods_row(ods_cell("a") + ods_cell("b")) + ods_row(pair, 3))
    assert read(data)[0] == {"a": [5] * 3, "b": [5] * 3}


@pytest.mark.parametrize(
    "data",
    [
        xls([["x" * 5000]] * 100),
        ods_file(ods_row(ods_cell("x" * 5000), 100)),
        ods_file(ods_row(ods_cell('<text:s text:c="200000"/>'))),
        ods_file(ods_row(ods_cell(1, 'table:number-columns-repeated="1001"'))),
        ods_file(ods_row(ods_cell(1), 5000)),
        ods_file(ods_row(ods_cell(1)) + ods_row(ods_cell(None), 5000) + ods_row(ods_cell(1))),
    ],
    ids=["shared text", "repeated text", "spaces", "columns", "rows", "stray cell"],
)
def test_a_small_file_may_stand_for_too_large_a_table(data, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    assert len(data) < 20_000
    with pytest.raises(InputError, match="limit of"):
        read(data)


def test_an_ods_error_in_any_words_is_blank():
    rows = [["a", "b"], [1, 5], [2, ERROR], [3, 6]]
    sheet = "".join(ods_row("".join(map(ods_cell, row))) for row in rows)
    data = ods_file(sheet.replace("#DIV/0!", "Err:502"))
    assert read(data) == ({"a": [1, 2, 3], "b": [5, None, 6]}, ["cells_without_value"])
