"""Each kind of job as a plain function, for notebooks and scripts.

A request is a dict shaped like the service's JSON, or the schema from `models`. `tables` maps each
`table_id` in it to a polars or pandas data frame, or to a dict of columns. Each is read as an
uploaded file is, and the reader's warnings follow the result's own. A request that cannot be
answered raises `InputError`.
"""

import pkgutil
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from models.calibration import CalibrationRequest, CalibrationResult
from models.decomposition import DecompositionRequest, DecompositionResult
from models.exceedance import ExceedanceRequest, ExceedanceResult
from models.pool import PoolRequest, PoolResult
from models.portfolio import PortfolioRequest, PortfolioResult
from models.pricing import PricingRequest
from models.problems import field_errors
from models.results import PricingResult
from models.what_if import SolutionRequest, SolutionResult, SweepRequest, SweepResult
from pricing_core.common.errors import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import resolve_calibrations
from pricing_core.library.caller_tables import CallerTables

R = TypeVar("R", bound=BaseModel)
Data = Mapping[str, Any]


def price(request: PricingRequest | Data, *, tables: Data | None = None) -> PricingResult:
    """A bond's price, its error and its risk."""
    return _run("valuation.pricing:plan_pricing", PricingRequest, PricingResult, request, tables)


def sweep(request: SweepRequest | Data, *, tables: Data | None = None) -> SweepResult:
    """Prices over a grid of inputs."""
    return _run("analyses.sweeps:plan_sweep", SweepRequest, SweepResult, request, tables)


def solve(request: SolutionRequest | Data, *, tables: Data | None = None) -> SolutionResult:
    """The value of one input at which a bond meets a target."""
    return _run(
        "analyses.solutions:plan_solution", SolutionRequest, SolutionResult, request, tables
    )


def calibrate(
    request: CalibrationRequest | Data, *, tables: Data | None = None
) -> CalibrationResult:
    """A model fitted to data. Its `spec` can go straight into a pricing request."""
    planner = "calibration.planning:plan_calibration"
    return _run(planner, CalibrationRequest, CalibrationResult, request, tables)


def exceedance_curves(
    request: ExceedanceRequest | Data, *, tables: Data | None = None
) -> ExceedanceResult:
    """A loss model's losses by return period."""
    planner = "analyses.exceedance.planning:plan_exceedance"
    return _run(planner, ExceedanceRequest, ExceedanceResult, request, tables)


def decompose(
    request: DecompositionRequest | Data, *, tables: Data | None = None
) -> DecompositionResult:
    """A portfolio's risk, split into a ladder of bonds and premiums."""
    planner = "analyses.decomposition.planning:plan_decomposition"
    return _run(planner, DecompositionRequest, DecompositionResult, request, tables)


def pool(request: PoolRequest | Data) -> PoolResult:
    """The return on independent bonds held together. For any others, use `portfolio`."""
    return _run("analyses.pools.planning:plan_pool", PoolRequest, PoolResult, request, None)


def portfolio(request: PortfolioRequest | Data, *, tables: Data | None = None) -> PortfolioResult:
    """A year's loss on bonds that may share their events, and the best amounts to hold."""
    planner = "analyses.portfolios.planning:plan_portfolio"
    return _run(planner, PortfolioRequest, PortfolioResult, request, tables)


def _run(
    planner: str, schema: type[BaseModel], result: type[R], request: Any, tables: Data | None
) -> R:
    try:
        request = schema.model_validate(request)
    except ValidationError as error:
        first = field_errors(error, request, schema)[0]
        raise InputError(first.pointer, first.detail) from None
    resources = CallerTables(tables or {})
    # Each planner is imported on first use, since some are slow to import.
    plan = pkgutil.resolve_name(f"pricing_core.{planner}")
    answer = result.model_validate(
        execute(plan(resolve_calibrations(request, resources), resources))
    )
    if warnings := resources.warnings():
        return answer.model_copy(update={"warnings": [*dict(answer)["warnings"], *warnings]})
    return answer
