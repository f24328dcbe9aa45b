"""The `severity` fit: every family asked for, on the same values, ranked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics
from models.fit_data import Criterion, SeverityOptions
from models.fits import SeverityFit, TailOptions
from models.tail_diagnostics import SeverityDiagnostics
from pricing_core.calibration.error_checks import tail_error_warnings, threshold_error_warnings
from pricing_core.calibration.goodness import law_tests
from pricing_core.calibration.inputs import FitInputs, InputSeries, read_series, require_variety
from pricing_core.calibration.kept import KeptSizes, OrderStatistics
from pricing_core.calibration.loss_models import FittedSeverity, fit_empirical, fit_parametric
from pricing_core.calibration.ranking import (
    FEW_OBSERVATIONS,
    PreparedFit,
    Ranking,
    build_result,
    few_observations,
    fit_and_rank,
)
from pricing_core.calibration.sample import CondensedSample, condense
from pricing_core.calibration.splicing import fit_spliced
from pricing_core.calibration.summaries import summarise
from pricing_core.calibration.tail_measures import describe_tail
from pricing_core.calibration.thresholds import suggested_threshold
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

PARAMETRIC = ("lognormal", "exponential", "gamma", "weibull", "gev", "gpd", "burr")
_BODIES = ("beta", "lognormal", "gamma", "weibull")
# The families that can take values of 0 or less.
_ANY_SIGN = {"gev", "spliced", "empirical"}
# A rival this many points of AIC or BIC behind the best model is still credible.
_CLOSE_POINTS = 4
# Two tails give different prices if the losses exceeded with this chance differ by this factor.
_FAR_PROBABILITY = 1e-3
_TAIL_FACTOR = 2
# The families with three parameters need more values before their standard errors hold.
_LEAST_VALUES = {"gev": 50, "burr": 100}


def requested_families(options: SeverityOptions) -> tuple[str, ...]:
    """The families asked for, once each."""
    return tuple(dict.fromkeys(options.families or PARAMETRIC))


def modelling_threshold(options: SeverityOptions) -> float | None:
    """The level that a value must exceed to be modelled, or None if all values are.

    When `spliced` is the only family and `splice_at` is left out, the request's `threshold` is the
    splice point instead.
    """
    is_joint = requested_families(options) == ("spliced",) and options.splice_at is None
    return None if is_joint else options.threshold


def select_modelled(series: InputSeries, options: SeverityOptions) -> np.ndarray:
    """A mask of the values to model. Refuses any that a requested family cannot take."""
    threshold = modelling_threshold(options)
    families = set(requested_families(options))
    used = series.values > (-np.inf if threshold is None else threshold)
    if threshold is not None:
        families.discard("gpd")  # It starts at the threshold, whatever the sign of that.
    if families - _ANY_SIGN:
        series.refuse(
            used & (series.values <= 0),
            "A loss must be positive, not zero or negative. Mend it, or set `threshold` to 0 to "
            "model only the positive values.",
        )
    return used


@dataclass(frozen=True)
class SeverityFitter:
    """Checked losses, ready to have the requested severity families fitted to them.

    `values` are in any order, and include those under the threshold. `splice_at` is where the tail
    of a spliced law starts, if one is requested. `pointer` is the JSON pointer of the data.
    """

    values: np.ndarray
    options: SeverityOptions
    splice_at: float | None
    pointer: str

    @property
    def seconds(self) -> float:
        fits = len(requested_families(self.options)) + 2 + 4 * (self.splice_at is not None)
        return fits * (0.005 + 1e-7 * len(self.values))

    @cached_property
    def ordered(self) -> np.ndarray:
        """The values in increasing order."""
        return np.sort(self.values)

    def fit(
        self,
        criterion: Criterion,
        checkpoint: Checkpoint,
        component: str = "",
        years: float | None = None,
        tail: TailOptions | None = None,
    ) -> tuple[Ranking[FittedSeverity], SeverityDiagnostics]:
        """Rank the families, and describe the tail of the best.

        `years` is the length of the record. Without it, return periods count observations.
        """
        values = self.ordered
        threshold = modelling_threshold(self.options)
        checkpoint()
        start = 0 if threshold is None else np.searchsorted(values, threshold, side="right")
        sample = condense(values[start:])
        spliced = {f"spliced_{body}": body for body in self.options.bodies or _BODIES}
        names: list[str] = []
        for family in requested_families(self.options):
            names += spliced if family == "spliced" else [family]

        def fit_one(name: str) -> FittedSeverity:
            if name == "empirical":
                return fit_empirical(sample)
            if name in spliced and self.splice_at is not None:
                model = fit_spliced(spliced[name], sample, threshold, self.splice_at, checkpoint)
            else:
                model = fit_parametric(name, sample, threshold, checkpoint)
            return _with_tests(model, sample, checkpoint)

        ranking = fit_and_rank(names, fit_one, criterion, self.pointer, component)
        ranking.warnings.extend(
            _data_warnings(values, sample.size, ranking.best.name)
            + _rival_tail_warnings(ranking, criterion)
        )
        checkpoint()
        usual = TailOptions()
        tail = tail or usual
        report = describe_tail(ranking.best, values, threshold, component, years, tail, checkpoint)
        rough = tail_error_warnings(ranking.best, report, years)
        ranking.diagnostic_warnings.extend(rough + threshold_error_warnings(report))
        # Someone who chose the periods or levels is after those figures, and not just the spec.
        if any(getattr(tail, name) != value for name, value in usual):
            ranking.warnings.extend(rough)
        return replace(ranking, kept=self._kept(sample.values, threshold)), report

    def _kept(self, used: np.ndarray, threshold: float | None) -> KeptSizes:
        kept = KeptSizes(threshold=threshold, values=OrderStatistics.from_sorted(used))
        if self.splice_at is not None:
            split = used.searchsorted(self.splice_at, "right")
            kept.body = OrderStatistics.from_sorted(used[:split])
            kept.tail = OrderStatistics.from_sorted(used[split:])
        return kept


def check_losses(
    values: np.ndarray, options: SeverityOptions, pointer: str, at: str = "", what: str = "values"
) -> SeverityFitter:
    """Check that the values are many and varied enough to fit, and settle the splice point.

    `pointer` is the JSON pointer of the values and `at` that of the options. Messages call the
    values `what`.
    """
    threshold = modelling_threshold(options)
    families = requested_families(options)
    used = values
    blamed = pointer
    cure = "Give more data."
    if threshold is not None:
        used = values[values > threshold]
        blamed = f"{at}/threshold"
        what += f" above {threshold:g}"
        cure = f"Lower the threshold: the largest value is {values.max(initial=-np.inf):g}."
    if families != ("empirical",) or not used.size:
        require_variety(used, blamed, what, cure)
    splice_at = None
    if "spliced" in families:
        given = "threshold" if options.threshold != threshold else "splice_at"
        splice_at = getattr(options, given)
        if splice_at is None:
            splice_at = suggested_threshold(used)
        if splice_at is None:
            raise InputError(
                f"{at}/splice_at", f"There are too few {what} to suggest a joint. Give one."
            )
        cure = f"Move the joint with `{given}`."
        for side, part in (("above", used[used > splice_at]), ("below", used[used < splice_at])):
            require_variety(
                part, f"{at}/{given}", f"values {side} the joint of {splice_at:g}", cure
            )
    return SeverityFitter(values, options, splice_at, pointer)


def prepare_severity(fit: SeverityFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `severity` fit."""
    series = read_series(fit.data, inputs, "/data")
    select_modelled(series, fit)
    fitter = check_losses(series.values, fit, "/data")

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        ranking, report = fitter.fit(fit.criterion, checkpoint, years=fit.observed_years, tail=fit)
        data = [summarise("loss", fitter.values, ordered=fitter.ordered)]
        return build_result("severity", [ranking], Diagnostics(data=data, severities=[report]))

    return PreparedFit(compute, fitter.seconds)


