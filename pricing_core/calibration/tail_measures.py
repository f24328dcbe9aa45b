"""What a fitted law says of the tail: quantiles, return levels, VaR, CVaR and layers."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from models.fits import TailOptions
from models.tail_diagnostics import (
    QuantilePoint,
    ReturnLevel,
    SeverityDiagnostics,
    SuggestedLayer,
    TailRisk,
)
from pricing_core.calibration import thresholds
from pricing_core.calibration.likelihood import finite_or_none
from pricing_core.calibration.loss_models import FittedSeverity
from pricing_core.calibration.sample import even_indices
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import Law

# The panels of the quadrature for a tail mean, in −ln of the survival relative to the tail's start.
_PANELS = np.array([0, 0.01, 0.1, 0.5, 1.5, 4, 10, 25, 50, 100])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)

# A risk measure as a function of the law's parameters, and of a factor that multiplies the rate
# at which the threshold is exceeded.
_Measure = Callable[[np.ndarray, float], np.ndarray]


def describe_tail(
    model: FittedSeverity,
    values: np.ndarray,
    threshold: float | None,
    component: str,
    years: float | None,
    options: TailOptions,
    checkpoint: Checkpoint,
) -> SeverityDiagnostics:
    """The diagnostics of a severity model, beside the data.

    `values` are sorted, and the model was fitted to those above the threshold. `years` is the
    length of the record; without it, return periods count observations.
    """
    used = values[len(values) - model.observations :]
    risks = _tail_risk(model, values, sorted(set(options.confidence_levels)))
    return SeverityDiagnostics(
        component=component,
        values=len(values),
        values_used=len(used),
        threshold=threshold,
        suggested_threshold=thresholds.suggested_threshold(values),
        ground_up=model.ground_up,
        quantiles=_quantiles(model.law, used),
        mean_excess=thresholds.mean_excess(values, checkpoint),
        stability=thresholds.stability(values, checkpoint),
        return_period_unit="observations" if years is None else "years",
        return_levels=_return_levels(model, values, years, sorted(set(options.return_periods))),
        tail_risk=risks,
        layers=_layers(model, values, risks),
    )


def tail_mean(law: Law, tail_index: float, probability: float) -> float:
    """The mean of the top `probability` of the law, by quadrature over −ln of the survival."""
    if tail_index >= 1:
        return math.inf
    survival, weights = _USUAL_RULE
    kinks = law.kinks()
    if kinks.size:
        cuts = np.clip(np.log(probability / law.sf(kinks)), 0, _PANELS[-1])
        survival, weights = _quadrature_rule(np.union1d(_PANELS, cuts))
    # Beyond the last panel the quantile is a power of the survival.
    weights = np.concatenate([weights, [1 / (1 - tail_index)]])
    return float((weights * survival) @ law.isf(probability * survival))


def _quadrature_rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The survival at each node of some panels and then at their end, and the nodes' weights."""
    halves = np.diff(edges)[:, None] / 2
    survival = np.exp(-np.append(edges[:-1, None] + halves * (1 + _NODES), edges[-1]))
    return survival, (halves * _WEIGHTS).ravel()


_USUAL_RULE = _quadrature_rule(_PANELS)


def _quantiles(law: Law, values: np.ndarray) -> list[QuantilePoint]:
    """The points of the QQ and PP plots of sorted values: at most 100, and densest in the tail."""
    size = len(values)
    ranks = np.arange(size)
    if size > 100:
        ranks = np.union1d(even_indices(size, 60), size - np.geomspace(1, size, 40).astype(int))
    probabilities = (ranks + 1) / (size + 1)
    rows = np.column_stack([probabilities, values[ranks], law.isf(1 - probabilities)])
    below = np.nan_to_num(law.cdf(values[ranks])).round(9).tolist()
    return [
        QuantilePoint(
            probability=probability, observed=observed, fitted=fitted, fitted_probability=share
        )
        for (probability, observed, fitted), share in zip(rows.tolist(), below, strict=True)
        if math.isfinite(fitted)
    ]


