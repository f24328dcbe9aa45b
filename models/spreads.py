"""Models that turn a bond's first full year on risk into the spread that the market asks."""

from typing import Annotated, Literal

from pydantic import Field

from models.base import CouponRate, Number, Schema

Exponent = Annotated[Number, Field(ge=0, le=10)]


class WangSpread(Schema):
    """Wang's two-factor model: the integral over x of t(Φ⁻¹(S(x)) + market_price_of_risk)."""

    type: Literal["wang"]
    market_price_of_risk: Annotated[Number, Field(ge=-10, le=10)] = 0.454
    """Shift of the normal score of each exceedance probability."""
    degrees_of_freedom: Annotated[Number, Field(ge=0.1, le=1e6)] = 5
    """Of Student's t; fewer load remote risks more."""


class LaneSpread(Schema):
    """Lane's model: EL + gamma·PFL^alpha·CEL^beta."""

    type: Literal["lane"]
    gamma: Annotated[Number, Field(ge=0, le=1000)] = 0.55
    """Size of the risk load."""
    alpha: Exponent = 0.495
    """Exponent of the attachment probability."""
    beta: Exponent = 0.574
    """Exponent of the conditional expected loss."""


class MultipleSpread(Schema):
    """A fixed multiple of expected loss."""

    type: Literal["multiple"]
    multiple: Annotated[Number, Field(gt=0, le=1e6)]
    """Spread divided by the expected loss of the first full year on risk."""


class QuotedSpread(Schema):
    """A spread from a broker's sheet."""

    type: Literal["quoted"]
    spread: Annotated[CouponRate, Field(ge=0)]
    """Yearly margin over the riskless rates, as a fraction of principal."""


SpreadModel = Annotated[
    WangSpread | LaneSpread | MultipleSpread | QuotedSpread, Field(discriminator="type")
]
