"""What each entry of a profile is worth. A price is linear in the profile."""

from dataclasses import dataclass

import numpy as np

from models.bond import FloatingCoupon
from models.rates import VasicekPairRates
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as rows
from pricing_core.events.timeline import Timeline
from pricing_core.market.rates import discount_factors, expected_index

# Projects a function, given at the nodes, onto the Legendre polynomials of the profile's moments.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)
_PROJECTION = (
    np.polynomial.legendre.legvander(_NODES, rows.MOMENTS - 1).T
    * _NODE_WEIGHTS
    * (np.arange(rows.MOMENTS)[:, None] + 0.5)
)

# The legs of a bond. The annuity is the coupon at a rate of 1, and the index its floating part.
PRINCIPAL, ANNUITY, INDEX = range(3)


@dataclass(frozen=True, eq=False)
class Payments:
    """Present values in the face value's unit."""

    riskless: np.ndarray  # By leg and period: the value if nothing happens.
    weights: np.ndarray  # By leg, profile row and cell: the value of 1 in that entry.
    first_cells: np.ndarray  # Of each period.
    discount: np.ndarray  # At each payment date.
    index: np.ndarray  # The floating index of each period; 0 for other coupons.
    rate: float  # The coupon's fixed rate or spread.

    def values(self, profile: np.ndarray) -> np.ndarray:
        """The value of each leg in each period."""
        by_cell = (self.weights * profile).sum(axis=1)
        return self.riskless + np.add.reduceat(by_cell, self.first_cells, axis=1)

    def total(self, legs: np.ndarray) -> np.ndarray:
        """The whole bond, from anything given by leg."""
        return legs[PRINCIPAL] + self.rate * legs[ANNUITY] + legs[INDEX]

    @property
    def price_weights(self) -> np.ndarray:
        """price = `riskless_price` + Σ `price_weights` × profile."""
        return self.total(self.weights)

    @property
    def riskless_price(self) -> float:
        return float(self.total(self.riskless).sum())


def payments_of(deal: Deal, timeline: Timeline) -> Payments:
    """The deal's payments, laid on a timeline that holds its schedule."""
    bond, schedule = deal.request.bond, deal.schedule
    cells = timeline.cell_ending(schedule.ends)
    discount = discount_factors(deal.request.rates, schedule.ends)
    index = _index(deal, discount)
    intact, impaired = _solvency(deal, schedule.ends)

    promised = np.zeros((3, len(cells)))
    promised[PRINCIPAL, -1] = bond.face_value * discount[-1]
    if bond.coupon:
        promised[ANNUITY] = bond.face_value * schedule.lengths * discount
        promised[INDEX] = promised[ANNUITY] * index
    if_intact, extra_if_impaired = promised * intact, promised * (impaired - intact)

    weights = np.zeros((3, rows.ROWS, timeline.cells))
    weights[PRINCIPAL, rows.PRINCIPAL_GAP, cells[-1]] = -if_intact[PRINCIPAL, -1]
    weights[PRINCIPAL, rows.PRINCIPAL_IMPAIRED, cells[-1]] = extra_if_impaired[PRINCIPAL, -1]
    if bond.coupon:
        weights[ANNUITY:, rows.COUPON_GAP, cells] = -if_intact[ANNUITY:]
        weights[ANNUITY:, rows.COUPON_IMPAIRED, cells] = extra_if_impaired[ANNUITY:]
    _add_early_payments(deal, timeline, cells, index, weights[:, :, : cells[-1] + 1])

    shares = np.array([[deal.outstanding], [deal.coupon_share], [deal.coupon_share]])
    rate = getattr(bond.coupon, "rate", getattr(bond.coupon, "spread", 0.0))
    first_cells = np.concatenate(([0], cells[:-1] + 1))
    return Payments(if_intact * shares, weights, first_cells, discount, index, rate)


def _index(deal: Deal, discount: np.ndarray) -> np.ndarray:
    schedule, rates = deal.schedule, deal.request.rates
    if not isinstance(deal.request.bond.coupon, FloatingCoupon):
        return np.zeros(len(discount))
    if isinstance(rates, VasicekPairRates):
        index = expected_index(rates, schedule.ends)
    else:
        growth = np.append(1.0, discount[:-1]) / discount - 1
        # Under 30/360 a period, or what is left of one, can have no length.
        lengths = schedule.lengths.copy()
        lengths[0] -= schedule.accrued_length
        spans = np.diff(schedule.ends, prepend=0.0)
        index = growth / np.where(lengths > 1e-12, lengths, spans)
    if deal.valuation.current_fixing is not None:
        index[0] = deal.valuation.current_fixing
    return index


def _solvency(deal: Deal, times: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
    """The chance that the issuer pays at each time, on intact paths and on impaired ones."""
    default = deal.request.bond.issuer_default
    if default is None:
        return 1.0, 1.0
    after = default.probability_if_triggered
    after = default.probability if after is None else after
    before = default.probability if deal.outstanding == 1 else after
    exponent = times / deal.schedule.term
    return (1 - before) ** exponent, (1 - after) ** exponent


def _add_early_payments(
    deal: Deal, timeline: Timeline, cells: np.ndarray, index: np.ndarray, weights: np.ndarray
) -> None:
    """Weights for the interest paid at a wipe-out, and the principal paid at an absorption."""
    bond, schedule, rates = deal.request.bond, deal.schedule, deal.request.rates
    absorption = getattr(bond.trigger, "on_absorption", None)
    redeems = absorption is not None and absorption.paid == "immediately"
    if not (redeems or (bond.coupon and bond.trigger.type in ("layer", "event_tiers"))):
        return
    edges = timeline.edges[: cells[-1] + 2]
    times = edges[:-1] + np.diff(edges) * (_NODES[:, None] + 1) / 2
    intact, impaired = _solvency(deal, times)
    value = bond.face_value * discount_factors(rates, times)
    if absorption is not None:
        value *= intact if absorption.principal >= deal.outstanding else impaired
        weights[PRINCIPAL, rows.REDEEMED :] = _project(value)
        return
    period = np.searchsorted(cells, np.arange(cells[-1] + 1))
    value *= impaired * (schedule.lengths / (schedule.ends - schedule.starts))[period]
    fixings = np.tile(index[period], (len(_NODES), 1))
    if isinstance(rates, VasicekPairRates) and isinstance(bond.coupon, FloatingCoupon):
        unfixed = period >= (deal.valuation.current_fixing is not None)
        fixings[:, unfixed] = expected_index(rates, times[:, unfixed])
    weights[ANNUITY, rows.ACCRUED : rows.REDEEMED] = _project(value)
    weights[INDEX, rows.ACCRUED : rows.REDEEMED] = _project(value * fixings)


def _project(values: np.ndarray) -> np.ndarray:
    return (_PROJECTION[:, :, None] * values).sum(axis=1)
