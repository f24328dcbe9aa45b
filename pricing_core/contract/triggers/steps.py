"""The `steps` trigger: each payment is cut by the highest step that total loss then exceeds."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from models.base import Notice
from models.bond import Bond
from models.triggers import StepsTrigger
from pricing_core.common.errors import InputError
from pricing_core.common.wording import given, given_percent, several
from pricing_core.contract import reach
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed
from pricing_core.contract.trigger import Balance, BondState, Trigger
from pricing_core.events.event import Event, EventTraits
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import RiskCalendar


class Payout(NamedTuple):
    """The fractions of the principal and of each coupon that are paid."""

    principal: float
    coupon: float


@dataclass(frozen=True)
class Steps(Trigger):
    """Total loss since issue is in band k when it exceeds the first k levels and no more."""

    levels: tuple[float, ...]  # In increasing order.
    payouts: tuple[Payout, ...]  # By band. Band 0 pays in full.
    # What is paid, whatever the band, once a semi-Markov chain is absorbed; None to ignore that.
    on_absorption: Payout | None = None
    repaid_at_absorption: bool = False  # If not, that principal is repaid at maturity.

    @classmethod
    def from_schema(cls, schema: StepsTrigger) -> Self:
        levels = tuple(step.above for step in schema.steps)
        payouts = [Payout(1.0, 1.0)]
        for step in schema.steps:
            coupon = step.principal if step.coupon is None else step.coupon
            payouts.append(Payout(step.principal, coupon))
        if ending := schema.on_absorption:
            at_once = ending.paid == "immediately"
            return cls(levels, tuple(payouts), Payout(ending.principal, 0.0), at_once)
        return cls(levels, tuple(payouts))

    def band(self, total_loss: float) -> int:
        """How many of the levels this total exceeds."""
        return bisect_left(self.levels, total_loss, key=to_exceed)

    def principal_over_time(self, events: Sequence[Event], state: BondState) -> list[Balance]:
        balances: list[Balance] = []
        total = state.loss_to_date
        for event in events:
            if event.absorbs and self.on_absorption:
                ending = Balance(
                    event.time, *self.on_absorption, redeemed=self.repaid_at_absorption
                )
                return [*balances, ending]
            total += event.loss
            balances.append(Balance(event.time, *self.payouts[self.band(total)]))
        return balances

    @property
    def early_redemption(self) -> float:
        return self.on_absorption.principal * self.repaid_at_absorption if self.on_absorption else 0

    def coupon_share(self, state: BondState) -> float:
        return self.payouts[self.band(state.loss_to_date)].coupon

    def for_events(self, events: EventTraits) -> Self:
        super().for_events(replace(events, diffusion=False) if events.diffusion else events)
        if self.on_absorption and not events.absorbing:
            raise InputError(
                "/bond/trigger/on_absorption",
                "Nothing can be absorbed here. Leave `on_absorption` out, or use a `semi_markov` "
                "risk model with an absorbing state.",
            )
        return self

    def state_after(self, events: Sequence[Event], risk_year: int) -> BondState:
        return BondState(self.principal_after(events), sum((event.loss for event in events), 0.0))

    def can_pay_again(self, state: BondState, bond: Bond, events: EventTraits) -> bool:
        ahead = self.payouts[0 if events.diffusion else self.band(state.loss_to_date) :]
        return any(
            payout.principal or (bond.coupon and payout.coupon)
            for payout in (*ahead, self.on_absorption or Payout(0.0, 0.0))
        )

    def check_state(self, state: BondState) -> None:
        implied = self.payouts[self.band(state.loss_to_date)].principal
        if abs(implied - state.principal) > PRINCIPAL_TOLERANCE:
            cure = "give that, or correct `loss_to_date`" if implied else "it is worth nothing"
            raise InputError(
                "/valuation/principal_outstanding",
                f"With a loss to date of {state.loss_to_date:g}, the steps leave {implied:g} "
                f"of the principal: {cure}.",
            )
        super().check_state(BondState(events_to_date=state.events_to_date))

    def warnings(self, state: BondState, calendar: RiskCalendar) -> Iterator[Notice]:
        if all(payout == self.payouts[0] for payout in self.payouts) and not self.on_absorption:
            yield reach.cannot_attach(
                "Every step pays in full. A step's `principal` is the fraction that is repaid, not "
                "the fraction lost."
            )

    def reach_warnings(
        self, limits: EventLimits, state: BondState, risk_years: int
    ) -> Iterator[Notice]:
        losses = limits.losses
        highest = self.levels[-1]
        most = state.loss_to_date + limits.most_total(risk_years, losses.practical_most)
        if most <= to_exceed(highest):
            band = self.band(most)
            harmless = band == self.band(state.loss_to_date) and not self.on_absorption
            reason = (
                f"{reach.largest_size(losses, most)}, and the events are too few for their total "
                f"to pass {given(most)}"
            )
            yield reach.out_of_reach("step", self.levels[band:], reason, harmless)
        elif losses.least < losses.most < highest and not limits.diffusion:
            usual = state.loss_to_date + max(limits.yearly_events * risk_years, 1) * losses.most
            if beyond := [level for level in self.levels if usual < level]:
                yield reach.beyond_one_event("step", beyond, losses)
        if state.loss_to_date + limits.most_total(risk_years, losses.remote) < highest:
            yield from reach.far_above("step", highest, losses)
        yield from reach.far_below("highest step", highest, losses.large)
        yield from reach.always_exceeded("step", self.levels, losses)

    def describe(self) -> str:
        steps = several(range(len(self.levels)), self._describe_step, "; ")
        words = f"On total loss since issue: {steps}."
        if self.on_absorption:
            repaid = given_percent(self.on_absorption.principal)
            when = "at once" if self.repaid_at_absorption else "at maturity"
            words += (
                f" An absorbing state ends the coupons, and {repaid} of the face value is repaid "
                f"{when}."
            )
        return words

    def _describe_step(self, index: int) -> str:
        principal, coupon = self.payouts[index + 1]
        paid = "each payment"
        if coupon != principal:
            paid = f"the principal and {given_percent(coupon)} of each coupon"
        return f"above {given(self.levels[index])}, {given_percent(principal)} of {paid} is paid"
