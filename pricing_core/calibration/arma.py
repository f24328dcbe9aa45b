"""Yearly rates forecast by an ARMA model of the yearly counts."""

import threading
import warnings

import numpy as np

from models.base import Notice
from models.diagnostics import StatisticalTest
from models.fit_data import FrequencyOptions
from models.frequency import Yearly
from pricing_core.calibration.counts import FittedFrequency
from pricing_core.calibration.goodness import residual_tests
from pricing_core.calibration.likelihood import FitError, Parameter, fitted_parameters, maximise
from pricing_core.calibration.ranking import few_observations
from pricing_core.common.plan import Checkpoint

LEAST_YEARS = 10
_LEAST_MEAN = 5
# Two threads that each save and restore the filters of warnings would leave them changed.
_FILTERING = threading.Lock()


def orders_to_try(options: FrequencyOptions, years: int) -> dict[str, tuple[int, int]]:
    """The (ar, ma) orders to fit, by the candidate's name.

    Unless the options give one, they have up to two terms of each kind and five years a term.
    """
    orders = [(ar, ma) for ar in range(3) for ma in range(3) if 5 * (ar + ma + 1) <= years]
    if options.arma_order:
        orders = [(options.arma_order.ar, options.arma_order.ma)]
    return {f"arma({ar},{ma})": (ar, ma) for ar, ma in orders}


def fit_arma(
    counts: np.ndarray,
    ar: int,
    ma: int,
    horizon: int,
    checkpoint: Checkpoint,
    history: np.ndarray | None = None,
) -> FittedFrequency:
    """The Gaussian ARMA(ar, ma) fit, and its forecasts for `horizon` years.

    The forecasts go on from `history` if that is given, and otherwise from the counts.

    statsmodels gives the exact likelihood and the forecasts. The search is ours, over partial
    autocorrelations, so that it stays stationary and can be cancelled.
    """
    from statsmodels.tsa.arima.model import ARIMA
    from statsmodels.tsa.innovations.arma_innovations import arma_loglike
    from statsmodels.tsa.stattools import levinson_durbin_pacf

    def coefficients(partials: np.ndarray) -> np.ndarray:
        return levinson_durbin_pacf(np.append(1.0, partials))[0] if partials.size else partials

    def fields(values: np.ndarray) -> np.ndarray:
        """The mean, the AR and MA coefficients, and the variance of the innovations."""
        lags = coefficients(values[1 : 1 + ar]), -coefficients(values[1 + ar : -1])
        return np.concatenate([values[:1], *lags, values[-1:]])

    def log_likelihood(values: np.ndarray) -> float:
        level, *lags, variance = fields(values)
        try:
            return arma_loglike(counts - level, np.array(lags[:ar]), np.array(lags[ar:]), variance)
        except (np.linalg.LinAlgError, ValueError):  # A probe stepped outside stationarity.
            return -np.inf

    mean = counts.mean()
    std = counts.std()
    standardised = (counts - mean) / std
    starts = np.zeros(ar + ma)
    starts[:1] = (0.9 if ar else -0.9) * standardised[1:] @ standardised[:-1] / len(standardised)
    lags = [f"ar.{lag + 1}" for lag in range(ar)] + [f"ma.{lag + 1}" for lag in range(ma)]
    parameters = [
        Parameter("mean", mean, -1e7, 1e7, unit=std),
        *(
            Parameter(lag, start, -0.995, 0.995, 0.2)
            for lag, start in zip(lags, starts, strict=True)
        ),
        Parameter("innovation_variance", std**2, 1e-6 * std**2, 1e3 * std**2),
    ]
    mle = maximise(log_likelihood, parameters, checkpoint).transform(fields).prefixed("arma")
    with _FILTERING, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The result has its own warnings for too regular counts.
        try:
            model = ARIMA(counts if history is None else history, order=(ar, 0, ma), trend="c")
            filtered = model.filter(mle.values, cov_type="none")
            forecast = filtered.get_forecast(horizon)
            rates = forecast.predicted_mean
            rate_errors = forecast.se_mean
            tests = _stationarity(standardised)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise FitError("the counts are too regular for it") from error
    tests += residual_tests(filtered.standardized_forecasts_error[0], ar + ma)
    floored = np.maximum(rates, 0)
    # In a short record the innovation variance comes out too low, and so does its own error.
    errors = mle.std_errors.copy()
    errors[-1] *= 1 + 3 * len(errors) / len(counts)
    return FittedFrequency.from_mle(
        mle,
        name=f"arma({ar},{ma})",
        spec=Yearly(type="yearly", rates=floored.tolist()),
        parameters=fitted_parameters(
            [*mle.names, *(f"rates.{year}" for year in range(horizon))],
            np.append(mle.values, floored),
            np.append(errors, rate_errors) * mle.interior,
        ),
        observations=len(counts),
        tests=tests,
        warnings=_warnings(mle.interior, mean, rates, tests)
        + few_observations(len(counts), "years"),
        expected=filtered.fittedvalues,
    )


def _stationarity(standardised: np.ndarray) -> list[StatisticalTest]:
    """The augmented Dickey-Fuller test, or nothing if it cannot be computed."""
    from statsmodels.tsa.stattools import adfuller

    statistic, p_value, *_ = adfuller(
        standardised, maxlag=min(len(standardised) // 10, 10), autolag="BIC"
    )
    if not np.isfinite([statistic, p_value]).all():
        return []
    return [StatisticalTest(name="augmented_dickey_fuller", statistic=statistic, p_value=p_value)]


def _warnings(
    converged: bool, mean: float, rates: np.ndarray, tests: list[StatisticalTest]
) -> list[Notice]:
    """The warnings for an ARMA fit, given the mean count and the forecast `rates`."""
    p_values = {test.name: test.p_value for test in tests}
    checks = {
        "not_converged": (
            not converged,
            "The ARMA fit did not converge, or ended on a bound with a root on the unit circle, so "
            "it has no standard errors. Use fewer terms.",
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