def _with_errors(
    model: FittedSeverity, measure: _Measure, rate_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """A risk measure's values and standard errors.

    The errors combine that of the law's parameters with `rate_error`, the relative standard error
    of the rate at which the threshold is exceeded.
    """
    fitted = model.mle.transform(lambda values: measure(values, 1.0))
    errors = fitted.std_errors
    if rate_error:
        slope = (measure(model.mle.values, 1 + 1e-6) - fitted.values) * 1e6
        errors = np.hypot(errors, slope * rate_error)
    return fitted.values, errors


def _share_error(used: int, size: int) -> float:
    """The relative standard error of the binomial proportion `used` / `size`."""
    return math.sqrt((1 - used / size) / used)


def _return_levels(
    model: FittedSeverity, values: np.ndarray, years: float | None, periods: Sequence[float]
) -> list[ReturnLevel]:
    """The level exceeded once in each period, on average, if that is above the threshold."""
    used = model.observations
    length = years or len(values)
    usable_periods = np.array([period for period in periods if period * used / length > 1 + 1e-9])
    levels, errors = _with_errors(
        model,
        lambda point, factor: model.law_at(*point).isf(length / (usable_periods * used * factor)),
        1 / math.sqrt(used) if years else _share_error(used, len(values)),
    )
    points = []
    for period, level, error in zip(usable_periods, levels, errors, strict=True):
        rank = math.floor(length / period + 1e-9)
        observed = values[-rank] if rank else None
        if math.isfinite(level):
            points.append(
                ReturnLevel(
                    period=period, level=level, std_error=finite_or_none(error), observed=observed
                )
            )
    return points


def _tail_risk(
    model: FittedSeverity, values: np.ndarray, levels: Sequence[float]
) -> list[TailRisk]:
    """The VaR and CVaR of one value at each confidence level.

    They come from the fitted law above the threshold, and from the sorted `values` below it.
    """
    size = len(values)
    used = 0 if model.log_likelihood is None else model.observations
    share = used / size
    risks = []

    def var_and_cvar(beyond: float, point: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """The measures of the law with parameters `point`, for its top `beyond / factor`."""
        beyond /= factor
        law = model.law_at(*point)
        mean = tail_mean(law, model.tail_index_at(*point), beyond)
        return np.array([law.isf(np.array([beyond]))[0], mean])

    for level in levels:
        beyond = 1 - level
        if beyond < share:
            measure = partial(var_and_cvar, beyond / share)
            (var, cvar), errors = _with_errors(model, measure, _share_error(used, size))
        else:  # The level is under the threshold, where the data stands in for a model.
            rank = min(max(math.ceil(level * size - 1e-9), 1), size - used)
            var = values[rank - 1]
            errors = np.full(2, np.nan)
            total = (rank - level * size) * var + values[rank : size - used].sum()
            if used:
                total += used * var_and_cvar(1.0, model.mle.values)[1]
            cvar = total / (size * beyond)
        if math.isfinite(var):
            risks.append(
                TailRisk(
                    confidence_level=level,
                    value_at_risk=var,
                    value_at_risk_std_error=finite_or_none(errors[0]),
                    conditional_value_at_risk=finite_or_none(cvar),
                    conditional_value_at_risk_std_error=finite_or_none(errors[1]),
                )
            )
    return risks


def _layers(
    model: FittedSeverity, values: np.ndarray, risks: list[TailRisk]
) -> list[SuggestedLayer]:
    """Suggest a tower of layers, one for each confidence level. The top one has no limit.

    The first attaches at the lowest VaR, and each later one at the CVaR of the level before. If a
    CVaR is infinite, each attaches at its own VaR.
    """
    means = [risk.conditional_value_at_risk for risk in risks[:-1]]
    edges = [risk.value_at_risk for risk in risks]
    if None not in means:
        edges[1:] = [mean or 0.0 for mean in means]
    starts = np.unique(edges)
    others = values[: len(values) - model.observations]
    above = len(others) - np.searchsorted(others, starts, side="right")
    probabilities = (above + model.observations * model.law.sf(starts)) / len(values)
    return [
        SuggestedLayer(attachment=start, exhaustion=end, attachment_probability=probability)
        for start, end, probability in zip(starts, [*starts[1:], None], probabilities, strict=False)
    ]
