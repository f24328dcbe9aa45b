"""The `compound` fit. The frequency counts exactly the events that the severity describes."""

from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics
from models.fits import CompoundFit
from models.risk import CompoundRisk
from pricing_core.calibration.diffusion import period_sums
from pricing_core.calibration.frequency import check_arrivals
from pricing_core.calibration.inputs import event_days, read_series, restate
from pricing_core.calibration.ranking import Choice, Model, Work, assemble
from pricing_core.calibration.record import observed, record_of_events
from pricing_core.calibration.severity import check_losses, modelled
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources


def prepare_compound(fit: CompoundFit, resources: Resources) -> Work:
    series = read_series(fit.data, resources, "/data")
    days = event_days(fit, series)
    inside, notices = observed(fit, days, len(series.values))
    days = None if days is None else days[inside]
    series = restate(series.only(inside), days, fit.inflation)
    used = modelled(series, fit.severity)
    losses = check_losses(series.values, fit.severity, "/data", "/severity", "losses")
    days = None if days is None else days[used]
    record = record_of_events(fit, days, int(used.sum()))
    arrivals = check_arrivals(record, fit.frequency, fit.period, "/frequency")
    sums = period_sums(fit, record, days, series.values[used], resources)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        frequency, counts = arrivals.fit(fit.criterion, checkpoint, "frequency")
        severity, tail = losses.fit(
            fit.criterion, checkpoint, component="severity", years=record.years
        )
        parts: list[Choice[Model]] = [frequency, severity]
        diffusion = sums.fit(frequency.best.gamma_variance) if sums else None
        if diffusion:
            parts.append(Choice("diffusion", [diffusion], diffusion))
        spec = CompoundRisk(
            type="compound",
            frequency=frequency.best.spec,
            severity=severity.best.spec,
            diffusion=diffusion.spec if diffusion else 0.0,
        )
        diagnostics = Diagnostics(severities=[tail], frequency=counts)
        return assemble("compound", spec, parts, record.events, diagnostics, notices)

    return Work(compute, losses.seconds + arrivals.seconds)
