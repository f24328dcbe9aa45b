"""Moving an event's law onto a lattice, keeping its first five moments in every cell.

Each value is shared among the six nearest points by Lagrange's weights. Some weights are negative,
which a transform does not mind, and the error in a smooth total falls as the step's sixth power.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from pricing_core._numerics.jit import inline, kernel
from pricing_core._numerics.vectors import Vector, full, load, total

# The stencil runs from this many points below a value's cell to three above its start.
REACH = 2
_STENCIL = np.arange(-REACH, 4.0)
# Row i holds the coefficients, in the position within the cell, of point i's weight.
LAGRANGE = np.ascontiguousarray(np.linalg.inv(np.vander(_STENCIL, increasing=True)).T)
# Row i: the slope of the weight that lies above point i.
_TAIL_SLOPES = np.ascontiguousarray(
    polynomial.polyder(np.cumsum(LAGRANGE[::-1], axis=0)[::-1][1:], axis=1)
)

_DEGREE = 15
# These include a panel's ends, so a monotone function can hide nothing between panels.
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_FRACTIONS = (_NODES + 1) / 2
_TO_CHEBYSHEV = np.ascontiguousarray(np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T)
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, _DEGREE - n)) for n in range(_DEGREE + 1)]
)
_OCTAVES = np.append(0.0, 2.0 ** np.arange(-16, 1))
_SPLIT = np.linspace(0.0, 1.0, 5)
_MAX_PANELS = 4000
# A misfit over a panel much narrower than the finest lattice's step moves almost no mass.
_FINEST_STEP = 2.0**-22

_FEW, _MANY = (np.array(legendre.leggauss(n)) / 2 + [[0.5], [0.0]] for n in (4, 12))


@dataclass(frozen=True, eq=False)
class Panels:
    """A survival function as polynomial pieces, which are cheap to integrate on any lattice."""

    lows: np.ndarray  # In increasing order.
    highs: np.ndarray
    powers: np.ndarray  # By panel: coefficients in a variable that runs from −1 to 1.
    misfit: float  # The largest error in probability that a lattice can notice.


def fit_panels(
    survival: Callable[[np.ndarray], np.ndarray], kinks: np.ndarray, top: float, tolerance: float
) -> Panels:
    """Cover 0 to `top`, splitting each panel until its last Chebyshev terms are negligible."""
    edges = top * _OCTAVES
    if kinks.size:
        edges = np.union1d(edges, kinks[(kinks > 0) & (kinks < top)])
    lows, highs, done, misfit, count = edges[:-1], edges[1:], [], 0.0, 0
    while True:
        widths = highs - lows
        terms = survival(lows[:, None] + widths[:, None] * _FRACTIONS) @ _TO_CHEBYSHEV
        errors = _misfits(terms, widths, top * _FINEST_STEP)
        count += len(lows)
        worst = float(errors.max())
        if worst <= tolerance or count > _MAX_PANELS:
            done.append((lows, highs, terms))
            misfit = max(misfit, worst)
            break
        good = (errors <= tolerance) | (widths <= 1e-14 * highs)
        done.append((lows[good], highs[good], terms[good]))
        misfit = max(misfit, float(errors[good].max(initial=0.0)))
        if good.all():
            break
        cuts = lows[~good, None] + widths[~good, None] * _SPLIT
        cuts[:, -1] = highs[~good]
        lows, highs = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    if len(done) > 1:
        lows, highs, terms = (np.concatenate(parts) for parts in zip(*done, strict=True))
        order = np.argsort(lows)
        lows, highs, terms = lows[order], highs[order], terms[order]
    return Panels(lows, highs, terms @ _TO_POWERS, misfit)


@kernel
def _misfits(terms: np.ndarray, widths: np.ndarray, finest: float) -> np.ndarray:
    errors = np.empty(len(widths))
    for i in range(len(widths)):
        errors[i] = (abs(terms[i, -1]) + abs(terms[i, -2])) * min(1.0, widths[i] / finest)
    return errors


@inline
def _add_moments(
    tails: np.ndarray, cell: int, m0: float, m1: float, m2: float, m3: float, m4: float
) -> None:
    """Add the integrals of survival × position⁰…⁴ over part of a cell."""
    for i in range(5):
        slope = _TAIL_SLOPES[i]
        tails[cell + i] += (
            slope[0] * m0 + slope[1] * m1 + slope[2] * m2 + slope[3] * m3 + slope[4] * m4
        )


@kernel
def spread_panels(
    lows: np.ndarray, highs: np.ndarray, powers: np.ndarray, step: float, tails: np.ndarray
) -> None:
    """Add to `tails[k + REACH]` the lattice's probability above point k, less 1 where k < 0.

    Values beyond the last cell, `len(tails) − 4`, are brought down to it.
    """
    cells = len(tails) - 4
    for panel in range(len(lows)):
        low, high = lows[panel] / step, highs[panel] / step
        scale, own = 2 / (high - low), powers[panel]
        for cell in range(int(low), min(int(high) + 1, cells)):
            start = max(low - cell, 0.0)
            width = min(high - cell, 1.0) - start
            if width <= 0:
                continue
            rule = _MANY if width * scale > 0.125 else _FEW
            for first in range(0, rule.shape[1], 4):
                along = load(rule[0], first, 4) * width
                values = _polynomial(own, (along + max(cell - low, 0.0)) * scale - 1)
                _add_nodes(tails, cell, start + along, load(rule[1], first, 4) * width * values)


@inline
def _polynomial(powers: np.ndarray, x: Vector) -> Vector:
    """Even and odd powers are summed apart, so that neither waits on the other."""
    even, odd, square = full(powers[_DEGREE - 1], 4), full(powers[_DEGREE], 4), x * x
    for power in range(_DEGREE - 3, -1, -2):
        even, odd = even * square + powers[power], odd * square + powers[power + 1]
    return even + odd * x


@inline
def _add_nodes(tails: np.ndarray, cell: int, t: Vector, masses: Vector) -> None:
    """Add masses at these positions in a cell."""
    first = masses * t
    second = first * t
    third = second * t
    _add_moments(
        tails, cell, total(masses), total(first), total(second), total(third), total(third * t)
    )


@kernel
def spread_atoms(values: np.ndarray, masses: np.ndarray, step: float, tails: np.ndarray) -> None:
    """As `spread_panels`, for atoms in increasing order."""
    above, atom = 0.0, len(values) - 1
    for cell in range(len(tails) - 5, -1, -1):
        while atom >= 0 and values[atom] / step >= cell + 1:
            above += masses[atom]
            atom -= 1
        m0, m1, m2, m3, m4 = above, above / 2, above / 3, above / 4, above / 5
        while atom >= 0 and values[atom] / step >= cell:
            t = values[atom] / step - cell
            area = masses[atom] * t
            m0, m1, m2 = m0 + area, m1 + area * t / 2, m2 + area * t * t / 3
            m3, m4 = m3 + area * t * t * t / 4, m4 + area * t * t * t * t / 5
            above += masses[atom]
            atom -= 1
        _add_moments(tails, cell, m0, m1, m2, m3, m4)


@kernel
def spans_octaves(lows: np.ndarray, powers: np.ndarray) -> bool:
    """Whether no range from x to 2x, between panel edges, holds 40% of the mass below the end.

    The edges include every octave's, so a narrow hump is caught even if one of them cuts it.
    """
    starts = np.zeros(len(lows) + 1)
    for power in range(_DEGREE + 1):
        starts[-1] += powers[-1, power]
        for panel in range(len(lows)):
            starts[panel] += powers[panel, power] * (1 - 2 * (power % 2))
    last = 0
    for first in range(1, len(lows)):
        while last < len(lows) and lows[last] < 2 * lows[first]:
            last += 1
        if starts[first] - starts[last] > 0.4 * (starts[0] - starts[-1]) + 1e-15:
            return False
    return starts[0] - starts[1] <= 0.4 * (starts[0] - starts[-1]) + 1e-15
