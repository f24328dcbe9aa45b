"""The saddlepoint approximation to the law of a pool's total shortfall.

The members are independent, so their cumulant generating functions add: K(t) = Σ log Σ p·e^(t·x).
"""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from pricing_core.analyses.pools.outcomes import MemberOutcomes
from pricing_core.common.plan import Checkpoint

# Terms evaluated at once, so that they stay in cache and a cancel is seen soon.
_BATCH_TERMS = 100_000
# Within this many standard deviations of the mean, the formula is 0/0 and its limit is used.
_NEAR_MEAN = 1e-3


class _Cumulants:
    """The cumulant generating function K of the total shortfall, scaled to mean 0 and variance 1.

    Identical members are evaluated once, and weighted by their `counts`.
    """

    def __init__(self, outcomes: MemberOutcomes, std: float) -> None:
        scores = (outcomes.shortfall - outcomes.mean_shortfall[:, None]) / std
        rows, self.counts = np.unique(
            np.hstack([scores, outcomes.probability]), axis=0, return_counts=True
        )
        # Members come last, so that sums over their few outcomes run along long rows.
        self.scores, probability = np.split(np.ascontiguousarray(rows.T), 2)
        self.log_probability = np.log(probability)
        self.skewness = (self.counts * probability * self.scores**3).sum()

    def at(self, tilts: np.ndarray) -> list[np.ndarray]:
        """K(t), K′(t) and K″(t) at each t in `tilts`."""
        exponents = tilts[:, None, None] * self.scores + self.log_probability
        peak = exponents.max(axis=1)
        weights = np.exp(exponents - peak[:, None])
        total = weights.sum(axis=1)
        mean = (weights * self.scores).sum(axis=1) / total
        variance = (weights * (self.scores - mean[:, None]) ** 2).sum(axis=1) / total
        return [(self.counts * part).sum(axis=1) for part in (peak + np.log(total), mean, variance)]


def approximate(
    outcomes: MemberOutcomes, shortfalls: np.ndarray, checkpoint: Checkpoint
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate P(total ≥ x), and the density, at each total shortfall x.

    The formulas are Lugannani and Rice's, and Daniels's. Both are NaN where they do not apply, as
    at the ends of the range.
    """
    tail, density = np.full((2, len(shortfalls)), np.nan)
    std = float(np.sqrt(outcomes.variance.sum()))
    inside = np.flatnonzero((shortfalls > 0) & (shortfalls < outcomes.worst_shortfall * (1 - 1e-9)))
    if std == 0 or not inside.size:
        return tail, density
    with np.errstate(all="ignore"):
        cumulants = _Cumulants(outcomes, std)
        scores = (shortfalls[inside] - outcomes.mean_shortfall.sum()) / std
        batch = max(_BATCH_TERMS // cumulants.scores.size, 1)

        def evaluate(tilts: np.ndarray) -> np.ndarray:
            parts = []
            for start in range(0, len(tilts), batch):
                checkpoint()
                parts.append(cumulants.at(tilts[start : start + batch]))
            return np.concatenate(parts, axis=1)

        # The saddlepoint solves K′(t) = x. K′ rises, so a table of it brackets every root.
        table = np.sinh(np.linspace(-30, 30, 241)) / np.abs(cumulants.scores).max()
        above = np.searchsorted(evaluate(table)[1], scores).clip(1, len(table) - 1)
        root = elementwise.find_root(
            lambda tilts, score: evaluate(tilts)[1] - score,
            (table[above - 1], table[above]),
            args=(scores,),
            tolerances={"xrtol": 1e-12, "fatol": 1e-13},
            maxiter=60,
        )
        tilts = np.where(root.success, root.x, np.nan)
        value, _, curvature = evaluate(tilts)
        w = np.sign(tilts) * np.sqrt(np.maximum(2 * (tilts * scores - value), 0))
        u = tilts * np.sqrt(curvature)
        near = (np.abs(scores) < _NEAR_MEAN) & (np.abs(w) < _NEAR_MEAN)
        correction = np.where(near, -cumulants.skewness / 6, 1 / u - 1 / w)
        normal_density = np.exp(-(w**2) / 2) / np.sqrt(2 * np.pi)
        tail[inside] = special.ndtr(-w) + normal_density * correction
        density[inside] = normal_density / np.sqrt(curvature) / std
        tail[(tail < 0) | (tail > 1)] = np.nan
    return tail, np.where(np.isfinite(density), density, np.nan)
