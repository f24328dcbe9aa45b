"""A whole fitted model, from which any choice of candidates can be drawn afresh."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from models.calibration import CalibrationResult, FitCandidate
from models.copula import Copula
from models.risk import SemiMarkovRisk
from pricing_core.calibration import kept
from pricing_core.calibration.draws import counts, dependence, sizes
from pricing_core.common.fits import akaike_weights
from pricing_core.common.plan import Checkpoint


class Choice(NamedTuple):
    """One candidate for a part of the model."""

    candidate: FitCandidate
    weight: float
    spec: Any  # As JSON data.


class Part(NamedTuple):
    """One part of the model, with the candidates that may stand for it. The chosen one is first."""

    path: list[str]  # In the model's spec.
    data: kept.KeptData
    choices: list[Choice]
    has_rivals: bool  # Whether the fit tried others, even if they take no part.

    @property
    def draw_seconds(self) -> float:
        """The rough time that one draw takes."""
        return sum(each.weight * _draw_seconds(self.data, each.spec) for each in self.choices)


class DrawableFit:
    """The result of a calibration that has kept its data. Raises `ValueError` if that is damaged.

    With `rivals`, every candidate that has an Akaike weight may stand for its part.
    """

    def __init__(self, result: CalibrationResult, rivals: bool) -> None:
        assert result.spec
        self._spec = result.spec.model_dump()
        self.parts = []
        for part in kept.KeptFit.decoded(result.resampling or "").parts:
            path = part.component.split(".") if part.component else []
            own = [each for each in result.candidates if each.component == part.component]
            chosen, *others = own
            first, *weights = akaike_weights(own if rivals else own[:1])
            choices = [Choice(chosen, first, _part_at(self._spec, path))]
            for each, weight in zip(others, weights, strict=False):
                if weight:
                    spec = each.spec.model_dump() if each.spec else part.specs[each.name]
                    choices.append(Choice(each, weight, spec))
            self.parts.append(Part(path, part.data, choices, bool(others)))

    def spec_with(self, specs: Sequence[Any]) -> dict[str, Any]:
        """The model's spec, with these in place of its parts."""
        if not self.parts[0].path:
            return specs[0]
        whole = copy.deepcopy(self._spec)
        for part, spec in zip(self.parts, specs, strict=True):
            if isinstance(part.data, kept.KeptWaits):  # Its path leads to the whole state.
                wait = {name: spec.get(name) for name in ("rate", "waiting_time")}
                _part_at(whole, part.path).update(wait)
            else:
                _part_at(whole, part.path[:-1])[part.path[-1]] = spec
        return whole


def draw_part(part: Part, choice: Choice, rng: np.random.Generator, checkpoint: Checkpoint) -> Any:
    """One candidate's spec, drawn afresh. May raise `FitError` or `ValueError`."""
    spec = choice.spec
    # A search for a maximum overflows on its way; results are checked for being finite instead.
    with np.errstate(all="ignore"):
        match data := part.data:
            case kept.KeptSizes():
                return sizes.draw_severity(data, spec, rng, checkpoint)
            case kept.KeptExceedances():
                return sizes.draw_annual_maximum(data, spec, rng, checkpoint)
            case kept.KeptWaits():
                return sizes.draw_wait(data, spec, rng, checkpoint)
            case kept.KeptCounts():
                return counts.draw_frequency(data, choice.candidate, rng, checkpoint)
            case kept.KeptPeriods():
                return counts.draw_diffusion(data, spec, rng)
            case kept.KeptMoves():
                return dependence.draw_transitions(data, rng)
            case kept.KeptHiddenChain():
                chain = cast(SemiMarkovRisk, choice.candidate.spec)
                family = choice.candidate.name
                return dependence.draw_hidden_chain(data, family, chain, rng, checkpoint)
            case kept.KeptRanks():
                return dependence.draw_copula(data, Copula(**spec), rng, checkpoint)


def _draw_seconds(data: kept.KeptData, spec: Any) -> float:
    match data:
        case kept.KeptCounts():
            return {"poisson": 1e-4, "negative_binomial": 3e-3}.get(spec["type"], 0.1)
        case kept.KeptHiddenChain():
            return len(spec["states"]) ** 2 * (0.05 + 4e-5 * data.events)
        case kept.KeptRanks():
            return len(data.names) * (0.01 + 1e-5 * data.events)
    return 5e-3


def _part_at(spec: Any, path: Sequence[str]) -> Any:
    for name in path:
        spec = spec[int(name) if isinstance(spec, list) else name]
    return spec
