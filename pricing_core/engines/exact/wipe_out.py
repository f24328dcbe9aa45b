"""The interest accrued at a wipe-out, which depends on when in a time step the wipe-out comes."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pricing_core.engines.loss_profile import MOMENTS
from pricing_core.risk.intensity import Intensity

_MOST_DEGREE = 64
# Column k: the derivative of Legendre polynomial k, as a Legendre series.
_DERIVATIVES = np.array([np.pad(legendre.legder(row), (0, 1)) for row in np.eye(MOMENTS)]).T

_gauss_rule = cache(legendre.leggauss)


def accrual_moments(
    intensity: Intensity,
    time_step: int,
    knots: np.ndarray,
    coupon_start: float,
    earning: Callable[[float], float],
    tolerance: float,
) -> tuple[np.ndarray, float]:
    """E[principal × years accrued × Lₖ(s)] over one time step's wipe-outs, and the error in each.

    Lₖ is a Legendre polynomial, and s runs from −1 to 1 across the step. `knots` are the times in
    years, the step's ends included, between which the mean number of events grows smoothly.
    `earning` gives the mean principal still earning, as a function of that mean number. It is
    smooth in that number whatever the seasons, so it is interpolated there and integrated by parts.
    """
    first, last = intensity.expected[time_step : time_step + 2].tolist()
    if last <= first:
        return np.zeros(MOMENTS), 0.0
    start, end = knots[0], knots[-1]
    # The variation across the step of years accrued × Lₖ(s) is at most this, for every k.
    variation = 4 * (end - coupon_start)
    terms, fit_error = _fit_chebyshev(
        lambda x: earning(first + (last - first) * x), tolerance / variation
    )

    nodes, weights = _gauss_rule(len(terms) + 3)
    half_widths = np.diff(knots)[:, None] / 2
    times = (knots[:-1, None] + half_widths * (nodes + 1)).ravel()
    positions = 2 * (intensity.expected_by(times) - first) / (last - first) - 1
    opening, closing = chebyshev.chebval([-1.0, 1.0], terms)
    wiped_out = opening - chebyshev.chebval(positions, terms)
    basis = legendre.legvander(2 * (times - start) / (end - start) - 1, MOMENTS - 1)
    slopes = basis + (2 * (times - coupon_start) / (end - start))[:, None] * basis @ _DERIVATIVES
    integrals = (wiped_out * (half_widths * weights).ravel()) @ slopes
    return (end - coupon_start) * (opening - closing) - integrals, fit_error * variation


@cache
def _to_chebyshev(degree: int) -> np.ndarray:
    """The matrix that turns values at Chebyshev's points of the second kind into his terms."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(degree + 1), degree))


def _fit_chebyshev(
    function: Callable[[float], float], tolerance: float
) -> tuple[np.ndarray, float]:
    """Chebyshev terms of a monotone function on 0 to 1, and how far they may be from it.

    The nodes are doubled until the last interpolant has foretold the new values.
    """
    values = np.array([function(0.0), function(1.0)])
    terms = _to_chebyshev(1) @ values
    error = abs(values[1] - values[0])
    while error > tolerance and len(values) <= _MOST_DEGREE:
        nodes = chebyshev.chebpts2(2 * len(values) - 1)[1::2]
        fresh = np.array([function(x) for x in ((nodes + 1) / 2).tolist()])
        # One value can fall on the line by chance.
        if len(values) > 2:
            error = np.abs(fresh - chebyshev.chebval(nodes, terms)).max()
        values = np.insert(values, np.arange(1, len(values)), fresh)
        terms = _to_chebyshev(len(values) - 1) @ values
    return terms, error
