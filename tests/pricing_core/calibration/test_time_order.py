"""Dated data gives the same fit in any order of rows, and however its dates are written."""

import calendar
import datetime

import numpy as np
import polars as pl
import pytest

from tests.pricing_core.calibration.fitting import codes, column, fit, period, refusal, values

MONTHS = [datetime.date(2019 + month // 12, month % 12 + 1, 1) for month in range(5, 41)]
RATES = 0.03 + 0.01 * np.sin(np.arange(36) / 2) + np.random.default_rng(0).normal(0, 0.002, 36)
ORDERS = {"newest first": np.arange(36)[::-1], "shuffled": np.random.default_rng(1).permutation(36)}
FORMS = {
    "dates": lambda day: {"Date": day},
    "times": lambda day: {"at": datetime.datetime(day.year, day.month, 1, 12)},
    "ISO text": lambda day: {"DATE": day.isoformat()},
    "YYYYMMDD": lambda day: {"Period": int(f"{day:%Y%m%d}")},
    "YYYYMM": lambda day: {"Month": int(f"{day:%Y%m}")},
    "unnamed": lambda day: {"ym": int(f"{day:%Y%m}")},
    "decimal years": lambda day: {"Date": day.year + day.month / 100},
    "Eurostat": lambda day: {"TIME_PERIOD": f"{day:%YM%m}"},
    "year-month": lambda day: {"TIME": f"{day:%Y-%m}"},
    "month and year": lambda day: {"When": f"{day:%b %Y}"},
    "split": lambda day: {"Year": day.year, "Month": day.month},
    "named months": lambda day: {"Month": f"{day:%B}", "Yr": day.year},
    "beside others": lambda day: {"as of": MONTHS[0], "Year": day.year, "Date": day},
}
LOGNORMAL = {"severity": {"families": ["lognormal"]}}

DAYS = sorted(
    datetime.date(2000, 1, 1) + datetime.timedelta(int(offset))
    for offset in np.random.default_rng(2).choice(7305, 60, replace=False)
)
LOSSES = np.random.default_rng(3).lognormal(size=60)
YEARS = {"Year": [day.year for day in DAYS], "Loss": LOSSES}


def rates(table=None, run=fit, **fields):
    data = values(RATES) if table is None else column("r")
    fields = {"model": "vasicek", "data": data, "observations_per_year": 12} | fields
    return run("rates", table, **fields)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("form", FORMS)
def test_rates_are_fitted_in_order_of_date(form, order):
    table = pl.DataFrame(map(FORMS[form], MONTHS)).with_columns(r=RATES)
    assert rates(table[ORDERS[order].tolist()]) == rates()


@pytest.mark.parametrize("first_year", [1967, 1998, 2019])
@pytest.mark.parametrize("step", [1, -1])
def test_months_with_two_digit_years_are_dates(first_year, step):
    labels = [f"{datetime.date(first_year + n // 12, n % 12 + 1, 1):%b-%y}" for n in range(36)]
    assert rates({"Month": labels[::step], "r": RATES[::step]}) == rates()


def test_days_of_a_month_are_not_taken_for_years():
    days = [f"{datetime.date(2020, 1, 1) + datetime.timedelta(n):%b-%d}" for n in range(36)]
    assert "dates_not_read" in codes(rates({"Date": days, "r": RATES}))


def test_quarters_are_dates():
    table = {"Quarter": [f"{2000 + n // 4} Q{n % 4 + 1}" for n in range(36)], "r": RATES}
    found = rates(pl.DataFrame(table).reverse(), observations_per_year=4)
    assert found == rates(observations_per_year=4)


def test_doubts_about_the_order_of_rates_are_voiced():
    rivals = {"Settled": MONTHS[::-1], "Quoted": MONTHS, "r": RATES}
    assert "date_column_assumed" in codes(rates(rivals))
    assert rates(rivals, date_column="quoted") == rates()
    assert "dates_not_read" in codes(rates({"Month": [f"{m:w%W/%y}" for m in MONTHS], "r": RATES}))
    by_year = pl.DataFrame({"Year": [day.year for day in MONTHS], "r": RATES})
    assert rates(by_year) == rates()
    assert "rates_out_of_order" in codes(rates(by_year.reverse()))
    two_tenors = {"Date": MONTHS * 2, "r": np.append(RATES, RATES + 0.01)}
    assert "Rows 1 and 37" in rates(two_tenors, refusal).detail
    blank = {"Date": [*MONTHS[:0:-1], None], "r": RATES}
    assert "Row 36 of column 'Date' is blank" in rates(blank, refusal).detail


def compound(table, run=fit, **fields):
    return run("compound", table, data=column("Loss"), **LOGNORMAL, **fields)


@pytest.mark.parametrize(
    ("names", "month"),
    [
        (("Year", "Mo", "Dy"), int),
        (("BEGIN_YEAR", "BEGIN_MONTH", "BEGIN_DAY"), int),
        (("iyear", "imonth", "iday"), float),
        (("Year of loss", "Month of loss", "Day of loss"), "{:02}".format),
        (("YEAR", "MONTH_NAME", "DAY"), calendar.month_name.__getitem__),
        (("Event Year", "Month", "Day"), calendar.month_abbr.__getitem__),
    ],
)
def test_a_year_picks_up_its_month_and_day(names, month):
    rows = [(day.year, month(day.month), day.day) for day in DAYS]
    table = pl.DataFrame(rows, names, orient="row").with_columns(END_MONTH=1, Loss=LOSSES)
    span = {"start": str(DAYS[10]), "end": str(DAYS[50] - datetime.timedelta(1))}
    found = compound(table, date_column=names[0], period=span)
    assert found.observations == 40
    assert found == compound(table, dates=list(map(str, DAYS)), period=span)


def test_other_splits_of_a_date():
    expected = compound(YEARS, dates=list(map(str, DAYS)), period=period(2000, 20))
    for parts in (
        {"YEARMONTH": [int(f"{day:%Y%m}") for day in DAYS], "DAY": [day.day for day in DAYS]},
        {"Year": YEARS["Year"], "Day": [int(f"{day:%j}") for day in DAYS]},
    ):
        table = parts | {"Loss": LOSSES}
        assert compound(table, date_column=next(iter(parts)), period=period(2000, 20)) == expected


def test_an_impossible_day_is_refused():
    table = YEARS | {"Month": [2] * 60, "Day": [1] * 59 + [30]}
    detail = compound(table, refusal, date_column="Year", period=period(2000, 20)).detail
    assert "Row 60" in detail
    assert "30 in 'Day'" in detail


@pytest.mark.parametrize("length", [{"period": period(2000, 20)}, {"observed_years": 20}])
def test_a_year_alone_gives_no_season(length):
    found = compound(YEARS, date_column="Year", **length)
    assert found.spec.frequency.monthly_weights is None
    assert found.parameters[0].estimate == pytest.approx(3)
    monthly = {"frequency": {"seasonality": "monthly"}}
    assert "month" in compound(YEARS, refusal, date_column="Year", **length, **monthly).detail


def test_a_year_alone_is_not_cut_and_gives_no_waits():
    span = {"start": f"{DAYS[20].year}-07-01", "end": "2019-12-31"}
    assert compound(YEARS, refusal, date_column="Year", period=span).pointer == "/fit/period"
    chain = {"data": column("Loss"), "date_column": "Year", "hidden_states": 2}
    assert "Waits need the day" in refusal("semi_markov", YEARS, **chain).detail

    def since(day):
        return {"data": column("Loss", where=[{"column": "Year", "min": day}])}

    kept = fit("severity", YEARS, families=["lognormal"], **since("2010-01-01")).observations
    assert kept == sum(day.year >= 2010 for day in DAYS)
    assert "whole years" in refusal("severity", YEARS, **since(span["start"])).detail


def test_a_period_says_when_it_chose_no_rows():
    found = compound(YEARS, period=period(2010, 10))
    assert found.spec.frequency.rate == pytest.approx(6)
    assert "'Year'" in {each.code: each.detail for each in found.warnings}["period_chose_no_rows"]


def test_a_chain_is_the_same_newest_first():
    days = [day for day in DAYS[::2] for _ in range(2)]
    table = pl.DataFrame({"Date": days, "Loss": LOSSES, "State": list("aabab" * 12)})
    fields = {"data": column("Loss"), "state_column": "State", **LOGNORMAL}
    expected = fit("semi_markov", table, date_column="Date", **fields)
    assert fit("semi_markov", table.reverse(), **fields) == expected


def test_dated_counts_are_put_in_order_and_cut_to_the_period():
    counts = [3, 5, 0, 8, 2, 9, 4, 12]
    table = pl.DataFrame({"Year": range(2000, 2008), "n": counts}).reverse()

    def yearly(table, run=fit, **fields):
        return run("frequency", table, counts=column("n"), **fields)

    assert yearly(table) == fit("frequency", counts=values(counts))
    busy = table.filter(pl.col("n") > 0)
    found = yearly(busy, period=period(2001, 6))
    assert [year.events for year in found.diagnostics.frequency.years] == counts[1:7]
    assert {"years_without_counts", "events_outside_period"} <= codes(found)
    assert "years_without_counts" in codes(yearly(busy))
    assert "both for 2000" in yearly(pl.concat([table, table]), refusal).detail


def test_reported_totals_are_put_in_order():
    totals = np.bincount(np.array(YEARS["Year"]) - 2000, LOSSES, 20) + np.tile([2, -2], 10)
    table = pl.DataFrame({"Year": range(1999, 2020), "Total": [99.0, *totals]}).reverse()
    found = fit(
        "compound",
        table,
        data=values(LOSSES),
        dates=list(map(str, DAYS)),
        period=period(2000, 20),
        diffusion={"method": "reported_totals", "totals": column("Total")},
        **LOGNORMAL,
    )
    assert found.spec.diffusion == pytest.approx(2)
