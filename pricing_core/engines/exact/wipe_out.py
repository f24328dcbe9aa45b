"""When, within a cell, the principal is wiped out: what the interest accrued by then needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pricing_core.engines.loss_profile import MOMENTS
from pricing_core.risk.intensity import Intensity

_MOST_DEGREE = 64
_SLOPES = np.array([np.pad(legendre.legder(row), (0, 1)) for row in np.eye(MOMENTS)]).T


@dataclass(frozen=True, eq=False)
class Timing:
    """A cell, and how the mean number of events grows across it."""

    intensity: Intensity
    cell: int
    knots: np.ndarray  # The times, its ends included, between which that growth is smooth.
    period_start: float

    def moments(
        self, earning: Callable[[float], float], tolerance: float
    ) -> tuple[np.ndarray, float]:
        """E[principal × years accrued × Lₖ(s)] over the cell's wipe-outs, and the error in each.

        `earning` gives the principal still earning at a reading of the mean count. It is smooth in
        that reading whatever the seasons, so it is interpolated there, and integrated by parts.
        """
        first, last = self.intensity.expected[self.cell : self.cell + 2].tolist()
        if last <= first:
            return np.zeros(MOMENTS), 0.0
        start, end = self.knots[0], self.knots[-1]
        # The variation across the cell of years accrued × Lₖ(s) is at most this, for every k.
        lever = 4 * (end - self.period_start)
        terms, misfit = _interpolate(
            lambda x: earning(first + (last - first) * x), tolerance / lever
        )

        nodes, weights = _gauss(len(terms) + 3)
        spans = np.diff(self.knots)[:, None] / 2
        times = (self.knots[:-1, None] + spans * (nodes + 1)).ravel()
        readings = 2 * (self.intensity.expected_by(times) - first) / (last - first) - 1
        opening, closing = chebyshev.chebval(np.array([-1.0, 1.0]), terms)
        wiped_out = opening - chebyshev.chebval(readings, terms)
        basis = legendre.legvander(2 * (times - start) / (end - start) - 1, MOMENTS - 1)
        slopes = (
            basis + (2 * (times - self.period_start) / (end - start))[:, None] * basis @ _SLOPES
        )
        parts = (wiped_out * (spans * weights).ravel()) @ slopes
        return (end - self.period_start) * (opening - closing) - parts, misfit * lever


@cache
def _gauss(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    return legendre.leggauss(nodes)


@cache
def _to_terms(degree: int) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(degree + 1), degree))


def _interpolate(function: Callable[[float], float], tolerance: float) -> tuple[np.ndarray, float]:
    """Chebyshev terms of a monotone function on 0 to 1, and how far they may be from it.

    The nodes are doubled until the last interpolant has foretold the new values.
    """
    values = np.array([function(0.0), function(1.0)])
    terms, misfit = _to_terms(1) @ values, abs(float(values[1] - values[0]))
    while misfit > tolerance and len(values) <= _MOST_DEGREE:
        nodes = chebyshev.chebpts2(2 * len(values) - 1)[1::2]
        fresh = np.array([function(x) for x in ((nodes + 1) / 2).tolist()])
        # One value can fall on the line by chance.
        if len(values) > 2:
            misfit = float(np.abs(fresh - chebyshev.chebval(nodes, terms)).max())
        values = np.insert(values, np.arange(1, len(values)), fresh)
        terms = _to_terms(len(values) - 1) @ values
    return terms, misfit
