"""The probability that total loss exceeds given levels at given dates, to a given accuracy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pricing_core.common.plan import Checkpoint
from pricing_core.engines.exact.counts import Arrivals
from pricing_core.engines.exact.events import EventLaw
from pricing_core.engines.exact.lattice import WRAP
from pricing_core.engines.exact.plain import plain_exceedance
from pricing_core.engines.exact.totals import BROWNIAN_REACH, Paths, Totals

MOST_POINTS = 2**19
# Refinement stops before a lattice that is estimated to take longer than this. The estimate is
# a count of operations, so the digits do not depend on the machine or its load.
MOST_SECONDS = 2.0
# Levels within this ratio share a lattice.
_LEVEL_RATIO = 16.0
_LEAST_TOP = 1e-300
# The compiled pass cannot be cancelled, so it is kept short.
_MOST_PLAIN_DATES = 1200
# Probabilities below this are indistinguishable from the transforms' rounding errors.
NEGLIGIBLE = 2e-12


@dataclass(frozen=True, eq=False)
class Exceedance:
    """By date and level."""

    probabilities: np.ndarray
    errors: np.ndarray
    alive: np.ndarray  # By date: the probability of the paths that count at all.
    rounding: float  # The error in `alive`.


def rounding_error(arrivals: Arrivals) -> float:
    """Covers wrap-around, the Brownian term's cut tails, and rounding, which grows with events."""
    return 2 * WRAP + 5e-15 * arrivals.busiest


def exceedance(
    kinds: Sequence[EventLaw],
    arrivals: Arrivals,
    levels: np.ndarray,
    slack: np.ndarray,
    tolerance: float,
    checkpoint: Checkpoint,
    deviations: np.ndarray | None = None,
) -> Exceedance:
    """`levels` increase. An atom exceeds a level if it exceeds the level plus its `slack`.

    `deviations` are the standard deviations of a Brownian term at each date.
    """
    depth = 0.0 if deviations is None else BROWNIAN_REACH * float(deviations.max())
    deviations = deviations if depth else None
    pairs = zip(levels.tolist(), slack.tolist(), strict=True)
    tops = [depth + (level + abs(tie) if level > 0 else 0.0) for level, tie in pairs]
    probabilities, errors = np.zeros((2, arrivals.dates, len(levels)))
    means = arrivals.poisson_means if kinds[0].unimodal and not depth else None
    alive = np.ones(arrivals.dates)
    for group in _groups(tops):
        checkpoint()
        part, ties, found = levels[group], slack[group], None
        if means is not None and tops[group.start] and len(means) <= _MOST_PLAIN_DATES:
            found = plain_exceedance(kinds[0], means, part, tolerance)
        if found is None:
            # Every event exceeds a level of 0, so that needs no lattice.
            highest, tie = max(float(part[-1]), _LEAST_TOP), abs(float(ties[-1])) * (part[-1] > 0)
            totals = Totals(kinds, highest, arrivals, depth, tie)
            paths = totals.paths(arrivals)
            exact = _exact_paths(totals, arrivals, paths, part, ties, deviations, checkpoint)
            found = paths.smooth[:, None], np.zeros(1)
            if totals.has_smooth_paths and tops[group.stop - 1]:
                found = _smooth_paths(
                    totals, arrivals, paths, part, deviations, tolerance, checkpoint
                )
            found, alive = (exact + found[0], found[1]), paths.alive
        probabilities[:, group], errors[:, group] = found
    probabilities = np.minimum(probabilities, alive[:, None])
    probabilities[probabilities < NEGLIGIBLE] = 0.0
    rounding = rounding_error(arrivals)
    return Exceedance(probabilities, errors + rounding, alive, rounding)


def _groups(tops: list[float]) -> list[slice]:
    groups, stop = [], len(tops)
    for index in range(len(tops) - 1, -1, -1):
        if not index or tops[index - 1] * _LEVEL_RATIO < tops[stop - 1]:
            groups.append(slice(index, stop))
            stop = index
    return groups


def _exact_paths(
    totals: Totals,
    arrivals: Arrivals,
    paths: Paths,
    levels: np.ndarray,
    slack: np.ndarray,
    deviations: np.ndarray | None,
    checkpoint: Checkpoint,
) -> np.ndarray:
    """The share of the atomic and the lone paths."""
    ties, floored = levels + slack * (levels > 0), np.maximum(levels, 0.0)
    lone = [kind.continuous_above(floored) + kind.atoms_above(ties) for kind in totals.others]
    found = paths.lone @ np.array(lone)
    if not totals.unit and deviations is None:
        return found + paths.quiet[:, None] * (ties < 0)
    unit = totals.unit or 1.0
    every = totals.atomic_tails(arrivals, paths) if totals.unit else np.zeros((arrivals.dates, 1))
    for date, tails in enumerate(every):
        checkpoint()
        tails = np.append(paths.atomic[date], tails)
        if deviations is not None and deviations[date]:
            found[date] += [_blurred(tails, unit, level, deviations[date]) for level in levels]
        else:
            points = np.clip(np.floor(ties / unit) + 1, 0, len(tails) - 1)
            found[date] += tails[points.astype(int)]
    return found


def _blurred(tails: np.ndarray, unit: float, level: float, deviation: float) -> float:
    """P(atoms + Brownian term > level), where `tails[k]` is the mass from k units up."""
    reach, last = BROWNIAN_REACH * deviation, len(tails) - 1
    low = math.floor(min(max((level - reach) / unit, 0), last))
    high = math.floor(min(max((level + reach) / unit + 1, low), last))
    chances = special.ndtr((np.arange(low, high) * unit - level) / deviation)
    return float(tails[high] - np.diff(tails[low : high + 1]) @ chances)


def _smooth_paths(
    totals: Totals,
    arrivals: Arrivals,
    paths: Paths,
    levels: np.ndarray,
    deviations: np.ndarray | None,
    tolerance: float,
    checkpoint: Checkpoint,
) -> tuple[np.ndarray, np.ndarray]:
    """Halve the step until each date's last change, and the doubt about it, are small enough."""
    values, errors = np.empty((2, arrivals.dates, len(levels)))
    known: dict[tuple[EventLaw, float], np.ndarray] = {}
    dates, points = list(range(arrivals.dates)), totals.coarsest
    for date, tail in enumerate(totals.smooth_tails(arrivals, paths, points, deviations)):
        checkpoint()
        values[date] = tail.above(levels, known)
    while True:
        points *= 2
        unsettled = []
        for place, tail in enumerate(totals.smooth_tails(arrivals, paths, points, deviations)):
            checkpoint()
            date, finer = dates[place], tail.above(levels, known)
            errors[date] = np.abs(finer - values[date]) + tail.doubt(levels)
            values[date] = finer
            if errors[date].max() > tolerance + tail.misfit:
                unsettled.append(place)
        if not unsettled:
            return values, errors
        dates, arrivals = [dates[place] for place in unsettled], arrivals.select(unsettled)
        paths = paths.select(unsettled)
        deviations = None if deviations is None else deviations[unsettled]
        if points >= MOST_POINTS or totals.seconds(arrivals, 2 * points) > MOST_SECONDS:
            return values, errors
