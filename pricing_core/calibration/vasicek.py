"""One Vasicek rate, or a correlated pair, by the exact normal law of each step.

The likelihood needs only the data's second moments, so its cost does not grow with the series.
"""

import math

import numpy as np
from scipy.special import exprel

from pricing_core.calibration.likelihood import MleResult, Parameter, maximise
from pricing_core.common.plan import Checkpoint

_FIELDS = ("mean_reversion", "long_run_mean", "volatility")


def fit_vasicek(series: np.ndarray, step: float, checkpoint: Checkpoint) -> MleResult:
    """Fit one Vasicek process to each row of `series`, whose rates are `step` years apart.

    The estimate holds each row's mean reversion, long-run mean and volatility, then the correlation
    if there are two rows. A rate that does not revert to a level that can be priced becomes a
    random walk: its mean reversion is 0, and its long-run mean, which then plays no part, is its
    average.
    """
    count = len(series)
    size = series.shape[1] - 1
    centres = series[:, :-1].mean(axis=1)
    changes = np.diff(series)
    levels = series[:, :-1] - centres[:, None]
    # Each step's residual is linear in its change, its level and 1, so their moments are enough.
    table = np.vstack([changes, levels, np.ones(size)])
    moments = table @ table.T / size
    reverts = np.ones(count, dtype=bool)

    # The search is over the drift at the average rate, which the data settles even when it does
    # not settle the long-run mean.
    def unpack(values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean reversions, drifts, volatilities and correlation (empty for one rate)."""
        drift_terms = np.zeros((count, 2))
        drift_terms[reverts] = values[: 2 * reverts.sum()].reshape(-1, 2)
        rest = values[2 * reverts.sum() :]
        return drift_terms[:, 0], drift_terms[:, 1], rest[:count], rest[count:]

    def log_likelihood(values: np.ndarray) -> float:
        reversion, drift, volatility, correlation = unpack(values)
        effective_step = step * exprel(-reversion * step)
        residual = np.column_stack(
            [np.eye(count), np.diag(reversion * effective_step), -drift * effective_step]
        )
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
        means = centres + np.where(reverts, drift / reversion, 0.0)
        return np.append(np.column_stack([reversion, means, volatility]), correlation)

    # Fit again without mean reversion for each rate whose reversion or mean comes out implausible.
    while True:
        parameters = _least_squares(levels, changes, step, reverts)
        mle = maximise(log_likelihood, parameters, checkpoint)
        estimates = fields(mle.values)
        reversions = estimates[: 3 * count : 3]
        means = estimates[1::3]
        random_walks = reverts & ~((reversions > 0) & (np.abs(means) <= 1))
        if not random_walks.any():
            break
        reverts &= ~random_walks
    prefixes = ("discount.", "index.") if count == 2 else ("",)
    names = [prefix + field for prefix in prefixes for field in _FIELDS] + ["correlation"]
    return mle.transform(fields, names[: len(estimates)])


def _least_squares(
    levels: np.ndarray, changes: np.ndarray, step: float, reverts: np.ndarray
) -> list[Parameter]:
    """Starting values from regressing each change on the level before it.

    For one rate they are already the maximum. Only the rows where `reverts` is true get a mean
    reversion and a drift.
    """
    drift_terms = []
    volatilities = []
    residuals = []
    for level, change, reverting in zip(levels, changes, reverts, strict=True):
        slope = max(level @ change / (level @ level), -0.99) if reverting else 0.0
        mean = change.mean() if reverting else 0.0
        residuals.append(change - mean - slope * level)
        reversion = -math.log1p(slope) / step
        variance = np.mean(residuals[-1] ** 2) / (step * exprel(-2 * reversion * step))
        volatility = max(math.sqrt(variance), 1e-12)
        volatilities.append(Parameter("volatility", volatility, 1e-12, 1))
        if reverting:
            drift = mean / (step * exprel(-reversion * step))
            unit = volatility / math.sqrt(step)
            drift_terms += [
                Parameter("mean_reversion", reversion, -10 / step, 1000, unit / level.std()),
                Parameter("long_run_mean", drift, -1e6, 1e6, unit),
            ]
    if len(levels) == 1:
        return drift_terms + volatilities
    correlation = np.clip(np.nan_to_num(np.corrcoef(residuals)[0, 1]), -0.999, 0.999)
    limit = 1 - 1e-9
    return [*drift_terms, *volatilities, Parameter("correlation", correlation, -limit, limit, 0.5)]
