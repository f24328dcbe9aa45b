"""Finds a label whose losses are the sum of some other labels', such as a region among states."""

from collections.abc import Iterator

import numpy as np

from pricing_core.risk.loss_tables.labels import LabelColumn

_MOST_LABELS = 80
_MOST_EVENTS = 1000
# A sum must hold in this many more events than it has terms, so as not to hold by chance.
_SPARE_EVENTS = 1
# How far a coefficient may be from 0 or 1, and the fit from exact, since losses are rounded.
_TOLERANCE = 0.02


def sums_among_labels(
    column: LabelColumn, groups: np.ndarray, losses: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """The code of each label that is the sum of two or more others in every event, with theirs.

    Each label's losses are regressed on those of the labels that never exceed it, over a sample of
    the events. A sum shows as an exact fit whose coefficients are all 0 or 1.
    """
    if not 3 < len(column.labels) <= _MOST_LABELS:
        return
    matrix = _losses_by_event_and_label(column, groups, losses)
    for code, own in enumerate(matrix.T):
        excess = np.maximum(matrix - own[:, None], 0).sum(axis=0)
        within = np.flatnonzero(excess < _TOLERANCE * matrix.sum(axis=0))
        within = within[within != code]
        if within.size < 2:
            continue
        from scipy.optimize import nnls

        coefficients, misfit = nnls(matrix[:, within], own)
        summands = within[coefficients > 0.5]
        is_sum = np.abs(coefficients - (coefficients > 0.5)).max() < _TOLERANCE
        is_proved = 2 <= summands.size <= np.count_nonzero(own) - _SPARE_EVENTS
        if is_sum and is_proved and misfit < _TOLERANCE * np.linalg.norm(own):
            yield code, summands


def _losses_by_event_and_label(
    column: LabelColumn, groups: np.ndarray, losses: np.ndarray
) -> np.ndarray:
    """A matrix of losses, with a row for each of an even sample of the events."""
    events = np.flatnonzero(np.bincount(groups) > 1)
    events = events[:: events.size // _MOST_EVENTS + 1]
    chosen = np.zeros(groups.size, bool)
    chosen[events] = True
    rows = np.flatnonzero(chosen.take(groups))
    matrix = np.zeros((events.size, len(column.labels)))
    np.add.at(matrix, (events.searchsorted(groups[rows]), column.codes[rows]), losses[rows])
    return matrix
