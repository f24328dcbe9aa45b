"""Small portfolios, and their figures by a plain method that shares no code with catbond."""

from collections import Counter
from fractions import Fraction

import numpy as np
import polars as pl

from tests.pricing_core.engines.plain_deals import PERILS, random_deal, write_downs
from tests.pricing_core.requests import floating

STATES = ("FL", "TX", "CA")


def holding(name, risk, trigger, amount=10, term=3, bond=None, **more):
    """`term` is a number of years, or a bond's `dates`."""
    timing = {"dates" if isinstance(term, dict) else "term_years": term}
    terms = {"face_value": 100, **timing, "trigger": trigger, "coupon": floating(0.06, 4)}
    return {"name": name, "risk": risk, "amount": amount, "bond": terms | (bond or {}), **more}


def book(risks, *holdings, **more):
    """`risks` maps each name to a risk, or to a risk and its catalogue."""
    entries = [
        {"name": name, "risk": risk[0], "catalogue": risk[1]}
        if isinstance(risk, tuple)
        else {"name": name, "risk": risk}
        for name, risk in risks.items()
    ]
    return {"risks": entries, "holdings": list(holdings), **more}


def years_of(table_id, years, **more):
    return {"type": "year_table", "table_id": table_id, "years": years, **more}


def events_of(table_id, **more):
    return {"type": "event_table", "table_id": table_id, **more}


def rows_where(column, value):
    return [{"column": column, "equals": value}]


def random_book(seed, years=40, holdings=6):
    """Random towers and marks on three weighted indices of one table.

    Returns the request, the table, and each risk's factors by state.
    """
    rng = np.random.default_rng(seed)
    count = 3 * years
    events = pl.DataFrame(
        {
            "Year": rng.integers(1, years + 1, count),
            "Day": rng.choice([20, 100, 110, 200, 250, 340], count),
            "EventID": 1000 + np.arange(count),
            "Peril": np.resize(PERILS, count),
        }
    )
    table = events.join(pl.DataFrame({"State": STATES}), how="cross")
    table = table.with_columns(Loss=5.0 * rng.integers(0, 12, table.height))
    factors = {name: dict(zip(STATES, rng.integers(0, 9, 3) / 4, strict=True)) for name in "xyz"}
    risks = {}
    for name, own in factors.items():
        values = [{"key": [state], "factor": factor} for state, factor in own.items()]
        risk = years_of("t", years, factors={"by": ["State"], "values": values}, combine_rows=True)
        perils = [{"name": p, "risk": risk | {"where": rows_where("Peril", p)}} for p in PERILS]
        risks[name] = {"type": "multi_peril", "perils": perils}
    held = []
    for number in range(holdings):
        bond, valuation = random_deal(rng)
        held.append(
            {
                "name": f"bond {number}",
                "risk": str(rng.choice(list(risks))),
                "amount": 5 * int(rng.integers(1, 6)),
                "bond": bond,
                "valuation": valuation,
                "spread": float(rng.uniform(0.05, 0.7)),
            }
        )
    levels = [0.5, 0.9, float(rng.uniform(0.6, 0.99))]
    return book(risks, *held, confidence_levels=levels), table, factors


def plain_losses(request, table, factors, years=40):
    """By year and holding, the fraction lost; and the expected loss by peril."""
    fractions = np.zeros((years, len(request["holdings"])))
    by_peril = Counter()
    for column, held in enumerate(request["holdings"]):
        elapsed = held["valuation"]["elapsed_years"]
        past = sorted(
            (e["elapsed_years"], e["loss"], e["peril"]) for e in held["valuation"]["events"]
        )
        subject = Counter()
        for year, day, event, peril, state, loss in table.rows():
            subject[year, day, event, peril] += loss * factors[held["risk"]][state]
        for year in range(years):
            future = [
                (elapsed + (day - 0.5) / 365, loss, peril)
                for (own, day, _, peril), loss in sorted(subject.items())
                if own == year + 1 and elapsed + (day - 0.5) / 365 < held["bond"]["term_years"]
            ]
            lost = list(write_downs(held["bond"], past + future, elapsed))
            outstanding = 1 - sum(amount for time, _, amount in lost if time <= elapsed)
            for time, peril, amount in lost:
                if time > elapsed:
                    fractions[year, column] += amount / outstanding
                    by_peril[peril] += held["amount"] * amount / outstanding / years
    return fractions, by_peril


def plain_tail(losses, level):
    """For equally likely years: the value at risk, and each year's weight in the tail value."""
    losses = np.round(losses, 9)
    beyond = (1 - Fraction(str(level))) * len(losses)
    value_at_risk = min(loss for loss in losses if int((losses > loss).sum()) <= beyond)
    above = losses > value_at_risk
    tied = losses == value_at_risk
    return value_at_risk, (above + tied * float(beyond - above.sum()) / tied.sum()) / float(beyond)


def plain_tail_value(losses, level):
    return float(plain_tail(losses, level)[1] @ losses)
