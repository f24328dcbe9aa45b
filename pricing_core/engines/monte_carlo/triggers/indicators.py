"""The `multi_indicator` trigger, of Tang, Wen, Ling and Zhang, "Pricing multi-event-triggered
catastrophe bonds based on a copula-POT model".

An event's excess on indicator i is aᵢ = max(xᵢ − uᵢ, 0) / xᵢ. Its coupon score is Π(1 − aᵢ), and
its principal score is Π(1 − aᵢaⱼ) over pairs. The retention reduces a risk year's scores to α and
β. The year's coupon is paid on α times the principal at its start. The principal is then multiplied
by β, and halved if the score over triples is below 1: if three indicators are in excess in some
event, or under `max` in every event.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from models.risk import MultiIndicatorRisk
from models.severity import Severity
from models.triggers import MultiIndicatorTrigger
from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import inline, kernel
from pricing_core._numerics.quantile_table import LARGEST
from pricing_core.common.errors import InputError, within
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.loss_profile import ALL_OF_IT
from pricing_core.engines.monte_carlo.histogram import FIRST_YEAR, NO_HISTOGRAMS, TERM, record_loss
from pricing_core.engines.monte_carlo.indicator_events import IndicatorEvents
from pricing_core.engines.monte_carlo.interfaces import Needs, Observer, Readout
from pricing_core.events.timeline import Timeline
from pricing_core.risk.laws.severity import loss_law

_ATTACHED, _EXHAUSTED, _LOST, _COUPON_GAP, _COUPON_IMPAIRED, _ROWS = range(6)
_MEAN, _MAX, _MIN, _PRODUCT = range(4)
_RETENTIONS = {"mean": _MEAN, "max": _MAX, "min": _MIN, "product": _PRODUCT}

# Scores are computed for this many events at a time, which stay in the first-level cache.
_BATCH = 256
# Weights of 0.7 and 0.2 reach the quantile 0.9, though their rounded sum falls short of it.
_QUANTILE_SLACK = 1e-12


class Terms(NamedTuple):
    """All that a deal's features depend on."""

    levels: tuple[tuple[str, float], ...]
    retention: int
    outstanding: float


class IndicatorObserver(Observer[IndicatorEvents]):
    """Deals with equal `Terms` share their rows."""

    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        triggers = {id(deal.request.bond.trigger): deal for deal in deals}
        scoring = {key: _scoring(deal) for key, deal in triggers.items()}
        terms = [
            Terms(*scoring[id(deal.request.bond.trigger)], float(deal.outstanding))
            for deal in deals
        ]
        self._terms = list(dict.fromkeys(terms))
        readouts = {
            own: Readout(_ROWS * place + np.arange(_ROWS), _readout_matrix(own.outstanding))
            for place, own in enumerate(self._terms)
        }
        self.readouts = [readouts[own] for own in terms]
        self.rows = _ROWS * len(self._terms)
        # The first cell of each risk year, then the number of cells.
        self._year_cells = np.flatnonzero(np.diff(timeline.risk_years, prepend=-1, append=-1))
        self._first_year_cell = int(timeline.cell_ending(deals[0].first_year))
        floors: dict[str, float] = {}
        for own in self._terms:
            for name, level in own.levels:
                floors[name] = min(level, floors.get(name, level))
        self.needs = Needs(
            ordered=False,
            indicator_floors=tuple(floors.items()),
            counted=any(own.retention in (_MEAN, _MAX) for own in self._terms),
        )
        self.path_nanoseconds = (60 * len(self._year_cells) + 8 * timeline.cells) * len(self._terms)
        self.observe = self._observe

    def _observe(
        self,
        block: Block,
        events: IndicatorEvents,
        weights: np.ndarray,
        features: np.ndarray,
        losses: np.ndarray,
    ) -> None:
        features.fill(0.0)
        scores = np.empty((3, events.values.shape[1]))
        for place, terms in enumerate(self._terms):
            rows = np.array([events.names.index(name) for name, _ in terms.levels])
            _score(events.values, rows, np.array([level for _, level in terms.levels]), scores)
            _settle(
                events.offsets,
                events.counts,
                scores,
                weights,
                terms.retention,
                terms.outstanding,
                self._year_cells,
                self._first_year_cell,
                features[_ROWS * place : _ROWS * (place + 1)],
                NO_HISTOGRAMS if place else losses,
            )


def _scoring(deal: Deal) -> tuple[tuple[tuple[str, float], ...], int]:
    """Each watched indicator's level, and the retention."""
    trigger = cast(MultiIndicatorTrigger, deal.request.bond.trigger)
    risk = deal.request.risk
    assert isinstance(risk, MultiIndicatorRisk)
    names, levels = [indicator.name for indicator in risk.indicators], []
    for index, attachment in enumerate(trigger.attachments):
        level, place = attachment.level, names.index(attachment.indicator)
        if level is None:
            with within(f"/risk/indicators/{place}/severity"):
                level = _quantile(risk.indicators[place].severity, attachment.quantile or 0.0)
        if not level < LARGEST:
            raise InputError(
                f"/bond/trigger/attachments/{index}",
                f"This attachment is beyond the range that can be simulated, {1 / LARGEST:g} to "
                f"{LARGEST:g}. Move it, or check the severity of {attachment.indicator!r}.",
            )
        levels.append((attachment.indicator, float(level)))
    return tuple(sorted(levels)), _RETENTIONS[trigger.retention]


