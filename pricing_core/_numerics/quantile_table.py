"""One sampler for every law: its quantile function as a table of cubic pieces.

A draw starts as the probability u of a larger value. Each half of the law is tabulated against its
own tail probability, min(u, 1 − u). That float's exponent and leading mantissa bits pick a piece
directly, so pieces get narrower far into the tail. A piece that holds a jump or a kink, or that one
cubic does not fit, is subdivided. It then points to finer pieces, which are found by a search that
starts from a guide table.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.law import Law

# A table spans so many halvings of the tail probability.
_OCTAVES = 54
_RELATIVE_ERROR = 2e-7
# Draws are held within this, so that their sums stay finite.
MAX_VALUE = 1e100

# The tail probabilities that a table covers.
MIN_TAIL = 2.0 ** -(_OCTAVES + 1)
MAX_TAIL = float(np.nextafter(0.5, 0))
MIN_TAIL_BITS = np.float64(MIN_TAIL).view(np.uint64)
_NEGLIGIBLE_PROBABILITY = 1e-14
_MAX_REFINED = 50_000
# As shares of a piece: the Chebyshev nodes that its cubic passes through, and where it is checked.
_NODES = (1 - np.cos((np.arange(4) + 0.5) * np.pi / 4)) / 2
_CHECKS = np.array([1e-3, 0.5, 1 - 1e-3])
_INTERPOLATE = np.linalg.inv(np.vander(_NODES, increasing=True))


class QuantileTable(NamedTuple):
    """The quantile functions of some laws, as cubic pieces in the tail probability.

    The direct pieces come first: for each law, those of its large values and then those of its
    small ones. The finer pieces follow. `starts` and `guides` are empty if there are none.
    """

    # Four numbers a piece: its coefficients, in rising powers of the distance from its start. A
    # subdivided piece holds NaN, its first finer piece, its start, and its finer pieces per unit.
    pieces: np.ndarray
    starts: np.ndarray  # By piece: the tail probability at which a finer piece starts.
    # A piece with n finer pieces is also cut into n equal slices, numbered like them. By slice,
    # this is the finer piece at which to begin the search.
    guides: np.ndarray
    low_bits: np.uint64  # How many of the mantissa's bits play no part in picking a direct piece.
    half_size: np.uint64  # The number of direct pieces in one half of one law.


def quantile_table(laws: Sequence[Law], unit: float = 0.0) -> QuantileTable:
    """Tabulate laws to 2 parts in 10⁷ of each value, or of `unit` where that is larger."""
    with np.errstate(all="ignore"):
        # More pieces leave fewer draws to the slower search among jumps.
        many_atoms = any(len(law.atoms()) > 2 for law in laws)
        bits = 4 if not many_atoms else 8 if len(laws) == 1 else 6
        # Equal increments of a float's bits cut each octave into 2^bits equal pieces.
        increments = np.arange((_OCTAVES << bits) + 1, dtype=np.uint64) << np.uint64(52 - bits)
        knots = (MIN_TAIL_BITS + increments).view(np.float64)
        halves = [
            _fit_half(quantile, np.union1d(knots, _kink_probabilities(tail, law.kinks())), unit)
            for law in laws
            for quantile, tail in ((law.isf, law.sf), (law.ppf, law.cdf))
        ]
    sizes = np.uint64(52 - bits), np.uint64(len(knots) - 1)
    if all(len(starts) == len(knots) - 1 for starts, _ in halves):
        whole = np.concatenate([pieces for _, pieces in halves]).ravel()
        return QuantileTable(whole, np.empty(0), np.empty(0, np.uint32), *sizes)
    # Finer pieces are numbered on from the direct ones, and each half ends with a sentinel.
    taken = len(halves) * (len(knots) - 1)
    direct = []
    finer = []
    all_starts = [np.zeros(taken)]
    guides = [np.zeros(taken, int)]
    for starts, pieces in halves:
        own_pieces, own_guides = _index_half(knots, starts, pieces, taken)
        direct.append(own_pieces)
        finer += [pieces, pieces[-1:]]
        all_starts += [starts, np.ones(1)]
        guides += [own_guides, own_guides[-1:]]
        taken += len(starts) + 1
    whole = np.concatenate(direct + finer)
    all_guides = np.concatenate(guides).astype(np.uint32)
    return QuantileTable(whole.ravel(), np.concatenate(all_starts), all_guides, *sizes)


def _index_half(
    knots: np.ndarray, starts: np.ndarray, pieces: np.ndarray, number: int
) -> tuple[np.ndarray, np.ndarray]:
    """The direct pieces and the guides for one half of a law.

    `knots` bound the direct pieces. `starts` and `pieces` are the fitted ones, which will be
    numbered from `number`. A direct piece that holds several of them becomes a pointer to them.
    """
    bounds = np.searchsorted(starts, knots)
    first = bounds[:-1]
    count = np.diff(bounds)
    density = count / np.diff(knots)
    # Rounding can then only move a draw to an earlier slice, from which the search still finds it.
    pointers = np.column_stack([first * np.nan, number + first, knots[:-1], density * (1 - 1e-9)])
    owner = np.repeat(np.arange(len(count)), count)
    slices = knots[owner] + (np.arange(len(starts)) - first[owner]) / density[owner]
    guides = np.maximum(np.searchsorted(starts, slices) - 1, first[owner])
    return np.where(count[:, None] > 1, pointers, pieces[first]), number + guides


def _kink_probabilities(tail: Callable[[np.ndarray], np.ndarray], kinks: np.ndarray) -> np.ndarray:
    """The tail probabilities on both sides of each kink or jump, where a piece must end."""
    at = tail(kinks)
    before = tail(np.nextafter(kinks, -np.inf))
    breaks = np.append(at, before[np.abs(at - before) > 1e-12 * at])
    return breaks[(breaks > MIN_TAIL) & (breaks < 0.5)]


def _fit_half(
    quantile: Callable[[np.ndarray], np.ndarray], knots: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit cubics to a quantile function between `knots`, halving each interval until one fits.

    Returns the pieces' starts in increasing order, and a row of four coefficients for each.
    """
    starts, widths = knots[:-1], np.diff(knots)
    kept_starts = []
    kept_pieces = []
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
    """For each interval, a cubic in the distance from its start, and whether it fits well."""
    checks = np.clip(quantile(starts + widths * _CHECKS[:, None]), -MAX_VALUE, MAX_VALUE)
    if np.isnan(checks).any():
        raise ArithmeticError("The quantile function is undefined.")
    pieces = np.zeros((len(starts), 4))
    pieces[:, 0] = checks[1]
    fits = np.ones(len(starts), dtype=bool)
    # An atom is a constant piece, so it is drawn exactly; so is a piece too thin to matter.
    sloped = (checks[0] != checks[2]) & (widths > _NEGLIGIBLE_PROBABILITY * starts)
    starts = starts[sloped]
    widths = widths[sloped]
    checks = checks[:, sloped]

    values = np.clip(quantile(starts + widths * _NODES[:, None]), -MAX_VALUE, MAX_VALUE)
    cubic = (_INTERPOLATE[:, :, None] * (values - checks[1])).sum(axis=1)
    cubic[0] += checks[1]
    error = np.abs(np.polynomial.polynomial.polyval(_CHECKS, cubic).T - checks)
    close = (error <= _RELATIVE_ERROR * np.maximum(np.abs(checks), max(unit, 1e-200))).all(axis=0)
    pieces[np.flatnonzero(sloped)[close]] = (cubic / widths ** np.arange(4)[:, None]).T[close]
    fits[sloped] = close | (widths <= np.minimum(_NEGLIGIBLE_PROBABILITY, starts / 512))
    return pieces, fits
