"""The plan that finds a loss model's exceedance curves."""

from models.exceedance import ExceedanceRequest, ExceedanceResult
from pricing_core.analyses.exceedance.table_curves import table_exceedance
from pricing_core.common.errors import InputError, within
from pricing_core.common.plan import Plan, SingleStep
from pricing_core.common.resources import Resources
from pricing_core.risk.registry import resolve_risk

_SECONDS_PER_TABLE_YEAR = 5e-7


def plan_exceedance(request: ExceedanceRequest, resources: Resources) -> Plan[ExceedanceResult]:
    """The plan for a request whose `calibrated` references have been resolved."""
    risk = resolve_risk(request.risk)
    if risk.traits.indicators:
        raise InputError(
            "/risk/type",
            "A `multi_indicator` model has no single loss. For one indicator's curves, give a "
            "`compound` risk with the same frequency and that indicator's severity.",
        )
    if risk.traits.tracks:
        raise InputError(
            "/risk/type",
            "A `hazard_catalogue` has no losses until a bond's zones read it. Price a one-year "
            "bond with a `zones` trigger instead, and read its `loss_curve`.",
        )
    with within("/risk"):
        table = risk.year_table(resources)
    if table:
        seconds = table.weights.size * _SECONDS_PER_TABLE_YEAR
        return SingleStep(ExceedanceResult, lambda _: table_exceedance(request, table), seconds)
    from pricing_core.analyses.exceedance.simulation import SimulatedExceedance

    return SimulatedExceedance(request, risk, resources)
