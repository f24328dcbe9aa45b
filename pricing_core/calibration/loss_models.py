"""One severity family fitted to a sample, and the spec that prices the values as they were seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.base import Notice
from models.severity import Empirical
from models.tail_diagnostics import GroundUpLaw
from pricing_core.calibration.families import family_of, fit_family, log_share
from pricing_core.calibration.gpd import fit_gpd
from pricing_core.calibration.likelihood import Estimate, Unfit
from pricing_core.calibration.ranking import Model, not_converged
from pricing_core.calibration.sample import Sample, condense
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import DiscreteLaw, Law, TruncatedLaw

MAX_EMPIRICAL_VALUES = 200_000


@dataclass(frozen=True, kw_only=True)
class LossModel(Model):
    """`law_at` and `tail_index_at` take parameters like the estimate's, for the delta method."""

    estimate: Estimate
    law_at: Callable[[np.ndarray], Law]
    tail_index_at: Callable[[np.ndarray], float]
    ground_up: GroundUpLaw | None = None

    @property
    def law(self) -> Law:
        """The law of the values that were fitted."""
        return self.law_at(self.estimate.values)


def fit_parametric(
    name: str, sample: Sample, threshold: float | None, checkpoint: Checkpoint
) -> LossModel:
    """The family's fit to values that all exceed the threshold, if there is one."""
    if name == "gpd":
        estimate = fit_gpd(condense(sample.values - (threshold or 0.0)))
    else:
        estimate = fit_family(family_of(name), sample, threshold, None, checkpoint)
    return parametric_model(name, estimate, sample.size, threshold)


def parametric_model(
    name: str, estimate: Estimate, size: int, threshold: float | None
) -> LossModel:
    """The model with these parameters, for `size` values above the threshold."""
    family = family_of(name, threshold or 0.0)
    if estimate.at_bound:
        estimate = replace(estimate, root=None)
    spec = family.spec(type=name, **estimate.named())
    model = LossModel(
        name=name,
        spec=spec,
        parameters=estimate.parameters(),
        log_likelihood=estimate.log_likelihood,
        free=len(estimate.names),
        observations=size,
        converged=estimate.interior,
        warnings=shape_warnings(name, estimate),
        estimate=estimate,
        law_at=lambda values: family.law(*values),
        tail_index_at=lambda values: family.tail_index(*values),
    )
    share = math.exp(log_share(model.law, threshold))
    if threshold is None or share > 1 - 1e-9:
        return model
    model = replace(
        model,
        law_at=lambda values: TruncatedLaw(family.law(*values), threshold),
        ground_up=GroundUpLaw(severity=spec, probability_above_threshold=share),
    )
    return replace(model, spec=spec.model_copy(update={"truncated_at": threshold}))


def fit_empirical(sample: Sample) -> LossModel:
    """The values themselves, which have no likelihood to compare."""
    if np.count_nonzero(sample.values[1:] > sample.values[:-1]) >= MAX_EMPIRICAL_VALUES:
        raise Unfit(f"it holds at most {MAX_EMPIRICAL_VALUES:,} different values")
    values, counts = np.unique(sample.values, return_counts=True)
    law = DiscreteLaw(values, counts.astype(float))
    detail = (
        f"An empirical law never exceeds the largest value seen, {values[-1]:g}, and has no "
        "parameters or likelihood. Use `spliced` to price a layer near or above that."
    )
    weights: Any = counts.tolist() if counts.max() > 1 else None
    return LossModel(
        name="empirical",
        spec=Empirical(type="empirical", values=values.tolist(), weights=weights),
        parameters=[],
        log_likelihood=None,
        free=0,
        observations=sample.size,
        listed=False,
        warnings=[Notice(code="bounded_tail", detail=detail)],
        estimate=Estimate((), np.empty(0), math.nan, None),
        law_at=lambda values: law,
        tail_index_at=lambda values: 0.0,
    )


def shape_warnings(name: str, estimate: Estimate) -> list[Notice]:
    """What is wrong with an estimate, including the troubles of a short extreme-value tail."""
    shape = estimate.named()["shape"] if name in ("gpd", "gev") else 0.0
    if shape <= -0.99:
        detail = (
            f"The `{name}` likelihood is unbounded: it has no maximum with a shape above −1, as "
            "when values stop abruptly at a limit. The fit given ends at the largest value, and "
            "has no standard errors. Do not price a tail from it."
        )
        return [Notice(code="unbounded_likelihood", detail=detail)]
    if not estimate.interior:
        return [not_converged(name, estimate)]
    if shape < -0.5:
        detail = f"The shape is {shape:.3g}. Below −0.5 the usual standard errors do not hold."
        return [Notice(code="irregular_shape", detail=detail)]
    return []
