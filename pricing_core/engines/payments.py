"""What each entry of a loss profile is worth today. A price is linear in the profile.

Both engines need these weights while they run, because their errors are stated for the price.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from models.rates import Rates
from pricing_core.contract.terms import Contract, CouponTerms
from pricing_core.engines import loss_profile as rows
from pricing_core.events.timeline import Timeline
from pricing_core.market.rates import discount_factors, expected_index, has_own_index

# Projects a function, given at the nodes, onto the Legendre polynomials of the profile's moments.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)
_PROJECTION = (
    np.polynomial.legendre.legvander(_NODES, rows.MOMENTS - 1).T
    * _NODE_WEIGHTS
    * (np.arange(rows.MOMENTS)[:, None] + 0.5)
)

# The legs of a bond. The annuity is the coupon at a rate of 1, for as long as the current rate
# holds. The index is the rest of the coupon: its floating part, and the rates that resets bring.
PRINCIPAL, ANNUITY, INDEX = range(3)


@dataclass(frozen=True, eq=False)
class Payments:
    """The present values of a bond's payments, in the unit of its face value."""

    riskless: np.ndarray  # By leg and coupon period: the value if no event happens.
    weights: np.ndarray  # By leg, profile row and time step: the value of 1 in that entry.
    first_steps: np.ndarray  # The first time step of each period.
    discount: np.ndarray  # The discount factor at each payment date.
    # What each period pays for each unit of its length and of the contract's `coupon_share`.
    period_rates: np.ndarray
    rate: float  # The current fixed rate or spread.

    @classmethod
    def on_timeline(cls, contract: Contract, rates: Rates, timeline: Timeline) -> Self:
        """The contract's payments, on a timeline that has a step ending at each of them."""
        times = np.array(contract.schedule.ends)
        steps = timeline.step_at(times)
        discount = discount_factors(rates, times)
        index = _floating_index(contract, rates, times, discount)
        intact, impaired = _solvency(contract, times)

        promised = np.zeros((3, len(steps)))
        promised[PRINCIPAL, -1] = contract.face_value * discount[-1]
        period_rates = index
        if contract.coupon:
            parts, multiples = _coupon_parts(contract.coupon, len(steps))
            amounts = contract.face_value * np.array(contract.schedule.lengths) * discount
            parts[1] += multiples * index
            promised[ANNUITY:] = amounts * parts
            period_rates = contract.coupon.rate * parts[0] + parts[1]
        if_intact = promised * intact

        last = int(steps[-1])
        weights = np.zeros((3, rows.ROWS, timeline.step_count))
        weights[PRINCIPAL, rows.PRINCIPAL_SHORTFALL, last] = -if_intact[PRINCIPAL, -1]
        if contract.coupon:
            weights[ANNUITY:, rows.COUPON_SHORTFALL, steps] = -if_intact[ANNUITY:]
        if contract.default_risk:
            extra_if_impaired = promised * (impaired - intact)
            weights[PRINCIPAL, rows.PRINCIPAL_IMPAIRED, last] = extra_if_impaired[PRINCIPAL, -1]
            weights[ANNUITY:, rows.COUPON_IMPAIRED, steps] = extra_if_impaired[ANNUITY:]
        _add_early_payments(contract, rates, timeline, index, weights[:, :, : last + 1])

        coupon_share = contract.coupon_share
        shares = np.array([[contract.state.principal], [coupon_share], [coupon_share]])
        rate = contract.coupon.rate if contract.coupon else 0.0
        first_steps = np.concatenate(([0], steps[:-1] + 1))
        return cls(if_intact * shares, weights, first_steps, discount, period_rates, rate)

    def values(self, profile: np.ndarray) -> np.ndarray:
        """The value of each leg in each period, given a loss profile."""
        by_step = (self.weights * profile).sum(axis=1)
        return self.riskless + np.add.reduceat(by_step, self.first_steps, axis=1)

    def total(self, legs: np.ndarray) -> np.ndarray:
        """Add up an array that is given by leg, to get the same for the whole bond."""
        return legs[PRINCIPAL] + self.rate * legs[ANNUITY] + legs[INDEX]

    @cached_property
    def price_weights(self) -> np.ndarray:
        """The weights for which price = `riskless_price` + Σ weights × profile."""
        return self.total(self.weights)

    @cached_property
    def riskless_price(self) -> float:
        return float(self.total(self.riskless).sum())


