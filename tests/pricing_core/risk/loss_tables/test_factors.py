import polars as pl
import pytest

from models.loss_tables import YearTableRisk
from pricing_core.common.resources import InMemory
from pricing_core.risk.loss_tables.year_table import load_year_table


def warnings_for(states, listed):
    frame = pl.DataFrame({"Year": 1, "Zone": 7, "State": states, "Loss": 10.0})
    values = [{"key": [7, state], "factor": 1} for state in listed]
    factors = {"by": ["Zone", "State"], "values": values, "otherwise": 0}
    risk = YearTableRisk(type="year_table", table_id="t", years=1, factors=factors)
    table = load_year_table(risk, InMemory(tables={"t": frame}))
    return [each.detail for each in table.warnings if each.code == "factor_key_not_found"]


def test_a_listed_key_that_no_row_has_is_named():
    [detail] = warnings_for(["Florida", "Texas"], ["Florida", "TX"])
    assert "'tx'" in detail


@pytest.mark.parametrize("spelling", ["Florida.", "Florda", "Flórida", "\uff26lorida"])
def test_a_row_with_another_spelling_of_a_listed_key_is_named(spelling):
    [detail] = warnings_for(["Florida", "Texas", spelling], ["Florida"])
    assert f"{spelling!r} in row 3" in detail
    assert "Texas" not in detail


@pytest.mark.parametrize(
    ("states", "listed"),
    [
        (["NC", "ND", "SC"], ["NC"]),
        (["Zone 1", "Zone 2", None], ["Zone 1"]),
        (["Florida", " FLORIDA", "Texas"], ["Florida"]),
        (["Clark", "Clarke", "Lee"], ["Clark", "Clarke"]),
    ],
)
def test_keys_that_really_differ_take_otherwise_quietly(states, listed):
    assert warnings_for(states, listed) == []
