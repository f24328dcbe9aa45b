"""The `tail_dependence` fit: does the trigger go to extremes when the loss does?

The logistic model has GPD margins and a censored likelihood (Coles, 2001, chapter 8): a value under
its threshold counts only as being under it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics, TailDependencePoint
from models.fits import TailDependenceFit
from pricing_core.calibration.gpd import fit_gpd
from pricing_core.calibration.inputs import FitInputs, InputSeries, require_variety
from pricing_core.calibration.likelihood import (
    MleResult,
    Parameter,
    fitted_parameters,
    join_independent,
    maximise,
)
from pricing_core.calibration.loss_models import shape_warnings
from pricing_core.calibration.pairing import read_paired
from pricing_core.calibration.ranking import (
    FittedModel,
    PreparedFit,
    Ranking,
    bound_warnings,
    build_result,
    convergence_warnings,
    few_observations,
)
from pricing_core.calibration.sample import blocks, condense
from pricing_core.calibration.summaries import scatter, summarise
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import shape_log

_LEAST_ABOVE = 8
_FEW_EVENTS = 15
_LEAST_DEPENDENCE = 0.01


@dataclass(frozen=True)
class _Margin:
    """The trigger's or the loss's values, with a GPD above `threshold`.

    `share` is the probability of exceeding the threshold.
    """

    values: np.ndarray
    threshold: float
    share: float

    @cached_property
    def tail(self) -> MleResult:
        """The GPD fitted to this margin alone."""
        exceedances = np.sort(self.values[self.values > self.threshold])
        return fit_gpd(condense(exceedances - self.threshold))

    def minus_log_cdf(
        self, excess: np.ndarray, scale: float, shape: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """−ln F, and ln |d(−ln F)/dx|, at excesses of 0 or more over the threshold.

        F is the margin's distribution function, and 1 / (−ln F) has the unit Fréchet law.
        """
        hazard = shape_log(excess / scale, shape)
        minus_log = -np.log1p(-self.share * np.exp(-hazard))
        return minus_log, math.log(self.share / scale) - (1 + shape) * hazard + minus_log


def prepare_tail_dependence(fit: TailDependenceFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `tail_dependence` fit."""
    series = read_paired({"/trigger": fit.trigger, "/loss": fit.loss}, inputs)
    margins = [_check_margin(item, fit.quantile) for item in series]
    size = len(series[0].values)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        logistic, independence = _fit_models(margins, checkpoint)
        warnings = few_observations(round(size * min(m.share for m in margins)), "exceedances")
        for margin in margins:
            warnings += shape_warnings("gpd", margin.tail)
        if (independence.score("aic") or 0) <= (logistic.score("aic") or 0):
            detail = (
                "The extremes of the trigger and of the loss are no more linked than chance would "
                "make them, by AIC. Expect heavy basis risk."
            )
            warnings.append(Notice(code="no_tail_dependence", detail=detail))
        trigger, loss = (margin.values for margin in margins)
        diagnostics = Diagnostics(
            data=[summarise("trigger", trigger), summarise("loss", loss)],
            scatter=scatter([trigger, loss]),
            tail_dependence=_curves(margins, checkpoint),
        )
        ranking = Ranking("", [logistic, independence])
        return build_result("tail_dependence", [ranking], diagnostics, warnings)

    return PreparedFit(compute, 0.05 + 5e-6 * size)


def _check_margin(series: InputSeries, quantile: float) -> _Margin:
    """Put a series' threshold at this quantile, and check that enough values exceed it."""
    values = series.values
    name = series.pointer[1:]
    require_variety(values, series.pointer, "values", "Give more data.", 2 * _LEAST_ABOVE)
    threshold = float(np.quantile(values, quantile))
    above = values[values > threshold]
    what = f"values of `{name}` above its quantile of {threshold:g}"
    require_variety(above, "/quantile", what, "Lower the quantile.", _LEAST_ABOVE)
    return _Margin(values, threshold, len(above) / (len(values) + 1))


