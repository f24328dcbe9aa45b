"""The plan that prices one request."""

from models.pricing import ExactEngine, PricingRequest
from models.results import PricingResult
from pricing_core.common.plan import Plan
from pricing_core.common.resources import Resources
from pricing_core.contract.terms import deal_of


def plan_pricing(request: PricingRequest, resources: Resources) -> Plan[PricingResult]:
    """The request must hold no `calibrated` reference."""
    deal = deal_of(request)
    if isinstance(request.engine, ExactEngine):
        from pricing_core.engines.exact.planning import plan_exact

        return plan_exact(deal, resources)
    from pricing_core.engines.monte_carlo.planning import MonteCarloPlan

    return MonteCarloPlan(deal, resources)
