"""How errors in a loss profile reach a bond's price, and the result that states their bound."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple, Self

import numpy as np

from models.base import Notice
from models.rates import CurveRates
from models.results import EngineReport, PerilLoss, YearLoss
from pricing_core.common.plan import ENGINE_VERSION
from pricing_core.contract.terms import Contract
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.payments import Payments
from pricing_core.engines.result import (
    EngineResult,
    YearOnRisk,
    both_horizons,
    risk_metrics,
    year_loss,
)
from pricing_core.events.timeline import Timeline

# The error aimed at in the price, in units of face value, and in each metric.
TARGET = 1e-6
# The same for the loss curve, whose hundred levels are each as hard as an exhaustion point.
CURVE_TARGET = 1e-4

_REPORT = EngineReport(type="exact", version=ENGINE_VERSION)
_FIRST_MOMENTS = [rows.ACCRUED, rows.REDEEMED]
_LAST_MOMENTS = [row + rows.MOMENTS - 1 for row in _FIRST_MOMENTS]
_MOST_HALVINGS = 8
_MOST_TIME_STEPS = 2400
# The points of a sweep over the term have the same first year.
_risk_metrics = lru_cache(maxsize=256)(risk_metrics)


class PaymentTimeline:
    """A bond's time steps, and the weight in its price of each entry of a loss profile on them."""

    def __init__(self, bond: PricingInputs, timeline: Timeline) -> None:
        self.timeline = timeline
        self.payments = Payments.on_timeline(bond.contract, bond.rates, timeline)
        # By profile row and time step, in units of face value.
        self.weights = self.payments.price_weights / bond.contract.face_value
        # Whether anything is paid inside a time step, at a wipe-out or an absorption.
        self.pays_early = np.count_nonzero(self.payments.weights[:, rows.ACCRUED :]) > 0
        # The price's error from rounding in the discount factors and the sums.
        self.rounding = 1e-12 * (1 + float(np.abs(self.weights).sum()))
        contract = bond.contract
        ends = contract.first_year_on_risk_end, contract.schedule.maturity, contract.first_year_end
        # The time steps at which metrics are taken. The first two need the whole law of the loss.
        self.metric_steps: list[int] = timeline.step_at(np.array(ends)).tolist()
        self.horizons = self.metric_steps[:2]
        self.year_ends = rows.year_end_steps(contract, timeline)
        # The time steps at which the profile must meet the metrics' target.
        self.checked_steps = self.metric_steps + self.year_ends[:-1]

    @classmethod
    def for_bond(cls, bond: PricingInputs) -> Self:
        """Halve the time steps until a cubic follows the value of an early payment across each."""
        schedule = bond.contract.schedule
        found = cls(bond, Timeline.covering(bond.contract.calendar, schedule.ends))
        if not found.pays_early:
            return found
        if isinstance(bond.rates, CurveRates):
            knots = np.array([point.time for point in bond.rates.points])
            found = cls(bond, found.timeline.with_cuts(knots))
        for _ in range(_MOST_HALVINGS):
            timeline = found.timeline
            accrued, redeemed = np.abs(found.weights[_LAST_MOMENTS])
            # An accrued moment is an amount times the years for which it has accrued.
            errors = accrued * np.subtract(schedule.ends, schedule.starts).max() + redeemed
            cuts = ((timeline.boundaries[1:] + timeline.boundaries[:-1]) / 2)[errors > TARGET / 10]
            if not cuts.size or timeline.step_count + cuts.size > _MOST_TIME_STEPS:
                break
            found = cls(bond, timeline.with_cuts(cuts))
        return found

    def discounting_error(self, profile: np.ndarray) -> float:
        """The price's error from discounting early payments by a cubic in each time step.

        It is taken as the cubic's last term, which outweighs those left out.
        """
        if not self.pays_early:
            return 0.0
        return float(np.abs(self.weights[_LAST_MOMENTS] * profile[_FIRST_MOMENTS]).sum())


