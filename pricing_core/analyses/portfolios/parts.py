"""A part of a risk: the events that one model, or one catalogue's tables, give its holdings."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from models.base import Notice
from pricing_core._numerics.block import MAX_GROUP, Block
from pricing_core.common.errors import within
from pricing_core.common.resources import Resources
from pricing_core.engines.monte_carlo.strata import EVEN_STRATA, draw_stratified
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import DrawEvents, RiskModel, SamplerContext, SkippableEvents

T = TypeVar("T")

# Simulated years are drawn in multiples of this.
YEARS_AT_ONCE = 2 * MAX_GROUP


class EventNeeds(NamedTuple):
    """What the holdings on one risk need of its events."""

    event_floor: float  # Smaller events change nothing.
    year_floor: float  # Nor do years whose total is smaller.
    timed: bool  # Whether the events must have their times, and come in that order.


class PerilSchema(NamedTuple):
    """One peril of a `multi_peril` risk, or a whole risk of any other type."""

    number: int  # Within its risk.
    risk: Any
    pointer: str  # Of `risk` in the request.


@dataclass(frozen=True)
class YearDraws:
    """The random numbers of some consecutive simulated years, which are independent.

    Each catalogue and model has numbers of its own, found from its name. So the order of a
    request's risks does not change what it draws.
    """

    seed: int
    run: np.uint64
    first: int  # A multiple of `YEARS_AT_ONCE`, as is `count`.
    count: int
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def block(self, name: Hashable) -> Block:
        pairs = self.first // YEARS_AT_ONCE, self.count // YEARS_AT_ONCE
        return Block.of_pairs(own_seed(self.seed, name), self.run, *pairs, MAX_GROUP, False)

    def events(self, name: Hashable, draw: DrawEvents) -> EventSet:
        """What a sampler's function draws on the numbers of this name."""
        block = self.block(name)
        return draw(block, *draw_stratified(block, EVEN_STRATA))

    def shared(self, name: Hashable, draw: Callable[[], T]) -> T:
        """What `draw` gives, which is kept for the other parts that have the same catalogue."""
        if name not in self._shared:
            self._shared[name] = draw()
        return self._shared[name]


def own_seed(seed: int, name: Hashable) -> int:
    """A seed for the catalogue or model of this name, unrelated to that of any other name."""
    return int.from_bytes(hashlib.sha256(ascii((seed, name)).encode()).digest()[:8])


class TableEvents(NamedTuple):
    """What one catalogue gave a risk in one year, for a user to look up."""

    catalogue: str
    year: int | None
    sample: int | None
    losses: np.ndarray
    tables: Hashable  # With `rows`, it tells one event from another, even without ids.
    rows: np.ndarray
    identify: Callable[
        [int], tuple[str | None, int]
    ]  # From one of `rows` to an id and a row number.


class RiskPart(ABC):
    """The events that one model, or the tables of one catalogue, give one risk."""

    mean_events: float  # In a year.
    seconds: float = 2e-4  # The rough cost of `prepare`.
    warnings: Sequence[Notice] = ()
    limits: EventLimits | None = None

    @abstractmethod
    def prepare(self) -> Callable[[YearDraws], EventSet]:
        """The function that draws its events. They have perils, and times if those are needed."""

    def table_events(self, draws: YearDraws, year: int) -> TableEvents | None:
        """Its events in that year of these draws, unless they come from a model."""
        return None


class ModelPart(RiskPart):
    """A model that shares its events with no other risk, drawn by the sampler that prices use."""

    def __init__(
        self,
        name: Hashable,
        model: RiskModel,
        peril: PerilSchema,
        timeline: Timeline,
        needs: EventNeeds,
        resources: Resources,
    ) -> None:
        self._name = name
        self._peril = peril.number
        self._columns = Columns.ORDER | Columns.TIMES if needs.timed else Columns.NONE
        skippable = SkippableEvents(event_floor=needs.event_floor)
        context = SamplerContext(timeline, resources, 0.0, skippable, self._columns)
        self._owner = peril.pointer.removesuffix("/risk")
        with within(self._owner):
            self._sampler = model.build_sampler(context)
            self.limits = model.event_limits(resources)
        self.mean_events = self._sampler.mean_events + timeline.step_count
        # What a sampler says of risk years is about a bond's, and is said for each holding instead.
        self.warnings = [
            each for each in self._sampler.warnings if each.code != "partial_risk_year"
        ]

    def prepare(self) -> Callable[[YearDraws], EventSet]:
        with within(self._owner):
            draw_events = self._sampler.prepare()

        def draw(draws: YearDraws) -> EventSet:
            with within(self._owner):
                events = draws.events(self._name, draw_events)
            events = events.with_columns(self._columns, draws.block(self._name))
            return events._replace(
                offsets=events.offsets.take([0, -1], axis=1),
                perils=np.full(len(events.losses), self._peril, np.int16),
            )

        return draw
