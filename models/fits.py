"""The fits that a calibration can ask for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    WHOLE,
    InvalidField,
    Name,
    Number,
    OpenFraction,
    Real,
    Schema,
    added,
    require_unique,
)
from models.bond import Date
from models.copula import CopulaFamily
from models.fit_data import (
    MAX_VALUES,
    BodyFamily,
    Criterion,
    Dates,
    DiffusionOptions,
    FitData,
    FitDates,
    FrequencyOptions,
    Inflation,
    ObservationPeriod,
    ObservedYears,
    SeverityOptions,
)

WaitFamily = Literal["exponential", "gamma", "weibull", "lognormal"]


class RankedFit(Schema):
    """A fit that chooses among candidates."""

    criterion: Criterion = "aic"
    """What ranks the candidates; the lowest wins."""


class TailOptions(Schema):
    """Where to read off a fitted tail."""

    confidence_levels: Annotated[list[OpenFraction], Field(min_length=1, max_length=20)] = Field(
        default_factory=lambda: [0.9, 0.95, 0.975, 0.99]
    )
    """Levels for VaR and CVaR, as fractions; 0.9, 0.95, 0.975 and 0.99 if left out."""
    return_periods: Annotated[
        list[Annotated[Number, Field(gt=0, le=1e9)]], Field(min_length=1, max_length=100)
    ] = Field(default_factory=lambda: [2.0, 5.0, 10.0, 20.0, 50.0, 1e2, 2e2, 5e2, 1e3, 1e4])
    """Periods for the return levels: in years given `observed_years`, else in observations. From
    2 to 10,000 if left out."""


class SeverityFit(TailOptions, RankedFit, SeverityOptions):
    """The law of one event's size."""

    type: Literal["severity"]
    data: FitData
    """One value for each event, in loss units."""
    observed_years: ObservedYears | None = None
    """Length of the record, in years, to give return periods in years."""


class PointProcessFit(TailOptions):
    """The times and sizes of exceedances together, as the GEV law of the annual maximum."""

    type: Literal["point_process"]
    data: FitData
    """Every observation, or just the large ones, in loss units."""
    threshold: Real
    """Values strictly above this are exceedances, in loss units."""
    observed_years: ObservedYears
    """Length of the record, in years."""


class RecordedFit(RankedFit):
    """A fit to events seen over a stated time: either a `period` or `observed_years`."""

    period: ObservationPeriod | None = None
    """The days observed. Dated events outside them are left out, with a warning. With undated
    events it gives only the record's length."""
    observed_years: ObservedYears | None = None
    """Length of the record, in years, in place of `period`. It allows only a Poisson rate."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.period is not None and self.observed_years is not None:
            raise InvalidField("period", detail="Give `period` or `observed_years`, not both.")
        return self


class EventDates(Schema):
    """The day of each event: either a `date_column` or `dates`."""

    date_column: Name | None = None
    """The column of dates, in the same table and rows as the values. A column of years will do,
    and takes its months and days from any such columns beside it."""
    dates: Dates | None = None
    """One day for each value, in the same order."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.date_column is not None and self.dates is not None:
            raise InvalidField("dates", detail="Give `date_column` or `dates`, not both.")
        return self


class FrequencyFit(RecordedFit, FrequencyOptions):
    """The number and timing of events, from either their `dates` or yearly `counts`."""

    type: Literal["frequency"]
    dates: FitDates | None = None
    """The day of each event. Needs `period` or `observed_years`."""
    counts: FitData | None = None
    """The number of events in each year, zeros included. Oldest first, unless their table has a
    column of years."""

    @model_validator(mode="after")
    def _dates_or_counts(self) -> Self:
        if (self.dates is None) == (self.counts is None):
            raise InvalidField("dates", detail="Give exactly one of `dates` and `counts`.")
        return self


class CompoundFit(RecordedFit, EventDates):
    """Frequency and severity together, from one list of losses."""

    type: Literal["compound"]
    data: FitData
    """The loss of each event, in loss units."""
    severity: SeverityOptions = Field(default_factory=SeverityOptions)
    """The laws to try for the losses. Only the events that they model count for the frequency."""
    frequency: FrequencyOptions = Field(default_factory=FrequencyOptions)
    """The laws to try for the counts."""
    inflation: Inflation | None = None
    """Restates the losses before anything else is done."""
    diffusion: DiffusionOptions | None = None
    """Also estimates the Brownian term, which only a `steps` trigger can price."""


