import gc
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import polars as pl
import pytest

from models.loss_tables import YearTableRisk
from pricing_core.common.errors import InputError
from pricing_core.common.resources import InMemory
from pricing_core.risk.loss_tables.year_table import load_year_table
from tests.reference import data_file


def load(columns, **options):
    frame = columns if isinstance(columns, pl.DataFrame) else pl.DataFrame(columns)
    risk = YearTableRisk(type="year_table", table_id="t", **options)
    return load_year_table(risk, InMemory(tables={"t": frame}))


def mean(table):
    return np.add.reduceat(table.losses, table.offsets[:-1]) @ table.weights


def codes(table):
    return [notice.code for notice in table.warnings]


def test_a_year_without_rows_counts():
    table = load({"YearID": [1, 1], "GrossLoss": [10, 20]}, years=2)
    assert mean(table) == 15
    assert (table.period_count, table.squared_period_weights, table.days) == (2, 0.5, None)


def test_unequal_weights():
    table = load({"Period": [1, 2], "PeriodWeight": [0.9, 0.1], "Loss": [0, 100]})
    assert mean(table) == pytest.approx(10)
    assert (table.period_count, codes(table)) == (2, [])
    assert table.squared_period_weights == pytest.approx(0.82)


def test_missing_weight_goes_to_the_absent_years():
    table = load({"Period": [1, 2], "Weight": [0.3, 0.1], "Loss": [10, 100]}, years=5)
    assert mean(table) == pytest.approx(13)
    assert table.squared_period_weights == pytest.approx(0.09 + 0.01 + 3 * 0.04)
    assert codes(table) == ["weights_incomplete"]


def test_zero_loss_rows_change_nothing():
    plain = load({"Year": [2, 2, 5], "Loss": [1, 2, 9], "Day": [7, 3, 4]}, years=9)
    padded = load(
        {"Year": [1, 2, 2, 2, 5, 3], "Loss": [0, 1, 0, 2, 9, 0], "Day": [1, 7, 5, 3, 4, 1]}, years=9
    )
    # These two number the periods that have rows, so they are compared by the periods' ids.
    for name in vars(plain).keys() - {"years", "table_years"}:
        np.testing.assert_array_equal(getattr(padded, name), getattr(plain, name))
    for table in (plain, padded):
        assert table.years.period_ids[table.table_years].tolist() == [5, 2]


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
@pytest.mark.parametrize("spacing", [1, 10**12])
def test_layout_matches_a_plain_loop(order, spacing):
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "Period": rng.integers(1, 40, 900) * spacing,
            "SampleId": rng.choice([-2, -1, 1, 2, 3], 900),
            "DayID": rng.integers(1, 20, 900),
            "Loss": rng.exponential(size=900) * (rng.random(900) < 0.8),
        }
    )
    if order == "sorted":
        frame = frame.sort("Period", "SampleId", "DayID")
    years = defaultdict(list)
    for period, sample, day, loss in frame.rows():
        if sample > 0 and loss > 0:
            years[period, sample].append((day, loss))
    ranked = sorted(years, key=lambda key: -sum(loss for _, loss in years[key]))
    events = [event for key in ranked for event in sorted(years[key], key=lambda event: event[0])]
    numbering = sorted({period for period, _ in years})

    table = load(frame, years=50)
    assert table.losses.tolist() == [loss for _, loss in events]
    assert table.days.tolist() == [(day + (day > 59) - 0.5) / 366 for day, _ in events]
    assert np.diff(table.offsets).tolist() == [len(years[key]) for key in ranked]
    assert table.periods.tolist() == [numbering.index(period) for period, _ in ranked]
    assert table.weights == pytest.approx(1 / 150)
    assert table.offsets.dtype == table.periods.dtype == np.int64
    assert table.losses.dtype == table.days.dtype == np.float64


