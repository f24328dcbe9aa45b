"""Yearly rates forecast by an ARMA model of the yearly counts."""

import warnings

import numpy as np

from models.base import Notice
from models.diagnostics import StatisticalTest
from models.frequency import Yearly
from pricing_core.calibration.counts import CountModel
from pricing_core.calibration.goodness import residual_tests
from pricing_core.calibration.likelihood import Parameter, Unfit, fitted_parameters, maximise
from pricing_core.common.plan import Checkpoint

LEAST_YEARS = 10
_LEAST_MEAN = 5


def orders_to_try(years: int) -> list[tuple[int, int]]:
    """Up to two terms of each kind, with at least five years for each term."""
    return [(ar, ma) for ar in range(3) for ma in range(3) if 5 * (ar + ma + 1) <= years]


def fit_arma(
    counts: np.ndarray, ar: int, ma: int, horizon: int, checkpoint: Checkpoint
) -> CountModel:
    """The Gaussian ARMA(ar, ma) fit, and its forecasts for `horizon` years.

    statsmodels gives the exact likelihood and the forecasts. The search is ours, over partial
    autocorrelations, so that it stays stationary and can be cancelled.
    """
    from statsmodels.tsa.arima.model import ARIMA
    from statsmodels.tsa.innovations.arma_innovations import arma_loglike
    from statsmodels.tsa.stattools import levinson_durbin_pacf

    def coefficients(partials: np.ndarray) -> np.ndarray:
        return levinson_durbin_pacf(np.append(1.0, partials))[0] if partials.size else partials

    def fields(values: np.ndarray) -> np.ndarray:
        lags = coefficients(values[1 : 1 + ar]), -coefficients(values[1 + ar : -1])
        return np.concatenate([values[:1], *lags, values[-1:]])

    def log_likelihood(values: np.ndarray) -> float:
        level, *lags, variance = fields(values)
        try:
            return arma_loglike(counts - level, np.array(lags[:ar]), np.array(lags[ar:]), variance)
        except (np.linalg.LinAlgError, ValueError):  # A probe stepped outside stationarity.
            return -np.inf

    mean, spread = counts.mean(), counts.std()
    scores = (counts - mean) / spread
    starts = np.zeros(ar + ma)
    starts[:1] = (0.9 if ar else -0.9) * scores[1:] @ scores[:-1] / len(scores)
    lags = [f"ar.{lag + 1}" for lag in range(ar)] + [f"ma.{lag + 1}" for lag in range(ma)]
    parameters = [
        Parameter("mean", mean, -1e7, 1e7, unit=spread),
        *(
            Parameter(lag, start, -0.995, 0.995, 0.2)
            for lag, start in zip(lags, starts, strict=True)
        ),
        Parameter("innovation_variance", spread**2, 1e-6 * spread**2, 1e3 * spread**2),
    ]
    found = maximise(log_likelihood, parameters, checkpoint)
    estimates = fields(found.values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About regular counts, which the result warns of itself.
        try:
            filtered = ARIMA(counts, order=(ar, 0, ma), trend="c").filter(
                estimates, cov_type="none"
            )
            forecast = filtered.get_forecast(horizon)
            rates, rate_errors = forecast.predicted_mean, forecast.se_mean
            tests = _stationarity(scores)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise Unfit("the counts are too regular for it") from error
    tests += residual_tests(filtered.standardized_forecasts_error[0], ar + ma)
    floored = np.maximum(rates, 0)
    return CountModel(
        name=f"arma({ar},{ma})",
        spec=Yearly(type="yearly", rates=floored.tolist()),
        parameters=fitted_parameters(
            [f"arma.{name}" for name in found.names] + [f"rates.{year}" for year in range(horizon)],
            np.append(estimates, floored),
            np.append(found.std_errors(fields), rate_errors) * found.interior,
        ),
        log_likelihood=found.log_likelihood,
        free=len(parameters),
        observations=len(counts),
        converged=found.interior,
        tests=tests,
        warnings=_warnings(found.interior, mean, rates, tests),
        expected=filtered.fittedvalues,
    )


def _stationarity(scores: np.ndarray) -> list[StatisticalTest]:
    from statsmodels.tsa.stattools import adfuller

    outcome = adfuller(scores, maxlag=min(len(scores) // 10, 10), autolag="BIC")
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
