"""One sampler for every law: its quantile function as a table of cubic pieces.

A draw starts as the probability u of a larger value. Each half of the law is tabulated against its
own tail probability, min(u, 1 − u), whose exponent and leading mantissa bits pick the piece. A
piece that holds a jump or a kink, or that one cubic does not fit, is marked with NaN and points to
finer pieces, which a second pass searches.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.jit import inline, leaf
from pricing_core.laws.families import Law
from pricing_core.vectors import (
    Vector,
    convert,
    full,
    lane,
    load,
    mask_bits,
    multiply_add,
    stack,
    store,
    unweave,
    view,
    weave,
    where,
)

OCTAVES = 54
RELATIVE_ERROR = 2e-7
# Draws are held within this, so that their sums stay finite.
LARGEST = 1e100

_LEAST, _MOST = 2.0 ** -(OCTAVES + 1), float(np.nextafter(0.5, 0))
_LEAST_BITS = np.float64(_LEAST).view(np.uint64)
_NEGLIGIBLE_PROBABILITY = 1e-14
_MAX_REFINED = 50_000
# Draws that are located, and then evaluated, at a time.
_STRIP = 128
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)
_NODES = (1 - np.cos((np.arange(4) + 0.5) * np.pi / 4)) / 2
_CHECKS = np.array([1e-3, 0.5, 1 - 1e-3])
_INTERPOLATE = np.linalg.inv(np.vander(_NODES, increasing=True))


class QuantileTable(NamedTuple):
    pieces: np.ndarray  # Four coefficients each, in powers of the distance from the piece's start.
    starts: np.ndarray  # Of each piece; empty if none is marked.
    shift: np.uint64  # The mantissa bits that do not pick a piece.
    half: np.uint64  # Pieces in one half of one law. Law k begins at piece 2·k·half.


@leaf
def fill_quantiles(
    table: QuantileTable, laws: np.ndarray | None, uniforms: np.ndarray, out: np.ndarray
) -> None:
    """out[i] is the value that law `laws[i]`, or the only law, exceeds with probability u[i]."""
    pieces, whole = table.pieces, len(uniforms) & -8
    places, distances = stack(np.uint64, _STRIP), stack(np.float64, _STRIP)
    for start in range(0, whole, _STRIP):
        count, total = min(whole - start, _STRIP), full(0.0, 4)
        for i in range(0, count, 8):
            place, distance = _locate(table, load(uniforms, start + i, 8))
            if laws is not None:
                place = place + convert(load(laws, start + i, 8), np.uint64) * _law_size(table)
            store(places, i, place)
            store(distances, i, distance)
        for i in range(0, count, 4):
            values = _four_cubics(pieces, places, np.uint64(i), load(distances, i, 4))
            store(out, start + i, values)
            total = total + values
        # Marked pieces give NaN, which shows in the total.
        for first in range(start, start + count if mask_bits(total != total) else 0, 8):
            eight = load(out, first, 8)
            for at in range(first, first + 8 if mask_bits(eight != eight) else 0):
                if out[at] != out[at]:
                    out[at] = _quantile(table, 0 if laws is None else laws[at], uniforms, at)
    for at in range(whole, len(uniforms)):
        out[at] = _quantile(table, 0 if laws is None else laws[at], uniforms, at)


@inline
def _law_size(table: QuantileTable) -> np.uint32:
    return np.uint32(table.half << _THREE)


@inline
def _tail(u: Vector) -> Vector:
    tail = where(u < 1.0 - u, u, 1.0 - u)
    tail = where(tail > _LEAST, tail, _LEAST)
    return where(tail < _MOST, tail, _MOST)


@inline
def _locate(table: QuantileTable, u: Vector) -> tuple[Vector, Vector]:
    """Where the first law's piece for each u begins in `pieces`, and how far into it u lies."""
    tail, shift = _tail(u), table.shift - _TWO
    start = view(tail, np.uint64) & ~((_ONE << table.shift) - _ONE)
    place = (start >> shift) - (_LEAST_BITS >> shift)
    return where(u < 0.5, place, place + (table.half << _TWO)), tail - view(start, np.float64)


@inline
def _four_cubics(pieces: np.ndarray, places: np.ndarray, at: np.uint64, x: Vector) -> Vector:
    """Loading coefficients in pairs needs no gather instruction, and is fast on any processor."""
    four = places[at], places[at + _ONE], places[at + _TWO], places[at + _THREE]
    (constant, linear), (square, cube) = _pairs(pieces, four, 0), _pairs(pieces, four, 2)
    return multiply_add(multiply_add(multiply_add(cube, x, square), x, linear), x, constant)


@inline
def _pairs(pieces: np.ndarray, four: tuple[int, ...], power: int) -> tuple[Vector, Vector]:
    """Four pieces' coefficients of this power, and of the next."""
    a, b, c, d = four
    at = np.uint64(power)
    first = weave(load(pieces, a + at, 2), load(pieces, c + at, 2), 2)
    second = weave(load(pieces, b + at, 2), load(pieces, d + at, 2), 2)
    return unweave(weave(first, second, 2), 1)


