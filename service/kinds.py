"""The kinds of job. An entry here, with examples in service/examples/, gives a kind its routes."""

import json
import pkgutil
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from models.calibration import CalibrationRequest, CalibrationResult
from models.decomposition import DecompositionRequest, DecompositionResult
from models.exceedance import ExceedanceRequest, ExceedanceResult
from models.pool import PoolRequest, PoolResult
from models.portfolio import PortfolioRequest, PortfolioResult
from models.pricing import PricingRequest
from models.results import PricingResult
from models.what_if import SolutionRequest, SolutionResult, SweepRequest, SweepResult
from pricing_core.common.fits import NO_FITS, REPORTS_FITS, Fits
from pricing_core.common.plan import Plan
from pricing_core.common.resources import Resources

_GIVE_WAY_SECONDS = 5
# Two threads that import parts of scipy or numba at once can see each other's half-made modules.
_importing = threading.RLock()


@cache
def load(name: str) -> Any:
    """Import the object named `module:attribute`.

    The numerical code is slow to import, so the service loads it this way when it is first needed.
    """
    with _importing:
        return pkgutil.resolve_name(name)


@dataclass(frozen=True)
class Kind:
    """A kind of job, such as a pricing or a sweep, with its schemas and its planner."""

    noun: str
    command: str
    """What follows `catbond` on the command line, to run such a job with no server."""
    purpose: str
    """The summary of the route that creates such a job."""
    request: type[BaseModel]
    result: type[BaseModel]
    planner: str
    """The `module:function` that takes a request and its resources, and returns a plan."""
    expires: bool = True
    """Whether a job that has succeeded is deleted once its time to live has passed."""

    @property
    def name(self) -> str:
        """The plural, as it appears in routes and store keys."""
        return f"{self.noun}s"

    @property
    def reports_fits(self) -> bool:
        """Whether its result says which calibrations it rests on."""
        return self.request in REPORTS_FITS

    def plan(
        self, request: BaseModel, resources: Resources, fits: Fits = NO_FITS
    ) -> Plan[BaseModel]:
        """The plan for a request, into which the specs of these `fits` have been filled."""
        if self.reports_fits:
            return load(self.planner)(request, resources, fits)
        return load(self.planner)(request, resources)

    def examples(self) -> dict[str, dict[str, Any]]:
        """OpenAPI example objects by name: each has a `summary`, and the request as its `value`."""
        paths = sorted((Path(__file__).parent / "examples" / self.name).glob("*.json"))
        # A file's name starts with its place in the list.
        return {p.stem.partition("-")[2]: json.loads(p.read_bytes()) for p in paths}


KINDS = {
    kind.name: kind
    for kind in (
        Kind(
            "pricing",
            "price",
            "Price a bond",
            PricingRequest,
            PricingResult,
            "pricing_core.analyses.prices:plan_price",
        ),
        Kind(
            "sweep",
            "sweep",
            "Price a bond over a grid of inputs, or in named scenarios",
            SweepRequest,
            SweepResult,
            "pricing_core.analyses.sweeps.planning:plan_sweep",
        ),
        Kind(
            "solution",
            "solve",
            "Find the input that meets a target",
            SolutionRequest,
            SolutionResult,
            "pricing_core.analyses.solutions:plan_solution",
        ),
        Kind(
            "calibration",
            "calibrate",
            "Fit a model to data",
            CalibrationRequest,
            CalibrationResult,
            "pricing_core.calibration.planning:plan_calibration",
            expires=False,
        ),
        Kind(
            "decomposition",
            "decompose",
            "Split a portfolio's risk into bonds and premiums",
            DecompositionRequest,
            DecompositionResult,
            "pricing_core.analyses.decomposition.planning:plan_decomposition",
        ),
        Kind(
            "pool",
            "pool",
            "Find the return on a pool of independent bonds",
            PoolRequest,
            PoolResult,
            "pricing_core.analyses.pools.planning:plan_pool",
        ),
        Kind(
            "exceedance",
            "exceedance",
            "Find a risk model's losses by return period",
            ExceedanceRequest,
            ExceedanceResult,
            "pricing_core.analyses.exceedance.planning:plan_exceedance",
        ),
        Kind(
            "portfolio",
            "portfolio",
            "Measure and optimise a portfolio of bonds",
            PortfolioRequest,
            PortfolioResult,
            "pricing_core.analyses.portfolios.planning:plan_portfolio",
        ),
    )
}


def warm_up(busy: Callable[[], bool] = lambda: False) -> None:
    """Import every planner, and compile or load every kernel.

    `busy` says whether requests are being served. They are given a few seconds to finish first.
    """
    load(KINDS["pricings"].planner)
    # A caller who is already here needs only a few kernels; loading the rest would slow that.
    give_way_until = time.monotonic() + _GIVE_WAY_SECONDS
    while busy() and time.monotonic() < give_way_until:
        time.sleep(0.02)
    load("pricing_core.library.warm:warm")()
    for kind in KINDS.values():
        load(kind.planner)
