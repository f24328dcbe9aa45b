"""Figures, such as a price or an expected loss, as linear functions of an observer's features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import inline, kernel
from pricing_core._numerics.run_sum import run_sum
from pricing_core._numerics.vectors import Vector, full, load_first, store, total, unweave

# For each figure: its sum over all paths, and the sums of the squares and of the fourth powers of
# the differences between the two groups of each pair.
TOTAL, SQUARES, FOURTHS = range(3)

# Pairs of groups that are worked on at once.
_PAIRS = 16
_GROUPS = 2 * _PAIRS

# A figure's terms: the features that it draws on, numbered row by row, and their coefficients.
Terms = tuple[np.ndarray, np.ndarray]


class Figures(NamedTuple):
    """A sparse matrix: figure k has the terms from `starts[k]` up to `starts[k + 1]`."""

    starts: np.ndarray
    features: np.ndarray
    coefficients: np.ndarray


def terms_of(rows: np.ndarray, coefficients: np.ndarray) -> Terms:
    """From a dense array of coefficients, by one of the observer's `rows` and by cell."""
    places, cells = coefficients.nonzero()
    return rows[places] * coefficients.shape[1] + cells, coefficients[places, cells]


def figures_of(figures: Sequence[Terms]) -> Figures:
    features, coefficients = zip(*figures, strict=True)
    starts = np.cumsum([0, *map(len, features)])
    return Figures(starts, np.concatenate(features), np.concatenate(coefficients))


@inline
def _values(figures: Figures, features: np.ndarray, figure: int, first: int) -> Vector:
    """One figure's value in the groups from `first` on, and 0 past the last."""
    values, groups = full(0.0, _GROUPS), features.shape[1]
    for term in range(np.uint64(figures.starts[figure]), np.uint64(figures.starts[figure + 1])):
        own = load_first(features, figures.features[term] * groups + first, _GROUPS, groups - first)
        values = values + figures.coefficients[term] * own
    return values


@kernel
def evaluate(figures: Figures, features: np.ndarray) -> np.ndarray:
    """The values by figure and group, from features given by number and group."""
    count, groups = len(figures.starts) - 1, features.shape[1]
    out = np.empty((count, groups + _GROUPS))
    for figure in range(count):
        for first in range(0, groups, _GROUPS):
            store(out[figure], first, _values(figures, features, figure, first))
    return out[:, :groups]


@kernel
def accumulate(
    figures: Figures, features: np.ndarray, moments: np.ndarray, sums: np.ndarray
) -> None:
    """Add a block's groups to each figure's `moments`, and to `sums` if that is not empty."""
    for figure in range(len(moments)):
        both = squares = fourths = full(0.0, _PAIRS)
        for group in range(0, features.shape[1], _GROUPS):
            first, second = unweave(_values(figures, features, figure, group), 1)
            square = (first - second) * (first - second)
            both, squares = both + (first + second), squares + square
            fourths = fourths + square * square
        moments[figure, TOTAL] += total(both)
        moments[figure, SQUARES] += total(squares)
        moments[figure, FOURTHS] += total(fourths)
    for feature in range(len(sums)):
        sums[feature] += run_sum(features[feature], 0, features.shape[1])