def tail_warnings(model: FittedSeverity, values: np.ndarray) -> list[Notice]:
    """Warn if the law fitted to these sorted values has no mean, or ends just above them."""
    warnings = []
    index = model.tail_index_at(*model.mle.values)
    end = model.law.isf(np.zeros(1))[0]
    if index >= 1:
        detail = (
            f"The fitted tail has a shape of {index:.3g}, so its mean and CVaR are infinite. A "
            "bond's price is still finite, but remote layers rest on a long extrapolation."
        )
        warnings.append(Notice(code="infinite_mean", detail=detail))
    elif index < 0 and end < 2 * values[-1] - values[0]:
        detail = (
            f"The fitted law never exceeds {end:.4g}, and the largest value seen is "
            f"{values[-1]:.4g}. It would price any layer above its end as riskless."
        )
        warnings.append(Notice(code="bounded_tail", detail=detail))
    return warnings


def _rival_tail_warnings(ranking: Ranking[FittedSeverity], criterion: Criterion) -> list[Notice]:
    """Warn if a model that scores almost as well as the best has a very different tail."""

    def far_quantile(model: FittedSeverity) -> float:
        return float(model.law.isf(np.array([_FAR_PROBABILITY]))[0])

    best = ranking.best
    best_score = best.score(criterion)
    if best_score is None or (own := far_quantile(best)) <= 0:
        return []
    rivals = []
    for model in ranking.models[1:]:
        score = model.score(criterion)
        if model.converged and score is not None and score - best_score <= _CLOSE_POINTS:
            level = far_quantile(model)
            if level > 0 and (factor := max(level / own, own / level)) >= _TAIL_FACTOR:
                rivals.append((factor, level, score - best_score, model.name))
    if not rivals:
        return []
    _, level, behind, name = max(rivals)
    detail = (
        f"`{best.name}` was chosen, but `{name}` is only {behind:.1f} {criterion.upper()} points "
        f"behind and has a very different tail: 1 in {1 / _FAR_PROBABILITY:,.0f} of the values "
        f"fitted exceeds {_rounded(own)} under `{best.name}`, and {_rounded(level)} under "
        f"`{name}`. The data hardly tells them apart: price a remote layer with each, by way of "
        "`families`."
    )
    return [Notice(code="rival_tails_differ", detail=detail)]


