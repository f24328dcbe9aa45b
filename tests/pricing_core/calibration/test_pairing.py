"""Paired series lose the same rows, from one table or several."""

import numpy as np
import polars as pl
import pytest

from pricing_core import InputError, calibrate
from tests.pricing_core.calibration.fitting import codes, values

RNG = np.random.default_rng(0)
LOSS = RNG.uniform(0.005, 0.05, 14)
SPREAD = LOSS * RNG.uniform(2, 4, 14)
NAMES = [f"Deal {number}" for number in range(14)]
WHOLE = [row for row in range(14) if row not in (1, 2, 9, 12)]


def with_gaps(numbers, *rows):
    return [None if row in rows else number for row, number in enumerate(numbers)]


def series(table, name, *where):
    return {"table_id": table, "column": name, "where": [*where, {"column": name, "min": 0}]}


def multiple(spread, loss, **tables):
    request = {"fit": {"type": "spread", "spread": spread, "expected_loss": loss}}
    return calibrate(request, tables=tables)


def assert_paired(result, rows):
    assert result.spec.multiple == pytest.approx(np.exp(np.log(SPREAD / LOSS)[rows].mean()))
    assert result.observations == len(rows)
    assert "unpaired_rows_left_out" in codes(result)


SPREADS = pl.DataFrame({"Deal": NAMES, "x": with_gaps(SPREAD, 1, 2)})
LOSSES = pl.DataFrame({"Deal": NAMES, "x": with_gaps(LOSS, 9, 12)})


def test_one_table():
    table = SPREADS.with_columns(y=LOSSES["x"])
    assert_paired(multiple(series("t", "x"), series("t", "y"), t=table), WHOLE)


def test_a_filter_on_one_series_holds_for_both():
    table = SPREADS.with_columns(y=pl.Series(with_gaps(LOSS, 1)))
    found = multiple(series("t", "x"), {"table_id": "t", "column": "y"}, t=table)
    assert_paired(found, [0, *range(3, 14)])


@pytest.mark.parametrize(
    ("spreads", "losses"),
    [
        (SPREADS, LOSSES.reverse()),
        (SPREADS.drop_nulls(), LOSSES.drop_nulls()),
        (SPREADS.with_columns(Deal=0), LOSSES.with_columns(Deal=0)),
    ],
    ids=["by name", "by name without the rows", "by position"],
)
def test_two_tables(spreads, losses):
    assert_paired(multiple(series("a", "x"), series("b", "x"), a=spreads, b=losses), WHOLE)


def test_a_long_table():
    table = pl.concat([SPREADS.with_columns(item=1), LOSSES.with_columns(item=2)])
    spread, loss = (series("t", "x", {"column": "item", "equals": item}) for item in (1, 2))
    assert_paired(multiple(spread, loss, t=table), WHOLE)


def test_a_table_and_a_list():
    assert_paired(multiple(series("t", "x"), values(LOSS), t=SPREADS), [0, *range(3, 14)])


def test_a_guess_at_the_pairs_is_owned_up_to():
    tables = {"a": SPREADS.with_columns(Deal=0), "b": LOSSES.with_columns(Deal=0).drop_nulls()}
    assert "paired_by_position" in codes(multiple(series("a", "x"), series("b", "x"), **tables))


def test_tables_of_one_column_cannot_show_their_gaps():
    tables = {"a": SPREADS.select("x"), "b": LOSSES.select("x")}
    assert "paired_by_position" in codes(multiple(series("a", "x"), series("b", "x"), **tables))


def test_two_rates_are_paired_by_month():
    months = np.datetime64("2000-01") + np.arange(40)
    first, second = 0.03 + 0.002 * np.random.default_rng(1).normal(size=(2, 40)).cumsum(axis=1)
    starts = pl.DataFrame({"Date": months.astype("M8[D]"), "r": first})
    ends = pl.DataFrame({"Day": (months + 1).astype("M8[D]") - 1, "r": second})

    def pair(data, index_data, **tables):
        fields = {"type": "rates", "model": "vasicek_pair", "observations_per_year": 12}
        return calibrate({"fit": fields | {"data": data, "index_data": index_data}}, tables=tables)

    found = pair(series("a", "r"), series("b", "r"), a=starts[:-3].reverse(), b=ends[3:])
    assert found.spec == pair(values(first[3:-3]), values(second[3:-3])).spec
    assert "unpaired_rows_left_out" in codes(found)
    with pytest.raises(InputError, match="cannot be paired"):
        pair(series("a", "r"), values(second), a=starts.reverse())
