"""The calibration request and its result."""

from typing import Annotated, Literal

from pydantic import Field

from models.base import Notice, Schema
from models.diagnostics import Diagnostics, StatisticalTest
from models.fits import Fit
from models.frequency import Cyclic, NegativeBinomial, Poisson, Yearly
from models.job_result import JobResult
from models.labels import JobRequest
from models.rates import CirRates, VasicekPairRates, VasicekRates
from models.risk import CompoundRisk, MultiIndicatorRisk, SemiMarkovRisk
from models.severity import (
    Burr,
    Empirical,
    Exponential,
    Gamma,
    Gev,
    Gpd,
    Lognormal,
    Spliced,
    Weibull,
)
from models.spreads import LaneSpread, MultipleSpread, WangSpread

Spec = Annotated[
    Lognormal
    | Exponential
    | Gamma
    | Weibull
    | Gev
    | Gpd
    | Burr
    | Spliced
    | Empirical
    | Poisson
    | NegativeBinomial
    | Yearly
    | Cyclic
    | CompoundRisk
    | SemiMarkovRisk
    | MultiIndicatorRisk
    | VasicekRates
    | CirRates
    | VasicekPairRates
    | WangSpread
    | LaneSpread
    | MultipleSpread,
    Field(discriminator="type"),
]


class CalibrationRequest(JobRequest):
    """Fits a model to data."""

    fit: Fit
    """What to fit, and to what."""


class FittedParameter(Schema):
    """One estimated number."""

    name: str
    """Its field in the spec, as a dotted path such as `shape` or `severity.mu`."""
    estimate: float
    """In that field's unit."""
    std_error: float | None
    """Its large-sample standard error. Null, with a warning, where there is none."""


class FitCandidate(Schema):
    """One model that was tried. Only candidates for the same `component` can be compared."""

    name: str
    """The family, with its variant where there are several."""
    component: str
    """Dotted path to the part of `spec` that it competed for; empty for the whole."""
    selected: bool
    """Whether it is the one in the result."""
    converged: bool
    """Whether its likelihood has a proper maximum. Those without one rank after the rest."""
    log_likelihood: float | None
    """At the estimates; null for `empirical`, and for an estimate by moments."""
    aic: float | None
    """2 × parameters − 2 × log-likelihood."""
    bic: float | None
    """ln(observations) × parameters − 2 × log-likelihood."""
    parameters: list[FittedParameter]
    """Named within the component."""
    tests: list[StatisticalTest]
    """Its goodness of fit."""
    spec: Spec | None
    """Ready to paste, unless it would be a long table of values or is only part of a model."""
    warnings: list[Notice]
    """Anything wrong with this candidate."""


class CalibrationResult(JobResult):
    """The best fit, its uncertainty, its rivals and the evidence."""

    type: Literal[
        "severity",
        "point_process",
        "frequency",
        "compound",
        "semi_markov",
        "multi_indicator",
        "tail_dependence",
        "rates",
        "spread",
    ]
    """The kind of fit that was asked for."""
    spec: Spec | None
    """The fitted model, ready to paste into a pricing request. It describes the values that were
    fitted: with a threshold, only those above it. Null for `tail_dependence`."""
    parameters: list[FittedParameter]
    """The estimates behind `spec`."""
    observations: int
    """Number of observations in the likelihood."""
    log_likelihood: float | None
    """At the estimates, with densities in the data's own unit. Null if any part is `empirical`."""
    aic: float | None
    """2 × parameters − 2 × log-likelihood."""
    bic: float | None
    """ln(observations) × parameters − 2 × log-likelihood, summed over a model's parts."""
    candidates: list[FitCandidate]
    """Everything tried, component by component: the selected one, then the rest by rank."""
    diagnostics: Diagnostics
    """Evidence to chart."""
    warnings: list[Notice]
    """Anything to know before relying on the fit."""
    resampling: str | None = None
    """What a price's `uncertainty` needs of the data, encoded. Keep it with the result, unchanged.
    Null for a fit that is no part of a risk model, and in results of earlier releases."""
