"""Compiles every kernel, or loads it from disk, by running tiny requests that use it."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.engines.exact.planning import warm as warm_exact
from pricing_core.library.functions import decompose, exceedance_curves
from pricing_core.valuation.pricing import plan_pricing

_SEVERITY = {"type": "exponential", "mean": 1}
_FREQUENCY = {"type": "poisson", "rate": 1}
_COMPOUND: dict[str, Any] = {"type": "compound", "frequency": _FREQUENCY, "severity": _SEVERITY}
_STEPS = {"type": "steps", "steps": [{"above": 1, "principal": 0}]}
_LAYER = {"type": "layer", "basis": "aggregate", "attachment": 1, "exhaustion": 2}
_TIERS = {"type": "event_tiers", "tiers": [{"above": 1, "write_down": 1}]}
# The loop over blocks is compiled for each of these with each loss model.
_LOSS_TRIGGERS: tuple[dict[str, Any], ...] = _STEPS, _LAYER, _TIERS
_CHAIN: dict[str, Any] = {
    "type": "semi_markov",
    "states": [
        {"name": "live", "rate": 1, "severity": _SEVERITY},
        {"name": "end", "absorbing": True, "severity": _SEVERITY},
    ],
    "transitions": [[0.5, 0.5], [0, 1]],
}
_INDICATORS = {
    "type": "multi_indicator",
    "frequency": _FREQUENCY,
    "indicators": [{"name": name, "severity": _SEVERITY} for name in "ab"],
    "copula": {"family": "gumbel", "theta": 2},
}
_ATTACHMENTS = [{"indicator": name, "level": 1} for name in "ab"]


def warm() -> None:
    """The commonest kernels come first, since requests that arrive meanwhile wait their turn."""
    for trigger, risk in _bonds():
        _price(trigger, risk, InMemory())
    warm_exact()
    _warm_tables()
    _warm_other_jobs()


def _bonds() -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    for risk, trigger in product((_COMPOUND, _CHAIN), _LOSS_TRIGGERS):
        yield trigger, risk
    indicators = {"type": "multi_indicator", "attachments": _ATTACHMENTS, "retention": "min"}
    yield indicators, _INDICATORS
    yield indicators, _INDICATORS | {"copula": {"family": "frank", "theta": 2}}


def _warm_tables() -> None:
    import polars as pl

    events = {"RATE": [1.0], "PERSPVALUE": [1.0], "STDDEVI": [0.5], "STDDEVC": [0.5]}
    tables = {
        "events": pl.DataFrame({"EVENTID": [1], **events, "EXPVALUE": [9.0]}),
        "years": pl.DataFrame({"YearID": [1], "EventID": [1], "DayID": [1], "GrossLoss": [2.0]}),
    }
    for trigger in _LOSS_TRIGGERS:
        _price(trigger, {"type": "event_table", "table_id": "events"}, InMemory(tables))
        _price(trigger, {"type": "year_table", "table_id": "years", "years": 2}, InMemory(tables))


def _warm_other_jobs() -> None:
    exceedance_curves({"risk": _COMPOUND, "return_periods": [2], "paths": 1000})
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
        }
    )


def _price(trigger: dict[str, Any], risk: dict[str, Any], resources: InMemory) -> None:
    request = {
        "bond": {"face_value": 1, "term_years": 2, "trigger": trigger},
        "risk": risk,
        "rates": {"type": "flat", "rate": 0},
        "engine": {"type": "monte_carlo", "paths": 8192},
    }
    execute(plan_pricing(PricingRequest.model_validate(request), resources), threads=1)
