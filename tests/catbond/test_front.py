"""`import catbond`, as a notebook uses it."""

import io
import os
import signal
import sys
import threading
import time
from importlib.metadata import version

import openpyxl
import polars as pl
import pytest

import catbond
import pricing_core
from tests.service.reports.jobs import LAYER, REQUESTS, job

ON_A_TABLE = {
    "bond": {
        "face_value": 100,
        "term_years": 1,
        "trigger": {"type": "event_tiers", "tiers": [{"above": 500, "write_down": 1}]},
    },
    "risk": {"type": "event_table", "table_id": "losses"},
    "rates": {"type": "flat", "rate": 0},
    "engine": {"type": "exact"},
}


@pytest.fixture
def losses(tmp_path):
    path = tmp_path / "losses.csv"
    path.write_text("Invented losses\n\nEventID,Rate,Loss,Zone\n1,0.1,900,10\n2,0.5,100,20\n")
    return path


def test_it_has_the_librarys_names_and_a_version():
    assert all(getattr(catbond, x) is getattr(pricing_core, x) for x in pricing_core.__all__)
    assert catbond.__version__ == version("catbond")


def test_a_table_may_be_a_path_or_what_read_table_gave(losses):
    with pytest.warns(UserWarning, match="start on line 3"):
        frame = catbond.read_table(losses)
    assert frame["Loss"].to_list() == [900, 100]
    for table in (losses, str(losses), frame):
        result = catbond.price(ON_A_TABLE, tables={"losses": table})
        assert result.price == pytest.approx(90.48374180359595)
        assert "title_rows_skipped" in [warning.code for warning in result.warnings]


@pytest.mark.filterwarnings("ignore:.*start on line 3")
def test_a_frame_keeps_its_options_and_follows_its_owners_changes(losses):
    frame = catbond.read_table(losses, text_columns=["Zone"])
    assert frame.schema["Zone"] == pl.String
    catbond.price(ON_A_TABLE, tables={"losses": frame})
    frame[1, "Loss"] = 600
    changed = catbond.price(ON_A_TABLE, tables={"losses": frame})
    assert changed.price == pytest.approx(54.88116360940264)


def test_a_file_that_cannot_be_read_is_named(losses):
    with pytest.raises(catbond.InputError, match=r"Table 'losses': Cannot read gone\.csv"):
        catbond.price(ON_A_TABLE, tables={"losses": "gone.csv"})
    with pytest.raises(catbond.InputError, match="Did you mean `sheet`"):
        catbond.read_table(losses, shete="A")


def test_labels_and_a_currency_change_no_result():
    labels = {"name": "A", "metadata": {"a": "b"}, "bond": LAYER["bond"] | {"currency": "EUR"}}
    assert catbond.price(LAYER | labels) == catbond.price(LAYER)


@pytest.mark.slow
@pytest.mark.parametrize("name", REQUESTS)
def test_every_result_shows_itself_and_turns_into_frames(name):
    result = job(name)[2]
    html = result._repr_html_()
    assert "<table>" in html
    assert "<b>" not in html
    assert result.to_frame().height > 0
    assert result.to_frame("summary").height == 1
    assert result.to_frame("warnings").height == len(result.warnings)


def test_frames_hold_the_results_own_figures():
    result = job("from-a-fit")[2]
    assert result.to_frame()["present_value"].sum() == pytest.approx(result.price)
    assert result.to_frame("summary")["metrics.term.expected_loss"][0] == (
        result.metrics.term.expected_loss
    )
    events = result.to_frame("sample_paths.events")
    expected = [(k, x.loss) for k, path in enumerate(result.sample_paths, 1) for x in path.events]
    assert events.select("sample_paths.row", "loss").rows() == expected
    with pytest.raises(ValueError, match="loss_curve"):
        result.to_frame("curve")


def test_both_exceedance_curves_stand_side_by_side():
    result = job("exceedance")[2]
    pairs = zip(result.occurrence, result.aggregate, strict=True)
    frame = result.to_frame().select("return_period", "occurrence.loss", "aggregate.loss")
    assert frame.rows() == [(one.return_period, one.loss, total.loss) for one, total in pairs]


def test_write_report_goes_by_the_files_name(tmp_path, losses):
    request = ON_A_TABLE | {"name": "Deal", "bond": ON_A_TABLE["bond"] | {"currency": "NZD"}}
    result = catbond.price(request, tables={"losses": losses})
    for name in ("a.xlsx", "a.html"):
        catbond.write_report(tmp_path / name, request, result, tables={"losses": losses})
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["Summary"]["B2"].value == "Deal"
    assert "Price in NZD" in (tmp_path / "a.html").read_text(encoding="utf-8")
    with pytest.raises(catbond.InputError, match="one of the job's tables"):
        catbond.write_report(losses, request, result, tables={"losses": losses})
    assert losses.read_text().startswith("Invented")


@pytest.mark.slow
def test_long_work_shows_progress_in_a_notebook_and_stops_on_interrupt(monkeypatch):
    shown = io.StringIO()
    monkeypatch.setattr(sys, "stderr", shown)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt():
        while "Pricing" not in shown.getvalue():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            catbond.price(LAYER | {"engine": {"type": "monte_carlo", "paths": 10**10}})
    finally:
        signal.signal(signal.SIGINT, before)
    assert "%" in shown.getvalue()
