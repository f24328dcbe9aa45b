"""Choosing among fitted models, and putting the chosen parts together as a result."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from models.base import Notice
from models.calibration import CalibrationResult, FitCandidate, FittedParameter
from models.diagnostics import Diagnostics, StatisticalTest
from models.fit_data import Criterion
from pricing_core.calibration.likelihood import Estimate, Unfit
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

_FEW = 30


@dataclass(frozen=True)
class Work:
    """A fit whose data has been read and checked."""

    compute: Callable[[Checkpoint], CalibrationResult]
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Model:
    """One fitted candidate. `free` counts the parameters that the criteria charge for."""

    name: str
    spec: Any
    parameters: list[FittedParameter]
    log_likelihood: float | None
    free: int
    observations: int
    converged: bool = True
    listed: bool = True  # Whether `spec` is worth repeating among the candidates.
    tests: list[StatisticalTest] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def score(self, criterion: Criterion) -> float | None:
        if self.log_likelihood is None:
            return None
        charge = 2 if criterion == "aic" else math.log(max(self.observations, 2))
        return charge * self.free - 2 * self.log_likelihood


M = TypeVar("M", bound=Model, covariant=True)


@dataclass(frozen=True)
class Choice(Generic[M]):
    """The candidates for one component of a spec, best first."""

    component: str
    models: Sequence[M]
    best: M
    warnings: Sequence[Notice] = ()


def choose(
    attempts: Mapping[str, Callable[[], M]], criterion: Criterion, component: str, pointer: str
) -> Choice[M]:
    """Fit each candidate, by name, and rank those that can be fitted."""
    models, failures = [], []
    for name, attempt in attempts.items():
        try:
            models.append(attempt())
        except Unfit as error:
            failures.append(f"`{name}` could not be fitted: {error}.")
        except ValidationError as error:
            field_name = ".".join(map(str, error.errors()[0]["loc"])) or "estimate"
            failures.append(f"`{name}` gave a `{field_name}` outside the range that can be priced.")
    if not models:
        raise InputError(pointer, " ".join(failures) + " Check the data, or try another model.")

    def order(model: Model) -> tuple[bool, bool, float]:
        score = model.score(criterion)
        return score is None, not model.converged, score or 0.0

    models.sort(key=order)
    notices = [Notice(code="candidate_not_fitted", detail=failure) for failure in failures]
    return Choice(component, models, models[0], notices)


def path(*parts: str) -> str:
    """A dotted path from the parts that are not empty."""
    return ".".join(part for part in parts if part)


def not_converged(name: str, estimate: Estimate) -> Notice:
    """The warning for an estimate that is not a proper maximum."""
    found = "did not converge to a maximum"
    if estimate.at_bound:
        found = f"ran to the limit of `{estimate.at_bound[0]}`"
    return Notice(
        code="not_converged",
        detail=f"The `{name}` fit {found}, so the data does not settle its parameters. They are "
        "the best found, with no standard errors. Prefer a simpler model, or give more data.",
    )


def few_observations(count: int, what: str) -> list[Notice]:
    """A warning if there are too few for large-sample errors to be trusted."""
    if count >= _FEW:
        return []
    detail = (
        f"Only {count} {what} went into the fit. Its standard errors assume many more, and "
        "understate how little is known."
    )
    return [Notice(code="few_observations", detail=detail)]


def assemble(
    kind: Any,
    spec: Any,
    parts: Sequence[Choice[Model]],
    observations: int,
    diagnostics: Diagnostics,
    warnings: Iterable[Notice] = (),
) -> CalibrationResult:
    """The result for a model whose likelihood is the product of those of its parts."""
    notices = list(warnings)
    for part in parts:
        label = f"{part.component}: " if part.component else ""
        notices += [
            Notice(code=notice.code, detail=label + notice.detail)
            for notice in (*part.warnings, *part.best.warnings)
        ]
    # A part estimated by moments adds no data of its own to the likelihood.
    scored = [p.best for p in parts if p.best.log_likelihood is not None or not p.best.free]
    return CalibrationResult(
        type=kind,
        spec=spec,
        parameters=[
            parameter.model_copy(update={"name": path(part.component, parameter.name)})
            for part in parts
            for parameter in part.best.parameters
        ],
        observations=observations,
        log_likelihood=_total([model.log_likelihood for model in scored]),
        aic=_total([model.score("aic") for model in scored]),
        bic=_total([model.score("bic") for model in scored]),
        candidates=[_candidate(part, model) for part in parts for model in part.models],
        diagnostics=diagnostics,
        warnings=notices,
    )


def _total(terms: list[float | None]) -> float | None:
    return None if None in terms else sum(term or 0.0 for term in terms)


def _candidate(part: Choice[Model], model: Model) -> FitCandidate:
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
        spec=model.spec if model.listed else None,
        warnings=model.warnings,
    )
