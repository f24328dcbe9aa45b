"""Laws for the size of one event. A negative draw counts as 0."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    MAX_AMOUNT,
    Calibrated,
    InvalidField,
    NonNegative,
    Number,
    OpenFraction,
    Real,
    Schema,
)

Scale = Annotated[Number, Field(ge=1 / MAX_AMOUNT, le=MAX_AMOUNT)]
Shape = Annotated[Number, Field(ge=1e-3, le=1e6)]
TailShape = Annotated[Number, Field(ge=-10, le=10)]
Truncation = Annotated[
    Real | None,
    Field(
        description="Gives the law of the losses that exceed this, in loss units: for a record "
        "with a reporting threshold.",
        exclude_if=lambda value: value is None,
    ),
]


class Lognormal(Schema):
    """The logarithm of the loss is normal."""

    type: Literal["lognormal"]
    mu: Annotated[Number, Field(ge=-100, le=100)]
    """Mean of the natural logarithm of the loss."""
    sigma: Annotated[Number, Field(ge=1e-9, le=50)]
    """Standard deviation of the natural logarithm of the loss."""
    truncated_at: Truncation = None


class Exponential(Schema):
    """Survival exp(−x / mean)."""

    type: Literal["exponential"]
    mean: Scale
    """Mean, in loss units."""
    truncated_at: Truncation = None


class Gamma(Schema):
    """The gamma law, with mean shape × scale."""

    type: Literal["gamma"]
    shape: Shape
    """Shape; 1 gives the exponential law."""
    scale: Scale
    """Scale, in loss units."""
    truncated_at: Truncation = None


class Weibull(Schema):
    """Survival exp(−(x / scale)^shape)."""

    type: Literal["weibull"]
    shape: Shape
    """Shape; below 1 the tail is heavier than exponential."""
    scale: Scale
    """Scale, in loss units."""
    truncated_at: Truncation = None


class Gev(Schema):
    """Generalised extreme value: F(x) = exp(−(1 + shape·(x − location)/scale)^(−1/shape))."""

    type: Literal["gev"]
    location: Real
    """Location, in loss units."""
    scale: Scale
    """Scale, in loss units."""
    shape: TailShape
    """Positive for a heavy tail (the reverse of scipy's sign)."""
    truncated_at: Truncation = None


class Gpd(Schema):
    """Generalised Pareto: survival (1 + shape·(x − threshold)/scale)^(−1/shape)."""

    type: Literal["gpd"]
    threshold: Real = 0
    """The least value, in loss units."""
    scale: Scale
    """Scale, in loss units."""
    shape: TailShape
    """Positive for a heavy tail; negative for a bounded one."""


class Burr(Schema):
    """Burr XII: survival (1 + (x / scale)^c)^−k."""

    type: Literal["burr"]
    c: Shape
    """Inner exponent."""
    k: Shape
    """Outer exponent. The tail falls as x^(−c·k)."""
    scale: Scale
    """Scale, in loss units."""
    truncated_at: Truncation = None


class Empirical(Schema):
    """Exactly these values, never interpolated."""

    type: Literal["empirical"]
    values: Annotated[list[Real], Field(min_length=1, max_length=200_000)]
    """The possible losses, in loss units and in any order."""
    weights: list[NonNegative] | None = None
    """One relative weight for each value. Equal if left out."""

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if self.weights is None:
            return self
        if len(self.weights) != len(self.values):
            raise InvalidField(
                "weights",
                detail=f"Give one weight for each of the {len(self.values)} values, "
                f"not {len(self.weights)}.",
            )
        if not any(self.weights):
            raise InvalidField("weights", detail="Make at least one weight positive.")
        return self


class BetaBody(Schema):
    """A beta law stretched from `minimum` to the spliced law's threshold."""

    type: Literal["beta"]
    minimum: Real
    """The least value, in loss units."""
    a: Shape
    """First shape of the beta law."""
    b: Shape
    """Second shape of the beta law."""


Body = Annotated[
    BetaBody | Lognormal | Exponential | Gamma | Weibull | Gev | Gpd | Burr | Empirical,
    Field(discriminator="type"),
]


class Spliced(Schema):
    """A body up to the threshold, and a generalised Pareto tail above it."""

    type: Literal["spliced"]
    body: Body
    """The law up to the threshold: a stretched beta, or another family truncated there."""
    threshold: Real
    """Where the tail starts, in loss units."""
    tail_probability: OpenFraction
    """Probability of a loss above the threshold."""
    scale: Scale
    """Scale of the tail, in loss units."""
    shape: TailShape
    """Shape of the tail; positive is heavy."""

    @model_validator(mode="after")
    def _body_below_threshold(self) -> Self:
        if isinstance(self.body, BetaBody) and self.body.minimum >= self.threshold:
            raise InvalidField(
                "body",
                "minimum",
                detail=f"Set the minimum below the threshold of {self.threshold:g}.",
            )
        return self


Severity = Annotated[
    Lognormal | Exponential | Gamma | Weibull | Gev | Gpd | Burr | Spliced | Empirical | Calibrated,
    Field(discriminator="type"),
]
