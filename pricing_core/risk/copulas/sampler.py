"""An exact sampler with no rejection, which draws each event's most extreme variable first.

In Marshall and Olkin's construction Uᵢ = ψ(Tᵢ), where the exposures Tᵢ are exponential with a
common random rate, the frailty. Let each Tᵢ be watched at a speed wᵢ, with Σ wᵢ = 1. The first
arrives when the total exposure is S, where 1 − ψ(S) is uniform: call that the event's chance. It
is variable i with probability wᵢ, and then Tᵢ = wᵢ·S. Every other is wᵢ·S plus a gap, the wait
for a further arrival at the frailty's rate. A nested group is one variable of the outer copula,
and that variable is the first arrival of the group's own.

This has two uses. Gaps have closed-form laws given the arrivals before them, so the frailties that
are hard to draw never are. And with speeds in proportion to ψ⁻¹ of some thresholds, an event passes
a threshold exactly when its chance is small enough, so the others need no more work.
"""

import numpy as np

from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.frank import fill_frank_tails
from pricing_core.risk.copulas.powers import fill_power_tails
from pricing_core.risk.copulas.tree import tree_of

# Thresholds are held this far inside (0, 1), where their exposures are finite.
_MARGIN = 1e-12


class CopulaSampler:
    """Draws the variables that pass their thresholds, which are tail probabilities."""

    def __init__(self, copula: Archimedean, thresholds: np.ndarray) -> None:
        held = np.maximum(thresholds, _MARGIN)
        self._family, self._tree = copula.family, tree_of(copula, held, 1 - _MARGIN)
        reach = float(copula.any_in_tail(held))
        # Some variable passes if an event's chance is below this, and none otherwise.
        self.reach = reach if reach < 1 - 2 * _MARGIN else 1.0

    def fill(
        self,
        seed: np.uint64,
        stream: np.uint64,
        positions: np.ndarray,
        chances: np.ndarray,
        tails: np.ndarray,
    ) -> None:
        """tails[i, e] is 1 − Uᵢ for the event with `chances[e]`, or 1 if Uᵢ does not pass.

        The event's other numbers are at `positions[e]` of `stream` and of up to 7 after it.
        """
        arguments = self._tree, seed, stream, positions, chances, tails
        if self._family == "frank":
            fill_frank_tails(*arguments)
        else:
            fill_power_tails(self._family == "gumbel", *arguments)
