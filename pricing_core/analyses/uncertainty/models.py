"""The risk models to price: some drawn afresh from the fits, and the candidates at their estimates.

Each draw has random numbers of its own, so it is the same whoever makes it and whatever its fit's
id. A fit that stands in several places has the same draw in all of them.
"""

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from models.base import Schema
from models.problems import json_pointer
from models.risk import Risk
from models.uncertainty import UncertaintyOptions
from pricing_core.calibration.draws.fitted_model import DrawableFit, draw_part
from pricing_core.calibration.kept import KeptSizes
from pricing_core.common.errors import InputError
from pricing_core.common.fits import Fits, with_references
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import InMemory, resolve_calibrations
from pricing_core.risk.model import RiskModel
from pricing_core.risk.registry import resolve_risk

_MOST_MODELS = 50


class Combination(NamedTuple):
    """One candidate for each part of every fit, given by its number among the part's choices."""

    weight: float
    numbers: tuple[int, ...]


class _RiskHolder(Schema):
    risk: Risk


class ModelDraws:
    """Makes the fits' specs, by id, for each draw and for each of the weightiest `combinations`."""

    def __init__(self, fits: Fits, options: UncertaintyOptions) -> None:
        self._options = options
        self._ids = {path: name for path, name in fits.ids.items() if path[0] == "risk"}
        if not self._ids:
            raise InputError(
                "/uncertainty",
                "This needs a `calibrated` model in `risk`, since a pasted `spec` does not say how "
                "well it is known. Refer to the fit by its id, or leave `uncertainty` out.",
            )
        self._fits: dict[str, DrawableFit] = {}
        for path, name in self._ids.items():
            try:
                if name not in self._fits:
                    self._fits[name] = DrawableFit(fits.results[name], options.rival_models)
            except (ValueError, LookupError):
                raise InputError(
                    f"{json_pointer(path)}/calibration_id",
                    f"Calibration {name!r} did not keep what `uncertainty` needs. It was made by "
                    "an earlier release, or has been edited. Refit it, and give the new id.",
                ) from None
        self._parts = [part for fit in self._fits.values() for part in fit.parts]
        self.draw_seconds = sum(part.draw_seconds for part in self._parts)
        self.combinations = [Combination(1.0, ())]
        self._picks = []  # By part and draw: the number of its candidate.
        for place, part in enumerate(self._parts):
            weights = [choice.weight for choice in part.choices]
            longer = (
                Combination(each.weight * weight, (*each.numbers, number))
                for each in self.combinations
                for number, weight in enumerate(weights)
            )
            self.combinations = heapq.nlargest(_MOST_MODELS, longer, lambda each: each.weight)
            # Each candidate gets its share of the draws, to within one.
            rng = np.random.default_rng([options.seed, place, 0])
            shares = (rng.permutation(options.draws) + rng.random()) / options.draws
            self._picks.append(np.cumsum(weights)[:-1].searchsorted(shares))

    def name(self, combination: Combination) -> str:
        """The families of the severities and of parts with rivals, or of all if there is none."""
        pairs = list(zip(self._parts, combination.numbers, strict=True))
        named = [
            (part, number)
            for part, number in pairs
            if part.has_rivals or isinstance(part.data, KeptSizes)
        ]
        return " + ".join(part.choices[number].candidate.name for part, number in named or pairs)

    def at_estimates(self, combination: Combination) -> dict[str, Any]:
        pairs = zip(self._parts, combination.numbers, strict=True)
        return self._whole([part.choices[number].spec for part, number in pairs])

    def drawn(self, draw: int, checkpoint: Checkpoint) -> dict[str, Any]:
        """The specs of the draw with this number. May raise `FitError` or `ValueError`."""
        specs = []
        for place, (part, picks) in enumerate(zip(self._parts, self._picks, strict=True)):
            rng = np.random.default_rng([self._options.seed, place, 1 + draw])
            specs.append(draw_part(part, part.choices[picks[draw]], rng, checkpoint))
        return self._whole(specs)

    def put_in(self, risk: RiskModel, specs: dict[str, Any]) -> RiskModel:
        """A request's risk model, with these specs in place of the fitted ones."""
        holder = with_references(_RiskHolder.model_construct(risk=risk.schema), self._ids)
        results = InMemory(calibrations={name: {"spec": spec} for name, spec in specs.items()})
        return resolve_risk(resolve_calibrations(holder, results).risk)

    def _whole(self, specs: Sequence[Any]) -> dict[str, Any]:
        """Each fit's spec, from those of all their parts."""
        rest = iter(specs)
        return {
            name: fit.spec_with([next(rest) for _ in fit.parts]) for name, fit in self._fits.items()
        }
