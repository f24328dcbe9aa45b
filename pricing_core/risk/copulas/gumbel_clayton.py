"""The kernel for Gumbel and Clayton copulas, by the method that `sampler` explains.

An arrival at the coordinate T is held as its "negative log", −log U, where U = ψ(T). Both
generators raise a base to a power: the base is T for Gumbel, and 1 + T for Clayton. Bases overflow
at large θ, but their ratios within one event cannot. So gaps and bases are held as multiples of
the base at their node's first arrival.
"""

import numpy as np

from pricing_core._numerics.elementary import exp, expm1, log1p
from pricing_core._numerics.jit import inline, kernel, routine
from pricing_core.risk.copulas.tree import (
    ALMOST_ONE,
    BATCH,
    CopulaTree,
    assign_gaps,
    copy_passing,
    read_batch,
)


def gumbel_clayton_number_count(gumbel: bool, tree: CopulaTree) -> int:
    """How many random numbers an event needs, beside its chance.

    They are a uniform for each node, and then exponential numbers: one for each outer gap, one for
    each gap within a group, and for Gumbel a second for each outer gap.
    """
    variables = len(tree.thresholds)
    return len(tree.thetas) + (variables - 1) * (1 + gumbel) + variables - int(tree.starts[1])


@kernel
def fill_gumbel_clayton_tails(
    gumbel: bool,
    tree: CopulaTree,
    integers: np.ndarray,
    number_count: int,
    chances: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Sample a nested Gumbel or Clayton copula, given each event's chance of a more extreme one.

    `tails[i, e]` gets 1 − Uᵢ for event e, or 1 if that is not below the variable's threshold. Each
    node, the outer one first, draws the gaps that follow its first arrival, and assigns them to its
    children. That settles each child: a variable's value, or a nested group's first arrival.
    The outer node draws more gaps than its children need, since each gap in a group uses one too.
    """
    thetas, starts, shares, variables, thresholds = tree
    nodes = len(thetas)
    gap_count = len(tails) - 1
    nested_gaps = len(tails) - starts[1]
    draws = np.empty((1 + number_count, BATCH))  # The chance comes first.
    neg_logs = np.empty((len(shares), BATCH))  # By child: −log U.
    bases = np.empty((len(shares), BATCH))  # By child: its gap, and then its base.
    outer_gaps = np.empty((gap_count, BATCH))
    inner_gaps = np.empty((gap_count, BATCH))
    work = np.empty((4, BATCH))
    for first in range(0, len(chances), BATCH):
        read_batch(integers, chances, first, nodes, draws)
        used = starts[1] - 1  # Of the outer gaps. The outer node's children take the first.
        row = 1 + nodes
        for node in range(nodes):
            start, stop = starts[node], starts[node + 1]
            theta = thetas[node]
            if node:
                arrival = neg_logs[node - 1]
                gaps = inner_gaps[: stop - start - 1]
                _nested_gaps(
                    thetas[0] / theta, bases[node - 1], outer_gaps[used:], draws[row:], gaps, work
                )
                used += len(gaps)
            else:
                arrival = draws[0]
                gaps = outer_gaps
                _tails_to_neg_logs(arrival)
                if gumbel:
                    # It is a group nested in independence, whose θ is 1 and gaps exponential.
                    exponentials = draws[row + gap_count + nested_gaps :]
                    _nested_gaps(1 / theta, arrival, exponentials, draws[row:], gaps, work)
                else:
                    _clayton_gaps(theta, draws[row:], gaps, work[0])
            row += len(gaps)
            assign_gaps(shares[start:stop], draws[1 + node], gaps, bases[start:stop])
            _relative_coordinates(gumbel, theta, arrival, work[0])
            for child in range(start, stop):
                values = neg_logs[child]
                _place_child(gumbel, theta, shares[child], arrival, work[0], bases[child], values)
                variable = variables[child]
                if variable >= 0:
                    _neg_logs_to_tails(values)
                    copy_passing(values, thresholds[variable], tails[variable, first:])


@inline
def _tails_to_neg_logs(values: np.ndarray) -> None:
    """Replace each tail probability 1 − U of a batch by −log U."""
    for i in range(BATCH):
        values[i] = -log1p(-values[i])


@inline
def _neg_logs_to_tails(values: np.ndarray) -> None:
    """Replace each −log U of a batch by the tail probability 1 − U."""
    for i in range(BATCH):
        values[i] = -expm1(-values[i])


@inline
def _clayton_gaps(theta: float, draws: np.ndarray, gaps: np.ndarray, bases: np.ndarray) -> None:
    """Draw the gaps between an outer Clayton copula's arrivals, from exponential `draws` E.

    Both arrays are by gap and event. After n arrivals, the last at T, the frailty is gamma with the
    shape 1/θ + n and the rate 1 + T, which is called the base. So the next gap is
    base·(e^(E / shape) − 1). Gaps are held as multiples of the first arrival's base. `bases` is
    working space.
    """
    for k in range(len(gaps)):
        row = gaps[k]
        exponentials = draws[k]
        scale = 1 / (1 / theta + k + 1)
        for i in range(BATCH):
            base = bases[i] if k else 1.0
            row[i] = base * expm1(exponentials[i] * scale)
            bases[i] = base + row[i]


@routine
def _nested_gaps(
    ratio: float,
    outer_bases: np.ndarray,
    outer_gaps: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    work: np.ndarray,
) -> None:
    """Draw the gaps between a nested group's arrivals. The outer θ is `ratio` times the group's.

    A base is the coordinate T for Gumbel, or 1 + T for Clayton. `gaps`, by gap and event, gets
    multiples of the group's base at its first arrival. `outer_bases` is the outer copula's base
    there, in the unit of `outer_gaps`. Each gap takes a row of those and of exponential `draws`.

    The group's frailty is a sum of the jumps of a stable process, and is never drawn. The next
    arrival is the earlier of two: from a new jump, one outer gap later, or from the jumps already
    seen. After k arrivals from n jumps, their sum is gamma with the shape k − n·ratio.
    """
    bases = work[0]
    shapes = work[1]
    outer_scales = work[2]  # 1 over the outer copula's base at the latest arrival.
    log_growths = work[3]  # The logarithm of the factor by which a gap multiplies the base.
    power = 1 / ratio  # The group's base grows as this power of the outer one.
    for i in range(BATCH):
        bases[i] = 1.0
        shapes[i] = 1 - ratio
        outer_scales[i] = 1 / outer_bases[i]
    for k in range(len(gaps)):
        row = gaps[k]
        outer_row = outer_gaps[k]
        exponentials = draws[k]
        for i in range(BATCH if k else 0):
            outer_scales[i] *= exp(-ratio * log_growths[i])
        for i in range(BATCH):
            log_growths[i] = log1p(outer_row[i] * outer_scales[i]) * power
        for i in range(BATCH):
            by_new = log_growths[i]
            by_seen = exponentials[i] / shapes[i]
            log_growths[i] = min(by_new, by_seen)
            shapes[i] += 1 - ratio if by_new < by_seen else 1.0
        for i in range(BATCH):
            row[i] = bases[i] * expm1(log_growths[i])
            bases[i] += row[i]


@inline
def _relative_coordinates(
    gumbel: bool, theta: float, neg_logs: np.ndarray, out: np.ndarray
) -> None:
    """From a batch's −log U, set `out` to each coordinate T = ψ⁻¹(U) as a multiple of its base.

    Gumbel's base is T, which gives 1. Clayton's is 1 + T, which gives 1 − U^θ.
    """
    for i in range(BATCH):
        out[i] = 1.0 if gumbel else -expm1(-theta * neg_logs[i])


@inline
def _place_child(
    gumbel: bool,
    theta: float,
    share: float,
    first_neg_logs: np.ndarray,
    first_coordinates: np.ndarray,
    gaps: np.ndarray,
    neg_logs: np.ndarray,
) -> None:
    """For a batch, set `neg_logs` to one child's −log U, at the coordinate T = share·S + gap.

    S is the coordinate of the first arrival at the child's node. It and the gap are given as
    multiples of the base there: S for Gumbel, or 1 + S for Clayton. Each gap is replaced by the
    child's own base, as such a multiple.
    """
    scale = 1 / theta
    for i in range(BATCH):
        growth = max(gaps[i] - (1 - share) * first_coordinates[i], -ALMOST_ONE)
        gaps[i] = 1 + growth
        neg_logs[i] = log1p(growth) * scale
    if gumbel:
        for i in range(BATCH):
            neg_logs[i] = first_neg_logs[i] * exp(neg_logs[i])
    else:
        for i in range(BATCH):
            neg_logs[i] = max(first_neg_logs[i] + neg_logs[i], 0.0)