@inline
def _quantile(table: QuantileTable, law: int, uniforms: np.ndarray, at: int) -> float:
    """One draw, by the same arithmetic, so that its digits do not depend on its place."""
    pieces, starts, u = table.pieces, table.starts, load(uniforms, at, 1)
    places, x = _locate(table, u)
    place = lane(places, 0) + np.uint64(law) * np.uint64(_law_size(table))
    if pieces[place] != pieces[place]:
        # A marked piece holds the first of its finer pieces, and their count.
        first, count = np.uint64(pieces[place + _ONE]), np.uint64(pieces[place + _TWO])
        tail = _tail(u)
        while count > 1:
            step = count >> _ONE
            first += step if starts[first + step] <= lane(tail, 0) else np.uint64(0)
            count -= step
        place, x = first << _TWO, tail - starts[first]
    high = multiply_add(pieces[place + _THREE], x, pieces[place + _TWO])
    return lane(multiply_add(multiply_add(high, x, pieces[place + _ONE]), x, pieces[place]), 0)


def quantile_table(laws: Sequence[Law], unit: float = 0.0) -> QuantileTable:
    """Tabulate laws to `RELATIVE_ERROR` of each value, or of `unit` where that is larger."""
    with np.errstate(all="ignore"):
        # More pieces leave fewer draws to the slower search among jumps.
        jumpy = any(len(law.atoms()) > 2 for law in laws)
        bits = 4 if not jumpy else 8 if len(laws) == 1 else 6
        steps = np.arange((OCTAVES << bits) + 1, dtype=np.uint64) << np.uint64(52 - bits)
        edges = (_LEAST_BITS + steps).view(np.float64)
        halves = [
            _fit_half(quantile, np.union1d(edges, _breaks(tail, law.kinks())), unit)
            for law in laws
            for quantile, tail in ((law.isf, law.sf), (law.ppf, law.cdf))
        ]
    direct, taken = [], len(halves) * (len(edges) - 1)
    for starts, pieces in halves:
        bounds = np.searchsorted(starts, edges)
        first, count = bounds[:-1], np.diff(bounds)
        markers = np.column_stack([np.full(len(first), np.nan), taken + first, count, count])
        direct.append(np.where(count[:, None] > 1, markers, pieces[first]))
        taken += len(starts)
    sizes = np.uint64(52 - bits), np.uint64(len(edges) - 1)
    if taken == 2 * len(halves) * (len(edges) - 1):
        return QuantileTable(np.concatenate(direct).ravel(), np.empty(0), *sizes)
    return QuantileTable(
        np.concatenate(direct + [pieces for _, pieces in halves]).ravel(),
        np.concatenate([edges[:-1]] * len(halves) + [starts for starts, _ in halves]),
        *sizes,
    )


def _breaks(tail: Callable[[np.ndarray], np.ndarray], kinks: np.ndarray) -> np.ndarray:
    """The tail probabilities on both sides of each kink."""
    at, before = tail(kinks), tail(np.nextafter(kinks, -np.inf))
    breaks = np.append(at, before[np.abs(at - before) > 1e-12 * at])
    return breaks[(breaks > _LEAST) & (breaks < 0.5)]


def _fit_half(
    quantile: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and coefficients of pieces between `edges`, halved until each fits."""
    starts, widths = edges[:-1], np.diff(edges)
    kept_starts, kept_pieces = [], []
    while len(starts):
        pieces, fits = _fit(quantile, starts, widths, unit)
        if np.count_nonzero(~fits) > _MAX_REFINED:
            raise ArithmeticError("The quantile function is too rough to tabulate.")
        kept_starts.append(starts[fits])
        kept_pieces.append(pieces[fits])
        starts, widths = starts[~fits], widths[~fits] / 2
        starts, widths = np.append(starts, starts + widths), np.append(widths, widths)
    starts = np.concatenate(kept_starts)
    order = np.argsort(starts, kind="stable")
    return starts[order], np.concatenate(kept_pieces)[order]


def _fit(
    quantile: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    widths: np.ndarray,
    unit: float,
) -> tuple[np.ndarray, np.ndarray]:
    """A cubic for each interval, and whether it is good enough."""
    checks = np.clip(quantile(starts + widths * _CHECKS[:, None]), -LARGEST, LARGEST)
    if np.isnan(checks).any():
        raise ArithmeticError("The quantile function is undefined.")
    pieces = np.zeros((len(starts), 4))
    pieces[:, 0] = checks[1]
    fits = np.ones(len(starts), dtype=bool)
    # An atom is a constant piece, so it is drawn exactly; so is a piece too thin to matter.
    sloped = (checks[0] != checks[2]) & (widths > _NEGLIGIBLE_PROBABILITY * starts)
    starts, widths, checks = starts[sloped], widths[sloped], checks[:, sloped]

    values = np.clip(quantile(starts + widths * _NODES[:, None]), -LARGEST, LARGEST)
    cubic = (_INTERPOLATE[:, :, None] * (values - checks[1])).sum(axis=1)
    cubic[0] += checks[1]
    error = np.abs(np.polynomial.polynomial.polyval(_CHECKS, cubic).T - checks)
    close = (error <= RELATIVE_ERROR * np.maximum(np.abs(checks), max(unit, 1e-200))).all(axis=0)
    pieces[np.flatnonzero(sloped)[close]] = (cubic / widths ** np.arange(4)[:, None]).T[close]
    fits[sloped] = close | (widths <= np.minimum(_NEGLIGIBLE_PROBABILITY, starts / 512))
    return pieces, fits
