"""The Cox-Ingersoll-Ross rate, by the exact noncentral chi-square law of each step."""

import math

import numpy as np
from scipy import special

from pricing_core.calibration.likelihood import MleResult, Parameter, maximise
from pricing_core.calibration.sample import blocks
from pricing_core.common.plan import Checkpoint

# Once √(order² + z²) is this large, three terms of Debye's expansion of the Bessel function are
# good to 1e-10.
_EXPANSION_FROM = 200


def fit_cir(series: np.ndarray, step: float, checkpoint: Checkpoint) -> MleResult:
    """Fit the process to one row of positive rates that are `step` years apart."""
    before, after = series[0, :-1], series[0, 1:]

    def log_likelihood(values: np.ndarray) -> float:
        return sum(
            _log_density(before[part], after[part], step, *values).sum()
            for part in blocks(len(before), checkpoint)
        )

    persistence = np.clip(np.nan_to_num(np.corrcoef(before, after)[0, 1]), 0.01, 1 - 1 / len(after))
    volatility = math.sqrt(np.mean((after - before) ** 2 / ((before + after) / 2)) / step)
    parameters = [
        Parameter("mean_reversion", -math.log(persistence) / step, 1e-6, 1000),
        Parameter("long_run_mean", after.mean(), 1e-8, 1),
        Parameter("volatility", volatility, 1e-6, 10),
    ]
    return maximise(log_likelihood, parameters, checkpoint)


def _log_density(
    before: np.ndarray,
    after: np.ndarray,
    step: float,
    reversion: float,
    mean: float,
    volatility: float,
) -> np.ndarray:
    """The transition log-density from each rate in `before` to the one `step` years later."""
    scale = 2 / (volatility**2 * step * special.exprel(-reversion * step))
    order = 2 * reversion * mean / volatility**2 - 1
    u = np.sqrt(scale * before * np.exp(-reversion * step))
    v = np.sqrt(scale * after)
    return np.log(scale) - (u - v) ** 2 + order * np.log(v / u) + _log_bessel(order, 2 * u * v)


def _log_bessel(order: float, z: np.ndarray) -> np.ndarray:
    """ln(I(order, z)·e^−z), where I is the modified Bessel function of the first kind.

    scipy's version underflows at the large orders of a rate with little volatility, so Debye's
    expansion is used there.
    """
    radius = np.hypot(order, z)
    p = (order / radius) ** 2
    third = (30375 - p * (369603 - p * (765765 - 425425 * p))) / 414720
    second = (81 - p * (462 - 385 * p)) / 1152
    series = ((3 - 5 * p) / 24 + (second + third / radius) / radius) / radius
    logs = order**2 / (radius + z) - order * np.arcsinh(order / z)
    logs += np.log1p(series) - np.log(2 * math.pi * radius) / 2
    near = radius < _EXPANSION_FROM
    logs[near] = np.log(special.ive(order, z[near]))
    return logs
