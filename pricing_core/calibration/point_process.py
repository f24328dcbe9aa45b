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
from pricing_core.calibration.inputs import read_series
from pricing_core.calibration.likelihood import Estimate, Unfit, fitted_parameters, independent
from pricing_core.calibration.loss_models import LossModel, fit_parametric
from pricing_core.calibration.ranking import Model, Work, assemble, choose
from pricing_core.calibration.sample import condense
from pricing_core.calibration.severity import check_losses
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources
from pricing_core.risk.laws.families import shape_exp


def prepare_point_process(fit: PointProcessFit, resources: Resources) -> Work:
    values = read_series(fit.data, resources, "/data").values
    options = SeverityOptions(families=["gpd"], threshold=fit.threshold)
    losses = check_losses(values, options, "/data")
    exceedances = values[values > fit.threshold]
    count = len(exceedances)
    rate = count / fit.observed_years
    if rate > MAX_EVENT_RATE:
        raise InputError(
            "/observed_years", f"That makes {rate:g} exceedances a year. Give the length in years."
        )
    arrivals = Estimate(
        ("rate",), np.array([rate]), count * (math.log(rate) - 1), np.array([[rate / count**0.5]])
    )

    def annual_maximum(point: np.ndarray) -> np.ndarray:
        rate, scale, shape = (*point, 0.0)[:3]
        location = fit.threshold + scale * shape_exp(np.log(rate), shape)
        return np.array([location, scale * rate**shape, shape])

    def restated(name: str, tail: LossModel) -> Model:
        both = independent(arrivals, tail.estimate)
        location, scale, shape = estimates = annual_maximum(both.values)
        rows = fitted_parameters(
            ("location", "scale", "shape"), estimates, both.std_errors(annual_maximum)
        )
        return replace(
            tail,
            name=name,
            spec=Gev(type="gev", location=location, scale=scale, shape=shape),
            parameters=rows[: len(both.names)],
            log_likelihood=both.log_likelihood,
            free=len(both.names),
        )

    def gumbel(checkpoint: Checkpoint) -> Model:
        excesses = condense(np.sort(exceedances) - fit.threshold)
        tail = fit_parametric("exponential", excesses, None, checkpoint)
        tests = law_tests(tail.law, excesses.values, 1, checkpoint)
        return restated("gumbel", replace(tail, tests=tests))

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        tail, report = losses.fit("aic", checkpoint, years=fit.observed_years, tail=fit)
        choice = choose({"gev": partial(restated, "gev", tail.best)}, "aic", "", "/data")
        # The Gumbel limit is only for comparison: a tail is not made lighter to save a parameter.
        rivals = []
        with suppress(Unfit, ValidationError):
            rivals.append(gumbel(checkpoint))
        choice = replace(choice, models=[choice.best, *rivals], warnings=tail.warnings)
        events = CompoundRisk(
            type="compound", frequency=Poisson(type="poisson", rate=rate), severity=tail.best.spec
        )
        diagnostics = Diagnostics(severities=[report], event_model=events)
        return assemble("point_process", choice.best.spec, [choice], count, diagnostics)

    return Work(compute, losses.seconds)
