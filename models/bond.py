"""A bond's term sheet."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from models.base import (
    WHOLE,
    CouponRate,
    Fraction,
    InvalidField,
    Name,
    NonNegative,
    Number,
    Positive,
    Schema,
    added,
    require_unique,
)
from models.triggers import Trigger

MAX_TERM_YEARS = 100

PerYear = Annotated[int, Field(ge=1, le=12), WHOLE]


def _calendar_date(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        value = datetime.date.fromisoformat(value)
    if not isinstance(value, datetime.date):
        raise ValueError("Give the date as YYYY-MM-DD.")
    if not 1800 <= value.year <= 2400:
        raise ValueError("Give a date between the years 1800 and 2400.")
    return value


def _day_count_spelling(value: Any) -> Any:
    """Map the spellings of a day count that term sheets use, such as ACT/360, to the schema's."""
    if not isinstance(value, str):
        return value
    found = re.fullmatch(r"(act|actual|30|thirty)[/_ -]?(360|365)[_ ]?(f|fixed)?", value.lower())
    if not found:
        return value
    return f"{'actual' if found[1].startswith('act') else '30'}/{found[2]}"


Date = Annotated[datetime.date, BeforeValidator(_calendar_date)]
DayCount = Annotated[
    Literal["actual/360", "actual/365", "30/360"], BeforeValidator(_day_count_spelling)
]


class FixedCoupon(Schema):
    """Pays rate × period length."""

    type: Literal["fixed"]
    rate: CouponRate
    """Yearly rate, as a fraction of principal."""
    per_year: PerYear
    """Payments a year."""


class FloatingCoupon(Schema):
    """Pays (index + spread) × period length."""

    type: Literal["floating"]
    spread: CouponRate
    """Yearly margin over the index, as a fraction of principal."""
    per_year: PerYear
    """Payments a year."""


class BulletCoupon(Schema):
    """Pays rate × face value once, at maturity, whatever the term."""

    type: Literal["bullet"]
    rate: CouponRate
    """The whole payment, as a fraction of face value."""


Coupon = Annotated[FixedCoupon | FloatingCoupon | BulletCoupon, Field(discriminator="type")]


class IssuerDefault(Schema):
    """Over a term T, a payment at time t is weighted by (1 − probability)^(t/T)."""

    probability: Fraction
    """Probability of default over the whole term."""
    probability_if_triggered: Fraction | None = None
    """Applies instead once any principal is lost. The same if left out."""


class BondDates(Schema):
    """Calendar terms. No date is moved for weekends or holidays."""

    issue: Date
    """The day that interest starts to accrue."""
    maturity: Date
    """The day that principal is repaid."""
    day_count: DayCount
    """How the length of a coupon period is measured. 30/360 is the bond basis."""
    first_coupon: Date | None = None
    """Ends a short or long first period; later periods count from it."""
    end_of_month: bool | None = added()
    """Whether coupons fall on the last day of their month, or keep the day of the month of the
    issue or `first_coupon`. If left out, they fall on month ends where the issue and the maturity
    do, there is no `first_coupon`, and keeping the day would leave a short last period."""
    risk_start: Date | None = None
    """The first day on risk, from which risk years count. The issue date if left out."""
    risk_end: Date | None = None
    """The first day no longer on risk. The maturity date if left out."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        issue = self.issue
        maturity = self.maturity
        if not 0 < (maturity - issue).days <= MAX_TERM_YEARS * 365.25:
            raise InvalidField(
                "maturity",
                detail=f"Set the maturity after the issue date, {issue}, by at most "
                f"{MAX_TERM_YEARS} years.",
            )
        if self.risk_start and not issue <= self.risk_start < maturity:
            raise InvalidField(
                "risk_start", detail=f"Start the risk from {issue} on, and before {maturity}."
            )
        for name, after in (("first_coupon", issue), ("risk_end", self.risk_start or issue)):
            day = getattr(self, name)
            if day and not after < day <= maturity:
                raise InvalidField(name, detail=f"Set `{name}` after {after}, up to {maturity}.")
        return self


class AnnualReset(Schema):
    """New terms for a layer. Each field holds from this risk year on, until another replaces it."""

    year: Annotated[int, Field(ge=1, le=MAX_TERM_YEARS + 1), WHOLE]
    """The risk year, counting from 1."""
    attachment: NonNegative | None = None
    """The layer's new attachment, in loss units."""
    exhaustion: Positive | None = None
    """The layer's new exhaustion, in loss units."""
    coupon_rate: CouponRate | None = None
    """The fixed rate or spread of the coupon periods that start in this risk year or later."""
    loss_scale: Positive | None = None
    """Multiplies modelled losses before anything else, for growth in exposure. Past events are not
    scaled."""


class Bond(Schema):
    """The bond's terms. Give either `term_years` or `dates`."""

    face_value: Annotated[Number, Field(ge=1e-9, le=1e18)]
    """Original principal. Prices come in its unit."""
    term_years: Annotated[Number, Field(ge=1e-4, le=MAX_TERM_YEARS)] | None = None
    """Years from issue to maturity. Such a bond is issued on 1 January."""
    dates: BondDates | None = None
    """Calendar terms, in place of `term_years`."""
    trigger: Trigger
    """How events reduce the payments."""
    coupon: Coupon | None = None
    """Left out for a zero-coupon bond."""
    issuer_default: IssuerDefault | None = None
    """Left out for a fully collateralised bond."""
    annual_resets: Annotated[list[AnnualReset], Field(max_length=MAX_TERM_YEARS + 1)] | None = (
        added()
    )
    """Changes of terms at the start of risk years. They need a layer that resets annually."""
    currency: Annotated[Name, Field(max_length=40)] | None = added()
    """A label for amounts in reports, such as `USD` or `EUR millions`. Nothing is converted."""

    @model_validator(mode="after")
    def _one_reset_a_year(self) -> Self:
        require_unique(self.annual_resets or (), "annual_resets", "year")
        return self

    @model_validator(mode="after")
    def _one_term(self) -> Self:
        if (self.term_years is None) == (self.dates is None):
            raise InvalidField("term_years", detail="Give exactly one of `term_years` and `dates`.")
        if self.dates is None:
            return self
        if isinstance(self.coupon, FixedCoupon | FloatingCoupon):
            if 12 % self.coupon.per_year:
                raise InvalidField(
                    "coupon",
                    "per_year",
                    detail="A dated bond's periods are whole months: give 1, 2, 3, 4, 6 or 12.",
                )
        elif self.dates.first_coupon:
            raise InvalidField(
                "dates",
                "first_coupon",
                detail="Leave `first_coupon` out, or give a fixed or floating coupon.",
            )
        return self
