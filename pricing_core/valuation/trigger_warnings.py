"""Warnings about a bond's trigger: that it cannot be hit, or does not suit the events."""

from collections.abc import Iterator
from functools import lru_cache

from models.base import Notice
from models.results import RiskMetrics
from pricing_core.common.resources import Resources
from pricing_core.contract.reach import CANNOT_ATTACH, cannot_attach
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.engines.inputs import PricingInputs
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import RiskCalendar

# A probability or a fraction of face value up to this is rounding.
_ROUNDING = 1e-12


def trigger_warnings(
    bond: PricingInputs, resources: Resources, term: RiskMetrics, cost_of_risk: float
) -> tuple[Notice, ...]:
    """What the trigger says of its terms and of the events, and whether the bond is riskless.

    `term` holds the metrics found for the bond's term, and `cost_of_risk` is its riskless price
    less its price.
    """
    contract = bond.contract
    calendar = contract.calendar
    chance = term.attachment_probability + term.attachment_probability_std_error
    riskless = max(chance, abs(cost_of_risk) / contract.face_value) <= _ROUNDING
    limits = bond.risk.event_limits(resources)
    risk_years = len(contract.years_on_risk)
    return _warnings(contract.trigger, contract.state, calendar, limits, risk_years, riskless)


@lru_cache(maxsize=256)  # Many points of a sweep differ only in what is not passed here.
def _warnings(
    trigger: Trigger,
    state: BondState,
    calendar: RiskCalendar,
    limits: EventLimits | None,
    risk_years: int,
    riskless: bool,
) -> tuple[Notice, ...]:
    """The trigger's warnings, with only the first reason why the bond cannot lose."""
    warnings = list(trigger.warnings(state, calendar))
    for warning in _event_warnings(trigger, state, limits, risk_years, riskless):
        if warning.code != CANNOT_ATTACH or all(each.code != CANNOT_ATTACH for each in warnings):
            warnings.append(warning)
    return tuple(warnings)


def _event_warnings(
    trigger: Trigger, state: BondState, limits: EventLimits | None, risk_years: int, riskless: bool
) -> Iterator[Notice]:
    """The warnings that depend on the events still to come, from the most to the least specific."""
    # A rate of 0 is how a user asks for a riskless price, which then needs no comment.
    if limits and not (limits.most_events(1) or limits.diffusion):
        return
    if not risk_years:
        yield cannot_attach("Its risk period is over.")
    elif limits:
        yield from trigger.reach_warnings(limits, state, risk_years)
        if riskless:
            yield cannot_attach(
                "In what is left of the risk period, the model's events never reach a level that "
                "cuts a payment. Check the trigger's levels, and the risk period against the "
                "events' seasons or dates."
            )
