"""The `point_process` fit.

Its likelihood is that of a Poisson count of exceedances times that of their GPD excesses, so the
two are fitted apart and restated as the GEV law of the annual maximum. That is the same maximum as
a search over the GEV's parameters would reach, without that search's long curved ridge.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import ValidationError

from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics
from models.fit_data import SeverityOptions
from models.fits import PointProcessFit
from models.frequency import MAX_EVENT_RATE, Poisson
from models.risk import CompoundRisk
from models.severity import Gev
from pricing_core.calibration.goodness import law_tests
from pricing_core.calibration.inputs import FitInputs, read_series
from pricing_core.calibration.kept import KeptExceedances, OrderStatistics
from pricing_core.calibration.likelihood import FitError, MleResult, join_independent
from pricing_core.calibration.loss_models import FittedSeverity, fit_parametric
from pricing_core.calibration.ranking import PreparedFit, build_result, fit_and_rank
from pricing_core.calibration.sample import condense
from pricing_core.calibration.severity import check_losses
from pricing_core.calibration.summaries import summarise
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import shape_exp


def annual_maximum(threshold: float, point: np.ndarray) -> np.ndarray:
    """The GEV's location, scale and shape, from the rate and the GPD's scale and shape."""
    rate, scale = point[:2]
    shape = point[2] if len(point) > 2 else 0.0  # An exponential tail has none.
    location = threshold + scale * shape_exp(np.log(rate), shape)
    return np.array([location, scale * rate**shape, shape])


def prepare_point_process(fit: PointProcessFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `point_process` fit."""
    values = read_series(fit.data, inputs, "/data").values
    options = SeverityOptions(families=["gpd"], threshold=fit.threshold)
    fitter = check_losses(values, options, "/data")
    excesses = np.sort(values[values > fit.threshold]) - fit.threshold
    count = len(excesses)
    rate = count / fit.observed_years
    if rate > MAX_EVENT_RATE:
        raise InputError(
            "/observed_years", f"That makes {rate:g} exceedances a year. Give the length in years."
        )
    rate_mle = MleResult(
        ("rate",), np.array([rate]), count * (math.log(rate) - 1), np.array([[rate / count**0.5]])
    )

    def as_gev(name: str, tail: FittedSeverity) -> FittedSeverity:
        """Restate a model of the excesses, with their rate, as the annual maximum's law."""
        both = join_independent(rate_mle, tail.mle)
        gev = both.transform(partial(annual_maximum, fit.threshold), ["location", "scale", "shape"])
        parameters = gev.parameters()[: len(both.names)]
        return replace(
            tail,
            name=name,
            spec=Gev(type="gev", **gev.named()),
            parameters=parameters,
            log_likelihood=both.log_likelihood,
            free_parameters=len(parameters),
        )

    def fit_gumbel(checkpoint: Checkpoint) -> FittedSeverity:
        tail = fit_parametric("exponential", condense(excesses), None, checkpoint)
        tests = law_tests(tail.law, excesses, 1, checkpoint)
        return as_gev("gumbel", replace(tail, tests=tests))

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        tail, report = fitter.fit("aic", checkpoint, years=fit.observed_years, tail=fit)
        gev = fit_and_rank(["gev"], lambda name: as_gev(name, tail.best), "aic", "/data").best
        # The Gumbel limit is only for comparison: a tail is not made lighter to save a parameter.
        models = [gev]
        with suppress(FitError, ValidationError):
            models.append(fit_gumbel(checkpoint))
        events = CompoundRisk(
            type="compound", frequency=Poisson(type="poisson", rate=rate), severity=tail.best.spec
        )
        data = [summarise("loss", values, ordered=fitter.ordered)]
        diagnostics = Diagnostics(data=data, severities=[report], event_model=events)
        sample = OrderStatistics.from_sorted(excesses)
        kept = KeptExceedances(threshold=fit.threshold, excesses=sample, years=fit.observed_years)
        return build_result("point_process", [replace(tail, models=models, kept=kept)], diagnostics)

    return PreparedFit(compute, fitter.seconds)
