"""Prices over a grid of inputs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, product

from models.base import Notice
from models.pricing import ExactEngine, MonteCarloEngine
from models.results import EngineReport
from models.what_if import SweepPoint, SweepRequest, SweepResult
from pricing_core.analyses.variants import Variants
from pricing_core.common.errors import InputError, restating
from pricing_core.common.plan import MAX_STAGE_CHUNKS, Checkpoint, Plan, Stage
from pricing_core.common.resources import Resources
from pricing_core.contract.trigger import Trigger
from pricing_core.contract.triggers import resolve_trigger
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.monte_carlo.group import SimulationGroup, payment_times
from pricing_core.engines.monte_carlo.results import GroupResults
from pricing_core.engines.monte_carlo.rounds import SimulationPlan
from pricing_core.engines.monte_carlo.triggers.kernel_set import kernel_class, path_terms
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import RiskModel
from pricing_core.valuation.input_warnings import input_warnings
from pricing_core.valuation.pricing import resolve_request
from pricing_core.valuation.result import wiped_out_result
from pricing_core.valuation.trigger_warnings import trigger_warnings

# The limit on payment dates and risk years, summed over a sweep's points.
_MAX_PAYMENTS = 1_500_000
# Points that share their events are each followed on the dates of all, so those are bounded.
_MOST_SHARED_DATES = 256
_EXACT_CHUNK_SECONDS = 0.5
_MAX_EXACT_SECONDS = 3600


def plan_sweep(request: SweepRequest, resources: Resources) -> Plan[SweepResult]:
    """The plan that prices a grid, whose `calibrated` references must be resolved already."""
    grid = _Grid(request)
    if isinstance(request.base.engine, ExactEngine):
        return _ExactSweep(grid, resources)
    return _simulated_sweep(grid, request.base.engine, resources)


class _Grid:
    """A sweep's points, which are given by number, each resolved into a bond.

    `batches` are lists of points that can share their events, since they differ only in the bond's
    terms or the interest rates.
    """

    def __init__(self, request: SweepRequest) -> None:
        axes = request.axes
        paths = {f"/axes/{number}/path": axis.path for number, axis in enumerate(axes)}
        self._variants = Variants(request.base, paths)
        self._spread_models = request.base.spread_models
        self._risk_axes = [k for k, axis in enumerate(axes) if axis.path.startswith("risk.")]
        self._rate_axes = [k for k, axis in enumerate(axes) if axis.path.startswith("rates.")]
        self._trigger_axes = [k for k, x in enumerate(axes) if x.path.startswith("bond.trigger.")]
        self._triggers: dict[tuple[float, ...], Trigger] = {}
        self._risks: dict[tuple[float, ...], RiskModel] = {}
        self._rate_digests: dict[tuple[float, ...], bytes] = {}
        self._indices = list(product(*(range(len(axis.values)) for axis in axes)))
        self.values = list(product(*(axis.values for axis in axes)))
        # A bad value usually shows at a corner of the grid, and is then refused at once.
        for point, indices in enumerate(self._indices):
            if all(k in (0, last) for k, last in zip(indices, self._indices[-1], strict=True)):
                self._resolve(point)

        self.bonds: list[PricingInputs] = []
        by_events = defaultdict(list)
        payments = 0
        for point in range(len(self.values)):
            bond = self._resolve(point)
            self.bonds.append(bond)
            by_events[bond.event_basis].append(point)
            payments += len(bond.contract.schedule.ends) + math.ceil(
                bond.contract.schedule.maturity
            )
            if payments > _MAX_PAYMENTS:
                raise InputError(
                    "/axes",
                    f"These points have over {_MAX_PAYMENTS:,} payment dates and risk years in "
                    "all. Use fewer values, or split the sweep.",
                )
        self.batches = [part for points in by_events.values() for part in self._split(points)]

    def _resolve(self, point: int) -> PricingInputs:
        """One point's bond. Each distinct model and trigger is worked through only once."""
        values = self.values[point]
        risk_values = tuple(map(values.__getitem__, self._risk_axes))
        rate_values = tuple(map(values.__getitem__, self._rate_axes))
        known = self._risks.get(risk_values), self._rate_digests.get(rate_values)
        trigger_values = tuple(map(values.__getitem__, self._trigger_axes))
        with self.blaming(point):
            request = self._variants.at(values)
            if trigger_values not in self._triggers:
                self._triggers[trigger_values] = resolve_trigger(request.bond.trigger)
            bond = resolve_request(request, *known, self._triggers[trigger_values])
        self._risks[risk_values] = bond.risk
        self._rate_digests[rate_values] = bond.rates_digest
        return bond

    def _split(self, points: list[int]) -> Iterator[list[int]]:
        """Cut a list of points wherever together they would have too many distinct dates."""
        part: list[int] = []
        dates: set[float] = set()
        seen: set[tuple[float, ...]] = set()
        for point in points:
            times = self.bonds[point].contract.schedule.ends
            if times not in seen:
                own = {*(round(time, 9) for time in times), *range(1, math.ceil(times[-1]))}
                if part and len(dates | own) > max(_MOST_SHARED_DATES, len(dates), len(own)):
                    yield part
                    part = []
                    dates.clear()
                    seen.clear()
                seen.add(times)
                dates |= own
            part.append(point)
        yield part

    def blaming(self, point: int) -> restating:
        """A context in which an `InputError` names this point, and points to the value at fault."""
        return restating(partial(self._blame, point))

    def _blame(self, point: int, error: InputError) -> InputError:
        pointers = [f"/axes/{axis}/values/{k}" for axis, k in enumerate(self._indices[point])]
        return self._variants.blame(error, self.values[point], pointers)

    def wiped_out_point(
        self, warnings: dict[str, Notice], point: int, engine: EngineReport
    ) -> SweepPoint:
        """A point whose past events have taken all its principal. Its warnings are added."""
        result = wiped_out_result(self.bonds[point], engine)
        self.add_warnings(warnings, point, result.warnings)
        return SweepPoint(
            values=list(self.values[point]),
            price=0,
            std_error=0,
            error_bound=result.error_bound,
            metrics=result.metrics,
        )

    def add_warnings(self, kept: dict[str, Notice], point: int, more: Iterable[Notice]) -> None:
        """Keep each warning of a point's inputs, and of `more`, that is the first of its kind."""
        for notice in chain(input_warnings(self.bonds[point], self._spread_models), more):
            if notice.code not in kept:
                detail = f"First at {self._variants.describe(self.values[point])}: {notice.detail}"
                kept[notice.code] = Notice(code=notice.code, detail=detail)


