"""Market spreads: models of what investors ask, and the margin that a quoted price implies."""

import math

import numpy as np
from scipy import special

from models.results import MarketSpread, RiskMetrics
from models.spreads import LaneSpread, SpreadModel, WangSpread
from pricing_core.common.errors import InputError
from pricing_core.contract.terms import Deal
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.payments import Payments
from pricing_core.market.rates import discount_factors


def wang_load(
    probability: np.ndarray, market_price_of_risk: float, degrees_of_freedom: float
) -> np.ndarray:
    """The two-factor transform of an exceedance probability: t(Φ⁻¹(p) + λ)."""
    return special.stdtr(degrees_of_freedom, special.ndtri(probability) + market_price_of_risk)


def lane_spread(
    expected_loss: np.ndarray | float,
    attachment_probability: np.ndarray | float,
    gamma: float,
    alpha: float,
    beta: float,
) -> np.ndarray:
    """EL + γ·PFL^α·CEL^β, which is 0 for a bond that cannot attach."""
    at_risk = np.asarray(attachment_probability) > 0
    conditional = expected_loss / np.where(at_risk, attachment_probability, 1.0)
    return expected_loss + at_risk * gamma * attachment_probability**alpha * conditional**beta


def market_spread(
    model: SpreadModel, metrics: RiskMetrics, losses: LossDistribution
) -> MarketSpread:
    """One model's spread, from the first year's metrics and losses."""
    expected_loss = metrics.expected_loss

    def at(scale: float) -> float:
        """The spread if every loss were this many times as likely."""
        if isinstance(model, WangSpread):
            shape = model.market_price_of_risk, model.degrees_of_freedom
            loads = wang_load(scale * losses.exceedance(), *shape)
            return float((loads * np.diff(losses.fractions, prepend=0.0)).sum())
        if isinstance(model, LaneSpread):
            risk = scale * expected_loss, scale * metrics.attachment_probability
            return float(lane_spread(*risk, model.gamma, model.alpha, model.beta))
        return scale * model.multiple * expected_loss

    spread = at(1.0)
    doubt = min(metrics.expected_loss_std_error / expected_loss, 1.0) if expected_loss else 0.0
    return MarketSpread(
        type=model.type,
        spread=spread,
        std_error=spread - at(1 - doubt) if doubt else 0.0,
        multiple=multiple(spread, expected_loss),
    )


def multiple(spread: float, expected_loss: float) -> float | None:
    """Spread per unit of expected loss, if there is any."""
    return spread / expected_loss if expected_loss > 1e-100 else None


def accrued_interest(deal: Deal, payments: Payments) -> float:
    """Interest earned in the current period up to the valuation."""
    principal = deal.request.bond.face_value * deal.coupon_share
    return principal * deal.schedule.accrued_length * (payments.rate + float(payments.index[0]))


def discount_margin(deal: Deal, payments: Payments) -> float | None:
    """The margin at which the promised payments are worth the market price, if one is given.

    It is added to each period's simple forward rate, so a floater at par has its own spread as
    its margin. A bond with no periodic coupon compounds yearly.
    """
    quote, schedule, face = deal.valuation.market_price, deal.schedule, deal.request.bond.face_value
    if quote is None:
        return None
    from scipy.optimize import brentq

    if deal.valuation.market_price_basis == "clean":
        quote += accrued_interest(deal, payments)
    promised = face * deal.coupon_share * schedule.lengths * (payments.rate + payments.index)
    promised[-1] += face * deal.outstanding
    if hasattr(deal.request.bond.coupon, "per_year"):
        times, lengths = schedule.ends, schedule.lengths.copy()
        lengths[0] -= schedule.accrued_length
    else:
        times = schedule.maturity - np.arange(math.ceil(schedule.maturity))[::-1]
        lengths = np.diff(times, prepend=0.0)
        promised = np.append(np.zeros(len(times) - 1), promised)
    discount = discount_factors(deal.request.rates, times)
    growth = np.append(1.0, discount[:-1]) / discount

    def excess(margin: float) -> float:
        with np.errstate(all="ignore"):
            return float((promised / np.cumprod(growth + margin * lengths)).sum()) - quote

    low, high = -0.5 * float((growth / np.maximum(lengths, 1e-3)).min()), 1e4
    if not excess(low) > 0 > excess(high):
        raise InputError(
            "/valuation/market_price",
            f"No margin gives a price of {quote:g}. Quote it in the unit of the face value, which "
            f"is {face:g}.",
        )
    return float(brentq(excess, low, high, xtol=1e-14, maxiter=500))
