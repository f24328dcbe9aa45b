"""Sweeps and solutions: one pricing request, varied."""

from math import prod
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import InvalidField, Name, Notice, Real, Schema, require_unique
from models.pricing import PricingRequest
from models.results import EngineReport, Metrics, PricingResult

MAX_SWEEP_POINTS = 10_000


class Axis(Schema):
    """One number of the base request, and the values that it takes."""

    path: Name
    """Dotted path to a number in `base`, such as `bond.trigger.steps.0.above`."""
    values: Annotated[list[Real], Field(min_length=1, max_length=MAX_SWEEP_POINTS)]
    """In that number's own unit."""


class SweepRequest(Schema):
    """Prices over a grid, on common random numbers."""

    base: PricingRequest
    """The request that the axes vary."""
    axes: Annotated[list[Axis], Field(min_length=1, max_length=3)]
    """Up to three axes, with at most 10,000 points in all."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        require_unique(self.axes, "axes", "path")
        points = prod(len(axis.values) for axis in self.axes)
        if points > MAX_SWEEP_POINTS:
            raise InvalidField(
                "axes",
                detail=f"These axes make {points:,} points: use at most {MAX_SWEEP_POINTS:,}.",
            )
        return self


class SweepPoint(Schema):
    """The price at one point of the grid."""

    values: list[float]
    """The value on each axis."""
    price: float
    """Full price, in the face value's unit."""
    std_error: float
    """Its Monte Carlo standard error; 0 from the exact engine."""
    error_bound: float | None = None
    """The exact engine's bound on its error."""
    metrics: Metrics
    """Risk to the principal."""


class SweepResult(Schema):
    """Prices over a grid."""

    points: list[SweepPoint]
    """Every combination of values, with the last axis changing fastest."""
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


class SolutionRequest(Schema):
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

    @model_validator(mode="after")
    def _bracket(self) -> Self:
        if self.high <= self.low:
            raise InvalidField("high", detail=f"Set `high` above `low`, which is {self.low:g}.")
        return self


class SolutionResult(Schema):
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
