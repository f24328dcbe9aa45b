"""The `frequency` fit: every family asked for, on the same record, ranked."""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import (
    Diagnostics,
    FrequencyDiagnostics,
    MonthCount,
    StatisticalTest,
    YearCount,
)
from models.fit_data import Criterion, FrequencyOptions, ObservationPeriod
from models.fits import FrequencyFit
from pricing_core.calibration import arma, counts
from pricing_core.calibration.counts import CountModel, Season
from pricing_core.calibration.cyclic import fit_cyclic
from pricing_core.calibration.goodness import chi_square_test
from pricing_core.calibration.inputs import read_days, read_series
from pricing_core.calibration.ranking import Choice, Work, assemble, choose, few_observations
from pricing_core.calibration.record import (
    Record,
    observed,
    record_of_counts,
    record_of_events,
    year_position,
)
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources

_LEAST_YEARS = {"negative_binomial": 5, "cyclic": 8, "arma": arma.LEAST_YEARS}
_MOST_YEARS = 1000


@dataclass(frozen=True)
class Arrivals:
    """A checked record, and the laws to try on it. `at` is the pointer to the options."""

    record: Record
    options: FrequencyOptions
    families: tuple[str, ...]
    at: str

    @property
    def seconds(self) -> float:
        return 0.02 + 3 * ("arma" in self.families) + 0.3 * ("cyclic" in self.families)

    def fit(
        self, criterion: Criterion, checkpoint: Checkpoint, component: str = ""
    ) -> tuple[Choice[CountModel], FrequencyDiagnostics]:
        """The ranked laws, and the diagnostics of the best."""
        record, options = self.record, self.options
        possible = counts.fit_season(record)
        season = possible if possible and self._wants(possible, criterion) else None
        exposures = season.exposures if season else record.lengths
        fits: dict[str, Callable[[], CountModel]] = {}
        if "poisson" in self.families:
            fits["poisson"] = partial(counts.fit_poisson, record, exposures)
        if "negative_binomial" in self.families:
            fits["negative_binomial"] = partial(
                counts.fit_negative_binomial, record, exposures, checkpoint
            )
        if "arma" in self.families:
            order = options.arma_order
            orders = [(order.ar, order.ma)] if order else arma.orders_to_try(len(record.counts))
            for ar, ma in orders:
                fits[f"arma({ar},{ma})"] = partial(
                    arma.fit_arma, record.counts, ar, ma, options.forecast_years, checkpoint
                )
        attempts = {name: partial(_seasonal, fit, season) for name, fit in fits.items()}
        if "cyclic" in self.families:
            origin = (record.start or 0.0) + record.years
            if options.cycle_origin:
                origin = year_position(options.cycle_origin)
            attempts["cyclic"] = partial(fit_cyclic, record, origin, checkpoint)
        choice = choose(attempts, criterion, component, f"{self.at}/families")
        tests = _tests(record, exposures, possible)
        notices = [*choice.warnings, *_warnings(record, choice.best, tests)]
        return replace(choice, warnings=notices), _describe(record, choice.best, tests)

    def _wants(self, season: Season, criterion: Criterion) -> bool:
        if self.options.seasonality != "auto":
            return self.options.seasonality == "monthly"
        charge = 2 if criterion == "aic" else math.log(max(counts.sample_size(self.record), 8))
        return 2 * _season_advantage(self.record, season) > 11 * charge


def check_arrivals(
    record: Record, options: FrequencyOptions, period: ObservationPeriod | None, at: str = ""
) -> Arrivals:
    """Refuse a family or an option that the record cannot support."""
    years = len(record.counts) if record.start is not None else 0
    plenty = years >= _LEAST_YEARS["negative_binomial"] and record.events > 0
    families = tuple(
        dict.fromkeys(options.families or ("poisson", "negative_binomial")[: 1 + plenty])
    )
    for family in families:
        need = _shortfall(family, record, years)
        if need:
            raise InputError(f"{at}/families", f"`{family}` needs {need}. Or use `poisson`.")
    order = options.arma_order
    if order and 3 * (order.ar + order.ma + 2) > years:
        raise InputError(
            f"{at}/arma_order", f"{years} years cannot support so many terms. Ask for fewer."
        )
    origin, margin = options.cycle_origin, datetime.timedelta(days=20 * 366)
    if origin and not (period and period.start - margin <= origin <= period.end + margin):
        raise InputError(
            f"{at}/cycle_origin", "Give a `period` too, and an origin within 20 years of it."
        )
    if options.seasonality == "monthly" and counts.fit_season(record) is None:
        raise InputError(
            f"{at}/seasonality",
            "Monthly weights need the events' dates, and a `period` that covers all twelve months.",
        )
    return Arrivals(record, options, families, at)


