"""Random towers, resets and marks on several perils agree with a plain version of the contract."""

import math
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import stats

from pricing_core import price
from tests.pricing_core.engines.plain_deals import PERILS, RATE, outcome, random_deal
from tests.pricing_core.requests import codes, poisson, simulated, values

PATHS = 40_000
PLAIN_PATHS = 4000
YEARS = 4
# The comparisons number about a thousand, so each may fail by chance only once in a million.
DEVIATIONS = stats.norm.isf(1e-6 / 2)


def figures(result):
    """Each figure and its standard error, under the names that `outcome` uses."""
    term = result.metrics.term
    found = {
        "price": (result.price, result.std_error),
        "term": (term.expected_loss, term.expected_loss_std_error),
        "outstanding": (result.state.principal_outstanding, 0),
    }
    for year in result.by_year:
        found[f"loss {year.year}"] = year.expected_loss, year.expected_loss_std_error
        found[f"chance {year.year}"] = year.loss_probability, year.loss_probability_std_error
    for peril in result.by_peril:
        found[peril.name] = peril.expected_loss, peril.expected_loss_std_error
    return found


def priced(bond, valuation, risks, tables, engine):
    perils = [{"name": name, "risk": risk} for name, risk in zip(PERILS, risks, strict=True)]
    request = {
        "bond": bond,
        "valuation": valuation,
        "risk": {"type": "multi_peril", "perils": perils},
        "rates": {"type": "flat", "rate": RATE},
        "engine": engine,
    }
    result = price(request, tables=tables)
    assert ("wiped_out" in codes(result)) == (result.state.principal_outstanding == 0)
    for parts in (result.by_year, result.by_peril):
        total = sum(part.expected_loss for part in parts)
        assert total == pytest.approx(result.metrics.term.expected_loss, abs=1e-12)
    return figures(result)


def rows_of(peril):
    return [{"column": "Peril", "equals": peril}]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_on_every_run_of_years_of_a_small_catalogue(seed):
    rng = np.random.default_rng(seed)
    bond, valuation = random_deal(rng)
    table = pl.DataFrame(
        {
            "Year": rng.integers(1, YEARS + 1, 12),
            "Day": rng.choice([20, 100, 110, 200, 250, 340], 12),
            "Peril": PERILS * 4,
            "Loss": 5.0 * rng.integers(1, 35, 12),
        }
    )
    risk = {"type": "year_table", "table_id": "t", "years": YEARS}
    risks = [risk | {"where": rows_of(peril)} for peril in PERILS]
    found = [priced(bond, valuation, risks, {"t": table}, simulated(paths=PATHS, seed=seed))]
    trigger = bond["trigger"]
    if trigger["from_event"] == 1 or trigger["reset"] == "annual":
        found.append(priced(bond, valuation, risks, {"t": table}, {"type": "exact"}))

    outcomes = []
    for run in product(range(1, YEARS + 1), repeat=bond["term_years"]):
        events = [
            (year + (day - 0.5) / 365, loss, peril)
            for year, drawn in enumerate(run)
            for own, day, peril, loss in table.rows()
            if own == drawn
        ]
        outcomes.append(outcome(bond, valuation, events))
    for by_name in found:
        assert set().union(*outcomes) <= set(by_name)
        for name, (value, error) in by_name.items():
            truth = np.mean([each[name] for each in outcomes])
            assert abs(value - truth) <= DEVIATIONS * error + 1e-9, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 116))
def test_on_a_model_beside_event_tables_that_share_their_events(seed):
    rng = np.random.default_rng(seed)
    bond, valuation = random_deal(rng)
    sizes = (5.0 * rng.integers(1, 35, 4)).tolist()
    table = pl.DataFrame(
        {
            "EventID": [1, 1, 2, 3, 3, 4],
            "Rate": [0.2, 0.2, 0.5, 0.1, 0.1, 0.3],
            "Peril": ["quake", "fire", "quake", "fire", "quake", "fire"],
            "Loss": 5.0 * rng.integers(1, 30, 6),
        }
    )
    risks = [poisson(0.6, values(*sizes))]
    risks += [{"type": "event_table", "table_id": "t", "where": rows_of(p)} for p in PERILS[1:]]
    found = priced(bond, valuation, risks, {"t": table}, simulated(paths=PATHS, seed=seed))

    kinds = [(0.15, [(size, "wind")]) for size in sizes]
    for _, own in table.group_by("EventID", maintain_order=True):
        kinds.append((own["Rate"][0], own.select("Loss", "Peril").rows()))
    term = bond["term_years"]
    outcomes = []
    for counts in rng.poisson([rate * term for rate, _ in kinds], (PLAIN_PATHS, len(kinds))):
        events = [
            (time, *occurrence)
            for count, (_, occurrences) in zip(counts, kinds, strict=True)
            for time in rng.uniform(0, term, count).tolist()
            for occurrence in occurrences
        ]
        outcomes.append(outcome(bond, valuation, events))
    for name, (value, error) in found.items():
        sample = np.array([each[name] for each in outcomes], float)
        # The plain sample's error cannot show an outcome so rare that it may well hold none.
        unseen = -math.log(1e-6) / PLAIN_PATHS * (100 if name == "price" else 1)
        allowed = DEVIATIONS * math.hypot(error, stats.sem(sample)) + unseen
        assert abs(value - sample.mean()) <= allowed, name