class BoundedProfile(NamedTuple):
    """A loss profile and the distributions of loss under one law of the events, with errors."""

    profile: np.ndarray
    price_error: float  # In units of face value.
    metric_error: float
    curve_error: float
    first_year_losses: LossDistribution
    term_losses: LossDistribution
    # By time step: the chance of a write-down between its risk year's start and its end, if known.
    written_down: np.ndarray | None = None
    by_peril: Sequence[float] = ()  # Each one's part in the term's expected loss.
    # What the user can do if the errors miss their targets.
    cure: str = (
        "Rounding empirical losses and the trigger's levels to a common unit often makes a price "
        "exact."
    )


def before_year(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """For each time step, on the last axis: the value at the end of the risk year before, or 0."""
    firsts = np.searchsorted(timeline.risk_years, timeline.risk_years)
    return values[..., firsts - 1] * (firsts > 0)


def engine_result(
    contract: Contract,
    timeline: PaymentTimeline,
    profiles: Sequence[BoundedProfile],
    notices: Sequence[Notice],
    yearly_error: float = 0.0,
    perils: Sequence[str] = (),
) -> EngineResult:
    """A bond's result, with the bound on its price and a warning if a target was missed.

    The first of `profiles` is under the real law of the events, and gives the metrics. The last
    gives the price. It is the same one unless there is a distortion. Each year adds
    `yearly_error` to the error of any probability, beyond those that the profiles state.
    """
    real = profiles[0]
    priced = profiles[-1]
    error = priced.price_error + timeline.discounting_error(priced.profile) + timeline.rounding
    if yearly_error:
        more = yearly_error * timeline.timeline.horizon
        error += more * float(np.abs(timeline.weights).sum())
        real = real._replace(metric_error=real.metric_error + more)
    # One product shows an entry of either profile that is not finite.
    if not math.isfinite(error + real.metric_error + np.vdot(real.profile, priced.profile)):
        raise FloatingPointError("A loss profile or its error is not a number.")
    bound = error * contract.face_value
    warnings = list(notices)
    if max(error, real.metric_error) > TARGET or real.curve_error > CURVE_TARGET:
        detail = (
            f"Refinement stopped at its limit on work, short of {TARGET:g}. The price is good to "
            f"{error:.1e} of face value, as `error_bound` says; the metrics to "
            f"{real.metric_error:.1e}, and the loss curve to {real.curve_error:.1e}. {real.cure}"
        )
        warnings.append(Notice(code="accuracy_not_reached", detail=detail))
    attached, exhausted, lost = real.profile[: rows.LOST + 1].tolist()
    on_risk, term, first_year = [
        _risk_metrics(attached[step], exhausted[step], lost[step] / contract.state.principal)
        for step in timeline.metric_steps
    ]
    return EngineResult(
        timeline.payments,
        priced.profile,
        both_horizons(contract, term, first_year),
        real.term_losses,
        YearOnRisk(on_risk, real.first_year_losses),
        _REPORT,
        warnings,
        partial(_by_year, contract, timeline, real),
        half_width=bound,
        error_bound=bound,
        by_peril=[
            PerilLoss(name=name, expected_loss=lost, expected_loss_std_error=0)
            for name, lost in zip(perils, real.by_peril, strict=True)
        ],
    )


def _by_year(contract: Contract, timeline: PaymentTimeline, real: BoundedProfile) -> list[YearLoss]:
    years: list[YearLoss] = []
    before = 0.0
    # The last year runs on to maturity, which may be in a later risk year that has no risk.
    last_on_risk = int(timeline.timeline.step_at(timeline.timeline.calendar.end))
    for year, step in zip(contract.years_on_risk, timeline.year_ends, strict=True):
        lost = float(real.profile[rows.LOST, step]) / contract.state.principal
        chance = None if years else float(real.profile[rows.ATTACHED, step])
        if years and real.written_down is not None:
            chance = float(real.written_down[min(step, last_on_risk)])
        years.append(year_loss(year, lost - before, chance))
        before = lost
    return years
