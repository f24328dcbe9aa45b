"""The `frequency` fit: every family asked for, on the same record, ranked."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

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
from pricing_core.calibration.count_checks import autocorrelations, poisson_tests, whole_years
from pricing_core.calibration.counts import FittedFrequency, Seasonality
from pricing_core.calibration.cyclic import fit_cyclic
from pricing_core.calibration.goodness import chi_square_test
from pricing_core.calibration.inputs import FitInputs, read_days, read_series
from pricing_core.calibration.kept import KeptCounts
from pricing_core.calibration.ranking import (
    PreparedFit,
    Ranking,
    build_result,
    few_observations,
    fit_and_rank,
)
from pricing_core.calibration.record import (
    EventRecord,
    check_yearly_counts,
    count_events,
    select_dated,
)
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

_LEAST_YEARS = {"negative_binomial": 5, "cyclic": 8, "arma": arma.LEAST_YEARS}
_MOST_YEARS = 1000
# With this many times the Poisson variance, a rate's 95% interval holds the truth 9 times in 10.
_MOST_DISPERSION = 1.42


@dataclass(frozen=True)
class FrequencyFitter:
    """A checked record of events, ready to have the frequency families fitted to it.

    `at` is the JSON pointer of the options, which is also the frequency's place in the spec.
    """

    record: EventRecord
    options: FrequencyOptions
    families: Sequence[str]
    at: str

    @property
    def seconds(self) -> float:
        return 0.02 + 3 * ("arma" in self.families) + 0.3 * ("cyclic" in self.families)

    def fit(
        self, criterion: Criterion, checkpoint: Checkpoint
    ) -> tuple[Ranking[FittedFrequency], FrequencyDiagnostics]:
        """Rank the families, and describe how the best fits the record."""
        record = self.record
        options = self.options
        possible = counts.fit_season(record)
        season = possible if possible and self._wants_season(possible, criterion) else None
        exposures = season.exposures if season else record.lengths
        orders = arma.orders_to_try(options, len(record.counts)) if "arma" in self.families else {}

        def fit_one(name: str) -> FittedFrequency:
            if name == "cyclic":
                return fit_cyclic(record, options.cycle_origin, checkpoint)
            if name == "poisson":
                model = counts.fit_poisson(record, exposures)
            elif name == "negative_binomial":
                model = counts.fit_negative_binomial(record, exposures, checkpoint)
            else:
                ar, ma = orders[name]
                model = arma.fit_arma(record.counts, ar, ma, options.forecast_years, checkpoint)
            return counts.with_season(model, season) if season else model

        in_order = ["poisson", "negative_binomial", *orders, "cyclic"]
        names = [name for name in in_order if name in self.families or name in orders]
        ranking = fit_and_rank(names, fit_one, criterion, f"{self.at}/families", self.at[1:])
        tests = _tests(record, exposures, possible)
        ranking.warnings.extend(_warnings(record, ranking.best, tests))
        ranking.diagnostic_warnings.extend(_rate_error_warnings(record, ranking.best, tests))
        kept = self._kept(exposures, seasonal=season is not None)
        return replace(ranking, kept=kept), _describe(record, ranking.best, tests)

    def _kept(self, exposures: np.ndarray, seasonal: bool) -> KeptCounts:
        record = self.record
        months = record.months
        distinct, repeats = np.unique(exposures, return_counts=True)
        pairs = list(zip(distinct.tolist(), repeats.tolist(), strict=True))
        kept = KeptCounts(events=record.events, exposures=pairs)
        if months and seasonal:
            by_month = months.counts.sum(axis=0), months.months_observed.sum(axis=0)
            kept.months = list(zip(*np.array(by_month).tolist(), strict=True))
        if {"arma", "cyclic"} & set(self.families):
            kept.counts = record.counts.tolist()
            kept.lengths = record.lengths.tolist()
            kept.start = record.start
        if "cyclic" in self.families and self.options.cycle_origin:
            kept.cycle_origin = self.options.cycle_origin.isoformat()
        if "cyclic" in self.families and months:
            kept.by_month = np.array(astuple(months)).tolist()
        return kept

    def _wants_season(self, season: Seasonality, criterion: Criterion) -> bool:
        """Whether monthly weights were asked for, or are worth their 11 parameters."""
        if self.options.seasonality != "auto":
            return self.options.seasonality == "monthly"
        penalty = 2 if criterion == "aic" else math.log(max(self.record.sample_size, 8))
        return season.statistic > 11 * penalty


def check_frequency(
    record: EventRecord, options: FrequencyOptions, period: ObservationPeriod | None, at: str = ""
) -> FrequencyFitter:
    """Check that the record can support the families and options, whose JSON pointer is `at`."""
    years = len(record.counts)
    usual = ["poisson", "negative_binomial"]
    supported = [name for name in usual if not _unmet_need(name, record, years)]
    families: Sequence[str] = options.families or supported
    for family in families:
        need = _unmet_need(family, record, years)
        if need:
            raise InputError(f"{at}/families", f"`{family}` needs {need}. Or use `poisson`.")
    order = options.arma_order
    if order and 3 * (order.ar + order.ma + 2) > years:
        raise InputError(
            f"{at}/arma_order", f"{years} years cannot support so many terms. Ask for fewer."
        )
    origin = options.cycle_origin
    margin = datetime.timedelta(days=20 * 366)
    if origin and not (period and period.start - margin <= origin <= period.end + margin):
        raise InputError(
            f"{at}/cycle_origin", "Give a `period` too, and an origin within 20 years of it."
        )
    if options.seasonality == "monthly" and counts.fit_season(record) is None:
        raise InputError(
            f"{at}/seasonality",
            "Monthly weights need dates that give every event's month, and a `period` that covers "
            "all twelve months.",
        )
    return FrequencyFitter(record, options, families, at)


def prepare_frequency(fit: FrequencyFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `frequency` fit."""
    warnings: list[Notice] = []
    if fit.dates is not None:
        days = read_days(fit.dates, inputs, "/dates")
        inside, warnings = select_dated(fit, days)
        record = count_events(fit, days, inside)
    elif fit.counts is not None:
        record = check_yearly_counts(fit, read_series(fit.counts, inputs, "/counts"), inputs)
    fitter = check_frequency(record, fit, fit.period)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        ranking, report = fitter.fit(fit.criterion, checkpoint)
        return build_result("frequency", [ranking], Diagnostics(frequency=report), warnings)

    return PreparedFit(compute, fitter.seconds)


