"""Evidence about a fit, as series of bounded length that can be charted."""

from pydantic import Field

from models.base import Notice, Schema
from models.risk import CompoundRisk
from models.tail_diagnostics import SeverityDiagnostics


class StatisticalTest(Schema):
    """One test of a model against its data."""

    name: str
    """Such as `kolmogorov_smirnov`, `anderson_darling`, `chi_square` or `ljung_box`."""
    statistic: float
    """The test's statistic."""
    p_value: float
    """Small values speak against the model; for `augmented_dickey_fuller` they speak for
    stationarity. Those of `kolmogorov_smirnov` and `anderson_darling` take the parameters as
    known, and so are too kind."""
    degrees_of_freedom: int | None = None
    """For a statistic with a chi-square law."""


class HistogramBar(Schema):
    """The values from one level up to the next. Only the last bar holds its upper end."""

    low: float
    """Its lower end, in the data's unit."""
    high: float
    """Its upper end."""
    count: int
    """Number of values in it."""


class DataSummary(Schema):
    """Descriptive statistics of one series, in its own unit and before any threshold."""

    name: str
    """`loss`, `trigger` or an indicator's name."""
    size: int
    """Number of values."""
    minimum: float
    """The least."""
    median: float
    """The middle one."""
    mean: float
    """Their mean."""
    maximum: float
    """The greatest."""
    standard_deviation: float
    """With n − 1 as the divisor; 0 for a single value."""
    skewness: float | None
    """The third central moment over the second to the power 1.5; null if all values are equal."""
    kurtosis: float | None
    """The fourth over the square of the second, which is 3 for a normal law; likewise null."""
    histogram: list[HistogramBar]
    """At most 20 bars. They are of equal width, or of equal ratio if the values are positive and
    the greatest is over 20 times the median."""
    tests: list[StatisticalTest]
    """Where the data allows: `ljung_box`, that the values are independent over time, and
    `fisher_exact`, that they are independent of the number of events in their year."""


class ScatterPoint(Schema):
    """One event, for a scatter plot."""

    values: list[float]
    """Its value in each series, in the order of `data`."""


class Autocorrelation(Schema):
    """How the yearly counts follow those of some years before."""

    lag: int
    """The number of years."""
    acf: float
    """The autocorrelation."""
    pacf: float
    """The partial autocorrelation."""
    std_error: float
    """That of either, if the years are independent."""


class YearCount(Schema):
    """One year of the record."""

    year: int
    """The calendar year, or the position from 1 among counts with no period."""
    events: int
    """Number of events observed."""
    fitted: float
    """Number expected by the fit, in the part of the year that was observed."""


class MonthCount(Schema):
    """One calendar month, over the whole record."""

    month: int
    """1 for January."""
    events: int
    """Number of events observed."""
    expected_without_season: float
    """Number expected at a steady rate."""


class FrequencyDiagnostics(Schema):
    """The counts behind a fitted frequency."""

    events: int
    """Number of events counted."""
    observed_years: float
    """Length of the record, in years."""
    years: list[YearCount]
    """The last 1,000 years at most; empty if only the record's length is known."""
    months: list[MonthCount]
    """Empty without dates."""
    tests: list[StatisticalTest]
    """Of a steady Poisson rate: `dispersion`, `trend`, `seasonality` and `poisson_counts`, where
    the data allows. The last is Kolmogorov and Smirnov's, on the counts of whole years."""
    autocorrelations: list[Autocorrelation] = Field(default_factory=list)
    """Of the counts of whole years, at up to 20 lags; empty with fewer than 8 years."""


class StateDiagnostics(Schema):
    """What was seen of one state."""

    name: str
    """Its name in `spec`."""
    events: float
    """Number of events that entered it; for an inferred state, the number expected."""
    mean_wait: float | None
    """Fitted mean wait for the next event, in years; null if it is absorbing."""
    final_probability: float
    """Probability that the record ends in it. Use these as `initial` to price from that day."""


