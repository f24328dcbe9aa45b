"""The exact engine on year tables with dates, against enumerations."""

import math
from datetime import date, timedelta
from itertools import chain, product

import numpy as np
import polars as pl
import pytest
from scipy import stats

from pricing_core import price, solve, sweep
from pricing_core.engines.exact.year_tables import pricer
from pricing_core.events.event import Event
from tests.pricing_core.engines.exact.bonds import EXACT, compound, empirical, falls_short
from tests.pricing_core.engines.plain_pricing import PlainBond
from tests.pricing_core.engines.random_bonds import TRIGGERS, random_request
from tests.pricing_core.engines.test_random_bonds import assert_engines_agree, stated_errors
from tests.pricing_core.requests import (
    NO_INTEREST,
    codes,
    dates,
    fixed,
    layer,
    refusal,
    request,
    simulated,
    step,
)


def table_risk(years):
    return {"type": "year_table", "table_id": "t", "years": years}


def exactly(data, table):
    return price(data | {"engine": EXACT}, tables={"t": table})


def dated_events(bond, table, run):
    """The events on risk when each risk year is that table year of `run`."""
    terms = bond.request.bond.dates
    first_day = (terms.risk_start or terms.issue) if terms else date(2001, 1, 1)
    current = sum(year.end <= 1e-9 for year in bond.dates.risk_years)
    events = []
    for number, (year, drawn) in enumerate(zip(bond.dates.risk_years, run, strict=True)):
        days = round(365 * (year.end - year.start))
        opening = first_day + timedelta(round(365 * (year.start - bond.dates.risk_years[0].start)))
        calendar = [
            ((opening + timedelta(k)).month, (opening + timedelta(k)).day) for k in range(days)
        ]
        for own, month, day, loss in table.rows():
            if own == drawn:
                time = year.start + (calendar.index((month, day)) + 0.5) / 365
                if 0 < time <= bond.dates.risk_end:
                    events.append(Event(time, loss, number - current))
    return sorted(events, key=lambda event: event.time)


@pytest.mark.slow
@pytest.mark.parametrize(("trigger", "seed"), list(product(TRIGGERS, range(20))))
def test_every_run_of_years_of_a_dated_table(trigger, seed):
    data, undated = random_request("year_table", trigger, seed)
    rng = np.random.default_rng(seed)
    bond = PlainBond(data)
    years = 3 if len(bond.dates.risk_years) <= 4 else 2
    rows = 4 * years - 2
    table = pl.DataFrame(
        {
            "Year": rng.integers(1, years + 1, rows),
            "Month": rng.integers(1, 13, rows),
            "Day": rng.integers(2, 28, rows),
            "Loss": undated["loss"][:rows],
        }
    )
    data["risk"] = table_risk(years)
    result = exactly(data, table)

    runs = product(range(1, years + 1), repeat=len(bond.dates.risk_years))
    histories = [
        bond.trigger.principal_over_time(dated_events(bond, table, run), bond.state) for run in runs
    ]
    left = np.array([own[-1].principal if own else bond.state.principal for own in histories])
    lost = np.maximum(1 - left / bond.state.principal, 0)
    assert result.error_bound <= 1e-6 * data["bond"]["face_value"]
    assert abs(result.price - bond.values(histories).mean()) <= result.error_bound
    term = result.metrics.term
    found = term.attachment_probability, term.exhaustion_probability, term.expected_loss
    assert found == pytest.approx([np.mean(x) for x in (lost > 0, lost == 1, lost)], abs=1e-8)
    for point in result.loss_curve:
        assert point.probability == pytest.approx(np.mean(lost > point.fraction + 1e-9), abs=1e-9)


def busy_table(years=60):
    rng = np.random.default_rng(0)
    columns = {"Year": np.repeat(np.arange(1, years + 1), 2), "Day": [40, 300] * years}
    return pl.DataFrame(columns | {"Loss": rng.lognormal(0, 0.7, 2 * years)})


