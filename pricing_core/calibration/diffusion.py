"""The Brownian term in total loss, which the events alone do not show."""

import math
from dataclasses import dataclass

import numpy as np

from models.base import MAX_AMOUNT, Notice
from models.fit_data import FitData, ObservationPeriod
from models.fits import CompoundFit
from pricing_core.calibration.inputs import FitInputs, read_series
from pricing_core.calibration.kept import KeptPeriods
from pricing_core.calibration.likelihood import fitted_parameters
from pricing_core.calibration.ranking import FittedModel, Ranking, bound_warnings, few_observations
from pricing_core.calibration.record import EventRecord, month_index
from pricing_core.calibration.time_order import series_dates
from pricing_core.common.errors import InputError
from pricing_core.tables.row_dates import RowDates

_LEAST_PERIODS = 5
# With fewer totals than this, the volatility's standard error is too small.
_FEW_TOTALS = 12


@dataclass(frozen=True)
class PeriodSums:
    """The losses of each year or month, from which the diffusion's volatility is estimated.

    `lengths` are in years. `powers` has two rows: the sum of each period's event losses, and the
    sum of their squares. `totals` is each period's reported total loss, if the user gave it.
    """

    lengths: np.ndarray
    powers: np.ndarray
    totals: np.ndarray | None = None

    def ranking(self, gamma_variance: float) -> Ranking[FittedModel]:
        """What `fit` gives, as the only candidate for a compound model's diffusion."""
        kept = KeptPeriods(
            lengths=self.lengths.tolist(),
            powers=self.powers.tolist(),
            totals=None if self.totals is None else self.totals.tolist(),
            gamma_variance=gamma_variance,
        )
        return Ranking("diffusion", [self.fit(gamma_variance)], kept=kept)

    def fit(self, gamma_variance: float) -> FittedModel:
        """Estimate the volatility σ, in loss units per √year.

        `gamma_variance` is the fitted frequency's variance beyond Poisson, over its squared mean.
        """
        size = len(self.lengths)
        sums, squares = self.powers
        log_likelihood = None
        warnings = []
        if self.totals is None:
            # By moments: whatever variance of the yearly sums the events do not explain.
            mean = sums.mean()
            terms = (sums - mean) ** 2 * size / (size - 1) - squares - gamma_variance * mean**2
            variance = terms.mean()
            variance_error = terms.std(ddof=1) / math.sqrt(size)
            sigma = math.sqrt(max(variance, 0.0))
            error = variance_error / (2 * sigma) if sigma else 0.0
            if variance < 2 * variance_error:
                detail = (
                    "The yearly sums vary about as much as the events explain: the diffusion could "
                    f"be anything from 0 to {math.sqrt(sigma**2 + 2 * variance_error):.4g}. It is "
                    "best left out."
                )
                warnings.append(Notice(code="weak_diffusion", detail=detail))
            if not sigma:
                warnings += bound_warnings(["diffusion"], "It is 0, and has no standard error.")
        else:
            sigma, log_likelihood, warnings = self._fit_increments(self.totals - sums)
            error = sigma / math.sqrt(2 * size)
            warnings += few_observations(size, "totals", _FEW_TOTALS)
        if sigma > MAX_AMOUNT:
            raise InputError(
                "/data/scale", "The diffusion is too large to price. Use a larger unit."
            )
        return FittedModel(
            name="excess_variance" if self.totals is None else "reported_totals",
            spec=sigma,
            parameters=fitted_parameters([""], [sigma], [error]),
            log_likelihood=log_likelihood,
            free_parameters=1,
            observations=size,
            show_spec=False,
            warnings=warnings,
        )

    def _fit_increments(self, gaps: np.ndarray) -> tuple[float, float | None, list[Notice]]:
        """σ, its log-likelihood and warnings, from the gaps between the totals and the events."""
        sigma = math.sqrt(np.mean(gaps**2 / self.lengths))
        if sigma <= 1e-12 * np.abs(self.powers[0]).max():
            detail = "The totals are just the sums of the events, so there is no diffusion."
            return 0.0, None, [Notice(code="no_diffusion", detail=detail)]
        log_likelihood = -0.5 * (np.log(2 * math.pi * sigma**2 * self.lengths).sum() + len(gaps))
        drift = gaps.sum()
        years = self.lengths.sum()
        if abs(drift) > 2 * sigma * math.sqrt(years):
            detail = (
                f"The totals differ from the events by {drift / years:.4g} a year on average. A "
                "Brownian term has no drift, so the price will miss that steady part."
            )
            return sigma, log_likelihood, [Notice(code="drift", detail=detail)]
        return sigma, log_likelihood, []


