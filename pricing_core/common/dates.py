"""Date arithmetic and day counts."""

import calendar
from datetime import date

# Time on a dated bond's clock, for discounting, is Actual/365 whatever its coupon's day count.
DAYS_PER_YEAR = 365


def add_months(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day if it is shorter."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def month_end(day: date) -> date:
    """The last day of this day's month."""
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def is_month_end(day: date) -> bool:
    return day == month_end(day)


def years_between(start: date, end: date) -> float:
    """Time on the discounting clock."""
    return (end - start).days / DAYS_PER_YEAR


def year_fraction(start: date, end: date, day_count: str) -> float:
    """The length of an interest period. 30/360 is the bond basis."""
    if day_count != "30/360":
        return (end - start).days / (360 if day_count == "actual/360" else 365)
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
