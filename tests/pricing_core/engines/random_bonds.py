"""Random pricing requests whose triggers lie where the losses are."""

import numpy as np
import pandas as pd
import polars as pl
from pydantic import TypeAdapter

from models.severity import Severity
from pricing_core.risk.laws.severity import loss_law
from tests.pricing_core.engines.exact.bonds import compound, empirical


def pick(rng, *options):
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def severity(rng, unit, spliced=True):
    scale = unit * rng.uniform(0.5, 2)
    between = rng.uniform
    decimals = (np.ceil(rng.lognormal(2, 1, rng.integers(1, 30))) * unit / 10).tolist()
    options = [
        {"type": "lognormal", "mu": np.log(scale), "sigma": log_uniform(rng, 0.05, 3)},
        {"type": "exponential", "mean": scale},
        {"type": "gamma", "shape": log_uniform(rng, 0.2, 20), "scale": scale},
        {"type": "weibull", "shape": log_uniform(rng, 0.3, 5), "scale": scale},
        {"type": "gev", "location": unit, "scale": scale, "shape": between(-0.6, 1.3)},
        {"type": "gpd", "threshold": pick(rng, 0, unit), "scale": scale, "shape": between(-1, 1.3)},
        {"type": "burr", "c": between(0.6, 4), "k": between(0.4, 3), "scale": scale},
        {"type": "empirical", "values": decimals},
        {"type": "empirical", "values": decimals, "weights": rng.random(len(decimals)).tolist()},
        {"type": "empirical", "values": rng.lognormal(np.log(unit), 1, pick(rng, 3, 300)).tolist()},
    ]
    if spliced:
        beta = {"type": "beta", "minimum": 0.2 * unit, "a": between(0.6, 3), "b": between(0.6, 3)}
        body = pick(rng, beta, options[2], {"type": "empirical", "values": [unit, *decimals]})
        tail = {"threshold": 2 * unit, "scale": scale, "shape": between(-0.3, 0.9)}
        options += [{"type": "spliced", "body": body, "tail_probability": 0.2, **tail}] * 2
    return pick(rng, *options)


def frequency(rng, rate):
    weights = pick(rng, None, None, rng.integers(0, 5, 12).clip(np.eye(12)[8]).tolist())
    waves = {"sine_amplitude": -rate / 2, "sine_phase": 1.0, "cycle_amplitude": rate / 3}
    variance = rate * (1 + log_uniform(rng, 0.05, 4))
    return pick(
        rng,
        {"type": "poisson", "rate": rate, "monthly_weights": weights},
        {
            "type": "negative_binomial",
            "mean": rate,
            "variance": variance,
            "monthly_weights": weights,
        },
        {
            "type": "yearly",
            "rates": (2 * rate * rng.random(6)).tolist(),
            "monthly_weights": weights,
        },
        {"type": "cyclic", "base": rate, "cycle_years": log_uniform(rng, 0.3, 8), **waves},
    )


def chain(rng, unit, rate):
    live = int(rng.integers(1, 4))
    absorbing = int(rng.integers(0, 3))
    states = [{"name": str(i), "severity": severity(rng, unit)} for i in range(live + absorbing)]
    for state in states[:live]:
        speed = rate * rng.uniform(0.3, 2)
        wait = {"type": "exponential", "mean": 1 / speed}
        state.update(pick(rng, {"rate": speed}, {"waiting_time": wait}))
    for state in states[live:]:
        state["absorbing"] = True
    moves = rng.random((len(states), len(states))) + 0.05
    moves[:, live:] *= 0.3 / (1 + rate)
    moves[live:] = np.eye(len(states))[live:]
    moves /= moves.sum(axis=1, keepdims=True)
    initial = pick(rng, None, rng.dirichlet([3] * live + [0.5] * absorbing).tolist())
    return {
        "type": "semi_markov",
        "states": states,
        "transitions": moves.tolist(),
        "initial": initial,
    }


def rates(rng):
    process = {"initial": 0.02, "mean_reversion": 1.5, "long_run_mean": 0.06, "volatility": 0.02}
    points = [{"time": 0.3, "zero_rate": 0.01}, {"time": 1.6, "zero_rate": 0.07}]
    index = process | {"mean_reversion": 0.1}
    return pick(
        rng,
        {"type": "flat", "rate": rng.uniform(-0.01, 0.15)},
        {"type": "curve", "points": points},
        {"type": "vasicek", **process},
        {"type": "cir", **process},
        {"type": "vasicek_pair", "discount": process, "index": index, "correlation": 0.7},
    )


