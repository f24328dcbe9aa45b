"""A pricing request, checked as a whole and resolved into a schedule and a calendar."""

from dataclasses import dataclass

from models.base import Notice
from models.pricing import PricingRequest, Valuation
from models.triggers import StepsTrigger
from pricing_core.contract.checks import check_request, current_step
from pricing_core.contract.schedule import Schedule, schedule_of
from pricing_core.events.timeline import RiskCalendar, calendar_of
from pricing_core.valuation.input_warnings import doubts_about

_AT_ISSUE = Valuation()


@dataclass(frozen=True, eq=False)
class Deal:
    request: PricingRequest
    valuation: Valuation
    schedule: Schedule
    calendar: RiskCalendar
    coupon_share: float  # The fraction of face value that earns coupons if nothing more happens.
    warnings: list[Notice]

    @property
    def outstanding(self) -> float:
        return self.valuation.principal_outstanding

    @property
    def kappa(self) -> float:
        return self.request.distortion.kappa if self.request.distortion else 0.0

    @property
    def first_year(self) -> float:
        """The horizon of the first-year metrics."""
        return min(self.calendar.one_year, self.schedule.maturity)


def deal_of(request: PricingRequest, schedule: Schedule | None = None) -> Deal:
    """Raises `InputError` for a combination that makes no sense. `schedule` saves rebuilding it."""
    bond, valuation = request.bond, request.valuation or _AT_ISSUE
    schedule = schedule or schedule_of(bond, valuation)
    calendar = calendar_of(bond, valuation)
    check_request(request, valuation)
    warnings = doubts_about(request, valuation, schedule, calendar)
    coupon_share = valuation.principal_outstanding
    if isinstance(bond.trigger, StepsTrigger):
        step = current_step(bond.trigger, valuation)
        if step and step.coupon is not None:
            coupon_share = step.coupon
    return Deal(request, valuation, schedule, calendar, coupon_share, warnings)
