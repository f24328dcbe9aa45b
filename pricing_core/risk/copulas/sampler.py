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

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pricing_core._numerics.block import FIRST_FREE_PURPOSE, MAIN, Block, keyed_uniforms
from pricing_core._numerics.hypercube import path_integers
from pricing_core._numerics.philox import INTEGERS_PER_DRAW
from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.frank import fill_frank_tails, frank_number_count
from pricing_core.risk.copulas.gumbel_clayton import (
    fill_gumbel_clayton_tails,
    gumbel_clayton_number_count,
)
from pricing_core.risk.copulas.mixed import fill_frank_pairs
from pricing_core.risk.copulas.tree import BATCH, THRESHOLD_MARGIN, CopulaTree

# A sampler of one family takes at most so many streams of random numbers.
_STREAMS = np.uint64(8)


class CopulaSampler:
    """Draws the variables that pass their thresholds, which are given as tail probabilities.

    Some variable passes if an event's chance is below `passing_chance`, and none does otherwise.
    """

    def __init__(self, copula: Archimedean, thresholds: np.ndarray) -> None:
        thresholds = np.maximum(thresholds, THRESHOLD_MARGIN)
        self._tree = CopulaTree.from_copula(copula, thresholds)
        self._kernel: Callable[..., None] = fill_frank_tails
        self._number_count = frank_number_count(self._tree)
        if copula.family != "frank":
            gumbel = copula.family == "gumbel"
            self._kernel = partial(fill_gumbel_clayton_tails, gumbel)
            self._number_count = gumbel_clayton_number_count(gumbel, self._tree)
        chance = float(copula.any_in_tail(thresholds))
        self.passing_chance = chance if chance < 1 - 2 * THRESHOLD_MARGIN else 1.0

    def fill(
        self,
        block: Block,
        stream: np.uint64,
        positions: np.ndarray,
        chances: np.ndarray,
        tails: np.ndarray,
    ) -> None:
        """Set `tails[i, e]` to 1 − Uᵢ for the event with `chances[e]`, or to 1 if Uᵢ does not pass.

        The event's other random numbers are at `positions[e]` of `stream` and of up to 7 after it.
        """
        streams = math.ceil(self._number_count / INTEGERS_PER_DRAW)
        room = math.ceil(len(chances) / BATCH) * BATCH
        integers = path_integers(block, stream, streams, positions, room)
        self._kernel(self._tree, integers, self._number_count, chances, tails)


class MixedSampler:
    """Does the work of a `CopulaSampler` where a group's family is not the outer one.

    It draws every variable of every event, and an event's chance is just one of its random numbers.
    """

    passing_chance = 1.0

    def __init__(self, copula: Archimedean) -> None:
        self._copula = copula

    def fill(
        self,
        block: Block,
        stream: np.uint64,
        positions: np.ndarray,
        chances: np.ndarray,
        tails: np.ndarray,
    ) -> None:
        """Set `tails[i, e]` to 1 − Uᵢ for event e, whose random numbers are at `positions[e]`."""
        copula = self._copula
        no_paths = np.zeros(len(positions), np.int64)
        streams = stream + np.arange(2 * _STREAMS, dtype=np.uint64)
        uniforms = (keyed_uniforms(block.seed, each, no_paths, positions) for each in streams)
        if copula.family == "frank" and all(len(each.members) == 2 for each in copula.groups):
            fill_frank_pairs(copula, chances, uniforms, tails)
            return
        # Any other outer copula is independence, so each group is drawn by itself.
        for member in copula.members:
            tails[member] = next(uniforms)
        for number, group in enumerate(copula.groups):
            size = len(group.members)
            alone = Archimedean(group.family, group.theta, tuple(range(size)))
            own = np.empty((size, len(chances)))
            own_stream = stream + _STREAMS * np.uint64(2 + number)
            own_chances = next(uniforms) if number else chances
            CopulaSampler(alone, np.ones(size)).fill(block, own_stream, positions, own_chances, own)
            tails[list(group.members)] = own


def copula_sampler(copula: Archimedean, thresholds: np.ndarray) -> CopulaSampler | MixedSampler:
    """The sampler for a copula, of whose variables only those in these tails are needed."""
    return MixedSampler(copula) if copula.mixes_families else CopulaSampler(copula, thresholds)


def sample_copula(copula: Archimedean, variables: int, events: int, seed: int) -> np.ndarray:
    """Independent draws of the copula, by variable and event."""
    positions = np.arange(events, dtype=np.uint64)
    chances = keyed_uniforms(np.uint64(seed), MAIN, np.zeros(events, np.int64), positions)
    tails = np.empty((variables, events))
    sampler = copula_sampler(copula, np.ones(variables))
    block = Block.of_pairs(seed, MAIN, 0, 1, 1, stratified=False)
    sampler.fill(block, MAIN + FIRST_FREE_PURPOSE, positions, chances, tails)
    return 1 - tails
