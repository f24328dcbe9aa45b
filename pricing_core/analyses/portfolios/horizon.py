"""The year over which a portfolio is measured, and where each bond stands at its start."""

import math
from datetime import date, timedelta

from models.portfolio import Holding, PortfolioRequest
from models.pricing import Valuation
from pricing_core.common.dates import DAYS_PER_YEAR, add_months, years_between
from pricing_core.common.errors import InputError
from pricing_core.events.timeline import RiskCalendar, Timeline

_AT_ISSUE = Valuation()
# Stands for the 1 January of a portfolio without dates. No leap day lies near it.
_NEW_YEAR = date(2102, 1, 1)


def first_day(request: PortfolioRequest) -> date | None:
    """The day on which the year starts, or None if nothing in the request has a date.

    Without a `date`, dated bonds must all be valued on the same 1 January.
    """
    if request.date:
        return request.date
    days = {_valuation_day(holding) for holding in request.holdings if holding.bond.dates}
    day = min(days, default=None)
    if day and (len(days) > 1 or (day.month, day.day) != (1, 1)):
        raise InputError(
            "/date",
            "Some bonds have dates, and are not all valued on one 1 January. Give `date`, the day "
            "on which the portfolio's year starts.",
        )
    return day


def year_from(day: date | None) -> Timeline:
    """One year from that day, as a single time step."""
    calendar = RiskCalendar(0.0, 0.0, math.inf, day)
    return Timeline.covering(calendar, [calendar.one_year])


def valuation_on(day: date | None, holding: Holding) -> Valuation:
    """The holding's valuation at the start of the year. Pointers are relative to the holding."""
    stated = holding.valuation or _AT_ISSUE
    dates = holding.bond.dates
    if not (dates and day):
        return stated
    if dates.maturity <= day:
        raise InputError(
            "/bond/dates/maturity",
            f"The bond has matured by {day}, when the portfolio's year starts. Leave the holding "
            "out, or give an earlier `date`.",
        )
    if (stated.date or stated.elapsed_years) and _valuation_day(holding) != day:
        name = "date" if stated.date else "elapsed_years"
        raise InputError(
            f"/valuation/{name}",
            f"Every bond is valued on the portfolio's `date`, {day}, but this is "
            f"{_valuation_day(holding)}. Leave `{name}` out.",
        )
    return stated.model_copy(update={"date": day, "elapsed_years": 0})


def with_dates(calendar: RiskCalendar, day: date | None) -> RiskCalendar:
    """A bond's risk calendar, with the dates that put its seasons in step with the portfolio's.

    A bond without dates was issued its elapsed years before the portfolio's year starts.
    """
    years, fraction = divmod(-calendar.start, 1)
    if calendar.start_date or not (day or fraction):
        return calendar
    day = day or _NEW_YEAR
    issued = add_months(day, -12 * int(years)) - timedelta(round(fraction * DAYS_PER_YEAR))
    start = years_between(day, issued)
    return calendar._replace(issue=start, start=start, start_date=issued)


def _valuation_day(holding: Holding) -> date:
    """The day on which a dated bond would be valued if it were priced alone."""
    assert holding.bond.dates is not None
    valuation = holding.valuation or _AT_ISSUE
    elapsed = timedelta(round(valuation.elapsed_years * DAYS_PER_YEAR))
    return valuation.date or holding.bond.dates.issue + elapsed
