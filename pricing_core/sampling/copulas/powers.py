"""The steps of `sampler` for Gumbel and Clayton copulas, whose generators are powers.

An exposure S has the level log S (Gumbel) or log(1 + S) (Clayton), and a gap is kept as its
logarithm. Every array is one batch long.
"""

import numpy as np

from pricing_core.jit import routine
from pricing_core.sampling.elementary import exp, expm1, log, log1p

NO_GAP = -1e300


@routine
def first_levels(gumbel: bool, theta: float, chances: np.ndarray, levels: np.ndarray) -> None:
    """The levels that have these tail probabilities."""
    for i in range(len(levels)):
        levels[i] = -log1p(-chances[i])
    if gumbel:
        take_logs(levels)
    for i in range(len(levels)):
        levels[i] *= theta


@routine
def to_tails(gumbel: bool, theta: float, levels: np.ndarray) -> None:
    """The inverse of `first_levels`, in place."""
    scale = 1 / theta
    if gumbel:
        for i in range(len(levels)):
            levels[i] = exp(levels[i] * scale)
        scale = 1.0
    for i in range(len(levels)):
        levels[i] = -expm1(-levels[i] * scale)


@routine
def take_logs(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = log(values[i])


@routine
def gamma_gaps(
    theta: float, first: np.ndarray, draws: np.ndarray, gaps: np.ndarray, work: np.ndarray
) -> None:
    """Clayton's outer gaps. After k arrivals the frailty is gamma, of shape 1/θ + k."""
    levels = work[0]
    for i in range(len(first)):
        levels[i] = first[i]
    for k in range(len(gaps)):
        rises, exponentials, scale = gaps[k], draws[k], 1 / (1 / theta + k + 1)
        for i in range(len(first)):
            rises[i] = exponentials[i] * scale
            levels[i] += rises[i]
        _to_log_gaps(levels, rises)


@routine
def stable_gaps(
    ratio: float,
    first: np.ndarray,
    outer_gaps: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    work: np.ndarray,
) -> None:
    """The gaps of a group whose outer θ is `ratio` times its own.

    The frailty is a sum of jumps. The next arrival comes from a new jump, one outer gap later, or
    from those already met, which after k arrivals from n jumps are gamma of shape k − n·ratio.
    """
    levels, shapes, stretch = work[0], work[1], 1 / ratio
    for i in range(len(first)):
        levels[i], shapes[i] = first[i], 1 - ratio
    for k in range(len(gaps)):
        rises, outer, exponentials = gaps[k], outer_gaps[k], draws[k]
        for i in range(len(first)):
            rises[i] = outer[i] - ratio * levels[i]
        _softplus(rises, work[2])
        for i in range(len(first)):
            new, met = rises[i] * stretch, exponentials[i] / shapes[i]
            rises[i] = min(new, met)
            levels[i] += min(new, met)
            shapes[i] += 1 - ratio if new < met else 1.0
        _to_log_gaps(levels, rises)


@routine
def to_exposures(gumbel: bool, levels: np.ndarray, exposures: np.ndarray) -> None:
    """The logarithm of each level's exposure."""
    for i in range(len(levels)):
        exposures[i] = levels[i]
    if not gumbel:
        _to_log_gaps(levels, exposures)


@routine
def add_share(
    gumbel: bool, log_weight: float, exposures: np.ndarray, gaps: np.ndarray, work: np.ndarray
) -> None:
    """Replace each gap by the level of weight × exposure + gap."""
    for i in range(len(gaps)):
        work[i] = exp(-abs(log_weight + exposures[i] - gaps[i]))
    for i in range(len(gaps)):
        gaps[i] = max(log_weight + exposures[i], gaps[i]) + log1p(work[i])
    if not gumbel:
        _softplus(gaps, work)


@routine
def _softplus(values: np.ndarray, work: np.ndarray) -> None:
    """log(1 + eˣ), in place."""
    for i in range(len(values)):
        work[i] = exp(-abs(values[i]))
    for i in range(len(values)):
        values[i] = max(values[i], 0.0) + log1p(work[i])


@routine
def _to_log_gaps(levels: np.ndarray, rises: np.ndarray) -> None:
    """Replace each rise, which ended at its level, by the logarithm of the exposure it added."""
    for i in range(len(rises)):
        rises[i] = -expm1(-rises[i])
    for i in range(len(rises)):
        rises[i] = levels[i] + log(rises[i])
