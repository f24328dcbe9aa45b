"""The mean number of events from the valuation on."""

import math
from dataclasses import dataclass

import numpy as np

from models.frequency import Cyclic, Frequency, NegativeBinomial, Poisson, Yearly
from pricing_core.common.errors import InputError
from pricing_core.events.event_set import Clock
from pricing_core.events.timeline import Timeline
from pricing_core.risk.laws.cycle import CYCLE_MEAN, cycle_swing

_CYCLIC_KNOTS_PER_YEAR = 96


@dataclass(frozen=True, eq=False)
class Intensity:
    """A frequency model laid on a timeline.

    Given a factor for each risk year, counts are Poisson. The factor is 1, unless `dispersion` is
    set: then it is gamma with that shape and a mean of 1.
    """

    frequency: Frequency
    timeline: Timeline
    expected: np.ndarray  # The mean count by each boundary of the timeline.
    dispersion: float | None

    def clock(self) -> Clock:
        """Times, and the mean count by each, close enough to be joined by straight lines."""
        horizon = self.timeline.horizon
        calendar = self.timeline.calendar
        if isinstance(self.frequency, Cyclic):
            knots = np.arange(0.0, horizon, 1 / _CYCLIC_KNOTS_PER_YEAR)
        else:
            knots, _ = calendar.season(horizon, getattr(self.frequency, "monthly_weights", None))
        times = np.union1d(self.timeline.boundaries, knots[(knots > 0) & (knots < horizon)])
        return Clock(times, _expected_counts(self.frequency, self.timeline, times), self.expected)

    def expected_by(self, times: np.ndarray) -> np.ndarray:
        """The mean count by each of these times, which are in increasing order."""
        return _expected_counts(self.frequency, self.timeline, np.append(0.0, times))[1:]


def resolve_intensity(frequency: Frequency, timeline: Timeline) -> Intensity:
    """Lay a frequency model on a timeline. Error pointers are relative to `frequency`."""
    dispersion = None
    if isinstance(frequency, NegativeBinomial):
        dispersion = max(frequency.mean**2 / (frequency.variance - frequency.mean), 1e-300)
    if isinstance(frequency, Cyclic):
        _require_non_negative(frequency, timeline)
    expected = _expected_counts(frequency, timeline, timeline.boundaries)
    return Intensity(frequency, timeline, expected, dispersion)


def _expected_counts(frequency: Frequency, timeline: Timeline, times: np.ndarray) -> np.ndarray:
    """The mean count by each of `times`, the first of which is 0."""
    times = timeline.on_risk(times)
    calendar = timeline.calendar
    if isinstance(frequency, Cyclic):
        counts = _cyclic_integral(frequency, timeline.model_time(times) - calendar.issue)
    elif isinstance(frequency, Poisson | NegativeBinomial | Yearly):
        years = times - calendar.start
        if calendar.start_date or frequency.monthly_weights:  # Leap years and seasons bend time.
            years = np.interp(times, *calendar.season(timeline.horizon, frequency.monthly_weights))
        if isinstance(frequency, Yearly):
            counts = _yearly_integral(frequency, years)
        else:
            counts = years * (frequency.rate if isinstance(frequency, Poisson) else frequency.mean)
    else:
        raise InputError("/calibration_id", "Replace this reference by the calibration's `spec`.")
    return np.maximum.accumulate(counts - counts[0])


def _yearly_integral(frequency: Yearly, years: np.ndarray) -> np.ndarray:
    """The mean count after each of these numbers of risk years, with a rate for each year."""
    needed = math.ceil(years[-1] - 1e-9)
    given = len(frequency.rates)
    if needed > given:
        raise InputError(
            "/rates", f"The bond has {needed} risk years: give a rate for each, not just {given}."
        )
    return np.interp(years, np.arange(given + 1), np.append(0.0, np.cumsum(frequency.rates)))


def _cyclic_integral(frequency: Cyclic, since_issue: np.ndarray) -> np.ndarray:
    """An antiderivative of the cyclic intensity, at these times in years since issue."""
    speed = 2 * math.pi / frequency.cycle_years
    sine = since_issue / 2 - np.sin(2 * (since_issue + frequency.sine_phase)) / 4
    return (
        frequency.base * since_issue
        + frequency.sine_amplitude * sine
        + frequency.cycle_amplitude * (CYCLE_MEAN * since_issue + cycle_swing(speed, since_issue))
    )


def _require_non_negative(frequency: Cyclic, timeline: Timeline) -> None:
    """Refuse a cyclic intensity that falls below 0 while the bond is on risk."""
    sine = frequency.sine_amplitude
    cycle = frequency.cycle_amplitude
    if frequency.base + min(sine, 0) + min(cycle * math.e, cycle / math.e) >= 0:
        return
    spacing = min(frequency.cycle_years, math.pi) / 200
    since_issue = np.arange(0.0, timeline.horizon + spacing, spacing).clip(max=timeline.horizon)
    since_issue = timeline.model_time(timeline.on_risk(since_issue)) - timeline.calendar.issue
    intensity = (
        frequency.base
        + sine * np.sin(since_issue + frequency.sine_phase) ** 2
        + cycle * np.exp(np.cos(2 * math.pi * since_issue / frequency.cycle_years))
    )
    lowest = int(intensity.argmin())
    if intensity[lowest] < -1e-12:
        raise InputError(
            "/base",
            f"The intensity is negative, {intensity[lowest]:.4g}, at {since_issue[lowest]:.3g} "
            f"years after issue. Raise `base` by at least {-intensity[lowest]:.4g}.",
        )
