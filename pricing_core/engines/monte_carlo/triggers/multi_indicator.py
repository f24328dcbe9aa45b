"""The compiled kernel of the `multi_indicator` trigger.

The rule and its symbols are in `contract/triggers/multi_indicator.py`. In place of an event's score
over triples, the kernel keeps its breadth: the number of indicators in excess. The principal is
halved if that is 3 or more in some event of the year, or under the `max` retention in every event.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import inline, kernel
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed
from pricing_core.contract.trigger import Trigger
from pricing_core.contract.triggers.multi_indicator import MultiIndicator
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.loss_profile import horizon_steps
from pricing_core.engines.monte_carlo.histogram import FIRST_YEAR, TERM, record_loss
from pricing_core.engines.monte_carlo.triggers.base import (
    ATTACHED,
    COUPON_LOST,
    EXHAUSTED,
    LOST,
    Breakdown,
    TriggerKernel,
    principal_map,
)
from pricing_core.events.event_set import EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SkippableEvents

_COUPON_IMPAIRED = COUPON_LOST + 1
_ROWS = _COUPON_IMPAIRED + 1
_MEAN, _MAX, _MIN, _PRODUCT = range(4)
_RULES = {"mean": _MEAN, "max": _MAX, "min": _MIN, "product": _PRODUCT}

# Scores are computed for this many events at a time, which stay in the first-level cache.
_BATCH = 256


class _Retentions(NamedTuple):
    """The rule that reduces each of the three scores over a year's events."""

    singles: int
    pairs: int
    triples: int


class MultiIndicatorKernel(TriggerKernel):
    """Serves contracts with the same trigger, which share their events' scores."""

    def __init__(
        self, trigger: MultiIndicator, contracts: Sequence[Contract], timeline: Timeline
    ) -> None:
        self._places = np.array([place for place, _ in trigger.levels])
        self._levels = np.array([(level, to_exceed(level)) for _, level in trigger.levels])
        self._retentions = _Retentions(*(_RULES[name] for name in trigger.retentions))
        self._year_steps = timeline.year_steps
        self._terms = [(each.state.principal, horizon_steps(each, timeline)) for each in contracts]
        self.row_count = _ROWS * len(contracts)
        self.profile_maps = [principal_map(each, k, _ROWS) for k, each in enumerate(contracts)]
        for own in self.profile_maps:
            own.matrix[profile.COUPON_IMPAIRED, _COUPON_IMPAIRED] = 1
        counted = _MEAN in self._retentions or _MAX in self._retentions
        self.skippable = SkippableEvents(indicator_floors=trigger.levels, count_matters=counted)
        cost = 60 * len(self._year_steps) + 8 * timeline.step_count
        self.path_nanoseconds = cost * len(contracts)

    @staticmethod
    def shared_terms(contract: Contract) -> Trigger:
        return contract.trigger

    def apply(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        path_sums: np.ndarray,
        histograms: np.ndarray,
        breakdown: Breakdown,
    ) -> None:
        scores = _score_events(events.indicators, self._places, self._levels)
        rule = self._retentions, self._year_steps
        _combine_scores(events.offsets, *rule, scores)
        for place, terms in enumerate(self._terms):
            own_sums = path_sums[_ROWS * place : _ROWS * (place + 1)]
            sums = own_sums, histograms, breakdown.by_year
            _follow_principal(events, scores, weights, *rule, *terms, *sums)


