"""From a pricing request to the plan that prices it. Every price starts here."""

from functools import partial
from hashlib import sha256

from models.pricing import ExactEngine, PricingRequest
from models.results import EngineReport, PricingResult
from models.spreads import WangSpread
from pricing_core.common.errors import InputError
from pricing_core.common.plan import ENGINE_VERSION, Plan, SingleStep
from pricing_core.common.resources import Resources
from pricing_core.contract.terms import Contract
from pricing_core.contract.trigger import Trigger
from pricing_core.engines.inputs import PricingInputs
from pricing_core.risk.model import RiskModel
from pricing_core.risk.registry import resolve_risk
from pricing_core.valuation.margin import check_quote
from pricing_core.valuation.result import pricing_result, wiped_out_result


def resolve_request(
    request: PricingRequest,
    risk: RiskModel | None = None,
    rates_digest: bytes | None = None,
    trigger: Trigger | None = None,
) -> PricingInputs:
    """Check a request as a whole, and resolve it into a contract and its models.

    A caller that already has the request's `risk` model, the digest of its rates or its `trigger`
    may pass them, to save working them out again.
    """
    risk = risk or resolve_risk(request.risk)
    contract = Contract.from_request(request.bond, request.valuation, risk.traits, trigger)
    kappa = request.distortion.kappa if request.distortion else 0.0
    if kappa and not risk.distortable:
        raise InputError(
            "/distortion",
            f"This `{request.risk.type}` model has events with no severity law to distort. Leave "
            "`distortion` out and use `spread_models`, or use an `event_table`.",
        )
    rates_digest = rates_digest or sha256(request.rates.model_dump_json().encode()).digest()
    return PricingInputs(contract, risk, request.rates, rates_digest, kappa)


def plan_pricing(request: PricingRequest, resources: Resources) -> Plan[PricingResult]:
    """The plan that prices a request, whose `calibrated` references must be resolved already."""
    inputs = resolve_request(request)
    if inputs.contract.wiped_out:
        inputs.risk.event_limits(resources)  # Faults in a table are still reported.
        report = EngineReport(type=request.engine.type, version=ENGINE_VERSION)
        return SingleStep(PricingResult, lambda _: wiped_out_result(inputs, report), 0.001)
    check_quote(inputs, request.valuation)
    finish = partial(pricing_result, inputs, resources, request.valuation, request.spread_models)
    # Each engine is imported on first use, since that takes a while.
    if isinstance(request.engine, ExactEngine):
        from pricing_core.engines.exact.planning import checked_pricer

        pricer = checked_pricer(inputs, resources)
        return SingleStep(
            PricingResult, lambda checkpoint: finish(*pricer.results(checkpoint)), pricer.seconds
        )

    from pricing_core.engines.monte_carlo.group import SimulationGroup
    from pricing_core.engines.monte_carlo.rounds import SimulationPlan

    group = SimulationGroup([inputs], request.engine, resources, detailed=True)
    # A Wang spread is no mean of paths, so its error takes a jackknife.
    jackknife = any(isinstance(model, WangSpread) for model in request.spread_models or ())
    return SimulationPlan(
        [group], request.engine, lambda done: finish(done[0].result(0)), jackknife=jackknife
    )
