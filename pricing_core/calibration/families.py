"""The parametric severity families, each with its log-density and starting values for a fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from models import severity as schema
from models.base import MAX_AMOUNT
from pricing_core.calibration.likelihood import MleResult, Parameter, maximise
from pricing_core.calibration.sample import CondensedSample
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws import families as laws


@dataclass(frozen=True)
class ParametricFamily:
    """What is needed to fit one family of severity laws.

    `spec` builds the request's schema from named fields. `law`, `log_density` (after the values x)
    and `tail_index` take the parameters by position, in the order in which `start` lists them. The
    tail index is the limit of the GPD shape far in the tail: the mean is finite if it is below 1.
    """

    spec: Callable[..., Any]
    law: Callable[..., laws.Law]
    log_density: Callable[..., np.ndarray]
    start: Callable[[CondensedSample], list[Parameter]]
    tail_index: Callable[..., float] = lambda *values: 0.0


def get_family(name: str, threshold: float | None = None) -> ParametricFamily:
    """Look up a family by name. A GPD starts at the threshold, or at 0 if there is none."""
    if name != "gpd":
        return _FAMILIES[name]
    origin = threshold or 0.0
    return ParametricFamily(
        lambda **fields: schema.Gpd(threshold=origin, **fields),
        lambda scale, shape: laws.GpdLaw(origin, scale, shape),
        lambda x, scale, shape: _gpd_log_density(x - origin, scale, shape),
        lambda sample: [_scale(sample.quantile(0.6) - origin), _tail_shape(0.2)],
        lambda scale, shape: shape,
    )


def log_probability(law: laws.Law, low: float | None, high: float | None = None) -> float:
    """ln P(low < X ≤ high), where None means no limit.

    The result is NaN if the probability has too few accurate digits for a density to be divided by
    it.
    """
    if low is None:
        probability = 1.0 if high is None else float(law.cdf(np.array(high)))
        least = 1e-90
    else:
        above = float(law.sf(np.array(low)))
        probability = above - (0.0 if high is None else float(law.sf(np.array(high))))
        least = max(1e-200, 1e-7 * above)
    return math.log(probability) if probability > least else math.nan


def fit_family(
    family: ParametricFamily,
    sample: CondensedSample,
    low: float | None,
    high: float | None,
    checkpoint: Checkpoint,
) -> MleResult:
    """Fit a family to a truncated sample, whose values were seen only if in (low, high]."""

    def log_likelihood(values: np.ndarray) -> float:
        log_seen = log_probability(family.law(*values), low, high)
        return sample.total(family.log_density(sample.nodes, *values)) - sample.size * log_seen

    return maximise(log_likelihood, family.start(sample), checkpoint)


def _scale(start: float, name: str = "scale") -> Parameter:
    return Parameter(name, start, 1 / MAX_AMOUNT, MAX_AMOUNT)


def _tail_shape(start: float) -> Parameter:
    return Parameter("shape", start, -1, 10, unit=0.5)


def _log_moments(sample: CondensedSample) -> tuple[float, float]:
    """The mean and standard deviation of the values' logarithms."""
    logs = np.log(sample.nodes)
    mean = sample.mean(logs)
    return mean, math.sqrt(sample.mean((logs - mean) ** 2))


def _lognormal_start(sample: CondensedSample) -> list[Parameter]:
    mu, sigma = _log_moments(sample)
    return [Parameter("mu", mu, -100, 100, unit=sigma), Parameter("sigma", sigma, 1e-9, 50)]


def _gamma_start(sample: CondensedSample) -> list[Parameter]:
    """A closed-form approximation to the maximum, from ln(mean) − mean(ln x)."""
    mean = sample.mean(sample.nodes)
    gap = max(-sample.mean(np.log(sample.nodes / mean)), 1e-6)
    shape = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    return [Parameter("shape", shape, 1e-3, 1e6), _scale(mean / shape)]


def _weibull_start(sample: CondensedSample) -> list[Parameter]:
    """The shape that matches the variance of ln x, and the best scale for that shape."""
    shape = min(math.pi / math.sqrt(6) / _log_moments(sample)[1], 1e6)
    largest = sample.values[-1]
    scale = largest * sample.mean((sample.nodes / largest) ** shape) ** (1 / shape)
    return [Parameter("shape", shape, 1e-3, 1e6), _scale(scale)]


