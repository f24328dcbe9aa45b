"""The commonest case in one compiled pass: Poisson events of one broad, continuous law.

The method is that of `aggregate_law`, whose many small array operations cost more than the
arithmetic on lattices this short. This is over twice as fast. Whatever does not settle on
these lattices is left to the general code.
"""

import cmath
import math
from functools import cache

import numpy as np

from pricing_core._numerics.jit import kernel, routine
from pricing_core.engines.exact import discretisation, lattice
from pricing_core.engines.exact.aggregate_law import FILL, blur_points
from pricing_core.engines.exact.counts import Arrivals, CountArrivals
from pricing_core.engines.exact.event_law import EventLaw

_POINTS = (128, 256, 512, 1024, 2048)
# The compiled pass cannot be cancelled, so it is kept short.
_MOST_DATES = 1200
# The exponential of less than this is lost in rounding, and is not worked out.
_LEAST_EXPONENT = -45.0


def poisson_exceedance(
    law: EventLaw, arrivals: Arrivals, levels: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """P(total loss > level) and its error, by date and level, for increasing positive levels.

    Returns None unless the counts are Poisson, the law is continuous and broad, and a short
    lattice meets the tolerance.
    """
    if not (law.unimodal and isinstance(arrivals, CountArrivals)):
        return None
    if arrivals.dates > _MOST_DATES or any(each.mixed or each.skipped for each in arrivals.counts):
        return None
    means = np.array([each.poisson for each in arrivals.counts])
    peak_count = max(1.0, *means.tolist())
    length = float(levels[-1]) / FILL
    panels = discretisation.fit_panels(law, length, peak_count)
    if not discretisation.is_broad(panels.lows, panels.powers):
        return None
    pieces = panels.lows, panels.highs, panels.powers
    event_tails = law.continuous_above(np.concatenate(([0.0], levels)))
    blur = blur_points(peak_count)
    values, errors = found = np.zeros((2, len(means), len(levels)))
    for points in _POINTS:
        spacing = length / points
        tilt, factors = _tables(points)
        # An error is known only once two lattices have been compared.
        settled = tolerance if points > _POINTS[1] else -1.0
        worst = _refine(
            *pieces, spacing, tilt, factors, event_tails, means, levels, blur, settled, found
        )
        if points > _POINTS[0] and worst <= tolerance:
            return values, errors + peak_count * panels.fit_error
    return None


@cache
def _tables(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The `tilt` and `factors` that `_refine` needs for a lattice of so many points."""
    fft = lattice.prepare_fft(points, padding=4)
    roots = np.exp(1j * fft.log_z.imag)
    return fft.tilt, np.array([roots, fft.from_tails, fft.to_integrals, fft.to_sums])


@kernel
def _refine(
    lows: np.ndarray,
    highs: np.ndarray,
    powers: np.ndarray,
    spacing: float,
    tilt: np.ndarray,
    factors: np.ndarray,
    event_tails: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    blur: int,
    settled: float,
    found: np.ndarray,
) -> float:
    """Compute P(compound Poisson total > level) by FFT on one lattice, and return the worst error.

    `lows`, `highs` and `powers` are the severity's survival function as `Panels`, and `event_tails`
    is its value at 0 and then at each level. `means` is the Poisson mean by date. The lattice has
    `len(tilt)` points, `spacing` apart. The rows of `factors` are, by frequency, the roots of unity
    and a `TiltedFFT`'s `from_tails`, `to_integrals` and `to_sums`.

    Paths with no loss or one are taken out of the transform, and the latter added back exactly.
    `found` holds a coarser lattice's answers and then their errors, by date and level. Both are
    overwritten, except at dates whose errors are all within `settled`. A new error is the change
    in the answer, plus the roughness of the tails on the scale of `blur` points.
    """
    values, errors = found[0], found[1]
    roots = factors[0]
    origin = lattice.MARGIN - 0.5
    tails = np.zeros(len(tilt))
    discretisation.add_panels(lows, highs, powers, spacing, tails)
    event_transform = _real_fft(tails, tilt, roots)
    transform = np.empty_like(event_transform)
    worst = 0.0
    for date, mean in enumerate(means):
        coarse_error = 0.0
        for error in errors[date]:
            coarse_error = max(coarse_error, error)
        if coarse_error <= settled:
            continue
        no_loss = math.exp(-mean * event_tails[0])
        mass = 1 - no_loss - no_loss * mean * event_tails[0]  # Of two losses or more.
        for k in range(len(roots)):
            offset = event_transform[k] * factors[1, k]  # The severity's transform, less 1.
            pgf = 0j if mean * offset.real < _LEAST_EXPONENT else cmath.exp(mean * offset)
            pgf = pgf - no_loss - no_loss * mean * (offset + event_tails[0])
            transform[k] = (mass - pgf * factors[2, k]) * factors[3, k]
        _inverse_real_fft(transform, tilt, roots, tails)
        above = lattice.interpolate(tails, levels, spacing, origin)
        roughness = lattice.roughness(tails, levels, spacing, origin, blur)
        for i in range(len(levels)):
            value = above[i] + no_loss * mean * event_tails[1 + i]
            errors[date, i] = abs(value - values[date, i]) + roughness[i]
            values[date, i] = value
            worst = max(worst, errors[date, i])
    return worst


@routine
def _real_fft(sequence: np.ndarray, tilt: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The FFT of sequence × tilt, padded with zeros to n terms, at frequencies 0 to n/2.

    `roots[k]` is exp(−2πik/n) for k from 0 to n/2, and n is a power of 2. Neighbouring terms are
    packed into one complex number, so that a complex FFT of half the size does the work.
    """
    half = len(roots) - 1
    pairs = np.zeros(half, np.complex128)
    for k in range(0, len(sequence), 2):
        pairs[k // 2] = complex(sequence[k] * tilt[k], sequence[k + 1] * tilt[k + 1])
    pairs = _complex_fft(pairs, roots)
    transform = np.empty_like(roots)
    for k in range(half + 1):
        here = pairs[k & (half - 1)]
        mirror = pairs[-k & (half - 1)].conjugate()
        transform[k] = 0.5 * (here + mirror) - 0.5j * roots[k] * (here - mirror)
    return transform


@routine
def _inverse_real_fft(
    transform: np.ndarray, tilt: np.ndarray, roots: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the first terms of a real sequence, divided by `tilt`, from its FFT.

    The sequence has n terms, a power of 2. `transform[k]` and `roots[k]` = exp(−2πik/n) run from
    k = 0 to n/2. A forward complex FFT of half the size, on conjugates, gives the terms in pairs.
    """
    half = len(roots) - 1
    pairs = np.empty(half, np.complex128)
    for k in range(half):
        here = transform[k].conjugate()
        mirror = transform[half - k]
        pairs[k] = (here + mirror) - 1j * roots[k] * (here - mirror)
    pairs = _complex_fft(pairs, roots)
    for k in range(0, len(out), 2):
        out[k] = pairs[k // 2].real / (2 * half * tilt[k])
        out[k + 1] = -pairs[k // 2].imag / (2 * half * tilt[k + 1])


@routine
def _complex_fft(data: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The FFT of m complex numbers, where m is a power of 2, by Stockham's radix-2 method.

    `roots[k]` is exp(−πik/m). `data` is overwritten. The indices are unsigned, so that the
    compiler need not allow for negative ones.
    """
    other = np.empty_like(data)
    half = np.uint64(len(data) // 2)
    width = np.uint64(1)
    while width <= half:
        for start in range(np.uint64(0), half, width):
            root = roots[start + start]
            for k in range(start, start + width):
                low, high = data[k], data[k + half]
                other[k + start] = low + high
                other[k + start + width] = (low - high) * root
        data, other = other, data
        width += width
    return data
