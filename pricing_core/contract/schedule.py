"""A bond's dates: the coupon periods that remain at the valuation, and its risk period."""

import math
from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from models.bond import MAX_TERM_YEARS, Bond, BondDates
from models.pricing import Valuation
from pricing_core.common.dates import (
    DAYS_PER_YEAR,
    add_months,
    is_month_end,
    month_end,
    year_fraction,
    years_between,
)
from pricing_core.common.errors import InputError
from pricing_core.events.timeline import SAME_TIME, RiskCalendar, Timeline


class Schedule(NamedTuple):
    """The coupon periods that remain. A bond without periodic coupons has one period.

    Times are in years from the valuation.
    """

    starts: tuple[float, ...]  # The first is negative in mid-period, and positive before issue.
    ends: tuple[float, ...]  # The payment times. The last is maturity.
    lengths: tuple[float, ...]  # What each period's coupon rate is multiplied by; 1 for a bullet.
    accrued_length: float  # The part of the first length that is already earned.
    # The part of the first length that lies ahead, in proportion to actual days. Under 30/360 that
    # is not the length less what is earned, since a day may earn nothing or three days' interest.
    forward_length: float
    term: float  # Years from issue to maturity.
    per_year: int  # 0 if there are no periodic coupons.
    first_coupon: date | None = None  # Where periods count from, if not from issue.
    dates: tuple[date, ...] = ()  # The payment dates of a dated bond.
    end_of_month: bool = False  # Whether coupons are moved to the last day of their month.

    @property
    def maturity(self) -> float:
        return self.ends[-1]

    @property
    def time_to_issue(self) -> float:
        """The years until the bond is issued, or 0 if it has been."""
        return self.starts[0] if self.starts[0] > SAME_TIME else 0.0

    @property
    def remaining_life(self) -> float:
        """The years to maturity from the valuation, or from issue if that is later."""
        return min(self.maturity, self.term)

    def periods(self, timeline: Timeline) -> np.ndarray:
        """The period that holds each time step. Steps after maturity count as in the last."""
        last_steps = timeline.step_at(np.array(self.ends[:-1]))
        return np.searchsorted(last_steps, np.arange(timeline.step_count))

    def opening_steps(self, timeline: Timeline) -> np.ndarray:
        """For each time step, the first time step of the period that holds it."""
        periods = self.periods(timeline)
        return periods.searchsorted(periods)


def resolve_dates(bond: Bond, valuation: Valuation) -> tuple[Schedule, RiskCalendar]:
    """The bond's remaining periods and its risk period, as seen from the valuation.

    Periods count from issue, or from a first coupon date, and the last may be short.
    """
    per_year = getattr(bond.coupon, "per_year", 0)
    if bond.dates:
        return _dated(bond.dates, per_year, valuation)
    if valuation.date:
        raise InputError(
            "/valuation/date", "This bond has no dates: give `elapsed_years`, or `bond.dates`."
        )
    return _undated(bond.term_years or 0.0, per_year, valuation.elapsed_years)


@lru_cache(maxsize=64)  # Many points of a sweep have the same dates.
def _undated(term: float, per_year: int, elapsed: float) -> tuple[Schedule, RiskCalendar]:
    if elapsed > term - 2 * SAME_TIME:
        raise InputError(
            "/valuation/elapsed_years",
            f"The bond has matured by then: give less than its term of {term:g} years.",
        )
    periods = math.ceil((term - SAME_TIME) * per_year)
    times = [time - elapsed for time in (0.0, *(k / per_year for k in range(1, periods)), term)]
    times = times[sum(time <= SAME_TIME for time in times) - 1 :]
    unit = 1 if per_year else term
    lengths = tuple((end - start) / unit for start, end in pairwise(times))
    accrued = max(0.0, -times[0]) / unit
    ahead = lengths[0] - accrued
    schedule = Schedule(
        tuple(times[:-1]), tuple(times[1:]), lengths, accrued, ahead, term, per_year
    )
    return schedule, RiskCalendar(-elapsed, -elapsed, math.inf)


def _dated(dates: BondDates, per_year: int, valuation: Valuation) -> tuple[Schedule, RiskCalendar]:
    today = _valuation_day(dates, valuation)
    earned_to = max(today, dates.issue)
    end_of_month = bool(per_year) and _pays_on_month_ends(dates, per_year)
    days = [dates.issue, *_coupon_days(dates, per_year, end_of_month)]
    days = [*days[sum(day <= earned_to for day in days) - 1 :], dates.maturity]
    term = years_between(dates.issue, dates.maturity)
    if per_year:
        lengths = tuple(year_fraction(*period, dates.day_count) for period in pairwise(days))
        accrued = year_fraction(days[0], earned_to, dates.day_count)
    else:
        lengths = (1.0,)
        accrued = years_between(dates.issue, earned_to) / term
    times = tuple(years_between(today, day) for day in days)
    schedule = Schedule(
        starts=times[:-1],
        ends=times[1:],
        lengths=lengths,
        accrued_length=accrued,
        forward_length=lengths[0] * ((days[1] - earned_to) / (days[1] - days[0])),
        term=term,
        per_year=per_year,
        first_coupon=dates.first_coupon,
        dates=tuple(days[1:]),
        end_of_month=end_of_month,
    )
    start = dates.risk_start or dates.issue
    end = years_between(today, dates.risk_end) if dates.risk_end else math.inf
    issue = years_between(today, dates.issue)
    return schedule, RiskCalendar(issue, years_between(today, start), end, start)


def _valuation_day(dates: BondDates, valuation: Valuation) -> date:
    """The day of the valuation, which may be before issue but must be before maturity."""
    today = valuation.date or dates.issue + timedelta(
        round(valuation.elapsed_years * DAYS_PER_YEAR)
    )
    if not 0 < (dates.maturity - today).days <= MAX_TERM_YEARS * 365.25:
        raise InputError(
            "/valuation/date" if valuation.date else "/valuation/elapsed_years",
            f"Value the bond before its maturity, {dates.maturity}, by at most {MAX_TERM_YEARS} "
            "years.",
        )
    return today


def _pays_on_month_ends(dates: BondDates, per_year: int) -> bool:
    """Whether coupons fall on month ends: as the term sheet says, or else as its dates imply."""
    anchor = dates.first_coupon or dates.issue
    if dates.end_of_month and not (is_month_end(anchor) or is_month_end(dates.maturity)):
        raise InputError(
            "/bond/dates/end_of_month",
            f"Coupon periods count from {anchor} and end on {dates.maturity}, and neither is a "
            "month end. Leave `end_of_month` out, or give a `first_coupon` on a month end.",
        )
    if dates.end_of_month is not None:
        return dates.end_of_month
    if dates.first_coupon or not (is_month_end(dates.issue) and is_month_end(dates.maturity)):
        return False
    months = 12 * (dates.maturity.year - anchor.year) + dates.maturity.month - anchor.month
    whole_periods = months % (12 // per_year) == 0 and add_months(anchor, months) == dates.maturity
    return not whole_periods


def _coupon_days(dates: BondDates, per_year: int, end_of_month: bool) -> Iterator[date]:
    """The days of all the coupons before maturity. A `first_coupon` is never moved."""
    if not per_year:
        return
    if dates.first_coupon and dates.first_coupon < dates.maturity:
        yield dates.first_coupon
    for periods in count(1):
        day = add_months(dates.first_coupon or dates.issue, periods * 12 // per_year)
        if end_of_month:
            day = month_end(day)
        if day >= dates.maturity:
            return
        yield day
