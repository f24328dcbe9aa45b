"""Any number of simulated losses in bounded memory.

Losses share a bin when their leading bits agree, and as few bits are dropped as keep the number
of bins in bounds. The bins thus adapt to the range and the unit of the losses, and two histograms
merge into the one that their losses would have made together. A bin that holds a single value, as
all do in a small sample, is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_BINS = 8192


@dataclass(frozen=True, eq=False)
class Histogram:
    """Bins of non-negative losses, in increasing order."""

    bins: np.ndarray
    """Five rows: each bin's count, lowest and highest loss, sum, and sum of squares."""

    @classmethod
    def of(cls, losses: np.ndarray) -> "Histogram":
        ordered = np.sort(losses + 0.0)  # Adding 0 clears the sign bit of -0.
        return cls(_coarsen(np.ones(ordered.size), ordered, ordered, ordered, ordered**2))

    @classmethod
    def merged(cls, parts: Sequence["Histogram"]) -> "Histogram":
        bins = np.concatenate([part.bins for part in parts], axis=1)
        return cls(_coarsen(*bins[:, np.argsort(bins[1], kind="stable")]))

    @property
    def count(self) -> float:
        return float(self.bins[0].sum())

    def at_rank(self, rank: float) -> float:
        """The loss of this rank, where 1 is the largest. Linear between ranks."""
        counts, lows, highs = self.bins[:3, ::-1]
        last = np.cumsum(counts)
        ranks = np.column_stack((last - counts + 1, last)).ravel()
        return float(np.interp(rank, ranks, np.column_stack((highs, lows)).ravel()))

    def excess_moments(self, level: float) -> tuple[float, float]:
        """The mean and variance of max(loss − level, 0)."""
        counts, lows, highs, sums, squares = self.bins[:, self.bins[2] > level]
        first = sums - counts * level
        second = squares - level * (sums + first)
        if counts.size and lows[0] < level:  # Within a bin, losses are taken to be evenly spread.
            reach = highs[0] - level
            above = counts[0] * reach / (highs[0] - lows[0])
            first[0] = above * reach / 2
            second[0] = above * reach**2 / 3
        mean = float(first.sum()) / self.count
        return mean, max(float(second.sum()) / self.count - mean**2, 0.0)


def _coarsen(
    counts: np.ndarray, lows: np.ndarray, highs: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """Join bins, given by increasing low, until few enough are left and none overlaps another."""
    # Non-negative floats sort as their bits do, so the top differing bit measures a gap.
    bits = np.ascontiguousarray(lows).view(np.int64)
    gaps = bits[1:] ^ bits[:-1]
    dropped = int((bits ^ np.ascontiguousarray(highs).view(np.int64)).max()).bit_length()
    if gaps.size >= MAX_BINS:
        dropped = max(dropped, int(np.partition(gaps, -MAX_BINS)[-MAX_BINS]).bit_length())
    starts = np.flatnonzero(np.concatenate(([True], gaps >> dropped > 0)))
    return np.array(
        [
            np.add.reduceat(counts, starts),
            lows[starts],
            np.maximum.reduceat(highs, starts),
            np.add.reduceat(sums, starts),
            np.add.reduceat(squares, starts),
        ]
    )
