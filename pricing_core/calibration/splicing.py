"""A body and a generalised Pareto tail, fitted on either side of a joint."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from models.base import Notice
from models.severity import BetaBody, Spliced
from pricing_core.calibration.families import family_of, fit_family, log_share
from pricing_core.calibration.gpd import fit_gpd
from pricing_core.calibration.likelihood import Estimate, Parameter, Unfit, independent, maximise
from pricing_core.calibration.loss_models import LossModel, shape_warnings
from pricing_core.calibration.ranking import few_observations, not_converged
from pricing_core.calibration.sample import Sample, condense
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import BetaLaw, GpdLaw, Law, TruncatedLaw
from pricing_core.risk.laws.severity import SplicedLaw


def fit_spliced(
    body: str, sample: Sample, threshold: float | None, joint: float, checkpoint: Checkpoint
) -> LossModel:
    """The spliced law with this body, for values that all exceed the threshold, if there is one."""
    split = int(np.searchsorted(sample.values, joint, side="right"))
    below, above = sample.values[:split], sample.size - split
    if body == "beta":
        head = _fit_beta(below, threshold, joint, checkpoint)
    elif body != "gev" and below[0] <= (threshold or 0.0 if body == "gpd" else 0.0):
        raise Unfit("its body takes only positive values")
    else:
        family = family_of(body, threshold or 0.0)
        head = fit_family(family, condense(below), threshold, joint, checkpoint)
    sound = head.interior
    tail = fit_gpd(condense(sample.values[split:] - joint))
    estimate = independent(
        replace(head, names=tuple(f"body.{name}" for name in head.names)),
        _share_above(above, sample.size),
        tail,
    )
    if not sound:
        estimate = replace(estimate, root=None)

    def body_at(values: np.ndarray) -> Law:
        if body == "beta":
            return BetaLaw(values[0], joint, values[1], values[2])
        law = family.law(*values[:-3])
        return law if threshold is None else TruncatedLaw(law, threshold)

    warnings: list[Notice] = shape_warnings("gpd", tail) + few_observations(above, "tail values")
    if not sound:
        warnings.append(not_converged(body, head))
    spec: Any = (BetaBody if body == "beta" else family.spec)(type=body, **head.named())
    if body != "beta" and log_share(family.law(*head.values), threshold) < -1e-9:
        spec = spec.model_copy(update={"truncated_at": threshold})
    return LossModel(
        name=f"spliced_{body}",
        spec=Spliced(
            type="spliced",
            body=spec,
            threshold=joint,
            tail_probability=above / sample.size,
            **tail.named(),
        ),
        parameters=estimate.parameters(),
        log_likelihood=estimate.log_likelihood,
        free=len(estimate.names),
        observations=sample.size,
        converged=estimate.interior,
        warnings=warnings,
        estimate=estimate,
        law_at=lambda values: SplicedLaw(body_at(values), GpdLaw(joint, *values[-2:]), values[-3]),
        tail_index_at=lambda values: values[-1],
    )


def _share_above(above: int, size: int) -> Estimate:
    share = above / size
    log_likelihood = above * math.log(share) + (size - above) * math.log1p(-share)
    root = np.array([[math.sqrt(share * (1 - share) / size)]])
    return Estimate(("tail_probability",), np.array([share]), log_likelihood, root)


def _fit_beta(
    values: np.ndarray, threshold: float | None, joint: float, checkpoint: Checkpoint
) -> Estimate:
    """A beta density is 0 or infinite at its ends, so the values there count by probability.

    The least values count as "no more than this", which makes the minimum estimable and turns
    a heap of zeros into negative draws. Those on the joint count as "above the next value down".
    """
    least = values[0]
    first, last = np.searchsorted(values, least, side="right"), np.searchsorted(values, joint)
    inner, on_joint = condense(values[first:last]), len(values) - last
    span = joint - least
    floor = threshold if threshold is not None else 0.0 if least > 0 else least - span
    room = least - floor

    def log_densities(gap: float, a: float, b: float) -> float:
        width = span + gap
        terms = (a - 1) * np.log((inner.nodes - least + gap) / width)
        terms += (b - 1) * np.log((joint - inner.nodes) / width)
        return inner.total(terms) - inner.size * (special.betaln(a, b) + np.log(width))

    def log_likelihood(point: np.ndarray) -> float:
        gap, a, b = point
        top = (joint - inner.values[-1]) / 2 / (span + gap)
        ends = first * np.log(special.betainc(a, b, gap / (span + gap)))
        ends += special.xlogy(on_joint, special.betainc(b, a, top))
        return log_densities(gap, a, b) + ends

    mean = (inner.mean(inner.nodes) - least) / span
    variance = inner.mean(((inner.nodes - least) / span - mean) ** 2)
    weight = float(np.clip(mean * (1 - mean) / max(variance, 1e-12) - 1, 0.5, 100))
    found = maximise(
        log_likelihood,
        [
            Parameter("minimum", inner.values[0] - least, 1e-12 * min(room, span), room),
            Parameter("a", mean * weight, 1e-3, 1e6),
            Parameter("b", (1 - mean) * weight, 1e-3, 1e6),
        ],
        checkpoint,
    )
    gap, a, b = found.values
    # Rivals are scored by densities, so the ends' probabilities are spread over their widths.
    widths = first * math.log(max(gap, inner.values[0] - least))
    widths += on_joint * math.log((joint - inner.values[-1]) / 2)
    root = None if found.root is None else found.root * [[-1], [1], [1]]
    minimum = floor if gap >= room * (1 - 1e-9) else least - gap
    # A minimum on its limit is an answer, not a failure.
    at_bound = tuple(name for name in found.at_bound if name != "minimum")
    estimates = np.array([minimum, a, b])
    return Estimate(found.names, estimates, found.log_likelihood - widths, root, at_bound)
