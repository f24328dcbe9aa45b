"""A large file takes a quicker way, which must never give another answer."""

import pytest

from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables import shortcut
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.reading import read_table

# The shortcut judges a file by its start. This is long enough that an odd row lies beyond that.
TOP = "peril,id,date,loss\n" + "Wind,7,2003-01-02,12.5\n" * 7000
ODD_ROWS = [
    "Hail,8,2004-05-06,1e3",
    "Hail,007,2004-05-06,1",
    'Hail,"007",2004-05-06,1',
    "Hail,8.5,2004-05-06,1",
    "Hail,8,04-05-06,1",
    "Hail,8,05/06/2004,1",
    "Hail,8,,1",
    " Hail ,8,2004-05-06,1",
    "Gre\u0302le,8,2004-05-06,1",
    "Hail,8,2004-05-06,NA",
    'Hail,8,2004-05-06,"1,234.5"',
    "Hail,8,2004-05-06,1,234",
    "Hail,8,2004-05-06",
    "Hail,,,1",
    '5" hail,8,2004-05-06,1',
    "Total,49000,,87500",
    ",,Subtotal,87500",
    "Wind Total,49000,,87500",
    ",49000,,87500",
    "peril,id,date,loss",
    "# checked",
    "",
]


def outcome(text, smallest, monkeypatch, **options):
    monkeypatch.setattr(shortcut, "SMALLEST_BYTES", smallest)
    try:
        table = read_table(text.encode(), TableOptions(**options))
    except InputError as error:
        return str(error)
    return table.frame.rows(), table.columns, table.warnings


@pytest.mark.slow
@pytest.mark.parametrize("row", ODD_ROWS)
@pytest.mark.parametrize("after", ["", "Wind,7,2003-01-02,12.5\n"])
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_one_odd_row(row, after, marks, monkeypatch):
    text = f"Title\n{TOP}{row}\n{after}".translate(str.maketrans(",.", marks))
    assert outcome(text, 0, monkeypatch) == outcome(text, 10**9, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"decimal_mark": "comma"}, {"decimal_mark": "point"}])
@pytest.mark.parametrize("row", ["1.234;5", "1.234;0.5", "1,234;0,5", "1,234;5", "1.234;0,5"])
def test_decimal_marks(row, options, monkeypatch):
    text = "a;b\n" + f"{row}\n" * 20_000
    assert outcome(text, 0, monkeypatch, **options) == outcome(text, 10**9, monkeypatch, **options)


@pytest.mark.parametrize("marks", [",.", ";,"])
def test_a_clean_file_takes_it(marks):
    data = (TOP + TOP.partition("\n")[2] * 7).translate(str.maketrans(",.", marks)).encode()
    body = shortcut.read_clean_file(data, marks[0], TableOptions(), ReaderWarnings())
    assert body.cells[3].sum() == 12.5 * 7000 * 8


@pytest.mark.parametrize("options", [{"number_columns": ["date"]}, {"date_order": "day_first"}])
def test_options_about_a_column_of_dates(options, monkeypatch):
    assert outcome(TOP, 0, monkeypatch, **options) == outcome(TOP, 10**9, monkeypatch, **options)
