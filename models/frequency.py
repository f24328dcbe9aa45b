"""Laws for the number and timing of events."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from models.base import Calibrated, InvalidField, NonNegative, Number, Schema

MAX_EVENT_RATE = 1e6


def _require_positive_weight(weights: list[float]) -> list[float]:
    if not any(weights):
        raise ValueError("Make at least one month's weight positive.")
    return weights


EventRate = Annotated[Number, Field(ge=0, le=MAX_EVENT_RATE)]
Amplitude = Annotated[Number, Field(ge=-MAX_EVENT_RATE, le=MAX_EVENT_RATE)]
MonthlyWeights = Annotated[
    list[NonNegative], Field(min_length=12, max_length=12), AfterValidator(_require_positive_weight)
]


class Poisson(Schema):
    """Events arrive independently at a steady or seasonal rate."""

    type: Literal["poisson"]
    rate: EventRate
    """Mean number of events a year."""
    monthly_weights: MonthlyWeights | None = None
    """Relative share of the year's events in each month, from January."""


class NegativeBinomial(Schema):
    """A Poisson rate drawn from a gamma law afresh each risk year."""

    type: Literal["negative_binomial"]
    mean: EventRate
    """Mean number of events a year."""
    variance: Annotated[Number, Field(ge=0, le=MAX_EVENT_RATE**2)]
    """Variance of the number of events a year; above the mean."""
    monthly_weights: MonthlyWeights | None = None
    """Relative share of the year's events in each month, from January."""

    @model_validator(mode="after")
    def _overdispersed(self) -> Self:
        if self.mean == 0:
            raise InvalidField(
                "mean", detail="Give a positive mean, or use `poisson` with a rate of 0."
            )
        if self.variance <= self.mean:
            raise InvalidField(
                "variance",
                detail=f"Give a variance above the mean of {self.mean:g}, or use `poisson`.",
            )
        return self


class Yearly(Schema):
    """Poisson events whose rate changes from one risk year to the next."""

    type: Literal["yearly"]
    rates: Annotated[list[EventRate], Field(min_length=1, max_length=200)]
    """Mean number of events in each risk year, counted from issue."""
    monthly_weights: MonthlyWeights | None = None
    """Relative share of the year's events in each month, from January."""


class Cyclic(Schema):
    """Poisson events whose yearly intensity, s years after issue, is

    base + sine_amplitude·sin²(s + sine_phase) + cycle_amplitude·exp(cos(2πs / cycle_years)).
    """

    type: Literal["cyclic"]
    base: Amplitude
    """Constant part, in events a year."""
    sine_amplitude: Amplitude
    """Size of the sine term, in events a year."""
    sine_phase: Annotated[Number, Field(ge=-1e6, le=1e6)]
    """Phase of the sine term, in radians."""
    cycle_amplitude: Amplitude
    """Size of the cycle term, in events a year."""
    cycle_years: Annotated[Number, Field(ge=0.05, le=1e6)]
    """Length of the cycle, in years."""


Frequency = Annotated[
    Poisson | NegativeBinomial | Yearly | Cyclic | Calibrated, Field(discriminator="type")
]
