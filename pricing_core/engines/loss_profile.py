"""The profile: what both engines compute, and all that a price needs to know of the risk.

A profile is an array of `ROWS` by cells. Each entry is an expected value, in fractions of face
value, and is 0 if nothing can happen. The first seven rows describe the end of each cell, as if
the bond matured there. A path is "impaired" once it has lost principal since the valuation.
"""

from dataclasses import dataclass

import numpy as np

from pricing_core._numerics.jit import inline

ATTACHED = 0  # Probability of being impaired.
EXHAUSTED = 1  # Probability that no principal is left.
LOST = 2  # Principal lost.
PRINCIPAL_GAP = 3  # Principal outstanding at the valuation, less what is repaid at this time.
PRINCIPAL_IMPAIRED = 4  # What is repaid at this time, on impaired paths only.
COUPON_GAP = 5  # The deal's `coupon_share`, less the share on which a coupon now would be paid.
COUPON_IMPAIRED = 6  # That share, on impaired paths only.

# Payments at a random moment inside a cell are kept as moments: row k of each range holds
# E[amount × Lₖ(s)], where Lₖ is a Legendre polynomial and s runs from −1 to 1 across the cell.
# That values them under any smooth discount curve, and keeps rates out of the engines.
MOMENTS = 4
ACCRUED = 7  # At a wipe-out: principal at the period's start × years since that start.
REDEEMED = ACCRUED + MOMENTS  # At an absorption: principal repaid at once.
ROWS = REDEEMED + MOMENTS

# Write-downs that come within this of the whole principal take all of it.
ALL_OF_IT = 1e-9
# Losses within this relative distance of a level equal it, so that 0.1 + 0.2 does not exceed 0.3.
TIE = 1e-11


@inline
def legendre(s: float) -> tuple[float, float, float, float]:
    """The first `MOMENTS` Legendre polynomials."""
    return 1.0, s, 1.5 * s * s - 0.5, s * (2.5 * s * s - 1.5)


@dataclass(frozen=True, eq=False)
class LossDistribution:
    """The positive losses, as fractions of the principal outstanding, and their probabilities.

    A continuous law is given as narrow bins, each at its mean. No bin spans a whole percent.
    """

    fractions: np.ndarray  # In increasing order.
    probabilities: np.ndarray

    def exceedance(self) -> np.ndarray:
        """The probability of each loss or a greater one."""
        return np.minimum(np.cumsum(self.probabilities[::-1])[::-1], 1.0)
