"""From either engine's estimate to the pricing result."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import TypeAdapter

from models.base import Notice
from models.results import (
    CashFlow,
    EngineReport,
    Interval,
    LossCurvePoint,
    Metrics,
    PricingResult,
    RiskMetrics,
    TableError,
)
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.payments import ANNUITY, INDEX, PRINCIPAL, Payments
from pricing_core.events.timeline import Timeline
from pricing_core.market import spreads
from pricing_core.valuation.input_warnings import doubts_about_margin

_CURVE_FRACTIONS = np.arange(101) / 100
# Building the points in one call takes half the time, which shows in an exact price.
_CURVE = TypeAdapter(list[LossCurvePoint])

# Standard errors of attachment, exhaustion, expected loss and conditional expected loss.
MetricErrors = tuple[float, float, float, float]
NO_ERRORS: MetricErrors = (0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an engine found for one deal."""

    timeline: Timeline
    payments: Payments
    priced: np.ndarray  # The profile under the distortion.
    real: np.ndarray  # The undistorted profile.
    term_losses: LossDistribution  # Undistorted, as is the next.
    first_year_losses: LossDistribution
    engine: EngineReport
    margin: float  # Half the width of the price's interval.
    std_error: float = 0.0
    error_bound: float | None = None
    term_errors: MetricErrors = NO_ERRORS
    first_year_errors: MetricErrors = NO_ERRORS
    table_error: TableError | None = None
    warnings: list[Notice] = field(default_factory=list)

    @property
    def price(self) -> float:
        return float(self.payments.total(self.payments.values(self.priced)).sum())


def risk_metrics(
    attached: float, exhausted: float, lost: float, errors: MetricErrors
) -> RiskMetrics:
    """`lost` is relative to the principal outstanding. Rounding cannot upset the ordering."""
    attached = min(max(0.0, attached), 1.0)
    lost = min(max(0.0, lost), attached)
    return RiskMetrics(
        attachment_probability=attached,
        attachment_probability_std_error=errors[0],
        exhaustion_probability=min(max(0.0, exhausted), lost),
        exhaustion_probability_std_error=errors[1],
        expected_loss=lost,
        expected_loss_std_error=errors[2],
        conditional_expected_loss=lost / attached if attached else 0.0,
        conditional_expected_loss_std_error=errors[3],
    )


def both_horizons(deal: Deal, term: RiskMetrics, first_year: RiskMetrics) -> Metrics:
    annualised = term.expected_loss / deal.schedule.maturity
    return Metrics(term=term, first_year=first_year, annualised_expected_loss=annualised)


def metrics_of(deal: Deal, estimate: Estimate) -> Metrics:
    def at(time: float, errors: MetricErrors) -> RiskMetrics:
        column = estimate.real[:, estimate.timeline.cell_ending(time)].tolist()
        lost = column[rows.LOST] / deal.outstanding
        return risk_metrics(column[rows.ATTACHED], column[rows.EXHAUSTED], lost, errors)

    term = at(deal.schedule.maturity, estimate.term_errors)
    return both_horizons(deal, term, at(deal.first_year, estimate.first_year_errors))


def result_of(deal: Deal, estimate: Estimate) -> PricingResult:
    payments, face = estimate.payments, deal.request.bond.face_value
    legs = payments.values(estimate.priced)
    principal = np.maximum(legs[PRINCIPAL], 0.0)
    coupons = payments.rate * legs[ANNUITY] + legs[INDEX]
    principal_value, coupon_value = float(principal.sum()), float(coupons.sum())
    price = principal_value + coupon_value
    accrued = spreads.accrued_interest(deal, payments)
    margin = spreads.discount_margin(deal, payments)
    metrics = metrics_of(deal, estimate)
    yearly_loss = metrics.annualised_expected_loss
    low = max(price - estimate.margin, 0.0) if coupon_value >= 0 else price - estimate.margin
    return PricingResult(
        price=price,
        std_error=estimate.std_error,
        confidence_interval=Interval(low=low, high=price + estimate.margin),
        error_bound=estimate.error_bound,
        table_std_error=estimate.table_error,
        principal_value=principal_value,
        coupon_value=coupon_value,
        riskless_price=payments.riskless_price,
        accrued_interest=accrued,
        clean_price=price - accrued,
        par_coupon=_par_coupon(deal, payments, price - accrued, float(legs[ANNUITY].sum())),
        discount_margin=margin,
        multiple=None if margin is None else spreads.multiple(margin, yearly_loss),
        metrics=metrics,
        cash_flows=_cash_flows(deal, payments.discount, coupons, principal),
        loss_curve=_loss_curve(estimate.term_losses),
        market_spreads=[
            spreads.market_spread(model, metrics.first_year, estimate.first_year_losses)
            for model in deal.request.spread_models or ()
        ],
        engine=estimate.engine,
        warnings=deal.warnings + doubts_about_margin(margin, face) + estimate.warnings,
    )


def _par_coupon(deal: Deal, payments: Payments, clean_price: float, annuity: float) -> float | None:
    """The clean price is linear in the coupon rate, so no search is needed."""
    bond = deal.request.bond
    slope = annuity - bond.face_value * deal.coupon_share * deal.schedule.accrued_length
    if bond.coupon is None or slope <= 1e-9 * bond.face_value:
        return None
    return payments.rate + (bond.face_value * deal.outstanding - clean_price) / slope


def _cash_flows(
    deal: Deal, discount: np.ndarray, coupons: np.ndarray, principal: np.ndarray
) -> list[CashFlow]:
    dates = deal.schedule.dates
    columns = (deal.schedule.ends, discount, coupons, principal)
    return [
        CashFlow(
            time=time,
            date=dates[period] if dates else None,
            discount_factor=factor,
            expected_coupon=coupon / factor,
            expected_principal=repaid / factor,
            present_value=coupon + repaid,
        )
        for period, (time, factor, coupon, repaid) in enumerate(np.array(columns).T.tolist())
    ]


def _loss_curve(losses: LossDistribution) -> list[LossCurvePoint]:
    # Any loss at all exceeds 0; elsewhere a loss within rounding of a fraction does not exceed it.
    levels = np.where(_CURVE_FRACTIONS > 0, _CURVE_FRACTIONS + rows.ALL_OF_IT, 0.0)
    above = np.append(losses.exceedance(), 0.0)[np.searchsorted(losses.fractions, levels, "right")]
    points = zip(_CURVE_FRACTIONS.tolist(), above.tolist(), strict=True)
    return _CURVE.validate_python([{"fraction": x, "probability": p} for x, p in points])
