"""A sweep's points, resolved into bonds, and the result that is made of their prices."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain

from models.base import Notice
from models.hazard import BasisRisk
from models.results import EngineReport
from models.what_if import FailedPoint, SweepPoint, SweepRequest, SweepResult
from pricing_core.analyses.sweeps.points import list_points
from pricing_core.common.errors import InputError, restating, within
from pricing_core.common.fits import Fits
from pricing_core.common.resources import Resources
from pricing_core.contract.trigger import Trigger
from pricing_core.contract.triggers import resolve_trigger
from pricing_core.engines.inputs import PricingInputs
from pricing_core.risk.model import RiskModel
from pricing_core.valuation.fit_summaries import (
    extrapolation_warnings,
    fit_summaries,
    repeated_warnings,
)
from pricing_core.valuation.input_warnings import input_warnings
from pricing_core.valuation.pricing import resolve_request
from pricing_core.valuation.result import wiped_out_result

# The limit on payment dates and risk years, summed over a sweep's points.
_MAX_PAYMENTS = 1_500_000
# Points that share their events are each followed on the dates of all, so those are bounded.
_MOST_SHARED_DATES = 256


class Grid:
    """A sweep's points, which are given by number.

    `bonds` holds those that are valid so far, and `failed` the others, under `skip_invalid`.
    """

    def __init__(self, request: SweepRequest, fits: Fits, resources: Resources) -> None:
        self.request = request
        self.resources = resources
        self.pointer = "/axes" if request.axes else "/scenarios"
        self.points = list_points(request)
        self.bonds: dict[int, PricingInputs] = {}
        self.failed: dict[int, FailedPoint] = {}
        self._fits = fits
        with within("/base"):
            self._summaries = fit_summaries(fits)
        # Points hold the very same objects for the parts of the request in which they agree. So the
        # work on each part is kept under its identity.
        self._risks: dict[int, RiskModel] = {}
        self._rate_digests: dict[int, bytes] = {}
        self._triggers: dict[int, Trigger] = {}
        self._basis_risks: dict[int, tuple[BasisRisk, list[Notice]]] = {}  # By point.
        self._requests: dict[int, int] = {}  # By point: the identity of all but its trigger.
        self._input_warnings: dict[Hashable, list[Notice]] = {}
        # A bad value usually shows at a corner of the grid, and is then refused at once.
        for number, point in enumerate(self.points):
            if point.is_corner and not request.skip_invalid:
                with self.blaming(number):
                    self._resolve(number)

        payments = 0
        for number in range(len(self.points)):
            try:
                bond = self.bonds[number] = self._resolve(number)
            except InputError as error:
                self.reject(number, error)
                continue
            schedule = bond.contract.schedule
            payments += len(schedule.ends) + math.ceil(schedule.maturity)
            if payments > _MAX_PAYMENTS:
                raise InputError(
                    self.pointer,
                    f"These points have over {_MAX_PAYMENTS:,} payment dates and risk years in "
                    "all. Use fewer values, or split the sweep.",
                )

    def _resolve(self, number: int) -> PricingInputs:
        point = self.points[number]
        request, stated = point.variants.with_trigger_apart(point.settings)
        risk, rates, trigger = id(request.risk), id(request.rates), id(stated)
        if trigger not in self._triggers:
            self._triggers[trigger] = resolve_trigger(stated)
        known = self._risks.get(risk), self._rate_digests.get(rates), self._triggers[trigger]
        bond = resolve_request(request, *known)
        self._requests[number] = id(request)
        self._risks[risk] = bond.risk
        self._rate_digests[rates] = bond.rates_digest
        if request.basis_risk:
            from pricing_core.valuation.basis_risk import basis_risk

            found = basis_risk(request.basis_risk, bond.risk, self.resources, with_events=False)
            self._basis_risks[number] = found
        return bond

    def batches(self) -> list[list[int]]:
        """Lists of valid points that can share their events, as only terms and rates differ."""
        by_events = defaultdict(list)
        for number, bond in self.bonds.items():
            by_events[bond.event_basis].append(number)
        return [part for numbers in by_events.values() for part in self._split(numbers)]

    def _split(self, numbers: list[int]) -> Iterator[list[int]]:
        """Cut a list of points wherever together they would have too many distinct dates."""
        part: list[int] = []
        dates: set[float] = set()
        seen: set[tuple[float, ...]] = set()
        for number in numbers:
            times = self.bonds[number].contract.schedule.ends
            if times not in seen:
                own = {*(round(time, 9) for time in times), *range(1, math.ceil(times[-1]))}
                if part and len(dates | own) > max(_MOST_SHARED_DATES, len(dates), len(own)):
                    yield part
                    part = []
                    dates.clear()
                    seen.clear()
                seen.add(times)
                dates |= own
            part.append(number)
        yield part

    def blaming(self, number: int) -> restating:
        """A context in which an `InputError` names this point, and points to the value at fault."""
        return restating(self.points[number].blame)

    def reject(self, number: int, error: InputError) -> None:
        """Raise this error of a point's, or under `skip_invalid` only make that point fail."""
        if not self.request.skip_invalid:
            raise self.points[number].blame(error) from None
        self.bonds.pop(number, None)
        self.failed[number] = self.failure(number, error)

    def failure(self, number: int, error: InputError) -> FailedPoint:
        """A point that failed with this error in its own request."""
        point = self.points[number]
        pointer = point.blame(error).pointer
        values = list(point.values)
        return FailedPoint(name=point.name, values=values, pointer=pointer, detail=error.detail)

    def wiped_out_point(
        self, warnings: dict[str, Notice], number: int, engine: EngineReport
    ) -> SweepPoint:
        """A point whose past events have taken all its principal. Its warnings are added."""
        result = wiped_out_result(self.bonds[number], engine)
        self.add_warnings(warnings, number, result.warnings)
        return SweepPoint(
            name=self.points[number].name,
            values=list(self.points[number].values),
            price=0,
            std_error=0,
            error_bound=result.error_bound,
            metrics=result.metrics,
            market_spreads=[] if self.request.base.spread_models else None,
        )

    def add_warnings(self, kept: dict[str, Notice], number: int, more: Iterable[Notice]) -> None:
        """Keep each warning of a point's inputs, and of `more`, that is the first of its kind."""
        bond = self.bonds[number]
        if self._fits and "beyond_largest_loss" not in kept:
            more = chain(more, extrapolation_warnings(bond, self._fits, self.resources))
        if number in self._basis_risks:
            more = chain(more, self._basis_risks[number][1])
        # A trigger's levels reach these warnings only through those of the contract.
        key = self._requests[number], bond.contract.warnings
        if key not in self._input_warnings:
            self._input_warnings[key] = [*input_warnings(bond, self.request.base.spread_models)]
        for notice in chain(self._input_warnings[key], more):
            if notice.code not in kept:
                detail = f"First at {self.points[number].describe()}: {notice.detail}"
                kept[notice.code] = Notice(code=notice.code, detail=detail)

    def result(
        self,
        outcomes: Mapping[int, SweepPoint | FailedPoint],
        engine: EngineReport,
        warnings: Sequence[Notice],
    ) -> SweepResult:
        """The result, from what became of each of `bonds`."""
        by_number = {**self.failed, **outcomes}
        for number, (basis, _) in self._basis_risks.items():
            if isinstance(point := by_number[number], SweepPoint):
                by_number[number] = point.model_copy(update={"basis_risk": basis})
        every = [each for _, each in sorted(by_number.items())]
        failed = [each for each in every if isinstance(each, FailedPoint)]
        if failed:
            detail = f"{len(failed):,} of the {len(every):,} points failed: see `failed_points`."
            warnings = [*warnings, Notice(code="points_failed", detail=detail)]
        return SweepResult(
            points=[each for each in every if isinstance(each, SweepPoint)],
            failed_points=failed if self.request.skip_invalid else None,
            risk_load="distortion" if any(bond.kappa for bond in self.bonds.values()) else "none",
            fits=self._summaries,
            engine=engine,
            warnings=[*warnings, *repeated_warnings(self._fits)],
        )
