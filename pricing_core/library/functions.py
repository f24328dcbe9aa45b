"""Each kind of job as a plain function, for notebooks and scripts.

A request is a dict shaped like the service's JSON, or the schema from `models`. `tables` maps each
`table_id` in it to a file's path, a polars or pandas data frame, or a dict of columns. Each is read
as an uploaded file is, and the reader's warnings follow the result's own. `calibrations` maps each
`calibration_id` to the result of a fit, as `calibrate` returns it or as a dict. A request that
cannot be answered raises `InputError`. Long work shows a progress bar in a terminal or a notebook,
unless `progress` says otherwise.
"""

import pkgutil
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from models.calibration import CalibrationRequest, CalibrationResult
from models.decomposition import DecompositionRequest, DecompositionResult
from models.exceedance import ExceedanceRequest, ExceedanceResult
from models.labels import without_labels
from models.pool import PoolRequest, PoolResult
from models.portfolio import PortfolioRequest, PortfolioResult
from models.pricing import PricingRequest
from models.problems import field_errors
from models.results import PricingResult
from models.what_if import SolutionRequest, SolutionResult, SweepRequest, SweepResult
from pricing_core.common.errors import InputError
from pricing_core.common.fits import fill_calibrations, reports_fits
from pricing_core.common.plan import execute
from pricing_core.library.caller_resources import CallerResources
from pricing_core.library.progress import is_watched, progress_bar

M = TypeVar("M", bound=BaseModel)
R = TypeVar("R", bound=BaseModel)
Data = Mapping[str, Any]


def price(
    request: PricingRequest | Data,
    *,
    tables: Data | None = None,
    calibrations: Data | None = None,
    progress: bool | None = None,
) -> PricingResult:
    """A bond's price, its error and its risk."""
    planner = "analyses.prices:plan_price"
    resources = CallerResources(tables, calibrations)
    return _run(planner, PricingRequest, PricingResult, request, resources, progress)


def sweep(
    request: SweepRequest | Data,
    *,
    tables: Data | None = None,
    calibrations: Data | None = None,
    progress: bool | None = None,
) -> SweepResult:
    """Prices over a grid of inputs, or in named scenarios."""
    planner = "analyses.sweeps.planning:plan_sweep"
    resources = CallerResources(tables, calibrations)
    return _run(planner, SweepRequest, SweepResult, request, resources, progress)


def solve(
    request: SolutionRequest | Data,
    *,
    tables: Data | None = None,
    calibrations: Data | None = None,
    progress: bool | None = None,
) -> SolutionResult:
    """The value of one input at which a bond meets a target."""
    planner = "analyses.solutions:plan_solution"
    resources = CallerResources(tables, calibrations)
    return _run(planner, SolutionRequest, SolutionResult, request, resources, progress)


def calibrate(
    request: CalibrationRequest | Data, *, tables: Data | None = None, progress: bool | None = None
) -> CalibrationResult:
    """A model fitted to data. Its `spec` can go straight into a pricing request."""
    planner = "calibration.planning:plan_calibration"
    resources = CallerResources(tables)
    return _run(planner, CalibrationRequest, CalibrationResult, request, resources, progress)


def exceedance_curves(
    request: ExceedanceRequest | Data,
    *,
    tables: Data | None = None,
    calibrations: Data | None = None,
    progress: bool | None = None,
) -> ExceedanceResult:
    """A loss model's losses by return period."""
    planner = "analyses.exceedance.planning:plan_exceedance"
    resources = CallerResources(tables, calibrations)
    return _run(planner, ExceedanceRequest, ExceedanceResult, request, resources, progress)


def decompose(
    request: DecompositionRequest | Data,
    *,
    tables: Data | None = None,
    calibrations: Data | None = None,
    progress: bool | None = None,
) -> DecompositionResult:
    """A portfolio's risk, split into a ladder of bonds and premiums."""
    planner = "analyses.decomposition.planning:plan_decomposition"
    resources = CallerResources(tables, calibrations)
    return _run(planner, DecompositionRequest, DecompositionResult, request, resources, progress)


def pool(
    request: PoolRequest | Data, *, calibrations: Data | None = None, progress: bool | None = None
) -> PoolResult:
    """The return on independent bonds held together. For any others, use `portfolio`."""
    planner = "analyses.pools.planning:plan_pool"
    resources = CallerResources(None, calibrations)
    return _run(planner, PoolRequest, PoolResult, request, resources, progress)


def portfolio(
    request: PortfolioRequest | Data,
    *,
    tables: Data | None = None,
    calibrations: Data | None = None,
    progress: bool | None = None,
) -> PortfolioResult:
    """A year's loss on bonds that may share their events, and the best amounts to hold."""
    planner = "analyses.portfolios.planning:plan_portfolio"
    resources = CallerResources(tables, calibrations)
    return _run(planner, PortfolioRequest, PortfolioResult, request, resources, progress)


def checked_request(request: Any, schema: type[M]) -> M:
    """A request as its schema, or else an `InputError` about the first field to change."""
    try:
        return schema.model_validate(request)
    except ValidationError as error:
        first = field_errors(error, request, schema)[0]
        raise InputError(first.pointer, first.detail) from None


def _run(
    planner: str,
    schema: type[BaseModel],
    result: type[R],
    request: Any,
    resources: CallerResources,
    progress: bool | None,
) -> R:
    request, fits = fill_calibrations(without_labels(checked_request(request, schema)), resources)
    arguments = (request, resources, fits) if reports_fits(schema) else (request, resources)
    shown = is_watched() if progress is None else progress
    label = schema.__name__.removesuffix("Request")
    with progress_bar(label) if shown else nullcontext() as report:
        # Each planner is imported on first use, since some are slow to import.
        plan = pkgutil.resolve_name(f"pricing_core.{planner}")(*arguments)
        return resources.with_warnings(result.model_validate(execute(plan, progress=report)))
