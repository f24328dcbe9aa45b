"""The kernel for Gumbel and Clayton copulas, whose generators are powers.

An arrival is kept as its hazard, −log U. At an exposure S its "base" is S (Gumbel) or 1 + S
(Clayton). Bases overflow at large θ, but their ratios within one event cannot, so gaps are kept as
multiples of the base at their node's first arrival.
"""

import numpy as np

from pricing_core._numerics.elementary import exp, expm1, log1p
from pricing_core._numerics.jit import inline, kernel, routine
from pricing_core.risk.copulas.tree import (
    ALMOST_ONE,
    BATCH,
    Tree,
    deal_gaps,
    start_batch,
    store,
)


@kernel
def fill_power_tails(
    gumbel: bool,
    tree: Tree,
    seed: np.uint64,
    stream: np.uint64,
    positions: np.ndarray,
    chances: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Each outer gap goes to a child of the outer copula, or towards one gap within a group."""
    thetas, starts, speeds, variables, thresholds = tree
    nodes, count, nested = len(thetas), len(tails) - 1, len(tails) - starts[1]
    draws = np.empty((1 + nodes + count + nested + count * gumbel, BATCH))
    hazards, growths = np.empty((len(speeds), BATCH)), np.empty((len(speeds), BATCH))
    outer, inner, work = np.empty((count, BATCH)), np.empty((count, BATCH)), np.empty((4, BATCH))
    for first in range(0, len(chances), BATCH):
        start_batch(seed, stream, positions[first:], chances[first:], nodes, draws)
        taken, row = starts[1] - 1, 1 + nodes
        for node in range(nodes):
            start, stop, theta = starts[node], starts[node + 1], thetas[node]
            if node:
                own, gaps = hazards[node - 1], inner[: stop - start - 1]
                ratio, base = thetas[0] / theta, growths[node - 1]
                _stable_gaps(ratio, base, outer[taken:], draws[row:], gaps, work)
                taken += len(gaps)
            else:
                own, gaps = draws[0], outer
                _to_hazards(own)
                if gumbel:
                    # It is a group nested in independence, whose gaps are exponential.
                    _stable_gaps(
                        1 / theta, own, draws[row + count + nested :], draws[row:], gaps, work
                    )
                else:
                    _gamma_gaps(theta, draws[row:], gaps, work[0])
            row += len(gaps)
            deal_gaps(speeds[start:stop], draws[1 + node], gaps, growths[start:stop])
            _exposures(gumbel, theta, own, work[0])
            for child in range(start, stop):
                _arrive(gumbel, theta, speeds[child], own, work[0], growths[child], hazards[child])
                variable = variables[child]
                if variable >= 0:
                    _to_tails(hazards[child])
                    store(hazards[child], thresholds[variable], tails[variable, first:])


@inline
def _to_hazards(tails: np.ndarray) -> None:
    for i in range(BATCH):
        tails[i] = -log1p(-tails[i])


@inline
def _to_tails(hazards: np.ndarray) -> None:
    for i in range(BATCH):
        hazards[i] = -expm1(-hazards[i])


@inline
def _gamma_gaps(theta: float, draws: np.ndarray, gaps: np.ndarray, bases: np.ndarray) -> None:
    """Clayton's outer gaps. After k arrivals its frailty is gamma, of shape 1/θ + k."""
    for k in range(len(gaps)):
        own, exponentials, scale = gaps[k], draws[k], 1 / (1 / theta + k + 1)
        for i in range(BATCH):
            base = bases[i] if k else 1.0
            own[i] = base * expm1(exponentials[i] * scale)
            bases[i] = base + own[i]


@routine
def _stable_gaps(
    ratio: float,
    outer_bases: np.ndarray,
    outer_gaps: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    work: np.ndarray,
) -> None:
    """The gaps of a group whose outer θ is `ratio` times its own.

    Its frailty is a sum of jumps. The next arrival comes from a new jump, one outer gap later, or
    from those already met, which after k arrivals from n jumps are gamma of shape k − n·ratio. A
    rise is the logarithm of the factor by which a gap multiplies the base.
    """
    bases, shapes, shrinkage, rises, stretch = work[0], work[1], work[2], work[3], 1 / ratio
    for i in range(BATCH):
        bases[i], shapes[i], shrinkage[i] = 1.0, 1 - ratio, 1 / outer_bases[i]
    for k in range(len(gaps)):
        own, outer, exponentials = gaps[k], outer_gaps[k], draws[k]
        for i in range(BATCH if k else 0):
            shrinkage[i] *= exp(-ratio * rises[i])
        for i in range(BATCH):
            rises[i] = log1p(outer[i] * shrinkage[i]) * stretch
        for i in range(BATCH):
            new, met = rises[i], exponentials[i] / shapes[i]
            rises[i] = min(new, met)
            shapes[i] += 1 - ratio if new < met else 1.0
        for i in range(BATCH):
            own[i] = bases[i] * expm1(rises[i])
            bases[i] += own[i]


@inline
def _exposures(gumbel: bool, theta: float, hazards: np.ndarray, out: np.ndarray) -> None:
    """Each arrival's exposure, as a multiple of its base."""
    for i in range(BATCH):
        out[i] = 1.0 if gumbel else -expm1(-theta * hazards[i])


@inline
def _arrive(
    gumbel: bool,
    theta: float,
    speed: float,
    first: np.ndarray,
    exposures: np.ndarray,
    gaps: np.ndarray,
    hazards: np.ndarray,
) -> None:
    """A child's hazard at speed × exposure + gap. Its base there replaces its gap."""
    scale = 1 / theta
    for i in range(BATCH):
        growth = max(gaps[i] - (1 - speed) * exposures[i], -ALMOST_ONE)
        gaps[i], hazards[i] = 1 + growth, log1p(growth) * scale
    if gumbel:
        for i in range(BATCH):
            hazards[i] = first[i] * exp(hazards[i])
    else:
        for i in range(BATCH):
            hazards[i] = max(first[i] + hazards[i], 0.0)