class RankCorrelation(Schema):
    """Observed and fitted dependence of two indicators."""

    first: str
    """One indicator's name."""
    second: str
    """The other's."""
    kendall: float
    """Kendall's τ in the data."""
    kendall_std_error: float
    """Its approximate standard error."""
    fitted_kendall: float
    """Kendall's τ of the fitted copula."""
    spearman: float
    """Spearman's ρ in the data."""
    fitted_spearman: float
    """Spearman's ρ of the fitted copula."""


class TailDependencePoint(Schema):
    """Dependence of trigger and loss above one quantile of each."""

    quantile: float
    """The level u, as a fraction."""
    chi: float
    """χ(u) = 2 − ln P(both below u) ÷ ln u: 0 if they are independent, 1 if they move as one."""
    chi_std_error: float
    """Its standard error."""
    hit_rate: float
    """Share of the losses above u for which the trigger is above u too."""
    tail_quotient: float
    """The tail quotient correlation, from 0 to 1."""
    tail_quotient_p_value: float
    """Small values speak against independence in the tail."""


class RatePoint(Schema):
    """One observation of a short rate."""

    time: float
    """Years since the first observation."""
    rate: float
    """As a fraction."""
    residual: float
    """The change that led to it, less the fitted mean change, in standard deviations."""


class RatesDiagnostics(Schema):
    """How a fitted short rate compares with its history."""

    component: str
    """`discount` or `index` for a pair; otherwise empty."""
    half_life: float | None
    """Years for half of a gap from the long-run mean to close; null with no mean reversion."""
    history: list[RatePoint]
    """At most 500 observations, evenly spread."""
    tests: list[StatisticalTest]
    """Of the residuals: `ljung_box` for independence and `jarque_bera` for normality."""


class SpreadErrors(Schema):
    """How far one model's spreads are from the deals'. An error is model less market."""

    model: str
    """`wang`, `lane` or `multiple`."""
    refitted: bool
    """False for the model's default parameters, given for comparison."""
    root_mean_square_error: float
    """As a yearly fraction of principal."""
    median_relative_error: float
    """As a fraction of the market spread; positive if the model asks too much."""
    median_absolute_relative_error: float
    """The typical miss, as a fraction of the market spread."""


class DealPoint(Schema):
    """One deal under the selected model. All are yearly fractions of principal."""

    expected_loss: float
    """The deal's expected loss."""
    spread: float
    """Its market spread."""
    fitted: float
    """The model's spread."""


class Diagnostics(Schema):
    """Each fit fills the parts that concern it, and leaves the rest empty."""

    data: list[DataSummary] = Field(default_factory=list)
    """One for each series of losses or other measures of events."""
    scatter: list[ScatterPoint] = Field(default_factory=list)
    """If there are several such series, at most 500 events, evenly spread."""
    severities: list[SeverityDiagnostics] = Field(default_factory=list)
    """One for each fitted law of event size."""
    frequency: FrequencyDiagnostics | None = None
    """For every fit that counts events."""
    event_model: CompoundRisk | None = None
    """For `point_process`: the same fit as Poisson exceedances, to paste as a `risk`."""
    states: list[StateDiagnostics] = Field(default_factory=list)
    """For `semi_markov`, in the order of `spec`."""
    rank_correlations: list[RankCorrelation] = Field(default_factory=list)
    """For `multi_indicator`, one for each pair."""
    tail_dependence: list[TailDependencePoint] = Field(default_factory=list)
    """For `tail_dependence`, at up to 30 quantiles."""
    rates: list[RatesDiagnostics] = Field(default_factory=list)
    """For `rates`, one for each series."""
    spread_errors: list[SpreadErrors] = Field(default_factory=list)
    """For `spread`, each model as refitted and with its defaults."""
    deals: list[DealPoint] = Field(default_factory=list)
    """For `spread`, at most 500 deals in increasing order of expected loss."""
    warnings: list[Notice] = Field(default_factory=list)
    """Which standard errors these diagnostics cast doubt on, beyond the fit's own warnings."""
