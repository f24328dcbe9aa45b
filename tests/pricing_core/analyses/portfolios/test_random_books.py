"""Properties that hold for any book, tried on random ones."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pricing_core import portfolio, price
from tests.pricing_core.analyses.portfolios.books import (
    book,
    holding,
    plain_losses,
    plain_tail,
    plain_tail_value,
    random_book,
)
from tests.pricing_core.engines.random_bonds import MODELS, TRIGGERS, random_request
from tests.pricing_core.engines.test_random_deals import DEVIATIONS
from tests.pricing_core.requests import TWO_INDICATORS, layer, request, simulated, watching

SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))]


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_figure_is_that_of_the_plain_contract(seed):
    asked, table, factors = random_book(seed)
    result = portfolio(asked, tables={"t": table})
    fractions, by_peril = plain_losses(asked, table, factors)
    held = fractions * [each["amount"] for each in asked["holdings"]]
    losses = held.sum(axis=1)

    assert (result.method, result.years, result.expected_loss_std_error) == ("exact", 40, 0)
    assert result.expected_loss == close(losses.mean())
    assert result.standard_deviation == close(losses.std())
    assert result.loss_probability == close((losses > 1e-9).mean())
    assert [each.expected_loss for each in result.holdings] == close(held.mean(axis=0).tolist())
    for peril in result.by_peril:
        assert peril.expected_loss == close(by_peril[peril.name])
    for place, level in enumerate(asked["confidence_levels"]):
        value_at_risk, weights = plain_tail(losses, level)
        tail = result.tail[place]
        parts = [each.tail[place] for each in result.holdings]
        assert (tail.value_at_risk, tail.tail_value) == close((value_at_risk, weights @ losses))
        assert [part.contribution for part in parts] == close((weights @ held).tolist())
        assert sum(part.contribution for part in parts) == close(tail.tail_value)
        for part, own in zip(parts, held.T, strict=True):
            assert part.marginal == close(tail.tail_value - plain_tail_value(losses - own, level))
    for point in result.exceedance_curve:
        level = round(1 - point.probability, 12)
        assert point.tail_value == close(plain_tail_value(losses, level))
    names = [each["name"] for each in asked["holdings"]]
    for pair in result.correlations:
        columns = fractions[:, [names.index(pair.first), names.index(pair.second)]]
        assert pair.correlation == close(np.corrcoef(columns.T)[0, 1])
    assert [year.loss for year in result.worst_years] == close(sorted(losses)[:-11:-1])
    for year in result.worst_years:
        [found] = year.catalogues
        assert {each.name: each.loss for each in year.holdings} == close(
            {name: x for name, x in zip(names, held[found.year - 1], strict=True) if x > 1e-9}
        )
        for event in found.events:
            row = table.row(event.row - 1, named=True)
            assert (row["Year"], str(row["EventID"])) == (found.year, event.event_id)


def with_a_model(asked):
    """The book beside a bond on a model, so that its years are simulated."""
    other, _ = random_request("compound", "aggregate", 0)
    bond = {"face_value": 1, "term_years": 1, "trigger": other["bond"]["trigger"]}
    return asked | {
        "risks": [*asked["risks"], {"name": "model", "risk": other["risk"]}],
        "holdings": [*asked["holdings"], {"name": "m", "risk": "model", "amount": 9, "bond": bond}],
        "engine": simulated(paths=5001),
    }


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("seed", SEEDS[:8])
def test_splitting_a_holding_or_reordering_the_book_changes_nothing(seed, sampled):
    asked, table, _ = random_book(seed)
    asked = with_a_model(asked) if sampled else asked
    whole = portfolio(asked, tables={"t": table})
    first, *others = asked["holdings"]
    parts = [first | {"name": name, "amount": first["amount"] * x} for name, x in SHARES.items()]
    changed = asked | {"holdings": [*others[::-1], *parts], "risks": asked["risks"][::-1]}
    split = portfolio(changed, tables={"t": table})

    for name in ("expected_loss", "standard_deviation", "loss_probability"):
        assert getattr(split, name) == close(getattr(whole, name))
    after = {each.name: each for each in split.holdings}
    for place, tail in enumerate(whole.tail):
        assert split.tail[place].value_at_risk == close(tail.value_at_risk)
        assert split.tail[place].tail_value == close(tail.tail_value)
        own, *rest = (each.tail[place].contribution for each in whole.holdings)
        assert own + sum(rest) == close(tail.tail_value)
        assert [after[name].tail[place].contribution for name in SHARES] == close(
            [own * share for share in SHARES.values()]
        )
        assert [after[each["name"]].tail[place].contribution for each in others] == close(rest)


SHARES = {"part": 0.3, "rest": 0.7}


def assert_agrees_with_its_price(priced, table, date=None):
    """A holding's loss is that of its first year, here on another seed."""
    tables = {"t": table} if table is not None else {}
    priced = priced | {"engine": simulated(paths=40_000)}
    year = price(priced, tables=tables).metrics.first_year
    held = {"name": "a", "risk": "r", "amount": 7, "bond": priced["bond"]}
    held["valuation"] = priced.get("valuation")
    asked = book({"r": priced["risk"]}, held, date=date, engine=simulated(paths=40_000, seed=1))
    result = portfolio(asked, tables=tables)
    for ours, error, theirs, their_error in (
        (
            result.expected_loss / 7,
            result.expected_loss_std_error / 7,
            year.expected_loss,
            year.expected_loss_std_error,
        ),
        (
            result.loss_probability,
            result.loss_probability_std_error,
            year.attachment_probability,
            year.attachment_probability_std_error,
        ),
    ):
        assert abs(ours - theirs) <= DEVIATIONS * np.hypot(error, their_error) + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("trigger", TRIGGERS)
