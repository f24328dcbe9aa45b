"""The `tail_dependence` fit: does the trigger go to extremes when the loss does?

The logistic model has GPD margins and a censored likelihood (Coles, 2001, chapter 8): a value under
its threshold counts only as being under it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics, TailDependencePoint
from models.fits import TailDependenceFit
from pricing_core.calibration.gpd import fit_gpd
from pricing_core.calibration.inputs import Series, read_aligned, require_variety
from pricing_core.calibration.likelihood import (
    Estimate,
    Parameter,
    fitted_parameters,
    independent,
    maximise,
)
from pricing_core.calibration.loss_models import shape_warnings
from pricing_core.calibration.ranking import (
    Choice,
    Model,
    Work,
    assemble,
    few_observations,
    not_converged,
)
from pricing_core.calibration.sample import blocks, condense
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources
from pricing_core.risk.laws.families import shape_log

_LEAST_ABOVE = 8
_LEAST_DEPENDENCE = 0.01


@dataclass(frozen=True)
class _Margin:
    """One variable. Its `rate` is −ln F, the reciprocal of the unit Fréchet score."""

    name: str
    values: np.ndarray
    threshold: float
    share: float

    def tail(self) -> Estimate:
        found = fit_gpd(
            condense(np.sort(self.values[self.values > self.threshold]) - self.threshold)
        )
        return replace(found, names=(f"{self.name}.scale", f"{self.name}.shape"))

    def rate(self, excess: np.ndarray, scale: float, shape: float) -> tuple[np.ndarray, np.ndarray]:
        """−ln F, and the logarithm of its slope's size, at excesses that are not negative."""
        hazard = shape_log(excess / scale, shape)
        rate = -np.log1p(-self.share * np.exp(-hazard))
        return rate, math.log(self.share / scale) - (1 + shape) * hazard + rate


def prepare_tail_dependence(fit: TailDependenceFit, resources: Resources) -> Work:
    series = read_aligned({"/trigger": fit.trigger, "/loss": fit.loss}, resources)
    margins = [_margin(item, fit.quantile) for item in series]
    size = len(series[0].values)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        tails = [margin.tail() for margin in margins]
        logistic, apart = _fit_models(margins, independent(*tails), checkpoint)
        notices = few_observations(round(size * min(m.share for m in margins)), "exceedances")
        for tail in tails:
            notices += shape_warnings("gpd", replace(tail, names=("scale", "shape")))
        if (apart.score("aic") or 0) <= (logistic.score("aic") or 0):
            detail = (
                "The extremes of the trigger and of the loss are no more linked than chance would "
                "make them, by AIC. Expect heavy basis risk."
            )
            notices.append(Notice(code="no_tail_dependence", detail=detail))
        diagnostics = Diagnostics(tail_dependence=_curves(margins, tails, checkpoint))
        choice = Choice("", [logistic, apart], logistic)
        return assemble("tail_dependence", None, [choice], size, diagnostics, notices)

    return Work(compute, 0.05 + 5e-6 * size)


def _margin(series: Series, quantile: float) -> _Margin:
    values, name = series.values, series.pointer[1:]
    require_variety(values, series.pointer, "values", "Give more data.", 2 * _LEAST_ABOVE)
    threshold = float(np.quantile(values, quantile))
    above = values[values > threshold]
    what = f"values of `{name}` above its quantile of {threshold:g}"
    require_variety(above, "/quantile", what, "Lower the quantile.", _LEAST_ABOVE)
    return _Margin(name, values, threshold, len(above) / (len(values) + 1))


