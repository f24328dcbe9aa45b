"""One event in several rows: parts add, occurrences stay apart, and no loss counts twice."""

from collections import defaultdict
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats

from models.loss_tables import EventTableRisk, YearTableRisk
from pricing_core.common.errors import InputError
from pricing_core.common.resources import InMemory
from pricing_core.risk.loss_tables.event_table import load_event_table
from pricing_core.risk.loss_tables.year_table import load_year_table

# Three synthetic events, each in two parts.
FIRST = [60.0, 10.0, 45.0]
SECOND = [30.0, 70.0, 55.0]
WHOLE = [90.0, 80.0, 100.0]
BOTH_KINDS = pytest.mark.parametrize("kind", ["event", "year"])


def load(kind, columns, **options):
    resources = InMemory(tables={"t": pl.DataFrame(columns, strict=False)})
    if kind == "event":
        risk = EventTableRisk(type="event_table", table_id="t", **options)
        return load_event_table(risk, resources, with_ids=True)
    risk = YearTableRisk(type="year_table", table_id="t", years=50, **options)
    return load_year_table(risk, resources, with_ids=True)


def table(kind, header, losses_by_label, ids="EventId", **more):
    """A row for each label and event. Event n has the rate 0.01n, or falls in year n."""
    rows = [
        (label, event, loss)
        for label, losses in losses_by_label.items()
        for event, loss in enumerate(losses, 1)
        if loss is not None
    ]
    labels, events, losses = map(list, zip(*rows, strict=True))
    times = {"Rate": [event / 100 for event in events]} if kind == "event" else {"Year": events}
    return {header: labels, "Loss": losses} | times | ({ids: events} if ids else {}) | more


def losses(loaded):
    return sorted(loaded.means if hasattr(loaded, "means") else loaded.losses)


def codes(loaded):
    return [notice.code for notice in loaded.warnings]


@BOTH_KINDS
@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("State", "IL", "RI"),
        ("STATECODE", "GU", "PR"),
        ("Country", "US", "GR"),
        ("Account", 1, 2),
        ("County FIPS", 12086, 12011),
        ("LOB", "High Net Worth", "Contractors All Risks"),
        ("LineOfBusiness", "Marine & Energy", "Marine"),
        ("Region", "Florida", "All other states"),
        ("loss_type", "structural", "contents"),
        ("SubPeril", "wind", "surge"),
        ("Where", "FL", "GA"),
        ("cresta_zone", "01", None),
    ],
)
def test_parts_add_up(kind, header, first, second):
    columns = table(kind, header, {first: FIRST, second: SECOND})
    assumed = load(kind, columns)
    assert (losses(assumed), codes(assumed)) == (sorted(WHOLE), ["rows_combined"])
    assert repr(header) in assumed.warnings[0].detail
    assert sorted(assumed.event_ids) == [1, 2, 3]
    told = load(kind, columns, combine_rows=True)
    assert (losses(told), codes(told)) == (sorted(WHOLE), [])
    apart = load(kind, columns, combine_rows=False)
    assert (losses(apart), codes(apart)) == (sorted(FIRST + SECOND), [])


@BOTH_KINDS
@pytest.mark.parametrize("ids", ["event_id", "Event No.", "Event #", "StormID", "id", "Event Name"])
def test_other_headers_of_the_event_id(kind, ids):
    columns = table(kind, "State", {"FL": FIRST, "GA": SECOND}, ids)
    assert losses(load(kind, columns)) == sorted(WHOLE)


@BOTH_KINDS
def test_an_event_id_under_an_unknown_header(kind):
    columns = table(kind, "State", {"FL": FIRST, "GA": SECOND}, "Hurricane")
    assert "`event_column`" in load(kind, columns).warnings[0].detail
    assert codes(load(kind, columns, combine_rows=False)) == []
    assert losses(load(kind, columns, event_column="hurricane")) == sorted(WHOLE)
    with pytest.raises(InputError, match="'Hurricane'") as error:
        load(kind, columns, combine_rows=True)
    assert error.value.pointer == "/event_column"


