"""The probability that total loss exceeds given levels at given dates, to a given accuracy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pricing_core.common.plan import Checkpoint
from pricing_core.engines.exact.aggregate_law import AggregateLaw, PathMasses, TailCache
from pricing_core.engines.exact.compiled_poisson import poisson_exceedance
from pricing_core.engines.exact.counts import Arrivals
from pricing_core.engines.exact.event_law import EventLaw
from pricing_core.engines.exact.lattice import WRAP

_MOST_POINTS = 2**19
# Refinement stops before a lattice that is estimated to take longer than this.
MOST_SECONDS = 2.0
# Levels within this ratio share a lattice.
_LEVEL_RATIO = 16.0
# A Brownian term is taken to stay within this many standard deviations.
_BROWNIAN_DEVIATIONS = 7.0
# Probabilities below this are indistinguishable from the transforms' rounding errors.
NEGLIGIBLE = 2e-12


class Exceedance(NamedTuple):
    """The probabilities that total loss exceeds some levels, with bounds on their errors."""

    probabilities: np.ndarray  # By date and level.
    errors: np.ndarray  # Likewise.
    counted: np.ndarray  # By date: 1, less the probability of any absorbed paths that are left out.
    rounding: float  # The error in `counted`.


def rounding_error(arrivals: Arrivals) -> float:
    """The error in any probability from wrap-around, a Brownian term's cut tails, and rounding."""
    return 2 * WRAP + 5e-15 * arrivals.peak_count


def exceedance(
    laws: Sequence[EventLaw],
    arrivals: Arrivals,
    levels: np.ndarray,
    tie_margins: np.ndarray,
    tolerance: float,
    checkpoint: Checkpoint,
    deviations: np.ndarray | None = None,
) -> Exceedance:
    """P(total loss > level) at each date, refined until within `tolerance` or too costly.

    `laws` has one law for each kind of event, and `levels` increase. An atom of the total exceeds
    a level if it exceeds the level plus its tie margin. `deviations` are the standard deviations,
    by date, of a Brownian term that is added to the total.
    """
    reach = 0.0 if deviations is None else _BROWNIAN_DEVIATIONS * float(deviations.max())
    deviations = deviations if reach else None
    pairs = zip(levels.tolist(), tie_margins.tolist(), strict=True)
    tops = [reach + (level + abs(margin) if level > 0 else 0.0) for level, margin in pairs]
    probabilities, errors = np.zeros((2, arrivals.dates, len(levels)))
    counted = np.ones(arrivals.dates)
    for group in _group_levels(tops):
        checkpoint()
        part = levels[group]
        if tops[group.start] and not reach:
            found = poisson_exceedance(laws[0], arrivals, part, tolerance)
            if found:
                probabilities[:, group], errors[:, group] = found
                continue
        margins = tie_margins[group]
        highest = max(float(part[-1]), 1e-300)
        margin = abs(float(margins[-1])) * (part[-1] > 0)
        aggregate = AggregateLaw(laws, highest, arrivals, reach, margin)
        masses = aggregate.path_masses(arrivals)
        counted = masses.counted
        # Every event exceeds a level of 0, so that needs no lattice.
        smooth = masses.smooth[:, None]
        if aggregate.has_smooth_paths and tops[group.stop - 1]:
            smooth, errors[:, group] = _smooth_part(
                aggregate, arrivals, masses, part, deviations, tolerance, checkpoint
            )
        exact = _exact_part(aggregate, arrivals, masses, part, margins, deviations, checkpoint)
        probabilities[:, group] = exact + smooth
    probabilities = np.minimum(probabilities, counted[:, None])
    probabilities[probabilities < NEGLIGIBLE] = 0.0
    rounding = rounding_error(arrivals)
    return Exceedance(probabilities, errors + rounding, counted, rounding)


def _group_levels(tops: list[float]) -> list[slice]:
    """Cut increasing amounts into runs, from the highest down, that can each share a lattice."""
    groups = []
    stop = len(tops)
    for index in reversed(range(stop)):
        if not index or tops[index - 1] * _LEVEL_RATIO < tops[stop - 1]:
            groups.append(slice(index, stop))
            stop = index
    return groups


def _exact_part(
    aggregate: AggregateLaw,
    arrivals: Arrivals,
    masses: PathMasses,
    levels: np.ndarray,
    tie_margins: np.ndarray,
    deviations: np.ndarray | None,
    checkpoint: Checkpoint,
) -> np.ndarray:
    """The probability of an atomic or one-event path above each level, by date and level."""
    atom_levels = levels + tie_margins * (levels > 0)
    floored = np.maximum(levels, 0.0)
    found = masses.one_event @ [
        law.continuous_above(floored) + law.atoms_above(atom_levels)
        for law in aggregate.off_lattice
    ]
    unit = aggregate.unit
    if not unit and deviations is None:
        return found + masses.atomic[:, None] * (atom_levels < 0)
    by_date = aggregate.atomic_tails(arrivals, masses) if unit else np.zeros((arrivals.dates, 1))
    unit = unit or 1.0
    for date, tails in enumerate(by_date):
        checkpoint()
        tails = np.append(masses.atomic[date], tails)
        if deviations is not None and deviations[date]:
            found[date] += [_with_noise(tails, unit, level, deviations[date]) for level in levels]
        else:
            points = np.clip(np.floor(atom_levels / unit) + 1, 0, len(tails) - 1)
            found[date] += tails[points.astype(int)]
    return found


def _with_noise(tails: np.ndarray, unit: float, level: float, deviation: float) -> float:
    """P(X + normal noise > level), where X lies on a lattice and `tails[k]` is P(X ≥ k·unit)."""
    reach = _BROWNIAN_DEVIATIONS * deviation
    last = len(tails) - 1
    low = math.floor(min(max((level - reach) / unit, 0), last))
    high = math.floor(min(max((level + reach) / unit + 1, low), last))
    chances = special.ndtr((np.arange(low, high) * unit - level) / deviation)
    return float(tails[high] - np.diff(tails[low : high + 1]) @ chances)


def _smooth_part(
    aggregate: AggregateLaw,
    arrivals: Arrivals,
    masses: PathMasses,
    levels: np.ndarray,
    deviations: np.ndarray | None,
    tolerance: float,
    checkpoint: Checkpoint,
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of a smooth path above each level, and its error, by date and level.

    The lattice's spacing is halved for the dates whose error is too large. The error is the change
    from the last lattice, plus what that change might hide.
    """
    values, errors = np.empty((2, arrivals.dates, len(levels)))
    cache: TailCache = {}
    dates = list(range(arrivals.dates))
    points = aggregate.fewest_points
    for date, tail in enumerate(aggregate.smooth_tails(arrivals, masses, points, deviations)):
        checkpoint()
        values[date] = tail.above(levels, cache)
    while True:
        points *= 2
        unsettled = []
        for place, tail in enumerate(aggregate.smooth_tails(arrivals, masses, points, deviations)):
            checkpoint()
            date = dates[place]
            finer = tail.above(levels, cache)
            errors[date] = np.abs(finer - values[date]) + tail.hidden_error(levels)
            values[date] = finer
            if errors[date].max() > tolerance + tail.fit_error:
                unsettled.append(place)
        if not unsettled:
            return values, errors
        dates = [dates[place] for place in unsettled]
        arrivals = arrivals.select(unsettled)
        masses = PathMasses(*(by_date[unsettled] for by_date in masses))
        deviations = None if deviations is None else deviations[unsettled]
        if points >= _MOST_POINTS or aggregate.seconds(arrivals, 2 * points) > MOST_SECONDS:
            return values, errors
