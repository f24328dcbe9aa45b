"""One sampler for every law: its quantile function as a table of cubic pieces.

A draw starts as the probability u of a larger value. Each half of the law is tabulated against its
own tail probability, min(u, 1 − u), whose exponent and leading mantissa bits pick the piece. A
piece that holds a jump or a kink, or that one cubic does not fit, is marked with NaN and points to
finer pieces, which a second pass searches.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.jit import inline, kernel
from pricing_core.laws.families import Law
from pricing_core.sampling.cubics import LANES, four_cubics

OCTAVES = 54
RELATIVE_ERROR = 2e-7
# Draws are held within this, so that their sums stay finite.
LARGEST = 1e100

_LEAST, _MOST = 2.0 ** -(OCTAVES + 1), float(np.nextafter(0.5, 0))
_LEAST_BITS = np.float64(_LEAST).view(np.uint64)
_NEGLIGIBLE_PROBABILITY = 1e-14
_MAX_REFINED = 50_000
# Draws checked for marks at once, in vector code; only a run that has one is gone through.
_SCANNED = 128
_NODES = (1 - np.cos((np.arange(4) + 0.5) * np.pi / 4)) / 2
_CHECKS = np.array([1e-3, 0.5, 1 - 1e-3])
_INTERPOLATE = np.linalg.inv(np.vander(_NODES, increasing=True))


class QuantileTable(NamedTuple):
    pieces: np.ndarray  # Four coefficients each, in powers of the distance from the piece's start.
    starts: np.ndarray  # Of each piece; empty if none is marked.
    shift: np.uint64  # The mantissa bits that do not pick a piece.
    half: np.uint64  # Pieces in one half of one law. Law k begins at piece 2·k·half.


@inline
def _tail(u: float) -> float:
    return min(max(min(u, 1 - u), _LEAST), _MOST)


@inline
def _locate(shift: np.uint64, half: np.uint64, law: np.uint64, u: float) -> tuple[np.uint64, float]:
    """The piece for u, and how far into it u's tail probability lies."""
    tail = _tail(u)
    bits = np.float64(tail).view(np.uint64)
    start = np.uint64(bits >> shift << shift).view(np.float64)
    side = half if u >= 0.5 else np.uint64(0)
    return (law + law) * half + side + ((bits - _LEAST_BITS) >> shift), tail - start


@inline
def _cubic(pieces: np.ndarray, piece: np.uint64, x: float) -> float:
    at = piece << np.uint64(2)
    high = pieces[at + np.uint64(2)] + x * pieces[at + np.uint64(3)]
    return pieces[at] + x * (pieces[at + np.uint64(1)] + x * high)


@inline
def _finer(pieces: np.ndarray, starts: np.ndarray, piece: np.uint64, tail: float) -> float:
    """The value from a marked piece, which holds the first of its finer pieces and their count."""
    at = piece << np.uint64(2)
    first, count = np.uint64(pieces[at + np.uint64(1)]), np.uint64(pieces[at + np.uint64(2)])
    while count > 1:
        step = count >> np.uint64(1)
        first += step if starts[first + step] <= tail else np.uint64(0)
        count -= step
    return _cubic(pieces, first, tail - starts[first])


@kernel
def fill_quantiles(
    table: QuantileTable, laws: np.ndarray | None, uniforms: np.ndarray, out: np.ndarray
) -> None:
    """out[i] is the value that law `laws[i]`, or the only law, exceeds with probability u[i]."""
    pieces, starts, shift, half = table
    count = len(uniforms)
    index = np.empty(count + LANES, np.uint32)
    for i in range(count):
        law = np.uint64(0) if laws is None else np.uint64(laws[i])
        index[i], out[i] = _locate(shift, half, law, uniforms[i])
    for four in range(count // LANES):
        four_cubics(pieces, index, out, four * LANES)
    if count % LANES:
        # The last few take the same route, or their last digit would depend on their place.
        first, rest = count - count % LANES, np.zeros(LANES)
        for i in range(first, first + LANES):
            index[i], rest[i - first] = index[min(i, count - 1)], out[min(i, count - 1)]
        four_cubics(pieces, index[first:], rest, 0)
        for i in range(first, count):
            out[i] = rest[i - first]
    for start in range(0, count if len(starts) else 0, _SCANNED):
        stop, marked = min(start + _SCANNED, count), False
        for at in range(np.uint64(start), np.uint64(stop)):
            marked |= out[at] != out[at]
        for at in range(np.uint64(start), np.uint64(stop if marked else 0)):
            if out[at] != out[at]:
                out[at] = _finer(pieces, starts, np.uint64(index[at]), _tail(uniforms[at]))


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
