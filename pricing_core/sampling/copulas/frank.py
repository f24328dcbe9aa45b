"""The steps of `sampler` for the Frank copula, whose frailty is a whole number of units.

A level is θ times a tail probability, and a gap Z is kept as 1 − e^−Z. The smallest of those is
about e^−θ, so the schema's limit on θ keeps them in range. Every array is one batch long.
"""

import math

import numpy as np

from pricing_core.jit import routine
from pricing_core.sampling.elementary import expm1, log1p

NO_GAP = 0.0

_ALMOST_ONE = 1 - 2.0**-53


@routine
def draw_frailties(
    theta: float, levels: np.ndarray, exponentials: np.ndarray, frailties: np.ndarray
) -> None:
    """The outer frailty, which is geometric once the first arrival is known."""
    _headroom(theta, 1.0, levels, frailties)
    for i in range(len(levels)):
        frailties[i] = 1 + np.floor(exponentials[i] / log1p(1 / frailties[i]))


@routine
def unit_gaps(units: np.ndarray, exponentials: np.ndarray, gaps: np.ndarray) -> None:
    """The wait for an arrival from any of so many units. With none, it is endless."""
    for i in range(len(gaps)):
        gaps[i] = -expm1(-exponentials[i] / units[i])


@routine
def nested_gaps(
    theta: float,
    ratio: float,
    first: np.ndarray,
    frailties: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    work: np.ndarray,
) -> None:
    """The gaps of a group whose outer θ is `ratio` times its own. Each takes three `draws`.

    Every outer unit holds a family of inner units. The next arrival comes from a unit already
    met, from the negative binomial number still hidden in the families met, or from a new family.
    """
    levels, known, shapes, unmet = work[0], work[1], work[2], work[3]
    room, by_known, by_new, stretch = work[4], work[5], work[6], 1 / ratio
    for i in range(len(first)):
        levels[i], known[i] = first[i], 1.0
    for i in range(len(first)):
        shapes[i], unmet[i] = 1 - ratio, frailties[i] - 1
    for k in range(len(gaps)):
        _headroom(theta, ratio, levels, room)
        unit_gaps(unmet, draws[3 * k], by_new)
        _to_rises(room, by_new)
        _headroom(theta, 1.0, levels, room)
        unit_gaps(known, draws[3 * k + 1], by_known)
        _to_rises(room, by_known)
        rises, exponentials = gaps[k], draws[3 * k + 2]
        for i in range(len(first)):
            rises[i] = min(by_known[i], by_new[i] * stretch, exponentials[i] / shapes[i])
        if k + 1 < len(gaps):
            _meet(ratio, rises, by_known, by_new, work)
        for i in range(len(first)):
            rises[i] = expm1(rises[i]) / room[i]


@routine
def _meet(
    ratio: float, rises: np.ndarray, by_known: np.ndarray, by_new: np.ndarray, work: np.ndarray
) -> None:
    """Bring the state of `nested_gaps` up to date with whichever arrival came first."""
    levels, known, shapes, unmet, stretch = work[0], work[1], work[2], work[3], 1 / ratio
    for i in range(len(rises)):
        stranger = np.float64(rises[i] < by_known[i])
        new = stranger * np.float64(rises[i] == by_new[i] * stretch) * min(unmet[i], 1.0)
        levels[i] += rises[i]
        known[i] += stranger
        shapes[i] += stranger - ratio * new
        unmet[i] -= new


@routine
def to_exposures(theta: float, levels: np.ndarray, exposures: np.ndarray) -> None:
    scale = 1 / math.expm1(theta)
    for i in range(len(levels)):
        exposures[i] = min(expm1(levels[i]) * scale, _ALMOST_ONE)
    for i in range(len(levels)):
        exposures[i] = -log1p(-exposures[i])


@routine
def add_share(theta: float, log_weight: float, exposures: np.ndarray, gaps: np.ndarray) -> None:
    """Replace each gap by the level of weight × exposure + gap."""
    weight, room = math.exp(log_weight), math.expm1(theta)
    for i in range(len(gaps)):
        gaps[i] -= (1 - gaps[i]) * expm1(-weight * exposures[i])
    for i in range(len(gaps)):
        gaps[i] = log1p(room * gaps[i])


@routine
def _headroom(theta: float, ratio: float, levels: np.ndarray, room: np.ndarray) -> None:
    """e^(ratio·(θ − level)) − 1, kept positive where rounding takes a level up to θ."""
    for i in range(len(levels)):
        room[i] = expm1(ratio * max(theta - levels[i], theta * 2.0**-53))


@routine
def _to_rises(room: np.ndarray, gaps: np.ndarray) -> None:
    """Replace each gap by how far it raises a level with this headroom."""
    for i in range(len(gaps)):
        gaps[i] = log1p(room[i] * gaps[i])
