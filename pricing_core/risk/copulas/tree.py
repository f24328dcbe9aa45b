"""A copula laid out for the sampler, and the steps that every family's kernel shares.

Kernels work on batches of events. A "row" holds one number for each event of a batch.
"""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.elementary import log
from pricing_core._numerics.jit import routine
from pricing_core._numerics.philox import uniform_four
from pricing_core.risk.copulas.distribution import Archimedean

# A batch's rows stay in the first-level cache.
BATCH = 192
ALMOST_ONE = 1 - 2.0**-53


class Tree(NamedTuple):
    """Node 0 is the outer copula. Its child g is node g + 1, for as long as there are groups."""

    thetas: np.ndarray  # By node.
    starts: np.ndarray  # Each node's first child, then the number of children.
    speeds: np.ndarray  # By child. Those of one node sum to 1.
    variables: np.ndarray  # By child: its number, or −1 for a group.
    thresholds: np.ndarray  # By variable, as tail probabilities.


def tree_of(copula: Archimedean, thresholds: np.ndarray, most: float) -> Tree:
    """Speeds are in proportion to the exposures of the thresholds, taken as at most `most`."""
    nodes, speeds = (copula, *copula.groups), []
    for node in nodes:
        logs = node.log_exposures(np.minimum(node.child_tails(thresholds), most))
        speeds.append(np.exp(logs - np.logaddexp.reduce(logs)))
    return Tree(
        np.array([node.theta for node in nodes], dtype=float),
        np.cumsum([0, *map(len, speeds)]),
        np.concatenate(speeds),
        np.array([-1] * len(copula.groups) + [i for node in nodes for i in node.members]),
        thresholds,
    )


@routine
def start_batch(
    seed: np.uint64,
    stream: np.uint64,
    positions: np.ndarray,
    chances: np.ndarray,
    plain: int,
    draws: np.ndarray,
) -> None:
    """Row 0 gets the chances, the next `plain` get uniform numbers, and the rest exponential.

    Each four rows after the first take a stream. A short batch is padded with harmless events.
    """
    count, own, spare = min(len(chances), BATCH), draws[0], np.empty(BATCH)
    for i in range(BATCH):
        own[i] = min(chances[i], ALMOST_ONE) if i < count else 0.5
    for row in range(1, len(draws), 4):
        a = draws[row]
        b = draws[row + 1] if row + 1 < len(draws) else spare
        c = draws[row + 2] if row + 2 < len(draws) else spare
        d = draws[row + 3] if row + 3 < len(draws) else spare
        for i in range(BATCH):
            place = positions[i] if i < count else np.uint64(0)
            a[i], b[i], c[i], d[i] = uniform_four(seed, stream + np.uint64(row >> 2), place)
    for row in range(1 + plain, len(draws)):
        own = draws[row]
        for i in range(BATCH):
            own[i] = -log(own[i])


@routine
def deal_gaps(speeds: np.ndarray, choices: np.ndarray, gaps: np.ndarray, out: np.ndarray) -> None:
    """Give each child of a node one of `gaps`, except the first to arrive, which gets 0."""
    low, last = 0.0, len(speeds) - 1
    for child in range(len(speeds)):
        high, own = low + speeds[child] if child < last else 1.0, out[child]
        if_earlier, if_later = gaps[max(child - 1, 0)], gaps[min(child, last - 1)]
        for i in range(BATCH):
            earlier, later = if_earlier[i], if_later[i]
            own[i] = earlier if choices[i] < low else later if choices[i] >= high else 0.0
        low = high


@routine
def store(row: np.ndarray, threshold: float, tails: np.ndarray) -> None:
    """Copy a variable's tail probabilities out, with 1 for those that do not pass."""
    for i in range(min(len(tails), BATCH)):
        tails[i] = row[i] if row[i] < threshold else 1.0
