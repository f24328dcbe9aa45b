"""What a fitted law says of the tail: quantiles, return levels, VaR, CVaR and layers."""

import math
from collections.abc import Callable, Sequence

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
from pricing_core.calibration.likelihood import finite
from pricing_core.calibration.loss_models import LossModel
from pricing_core.calibration.sample import evenly
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import Law

_PANELS = np.array([0, 0.01, 0.1, 0.5, 1.5, 4, 10, 25, 50, 100])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)

# Takes the law's parameters and a factor on the rate of the values that it describes.
_Measure = Callable[[np.ndarray, float], np.ndarray]


def describe_tail(
    model: LossModel,
    values: np.ndarray,
    threshold: float | None,
    checkpoint: Checkpoint,
    *,
    component: str = "",
    years: float | None = None,
    options: TailOptions | None = None,
) -> SeverityDiagnostics:
    """The diagnostics of a model of those of the sorted values that exceed the threshold."""
    checkpoint()
    options = options or TailOptions()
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
    edges, kinks = _PANELS, law.kinks()
    if kinks.size:
        edges = np.union1d(edges, np.clip(np.log(probability / law.sf(kinks)), 0, edges[-1]))
    halves = np.diff(edges)[:, None] / 2
    survival = np.exp(-np.append(edges[:-1, None] + halves * (1 + _NODES), edges[-1]))
    # Beyond the last panel the quantile is a power of the survival.
    weights = np.append(halves * _WEIGHTS, 1 / (1 - tail_index))
    return float((weights * survival) @ law.isf(probability * survival))


def _quantiles(law: Law, values: np.ndarray) -> list[QuantilePoint]:
    size = len(values)
    ranks = np.arange(size)
    if size > 100:
        ranks = np.union1d(evenly(size, 60), size - np.geomspace(1, size, 40).astype(int))
    probabilities = (ranks + 1) / (size + 1)
    rows = np.column_stack([probabilities, values[ranks], law.isf(1 - probabilities)])
    return [
        QuantilePoint(probability=probability, observed=observed, fitted=fitted)
        for probability, observed, fitted in rows.tolist()
        if math.isfinite(fitted)
    ]


def _with_errors(
    model: LossModel, measure: _Measure, rate_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """The measure, and its error from the parameters and from the rate's relative error."""
    point = model.estimate.values
    value = measure(point, 1.0)
    errors = model.estimate.std_errors(lambda values: measure(values, 1.0))
    if rate_error:
        errors = np.hypot(errors, (measure(point, 1 + 1e-6) - value) * 1e6 * rate_error)
    return value, errors


def _share_error(used: int, size: int) -> float:
    return math.sqrt((1 - used / size) / used)


def _return_levels(
    model: LossModel, values: np.ndarray, years: float | None, periods: Sequence[float]
) -> list[ReturnLevel]:
    used, length = model.observations, years or len(values)
    spans = np.array([period for period in periods if period * used / length > 1 + 1e-9])
    levels, errors = _with_errors(
        model,
        lambda point, factor: model.law_at(point).isf(length / (spans * used * factor)),
        1 / math.sqrt(used) if years else _share_error(used, len(values)),
    )
    points = []
    for span, level, error in zip(spans, levels, errors, strict=True):
        rank = math.floor(length / span + 1e-9)
        observed = values[-rank] if rank else None
        if math.isfinite(level):
            points.append(
                ReturnLevel(period=span, level=level, std_error=finite(error), observed=observed)
            )
    return points


def _tail_risk(model: LossModel, values: np.ndarray, levels: Sequence[float]) -> list[TailRisk]:
    size = len(values)
    modelled = 0 if model.log_likelihood is None else model.observations
    share, risks = modelled / size, []

    def fitted(point: np.ndarray, beyond: float) -> np.ndarray:
        law = model.law_at(point)
        mean = tail_mean(law, model.tail_index_at(point), beyond)
        return np.array([law.isf(np.array([beyond]))[0], mean])

    for level in levels:
        beyond = 1 - level
        if beyond < share:
            (var, cvar), errors = _with_errors(
                model,
                lambda point, factor, q=beyond / share: fitted(point, q / factor),  # type: ignore[misc]
                _share_error(modelled, size),
            )
        else:  # The level is under the threshold, where the data stands in for a model.
            rank = min(max(math.ceil(level * size - 1e-9), 1), size - modelled)
            var, errors = values[rank - 1], np.full(2, np.nan)
            total = (rank - level * size) * var + values[rank : size - modelled].sum()
            if modelled:
                total += modelled * fitted(model.estimate.values, 1.0)[1]
            cvar = total / (size * beyond)
        if math.isfinite(var):
            risks.append(
                TailRisk(
                    confidence_level=level,
                    value_at_risk=var,
                    value_at_risk_std_error=finite(errors[0]),
                    conditional_value_at_risk=finite(cvar),
                    conditional_value_at_risk_std_error=finite(errors[1]),
                )
            )
    return risks


def _layers(model: LossModel, values: np.ndarray, risks: list[TailRisk]) -> list[SuggestedLayer]:
    means = [risk.conditional_value_at_risk for risk in risks[:-1]]
    edges = [risk.value_at_risk for risk in risks]
    if None not in means:
        edges[1:] = [mean or 0.0 for mean in means]
    starts = np.unique(edges)
    others = values[: len(values) - model.observations]
    above = len(others) - np.searchsorted(others, starts, side="right")
    chances = (above + model.observations * model.law.sf(starts)) / len(values)
    return [
        SuggestedLayer(attachment=start, exhaustion=end, attachment_probability=chance)
        for start, end, chance in zip(starts, [*starts[1:], None], chances, strict=False)
    ]
