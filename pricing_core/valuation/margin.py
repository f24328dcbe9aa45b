"""Accrued interest, and how a price and its margin over the riskless rate give each other."""

import math
from typing import NamedTuple, Self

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


class PromisedPayments(NamedTuple):
    """What a bond pays if no event happens and its issuer does not default, period by period.

    A margin is added to each period's simple forward rate, so a floater at par has its own spread
    as its margin. A bond with no periodic coupon compounds yearly. None is earned before issue.
    """

    amounts: np.ndarray
    lengths: np.ndarray  # What a yearly margin is multiplied by.
    growth: np.ndarray  # What 1 becomes over the period, at the riskless rate.
    to_issue: float  # The discount factor.
    accrued: float

    @classmethod
    def for_bond(cls, bond: PricingInputs, payments: Payments | None = None) -> Self:
        """A caller that has the bond's `payments` may pass them."""
        contract = bond.contract
        schedule = contract.schedule
        face = contract.face_value
        if payments is None:
            timeline = Timeline.covering(contract.calendar, schedule.ends)
            payments = Payments.on_timeline(contract, bond.rates, timeline)
        lengths = np.array(schedule.lengths)
        amounts = face * contract.coupon_share * lengths * payments.period_rates
        amounts[-1] += face * contract.state.principal
        if schedule.per_year:
            times = np.array(schedule.ends)
            # Under 30/360 a coupon can be wholly earned a day before it is paid.
            lengths[0] = (lengths[0] - schedule.accrued_length) or schedule.forward_length
        else:
            times = schedule.maturity - np.arange(math.ceil(schedule.remaining_life))[::-1]
            lengths = np.diff(times, prepend=schedule.time_to_issue)
            amounts = np.append(np.zeros(len(times) - 1), amounts)
        discount = discount_factors(bond.rates, times)
        to_issue = issue_discount(contract, bond.rates)
        growth = np.append(to_issue, discount[:-1]) / discount
        return cls(amounts, lengths, growth, to_issue, accrued_interest(contract, payments))

    def price_at(self, margin: float) -> float:
        """Their full price, discounted at this yearly margin over the riskless rates."""
        with np.errstate(all="ignore"):
            factors = np.cumprod(self.growth + margin * self.lengths)
            return self.to_issue * float((self.amounts / factors).sum())


def discount_margin(
    bond: PricingInputs, valuation: Valuation | None, payments: Payments | None = None
) -> float | None:
    """The margin at which the promised payments are worth the market price, if one is given.

    Raises `InputError` if there is no such margin.
    """
    if valuation is None or valuation.market_price is None:
        return None
    from scipy.optimize import brentq

    promised = PromisedPayments.for_bond(bond, payments)
    quote = valuation.market_price + promised.accrued * (valuation.market_price_basis == "clean")
    low = -0.5 * float((promised.growth / np.maximum(promised.lengths, 1e-3)).min())
    high = 1e4
    if not promised.price_at(low) > quote > promised.price_at(high):
        raise InputError(
            "/valuation/market_price",
            f"No margin gives a price of {quote:g}. Quote it in the unit of the face value, which "
            f"is {bond.contract.face_value:g}.",
        )
    return float(
        brentq(lambda margin: promised.price_at(margin) - quote, low, high, xtol=1e-14, maxiter=500)
    )
