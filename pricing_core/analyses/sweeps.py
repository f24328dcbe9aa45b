"""Prices over a grid of inputs."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain, product

from models.base import Notice
from models.pricing import ExactEngine
from models.results import EngineReport
from models.what_if import SweepPoint, SweepRequest, SweepResult
from pricing_core.analyses.variants import Variants
from pricing_core.common.errors import InputError, within
from pricing_core.common.plan import MAX_STAGE_CHUNKS, Checkpoint, Plan, Stage
from pricing_core.common.resources import Resources
from pricing_core.contract.schedule import Schedule
from pricing_core.contract.terms import Deal, deal_of
from pricing_core.engines.monte_carlo.group import Study
from pricing_core.engines.monte_carlo.rounds import Rounds
from pricing_core.events.timeline import Timeline, timeline_of
from pricing_core.valuation.result import metrics_of

# Points × payment dates, in a whole sweep.
_MAX_PAYMENTS = 1_500_000
# Every point of a family is observed on the dates of all the others, so those are bounded.
_FAMILY_DATES = 256
# Triggers × dates in one simulation: more would leave room for too few paths in a block.
_OBSERVED = {"steps": 10_000}
_OBSERVED_OTHERWISE = 1_500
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
        self._check_edges()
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

    def _check_edges(self) -> None:
        """A bad value usually shows at an end of the grid, and is then refused at once."""
        highest = self._places[-1]
        for point, place in enumerate(self._places):
            if all(k in (0, last) for k, last in zip(place, highest, strict=True)):
                with self.blaming(point):
                    deal_of(self._variants.at(self.values[point]))

    def _split(self, points: list[int]) -> Iterator[list[int]]:
        part: list[int] = []
        dates: set[float] = set()
        seen: set[int] = set()
        for point in points:
            schedule = self.deals[point].schedule
            if id(schedule) not in seen:
                own = {*schedule.ends.round(9).tolist(), *range(1, math.ceil(schedule.maturity))}
                if part and len(dates | own) > max(_FAMILY_DATES, len(dates), len(own)):
                    yield part
                    part, dates, seen = [], set(), set()
                seen.add(id(schedule))
                dates |= own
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
        self._grid, self._resources = grid, resources
        self._parts = [part for family in grid.families for part in self._split(family)]
        # One regime for all, taken from the middle of the grid, keeps the numbers common.
        typical = None
        if len(self._parts) > 1:
            typical = self._study(*self._parts[len(self._parts) // 2]).simulations[0].source.events
        self._studies = [self._study(*part, typical) for part in self._parts]
        with within("/base"):
            self._rounds = Rounds(self._studies, piloted=False)
        self.seconds = self._rounds.seconds

    def _split(self, family: list[int]) -> Iterator[tuple[list[int], Timeline]]:
        """The points of each simulation. All keep the family's timeline, and so its paths."""
        deals = self._grid.deals
        schedules = {id(deals[point].schedule): deals[point].schedule for point in family}
        timeline = timeline_of(deals[family[0]].calendar, list(schedules.values()))
        by_trigger: dict[object, list[int]] = {}
        for point in family:
            key = id(deals[point].request.bond.trigger), id(deals[point].valuation)
            by_trigger.setdefault(key, []).append(point)
        room = _OBSERVED.get(deals[0].request.bond.trigger.type, _OBSERVED_OTHERWISE)
        groups, step = list(by_trigger.values()), max(1, room // timeline.cells)
        for first in range(0, len(groups), step):
            yield sorted(chain.from_iterable(groups[first : first + step])), timeline

    def _study(self, points: list[int], timeline: Timeline, typical: float | None = None) -> Study:
        with self._grid.blaming(points[-1]):
            deals = [self._grid.deals[point] for point in points]
            return Study(deals, self._resources, False, typical, timeline)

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
        for (family, _), study, sums in zip(self._parts, self._studies, step, strict=True):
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
        from pricing_core.engines.exact.planning import exact_checker

        self._grid, self._resources = grid, resources
        self.seconds, check = 0.0, exact_checker(resources)
        for point, deal in enumerate(grid.deals):
            with grid.blaming(point):
                self.seconds += check(deal)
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
        from pricing_core.engines.exact.planning import estimate_exactly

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
