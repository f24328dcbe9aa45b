"""The `rates` fit. It describes how rates moved, with no market price of risk."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.special import exprel

from models.base import Notice
from models.calibration import CalibrationResult, FittedParameter
from models.diagnostics import Diagnostics, RatePoint, RatesDiagnostics
from models.fits import RatesFit
from models.rates import CirRates, VasicekPairRates, VasicekProcess, VasicekRates
from pricing_core.calibration import cir, vasicek
from pricing_core.calibration.goodness import residual_tests
from pricing_core.calibration.inputs import FitInputs, InputSeries, require_variety
from pricing_core.calibration.pairing import read_paired
from pricing_core.calibration.ranking import (
    FittedModel,
    PreparedFit,
    build_result,
    convergence_warnings,
    dotted_path,
    few_observations,
    fit_and_rank,
)
from pricing_core.calibration.sample import even_indices
from pricing_core.calibration.time_order import repeated_date, series_dates
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.tables.row_dates import RowDates

_LEAST_RATES = 10
# These three are values of mean reversion times the series' length in years. The estimate of that
# product is too high by about the first. Below the second, its standard error and the long-run
# mean's cannot be trusted. Below the third, they hold once they allow for the bias.
_BIAS = 4
_LEAST_REVERSIONS = 12
_AMPLE_REVERSIONS = 30
_SUSPECT_RATE = 0.25
_PERCENT = "Rates are fractions, not percentages: if 4.5 means 4.5%, set `scale` to 0.01."


def prepare_rates(fit: RatesFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `rates` fit."""
    sources = {"/data": fit.data} | ({"/index_data": fit.index_data} if fit.index_data else {})
    series = read_paired(sources, inputs, over_time=True, date_column=fit.date_column)
    dates = series_dates(series[0], inputs, fit.date_column)
    warnings = []
    if dates is not None:
        warnings += _calendar_warnings(series[0], dates, fit.observations_per_year)
        series = [item.only(dates.order()) for item in series]
    for item in series:
        item.refuse(np.abs(item.values) > 1, _PERCENT)
        if fit.model == "cir":
            cure = "A CIR rate is always positive. Use `vasicek`, or a stretch without this one."
            item.refuse(item.values <= 0, cure)
        require_variety(item.values, item.pointer, "rates", "Give a longer series.", _LEAST_RATES)
        warnings += _size_warnings(item)
    rates = np.array([item.values for item in series])
    step = 1 / fit.observations_per_year
    components = ("discount", "index") if fit.index_data else ("",)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        fit_one = partial(_fit, rates, step, components, checkpoint)
        ranking = fit_and_rank([fit.model], fit_one, "aic", "/data")
        spec = ranking.best.spec
        reports = []
        for component, row in zip(components, rates, strict=True):
            checkpoint()
            process = getattr(spec, component) if component else spec
            reports.append(_describe(component, process, row, step))
        return build_result("rates", [ranking], Diagnostics(rates=reports), warnings)

    return PreparedFit(compute, 0.05 + rates.size * (4e-6 if fit.model == "cir" else 2e-7))


def _fit(
    rates: np.ndarray, step: float, components: tuple[str, ...], checkpoint: Checkpoint, name: str
) -> FittedModel:
    """Fit the named model to `rates`, which has a row for each component, `step` years apart."""
    mle = (cir.fit_cir if name == "cir" else vasicek.fit_vasicek)(rates, step, checkpoint)
    size = rates.shape[1] - 1
    warnings = few_observations(size, "rate changes") + convergence_warnings(name, mle)
    parameters = mle.parameters(with_errors=mle.interior)
    fields: list[dict[str, Any]] = []
    for index, component in enumerate(components):
        rows = parameters[3 * index : 3 * index + 3]
        named = {row.name.rpartition(".")[2]: row.estimate for row in rows}
        fields.append({"initial": rates[index, -1], **named})
        warnings += _reversion_warnings(component, rows[0], rows[1], step, size)
        parameters[3 * index : 3 * index + 2] = _allow_for_bias(rows[:2], step * size)
    spec: Any
    if name == "vasicek_pair":
        discount, floating = (VasicekProcess(**process) for process in fields)
        spec = VasicekPairRates(
            type="vasicek_pair", discount=discount, index=floating, correlation=mle.values[-1]
        )
    elif name == "vasicek":
        spec = VasicekRates(type="vasicek", **fields[0])
    else:
        spec = CirRates(type="cir", **fields[0])
        if 2 * spec.mean_reversion * spec.long_run_mean < spec.volatility**2:
            detail = (
                "The fit fails the Feller condition, so the rate can touch 0. Prices stay valid."
            )
            warnings.append(Notice(code="feller_condition", detail=detail))
    return FittedModel.from_mle(
        mle, parameters, name=name, spec=spec, observations=size, warnings=warnings
    )


def _allow_for_bias(rows: list[FittedParameter], years: float) -> list[FittedParameter]:
    """The mean reversion and long-run mean, with errors that allow for the first being overstated.

    The mean's error is inversely proportional to the mean reversion, and so comes out too small.
    """
    reversions = rows[0].estimate * years
    if not _LEAST_REVERSIONS <= reversions < _AMPLE_REVERSIONS:
        return rows
    factor = reversions / (reversions - _BIAS)
    return [
        row.model_copy(update={"std_error": row.std_error and row.std_error * factor})
        for row in rows
    ]


