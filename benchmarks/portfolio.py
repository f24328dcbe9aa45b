"""Books of 300 holdings on one catalogue of 100,000 years, against polars and NumPy."""

import subprocess
import sys
from functools import partial

import numpy as np
import polars as pl

from benchmarks.deals import PERILS, ROWS_PER_YEAR, STATES, synthetic_table
from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times
from models.portfolio import PortfolioRequest
from models.pricing import PricingRequest
from pricing_core.analyses.portfolios.planning import plan_portfolio
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing

ROWS, HOLDINGS = 2_000_000, 300
YEARS = ROWS // ROWS_PER_YEAR
LEVELS = [0.99, 0.996]
KEYS = [(peril, state) for peril in PERILS for state in STATES]


def key_codes(table):
    perils = table["Peril"].cast(pl.Enum(PERILS)).to_physical().to_numpy()
    return perils * len(STATES) + table["State"].cast(pl.Enum(STATES)).to_physical().to_numpy()


def synthetic_deals(table, count):
    """Index deals, each with its own payout factors and its tranches. Two in five are aggregate.

    A tranche attaches between once in 15 years and once in 150, judged on the first years.
    """
    rng = np.random.default_rng(count)
    sample = table.filter(pl.col("Year") <= 5000)
    codes = key_codes(sample)
    deals = []
    for number in range(count):
        perils = rng.permutation([1, rng.integers(2), rng.integers(2)])
        states = rng.permutation([1, 1, *rng.integers(2, size=8)])
        factors = (np.outer(perils, states) * rng.uniform(0.2, 1, (3, 10))).round(2).ravel()
        events = sample.with_columns(pl.col("Loss") * factors[codes]).group_by("Year", "EventID")
        by_year = events.agg(pl.sum("Loss")).group_by("Year")
        basis = "aggregate" if number % 5 < 2 else "occurrence"
        losses = by_year.agg(pl.sum("Loss") if basis == "aggregate" else pl.max("Loss"))["Loss"]
        tranches = []
        for chance in np.exp(rng.uniform(np.log(1 / 150), np.log(1 / 15), HOLDINGS // count)):
            levels = np.quantile(losses.to_numpy(), [1 - chance, 1 - chance / 2]).round().tolist()
            tranches.append((*levels, float(rng.integers(1, 10)), 0.02 + 1.5 * float(chance)))
        deals.append((factors, basis, tranches))
    return deals


def risk_of(factors):
    values = [
        {"key": list(key), "factor": x} for key, x in zip(KEYS, factors.tolist(), strict=True)
    ]
    weights = {"by": ["Peril", "State"], "values": values}
    return {
        "type": "year_table",
        "table_id": "t",
        "years": YEARS,
        "factors": weights,
        "combine_rows": True,
    }


def bond_of(basis, attachment, exhaustion, spread):
    trigger = {"type": "layer", "basis": basis, "attachment": attachment, "exhaustion": exhaustion}
    coupon = {"type": "floating", "spread": spread, "per_year": 4}
    return {"face_value": 100, "term_years": 3, "trigger": trigger, "coupon": coupon}


def request_of(deals):
    risks = []
    holdings = []
    for number, (factors, basis, tranches) in enumerate(deals):
        risks.append({"name": str(number), "risk": risk_of(factors)})
        for attachment, exhaustion, amount, spread in tranches:
            held = {"name": str(len(holdings)), "risk": str(number), "amount": amount}
            bond = bond_of(basis, attachment, exhaustion, spread)
            holdings.append(held | {"bond": bond, "max_amount": 20})
    return {"risks": risks, "holdings": holdings, "confidence_levels": LEVELS}


def with_catbond(table, request):
    return execute(plan_portfolio(PortfolioRequest(**request), InMemory({"t": table})))


def one_bond(table, deals):
    factors, basis, [(attachment, exhaustion, _, spread), *_] = deals[0]
    bond = bond_of(basis, attachment, exhaustion, spread)
    request = PricingRequest(bond=bond, risk=risk_of(factors), rates={"type": "flat", "rate": 0.04})
    return execute(plan_pricing(request, InMemory({"t": table})))


def with_numpy(table, deals):
    """Contributions and marginal effects. The table is taken to be sorted, and is not checked.

    Each deal's subject losses are found once, and cut to those that reach its lowest tranche. Only
    the losses that occur are kept, and only the years that could be in a tail are ranked.
    """
    codes = key_codes(table)
    losses = table["Loss"].to_numpy()
    ids = table["EventID"].to_numpy()
    event_starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
    row_years = table["Year"].to_numpy() - 1
    event_years = row_years[event_starts]
    year_starts = np.flatnonzero(np.append(True, row_years[1:] != row_years[:-1]))
    totals = np.zeros(YEARS)
    held = []
    for factors, basis, tranches in deals:
        starts, years = event_starts, event_years
        if basis == "aggregate":
            starts, years = year_starts, row_years[year_starts]
        subject = np.add.reduceat(losses * factors.take(codes), starts)
        reach = np.flatnonzero(subject > min(tranche[0] for tranche in tranches))
        for attachment, exhaustion, amount, _ in tranches:
            shares = ((subject[reach] - attachment) / (exhaustion - attachment)).clip(0, 1)
            by_year = np.bincount(years[reach], shares, YEARS)
            hit = np.flatnonzero(by_year)
            held.append((hit, amount * np.minimum(by_year[hit], 1)))
            totals[hit] += held[-1][1]
    figures = []
    own = np.zeros(YEARS)
    for level in LEVELS:
        count = round((1 - level) * YEARS)
        worst = np.argpartition(totals, -count)[-count:]
        tail_value = totals[worst].mean()
        near = np.flatnonzero(totals >= totals[worst].min() - max(lost.max() for _, lost in held))
        for hit, lost in held:
            own[hit] = lost
            without = np.partition(totals[near] - own[near], -count)[-count:].mean()
            figures.append((own[worst].mean(), tail_value - without))
            own[hit] = 0
    return figures


def print_peak_memory(deal_count):
    """Print the megabytes that a new process takes in all, the table and Python included."""
    table = synthetic_table(ROWS)
    with_catbond(table, request_of(synthetic_deals(table, deal_count)))
    print(peak_megabytes())


def compare(table, deal_count):
    deals = synthetic_deals(table, deal_count)
    request = request_of(deals)
    result = with_catbond(table, request)
    ours = [each.tail[level].marginal for level in range(2) for each in result.holdings]
    np.testing.assert_allclose(
        ours, [marginal for _, marginal in with_numpy(table, deals)], atol=1e-6
    )
    budget = sum(each["amount"] for each in request["holdings"])
    limits = {"level": 0.99, "max_tail_value": 0.8 * result.tail[0].tail_value, "budget": budget}
    # A clone shares the data but not what was prepared from it.
    first, again, optimised, theirs, bond = best_times(
        lambda: with_catbond(table.clone(), request),
        partial(with_catbond, table, request),
        partial(with_catbond, table, request | {"optimise": limits}),
        partial(with_numpy, table, deals),
        lambda: one_bond(table.clone(), deals),
        repeat=3,
    )
    code = f"from benchmarks.portfolio import print_peak_memory; print_peak_memory({deal_count})"
    megabytes = float(subprocess.check_output([sys.executable, "-c", code]))
    print(f"{HOLDINGS} holdings in {deal_count} deals, each deal with its own payout factors")
    print(f"  first run {first:.2f} s, {first / bond:.1f} times one bond's first price")
    print(
        f"  later runs {again:.2f} s; optimising takes {optimised / again - 1:.1f} times that again"
    )
    print(
        f"  polars and NumPy {theirs:.2f} s: {theirs / first:.1f} times the first run and "
        f"{theirs / again:.1f} times a later one"
    )
    print(f"  peak memory of the process {megabytes:.0f} MB", flush=True)


def main():
    table = synthetic_table(ROWS)
    for deal_count in (300, 100):
        compare(table, deal_count)


if __name__ == "__main__":
    main()
