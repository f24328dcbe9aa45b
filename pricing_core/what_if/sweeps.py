"""Prices over a grid of inputs."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import product

from models.base import Notice
from models.pricing import ExactEngine
from models.results import EngineReport
from models.what_if import SweepPoint, SweepRequest, SweepResult
from pricing_core.errors import InputError, within
from pricing_core.monte_carlo.rounds import Rounds
from pricing_core.monte_carlo.study import Study
from pricing_core.plan import MAX_STAGE_CHUNKS, Checkpoint, Plan, Stage
from pricing_core.resources import Resources
from pricing_core.result import metrics_of
from pricing_core.terms.deal import Deal, deal_of
from pricing_core.terms.schedule import Schedule
from pricing_core.what_if.variants import Variants

# Points × payment dates: in one simulation, to keep its blocks in cache, and in a whole sweep.
_SHARED_PAYMENTS, _MAX_PAYMENTS = 40_000, 1_500_000
_EXACT_CHUNK_SECONDS, _MAX_EXACT_SECONDS = 0.5, 3600


def plan_sweep(request: SweepRequest, resources: Resources) -> Plan[SweepResult]:
    """The request must hold no `calibrated` reference."""
    grid = _Grid(request)
    if isinstance(request.base.engine, ExactEngine):
        return _ExactSweep(grid, resources)
    return _SimulatedSweep(grid, resources)


class _Grid:
    """The points as deals, in families that differ only in bond terms and rates."""

    def __init__(self, request: SweepRequest) -> None:
        axes = request.axes
        paths = {f"/axes/{number}/path": axis.path for number, axis in enumerate(axes)}
        self._variants = Variants(request.base, paths)
        self._places = list(product(*(range(len(axis.values)) for axis in axes)))
        self.values = list(product(*(axis.values for axis in axes)))
        self.deals: list[Deal] = []
        schedules: dict[object, Schedule] = {}
        families: dict[object, list[int]] = {}
        payments = 0
        for point, values in enumerate(self.values):
            with self.blaming(point):
                variant = self._variants.at(values)
                bond = variant.bond
                timing = bond.term_years, getattr(bond.coupon, "per_year", 0), id(variant.valuation)
                deal = deal_of(variant, schedules.get(timing))
            schedules[timing] = deal.schedule
            self.deals.append(deal)
            families.setdefault((id(variant.risk), deal.kappa, deal.calendar), []).append(point)
            payments += len(deal.schedule.ends) + math.ceil(deal.schedule.maturity)
            if payments > _MAX_PAYMENTS:
                raise InputError(
                    "/axes",
                    f"These points have over {_MAX_PAYMENTS:,} payment dates and risk years in "
                    "all. Use fewer values, or split the sweep.",
                )
        self.families = [part for points in families.values() for part in self._split(points)]

    def _split(self, points: list[int]) -> Iterator[list[int]]:
        """Each point is observed on the dates of all the others in its family, so bound that."""
        part: list[int] = []
        dates: set[float] = set()
        seen: set[int] = set()
        for point in points:
            schedule = self.deals[point].schedule
            if len(part) * len(dates) > _SHARED_PAYMENTS:
                yield part
                part, dates, seen = [], set(), set()
            if id(schedule) not in seen:
                seen.add(id(schedule))
                dates.update(schedule.ends.tolist(), range(math.ceil(schedule.maturity)))
            part.append(point)
        yield part

    def blaming(self, point: int) -> AbstractContextManager[None]:
        pointers = [f"/axes/{axis}/values/{k}" for axis, k in enumerate(self._places[point])]
        return self._variants.blaming(self.values[point], pointers)

    def note(self, warnings: dict[str, Notice], point: int, notices: Sequence[Notice]) -> None:
        """Keep the first warning of each kind."""
        for notice in (*self.deals[point].warnings, *notices):
            if notice.code not in warnings:
                detail = f"First at {self._variants.describe(self.values[point])}: {notice.detail}"
                warnings[notice.code] = Notice(code=notice.code, detail=detail)


class _SimulatedSweep:
    """One simulation for each family, all on the same random numbers."""

    def __init__(self, grid: _Grid, resources: Resources) -> None:
        self._grid = grid
        self._studies: list[Study] = []
        middle = grid.families[len(grid.families) // 2]
        typical = None
        for family in [middle, *grid.families] if len(grid.families) > 1 else grid.families:
            with grid.blaming(family[-1]):
                study = Study([grid.deals[point] for point in family], resources, False, typical)
            typical = study.simulations[0].source.events if typical is None else typical
            self._studies.append(study)
        self._studies = self._studies[-len(grid.families) :]
        with within("/base"):
            self._rounds = Rounds(self._studies, piloted=False)
        self.seconds = self._rounds.seconds

    def start(self) -> Stage:
        return self._rounds.start()

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        with within("/base"):
            return self._rounds.run(state, index, checkpoint)

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | SweepResult:
        step = self._rounds.advance(state, parts)
        if isinstance(step, Stage):
            return step
        grid, points, reports = self._grid, {}, []
        warnings: dict[str, Notice] = {}
        for family, study, sums in zip(grid.families, self._studies, step, strict=True):
            readings = study.readings(sums)
            reports.append(study.report(readings))
            for deal, point in enumerate(family):
                price, error = study.price(deal, readings)
                grid.note(warnings, point, study.warnings(error))
                points[point] = SweepPoint(
                    values=list(grid.values[point]),
                    price=price,
                    std_error=error.std_error,
                    metrics=study.metrics(deal, readings),
                )
        return _result(points, max(reports, key=lambda report: report.paths or 0), warnings)


class _ExactSweep:
    """Each chunk prices some whole families, and its part is their own sweep result."""

    def __init__(self, grid: _Grid, resources: Resources) -> None:
        from pricing_core.exact.planning import check_exact

        self._grid, self._resources = grid, resources
        self.seconds = 0.0
        for point, deal in enumerate(grid.deals):
            with grid.blaming(point):
                self.seconds += check_exact(deal, resources)
        if self.seconds > _MAX_EXACT_SECONDS:
            raise InputError(
                "/axes", "These points would take hours. Use fewer, or the `monte_carlo` engine."
            )
        wanted = math.ceil(self.seconds / _EXACT_CHUNK_SECONDS)
        count = max(1, min(wanted, len(grid.families), MAX_STAGE_CHUNKS))
        self._chunks = [grid.families[first::count] for first in range(count)]

    def start(self) -> Stage:
        return Stage(b"", len(self._chunks))

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        from pricing_core.exact.planning import estimate_exactly

        grid, points = self._grid, []
        warnings: dict[str, Notice] = {}
        for family in self._chunks[index]:
            with grid.blaming(family[-1]):
                deals = [grid.deals[point] for point in family]
                estimates = estimate_exactly(deals, self._resources, checkpoint)
            for point, estimate in zip(family, estimates, strict=True):
                grid.note(warnings, point, estimate.warnings)
                points.append(
                    SweepPoint(
                        values=list(grid.values[point]),
                        price=estimate.price,
                        std_error=0.0,
                        error_bound=estimate.error_bound,
                        metrics=metrics_of(grid.deals[point], estimate),
                    )
                )
        return (
            _result(dict(enumerate(points)), estimate.engine, warnings).model_dump_json().encode()
        )

    def advance(self, state: bytes, parts: Sequence[bytes]) -> SweepResult:
        points: dict[int, SweepPoint] = {}
        warnings: dict[str, Notice] = {}
        for families, part in zip(self._chunks, parts, strict=True):
            result = SweepResult.model_validate_json(part)
            numbers = (point for family in families for point in family)
            points.update(zip(numbers, result.points, strict=True))
            warnings = {notice.code: notice for notice in result.warnings} | warnings
        return _result(points, result.engine, warnings)


def _result(
    points: dict[int, SweepPoint], engine: EngineReport, warnings: dict[str, Notice]
) -> SweepResult:
    ordered = [points[number] for number in range(len(points))]
    return SweepResult(points=ordered, engine=engine, warnings=list(warnings.values()))
