"""Yearly rates forecast by an ARMA model of the yearly counts."""

import warnings
from typing import Any

import numpy as np

from models.base import Notice
from models.diagnostics import StatisticalTest
from models.frequency import Yearly
from pricing_core.calibration.counts import CountModel
from pricing_core.calibration.goodness import residual_tests
from pricing_core.calibration.likelihood import Unfit, fitted_parameters
from pricing_core.plan import Checkpoint

LEAST_YEARS = 10
_LEAST_MEAN = 5


def orders_to_try(years: int) -> list[tuple[int, int]]:
    """Up to two terms of each kind, with at least five years for each term."""
    return [(ar, ma) for ar in range(3) for ma in range(3) if 5 * (ar + ma + 1) <= years]


def fit_arma(
    counts: np.ndarray, ar: int, ma: int, horizon: int, checkpoint: Checkpoint
) -> CountModel:
    """The Gaussian ARMA(ar, ma) fit, and its forecasts for `horizon` years."""
    from statsmodels.tsa.arima.model import ARIMA

    checkpoint()
    # Standard scores keep statsmodels' optimiser well scaled, whatever the size of the counts.
    mean, spread = counts.mean(), counts.std()
    scores = (counts - mean) / spread
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Failures to converge are reported in the result.
        try:
            found = ARIMA(scores, order=(ar, 0, ma), trend="c").fit(
                cov_type="oim", method_kwargs={"maxiter": 200, "callback": lambda _: checkpoint()}
            )
            forecast = found.get_forecast(horizon)
            rates, rate_errors = mean + spread * forecast.predicted_mean, spread * forecast.se_mean
            tests = _stationarity(scores)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise Unfit("the counts are too regular for it") from error
        converged, errors = _converged(found), np.nan_to_num(found.bse)
    if not np.isfinite([found.llf, *rates, *found.params]).all():
        raise Unfit("its likelihood is not finite")
    lags = [f"ar.{lag + 1}" for lag in range(ar)] + [f"ma.{lag + 1}" for lag in range(ma)]
    units = np.array([spread, *np.ones(ar + ma), spread**2])
    estimates = units * found.params
    estimates[0] += mean
    tests += residual_tests(found.standardized_forecasts_error[0], ar + ma)
    floored = np.maximum(rates, 0)
    return CountModel(
        name=f"arma({ar},{ma})",
        spec=Yearly(type="yearly", rates=floored.tolist()),
        parameters=fitted_parameters(
            [f"arma.{name}" for name in ("mean", *lags, "innovation_variance")]
            + [f"rates.{year}" for year in range(horizon)],
            np.append(estimates, floored),
            np.append(units * errors, rate_errors) * converged,
        ),
        log_likelihood=float(found.llf - len(counts) * np.log(spread)),
        free=ar + ma + 2,
        observations=len(counts),
        converged=converged,
        tests=tests,
        warnings=_warnings(converged, mean, rates, tests),
        expected=mean + spread * found.fittedvalues,
    )


def _converged(found: Any) -> bool:
    roots = np.abs(np.concatenate([found.arroots, found.maroots]))
    sound = np.isfinite(found.bse).all() and (roots > 1.005).all()
    return bool(found.mle_retvals["converged"] and sound)


def _stationarity(scores: np.ndarray) -> list[StatisticalTest]:
    from statsmodels.tsa.stattools import adfuller

    outcome = adfuller(scores, maxlag=min(len(scores) // 10, 10))
    statistic, p_value = outcome[0], outcome[1]
    if not np.isfinite([statistic, p_value]).all():
        return []
    return [StatisticalTest(name="augmented_dickey_fuller", statistic=statistic, p_value=p_value)]


def _warnings(
    converged: bool, mean: float, rates: np.ndarray, tests: list[StatisticalTest]
) -> list[Notice]:
    p_values = {test.name: test.p_value for test in tests}
    checks = {
        "not_converged": (
            not converged,
            "The ARMA fit did not converge, or has a root on the unit circle, so it has no "
            "standard errors. Use fewer terms.",
        ),
        "not_stationary": (
            p_values.get("augmented_dickey_fuller", 1) > 0.05,
            "The Dickey-Fuller test cannot rule out a trend or a random walk in the counts, but "
            "the forecasts return to their historical mean.",
        ),
        "correlated_residuals": (
            p_values["ljung_box"] < 0.01,
            "The residuals are still correlated from year to year. Try more terms.",
        ),
        "small_counts": (
            mean < _LEAST_MEAN,
            f"ARMA takes counts as normal, which is rough at {mean:.2g} events a year, and so is "
            "any ranking against the other families.",
        ),
        "negative_forecast": (rates.min() < 0, "A forecast was negative, and was raised to 0."),
    }
    return [Notice(code=code, detail=detail) for code, (bad, detail) in checks.items() if bad]
