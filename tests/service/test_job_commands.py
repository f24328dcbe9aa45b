"""The commands that run jobs and read tables on local files. They are run in this process."""

import csv
import json
import shutil

import openpyxl
import pytest
import yaml

import catbond
from service.cli import app
from service.kinds import KINDS
from tests.service.deployment import ROOT

LOSSES = "EventID,Rate,Loss\n1,0.1,900\n2,0.5,100\n"
DEAL = """\
name: NO
metadata: {signed: 2026-01-31}
bond:
  face_value: 2.5e8
  term_years: 1
  trigger: {type: event_tiers, tiers: [{above: 500, write_down: 1}]}
risk: {type: event_table, table_id: losses.csv}
rates: {type: flat, rate: 0}
engine: {type: exact}
"""
# The bond pays unless the event of 900 occurs.
DEAL_PRICE = 2.5e8 * 0.9048374180359595


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command from a folder that is not the request's, and gives what it printed."""
    (tmp_path / "deal").mkdir()
    (tmp_path / "deal/losses.csv").write_text(LOSSES)
    (tmp_path / "deal/bond.yaml").write_text(DEAL)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        app(list(arguments), standalone_mode=False)
        return capsys.readouterr().out

    return run


def refusal(run, *arguments):
    with pytest.raises(SystemExit) as stop:
        run(*arguments)
    return stop.value.code


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS.values(), ids=lambda kind: kind.command)
def test_every_kind_has_a_command_that_takes_yaml_and_writes_each_report(run, tmp_path, kind):
    request = next(iter(kind.examples().values()))["value"]
    (tmp_path / "request.yml").write_text(yaml.safe_dump(request | {"name": "A name"}))
    reports = ["--report", "a.XLSX", "--report", "a.csv", "--report", "a.anything"]
    function = getattr(catbond, kind.command.replace("exceedance", "exceedance_curves"))
    result = function(request)
    printed = run(kind.command, "request.yml", "--json", *reports)
    assert json.loads(printed) == result.model_dump(mode="json")
    with (tmp_path / "a.XLSX").open("rb") as file:
        assert openpyxl.load_workbook(file)["Summary"]["B2"].value == "A name"
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert len(list(csv.DictReader(file))) == result.to_frame().height > 0
    assert "<h1>A name</h1>" in (tmp_path / "a.anything").read_text(encoding="utf-8")
    assert run(kind.command, "request.yml").startswith("A name\n\n")


def test_a_table_is_found_beside_the_request_unless_a_flag_names_another(run, tmp_path):
    assert json.loads(run("price", "deal/bond.yaml", "--json"))["price"] == pytest.approx(
        DEAL_PRICE
    )
    (tmp_path / "other.csv").write_text(LOSSES.replace("0.1", "0.2"))
    printed = run("price", "deal/bond.yaml", "--json", "--table", "losses.csv=other.csv")
    assert json.loads(printed)["price"] == pytest.approx(DEAL_PRICE**2 / 2.5e8)


def test_a_file_that_reads_two_ways_is_settled_by_an_option(run, tmp_path):
    (tmp_path / "deal/losses.csv").write_text("Day,Rate,Loss\n01/02/2020,0.1,900\n")
    words = refusal(run, "price", "deal/bond.yaml")
    assert words.startswith("deal/bond.yaml: /risk/table_id: deal/losses.csv: ")
    assert "--table-option losses.csv.date_order=" in words
    option = ["--table-option", "losses.csv.date_order=day_first"]
    printed = run("price", "deal/bond.yaml", "--json", *option)
    assert json.loads(printed)["price"] == pytest.approx(DEAL_PRICE)
    assert "--date-order" in refusal(run, "table", "deal/losses.csv")
    shown = json.loads(run("table", "deal/losses.csv", "--date-order", "day_first", "--json"))
    assert shown["first_rows"] == [["2020-02-01", 0.1, 900]]


def test_table_shows_the_columns_rows_and_warnings(run, tmp_path):
    shutil.copy(ROOT / "examples/data/synthetic-storm-losses.csv", tmp_path / "storms.csv")
    lines = run("table", "storms.csv", "--rows", "1").splitlines()
    assert lines[0] == "242 rows and 4 columns"
    assert lines[3].split() == ["date", "text", "number", "integer"]
    assert lines[4].split() == ["1980-05-18", "Hail", "2018.1", "107"]
    assert lines[6].startswith("Warning (title_rows_skipped)")
    assert "Cannot read gone.csv" in refusal(run, "table", "gone.csv")


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DEAL.replace("term_years", "term_yaers"), "/bond/term_yaers: There is no field"),
        (DEAL.replace("2.5e8", ".nan"), "/bond/face_value"),
        (DEAL.replace("losses.csv", "gone.csv"), "/risk/table_id: There is no file 'gone.csv'"),
        (DEAL.replace("table_id", "loss_column: X, table_id"), "/risk/loss_column"),
        (DEAL + "name: again\n", "not valid YAML at line 10"),
        (DEAL + "---\n" + DEAL, "not valid YAML"),
        (DEAL.replace("NO", "!!python/object/apply:print [1]"), "not valid YAML at line 1"),
        (DEAL.replace("NO", "!!binary aGk="), "/name: Give a plain value"),
        (DEAL.replace("signed", "2026"), "/metadata/2026: Put this name in quotes"),
        ("# Nothing yet.", "empty"),
        ("&loop [*loop]", "too large or too deep"),
        pytest.param(BOMB, "too large or too deep", id="aliases"),
        pytest.param("[" * 50_000, "YAML", id="brackets"),
        ("members: [{principal: 1, rate: 0, trigger_probability: 0, interest_kept: 0}]", "pool"),
    ],
)
def test_an_error_names_the_file_and_the_field(run, tmp_path, text, words):
    (tmp_path / "deal/bond.yaml").write_text(text)
    message = refusal(run, "price", "deal/bond.yaml")
    assert message.startswith("deal/bond.yaml: ")
    assert words in message


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--table", "losess.csv=deal/losses.csv"], "It has 'losses.csv'"),
        (["--table", "deal/losses.csv"], "ID=FILE"),
        (["--table", "losses.csv=deal"], "Cannot read deal"),
        (["--table-option", "losses.csv.shete=A"], "Did you mean `sheet`?"),
        (["--report", "deal/losses.csv"], "the job reads that file"),
        (["--report", "deal/../deal/bond.yaml"], "the job reads that file"),
        (["--report", "gone/report.html"], "no folder"),
    ],
)
def test_faulty_flags_are_refused_and_nothing_is_overwritten(run, tmp_path, flags, words):
    assert words in refusal(run, "price", "deal/bond.yaml", *flags)
    assert (tmp_path / "deal/losses.csv").read_text() == LOSSES
    assert (tmp_path / "deal/bond.yaml").read_text() == DEAL
