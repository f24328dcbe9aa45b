"""Drawing from a `QuantileTable`."""

import numpy as np

from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.quantile_table import LEAST, LEAST_BITS, MOST, QuantileTable
from pricing_core._numerics.vectors import (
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

# Draws that are located, and then evaluated, at a time.
_STRIP = 128
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


@kernel
def quantiles(table: QuantileTable, uniforms: np.ndarray) -> np.ndarray:
    """The value that the table's first law exceeds with each of these probabilities."""
    values = np.empty(len(uniforms))
    fill_quantiles(table, None, uniforms, values)
    return values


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
    tail = where(tail > LEAST, tail, LEAST)
    tail = where(tail < MOST, tail, MOST)
    start = reinterpret(tail, np.uint64) & ~((_ONE << table.shift) - _ONE)
    place = (start >> shift) - (LEAST_BITS >> shift)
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
