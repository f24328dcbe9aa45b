"""Choosing among fitted models, and putting the chosen parts together as a result."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from pydantic import ValidationError

from models.base import Notice
from models.calibration import CalibrationResult, FitCandidate, FittedParameter
from models.diagnostics import Diagnostics, StatisticalTest
from models.fit_data import Criterion
from pricing_core.calibration.kept import KeptData, KeptFit, KeptPart
from pricing_core.calibration.likelihood import FitError, MleResult
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

FEW_OBSERVATIONS = 30
# Beyond this error, as a share of the estimate, simulated gamma scales are covered too seldom.
_ROUGH_SCALE = 0.27


@dataclass(frozen=True)
class PreparedFit:
    """A fit whose data has been read and checked, and a rough estimate of its run time."""

    compute: Callable[[Checkpoint], CalibrationResult]
    seconds: float


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """One candidate model, fitted.

    `spec` is the model as a pricing request takes it. `free_parameters` and `observations` are the
    k and n of the information criteria. `log_likelihood` is None for a model that was not fitted by
    likelihood.
    """

    name: str
    spec: Any
    parameters: list[FittedParameter]
    log_likelihood: float | None
    free_parameters: int
    observations: int
    converged: bool = True
    show_spec: bool = True  # Whether the result's list of candidates includes `spec`.
    tests: list[StatisticalTest] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def from_mle(
        cls,
        mle: MleResult,
        /,
        parameters: list[FittedParameter] | None = None,
        converged: bool = False,
        **fields: Any,
    ) -> Self:
        """The model with this estimate's likelihood and, unless others are given, its parameters.

        It has converged if the estimate is an interior maximum, or if the caller says so because
        the limit reached is a valid answer. Otherwise all standard errors are dropped.
        """
        converged = converged or mle.interior
        parameters = parameters or mle.parameters()
        if not converged:
            parameters = [row.model_copy(update={"std_error": None}) for row in parameters]
        return cls(
            parameters=parameters,
            log_likelihood=mle.log_likelihood,
            free_parameters=len(mle.names),
            converged=converged,
            **fields,
        )

    def score(self, criterion: Criterion) -> float | None:
        """The model's AIC or BIC. Lower is better."""
        if self.log_likelihood is None:
            return None
        penalty = 2 if criterion == "aic" else math.log(max(self.observations, 2))
        return penalty * self.free_parameters - 2 * self.log_likelihood


M = TypeVar("M", bound=FittedModel, covariant=True)


@dataclass(frozen=True)
class Ranking(Generic[M]):
    """The candidates for one component of a model, best first.

    `component` is its dotted path in the spec, such as "severity", and is empty for the whole.
    """

    component: str
    models: Sequence[M]
    warnings: list[Notice] = field(default_factory=list)
    # Warnings that concern only the standard errors of the best model's diagnostics.
    diagnostic_warnings: list[Notice] = field(default_factory=list)
    kept: KeptData | None = None  # What draws need, if it is part of a risk model.

    @property
    def best(self) -> M:
        return self.models[0]


def fit_and_rank(
    names: Iterable[str],
    fit: Callable[[str], M],
    criterion: Criterion,
    pointer: str,
    component: str = "",
) -> Ranking[M]:
    """Call `fit` once for each distinct name, and rank the models by the criterion.

    Models that did not converge come after those that did, and those with no likelihood come last.
    A candidate that cannot be fitted becomes a warning. If none can be, the error blames `pointer`.
    """
    models = []
    failures = []
    for name in dict.fromkeys(names):
        try:
            models.append(fit(name))
        except FitError as error:
            failures.append(f"`{name}` could not be fitted: {error}.")
        except ValidationError as error:
            field_name = ".".join(map(str, error.errors()[0]["loc"])) or "estimate"
            failures.append(f"`{name}` gave a `{field_name}` outside the range that can be priced.")
    if not models:
        raise InputError(pointer, " ".join(failures) + " Check the data, or try another model.")

    def order(model: FittedModel) -> tuple[bool, bool, float]:
        score = model.score(criterion)
        return score is None, not model.converged, score or 0.0

    models.sort(key=order)
    warnings = [Notice(code="candidate_not_fitted", detail=failure) for failure in failures]
    return Ranking(component, models, warnings)


def dotted_path(*parts: str) -> str:
    """A dotted path from the parts that are not empty."""
    return ".".join(part for part in parts if part)


def convergence_warnings(name: str, mle: MleResult, converged: bool = False) -> list[Notice]:
    """Warn unless the estimate is an interior maximum, or the caller accepts it as `converged`."""
    if converged or mle.interior:
        return []
    found = "did not converge to a maximum"
    if mle.at_bound:
        found = f"ended on a bound, at the limit of {backquoted(mle.at_bound)}"
    detail = (
        f"The `{name}` fit {found}, so the data does not settle its parameters. They are "
        "the best found, with no standard errors. Prefer a simpler model, or give more data."
    )
    return [Notice(code="not_converged", detail=detail)]


