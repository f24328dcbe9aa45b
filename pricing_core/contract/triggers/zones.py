"""The `zones` trigger: each event writes off what its worst measure in each zone calls for.

The zones are applied to a catalogue's tracks once, by `contract/zones/`. The engines then see
events whose loss is that write-down, as a fraction of face value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from models.zones import ZonesTrigger
from pricing_core.common.errors import InputError
from pricing_core.contract.trigger import BondState, WriteDownTrigger, misfit
from pricing_core.events.event import Event, EventTraits

if TYPE_CHECKING:
    from pricing_core.contract.zones.grid import ZoneGrid


@dataclass(frozen=True)
class Zones(WriteDownTrigger):
    grid: "ZoneGrid"

    @classmethod
    def from_schema(cls, schema: ZonesTrigger) -> Self:
        # This imports shapely, which most requests do not need.
        from pricing_core.contract.zones.grid import ZoneGrid

        return cls(ZoneGrid.from_schema(schema))

    @property
    def zones(self) -> "ZoneGrid":
        return self.grid

    def for_events(self, events: EventTraits) -> Self:
        if not events.tracks:
            raise misfit(events)
        return self

    def write_downs(self, events: Sequence[Event], state: BondState) -> Iterator[float]:
        return (event.loss for event in events)

    def check_past_loss(self, loss: float, pointer: str) -> None:
        if loss > 1:
            raise InputError(
                pointer,
                "Under `zones`, a past event's `loss` is the fraction of the face value that it "
                "wrote off, and not its reading. Give a number from 0 to 1.",
            )

    def state_after(self, events: Sequence[Event], risk_year: int) -> BondState:
        return BondState(self.principal_after(events))

    def describe(self) -> str:
        return self.grid.describe()
