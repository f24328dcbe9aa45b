"""From a pricing request to the plan that prices it. Every price starts here."""

from collections.abc import Callable
from hashlib import sha256
from typing import Any

from models.base import Notice
from models.pricing import ExactEngine, MonteCarloEngine, PricingRequest
from models.results import EngineReport, PricingResult, TableError
from models.spreads import WangSpread
from pricing_core.common.errors import InputError
from pricing_core.common.fits import NO_FITS, Fits
from pricing_core.common.plan import ENGINE_VERSION, Checkpoint, Plan, SingleStep
from pricing_core.common.resources import Resources
from pricing_core.contract.terms import Contract
from pricing_core.contract.trigger import Trigger
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.result import EngineResult
from pricing_core.risk.model import RiskModel
from pricing_core.risk.registry import resolve_risk
from pricing_core.valuation.engine_choice import choose_engine
from pricing_core.valuation.margin import discount_margin
from pricing_core.valuation.result import pricing_result, wiped_out_result


def resolve_request(
    request: PricingRequest,
    risk: RiskModel | None = None,
    rates_digest: bytes | None = None,
    trigger: Trigger | None = None,
) -> PricingInputs:
    """Check a request as a whole, and resolve it into a contract and its models.

    A caller that already has the request's `risk` model or the digest of its rates may pass them,
    to save working them out again. A `trigger` takes the place of the bond's own.
    """
    risk = risk or resolve_risk(request.risk)
    contract = Contract.from_request(request.bond, request.valuation, risk.traits, trigger)
    risk = risk.read_by(contract.trigger.zones)
    if request.basis_risk and not contract.trigger.zones:
        raise InputError(
            "/basis_risk", "Basis risk is measured only for a `zones` trigger. Leave this out."
        )
    kappa = request.distortion.kappa if request.distortion else 0.0
    if kappa and not risk.distortable:
        raise InputError(
            "/distortion",
            f"This `{request.risk.type}` model has events with no severity law to distort. Leave "
            "`distortion` out and use `spread_models`, or use an `event_table`.",
        )
    rates_digest = rates_digest or sha256(request.rates.model_dump_json().encode()).digest()
    return PricingInputs(contract, risk, request.rates, rates_digest, kappa)


def plan_pricing(
    request: PricingRequest, resources: Resources, fits: Fits = NO_FITS
) -> Plan[PricingResult]:
    """The plan that prices a request, into which the specs of these `fits` have been filled.

    It leaves out `uncertainty`, which takes many prices.
    """
    inputs = resolve_request(request)
    complete = _completion(request, inputs, fits, resources)
    engine = choose_engine(request.engine, [inputs], resources)
    if inputs.contract.wiped_out:
        inputs.risk.event_limits(resources)  # Faults in a table are still reported.
        report = EngineReport(type=engine.type, version=ENGINE_VERSION)
        return SingleStep(
            PricingResult, lambda _: complete(wiped_out_result(inputs, report)), 0.001
        )
    # A market price that no margin gives is refused before any time is spent on pricing.
    discount_margin(inputs, request.valuation)

    def finish(found: EngineResult) -> PricingResult:
        quoted = request.valuation, request.spread_models
        return complete(pricing_result(inputs, resources, *quoted, found))

    # Each engine is imported on first use, since that takes a while.
    if isinstance(engine, ExactEngine):
        from pricing_core.engines.exact.exact_risk import listed_years
        from pricing_core.engines.exact.planning import checked_pricer

        pricer = checked_pricer(inputs, resources)

        def compute(checkpoint: Checkpoint) -> PricingResult:
            [found] = pricer.results(checkpoint)
            if listed_years(inputs.risk, resources):
                found = found._replace(table_error=_table_error(inputs, resources))
            return finish(found)

        return SingleStep(PricingResult, compute, pricer.seconds)

    from pricing_core.engines.monte_carlo.group import SimulationGroup
    from pricing_core.engines.monte_carlo.rounds import SimulationPlan

    group = SimulationGroup([inputs], engine, resources, detailed=True)
    # A Wang spread is no mean of paths, so its error takes a jackknife.
    jackknife = any(isinstance(model, WangSpread) for model in request.spread_models or ())
    return SimulationPlan(
        [group], engine, lambda done: finish(done[0].result(0)), jackknife=jackknife
    )


def _table_error(bond: PricingInputs, resources: Resources) -> TableError | None:
    """The error from a year table's length. Even for an exact price, a simulation measures it."""
    from pricing_core.engines.monte_carlo.group import SimulationGroup
    from pricing_core.engines.monte_carlo.table_error import table_error

    group = SimulationGroup([bond], MonteCarloEngine(type="monte_carlo"), resources, detailed=False)
    return table_error(group, 0)


def _completion(
    request: PricingRequest, bond: PricingInputs, fits: Fits, resources: Resources
) -> Callable[[PricingResult], PricingResult]:
    """The function that adds a result's fits, sample paths and catalogue. Those are checked now."""
    if not (fits or request.sample_paths or bond.contract.trigger.zones):
        return lambda result: result
    # This imports the schemas of every kind of fit, which a plain price can do without.
    from pricing_core.valuation.fit_summaries import (
        extrapolation_warnings,
        fit_summaries,
        repeated_warnings,
    )

    summaries = fit_summaries(fits)
    of_catalogue, basis_warnings = _catalogue_fields(request, bond, resources)
    paths = None
    if request.sample_paths:
        from pricing_core.valuation.sample_paths import SamplePaths

        seed = getattr(request.engine, "seed", 0)
        paths = SamplePaths(bond, request.sample_paths, seed, resources)

    def complete(result: PricingResult) -> PricingResult:
        beyond = extrapolation_warnings(bond, fits, resources)
        warnings = [*result.warnings, *beyond, *repeated_warnings(fits), *basis_warnings]
        drawn = paths.draw() if paths else None
        added = {"fits": summaries, "sample_paths": drawn, "warnings": warnings}
        return result.model_copy(update=added | of_catalogue)

    return complete


def _catalogue_fields(
    request: PricingRequest, bond: PricingInputs, resources: Resources
) -> tuple[dict[str, Any], list[Notice]]:
    """The fields of a result that only a hazard catalogue has, and the warnings of basis risk."""
    found = bond.risk.write_downs(resources)
    if found is None:
        return {}, []
    from pricing_core.valuation.basis_risk import basis_risk
    from pricing_core.valuation.catalogue_summary import catalogue_summary

    summary = catalogue_summary(*found, bond.risk.schema.years, bond.contract.face_value)
    if request.basis_risk is None:
        return {"catalogue": summary}, []
    basis, warnings = basis_risk(request.basis_risk, bond.risk, resources, with_events=True)
    return {"catalogue": summary, "basis_risk": basis}, warnings