@pytest.mark.parametrize("points", [1 << 4, 1 << 7, None])
@pytest.mark.parametrize("reset", ["annual", "term"])
def test_the_bounds_hold_on_a_grid_however_coarse(monkeypatch, reset, points):
    if points:
        monkeypatch.setattr(pricer, "most_points", lambda years: points)
    table = busy_table(40)
    attachment, width = (1.5, 5) if reset == "annual" else (7, 4)
    trigger = layer("aggregate", attachment, attachment + width, reset=reset)
    data = request(trigger, table_risk(40), 4, NO_INTEREST, {"coupon": fixed(0.1, 1)})
    result = exactly(data, table)
    assert ("accuracy_not_reached" in codes(result)) == bool(points)

    losses = table["Loss"].to_numpy().reshape(-1, 2).cumsum(axis=1)
    total = lost = np.zeros(1)
    interest = 0.0
    for _ in range(4):
        opening = lost[:, None, None]
        if reset == "annual":
            shares = opening + np.maximum(losses - attachment, 0) / width
        else:
            sums = total[:, None, None] + losses
            shares = np.maximum(sums - attachment, 0) / width
            total = sums[..., 1].ravel()
        ends = np.where(
            shares[..., 0] >= 1, 39.5 / 365, np.where(shares[..., 1] >= 1, 299.5 / 365, 1)
        )
        interest += 10 * np.mean((1 - opening[..., 0]) * ends)
        lost = np.minimum(shares[..., 1], 1).ravel()
    assert abs(result.price - interest - 100 * (1 - lost.mean())) <= result.error_bound
    metric_error, curve_error = np.maximum(stated_errors(result), [1e-6, 1e-4])
    term = result.metrics.term
    found = term.attachment_probability, term.exhaustion_probability, term.expected_loss
    truths = [np.mean(x) for x in (lost > 0, lost == 1, lost)]
    assert found == pytest.approx(truths, abs=metric_error)
    lost.sort()
    curve = 1 - lost.searchsorted(np.arange(101) / 100, "right") / lost.size
    assert [x.probability for x in result.loss_curve] == pytest.approx(curve, abs=curve_error)


def crossing_bond(risk_start, coupon, attachment, width, years):
    """A sum over four risk years, whose coupon periods run from each into the next."""
    terms = dates("2025-03-10", "2029-03-10", risk_start=risk_start)
    trigger = layer("aggregate", attachment, attachment + width, reset="term")
    return request(trigger, table_risk(years), terms, bond={"coupon": coupon})


@pytest.mark.slow
@pytest.mark.parametrize(("attachment", "width"), [(6, 4), (8, 1.5)])
@pytest.mark.parametrize(("risk_start", "per_year"), [("2025-05-25", 2), ("2025-10-01", 1)])
def test_coupon_periods_that_cross_risk_years(monkeypatch, risk_start, per_year, attachment, width):
    rng = np.random.default_rng(0)
    columns = {"Year": np.arange(30) % 7 + 1, "Month": np.arange(30) % 12 + 1, "Day": 20}
    table = pl.DataFrame(columns | {"Loss": rng.lognormal(-0.8, 0.8, 30)})
    data = crossing_bond(risk_start, fixed(0.2, per_year), attachment, width, 7)
    bond = PlainBond(data)
    # Each table year's events in each risk year, which is quicker than dating every run.
    alike = [dated_events(bond, table, [drawn] * 4) for drawn in range(1, 8)]
    choices = [[[x for x in own if x.risk_year == year] for own in alike] for year in range(4)]
    runs = (list(chain(*run)) for run in product(*choices))
    true = bond.values([bond.trigger.principal_over_time(run, bond.state) for run in runs]).mean()

    result = exactly(data, table)
    assert abs(result.price - true) <= result.error_bound < 1e-6
    errors = []
    for knots, points in [(1, 1 << 10), (3, 1 << 10), (4, 2)]:
        monkeypatch.setattr(pricer, "FEWEST_KNOTS", knots)
        monkeypatch.setattr(pricer, "most_knots", lambda *_, knots=knots: knots)
        monkeypatch.setattr(pricer, "most_points", lambda _, points=points: points)
        rough = exactly(data, table)
        errors.append(abs(rough.price - true))
        assert errors[-1] <= rough.error_bound
    assert errors[0] > result.error_bound


