"""An exact sampler with no rejection, which draws each event's most extreme variable first.

In Marshall and Olkin's construction, Uᵢ = ψ(Tᵢ) for the copula's generator ψ. The coordinates Tᵢ
are independent and exponential, given a common random rate that is called the frailty. A small
coordinate gives a Uᵢ near 1, and so an extreme value.

Give each variable a share wᵢ, with Σ wᵢ = 1, and let S be the least of the Tᵢ / wᵢ. Then S is
exponential at the frailty's rate, and 1 − ψ(S) is uniform. It is the probability of a more extreme
event, and is called the event's chance. Variable i is the least with probability wᵢ, and then
Tᵢ = wᵢ·S. Every other coordinate is wᵢ·S plus an exponential gap. So S and the gaps can be drawn
as the first arrival of a Poisson process at the frailty's rate, and the gaps between its next
arrivals. A nested group is one variable of the outer copula, which sets the group's own S.

This has two uses. A gap has a closed-form law given the arrivals before it, so the frailties that
are hard to draw never are. And with shares in proportion to ψ⁻¹ of some thresholds, an event passes
a threshold exactly when its chance is small enough, so the other events need no more work.
"""

import numpy as np

from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.frank import fill_frank_tails
from pricing_core.risk.copulas.gumbel_clayton import fill_gumbel_clayton_tails
from pricing_core.risk.copulas.tree import THRESHOLD_MARGIN, CopulaTree


class CopulaSampler:
    """Draws the variables that pass their thresholds, which are given as tail probabilities.

    Some variable passes if an event's chance is below `passing_chance`, and none does otherwise.
    """

    def __init__(self, copula: Archimedean, thresholds: np.ndarray) -> None:
        thresholds = np.maximum(thresholds, THRESHOLD_MARGIN)
        self._family = copula.family
        self._tree = CopulaTree.from_copula(copula, thresholds)
        chance = float(copula.any_in_tail(thresholds))
        self.passing_chance = chance if chance < 1 - 2 * THRESHOLD_MARGIN else 1.0

    def fill(
        self,
        seed: np.uint64,
        stream: np.uint64,
        positions: np.ndarray,
        chances: np.ndarray,
        tails: np.ndarray,
    ) -> None:
        """Set `tails[i, e]` to 1 − Uᵢ for the event with `chances[e]`, or to 1 if Uᵢ does not pass.

        The event's other random numbers are at `positions[e]` of `stream` and of up to 7 after it.
        """
        arguments = self._tree, seed, stream, positions, chances, tails
        if self._family == "frank":
            fill_frank_tails(*arguments)
        else:
            fill_gumbel_clayton_tails(self._family == "gumbel", *arguments)
