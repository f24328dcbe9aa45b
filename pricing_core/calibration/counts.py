"""Poisson and negative binomial frequencies, and monthly seasonality.

Every frequency is scored on the same data: the likelihood of the yearly counts, times the
likelihood of the events' months relative to an even spread over each year.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from models.base import Notice
from models.frequency import NegativeBinomial, Poisson
from pricing_core.calibration.likelihood import (
    Parameter,
    fitted_parameters,
    maximise,
    small_count_factor,
)
from pricing_core.calibration.ranking import FittedModel, bound_warnings, few_observations
from pricing_core.calibration.record import EventRecord, MonthlyCounts
from pricing_core.common.plan import Checkpoint

# With fewer years than this, a negative binomial's standard errors are too small.
_FEW_YEARS = 20


@dataclass(frozen=True, kw_only=True)
class FittedFrequency(FittedModel):
    """A fitted frequency. `expected` is the fitted count of each of the record's years."""

    expected: np.ndarray
    # The variance of a negative binomial's yearly rate, over the square of its mean.
    gamma_variance: float = 0.0


@dataclass(frozen=True)
class Seasonality:
    """Each month's share of a year's events, with its standard error."""

    weights: np.ndarray
    errors: np.ndarray
    # For each year, the share of a whole year's events that falls in the months observed.
    exposures: np.ndarray
    # The log-likelihood of the events' months, less that under an even spread.
    gain: float
    # The likelihood ratio statistic of a seasonal Poisson rate against a steady one.
    statistic: float


def poisson_log_likelihood(counts: np.ndarray, means: np.ndarray) -> float:
    return float((special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum())


def month_gain(months: MonthlyCounts, means: np.ndarray) -> float:
    """The log-likelihood of the events' months, given their years, less that of an even spread.

    `means` holds the expected counts by year and month, up to a factor for each year.
    """
    nonzero = months.counts > 0
    shares = means / means.sum(axis=1, keepdims=True)
    even = months.lengths / months.lengths.sum(axis=1, keepdims=True)
    return float(months.counts[nonzero] @ np.log(shares[nonzero] / even[nonzero]))


def fit_season(record: EventRecord) -> Seasonality | None:
    """Fit monthly weights. Returns None unless events have dates and every month was observed."""
    months = record.months
    if months is None or not record.events:
        return None
    observed = months.months_observed.sum(axis=0)
    if observed.min() < 0.5:
        return None
    rates = months.counts.sum(axis=0) / observed
    weights = rates / rates.sum()
    jacobian = (np.eye(12) - weights[:, None]) / rates.sum()
    errors = np.sqrt(jacobian**2 @ (rates / observed))
    errors *= small_count_factor(months.counts.sum(axis=0))
    exposures = months.months_observed @ weights
    gain = month_gain(months, months.months_observed * weights)
    steady, seasonal = (
        poisson_log_likelihood(record.counts, record.events * spans / spans.sum())
        for spans in (record.lengths, exposures)
    )
    return Seasonality(weights, errors, exposures, gain, 2 * (seasonal + gain - steady))


def with_season(model: FittedFrequency, season: Seasonality) -> FittedFrequency:
    """Add monthly weights to a model of the yearly counts."""
    names = [f"monthly_weights.{month}" for month in range(12)]
    empty = [str(month + 1) for month in np.flatnonzero(season.weights == 0)]
    detail = (
        f"No event was seen in month {', '.join(empty)}, so the weight there is on its bound of "
        "0, with no standard error, and a bond is riskless then. Raise it if that is only luck."
    )
    return replace(
        model,
        spec=model.spec.model_copy(update={"monthly_weights": season.weights.tolist()}),
        parameters=model.parameters + fitted_parameters(names, season.weights, season.errors),
        log_likelihood=(model.log_likelihood or 0.0) + season.gain,
        free_parameters=model.free_parameters + 11,
        warnings=model.warnings + ([Notice(code="empty_months", detail=detail)] if empty else []),
    )


def fit_poisson(record: EventRecord, exposures: np.ndarray) -> FittedFrequency:
    """Fit a constant Poisson rate. `exposures` is the time at risk in each year, in years."""
    years = float(exposures.sum())
    rate = record.events / years
    return FittedFrequency(
        name="poisson",
        spec=Poisson(type="poisson", rate=rate),
        parameters=fitted_parameters(["rate"], [rate], [math.sqrt(rate / years)]),
        log_likelihood=poisson_log_likelihood(record.counts, rate * exposures),
        free_parameters=1,
        observations=record.sample_size,
        expected=rate * exposures,
        warnings=bound_warnings(
            [] if rate else ["rate"],
            "No event was seen, so every bond is riskless, though the rate could be "
            f"{3 / years:.2g} a year. Give a longer record.",
        ),
    )


def fit_negative_binomial(
    record: EventRecord, exposures: np.ndarray, checkpoint: Checkpoint
) -> FittedFrequency:
    """Fit Poisson counts whose rate is drawn from a gamma law afresh each year.

    If the counts are not overdispersed there is no maximum, and the result is the Poisson limit.
    """
    poisson = fit_poisson(record, exposures)
    excess = ((record.counts - poisson.expected) ** 2 - record.counts).sum()
    rows, repeats = np.unique([record.counts, exposures], axis=1, return_counts=True)
    counts, spans = rows

    # The search is over the mean, and the variance of the rate over the square of the mean.
    def log_likelihood(values: np.ndarray) -> float:
        size = 1 / values[1]
        odds = values[0] * values[1] * spans
        terms = special.xlogy(counts, odds) - (counts + size) * np.log1p(odds)
        return repeats @ (terms - special.betaln(size, counts + 1) - np.log(size + counts))

    def moments(values: np.ndarray) -> np.ndarray:
        return np.array([values[0], values[0] + values[1] * values[0] ** 2])

    if excess > 0:
        rate = poisson.spec.rate
        dispersion = Parameter("variance", excess / (poisson.expected**2).sum(), 1e-4 / rate, 1e6)
        mle = maximise(
            log_likelihood, [Parameter("mean", rate, 1e-12, 1e6), dispersion], checkpoint
        )
        if mle.interior:
            fitted = mle.transform(moments)
            mean, variance = fitted.values
            return FittedFrequency.from_mle(
                fitted,
                name="negative_binomial",
                spec=NegativeBinomial(type="negative_binomial", mean=mean, variance=variance),
                observations=record.sample_size,
                expected=mean * exposures,
                gamma_variance=mle.values[1],
                warnings=few_observations(len(record.counts), "years", _FEW_YEARS),
            )
    detail = (
        "The yearly counts do not vary measurably more than Poisson counts, so the negative "
        "binomial's `variance` ends on its bound, the mean. That limit, `poisson`, is given."
    )
    warnings = [Notice(code="not_overdispersed", detail=detail)]
    return replace(
        poisson, name="negative_binomial", free_parameters=2, converged=False, warnings=warnings
    )
