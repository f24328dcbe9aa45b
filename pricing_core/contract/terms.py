"""A term sheet, checked as a whole and resolved into dates, amounts and a trigger."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

from models.base import Notice
from models.bond import Bond, FloatingCoupon
from models.pricing import Valuation
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count
from pricing_core.contract.past_events import Past, replay
from pricing_core.contract.schedule import Schedule, resolve_dates
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.contract.triggers import resolve_trigger
from pricing_core.events.event import EventTraits
from pricing_core.events.timeline import SAME_TIME, RiskCalendar

_AT_ISSUE = Valuation()
_COVERS_ASSUMED_WHOLE = Notice(
    code="covers_assumed_whole",
    detail="The valuation is in mid-year, and the inuring covers were taken to have all their "
    "annual limits left. Give `valuation.events`, even an empty list, to say what they have paid.",
)


class CouponTerms(NamedTuple):
    """What a period pays for each unit of its length and of principal."""

    rate: float  # The current period's fixed rate, or a floater's spread over its index.
    floating: bool
    current_fixing: float | None  # A floater's index for the current period, if it is known.
    # For each reset to come: its first period, with the current one as 0, and its rate.
    later_rates: tuple[tuple[int, float], ...] = ()
    # The principal on which the current coupon is paid, as a multiple of that outstanding.
    opening_multiple: float = 1.0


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
    # Where the bond stands if past events have taken all its principal. It is then worth nothing,
    # and `state` is that of a whole bond, only so that a sweep can follow it beside the others.
    wiped_out: BondState | None = None
    warnings: tuple[Notice, ...] = ()  # About its past.

    @classmethod
    def from_request(
        cls,
        bond: Bond,
        valuation: Valuation | None,
        events: EventTraits,
        trigger: Trigger | None = None,
    ) -> Self:
        """The contract on a risk model with such events.

        A `trigger` takes the place of `bond.trigger`, which is then not read. Raises `InputError`,
        pointing into the pricing request, for terms that make no sense.
        """
        valuation = valuation or _AT_ISSUE
        schedule, calendar = resolve_dates(bond, valuation)
        trigger = (trigger or resolve_trigger(bond.trigger)).for_events(events)
        trigger.check_bond(bond)
        if bond.annual_resets:
            trigger = trigger.with_resets(bond.annual_resets)
            _check_resets(bond, schedule, calendar)
        if valuation.events is None:
            past = _stated_past(valuation, trigger, schedule, calendar)
        else:
            past = replay(valuation.events, bond, trigger, events, schedule, calendar)
        if bond.annual_resets:
            trigger = trigger.from_year(calendar.risk_year(0.0))
        wiped_out = None
        if past.state.principal:
            trigger.check_state(past.state)
        elif trigger.can_pay_again(past.state, bond, events):
            raise InputError(
                "/valuation/events",
                "These events leave no principal, yet the trigger could still pay something. Risk "
                "is measured against the principal outstanding, so such a bond cannot be marked. "
                "Check the losses, or give the step that they reach a tiny `principal`.",
            )
        else:
            wiped_out = past.state
            past = Past(BondState(), 1.0, past.warnings)
        if schedule.end_of_month and trigger.coupon_periods_are_risk_years:
            calendar = calendar._replace(end_of_month=True)
        return cls(
            bond.face_value,
            trigger,
            past.state,
            schedule,
            calendar,
            _coupon_terms(bond, valuation.current_fixing, schedule, calendar, past),
            _default_risk(bond),
            wiped_out,
            past.warnings,
        )

    def cut_short(self, end: float) -> Self:
        """This bond's principal alone, as if it matured at this earlier time."""
        schedule = Schedule((0.0,), (end,), (1.0,), 0.0, 1.0, end, 0)
        return replace(self, schedule=schedule, coupon=None, default_risk=None)

    @property
    def coupon_share(self) -> float:
        """The fraction of face value that earns coupons if nothing more happens."""
        return self.trigger.coupon_share(self.state)

    @property
    def years_on_risk(self) -> range:
        """The risk years in which some risk remains. The bond's first is 0."""
        return _years_on_risk(self.calendar, self.schedule.maturity)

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


@lru_cache(maxsize=256)  # Many points of a sweep have the same dates.
def _years_on_risk(calendar: RiskCalendar, maturity: float) -> range:
    end = min(calendar.end, maturity)
    if end <= SAME_TIME:
        return range(0)
    return range(calendar.risk_year(0.0), calendar.risk_year(end - 2 * SAME_TIME) + 1)


def _stated_past(
    valuation: Valuation, trigger: Trigger, schedule: Schedule, calendar: RiskCalendar
) -> Past:
    """The past of a valuation that lists no events. A bond that is not yet issued can have none."""
    state = BondState(
        float(valuation.principal_outstanding),
        float(valuation.loss_to_date),
        valuation.events_to_date,
    )
    if schedule.time_to_issue:
        for name in ("principal_outstanding", "loss_to_date", "events_to_date"):
            if getattr(valuation, name) != getattr(_AT_ISSUE, name):
                raise InputError(
                    f"/valuation/{name}",
                    "The bond is valued before its issue, so nothing can have happened to it yet. "
                    f"Leave `{name}` out, or correct `valuation.date`.",
                )
    if trigger.has_annual_limits and calendar.start < 0 and not calendar.starts_year(0.0):
        return Past(state, state.principal, (_COVERS_ASSUMED_WHOLE,))
    return Past(state, state.principal)


def _check_resets(bond: Bond, schedule: Schedule, calendar: RiskCalendar) -> None:
    """Refuse a reset that could have no effect."""
    years = len(calendar.year_boundaries(min(calendar.end, schedule.maturity))) - 1
    for index, reset in enumerate(bond.annual_resets or ()):
        if reset.year > years:
            raise InputError(
                f"/bond/annual_resets/{index}/year",
                f"The bond has only {count(years, 'risk year')} before it matures or its risk "
                f"ends. Leave this reset out, or give a year up to {years}.",
            )
        if reset.coupon_rate is not None and not schedule.per_year:
            raise InputError(
                f"/bond/annual_resets/{index}/coupon_rate",
                "Only a fixed or floating coupon can be reset. Give the bond one, or leave this "
                "out.",
            )


def _coupon_terms(
    bond: Bond, fixing: float | None, schedule: Schedule, calendar: RiskCalendar, past: Past
) -> CouponTerms | None:
    coupon = bond.coupon
    if fixing is not None and not isinstance(coupon, FloatingCoupon):
        raise InputError(
            "/valuation/current_fixing", "Only a floating coupon has a fixing: leave this out."
        )
    if coupon is None:
        return None
    rate = coupon.spread if isinstance(coupon, FloatingCoupon) else coupon.rate
    later_rates = []
    for reset in sorted(bond.annual_resets or (), key=lambda reset: reset.year):
        if reset.coupon_rate is not None:
            start = calendar.year_boundaries(schedule.maturity)[reset.year - 1]
            period = bisect_left(schedule.starts, start - SAME_TIME)
            if period:
                later_rates.append((period, reset.coupon_rate))
            else:
                rate = reset.coupon_rate
    opening = past.opening_principal / past.state.principal
    return CouponTerms(rate, coupon.type == "floating", fixing, tuple(later_rates), opening)


def _default_risk(bond: Bond) -> DefaultRisk | None:
    default = bond.issuer_default
    if default is None:
        return None
    impaired = default.probability_if_triggered
    return DefaultRisk(default.probability, default.probability if impaired is None else impaired)