@BOTH_KINDS
@pytest.mark.parametrize(
    "label",
    ["Total", "ALL", "All lines", "Grand Total", "res+com", "Com & Res", "Portfolio", None],
)
@pytest.mark.parametrize("combine_rows", [None, True, False])
def test_a_total_stands_in_for_its_parts(kind, label, combine_rows):
    third = {} if label and "com" in label.lower() else {"Auto": [0, 0, 0]}
    columns = table(kind, "LOB", {"Res": FIRST, label: WHOLE, "Com": SECOND, **third})
    loaded = load(kind, columns, combine_rows=combine_rows)
    assert (losses(loaded), codes(loaded)) == (sorted(WHOLE), ["total_rows_used"])
    assert sorted(loaded.event_ids) == [4, 5, 6]


@BOTH_KINDS
@pytest.mark.parametrize(
    ("by_label", "expected"),
    [
        ({"FL": FIRST, "Total": WHOLE}, WHOLE),  # Not every part is listed.
        ({"FL": FIRST, "GA": SECOND, "Total": [90, None, 100]}, WHOLE),
        ({"FL": FIRST, "GA": SECOND, "Total": [89, 81, 100]}, [89, 81, 100]),  # Rounded.
        ({"a": FIRST, "b": SECOND, "a+b": WHOLE, "c": [1, 2, 3]}, [91, 82, 103]),
        (
            {"a": FIRST, "b": SECOND, "a+b": WHOLE, "c": [1] * 3, "a+b+c": [91, 81, 101]},
            [91, 81, 101],
        ),
        ({"FL": [50, 100, 150], "GA": [30, 60, 90], "SC": [20, 40, 60]}, [100, 200, 300]),
        ({"FL": FIRST, "GA": FIRST}, [120, 20, 90]),
        ({"FL": [*FIRST, 7], "GA": [*SECOND, 9], "US": [*WHOLE, None]}, [*WHOLE, 16]),
        ({"A": [100], "B": [100]}, [200]),
        ({"FL": FIRST, "GA": SECOND, "Southeast": WHOLE, "TX": [5, 200, 1]}, [95, 280, 101]),
    ],
)
def test_what_is_and_is_not_a_total(kind, by_label, expected):
    assert losses(load(kind, table(kind, "Region", by_label))) == sorted(expected)


@BOTH_KINDS
def test_totals_in_two_columns(kind):
    cells = {("FL", "Res"): 1, ("FL", "Com"): 2, ("GA", "Res"): 4, ("GA", "Com"): 8}
    cells |= {("FL", "All"): 3, ("GA", "All"): 12, ("All", "Res"): 5, ("All", "Com"): 10}
    cells[("All", "All")] = 15
    states, lines = zip(*cells, strict=True)
    columns = table(kind, "State", dict(enumerate([loss] for loss in cells.values())))
    assert losses(load(kind, columns | {"State": states, "LOB": lines})) == [15]


@BOTH_KINDS
@pytest.mark.parametrize(
    "by_label",
    [{"A": [60], "B": [40], "C": [20]}, {"Shell": [50], "Total": [30], "BP": [40]}],
)
def test_a_doubtful_total_is_left_to_the_user(kind, by_label):
    columns = table(kind, "Company", by_label)
    with pytest.raises(InputError, match=r"'Company'.*`where`.*`combine_rows`"):
        load(kind, columns)
    told = load(kind, columns, combine_rows=True)
    assert (losses(told), codes(told)) == ([120], ["possible_total"])


@BOTH_KINDS
@pytest.mark.parametrize("middle", ["Southeast", "Subtotal"])
def test_subtotals_are_refused(kind, middle):
    columns = table(kind, "Region", {"FL": FIRST, "GA": SECOND, middle: WHOLE, "Total": WHOLE})
    with pytest.raises(InputError, match=r"'Region'.*`where`"):
        load(kind, columns, combine_rows=True)


@BOTH_KINDS
@pytest.mark.parametrize("ids", ["EventId", None])
@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("LossPerspective", 1, 2),
        ("LossType", "Gross", "Net"),
        ("kind", "Ground-up", "Insured"),
        ("Segment", "FL gross", "FL net"),
        ("LossClass", "GU", "GR"),
        ("output", "gul", "il"),
        ("Method", "Analytical", "Sampled"),
        ("Scenario", "today", "2050"),
        ("rlz_id", 0, 1),
        ("Sample", -1, 1),
        ("Model", "RMS v23", "AIR v10"),
        ("Currency", "USD", "CHF"),
    ],
)
def test_views_are_never_added(kind, ids, header, first, second):
    columns = table(kind, header, {first: WHOLE, second: FIRST}, ids)
    for combine_rows in (None, False, True) if ids else (None,):
        with pytest.raises(InputError, match=rf"'{header}'.*`where`"):
            load(kind, columns, combine_rows=combine_rows)
    chosen = load(kind, columns, where=[{"column": header, "equals": first}])
    assert (losses(chosen), codes(chosen)) == (sorted(WHOLE), [])


