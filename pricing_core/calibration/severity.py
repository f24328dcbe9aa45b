"""The `severity` fit: every family asked for, on the same values, ranked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import Diagnostics
from models.fit_data import Criterion, SeverityOptions
from models.fits import SeverityFit, TailOptions
from models.tail_diagnostics import SeverityDiagnostics
from pricing_core.calibration.goodness import law_tests
from pricing_core.calibration.inputs import Series, read_series, require_variety
from pricing_core.calibration.loss_models import LossModel, fit_empirical, fit_parametric
from pricing_core.calibration.ranking import Choice, Work, assemble, choose, few_observations
from pricing_core.calibration.sample import Sample, condense
from pricing_core.calibration.splicing import fit_spliced
from pricing_core.calibration.tail_measures import describe_tail
from pricing_core.calibration.thresholds import suggested_threshold
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources

PARAMETRIC = ("lognormal", "exponential", "gamma", "weibull", "gev", "gpd", "burr")
_BODIES = ("beta", "lognormal", "gamma", "weibull")
_ANY_SIGN = {"gev", "spliced", "empirical"}
# A rival this many criterion points behind is still credible, and a tail this many times larger or
# smaller, at this probability, gives another price.
_CLOSE_POINTS, _TAIL_FACTOR, _FAR_PROBABILITY = 4, 2, 1e-3


def families_of(options: SeverityOptions) -> tuple[str, ...]:
    """The families asked for, once each."""
    return tuple(dict.fromkeys(options.families or PARAMETRIC))


def threshold_of(options: SeverityOptions) -> float | None:
    """The level that a value must exceed to be modelled."""
    is_joint = families_of(options) == ("spliced",) and options.splice_at is None
    return None if is_joint else options.threshold


def modelled(series: Series, options: SeverityOptions) -> np.ndarray:
    """Which values the options model. Refuses those that a family asked for cannot take."""
    threshold, families = threshold_of(options), set(families_of(options))
    used = series.values > (-np.inf if threshold is None else threshold)
    if families - _ANY_SIGN - (set() if threshold is None else {"gpd"}):
        series.refuse(
            used & (series.values <= 0),
            "A loss must be positive, not zero or negative. Mend it, or set `threshold` to 0 to "
            "model only the positive values.",
        )
    return used


@dataclass(frozen=True)
class Losses:
    """Checked values, in any order and with those under the threshold, and the laws to try."""

    values: np.ndarray
    options: SeverityOptions
    joint: float | None
    pointer: str

    @property
    def threshold(self) -> float | None:
        return threshold_of(self.options)

    @property
    def seconds(self) -> float:
        fits = len(families_of(self.options)) + 2 + 4 * (self.joint is not None)
        return fits * (0.005 + 1e-7 * len(self.values))

    def fit(
        self,
        criterion: Criterion,
        checkpoint: Checkpoint,
        *,
        component: str = "",
        years: float | None = None,
        tail: TailOptions | None = None,
    ) -> tuple[Choice[LossModel], SeverityDiagnostics]:
        """The ranked laws, and the diagnostics of the best."""
        values, threshold = np.sort(self.values), self.threshold
        checkpoint()
        start = 0 if threshold is None else np.searchsorted(values, threshold, side="right")
        sample = condense(values[start:])
        attempts: dict[str, Callable[[], LossModel]] = {}
        for name in families_of(self.options):
            if name == "empirical":
                attempts[name] = partial(fit_empirical, sample)
            elif name != "spliced":
                attempts[name] = partial(fit_parametric, name, sample, threshold, checkpoint)
            elif self.joint is not None:
                for body in self.options.bodies or _BODIES:
                    attempts[f"spliced_{body}"] = partial(
                        fit_spliced, body, sample, threshold, self.joint, checkpoint
                    )
        tested = {name: partial(_tested, fit, sample, checkpoint) for name, fit in attempts.items()}
        choice = choose(tested, criterion, component, self.pointer)
        notices = [*choice.warnings, *_data_warnings(values, sample.size)]
        notices += _rival_tails(choice, criterion)
        report = describe_tail(
            choice.best,
            values,
            threshold,
            checkpoint,
            component=component,
            years=years,
            options=tail,
        )
        return replace(choice, warnings=notices), report


def check_losses(
    values: np.ndarray, options: SeverityOptions, pointer: str, at: str = "", what: str = "values"
) -> Losses:
    """Refuse values that are too few or too alike. `at` is the pointer to the options."""
    threshold, families = threshold_of(options), families_of(options)
    used, blamed, cure = values, pointer, "Give more data."
    if threshold is not None:
        used, blamed = values[values > threshold], f"{at}/threshold"
        what += f" above {threshold:g}"
        cure = f"Lower the threshold: the largest value is {values.max(initial=-np.inf):g}."
    if families != ("empirical",) or not used.size:
        require_variety(used, blamed, what, cure)
    joint = None
    if "spliced" in families:
        given = "threshold" if options.threshold != threshold else "splice_at"
        joint = getattr(options, given)
        if joint is None:
            joint = suggested_threshold(used)
        if joint is None:
            raise InputError(
                f"{at}/splice_at", f"There are too few {what} to suggest a joint. Give one."
            )
        for side, part in (("above", used[used > joint]), ("below", used[used < joint])):
            cure = f"Move the joint with `{given}`."
            require_variety(part, f"{at}/{given}", f"values {side} the joint of {joint:g}", cure)
    return Losses(values, options, joint, pointer)


def prepare_severity(fit: SeverityFit, resources: Resources) -> Work:
    series = read_series(fit.data, resources, "/data")
    modelled(series, fit)
    losses = check_losses(series.values, fit, "/data")

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        choice, report = losses.fit(fit.criterion, checkpoint, years=fit.observed_years, tail=fit)
        best, diagnostics = choice.best, Diagnostics(severities=[report])
        return assemble("severity", best.spec, [choice], best.observations, diagnostics)

    return Work(compute, losses.seconds)


def tail_warnings(model: LossModel, values: np.ndarray) -> list[Notice]:
    """Ways in which the law fitted to these sorted values could mislead a price."""
    notices = []
    index = model.tail_index_at(model.estimate.values)
    end = model.law.isf(np.zeros(1))[0]
    if index >= 1:
        detail = (
            f"The fitted tail has a shape of {index:.3g}, so its mean and CVaR are infinite. A "
            "bond's price is still finite, but remote layers rest on a long extrapolation."
        )
        notices.append(Notice(code="infinite_mean", detail=detail))
    elif index < 0 and end < 2 * values[-1] - values[0]:
        detail = (
            f"The fitted law never exceeds {end:.4g}, and the largest value seen is "
            f"{values[-1]:.4g}. It would price any layer above its end as riskless."
        )
        notices.append(Notice(code="bounded_tail", detail=detail))
    return notices


def _rival_tails(choice: Choice[LossModel], criterion: Criterion) -> list[Notice]:
    """A warning that names the close rival whose far quantile is least like the winner's."""

    def far(model: LossModel) -> float:
        return float(model.law.isf(np.array([_FAR_PROBABILITY]))[0])

    best, least = choice.best, choice.best.score(criterion)
    if least is None or (own := far(best)) <= 0:
        return []
    rivals = [
        (max(level / own, own / level), level, score - least, model.name)
        for model in choice.models[1:]
        if model.converged
        and (score := model.score(criterion)) is not None
        and score - least <= _CLOSE_POINTS
        and (level := far(model)) > 0
    ]
    if not rivals or max(rivals)[0] < _TAIL_FACTOR:
        return []
    _, level, behind, name = max(rivals)
    detail = (
        f"`{best.name}` was chosen, but `{name}` is only {behind:.1f} {criterion.upper()} points "
        f"behind and has a very different tail: 1 in {1 / _FAR_PROBABILITY:,.0f} of the values "
        f"fitted exceeds {_rough(own)} under `{best.name}`, and {_rough(level)} under `{name}`. "
        "The data hardly tells them apart: price a remote layer with each, by way of `families`."
    )
    return [Notice(code="rival_tails_differ", detail=detail)]


def _rough(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.15g}"


def _tested(fit: Callable[[], LossModel], sample: Sample, checkpoint: Checkpoint) -> LossModel:
    model = fit()
    if model.log_likelihood is None:
        return model
    tests = law_tests(model.law, sample.values, model.free, checkpoint)
    warnings = model.warnings + tail_warnings(model, sample.values)
    if tests[0].p_value < 0.01:
        detail = (
            f"The data rejects `{model.name}`: its distribution function is off by up to "
            f"{tests[0].statistic:.3g} (Kolmogorov-Smirnov p = {tests[0].p_value:.2g}). Try a "
            "higher `threshold`, or `spliced`. Many tied values also cause this."
        )
        warnings.append(Notice(code="poor_fit", detail=detail))
    return replace(model, tests=tests, warnings=warnings)


def _data_warnings(values: np.ndarray, used: int) -> list[Notice]:
    notices = few_observations(used, "values")
    if values[0] < 0:
        detail = (
            f"Negative values: {np.searchsorted(values, 0):,}, the least being {values[0]:g}. "
            "Check their sign: in pricing, a negative draw counts as 0."
        )
        notices.append(Notice(code="negative_values", detail=detail))
    return notices
