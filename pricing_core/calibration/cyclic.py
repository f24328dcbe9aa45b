"""The cyclic intensity, by Poisson likelihood on monthly counts, or yearly ones without dates.

For a given cycle length the intensity is linear in four numbers, so a scan over the length finds
the right peak of the likelihood before all five are refined.
"""

import datetime
import math
from dataclasses import replace

import numpy as np
from scipy import special

from models.base import Notice
from models.frequency import Cyclic
from pricing_core.calibration.counts import FittedFrequency, month_gain, poisson_log_likelihood
from pricing_core.calibration.likelihood import Parameter, maximise
from pricing_core.calibration.ranking import convergence_warnings
from pricing_core.calibration.record import EventRecord, decimal_year
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.cycle import CYCLE_MEAN, cycle_swing

# A cycle whose amplitude is under this many standard errors may be the best of many by luck.
_CLEAR_CYCLE = 4.5


def fit_cyclic(
    record: EventRecord, origin: datetime.date | None, checkpoint: Checkpoint
) -> FittedFrequency:
    """Fit the cyclic intensity, with its time s in years from `origin` or the end of the record.

    The search is over five values: the lowest possible intensity, which must not be negative; the
    two coefficients of the sine wave; the amplitude of the cycle; and the cycles a year.
    """
    first_year = record.start or 0.0
    time_zero = decimal_year(origin) if origin else first_year + record.years
    periods = record.months or record
    counts = periods.counts.ravel()
    lengths = periods.lengths.ravel()
    edges = first_year - time_zero + np.append(0.0, np.cumsum(lengths))
    waves = np.column_stack([lengths, np.diff(np.sin(2 * edges)), np.diff(np.cos(2 * edges))])
    rate = record.events / record.years
    longest_time = np.abs(edges).max()

    def design(cycles_a_year: float) -> np.ndarray:
        """Integrals over each month or year of 1, 2·cos 2s, −2·sin 2s and the centred cycle."""
        swing = cycle_swing(2 * math.pi * cycles_a_year, edges)
        return np.column_stack([waves, np.diff(swing)])

    def depth(values: np.ndarray) -> float:
        """How far the intensity can dip below its mean."""
        cycle = values[3] * (CYCLE_MEAN - np.exp([-1, 1]))
        return 2 * math.hypot(values[1], values[2]) + cycle.max()

    def means(values: np.ndarray) -> np.ndarray:
        """The expected count of each month or year."""
        return design(values[4]) @ [values[0] + depth(values), *values[1:4]]

    def fields(values: np.ndarray) -> np.ndarray:
        """The spec's fields. The phase is taken near `centre`, so that it has no jump there."""
        amplitude = 4 * math.hypot(values[1], values[2])
        turn = math.atan2(-values[2], -values[1]) - centre
        base = values[0] + depth(values) - amplitude / 2 - values[3] * CYCLE_MEAN
        phase = (centre + math.remainder(turn, 2 * math.pi)) / 2
        return np.array([base, amplitude, phase, values[3], 1 / values[4]])

    # The range of cycles a year that the record can show.
    slowest = 0.5 / record.years
    fastest = 1.1 if record.months else 0.5
    # Weighted least squares at each cycle length gives the starting values.
    least_misfit = math.inf
    start = np.zeros(5)
    weights = np.where(lengths > 0, lengths, 1.0) ** -0.5
    for cycles in np.arange(slowest, fastest, 0.15 / longest_time):
        checkpoint()
        columns = design(cycles) * weights[:, None]
        linear = np.linalg.lstsq(columns, counts * weights)[0]
        misfit = np.square(columns @ linear - counts * weights).sum()
        if misfit < least_misfit:
            least_misfit = misfit
            start = np.append(linear, cycles)
    start[1:4] *= min(1, 0.9 * rate / max(depth(start), 1e-300))
    mle = maximise(
        lambda values: poisson_log_likelihood(counts, means(values)),
        [
            Parameter("base", rate - depth(start), 1e-6 * rate, 1e6, unit=rate),
            *(
                Parameter(name, start[index], -1e6, 1e6, unit=rate)
                for index, name in enumerate(["sine_amplitude", "sine_phase", "cycle_amplitude"], 1)
            ),
            Parameter("cycle_years", start[4], slowest, fastest, unit=0.5 / longest_time),
        ],
        checkpoint,
    )
    centre = math.atan2(-mle.values[2], -mle.values[1])
    fitted = means(mle.values).reshape(len(record.counts), -1)
    gain = month_gain(record.months, fitted) if record.months else 0.0
    log_likelihood = poisson_log_likelihood(record.counts, fitted.sum(axis=1)) + gain
    mle = replace(mle.transform(fields), log_likelihood=log_likelihood)
    warnings = convergence_warnings("cyclic", mle)
    # The best of many cycle lengths looks good by luck alone, which the criteria do not allow for.
    tried = (fastest - slowest) * 2 * longest_time
    steady = poisson_log_likelihood(record.counts, rate * record.lengths)
    if special.chdtrc(3, max(2 * (log_likelihood - steady), 0.0)) * tried > 0.05:
        detail = "A steady rate would often show cycles this strong by chance. Prefer `poisson`."
        warnings.append(Notice(code="weak_cycle", detail=detail))
    elif abs(mle.values[3]) < _CLEAR_CYCLE * mle.std_errors[3]:
        detail = (
            "The cycle over several years hardly stands out from chance, so `cycle_years` and the "
            "standard errors cannot be trusted. Use a longer record, or prefer `poisson`."
        )
        warnings.append(Notice(code="weak_cycle", detail=detail))
    return FittedFrequency.from_mle(
        mle,
        name="cyclic",
        spec=Cyclic(type="cyclic", **mle.named()),
        observations=record.sample_size,
        warnings=warnings,
        expected=fitted.sum(axis=1),
    )
