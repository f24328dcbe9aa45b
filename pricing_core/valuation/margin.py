"""Accrued interest, and the margin over the riskless rate that a quoted price implies."""

import math

import numpy as np

from models.pricing import Valuation
from pricing_core.common.errors import InputError
from pricing_core.contract.terms import Contract
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.payments import Payments, issue_discount
from pricing_core.events.timeline import Timeline
from pricing_core.market.rates import discount_factors


def accrued_interest(contract: Contract, payments: Payments) -> float:
    """The interest earned in the current period up to the valuation."""
    principal = contract.face_value * contract.coupon_share
    return principal * contract.schedule.accrued_length * float(payments.period_rates[0])


def check_quote(bond: PricingInputs, valuation: Valuation | None) -> None:
    """Refuse a market price that no margin gives, before any time is spent on pricing."""
    if valuation and valuation.market_price is not None:
        timeline = Timeline.covering(bond.contract.calendar, bond.contract.schedule.ends)
        discount_margin(bond, Payments.on_timeline(bond.contract, bond.rates, timeline), valuation)


def discount_margin(
    bond: PricingInputs, payments: Payments, valuation: Valuation | None
) -> float | None:
    """The margin at which the promised payments are worth the market price, if one is given.

    It is added to each period's simple forward rate, so a floater at par has its own spread as
    its margin. A bond with no periodic coupon compounds yearly. No margin is earned before issue.
    """
    if valuation is None or valuation.market_price is None:
        return None
    from scipy.optimize import brentq

    contract = bond.contract
    schedule = contract.schedule
    face = contract.face_value
    quote = valuation.market_price
    if valuation.market_price_basis == "clean":
        quote += accrued_interest(contract, payments)
    lengths = np.array(schedule.lengths)
    promised = face * contract.coupon_share * lengths * payments.period_rates
    promised[-1] += face * contract.state.principal
    if schedule.per_year:
        times = np.array(schedule.ends)
        # Under 30/360 a coupon can be wholly earned a day before it is paid.
        lengths[0] = (lengths[0] - schedule.accrued_length) or schedule.forward_length
    else:
        times = schedule.maturity - np.arange(math.ceil(schedule.remaining_life))[::-1]
        lengths = np.diff(times, prepend=schedule.time_to_issue)
        promised = np.append(np.zeros(len(times) - 1), promised)
    discount = discount_factors(bond.rates, times)
    to_issue = issue_discount(contract, bond.rates)
    growth = np.append(to_issue, discount[:-1]) / discount

    def excess(margin: float) -> float:
        with np.errstate(all="ignore"):
            return (
                to_issue * float((promised / np.cumprod(growth + margin * lengths)).sum()) - quote
            )

    low, high = -0.5 * float((growth / np.maximum(lengths, 1e-3)).min()), 1e4
    if not excess(low) > 0 > excess(high):
        raise InputError(
            "/valuation/market_price",
            f"No margin gives a price of {quote:g}. Quote it in the unit of the face value, which "
            f"is {face:g}.",
        )
    return float(brentq(excess, low, high, xtol=1e-14, maxiter=500))
