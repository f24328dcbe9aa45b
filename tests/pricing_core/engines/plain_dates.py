"""A bond's coupon periods and risk years, worked out from the manual with pandas' calendar."""

from itertools import count, pairwise, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd


class Period(NamedTuple):
    start: float
    end: float
    length: float  # What the coupon's rate is multiplied by.


class RiskYear(NamedTuple):
    """A risk year, cut into days of equal length."""

    start: float
    end: float
    months: np.ndarray  # The month that each day is in, from 0.
    days_in_month: np.ndarray


class PlainDates:
    """Times are in years from the valuation. `periods` holds those that are yet to be paid."""

    def __init__(self, bond, valuation):
        per_year = getattr(bond.coupon, "per_year", 0)
        if bond.dates:
            periods = self._dated(bond.dates, per_year, valuation)
        else:
            periods = self._undated(bond.term_years, per_year, valuation.elapsed_years)
        self.periods = [period for period in periods if period.end > 1e-9]
        self.issue = periods[0].start
        self.maturity = periods[-1].end

    def _undated(self, term, per_year, elapsed):
        months = np.arange(360) // 30
        self.risk_years = [
            RiskYear(year - elapsed, year + 1 - elapsed, months, np.full(360, 30))
            for year in range(int(np.ceil(term)))
        ]
        self.risk_end = term - elapsed
        ends = [*np.arange(0, term - 1e-9, 1 / per_year if per_year else term), term]
        return [
            Period(a - elapsed, b - elapsed, b - a if per_year else 1) for a, b in pairwise(ends)
        ]

    def _dated(self, dates, per_year, valuation):
        issue = pd.Timestamp(dates.issue)
        maturity = pd.Timestamp(dates.maturity)
        today = issue + pd.Timedelta(days=round(365 * valuation.elapsed_years))
        today = pd.Timestamp(valuation.date or today)

        def time(day):
            return (day - today).days / 365

        self.risk_years = []
        for first, last in pairwise(every(12, pd.Timestamp(dates.risk_start or issue), maturity)):
            days = pd.date_range(first, last, inclusive="left")
            calendar = days.month.to_numpy() - 1, days.days_in_month.to_numpy()
            self.risk_years.append(RiskYear(time(first), time(last), *calendar))
        self.risk_end = time(pd.Timestamp(dates.risk_end or maturity))
        if not per_year:
            return [Period(time(issue), time(maturity), 1)]
        *days, beyond = every(12 // per_year, issue, maturity)
        end_of_month = dates.end_of_month
        if end_of_month is None:
            end_of_month = issue.is_month_end and maturity.is_month_end and beyond != maturity
        if end_of_month:
            days[1:] = [day + pd.offsets.MonthEnd(0) for day in days[1:]]
        days = [*(day for day in days if day < maturity), maturity]
        return [Period(time(a), time(b), length(a, b, dates.day_count)) for a, b in pairwise(days)]


def every(months, first, last):
    """Days so many months apart, from `first` to the earliest that is not before `last`."""

    def day(number):
        return first + pd.DateOffset(months=months * number)

    days = list(takewhile(lambda each: each < last, map(day, count())))
    return [*days, day(len(days))]


def length(start, end, day_count):
    if day_count != "30/360":
        return (end - start).days / int(day_count.removeprefix("actual/"))
    last = 30 if end.day == 31 and start.day >= 30 else end.day
    months = 12 * (end.year - start.year) + end.month - start.month
    return (30 * months + last - min(start.day, 30)) / 360
