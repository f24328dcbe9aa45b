"""The premiums download keeps every digit, and no id becomes a formula."""

import csv
import io

import pytest

from service.reports.premiums_csv import premiums_csv
from tests.pricing_core.analyses.decomposition.portfolios import decompose, houses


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