def _fit_models(
    margins: list[_Margin], apart: Estimate, checkpoint: Checkpoint
) -> tuple[Model, Model]:
    excesses = np.array([np.maximum(margin.values - margin.threshold, 0) for margin in margins])
    size, excesses = excesses.shape[1], excesses[:, excesses.any(axis=0)]
    # One last column stands for all the events with neither value above its threshold.
    repeats = np.append(np.ones(excesses.shape[1]), size - excesses.shape[1])
    excesses = np.column_stack([excesses, [0, 0]])

    def log_likelihood(values: np.ndarray) -> float:
        alpha, total = values[0], 0.0
        if alpha > 1:
            return -math.inf
        for part in blocks(len(repeats), checkpoint):
            above, logs, terms = excesses[:, part] > 0, [], np.zeros(len(repeats[part]))
            for index, margin in enumerate(margins):
                rate, slope = margin.rate(excesses[index, part], *values[1 + 2 * index :][:2])
                logs.append(np.log(rate))
                terms += np.where(above[index], slope + (1 / alpha - 1) * logs[-1], 0.0)
            log_sum = np.logaddexp(logs[0] / alpha, logs[1] / alpha)
            joint = np.exp(alpha * log_sum)
            terms += (alpha - 1) * log_sum * above.sum(axis=0) - joint
            terms += np.log1p((1 / alpha - 1) / joint) * above.all(axis=0)
            total += float(repeats[part] @ terms)
        return total

    start = apart.values.copy()
    start[1::2] = np.maximum(start[1::2], -0.9)  # At −1 the largest value has no density.
    both = (excesses > 0).all(axis=0).sum() / (excesses[0] > 0).sum()
    parameters = [
        Parameter("dependence", np.clip(math.log2(2 - both), 0.1, 0.95), _LEAST_DEPENDENCE, 1, 0.3)
    ]
    for name, value in zip(apart.names, start, strict=True):
        limits = (-1, 10, 0.5) if name.endswith("shape") else (1e-100, 1e100, None)
        parameters.append(Parameter(name, value, *limits))
    found = maximise(log_likelihood, parameters, checkpoint)
    rows, alpha = found.parameters(), found.values[0]
    chi_error = 2**alpha * math.log(2) * (rows[0].std_error or 0)
    converged = found.interior or (found.root is not None and alpha > 1 - 1e-9)
    thresholds = fitted_parameters(
        [f"{margin.name}.threshold" for margin in margins], [m.threshold for m in margins], [0, 0]
    )
    logistic = Model(
        name="logistic",
        spec=None,
        parameters=[
            rows[0],
            *fitted_parameters(["chi"], [2 - 2**alpha], [chi_error]),
            *rows[1:],
            *thresholds,
        ],
        log_likelihood=found.log_likelihood,
        free=5,
        observations=size,
        converged=converged,
        warnings=[] if converged else [not_converged("logistic", found)],
    )
    counts = (excesses > 0).sum(axis=1)
    shares = np.array([margin.share for margin in margins])
    exceeding = float(counts @ np.log(shares) + (size - counts) @ np.log1p(-shares))
    return logistic, Model(
        name="independence",
        spec=None,
        parameters=apart.parameters(),
        log_likelihood=apart.log_likelihood + exceeding,
        free=4,
        observations=size,
        converged=apart.interior,
    )


def _scores(margin: _Margin, tail: Estimate, checkpoint: Checkpoint) -> np.ndarray:
    """Each value's empirical probability, and its unit Fréchet score with the tail smoothed."""
    size = len(margin.values)
    ordered, scores = np.sort(margin.values), np.empty((2, size))
    for part in blocks(size, checkpoint):
        values = margin.values[part]
        uniform = np.searchsorted(ordered, values, side="right") / (size + 1)
        rate = -np.log(uniform)
        if tail.interior:
            above = values > margin.threshold
            rate[above] = margin.rate(values[above] - margin.threshold, *tail.values)[0]
        scores[:, part] = uniform, 1 / rate
    return scores


def _curves(
    margins: list[_Margin], tails: list[Estimate], checkpoint: Checkpoint
) -> list[TailDependencePoint]:
    (u, x), (v, y) = (_scores(*pair, checkpoint) for pair in zip(margins, tails, strict=True))
    size, points = len(u), []
    for level in 1 - np.geomspace(0.5, max(5 / size, 1e-3), 30):
        checkpoint()
        # Events with both values under one level cannot matter to a higher one.
        floor = -1 / math.log(level)
        keep = (u > level) | (v > level) | (x > floor) | (y > floor)
        u, v, x, y = u[keep], v[keep], x[keep], y[keep]
        first, second = u > level, v > level
        # With ties, the share under a level is not the level itself.
        below = 1 - np.array([first.sum(), second.sum(), (first | second).sum()]) / size
        if below.min() <= 0 or below.max() >= 1:
            continue
        log_level = np.log(below[:2]).mean()
        ratios = np.maximum(x, floor) / np.maximum(y, floor)
        up, down = max(ratios.max(), 1.0), max(1 / ratios.min(), 1.0)
        quotient = (up + down - 2) / (up * down - 1) if up * down > 1 + 1e-12 else 1.0
        points.append(
            TailDependencePoint(
                quantile=level,
                chi=2 - math.log(below[2]) / log_level,
                chi_std_error=_chi_error(below, size),
                hit_rate=(first & second).sum() / second.sum(),
                tail_quotient=quotient,
                # Under independence this has a chi-square law (Zhang, Zhang and Cui, 2017).
                tail_quotient_p_value=special.chdtrc(4, 2 * size * (1 - level) * quotient),
            )
        )
    return points


def _chi_error(below: np.ndarray, size: int) -> float:
    """By the delta method, from the shares with the trigger, the loss and both under the level."""
    log_level = np.log(below[:2]).mean()
    ratio = math.log(below[2]) / log_level
    slopes = np.array([ratio / 2, ratio / 2, -1]) / below / log_level
    together = np.full((3, 3), below[2])
    np.fill_diagonal(together, below)
    return math.sqrt(max(slopes @ (together - np.outer(below, below)) @ slopes, 0) / size)