def _reversion_warnings(
    component: str, reversion: FittedParameter, mean: FittedParameter, step: float, size: int
) -> list[Notice]:
    """Warn if the mean reversion is absent, too fast to measure, or too slow for the series.

    The series has `size` changes, each over `step` years.
    """
    speed = reversion.estimate
    name = dotted_path(component, "long_run_mean")
    if speed == 0:
        code = "no_mean_reversion"
        detail = (
            "The rate is not pulled to any plausible level, so it was fitted as a random walk "
            f"with no drift. Mean reversion is on its bound of 0, and `{name}` plays no part."
        )
    elif speed * step > 2:
        code = "no_persistence"
        detail = (
            "Each rate says almost nothing about the next, so mean reversion and volatility "
            "cannot be told apart. Check that the series holds levels, in order of time."
        )
    elif speed < 2 * (reversion.std_error or math.inf):
        code = "weak_mean_reversion"
        detail = (
            f"Mean reversion is {speed:.2g} a year, which this series cannot tell from none, so "
            f"the long-run mean (`{name}`, {mean.estimate:.1%}) means nothing. Use a longer "
            "series, or price from today's `curve`."
        )
    elif speed * step * size < _LEAST_REVERSIONS:
        code = "short_rate_history"
        detail = (
            f"A series of {step * size:.3g} years overstates mean reversion, typically by "
            f"{_BIAS / (step * size):.2g} a year against the {speed:.2g} fitted. So its "
            f"standard error and that of `{name}` cannot be trusted. Use a longer series, or price "
            "with a lower mean reversion too."
        )
    else:
        return []
    return [Notice(code=code, detail=detail)]


def _size_warnings(series: InputSeries) -> list[Notice]:
    """Warn if the rates are so large that they may be percentages."""
    largest = np.abs(series.values).max()
    if largest <= _SUSPECT_RATE:
        return []
    detail = (
        f"`{series.pointer[1:]}` reaches {largest:g}, which is read as {largest:.0%}. {_PERCENT}"
    )
    return [Notice(code="rates_look_like_percentages", detail=detail)]


def _calendar_warnings(series: InputSeries, dates: RowDates, per_year: float) -> list[Notice]:
    """Check that the dates settle the rates' order, and that their spacing is as stated."""
    order = dates.order()
    steps = np.diff(order)
    repeat = repeated_date(series, dates, dates.moments)
    if repeat and not ((steps == 1).all() or (steps == -1).all()):
        raise InputError(
            "/data",
            f"{repeat} The table is not in order of date, so their order is unknown. If it holds "
            "several series, choose one with `where`. Otherwise sort it, or give full dates.",
        )
    days = dates.first[order]
    gaps = np.diff(days).astype(float)
    # Several rates may rightly share a date, as monthly ones do if only their year is given.
    per_date = per_year * ((dates.last - dates.first).max().astype(int) + 1) / 365.25
    if per_date > 1.1 and not gaps.all() and dates.vague("D").any():
        if not repeat or (steps == 1).all():
            return []
        detail = (
            f"Column {dates.column!r} runs from newest to oldest, so the whole table was reversed. "
            f"{repeat} If such rows were already oldest first, give full dates."
        )
        return [Notice(code="rates_out_of_order", detail=detail)]
    if not gaps.any():
        return []
    if not 0.9 < gaps.mean() * per_year / 365.25 < 1.1:
        detail = (
            f"Column {dates.column!r} shows {365.25 / gaps.mean():.4g} rates a year, but "
            f"`observations_per_year` is {per_year:g}."
        )
    elif gaps.max() > 1.8 * np.median(gaps) + 5:
        detail = (
            f"Column {dates.column!r} has a gap of {gaps.max():.0f} days, taken as a single step."
        )
    elif repeat and per_date <= 1.1:
        detail = f"{repeat} They were taken to be a whole step apart."
    else:
        return []
    return [Notice(code="rates_spacing", detail=detail)]


def _describe(component: str, process: Any, rates: np.ndarray, step: float) -> RatesDiagnostics:
    """The diagnostics of one fitted process, from its standardised one-step forecast errors."""
    reversion = process.mean_reversion
    level = process.long_run_mean
    decay = math.exp(-reversion * step)
    mean = level + (rates[:-1] - level) * decay
    if isinstance(process, CirRates):
        variance = process.volatility**2 * (step * exprel(-reversion * step))
        variance *= rates[:-1] * decay + level * (1 - decay) / 2
    else:
        variance = process.volatility**2 * step * exprel(-2 * reversion * step)
    residuals = (rates[1:] - mean) / np.sqrt(variance)
    return RatesDiagnostics(
        component=component,
        half_life=math.log(2) / reversion if reversion > 1e-100 else None,
        history=[
            RatePoint(time=(index + 1) * step, rate=rates[index + 1], residual=residuals[index])
            for index in even_indices(len(residuals), 500)
        ],
        tests=residual_tests(residuals),
    )
