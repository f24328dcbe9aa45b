"""The compiled loops: damage by building and level, and simulated years."""

import math

import numpy as np

from pricing_core._numerics.jit import kernel
from pricing_core._numerics.philox import uniform_pair

_SCENARIO_STREAM, _NOISE_STREAM = np.uint64(0), np.uint64(1)


@kernel
def fill_losses(
    values: np.ndarray,
    elevation: np.ndarray,
    exposure: np.ndarray,
    first_point: np.ndarray,
    last_point: np.ndarray,
    points: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """The mean and variance of each building's loss at each level. See `Portfolio`."""
    for building in range(len(values)):
        row = np.uint64(min(building, len(exposure) - 1))
        first, last = np.uint64(first_point[building]), np.uint64(last_point[building])
        value, ground = values[building], elevation[building]
        one, point = np.uint64(1), first
        for level in range(exposure.shape[1]):
            intensity = exposure[row, level] - ground
            # Intensities mostly rise with the level, so the last piece is the place to look first.
            while point < last and points[point + one, 0] <= intensity:
                point += one
            while point > first and points[point, 0] > intensity:
                point -= one
            start, damage, spread = points[point, 0], points[point, 1], points[point, 2]
            if point < last and intensity > start:
                share = (intensity - start) / (points[point + one, 0] - start)
                damage += share * (points[point + one, 1] - damage)
                spread += share * (points[point + one, 2] - spread)
            mean[building, level] = value * damage
            variance[building, level] = (value * spread) ** 2


@kernel
def fill_years(
    seed: np.uint64, cumulative: np.ndarray, scenario: np.ndarray, score: np.ndarray
) -> None:
    """Each year's scenario, drawn by these cumulative weights, and a standard normal score."""
    for year in range(len(scenario)):
        choice, _ = uniform_pair(seed, _SCENARIO_STREAM, np.uint64(year))
        radius, turn = uniform_pair(seed, _NOISE_STREAM, np.uint64(year))
        scenario[year] = np.searchsorted(cumulative, choice * cumulative[-1])
        score[year] = math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * turn)