def period_sums(
    fit: CompoundFit,
    record: EventRecord,
    days: RowDates | None,
    losses: np.ndarray,
    keep: np.ndarray,
    inputs: FitInputs,
) -> PeriodSums | None:
    """Sum the losses where `keep` is true by year or month. None if no diffusion is asked for."""
    if fit.diffusion is None:
        return None
    if fit.period is None or days is None:
        raise InputError("/diffusion", "This needs the events' dates and a `period`.")
    month = month_index(days.first[keep], fit.period)
    size = 12 * len(record.lengths)
    months = np.array([np.bincount(month, losses[keep] ** power, size) for power in (1, 2)])
    years = months.reshape(2, -1, 12).sum(axis=2)
    if fit.diffusion.totals is None:
        whole = record.lengths > 1 - 1e-9
        sums = PeriodSums(record.lengths[whole], years[:, whole])
    else:
        totals = _read_totals(fit.diffusion.totals, fit.period, inputs)
        if len(totals) == len(record.lengths):
            sums = PeriodSums(record.lengths, years, totals)
        elif record.months is None:
            raise InputError(
                "/diffusion/totals",
                "The events' months are not known, so give one total for each of the period's "
                f"{len(record.lengths)} calendar years, not {len(totals):,}.",
            )
        elif len(totals) == (observed := record.months.lengths.ravel() > 0).sum():
            sums = PeriodSums(record.months.lengths.ravel()[observed], months[:, observed], totals)
        else:
            raise InputError(
                "/diffusion/totals",
                f"Give one total for each of the period's {len(record.lengths)} calendar years, "
                f"or for each of its {observed.sum()} months, not {len(totals):,}.",
            )
    if len(sums.lengths) < _LEAST_PERIODS:
        raise InputError(
            "/diffusion",
            f"This needs at least {_LEAST_PERIODS} whole years or totals, but there are "
            f"{len(sums.lengths)}. Give a longer record.",
        )
    return sums


def _read_totals(data: FitData, period: ObservationPeriod, inputs: FitInputs) -> np.ndarray:
    """The reported totals, oldest first. Dated ones are cut to the period, and must not repeat."""
    series = read_series(data, inputs, "/diffusion/totals")
    dates = series_dates(series, inputs)
    if dates is None:
        return series.values
    years = dates.first.astype("M8[Y]")
    unit = "M8[Y]" if len(np.unique(years)) == len(years) or dates.vague("M").any() else "M8[M]"
    labels = dates.first.astype(unit)
    start, end = np.array([period.start, period.end], dtype="M8[D]").astype(unit)
    order = dates.order()
    order = order[(labels[order] >= start) & (labels[order] <= end)]
    is_monthly_by_year = len(order) > (end - start).astype(int) + 1 and dates.vague("M").any()
    missing = np.setdiff1d(np.append(np.arange(start, end), end), labels)
    if missing.size or not (is_monthly_by_year or len(np.unique(labels[order])) == len(order)):
        fault = f"has no total for {missing[0]}" if missing.size else "repeats a date"
        raise InputError(
            "/diffusion/totals",
            f"Column {dates.column!r} {fault}. Give one for each year, or each month, of `period`.",
        )
    return series.values[order]
