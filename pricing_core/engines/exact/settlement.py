"""A deal's cells and payments, and the estimate that puts a bound on its price."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.base import Notice
from models.rates import CurveRates
from models.results import EngineReport
from pricing_core.common.plan import ENGINE_VERSION
from pricing_core.contract.schedule import SAME_TIME
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.payments import Payments, payments_of
from pricing_core.events.timeline import Timeline, timeline_of
from pricing_core.valuation.result import Estimate

# Of the price in units of face value, and of each metric.
TARGET = 1e-6
# Of the loss curve, whose hundred levels are each as hard to place as an exhaustion point.
CURVE_TARGET = 1e-4

_REPORT = EngineReport(type="exact", version=ENGINE_VERSION)
_FIRST_MOMENTS = [rows.ACCRUED, rows.REDEEMED]
_LAST_MOMENTS = [row + rows.MOMENTS - 1 for row in _FIRST_MOMENTS]
_HALVINGS = 8
_MOST_CELLS = 2400


@dataclass(frozen=True, eq=False)
class Settlement:
    timeline: Timeline
    payments: Payments
    weights: np.ndarray  # Of the price, by profile row and cell, in units of face value.
    pays_early: bool  # At a wipe-out or an absorption.
    rounding: float  # In the discount factors and the sums.
    term_cell: int
    first_year_cell: int

    def cubic_error(self, profile: np.ndarray) -> float:
        """An early payment is discounted by a cubic, whose last term outweighs those left out."""
        if not self.pays_early:
            return 0.0
        return float(np.abs(self.weights[_LAST_MOMENTS] * profile[_FIRST_MOMENTS]).sum())


class Findings(NamedTuple):
    """What was computed under one law of the events."""

    profile: np.ndarray
    price_error: float  # In units of face value.
    metric_error: float
    curve_error: float
    term_losses: LossDistribution
    first_year_losses: LossDistribution


def settlement_of(deal: Deal) -> Settlement:
    """Cells are halved until a cubic follows the value of an early payment across each."""
    timeline, rates = timeline_of(deal.calendar, [deal.schedule]), deal.request.rates
    settlement = _settle(deal, timeline)
    if not settlement.pays_early:
        return settlement
    if isinstance(rates, CurveRates):
        knots = np.array([point.time for point in rates.points])
        settlement = _settle(deal, with_cuts(timeline, knots))
    for _ in range(_HALVINGS):
        timeline, last = settlement.timeline, np.abs(settlement.weights[_LAST_MOMENTS])
        # An accrued moment is an amount times the years for which it has accrued.
        bent = last[0] * float((deal.schedule.ends - deal.schedule.starts).max()) + last[1]
        middles = ((timeline.edges[1:] + timeline.edges[:-1]) / 2)[bent > TARGET / 10]
        if not middles.size or timeline.cells + middles.size > _MOST_CELLS:
            break
        settlement = _settle(deal, with_cuts(timeline, middles))
    return settlement


def _settle(deal: Deal, timeline: Timeline) -> Settlement:
    payments = payments_of(deal, timeline)
    weights = payments.price_weights / deal.request.bond.face_value
    early = bool(payments.weights[:, rows.ACCRUED :].any())
    first_year = int(timeline.cell_ending(deal.first_year))
    rounding = 1e-12 * (1 + float(np.abs(weights).sum()))
    return Settlement(timeline, payments, weights, early, rounding, timeline.cells - 1, first_year)


def with_cuts(timeline: Timeline, cuts: np.ndarray) -> Timeline:
    """The timeline with its cells cut again at these times, where they fall inside one."""
    cuts = np.unique(cuts[(cuts > 0) & (cuts < timeline.horizon)])
    cuts = cuts[np.diff(cuts, prepend=0.0) > SAME_TIME]
    after = np.searchsorted(timeline.edges, cuts)
    clear = np.minimum(timeline.edges[after] - cuts, cuts - timeline.edges[after - 1]) > SAME_TIME
    edges = np.union1d(timeline.edges, cuts[clear])
    parents = np.searchsorted(timeline.edges[1:], edges[1:])
    return Timeline(timeline.calendar, edges, timeline.risk_years[parents])


def estimate_of(
    deal: Deal, settlement: Settlement, priced: Findings, real: Findings, notices: Sequence[Notice]
) -> Estimate:
    error = priced.price_error + settlement.cubic_error(priced.profile) + settlement.rounding
    bound, warnings = error * deal.request.bond.face_value, list(notices)
    if max(error, real.metric_error) > TARGET or real.curve_error > CURVE_TARGET:
        detail = (
            f"Refinement stopped at its limit on work, short of {TARGET:g}. The price is good to "
            f"{error:.1e} of face value, as `error_bound` says; the metrics to "
            f"{real.metric_error:.1e}, and the loss curve to {real.curve_error:.1e}. Rounding "
            "empirical losses and the trigger's levels to a common unit often makes a price exact."
        )
        warnings.append(Notice(code="accuracy_not_reached", detail=detail))
    return Estimate(
        settlement.timeline,
        settlement.payments,
        priced.profile,
        real.profile,
        real.term_losses,
        real.first_year_losses,
        _REPORT,
        margin=bound,
        error_bound=bound,
        warnings=warnings,
    )
