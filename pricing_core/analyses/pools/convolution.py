"""The law of a pool's total shortfall: exactly where it has few values, else on a grid.

Both convolve directly. Sums of positive terms keep the digits of remote tails, which a Fourier
transform would bury in its rounding error.
"""

from dataclasses import dataclass

import numpy as np

from pricing_core.analyses.pools.outcomes import MemberOutcomes
from pricing_core.common.plan import Checkpoint

GRID_POINTS = 2**16

# The most sums that the exact convolution sorts for one member, and for the whole pool.
_MOST_AT_ONCE = 2**21
_MOST_IN_ALL = 2**25
# Each refinement makes the grid at least six times as fine, so this many span all principals.
_MOST_REFINEMENTS = 40
# Sums this close, relatively, are one value added up in two orders.
_SAME = 1e-13
# A probability this small is dropped before it decays into subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-280
# In binary, 1 − 0.01 and 0.99 may differ; a tie must not move a value at risk by a principal.
_TIE = 1e-12


@dataclass(frozen=True)
class ShortfallLaw:
    """The law of a pool's total shortfall: increasing values and their probabilities.

    `step` is the spacing of the grid, or 0 if the values are exact. A grid may stop short of the
    tail, so its probabilities may sum to less than 1.
    """

    values: np.ndarray
    probabilities: np.ndarray
    step: float = 0.0

    def quantile(self, confidence: float) -> float:
        """The least value that is exceeded with probability at most 1 − confidence."""
        index = int(np.searchsorted(np.cumsum(self.probabilities), confidence - _TIE))
        return float(self.values[min(index, len(self.values) - 1)])

    def tail_mean(self, confidence: float, mean: float) -> float:
        """The mean of the worst 1 − confidence of the law, whose overall mean is `mean`.

        It uses only the values below the quantile, so it holds on a grid that stops short.
        """
        quantile = self.quantile(confidence)
        below = float((np.maximum(quantile - self.values, 0) * self.probabilities).sum())
        return quantile + max(mean - quantile + below, 0) / (1 - confidence)


def convolve_exactly(outcomes: MemberOutcomes, checkpoint: Checkpoint) -> ShortfallLaw | None:
    """The exact law of the total shortfall, or None if it has too many values."""
    values = np.zeros(1)
    probabilities = np.ones(1)
    work = 0
    for shortfall, chance in zip(outcomes.shortfall, outcomes.probability, strict=True):
        checkpoint()
        possible = chance > 0
        size = len(values) * int(possible.sum())
        work += size
        if size > _MOST_AT_ONCE or work > _MOST_IN_ALL:
            return None
        sums = np.add.outer(shortfall[possible], values).ravel()
        order = np.argsort(sums, kind="stable")
        sums = sums[order]
        products = np.outer(chance[possible], probabilities).ravel()[order]
        starts = np.flatnonzero(np.diff(sums, prepend=-np.inf) > _SAME * sums)
        merged = np.add.reduceat(products, starts)
        kept = merged > _NEGLIGIBLE
        values = sums[starts][kept]
        probabilities = merged[kept]
    return ShortfallLaw(values, probabilities)


def convolve_on_grid(outcomes: MemberOutcomes, top: float, checkpoint: Checkpoint) -> ShortfallLaw:
    """The law of the total shortfall on an even grid from 0 to `top`.

    Each member's shortfall is shared between two grid points so as to keep its mean. Shortfalls
    only add, so leaving out what passes the end does not disturb the rest.
    """
    # Each member may round up by a step.
    step = top / (GRID_POINTS - 1 - len(outcomes.best))
    mass = np.ones(1)
    for shortfall, chance in zip(outcomes.shortfall, outcomes.probability, strict=True):
        checkpoint()
        share, lower = np.modf(np.minimum(shortfall / step, GRID_POINTS))
        shifts = np.concatenate([lower, lower + 1]).astype(np.int64)
        weights = np.concatenate([chance * (1 - share), chance * share])
        wanted = (weights > 0) & (shifts < GRID_POINTS)
        used = min(len(mass) + int(shifts[wanted].max(initial=0)), GRID_POINTS)
        before = mass
        mass = np.zeros(used)
        for shift, weight in zip(shifts[wanted], weights[wanted], strict=True):
            mass[shift : shift + len(before)] += weight * before[: used - shift]
        mass[mass < _NEGLIGIBLE] = 0
    held = np.flatnonzero(mass)
    return ShortfallLaw(np.minimum(held * step, outcomes.worst_shortfall), mass[held], step)


def grid_top(outcomes: MemberOutcomes) -> float:
    """A total that is exceeded with probability under 1e-20, by Chernoff's bound."""
    largest = outcomes.shortfall.max()
    top = outcomes.worst_shortfall
    for tilt in np.geomspace(0.01, 500, 25) / largest:
        generating = np.log((outcomes.probability * np.exp(tilt * outcomes.shortfall)).sum(axis=1))
        top = min(top, float((generating.sum() - np.log(1e-20)) / tilt))
    return top


def refine_grid(
    law: ShortfallLaw, outcomes: MemberOutcomes, confidence: float, checkpoint: Checkpoint
) -> ShortfallLaw:
    """Return the law, on a finer grid if its quantile at `confidence` is in the first few steps.

    That happens when one large and remote member sets the scale for many small ones.
    """
    no_shortfall = np.where(outcomes.shortfall == 0, outcomes.probability, 0).sum(axis=1).prod()
    if no_shortfall >= confidence - _TIE:
        return ShortfallLaw(np.zeros(1), np.array([no_shortfall]))
    for _ in range(_MOST_REFINEMENTS):
        quantile = law.quantile(confidence)
        if quantile >= law.step * GRID_POINTS / 32:
            break
        top = 2 * quantile + len(outcomes.best) * law.step
        law = convolve_on_grid(outcomes, top, checkpoint)
    return law
