"""Estimators: a price or a risk metric, written as a weighted total of a block's path sums.

Path sums are what trigger kernels produce: for each group of paths, one number for each of the
kernel's rows and each time step. Here they are numbered row by row.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.jit import inline, kernel
from pricing_core._numerics.slice_sum import slice_sum

# The running moments of an estimator: its total over all groups, and the totals of the squares and
# of the fourth powers of the differences between the two groups of each pair.
TOTAL, SQUARES, FOURTHS = range(3)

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
    values = np.empty((len(estimators.starts) - 1, path_sums.shape[1]))
    for estimator in range(len(values)):
        _fill_values(estimators, path_sums, estimator, values[estimator])
    return values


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
    values = np.empty(path_sums.shape[1])
    for estimator in range(len(moments)):
        _fill_values(estimators, path_sums, estimator, values)
        total = squares = fourths = 0.0
        for pair in range(len(values) // 2):
            first, second = values[2 * pair], values[2 * pair + 1]
            square = (first - second) ** 2
            total += first + second
            squares += square
            fourths += square * square
        moments[estimator, TOTAL] += total
        moments[estimator, SQUARES] += squares
        moments[estimator, FOURTHS] += fourths
    for number in range(len(totals)):
        totals[number] += slice_sum(path_sums[number], 0, path_sums.shape[1])


@inline
def _fill_values(
    estimators: Estimators, path_sums: np.ndarray, estimator: int, values: np.ndarray
) -> None:
    """Write one estimator's value in each group, from path sums given by number and group."""
    starts, numbers, coefficients = estimators
    for group in range(len(values)):
        values[group] = 0.0
    for entry in range(starts[estimator], starts[estimator + 1]):
        coefficient = coefficients[entry]
        sums = path_sums[numbers[entry]]
        for group in range(len(values)):
            values[group] += coefficient * sums[group]
