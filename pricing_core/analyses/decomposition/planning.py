"""The entry point of a decomposition: its request becomes a plan that can be run."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import TypeAdapter

from models.base import Schema
from models.decomposition import BuildingPremium, DecompositionRequest, DecompositionResult
from models.severity import Severity
from pricing_core.analyses.decomposition.ladder import Ladder, build_ladder
from pricing_core.analyses.decomposition.portfolio import BuildingPortfolio, build_portfolio
from pricing_core.common.plan import Checkpoint, Plan, Stage
from pricing_core.common.resources import Resources, resolve_calibrations

_BUILDINGS = TypeAdapter(list[BuildingPremium])


class _Hazard(Schema):
    """Holds the one field that may refer to a calibration.

    Resolving that reference in the whole request would walk through every building.
    """

    hazard: Severity


@dataclass(frozen=True)
class _DecompositionPlan:
    """A plan with a single chunk, whose output is the result as lines of JSON."""

    request: DecompositionRequest
    portfolio: BuildingPortfolio
    ladder: Ladder

    @property
    def seconds(self) -> float:
        per_building = 1e-5 + 1e-8 * len(self.ladder.levels)
        return len(self.portfolio.ids) * per_building + 1e-7 * self.request.simulation.years

    def start(self) -> Stage:
        return Stage(b"", 1)

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        # Imported here because it loads numba, which checking a request does not need.
        from pricing_core.analyses.decomposition.result import result_lines

        return result_lines(self.request, self.portfolio, self.ladder, checkpoint)

    def advance(self, state: bytes, parts: Sequence[bytes]) -> DecompositionResult:
        # A line at a time, because one call on the whole would hold the GIL for seconds.
        summary, *batches = parts[0].split(b"\n")
        buildings = [each for batch in batches for each in _BUILDINGS.validate_json(batch)]
        result = DecompositionResult.model_validate_json(summary)
        return result.model_copy(update={"buildings": buildings})


def plan_decomposition(
    request: DecompositionRequest, resources: Resources
) -> Plan[DecompositionResult]:
    """Read and check the ladder, buildings, curves and footprint, and return the plan."""
    resolved = resolve_calibrations(_Hazard(hazard=request.hazard), resources)
    request = request.model_copy(update=dict(resolved))
    ladder = build_ladder(request)
    return _DecompositionPlan(request, build_portfolio(request, resources), ladder)
