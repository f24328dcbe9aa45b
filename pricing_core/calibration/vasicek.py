"""One Vasicek rate, or a correlated pair, by the exact normal law of each step.

The likelihood needs only the data's second moments, so its cost does not grow with the series.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from pricing_core.calibration.likelihood import Estimate, Parameter, maximise
from pricing_core.common.plan import Checkpoint

_FIELDS = ("mean_reversion", "long_run_mean", "volatility")


def step_moments(
    rates: np.ndarray, step: float, reversion: float, mean: float, volatility: float
) -> tuple[np.ndarray, np.ndarray | float]:
    """The mean and variance of the rate one step after each of these."""
    decay = math.exp(-reversion * step)
    return mean + (rates - mean) * decay, volatility**2 * step * exprel(-2 * reversion * step)


def fit_vasicek(series: np.ndarray, step: float, checkpoint: Checkpoint) -> Estimate:
    """The three fields for each row of rates, then the correlation if there are two.

    A rate that is not pulled towards a level that can be priced becomes a random walk: its mean
    reversion is 0, and its long-run mean, which then plays no part, is its average.
    """
    count, size = len(series), series.shape[1] - 1
    centres, changes = series[:, :-1].mean(axis=1), np.diff(series)
    levels = series[:, :-1] - centres[:, None]
    table = np.vstack([changes, levels, np.ones(size)])
    moments = table @ table.T / size
    pulled = np.ones(count, dtype=bool)

    # The search is over the drift at the average rate, which the data settles even when it does
    # not settle the long-run mean.
    def unpack(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        pulls = np.zeros((count, 2))
        pulls[pulled] = values[: 2 * pulled.sum()].reshape(-1, 2)
        rest = values[2 * pulled.sum() :]
        return pulls[:, 0], pulls[:, 1], rest[:count], rest[count:]

    def log_likelihood(values: np.ndarray) -> float:
        reversion, drift, volatility, correlation = unpack(values)
        reach = step * exprel(-reversion * step)
        residual = np.column_stack([np.eye(count), np.diag(reversion * reach), -drift * reach])
        covariance = np.outer(volatility, volatility) * step
        covariance *= exprel(-np.add.outer(reversion, reversion) * step)
        covariance[~np.eye(count, dtype=bool)] *= correlation.sum()
        sign, log_determinant = np.linalg.slogdet(covariance)
        if sign <= 0 or not math.isfinite(log_determinant):
            return -math.inf
        squares = np.trace(np.linalg.solve(covariance, residual @ moments @ residual.T))
        return -size / 2 * (count * math.log(2 * math.pi) + log_determinant + squares)

    def fields(values: np.ndarray) -> np.ndarray:
        reversion, drift, volatility, correlation = unpack(values)
        means = centres + np.where(pulled, drift / reversion, 0.0)
        return np.append(np.column_stack([reversion, means, volatility]), correlation)

    while True:
        parameters = _least_squares(levels, changes, step, pulled)
        found = maximise(log_likelihood, parameters, checkpoint)
        estimates = fields(found.values)
        adrift = pulled & ((estimates[0::3][:count] <= 0) | ~(np.abs(estimates[1::3]) <= 1))
        if not adrift.any():
            break
        pulled &= ~adrift
    prefixes = ("discount.", "index.") if count == 2 else ("",)
    names = [prefix + field for prefix in prefixes for field in _FIELDS] + ["correlation"]
    root = None if found.root is None else np.diag(np.nan_to_num(found.std_errors(fields)))
    return replace(found, names=tuple(names[: len(estimates)]), values=estimates, root=root)


def _least_squares(
    levels: np.ndarray, changes: np.ndarray, step: float, pulled: np.ndarray
) -> list[Parameter]:
    """Regression estimates, which for one rate are already the maximum."""
    pulls, volatilities, residuals = [], [], []
    for level, change, free in zip(levels, changes, pulled, strict=True):
        slope = max(level @ change / (level @ level), -0.99) if free else 0.0
        mean = change.mean() if free else 0.0
        residuals.append(change - mean - slope * level)
        reversion = -math.log1p(slope) / step
        variance = np.mean(residuals[-1] ** 2) / (step * exprel(-2 * reversion * step))
        volatility = max(math.sqrt(variance), 1e-12)
        volatilities.append(Parameter("volatility", volatility, 1e-12, 1))
        if free:
            drift = mean / (step * exprel(-reversion * step))
            unit = volatility / math.sqrt(step)
            pulls += [
                Parameter("mean_reversion", reversion, -10 / step, 1000, unit / level.std()),
                Parameter("long_run_mean", drift, -1e6, 1e6, unit),
            ]
    if len(levels) == 1:
        return pulls + volatilities
    correlation = np.clip(np.nan_to_num(np.corrcoef(residuals)[0, 1]), -0.999, 0.999)
    limit = 1 - 1e-9
    return [*pulls, *volatilities, Parameter("correlation", correlation, -limit, limit, 0.5)]
