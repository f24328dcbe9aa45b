"""Fitting one severity family, parametric or empirical, to a sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.base import Notice
from models.severity import Empirical
from models.tail_diagnostics import GroundUpLaw
from pricing_core.calibration.families import fit_family, get_family, log_probability
from pricing_core.calibration.gpd import fit_gpd
from pricing_core.calibration.likelihood import FitError, MleResult
from pricing_core.calibration.ranking import FittedModel, convergence_warnings
from pricing_core.calibration.sample import CondensedSample, condense
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import DiscreteLaw, Law, TruncatedLaw

MAX_EMPIRICAL_VALUES = 200_000


@dataclass(frozen=True, kw_only=True)
class FittedSeverity(FittedModel):
    """A fitted severity law.

    `law_at` and `tail_index_at` take any parameters, in the order of `mle.values`, so that the
    delta method can vary them. If the law is truncated at a threshold, `ground_up` is the law
    before truncation.
    """

    mle: MleResult
    law_at: Callable[..., Law]
    tail_index_at: Callable[..., float]
    ground_up: GroundUpLaw | None = None

    @property
    def law(self) -> Law:
        """The law of the values that were fitted."""
        return self.law_at(*self.mle.values)


def fit_parametric(
    name: str, sample: CondensedSample, threshold: float | None, checkpoint: Checkpoint
) -> FittedSeverity:
    """Fit the named family to values that all exceed the threshold, if there is one."""
    if name == "gpd":
        mle = fit_gpd(condense(sample.values - (threshold or 0.0)))
    else:
        mle = fit_family(get_family(name), sample, threshold, None, checkpoint)
    return parametric_model(name, mle, sample.size, threshold)


def parametric_model(
    name: str, mle: MleResult, size: int, threshold: float | None
) -> FittedSeverity:
    """Build the named family's model from an estimate made on `size` values.

    The law is truncated at the threshold if it has any probability below it, so that the spec
    describes the values as they were seen.
    """
    family = get_family(name, threshold)
    if mle.at_bound:
        mle = replace(mle, covariance_root=None)
    spec = family.spec(type=name, **mle.named())
    model = FittedSeverity.from_mle(
        mle,
        name=name,
        spec=spec,
        observations=size,
        warnings=shape_warnings(name, mle),
        mle=mle,
        law_at=family.law,
        tail_index_at=family.tail_index,
    )
    above = math.exp(log_probability(model.law, threshold))
    if threshold is None or above > 1 - 1e-9:
        return model
    return replace(
        model,
        spec=spec.model_copy(update={"truncated_at": threshold}),
        law_at=lambda *values: TruncatedLaw(family.law(*values), threshold),
        ground_up=GroundUpLaw(severity=spec, probability_above_threshold=above),
    )


def fit_empirical(sample: CondensedSample) -> FittedSeverity:
    """The empirical law of the sample. It has no likelihood to compare with other models'."""
    if np.count_nonzero(sample.values[1:] > sample.values[:-1]) >= MAX_EMPIRICAL_VALUES:
        raise FitError(f"it holds at most {MAX_EMPIRICAL_VALUES:,} different values")
    values, counts = np.unique(sample.values, return_counts=True)
    law = DiscreteLaw(values, counts.astype(float))
    detail = (
        f"An empirical law never exceeds the largest value seen, {values[-1]:g}, and has no "
        "parameters or likelihood. Use `spliced` to price a layer near or above that."
    )
    weights: Any = counts.tolist() if counts.max() > 1 else None
    return FittedSeverity(
        name="empirical",
        spec=Empirical(type="empirical", values=values.tolist(), weights=weights),
        parameters=[],
        log_likelihood=None,
        free_parameters=0,
        observations=sample.size,
        show_spec=False,
        warnings=[Notice(code="bounded_tail", detail=detail)],
        mle=MleResult((), np.empty(0), math.nan, None),
        law_at=lambda: law,
        tail_index_at=lambda: 0.0,
    )


def shape_warnings(name: str, mle: MleResult) -> list[Notice]:
    """Warn if a fit did not converge, or has a GPD or GEV shape too low for the usual theory."""
    shape = mle.named()["shape"] if name in ("gpd", "gev") else 0.0
    if shape <= -0.99:
        detail = (
            f"The `{name}` likelihood is unbounded: it has no maximum with a shape above −1, as "
            "when values stop abruptly at a limit. The fit given ends at the largest value, and "
            "has no standard errors. Do not price a tail from it."
        )
        return [Notice(code="unbounded_likelihood", detail=detail)]
    if not mle.interior:
        return convergence_warnings(name, mle)
    if shape < -0.5:
        detail = f"The shape is {shape:.3g}. Below −0.5 the usual standard errors do not hold."
        return [Notice(code="irregular_shape", detail=detail)]
    return []
