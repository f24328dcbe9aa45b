"""The plan that follows a pricing or a sweep with its draws, and sums them up."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
from pydantic import BaseModel

from models.base import Notice
from models.pricing import PricingRequest
from models.uncertainty import UncertainFigure, Uncertainty, WeightedModel
from pricing_core.analyses.uncertainty import repricing
from pricing_core.analyses.uncertainty.models import ModelDraws
from pricing_core.analyses.uncertainty.repricing import PRICE, Repricer
from pricing_core.calibration.likelihood import FitError
from pricing_core.common.errors import InputError, within
from pricing_core.common.fits import Fits
from pricing_core.common.plan import MAX_STAGE_CHUNKS, Checkpoint, Plan, Stage, pack, unpack
from pricing_core.common.resources import Resources
from pricing_core.engines.inputs import PricingInputs

R = TypeVar("R", bound=BaseModel)

_CHUNK_SECONDS = 0.2
_MOST_SECONDS = 3600
_MOST_PRICES = 500_000
# With fewer draws than this, an end of the interval rests on the one or two most extreme.
_FEW_DRAWS = 40
# Simulation error shows in an interval once it is this share of the draws' standard deviation.
_NOISY = 1 / 3
# The first byte of a stage's state. The rest is the first plan's own state, or else its result.
_FIRST = b"f"
_DRAWS = b"d"


class UncertainPlan(Generic[R]):
    """Runs the plan `first`, and then prices its `bonds` under each draw of the `fits`.

    `finish` takes the first plan's result, each bond's uncertainty and the warnings about them.
    `base` is the pricing request, which is at `pointer` in the job's request.
    """

    def __init__(
        self,
        first: Plan[R],
        result_type: type[R],
        finish: Callable[[R, list[Uncertainty], list[Notice]], R],
        base: PricingRequest,
        bonds: Sequence[PricingInputs],
        fits: Fits,
        resources: Resources,
        pointer: str = "",
    ) -> None:
        assert base.uncertainty
        self._first = first
        self._result_type = result_type
        self._finish = finish
        self._bonds = bonds
        self._pointer = pointer
        self._draws = base.uncertainty.draws
        self._rates_are_fitted = ("rates",) in fits.ids
        with within(pointer):
            self._models = ModelDraws(fits, base.uncertainty)
            self._repricer = Repricer(bonds, base.engine, resources)
        # The draws are numbered from 0, and the combinations of candidates follow them.
        self._count = self._draws + len(self._models.combinations)
        each = self._models.draw_seconds + self._repricer.seconds
        most = int(min(_MOST_SECONDS / each, _MOST_PRICES / max(len(bonds), 1)))
        if self._draws > most:
            raise InputError(
                f"{pointer}/uncertainty/draws",
                f"So many draws would take over an hour, or make over {_MOST_PRICES:,} prices. Ask "
                f"for at most {most:,}, or for fewer paths or points.",
            )
        self.seconds = first.seconds + each * self._count
        self._first_share = first.seconds / self.seconds
        wanted = 2 * math.ceil(each * self._count / _CHUNK_SECONDS / 2)
        self._chunks = min(wanted, self._count, MAX_STAGE_CHUNKS)

    def start(self) -> Stage:
        return self._first_stage(self._first.start())

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        if state.startswith(_FIRST):
            return self._first.run(state[1:], index, checkpoint)
        numbers = range(*(self._count * k // self._chunks for k in (index, index + 1)))
        return pack(np.array([self._figures(number, checkpoint) for number in numbers]))

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | R:
        if state.startswith(_FIRST):
            step = self._first.advance(state[1:], parts)
            if isinstance(step, Stage):
                return self._first_stage(step)
            return Stage(_DRAWS + step.model_dump_json().encode(), self._chunks, self._first_share)
        by_bond = np.concatenate([unpack(part)[0] for part in parts]).swapaxes(0, 1)
        found = [self._uncertainty(figures) for figures in by_bond]
        warnings: dict[str, Notice] = {}
        for own, figures in zip(found, by_bond, strict=True):
            for notice in self._warnings(own, figures):
                warnings.setdefault(notice.code, notice)
        result = self._result_type.model_validate_json(state[1:])
        return self._finish(result, found, list(warnings.values()))

    def _first_stage(self, stage: Stage) -> Stage:
        progress = (self._first_share * x for x in (stage.progress_from, stage.progress_to))
        return Stage(_FIRST + stage.state, stage.chunks, *progress)

    def _figures(self, number: int, checkpoint: Checkpoint) -> np.ndarray:
        """Each bond's figures under one draw or combination, or NaN if its refit fails.

        The contracts stay as they are, so a level given as a quantile does not move with the draw.
        """
        checkpoint()
        models = self._models
        try:
            if number < self._draws:
                specs = models.drawn(number, checkpoint)
            else:
                specs = models.at_estimates(models.combinations[number - self._draws])
            risks = {risk: models.put_in(risk, specs) for risk in {b.risk for b in self._bonds}}
        except (FitError, ValueError, ArithmeticError):
            return np.full((len(self._bonds), repricing.FIGURES), np.nan)
        bonds = [replace(bond, risk=risks[bond.risk]) for bond in self._bonds]
        return self._repricer.figures(bonds, checkpoint)

    def _uncertainty(self, figures: np.ndarray) -> Uncertainty:
        """One bond's uncertainty, from its figures under each draw and combination."""
        draws, at_estimates = np.split(figures, [self._draws])
        draws = draws[np.isfinite(draws).all(axis=1)]
        failed = self._draws - len(draws)
        if len(draws) < max(failed, 2):
            raise InputError(
                f"{self._pointer}/uncertainty",
                f"{failed:,} of the {self._draws:,} refits failed or could not be priced, so the "
                "rest would mislead. The data hardly settles this model: fit a simpler one.",
            )
        pairs = zip(self._models.combinations, at_estimates.tolist(), strict=True)
        return Uncertainty(
            price=_spread(draws[:, PRICE]),
            expected_loss=_spread(draws[:, repricing.EXPECTED_LOSS]),
            attachment_probability=_spread(draws[:, repricing.ATTACHMENT]),
            models=[
                WeightedModel(
                    name=self._models.name(combination),
                    weight=combination.weight,
                    price=own[PRICE],
                    expected_loss=own[repricing.EXPECTED_LOSS],
                )
                for combination, own in pairs
                if math.isfinite(own[PRICE])
            ],
            draws=len(draws),
            failed_draws=failed,
            engine="monte_carlo" if draws[:, repricing.SIMULATED].any() else "exact",
        )

    def _warnings(self, found: Uncertainty, figures: np.ndarray) -> Iterator[Notice]:
        if found.failed_draws:
            yield Notice(
                code="refits_failed",
                detail=f"{found.failed_draws:,} of the {self._draws:,} refits failed or could not "
                "be priced, and were left out of `uncertainty`. Those are often the extreme ones, "
                "so its intervals may be too narrow.",
            )
        if found.draws < _FEW_DRAWS:
            yield Notice(
                code="few_draws",
                detail=f"The intervals of `uncertainty` rest on only {found.draws} draws, so their "
                "ends are rough. Use 200 or more.",
            )
        error = np.nanmedian(figures[: self._draws, repricing.STD_ERROR])
        if error > _NOISY * found.price.std:
            yield Notice(
                code="draws_hidden_by_simulation",
                detail=f"Each draw's price has a simulation error of about {error:.2g}, beside a "
                f"standard deviation over the draws of {found.price.std:.2g}. The intervals of "
                "`uncertainty` may be off by as much. Use more `engine.paths`.",
            )
        if self._rates_are_fitted:
            yield Notice(
                code="rates_taken_as_known",
                detail="`uncertainty` covers the risk model alone. The interest rates were fitted "
                "too, but are held at their estimates.",
            )


def _spread(values: np.ndarray) -> UncertainFigure:
    # By this rule a further draw falls between the two ends 9 times in 10, even if draws are few.
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], method="weibull").tolist()
    return UncertainFigure(low=low, median=median, high=high, std=values.std(ddof=1))
