"""A nested copula laid out as arrays, and the parts that every family's kernel shares.

The kernels work on batches of events. A row is an array with one number for each event of a batch.
The method, and the words chance, coordinate, share and gap, are explained in `sampler`.
"""

from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.elementary import log
from pricing_core._numerics.jit import routine
from pricing_core._numerics.philox import COARSE_OFFSET, COARSE_SCALE, INTEGERS_PER_DRAW
from pricing_core.risk.copulas.distribution import Archimedean

# With so many events in a batch, its rows stay in the first-level cache.
BATCH = 192
ALMOST_ONE = 1 - 2.0**-53
# Thresholds are held this far inside (0, 1), where the inverse generator is finite and positive.
THRESHOLD_MARGIN = 1e-12


class CopulaTree(NamedTuple):
    """A copula as nodes, which join their children. A child is a variable or a nested group.

    Node 0 is the outer copula. Its first children are the groups, and child g is also node g + 1.
    """

    thetas: np.ndarray  # By node.
    starts: np.ndarray  # Each node's first child, and then the number of children.
    shares: np.ndarray  # By child: the probability that it is the first of its node's to arrive.
    variables: np.ndarray  # By child: the variable's number, or −1 for a group.
    thresholds: np.ndarray  # By variable, as tail probabilities.

    @classmethod
    def from_copula(cls, copula: Archimedean, thresholds: np.ndarray) -> Self:
        """The tree whose shares are in proportion to the inverse generator at each threshold."""
        nodes = (copula, *copula.groups)
        shares = []
        for node in nodes:
            logs = node.log_inverse(np.minimum(node.child_tails(thresholds), 1 - THRESHOLD_MARGIN))
            shares.append(np.exp(logs - np.logaddexp.reduce(logs)))
        return cls(
            np.array([node.theta for node in nodes], dtype=float),
            np.cumsum([0, *map(len, shares)]),
            np.concatenate(shares),
            np.array([-1] * len(copula.groups) + [i for node in nodes for i in node.members]),
            thresholds,
        )


@routine
def read_batch(
    integers: np.ndarray, chances: np.ndarray, first: int, uniform_rows: int, draws: np.ndarray
) -> None:
    """Fill `draws`, by row and event, with the random numbers of a batch of events from `first` on.

    Row 0 gets their `chances`, the next `uniform_rows` get uniform numbers, and the rest get
    standard exponential ones. Each row of `integers`, as `path_integers` gives them, serves four of
    those. A short batch is padded with harmless events.
    """
    own = chances[first:]
    values = draws[0]
    for i in range(BATCH):
        values[i] = min(own[i], ALMOST_ONE) if i < len(own) else 0.5
    for row in range(len(draws) - 1):
        values = draws[row + 1]
        source = integers[row // INTEGERS_PER_DRAW]
        start = np.uint64(INTEGERS_PER_DRAW * first + row % INTEGERS_PER_DRAW)
        for i in range(BATCH):
            drawn = source[start + np.uint64(INTEGERS_PER_DRAW * i)]
            values[i] = drawn * COARSE_SCALE + COARSE_OFFSET
    for row in range(1 + uniform_rows, len(draws)):
        values = draws[row]
        for i in range(BATCH):
            values[i] = -log(values[i])


@routine
def assign_gaps(
    shares: np.ndarray, uniforms: np.ndarray, gaps: np.ndarray, out: np.ndarray
) -> None:
    """Pick which of a node's n children arrives first, and give the others the n − 1 rows of gaps.

    Each event's uniform picks the first, with the probabilities in `shares`. `out`, by child and
    event, gets 0 for that child. The others get the gaps in order.
    """
    last = len(shares) - 1
    low = 0.0
    for child in range(len(shares)):
        high = low + shares[child] if child < last else 1.0
        row = out[child]
        # Which gap is this child's, if the first to arrive is listed before it or after it.
        gaps_if_before = gaps[max(child - 1, 0)]
        gaps_if_after = gaps[min(child, last - 1)]
        for i in range(BATCH):
            # Reading both before choosing lets the loop vectorise.
            if_before = gaps_if_before[i]
            if_after = gaps_if_after[i]
            row[i] = if_before if uniforms[i] < low else if_after if uniforms[i] >= high else 0.0
        low = high


@routine
def copy_passing(tails: np.ndarray, threshold: float, out: np.ndarray) -> None:
    """Copy a batch's tail probabilities to `out`, with 1 for any that is not below `threshold`."""
    for i in range(min(len(out), BATCH)):
        out[i] = tails[i] if tails[i] < threshold else 1.0
