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

from typing import NamedTuple

import numpy as np

from pricing_core.jit import kernel, routine
from pricing_core.sampling.copulas import frank, powers
from pricing_core.sampling.copulas.distribution import Archimedean
from pricing_core.sampling.philox import uniform_four

GUMBEL, CLAYTON, FRANK = range(3)
_FAMILIES = {"gumbel": GUMBEL, "clayton": CLAYTON, "frank": FRANK}

# Events are worked on in batches that stay in the first-level cache.
_BATCH = 192
_WORK_ROWS = 7
# Thresholds are held this far inside (0, 1), where their exposures are finite.
_MARGIN = 1e-12


class Tree(NamedTuple):
    """Node 0 is the outer copula. Its child g is node g + 1, for as long as there are groups."""

    family: int
    thetas: np.ndarray  # By node.
    starts: np.ndarray  # Each node's first child, then the number of children.
    log_weights: np.ndarray  # By child: its speed within its node.
    bounds: np.ndarray  # By child: the speeds of its node, summed up to and with its own.
    variables: np.ndarray  # By child: its number, or −1 for a group.
    draws: int  # The uniform numbers that one event takes, besides its chance.


def tree_of(copula: Archimedean, tails: np.ndarray) -> tuple[Tree, float]:
    """A sampler, and the chance below which some Uᵢ exceeds 1 − tails[i]."""
    tails, nodes = np.maximum(tails, _MARGIN), (copula, *copula.groups)
    exposures = [
        node.log_exposures(np.minimum(node.child_tails(tails), 1 - _MARGIN)) for node in nodes
    ]
    log_weights = [own - np.logaddexp.reduce(own) for own in exposures]
    family, gaps = _FAMILIES[copula.family], len(tails) - 1
    nested = sum(len(group.members) - 1 for group in copula.groups)
    exponentials = (2 * gaps + nested, gaps + nested, 1 + gaps + 2 * nested)[family]
    tree = Tree(
        family,
        np.array([node.theta for node in nodes], dtype=float),
        np.cumsum([0, *map(len, log_weights)]),
        np.concatenate(log_weights),
        np.concatenate([np.append(np.cumsum(np.exp(own[:-1])), 1.0) for own in log_weights]),
        np.array([-1] * len(copula.groups) + [i for node in nodes for i in node.members]),
        len(nodes) + exponentials,
    )
    chance = float(copula.any_in_tail(tails))
    return tree, chance if chance < 1 - 2 * _MARGIN else 1.0


