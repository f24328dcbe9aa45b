"""The payoff of a `steps` trigger, for both engines."""

from dataclasses import dataclass

import numpy as np

from models.triggers import StepsTrigger
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as rows


@dataclass(frozen=True, eq=False)
class StepPayoff:
    """At the end of a cell a path is in one state: a band of total loss, or absorbed.

    Band 0 is at or below the first step, and band k is above step k but not the next. The last
    state is absorption, and is only reached under `on_absorption`.
    """

    thresholds: np.ndarray  # What the loss after the valuation must exceed; may be negative.
    start: int  # The band at the valuation.
    readout: np.ndarray  # By profile row and state: the profile of a path in that state.
    losses: np.ndarray  # In each state, as a fraction of the principal outstanding.
    absorbs: bool
    redeemed: float  # The fraction of face value paid at the moment of absorption.


def step_payoff(deal: Deal) -> StepPayoff:
    """The profile at a cell's end is `readout` times the probabilities of the states."""
    trigger, outstanding = deal.request.bond.trigger, deal.outstanding
    assert isinstance(trigger, StepsTrigger)
    absorption = trigger.on_absorption
    on_absorption = absorption.principal if absorption else 0.0
    redeemed = on_absorption if absorption and absorption.paid == "immediately" else 0.0
    kept = [1.0, *(step.principal for step in trigger.steps), on_absorption]
    coupons = [1.0, *(s.principal if s.coupon is None else s.coupon for s in trigger.steps), 0.0]
    repaid = [*kept[:-1], on_absorption - redeemed]

    states = []
    for left, paid, coupon in zip(kept, repaid, coupons, strict=True):
        impaired = left < outstanding - rows.ALL_OF_IT
        state = [0.0] * rows.ROWS
        state[rows.ATTACHED] = impaired
        state[rows.EXHAUSTED] = left <= rows.ALL_OF_IT
        state[rows.LOST] = impaired * (outstanding - left)
        state[rows.PRINCIPAL_GAP] = outstanding - paid
        state[rows.PRINCIPAL_IMPAIRED] = impaired * paid
        state[rows.COUPON_GAP] = deal.coupon_share - coupon
        state[rows.COUPON_IMPAIRED] = impaired * coupon
        states.append(state)
    readout = np.array(states).T
    thresholds = [step.above - deal.valuation.loss_to_date for step in trigger.steps]
    start = sum(threshold < 0 for threshold in thresholds)
    losses = readout[rows.LOST] / outstanding
    return StepPayoff(np.array(thresholds), start, readout, losses, bool(absorption), redeemed)
