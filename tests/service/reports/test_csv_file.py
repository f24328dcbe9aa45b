"""A main table as CSV keeps every digit, and no id becomes a formula."""

import csv
import io

import pytest

from models.decomposition import DecompositionRequest
from service.reports.csv_file import render_csv
from tests.pricing_core.analyses.decomposition.portfolios import decompose, houses
from tests.service.reports.jobs import job


def premiums_csv(result):
    return render_csv(DecompositionRequest.model_validate(houses()), result)


def test_a_sweeps_columns_are_named_after_its_axes():
    _, request, result, _ = job("line")
    rows = list(csv.DictReader(io.StringIO(render_csv(request, result))))
    assert [float(row["bond.trigger.attachment"]) for row in rows] == request.axes[0].values
    assert [float(row["price"]) for row in rows] == [point.price for point in result.points]


def test_rows_hold_the_results_own_numbers():
    result = decompose(houses())
    rows = csv.DictReader(io.StringIO(premiums_csv(result)))
    assert [
        {name: cell if name == "id" else float(cell) for name, cell in row.items()} for row in rows
    ] == [building.model_dump() for building in result.buildings]


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("＝1", "'＝1"),
        (" =1", " '=1"),
        ("\tx", "'\tx"),
        ("a;=1+1", "a;'=1+1"),
        ("a\n=1", "a\n'=1"),
        ('Flat 3-B, "Ørsted"', 'Flat 3-B, "Ørsted"'),
    ],
)
def test_ids_stay_text(given, written):
    request = houses()
    request["buildings"][0]["id"] = given
    rows = list(csv.reader(io.StringIO(premiums_csv(decompose(request)), newline="")))
    assert (len(rows), rows[1][0]) == (5, written)