def _quantile(severity: Severity, probability: float) -> float:
    """The least level that the undistorted severity stays within so often; NaN if it underflows."""
    law, reached = loss_law(severity), probability * (1 - _QUANTILE_SLACK)
    with np.errstate(all="ignore"):
        level = float(law.ppf(np.array([reached]))[0])
        underflows = level < 1 / LARGEST and law.cdf(np.zeros(1))[0] < reached
    return np.nan if underflows else level


def _readout_matrix(outstanding: float) -> np.ndarray:
    matrix = np.zeros((profile.ROWS, _ROWS))
    matrix[profile.ATTACHED, _ATTACHED] = matrix[profile.EXHAUSTED, _EXHAUSTED] = 1
    matrix[[profile.LOST, profile.PRINCIPAL_GAP], _LOST] = 1
    matrix[profile.PRINCIPAL_IMPAIRED, [_ATTACHED, _LOST]] = outstanding, -1
    matrix[profile.COUPON_GAP, _COUPON_GAP] = 1
    matrix[profile.COUPON_IMPAIRED, _COUPON_IMPAIRED] = 1
    return matrix


@kernel
def _score(values: np.ndarray, rows: np.ndarray, levels: np.ndarray, scores: np.ndarray) -> None:
    """Each event's coupon score, principal score, and number of indicators in excess."""
    excesses = np.empty((len(rows), _BATCH))
    for first in range(0, values.shape[1], _BATCH):
        last = min(first + _BATCH, values.shape[1])
        coupon, principal = scores[0, first:last], scores[1, first:last]
        breadth = scores[2, first:last]
        for event in range(len(coupon)):
            coupon[event], principal[event], breadth[event] = 1.0, 1.0, 0.0
        for i in range(len(rows)):
            own, level, excess = values[rows[i], first:last], levels[i], excesses[i]
            for event in range(len(own)):
                x = own[event]
                excess[event] = (x - level) / x if x > level else 0.0
                coupon[event] *= 1 - excess[event]
                breadth[event] += 1.0 if x > level else 0.0
            for j in range(i):
                other = excesses[j]
                for event in range(len(own)):
                    principal[event] *= 1 - excess[event] * other[event]


@inline
def _run_through(retention: int, scores: np.ndarray, start: int, stop: int) -> None:
    """Replace a year's scores by their running reductions. `mean` sums their shortfalls from 1."""
    coupon = principal = 0.0 if retention in (_MEAN, _MAX) else 1.0
    breadth = np.inf if retention == _MAX else 0.0
    for event in range(np.uint64(start), np.uint64(stop)):
        a, b, exceeded = scores[0, event], scores[1, event], scores[2, event]
        if retention == _MEAN:
            coupon, principal = coupon + (1 - a), principal + (1 - b)
        elif retention == _MAX:
            coupon, principal = max(coupon, a), max(principal, b)
        elif retention == _MIN:
            coupon, principal = min(coupon, a), min(principal, b)
        else:
            coupon, principal = coupon * a, principal * b
        breadth = min(breadth, exceeded) if retention == _MAX else max(breadth, exceeded)
        scores[0, event], scores[1, event], scores[2, event] = coupon, principal, breadth


@inline
def _retained(
    retention: int, running: np.ndarray, start: int, stop: int, count: int
) -> tuple[float, float, float]:
    """α, β and the number of indicators that decides γ, over `count` events of a year.

    Those from `start` up to `stop` were scored; the others have scores of 1.
    """
    last = np.uint64(max(stop - 1, 0))
    alpha, beta, breadth = running[0, last], running[1, last], running[2, last]
    if retention == _MEAN:
        share = 1 / max(count, 1)
        alpha, beta = max(1 - alpha * share, 0.0), max(1 - beta * share, 0.0)
    whole = (stop == start) | ((retention == _MAX) & (stop - start < count))
    return 1.0 if whole else alpha, 1.0 if whole else beta, 0.0 if whole else breadth


@kernel
def _settle(
    offsets: np.ndarray,
    counts: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    retention: int,
    outstanding: float,
    year_cells: np.ndarray,
    first_year_cell: int,
    features: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Each path's state at the end of each cell, as if its risk year closed there."""
    cells, groups = features.shape[1], features.shape[2]
    size = len(weights) // groups
    for group in range(groups):
        for path in range(group * size, (group + 1) * size):
            if offsets[path, 0] == offsets[path, cells]:
                continue
            weight, left, impaired = weights[path], outstanding, False
            for year in range(len(year_cells) - 1):
                first, after = year_cells[year], year_cells[year + 1]
                start, count, opening, was_impaired = offsets[path, first], 0, left, impaired
                _run_through(retention, scores, start, offsets[path, after])
                for cell in range(np.uint64(first), np.uint64(after)):
                    count += counts[path, cell]
                    stop = offsets[path, cell + np.uint64(1)]
                    alpha, beta, breadth = _retained(retention, scores, start, stop, count)
                    left = opening * beta * (0.5 if breadth >= 3 else 1.0)
                    left = left if left > ALL_OF_IT else 0.0
                    impaired = was_impaired | (breadth >= 2)
                    hit, lost, share = weight * impaired, outstanding - left, alpha * opening
                    features[_ATTACHED, cell, group] += hit
                    features[_EXHAUSTED, cell, group] += weight * (left == 0)
                    features[_LOST, cell, group] += weight * lost
                    features[_COUPON_GAP, cell, group] += weight * (outstanding - share)
                    features[_COUPON_IMPAIRED, cell, group] += hit * share
                    if len(histograms) and cell == first_year_cell:
                        record_loss(histograms, FIRST_YEAR, lost / outstanding, hit)
            if len(histograms):
                record_loss(histograms, TERM, 1 - left / outstanding, weight * impaired)
