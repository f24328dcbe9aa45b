"""A sweep on the Monte Carlo engine, with all its points on the same random numbers."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import chain

from models.base import Notice
from models.pricing import MonteCarloEngine
from models.results import EngineReport, MarketSpread
from models.spreads import WangSpread
from models.what_if import SweepPoint, SweepResult
from pricing_core.analyses.sweeps.grid import Grid
from pricing_core.common.errors import InputError
from pricing_core.common.plan import ENGINE_VERSION, Plan, SingleStep
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.monte_carlo.group import SimulationGroup, payment_times
from pricing_core.engines.monte_carlo.results import GroupResults
from pricing_core.engines.monte_carlo.rounds import SimulationPlan
from pricing_core.engines.monte_carlo.triggers.kernel_set import kernel_class, path_terms
from pricing_core.events.timeline import Timeline
from pricing_core.valuation.margin import PromisedPayments
from pricing_core.valuation.market_spreads import market_spreads
from pricing_core.valuation.trigger_warnings import trigger_warnings

# A Wang spread needs the whole distribution of a year's loss, and so a simulation of its own.
_MOST_WANG_YEARS = 500
_WANG_LEFT_OUT = Notice(
    code="wang_spreads_left_out",
    detail=f"These points differ in over {_MOST_WANG_YEARS} ways in their first year's risk, so "
    "`market_spreads` has no `wang` entries. Use fewer points, or the exact engine.",
)


def simulated_sweep(grid: Grid, settings: MonteCarloEngine) -> Plan[SweepResult]:
    """The plan that simulates each batch of points once, or in a few groups."""
    if grid.request.skip_invalid:
        _drop_unsimulable(grid, settings)
    if not grid.bonds:
        report = EngineReport(type="monte_carlo", version=ENGINE_VERSION)
        return SingleStep(SweepResult, lambda _: grid.result({}, report, []), 0.001)
    sweep = _SimulatedSweep(grid, settings)
    return SimulationPlan(sweep.groups, settings, sweep.finish, "/base")


class _SimulatedSweep:
    """`groups` has one for each of `_parts`, and then one for each first year that Wang's needs."""

    def __init__(self, grid: Grid, settings: MonteCarloEngine) -> None:
        self._grid = grid
        self._settings = settings
        self._models = grid.request.base.spread_models or []
        self._promised: dict[Hashable, PromisedPayments] = {}
        parts = [part for batch in grid.batches() for part in _simulation_parts(grid, batch)]
        self._parts = [numbers for numbers, _ in parts]
        # Every sampler takes the method that suits the middle of the grid, so numbers stay common.
        typical = None
        if len(parts) > 1:
            typical = self._group(*parts[len(parts) // 2], None).simulations[0].sampler.mean_events
        self.groups = [self._group(*part, typical) for part in parts]
        self._warnings: list[Notice] = []
        self._year_groups: dict[int, int] = {}  # By point: the number of its first year's group.
        if any(isinstance(model, WangSpread) for model in self._models):
            self._add_first_years()

    def _group(
        self, numbers: list[int], timeline: Timeline, typical: float | None
    ) -> SimulationGroup:
        bonds = [self._grid.bonds[number] for number in numbers]
        with self._grid.blaming(numbers[-1]):
            return _build_group(self._grid, bonds, self._settings, typical, timeline)

    def _add_first_years(self) -> None:
        """Add a detailed group for each distinct first year on risk, unless there are too many."""
        alike = defaultdict(list)
        for number, bond in self._grid.bonds.items():
            contract = bond.contract.cut_short(bond.contract.first_year_on_risk_end)
            alike[replace(contract, face_value=1.0), bond.risk].append(number)
        if len(alike) > _MOST_WANG_YEARS:
            self._models = [model for model in self._models if not isinstance(model, WangSpread)]
            self._warnings.append(_WANG_LEFT_OUT)
            return
        for (contract, _), numbers in alike.items():
            self._year_groups |= dict.fromkeys(numbers, len(self.groups))
            year = replace(self._grid.bonds[numbers[0]], contract=contract, kappa=0.0)
            self.groups.append(SimulationGroup([year], self._settings, self._grid.resources, True))

    def finish(self, results: list[GroupResults]) -> SweepResult:
        grid = self._grid
        priced = {}
        warnings: dict[str, Notice] = {}
        for numbers, found in zip(self._parts, results, strict=False):
            for place, number in enumerate(numbers):
                bond = grid.bonds[number]
                if bond.contract.wiped_out:
                    priced[number] = grid.wiped_out_point(warnings, number, found.report())
                    continue
                price, error = found.price(place)
                metrics = found.metrics(place)
                cost = found.group.riskless_prices[place] - price
                own = [*trigger_warnings(bond, grid.resources, metrics.term, cost)]
                own += found.warnings(error)
                spreads = None
                if grid.request.base.spread_models:
                    spreads = self._spreads(number, found, place, results, own)
                grid.add_warnings(warnings, number, own)
                point = grid.points[number]
                priced[number] = SweepPoint(
                    name=point.name,
                    values=list(point.values),
                    price=price,
                    std_error=error.std_error,
                    metrics=metrics,
                    market_spreads=spreads,
                )
        reports = (found.report() for found in results[: len(self._parts)])
        report = max(reports, key=lambda each: each.paths or 0)
        return grid.result(priced, report, [*warnings.values(), *self._warnings])

    def _spreads(
        self,
        number: int,
        found: GroupResults,
        place: int,
        results: list[GroupResults],
        warnings: list[Notice],
    ) -> list[MarketSpread]:
        """The spreads of a point, which is at this `place` in `found`. Adds to `warnings`."""
        bond = self._grid.bonds[number]
        if bond.payments_key not in self._promised:
            self._promised[bond.payments_key] = PromisedPayments.for_bond(bond)
        spreads = []
        for model in self._models:
            year = found.first_year_on_risk(place)
            if isinstance(model, WangSpread):
                year = results[self._year_groups[number]].first_year_on_risk(0)
            own, more = market_spreads([model], year, self._promised[bond.payments_key])
            spreads += own
            warnings += more
        return spreads


def _build_group(
    grid: Grid,
    bonds: list[PricingInputs],
    settings: MonteCarloEngine,
    typical: float | None = None,
    timeline: Timeline | None = None,
) -> SimulationGroup:
    # Found now, so that a loss table need not be read again for the warnings.
    bonds[0].risk.event_limits(grid.resources)
    return SimulationGroup(bonds, settings, grid.resources, False, typical, timeline)


def _drop_unsimulable(grid: Grid, settings: MonteCarloEngine) -> None:
    """Fail each point that cannot be simulated. Each is tried alone only if its group fails."""
    for batch in grid.batches():
        try:
            for numbers, timeline in _simulation_parts(grid, batch):
                _build_group(grid, [grid.bonds[each] for each in numbers], settings, None, timeline)
        except InputError:
            for number in batch:
                try:
                    _build_group(grid, [grid.bonds[number]], settings)
                except InputError as error:
                    grid.reject(number, error)


def _simulation_parts(grid: Grid, batch: list[int]) -> Iterator[tuple[list[int], Timeline]]:
    """Split a batch into as few groups as the kernels can hold.

    All get the timeline of the whole batch, and so they draw the same paths.
    """
    contracts = [grid.bonds[number].contract for number in batch]
    [calendar] = {contract.calendar for contract in contracts}
    timeline = Timeline.covering(calendar, payment_times(contracts))
    by_path_sums = defaultdict(list)
    for number, contract in zip(batch, contracts, strict=True):
        by_path_sums[path_terms(contract)].append(number)
    alike = list(by_path_sums.values())
    capacity = min(kernel_class(contract.trigger).capacity for contract in contracts)
    size = max(1, capacity // timeline.step_count)
    for first in range(0, len(alike), size):
        yield sorted(chain.from_iterable(alike[first : first + size])), timeline
