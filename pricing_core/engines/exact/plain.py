"""The commonest case in one compiled pass: Poisson events of one broad, continuous law.

The method is that of `totals`, whose many small array operations cost more than the arithmetic
on lattices this short. Whatever does not settle on them is left to the general code.
"""

import cmath
import math
from functools import cache

import numpy as np

from pricing_core._numerics.jit import kernel, routine
from pricing_core.engines.exact import lattice, spreading
from pricing_core.engines.exact.events import EventLaw
from pricing_core.engines.exact.totals import FILL, panel_tolerance, stride_for

_POINTS = (128, 256, 512, 1024, 2048)
_PADDING = 4


def plain_exceedance(
    law: EventLaw, means: np.ndarray, levels: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Probabilities and errors, by mean count and positive level, if they settle quickly."""
    assert law.continuous
    span, busiest = float(levels[-1]) / FILL, max(1.0, *means.tolist())
    panels = spreading.fit_panels(law.continuous, law.kinks, span, panel_tolerance(busiest))
    if not spreading.spans_octaves(panels.lows, panels.powers):
        return None
    own = law.continuous(np.concatenate(([0.0], levels)))
    pieces, stride = (panels.lows, panels.highs, panels.powers), stride_for(busiest)
    values, errors = np.zeros((2, len(means), len(levels)))
    for points in _POINTS:
        tables = _tables(points)
        worst = _refine(*pieces, span / points, *tables, own, means, levels, stride, values, errors)
        if points > _POINTS[0] and worst <= tolerance:
            return values, errors + busiest * panels.misfit
    return None


@cache
def _tables(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The tilt; and by frequency, the roots of unity and the circle's three factors."""
    circle = lattice.circle_of(points, _PADDING)
    roots = np.exp(1j * circle.log_z.imag)
    return circle.tilt, np.array([roots, circle.from_spread, circle.to_integrals, circle.summing])


@kernel
def _refine(
    lows: np.ndarray,
    highs: np.ndarray,
    powers: np.ndarray,
    step: float,
    tilt: np.ndarray,
    factors: np.ndarray,
    own: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    stride: int,
    values: np.ndarray,
    errors: np.ndarray,
) -> float:
    """Replace `values` by those from a finer lattice, set `errors`, and return the largest.

    `own` is one event's probability above 0, and then above each level.
    """
    points, half, origin = len(tilt), factors.shape[1] - 1, lattice.MARGIN - 0.5
    tails, gaps = np.zeros(points), np.empty(half + 1, np.complex128)
    spreading.spread_panels(lows, highs, powers, step, tails)
    _forward(tails, tilt, factors[0], gaps)
    spectrum, worst = np.empty(half + 1, np.complex128), 0.0
    for date, mean in enumerate(means):
        quiet = math.exp(-mean * own[0])
        mass = 1 - quiet - quiet * mean * own[0]
        for k in range(half + 1):
            gap = gaps[k] * factors[1, k]
            smooth = cmath.exp(mean * gap) - quiet - quiet * mean * (gap + own[0])
            spectrum[k] = (mass - smooth * factors[2, k]) * factors[3, k]
        _backward(spectrum, tilt, factors[0], tails)
        above = lattice.interpolate(tails, levels, step, origin)
        rough = lattice.roughness(tails, levels, step, origin, stride)
        for i in range(len(levels)):
            value = above[i] + quiet * mean * own[1 + i]
            errors[date, i] = abs(value - values[date, i]) + rough[i]
            values[date, i], worst = value, max(worst, errors[date, i])
    return worst


@routine
def _forward(sequence: np.ndarray, tilt: np.ndarray, roots: np.ndarray, out: np.ndarray) -> None:
    """A real transform of the tilted and padded sequence, by a complex one of half the size."""
    half = len(roots) - 1
    pairs = np.zeros(half, np.complex128)
    for k in range(0, len(sequence), 2):
        pairs[k // 2] = complex(sequence[k] * tilt[k], sequence[k + 1] * tilt[k + 1])
    pairs = _fourier(pairs, roots)
    for k in range(half + 1):
        here, mirror = pairs[k & (half - 1)], pairs[-k & (half - 1)].conjugate()
        out[k] = 0.5 * (here + mirror) - 0.5j * roots[k] * (here - mirror)


@routine
def _backward(spectrum: np.ndarray, tilt: np.ndarray, roots: np.ndarray, out: np.ndarray) -> None:
    """The inverse of `_forward`."""
    half = len(roots) - 1
    pairs = np.empty(half, np.complex128)
    for k in range(half):
        here, mirror = spectrum[k].conjugate(), spectrum[half - k]
        pairs[k] = (here + mirror) - 1j * roots[k] * (here - mirror)
    pairs = _fourier(pairs, roots)
    for k in range(0, len(out), 2):
        out[k] = pairs[k // 2].real / (2 * half * tilt[k])
        out[k + 1] = -pairs[k // 2].imag / (2 * half * tilt[k + 1])


@routine
def _fourier(data: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Stockham's transform of 2ⁿ numbers. `roots` are of twice that order. Overwrites `data`."""
    other, half, width = np.empty_like(data), np.uint64(len(data) // 2), np.uint64(1)
    while width <= half:
        for start in range(np.uint64(0), half, width):
            root = roots[start + start]
            for k in range(start, start + width):
                low, high = data[k], data[k + half]
                other[k + start], other[k + start + width] = low + high, (low - high) * root
        data, other, width = other, data, width + width
    return data
