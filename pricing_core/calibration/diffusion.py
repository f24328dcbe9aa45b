"""The Brownian term in total loss, which the events alone do not show."""

import math
from dataclasses import dataclass

import numpy as np

from models.base import MAX_AMOUNT, Notice
from models.fits import CompoundFit
from pricing_core.calibration.inputs import read_series
from pricing_core.calibration.likelihood import fitted_parameters
from pricing_core.calibration.ranking import Model
from pricing_core.calibration.record import Record, month_index
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources

_LEAST_PERIODS = 5


@dataclass(frozen=True)
class PeriodSums:
    """For each year or month: its length, and the number, sum and sum of squares of its losses."""

    lengths: np.ndarray
    powers: np.ndarray
    totals: np.ndarray | None

    def fit(self, gamma_variance: float) -> Model:
        """`gamma_variance` is the fitted frequency's variance beyond Poisson, over its mean²."""
        if self.totals is None:
            return self._excess_variance(gamma_variance)
        return self._reported(self.totals - self.powers[1])

    def _reported(self, gaps: np.ndarray) -> Model:
        size = len(gaps)
        sigma = math.sqrt(np.mean(gaps**2 / self.lengths))
        if sigma <= 1e-12 * np.abs(self.powers[1]).max():
            detail = "The totals are just the sums of the events, so there is no diffusion."
            return _model("reported_totals", 0.0, 0.0, None, size, "no_diffusion", detail)
        log_likelihood = -0.5 * (np.log(2 * math.pi * sigma**2 * self.lengths).sum() + size)
        drift, years = gaps.sum(), self.lengths.sum()
        detail = ""
        if abs(drift) > 2 * sigma * math.sqrt(years):
            detail = (
                f"The totals differ from the events by {drift / years:.4g} a year on average. A "
                "Brownian term has no drift, so the price will miss that steady part."
            )
        error = sigma / math.sqrt(2 * size)
        return _model("reported_totals", sigma, error, log_likelihood, size, "drift", detail)

    def _excess_variance(self, gamma_variance: float) -> Model:
        _, sums, squares = self.powers
        size, mean = len(sums), sums.mean()
        terms = (sums - mean) ** 2 * size / (size - 1) - squares - gamma_variance * mean**2
        variance, error = terms.mean(), terms.std(ddof=1) / math.sqrt(size)
        sigma = math.sqrt(max(variance, 0.0))
        detail = ""
        if variance < 2 * error:
            detail = (
                f"The yearly sums vary about as much as the events explain: the diffusion could be "
                f"anything from 0 to {math.sqrt(sigma**2 + 2 * error):.4g}. It is best left out."
            )
        error = error / (2 * sigma) if sigma else 0.0
        return _model("excess_variance", sigma, error, None, size, "weak_diffusion", detail)


def period_sums(
    fit: CompoundFit,
    record: Record,
    days: np.ndarray | None,
    losses: np.ndarray,
    resources: Resources,
) -> PeriodSums | None:
    """What the diffusion is estimated from, if it is asked for."""
    if fit.diffusion is None:
        return None
    if fit.period is None or days is None or record.months is None:
        raise InputError("/diffusion", "This needs the events' dates and a `period`.")
    cells, lengths = month_index(days, fit.period), record.months.lengths.ravel()
    months = np.array([np.bincount(cells, losses**power, len(lengths)) for power in range(3)])
    years = months.reshape(3, -1, 12).sum(axis=2)
    if fit.diffusion.totals is None:
        whole = record.lengths > 1 - 1e-9
        sums = PeriodSums(record.lengths[whole], years[:, whole], None)
    else:
        totals = read_series(fit.diffusion.totals, resources, "/diffusion/totals").values
        watched = lengths > 0
        if len(totals) == len(record.lengths):
            sums = PeriodSums(record.lengths, years, totals)
        elif len(totals) == watched.sum():
            sums = PeriodSums(lengths[watched], months[:, watched], totals)
        else:
            raise InputError(
                "/diffusion/totals",
                f"Give one total for each of the period's {len(record.lengths)} calendar years, "
                f"or for each of its {watched.sum()} months, not {len(totals):,}.",
            )
    if len(sums.lengths) < _LEAST_PERIODS:
        raise InputError(
            "/diffusion",
            f"This needs at least {_LEAST_PERIODS} whole years or totals, but there are "
            f"{len(sums.lengths)}. Give a longer record.",
        )
    return sums


def _model(
    name: str,
    sigma: float,
    error: float,
    log_likelihood: float | None,
    size: int,
    code: str,
    detail: str,
) -> Model:
    if sigma > MAX_AMOUNT:
        raise InputError("/data/scale", "The diffusion is too large to price. Use a larger unit.")
    return Model(
        name=name,
        spec=sigma,
        parameters=fitted_parameters([""], [sigma], [error]),
        log_likelihood=log_likelihood,
        free=1,
        observations=size,
        listed=False,
        warnings=[Notice(code=code, detail=detail)] if detail else [],
    )
