"""The cyclic intensity, by Poisson likelihood on monthly counts, or yearly ones without dates.

For a given cycle length the intensity is linear in four numbers, so a scan over the length finds
the right peak of the likelihood before all five are refined.
"""

import math

import numpy as np
from scipy import special

from models.base import Notice
from models.frequency import Cyclic
from pricing_core.calibration.counts import (
    CountModel,
    month_gain,
    poisson_log_likelihood,
    sample_size,
)
from pricing_core.calibration.likelihood import Parameter, fitted_parameters, maximise
from pricing_core.calibration.ranking import not_converged
from pricing_core.calibration.record import Record
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.cycle import CYCLE_MEAN, cycle_swing

_NAMES = ("base", "sine_amplitude", "sine_phase", "cycle_amplitude", "cycle_years")


def fit_cyclic(record: Record, origin: float, checkpoint: Checkpoint) -> CountModel:
    """The intensity whose time is counted from `origin`, a year and a fraction."""
    cells = record.months or record
    counts, lengths = cells.counts.ravel(), cells.lengths.ravel()
    edges = (record.start or 0.0) - origin + np.append(0.0, np.cumsum(lengths))
    waves = np.column_stack([lengths, np.diff(np.sin(2 * edges)), np.diff(np.cos(2 * edges))])
    rate, reach = record.events / record.years, np.abs(edges).max()

    def design(cycles_a_year: float) -> np.ndarray:
        """The integral over each cell of 1, 2·cos 2s, −2·sin 2s and the cycle less its mean."""
        swing = cycle_swing(2 * math.pi * cycles_a_year, edges)
        return np.column_stack([waves, np.diff(swing)])

    def depth(values: np.ndarray) -> float:
        """How far the intensity can dip below its mean."""
        cycle = values[3] * (CYCLE_MEAN - np.exp([-1, 1]))
        return 2 * math.hypot(values[1], values[2]) + cycle.max()

    # The search is over the lowest possible intensity, which must not be negative.
    def means(values: np.ndarray) -> np.ndarray:
        return design(values[4]) @ [values[0] + depth(values), *values[1:4]]

    def fields(values: np.ndarray) -> np.ndarray:
        amplitude = 4 * math.hypot(values[1], values[2])
        turn = math.atan2(-values[2], -values[1]) - centre
        base = values[0] + depth(values) - amplitude / 2 - values[3] * CYCLE_MEAN
        phase = (centre + math.remainder(turn, 2 * math.pi)) / 2
        return np.array([base, amplitude, phase, values[3], 1 / values[4]])

    slowest, fastest = 0.5 / record.years, 0.5 if record.months is None else 1.1
    best, start, weights = math.inf, np.zeros(5), np.where(lengths > 0, lengths, 1.0) ** -0.5
    for cycles in np.arange(slowest, fastest, 0.15 / reach):
        checkpoint()
        columns = design(cycles) * weights[:, None]
        linear = np.linalg.lstsq(columns, counts * weights)[0]
        misfit = np.square(columns @ linear - counts * weights).sum()
        if misfit < best:
            best, start = misfit, np.append(linear, cycles)
    start[1:4] *= min(1, 0.9 * rate / max(depth(start), 1e-300))
    found = maximise(
        lambda values: poisson_log_likelihood(counts, means(values)),
        [
            Parameter("base", rate - depth(start), 1e-6 * rate, 1e6, unit=rate),
            *(Parameter(_NAMES[i], start[i], -1e6, 1e6, unit=rate) for i in (1, 2, 3)),
            Parameter("cycle_years", start[4], slowest, fastest, unit=0.5 / reach),
        ],
        checkpoint,
    )
    centre = math.atan2(-found.values[2], -found.values[1])
    estimates = fields(found.values)
    fitted = means(found.values).reshape(len(record.counts), -1)
    gain = month_gain(record.months, fitted) if record.months else 0.0
    log_likelihood = poisson_log_likelihood(record.counts, fitted.sum(axis=1)) + gain
    errors = found.std_errors(fields) if found.interior else np.zeros(5)
    warnings = [] if found.interior else [not_converged("cyclic", found)]
    # The best of many cycle lengths looks good by luck alone, which the criteria do not allow for.
    tried = (fastest - slowest) * 2 * reach
    steady = poisson_log_likelihood(record.counts, rate * record.lengths)
    if special.chdtrc(3, max(2 * (log_likelihood - steady), 0.0)) * tried > 0.05:
        detail = "A steady rate would often show cycles this strong by chance. Prefer `poisson`."
        warnings.append(Notice(code="weak_cycle", detail=detail))
    return CountModel(
        name="cyclic",
        spec=Cyclic(type="cyclic", **dict(zip(_NAMES, estimates.tolist(), strict=True))),
        parameters=fitted_parameters(_NAMES, estimates, errors),
        log_likelihood=log_likelihood,
        free=5,
        observations=sample_size(record),
        converged=found.interior,
        warnings=warnings,
        expected=fitted.sum(axis=1),
    )
