"""The plan for a decomposition."""

from models.decomposition import DecompositionRequest, DecompositionResult
from pricing_core.decomposition.ladder import build_ladder
from pricing_core.decomposition.portfolio import build_portfolio
from pricing_core.plan import Checkpoint, Plan, SingleStep
from pricing_core.resources import Resources, resolve_calibrations


def plan_decomposition(
    request: DecompositionRequest, resources: Resources
) -> Plan[DecompositionResult]:
    """Reads and checks the buildings, curves, footprint and ladder."""
    # Only the hazard can be a calibration, so the search is spared the long lists.
    bare = request.model_copy(update={"buildings": None, "curves": None})
    ladder = build_ladder(resolve_calibrations(bare, resources))
    portfolio = build_portfolio(request, resources)

    def compute(checkpoint: Checkpoint) -> DecompositionResult:
        # Imported here because it loads numba, which checking a request does not need.
        from pricing_core.decomposition.result import decompose

        return decompose(request, portfolio, ladder, checkpoint)

    seconds = len(portfolio.ids) * (1.5e-5 + 1e-8 * len(ladder.levels))
    return SingleStep(DecompositionResult, compute, seconds + 1e-7 * request.simulation.years)
