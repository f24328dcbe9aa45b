"""The observations that a fit rests on, and the options that several fits share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    WHOLE,
    InterestRate,
    InvalidField,
    Name,
    Number,
    Positive,
    Real,
    Schema,
    require_increasing,
)
from models.bond import Date
from models.tables import RowFilter

MAX_VALUES = 5_000_000

Criterion = Literal["aic", "bic"]
SeverityFamily = Literal[
    "lognormal", "exponential", "gamma", "weibull", "gev", "gpd", "burr", "spliced", "empirical"
]
BodyFamily = Literal["beta", "lognormal", "exponential", "gamma", "weibull", "gev", "gpd", "burr"]
FrequencyFamily = Literal["poisson", "negative_binomial", "cyclic", "arma"]
Dates = Annotated[list[Date], Field(max_length=MAX_VALUES)]
ObservedYears = Annotated[Number, Field(ge=1e-3, le=1e8)]
CalendarYear = Annotated[int, Field(ge=1800, le=2400), WHOLE]


class TableColumn(Schema):
    """A column of an uploaded table, for data that is not given as `values`."""

    table_id: Name | None = None
    """The id of an uploaded table."""
    column: Name | None = None
    """The column to read."""
    where: Annotated[list[RowFilter], Field(max_length=20)] | None = None
    """Reads only the rows that pass all of these filters."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        inline = getattr(self, "values", None) is not None
        for name in ("table_id", "column", "where"):
            given = getattr(self, name) is not None
            if (given and inline) or not (given or inline or name == "where"):
                raise InvalidField(
                    name, detail="Give either `values` alone, or a `table_id` and a `column`."
                )
        return self


class FitData(TableColumn):
    """Numbers: either `values`, or a `table_id` and a `column`."""

    values: Annotated[list[Real], Field(min_length=1, max_length=MAX_VALUES)] | None = None
    """The numbers themselves."""
    scale: Positive = 1.0
    """Multiplies every number, after `where`: 0.01 turns percentages into fractions. Thresholds
    and results are in the scaled unit."""


class FitDates(TableColumn):
    """The days of events: either `values`, or a `table_id` and a `column`."""

    values: Dates | None = None
    """The days themselves, in any order."""


class ObservationPeriod(Schema):
    """The time in which every event would have been recorded, quiet years included."""

    start: Date
    """Its first day."""
    end: Date
    """Its last day."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end < self.start:
            raise InvalidField("end", detail=f"Give a day from the start, {self.start}, onwards.")
        return self


class SeverityOptions(Schema):
    """Which laws to try for the size of an event, and on which values."""

    families: Annotated[list[SeverityFamily], Field(min_length=1, max_length=9)] | None = None
    """The families to fit and rank. Left out, all but `spliced` and `empirical`."""
    threshold: Real | None = None
    """Only values strictly above this are modelled, in loss units. A `gpd` starts here, and the
    other families get a likelihood truncated here, so give a reporting threshold too. For
    `spliced` alone and without `splice_at`, it is the joint instead, and every value is used."""
    splice_at: Real | None = None
    """Where the tail of a `spliced` law starts, in loss units. Left out, the suggested
    threshold."""
    bodies: Annotated[list[BodyFamily], Field(min_length=1, max_length=8)] | None = None
    """The families to try below the joint of a `spliced` law. Left out, `beta`, `lognormal`,
    `gamma` and `weibull`."""

    @model_validator(mode="after")
    def _splice_asked(self) -> Self:
        for name in ("splice_at", "bodies"):
            if getattr(self, name) is not None and "spliced" not in (self.families or ()):
                raise InvalidField(name, detail="Add `spliced` to `families`, or leave this out.")
        joint = self.splice_at
        if joint is not None and self.threshold is not None and joint <= self.threshold:
            raise InvalidField(
                "splice_at", detail=f"Put the joint above the threshold of {self.threshold:g}."
            )
        return self


class ArmaOrder(Schema):
    """The size of an ARMA model."""

    ar: Annotated[int, Field(ge=0, le=5), WHOLE]
    """Number of autoregressive terms."""
    ma: Annotated[int, Field(ge=0, le=5), WHOLE]
    """Number of moving-average terms."""


class FrequencyOptions(Schema):
    """Which laws to try for the number and timing of events."""

    families: Annotated[list[FrequencyFamily], Field(min_length=1, max_length=4)] | None = None
    """The families to fit and rank; `arma` gives a `yearly` spec. Left out, `poisson` and, given
    at least five years' counts, `negative_binomial`."""
    seasonality: Literal["auto", "monthly", "none"] = "auto"
    """Whether to fit `monthly_weights` to the dates. `auto` does if the criterion favours them."""
    arma_order: ArmaOrder | None = None
    """Left out, the best by the criterion with up to two terms of each kind."""
    forecast_years: Annotated[int, Field(ge=1, le=200), WHOLE] = 10
    """How many years after the record `arma` forecasts."""
    cycle_origin: Date | None = None
    """The issue date of the bond to be priced, from which a `cyclic` intensity counts time. Left
    out, the day after the record ends."""

    @model_validator(mode="after")
    def _family_asked(self) -> Self:
        for name, family in (("arma_order", "arma"), ("cycle_origin", "cyclic")):
            if getattr(self, name) is not None and family not in (self.families or ()):
                raise InvalidField(name, detail=f"Add `{family}` to `families`, or leave this out.")
        return self


class PriceLevel(Schema):
    """One year of a price or exposure index."""

    year: CalendarYear
    """The calendar year."""
    level: Positive
    """The index in that year, on any base."""


class Inflation(Schema):
    """Restates each loss in the money of one year. Give either `rate` or `index`."""

    to_year: CalendarYear
    """The calendar year whose money the results, and any threshold, are in."""
    rate: InterestRate | None = None
    """Yearly growth of prices, as a fraction, compounded over whole calendar years."""
    index: Annotated[list[PriceLevel], Field(min_length=1, max_length=601)] | None = None
    """Levels in increasing order of year, for `to_year` and every year with an event."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.rate is None) == (self.index is None):
            raise ValueError("Give exactly one of `rate` and `index`.")
        require_increasing(self.index or (), "index", "year")
        return self


class DiffusionOptions(Schema):
    """How to estimate the Brownian term in total loss."""

    method: Literal["reported_totals", "excess_variance"]
    """`reported_totals` measures how far `totals` stray from the sums of the events.
    `excess_variance` takes whatever variance of the yearly sums the events do not explain."""
    totals: FitData | None = None
    """For `reported_totals`: the whole loss of each calendar year, or of each calendar month, of
    the period. In order, in loss units, and already in the money of `to_year`."""

    @model_validator(mode="after")
    def _totals_given(self) -> Self:
        if (self.totals is None) == (self.method == "reported_totals"):
            raise InvalidField(
                "totals", detail="Give `totals` with `reported_totals`, and only so."
            )
        return self