@BOTH_KINDS
def test_a_total_in_a_table_without_ids_is_refused(kind):
    columns = table(kind, "Region", {"N": FIRST, "S": SECOND, "Total": WHOLE}, ids=None)
    with pytest.raises(InputError, match=r"'Region'.*`where`"):
        load(kind, columns)


@BOTH_KINDS
@pytest.mark.parametrize(
    ("header", "labels"), [("Set", "AB"), ("type", (1, 2)), ("flag", (True, False))]
)
def test_labels_of_unknown_meaning_are_left_to_the_user(kind, header, labels):
    columns = table(kind, header, dict(zip(labels, (FIRST, SECOND), strict=True)))
    with pytest.raises(InputError, match=rf"'{header}'.*`where`.*`combine_rows`"):
        load(kind, columns)
    assert losses(load(kind, columns, combine_rows=True)) == sorted(WHOLE)
    assert losses(load(kind, columns, combine_rows=False)) == sorted(FIRST + SECOND)


@BOTH_KINDS
@pytest.mark.parametrize(
    ("header", "labels"),
    [("Peril", "AB"), ("ModelCode", (21, 11)), ("Cause", ("Wind", "Quake")), ("RowNo", range(2))],
)
def test_perils_stay_apart(kind, header, labels):
    columns = table(kind, header, dict(zip(labels, (FIRST, SECOND), strict=True)))
    if header == "RowNo":  # Nothing tells these rows apart.
        columns[header] = list(range(6))
    else:
        columns["State"] = ["FL"] * 3 + ["CA"] * 3
    loaded = load(kind, columns)
    assert (losses(loaded), codes(loaded)) == (sorted(FIRST + SECOND), ["repeated_events"])
    assert losses(load(kind, columns, combine_rows=True)) == sorted(WHOLE)


@BOTH_KINDS
def test_labels_under_which_no_event_recurs_change_nothing(kind):
    by_label = {"Total": [5, None, None], "Gross": [None, 3, None], "Net": [None, None, 2]}
    for ids in ("EventId", None):
        loaded = load(kind, table(kind, "Scenario", by_label, ids))
        assert (losses(loaded), codes(loaded)) == ([2, 3, 5], [])


@BOTH_KINDS
def test_a_total_beside_one_part_in_each_event(kind):
    by_label = {"FL": [60, None, None], "GA": [None, 10, 45], "US": FIRST}
    with pytest.raises(InputError, match="'US' looks like a total"):
        load(kind, table(kind, "State", by_label))


@BOTH_KINDS
def test_other_amounts_are_not_labels(kind):
    more = {"Net": [6, 1, 4, 3, 7, 5], "WaterLevel": np.linspace(1, 2, 6), "Note": list("abcdef")}
    columns = table(kind, "State", {"FL": FIRST, "GA": SECOND}, **more)
    assert losses(load(kind, columns)) == sorted(WHOLE)


def test_a_years_total_is_no_event():
    with pytest.raises(InputError, match=r"Row 3 of column 'EventId' holds 'Total'.*`where`"):
        load("year", {"Year": [1] * 3, "EventId": ["1", "2", "Total"], "Loss": [5, 6, 11]})