def _simulated_sweep(
    grid: _Grid, settings: MonteCarloEngine, resources: Resources
) -> Plan[SweepResult]:
    """Simulates each batch of points once, or in a few groups, all on the same random numbers."""
    parts = [part for batch in grid.batches for part in _simulation_parts(grid, batch)]

    def group(points: list[int], timeline: Timeline, typical: float | None) -> SimulationGroup:
        bonds = [grid.bonds[point] for point in points]
        with grid.blaming(points[-1]):
            # Found now, so that a loss table need not be read again for the warnings.
            bonds[0].risk.event_limits(resources)
            return SimulationGroup(bonds, settings, resources, False, typical, timeline)

    def finish(results: list[GroupResults]) -> SweepResult:
        priced = {}
        warnings: dict[str, Notice] = {}
        for (points, _), found in zip(parts, results, strict=True):
            for bond, point in enumerate(points):
                if grid.bonds[point].contract.wiped_out:
                    priced[point] = grid.wiped_out_point(warnings, point, found.report())
                    continue
                price, error = found.price(bond)
                metrics = found.metrics(bond)
                cost = found.group.riskless_prices[bond] - price
                own = trigger_warnings(grid.bonds[point], resources, metrics.term, cost)
                grid.add_warnings(warnings, point, chain(own, found.warnings(error)))
                priced[point] = SweepPoint(
                    values=list(grid.values[point]),
                    price=price,
                    std_error=error.std_error,
                    metrics=metrics,
                )
        report = max((found.report() for found in results), key=lambda each: each.paths or 0)
        return _result(priced, report, warnings)

    # Every sampler takes the method that suits the middle of the grid, so that numbers stay common.
    typical = None
    if len(parts) > 1:
        typical = group(*parts[len(parts) // 2], None).simulations[0].sampler.mean_events
    return SimulationPlan([group(*part, typical) for part in parts], settings, finish, "/base")


def _simulation_parts(grid: _Grid, batch: list[int]) -> Iterator[tuple[list[int], Timeline]]:
    """Split a batch into as few groups as the kernels can hold.

    All get the timeline of the whole batch, and so they draw the same paths.
    """
    contracts = [grid.bonds[point].contract for point in batch]
    [calendar] = {contract.calendar for contract in contracts}
    timeline = Timeline.covering(calendar, payment_times(contracts))
    by_path_sums = defaultdict(list)
    for point, contract in zip(batch, contracts, strict=True):
        by_path_sums[path_terms(contract)].append(point)
    alike = list(by_path_sums.values())
    capacity = min(kernel_class(contract.trigger).capacity for contract in contracts)
    size = max(1, capacity // timeline.step_count)
    for first in range(0, len(alike), size):
        yield sorted(chain.from_iterable(alike[first : first + size])), timeline


class _ExactSweep:
    """A plan in which each chunk prices some whole batches, and returns them as a sweep result."""

    def __init__(self, grid: _Grid, resources: Resources) -> None:
        from pricing_core.engines.exact.planning import exact_checker

        self._grid = grid
        self._resources = resources
        self.seconds = 0.0
        check = exact_checker(resources)
        for point, bond in enumerate(grid.bonds):
            with grid.blaming(point):
                self.seconds += check(bond)
        if self.seconds > _MAX_EXACT_SECONDS:
            raise InputError(
                "/axes", "These points would take hours. Use fewer, or the `monte_carlo` engine."
            )
        wanted = math.ceil(self.seconds / _EXACT_CHUNK_SECONDS)
        count = max(1, min(wanted, len(grid.batches), MAX_STAGE_CHUNKS))
        self._chunks = [grid.batches[first::count] for first in range(count)]

    def start(self) -> Stage:
        return Stage(b"", len(self._chunks))

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        from pricing_core.engines.exact.planning import price_exactly

        grid = self._grid
        priced: dict[int, SweepPoint] = {}
        warnings: dict[str, Notice] = {}
        for batch in self._chunks[index]:
            with grid.blaming(batch[-1]):
                bonds = [grid.bonds[point] for point in batch]
                results = price_exactly(bonds, self._resources, checkpoint)
            for point, found in zip(batch, results, strict=True):
                if grid.bonds[point].contract.wiped_out:
                    priced[len(priced)] = grid.wiped_out_point(warnings, point, found.report)
                    continue
                price = found.price
                cost = found.payments.riskless_price - price
                own = trigger_warnings(grid.bonds[point], self._resources, found.metrics.term, cost)
                grid.add_warnings(warnings, point, chain(own, found.warnings))
                priced[len(priced)] = SweepPoint(
                    values=list(grid.values[point]),
                    price=price,
                    std_error=0.0,
                    error_bound=found.error_bound,
                    metrics=found.metrics,
                )
        return _result(priced, found.report, warnings).model_dump_json().encode()

    def advance(self, state: bytes, parts: Sequence[bytes]) -> SweepResult:
        priced: dict[int, SweepPoint] = {}
        warnings: dict[str, Notice] = {}
        for batches, part in zip(self._chunks, parts, strict=True):
            result = SweepResult.model_validate_json(part)
            priced.update(zip(chain.from_iterable(batches), result.points, strict=True))
            warnings = {notice.code: notice for notice in result.warnings} | warnings
        return _result(priced, result.engine, warnings)


def _result(
    points: dict[int, SweepPoint], engine: EngineReport, warnings: dict[str, Notice]
) -> SweepResult:
    ordered = [points[number] for number in range(len(points))]
    return SweepResult(points=ordered, engine=engine, warnings=list(warnings.values()))