def _unmet_need(family: str, record: EventRecord, years: int) -> str | None:
    """What the record lacks for this family, as words to follow "needs", or None."""
    if family == "poisson":
        return None
    if record.start is None:
        return "the count of each year: give the events' dates and a `period`"
    if years < _LEAST_YEARS[family] or not record.events:
        return f"some events, and at least {_LEAST_YEARS[family]} years; there are {years}"
    if family != "negative_binomial" and years > _MOST_YEARS:
        return f"a record of at most {_MOST_YEARS:,} years"
    if family == "arma" and not np.allclose(record.lengths, 1, rtol=0, atol=1e-9):
        return "whole calendar years: run `period` from a 1 January to a 31 December"
    if family == "arma" and record.counts.min() == record.counts.max():
        return "counts that are not constant"
    return None


def _tests(
    record: EventRecord, exposures: np.ndarray, season: Seasonality | None
) -> list[StatisticalTest]:
    """Test a steady Poisson rate against overdispersion, a trend and seasonality."""
    tests = []
    at_risk = exposures > 0
    if at_risk.sum() >= 3 and record.events:
        expected = record.events * exposures[at_risk] / exposures.sum()
        residuals = record.counts[at_risk] - expected
        times = np.flatnonzero(at_risk)
        dispersion = (residuals**2 / expected).sum()
        freedom = len(residuals) - 1
        centred = times - expected @ times / record.events
        # The score test of a log-linear trend, allowing for overdispersion.
        trend = (residuals @ centred) ** 2 / (expected @ centred**2) / max(dispersion / freedom, 1)
        tests += [
            chi_square_test("dispersion", dispersion, freedom),
            chi_square_test("trend", trend, 1),
        ]
    if season:
        tests.append(chi_square_test("seasonality", season.statistic, 11))
    return tests


def _warnings(
    record: EventRecord, best: FittedFrequency, tests: list[StatisticalTest]
) -> list[Notice]:
    """Warn of few events, and of a trend or overdispersion that the best model ignores."""
    warnings = few_observations(record.events, "events")
    rejected = {test.name for test in tests if test.p_value < 0.01}
    if "trend" in rejected and best.spec.type in ("poisson", "negative_binomial"):
        detail = (
            "The yearly counts have a trend, so the record's average may not be today's rate. "
            "Fit a recent `period`, or use `arma`."
        )
        warnings.append(Notice(code="trend_in_counts", detail=detail))
    if "dispersion" in rejected and best.spec.type == "poisson":
        detail = "The yearly counts vary more than Poisson counts do. Try `negative_binomial`."
        warnings.append(Notice(code="overdispersed", detail=detail))
    return warnings


def _rate_error_warnings(
    record: EventRecord, best: FittedFrequency, tests: list[StatisticalTest]
) -> list[Notice]:
    """Warn if the counts vary enough, though perhaps by chance, to undo a Poisson rate's error."""
    dispersion = next((test.statistic for test in tests if test.name == "dispersion"), 0.0)
    ratio = dispersion / max(len(record.counts) - 1, 1)
    if best.spec.type != "poisson" or ratio <= _MOST_DISPERSION:
        return []
    detail = (
        f"The yearly counts have {ratio:.2g} times the variance of Poisson counts. Unless that is "
        f"chance, multiply the standard error of `rate` by {math.sqrt(ratio):.2g}."
    )
    return [Notice(code="rough_rate_error", detail=detail)]


def _describe(
    record: EventRecord, best: FittedFrequency, tests: list[StatisticalTest]
) -> FrequencyDiagnostics:
    """The observed and fitted counts by year and by month."""
    years = []
    months = []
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
    whole = whole_years(record)
    return FrequencyDiagnostics(
        events=record.events,
        observed_years=record.years,
        years=years,
        months=months,
        tests=tests + poisson_tests(whole),
        autocorrelations=autocorrelations(whole),
    )
