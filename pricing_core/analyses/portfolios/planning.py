"""The plan that measures a portfolio and, if asked, finds its best allocation."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from models.portfolio import PortfolioRequest, PortfolioResult
from pricing_core._numerics.block import MAIN, OUT_OF_SAMPLE
from pricing_core.analyses.portfolios.result import BookLosses, portfolio_result, with_fresh_draws
from pricing_core.analyses.portfolios.risks import resolve_book
from pricing_core.analyses.portfolios.sample import LossYears
from pricing_core.analyses.portfolios.year_losses import MAX_LOSSES, Losses, YearRuns
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint, Plan, Stage, pack, unpack
from pricing_core.common.resources import Resources

# The stages, in order, each named by the first byte of its state.
_FIND_LOSSES = b"f"
_MEASURE = b"m"  # The state goes on with the years that have a loss, and those losses.
_TRY_OPTIMUM = b"t"  # It goes on with the result so far. This runs only on simulated years.


def plan_portfolio(request: PortfolioRequest, resources: Resources) -> Plan[PortfolioResult]:
    """The plan for a request whose `calibrated` references have been resolved."""
    return _PortfolioPlan(request, resources)


class _PortfolioPlan:
    """Finds the holdings' losses in many chunks, and then measures and optimises them in one."""

    def __init__(self, request: PortfolioRequest, resources: Resources) -> None:
        self._request = request
        self._book = book = resolve_book(request, resources)
        if request.optimise and None in book.spreads:
            raise InputError(
                f"/holdings/{book.spreads.index(None)}/spread",
                "Only a floater has a spread of its own. To optimise, give this bond's yearly "
                "margin over the riskless rate.",
            )
        self._runs = YearRuns(request, book)
        self._tries_optimum = request.optimise is not None and not self._runs.exact
        measuring = len(book.bonds) * (5e-3 if request.optimise else 5e-4)
        self.seconds = self._runs.seconds * (1 + self._tries_optimum) + measuring
        self._progress = 0.35 if request.optimise else 0.8, 0.7 if self._tries_optimum else 1.0

    def start(self) -> Stage:
        return Stage(_FIND_LOSSES, len(self._runs.chunks), 0.0, self._progress[0])

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        if state.startswith(_MEASURE):
            found = self._unpack_losses(state)
            result = portfolio_result(self._request, self._book, self._runs, found, checkpoint)
            return result.model_dump_json().encode()
        chunk = self._runs.chunks[index]
        if state == _FIND_LOSSES:
            by_holding, by_peril = self._runs.run(chunk, MAIN, self._book.amounts, checkpoint)
            return pack(*by_holding, *by_peril)
        optimum = PortfolioResult.model_validate_json(state[1:]).optimum
        assert optimum is not None
        amounts = np.array([each.amount for each in optimum.amounts])
        _, by_peril = self._runs.run(chunk, OUT_OF_SAMPLE, amounts, checkpoint)
        return pack(*by_peril)

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | PortfolioResult:
        if state == _FIND_LOSSES:
            return Stage(self._pack_losses(parts), 1, *self._progress)
        if state.startswith(_MEASURE):
            if self._tries_optimum:
                return Stage(_TRY_OPTIMUM + parts[0], len(self._runs.chunks), self._progress[1])
            return PortfolioResult.model_validate_json(parts[0])
        assert self._request.optimise is not None
        by_peril = Losses.joined([Losses(*unpack(part)) for part in parts])
        years = LossYears.among(by_peril.years, self._runs)
        losses = years.matrix(by_peril, len(self._runs.perils)).sum(axis=1)
        result = PortfolioResult.model_validate_json(state[1:])
        return with_fresh_draws(result, self._request.optimise, self._book, years, losses)

    def _pack_losses(self, parts: Sequence[bytes]) -> bytes:
        """The state of the measuring stage, from the losses that the chunks found."""
        found = [unpack(part) for part in parts]
        if sum(len(arrays[0]) for arrays in found) > MAX_LOSSES:
            raise self._runs.too_many_losses()
        by_holding = Losses.joined([Losses(*arrays[:3]) for arrays in found])
        by_peril = Losses.joined([Losses(*arrays[3:]) for arrays in found])
        del found
        years = LossYears.among(by_holding.years, self._runs)
        arrays = [years.numbers]
        for losses, columns in ((by_holding, self._book.bonds), (by_peril, self._runs.perils)):
            matrix = years.matrix(losses, len(columns))
            arrays += [matrix.data, matrix.indices, matrix.indptr]
        return _MEASURE + pack(*arrays)

    def _unpack_losses(self, state: bytes) -> BookLosses:
        numbers, *arrays = unpack(state[1:])
        fractions, by_peril = (
            sparse.csc_array(tuple(own), (len(numbers), len(own[2]) - 1))
            for own in (arrays[:3], arrays[3:])
        )
        return BookLosses(LossYears.among(numbers, self._runs), fractions, by_peril)
