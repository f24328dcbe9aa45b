"""The `event_tiers` trigger: each event writes off the amount of the highest tier it exceeds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from models.triggers import EventTiersTrigger
from pricing_core.common.wording import given, given_percent, several
from pricing_core.contract.ties import to_exceed
from pricing_core.contract.trigger import BondState, WriteDownTrigger
from pricing_core.events.event import Event


@dataclass(frozen=True)
class EventTiers(WriteDownTrigger):
    # Each tier's level and the fraction of face value that it writes off, by increasing level.
    tiers: tuple[tuple[float, float], ...]

    @classmethod
    def from_schema(cls, schema: EventTiersTrigger) -> Self:
        return cls(tuple((tier.above, tier.write_down) for tier in schema.tiers))

    def write_downs(self, events: Sequence[Event], state: BondState) -> Iterator[float]:
        for event in events:
            exceeded = [amount for level, amount in self.tiers if event.loss > to_exceed(level)]
            yield exceeded[-1] if exceeded else 0.0

    def describe(self) -> str:
        tiers = several(self.tiers, lambda tier: f"{given_percent(tier[1])} above {given(tier[0])}")
        return f"Each event writes off a share of the face value: {tiers}."
