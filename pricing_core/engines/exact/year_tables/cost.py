"""The rough time that a price on a year table will take, judged before any of the work is done.

Most of it can go on the grid, which must be the finer the likelier it is that three or more risk
years add up to a total near a level. A coarse law of one year's total shows how likely that is.
"""

import numpy as np

from pricing_core.engines.exact.error_bound import CURVE_TARGET, TARGET
from pricing_core.engines.exact.year_tables.free_events import FreeEvents
from pricing_core.engines.exact.year_tables.payoffs import Payoff
from pricing_core.engines.exact.year_tables.risk_years import RiskYears
from pricing_core.engines.exact.year_tables.rules import YearEvents
from pricing_core.engines.exact.year_tables.total_law import FEWEST_POINTS, most_pairs, most_points

# The cost of each risk year, of each event or set of undated events in one, of each point of the
# grid in one, and of each pair of totals that is added exactly.
_YEAR_SECONDS = 1.2e-3
_EVENT_SECONDS = 1e-7
_SET_SECONDS = 8e-8
_POINT_SECONDS = 2.2e-7
_PAIR_SECONDS = 2e-8
# The cost of dating wipe-outs in one time step, for all the undated table years that have n events:
# a fixed part, and a part for each unit of n³.
_STEP_SECONDS = 1.5e-4
_CUBE_SECONDS = 6e-10
# A year with an `interpolated_law` costs as much as adding so many more years.
_INTERPOLATED_SUMS = 4
# The coarse law has so many bins, and comes from about so many table years.
_BINS = 32
_SAMPLED_YEARS = 1000


def rough_seconds(cases: FreeEvents, payoff: Payoff, interpolated: int) -> float:
    """The cost of following a payoff through its risk years, so many with an `interpolated_law`."""
    years = cases.none_left
    levels = payoff.levels
    summed = len(years.steps) - (not payoff.needs_whole_law)
    seconds = sum(_listing_seconds(each, len(levels)) for each in (years, *cases.other_lists))
    if summed < 2 or not levels.max() > 0:
        return seconds
    bins = np.ceil(levels / levels.max() * _BINS).clip(1).astype(int) - 1
    chances, rising, amounts = _one_year(years.events[-1], levels.max())
    points = _points_needed(chances, rising, bins, len(years.steps))
    adding, is_exact = _adding_seconds(amounts, summed, FEWEST_POINTS)
    times = 1 + _INTERPOLATED_SUMS * interpolated / (summed - 1)
    if is_exact or points <= FEWEST_POINTS:
        return seconds + times * adding
    points = min(1.5 * points, most_points(len(years.steps)))  # It is rounded up to a power of 2.
    passes = 2 if years.full_works else 1  # Undated events may be taken in two orders.
    return 2 * seconds + passes * times * _adding_seconds(amounts, summed, points)[0]


def _listing_seconds(years: RiskYears, levels: int) -> float:
    """The cost of the rises of some risk years, and of looking each up against so many levels."""
    sets = sum(min(work, 2 * years.most_work) for work in years.full_works)
    rises = _EVENT_SECONDS * years.event_count + _SET_SECONDS * sets
    dating = sum(
        len(steps) * float((_STEP_SECONDS + _CUBE_SECONDS * np.unique(counts) ** 3).sum())
        for steps, counts in years.undated_wipe_outs
    )
    # The costs above are those of a layer, which has four levels. Listing costs as much as one.
    return _YEAR_SECONDS * len(years.steps) + dating + rises * (1 + levels) / 5


def _one_year(events: YearEvents, top: float) -> tuple[np.ndarray, float, float]:
    """A rough law of what one year adds to the total, from a sample of the table's years.

    Returns the chance of each bin of amounts up to `top`, the chance that the year adds anything,
    and the number of different amounts under the top that it can add.
    """
    stride = len(events.counts) // _SAMPLED_YEARS + 1
    counts = events.counts[stride // 2 :: stride]
    ends = events.counts.cumsum()[stride // 2 :: stride]
    chosen = np.arange(counts.sum()) + np.repeat(ends - counts.cumsum(), counts)
    years = np.repeat(np.arange(len(counts)), counts)
    sums = np.bincount(years, events.amounts(years, events.rows[chosen]), len(counts))
    totals = events.rule.total(sums)
    weights = stride * events.weights[stride // 2 :: stride]
    inside = (totals > 0) & (totals < top)
    chances = np.bincount((totals[inside] / top * _BINS).astype(int), weights[inside], _BINS)
    _, repeats = np.unique(totals[inside], return_counts=True)
    amounts = np.where(repeats > 1, 1, stride).sum() + 1
    return chances, min(float(weights[totals > 0].sum()), 1.0), float(amounts)


def _points_needed(chances: np.ndarray, rising: float, bins: np.ndarray, years: int) -> float:
    """The points of a grid that meets the targets, if the levels are in these `bins`."""

    def plus_year(law: np.ndarray) -> np.ndarray:
        """Of a law of totals, what a further year raises. The mean of a bin is at its middle."""
        return np.convolve(np.convolve(law, chances), [0.5, 0.5])[:_BINS]

    # The chance that no year has raised the total so far. By bin, that one has, and that more have.
    none, one, several = 1 - rising, chances, np.zeros(_BINS)
    near = np.zeros(_BINS)
    for year in range(1, years):
        # An event's total, and the one before it, may be moved by a spacing for each year gone by.
        near += 2 * year * (plus_year(several) + rising * several)
        several = (1 - rising) * several + plus_year(one + several)
        none, one = (1 - rising) * none, (1 - rising) * one + none * chances
    # The loss curve reads the whole term's law at levels all through the layer.
    for_curve = 2 * years * several[bins.min() :].max() / CURVE_TARGET
    return _BINS * max(near[bins].max() / TARGET, for_curve)


def _adding_seconds(amounts: float, years: int, points: float) -> tuple[float, bool]:
    """The cost of adding up years that each have so many amounts, and whether it needs no grid."""
    seconds, sums = 0.0, amounts
    for year in range(2, years + 1):
        if sums * amounts > most_pairs(int(points)):
            return seconds + _POINT_SECONDS * points * (years + 1 - year), False
        seconds += _PAIR_SECONDS * sums * amounts
        sums *= (amounts + year - 1) / year
    return seconds, True
