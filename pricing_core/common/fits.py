"""The calibrations that a request names: where each stands, and what it found."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from models.base import Calibrated
from models.problems import field_errors, json_pointer
from pricing_core.common.errors import InputError
from pricing_core.common.resources import InMemory, Resources, resolve_calibrations

if TYPE_CHECKING:
    from models.calibration import CalibrationResult, FitCandidate

M = TypeVar("M", bound=BaseModel)

# The fields and indices that lead from a request to one of its parts.
Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Fits:
    """The fits whose specs were filled into a request."""

    ids: Mapping[Path, str] = field(default_factory=dict)  # By where each reference stood.
    data: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # Results, by id.

    def __bool__(self) -> bool:
        return bool(self.ids)

    @cached_property
    def results(self) -> "dict[str, CalibrationResult]":
        """Each result, checked. That matters where a library's caller has supplied it."""
        from models.calibration import CalibrationResult  # It is slow to import.

        results: dict[str, CalibrationResult] = {}
        for path, name in self.ids.items():
            try:
                results[name] = results.get(name) or CalibrationResult(**self.data[name])
            except ValidationError as error:
                first = field_errors(error, self.data[name])[0]
                raise InputError(
                    f"{json_pointer(path)}/calibration_id",
                    f"What was given for {name!r} is not the whole result of a calibration. At "
                    f"{first.pointer}: {first.detail}",
                ) from None
        return results

    def under(self, name: str) -> "Fits":
        """Those within one field of the request, with their paths from there."""
        return Fits(
            {path[1:]: each for path, each in self.ids.items() if path[0] == name}, self.data
        )


NO_FITS = Fits()


def reports_fits(request: type[BaseModel]) -> bool:
    """Whether such a request's result names its fits, so that its planner takes the `Fits` too."""
    return request.__name__ in ("PricingRequest", "SweepRequest", "SolutionRequest")


def fill_calibrations(request: M, resources: Resources) -> tuple[M, Fits]:
    """The request with a fit's `spec` in place of each `calibrated` reference, and those fits."""
    ids = dict(_references(request, ()))
    if not ids:
        return request, NO_FITS
    found = {name: resources.calibration(name) for name in dict.fromkeys(ids.values())}
    data = {name: result for name, result in found.items() if result is not None}
    return resolve_calibrations(request, InMemory(calibrations=data)), Fits(ids, data)


def with_references(request: M, ids: Mapping[Path, str]) -> M:
    """The request with a `calibrated` reference back in each of these places."""
    for path, name in ids.items():
        request = _with_part(request, path, Calibrated(type="calibrated", calibration_id=name))
    return request


def akaike_weights(candidates: "Sequence[FitCandidate]") -> list[float]:
    """Each candidate's share of exp(−AIC / 2), with the chosen one first.

    One with no likelihood or no proper maximum has none, unless the chosen one is such too.
    """
    scores = [
        each.aic if each.converged and each.aic is not None else math.inf for each in candidates
    ]
    if scores[0] == math.inf:
        return [1.0] + [0.0] * (len(scores) - 1)
    likelihoods = [math.exp((min(scores) - score) / 2) for score in scores]
    return [each / sum(likelihoods) for each in likelihoods]


def _references(model: BaseModel, path: Path) -> Iterator[tuple[Path, str]]:
    if isinstance(model, Calibrated):
        yield path, model.calibration_id
    for name, value in vars(model).items():
        if isinstance(value, BaseModel):
            yield from _references(value, (*path, name))
        elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
            for index, item in enumerate(value):
                yield from _references(item, (*path, name, index))


def _with_part(node: Any, path: Path, part: BaseModel) -> Any:
    if not path:
        return part
    first = path[0]
    if isinstance(first, int):
        return [*node[:first], _with_part(node[first], path[1:], part), *node[first + 1 :]]
    return node.model_copy(update={first: _with_part(getattr(node, first), path[1:], part)})
