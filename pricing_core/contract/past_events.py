"""A mark in mid-life from the events that have happened, which are replayed through the trigger."""

from typing import NamedTuple

from models.base import Notice
from models.bond import Bond
from models.pricing import PastEvent
from pricing_core.common.dates import DAYS_PER_YEAR, years_between
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count
from pricing_core.contract.net_loss import peril_number
from pricing_core.contract.schedule import Schedule
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.events.event import Event, EventTraits
from pricing_core.events.timeline import SAME_TIME, RiskCalendar


class Past(NamedTuple):
    """What the time up to the valuation has left."""

    state: BondState
    opening_principal: float  # At the start of the current coupon period.
    warnings: tuple[Notice, ...] = ()


def replay(
    stated: list[PastEvent],
    bond: Bond,
    trigger: Trigger,
    traits: EventTraits,
    schedule: Schedule,
    calendar: RiskCalendar,
) -> Past:
    """Where these events leave a bond, whose `trigger` counts its risk years from issue.

    An event on the day that a risk year or a coupon period starts falls within it. Simultaneous
    events keep the order in which they are listed.
    """
    events = []
    for index, event in enumerate(stated):
        pointer = f"/valuation/events/{index}"
        time = _time(event, bond, calendar, pointer)
        trigger.check_past_loss(event.loss, f"{pointer}/loss")
        peril = _peril(event, trigger, traits, f"{pointer}/peril")
        if calendar.start <= time + SAME_TIME < calendar.end:
            events.append(Event(time, event.loss, calendar.risk_year(time), peril=peril))
    events.sort(key=lambda event: event.time)
    year = calendar.risk_year(0.0)
    state = trigger.state_after(events, year)
    opening = state.principal
    if trigger.pays_interest_at_wipe_out:  # Such a trigger's coupon rests on the opening principal.
        earlier = [event for event in events if event.time + SAME_TIME < schedule.starts[0]]
        opening = trigger.state_after(earlier, year).principal
    if len(events) == len(stated):
        return Past(state, opening)
    detail = (
        f"{count(len(stated) - len(events), 'event')} of `valuation.events` fell outside the risk "
        "period, and so did not count. If that is a surprise, check the dates."
    )
    return Past(state, opening, (Notice(code="events_outside_risk_period", detail=detail),))


def _time(event: PastEvent, bond: Bond, calendar: RiskCalendar, pointer: str) -> float:
    """When an event happened, in years from the valuation."""
    elapsed = event.elapsed_years or 0.0
    if bond.dates and event.date:
        elapsed = years_between(bond.dates.issue, event.date)
    elif bond.dates:
        elapsed = round(elapsed * DAYS_PER_YEAR) / DAYS_PER_YEAR
    elif event.date:
        raise InputError(
            f"{pointer}/date", "This bond has no dates: give the event's `elapsed_years` instead."
        )
    time = calendar.issue + elapsed
    if time > SAME_TIME:
        raise InputError(
            f"{pointer}/{'date' if event.date else 'elapsed_years'}",
            "This event comes after the valuation. Leave it out, or value the bond later.",
        )
    return time


def _peril(event: PastEvent, trigger: Trigger, traits: EventTraits, pointer: str) -> int:
    if event.peril is not None:
        return peril_number(event.peril, traits.perils, pointer)
    if trigger.depends_on_peril and len(traits.perils) > 1:
        raise InputError(pointer, "The layer's terms differ by peril: give this event's `peril`.")
    return 0
