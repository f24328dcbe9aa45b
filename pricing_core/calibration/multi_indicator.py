"""The `multi_indicator` fit: a spliced law for each indicator, their copula and the frequency."""

import numpy as np

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics
from models.fit_data import SeverityOptions
from models.fits import MultiIndicatorFit
from models.risk import Indicator, MultiIndicatorRisk
from pricing_core.calibration.copula_goodness import add_copula_tests
from pricing_core.calibration.copulas import fit_copulas, rank
from pricing_core.calibration.frequency import check_frequency
from pricing_core.calibration.inputs import FitInputs, event_days
from pricing_core.calibration.pairing import read_paired
from pricing_core.calibration.ranking import FittedModel, PreparedFit, Ranking, build_result
from pricing_core.calibration.record import count_events, select_in_period
from pricing_core.calibration.sample import even_indices
from pricing_core.calibration.severity import check_losses
from pricing_core.calibration.summaries import scatter, summarise
from pricing_core.common.plan import Checkpoint

# A copula is fitted to at most this many events, because each of many candidates needs dozens of
# passes over them. They are enough to estimate Kendall's τ to within 0.005.
MAX_COPULA_EVENTS = 20_000
_MANY_TIES = 0.1


def prepare_multi_indicator(fit: MultiIndicatorFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `multi_indicator` fit."""
    items = [(f"/indicators/{index}", item) for index, item in enumerate(fit.indicators)]
    series = read_paired({f"{at}/data": item.data for at, item in items}, inputs)
    days = event_days(fit, series[0])
    inside, warnings = select_in_period(fit, days, series[0])
    margins = [
        check_losses(
            column.values[inside],
            SeverityOptions(families=["spliced"], splice_at=item.splice_at, bodies=item.bodies),
            f"{at}/data",
            at,
        )
        for (at, item), column in zip(items, series, strict=True)
    ]
    record = count_events(fit, days, inside)
    frequency_fitter = check_frequency(record, fit.frequency, fit.period, "/frequency")
    names = [item.name for item in fit.indicators]
    subsample = even_indices(record.events, MAX_COPULA_EVENTS)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        frequency, counts = frequency_fitter.fit(fit.criterion, checkpoint)
        parts: list[Ranking[FittedModel]] = [frequency]
        indicators = []
        tails = []
        for index, (name, margin) in enumerate(zip(names, margins, strict=True)):
            component = f"indicators.{index}.severity"
            severity, tail = margin.fit(fit.criterion, checkpoint, component, record.years)
            parts.append(severity)
            tails.append(tail)
            indicators.append(Indicator(name=name, severity=severity.best.spec))
        values = np.array([margin.values[subsample] for margin in margins])
        families = fit.copula_families or ["gumbel", "clayton", "frank"]
        ranks = rank(names, values, checkpoint)
        copula, pairs = fit_copulas(ranks, families, fit.criterion, checkpoint, fit.mixed_families)
        add_copula_tests(copula, names, values, checkpoint)
        spec = MultiIndicatorRisk(
            type="multi_indicator",
            frequency=frequency.best.spec,
            indicators=indicators,
            copula=copula.best.spec,
        )
        dated = None if days is None else days[inside]
        diagnostics = Diagnostics(
            data=[
                summarise(name, margin.values, dated, ordered=margin.ordered)
                for name, margin in zip(names, margins, strict=True)
            ],
            scatter=scatter([margin.values for margin in margins]),
            severities=tails,
            frequency=counts,
            rank_correlations=pairs,
        )
        all_warnings = warnings + _rank_warnings(names, values, record.events)
        return build_result(
            "multi_indicator", [*parts, copula], diagnostics, all_warnings, spec, record.events
        )

    copula_seconds = len(names) ** 2 * (0.03 + 3e-5 * len(subsample))
    return PreparedFit(
        compute, frequency_fitter.seconds + sum(item.seconds for item in margins) + copula_seconds
    )


def _rank_warnings(names: list[str], values: np.ndarray, events: int) -> list[Notice]:
    """Warn if the copula saw only some of the events, or if an indicator has many ties."""
    warnings = []
    size = values.shape[1]
    if size < events:
        detail = (
            f"The copula was fitted to {size:,} of the {events:,} events, evenly spread. Its "
            "likelihood and standard errors are theirs."
        )
        warnings.append(Notice(code="copula_subsample", detail=detail))
    for name, row in zip(names, values, strict=True):
        levels, counts = np.unique(row, return_counts=True)
        if counts.max() > max(_MANY_TIES * size, 3):
            detail = (
                f"{counts.max() / size:.0%} of the values of {name!r} equal "
                f"{levels[counts.argmax()]:g}. Ties share one rank, which biases the copula."
            )
            warnings.append(Notice(code="many_ties", detail=detail))
    return warnings
