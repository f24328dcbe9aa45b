"""Which standard errors of a severity's diagnostics cannot be trusted.

An error can be trusted if the estimate lies within 1.96 errors of the truth at least 90 times in
100. That fails far out in a tail, because a sample that understates the tail understates its error
too. The limits here come from simulating each family with 30 to 1,000 values.
"""

import math

import numpy as np

from models.base import Notice
from models.severity import Spliced
from models.tail_diagnostics import SeverityDiagnostics
from pricing_core.calibration.loss_models import FittedSeverity

# A figure is too uncertain for a symmetric interval if its error is this share of its distance
# from the median.
_SKEWED = 0.4
# A CVaR lies about this much further out than its VaR, in −ln of the chance of exceeding it.
_CVAR_DEPTH = 1.5


def tail_error_warnings(
    model: FittedSeverity, report: SeverityDiagnostics, years: float | None
) -> list[Notice]:
    """Warn of the return levels, VaRs and CVaRs whose errors are likely to be too small.

    `years` is the length of the record. Without it, return periods count observations.
    """
    if not model.mle.interior:
        return []
    size = model.observations
    if isinstance(model.spec, Spliced):
        size = round(size * model.spec.tail_probability)
    reach = _reach(model, size)
    median = model.law.isf(np.array([0.5]))[0]

    def is_rough(value: float | None, error: float | None, depth: float) -> bool:
        """`depth` is −ln of the chance that one of the tail's values exceeds `value`."""
        if value is None or error is None:
            return False
        return depth > reach or (depth > 2 and error > _SKEWED * abs(value - median))

    length = years or report.values
    rough = {
        "return levels from a period of": [
            row.period
            for row in report.return_levels
            if is_rough(row.level, row.std_error, math.log(row.period * size / length))
        ],
        "VaR from a level of": [],
        "CVaR from a level of": [],
    }
    for risk in report.tail_risk:
        depth = math.log(size / report.values / (1 - risk.confidence_level))
        if is_rough(risk.value_at_risk, risk.value_at_risk_std_error, depth):
            rough["VaR from a level of"].append(risk.confidence_level)
        error = risk.conditional_value_at_risk_std_error
        if is_rough(risk.conditional_value_at_risk, error, depth + _CVAR_DEPTH):
            rough["CVaR from a level of"].append(risk.confidence_level)
    figures = [f"{words} {min(found):,.10g}" for words, found in rough.items() if found]
    if not figures:
        return []
    detail = (
        f"The tail rests on {size:,} values, too few for these standard errors to be trusted: "
        f"{'; '.join(figures)}. The true figure lies more than two errors above the estimate too "
        "often. Allow at least twice the error upwards, and compare other families or thresholds."
    )
    return [Notice(code="rough_tail_errors", detail=detail)]


def threshold_error_warnings(report: SeverityDiagnostics) -> list[Notice]:
    """Warn that the plots for choosing a threshold overstate their precision at their far end."""
    if not (report.mean_excess or report.stability):
        return []
    detail = (
        "The standard errors of the mean excess and stability plots cannot be trusted at "
        "thresholds with fewer than about 200 exceedances, nor for a shape outside −0.1 to 0.4. "
        "Judge a threshold by the trend of the plots, and fit it to get its errors."
    )
    return [Notice(code="rough_threshold_errors", detail=detail)]


def _reach(model: FittedSeverity, size: int) -> float:
    """How far out errors hold, as −ln of the chance of exceeding, for a tail of `size` values.

    It is shorter if the tail's weight is estimated apart from the body's spread, as it is by a
    shape parameter and by any truncated law.
    """
    if model.name in ("lognormal", "exponential", "gamma", "weibull") and not model.ground_up:
        return min(size / 30, 0.7 * math.sqrt(size))
    return 0.25 * math.sqrt(size)
