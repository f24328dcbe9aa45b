"""Compiles every kernel, or loads it from disk, by running tiny requests that use it."""

from contextlib import suppress
from typing import Any

import numpy as np

from models.bond import Bond
from models.portfolio import PortfolioRequest
from models.pricing import PricingRequest, Valuation
from pricing_core._numerics.block import MAIN, Block
from pricing_core._numerics.kernel_locks import KernelBusy, without_waiting
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import FIRST_LAW
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.contract.terms import Contract
from pricing_core.engines.monte_carlo.estimators import Estimators, accumulate, evaluate
from pricing_core.engines.monte_carlo.triggers.kernel_set import KernelSet
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.library.functions import decompose, exceedance_curves
from pricing_core.risk.sampling.conditioning import Forcing, force_largest
from pricing_core.risk.sampling.counts import CountTilt
from pricing_core.risk.sampling.sizes import draw_sizes
from pricing_core.valuation.pricing import plan_pricing

_SEVERITY = {"type": "exponential", "mean": 1}
_FREQUENCY = {"type": "poisson", "rate": 1}
_COMPOUND = {"type": "compound", "frequency": _FREQUENCY, "severity": _SEVERITY}
_STEPS = {"type": "steps", "steps": [{"above": 9, "principal": 0}]}
_LAYER = {"type": "layer", "attachment": 1, "exhaustion": 2, "event_cap": 9}
_SIMULATED = {"type": "monte_carlo", "paths": 8192}
_EXACT = {"type": "exact"}
_NO_PATHS = Block.of_pairs(0, MAIN, 0, 0, 1, stratified=False)


def warm() -> None:
    """Run all the `WARM_UPS`. One whose kernel another process is compiling is put off."""
    pending = list(WARM_UPS)
    while pending:
        count = len(pending)
        for warm_up in tuple(pending):
            with suppress(KernelBusy), without_waiting():
                warm_up()
                pending.remove(warm_up)
        if len(pending) == count:
            pending.pop(0)()


def _warm_sizes() -> None:
    """Compile the kernels that draw sizes: half of what a first price needs, and nothing more."""
    nothing = np.empty(0)
    table = QuantileTable(nothing, nothing, np.empty(0, np.uint32), np.uint64(0), np.uint64(0))
    no_paths = np.empty((0, 2), np.int32)
    draw_sizes(_NO_PATHS, no_paths, 0, nothing, table, FIRST_LAW, 1.0, 0)
    forcing = Forcing(1.0, np.zeros(2, int), np.ones((1, 1)), 1.0)
    force_largest(_NO_PATHS, no_paths, nothing, forcing, CountTilt(), table, nothing, nothing)


def warm_steps() -> None:
    """Compile the kernels that a first price needs after `_warm_sizes`'s, and nothing more."""
    bond = Bond.model_validate({"face_value": 1, "term_years": 1, "trigger": _STEPS})
    contract = Contract.from_request(bond, Valuation(), EventTraits("compound"))
    timeline = Timeline.covering(contract.calendar, contract.schedule.ends)
    kernels = KernelSet([contract], timeline, False, EventTraits("compound"))
    block = _NO_PATHS._replace(groups=2)
    events = EventSet(np.zeros((2, 2), np.int32), np.empty(0))
    path_sums = kernels.path_sums(block, events, np.ones(2), [])
    estimators = Estimators.from_list([(np.zeros(1, int), np.ones(1))])
    evaluate(estimators, path_sums)
    accumulate(estimators, path_sums, np.zeros((1, 3)), np.empty(0))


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
    _price(_STEPS, chain)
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


# The commonest kernels come first, since requests that arrive meanwhile wait their turn. The
# quickest come last, so that processes that share the work end together.
WARM_UPS = (
    *(_warm_sizes, warm_steps, _warm_compound, _warm_exact, _warm_layers, _warm_chains),
    *(_warm_indicators, _warm_tables, _warm_zones, _warm_perils, _warm_portfolios),
    _warm_other_jobs,
)
