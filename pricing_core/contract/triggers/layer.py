"""The `layer` trigger: losses from attachment to exhaustion write off principal in proportion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from models.base import Notice
from models.bond import AnnualReset
from models.triggers import LayerTrigger
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count, given
from pricing_core.contract import reach
from pricing_core.contract.net_loss import EventTerms, NetLossTerms
from pricing_core.contract.ties import TIE, to_exceed, to_reach
from pricing_core.contract.tower import Tower
from pricing_core.contract.trigger import BondState, WriteDownTrigger
from pricing_core.events.event import Event, EventTraits
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import SAME_TIME, RiskCalendar


class YearTerms(NamedTuple):
    """The terms that an annual reset can change."""

    attachment: float
    exhaustion: float
    loss_scale: float


@dataclass(frozen=True)
class Layer(WriteDownTrigger):
    attachment: float
    exhaustion: float
    aggregate: bool  # Whether the running sum of losses is set against the layer, or each event.
    annual_reset: bool  # Whether that sum, or the count of events, restarts each risk year.
    net_terms: NetLossTerms
    from_event: int  # Only this and later events that enter an occurrence layer count.
    loss_scale: float = 1.0  # Multiplies each modelled loss before anything else.
    later_years: tuple[YearTerms, ...] = ()  # Of risk years 1, 2 and so on. The last then holds.

    @classmethod
    def from_schema(cls, schema: LayerTrigger) -> Self:
        return cls(
            schema.attachment,
            schema.exhaustion,
            aggregate=schema.basis == "aggregate",
            annual_reset=schema.reset == "annual",
            net_terms=NetLossTerms.from_schema(schema),
            from_event=schema.from_event,
        )

    def for_events(self, events: EventTraits) -> Self:
        super().for_events(events)
        if not self.depends_on_peril:
            return self
        return replace(self, net_terms=self.net_terms.for_perils(events.perils))

    def with_resets(self, resets: Sequence[AnnualReset]) -> Self:
        if not self.annual_reset:
            return super().with_resets(resets)
        years = [self.year_terms] * max(reset.year for reset in resets)
        for index, reset in sorted(enumerate(resets), key=lambda pair: pair[1].year):
            stated = reset.model_dump(include=set(YearTerms._fields), exclude_none=True)
            terms = years[-1]._replace(**stated)
            if terms.exhaustion < terms.attachment:
                name = "exhaustion" if "exhaustion" in stated else "attachment"
                raise InputError(
                    f"/bond/annual_resets/{index}/{name}",
                    f"In year {reset.year} the layer would attach at {terms.attachment:g}, above "
                    f"its exhaustion at {terms.exhaustion:g}. Reset both.",
                )
            years[reset.year - 1 :] = [terms] * (len(years) - reset.year + 1)
        return self._with_years(years)

    def from_year(self, risk_year: int) -> Self:
        if not (risk_year and self.later_years):
            return self
        return self._with_years(self.later_years[risk_year - 1 :] or self.later_years[-1:])

    def _with_years(self, years: Sequence[YearTerms]) -> Self:
        """This layer with these terms in risk year 0, and in each one after."""
        (attachment, exhaustion, loss_scale), *later = years
        changing = tuple(later) if len(set(years)) > 1 else ()
        return replace(
            self,
            attachment=attachment,
            exhaustion=exhaustion,
            loss_scale=loss_scale,
            later_years=changing,
        )

    @property
    def year_terms(self) -> YearTerms:
        return YearTerms(self.attachment, self.exhaustion, self.loss_scale)

    @property
    def event_terms(self) -> EventTerms:
        return self.net_terms.event_terms

    @property
    def tower(self) -> Tower:
        return Tower(self.attachment, self.exhaustion, self.aggregate, self.net_terms)

    @property
    def depends_on_peril(self) -> bool:
        return self.net_terms.depends_on_peril

    @property
    def has_annual_limits(self) -> bool:
        return self.net_terms.erodes

    @property
    def treats_events_alike(self) -> bool:
        """Whether one set of terms applies to every event's loss, whatever its peril or year."""
        return not (self.net_terms.peril_terms or self.later_years or self.loss_scale != 1)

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
        for write_down, _ in self._follow(events, state):
            yield write_down

    def _follow(
        self, events: Sequence[Event], state: BondState
    ) -> Iterator[tuple[float, BondState]]:
        """Each event's write-down, and the sum, the count and the covers' use that it leaves."""
        year = 0
        layer = self
        total = state.loss_to_date
        entered = state.events_to_date
        used = list(state.covers_used) or [0.0] * len(self.net_terms.covers)
        for event in events:
            if event.risk_year > year:
                year = event.risk_year
                layer = self.from_year(year)
                used = [0.0] * len(used)
                if self.annual_reset:
                    total = 0.0
                    entered = 0
            peril = event.peril if self.depends_on_peril else 0
            loss = self.net_terms.net_loss(layer.loss_scale * event.loss, peril, used)
            if self.aggregate:
                write_down = layer.layer_loss(total + loss) - layer.layer_loss(total)
                total += loss
            else:
                entered += loss > layer.entry
                write_down = layer.layer_loss(loss) if entered >= self.from_event else 0.0
            yield write_down, BondState(state.principal, total, entered, tuple(used))

    def running_losses(self, events: Sequence[Event], state: BondState) -> list[float]:
        if not self.aggregate:
            return super().running_losses(events, state)
        return [after.loss_to_date for _, after in self._follow(events, state)]

    def state_after(self, events: Sequence[Event], risk_year: int) -> BondState:
        years = (self.year_terms, *self.later_years)
        unscaled = self._with_years([terms._replace(loss_scale=1.0) for terms in years])
        # An event with no loss brings about any reset since the last real one.
        *_, (_, state) = unscaled._follow([*events, Event(0.0, 0.0, risk_year)], BondState())
        used = state.covers_used if any(state.covers_used) else ()
        return state._replace(principal=unscaled.principal_after(events), covers_used=used)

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
        yield from self.net_terms.warnings()
        cap = self.event_terms.cap
        if not self.aggregate and self.treats_events_alike and cap <= self.entry:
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
        if self.treats_events_alike and (reason := self._why_out_of_reach(limits, state, years)):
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
        if not self.net_terms.covers:
            large = min(terms.net_loss(losses.large) for terms in self.net_terms.terms_by_peril)
            yield from reach.far_below("exhaustion", self.exhaustion, large)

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
        words = " ".join([words, *self.net_terms.describe()])
        if self.from_event > 1:
            free = count(self.from_event - 1, "event")
            words += f" Over {period}, {free} may enter the layer before any counts."
        return words
