"""A large sample condensed to a few thousand weighted points, to make likelihoods cheap.

Each run of neighbouring values is replaced by the two points that share its first three moments
(two-point Gaussian quadrature). Runs span at most 2% in value and in rank from either end, and the
extremes stay as they are, so the sum of a smooth function such as a log-density keeps about nine
digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pricing_core.common.plan import Checkpoint

_MAX_UNCONDENSED = 2000
_LOG_RUN_WIDTH = np.log(1.02)
_MOST_RUNS_BY_VALUE = 4000
_BLOCK = 100_000


@dataclass(frozen=True)
class CondensedSample:
    """Sorted values, and the weighted nodes that replace them in sums over the sample."""

    values: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray

    @property
    def size(self) -> int:
        return len(self.values)

    def total(self, terms: np.ndarray) -> float:
        """The sum of a function over all the values, from its `terms` at the nodes."""
        return float(self.weights @ terms)

    def mean(self, terms: np.ndarray) -> float:
        return self.total(terms) / self.size

    def quantile(self, probability: float) -> float:
        return float(self.values[int(probability * (self.size - 1))])


def condense(values: np.ndarray) -> CondensedSample:
    """Condense sorted values. A small sample keeps every value as a node of weight 1."""
    size = len(values)
    if size <= _MAX_UNCONDENSED:
        return CondensedSample(values, values, np.ones(size))
    ranks = np.exp(np.arange(0, np.log(size / 2), _LOG_RUN_WIDTH)).astype(int)
    edges = [np.array([0]), ranks, size - ranks]
    if values[0] > 0:
        runs = min(int(np.log(values[-1] / values[0]) / _LOG_RUN_WIDTH), _MOST_RUNS_BY_VALUE)
        edges.append(np.searchsorted(values, np.geomspace(values[0], values[-1], runs + 2)[1:-1]))
    starts = np.sort(np.concatenate(edges))
    starts = starts[np.append(True, starts[1:] > starts[:-1])]  # Quicker than `np.unique`.
    counts = np.diff(starts, append=size)
    first, last = values[starts], values[starts + counts - 1]
    means = np.add.reduceat(values, starts) / counts
    deviations = np.repeat(means, counts)
    np.subtract(values, deviations, out=deviations)
    powers = deviations * deviations
    std = np.sqrt(np.add.reduceat(powers, starts) / counts)
    powers *= deviations
    half_skew = np.add.reduceat(powers, starts) / counts / np.maximum(2 * std**3, 1e-300)
    # In standard deviations from the mean, a run's two nodes are at γ/2 ± √(1 + γ²/4),
    # where γ is its skewness.
    half_distance = np.hypot(1, half_skew)
    offsets = np.array([half_skew - half_distance, half_skew + half_distance])
    weights = counts * np.abs(offsets[::-1]) / (2 * half_distance)
    nodes = np.clip(means + std * offsets, first, last)
    return CondensedSample(values, nodes.T.ravel(), weights.T.ravel())


def blocks(size: int, checkpoint: Checkpoint) -> Iterator[slice]:
    """Slices that cover `size` items, each short enough not to delay a cancel."""
    for start in range(0, size, _BLOCK):
        checkpoint()
        yield slice(start, min(start + _BLOCK, size))


def even_indices(size: int, most: int) -> np.ndarray:
    """At most `most` indices below `size`, evenly spread."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
