"""Moving an event's law onto a lattice, matching its first five moments between every two points.

Each value is shared among the six nearest points by Lagrange's weights. Some weights are negative,
which a transform does not mind, and the error in a smooth total falls as the spacing's sixth power.
An interval is the range from one lattice point to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from pricing_core._numerics.jit import inline, kernel
from pricing_core._numerics.vectors import Vector, full, load, total
from pricing_core.engines.exact.event_law import EventLaw

# The six points run from this many below the start of a value's interval to three above it.
POINTS_BELOW = 2
_STENCIL = np.arange(-POINTS_BELOW, 4.0)
# Row i: point i's weight, as coefficients of the powers of the position within the interval.
LAGRANGE = np.ascontiguousarray(np.linalg.inv(np.vander(_STENCIL, increasing=True)).T)
# Row i: likewise, the derivative of the sum of the weights of the points above point i.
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
_QUARTERS = np.linspace(0.0, 1.0, 5)
_MOST_PANELS = 4000
# So many more are allowed for each kink, of which an event table may have thousands.
_PANELS_PER_KINK = 80
_MOST_KINKS = 8000
# The finest spacing of any lattice, as a share of its length.
_FINEST_SPACING = 2.0**-22

# Gauss–Legendre rules on 0 to 1: a row of nodes and a row of weights.
_GAUSS_4, _GAUSS_12 = (np.array(legendre.leggauss(n)) / 2 + [[0.5], [0.0]] for n in (4, 12))


class Panels(NamedTuple):
    """A survival function as polynomial pieces, which are cheap to integrate on any lattice."""

    lows: np.ndarray  # Where each panel starts, in increasing order.
    highs: np.ndarray  # Where each ends.
    powers: np.ndarray  # By panel: coefficients in a variable that runs from −1 to 1 across it.
    fit_error: float  # The largest error in probability that a lattice can notice.


def fit_panels(law: EventLaw, top: float, peak_count: float) -> Panels:
    """Fit the survival function of a law's continuous part from 0 to `top`.

    A panel is split until its last Chebyshev terms are negligible even in a total of `peak_count`
    events, each of which can pass the error on.
    """
    tolerance = max(1e-9 / peak_count, 2e-14)
    ends = top * _OCTAVES
    if law.kinks:
        ends = np.union1d(ends, [kink for kink in law.kinks if 0 < kink < top])
    lows, highs = ends[:-1], ends[1:]
    most = _MOST_PANELS + _PANELS_PER_KINK * min(len(ends) - len(_OCTAVES), _MOST_KINKS)
    done = []
    fit_error = 0.0
    count = 0
    while True:
        widths = highs - lows
        terms = law.continuous_above(lows[:, None] + widths[:, None] * _FRACTIONS) @ _TO_CHEBYSHEV
        errors = _fit_errors(terms, widths, top * _FINEST_SPACING)
        count += len(lows)
        worst = float(errors.max())
        if worst <= tolerance or count > most:
            done.append((lows, highs, terms))
            fit_error = max(fit_error, worst)
            break
        good = (errors <= tolerance) | (widths <= 1e-14 * highs)
        done.append((lows[good], highs[good], terms[good]))
        fit_error = max(fit_error, float(errors[good].max(initial=0.0)))
        if good.all():
            break
        cuts = lows[~good, None] + widths[~good, None] * _QUARTERS
        cuts[:, -1] = highs[~good]
        lows, highs = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    if len(done) > 1:
        columns = [np.concatenate(parts) for parts in zip(*done, strict=True)]
        order = np.argsort(columns[0])
        lows, highs, terms = (column[order] for column in columns)
    return Panels(lows, highs, terms @ _TO_POWERS, fit_error)


@kernel
def _fit_errors(terms: np.ndarray, widths: np.ndarray, finest: float) -> np.ndarray:
    """The error of each panel's polynomial, taken as the size of its last two Chebyshev `terms`.

    A panel narrower than the `finest` lattice spacing moves little mass, so its error is scaled
    down in proportion.
    """
    errors = np.empty(len(widths))
    for i in range(len(widths)):
        errors[i] = (abs(terms[i, -1]) + abs(terms[i, -2])) * min(1.0, widths[i] / finest)
    return errors


@inline
def _add_moments(
    tails: np.ndarray, interval: int, m0: float, m1: float, m2: float, m3: float, m4: float
) -> None:
    """Add one lattice interval's share of a law to the five discretised `tails` that it affects.

    mₙ is ∫ S(t)·tⁿ dt over all or part of the interval, where S is the survival function and t runs
    from 0 to 1 across the interval. Each tail gains ∫ S(t)·w′(t) dt, where w(t) is the Lagrange
    weight that a value at t puts above that tail's point.
    """
    for i in range(5):
        slope = _TAIL_SLOPES[i]
        tails[interval + i] += (
            slope[0] * m0 + slope[1] * m1 + slope[2] * m2 + slope[3] * m3 + slope[4] * m4
        )


@kernel
def add_panels(
    lows: np.ndarray, highs: np.ndarray, powers: np.ndarray, spacing: float, tails: np.ndarray
) -> None:
    """Discretise a continuous law, whose survival function is given as `Panels`, onto a lattice.

    `tails[k + POINTS_BELOW]` gains the discretised law's probability above k·spacing, less its
    whole mass where k < 0. Values beyond point `len(tails) − 4` are brought down to it. Each
    overlap of a panel with a lattice interval is integrated by Gauss's rule, four nodes at a time
    in explicit vectors, which is over a third faster than the compiler's own code.
    """
    intervals = len(tails) - 4
    for panel in range(len(lows)):
        low, high = lows[panel] / spacing, highs[panel] / spacing
        scale = 2 / (high - low)
        coefficients = powers[panel]
        for interval in range(int(low), min(int(high) + 1, intervals)):
            start = max(low - interval, 0.0)
            width = min(high - interval, 1.0) - start
            if width <= 0:
                continue
            rule = _GAUSS_12 if width * scale > 0.125 else _GAUSS_4
            for first in range(0, rule.shape[1], 4):
                along = load(rule[0], first, 4) * width
                survival = _polynomial(coefficients, (along + max(interval - low, 0.0)) * scale - 1)
                areas = load(rule[1], first, 4) * width * survival
                _add_nodes(tails, interval, start + along, areas)


@inline
def _polynomial(powers: np.ndarray, x: Vector) -> Vector:
    """Σ powers[n]·xⁿ up to `_DEGREE`, at four values of x, by Horner's rule.

    Even and odd powers are summed apart, so that neither sum waits on the other.
    """
    even = full(powers[_DEGREE - 1], 4)
    odd = full(powers[_DEGREE], 4)
    square = x * x
    for power in range(_DEGREE - 3, -1, -2):
        even = even * square + powers[power]
        odd = odd * square + powers[power + 1]
    return even + odd * x


@inline
def _add_nodes(tails: np.ndarray, interval: int, t: Vector, areas: Vector) -> None:
    """Add four quadrature nodes of one lattice interval to the discretised `tails`.

    `t` is each node's position in the interval, from 0 to 1, and `areas` is its weight times the
    survival function there. So Σ areas·tⁿ is their part of the interval's nth moment.
    """
    first = areas * t
    second = first * t
    third = second * t
    _add_moments(
        tails, interval, total(areas), total(first), total(second), total(third), total(third * t)
    )


@kernel
def add_atoms(values: np.ndarray, masses: np.ndarray, spacing: float, tails: np.ndarray) -> None:
    """Discretise atoms, at increasing `values` with these `masses`, onto a lattice.

    `tails[k + POINTS_BELOW]` gains the discretised law's probability above k·spacing, less its
    whole mass where k < 0. Values beyond point `len(tails) − 4` are brought down to it. The
    survival function S is a staircase, so its moments in each interval are exact.
    """
    above = 0.0  # The mass of the atoms passed so far, on the way down.
    atom = len(values) - 1
    for interval in range(len(tails) - 5, -1, -1):
        while atom >= 0 and values[atom] / spacing >= interval + 1:
            above += masses[atom]
            atom -= 1
        # mₙ = ∫ S(t)·tⁿ dt, where t runs from 0 to 1 across the interval.
        m0, m1, m2, m3, m4 = above, above / 2, above / 3, above / 4, above / 5
        while atom >= 0 and values[atom] / spacing >= interval:
            t = values[atom] / spacing - interval
            area = masses[atom] * t
            m0 += area
            m1 += area * t / 2
            m2 += area * t * t / 3
            m3 += area * t * t * t / 4
            m4 += area * t * t * t * t / 5
            above += masses[atom]
            atom -= 1
        _add_moments(tails, interval, m0, m1, m2, m3, m4)


@kernel
def is_broad(lows: np.ndarray, powers: np.ndarray) -> bool:
    """Whether a law, given as `Panels`, has no narrow hump that a coarse lattice could miss.

    A hump is the first panel, or a range from a panel's start x to 2x, that holds over 40% of the
    mass that the panels cover. They start at every octave, so a narrow hump is caught even if a
    panel's start cuts it in two.
    """
    survival = np.zeros(len(lows) + 1)  # At each panel's start, and at the last one's end.
    for power in range(_DEGREE + 1):
        survival[-1] += powers[-1, power]
        for panel in range(len(lows)):
            survival[panel] += powers[panel, power] * (1 - 2 * (power % 2))
    most = 0.4 * (survival[0] - survival[-1]) + 1e-15
    last = 0
    for first in range(1, len(lows)):
        while last < len(lows) and lows[last] < 2 * lows[first]:
            last += 1
        if survival[first] - survival[last] > most:
            return False
    return survival[0] - survival[1] <= most