def test_views_in_a_large_table_without_ids():
    columns = {"Year": np.arange(60_000) % 50, "Day": np.arange(60_000) // 50 % 300 + 1}
    columns |= {"Basis": np.repeat(["A", "B"], 30_000), "Loss": np.ones(60_000)}
    with pytest.raises(InputError, match="'Basis'"):
        load("year", columns)


def test_rows_with_different_rates_stay_apart():
    columns = {"EventId": [7] * 3, "State": ["FL", "GA", "SC"], "Loss": [1, 2, 4]}
    columns["Rate"] = [0.1, float(np.float32(0.1)), 0.2]
    loaded = load("event", columns)
    assert (loaded.means.tolist(), loaded.rates.tolist()) == ([3, 4], [0.1, 0.2])
    with pytest.raises(InputError, match=r"Row 3 .* rates agree") as error:
        load("event", columns, combine_rows=True)
    assert error.value.pointer == "/combine_rows"


def test_an_event_that_occurs_twice_in_a_year():
    columns = {"Year": [1] * 4, "EventId": [7] * 4, "State": ["FL", "GA"] * 2, "Loss": [1, 2, 4, 8]}
    assert losses(load("year", columns)) == [3, 12]
    assert losses(load("year", columns, combine_rows=True)) == [15]
    for dates in ({"Day": [5, 5, 9, 9]}, {"Date": [date(2020, 1, day) for day in (5, 5, 9, 9)]}):
        for use_dates in (True, False):
            loaded = load("year", columns | dates, combine_rows=True, use_dates=use_dates)
            assert losses(loaded) == [3, 12]


def test_rows_without_an_id_are_not_one_event():
    columns = {"Year": [1] * 3, "EventId": [7, None, None], "State": ["FL", "FL", "GA"]}
    assert losses(load("year", columns | {"Loss": [1, 2, 4]}, combine_rows=True)) == [1, 2, 4]


@pytest.mark.parametrize("combine_rows", [None, True])
@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_combining_matches_a_plain_loop(combine_rows, order):
    rng = np.random.default_rng(0)
    keys = {"Period": 9, "SampleId": 3, "DayId": 3, "EventId": 3, "Zone": 4}
    frame = pl.DataFrame({name: rng.integers(1, top + 1, 600) for name, top in keys.items()})
    frame = frame.unique(maintain_order=True)
    frame = frame.with_columns(Loss=rng.exponential(size=frame.height))
    frame = frame.sort(list(keys)) if order == "sorted" else frame
    sums = defaultdict(float)
    first_rows = {}
    for number, (*key, _, loss) in enumerate(frame.rows(), 1):
        sums[first_rows.setdefault(tuple(key), number)] += loss
    loaded = load("year", frame, combine_rows=combine_rows)
    assert dict(zip(loaded.event_ids, loaded.losses, strict=True)) == pytest.approx(dict(sums))


@pytest.mark.parametrize(
    ("std_columns", "deviation"),
    [(None, 5 + 3), (["STDDEVC", "STDDEVI"], 5 + 3), (["STDDEVI"], 7), (["x", "y"], 7 + 3)],
)
def test_how_deviations_and_exposures_add(std_columns, deviation):
    columns = {"EVENTID": [1, 1], "RATE": [0.1, 0.1], "STATE": ["FL", "GA"], "PERSPVALUE": [10, 20]}
    columns |= {
        "STDDEVI": [3, 4],
        "STDDEVC": [1, 2],
        "x": [3, 4],
        "y": [1, 2],
        "EXPVALUE": [90, 70],
    }
    loaded = load("event", columns, combine_rows=True, std_columns=std_columns)
    law = stats.beta(loaded.alphas[0], loaded.betas[0], scale=loaded.exposures[0])
    assert (law.mean(), law.std(), law.support()[1]) == pytest.approx((30, deviation, 160))
    assert loaded.rates.tolist() == [0.1]
    assert ("deviations_taken_as_correlated" in codes(loaded)) == (std_columns == ["x", "y"])


@BOTH_KINDS
@pytest.mark.parametrize(
    ("header", "analytical", "sampled"),
    [
        ("type", 1, 2),
        ("TYPE", 1.0, 2.0),
        ("Type", "Analytical", "Sample"),
        ("type", "1 (analytical)", "2 (sampled)"),
        ("SampleType", "analytical", " SAMPLED"),
    ],
)
def test_oasis_types(kind, header, analytical, sampled):
    columns = table(kind, header, {analytical: FIRST, sampled: SECOND}, summary_id=[1] * 6)
    loaded = load(kind, columns)
    assert (losses(loaded), codes(loaded)[0]) == (sorted(SECOND), "sample_type_assumed")
    assert losses(load(kind, columns, sample_type="analytical", combine_rows=True)) == sorted(FIRST)
    alone = load(kind, table(kind, header, {analytical: FIRST}, summary_id=[1] * 3))
    assert losses(alone) == sorted(FIRST)
    assert "sample_type_assumed" not in codes(alone)


def test_a_type_that_is_not_oasiss_keeps_every_row():
    loaded = load("event", {"Event": [1, 2], "Type": [1, 2], "Rate": [0.1, 0.2], "Mean": [5, 6]})
    assert (losses(loaded), codes(loaded)) == ([5, 6], [])
