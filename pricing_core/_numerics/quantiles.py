"""Reading quantiles from a `QuantileTable`, which turns uniform numbers into draws of a law."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import inline, kernel, leaf, routine, signed
from pricing_core._numerics.quantile_table import MAX_TAIL, MIN_TAIL, MIN_TAIL_BITS, QuantileTable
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
    store,
    unweave,
    weave,
    where,
)

# So many draws are located in the table, and then evaluated, at a time.
_BATCH = 128
# An unsigned index spares numba's test for a negative one. Adding a plain 1 would make it signed.
_ONE = np.uint64(1)
_TWO = np.uint64(2)
_THREE = np.uint64(3)
_FOUR = np.uint64(4)
# Says that every draw is of a table's first law.
FIRST_LAW = np.empty(0, np.uint8)


class QuantileScratch(NamedTuple):
    """Working space for `fill_quantiles`, which cannot allocate its own."""

    places: np.ndarray  # By draw: where its piece's four coefficients begin in the table.
    distances: np.ndarray  # By draw: its tail probability, less that at its piece's start.
    unresolved: np.ndarray  # The draws that fell in subdivided pieces.


@routine
def quantile_scratch() -> QuantileScratch:
    """Allocate the working space that `fill_quantiles` needs."""
    return QuantileScratch(
        np.empty(_BATCH, np.uint64), np.empty(_BATCH), np.empty(_BATCH, np.uint64)
    )


def quantiles(table: QuantileTable, uniforms: np.ndarray) -> np.ndarray:
    """The value that the table's first law exceeds with each of these probabilities."""
    values = np.empty(len(uniforms))
    write_quantiles(table, uniforms, values)
    return values


@kernel
def write_quantiles(table: QuantileTable, uniforms: np.ndarray, out: np.ndarray) -> None:
    """Put the `quantiles` of these probabilities in `out`."""
    fill_quantiles(table, None, uniforms, out, quantile_scratch())


@leaf
def fill_quantiles(
    table: QuantileTable,
    laws: np.ndarray | None,
    uniforms: np.ndarray,
    out: np.ndarray,
    scratch: QuantileScratch,
) -> None:
    """Set `out[i]` to the value that is exceeded with probability `uniforms[i]`.

    The value is of the table's law number `laws[i]`, or of its first if `laws` is None or empty.
    """
    places, distances, _ = scratch
    law_size = np.uint32(table.half_size << _THREE)  # Two halves, with four numbers a piece.
    for start in range(0, len(uniforms), _BATCH):
        count = min(len(uniforms) - start, _BATCH)
        # `count & -8` rounds down to whole vectors of 8. The draws left over go one by one.
        for i in range(0, count & -8, 8):
            _locate(table, load(uniforms, start + i, 8), places, distances, i)
            if laws is not None and len(laws):
                law_starts = convert(load(laws, start + i, 8), np.uint64) * law_size
                store(places, i, load(places, i, 8) + law_starts)
        for i in range(count & -8, count):
            _locate(table, load(uniforms, start + i, 1), places, distances, i)
            if laws is not None and len(laws):
                places[i] += np.uint64(laws[start + i]) * law_size
        values = out[start : start + count]
        if _evaluate(table.pieces, places, distances, values):
            _resolve_subdivided(table, scratch, values)


@inline
def _locate(
    table: QuantileTable, u: Vector, places: np.ndarray, distances: np.ndarray, at: int
) -> None:
    """Find the piece of the table's first law that holds each probability in the vector `u`.

    From index `at` on, `places` gets where the piece begins in `table.pieces`, and `distances`
    gets how far the tail probability, min(u, 1 − u), lies past the piece's start.
    """
    tail = where(u < 1.0 - u, u, 1.0 - u)
    tail = where(tail > MIN_TAIL, tail, MIN_TAIL)
    tail = where(tail < MAX_TAIL, tail, MAX_TAIL)
    # Clearing a float's low bits rounds it down to its piece's start. The bits left count pieces.
    start = reinterpret(tail, np.uint64) & ~((_ONE << table.low_bits) - _ONE)
    shift = table.low_bits - _TWO  # Shifting by two less multiplies by the four numbers a piece.
    place = (start >> shift) - (MIN_TAIL_BITS >> shift)
    store(places, at, where(u < 0.5, place, place + (table.half_size << _TWO)))
    store(distances, at, tail - reinterpret(start, np.float64))


