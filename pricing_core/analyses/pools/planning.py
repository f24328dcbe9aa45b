"""From a pool request to its result."""

import math
from functools import partial
from typing import Literal

import numpy as np

from models.base import Notice
from models.pool import MemberReturn, PoolRequest, PoolResult, PoolTailRisk, ReturnPoint
from pricing_core.analyses.pools import convolution
from pricing_core.analyses.pools.convolution import Shortfalls
from pricing_core.analyses.pools.outcomes import Outcomes, outcomes_of
from pricing_core.common.plan import ENGINE_VERSION, Checkpoint, Plan, SingleStep
from pricing_core.common.resources import Resources

_MOST_LISTED = 4096
_GROUPS = 400
# Beyond this much probability from either end, grouped returns are one group.
_REMOTE = 1e-12


def plan_pool(request: PoolRequest, resources: Resources) -> Plan[PoolResult]:
    """The plan for a pool, which refers to no resources."""
    outcomes = sum(1 + len(member.trigger_timing or [1]) for member in request.members)
    return SingleStep(PoolResult, partial(_pool, request), seconds=0.02 + 2e-4 * outcomes)


def _pool(request: PoolRequest, checkpoint: Checkpoint) -> PoolResult:
    outcomes = outcomes_of(request.members, repaid_is_gain=request.convention == "printed")
    law = convolution.convolve_exactly(outcomes, checkpoint) or convolution.convolve_on_grid(
        outcomes, convolution.grid_top(outcomes), checkpoint
    )
    kind: Literal["exact", "grouped", "grid"] = "grid" if law.step else "grouped"
    if not law.step and len(law.values) <= _MOST_LISTED:
        kind = "exact"
    means, stds = outcomes.best - outcomes.mean_shortfall, np.sqrt(outcomes.variance)
    std = math.hypot(*stds)
    with np.errstate(divide="ignore"):
        log_quiet = np.log1p([-member.trigger_probability for member in request.members]).sum()
    return PoolResult(
        principal=math.fsum(member.principal for member in request.members),
        mean=means.sum(),
        std=std,
        undiversified_std=stds.sum(),
        diversification_gain=max(1 - std / stds.sum(), 0) if std else 0,
        trigger_probability=abs(np.expm1(log_quiet)),
        tail_risk=_tail_risk(law, outcomes, request.confidence_levels, checkpoint),
        distribution=_points(law if kind == "exact" else _grouped(law), outcomes, checkpoint),
        distribution_type=kind,
        members=[
            MemberReturn(name=member.name, mean=mean, std=spread)
            for member, mean, spread in zip(request.members, means, stds, strict=True)
        ],
        engine_version=ENGINE_VERSION,
        warnings=_warnings(request, means),
    )


def _tail_risk(
    law: Shortfalls, outcomes: Outcomes, levels: list[float], checkpoint: Checkpoint
) -> list[PoolTailRisk]:
    best, mean = outcomes.best.sum(), float(outcomes.mean_shortfall.sum())
    found = {}
    # Highest first, since a grid refined for one level still reaches all the lower ones.
    for confidence in sorted(set(levels), reverse=True):
        law = convolution.resolving(law, outcomes, confidence, checkpoint)
        found[confidence] = PoolTailRisk(
            confidence=confidence,
            value_at_risk=law.quantile(confidence) - best,
            conditional_value_at_risk=min(law.tail_mean(confidence, mean), outcomes.worst_shortfall)
            - best,
            grid_step=law.step,
        )
    return [found[confidence] for confidence in levels]


def _grouped(law: Shortfalls) -> Shortfalls:
    """Neighbours merged into their least shortfall. The best return keeps a point of its own."""
    low = law.values[np.searchsorted(np.cumsum(law.probabilities), _REMOTE)]
    high = law.values[::-1][np.searchsorted(np.cumsum(law.probabilities[::-1]), _REMOTE)]
    groups = np.searchsorted(np.linspace(low, high, _GROUPS), law.values)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    return Shortfalls(law.values[starts], np.add.reduceat(law.probabilities, starts), law.step)


def _points(law: Shortfalls, outcomes: Outcomes, checkpoint: Checkpoint) -> list[ReturnPoint]:
    from pricing_core.analyses.pools.saddlepoint import approximate

    shortfalls, probabilities = law.values[::-1], law.probabilities[::-1]
    cumulative = np.cumsum(probabilities)
    tail, density = approximate(outcomes, shortfalls, checkpoint)
    best = outcomes.best.sum()
    return [
        ReturnPoint(
            value=best - shortfalls[index],
            probability=probabilities[index] / cumulative[-1],
            cumulative=cumulative[index] / cumulative[-1],
            saddlepoint_cumulative=None if np.isnan(tail[index]) else tail[index],
            saddlepoint_density=None if np.isnan(density[index]) else density[index],
        )
        for index in range(len(shortfalls))
    ]


def _warnings(request: PoolRequest, means: np.ndarray) -> list[Notice]:
    if request.convention == "printed":
        detail = (
            "These returns count a repaid principal as a gain and a lost one as a loss, so they "
            'overstate both the mean and the risk. Set `convention` to "net" for real returns.'
        )
        return [Notice(code="printed_convention", detail=detail)]
    losing = np.flatnonzero(means < 0)
    if losing.size:
        detail = (
            f"The interest does not cover the expected loss on {losing.size:,} of the members, "
            f"first at /members/{losing[0]}. Check its `rate` and `trigger_probability`."
        )
        return [Notice(code="negative_mean_return", detail=detail)]
    return []
