"""What each member of a pool can return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.pool import PoolMember


@dataclass(frozen=True)
class MemberOutcomes:
    """The possible returns of each member of a pool, as shortfalls from its best return.

    `best` has an entry for each member. `shortfall` and `probability` have a row for each member
    and a column for each outcome, and short rows are padded with zeros. Shortfalls are never
    negative and usually 0, which is what keeps a convolution short.
    """

    best: np.ndarray
    shortfall: np.ndarray
    probability: np.ndarray

    @classmethod
    def from_members(cls, members: Sequence[PoolMember], repaid_is_gain: bool) -> Self:
        """List each member's outcomes: untriggered, or triggered in each part of the year.

        On principal a at the rate α, the return is a·α, or −a·(1 − δα) if the bond is triggered
        with the share δ of its interest kept. With `repaid_is_gain` the first is a·(1 + α).
        """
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
        return cls(best, np.where(probability > 0, best[:, None] - returns, 0.0), probability)

    @property
    def mean_shortfall(self) -> np.ndarray:
        return (self.probability * self.shortfall).sum(axis=1)

    @property
    def variance(self) -> np.ndarray:
        return (self.probability * (self.shortfall - self.mean_shortfall[:, None]) ** 2).sum(axis=1)

    @property
    def worst_shortfall(self) -> float:
        """The greatest possible total shortfall of the whole pool."""
        return float(self.shortfall.max(axis=1).sum())
