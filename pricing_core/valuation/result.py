"""From either engine's loss profile to the pricing result."""

from collections.abc import Sequence

import numpy as np
from pydantic import TypeAdapter

from models.base import Notice
from models.pricing import Valuation
from models.results import (
    CashFlow,
    EngineReport,
    Interval,
    LossCurvePoint,
    MarketSpread,
    PerilLoss,
    PricingResult,
    StateAtValuation,
)
from models.spreads import SpreadModel
from pricing_core.common.resources import Resources
from pricing_core.contract.schedule import Schedule
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.contract.trigger import BondState
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.payments import ANNUITY, INDEX, PRINCIPAL, issue_discount
from pricing_core.engines.result import EngineResult, both_horizons, risk_metrics, year_loss
from pricing_core.market.spreads import multiple
from pricing_core.valuation.input_warnings import input_warnings, margin_warnings
from pricing_core.valuation.margin import PromisedPayments, accrued_interest, discount_margin
from pricing_core.valuation.market_spreads import market_spreads
from pricing_core.valuation.trigger_warnings import trigger_warnings

_CURVE_FRACTIONS = [percent / 100 for percent in range(101)]
# Any loss at all exceeds 0; elsewhere a loss within rounding of a fraction does not exceed it.
_CURVE_LEVELS = np.array([x and x + PRINCIPAL_TOLERANCE for x in _CURVE_FRACTIONS])
# Building the points in one call takes half the time, which shows in an exact price.
_CURVE = TypeAdapter(list[LossCurvePoint])
# Points are immutable, so the curves share those beyond their largest loss.
_NO_CHANCE = [LossCurvePoint(fraction=x, probability=0) for x in _CURVE_FRACTIONS]
_WIPED_OUT = Notice(
    code="wiped_out",
    detail="The past events have written off all the principal, so the bond is worth nothing and "
    "has nothing left to lose. If that is a surprise, check their losses and their unit.",
)


def pricing_result(
    bond: PricingInputs,
    resources: Resources,
    valuation: Valuation | None,
    spread_models: Sequence[SpreadModel] | None,
    found: EngineResult,
) -> PricingResult:
    """The price, which is the loss profile times the payments, and all that is quoted beside it."""
    contract = bond.contract
    payments = found.payments
    legs = payments.values(found.profile)
    principal = np.maximum(legs[PRINCIPAL], 0.0)
    coupons = payments.rate * legs[ANNUITY] + legs[INDEX]
    principal_value = float(principal.sum())
    coupon_value = float(coupons.sum())
    price = principal_value + coupon_value
    low, high = price - found.half_width, price + found.half_width
    accrued = accrued_interest(contract, payments)
    margin = discount_margin(bond, valuation, payments)
    metrics = found.metrics
    spreads: list[MarketSpread] = []
    spread_warnings: list[Notice] = []
    if spread_models:
        promised = PromisedPayments.for_bond(bond, payments)
        spreads, spread_warnings = market_spreads(spread_models, found.first_year_on_risk, promised)
    return PricingResult(
        price=price,
        risk_load="distortion" if bond.kappa else "none",
        std_error=found.std_error,
        confidence_interval=Interval(low=max(low, 0.0) if coupon_value >= 0 else low, high=high),
        error_bound=found.error_bound,
        table_std_error=found.table_error,
        principal_value=principal_value,
        coupon_value=coupon_value,
        riskless_price=payments.riskless_price,
        accrued_interest=accrued,
        clean_price=price - accrued,
        par_coupon=_par_coupon(bond, price - accrued, float(legs[ANNUITY].sum())),
        discount_margin=margin,
        multiple=None if margin is None else multiple(margin, metrics.annualised_expected_loss),
        metrics=metrics,
        by_year=found.by_year(),
        by_peril=list(found.by_peril),
        state=_state(contract.state),
        cash_flows=_cash_flows(contract.schedule, payments.discount, coupons, principal),
        loss_curve=_loss_curve(found.term_losses),
        market_spreads=spreads,
        engine=found.report,
        warnings=[
            *input_warnings(bond, spread_models),
            *trigger_warnings(bond, resources, metrics.term, payments.riskless_price - price),
            *margin_warnings(bond, margin),
            *found.warnings,
            *spread_warnings,
        ],
    )


def wiped_out_result(bond: PricingInputs, engine: EngineReport) -> PricingResult:
    """The result for a bond that past events have left with no principal."""
    contract = bond.contract
    assert contract.wiped_out is not None
    nothing = risk_metrics(0.0, 0.0, 0.0)
    return PricingResult(
        price=0,
        risk_load="distortion" if bond.kappa else "none",
        std_error=0,
        confidence_interval=Interval(low=0, high=0),
        error_bound=0 if engine.type == "exact" else None,
        principal_value=0,
        coupon_value=0,
        riskless_price=0,
        accrued_interest=0,
        clean_price=0,
        par_coupon=None,
        metrics=both_horizons(contract, nothing, nothing),
        by_year=[year_loss(year, 0.0, 0.0) for year in contract.years_on_risk],
        by_peril=[
            PerilLoss(name=name, expected_loss=0, expected_loss_std_error=0)
            for name in bond.risk.traits.perils
        ],
        state=_state(contract.wiped_out),
        cash_flows=[],
        loss_curve=_loss_curve(LossDistribution(np.empty(0), np.empty(0))),
        market_spreads=[],
        engine=engine,
        warnings=[_WIPED_OUT, *contract.warnings],
    )


def _state(state: BondState) -> StateAtValuation:
    return StateAtValuation(
        principal_outstanding=state.principal,
        loss_to_date=state.loss_to_date,
        events_to_date=state.events_to_date,
    )


def _par_coupon(bond: PricingInputs, clean_price: float, annuity: float) -> float | None:
    """The coupon rate or spread at which the clean price is par. The price is linear in it.

    For a bond that is not yet issued, par is paid at issue.
    """
    contract = bond.contract
    face = contract.face_value
    if contract.coupon is None:
        return None
    opening = contract.coupon_share * contract.coupon.opening_multiple
    slope = annuity - face * opening * contract.schedule.accrued_length
    if slope <= 1e-9 * face:
        return None
    par = face * contract.state.principal * issue_discount(contract, bond.rates)
    return contract.coupon.rate + (par - clean_price) / slope


def _cash_flows(
    schedule: Schedule, discount: np.ndarray, coupons: np.ndarray, principal: np.ndarray
) -> list[CashFlow]:
    """The expected payment at each date, from the present values of its two parts."""
    periods = np.array((schedule.ends, discount, coupons, principal)).T.tolist()
    return [
        CashFlow(
            time=time,
            date=schedule.dates[period] if schedule.dates else None,
            discount_factor=factor,
            expected_coupon=coupon / factor,
            expected_principal=repaid / factor,
            present_value=coupon + repaid,
        )
        for period, (time, factor, coupon, repaid) in enumerate(periods)
    ]


def _loss_curve(losses: LossDistribution) -> list[LossCurvePoint]:
    """The probability of losing more than each whole percent of the principal."""
    chances = losses.exceedance()
    places = losses.fractions.searchsorted(_CURVE_LEVELS, "right")
    count = places.searchsorted(np.count_nonzero(chances))
    points = zip(_CURVE_FRACTIONS, chances[places[:count]].tolist(), strict=False)
    built = _CURVE.validate_python([{"fraction": x, "probability": p} for x, p in points])
    return built + _NO_CHANCE[count:]
