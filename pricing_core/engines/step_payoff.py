"""What a `steps` trigger pays in each of its outcomes, in the form that both engines use."""

from functools import cached_property
from typing import cast

import numpy as np

from pricing_core.contract.terms import Contract
from pricing_core.contract.triggers.steps import Payout, Steps
from pricing_core.engines import loss_profile
from pricing_core.engines.loss_profile import LossDistribution, path_profile


class StepPayoff:
    """At any time a path is in one outcome: one of the trigger's bands of total loss, or absorbed.

    Absorption comes last, and is only reached under `on_absorption`. The loss profile at that time
    is `profiles`, which is by profile row and outcome, times the outcomes' probabilities.
    """

    def __init__(self, contract: Contract) -> None:
        trigger = cast(Steps, contract.trigger)
        columns = [path_profile(contract, *payout) for payout in trigger.payouts]
        self._absorbs = trigger.on_absorption is not None
        ending = trigger.on_absorption or Payout(0.0, 0.0)
        columns.append(path_profile(contract, *ending, trigger.repaid_at_absorption))
        self.profiles = np.zeros((loss_profile.ROWS, len(columns)))
        self.profiles[: loss_profile.ACCRUED] = np.array(columns).T
        losses = [column[loss_profile.LOST] / contract.state.principal for column in columns]
        ranked = sorted((loss, outcome) for outcome, loss in enumerate(losses) if loss > 0)
        self._losing = np.array([outcome for _, outcome in ranked], dtype=int)
        self._losses = np.array([loss for loss, _ in ranked], dtype=float)

    @cached_property
    def loses_once(self) -> bool:
        """Whether there is only one size of loss, so that a rising total writes down only once."""
        reachable = self._losing < self.profiles.shape[1] - (not self._absorbs)
        sizes = set(self._losses[reachable].tolist())
        # Absorption could also give back what a step has taken.
        return len(sizes) <= 1 and not (self._absorbs and not self.profiles[loss_profile.LOST, -1])

    def loss_distribution(self, probabilities: np.ndarray) -> LossDistribution:
        """The distribution of principal lost, from the probability of each outcome."""
        return self.loss_distributions(probabilities[None])[0]

    def loss_distributions(self, probabilities: np.ndarray) -> list[LossDistribution]:
        """The `loss_distribution` of each row of these probabilities."""
        chances = np.maximum(probabilities.take(self._losing, axis=1), 0.0)
        return [LossDistribution(self._losses, own) for own in chances]