def _fit_models(margins: list[_Margin], checkpoint: Checkpoint) -> tuple[FittedModel, FittedModel]:
    """Fit the bivariate logistic model, and the rival in which the margins are independent.

    The logistic model's parameters are its dependence α, from 0 (complete) to 1 (none), and then
    each margin's scale and shape.
    """
    excesses = np.array([np.maximum(margin.values - margin.threshold, 0) for margin in margins])
    size = excesses.shape[1]
    excesses = excesses[:, excesses.any(axis=0)]
    # One last column stands for all the events with neither value above its threshold.
    repeats = np.append(np.ones(excesses.shape[1]), size - excesses.shape[1])
    excesses = np.column_stack([excesses, [0, 0]])

    def log_likelihood(values: np.ndarray) -> float:
        alpha = values[0]
        total = 0.0
        if alpha > 1:
            return -math.inf
        for part in blocks(len(repeats), checkpoint):
            above = excesses[:, part] > 0
            logs = []
            terms = np.zeros(len(repeats[part]))
            for index, margin in enumerate(margins):
                scale, shape = values[1 + 2 * index : 3 + 2 * index]
                minus_log, log_slope = margin.minus_log_cdf(excesses[index, part], scale, shape)
                logs.append(np.log(minus_log))
                terms += np.where(above[index], log_slope + (1 / alpha - 1) * logs[-1], 0.0)
            log_sum = np.logaddexp(logs[0] / alpha, logs[1] / alpha)
            exponent = np.exp(alpha * log_sum)
            terms += (alpha - 1) * log_sum * above.sum(axis=0) - exponent
            terms += np.log1p((1 / alpha - 1) / exponent) * above.all(axis=0)
            total += float(repeats[part] @ terms)
        return total

    trigger, loss = margins
    separate = join_independent(trigger.tail.prefixed("trigger"), loss.tail.prefixed("loss"))
    start = separate.values.copy()
    start[1::2] = np.maximum(start[1::2], -0.9)  # At −1 the largest value has no density.
    # The share of the trigger's exceedances in which the loss exceeds too estimates χ = 2 − 2^α.
    both = (excesses > 0).all(axis=0).sum() / (excesses[0] > 0).sum()
    parameters = [
        Parameter("dependence", np.clip(math.log2(2 - both), 0.1, 0.95), _LEAST_DEPENDENCE, 1, 0.3)
    ]
    for name, value in zip(separate.names, start, strict=True):
        limits = (-1, 10, 0.5) if name.endswith("shape") else (1e-100, 1e100, None)
        parameters.append(Parameter(name, value, *limits))
    mle = maximise(log_likelihood, parameters, checkpoint)
    rows = mle.parameters()
    alpha = mle.values[0]
    chi_error = 2**alpha * math.log(2) * (rows[0].std_error or 0)
    # Independence, at the limit α = 1, is an answer and not a failure.
    at_independence = (
        mle.covariance_root is not None and mle.at_bound == ("dependence",) and alpha > 1 - 1e-9
    )
    thresholds = fitted_parameters(
        ["trigger.threshold", "loss.threshold"], [trigger.threshold, loss.threshold], [0, 0]
    )
    chi = fitted_parameters(["chi"], [2 - 2**alpha], [chi_error])
    logistic = FittedModel.from_mle(
        mle,
        rows[:1] + chi + rows[1:] + thresholds,
        at_independence,
        name="logistic",
        spec=None,
        observations=size,
        warnings=convergence_warnings("logistic", mle, at_independence)
        + bound_warnings(
            ["dependence"] if at_independence else [],
            "That is independence, so neither it nor `chi` has a standard error.",
        ),
    )
    counts = (excesses > 0).sum(axis=1)
    shares = np.array([trigger.share, loss.share])
    exceeding = float(counts @ np.log(shares) + (size - counts) @ np.log1p(-shares))
    separate = replace(separate, log_likelihood=separate.log_likelihood + exceeding)
    return logistic, FittedModel.from_mle(
        separate, name="independence", spec=None, observations=size
    )