def _rounded(value: float) -> str:
    """Format a number to three significant digits, with thousands separators."""
    return f"{float(f'{value:.3g}'):,.15g}"


def _with_tests(
    model: FittedSeverity, sample: CondensedSample, checkpoint: Checkpoint
) -> FittedSeverity:
    """Add the goodness-of-fit tests to a model, with warnings about its fit and its tail."""
    tests = law_tests(model.law, sample.values, model.free_parameters, checkpoint)
    warnings = model.warnings + tail_warnings(model, sample.values)
    if tests[0].p_value < 0.01:
        detail = (
            f"The data rejects `{model.name}`: its distribution function is off by up to "
            f"{tests[0].statistic:.3g} (Kolmogorov-Smirnov p = {tests[0].p_value:.2g}). Try a "
            "higher `threshold`, or `spliced`. Many tied values also cause this."
        )
        warnings.append(Notice(code="poor_fit", detail=detail))
    return replace(model, tests=tests, warnings=warnings)


def _data_warnings(values: np.ndarray, used: int, family: str) -> list[Notice]:
    """Warn if few of these sorted values were `used` to fit the family, or if any is negative."""
    warnings = few_observations(used, "values", _LEAST_VALUES.get(family, FEW_OBSERVATIONS))
    if values[0] < 0:
        detail = (
            f"Negative values: {np.searchsorted(values, 0):,}, the least being {values[0]:g}. "
            "Check their sign: in pricing, a negative draw counts as 0."
        )
        warnings.append(Notice(code="negative_values", detail=detail))
    return warnings
