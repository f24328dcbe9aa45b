"""Figures, such as a price or an expected loss, as linear functions of an observer's features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.jit import kernel
from pricing_core.monte_carlo.run_sum import run_sum

# For each figure: its sum over all paths, and the sums of the squares and of the fourth powers of
# the differences between the two groups of each pair.
TOTAL, SQUARES, FOURTHS = range(3)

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


@kernel
def evaluate(figures: Figures, features: np.ndarray, figure: int, out: np.ndarray) -> None:
    """One figure's value in each group, from features given by number and group."""
    out[:] = 0.0
    for term in range(figures.starts[figure], figures.starts[figure + 1]):
        coefficient, values = figures.coefficients[term], features[figures.features[term]]
        for group in range(len(out)):
            out[group] += coefficient * values[group]


@kernel
def accumulate(
    figures: Figures, features: np.ndarray, moments: np.ndarray, sums: np.ndarray
) -> None:
    """Add a block's groups to each figure's `moments`, and to `sums` if that is not empty."""
    values = np.empty(features.shape[1])
    for figure in range(len(moments)):
        evaluate(figures, features, figure, values)
        both = squares = fourths = 0.0
        for pair in range(len(values) // 2):
            first, second = values[2 * pair], values[2 * pair + 1]
            square = (first - second) ** 2
            both, squares, fourths = both + (first + second), squares + square, fourths + square**2
        moments[figure, TOTAL] += both
        moments[figure, SQUARES] += squares
        moments[figure, FOURTHS] += fourths
    for feature in range(len(sums)):
        sums[feature] += run_sum(features[feature], 0, len(values))
