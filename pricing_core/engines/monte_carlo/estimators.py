"""Estimators: a price or a risk metric, written as a weighted total of a block's path sums.

Path sums are what trigger kernels produce: for each group of paths, one number for each of the
kernel's rows and each time step. Here they are numbered row by row.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.jit import inline, kernel
from pricing_core._numerics.slice_sum import slice_sum
from pricing_core._numerics.vectors import Vector, full, load_first, store, total, unweave

# The running moments of an estimator: its total over all groups, and the totals of the squares and
# of the fourth powers of the differences between the two groups of each pair.
TOTAL, SQUARES, FOURTHS = range(3)

# So many pairs of groups are worked on at once.
_PAIRS = 16
_GROUPS = 2 * _PAIRS

# One estimator: the numbers of the path sums that it adds up, and the coefficient of each.
Estimator = tuple[np.ndarray, np.ndarray]


class Estimators(NamedTuple):
    """Many estimators as a sparse matrix. The k-th has the entries from `starts[k]` to the next."""

    starts: np.ndarray
    sum_numbers: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def from_list(cls, estimators: Sequence[Estimator]) -> Self:
        numbers, coefficients = zip(*estimators, strict=True)
        starts = np.cumsum([0, *map(len, numbers)])
        return cls(starts, np.concatenate(numbers), np.concatenate(coefficients))


@kernel
def evaluate(estimators: Estimators, path_sums: np.ndarray) -> np.ndarray:
    """The value of each estimator in each group, from path sums given by number and group."""
    groups = path_sums.shape[1]
    values = np.empty((len(estimators.starts) - 1, groups + _GROUPS))
    for estimator in range(len(values)):
        for first in range(0, groups, _GROUPS):
            store(values[estimator], first, _values(estimators, path_sums, estimator, first))
    return values[:, :groups]


@kernel
def accumulate(
    estimators: Estimators, path_sums: np.ndarray, moments: np.ndarray, totals: np.ndarray
) -> None:
    """Add a block to each estimator's row of `moments`, from which its mean and error follow.

    That row holds the estimator's total, and the sums of the second and fourth powers of the
    differences within pairs of groups. The last gives the error's degrees of freedom.
    `path_sums[k, g]` is group g's sum for k = row × time steps + time step. Unless `totals` is
    empty, each path sum's total over the groups is added to it.
    """
    for estimator in range(len(moments)):
        sums = squares = fourths = full(0.0, _PAIRS)
        for group in range(0, path_sums.shape[1], _GROUPS):
            first, second = unweave(_values(estimators, path_sums, estimator, group), 1)
            square = (first - second) * (first - second)
            sums = sums + (first + second)
            squares = squares + square
            fourths = fourths + square * square
        moments[estimator, TOTAL] += total(sums)
        moments[estimator, SQUARES] += total(squares)
        moments[estimator, FOURTHS] += total(fourths)
    for number in range(len(totals)):
        totals[number] += slice_sum(path_sums[number], 0, path_sums.shape[1])


@inline
def _values(estimators: Estimators, path_sums: np.ndarray, estimator: int, first: int) -> Vector:
    """One estimator's value in `_GROUPS` groups from `first` on, with 0 past the last group."""
    starts, numbers, coefficients = estimators
    groups = path_sums.shape[1]
    values = full(0.0, _GROUPS)
    for entry in range(np.uint64(starts[estimator]), np.uint64(starts[estimator + 1])):
        sums = load_first(path_sums, numbers[entry] * groups + first, _GROUPS, groups - first)
        values = values + coefficients[entry] * sums
    return values