class SemiMarkovFit(RankedFit, EventDates):
    """States, their waits and their losses. Give one of `state_column`, `states` and
    `hidden_states`."""

    type: Literal["semi_markov"]
    data: FitData
    """The loss of each event, in loss units."""
    state_column: Name | None = None
    """The column that names the state each event enters, in the same table and rows."""
    states: Annotated[list[Name], Field(max_length=MAX_VALUES)] | None = None
    """The state that each event enters, in the order of the values."""
    hidden_states: Annotated[int, Field(ge=2, le=3), WHOLE] | None = None
    """Infers this many states, with exponential waits, from events that have no labels."""
    absorbing_states: Annotated[list[Name], Field(max_length=100)] | None = None
    """Labels of the states that end a history. Any later event starts a new one."""
    observed_until: Date | None = None
    """The record's last day, so that the wait since the last event counts too."""
    severity: SeverityOptions = Field(default_factory=SeverityOptions)
    """The laws to try for each state's losses."""
    waiting_families: Annotated[list[WaitFamily], Field(min_length=1, max_length=4)] | None = None
    """The laws to try for each labelled state's waits. Left out, only `exponential`."""
    inflation: Inflation | None = None
    """Restates the losses before anything else is done."""

    @model_validator(mode="after")
    def _one_source_of_states(self) -> Self:
        if [self.state_column, self.states, self.hidden_states].count(None) != 2:
            raise InvalidField(
                "state_column",
                detail="Give exactly one of `state_column`, `states` and `hidden_states`.",
            )
        return self


class IndicatorData(Schema):
    """One measure of each event."""

    name: Name
    """The name that the trigger and the copula will use."""
    data: FitData
    """Its value for each event, in the same order as the other indicators."""
    splice_at: Real | None = None
    """Where its tail starts, in its own unit. Left out, the suggested threshold."""
    bodies: Annotated[list[BodyFamily], Field(min_length=1, max_length=8)] | None = None
    """The families to try below that. Left out, `beta`, `lognormal`, `gamma` and `weibull`."""


class MultiIndicatorFit(RecordedFit, EventDates):
    """Spliced margins, a nested copula and the frequency. A `date_column` is in the first
    indicator's table."""

    type: Literal["multi_indicator"]
    indicators: Annotated[list[IndicatorData], Field(min_length=2, max_length=8)]
    """The measures of each event."""
    copula_families: Annotated[list[CopulaFamily], Field(min_length=1, max_length=3)] | None = None
    """The families to fit and rank; all three if left out."""
    mixed_families: Annotated[bool, Field(strict=True)] = added(False)
    """Whether to try Gumbel and Clayton pairs inside a Frank copula too."""
    frequency: FrequencyOptions = Field(default_factory=FrequencyOptions)
    """The laws to try for the counts."""

    @model_validator(mode="after")
    def _unique_names(self) -> Self:
        require_unique(self.indicators, "indicators", "name")
        return self


class TailDependenceFit(Schema):
    """How closely the extremes of a parametric trigger follow those of the loss."""

    type: Literal["tail_dependence"]
    trigger: FitData
    """The trigger's measure for each event, in its own unit; larger is worse."""
    loss: FitData
    """The loss of each event, in the same order."""
    quantile: OpenFraction = 0.9
    """The logistic model is fitted to the values above this quantile of each, as a fraction."""


class RatesFit(Schema):
    """A short-rate model, by exact likelihood given the first observation."""

    type: Literal["rates"]
    model: Literal["vasicek", "cir", "vasicek_pair"]
    """The model."""
    data: FitData
    """Evenly spaced short rates, as fractions. For the pair, the discount rate. They are put in
    order of their table's dates, and without dates must run from oldest to newest."""
    date_column: Name | None = added()
    """The column of dates. Left out, the table's evident one, if it has one."""
    index_data: FitData | None = None
    """For the pair only: the continuously compounded index rate on the same days."""
    observations_per_year: Annotated[Number, Field(ge=0.1, le=1e6)]
    """12 for monthly rates, about 252 for daily."""

    @model_validator(mode="after")
    def _index_given(self) -> Self:
        if (self.index_data is None) == (self.model == "vasicek_pair"):
            raise InvalidField(
                "index_data", detail="Give `index_data` with `vasicek_pair`, and with no other."
            )
        return self


class SpreadFit(RankedFit):
    """Market spread models refitted to deals. Each series has one yearly fraction for each deal."""

    type: Literal["spread"]
    spread: FitData
    """The spread paid over the floating index, expected loss included."""
    expected_loss: FitData
    """Mean fraction of principal lost in a year."""
    attachment_probability: FitData | None = None
    """Probability of any loss in a year. `wang` and `lane` need it."""
    exhaustion_probability: FitData | None = None
    """Probability of total loss in a year. It sharpens the loss curve that `wang` integrates."""
    models: (
        Annotated[list[Literal["wang", "lane", "multiple"]], Field(min_length=1, max_length=3)]
        | None
    ) = None
    """The models to fit and rank. Left out, all that the data allows."""


Fit = Annotated[
    SeverityFit
    | PointProcessFit
    | FrequencyFit
    | CompoundFit
    | SemiMarkovFit
    | MultiIndicatorFit
    | TailDependenceFit
    | RatesFit
    | SpreadFit,
    Field(discriminator="type"),
]
