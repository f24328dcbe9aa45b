"""The `layer` trigger: losses from attachment to exhaustion write off principal in proportion."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from models.base import Notice
from models.triggers import LayerTrigger
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count, given
from pricing_core.contract import reach
from pricing_core.contract.ties import TIE, to_exceed, to_reach
from pricing_core.contract.trigger import BondState, WriteDownTrigger
from pricing_core.events.event import Event
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import SAME_TIME, RiskCalendar


class EventTerms(NamedTuple):
    """What is done to each event's loss before it is set against a layer."""

    franchise: float = 0.0
    deductible: float = 0.0
    cap: float = math.inf

    def net_loss(self, loss: float) -> float:
        """Nothing under the franchise. Otherwise the excess over the deductible, up to the cap."""
        if loss < to_reach(self.franchise) or loss <= to_exceed(self.deductible):
            return 0.0
        return min(loss - self.deductible, self.cap)


@dataclass(frozen=True)
class Layer(WriteDownTrigger):
    attachment: float
    exhaustion: float
    aggregate: bool  # Whether the running sum of losses is set against the layer, or each event.
    annual_reset: bool  # Whether that sum, or the count of events, restarts each risk year.
    event_terms: EventTerms
    from_event: int  # Only this and later events that enter an occurrence layer count.

    @classmethod
    def from_schema(cls, schema: LayerTrigger) -> Self:
        cap = schema.event_cap or math.inf
        return cls(
            schema.attachment,
            schema.exhaustion,
            aggregate=schema.basis == "aggregate",
            annual_reset=schema.reset == "annual",
            event_terms=EventTerms(float(schema.franchise), float(schema.event_deductible), cap),
            from_event=schema.from_event,
        )

    @property
    def width(self) -> float:
        """The exhaustion less the attachment, or 0 if the two are tied."""
        width = self.exhaustion - self.attachment
        return width if width > 2 * TIE * self.attachment else 0.0

    @property
    def entry(self) -> float:
        """A loss above this enters the layer.

        It must exceed the attachment, except that it need only reach a layer of no width.
        """
        return to_exceed(self.attachment) if self.width else to_reach(self.attachment)

    @property
    def full(self) -> float:
        """A loss of at least this has reached the exhaustion, and uses up the whole layer."""
        return to_reach(self.exhaustion) if self.width else self.entry

    def layer_loss(self, loss: float) -> float:
        """The fraction of the layer that a loss uses up."""
        if loss <= self.entry:
            return 0.0
        return 1.0 if loss >= self.full else (loss - self.attachment) / self.width

    def write_downs(self, events: Sequence[Event], state: BondState) -> Iterator[float]:
        year = 0
        total = state.loss_to_date
        entered = state.events_to_date
        for event in events:
            if self.annual_reset and event.risk_year > year:
                year = event.risk_year
                total = 0.0
                entered = 0
            loss = self.event_terms.net_loss(event.loss)
            if self.aggregate:
                yield self.layer_loss(total + loss) - self.layer_loss(total)
                total += loss
            else:
                entered += loss > self.entry
                yield self.layer_loss(loss) if entered >= self.from_event else 0.0

    def check_state(self, state: BondState) -> None:
        if not self.aggregate:
            super().check_state(state._replace(events_to_date=0))
            return
        if state.loss_to_date >= self.full:
            raise InputError(
                "/valuation/loss_to_date",
                f"That loss has exhausted the layer at {self.exhaustion:g}, so the bond is worth "
                "nothing. Give a lower one, counting only events since the last reset.",
            )
        super().check_state(state._replace(loss_to_date=0.0))

    def warnings(self, state: BondState, calendar: RiskCalendar) -> Iterator[Notice]:
        cap = self.event_terms.cap
        if not self.aggregate and cap <= self.entry:
            yield reach.cannot_attach(
                f"Each is capped at {given(cap)}, and the layer attaches at "
                f"{given(self.attachment)}."
            )
        if state == BondState():
            return
        past = "loss_to_date" if self.aggregate else "events_to_date"
        resets = calendar.year_boundaries(0.0)[1:].tolist() if self.annual_reset else []
        if getattr(state, past) and any(abs(time) <= SAME_TIME for time in resets):
            yield Notice(
                code="past_carried_over",
                detail=f"The layer resets at this very moment, yet `{past}` is counted towards the "
                "coming risk year. If it belongs to the year just ended, leave it out.",
            )
        left = 1 - self.layer_loss(state.loss_to_date)
        if state.principal > left + 1e-6:
            yield Notice(
                code="principal_not_written_down",
                detail=f"The loss to date leaves at most {left:.6g} of the principal, but "
                f"`principal_outstanding` is {state.principal:g}. It is used as given.",
            )
        # Only while the layer has never been reset must its state explain every write-down.
        if state.principal == 1 or any(time <= SAME_TIME for time in resets):
            return
        too_few = max(state.events_to_date, 1) < self.from_event
        if too_few or (self.aggregate and state.principal < left - 1e-3):
            yield Notice(
                code="write_down_unexplained",
                detail=f"Principal has been lost since the layer began to count, but `{past}` is "
                "too low to have caused that. It is used as given, which may overstate the price.",
            )

    def reach_warnings(
        self, limits: EventLimits, state: BondState, risk_years: int
    ) -> Iterator[Notice]:
        losses = limits.losses
        years = 1 if self.annual_reset else risk_years
        if reason := self._why_out_of_reach(limits, state, years):
            yield reach.cannot_attach(reason)
        franchise, deductible, _ = self.event_terms
        levels = {"franchise": franchise, "event deductible": deductible}
        remote_total = state.loss_to_date + limits.most_total(years, losses.remote)
        if not self.aggregate or remote_total < self.attachment:
            levels["attachment"] = self.attachment
        if not self.attachment and remote_total < self.exhaustion:
            levels["exhaustion"] = self.exhaustion
        noun = max(levels, key=levels.__getitem__)
        yield from reach.far_above(noun, levels[noun], losses)
        yield from reach.far_below(
            "exhaustion", self.exhaustion, self.event_terms.net_loss(losses.large)
        )

    def _why_out_of_reach(self, limits: EventLimits, state: BondState, years: int) -> str | None:
        """Why no loss can enter the layer within so many risk years of a reset, if none can."""
        franchise, deductible, cap = self.event_terms
        losses = limits.losses
        each = self.event_terms.net_loss(losses.practical_most)
        if not each and (franchise or deductible):
            gate = max(franchise, deductible)
            name = "franchise" if franchise > deductible else "event deductible"
            return f"The {name} is {given(gate)}, and {reach.largest_size(losses, gate)}."
        if self.aggregate:
            most = state.loss_to_date + limits.most_total(years, each)
            if most > self.entry:
                return None
            capped = f", with each capped at {given(cap)}," if each == cap else ""
            why = f"the sum of losses{capped} has practically no chance of passing {given(most)}"
        elif each > self.entry:
            events = state.events_to_date + limits.most_events(years)
            if events >= self.from_event:
                return None
            why = (
                f"it counts only from event {self.from_event}, and there is practically no chance "
                f"of more than {count(events, 'event')}"
            )
        elif cap <= self.entry:
            return None  # The terms alone show this, so `warnings` says it.
        else:
            why = reach.largest_size(losses, self.attachment + deductible)
            why += f" before the deductible of {given(deductible)}" if deductible else ""
        return f"The layer attaches at {given(self.attachment)}, but {why}."

    def describe(self) -> str:
        period = "each risk year" if self.annual_reset else "the whole term"
        loss = f"the sum of losses over {period}" if self.aggregate else "an event's loss"
        low, high = given(self.attachment), given(self.exhaustion)
        words = f"All principal is lost once {loss} reaches {low}."
        if self.width:
            words = f"Principal is written off in proportion as {loss} runs from {low} to {high}."
        franchise, deductible, cap = self.event_terms
        if franchise:
            words += f" Events under {given(franchise)} do not count."
        if deductible:
            words += f" {given(deductible)} is deducted from each event."
        if cap < math.inf:
            words += f" No event counts for more than {given(cap)}."
        if self.from_event > 1:
            free = count(self.from_event - 1, "event")
            words += f" Over {period}, {free} may enter the layer before any counts."
        return words
