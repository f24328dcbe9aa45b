"""A year table's curves, exactly, by the conventions of Oasis.

The year of rank k in N has the return period N/k: in general, one over the weight of the years
down to it. Losses are interpolated linearly in return period. A tail value is the mean of the
years that are rarer than the return period, and of the interpolated loss in place of the next.
"""

import math

import numpy as np

from models.base import Notice
from models.exceedance import ExceedancePoint, ExceedanceRequest, ExceedanceResult
from pricing_core.analyses.exceedance.return_periods import within_reach
from pricing_core.risk.loss_tables.year_table import YearTable

_ROUNDING = 1e-9


class _RankedYears:
    """Every table year by decreasing loss, followed by the loss-free years in equal steps."""

    def __init__(self, losses: np.ndarray, weights: np.ndarray, years: int) -> None:
        # Breaking ties by weight keeps the curve independent of how the periods are numbered.
        order = np.lexsort((weights, -losses))
        self.losses = losses[order]
        self.weights = weights[order]
        self.cumulative = np.cumsum(self.weights)
        self.cumulative_loss = np.cumsum(self.weights * self.losses)
        # The probability of each year without loss.
        self.step = max(1 - self.cumulative[-1], 0.0) / max(years - losses.size, 1)

    def point(self, return_period: float) -> ExceedancePoint:
        """The loss and the tail value, between the last year that is as rare and the next."""
        probability = 1 / return_period
        rarer = max(int(np.searchsorted(self.cumulative, probability * (1 + _ROUNDING))), 1) - 1
        above = self.cumulative[rarer]
        loss = self.losses[rarer]
        total = self.cumulative_loss[rarer]
        if rarer + 1 < self.losses.size:
            weight, next_loss = self.weights[rarer + 1], self.losses[rarer + 1]
        else:
            weight, next_loss = self.step, 0.0
            if weight and (steps := (probability * (1 + _ROUNDING) - above) // weight) > 0:
                above += steps * weight
                loss = 0.0
        if weight and probability > above * (1 + _ROUNDING):
            share = (1 / above - return_period) * above * (above + weight) / weight
            loss += min(share, 1.0) * (next_loss - loss)
            above += weight
            total += weight * loss
        return ExceedancePoint(
            return_period=return_period,
            probability=probability,
            loss=loss,
            loss_std_error=0,
            tail_value=total / above,
            tail_value_std_error=0,
        )


def table_exceedance(request: ExceedanceRequest, table: YearTable) -> ExceedanceResult:
    """Both curves and the moments of the annual total."""
    years = table.period_count * table.sample_count
    totals = table.totals
    maxima = np.maximum.reduceat(table.losses, table.offsets[:-1])
    curves = [_RankedYears(losses, table.weights, years) for losses in (maxima, totals)]
    warnings: list[Notice] = list(table.warnings)
    longest = 1 / max(curve.weights[0] for curve in curves)
    periods = within_reach(request, longest, "that is as rare as the table's worst year.", warnings)
    occurrence, aggregate = ([curve.point(period) for period in periods] for curve in curves)

    mean = float(np.sum(table.weights * totals))
    loss_free = max(1 - float(table.weights.sum()), 0.0) if years > totals.size else 0.0
    variance = float(np.sum(table.weights * (totals - mean) ** 2)) + loss_free * mean**2
    freedom = 1 - table.squared_period_weights / table.sample_count
    return ExceedanceResult(
        occurrence=occurrence,
        aggregate=aggregate,
        annual_mean=mean,
        annual_mean_std_error=0,
        standard_deviation=math.sqrt(variance),
        sample_standard_deviation=math.sqrt(variance / freedom) if freedom > _ROUNDING else None,
        method="exact",
        years=years,
        warnings=warnings,
    )
