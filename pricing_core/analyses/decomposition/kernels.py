"""The compiled loops: damage by building and level, and simulated years."""

import math

import numpy as np

from pricing_core._numerics.jit import kernel
from pricing_core._numerics.philox import uniform_pair
from pricing_core._numerics.search import count_up_to

_SCENARIO_STREAM = np.uint64(0)
_NOISE_STREAM = np.uint64(1)


@kernel
def fill_losses(
    values: np.ndarray,
    elevation: np.ndarray,
    site_intensity: np.ndarray,
    first_point: np.ndarray,
    last_point: np.ndarray,
    points: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Fill `mean` and `variance` with those of each building's loss, by building and level.

    The other arguments are the fields of a `BuildingPortfolio`. The mean and the standard deviation
    of the damage ratio are interpolated linearly on the building's curve, and are flat beyond its
    ends.
    """
    for building in range(len(values)):
        # Unsigned indices spare numba its check for negative ones.
        row = np.uint64(min(building, len(site_intensity) - 1))
        first, last = np.uint64(first_point[building]), np.uint64(last_point[building])
        value = values[building]
        ground = elevation[building]
        one = np.uint64(1)
        point = first
        for level in range(site_intensity.shape[1]):
            intensity = site_intensity[row, level] - ground
            # Intensities mostly rise with the level, so the search starts at the previous point.
            while point < last and points[point + one, 0] <= intensity:
                point += one
            while point > first and points[point, 0] > intensity:
                point -= one
            start = points[point, 0]
            damage = points[point, 1]
            std = points[point, 2]
            if point < last and intensity > start:
                share = (intensity - start) / (points[point + one, 0] - start)
                damage += share * (points[point + one, 1] - damage)
                std += share * (points[point + one, 2] - std)
            mean[building, level] = value * damage
            variance[building, level] = (value * std) ** 2


@kernel
def fill_years(
    seed: np.uint64, cumulative: np.ndarray, scenario: np.ndarray, score: np.ndarray
) -> None:
    """Fill `scenario` and `score` with each simulated year's scenario and standard normal draw.

    `cumulative` holds the running sum of the scenarios' weights. The normal draw is Box and
    Muller's.
    """
    for year in range(len(scenario)):
        choice, _ = uniform_pair(seed, _SCENARIO_STREAM, np.uint64(year))
        radius, turn = uniform_pair(seed, _NOISE_STREAM, np.uint64(year))
        scenario[year] = count_up_to(cumulative[:-1], choice * cumulative[-1])
        score[year] = math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * turn)
