"""A bond's dates: the coupon periods that remain at the valuation, and its risk period."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np

from models.bond import Bond, BondDates
from models.pricing import Valuation
from pricing_core.common.dates import DAYS_PER_YEAR, add_months, year_fraction, years_between
from pricing_core.common.errors import InputError
from pricing_core.events.timeline import SAME_TIME, RiskCalendar, Timeline


@dataclass(frozen=True)
class Schedule:
    """The coupon periods that remain. A bond without periodic coupons has one period.

    Times are in years from the valuation.
    """

    starts: tuple[float, ...]  # The first is negative if the valuation is in mid-period.
    ends: tuple[float, ...]  # The payment times. The last is maturity.
    lengths: tuple[float, ...]  # What each period's coupon rate is multiplied by; 1 for a bullet.
    accrued_length: float  # The part of the first length that is already earned.
    term: float  # Years from issue to maturity.
    per_year: int  # 0 if there are no periodic coupons.
    first_coupon: date | None = None  # Where periods count from, if not from issue.
    dates: tuple[date, ...] = ()  # The payment dates of a dated bond.

    @property
    def maturity(self) -> float:
        return self.ends[-1]

    def periods(self, timeline: Timeline) -> np.ndarray:
        """The period that holds each time step. Steps after maturity count as in the last."""
        last_steps = timeline.step_at(np.array(self.ends[:-1]))
        return np.searchsorted(last_steps, np.arange(timeline.step_count))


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
    schedule = Schedule(tuple(times[:-1]), tuple(times[1:]), lengths, accrued, term, per_year)
    return schedule, RiskCalendar(-elapsed, -elapsed, math.inf)


def _dated(dates: BondDates, per_year: int, valuation: Valuation) -> tuple[Schedule, RiskCalendar]:
    today = valuation.date or dates.issue + timedelta(
        round(valuation.elapsed_years * DAYS_PER_YEAR)
    )
    if not dates.issue <= today < dates.maturity:
        raise InputError(
            "/valuation/date" if valuation.date else "/valuation/elapsed_years",
            f"Value the bond from its issue, {dates.issue}, to before its maturity, "
            f"{dates.maturity}.",
        )
    days = [dates.issue]
    if per_year:
        anchor = dates.first_coupon or dates.issue
        count = 0 if dates.first_coupon else 1
        while (day := add_months(anchor, count * 12 // per_year)) < dates.maturity:
            days.append(day)
            count += 1
    days = [*days[sum(day <= today for day in days) - 1 :], dates.maturity]
    term = years_between(dates.issue, dates.maturity)
    if per_year:
        lengths = tuple(year_fraction(*period, dates.day_count) for period in pairwise(days))
        accrued = year_fraction(days[0], today, dates.day_count)
    else:
        lengths = (1.0,)
        accrued = years_between(dates.issue, today) / term
    times = tuple(years_between(today, day) for day in days)
    schedule = Schedule(
        times[:-1], times[1:], lengths, accrued, term, per_year, dates.first_coupon, tuple(days[1:])
    )
    start = dates.risk_start or dates.issue
    end = years_between(today, dates.risk_end) if dates.risk_end else math.inf
    issue = years_between(today, dates.issue)
    return schedule, RiskCalendar(issue, years_between(today, start), end, start)
