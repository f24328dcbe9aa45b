"""The plan for a decomposition."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import TypeAdapter

from models.base import Schema
from models.decomposition import BuildingPremium, DecompositionRequest, DecompositionResult
from models.severity import Severity
from pricing_core.analyses.decomposition.ladder import Ladder, build_ladder
from pricing_core.analyses.decomposition.portfolio import Portfolio, build_portfolio
from pricing_core.common.plan import Checkpoint, Plan, Stage
from pricing_core.common.resources import Resources, resolve_calibrations

_BUILDINGS = TypeAdapter(list[BuildingPremium])


class _Hazard(Schema):
    """The one field that may be a calibration, so that the search skips the buildings."""

    hazard: Severity


@dataclass(frozen=True)
class _DecompositionPlan:
    request: DecompositionRequest
    portfolio: Portfolio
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
    """Reads and checks the ladder, buildings, curves and footprint."""
    resolved = resolve_calibrations(_Hazard(hazard=request.hazard), resources)
    request = request.model_copy(update=dict(resolved))
    ladder = build_ladder(request)
    return _DecompositionPlan(request, build_portfolio(request, resources), ladder)
