"""The entry point of a pool: its request becomes a plan, and the plan a result."""

import math
from functools import partial

import numpy as np

from models.base import Notice
from models.pool import MemberReturn, PoolRequest, PoolResult, PoolTailRisk, ReturnPoint
from pricing_core.analyses.pools import convolution
from pricing_core.analyses.pools.convolution import ShortfallLaw
from pricing_core.analyses.pools.outcomes import MemberOutcomes
from pricing_core.common.plan import ENGINE_VERSION, Checkpoint, Plan, SingleStep
from pricing_core.common.resources import Resources

# A law with more values than this is reported in groups.
_MOST_LISTED = 4096
_GROUPS = 400
# The returns in a tail with less than this probability form a single group.
_REMOTE = 1e-12


def plan_pool(request: PoolRequest, resources: Resources) -> Plan[PoolResult]:
    """The plan for a pool, which refers to no resources."""
    outcomes = sum(1 + len(member.trigger_timing or [1]) for member in request.members)
    return SingleStep(PoolResult, partial(_pool, request), seconds=0.02 + 2e-4 * outcomes)


def _pool(request: PoolRequest, checkpoint: Checkpoint) -> PoolResult:
    """The moments, tail risk and distribution of the pool's return."""
    outcomes = MemberOutcomes.from_members(
        request.members, repaid_is_gain=request.convention == "printed"
    )
    law = convolution.convolve_exactly(outcomes, checkpoint)
    if law is None:
        law = convolution.convolve_on_grid(outcomes, convolution.grid_top(outcomes), checkpoint)
    kind = "exact" if len(law.values) <= _MOST_LISTED else "grouped"
    if law.step:
        kind = "grid"
    means = outcomes.best - outcomes.mean_shortfall
    stds = np.sqrt(outcomes.variance)
    std = math.hypot(*stds)
    with np.errstate(divide="ignore"):
        log_untriggered = np.log1p(
            [-member.trigger_probability for member in request.members]
        ).sum()
    return PoolResult(
        principal=math.fsum(member.principal for member in request.members),
        mean=means.sum(),
        std=std,
        undiversified_std=stds.sum(),
        diversification_gain=max(1 - std / stds.sum(), 0) if std else 0,
        trigger_probability=abs(np.expm1(log_untriggered)),
        tail_risk=_tail_risk(law, outcomes, request.confidence_levels, checkpoint),
        distribution=_points(law if kind == "exact" else _grouped(law), outcomes, checkpoint),
        distribution_type=kind,
        members=[
            MemberReturn(name=member.name, mean=mean, std=member_std)
            for member, mean, member_std in zip(request.members, means, stds, strict=True)
        ],
        engine_version=ENGINE_VERSION,
        warnings=_warnings(request, means),
    )


def _tail_risk(
    law: ShortfallLaw, outcomes: MemberOutcomes, levels: list[float], checkpoint: Checkpoint
) -> list[PoolTailRisk]:
    """The VaR and CVaR of the pool's loss, which is minus its return, at each confidence level."""
    best = outcomes.best.sum()
    mean = float(outcomes.mean_shortfall.sum())
    found = {}
    # Highest first, since a grid refined for one level still reaches all the lower ones.
    for confidence in sorted(set(levels), reverse=True):
        law = convolution.refine_grid(law, outcomes, confidence, checkpoint)
        tail_mean = min(law.tail_mean(confidence, mean), outcomes.worst_shortfall)
        found[confidence] = PoolTailRisk(
            confidence=confidence,
            value_at_risk=law.quantile(confidence) - best,
            conditional_value_at_risk=tail_mean - best,
            grid_step=law.step,
        )
    return [found[confidence] for confidence in levels]


def _grouped(law: ShortfallLaw) -> ShortfallLaw:
    """Merge neighbouring values into the least of them, to make the law short enough to report.

    The best return keeps a point of its own.
    """
    low = law.values[np.searchsorted(np.cumsum(law.probabilities), _REMOTE)]
    high = law.values[::-1][np.searchsorted(np.cumsum(law.probabilities[::-1]), _REMOTE)]
    groups = np.searchsorted(np.linspace(low, high, _GROUPS), law.values)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    return ShortfallLaw(law.values[starts], np.add.reduceat(law.probabilities, starts), law.step)


def _points(
    law: ShortfallLaw, outcomes: MemberOutcomes, checkpoint: Checkpoint
) -> list[ReturnPoint]:
    """The law of the return, from worst to best, beside its saddlepoint approximation."""
    # Imported here because it loads scipy.optimize, which checking a request does not need.
    from pricing_core.analyses.pools.saddlepoint import approximate

    shortfalls = law.values[::-1]
    probabilities = law.probabilities[::-1]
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
    """Warn of the "printed" convention or, failing that, of members with a negative mean."""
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
