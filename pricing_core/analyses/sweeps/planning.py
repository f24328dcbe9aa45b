"""From a sweep's request to its plan."""

from models.base import Notice
from models.pricing import ExactEngine
from models.uncertainty import Uncertainty
from models.what_if import SweepRequest, SweepResult
from pricing_core.analyses.sweeps.grid import Grid
from pricing_core.analyses.sweeps.simulated import simulated_sweep
from pricing_core.common.errors import InputError
from pricing_core.common.fits import NO_FITS, Fits
from pricing_core.common.plan import Plan
from pricing_core.common.resources import Resources
from pricing_core.valuation.engine_choice import choose_engine


def plan_sweep(
    request: SweepRequest, resources: Resources, fits: Fits = NO_FITS
) -> Plan[SweepResult]:
    """The plan for a request into which the specs of these `fits` have been filled."""
    base = request.base
    if base.sample_paths:
        raise InputError(
            "/base/sample_paths",
            "A sweep returns no paths. Leave this out, and price the point whose paths you want.",
        )
    fits = fits.under("base")
    grid = Grid(request, fits, resources)
    engine = choose_engine(base.engine, grid.bonds.values(), resources)
    # The exact engine and the fitting code are imported on first use, since that takes a while.
    if isinstance(engine, ExactEngine):
        from pricing_core.analyses.sweeps.exact import ExactSweep

        plan = ExactSweep(grid).simplified()
    else:
        plan = simulated_sweep(grid, engine)
    if not base.uncertainty:
        return plan
    from pricing_core.analyses.uncertainty.planning import UncertainPlan

    for variants in dict.fromkeys(point.variants for point in grid.points):
        variants.refuse_fitted(fits)

    def finish(result: SweepResult, found: list[Uncertainty], more: list[Notice]) -> SweepResult:
        by_point = {
            (grid.points[number].name, *grid.points[number].values): own
            for number, own in zip(grid.bonds, found, strict=True)
        }
        points = [
            point.model_copy(update={"uncertainty": by_point[point.name, *point.values]})
            for point in result.points
        ]
        return result.model_copy(update={"points": points, "warnings": result.warnings + more})

    bonds = list(grid.bonds.values())
    return UncertainPlan(plan, SweepResult, finish, base, bonds, fits, resources, "/base")
