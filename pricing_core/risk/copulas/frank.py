"""The kernel for the Frank copula, by the method that `sampler` explains.

Given the frailty, which is a random rate, the variables' coordinates follow from the first few
arrivals of a Poisson process at that rate. Frank's frailty is a whole number n, so that process is
n sources, each sending arrivals at rate 1. An arrival is held as its tail probability, 1 − U, and
the gap Z between two as 1 − e^−Z. The smallest of those is about e^−θ, so the schema's limit on θ
keeps them in range.
"""

import math

import numpy as np

from pricing_core._numerics.elementary import expm1, log1p
from pricing_core._numerics.jit import inline, kernel, routine
from pricing_core.risk.copulas.tree import (
    ALMOST_ONE,
    BATCH,
    CopulaTree,
    assign_gaps,
    copy_passing,
    read_batch,
)


def frank_number_count(tree: CopulaTree) -> int:
    """How many random numbers an event needs, beside its chance.

    They are a uniform for each node and another for each group, and then exponential numbers: one
    for the outer frailty, one for each outer gap, and three for each gap within a group, less one.
    """
    outer = int(tree.starts[1])
    return len(tree.thetas) + outer + 3 * (len(tree.thresholds) - outer)


@kernel
def fill_frank_tails(
    tree: CopulaTree,
    integers: np.ndarray,
    number_count: int,
    chances: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Sample a nested Frank copula, given each event's chance: that of a more extreme event.

    `tails[i, e]` gets 1 − Uᵢ for event e, or 1 if that is not below the variable's threshold. Each
    node, the outer one first, draws the gaps that follow its first arrival, and assigns them to its
    children. That settles each child: a variable's value, or a nested group's first arrival.
    """
    thetas, starts, shares, variables, thresholds = tree
    nodes = len(thetas)
    draws = np.empty((1 + number_count, BATCH))  # The chance comes first.
    frailties = draws[2 * nodes]
    children = np.empty((len(shares), BATCH))  # Each child's gap, and then its tail probability.
    all_gaps = np.empty((len(tails), BATCH))
    work = np.empty((7, BATCH))
    for first in range(0, len(chances), BATCH):
        read_batch(integers, chances, first, 2 * nodes - 1, draws)
        _to_frailties(thetas[0], draws[0], frailties, work[0])
        row = 2 * nodes + 1
        for node in range(nodes):
            start, stop = starts[node], starts[node + 1]
            theta = thetas[node]
            first_tails = children[node - 1] if node else draws[0]
            gaps = all_gaps[: stop - start - 1]
            if node:
                own = draws[nodes + node], draws[row:]
                _nested_gaps(thetas[0], theta, first_tails, frailties, *own, gaps, work)
            else:
                for k in range(len(gaps)):
                    _source_gaps(frailties, draws[row + k], gaps[k])
            row += 3 * len(gaps) - 1 if node else len(gaps)
            assign_gaps(shares[start:stop], draws[1 + node], gaps, children[start:stop])
            _inverse_generator(theta, first_tails, work[0])
            for child in range(start, stop):
                _gaps_to_tails(theta, shares[child], work[0], children[child])
                variable = variables[child]
                if variable >= 0:
                    copy_passing(children[child], thresholds[variable], tails[variable, first:])


@inline
def _to_frailties(theta: float, chances: np.ndarray, draws: np.ndarray, odds: np.ndarray) -> None:
    """Replace a batch's exponential `draws` by the Frank frailties, given the events' chances.

    A frailty is then geometric on 1, 2, ..., with the ratio 1 − e^(−θU), where U = 1 − chance.
    `odds` is working space.
    """
    _fill_odds(theta, chances, odds)
    for i in range(BATCH):
        draws[i] = 1 + np.floor(draws[i] / log1p(1 / odds[i]))


@routine
def _source_gaps(sources: np.ndarray, exponentials: np.ndarray, gaps: np.ndarray) -> None:
    """For a batch, the gap Z to the next arrival from any of so many sources of rate 1.

    Z is an exponential number over the number of sources, and so infinite if there are none. `gaps`
    gets 1 − e^−Z.
    """
    for i in range(BATCH):
        gaps[i] = -expm1(-exponentials[i] / sources[i])


@routine
def _fill_odds(theta: float, tails: np.ndarray, odds: np.ndarray) -> None:
    """For a batch, set `odds` to e^(θU) − 1, where U = 1 − tail.

    These are the odds q / (1 − q) of q = 1 − e^(−θU). They stay positive if rounding takes U to 0.
    """
    for i in range(BATCH):
        odds[i] = expm1(theta * max(1 - tails[i], 1 - ALMOST_ONE))


@routine
def _gaps_to_rises(theta: float, odds: np.ndarray, gaps: np.ndarray) -> None:
    """Replace each gap of a batch, held as 1 − e^−Z, by what it adds to a tail probability.

    That rise is log(1 + odds·gap) / θ, where `odds` is e^(θU) − 1 at the arrival before the gap.
    """
    scale = 1 / theta
    for i in range(BATCH):
        gaps[i] = log1p(odds[i] * gaps[i]) * scale


@inline
def _nested_gaps(
    outer_theta: float,
    theta: float,
    first_tails: np.ndarray,
    frailties: np.ndarray,
    uniforms: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    work: np.ndarray,
) -> None:
    """Draw the gaps between a nested Frank group's arrivals, given the tail of its first.

    `gaps` is by gap and event, and gets 1 − e^−Z. Each gap takes three rows of exponential `draws`,
    except that for the first, whose one source gives a uniform gap, `uniforms` stand in for one.

    The group's frailty is never drawn. Each source of the outer frailty holds a cluster of the
    group's own sources, which show themselves by their arrivals. The next arrival is the earliest
    of three: from a source already seen, from a new cluster, or from a source still hidden in the
    clusters seen. The hidden ones are negative binomial in number. Their shape grows by 1 with each
    that is found, and by 1 − outer θ / θ with each new cluster.
    """
    tails = work[0]  # At the latest arrival.
    seen_sources = work[1]
    shapes = work[2]
    unseen_clusters = work[3]
    odds = work[4]
    seen_rises = work[5]  # The rise in the tail, if a source already seen is next.
    new_rises = work[6]  # The same, if a new cluster is next.
    ratio = outer_theta / theta
    for i in range(BATCH):
        tails[i] = first_tails[i]
        seen_sources[i] = 1.0
        shapes[i] = 1 - ratio
        unseen_clusters[i] = frailties[i] - 1
    for k in range(len(gaps)):
        _fill_odds(outer_theta, tails, odds)
        _source_gaps(unseen_clusters, draws[3 * k], new_rises)
        _gaps_to_rises(outer_theta, odds, new_rises)
        _fill_odds(theta, tails, odds)
        if k:
            _source_gaps(seen_sources, draws[3 * k - 1], seen_rises)
        else:
            for i in range(BATCH):
                seen_rises[i] = uniforms[i]
        _gaps_to_rises(theta, odds, seen_rises)
        rises = gaps[k]
        exponentials = draws[3 * k + 1]
        for i in range(BATCH):
            rises[i] = min(seen_rises[i], new_rises[i], exponentials[i] / (shapes[i] * theta))
        # Note what arrived, if another gap follows. Truth values as 0 or 1 spare branches.
        for i in range(BATCH if k + 1 < len(gaps) else 0):
            rise = rises[i]
            new_source = np.float64(rise < seen_rises[i])
            new_cluster = new_source * (rise == new_rises[i]) * min(unseen_clusters[i], 1.0)
            tails[i] += rise
            seen_sources[i] += new_source
            shapes[i] = shapes[i] + new_source - ratio * new_cluster
            unseen_clusters[i] -= new_cluster
        for i in range(BATCH):
            rises[i] = expm1(theta * rises[i]) / odds[i]  # From a rise back to a gap.


@inline
def _inverse_generator(theta: float, tails: np.ndarray, out: np.ndarray) -> None:
    """For a batch, set `out` to Frank's ψ⁻¹(1 − tail) = −log(1 − (e^(θ·tail) − 1) / (e^θ − 1))."""
    scale = 1 / math.expm1(theta)
    for i in range(BATCH):
        out[i] = min(expm1(theta * tails[i]) * scale, ALMOST_ONE)
    for i in range(BATCH):
        out[i] = -log1p(-out[i])


@inline
def _gaps_to_tails(
    theta: float, share: float, first_coordinates: np.ndarray, gaps: np.ndarray
) -> None:
    """Turn one variable's random gaps into its tail probabilities, 1 − U, for a batch of events.

    The variable may be a nested group. Its coordinate is t = share·S + Z, where `first_coordinates`
    holds S, the first arrival among it and its siblings, and `share` is its chance of being the
    most extreme of them. `gaps` holds 1 − e^−Z, and is replaced by 1 − ψ(t) for Frank's generator
    ψ. That is log(1 + (e^θ − 1)(1 − e^−t)) / θ.
    """
    growth = math.expm1(theta)
    scale = 1 / theta
    for i in range(BATCH):
        gaps[i] -= (1 - gaps[i]) * expm1(-share * first_coordinates[i])  # Now 1 − e^−t.
    for i in range(BATCH):
        gaps[i] = log1p(growth * gaps[i]) * scale