@inline
def _evaluate(
    pieces: np.ndarray, places: np.ndarray, distances: np.ndarray, out: np.ndarray
) -> bool:
    """Set `out[i]` to the cubic that begins at `pieces[places[i]]`, evaluated at `distances[i]`.

    Returns whether any result is NaN, which means that its piece is subdivided.
    """
    sums = full(0.0, 8)  # One NaN makes its lane's sum NaN, which alone differs from itself.
    # `& -8` rounds down to whole vectors of 8.
    for i in range(0, len(out) & -8, 8):
        values = _eight_cubics(pieces, places, np.uint64(i), load(distances, i, 8))
        store(out, i, values)
        sums = sums + values
    for i in range(len(out) & -8, len(out)):
        out[i] = _cubic(pieces, places[i], distances[i])
        sums = sums + out[i]
    return bool(mask_bits(sums != sums))


@leaf
def _resolve_subdivided(table: QuantileTable, scratch: QuantileScratch, out: np.ndarray) -> None:
    """Replace each NaN in `out`, a draw that fell in a subdivided piece, by its true quantile.

    `scratch` must hold each draw's piece and its distance into it, as `_locate` wrote them, and is
    overwritten. Four passes list those draws, read a first guess at each one's finer piece from the
    guide table, search on from there, and evaluate the cubic. Short passes let many loads from
    memory overlap.
    """
    places, distances, unresolved = scratch
    pieces, starts, guides, _, _ = table
    count = 0
    for first in range(0, len(out), 16):
        values = load_first(out, first, 16, len(out) - first)
        nans = mask_bits(values != values)
        while nans:
            unresolved[count] = first + lowest_bit(nans)
            count += 1
            nans &= nans - 1  # Clears the lowest set bit.
    for i in unresolved[:count]:
        # A subdivided piece holds NaN, its first finer piece, its start, and finer pieces per unit.
        place = places[i]
        guide = signed(pieces[place + _ONE]) + signed(distances[i] * pieces[place + _THREE])
        distances[i] += pieces[place + _TWO]
        places[i] = guides[np.uint64(guide)]  # For now, a piece's number and not its place.
    for i in unresolved[:count]:
        piece = places[i]
        tail = distances[i]
        # Two advances without a branch mostly suffice.
        for _ in range(2):
            piece += np.uint64(starts[piece + _ONE] <= tail)
        while starts[piece + _ONE] <= tail:
            piece += _ONE
        places[i] = piece << _TWO  # A place again, at four numbers a piece.
        distances[i] = tail - starts[piece]
    for i in unresolved[:count]:
        out[i] = _cubic(pieces, places[i], distances[i])


@inline
def _eight_cubics(pieces: np.ndarray, places: np.ndarray, at: np.uint64, x: Vector) -> Vector:
    """Evaluate eight cubics, one at each lane of `x`. They begin at `places[at:]` in `pieces`.

    Loading each cubic whole and shuffling needs no gather instruction, which is often slow.
    """
    even, odd = _four_cubics(pieces, places, at)
    more_even, more_odd = _four_cubics(pieces, places, at + _FOUR)
    constant, square = unweave(weave(even, more_even, 8), 1)
    linear, cube = unweave(weave(odd, more_odd, 8), 1)
    return multiply_add(multiply_add(multiply_add(cube, x, square), x, linear), x, constant)


@inline
def _four_cubics(pieces: np.ndarray, places: np.ndarray, at: np.uint64) -> tuple[Vector, Vector]:
    """The coefficients of four cubics' even powers, cubic by cubic, and those of their odd ones."""
    first = weave(load(pieces, places[at], 4), load(pieces, places[at + _ONE], 4), 4)
    second = weave(load(pieces, places[at + _TWO], 4), load(pieces, places[at + _THREE], 4), 4)
    return unweave(weave(first, second, 8), 1)


@inline
def _cubic(pieces: np.ndarray, place: np.uint64, distance: float) -> float:
    """The value at `distance` of the cubic whose coefficients, constant first, begin at `place`.

    A vector of one lane rounds as longer ones do, so a draw's digits do not depend on its index.
    """
    x = full(distance, 1)
    high = multiply_add(pieces[place + _THREE], x, pieces[place + _TWO])
    return lane(multiply_add(multiply_add(high, x, pieces[place + _ONE]), x, pieces[place]), 0)
