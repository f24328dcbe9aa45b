"""Risk years, seasons, and the time steps into which an engine cuts a bond's remaining life.

Every time here is in years from the valuation, so it is negative in the past.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pricing_core.common.dates import DAYS_PER_YEAR, add_months, month_end, years_between

# Times closer than this, a thirtieth of a second, are the same moment.
SAME_TIME = 1e-9


class RiskCalendar(NamedTuple):
    """When a bond is on risk. Risk years count from `start`."""

    issue: float
    start: float
    end: float  # Infinite if the risk lasts until maturity.
    start_date: date | None = None  # None for a bond without dates, which starts on 1 January.
    end_of_month: bool = False  # Whether 28 February's anniversary in a leap year is the 29th.

    @property
    def one_year(self) -> float:
        """The time of the valuation's first anniversary."""
        if self.start_date is None:
            return 1.0
        today = date.fromordinal(self.start_date.toordinal() - round(self.start * DAYS_PER_YEAR))
        return years_between(today, add_months(today, 12))

    def first_day(self, risk_year: int) -> date:
        """The day on which a dated bond's risk year starts. The first risk year is 0."""
        assert self.start_date is not None
        day = add_months(self.start_date, 12 * risk_year)
        return month_end(day) if self.end_of_month else day

    def year_boundaries(self, horizon: float) -> np.ndarray:
        """The start of each risk year from the first, and the end of the one holding `horizon`."""
        count = max(1, math.ceil(horizon - self.start - SAME_TIME))
        if self.start_date is None:
            return self.start + np.arange(count + 1.0)
        times = self._times([self.first_day(year) for year in range(count + 1)])
        return times[: max(2, int(np.searchsorted(times, horizon - SAME_TIME)) + 1)]

    def risk_year(self, time: float) -> int:
        """The risk year that is under way just after this time. The first is 0."""
        if self.start_date is None:
            return max(math.floor(time - self.start + SAME_TIME), 0)
        ends = self.year_boundaries(time)[1:]
        return int(np.count_nonzero(ends <= time + SAME_TIME))

    def starts_year(self, time: float, within: float = SAME_TIME) -> bool:
        """Whether a risk year starts at this time, or `within` so many years of it."""
        return bool(np.abs(self.year_boundaries(time) - time).min() <= within)

    def leap_time(self, horizon: float, times: np.ndarray) -> np.ndarray:
        """The years by which the calendar has run ahead of the risk model at each of these times.

        A risk year of 366 days holds only one year's events, so the model's clock falls behind
        evenly through it, by a day in all. The times must not be after `horizon`.
        """
        if self.start_date is None:
            return np.zeros(len(times))
        boundaries = self.year_boundaries(horizon)
        leap_days = np.rint((boundaries - self.start - np.arange(len(boundaries))) * DAYS_PER_YEAR)
        return np.interp(times, boundaries, leap_days / DAYS_PER_YEAR)

    def season(
        self, horizon: float, monthly_weights: Sequence[float] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Some times, and how many years' worth of events are expected by each.

        The count starts at the start of the risk, and is linear between the times.
        """
        boundaries = self.year_boundaries(horizon)
        years = np.arange(float(len(boundaries)))
        if monthly_weights is None:
            return boundaries, years
        count = 12 * len(boundaries)
        if self.start_date is None:
            first_month = 0
            months = self.start + np.arange(count + 1) / 12
        else:
            first_month = self.start_date.month - 1
            first_day = self.start_date.replace(day=1)
            months = self._times([add_months(first_day, k) for k in range(count + 1)])
        weights = np.resize(np.roll(monthly_weights, -first_month), count) / max(monthly_weights)
        used = np.append(0.0, np.cumsum(weights))
        times = np.union1d(boundaries, months[(months > boundaries[0]) & (months < boundaries[-1])])
        # Rescaled within each risk year, which must hold exactly one year's events.
        at_boundaries = np.interp(boundaries, months, used)
        return times, np.interp(np.interp(times, months, used), at_boundaries, years)

    def _times(self, days: list[date]) -> np.ndarray:
        assert self.start_date is not None
        return self.start + np.array([years_between(self.start_date, day) for day in days])


@dataclass(frozen=True, eq=False)
class Timeline:
    """Time from the valuation, cut into time steps.

    No payment date or end of a risk year falls inside a step. An event on a boundary belongs to
    the step that ends there.
    """

    calendar: RiskCalendar
    boundaries: np.ndarray  # 0, then the end of each step.
    risk_years: np.ndarray  # The risk year that each step lies in. The bond's first is 0.

    @classmethod
    def covering(cls, calendar: RiskCalendar, payment_times: Collection[float]) -> Self:
        """The timeline that runs to the last of these payments, with a step ending at each."""
        horizon = max(payment_times)
        years = calendar.year_boundaries(horizon)
        boundaries = [0.0]
        for cut in sorted({calendar.one_year, calendar.end, *years.tolist(), *payment_times}):
            if boundaries[-1] + SAME_TIME < cut <= horizon:
                boundaries.append(cut)
        times = np.array(boundaries)
        return cls(calendar, times, years[1:-1].searchsorted((times[1:] + times[:-1]) / 2))

    @property
    def step_count(self) -> int:
        return len(self.boundaries) - 1

    @property
    def horizon(self) -> float:
        return float(self.boundaries[-1])

    @cached_property
    def year_steps(self) -> np.ndarray:
        """The first step of each remaining risk year, and then the number of steps."""
        years = np.concatenate(([-1], self.risk_years, [-1]))
        return (years[1:] != years[:-1]).nonzero()[0]

    @property
    def risk_time(self) -> np.ndarray:
        """The risk years spent on risk between the valuation and each boundary."""
        times = self.model_time(self.on_risk(self.boundaries))
        return times - times[0]

    def model_time(self, times: np.ndarray) -> np.ndarray:
        """Each time on the risk model's clock, by which every risk year lasts exactly 1.

        That clock agrees with the calendar up to the start of the risk.
        """
        return times - self.calendar.leap_time(self.horizon, times)

    def step_at(self, times: np.ndarray | float) -> Any:
        """The step that holds this time or ends at it; or the same for each of an array."""
        return self.boundaries[1:].searchsorted(times - SAME_TIME)

    def on_risk(self, times: np.ndarray) -> np.ndarray:
        """Each time, moved to the nearest moment of the risk period."""
        return np.minimum(np.maximum(times, self.calendar.start), self.calendar.end)

    def with_cuts(self, cuts: np.ndarray) -> "Timeline":
        """This timeline with its steps cut again at these times, where they fall inside one."""
        old = self.boundaries
        cuts = np.unique(cuts[(cuts > 0) & (cuts < self.horizon)])
        cuts = cuts[np.diff(cuts, prepend=0.0) > SAME_TIME]
        after = np.searchsorted(old, cuts)
        inside = np.minimum(old[after] - cuts, cuts - old[after - 1]) > SAME_TIME
        new = np.union1d(old, cuts[inside])
        return Timeline(self.calendar, new, self.risk_years[np.searchsorted(old[1:], new[1:])])
