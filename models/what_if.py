"""Sweeps and solutions: one pricing request, varied."""

from math import prod
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import InvalidField, Name, Notice, Real, Schema, added, require_unique
from models.hazard import BasisRisk
from models.job_result import JobResult
from models.labels import JobRequest
from models.pricing import PricingRequest
from models.results import EngineReport, MarketSpread, Metrics, PricingResult, RiskLoad
from models.uncertainty import FitSummary, Uncertainty

MAX_SWEEP_POINTS = 10_000


class LinkedPath(Schema):
    """A number of the base request that follows the one varied, as factor × value + offset."""

    path: Name
    """Dotted path to a number in `base`, such as `bond.trigger.exhaustion`."""
    factor: Real = 1
    """Multiplies the value."""
    offset: Real = 0
    """Is then added, in this number's own unit."""

    def value_at(self, value: float) -> float:
        return self.factor * value + self.offset


LinkedPaths = Annotated[list[LinkedPath], Field(max_length=20)]


class Axis(Schema):
    """One number of the base request, and the values that it takes."""

    path: Name
    """Dotted path to a number in `base`, such as `bond.trigger.steps.0.above`."""
    values: Annotated[list[Real], Field(min_length=1, max_length=MAX_SWEEP_POINTS)]
    """In that number's own unit."""
    linked: LinkedPaths | None = added()
    """Numbers that move with it, so that a layer can move and keep its width."""


class PathValue(Schema):
    """One number of the base request, and a value for it."""

    path: Name
    """Dotted path to a number in `base`, such as `bond.trigger.attachment`."""
    value: Real
    """In that number's own unit."""


class Scenario(Schema):
    """A named case."""

    name: Name
    """A name of your choice, which its point takes."""
    set: Annotated[list[PathValue], Field(max_length=100)]
    """How it differs from `base`. With no entries it is `base` itself."""


class SweepRequest(JobRequest):
    """Prices on common random numbers, over either a grid of `axes` or some `scenarios`."""

    base: PricingRequest
    """The request that is varied."""
    axes: Annotated[list[Axis], Field(min_length=1, max_length=3)] | None = added()
    """Up to three axes, with at most 10,000 points in all."""
    scenarios: Annotated[list[Scenario], Field(min_length=1, max_length=1000)] | None = added()
    """Named cases, in place of `axes`."""
    skip_invalid: Annotated[bool, Field(strict=True)] = added(False)
    """Whether a point that cannot be priced goes into `failed_points`. If not, it is refused, and
    the whole sweep with it."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if (self.axes is None) == (self.scenarios is None):
            raise InvalidField("axes", detail="Give exactly one of `axes` and `scenarios`.")
        require_unique(self.scenarios or (), "scenarios", "name")
        require_unique(self.axes or (), "axes", "path")
        points = prod(len(axis.values) for axis in self.axes or ())
        if points > MAX_SWEEP_POINTS:
            raise InvalidField(
                "axes",
                detail=f"These axes make {points:,} points: use at most {MAX_SWEEP_POINTS:,}.",
            )
        return self


class SweepPoint(Schema):
    """The price at one point of the grid, or in one scenario."""

    name: str | None = None
    """The scenario's name."""
    values: list[float]
    """The value on each axis, or each that the scenario sets."""
    price: float
    """Full price, in the face value's unit."""
    std_error: float
    """Its Monte Carlo standard error; 0 from the exact engine."""
    error_bound: float | None = None
    """The exact engine's bound on its error."""
    metrics: Metrics
    """Risk to the principal."""
    market_spreads: list[MarketSpread] | None = None
    """One for each of the base's `spread_models`; null if it has none."""
    uncertainty: Uncertainty | None = None
    """The effect of the fits' sampling error, if the base asks for it."""
    basis_risk: BasisRisk | None = None
    """The shortfall and the overpayment, without their events, if the base asks for them."""


class FailedPoint(Schema):
    """A point that could not be priced."""

    name: str | None = None
    """The scenario's name."""
    values: list[float]
    """The value on each axis, or each that the scenario sets."""
    pointer: str
    """JSON pointer to the field of the request that is at fault."""
    detail: str
    """The reason, and the cure."""


class SweepResult(JobResult):
    """Prices over a grid."""

    points: list[SweepPoint]
    """Every combination of values, with the last axis changing fastest, or every scenario in its
    order. Those in `failed_points` are left out."""
    failed_points: list[FailedPoint] | None = None
    """In the same order; null without `skip_invalid`."""
    risk_load: RiskLoad | None = None
    """`distortion` if any price carries one, and otherwise `none`. It is null only in results of
    earlier releases."""
    fits: list[FitSummary] | None = None
    """One for each `calibrated` model in the base; null if there is none."""
    engine: EngineReport
    """What ran. `paths` is the most that any point used."""
    warnings: list[Notice]
    """Each kind of warning once, with the first point that raised it."""


class Target(Schema):
    """A figure of the pricing result, and the value wanted for it."""

    field: Literal[
        "price",
        "clean_price",
        "metrics.term.expected_loss",
        "metrics.term.attachment_probability",
        "metrics.term.exhaustion_probability",
        "metrics.term.conditional_expected_loss",
        "metrics.first_year.expected_loss",
        "metrics.first_year.attachment_probability",
        "metrics.first_year.exhaustion_probability",
        "metrics.first_year.conditional_expected_loss",
        "metrics.annualised_expected_loss",
    ]
    """Dotted path into the pricing result."""
    value: Real
    """In that figure's own unit."""


class SolutionRequest(JobRequest):
    """Finds the value of one input at which the bond meets a target."""

    base: PricingRequest
    """The request to vary."""
    path: Name
    """Dotted path to a number in `base`, such as `bond.coupon.spread`."""
    low: Real
    """Lower end of the search, in that number's own unit."""
    high: Real
    """Upper end of the search."""
    target: Target
    """What to meet."""
    linked: LinkedPaths | None = added()
    """Numbers that move with `path`, so that a layer can move and keep its width."""

    @model_validator(mode="after")
    def _bracket(self) -> Self:
        if self.high <= self.low:
            raise InvalidField("high", detail=f"Set `high` above `low`, which is {self.low:g}.")
        return self


class SolutionResult(JobResult):
    """The input that meets the target."""

    value: float
    """The value found for `path`."""
    std_error: float
    """Its Monte Carlo standard error: the target figure's, divided by the local slope. Where the
    figure is flat, it is large enough for a 95% interval to span the flat range."""
    pricing: PricingResult
    """The base request priced at that value."""
    warnings: list[Notice]
    """Anything to know before relying on the value."""
