"""The plan for a pricing job: the price, and what its fits leave in doubt."""

from models.base import Notice
from models.pricing import PricingRequest
from models.results import PricingResult
from models.uncertainty import Uncertainty
from pricing_core.common.fits import NO_FITS, Fits
from pricing_core.common.plan import Plan
from pricing_core.common.resources import Resources
from pricing_core.valuation.pricing import plan_pricing, resolve_request


def plan_price(
    request: PricingRequest, resources: Resources, fits: Fits = NO_FITS
) -> Plan[PricingResult]:
    """The plan for a request into which the specs of these `fits` have been filled."""
    plan = plan_pricing(request, resources, fits)
    if not request.uncertainty:
        return plan
    # This imports the fitting code, which is slow to import and which most prices do not need.
    from pricing_core.analyses.uncertainty.planning import UncertainPlan

    def finish(
        result: PricingResult, found: list[Uncertainty], more: list[Notice]
    ) -> PricingResult:
        warnings = result.warnings + more
        return result.model_copy(update={"uncertainty": found[0], "warnings": warnings})

    bonds = [resolve_request(request)]
    return UncertainPlan(plan, PricingResult, finish, request, bonds, fits, resources)
