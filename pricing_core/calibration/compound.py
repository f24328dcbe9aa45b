"""The `compound` fit. The frequency counts exactly the events that the severity describes."""

from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics
from models.fits import CompoundFit
from models.risk import CompoundRisk
from pricing_core.calibration.diffusion import period_sums
from pricing_core.calibration.frequency import check_frequency
from pricing_core.calibration.inputs import FitInputs, event_days, read_series, restate
from pricing_core.calibration.ranking import FittedModel, PreparedFit, Ranking, build_result
from pricing_core.calibration.record import count_events, select_in_period
from pricing_core.calibration.severity import check_losses, select_modelled
from pricing_core.calibration.summaries import summarise
from pricing_core.common.plan import Checkpoint


def prepare_compound(fit: CompoundFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `compound` fit."""
    series = read_series(fit.data, inputs, "/data")
    days = event_days(fit, series)
    inside, warnings = select_in_period(fit, days, series)
    days = None if days is None else days[inside]
    series = restate(series.only(inside), days, fit.inflation)
    used = select_modelled(series, fit.severity)
    severity_fitter = check_losses(series.values, fit.severity, "/data", "/severity", "losses")
    record = count_events(fit, days, used)
    frequency_fitter = check_frequency(record, fit.frequency, fit.period, "/frequency")
    sums = period_sums(fit, record, days, series.values, used, inputs)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        frequency, counts = frequency_fitter.fit(fit.criterion, checkpoint)
        severity, tail = severity_fitter.fit(fit.criterion, checkpoint, "severity", record.years)
        parts: list[Ranking[FittedModel]] = [frequency, severity]
        if sums:
            parts.append(sums.ranking(frequency.best.gamma_variance))
        spec = CompoundRisk(
            type="compound",
            frequency=frequency.best.spec,
            severity=severity.best.spec,
            diffusion=parts[-1].best.spec if sums else 0.0,
        )
        data = [summarise("loss", series.values, days, used, severity_fitter.ordered)]
        diagnostics = Diagnostics(data=data, severities=[tail], frequency=counts)
        return build_result("compound", parts, diagnostics, warnings, spec, record.events)

    return PreparedFit(compute, severity_fitter.seconds + frequency_fitter.seconds)
