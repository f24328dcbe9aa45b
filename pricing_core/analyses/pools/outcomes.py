"""What each member of a pool can return."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.pool import PoolMember


@dataclass(frozen=True)
class Outcomes:
    """A row for each member: its best return, and how far short of that it may fall.

    Shortfalls are never negative and usually 0, which is what keeps a convolution short. Rows are
    padded with shortfalls of 0 that have no probability.
    """

    best: np.ndarray
    shortfall: np.ndarray
    probability: np.ndarray

    @property
    def mean_shortfall(self) -> np.ndarray:
        return (self.probability * self.shortfall).sum(axis=1)

    @property
    def variance(self) -> np.ndarray:
        return (self.probability * (self.shortfall - self.mean_shortfall[:, None]) ** 2).sum(axis=1)

    @property
    def worst_shortfall(self) -> float:
        """Of the whole pool."""
        return float(self.shortfall.max(axis=1).sum())


def outcomes_of(members: Sequence[PoolMember], repaid_is_gain: bool) -> Outcomes:
    """On principal a at rate α, the return is a·α, or −a·(1 − δα) if triggered with δ kept."""
    width = 1 + max(len(member.trigger_timing or [1]) for member in members)
    returns, probability = np.zeros((2, len(members), width))
    for row, member in enumerate(members):
        timing = np.array(member.trigger_timing or [1.0])
        kept = member.interest_kept or np.arange(len(timing)) / len(timing)
        triggered = slice(1, 1 + len(timing))
        returns[row, 0] = member.principal * (member.rate + repaid_is_gain)
        returns[row, triggered] = member.principal * (kept * member.rate - 1)
        probability[row, 0] = 1 - member.trigger_probability
        probability[row, triggered] = member.trigger_probability * timing / timing.sum()
    best = np.where(probability > 0, returns, -np.inf).max(axis=1)
    return Outcomes(best, np.where(probability > 0, best[:, None] - returns, 0.0), probability)
