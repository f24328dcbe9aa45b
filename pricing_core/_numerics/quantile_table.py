"""One sampler for every law: its quantile function as a table of cubic pieces.

A draw starts as the probability u of a larger value. Each half of the law is tabulated against its
own tail probability, min(u, 1 − u), whose exponent and leading mantissa bits pick the piece. A
piece that holds a jump or a kink, or that one cubic does not fit, is marked with NaN and points to
finer pieces, which a second pass searches with a guide table.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.law import Law

OCTAVES = 54
RELATIVE_ERROR = 2e-7
# Draws are held within this, so that their sums stay finite.
LARGEST = 1e100

# The tail probabilities that a table covers.
LEAST, MOST = 2.0 ** -(OCTAVES + 1), float(np.nextafter(0.5, 0))
LEAST_BITS = np.float64(LEAST).view(np.uint64)
_NEGLIGIBLE_PROBABILITY = 1e-14
_MAX_REFINED = 50_000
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


def quantile_table(laws: Sequence[Law], unit: float = 0.0) -> QuantileTable:
    """Tabulate laws to `RELATIVE_ERROR` of each value, or of `unit` where that is larger."""
    with np.errstate(all="ignore"):
        # More pieces leave fewer draws to the slower search among jumps.
        jumpy = any(len(law.atoms()) > 2 for law in laws)
        bits = 4 if not jumpy else 8 if len(laws) == 1 else 6
        steps = np.arange((OCTAVES << bits) + 1, dtype=np.uint64) << np.uint64(52 - bits)
        edges = (LEAST_BITS + steps).view(np.float64)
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
    return breaks[(breaks > LEAST) & (breaks < 0.5)]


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
