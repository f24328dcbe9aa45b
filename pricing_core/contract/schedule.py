"""The coupon periods that remain at the valuation."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from models.bond import Bond, BondDates, FixedCoupon, FloatingCoupon
from models.pricing import Valuation
from pricing_core.common.dates import DAYS_PER_YEAR, add_months, year_fraction, years_between
from pricing_core.common.errors import InputError

# Times closer than this, a thirtieth of a second, are the same moment.
SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Schedule:
    """Times are in years from the valuation. A bond with no periodic coupon has one period."""

    starts: np.ndarray  # The first is negative in mid-period.
    ends: np.ndarray  # The payment times; the last is maturity.
    lengths: np.ndarray  # What a period's rate is multiplied by; 1 for a bullet.
    accrued_length: float  # The part of the first length that is already earned.
    term: float  # From issue to maturity.
    dates: list[date] | None

    @property
    def maturity(self) -> float:
        return float(self.ends[-1])


def valuation_date(dates: BondDates, valuation: Valuation) -> date:
    """The day on which a dated bond is valued."""
    return valuation.date or dates.issue + timedelta(round(valuation.elapsed_years * DAYS_PER_YEAR))


def schedule_of(bond: Bond, valuation: Valuation) -> Schedule:
    """Periods count from issue, or from a first coupon date, and the last may be short."""
    periodic = isinstance(bond.coupon, FixedCoupon | FloatingCoupon)
    per_year = getattr(bond.coupon, "per_year", 0) if periodic else 0
    if bond.dates:
        return _dated(bond.dates, per_year, valuation)
    if valuation.date:
        raise InputError(
            "/valuation/date", "This bond has no dates: give `elapsed_years`, or `bond.dates`."
        )
    return _undated(bond.term_years or 0.0, per_year, valuation.elapsed_years)


def _undated(term: float, per_year: int, elapsed: float) -> Schedule:
    if elapsed > term - 2 * SAME_TIME:
        raise InputError(
            "/valuation/elapsed_years",
            f"The bond has matured by then: give less than its term of {term:g} years.",
        )
    periods = math.ceil((term - SAME_TIME) * per_year)
    edges = np.array([0.0, *(k / per_year for k in range(1, periods)), term]) - elapsed
    edges = edges[np.count_nonzero(edges <= SAME_TIME) - 1 :]
    lengths = (edges[1:] - edges[:-1]) / (1 if per_year else term)
    accrued = max(0.0, -float(edges[0])) / (1 if per_year else term)
    return Schedule(edges[:-1], edges[1:], lengths, accrued, term, None)


def _dated(dates: BondDates, per_year: int, valuation: Valuation) -> Schedule:
    today = valuation_date(dates, valuation)
    if not dates.issue <= today < dates.maturity:
        raise InputError(
            "/valuation/date" if valuation.date else "/valuation/elapsed_years",
            f"Value the bond from its issue, {dates.issue}, to before its maturity, "
            f"{dates.maturity}.",
        )
    days = [dates.issue]
    if per_year:
        anchor, step = dates.first_coupon or dates.issue, 0 if dates.first_coupon else 1
        while (day := add_months(anchor, step * 12 // per_year)) < dates.maturity:
            days.append(day)
            step += 1
    days = [*days[sum(day <= today for day in days) - 1 :], dates.maturity]
    term = years_between(dates.issue, dates.maturity)
    if per_year:
        lengths = [year_fraction(start, end, dates.day_count) for start, end in pairwise(days)]
        accrued = year_fraction(days[0], today, dates.day_count)
    else:
        lengths, accrued = [1.0], years_between(dates.issue, today) / term
    edges = np.array([years_between(today, day) for day in days])
    return Schedule(edges[:-1], edges[1:], np.array(lengths), accrued, term, days[1:])