@pytest.mark.slow
@pytest.mark.parametrize("dated", [True, False])
def test_crossing_periods_meet_the_target_on_a_long_table(dated):
    rng = np.random.default_rng(0)
    columns = {"Year": rng.integers(1, 3001, 6000), "Loss": rng.lognormal(0, 1.5, 6000)}
    table = pl.DataFrame(columns | ({"Day": rng.integers(1, 366, 6000)} if dated else {}))
    data = crossing_bond("2025-06-01", fixed(0.2, 1), 170, 30, 3000)
    result = exactly(data, table)
    assert not falls_short(result)
    sampled = price(data | {"engine": simulated(paths=10**6)}, tables={"t": table})
    assert_engines_agree(sampled, result, 100)


def test_both_engines_give_the_error_from_the_tables_length():
    data = request(step(9), table_risk(60), 3)
    ours = exactly(data, busy_table()).table_std_error
    assert ours == price(data, tables={"t": busy_table()}).table_std_error
    assert ours.price > 0


def test_sweeps_and_solutions_agree_with_single_prices():
    tables = {"t": busy_table()}
    base = request(layer("aggregate", 3, 8), table_risk(60), 2, engine=EXACT)
    axes = [{"path": "bond.trigger.attachment", "values": [3, 3, 4]}]
    points = sweep({"base": base, "axes": axes}, tables=tables).points
    assert points[0].price == points[1].price == price(base, tables=tables).price < points[2].price
    target = {"field": "price", "value": points[2].price}
    wanted = {"base": base, "path": axes[0]["path"], "target": target, "low": 2, "high": 6}
    assert solve(wanted, tables=tables).value == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("so_far", [0, 1, 3])
def test_events_are_counted_over_the_term(so_far):
    # Each year has one event that takes a fifth of the principal, with a chance of 1 in 4.
    table = pl.DataFrame({"Year": [1], "Day": 200, "Loss": 3.0})
    trigger = layer("occurrence", 2, 7, from_event=3, reset="term")
    data = request(trigger, table_risk(4), 6, NO_INTEREST)
    data["valuation"] = {"elapsed_years": 1, "events_to_date": so_far}
    counts = np.arange(6)
    paid = np.maximum(counts - max(2 - so_far, 0), 0)
    lost = stats.binom.pmf(counts, 5, 0.25) @ paid / 5
    assert exactly(data, table).price == pytest.approx(100 * (1 - lost), abs=1e-6)


def test_a_long_count_of_events_over_the_term_is_refused():
    trigger = layer("occurrence", 1, 2, from_event=6, reset="term")
    error = refusal(request(trigger, table_risk(60), 2, engine=EXACT), tables={"t": busy_table()})
    assert error.pointer == "/engine/type"
    assert "from_event" in error.detail


@pytest.mark.parametrize("trigger", [step(3), layer("occurrence", 3, 3)])
@pytest.mark.parametrize(
    ("risk", "chance"),
    [
        (table_risk(2), 0.5),
        (compound({"type": "poisson", "rate": 1}, empirical(5)), 1 - 1 / math.e),
    ],
)
def test_the_last_year_keeps_its_chance_of_loss_if_maturity_is_later(trigger, risk, chance):
    data = request(trigger, risk, dates("2024-01-01", "2026-01-08", risk_end="2026-01-01"))
    years = exactly(data, pl.DataFrame({"Year": [1], "Loss": [5.0]})).by_year
    assert [year.loss_probability for year in years] == pytest.approx(
        [chance, (1 - chance) * chance]
    )


def test_a_table_without_losses_leaves_the_bond_riskless():
    table = pl.DataFrame({"Year": [1], "Loss": [0.0]})
    for trigger in (step(0), layer("aggregate", 0, 1), layer("aggregate", 1, 1, reset="term")):
        assert exactly(request(trigger, table_risk(5), 3), table).price == pytest.approx(
            100 * math.exp(-0.12)
        )
