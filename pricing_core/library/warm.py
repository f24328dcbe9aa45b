"""Compiles every kernel, or loads it from disk, by running tiny requests that use it."""

from typing import Any

from models.portfolio import PortfolioRequest
from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.library.functions import decompose, exceedance_curves
from pricing_core.valuation.pricing import plan_pricing

_SEVERITY = {"type": "exponential", "mean": 1}
_FREQUENCY = {"type": "poisson", "rate": 1}
_COMPOUND = {"type": "compound", "frequency": _FREQUENCY, "severity": _SEVERITY}
_STEPS = {"type": "steps", "steps": [{"above": 9, "principal": 0}]}
_LAYER = {"type": "layer", "attachment": 1, "exhaustion": 2, "event_cap": 9}
_SIMULATED = {"type": "monte_carlo", "paths": 8192}
_EXACT = {"type": "exact"}


def warm() -> None:
    """Run all the `WARM_UPS` in turn."""
    for warm_up in WARM_UPS:
        warm_up()


def _warm_compound() -> None:
    _price(_STEPS, _COMPOUND)


def _warm_layers() -> None:
    for basis in ("occurrence", "aggregate"):
        _price(_LAYER | {"basis": basis}, _COMPOUND)
    _price({"type": "event_tiers", "tiers": [{"above": 1, "write_down": 1}]}, _COMPOUND)


def _warm_exact() -> None:
    _price(_STEPS, _COMPOUND, _EXACT)


def _warm_chains() -> None:
    tail = {"threshold": 1, "tail_probability": 0.5, "scale": 1, "shape": 0.2}
    spliced = {"type": "spliced", "body": {"type": "empirical", "values": [0.5, 0.7]}, **tail}
    states = [{"name": "only", "rate": 3, "severity": spliced}]
    chain = {"type": "semi_markov", "states": states, "transitions": [[1]]}
    _price(_STEPS, chain | {"diffusion": 1})
    _price(_STEPS, chain, _EXACT)


def _warm_indicators() -> None:
    attachments = [{"indicator": name, "level": 1} for name in "ab"]
    trigger = {"type": "multi_indicator", "attachments": attachments, "retention": "mean"}
    indicators = [{"name": name, "severity": _SEVERITY} for name in "ab"]
    risk = {"type": "multi_indicator", "frequency": _FREQUENCY, "indicators": indicators}
    for family in ("gumbel", "frank"):
        _price(trigger, risk | {"copula": {"family": family, "theta": 2}})


def _warm_tables() -> None:
    import polars as pl

    events = {"RATE": [1.0], "PERSPVALUE": [1.0], "STDDEVI": [0.5], "EXPVALUE": [9.0]}
    years = {"YearID": [1], "DayID": [1], "GrossLoss": [20.0]}
    _price(_STEPS, {"type": "event_table", "table_id": "t"}, t=pl.DataFrame(events))
    _price(_STEPS, {"type": "year_table", "table_id": "t", "years": 2}, t=pl.DataFrame(years))


def _warm_perils() -> None:
    perils = [{"name": name, "risk": _COMPOUND} for name in "ab"]
    risk = {"type": "multi_peril", "perils": perils}
    _price(_LAYER | {"basis": "aggregate", "inuring": [{"annual_limit": 1}]}, risk)
    steps = [{"above": 2, "principal": 0.5}, {"above": 4, "principal": 0}]
    _price(_STEPS | {"steps": steps}, risk)


def _warm_other_jobs() -> None:
    exceedance_curves({"risk": _COMPOUND, "return_periods": [2], "paths": 1000}, progress=False)
    points = [{"intensity": 0, "mean": 0, "std": 0}, {"intensity": 9, "mean": 1, "std": 0.1}]
    decompose(
        {
            "hazard": _SEVERITY,
            "levels": [1, 2],
            "curves": [{"name": "curve", "points": points}],
            "buildings": [{"id": "house", "value": 1, "elevation": 0, "curve": "curve"}],
            "bonds": [{"trigger_level": 1, "spread": 0.1}],
            "residual_quantile": 0.7,
            "underwriting_gain": 0,
        },
        progress=False,
    )


def _warm_portfolios() -> None:
    import polars as pl

    from pricing_core.analyses.portfolios.planning import plan_portfolio

    factors = {"by": ["State"], "values": [{"key": ["FL"], "factor": 1}], "otherwise": 0.5}
    risk = {"type": "year_table", "table_id": "t", "years": 1, "factors": factors}
    bond = {"face_value": 1, "term_years": 0.5, "trigger": _STEPS}
    request = {
        "risks": [{"name": "risk", "risk": risk}],
        "holdings": [{"name": "bond", "risk": "risk", "amount": 1, "bond": bond}],
        "engine": {"type": "monte_carlo", "paths": 2},
    }
    rows = {"YearID": [1, 1], "EventID": [1, 2], "State": ["FL", "TX"], "GrossLoss": [20.0, 9.0]}
    tables = InMemory({"t": pl.DataFrame(rows)})
    execute(plan_portfolio(PortfolioRequest.model_validate(request), tables), threads=1)


def _warm_zones() -> None:
    import polars as pl

    box = {"south": 0, "north": 2, "west": 0, "east": 2}
    zone = {"name": "zone", "box": box, "payouts": [{"at": 1, "write_down": 1}]}
    risk = {"type": "hazard_catalogue", "table_id": "t", "years": 2, "measure_column": "mag"}
    quakes = pl.DataFrame({"year": [1], "lat": [1.0], "lon": [1.0], "mag": [7.0]})
    _price({"type": "zones", "zones": [zone], "worse": "higher"}, risk, t=quakes)


def _price(trigger: Any, risk: Any, engine: Any = _SIMULATED, **tables: Any) -> None:
    request = {
        "bond": {"face_value": 1, "term_years": 2, "trigger": trigger},
        "risk": risk,
        "rates": {"type": "flat", "rate": 0},
        "engine": engine,
    }
    execute(plan_pricing(PricingRequest.model_validate(request), InMemory(tables)), threads=1)


# The commonest kernels come first, since requests that arrive meanwhile wait their turn. Chains
# come early too: they take longest, and share least with the first if the two run at once.
WARM_UPS = (
    *(_warm_compound, _warm_exact, _warm_chains, _warm_layers, _warm_indicators),
    *(_warm_tables, _warm_perils, _warm_portfolios, _warm_other_jobs, _warm_zones),
)