def calendar_dates(rng, term):
    """A bond's dates, often on month ends and leap days, and a day on which to value it."""
    month = pd.Timestamp(pick(rng, 2023, 2024), pick(rng, 2, int(rng.integers(1, 13))), 1)
    issue = pick(rng, month + pd.offsets.MonthEnd(0), month + pd.Timedelta(days=rng.integers(28)))
    maturity = issue + pd.DateOffset(months=round(12 * term))
    if issue.is_month_end:
        maturity += pd.offsets.MonthEnd(0)

    def after(share):
        return str((issue + share * (maturity - issue)).date())

    dates = {
        "issue": after(0),
        "maturity": after(1),
        "day_count": pick(rng, "actual/360", "actual/365", "30/360"),
        "end_of_month": pick(rng, None, None, False, issue.is_month_end),
        "risk_start": pick(rng, None, after(0.1)),
        "risk_end": pick(rng, None, after(0.9)),
    }
    return dates, after(pick(rng, 0, -rng.random(), rng.uniform(0.01, 0.8), rng.uniform(0.01, 0.8)))


def bond_terms(rng):
    """The bond without its trigger, its valuation, and whether that is after its issue."""
    term = pick(rng, 0.4, 1, 1.7, 2, 3)
    per_year = pick(rng, 1, 2, 4)
    coupon = pick(
        rng,
        None,
        {"type": "fixed", "rate": rng.uniform(0, 0.3), "per_year": per_year},
        {"type": "floating", "spread": rng.uniform(0, 0.3), "per_year": per_year},
        {"type": "bullet", "rate": rng.uniform(0, 0.5)},
    )
    default = {"probability": rng.uniform(0, 0.3), "probability_if_triggered": rng.uniform(0, 0.6)}
    bond = {"face_value": pick(rng, 1, 100, 2.5e8), "coupon": coupon}
    bond["issuer_default"] = pick(rng, None, None, default)
    if rng.random() < 0.4:
        elapsed = pick(rng, 0, term * rng.uniform(0, 0.8))
        return bond | {"term_years": term}, {"elapsed_years": elapsed}, elapsed > 0
    dates, day = calendar_dates(rng, term)
    return bond | {"dates": dates}, {"date": day}, day > dates["issue"]


class Levels:
    """Quantiles of one event and of a year's total, often rounded so that atoms land on them."""

    def __init__(self, rng, spec, rate, unit):
        self._rng = rng
        self._unit = unit
        with np.errstate(all="ignore"):
            draws = loss_law(TypeAdapter(Severity).validate_python(spec)).ppf(rng.random(2000))
        self._events = draws
        self._totals = [rng.choice(draws, n).sum() for n in 1 + rng.poisson(rate, 100)]

    def event(self, low=0.3, high=0.99):
        return self._rounded(np.quantile(self._events, self._rng.uniform(low, high)))

    def total(self):
        return self._rounded(np.quantile(self._totals, self._rng.uniform(0.2, 0.95)))

    def _rounded(self, level):
        tenths = max(1, round(10 * level / self._unit))
        return pick(self._rng, tenths, tenths, tenths + self._rng.random()) * self._unit / 10


class TiedLevels:
    """Levels that a few round losses meet exactly, but for the rounding of floating point."""

    def __init__(self, rng, unit):
        self._rng = rng
        self._unit = unit
        self._tenths = pick(rng, 1, 5) * rng.integers(1, 12, rng.integers(1, 5))
        self.losses = [tenths * 0.1 * unit for tenths in self._tenths.tolist()]

    def event(self, low=0.3, high=0.99):
        share = self._rng.uniform(low, high)
        return float(np.quantile(self._tenths, share, method="lower")) * self._unit / 10

    def total(self):
        tenths = self._rng.choice(self._tenths, self._rng.integers(1, 5)).sum()
        return float(pick(self._rng, tenths, tenths, tenths, 1)) * self._unit / 10


# Each of the three functions below gives a trigger, and a past that it may have had.


def steps(rng, levels, risk, in_life):
    above = sorted({levels.total() for _ in range(rng.integers(1, 4))})
    kept = sorted(rng.uniform(0.05, 1, len(above)).round(2).tolist(), reverse=True)
    ladder = [
        {"above": level, "principal": share, "coupon": pick(rng, None, 0, 0.8)}
        for level, share in zip(above, kept, strict=True)
    ]
    loss = above[0] * pick(rng, 0.5, 1, 1.0625)
    passed = [step["principal"] for step in ladder if loss > step["above"] * (1 + 1e-9)]
    past = {"loss_to_date": loss, "principal_outstanding": passed[-1] if passed else 1}
    if not in_life and rng.random() < 0.5:
        ladder[-1]["principal"] = 0
    if "table_id" not in risk and rng.random() < 0.3:
        risk["diffusion"] = above[0] * log_uniform(rng, 0.003, 1)
    trigger = {"type": "steps", "steps": ladder}
    if any(state.get("absorbing") for state in risk.get("states", ())) and rng.random() < 0.8:
        paid = pick(rng, "maturity", "immediately")
        trigger["on_absorption"] = {"principal": pick(rng, 0, 0.4, 1), "paid": paid}
    return trigger, past


