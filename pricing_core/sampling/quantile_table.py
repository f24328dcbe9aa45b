"""One sampler for every law: its quantile function as a table of cubic pieces.

A draw starts as the probability u of a larger value. Each half of the law is tabulated against its
own tail probability, min(u, 1 − u), whose exponent and leading mantissa bits pick the piece. A
piece that holds a jump or a kink, or that one cubic does not fit, is marked with NaN and points to
finer pieces, which a second pass searches with a guide table.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.jit import inline, leaf, signed
from pricing_core.laws.families import Law
from pricing_core.vectors import (
    Vector,
    convert,
    full,
    lane,
    load,
    load_first,
    lowest_bit,
    mask_bits,
    multiply_add,
    reinterpret,
    stack,
    store,
    unweave,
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
    # A marked piece holds NaN, its first finer piece, its start, and its finer pieces per unit.
    starts: np.ndarray  # Of each finer piece.
    # By finer piece, each standing for an equal slice of its marked piece: the first one to try.
    guides: np.ndarray
    shift: np.uint64  # The mantissa bits that do not pick a piece.
    half: np.uint64  # Pieces in one half of one law. Law k begins at piece 2·k·half.


# Stands in where a kernel takes a table that it will not use.
NO_TABLE = QuantileTable(np.empty(0), np.empty(0), np.empty(0, np.uint32), _ONE, _ONE)


@leaf
def fill_quantiles(
    table: QuantileTable, laws: np.ndarray | None, uniforms: np.ndarray, out: np.ndarray
) -> None:
    """out[i] is the value that law `laws[i]`, or the only law, exceeds with probability u[i]."""
    places, distances = stack(np.uint64, _STRIP), stack(np.float64, _STRIP)
    for start in range(0, len(uniforms), _STRIP):
        count = min(len(uniforms) - start, _STRIP)
        for i in range(0, count & -8, 8):
            _locate(table, load(uniforms, start + i, 8), places, distances, i)
            if laws is not None:
                own = convert(load(laws, start + i, 8), np.uint64) * _law_size(table)
                store(places, i, load(places, i, 8) + own)
        for i in range(count & -8, count):
            _locate(table, load(uniforms, start + i, 1), places, distances, i)
            if laws is not None:
                places[i] += np.uint64(laws[start + i]) * _law_size(table)
        if _evaluate(table.pieces, places, distances, out[start : start + count]):
            _refine(table, places, distances, out[start : start + count])


@inline
def _evaluate(
    pieces: np.ndarray, places: np.ndarray, distances: np.ndarray, out: np.ndarray
) -> bool:
    """Each draw's cubic. Returns whether any piece was marked, which gives NaN."""
    sums = full(0.0, 4)
    for i in range(0, len(out) & -4, 4):
        values = _four_cubics(pieces, places, np.uint64(i), load(distances, i, 4))
        store(out, i, values)
        sums = sums + values
    for i in range(len(out) & -4, len(out)):
        out[i] = _cubic(pieces, places[i], distances[i])
        sums = sums + out[i]
    return bool(mask_bits(sums != sums))


@leaf
def _refine(
    table: QuantileTable, places: np.ndarray, distances: np.ndarray, out: np.ndarray
) -> None:
    """Draw the marked values from finer pieces. Short passes let many loads from memory overlap."""
    pieces, starts, guides = table.pieces, table.starts, table.guides
    marked, count = stack(np.uint64, _STRIP), 0
    for first in range(0, len(out), 16):
        some = load_first(out, first, 16, len(out) - first)
        bits = mask_bits(some != some)
        while bits:
            marked[count], count, bits = first + lowest_bit(bits), count + 1, bits & (bits - 1)
    for i in marked[:count]:
        place, distance = places[i], distances[i]
        guide = signed(pieces[place + _ONE]) + signed(distance * pieces[place + _THREE])
        places[i], distances[i] = guides[np.uint64(guide)], pieces[place + _TWO] + distance
    for i in marked[:count]:
        piece, tail = places[i], distances[i]
        # Two steps without a branch mostly suffice.
        for _ in range(2):
            piece += np.uint64(starts[piece + _ONE] <= tail)
        while starts[piece + _ONE] <= tail:
            piece += _ONE
        places[i], distances[i] = piece << _TWO, tail - starts[piece]
    for i in marked[:count]:
        out[i] = _cubic(pieces, places[i], distances[i])


@inline
def _law_size(table: QuantileTable) -> np.uint32:
    return np.uint32(table.half << _THREE)


@inline
def _locate(
    table: QuantileTable, u: Vector, places: np.ndarray, distances: np.ndarray, at: int
) -> None:
    """Note where the first law's piece for each u begins in `pieces`, and how far into it u is."""
    tail, shift = where(u < 1.0 - u, u, 1.0 - u), table.shift - _TWO
    tail = where(tail > _LEAST, tail, _LEAST)
    tail = where(tail < _MOST, tail, _MOST)
    start = reinterpret(tail, np.uint64) & ~((_ONE << table.shift) - _ONE)
    place = (start >> shift) - (_LEAST_BITS >> shift)
    store(places, at, where(u < 0.5, place, place + (table.half << _TWO)))
    store(distances, at, tail - reinterpret(start, np.float64))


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
def _cubic(pieces: np.ndarray, place: np.uint64, distance: float) -> float:
    """By the arithmetic of `_four_cubics`, so that a draw's digits do not depend on its place."""
    x = full(distance, 1)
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
    sizes = np.uint64(52 - bits), np.uint64(len(edges) - 1)
    if all(len(starts) == len(edges) - 1 for starts, _ in halves):
        whole = np.concatenate([pieces for _, pieces in halves]).ravel()
        return QuantileTable(whole, np.empty(0), np.empty(0, np.uint32), *sizes)
    # Finer pieces are numbered on from the direct ones, and each half ends with a sentinel.
    taken = len(halves) * (len(edges) - 1)
    direct, finer, all_starts, guides = [], [], [np.zeros(taken)], [np.zeros(taken, int)]
    for starts, pieces in halves:
        own, own_guides = _marked(edges, starts, pieces, taken)
        direct.append(own)
        finer += [pieces, pieces[-1:]]
        all_starts += [starts, np.ones(1)]
        guides += [own_guides, own_guides[-1:]]
        taken += len(starts) + 1
    whole, all_guides = np.concatenate(direct + finer), np.concatenate(guides).astype(np.uint32)
    return QuantileTable(whole.ravel(), np.concatenate(all_starts), all_guides, *sizes)


def _marked(
    edges: np.ndarray, starts: np.ndarray, pieces: np.ndarray, number: int
) -> tuple[np.ndarray, np.ndarray]:
    """One half's direct pieces and guides, if its finer pieces are numbered from `number`."""
    bounds = np.searchsorted(starts, edges)
    first, count = bounds[:-1], np.diff(bounds)
    density = count / np.diff(edges)
    # Rounding can then only move a draw to an earlier slice, from which the search still finds it.
    marks = np.column_stack([first * np.nan, number + first, edges[:-1], density * (1 - 1e-9)])
    owner = np.repeat(np.arange(len(count)), count)
    slices = edges[owner] + (np.arange(len(starts)) - first[owner]) / density[owner]
    guides = np.maximum(np.searchsorted(starts, slices) - 1, first[owner])
    return np.where(count[:, None] > 1, marks, pieces[first]), number + guides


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
