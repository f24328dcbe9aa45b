"""The years in which a portfolio loses anything, and the figures that follow from their losses.

Every other year has no loss at all, and is never stored.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pricing_core.analyses.portfolios.year_losses import Losses, YearRuns
from pricing_core.common.confidence import FEW_HITS, Z_95, effective_hits
from pricing_core.risk.loss_tables.event_rows import run_starts

# A probability within this of a confidence level reaches it.
_SAME_PROBABILITY = 1e-9
# Losses this close, in relative terms, are tied. Sums in another order differ by far less.
_SAME_LOSS = 1e-10
# An error that rests on few hits is what it would be with so many more, as for a price.
_ADDED_HITS = 2
# A few years from a skewed tail mostly understate its scatter. So a tail value's error is widened,
# to double if it rests on this many.
_SKEW_YEARS = 10

Rows = np.ndarray | slice
ALL_YEARS = slice(None)


class Tail(NamedTuple):
    """The worst 1 − level of the probability of some years' losses."""

    value_at_risk: float
    tail_value: float
    # By year: the share of its probability that is in the tail, over the tail's own probability.
    # The tail value is the sum of density × probability × loss.
    densities: np.ndarray


class QuantileRange(NamedTuple):
    """A 95% interval for a value at risk, and the standard error that it implies."""

    low: float
    high: float
    std_error: float


def column(matrix: sparse.csc_array, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows in which a column has a loss, and those losses."""
    own = slice(matrix.indptr[number], matrix.indptr[number + 1])
    return matrix.indices[own], matrix.data[own]


def find_tail(losses: np.ndarray, probabilities: np.ndarray, level: float) -> Tail:
    """The tail of these years. All the probability that they lack is that of no loss."""
    beyond = 1 - level
    order = losses.argsort()[::-1]
    rank = probabilities[order].cumsum().searchsorted(beyond + _SAME_PROBABILITY, "right")
    value_at_risk = max(float(losses[order[rank]]), 0.0) if rank < len(order) else 0.0
    above = losses > value_at_risk * (1 + _SAME_LOSS)
    densities = above.astype(float)
    reached = float((probabilities * densities).sum())
    if value_at_risk and reached < beyond:
        tied = ~above & (losses >= value_at_risk * (1 - _SAME_LOSS))
        densities[tied] = (beyond - reached) / probabilities[tied].sum()
    densities /= max(beyond, reached)
    return Tail(value_at_risk, float((densities * probabilities * losses).sum()), densities)


@dataclass(frozen=True, eq=False)
class LossYears:
    """The years with a loss, in increasing order of their numbers."""

    numbers: np.ndarray
    probabilities: np.ndarray
    count: int  # Of all years.
    exact: bool
    independent: bool  # Whether they were simulated, so that a rare loss may have been missed.

    @classmethod
    def among(cls, numbers: np.ndarray, runs: YearRuns) -> Self:
        """The distinct years among these."""
        distinct = np.sort(numbers)
        distinct = distinct[run_starts(distinct)] if distinct.size else distinct
        independent = runs.catalogue is None
        return cls(distinct, runs.probabilities(distinct), runs.count, runs.exact, independent)

    def only(self, rows: np.ndarray) -> Self:
        """Some of these years, for a figure to which the others add nothing."""
        return replace(self, numbers=self.numbers[rows], probabilities=self.probabilities[rows])

    def matrix(self, losses: Losses, columns: int) -> sparse.csc_array:
        """Those losses, by year and column. Any for the same year and column are added."""
        if self.numbers.size and self.numbers[-1] < 8 * len(losses.years) + 1_000_000:
            places = np.empty(self.numbers[-1] + 1, np.int32)
            places[self.numbers] = np.arange(len(self.numbers))
            rows = places[losses.years]
        else:
            rows = self.numbers.searchsorted(losses.years).astype(np.int32)
        shape = len(self.numbers), columns
        return sparse.csc_array((losses.values, (rows, losses.columns)), shape)

    def mean(self, rows: Rows, values: np.ndarray) -> float:
        """The mean of a quantity that has these values in these years, and is 0 in all others."""
        return float((self.probabilities[rows] * values).sum())

    def error(self, rows: Rows, values: np.ndarray, unseen: float) -> float:
        """The standard error of that mean. The `rows` must be in increasing order.

        `unseen` is the value in a year that may be too rare to have been drawn.
        """
        if self.exact:
            return 0.0
        numbers = self.numbers[rows]
        signed = self.probabilities[rows] * values * (1 - 2 * (numbers & 1))
        squares = np.zeros(1)
        if signed.size:
            squares = np.add.reduceat(signed, run_starts(numbers >> 1).nonzero()[0]) ** 2
        variance = float(squares.sum())
        shares = squares / (variance or 1.0)
        is_rough = effective_hits(shares.sum(), (shares**2).sum()) < FEW_HITS
        return math.hypot(math.sqrt(variance), is_rough * self.unseen_error(unseen))

    def unseen_error(self, unseen: float) -> float:
        """What a year with this value, if too rare to have been drawn, adds to an error."""
        return self.independent * math.sqrt(_ADDED_HITS) * unseen / self.count

    def tail_value_error(
        self, losses: np.ndarray, tail: Tail, level: float, unseen: float
    ) -> float:
        """The standard error of a tail value. A year too rare to be drawn loses `unseen` more."""
        rows = (losses > tail.value_at_risk * (1 + _SAME_LOSS)).nonzero()[0]
        error = self.error(rows, losses[rows] - tail.value_at_risk, unseen) / (1 - level)
        return error * self.skew_allowance(level)

    def skew_allowance(self, level: float) -> float:
        """What the error of a mean over the tail is multiplied by."""
        return 1 + self.independent * _SKEW_YEARS / max((1 - level) * self.count, _SKEW_YEARS)

    def quantile_range(self, losses: np.ndarray, tail: Tail, level: float) -> QuantileRange:
        """The interval for a tail's value at risk.

        It is that of the probability beyond the value, which holds whatever the law.
        """
        value = tail.value_at_risk
        if self.exact:
            return QuantileRange(value, value, 0.0)
        spread = Z_95 * math.sqrt(level * (1 - level) / self.count)
        if not self.independent:
            rows = (losses >= value * (1 - _SAME_LOSS)).nonzero()[0]
            beyond = losses[rows] > value * (1 + _SAME_LOSS)
            spread = Z_95 * max(self.error(rows, each, 0.0) for each in (beyond, losses[rows] > 0))
        low, high = (
            find_tail(losses, self.probabilities, each).value_at_risk
            for each in (max(level - spread, 0.0), min(level + spread, 1 - 1e-12))
        )
        # Where years share a loss, the estimate can be at one end and the truth at the other.
        inside = losses[(low <= losses) & (losses <= high)]
        tied = not low or len(np.unique(inside)) < len(inside)
        half_width = max(high - value, value - low) if tied else (high - low) / 2
        return QuantileRange(low, high, half_width / Z_95)