def _burr_start(sample: CondensedSample) -> list[Parameter]:
    """The log-logistic law (k = 1) that matches the mean and variance of ln x."""
    mu, sigma = _log_moments(sample)
    c = Parameter("c", math.pi / math.sqrt(3) / sigma, 1e-3, 1e6)
    return [c, Parameter("k", 1, 1e-3, 1e4), _scale(math.exp(mu))]


def _gev_start(sample: CondensedSample) -> list[Parameter]:
    """The law through three quantiles, widened until every value is well inside its support."""
    # At these probabilities −ln F is 2, 1/2 and 1/8, so the two gaps have the ratio 4^shape.
    low, middle, high = (sample.quantile(math.exp(-rate)) for rate in (2, 0.5, 0.125))
    shape = 0.1
    width = sample.values[-1] - sample.values[0]
    if low < middle < high:
        shape = float(np.clip(math.log((high - middle) / (middle - low), 4), -0.7, 3))
        width = middle - low
    steps = laws.shape_exp(np.log([0.5, 2]), shape)
    scale = width / (steps[1] - steps[0])
    location = middle - scale * steps[1]
    edge = sample.values[0] if shape > 0 else sample.values[-1]
    scale = max(scale, 1.2 * shape * (location - edge), (location - sample.values[0]) / 4)
    where = Parameter("location", location, -MAX_AMOUNT, MAX_AMOUNT, unit=scale)
    return [where, _scale(scale), _tail_shape(shape)]


def _lognormal_log_density(x: np.ndarray, mu: float, sigma: float) -> np.ndarray:
    logs = np.log(x)
    return -0.5 * ((logs - mu) / sigma) ** 2 - logs - np.log(sigma * math.sqrt(2 * math.pi))


def _gamma_log_density(x: np.ndarray, shape: float, scale: float) -> np.ndarray:
    z = x / scale
    return (shape - 1) * np.log(z) - z - special.gammaln(shape) - np.log(scale)


def _weibull_log_density(x: np.ndarray, shape: float, scale: float) -> np.ndarray:
    logs = np.log(x / scale)
    return np.log(shape / scale) + (shape - 1) * logs - np.exp(shape * logs)


def _burr_log_density(x: np.ndarray, c: float, k: float, scale: float) -> np.ndarray:
    power = c * np.log(x / scale)
    return np.log(c * k / x) - np.logaddexp(0, -power) - k * np.logaddexp(0, power)


def _gpd_log_density(excess: np.ndarray, scale: float, shape: float) -> np.ndarray:
    hazard = laws.shape_log(excess / scale, shape)
    return np.where(np.isfinite(hazard), -np.log(scale) - (1 + shape) * hazard, -np.inf)


def _gev_log_density(x: np.ndarray, location: float, scale: float, shape: float) -> np.ndarray:
    y = laws.shape_log((x - location) / scale, shape)
    return np.where(np.isfinite(y), -np.log(scale) - (1 + shape) * y - np.exp(-y), -np.inf)


_FAMILIES = {
    "lognormal": ParametricFamily(
        schema.Lognormal, laws.LognormalLaw, _lognormal_log_density, _lognormal_start
    ),
    "exponential": ParametricFamily(
        schema.Exponential,
        lambda mean: laws.WeibullLaw(1.0, mean),
        lambda x, mean: -x / mean - np.log(mean),
        lambda sample: [_scale(sample.mean(sample.nodes), "mean")],
    ),
    "gamma": ParametricFamily(schema.Gamma, laws.GammaLaw, _gamma_log_density, _gamma_start),
    "weibull": ParametricFamily(
        schema.Weibull, laws.WeibullLaw, _weibull_log_density, _weibull_start
    ),
    "gev": ParametricFamily(
        schema.Gev, laws.GevLaw, _gev_log_density, _gev_start, lambda location, scale, shape: shape
    ),
    "burr": ParametricFamily(
        schema.Burr, laws.BurrLaw, _burr_log_density, _burr_start, lambda c, k, scale: 1 / (c * k)
    ),
}