@kernel
def fill_tails(
    tree: Tree,
    seed: np.uint64,
    stream: np.uint64,
    positions: np.ndarray,
    chances: np.ndarray,
    tails: np.ndarray,
) -> None:
    """tails[i, e] is 1 − Uᵢ for the event with `chances[e]`.

    Its other numbers are at `positions[e]` of `stream` and of up to 7 streams after it.
    """
    nodes = len(tree.thetas)
    draws = np.empty(((tree.draws + 3) // 4 * 4, _BATCH))
    levels, gaps = np.empty((len(tree.variables), _BATCH)), np.empty((2 * len(tails), _BATCH))
    work, places, first = np.empty((_WORK_ROWS + 2, _BATCH)), np.empty(_BATCH, np.uint64), 0
    own = work[_WORK_ROWS]
    while first < len(chances):
        count = min(_BATCH, len(chances) - first)
        for i in range(count):
            at = np.uint64(first + i)
            places[i], own[i] = positions[at], min(chances[at], 1 - 2.0**-53)
        for i in range(count, _BATCH):
            places[i], own[i] = 0, 0.5
        _draw(seed, stream, places, nodes, tree.draws, draws)
        if tree.family == FRANK:
            _frank_levels(tree, own, draws, gaps, levels, work)
        else:
            _power_levels(tree, own, draws, gaps, levels, work)
        for child in range(nodes - 1, len(levels)):
            source, target = levels[child], tails[tree.variables[child]]
            for i in range(count):
                target[np.uint64(first + i)] = source[i]
        first += count


@routine
def _draw(
    seed: np.uint64, stream: np.uint64, places: np.ndarray, plain: int, used: int, out: np.ndarray
) -> None:
    """`plain` rows of uniform numbers, then exponential ones up to row `used`."""
    for four in range(len(out) // 4):
        a, b, c, d = out[4 * four], out[4 * four + 1], out[4 * four + 2], out[4 * four + 3]
        for i in range(len(places)):
            a[i], b[i], c[i], d[i] = uniform_four(seed, stream + np.uint64(four), places[i])
    for row in range(plain, used):
        values = out[row]
        powers.take_logs(values)
        for i in range(len(values)):
            values[i] = -values[i]


@routine
def _deal_gaps(
    tree: Tree, node: int, choices: np.ndarray, gaps: np.ndarray, no_gap: float, out: np.ndarray
) -> None:
    """Give a gap to each child of a node, except the one that `choices` makes the first."""
    start, last = tree.starts[node], tree.starts[node + 1] - tree.starts[node] - 1
    low = 0.0
    for k in range(last + 1):
        high, own = tree.bounds[start + k], out[start + k]
        if_earlier, if_later = gaps[max(k - 1, 0)], gaps[min(k, last - 1)]
        for i in range(len(choices)):
            earlier, later = if_earlier[i], if_later[i]
            own[i] = earlier if choices[i] < low else later if choices[i] >= high else no_gap
        low = high


@routine
def _power_levels(
    tree: Tree,
    chances: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    levels: np.ndarray,
    work: np.ndarray,
) -> None:
    """Leave each variable's tail probability in its row of `levels`."""
    thetas, starts, gumbel = tree.thetas, tree.starts, tree.family == GUMBEL
    nodes, count, first = len(thetas), len(gaps) // 2 - 1, work[_WORK_ROWS + 1]
    outer, row, taken = gaps[:count], nodes + count, starts[1] - 1
    powers.first_levels(gumbel, thetas[0], chances, first)
    if gumbel:
        # A Gumbel copula is a group nested in independence, whose gaps are exponential.
        for k in range(count):
            powers.take_logs(draws[row + k])
        powers.stable_gaps(1 / thetas[0], first, draws[row:], draws[nodes:], outer, work)
        row += count
    else:
        powers.gamma_gaps(thetas[0], first, draws[nodes:], outer, work)
    for node in range(nodes):
        own = outer
        if node:
            first, ratio = levels[node - 1], thetas[0] / thetas[node]
            own = gaps[count : count + starts[node + 1] - starts[node] - 1]
            _scale(first, 1 / ratio)
            powers.stable_gaps(ratio, first, outer[taken:], draws[row:], own, work)
            row, taken = row + len(own), taken + len(own)
        powers.to_exposures(gumbel, first, work[0])
        _deal_gaps(tree, node, draws[node], own, powers.NO_GAP, levels)
        for child in range(starts[node], starts[node + 1]):
            powers.add_share(gumbel, tree.log_weights[child], work[0], levels[child], work[1])
            if tree.variables[child] >= 0:
                powers.to_tails(gumbel, thetas[node], levels[child])


@routine
def _frank_levels(
    tree: Tree,
    chances: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    levels: np.ndarray,
    work: np.ndarray,
) -> None:
    """Leave each variable's tail probability in its row of `levels`."""
    thetas, starts, frailties = tree.thetas, tree.starts, work[_WORK_ROWS + 1]
    nodes, first = len(thetas), chances
    _scale(first, thetas[0])
    frank.draw_frailties(thetas[0], first, draws[nodes], frailties)
    row = nodes + 1
    for node in range(nodes):
        own, theta = gaps[: starts[node + 1] - starts[node] - 1], thetas[node]
        if node:
            first, ratio = levels[node - 1], thetas[0] / theta
            _scale(first, 1 / ratio)
            frank.nested_gaps(theta, ratio, first, frailties, draws[row:], own, work)
        else:
            for k in range(len(own)):
                frank.unit_gaps(frailties, draws[row + k], own[k])
        row += len(own) * (3 if node else 1)
        frank.to_exposures(theta, first, work[0])
        _deal_gaps(tree, node, draws[node], own, frank.NO_GAP, levels)
        for child in range(starts[node], starts[node + 1]):
            frank.add_share(theta, tree.log_weights[child], work[0], levels[child])
            if tree.variables[child] >= 0:
                _scale(levels[child], 1 / theta)


@routine
def _scale(values: np.ndarray, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor
