"""The generalised Pareto fit, reduced to one equation.

Given θ = shape / scale, the best shape is the mean of ln(1 + θ·excess) (Grimshaw's reduction). The
likelihood always rises without end as the shape passes −1, so the estimate is the nearest local
maximum to the exponential law.
"""

import math
from functools import cache

import numpy as np

from pricing_core.calibration.likelihood import MleResult
from pricing_core.calibration.sample import CondensedSample

_NAMES = ("scale", "shape")


def gpd_maximum(excesses: CondensedSample) -> tuple[float, float] | None:
    """The maximum likelihood scale and shape, or None if there is none with a shape above −1."""
    from scipy.optimize import brentq

    largest = excesses.values[-1]
    y = excesses.nodes / largest
    weights = excesses.weights / excesses.size
    mean = weights @ y

    def shape_at(theta: float) -> float:
        return float(weights @ np.log1p(theta * y))

    @cache  # The root finder starts from two positions that the walk has already tried.
    def slope(position: float) -> float:
        """A number with the sign of the profile likelihood's slope at θ = exp(position) − 1."""
        theta = math.expm1(position)
        if abs(theta) < 1e-7:
            return (weights @ y**2) / (2 * mean) - mean
        scaled = theta * y
        shape = weights.dot(np.log1p(scaled))
        share = weights.dot(scaled / (1 + scaled))
        return (1 - share - share / shape) / theta

    # Walk uphill from the exponential law, θ = 0, until the slope changes sign.
    heavy = slope(0.0) > 0
    near = 0.0
    far = 1.0 if heavy else -0.25
    while (slope(far) > 0) == heavy:
        if not -30 < far < 300 or (not heavy and shape_at(math.expm1(far)) <= -1):
            return None
        near = far
        far = far * 1.5 + 1 if heavy else far - 0.25
    theta = math.expm1(brentq(slope, near, far, xtol=1e-10))
    shape = shape_at(theta)
    if shape <= -1:
        return None
    return float(largest * (shape / theta if theta else mean)), shape


def fit_gpd(excesses: CondensedSample) -> MleResult:
    """Fit a GPD to excesses over a threshold.

    If the likelihood has no maximum, the result is the limit at a shape of −1: the uniform law up
    to the largest excess.
    """
    found = gpd_maximum(excesses)
    if found is None:
        largest = excesses.values[-1]
        uniform = -excesses.size * math.log(largest)
        return MleResult(_NAMES, np.array([largest, -1.0]), uniform, None, ("shape",))
    scale, shape = found
    log_likelihood = -excesses.size * (math.log(scale) + shape + 1)
    information = _information(excesses, scale, shape)
    root = None
    if np.isfinite(information).all() and np.linalg.eigvalsh(information).min() > 0:
        root = np.linalg.inv(np.linalg.cholesky(information)).T * [[scale], [1]]
    return MleResult(_NAMES, np.array(found), log_likelihood, root)


def _information(excesses: CondensedSample, scale: float, shape: float) -> np.ndarray:
    """The observed information at the maximum, for the scale's relative change and the shape."""
    z = excesses.nodes / scale
    x = shape * z
    ratio = z / (1 + shape * z)
    # The closed form cancels to nothing near x = 0, where its series serves.
    curve = np.where(
        np.abs(x) < 1e-3,
        z**3 * (2 / 3 - 1.5 * x + 2.4 * x**2),
        (2 * np.log1p(x) - 2 * shape * ratio - (shape * ratio) ** 2) / np.float64(shape) ** 3,
    )
    across = excesses.total((1 + shape) * ratio**2 - ratio)
    return np.array(
        [
            [(1 + shape) * excesses.total(ratio / (1 + x)), across],
            [across, excesses.total(curve - ratio**2)],
        ]
    )
