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

from pricing_core.common.fits import NO_FITS, Fits, reports_fits
from pricing_core.common.plan import Plan
from pricing_core.common.resources import Resources
from service.kernels import finish_compiling, has_helpers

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
    request_schema: str
    """Its `module:class`, as is the next. A command need not import the other kinds' schemas."""
    result_schema: str
    planner: str
    """The `module:function` that takes a request and its resources, and returns a plan."""
    expires: bool = True
    """Whether a job that has succeeded is deleted once its time to live has passed."""

    @property
    def name(self) -> str:
        """The plural, as it appears in routes and store keys."""
        return f"{self.noun}s"

    @property
    def request(self) -> type[BaseModel]:
        return load(self.request_schema)

    @property
    def result(self) -> type[BaseModel]:
        return load(self.result_schema)

    @property
    def reports_fits(self) -> bool:
        """Whether its result says which calibrations it rests on."""
        return reports_fits(self.request)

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
            "models.pricing:PricingRequest",
            "models.results:PricingResult",
            "pricing_core.analyses.prices:plan_price",
        ),
        Kind(
            "sweep",
            "sweep",
            "Price a bond over a grid of inputs, or in named scenarios",
            "models.what_if:SweepRequest",
            "models.what_if:SweepResult",
            "pricing_core.analyses.sweeps.planning:plan_sweep",
        ),
        Kind(
            "solution",
            "solve",
            "Find the input that meets a target",
            "models.what_if:SolutionRequest",
            "models.what_if:SolutionResult",
            "pricing_core.analyses.solutions:plan_solution",
        ),
        Kind(
            "calibration",
            "calibrate",
            "Fit a model to data",
            "models.calibration:CalibrationRequest",
            "models.calibration:CalibrationResult",
            "pricing_core.calibration.planning:plan_calibration",
            expires=False,
        ),
        Kind(
            "decomposition",
            "decompose",
            "Split a portfolio's risk into bonds and premiums",
            "models.decomposition:DecompositionRequest",
            "models.decomposition:DecompositionResult",
            "pricing_core.analyses.decomposition.planning:plan_decomposition",
        ),
        Kind(
            "pool",
            "pool",
            "Find the return on a pool of independent bonds",
            "models.pool:PoolRequest",
            "models.pool:PoolResult",
            "pricing_core.analyses.pools.planning:plan_pool",
        ),
        Kind(
            "exceedance",
            "exceedance",
            "Find a risk model's losses by return period",
            "models.exceedance:ExceedanceRequest",
            "models.exceedance:ExceedanceResult",
            "pricing_core.analyses.exceedance.planning:plan_exceedance",
        ),
        Kind(
            "portfolio",
            "portfolio",
            "Measure and optimise a portfolio of bonds",
            "models.portfolio:PortfolioRequest",
            "models.portfolio:PortfolioResult",
            "pricing_core.analyses.portfolios.planning:plan_portfolio",
        ),
    )
}


def warm_up(busy: Callable[[], bool] = lambda: False) -> None:
    """Import every planner, and compile or load every kernel.

    `busy` says whether requests are being served. They are given a few seconds to finish first.
    """
    load(KINDS["pricings"].planner)
    if has_helpers():  # This is then all that a first price would be left waiting for.
        load("pricing_core.library.warm:warm_steps")()
    # A caller who is already here needs only a few kernels; loading the rest would slow that.
    give_way_until = time.monotonic() + _GIVE_WAY_SECONDS
    while busy() and time.monotonic() < give_way_until:
        time.sleep(0.02)
    load("pricing_core.library.warm:warm")()
    finish_compiling()
    for kind in KINDS.values():
        load(kind.planner)