@pytest.mark.parametrize(
    ("columns", "days"),
    [
        ({"Month": [2, 3, 12], "Day": [29, 1, 31]}, [60, 61, 366]),
        ({"Month": [1, 2, 12]}, [16, 46, 351]),
        ({"DayID": [1, 200, 366]}, [1, 201, 366]),
        ({"DayID": ["001", "020", "300"]}, [1, 20, 301]),
        ({"Event Date": [date(1960, 2, 29), date(2020, 3, 1), date(2021, 12, 31)]}, [60, 61, 366]),
        ({"date": [20200229, 20200301, 20211231]}, [60, 61, 366]),
    ],
)
def test_dates_are_numbered_as_in_a_leap_year(columns, days):
    columns = {"Year": [1, 1, 1], "Loss": [1, 2, 3], **columns}
    assert load(columns, years=1).days * 366 + 0.5 == pytest.approx(days)
    assert load(columns, years=1, use_dates=False).days is None


@pytest.mark.parametrize(
    ("weight", "years", "count", "warnings"),
    [
        (0.001, None, 1000, []),
        (0.00001, None, 100_000, []),
        (0.333333, None, 3, []),
        (1 / 3000, None, 3000, []),
        (0.000333, None, 3003, ["years_from_rounded_weights"]),
        (0.000333, 3000, 3000, []),
        (0.0, 5_000_000, 5_000_000, []),
        (0.001, 500, 500, ["years_override_weights"]),
    ],
)
def test_the_count_from_equal_weights(weight, years, count, warnings):
    table = load({"Period": [1, 2], "PeriodWeight": [weight] * 2, "Loss": [1, 2]}, years=years)
    assert (table.period_count, codes(table)) == (count, warnings)
    assert mean(table) == pytest.approx(3 / count)


def test_equal_totals_keep_the_order_of_their_years():
    table = load({"Year": range(1000), "Loss": [1, 2] * 500}, years=1000)
    assert table.periods.tolist() == [*range(1, 1000, 2), *range(0, 1000, 2)]


def test_totals_that_differ_in_the_last_digit_are_ranked():
    losses = 1 + np.random.default_rng(0).permutation(1000) * 2.0**-52
    table = load({"Year": range(1000), "Loss": losses}, years=1000)
    assert table.losses.tolist() == sorted(losses, reverse=True)


def test_very_many_table_years():
    columns = {"Year": range(20), "SampleId": [10**6] * 20, "DayID": range(1, 21)}
    table = load({**columns, "Loss": range(1, 21)}, years=20)
    assert table.periods.tolist() == list(range(19, -1, -1))
    assert mean(table) == pytest.approx(10.5e-6)


def test_samples_are_counted_over_all_portfolios():
    columns = {"Period": [1, 1, 1], "SummaryId": [1, 2, 2], "SampleId": [1, 1, 2], "Loss": [8] * 3}
    assert mean(load(columns, years=1, summary_id=1)) == 4
    assert mean(load(columns, years=1, summary_id=1, samples=8)) == 1


def test_named_columns_and_filters():
    columns = {"*": [1, 2, 2], "^a$": [1, 2, 4], "p": [0.5, 0.25, 0.25], "peril": list("aab")}
    table = load(
        columns,
        year_column="*",
        loss_column="^a$",
        weight_column="P",
        where=[{"column": "peril", "equals": "a"}],
    )
    assert mean(table) == 1


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"Year": [1, 900], "Loss": [1, 1]}, "years_fewer_than_ids"),
        ({"Year": [1, 2, 1, 1], "EventId": [7, 7, 8, 7], "Loss": [1] * 4}, "repeated_events"),
        ({"Year": [1, 2], "SampleId": [1, 3], "Loss": [1, 1]}, "sample_count_assumed"),
        ({"Year": [1] * 10, "DayID": [1] * 10, "Loss": [1] * 10}, "events_on_one_day"),
    ],
)
def test_doubts(columns, code):
    assert codes(load(columns, years=10)) == [code]