def layer(rng, levels, basis):
    level = levels.total if basis == "aggregate" else levels.event
    attachment = pick(rng, 0, level(), level(), level())
    exhaustion = attachment + pick(rng, 0 if attachment else level(), level(), level(), level())
    trigger = {
        "type": "layer",
        "basis": basis,
        "attachment": attachment,
        "exhaustion": exhaustion,
        "franchise": pick(rng, 0, 0, levels.event(0.05, 0.6)),
        "event_deductible": pick(rng, 0, 0, levels.event(0.05, 0.3)),
        "event_cap": pick(rng, None, None, levels.event(0.7), (attachment + exhaustion) / 2),
        "from_event": 1 if basis == "aggregate" else pick(rng, 1, 1, 2, 3),
        "reset": pick(rng, "annual", "annual", "term"),
    }
    past = {"principal_outstanding": pick(rng, 1, 0.75, 0.333334, rng.uniform(0.1, 1))}
    if basis == "aggregate":
        in_layer = attachment + (exhaustion - attachment) * pick(rng, 0, 0.25, 2 / 3)
        past["loss_to_date"] = pick(rng, attachment / 2, in_layer * (in_layer < exhaustion))
    else:
        past["events_to_date"] = pick(rng, 0, 1, 4)
    return trigger, past


def tiers(rng, levels):
    above = sorted({levels.event() for _ in range(rng.integers(1, 5))})
    shares = [pick(rng, 0, 0.05, 0.25, 1 / 3, 0.5, 1, rng.random()) for _ in above]
    past = {"principal_outstanding": pick(rng, 1, 0.75, rng.uniform(0.1, 1))}
    rows = [{"above": a, "write_down": share} for a, share in zip(above, shares, strict=True)]
    return {"type": "event_tiers", "tiers": rows}, past


def risk_model(rng, model):
    """A risk model, its table if it has one, and levels that suit it."""
    unit = pick(rng, 1e-3, 1, 1e9)
    if model in ("compound", "chain"):
        rate = log_uniform(rng, 0.2, 20)
        if model == "chain":
            risk = chain(rng, unit, rate)
        else:
            risk = compound(frequency(rng, rate), severity(rng, unit))
        return risk, None, Levels(rng, risk.get("states", [risk])[0]["severity"], rate, unit)
    rate = log_uniform(rng, 0.5, 4)
    levels = TiedLevels(rng, unit)
    losses = levels.losses
    if model == "round_losses":
        return compound(frequency(rng, rate), empirical(*losses)), None, levels
    if model == "event_table":
        table = pl.DataFrame({"rate": rate * rng.dirichlet([2] * len(losses)), "loss": losses})
        return {"type": model, "table_id": "t"}, table, levels
    rows = round(50 * rate)
    years = np.sort(rng.integers(1, 51, rows))
    table = pl.DataFrame({"year": years, "loss": rng.choice(losses, rows)})
    return {"type": model, "table_id": "t", "years": 50}, table, levels


MODELS = ("compound", "round_losses", "event_table", "year_table", "chain")
TRIGGERS = ("steps", "aggregate", "occurrence", "tiers")


def random_request(model, trigger, seed):
    """A pricing request, and the table that it calls `t`, if any."""
    rng = np.random.default_rng([MODELS.index(model), TRIGGERS.index(trigger), seed])
    risk, table, levels = risk_model(rng, model)
    bond, valuation, in_life = bond_terms(rng)
    if trigger == "steps":
        bond["trigger"], past = steps(rng, levels, risk, in_life)
    elif trigger == "tiers":
        bond["trigger"], past = tiers(rng, levels)
    else:
        bond["trigger"], past = layer(rng, levels, trigger)
    request = {"bond": bond, "risk": risk, "rates": rates(rng)}
    request["valuation"] = valuation | (past if in_life else {})
    if model != "year_table" and rng.random() < 1 / 3:
        request["distortion"] = {"type": "wang", "kappa": rng.uniform(-0.5, 1.3)}
    return request, table
