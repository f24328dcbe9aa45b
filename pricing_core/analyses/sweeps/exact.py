"""A sweep on the exact engine."""

import math
from collections.abc import Iterable, Sequence

from pydantic import BaseModel

from models.base import Notice
from models.results import EngineReport
from models.what_if import FailedPoint, SweepPoint, SweepResult
from pricing_core.analyses.sweeps.grid import Grid
from pricing_core.common.errors import InputError
from pricing_core.common.plan import (
    ENGINE_VERSION,
    MAX_STAGE_CHUNKS,
    Checkpoint,
    Plan,
    SingleStep,
    Stage,
)
from pricing_core.engines.exact.planning import BatchPricer, exact_checker
from pricing_core.engines.result import EngineResult
from pricing_core.valuation.margin import PromisedPayments
from pricing_core.valuation.market_spreads import market_spreads
from pricing_core.valuation.trigger_warnings import trigger_warnings

_CHUNK_SECONDS = 0.5
_MOST_SECONDS = 3600
_REPORT = EngineReport(type="exact", version=ENGINE_VERSION)


class _ChunkResult(BaseModel):
    """What became of some points, by number, and the first warning of each kind."""

    priced: dict[int, SweepPoint] = {}
    failed: dict[int, FailedPoint] = {}
    warnings: dict[str, Notice] = {}


class ExactSweep:
    """A plan in which each chunk prices some whole batches."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.seconds = 0.0
        # A quick sweep keeps what its check built, by batch.
        self._pricers: dict[tuple[int, ...], BatchPricer] = {}
        batches = []
        for batch in grid.batches():
            self._check(batch)
            if valid := [number for number in batch if number in grid.bonds]:
                batches.append(valid)
        if self.seconds > _MOST_SECONDS:
            raise InputError(
                grid.pointer,
                "These points would take hours. Use fewer, or the `monte_carlo` engine.",
            )
        wanted = math.ceil(self.seconds / _CHUNK_SECONDS)
        count = max(1, min(wanted, len(batches), MAX_STAGE_CHUNKS))
        self._chunks = [batches[first::count] for first in range(count)]

    def _check(self, batch: list[int]) -> None:
        """Check these points, and add their cost to `seconds`. Faults are sought point by point."""
        grid = self._grid
        try:
            pricer = BatchPricer([grid.bonds[number] for number in batch], grid.resources)
            self.seconds += pricer.check()
        except InputError:
            check = exact_checker(grid.resources)
            for number in batch:
                try:
                    self.seconds += check(grid.bonds[number])
                except InputError as error:
                    grid.reject(number, error)
        else:
            if self.seconds <= _CHUNK_SECONDS:
                self._pricers[tuple(batch)] = pricer

    def start(self) -> Stage:
        return Stage(b"", len(self._chunks))

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        return self._price_chunk(index, checkpoint).model_dump_json().encode()

    def advance(self, state: bytes, parts: Sequence[bytes]) -> SweepResult:
        return self._result(map(_ChunkResult.model_validate_json, parts))

    def simplified(self) -> Plan[SweepResult]:
        """This plan, as a single step if it has one chunk. The points then skip a trip to JSON."""
        if self._chunks[1:]:
            return self
        return SingleStep(
            SweepResult, lambda check: self._result([self._price_chunk(0, check)]), self.seconds
        )

    def _price_chunk(self, index: int, checkpoint: Checkpoint) -> _ChunkResult:
        done = _ChunkResult()
        for batch in self._chunks[index]:
            self._price(batch, done, checkpoint)
        return done

    def _result(self, chunks: Iterable[_ChunkResult]) -> SweepResult:
        outcomes: dict[int, SweepPoint | FailedPoint] = {}
        warnings: dict[str, Notice] = {}
        for done in chunks:
            outcomes |= {**done.priced, **done.failed}
            warnings = done.warnings | warnings
        return self._grid.result(outcomes, _REPORT, list(warnings.values()))

    def _price(self, batch: list[int], done: _ChunkResult, checkpoint: Checkpoint) -> None:
        """Price these points together. If that fails under `skip_invalid`, each is tried alone."""
        grid = self._grid
        try:
            bonds = [grid.bonds[number] for number in batch]
            kept = self._pricers.pop(tuple(batch), None)
            results = (kept or BatchPricer(bonds, grid.resources, checkpoint)).results(checkpoint)
        except InputError as error:
            if not grid.request.skip_invalid:
                raise grid.points[batch[-1]].blame(error) from None
            if len(batch) == 1:
                done.failed[batch[0]] = grid.failure(batch[0], error)
            for number in batch if len(batch) > 1 else ():
                self._price([number], done, checkpoint)
            return
        for number, found in zip(batch, results, strict=True):
            done.priced[number] = self._point(number, found, done.warnings)

    def _point(self, number: int, found: EngineResult, warnings: dict[str, Notice]) -> SweepPoint:
        grid = self._grid
        bond = grid.bonds[number]
        if bond.contract.wiped_out:
            return grid.wiped_out_point(warnings, number, found.report)
        price = found.price
        cost = found.payments.riskless_price - price
        own = [*trigger_warnings(bond, grid.resources, found.metrics.term, cost), *found.warnings]
        spreads = None
        if models := grid.request.base.spread_models:
            promised = PromisedPayments.for_bond(bond, found.payments)
            spreads, more = market_spreads(models, found.first_year_on_risk, promised)
            own += more
        grid.add_warnings(warnings, number, own)
        point = grid.points[number]
        return SweepPoint(
            name=point.name,
            values=list(point.values),
            price=price,
            std_error=0.0,
            error_bound=found.error_bound,
            metrics=found.metrics,
            market_spreads=spreads,
        )
