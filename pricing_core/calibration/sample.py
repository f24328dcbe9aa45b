"""A sample condensed to a few thousand weighted points, so that searching costs the same for any
size.

Each run of neighbouring values is replaced by the two points that share its first three moments.
Runs span at most 2% in value and in rank from either end, and the extremes stay as they are, so
the sum of a smooth function such as a log-density keeps about nine digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pricing_core.common.plan import Checkpoint

_KEPT_WHOLE = 2000
_GROWTH = np.log(1.02)
_MOST_RUNS_BY_VALUE = 4000
_BLOCK = 100_000


@dataclass(frozen=True)
class Sample:
    """Sorted values, and the weighted nodes that stand for them."""

    values: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray

    @property
    def size(self) -> int:
        return len(self.values)

    def total(self, terms: np.ndarray) -> float:
        """The sum over the values of a function, given at the nodes."""
        return float(self.weights @ terms)

    def mean(self, terms: np.ndarray) -> float:
        return self.total(terms) / self.size

    def quantile(self, probability: float) -> float:
        return float(self.values[int(probability * (self.size - 1))])


def condense(values: np.ndarray) -> Sample:
    """The sample of these sorted values."""
    size = len(values)
    if size <= _KEPT_WHOLE:
        return Sample(values, values, np.ones(size))
    ranks = np.exp(np.arange(0, np.log(size / 2), _GROWTH)).astype(int)
    edges = [np.array([0]), ranks, size - ranks]
    if values[0] > 0:
        runs = min(int(np.log(values[-1] / values[0]) / _GROWTH), _MOST_RUNS_BY_VALUE)
        edges.append(np.searchsorted(values, np.geomspace(values[0], values[-1], runs + 2)[1:-1]))
    starts = np.unique(np.concatenate(edges))
    counts = np.diff(starts, append=size)
    first, last = values[starts], values[starts + counts - 1]
    means = np.add.reduceat(values, starts) / counts
    gaps = values - np.repeat(means, counts)
    powers = gaps * gaps
    spread = np.sqrt(np.add.reduceat(powers, starts) / counts)
    powers *= gaps
    half_skew = np.add.reduceat(powers, starts) / counts / np.maximum(2 * spread**3, 1e-300)
    reach = np.hypot(1, half_skew)
    offsets = np.array([half_skew - reach, half_skew + reach])
    weights = counts * np.abs(offsets[::-1]) / (2 * reach)
    nodes = np.clip(means + spread * offsets, first, last)
    return Sample(values, nodes.T.ravel(), weights.T.ravel())


def blocks(size: int, checkpoint: Checkpoint) -> Iterator[slice]:
    """Slices that cover `size` items, each short enough not to delay a cancel."""
    for start in range(0, size, _BLOCK):
        checkpoint()
        yield slice(start, min(start + _BLOCK, size))


def evenly(size: int, most: int) -> np.ndarray:
    """At most `most` indices below `size`, evenly spread."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
