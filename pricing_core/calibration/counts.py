"""Poisson and negative binomial counts, and their season.

Every frequency is scored on the same data: the likelihood of the yearly counts, times the
likelihood of the events' months relative to an even spread over each year.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from models.base import Notice
from models.frequency import NegativeBinomial, Poisson
from pricing_core.calibration.likelihood import Parameter, fitted_parameters, maximise
from pricing_core.calibration.ranking import Model
from pricing_core.calibration.record import Months, Record
from pricing_core.common.plan import Checkpoint


@dataclass(frozen=True, kw_only=True)
class CountModel(Model):
    """`expected` is the fitted count of each of the record's years."""

    expected: np.ndarray
    gamma_variance: float = 0.0  # Of the yearly rate, relative to its squared mean.


@dataclass(frozen=True)
class Season:
    """Each month's share of a year's events, and what that adds to the log-likelihood."""

    weights: np.ndarray
    errors: np.ndarray
    exposures: np.ndarray  # The share of a whole year's events that each year could show.
    gain: float


def poisson_log_likelihood(counts: np.ndarray, means: np.ndarray) -> float:
    return float((special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum())


def month_gain(months: Months, means: np.ndarray) -> float:
    """The log-likelihood of the events' months under these means, less that of an even spread."""
    hit = months.counts > 0
    shares = means / means.sum(axis=1, keepdims=True)
    even = months.lengths / months.lengths.sum(axis=1, keepdims=True)
    return float(months.counts[hit] @ np.log(shares[hit] / even[hit]))


def fit_season(record: Record) -> Season | None:
    """None unless there are dated events, and every month was watched."""
    months = record.months
    if months is None or not record.events or months.seen.sum(axis=0).min() < 0.5:
        return None
    seen = months.seen.sum(axis=0)
    rates = months.counts.sum(axis=0) / seen
    weights = rates / rates.sum()
    slopes = (np.eye(12) - weights[:, None]) / rates.sum()
    errors = np.sqrt(slopes**2 @ (rates / seen))
    return Season(weights, errors, months.seen @ weights, month_gain(months, months.seen * weights))


def with_season(model: CountModel, season: Season | None) -> CountModel:
    """The model with monthly weights, if there are any."""
    if season is None:
        return model
    names = [f"monthly_weights.{month}" for month in range(12)]
    empty = [str(month + 1) for month in np.flatnonzero(season.weights == 0)]
    detail = (
        f"No event was seen in month {', '.join(empty)}, so the weight there is 0, with no "
        "standard error, and a bond is riskless then. Raise it if that is only luck."
    )
    return replace(
        model,
        spec=model.spec.model_copy(update={"monthly_weights": season.weights.tolist()}),
        parameters=model.parameters + fitted_parameters(names, season.weights, season.errors),
        log_likelihood=(model.log_likelihood or 0.0) + season.gain,
        free=model.free + 11,
        warnings=model.warnings + [Notice(code="empty_months", detail=detail)] * bool(empty),
    )


def fit_poisson(record: Record, exposures: np.ndarray) -> CountModel:
    """A steady rate."""
    years = float(exposures.sum())
    rate = record.events / years
    return CountModel(
        name="poisson",
        spec=Poisson(type="poisson", rate=rate),
        parameters=fitted_parameters(["rate"], [rate], [math.sqrt(rate / years)]),
        log_likelihood=poisson_log_likelihood(record.counts, rate * exposures),
        free=1,
        observations=sample_size(record),
        expected=rate * exposures,
    )


def sample_size(record: Record) -> int:
    """What BIC counts as observations of the frequency: the years."""
    return max(len(record.counts), round(record.years), 1)


def fit_negative_binomial(
    record: Record, exposures: np.ndarray, checkpoint: Checkpoint
) -> CountModel:
    """A gamma rate drawn afresh each year; the Poisson limit if the counts vary too little."""
    poisson = fit_poisson(record, exposures)
    excess = ((record.counts - poisson.expected) ** 2 - record.counts).sum()
    rows, repeats = np.unique([record.counts, exposures], axis=1, return_counts=True)
    counts, spans = rows

    def log_likelihood(values: np.ndarray) -> float:
        size, odds = 1 / values[1], values[0] * values[1] * spans
        terms = special.xlogy(counts, odds) - (counts + size) * np.log1p(odds)
        return repeats @ (terms - special.betaln(size, counts + 1) - np.log(size + counts))

    def moments(values: np.ndarray) -> np.ndarray:
        return np.array([values[0], values[0] + values[1] * values[0] ** 2])

    if excess > 0:
        rate = poisson.spec.rate
        spread = Parameter("variance", excess / (poisson.expected**2).sum(), 1e-4 / rate, 1e6)
        found = maximise(log_likelihood, [Parameter("mean", rate, 1e-12, 1e6), spread], checkpoint)
        if found.interior:
            mean, variance = estimates = moments(found.values)
            spec: Any = NegativeBinomial(type="negative_binomial", mean=mean, variance=variance)
            return replace(
                poisson,
                name="negative_binomial",
                spec=spec,
                parameters=fitted_parameters(found.names, estimates, found.std_errors(moments)),
                log_likelihood=found.log_likelihood,
                free=2,
                expected=mean * exposures,
                gamma_variance=found.values[1],
            )
    detail = (
        "The yearly counts do not vary measurably more than Poisson counts, so the negative "
        "binomial has no maximum of its own. Its limit, `poisson`, is given."
    )
    warnings = [Notice(code="not_overdispersed", detail=detail)]
    return replace(poisson, name="negative_binomial", free=2, converged=False, warnings=warnings)
