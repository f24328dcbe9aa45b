"""The `event_tiers` trigger: each event writes off the amount of the highest tier it exceeds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from models.base import Notice
from models.triggers import EventTiersTrigger
from pricing_core.common.wording import given, given_percent, several
from pricing_core.contract import reach
from pricing_core.contract.ties import to_exceed
from pricing_core.contract.trigger import BondState, WriteDownTrigger
from pricing_core.events.event import Event
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import RiskCalendar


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

    def state_after(self, events: Sequence[Event], risk_year: int) -> BondState:
        return BondState(self.principal_after(events))

    def warnings(self, state: BondState, calendar: RiskCalendar) -> Iterator[Notice]:
        if not any(amount for _, amount in self.tiers):
            yield reach.cannot_attach("Every tier's `write_down`, the fraction lost, is 0.")

    def reach_warnings(
        self, limits: EventLimits, state: BondState, risk_years: int
    ) -> Iterator[Notice]:
        losses = limits.losses
        levels = [level for level, _ in self.tiers]
        beyond = [level for level in levels if losses.practical_most <= to_exceed(level)]
        if beyond:
            harmless = not any(amount for level, amount in self.tiers if level < beyond[0])
            yield reach.out_of_reach(
                "tier", beyond, reach.largest_size(losses, beyond[0]), harmless
            )
        yield from reach.far_above("tier", levels[-1], losses)
        yield from reach.far_below("highest tier", levels[-1], losses.large)
        yield from reach.always_exceeded("tier", levels, losses)

    def describe(self) -> str:
        tiers = several(self.tiers, lambda tier: f"{given_percent(tier[1])} above {given(tier[0])}")
        return f"Each event writes off a share of the face value: {tiers}."
