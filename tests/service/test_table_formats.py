"""A vendor's file, uploaded untouched, through to its curves or to a 422 that gives the cure."""

from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"


def curves(server, content, **risk):
    table = server.post("/v1/tables", content=content).json()
    return server.post("/v1/exceedances?wait=60", json={"risk": {"table_id": table["id"], **risk}})


def test_a_year_table(server):
    content = b"YearID;EventID;DayID;GrossLoss\n1;7;20;10,5\n1;9;300;19,5\n"
    result = curves(server, content, type="year_table", years=2).json()["result"]
    assert (result["annual_mean"], result["occurrence"][0]["loss"]) == (15, 19.5)


@pytest.mark.parametrize(
    ("kind", "content", "option"),
    [
        ("year_table", b"YearID,GrossLoss\n1,10\n", "years"),
        ("year_table", b"Period,PeriodWeight,SummaryId,Loss\n1,0.1,1,5\n1,0.1,2,6\n", "summary_id"),
        ("event_table", b"EventId,EventRate,MeanLoss\n1,nan,5\n2,nan,6\n", "years"),
    ],
)
def test_what_a_table_leaves_open(server, kind, content, option):
    reply = curves(server, content, type=kind)
    assert reply.status_code == 422
    (error,) = reply.json()["errors"]
    assert error["pointer"] == f"/risk/{option}"
    assert f"Give `{option}`" in error["detail"]


def test_query_parameters_settle_a_file(server):
    content = (EXAMPLES / "synthetic-spreadsheet-export.csv").read_bytes()
    refused = server.post("/v1/tables", content=content)
    assert refused.status_code == 422
    assert "date_order" in refused.json()["errors"][0]["detail"]
    query = "date_order=day_first&number_columns=event&number_columns=gross_loss"
    table = server.post(f"/v1/tables?{query}", content=content).json()
    assert table["rows"] == 4
    assert [column["type"] for column in table["columns"]] == ["integer", "date", *["number"] * 2]
