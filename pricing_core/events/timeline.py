"""Risk years, seasons, and the cells into which an engine cuts time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from models.bond import Bond
from models.pricing import Valuation
from pricing_core.common.dates import DAYS_PER_YEAR, add_months, years_between
from pricing_core.contract.schedule import SAME_TIME, Schedule, valuation_date


@dataclass(frozen=True)
class RiskCalendar:
    """When the bond is on risk. Bonds with equal calendars can share one simulation.

    Times are in years from the valuation, so they are negative in the past.
    """

    issue: float
    start: float
    end: float  # Infinite if the risk lasts until maturity.
    start_date: date | None = None

    @property
    def one_year(self) -> float:
        """The time of the valuation's anniversary."""
        if self.start_date is None:
            return 1.0
        today = date.fromordinal(self.start_date.toordinal() - round(self.start * DAYS_PER_YEAR))
        return years_between(today, add_months(today, 12))

    @property
    def year_phase(self) -> float:
        """Where a risk year starts within a calendar year of 365 days, from 0 up to 1."""
        if self.start_date is None:
            return 0.0
        in_common_year = add_months(self.start_date, 12 * (2001 - self.start_date.year))
        return years_between(date(2001, 1, 1), in_common_year)

    def year_edges(self, horizon: float) -> np.ndarray:
        """The start of each risk year from the first, and the end of the one holding `horizon`."""
        count = max(1, math.ceil(horizon - self.start - SAME_TIME))
        if self.start_date is None:
            return self.start + np.arange(count + 1.0)
        edges = self._times([add_months(self.start_date, 12 * k) for k in range(count + 1)])
        return edges[: max(2, int(np.searchsorted(edges, horizon - SAME_TIME)) + 1)]

    def season(
        self, horizon: float, monthly_weights: Sequence[float] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the risk years used up by each; it is linear between them."""
        edges = self.year_edges(horizon)
        years = np.arange(float(len(edges)))
        if monthly_weights is None:
            return edges, years
        count = 12 * len(edges)
        if self.start_date is None:
            months, first = self.start + np.arange(count + 1) / 12, 0
        else:
            day, first = self.start_date.replace(day=1), self.start_date.month - 1
            months = self._times([add_months(day, k) for k in range(count + 1)])
        weights = np.resize(np.roll(monthly_weights, -first), count) / max(monthly_weights)
        used = np.append(0.0, np.cumsum(weights))
        times = np.union1d(edges, months[(months > edges[0]) & (months < edges[-1])])
        # Rescaled within each risk year, which must hold exactly one year's events.
        at_edges = np.interp(edges, months, used)
        return times, np.interp(np.interp(times, months, used), at_edges, years)

    def _times(self, days: list[date]) -> np.ndarray:
        assert self.start_date is not None
        return self.start + np.array([years_between(self.start_date, day) for day in days])


def calendar_of(bond: Bond, valuation: Valuation) -> RiskCalendar:
    """An undated bond is on risk from its issue, on 1 January."""
    dates = bond.dates
    if dates is None:
        return RiskCalendar(-valuation.elapsed_years, -valuation.elapsed_years, math.inf)
    today, start = valuation_date(dates, valuation), dates.risk_start or dates.issue
    end = years_between(today, dates.risk_end) if dates.risk_end else math.inf
    return RiskCalendar(years_between(today, dates.issue), years_between(today, start), end, start)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Time from the valuation, cut into cells that no payment date or risk year's end crosses."""

    calendar: RiskCalendar
    edges: np.ndarray  # 0, then the end of each cell.
    risk_years: np.ndarray  # Of each cell; the bond's first is 0.

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    def cell_ending(self, times: np.ndarray | float) -> Any:
        """The cell that ends at this time, or at each of these."""
        return np.searchsorted(self.edges[1:], times - SAME_TIME)

    def on_risk(self, times: np.ndarray) -> np.ndarray:
        """Each time, moved to the nearest moment of the risk period."""
        return np.minimum(np.maximum(times, self.calendar.start), self.calendar.end)

    @property
    def risk_time(self) -> np.ndarray:
        """The years spent on risk from the valuation to each edge."""
        times = self.on_risk(self.edges)
        return times - times[0]


def timeline_of(calendar: RiskCalendar, schedules: Sequence[Schedule]) -> Timeline:
    """The cells that serve all these schedules at once."""
    horizon = max(schedule.maturity for schedule in schedules)
    year_edges = calendar.year_edges(horizon)
    cuts = {calendar.one_year, calendar.end, *year_edges.tolist()}
    for schedule in schedules:
        cuts.update(schedule.ends.tolist())
    edges = [0.0]
    for cut in sorted(cuts):
        if edges[-1] + SAME_TIME < cut <= horizon:
            edges.append(cut)
    times = np.array(edges)
    risk_years = np.searchsorted(year_edges[1:-1], (times[1:] + times[:-1]) / 2)
    return Timeline(calendar, times, risk_years)