@kernel
def _score_events(indicators: np.ndarray, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Three rows by event: its score over single indicators, its score over pairs, and its breadth.

    `places` are the rows of `indicators` that are watched. For each, `levels` holds the attachment,
    and the value above which a reading exceeds it.
    """
    count = indicators.shape[1]
    scores = np.empty((3, count))
    excesses = np.empty((len(places), _BATCH))
    for first in range(0, count, _BATCH):
        last = min(first + _BATCH, count)
        singles = scores[0, first:last]
        pairs = scores[1, first:last]
        breadth = scores[2, first:last]
        for event in range(len(singles)):
            singles[event] = pairs[event] = 1.0
            breadth[event] = 0.0
        for i in range(len(places)):
            readings = indicators[places[i], first:last]
            level, limit = levels[i, 0], levels[i, 1]
            excess = excesses[i]
            for event in range(len(readings)):
                x = readings[event]
                excess[event] = (x - level) / x if x > limit else 0.0
                singles[event] *= 1 - excess[event]
                breadth[event] += 1.0 if x > limit else 0.0
            for j in range(i):
                other = excesses[j]
                for event in range(len(readings)):
                    pairs[event] *= 1 - excess[event] * other[event]
    return scores


@kernel
def _combine_scores(
    offsets: np.ndarray, retentions: _Retentions, year_steps: np.ndarray, scores: np.ndarray
) -> None:
    """Replace each event's three scores by their reductions over its risk year so far.

    Under `mean`, the first two become the sums of the scores' shortfalls from 1, since the number
    to divide by includes events that were left out. The breadth becomes the least so far under
    `max`, and otherwise the greatest.
    """
    narrowest = retentions.triples == _MAX
    for path in range(len(offsets)):
        for year in range(len(year_steps) - 1):
            singles = 0.0 if retentions.singles in (_MEAN, _MAX) else 1.0
            pairs = 0.0 if retentions.pairs in (_MEAN, _MAX) else 1.0
            breadth = np.inf if narrowest else 0.0
            start, stop = offsets[path, year_steps[year]], offsets[path, year_steps[year + 1]]
            for event in range(np.uint64(start), np.uint64(stop)):
                singles = _add_score(retentions.singles, singles, scores[0, event])
                pairs = _add_score(retentions.pairs, pairs, scores[1, event])
                own = scores[2, event]
                breadth = min(breadth, own) if narrowest else max(breadth, own)
                scores[0, event], scores[1, event], scores[2, event] = singles, pairs, breadth


@inline
def _add_score(retention: int, so_far: float, score: float) -> float:
    """A reduction of some scores, once it has taken in one more."""
    if retention == _MEAN:
        return so_far + (1 - score)
    if retention == _MAX:
        return max(so_far, score)
    return min(so_far, score) if retention == _MIN else so_far * score


@inline
def _year_so_far(
    retentions: _Retentions, combined: np.ndarray, start: int, stop: int, count: int
) -> tuple[float, float, float]:
    """α, β and the breadth of a risk year that has had `count` events.

    Those from `start` up to `stop` have `combined` scores. The others were left out because no
    indicator was in excess, so their scores are 1, which under `max` is then the year's score too.
    """
    last = np.uint64(max(stop - 1, 0))
    alpha, beta, breadth = combined[0, last], combined[1, last], combined[2, last]
    share = 1 / max(count, 1)
    if retentions.singles == _MEAN:
        alpha = max(1 - alpha * share, 0.0)
    if retentions.pairs == _MEAN:
        beta = max(1 - beta * share, 0.0)
    none = stop == start
    some_quiet = stop - start < count
    return (
        1.0 if none | (some_quiet & (retentions.singles == _MAX)) else alpha,
        1.0 if none | (some_quiet & (retentions.pairs == _MAX)) else beta,
        0.0 if none | (some_quiet & (retentions.triples == _MAX)) else breadth,
    )


@kernel
def _follow_principal(
    events: EventSet,
    combined: np.ndarray,
    weights: np.ndarray,
    retentions: _Retentions,
    year_steps: np.ndarray,
    principal: float,
    horizons: np.ndarray,
    path_sums: np.ndarray,
    histograms: np.ndarray,
    by_year: np.ndarray,
) -> None:
    """Add each path's state at the end of each time step to the path sums and histograms.

    The state is what the bond would pay if its risk year ended there. `combined` holds, at each
    event, the year's scores so far under the `retentions`: α over single indicators, β over
    pairs, and the breadth, which is how many indicators are in excess at once. The principal is the
    year's opening principal × β, halved if the breadth is 3 or more. The coupon is earned on α ×
    the opening principal. Under `mean` or `max`, a later event can undo a loss within its year.

    `year_steps` holds each risk year's first time step, `principal` is the fraction outstanding at
    the valuation, and `horizons` are the steps at which the histograms are taken. `by_year` is
    that part of a `Breakdown`.
    """
    offsets = events.offsets
    counts = events.counts
    step_count, groups = path_sums.shape[1:]
    group_size = len(weights) // groups
    for group in range(groups):
        for path in range(group * group_size, (group + 1) * group_size):
            if offsets[path, 0] == offsets[path, step_count]:
                continue
            weight = weights[path]
            left = principal
            impaired = False
            for year in range(len(year_steps) - 1):
                start = offsets[path, year_steps[year]]
                count = 0
                opening = left
                was_impaired = impaired
                for step in range(np.uint64(year_steps[year]), np.uint64(year_steps[year + 1])):
                    count += counts[path, step]
                    stop = offsets[path, step + np.uint64(1)]
                    alpha, beta, breadth = _year_so_far(retentions, combined, start, stop, count)
                    left = opening * beta * (0.5 if breadth >= 3 else 1.0)
                    left = left if left > PRINCIPAL_TOLERANCE else 0.0
                    loses = (beta < 1) | (breadth >= 3)
                    impaired = was_impaired | loses
                    if_impaired = weight * impaired
                    lost = principal - left
                    coupon_share = alpha * opening
                    path_sums[ATTACHED, step, group] += if_impaired
                    path_sums[EXHAUSTED, step, group] += weight * (left == 0)
                    path_sums[LOST, step, group] += weight * lost
                    path_sums[COUPON_LOST, step, group] += weight * (principal - coupon_share)
                    path_sums[_COUPON_IMPAIRED, step, group] += if_impaired * coupon_share
                    ends_year = step == min(year_steps[year + 1] - 1, horizons[TERM])
                    if ends_year and year < len(by_year):
                        by_year[year, group] += weight * (loses & (opening > 0))
                    for horizon in (FIRST_YEAR, TERM):
                        if len(histograms) and step == horizons[horizon]:
                            record_loss(histograms, horizon, lost / principal, if_impaired)