def prepare_frequency(fit: FrequencyFit, resources: Resources) -> Work:
    notices: list[Notice] = []
    if fit.dates is not None:
        days = read_days(fit.dates, resources, "/dates")
        inside, notices = observed(fit, days, len(days))
        record = record_of_events(fit, days[inside], int(inside.sum()))
    elif fit.counts is not None:
        record = record_of_counts(fit, read_series(fit.counts, resources, "/counts"))
    arrivals = check_arrivals(record, fit, fit.period)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        choice, report = arrivals.fit(fit.criterion, checkpoint)
        best, diagnostics = choice.best, Diagnostics(frequency=report)
        return assemble("frequency", best.spec, [choice], best.observations, diagnostics, notices)

    return Work(compute, arrivals.seconds)


def _shortfall(family: str, record: Record, years: int) -> str | None:
    if family == "poisson":
        return None
    if record.start is None:
        return "the count of each year: give the events' dates and a `period`"
    if years < _LEAST_YEARS[family] or not record.events:
        return f"some events, and at least {_LEAST_YEARS[family]} years; there are {years}"
    if family != "negative_binomial" and years > _MOST_YEARS:
        return f"a record of at most {_MOST_YEARS:,} years"
    if family == "arma" and not record.whole_years:
        return "whole calendar years: run `period` from a 1 January to a 31 December"
    if family == "arma" and record.counts.min() == record.counts.max():
        return "counts that are not constant"
    return None


def _seasonal(fit: Callable[[], CountModel], season: Season | None) -> CountModel:
    return counts.with_season(fit(), season)


def _season_advantage(record: Record, season: Season) -> float:
    """What monthly weights add to the log-likelihood of a Poisson rate."""
    steady, seasonal = (
        counts.poisson_log_likelihood(record.counts, record.events * spans / spans.sum())
        for spans in (record.lengths, season.exposures)
    )
    return seasonal + season.gain - steady


def _tests(record: Record, exposures: np.ndarray, season: Season | None) -> list[StatisticalTest]:
    tests = []
    watched = exposures > 0
    if watched.sum() >= 3 and record.events:
        expected = record.events * exposures[watched] / exposures.sum()
        gaps, times = record.counts[watched] - expected, np.flatnonzero(watched)
        dispersion, freedom = (gaps**2 / expected).sum(), len(gaps) - 1
        centred = times - expected @ times / record.events
        # The score test of a log-linear trend, allowing for overdispersion.
        trend = (gaps @ centred) ** 2 / (expected @ centred**2) / max(dispersion / freedom, 1)
        tests += [
            chi_square_test("dispersion", dispersion, freedom),
            chi_square_test("trend", trend, 1),
        ]
    if season:
        tests.append(chi_square_test("seasonality", 2 * _season_advantage(record, season), 11))
    return tests


def _warnings(record: Record, best: CountModel, tests: list[StatisticalTest]) -> list[Notice]:
    notices = few_observations(record.events, "events")
    rejected = {test.name for test in tests if test.p_value < 0.01}
    if "trend" in rejected and best.spec.type in ("poisson", "negative_binomial"):
        detail = (
            "The yearly counts have a trend, so the record's average may not be today's rate. "
            "Fit a recent `period`, or use `arma`."
        )
        notices.append(Notice(code="trend_in_counts", detail=detail))
    if "dispersion" in rejected and best.spec.type == "poisson":
        detail = "The yearly counts vary more than Poisson counts do. Try `negative_binomial`."
        notices.append(Notice(code="overdispersed", detail=detail))
    return notices


def _describe(
    record: Record, best: CountModel, tests: list[StatisticalTest]
) -> FrequencyDiagnostics:
    years, months = [], []
    if record.start is not None:
        years = [
            YearCount(
                year=int(record.start) + index,
                events=int(record.counts[index]),
                fitted=best.expected[index],
            )
            for index in range(len(record.counts))[-_MOST_YEARS:]
        ]
    if record.months:
        events = record.months.counts.sum(axis=0)
        even = record.months.lengths.sum(axis=0) * record.events / record.years
        months = [
            MonthCount(
                month=month + 1, events=int(events[month]), expected_without_season=even[month]
            )
            for month in range(12)
        ]
    return FrequencyDiagnostics(
        events=record.events, observed_years=record.years, years=years, months=months, tests=tests
    )