def _standardise(margin: _Margin, checkpoint: Checkpoint) -> np.ndarray:
    """Two rows: each value's empirical probability, and the value on the unit Fréchet scale.

    The Fréchet values come from the fitted GPD above the threshold, if that fit converged.
    """
    size = len(margin.values)
    ordered = np.sort(margin.values)
    standardised = np.empty((2, size))
    for part in blocks(size, checkpoint):
        values = margin.values[part]
        uniform = np.searchsorted(ordered, values, side="right") / (size + 1)
        minus_log = -np.log(uniform)
        if margin.tail.interior:
            above = values > margin.threshold
            minus_log[above] = margin.minus_log_cdf(
                values[above] - margin.threshold, *margin.tail.values
            )[0]
        standardised[:, part] = uniform, 1 / minus_log
    return standardised


def _curves(margins: list[_Margin], checkpoint: Checkpoint) -> list[TailDependencePoint]:
    """Measures of tail dependence at each of a rising series of quantiles."""
    u, x = _standardise(margins[0], checkpoint)
    v, y = _standardise(margins[1], checkpoint)
    size = len(u)
    points = []
    for level in 1 - np.geomspace(0.5, max(5 / size, 1e-3), 30):
        checkpoint()
        # Events with both values under one level cannot matter to a higher one.
        floor = -1 / math.log(level)
        keep = (u > level) | (v > level) | (x > floor) | (y > floor)
        u, v, x, y = u[keep], v[keep], x[keep], y[keep]
        first = u > level
        second = v > level
        # With ties, the share under a level is not the level itself.
        below = 1 - np.array([first.sum(), second.sum(), (first | second).sum()]) / size
        if below.min() <= 0 or below.max() >= 1:
            continue
        chi, chi_error = _chi(below, size)
        if min((first & second).sum(), (first ^ second).sum()) < _FEW_EVENTS:
            # A count that is low by chance has too low an error. As for Agresti and Coull's
            # interval, add two events in which both exceed, and two in which each does alone.
            padded = (below * size + [2, 2, 0]) / (size + 6)
            widening = math.sqrt(1 + 8 / second.sum())  # The added events are no real evidence.
            chi_error = max(chi_error, widening * _chi(padded, size)[1])
        ratios = np.maximum(x, floor) / np.maximum(y, floor)
        up = max(ratios.max(), 1.0)
        down = max(1 / ratios.min(), 1.0)
        quotient = (up + down - 2) / (up * down - 1) if up * down > 1 + 1e-12 else 1.0
        points.append(
            TailDependencePoint(
                quantile=level,
                chi=chi,
                chi_std_error=chi_error,
                hit_rate=(first & second).sum() / second.sum(),
                tail_quotient=quotient,
                # Under independence this has a chi-square law (Zhang, Zhang and Cui, 2017).
                tail_quotient_p_value=special.chdtrc(4, 2 * size * (1 - level) * quotient),
            )
        )
    return points


def _chi(below: np.ndarray, size: int) -> tuple[float, float]:
    """χ(u) = 2 − ln P(both ≤ u) / ln u, and its standard error by the delta method.

    `below` holds the shares of the `size` events in which the trigger, the loss, and both are under
    their quantile u.
    """
    log_level = np.log(below[:2]).mean()
    ratio = math.log(below[2]) / log_level
    slopes = np.array([ratio / 2, ratio / 2, -1]) / below / log_level
    together = np.full((3, 3), below[2])
    np.fill_diagonal(together, below)
    variance = slopes @ (together - np.outer(below, below)) @ slopes
    return 2 - ratio, math.sqrt(max(variance, 0) / size)