def backquoted(names: Iterable[str]) -> str:
    """The names of parameters for a message, once each."""
    return " and ".join(f"`{name}`" for name in dict.fromkeys(names))


def bound_warnings(names: Sequence[str], meaning: str) -> list[Notice]:
    """Warn if any parameters ended on a bound that is a valid answer, and say what it means."""
    if not names:
        return []
    detail = f"The fit ended on a bound, at the limit of {backquoted(names)}. {meaning}"
    return [Notice(code="parameter_on_bound", detail=detail)]


def few_observations(count: int, what: str, least: int = FEW_OBSERVATIONS) -> list[Notice]:
    """A warning if there are fewer than the `least` for large-sample errors to be trusted."""
    if count >= least:
        return []
    detail = (
        f"Only {count} {what} went into the fit. Its standard errors assume many more, and "
        "understate how little is known. Give more data, or allow for errors twice as large."
    )
    return [Notice(code="few_observations", detail=detail)]


def build_result(
    kind: Any,
    parts: Sequence[Ranking[FittedModel]],
    diagnostics: Diagnostics,
    warnings: Iterable[Notice] = (),
    spec: Any = None,
    observations: int = 0,
) -> CalibrationResult:
    """Build the result of a fit from the rankings of its components.

    A fit with several components gives the `spec` and `observations` of the whole. The components
    must have independent likelihoods, because their log-likelihoods and criteria are added up.
    """
    warnings = list(warnings)
    diagnostic_warnings = []
    for part in parts:
        own = [*part.warnings, *part.best.warnings]
        if all(notice.code != "few_observations" for notice in own):
            own += _rough_scale_warnings(part.best.parameters)
        warnings += _labelled(part.component, own)
        diagnostic_warnings += _labelled(part.component, part.diagnostic_warnings)
    # A part estimated by moments adds no data of its own to the likelihood.
    # An empirical part has no parameters and no likelihood, and leaves the whole without one.
    scored = [
        p.best for p in parts if p.best.log_likelihood is not None or not p.best.free_parameters
    ]
    return CalibrationResult(
        type=kind,
        spec=spec or parts[0].best.spec,
        parameters=[
            parameter.model_copy(update={"name": dotted_path(part.component, parameter.name)})
            for part in parts
            for parameter in part.best.parameters
        ],
        observations=observations or parts[0].best.observations,
        log_likelihood=_total([model.log_likelihood for model in scored]),
        aic=_total([model.score("aic") for model in scored]),
        bic=_total([model.score("bic") for model in scored]),
        candidates=[_candidate(part, model) for part in parts for model in part.models],
        diagnostics=diagnostics.model_copy(update={"warnings": diagnostic_warnings}),
        warnings=warnings,
        resampling=_resampling(parts),
    )


def _resampling(parts: Sequence[Ranking[FittedModel]]) -> str | None:
    """What the parts keep of their data, encoded."""
    kept = [
        KeptPart(
            component=part.component,
            data=part.kept,
            specs={model.name: model.spec for model in part.models[1:] if _is_hidden_rival(model)},
        )
        for part in parts
        if part.kept
    ]
    return KeptFit(parts=kept).encoded() if kept else None


def _is_hidden_rival(model: FittedModel) -> bool:
    return not model.show_spec and model.log_likelihood is not None


def _rough_scale_warnings(parameters: Sequence[FittedParameter]) -> list[Notice]:
    """Warn of a scale that is too uncertain for a symmetric interval to hold it 9 times in 10."""
    rough = [
        row.name
        for row in parameters
        if row.name in ("scale", "waiting_time.scale")
        and (row.std_error or 0) > _ROUGH_SCALE * row.estimate
    ]
    if not rough:
        return []
    detail = (
        f"The standard error of {backquoted(rough)} is over a quarter of its estimate, and then "
        "understates how much higher it may be. Give more data, or allow twice the error upwards."
    )
    return [Notice(code="rough_scale_error", detail=detail)]


def _labelled(component: str, warnings: list[Notice]) -> list[Notice]:
    """The warnings, each starting with the component that it is about."""
    label = f"{component}: " if component else ""
    return [Notice(code=notice.code, detail=label + notice.detail) for notice in warnings]


def _total(terms: list[float | None]) -> float | None:
    """The sum of the terms, or None if any is unknown."""
    return None if None in terms else sum(term or 0.0 for term in terms)


def _candidate(part: Ranking[FittedModel], model: FittedModel) -> FitCandidate:
    return FitCandidate(
        name=model.name,
        component=part.component,
        selected=model is part.best,
        converged=model.converged,
        log_likelihood=model.log_likelihood,
        aic=model.score("aic"),
        bic=model.score("bic"),
        parameters=model.parameters,
        tests=model.tests,
        spec=model.spec if model.show_spec else None,
        warnings=model.warnings,
    )
