"""A portfolio's risk figures, and each holding's part in them, with their standard errors.

Each error is that of the figure's influence function: what one year adds to it, to first order.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from models.exceedance import ExceedancePoint
from models.portfolio import HoldingCorrelation, HoldingTail, PortfolioTail
from pricing_core.analyses.exceedance.return_periods import USUAL
from pricing_core.analyses.portfolios.sample import (
    ALL_YEARS,
    LossYears,
    QuantileRange,
    Tail,
    column,
    find_tail,
)
from pricing_core.common.confidence import FEW_HITS
from pricing_core.common.plan import Checkpoint

# A simulated point of the curve needs this many worse years for its error to mean something.
_FEWEST_BEYOND = 10
_MOST_CORRELATED = 20


def _edge_years(losses: np.ndarray, value: float, low: float, high: float) -> list[np.ndarray]:
    """Sets of years that could lie at the edge of a tail whose value at risk has this interval.

    One has all the years within the interval. Each loss that many years share makes another. A set
    is empty for a loss of 0, since years without loss are not stored.
    """
    within = (losses >= low * (1 - 1e-9)) & (losses <= high * (1 + 1e-9)) & (value > 0)
    found = [np.flatnonzero(within)]
    for each in sorted({low, value, high}) if low < high else ():
        tied = np.flatnonzero((np.abs(losses - each) <= 1e-9 * each) & (each > 0))
        if len(tied) >= FEW_HITS or not each:
            found.append(tied)
    return found


class PortfolioLoss:
    """A portfolio's `losses` by year. `exposures` holds the most that each holding could lose."""

    def __init__(self, years: LossYears, losses: np.ndarray, exposures: np.ndarray) -> None:
        self.years = years
        self.losses = losses
        self._exposures = exposures
        self.largest_holding = float(exposures.max())
        self.mean = years.mean(ALL_YEARS, self.losses)
        self.mean_error = years.error(ALL_YEARS, self.losses, self.largest_holding)
        self._worst_first = np.argsort(-self.losses)
        self._sorted = self.losses[self._worst_first]
        self._rising = self._sorted[::-1].copy()
        self._cumulative = np.cumsum(years.probabilities[self._worst_first])

    def deviation(self) -> tuple[float, float]:
        """The standard deviation of the loss, and its standard error."""
        _, variance = self._moments(ALL_YEARS, self.losses)
        size = self.largest_holding
        error = self.years.error(ALL_YEARS, self.losses * (self.losses - 2 * self.mean), size**2)
        deviation = math.sqrt(variance)
        # With few losses the root is far from linear, so the error is read off above the estimate.
        return deviation, max(math.sqrt(variance + error) - deviation, 0.0)

    def _moments(self, rows: np.ndarray | slice, values: np.ndarray) -> tuple[float, float]:
        """The mean and variance of a quantity that is 0 outside these years."""
        mean = self.years.mean(rows, values)
        rest = 1 - float(self.years.probabilities[rows].sum())
        variance = self.years.mean(rows, (values - mean) ** 2) + rest * mean**2 * (rest > 1e-12)
        return mean, variance if variance > 1e-24 * mean**2 else 0.0

    def probability(self) -> tuple[float, float]:
        """The chance of any loss, and its standard error."""
        hit = self.losses > 0
        error = self.years.error(ALL_YEARS, hit, float(self.largest_holding > 0))
        return min(self.years.mean(ALL_YEARS, hit), 1.0), error

    def _years_from(self, loss: float) -> np.ndarray:
        """The rows of the years that lose at least about this much, in increasing order."""
        count = len(self._sorted) - self._rising.searchsorted(loss * (1 - 1e-9))
        return np.sort(self._worst_first[:count])

    def _tail(self, level: float) -> tuple[LossYears, np.ndarray, np.ndarray, Tail]:
        """The years that decide a tail and its errors, their rows and losses, and the tail."""
        beyond = 1 - level
        reach = beyond + 1e-8 + 3 * math.sqrt(beyond / self.years.count) * (not self.years.exact)
        rank = self._cumulative.searchsorted(reach, "right")
        rows = self._years_from(self._sorted[rank] if rank < len(self._sorted) else 0.0)
        years = self.years.only(rows)
        losses = self.losses[rows]
        return years, rows, losses, find_tail(losses, years.probabilities, level)

    def tail(self, level: float) -> PortfolioTail:
        years, _, losses, tail = self._tail(level)
        more = min(self.largest_holding, max(self._exposures.sum() - tail.value_at_risk, 0.0))
        quantile_error = years.quantile_range(losses, tail, level).std_error
        return PortfolioTail(
            level=level,
            value_at_risk=tail.value_at_risk,
            value_at_risk_std_error=quantile_error,
            tail_value=tail.tail_value,
            # If every year drawn in the tail loses all, a lesser loss may yet belong to it.
            tail_value_std_error=years.tail_value_error(losses, tail, level, more)
            or self._edge_error(level, quantile_error),
        )

    def _edge_error(self, level: float, quantile_error: float) -> float:
        """The error of a tail value whose years all lose the most, from that of the tail's edge."""
        return quantile_error / math.sqrt(max((1 - level) * self.years.count, 1.0))

    def curve(self) -> list[ExceedancePoint]:
        """The tail at each of the usual return periods that the years reach."""
        years = self.years
        longest = years.count / (_FEWEST_BEYOND if years.independent else 1)
        points = []
        for period in (period for period in USUAL if period <= longest):
            tail = self.tail(1 - 1 / period)
            point = ExceedancePoint(
                return_period=period,
                probability=1 / period,
                loss=tail.value_at_risk,
                loss_std_error=tail.value_at_risk_std_error,
                tail_value=tail.tail_value,
                tail_value_std_error=tail.tail_value_std_error,
            )
            points.append(point)
        return points

    def holding_tails(
        self,
        by_holding: sparse.csc_array,
        amounts: np.ndarray,
        level: float,
        checkpoint: Checkpoint,
    ) -> Iterator[HoldingTail]:
        """Each holding's contribution to the tail value at this level, and its marginal effect.

        `by_holding` has the fraction of its amount that each loses, by year.
        """
        years, rows, losses, tail = self._tail(level)
        interval = years.quantile_range(losses, tail, level)
        edges = _edge_years(losses, tail.value_at_risk, interval.low, interval.high)
        widening = years.skew_allowance(level)
        own = np.zeros(len(self.losses))
        for number, amount in enumerate(amounts.tolist()):
            checkpoint()
            hit, fractions = column(by_holding, number)
            own[hit] = amount * fractions
            unseen = self._exposures[number] / (1 - level)
            in_tail = own[rows]
            contribution = years.mean(ALL_YEARS, tail.densities * in_tail)
            error = 0.0
            if not years.exact:
                # A year that enters the tail pushes out one at its edge, with the usual loss there.
                usual = [in_tail[edge].mean() if edge.size else 0.0 for edge in edges]
                influences = (tail.densities * (in_tail - each) for each in usual)
                error = max(years.error(ALL_YEARS, each, unseen) for each in influences)
            marginal, marginal_error = 0.0, years.error(rows[:0], own[:0], unseen)
            if amount and hit.size:
                marginal, marginal_error = self._marginal(own, hit, tail, level, interval, unseen)
            own[hit] = 0.0
            yield HoldingTail(
                level=level,
                contribution=contribution,
                contribution_std_error=error * widening,
                marginal=min(max(marginal, 0.0), contribution),
                marginal_std_error=marginal_error * widening,
            )

    def _marginal(
        self,
        own: np.ndarray,
        hit: np.ndarray,
        tail: Tail,
        level: float,
        interval: QuantileRange,
        unseen: float,
    ) -> tuple[float, float]:
        """What the tail value falls by without a holding, and the standard error of that.

        `own` is the holding's loss by year, which is above 0 in the rows `hit`. `interval` is that
        of the value at risk, and `unseen` the effect of a year that may be too rare to be drawn.
        """
        # The value at risk can fall by no more than the holding's largest loss.
        rows = self._years_from(interval.low - own[hit].max())
        years = self.years.only(rows)
        losses = self.losses[rows]
        others = losses - own[rows]
        others[others < 1e-12 * losses] = 0.0
        without = find_tail(others, years.probabilities, level)
        if years.exact:
            return tail.tail_value - without.tail_value, 0.0
        # The error depends on both values at risk, which can jump where years share a loss.
        interval_without = years.quantile_range(others, without, level)
        errors = []
        for value, value_without in (
            (tail.value_at_risk, without.value_at_risk),
            (interval.low, interval_without.low),
            (interval.high, interval_without.high),
        ):
            excess = np.maximum(losses - value, 0.0) - np.maximum(others - value_without, 0.0)
            errors.append(years.error(ALL_YEARS, excess / (1 - level), unseen))
        return tail.tail_value - without.tail_value, max(errors)

    def correlations(
        self, by_holding: sparse.csc_array, names: Sequence[str], contributions: Sequence[float]
    ) -> Iterator[HoldingCorrelation]:
        """The correlation of each pair among the holdings with the greatest contributions."""
        scores = {}
        for number in np.argsort(-np.array(contributions), kind="stable").tolist():
            rows, fractions = column(by_holding, number)
            mean, variance = self._moments(rows, fractions)
            if variance:
                scores[number] = rows, fractions / math.sqrt(variance), mean / math.sqrt(variance)
            if len(scores) == _MOST_CORRELATED:
                break
        scratch = np.zeros(len(self.losses))
        for first, second in combinations(sorted(scores), 2):
            rows, values, mean = scores[first]
            other_rows, other_values, other_mean = scores[second]
            scratch[rows] = values
            product = self.years.mean(other_rows, scratch[other_rows] * other_values)
            correlation = min(max(product - mean * other_mean, -1.0), 1.0)
            error = 0.0
            if not self.years.exact:
                either = np.union1d(rows, other_rows)
                x = scratch[either]
                y = np.zeros(len(either))
                y[either.searchsorted(other_rows)] = other_values
                influence = x * y - x * other_mean - y * mean
                influence -= correlation / 2 * (x * (x - 2 * mean) + y * (y - 2 * other_mean))
                # A year in which both lose, or only one, may be too rare to have been drawn.
                most, other_most = values.max(), other_values.max()
                alone = abs(correlation) / 2 * max(most, other_most) ** 2
                unseen = max((1 - correlation) * most * other_most, alone)
                error = self.years.error(either, influence, 0.0)
                error = min(math.hypot(error, self.years.unseen_error(unseen)), 1.0)
            scratch[rows] = 0.0
            yield HoldingCorrelation(
                first=names[first],
                second=names[second],
                correlation=correlation,
                correlation_std_error=error,
            )
