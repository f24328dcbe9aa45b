"""A bond's cells and payments, and the estimate that puts a bound on its price."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.base import Notice
from models.rates import CurveRates
from models.results import EngineReport
from pricing_core.common.plan import ENGINE_VERSION
from pricing_core.contract.terms import Contract
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.payments import Payments
from pricing_core.engines.result import EngineResult, both_horizons, risk_metrics
from pricing_core.events.timeline import Timeline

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


@np.errstate(all="ignore")
def settlement_of(bond: PricingInputs) -> Settlement:
    """Cells are halved until a cubic follows the value of an early payment across each."""
    schedule = bond.contract.schedule
    rates = bond.rates
    timeline = Timeline.covering(bond.contract.calendar, schedule.ends)
    settlement = _settle(bond, timeline)
    if not settlement.pays_early:
        return settlement
    if isinstance(rates, CurveRates):
        knots = np.array([point.time for point in rates.points])
        settlement = _settle(bond, timeline.with_cuts(knots))
    for _ in range(_HALVINGS):
        timeline, last = settlement.timeline, np.abs(settlement.weights[_LAST_MOMENTS])
        # An accrued moment is an amount times the years for which it has accrued.
        bent = last[0] * float(np.subtract(schedule.ends, schedule.starts).max()) + last[1]
        middles = ((timeline.boundaries[1:] + timeline.boundaries[:-1]) / 2)[bent > TARGET / 10]
        if not middles.size or timeline.step_count + middles.size > _MOST_CELLS:
            break
        settlement = _settle(bond, timeline.with_cuts(middles))
    return settlement


def _settle(bond: PricingInputs, timeline: Timeline) -> Settlement:
    payments = Payments.on_timeline(bond.contract, bond.rates, timeline)
    weights = payments.price_weights / bond.contract.face_value
    early = bool(payments.weights[:, rows.ACCRUED :].any())
    first_year = int(timeline.step_at(bond.contract.first_year_end))
    rounding = 1e-12 * (1 + float(np.abs(weights).sum()))
    return Settlement(
        timeline, payments, weights, early, rounding, timeline.step_count - 1, first_year
    )


def engine_result(
    contract: Contract,
    settlement: Settlement,
    priced: Findings,
    real: Findings,
    notices: Sequence[Notice],
) -> EngineResult:
    error = priced.price_error + settlement.cubic_error(priced.profile) + settlement.rounding
    bound, warnings = error * contract.face_value, list(notices)
    if max(error, real.metric_error) > TARGET or real.curve_error > CURVE_TARGET:
        detail = (
            f"Refinement stopped at its limit on work, short of {TARGET:g}. The price is good to "
            f"{error:.1e} of face value, as `error_bound` says; the metrics to "
            f"{real.metric_error:.1e}, and the loss curve to {real.curve_error:.1e}. Rounding "
            "empirical losses and the trigger's levels to a common unit often makes a price exact."
        )
        warnings.append(Notice(code="accuracy_not_reached", detail=detail))
    horizons = real.profile[: rows.LOST + 1, [settlement.term_cell, settlement.first_year_cell]]
    term, first_year = (
        risk_metrics(attached, exhausted, lost / contract.state.principal)
        for attached, exhausted, lost in horizons.T.tolist()
    )
    return EngineResult(
        settlement.payments,
        priced.profile,
        both_horizons(contract, term, first_year),
        real.term_losses,
        real.first_year_losses,
        _REPORT,
        warnings,
        half_width=bound,
        error_bound=bound,
    )