@pytest.mark.parametrize("model", MODELS)
def test_one_holding_agrees_with_its_pricing_when_its_risk_year_starts_on_the_date(
    model, trigger, seed
):
    priced, table = random_request(model, trigger, seed)
    bond = priced["bond"]
    valuation = priced["valuation"]
    date = None
    if "dates" in bond:
        date = valuation["date"] = bond["dates"]["risk_start"] or bond["dates"]["issue"]
        priced["valuation"] = {"date": date}
    else:
        valuation["elapsed_years"] = float(np.ceil(valuation["elapsed_years"]))
        bond["term_years"] += 1
    assert_agrees_with_its_price(priced, table, date)


@pytest.mark.parametrize("retention", ["mean", "max", "min", "product"])
@pytest.mark.parametrize("term", [0.6, 2])
def test_a_multi_indicator_holding_agrees_with_its_pricing(retention, term):
    trigger = watching(4, 5) | {"retention": retention}
    assert_agrees_with_its_price(request(trigger, TWO_INDICATORS, term), None)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_feasible_allocation_beats_the_optimum(seed):
    asked, table, factors = random_book(seed)
    rng = np.random.default_rng(seed)
    fractions, _ = plain_losses(asked, table, factors)
    least = rng.choice([0, 0, 2], 6)
    most = least + rng.uniform(0, 40, 6)
    for held, low, high in zip(asked["holdings"], least.tolist(), most.tolist(), strict=True):
        held.update(min_amount=low, max_amount=high)
    level = asked["confidence_levels"][2]
    limit = plain_tail_value(fractions @ least, level) + rng.uniform(5, 40)
    asked["optimise"] = {"level": level, "max_tail_value": limit, "budget": 70}
    result = portfolio(asked, tables={"t": table})
    profits = np.array([each.spread for each in result.holdings]) - fractions.mean(axis=0)

    def is_feasible(amounts):
        within_bounds = (amounts >= least).all() and (amounts <= most).all()
        tail_value = plain_tail_value(fractions @ amounts, level)
        return within_bounds and amounts.sum() <= 70 + 1e-7 and tail_value <= limit + 1e-7

    best = np.array([each.amount for each in result.optimum.amounts])
    assert is_feasible(best)
    assert result.optimum.expected_profit == close(profits @ best)
    assert result.optimum.tail_value == close(plain_tail_value(fractions @ best, level))
    anywhere = least + (most - least) * rng.random((150, 6)) * rng.random((150, 1))
    nearby = np.clip(best + rng.normal(0, 0.5, (150, 6)), least, most)
    feasible = [amounts for amounts in (*anywhere, *nearby) if is_feasible(amounts)]
    assert len(feasible) >= 10
    assert max(profits @ amounts for amounts in feasible) <= profits @ best + 1e-7

    # The whole programme, with a constraint for every year.
    constraints = np.block(
        [
            [fractions, -np.ones((40, 1)), -np.eye(40)],
            [np.zeros(6), 1, np.full(40, 1 / 40 / (1 - level))],
            [np.ones(6), np.zeros(41)],
        ]
    )
    bounds = [*zip(least, most, strict=True), (None, None), *[(0, None)] * 40]
    whole = linprog(
        np.r_[-profits, np.zeros(41)], constraints, np.r_[np.zeros(40), limit, 70], bounds=bounds
    )
    assert result.optimum.expected_profit == pytest.approx(-whole.fun, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("riskless", [False, True])
def test_a_budget_too_large_to_bind_does_not_blur_the_optimum(riskless):
    asked, table, _ = random_book(1)
    levels = [(120, 200), (150, 300), (200, 260), (90, 400)]
    asked["holdings"] = [
        holding(str(k), "xyz"[k % 3], layer("aggregate", *each), spread=0.6)
        for k, each in enumerate(levels)
    ]
    if riskless:
        asked["holdings"].append(holding("safe", "x", layer("aggregate", 1e6, 2e6), spread=0.001))
    found = []
    for budget in (1e5, 1e18):
        limits = {"level": 0.9, "max_tail_value": 20, "budget": budget}
        optimum = portfolio(asked | {"optimise": limits}, tables={"t": table}).optimum
        assert optimum.tail_value == pytest.approx(20)
        found.append([each.amount for each in optimum.amounts if each.amount < 1e4])
    assert found[1] == pytest.approx(found[0], abs=1e-5)
