"""The loss profile: what both engines compute, and all that a price needs to know of the risk.

A profile is an array of `ROWS` rows by time steps. Each entry is an expected value, in fractions
of face value, and is 0 if nothing can happen. The first seven rows describe the end of each step,
as if the bond matured there. A path is impaired once it has lost principal since the valuation.
"""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import inline
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.events.timeline import Timeline

ATTACHED = 0  # The probability of being impaired.
EXHAUSTED = 1  # The probability that no principal is left.
LOST = 2  # The principal lost.
PRINCIPAL_SHORTFALL = 3  # The principal outstanding at the valuation, less what is repaid now.
# The two rows that count impaired paths alone serve issuer default, which may be likelier on them.
PRINCIPAL_IMPAIRED = 4  # What is repaid now, on impaired paths.
COUPON_SHORTFALL = 5  # The contract's `coupon_share`, less the share that earns a coupon due now.
COUPON_IMPAIRED = 6  # The share that earns a coupon due now, on impaired paths.

# A payment made at a random moment inside a step takes `MOMENTS` rows. Row k of them holds
# E[amount × Lₖ(s)], where Lₖ is a Legendre polynomial and s runs from −1 to 1 across the step.
# That is enough to value it under any smooth discount curve, and keeps rates out of the kernels.
MOMENTS = 4
ACCRUED = 7  # At a wipe-out: the principal at the period's start × the years since that start.
REDEEMED = ACCRUED + MOMENTS  # The principal repaid before maturity.
ROWS = REDEEMED + MOMENTS


def horizon_steps(contract: Contract, timeline: Timeline) -> np.ndarray:
    """The time steps that end the contract's first year on risk, and its term.

    The whole distribution of its losses is needed at these two horizons.
    """
    return timeline.step_at(np.array([contract.first_year_on_risk_end, contract.schedule.maturity]))


def year_end_steps(contract: Contract, timeline: Timeline) -> list[int]:
    """The last time step of each of the contract's `years_on_risk`. The last year ends the term."""
    count = len(contract.years_on_risk)
    last = int(timeline.step_at(contract.schedule.maturity))
    return [*(timeline.year_steps[1:count] - 1).tolist(), last] if count > 1 else [last][:count]


@inline
def legendre_terms(time: float, start: float, end: float) -> tuple[float, float, float, float]:
    """The `MOMENTS` Legendre polynomials at a time within the step from `start` to `end`."""
    s = 2 * (time - start) / (end - start) - 1
    return 1.0, s, 1.5 * s * s - 0.5, s * (2.5 * s * s - 1.5)


def path_profile(
    contract: Contract, principal: float, coupon_share: float, redeemed: bool = False
) -> list[float]:
    """The rows before `ACCRUED`, for one path with this principal and share earning a coupon."""
    outstanding = contract.state.principal
    impaired = principal < outstanding - PRINCIPAL_TOLERANCE
    repaid = 0.0 if redeemed else principal
    return [
        impaired,
        principal <= PRINCIPAL_TOLERANCE,
        impaired * (outstanding - principal),
        outstanding - repaid,
        impaired * repaid,
        contract.coupon_share - coupon_share,
        impaired * coupon_share,
    ]


class LossDistribution(NamedTuple):
    """The positive losses, as fractions of the principal outstanding, and their probabilities.

    A continuous law is given as narrow bins, each at its mean. No bin spans a whole percent.
    """

    fractions: np.ndarray  # In increasing order.
    probabilities: np.ndarray

    def exceedance(self) -> np.ndarray:
        """The probability of each loss or a greater one."""
        return np.minimum(self.probabilities[::-1].cumsum()[::-1], 1.0)
