"""Bad requests, odd ones, and the honesty of a simulated portfolio's errors."""

import itertools
import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

from models.portfolio import MAX_HOLDINGS, PortfolioRequest
from pricing_core import portfolio
from pricing_core.analyses.portfolios.planning import plan_portfolio
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from tests.pricing_core.analyses.portfolios.books import book, events_of, holding, years_of
from tests.pricing_core.requests import (
    TWO_INDICATORS,
    assert_near,
    codes,
    dates,
    fixed,
    layer,
    poisson,
    refusal,
    simulated,
    values,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LAYER = layer("occurrence", 50, 100)
STORMS = {"r": poisson(0.1, values(75, 200))}
BOND = holding("a", "r", LAYER)
DATED = holding("a", "r", LAYER, term=dates("2025-06-01", "2028-06-01"))
LIMITS = {"level": 0.99, "max_tail_value": 5, "budget": 100}
TABLES = {
    "years": pl.DataFrame({"Year": [1, 2], "State": "FL", "Loss": [60.0, 70.0]}),
    "zeros": pl.DataFrame({"Year": [1], "State": "FL", "Loss": [0.0], "Rate": [0.1]}),
    "events": pl.DataFrame({"EventID": [1], "Rate": [0.1], "Loss": [60.0]}),
    "rarer": pl.DataFrame({"EventID": [1], "Rate": [0.05], "Loss": [60.0]}),
}
BY_STATE = {"by": ["State"], "values": [{"key": ["TX"], "factor": 1}]}


def on_one_catalogue(first, second):
    return book({"r": (first, "x"), "s": (second, "x")}, BOND, holding("b", "s", LAYER))


@pytest.mark.parametrize(
    ("asked", "pointer", "words"),
    [
        (book(STORMS, BOND, BOND), "/holdings/1/name", "its own `name`"),
        (
            book(STORMS, BOND) | {"risks": book(STORMS)["risks"] * 2},
            "/risks/1/name",
            "already used",
        ),
        (book(STORMS, BOND | {"risk": "s"}), "/holdings/0/risk", "'r'"),
        (book(STORMS, BOND | {"amount": -1}), "/holdings/0/amount", "at least 0"),
        (book(STORMS, DATED, date="2028-06-01"), "/holdings/0/bond/dates/maturity", "matured"),
        (
            book(STORMS, BOND | {"valuation": {"elapsed_years": 3}}),
            "/holdings/0/valuation/elapsed_years",
            "matured",
        ),
        (book(STORMS, DATED), "/date", "Give `date`"),
        (
            book(STORMS, DATED | {"valuation": {"date": "2026-01-01"}}, date="2026-02-01"),
            "/holdings/0/valuation/date",
            "2026-02-01",
        ),
        (book({"r": TWO_INDICATORS}, BOND), "/holdings/0/bond/trigger/type", "does not fit"),
        (book({"r": STORMS["r"] | {"diffusion": 1}}, BOND), "/risks/0/risk/diffusion", "steps"),
        (book({"r": (STORMS["r"], "x")}, BOND), "/risks/0/catalogue", "Only tables"),
        (book({"r": years_of("gone", 2)}, BOND), "/risks/0/risk/table_id", "no table"),
        (
            book({"r": years_of("years", 2, factors=BY_STATE)}, BOND),
            "/risks/0/risk/factors/values",
            "'FL'",
        ),
        (
            on_one_catalogue(years_of("years", 4), years_of("years", 5)),
            "/risks/1/risk/table_id",
            "must agree",
        ),
        (
            on_one_catalogue(events_of("events"), events_of("rarer")),
            "/risks/1/risk/table_id",
            "rate",
        ),
        (
            on_one_catalogue(
                events_of("events"), events_of("events", monthly_weights=[1] + [0] * 11)
            ),
            "/risks/1/risk/monthly_weights",
            "one season",
        ),
        (on_one_catalogue(years_of("years", 4), events_of("events")), "/risks/1/catalogue", "own"),
        (book(STORMS, BOND, confidence_levels=[99]), "/confidence_levels/0", "0.99"),
        (book(STORMS, BOND, engine={"type": "exact"}), "/engine/type", "monte_carlo"),
        (book(STORMS, BOND, engine=simulated(paths=10**9)), "/engine/paths", "at most"),
        (
            book(STORMS, BOND, engine=simulated(target_std_error=1)),
            "/engine/target_std_error",
            "paths",
        ),
        (book(STORMS, *[BOND] * (MAX_HOLDINGS + 1)), "/holdings", "5000 or less"),
        (
            book(STORMS, holding("a", "r", LAYER, bond={"coupon": fixed(0.1, 4)}), optimise=LIMITS),
            "/holdings/0/spread",
            "floater",
        ),
        (book(STORMS, BOND | {"min_amount": 2, "max_amount": 1}), "/holdings/0/max_amount", "2"),
        (book(STORMS, BOND | {"min_amount": 101}, optimise=LIMITS), "/optimise/budget", "101"),
        (
            book(STORMS, BOND | {"min_amount": 6}, optimise=LIMITS),
            "/optimise/max_tail_value",
            "`min_amount`s alone have a tail value of 6.",
        ),
    ],
)
def test_a_bad_request_names_the_field_and_the_cure(asked, pointer, words):
    error = refusal(asked, portfolio, tables=TABLES)
    assert error.pointer == pointer
    assert words in error.detail


def test_too_many_losses_are_refused_in_the_first_chunk():
    held = [holding(str(number), "r", LAYER) for number in range(50)]
    asked = book({"r": poisson(9, values(200))}, *held, engine=simulated(paths=20_000_000))
    plan = plan_portfolio(PortfolioRequest.model_validate(asked), InMemory())
    error = refusal(plan.start().state, lambda state: plan.run(state, 0, lambda: None))
    assert error.pointer == "/engine/paths"


@pytest.mark.parametrize(
    "risk",
    [
        poisson(0),
        years_of("zeros", 3),
        years_of("zeros", 3, factors=BY_STATE | {"otherwise": 1}),
        years_of("years", 3, factors=BY_STATE | {"otherwise": 0}),
        years_of("years", 3, scale=0.01),
        events_of("zeros"),
        events_of("events", scale=0.01),
    ],
)
@pytest.mark.parametrize("term", [0.5, 3])
def test_a_book_that_never_loses_is_bought_up_to_its_budget_with_a_warning(risk, term):
    asked = book({"r": risk}, holding("a", "r", LAYER, term=term), optimise=LIMITS)
    result = portfolio(asked, tables=TABLES)
    assert (result.expected_loss, result.tail[0].tail_value, result.worst_years) == (0, 0, [])
    assert (result.optimum.amounts[0].amount, result.optimum.expected_profit) == (100, 6)
    assert "no_hits" in codes(result)


def test_a_wiped_out_bond_loses_and_earns_nothing():
    past = {"elapsed_years": 1, "events": [{"elapsed_years": 0.5, "loss": 100}]}
    result = portfolio(book(STORMS, BOND | {"valuation": past}, optimise=LIMITS))
    assert (result.expected_loss, result.expected_loss_std_error) == (0, 0)
    assert (result.expected_profit, result.optimum.amounts[0].amount) == (0, 0)
    assert codes(result) == ["wiped_out"]


def test_a_bond_that_is_not_held_can_be_bought_and_is_tried_on_fresh_draws():
    risk = {"r": poisson(0.04, {"type": "exponential", "mean": 50})}
    result = portfolio(book(risk, BOND | {"amount": 0}, optimise=LIMITS))
    assert (result.expected_loss, result.holdings[0].tail[0].marginal) == (0, 0)
    optimum = result.optimum
    assert optimum.in_sample_tail_value == pytest.approx(5)
    assert optimum.tail_value != pytest.approx(5)
    # The largest event alone, since a second one in the layer moves this by under a hundredth.
    levels = np.linspace(0, 1, 2001)
    chances = -np.expm1(-0.04 * np.exp(-1 - levels))
    truth = np.trapezoid(np.minimum(chances / 0.01, 1), levels) * optimum.amounts[0].amount
    assert_near(optimum.tail_value, optimum.tail_value_std_error, truth, slack=0.05)


def test_warnings_name_their_holdings_and_stay_few():
    held = [holding(str(k), "r", layer("occurrence", 1e6 + k, 2e6)) for k in range(40)]
    asked = book(STORMS | {"idle": STORMS["r"]}, *held, engine=simulated(paths=100))
    result = portfolio(asked)
    assert {"risk_not_held", "units_may_differ", "few_tail_years"} <= set(codes(result))
    assert len(result.warnings) < 20
    assert "Holdings '5', '6'" in " ".join(each.detail for each in result.warnings)


def test_the_digits_do_not_depend_on_the_threads():
    asked = book(STORMS, BOND, optimise=LIMITS, engine=simulated(paths=8_000_001))
    plan = plan_portfolio(PortfolioRequest.model_validate(asked), InMemory())
    assert plan.start().chunks > 1
    assert execute(plan, threads=1) == execute(plan, threads=3)


# Three independent kinds of event, each of which hits some of the four holdings.
RATES = {30: 0.05, 60: 0.02, 90: 0.008}
QUAKE_RATE = 0.02
AMOUNTS = np.array([10, 30, 17, 25])
TRIGGERS = [layer("occurrence", 20, 70), layer("occurrence", 50, 100), layer("aggregate", 40, 140)]


def true_figures(level):
    """Every figure of the book below, by summing over the numbers of events of each size."""
    counts = np.array(list(itertools.product(range(6), repeat=4)))
    chances = stats.poisson.pmf(counts, [*RATES.values(), QUAKE_RATE]).prod(axis=1)
    sizes = np.array(list(RATES))
    storms = counts[:, :3]
    fractions = np.column_stack(
        [
            storms @ np.clip((sizes - 20) / 50, 0, 1),
            storms @ np.clip((sizes - 50) / 50, 0, 1),
            (storms @ sizes - 40) / 100,
            counts[:, 3] * 0.6,
        ]
    ).clip(0, 1)
    held = fractions * AMOUNTS

    def tail(losses):
        losses = losses.round(9)
        value = min(x for x in np.unique(losses) if chances[losses > x].sum() <= 1 - level)
        tied = (losses == value) * (1 - level - chances[losses > value].sum())
        shares = (losses > value) + tied / chances[losses == value].sum()
        return value, shares * chances / (1 - level)

    losses = held.sum(axis=1)
    mean = chances @ losses
    value, weights = tail(losses)
    covariance = np.cov(held.T, aweights=chances, ddof=0)
    figures = [mean, math.sqrt(covariance.sum()), chances @ (losses > 0), value, weights @ losses]
    for own in held.T:
        marginal = weights @ losses - tail(losses - own)[1] @ (losses - own)
        figures += [chances @ own, weights @ own, marginal]
    figures += [chances @ held[:, :3].sum(axis=1), chances @ held[:, 3]]
    deviations = np.sqrt(np.diag(covariance))
    correlations = covariance / np.outer(deviations, deviations)
    return np.array([*figures, *correlations[np.triu_indices(4, 1)]])


def reported_figures(result):
    owners = [
        (result, name) for name in ("expected_loss", "standard_deviation", "loss_probability")
    ]
    owners += [(result.tail[0], "value_at_risk"), (result.tail[0], "tail_value")]
    for each in result.holdings:
        owners += [
            (each, "expected_loss"),
            (each.tail[0], "contribution"),
            (each.tail[0], "marginal"),
        ]
    owners += [(peril, "expected_loss") for peril in result.by_peril]
    owners += [(pair, "correlation") for pair in result.correlations]
    return [(getattr(owner, name), getattr(owner, f"{name}_std_error")) for owner, name in owners]


@pytest.mark.slow
@pytest.mark.parametrize(("paths", "level"), [(20_000, 0.99), (20_000, 0.996), (3000, 0.98)])
def test_each_figures_interval_covers_the_truth(paths, level):
    severity = {"type": "empirical", "values": list(RATES), "weights": list(RATES.values())}
    risks = {
        "wind": poisson(sum(RATES.values()), severity),
        "quake": poisson(QUAKE_RATE, values(80)),
    }
    held = [holding(str(k), "wind", TRIGGERS[k], int(AMOUNTS[k])) for k in range(3)]
    held.append(holding("3", "quake", TRIGGERS[1], int(AMOUNTS[3])))
    asked = book(risks, *held, confidence_levels=[level], worst_years=0)
    runs = 200
    found = np.array(
        [
            reported_figures(portfolio(asked | {"engine": simulated(paths=paths, seed=seed)}))
            for seed in range(runs)
        ]
    )
    misses = np.abs(found[..., 0] - true_figures(level))
    covered = (misses <= 1.96 * found[..., 1] + 1e-7).sum(axis=0)
    # A figure that covers 95 times in 100 falls below this once in 10,000 tries.
    assert covered.min() >= stats.binom.ppf(1e-4, runs, 0.95), covered
    # Nor are errors much too wide. A tail's is widened on purpose where it has few years.
    for figure in (0, 1, 2, 4) if (1 - level) * paths > 100 else (0, 1, 2):
        assert found[:, figure, 1].mean() < 1.5 * found[:, figure, 0].std()
