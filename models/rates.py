"""Interest rate models. Time counts from the valuation."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    Calibrated,
    Fraction,
    InterestRate,
    Number,
    Schema,
    require_increasing,
)

MeanReversion = Annotated[Number, Field(ge=0, le=1000)]


class FlatRates(Schema):
    """One rate for every maturity."""

    type: Literal["flat"]
    rate: InterestRate
    """Yearly rate, continuously compounded, as a fraction."""


class CurvePoint(Schema):
    """One zero rate."""

    time: Annotated[Number, Field(gt=0, le=200)]
    """Years from the valuation."""
    zero_rate: InterestRate
    """Yearly rate to that time, continuously compounded, as a fraction."""


class CurveRates(Schema):
    """Log-linear in the discount factor, with the last zero rate held beyond the end."""

    type: Literal["curve"]
    points: Annotated[list[CurvePoint], Field(min_length=1, max_length=20_000)]
    """Zero rates in increasing order of time."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_increasing(self.points, "points", "time")
        return self


class VasicekProcess(Schema):
    """dr = mean_reversion·(long_run_mean − r)·dt + volatility·dW."""

    initial: InterestRate
    """The short rate at the valuation, as a fraction."""
    mean_reversion: MeanReversion
    """Speed of the pull to the long-run mean, per year."""
    long_run_mean: InterestRate
    """The rate reverted to, as a fraction."""
    volatility: Fraction
    """Standard deviation of the rate's change, per square root of a year."""


class VasicekRates(VasicekProcess):
    """A normal short rate: dr = mean_reversion·(long_run_mean − r)·dt + volatility·dW."""

    type: Literal["vasicek"]


class CirRates(Schema):
    """Cox-Ingersoll-Ross: dr = mean_reversion·(long_run_mean − r)·dt + volatility·√r·dW."""

    type: Literal["cir"]
    initial: Fraction
    """The short rate at the valuation, as a fraction."""
    mean_reversion: MeanReversion
    """Speed of the pull to the long-run mean, per year."""
    long_run_mean: Fraction
    """The rate reverted to, as a fraction."""
    volatility: Annotated[Number, Field(ge=0, le=10)]
    """Multiplies √r in the rate's change, per square root of a year."""
    market_price_of_risk: Annotated[Number, Field(ge=-5, le=5)] = 0
    """Added to the mean reversion for pricing, per year; negative raises long rates."""


class VasicekPairRates(Schema):
    """Correlated discount and index rates. A floater pays exp(index) − 1, fixed on payment."""

    type: Literal["vasicek_pair"]
    discount: VasicekProcess
    """The short rate that discounts payments."""
    index: VasicekProcess
    """The continuously compounded rate behind the floating index."""
    correlation: Annotated[Number, Field(ge=-1, le=1)]
    """Correlation of the two Brownian motions."""


Rates = Annotated[
    FlatRates | CurveRates | VasicekRates | CirRates | VasicekPairRates | Calibrated,
    Field(discriminator="type"),
]