def issue_discount(contract: Contract, rates: Rates) -> float:
    """The value of 1 paid when the bond is issued, or 1 if it already has been."""
    wait = contract.schedule.time_to_issue
    return float(discount_factors(rates, np.array([wait]))[0]) if wait else 1.0


def _coupon_parts(coupon: CouponTerms, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """By period: the multiple of the current rate that is paid, and any reset rate in its place.

    Also returns what a floater's index is multiplied by. All three allow for the current coupon
    being paid on more than the principal outstanding.
    """
    parts = np.zeros((2, periods))
    parts[0] = 1.0
    for first, rate in coupon.later_rates:
        parts[0, first:] = 0.0
        parts[1, first:] = rate
    multiples = np.ones(periods)
    parts[0, 0] = multiples[0] = coupon.opening_multiple
    return parts, multiples


def _floating_index(
    contract: Contract, rates: Rates, times: np.ndarray, discount: np.ndarray
) -> np.ndarray:
    """The index of each period: its simple forward rate, unless the rate model has its own.

    A period that has begun takes the forward rate over the days that are left of it.
    """
    coupon = contract.coupon
    if not (coupon and coupon.floating):
        return np.zeros(len(times))
    if has_own_index(rates):
        index = expected_index(rates, times)
    else:
        growth = np.append(issue_discount(contract, rates), discount[:-1]) / discount - 1
        lengths = np.array(contract.schedule.lengths)
        lengths[0] = contract.schedule.forward_length
        # Under 30/360 a period can have no length.
        index = growth / np.where(lengths > 1e-12, lengths, np.diff(times, prepend=0.0))
    if coupon.current_fixing is not None:
        index[0] = coupon.current_fixing
    return index


def _solvency(
    contract: Contract, times: np.ndarray
) -> tuple[np.ndarray | float, np.ndarray | float]:
    """The chance that the issuer pays at each time, on intact paths and on impaired ones."""
    if contract.default_risk is None:
        return 1.0, 1.0
    intact, impaired = contract.default_risk
    if contract.state.principal < 1:
        intact = impaired
    exponent = np.maximum(times - contract.schedule.time_to_issue, 0.0) / contract.schedule.term
    return (1 - intact) ** exponent, (1 - impaired) ** exponent


def _add_early_payments(
    contract: Contract, rates: Rates, timeline: Timeline, index: np.ndarray, weights: np.ndarray
) -> None:
    """Set the weights of the interest paid at a wipe-out, and of principal repaid early."""
    redemption = contract.trigger.early_redemption
    coupon = contract.coupon if contract.trigger.pays_interest_at_wipe_out else None
    if not (redemption or coupon):
        return
    step_count = weights.shape[2]
    boundaries = timeline.boundaries[: step_count + 1]
    times = boundaries[:-1] + np.diff(boundaries) * (_NODES[:, None] + 1) / 2
    intact, impaired = _solvency(contract, times)
    value = contract.face_value * discount_factors(rates, times)
    if redemption:
        solvency = intact if redemption >= contract.state.principal else impaired
        weights[PRINCIPAL, rows.REDEEMED :] = _project(value * solvency)
    if coupon:
        schedule = contract.schedule
        periods = schedule.periods(timeline)[:step_count]
        accrual_speeds = schedule.lengths / np.subtract(schedule.ends, schedule.starts)
        value *= impaired * accrual_speeds[periods]
        fixings = np.tile(index[periods], (len(_NODES), 1))
        if coupon.floating and has_own_index(rates):
            unfixed = periods >= (coupon.current_fixing is not None)
            fixings[:, unfixed] = expected_index(rates, times[:, unfixed])
        (annuity, reset_rates), multiples = _coupon_parts(coupon, len(index))
        rest = reset_rates[periods] + multiples[periods] * fixings
        weights[ANNUITY, rows.ACCRUED : rows.REDEEMED] = _project(value * annuity[periods])
        weights[INDEX, rows.ACCRUED : rows.REDEEMED] = _project(value * rest)


def _project(values: np.ndarray) -> np.ndarray:
    """The Legendre coefficients, by step, of a function that is given by node and step."""
    return (_PROJECTION[:, :, None] * values).sum(axis=1)
