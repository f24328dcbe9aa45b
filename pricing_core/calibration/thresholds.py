"""Diagnostics for choosing the threshold of a GPD: a rule of thumb and two standard plots."""

import math

import numpy as np

from models.tail_diagnostics import MeanExcessPoint, StabilityPoint
from pricing_core.calibration.gpd import gpd_maximum
from pricing_core.calibration.sample import condense
from pricing_core.common.plan import Checkpoint

_LEAST_FOR_SUGGESTION = 20


def suggested_threshold(values: np.ndarray) -> float | None:
    """The level that n^⅔ / ln ln n values exceed, ties aside. The values need not be sorted."""
    size = len(values)
    if size < _LEAST_FOR_SUGGESTION:
        return None
    place = size - 1 - round(size ** (2 / 3) / math.log(math.log(size)))
    return float(np.partition(values, place)[place])


def mean_excess(values: np.ndarray, checkpoint: Checkpoint) -> list[MeanExcessPoint]:
    """The points of the mean excess plot of sorted values: E[X − u | X > u] against u."""
    points = []
    for threshold, start in _thresholds(values, least=4, most_steps=30):
        checkpoint()
        excesses = values[start:] - threshold
        count = len(excesses)
        mean = excesses.sum() / count
        excesses -= mean
        error = math.sqrt(excesses @ excesses / (count * (count - 1)))
        points.append(
            MeanExcessPoint(
                threshold=threshold, exceedances=count, mean_excess=mean, std_error=error
            )
        )
    return points


def stability(values: np.ndarray, checkpoint: Checkpoint) -> list[StabilityPoint]:
    """The points of the parameter stability plot of sorted values: a GPD fit at each threshold.

    The errors come from the expected information, so a fit with a shape of −0.5 or less, where that
    does not hold, is left out.
    """
    points = []
    for threshold, start in _thresholds(values, least=15, most_steps=15):
        checkpoint()
        found = gpd_maximum(condense(values[start:] - threshold))
        if found is None or found[1] <= -0.5:
            continue
        scale, shape = found
        count = len(values) - start
        quadratic = 2 * scale**2 + 2 * scale * threshold + (1 + shape) * threshold**2
        points.append(
            StabilityPoint(
                threshold=threshold,
                exceedances=count,
                shape=shape,
                shape_std_error=(1 + shape) / math.sqrt(count),
                modified_scale=scale - shape * threshold,
                modified_scale_std_error=math.sqrt((1 + shape) * quadratic / count),
            )
        )
    return points


def _thresholds(values: np.ndarray, least: int, most_steps: int) -> list[tuple[float, int]]:
    """Rising thresholds for sorted values, each with the index of its first exceedance.

    Each has at least `least` exceedances, and their numbers fall geometrically.
    """
    size = len(values)
    if size <= least:
        return []
    counts = np.geomspace(least, size - 1, most_steps).round().astype(int)
    thresholds = np.unique(values[size - 1 - counts])
    starts = np.searchsorted(values, thresholds, side="right")
    steps = zip(thresholds.tolist(), starts.tolist(), strict=True)
    return [(threshold, start) for threshold, start in steps if size - start >= least]