@pytest.mark.parametrize(
    ("columns", "options", "pointer", "hint"),
    [
        ({}, {"years": None}, "/years", "Give `years`"),
        ({}, {"years": 1}, "/years", "2 different years"),
        ({"Weight": [0.0, 0.0]}, {"years": None}, "/years", "Give `years`"),
        ({"Weight": [1, 1]}, {"years": None}, "/years", "Give `years`"),
        ({"Weight": [2, 1]}, {}, "/weight_column", "add up to 3"),
        ({"Weight": [0.2, 0.1]}, {"years": 2}, "/weight_column", "add up to 0.3"),
        ({"Year": [1, 1], "Weight": [0.2, 0.1]}, {}, "/weight_column", "different weight"),
        ({"SummaryId": [1, 4]}, {}, "/summary_id", "one of 1, 4"),
        ({"SummaryId": [1, 4]}, {"summary_id": 2}, "/summary_id", "no portfolio 2"),
        ({}, {"summary_id": 2}, "/summary_id", "Leave"),
        ({"CatalogTypeCode": ["STC", "HIST"]}, {}, "/where", "'STC', 'HIST'"),
        ({"SampleId": [1, 2]}, {"sample_type": "analytical"}, "/sample_type", "no analytical"),
        ({"SampleId": [1, 2]}, {"samples": 1}, "/samples", "2 samples"),
        ({"GrossLoss": [1, 2]}, {}, "/loss_column", "any of"),
        ({"Loss": [1, -2]}, {}, "/loss_column", "Row 2 .* negative"),
        ({"Loss": [1, None]}, {}, "/loss_column", "Row 2 .* blank"),
        ({"Year": [1.0, 1.5]}, {}, "/year_column", "Row 2 .* whole"),
        ({"DayID": [1, 400]}, {}, "/date_column", "Row 2 .* 366"),
        ({"Month": [13, 1]}, {}, "/date_column", "Row 1 .* 12"),
    ],
)
def test_refusals(columns, options, pointer, hint):
    with pytest.raises(InputError, match=hint) as error:
        load({"Year": [1, 2], "Loss": [1, 2], **columns}, **{"years": 5, **options})
    assert error.value.pointer == pointer


@pytest.mark.parametrize("name", ["splt", "mplt"])
@pytest.mark.parametrize(("sample_type", "row"), [("analytical", 0), ("sampled", 1), (None, 1)])
def test_oasis_means(name, sample_type, row):
    table = load(pl.read_csv(data_file(f"oasis-piwind-{name}.csv")), sample_type=sample_type)
    expected = pl.read_csv(data_file("oasis-piwind-palt.csv"))["MeanLoss"][row]
    assert mean(table) == pytest.approx(expected, rel=1e-6)
    assert table.period_count == 1000
    assert ("mean_losses_only" in codes(table)) == (name == "mplt")


def test_a_table_is_prepared_once_for_each_set_of_options():
    frame = pl.DataFrame({"Year": np.arange(50_000), "Loss": np.ones(50_000)})
    with ThreadPoolExecutor(4) as pool:
        tables = list(pool.map(lambda _: load(frame, years=50_000), range(8)))
    assert all(table is tables[0] for table in tables)
    assert mean(load(frame, years=100_000)) == pytest.approx(0.5)


def test_a_new_frame_never_gets_a_dead_frames_table():
    for loss in range(1, 20):
        assert mean(load({"Year": [1], "Loss": [loss]}, years=1)) == loss
        gc.collect(0)


def test_a_filter_does_not_make_unequal_weights_equal():
    columns = {"Period": [1, 2], "Weight": [0.9, 0.1], "Peril": ["rain", "wind"], "Loss": [5, 100]}
    table = load(columns, years=2, where=[{"column": "Peril", "equals": "wind"}])
    assert mean(table) == pytest.approx(10)
    assert (table.period_count, codes(table)) == (2, ["weights_incomplete"])


def test_a_label_that_first_appears_far_down_a_table_is_chosen_and_weighted():
    regions = ["north"] * 50_000 + ["south", None, "east"]
    rows = {"Year": range(1, 50_004), "Region": regions, "Loss": [1.0] * 50_003}
    values = [{"key": ["south"], "factor": 7}]
    table = load(
        pl.DataFrame(rows),
        years=50_003,
        where=[{"column": "Region", "not_equals": "north"}],
        factors={"by": ["Region"], "values": values, "otherwise": 2},
    )
    assert table.losses.tolist() == [7, 2, 2]


def test_a_column_of_text_can_be_listed_in_one_filter_and_bounded_as_dates_in_another():
    days = ["2020-03-01", "2021-03-01", "2022-03-01"]
    frame = pl.DataFrame({"Year": [1, 2, 3], "Booked": days, "Loss": [1.0, 2.0, 3.0]})
    where = [{"column": "Booked", "not_equals": days[2]}, {"column": "Booked", "min": days[1]}]
    assert load(frame, years=3, where=where).losses.tolist() == [2]
