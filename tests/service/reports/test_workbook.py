"""A workbook holds its job's whole result, as real numbers and dates, and text that stays text."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from service.json_input import walk
from service.reports import sheets, workbook
from service.reports.workbook import render_workbook
from tests.service.reports.jobs import LAYER, REQUESTS, example, job, run

HOSTILE = [
    "=1+1",
    "{=SUM(A1)}",
    "@cmd|' /C calc'!A0",
    "http://example.invalid/",
    "<r><t>x</t></r>",
    "<r></is></c><c><f>1+1</f></c></r>",
    "007",
    "a & <b>",
]


def opened(request, result):
    return openpyxl.load_workbook(io.BytesIO(render_workbook(request, result, "job-1")))


def cells(book):
    return [cell for sheet in book for row in sheet.iter_rows() for cell in row]


def by_field(sheet):
    """The cell of each value, by the dotted path beside it."""
    column = [cell.value for cell in sheet[1]].index("Field")
    return {row[column].value: row[1] for row in sheet.iter_rows(min_row=2)}


@pytest.mark.slow
@pytest.mark.parametrize("name", REQUESTS)
def test_every_number_of_the_result_is_in_the_workbook(name):
    _, request, result, _ = job(name)
    book = opened(request, result)
    assert book.sheetnames[:3] == ["Summary", "Terms", "Warnings"]
    found = np.sort([cell.value for cell in cells(book) if type(cell.value) in (int, float)])
    wanted = np.array([x for _, x in walk(result.model_dump()) if type(x) in (int, float)], float)
    above = found.searchsorted(wanted).clip(1, len(found) - 1)
    gaps = np.minimum(abs(found[above] - wanted), abs(found[above - 1] - wanted))
    assert (gaps <= 1e-15 * abs(wanted)).all()
    texts = [cell.value for row in book["Warnings"].iter_rows() for cell in row]
    assert all(warning.detail in texts for warning in result.warnings)


def test_a_pricing_has_each_figure_in_its_place_and_format():
    _, request, result, _ = run("pricings", example("pricing-synthetic-hurricane-mark"))
    book = opened(request, result)
    summary = by_field(book["Summary"])
    assert summary["price"].value == pytest.approx(result.price, rel=1e-15)
    assert "%" not in summary["price"].number_format
    assert "%" in summary["metrics.term.expected_loss"].number_format
    maturity = by_field(book["Terms"])["bond.dates.maturity"]
    assert (maturity.is_date, maturity.value.date()) == (True, request.bond.dates.maturity)
    headers, *rows = book["Cash flows"].values
    assert [row[headers.index("Date")].date() for row in rows] == [
        flow.date for flow in result.cash_flows
    ]
    values = [row[headers.index("Present value")] for row in rows]
    assert values == pytest.approx([flow.present_value for flow in result.cash_flows], rel=1e-15)
    assert book["Loss curve"].max_row == 1 + len(result.loss_curve)


def test_a_portfolios_expected_loss_is_an_amount():
    summary = by_field(opened(*job("book")[1:3])["Summary"])
    assert "%" not in summary["expected_loss"].number_format
    assert "%" in summary["loss_probability"].number_format


@pytest.mark.parametrize("rows_in_memory", [0, 10**6])
def test_users_text_is_never_a_formula_a_link_or_markup(monkeypatch, rows_in_memory):
    monkeypatch.setattr(workbook, "_ROWS_IN_MEMORY", rows_in_memory)
    member = {"principal": 1, "rate": 0.1, "trigger_probability": 0.1, "interest_kept": 0}
    pool = {"members": [member | {"name": text} for text in HOSTILE], "name": HOSTILE[0]}
    _, request, result, _ = run("pools", pool | {"metadata": {text: text for text in HOSTILE}})
    book = opened(request, result)
    assert [row[0] for row in book["Members"].values][1:] == HOSTILE
    assert {(text, text) for text in HOSTILE} <= {row[:2] for row in book["Summary"].values}
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells(book))
    with zipfile.ZipFile(io.BytesIO(render_workbook(request, result, None))) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())


def test_what_excel_cannot_hold_as_a_number_or_a_date_is_kept_as_text():
    dates = {"issue": "1899-01-01", "maturity": "1901-01-01", "day_count": "30/360"}
    bond = LAYER["bond"] | {"term_years": None, "dates": dates, "currency": "=EUR"}
    engine = {"type": "monte_carlo", "paths": 100, "seed": 2**63 - 1}
    book = opened(*run("pricings", LAYER | {"bond": bond, "engine": engine})[1:3])
    terms = by_field(book["Terms"])
    assert terms["engine.seed"].value == str(2**63 - 1)
    assert terms["bond.dates.issue"].value == "1899-01-01"
    assert terms["bond.dates.maturity"].value == datetime.datetime(1901, 1, 1)
    assert ("Currency", "=EUR") in [row[:2] for row in book["Summary"].values]


def test_rows_that_do_not_fit_go_on_to_further_sheets(monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 50)
    _, request, result, _ = job("layer")
    book = opened(request, result)
    parts = ["Loss curve", "Loss curve (2)", "Loss curve (3)"]
    fractions = [row[0] for name in parts for row in list(book[name].values)[1:]]
    assert fractions == [point.fraction for point in result.loss_curve]
