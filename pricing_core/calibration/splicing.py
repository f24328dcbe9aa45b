"""A spliced law: one family for the body, and a generalised Pareto tail above a splice point."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from models.severity import BetaBody, Spliced
from pricing_core.calibration.families import fit_family, get_family, log_probability
from pricing_core.calibration.gpd import fit_gpd
from pricing_core.calibration.likelihood import (
    FitError,
    MleResult,
    Parameter,
    join_independent,
    maximise,
)
from pricing_core.calibration.loss_models import FittedSeverity, shape_warnings
from pricing_core.calibration.ranking import bound_warnings, convergence_warnings, few_observations
from pricing_core.calibration.sample import CondensedSample, condense
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import BetaLaw, GpdLaw, Law, TruncatedLaw
from pricing_core.risk.laws.severity import SplicedLaw


def fit_spliced(
    body: str,
    sample: CondensedSample,
    threshold: float | None,
    splice_at: float,
    checkpoint: Checkpoint,
) -> FittedSeverity:
    """Fit a spliced law whose body is of the family `body`.

    The values all exceed the threshold, if there is one. The body, the probability of the tail and
    the tail have independent likelihoods, and their parameters come in that order.
    """
    split = int(np.searchsorted(sample.values, splice_at, side="right"))
    below = sample.values[:split]
    above = sample.size - split
    if body == "beta":
        body_mle = _fit_beta(below, threshold, splice_at, checkpoint)
        spec: Any = BetaBody(type="beta", **body_mle.named())
    else:
        lower_end = (threshold or 0.0) if body == "gpd" else 0.0
        if body != "gev" and below[0] <= lower_end:
            raise FitError("its body takes only positive values")
        family = get_family(body, threshold)
        body_mle = fit_family(family, condense(below), threshold, splice_at, checkpoint)
        spec = family.spec(type=body, **body_mle.named())
        if log_probability(family.law(*body_mle.values), threshold) < -1e-9:
            spec = spec.model_copy(update={"truncated_at": threshold})
    tail = fit_gpd(condense(sample.values[split:] - splice_at))
    mle = join_independent(
        body_mle.prefixed("body"), _fit_tail_probability(above, sample.size), tail
    )
    warnings = shape_warnings("gpd", tail) + few_observations(above, "tail values")
    if not body_mle.interior:
        mle = replace(mle, covariance_root=None)
        warnings += convergence_warnings(body, body_mle)
    elif body == "beta" and not body_mle.std_errors[0]:
        meaning = "It has no standard error. That concerns only the smallest values."
        warnings += bound_warnings(["body.minimum"], meaning)

    def law_at(*values: float) -> Law:
        *body_values, tail_probability, scale, shape = values
        if body == "beta":
            minimum, a, b = body_values
            law: Law = BetaLaw(minimum, splice_at, a, b)
        else:
            law = family.law(*body_values)
            if threshold is not None:
                law = TruncatedLaw(law, threshold)
        return SplicedLaw(law, GpdLaw(splice_at, scale, shape), tail_probability)

    return FittedSeverity.from_mle(
        mle,
        name=f"spliced_{body}",
        spec=Spliced(
            type="spliced",
            body=spec,
            threshold=splice_at,
            tail_probability=above / sample.size,
            **tail.named(),
        ),
        observations=sample.size,
        warnings=warnings,
        mle=mle,
        law_at=law_at,
        tail_index_at=lambda *values: values[-1],
    )


def _fit_tail_probability(above: int, size: int) -> MleResult:
    """The binomial estimate of the probability of the tail, from `above` values of `size`."""
    share = above / size
    log_likelihood = above * math.log(share) + (size - above) * math.log1p(-share)
    root = np.array([[math.sqrt(share * (1 - share) / size)]])
    return MleResult(("tail_probability",), np.array([share]), log_likelihood, root)


def _fit_beta(
    values: np.ndarray, threshold: float | None, splice_at: float, checkpoint: Checkpoint
) -> MleResult:
    """Fit a beta body, from an unknown minimum up to the splice point, to sorted values.

    A beta density is 0 or infinite at its ends, so the values there are censored. The least values
    count as "no more than this", which makes the minimum estimable and turns a heap of zeros into
    negative draws. Those on the splice point count as "above the next value down".
    """
    least = values[0]
    first = np.searchsorted(values, least, side="right")
    last = np.searchsorted(values, splice_at)
    inner = condense(values[first:last])
    on_splice = len(values) - last
    span = splice_at - least
    floor = threshold  # The lowest that the minimum may be.
    if floor is None:
        floor = 0.0 if least > 0 else least - span
    room = least - floor
    # The widths of the intervals that the censored values at each end stand for.
    bottom = inner.values[0] - least
    top = (splice_at - inner.values[-1]) / 2

    # The search is over `gap`, the distance from the minimum up to the least value.
    def log_likelihood(point: np.ndarray) -> float:
        gap, a, b = point
        width = span + gap
        terms = (a - 1) * np.log((inner.nodes - least + gap) / width)
        terms += (b - 1) * np.log((splice_at - inner.nodes) / width)
        ends = first * np.log(special.betainc(a, b, gap / width))
        ends += special.xlogy(on_splice, special.betainc(b, a, top / width))
        return inner.total(terms) - inner.size * (special.betaln(a, b) + np.log(width)) + ends

    # The method of moments gives the starting values.
    mean = (inner.mean(inner.nodes) - least) / span
    variance = inner.mean(((inner.nodes - least) / span - mean) ** 2)
    concentration = float(np.clip(mean * (1 - mean) / max(variance, 1e-12) - 1, 0.5, 100))
    mle = maximise(
        log_likelihood,
        [
            Parameter("minimum", bottom, 1e-12 * min(room, span), room),
            Parameter("a", mean * concentration, 1e-3, 1e6),
            Parameter("b", (1 - mean) * concentration, 1e-3, 1e6),
        ],
        checkpoint,
    )
    gap, a, b = mle.values
    # Rivals are scored by densities, so the ends' probabilities are spread over their widths.
    widths = first * math.log(max(gap, bottom)) + on_splice * math.log(top)
    root = None if mle.covariance_root is None else mle.covariance_root * [[-1], [1], [1]]
    minimum = floor if gap >= room * (1 - 1e-9) else least - gap
    # A minimum on its limit is an answer, not a failure.
    at_bound = tuple(name for name in mle.at_bound if name != "minimum")
    estimates = np.array([minimum, a, b])
    return MleResult(mle.names, estimates, mle.log_likelihood - widths, root, at_bound)
