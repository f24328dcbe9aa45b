"""What every risk model must provide: a description of its events, and a way to draw them."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from models.base import Notice
from models.frequency import Cyclic, Yearly
from models.hazard import HazardCatalogueRisk
from models.loss_tables import EventTableRisk
from pricing_core._numerics.block import Block
from pricing_core.common.errors import within
from pricing_core.common.resources import Resources
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import Timeline
from pricing_core.events.tracks import ZoneRule

if TYPE_CHECKING:
    from pricing_core.risk.hazard.catalogue import HazardCatalogue
    from pricing_core.risk.hazard.write_downs import WriteDownTable
    from pricing_core.risk.loss_tables.year_table import YearTable

# Floors are lowered by this factor, so that a loss that is tied with one is kept.
WITHIN_ROUNDING = 1 - 1e-9

# Draws a block's events. Its other two arguments have an entry for each path of the block:
#   - the stratified uniform, a random number that the engine spreads with care. The sampler spends
#     it on whatever matters most, in such a way that small values give bad outcomes;
#   - the path's weight, which only a sampler that forces large losses changes.
DrawEvents = Callable[[Block, np.ndarray, np.ndarray], EventSet]


@dataclass(frozen=True)
class SkippableEvents:
    """What cannot change any bond's payments, so that a sampler may leave it out.

    A sampler must still keep whatever is within rounding of a floor.
    """

    event_floor: float = 0.0  # Events below this change nothing.
    year_floor: float = 0.0  # Nor do risk years whose total loss is below this.
    term_floor: float = 0.0  # Nor do paths whose total is below this, unless they are absorbed.
    absorption_matters: bool = False  # Whether absorption changes payments whatever the losses.
    # The indicators watched, if not all: each one's place in the model, and the level up to which
    # it changes nothing.
    indicator_floors: tuple[tuple[int, float], ...] = ()
    count_matters: bool = True  # Whether the number of events within those floors is needed.

    @property
    def needs_a_sum(self) -> bool:
        """Whether several losses can add up to a write-down that none of them causes alone."""
        return max(self.year_floor, self.term_floor) > self.event_floor

    @classmethod
    def common_to(cls, several: Iterable[Self]) -> Self:
        """What can be skipped for all of several bonds at once."""
        every = list(several)
        floors: dict[int, float] = {}
        if all(each.indicator_floors for each in every):
            for place, level in (floor for each in every for floor in each.indicator_floors):
                floors[place] = min(level, floors.get(place, level))
        return cls(
            min(each.event_floor for each in every),
            min(each.year_floor for each in every),
            min(each.term_floor for each in every),
            any(each.absorption_matters for each in every),
            tuple(floors.items()),
            any(each.count_matters for each in every),
        )


@dataclass(frozen=True, eq=False)
class SamplerContext:
    """All that a sampler is built from, besides its risk model."""

    timeline: Timeline
    resources: Resources
    kappa: float = 0.0  # Of Wang's distortion of the severities.
    skippable: SkippableEvents = SkippableEvents()
    columns: Columns = Columns.NONE
    # A sampler may choose its method by its mean number of events a path. If this is given it goes
    # by this instead, so that all the samplers of a sweep use their random numbers alike.
    typical_events: float | None = None


@dataclass(frozen=True, eq=False)
class EnumeratedYears:
    """The years of a table, for a bond with one risk year left: each is visited, and not drawn."""

    uniforms: np.ndarray  # For each year that can cause a loss, a stratified uniform that picks it.
    probabilities: np.ndarray  # Of those years.
    count: int  # Of all years, with or without loss.
    exact: bool  # Whether nothing is left to chance once the year is chosen.


class EventSampler(ABC):
    """Draws a risk model's events on one timeline.

    Building one checks the model, and must be quick apart from the first reading of a table. Error
    pointers are relative to `risk`.
    """

    mean_events: float  # The mean number drawn for a path.
    event_nanoseconds: float = 2.5  # The rough cost of drawing one, for cutting work into chunks.
    event_numbers: int = 1  # Roughly how many numbers one takes in memory, for sizing blocks.
    # What the stratified uniform decides, as the result names it; None if it is not used.
    stratified_on: str | None = "largest_event"
    idle: bool = False  # Whether nothing can happen at all.
    thinned: bool = False  # Whether it skips events that change nothing.
    can_force: bool = False  # Whether `prepare` can force losses.
    # Forcing pays if it divides the standard deviation of a pilot run by more than this.
    forcing_cost: float = 1.15
    enumerated: EnumeratedYears | None = None
    rarest_year: float = 0.0  # If it draws whole years from a list, the least chance of any.
    warnings: Sequence[Notice] = ()

    def __init__(self, schema: Any, context: SamplerContext) -> None:
        self.schema = schema
        self.context = context

    @abstractmethod
    def prepare(self, forced: bool = False) -> DrawEvents:
        """The function that draws the events.

        Large look-up tables are built here and not kept, since a sweep holds thousands of
        samplers. If `forced`, the function pushes each path's total loss over the floor below which
        it is skippable, and multiplies the path's weight by the chance of that.
        """

    def tilted(self, factor: float) -> Self:
        """A sampler whose forced paths hold about `factor` times as many events, and weigh less.

        One that cannot tilt its counts returns itself.
        """
        return self


class RiskModel:
    """The `risk` of a request. Two models are equal if their parameters are."""

    sampler: ClassVar[Callable[..., EventSampler]]  # Called with the schema and a context.
    distortable: bool = False  # Whether its sampler applies the context's `kappa`.
    may_list_years: bool = False  # Whether all its years may come from one table.
    has_memory: bool = False  # Whether its events depend on those since the risk started.

    def __init__(self, schema: Any) -> None:
        self.schema = schema
        self._limits: EventLimits | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RiskModel) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(self.schema.model_dump_json().encode()).digest()

    @cached_property
    def traits(self) -> EventTraits:
        """What the events are like. By default each has one loss, and there is nothing else."""
        return EventTraits(self.schema.type)

    def read_by(self, zones: ZoneRule | None) -> Self:
        """The model whose losses are what these zones write off, if its events have tracks."""
        return self

    def write_downs(self, resources: Resources) -> "tuple[HazardCatalogue, WriteDownTable] | None":
        """If its events have tracks, their catalogue and the table that its zones make of them."""
        return None

    def build_sampler(self, context: SamplerContext) -> EventSampler:
        """The sampler of this model's events. Pointers in its errors are into the request."""
        with within("/risk"):
            return type(self).sampler(self.schema, context)

    @property
    def event_tables(self) -> Sequence[EventTableRisk | HazardCatalogueRisk]:
        """The tables of events with rates that it draws from."""
        return ()

    @property
    def counts_from_issue(self) -> bool:
        """Whether the rate of events depends on the bond's age, and not just on the season."""
        return isinstance(getattr(self.schema, "frequency", None), Cyclic | Yearly)

    def year_table(self, resources: Resources) -> "YearTable | None":
        """The table that lists all its years, if there is one. Pointers are relative to `risk`."""
        return None

    def find_limits(self, resources: Resources) -> EventLimits | None:
        """How large and how many the events can be. By default that is not known."""
        return None

    def event_limits(self, resources: Resources) -> EventLimits | None:
        """What `find_limits` gives, kept for the many points of a sweep that share this model."""
        if self._limits is None:
            with within("/risk"):
                self._limits = self.find_limits(resources)
        return self._limits

    @property
    def tail_index(self) -> float:
        """A year's loss has finite moments of every order below this, and of no other.

        A simulation cannot tell, since its own moments are always finite.
        """
        return math.inf
