"""A term sheet, checked as a whole and resolved into dates, amounts and a trigger."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from models.bond import Bond, FloatingCoupon
from models.pricing import Valuation
from pricing_core.common.errors import InputError
from pricing_core.contract.schedule import Schedule, resolve_dates
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.contract.triggers import resolve_trigger
from pricing_core.events.event import EventTraits
from pricing_core.events.timeline import RiskCalendar

_AT_ISSUE = Valuation()


class CouponTerms(NamedTuple):
    """What a period pays for each unit of its length and of principal."""

    rate: float  # The fixed rate, or a floater's spread over its index.
    floating: bool
    current_fixing: float | None  # A floater's index for the current period, if it is known.


class DefaultRisk(NamedTuple):
    """The probability that the issuer defaults over the whole term."""

    while_intact: float
    once_impaired: float  # That is, once any principal has been lost.


@dataclass(frozen=True)
class Contract:
    """A bond as it stands at the valuation. Contracts with equal terms are equal."""

    face_value: float
    trigger: Trigger
    state: BondState
    schedule: Schedule
    calendar: RiskCalendar
    coupon: CouponTerms | None
    default_risk: DefaultRisk | None

    @classmethod
    def from_request(cls, bond: Bond, valuation: Valuation | None, events: EventTraits) -> Self:
        """The contract on a risk model with such events.

        Raises `InputError`, pointing into the pricing request, for terms that make no sense.
        """
        valuation = valuation or _AT_ISSUE
        schedule, calendar = resolve_dates(bond, valuation)
        trigger = resolve_trigger(bond.trigger).for_events(events)
        trigger.check_bond(bond)
        state = BondState(
            float(valuation.principal_outstanding),
            float(valuation.loss_to_date),
            valuation.events_to_date,
        )
        if schedule.time_to_issue:
            _require_no_past(state)
        trigger.check_state(state)
        if schedule.end_of_month and trigger.coupon_periods_are_risk_years:
            calendar = replace(calendar, end_of_month=True)
        coupon = _coupon_terms(bond, valuation.current_fixing)
        return cls(bond.face_value, trigger, state, schedule, calendar, coupon, _default_risk(bond))

    @property
    def coupon_share(self) -> float:
        """The fraction of face value that earns coupons if nothing more happens."""
        return self.trigger.coupon_share(self.state)

    @property
    def first_year_end(self) -> float:
        """The time up to which the first-year metrics count losses."""
        return min(self.calendar.one_year, self.schedule.maturity)

    @property
    def first_year_on_risk_end(self) -> float:
        """The end of the first year to come that is wholly on risk, or maturity if sooner.

        Market spreads rest on the losses up to then. It is later than `first_year_end` only if the
        risk has yet to start.
        """
        calendar = self.calendar
        if calendar.start <= 0:
            return self.first_year_end
        return min(float(calendar.year_boundaries(calendar.start)[1]), self.schedule.maturity)


def _require_no_past(state: BondState) -> None:
    """Refuse losses that are said to have happened to a bond that is not yet issued."""
    names = ("principal_outstanding", "loss_to_date", "events_to_date")
    for name, stated, at_issue in zip(names, state, BondState(), strict=True):
        if stated != at_issue:
            raise InputError(
                f"/valuation/{name}",
                "The bond is valued before its issue, so nothing can have happened to it yet. "
                f"Leave `{name}` out, or correct `valuation.date`.",
            )


def _coupon_terms(bond: Bond, fixing: float | None) -> CouponTerms | None:
    if isinstance(bond.coupon, FloatingCoupon):
        return CouponTerms(bond.coupon.spread, True, fixing)
    if fixing is not None:
        raise InputError(
            "/valuation/current_fixing", "Only a floating coupon has a fixing: leave this out."
        )
    return CouponTerms(bond.coupon.rate, False, None) if bond.coupon else None


def _default_risk(bond: Bond) -> DefaultRisk | None:
    default = bond.issuer_default
    if default is None:
        return None
    impaired = default.probability_if_triggered
    return DefaultRisk(default.probability, default.probability if impaired is None else impaired)
