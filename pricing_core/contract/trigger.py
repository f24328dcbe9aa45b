"""What every trigger must say: how events reduce a bond's payments, and when it makes sense."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, ClassVar, NamedTuple, Self

from models.base import Notice
from models.bond import AnnualReset, Bond
from pricing_core.common.errors import InputError
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.contract.tower import Tower
from pricing_core.events.event import Event, EventTraits
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import RiskCalendar
from pricing_core.events.tracks import ZoneRule


class BondState(NamedTuple):
    """Where a bond stands at the valuation."""

    principal: float = 1.0  # The fraction of face value not yet written off.
    loss_to_date: float = 0.0  # The running sum that the trigger watches.
    events_to_date: int = 0  # The events that have entered an occurrence layer since its reset.
    covers_used: tuple[float, ...] = ()  # What each inuring cover has taken in this risk year.


class Balance(NamedTuple):
    """What a bond owes from some moment on, in fractions of its face value."""

    time: float
    principal: float
    # What coupons are paid on. If None, it is the principal at the start of each coupon's period.
    coupon_share: float | None = None
    coupon_factor: float = 1.0  # Multiplies the coupon of the period that holds `time`.
    redeemed: bool = False  # Whether the principal is repaid at `time`, and not at maturity.


class Trigger(ABC):
    """A rule that turns events into lost payments.

    A subclass is a frozen dataclass of the rule's terms, so that equal terms give equal triggers.
    `principal_over_time` is the rule's definition, and both engines are tested against it. The
    checks raise `InputError` with a pointer into the pricing request.
    """

    # Whether losing the last of the principal ends the bond, and pays the coupon accrued so far.
    pays_interest_at_wipe_out: ClassVar[bool] = False
    # Whether each risk year must end on a coupon date, and so on a month end if the coupons do.
    coupon_periods_are_risk_years: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def from_schema(cls, schema: Any) -> Self:
        """The trigger that this part of a request states."""

    @abstractmethod
    def principal_over_time(self, events: Sequence[Event], state: BondState) -> list[Balance]:
        """Each new balance that these events, given in order of time, leave the bond with."""

    @abstractmethod
    def describe(self) -> str:
        """The rule in a few sentences, for a report."""

    @property
    def early_redemption(self) -> float:
        """The fraction of face value that a `redeemed` balance repays; 0 if there can be none."""
        return 0.0

    def coupon_share(self, state: BondState) -> float:
        """The fraction of face value that earns coupons if no more events happen."""
        return state.principal

    def for_events(self, events: EventTraits) -> Self:
        """This trigger, ready for such events. By default it needs one loss for each event."""
        if events.indicators or events.tracks:
            raise misfit(events)
        if events.diffusion:
            raise InputError(
                "/risk/diffusion",
                "Diffusion moves total loss, not events, so this trigger cannot see it. Set it to "
                "0, or use a `steps` trigger.",
            )
        return self

    def with_resets(self, resets: Sequence[AnnualReset]) -> Self:
        """This trigger under a bond's `annual_resets`, which by default it refuses."""
        raise InputError(
            "/bond/annual_resets",
            'Annual resets need a `layer` trigger whose `reset` is "annual". Leave them out.',
        )

    def from_year(self, risk_year: int) -> Self:
        """This trigger as it stands in a risk year, which its events then count as year 0."""
        return self

    def state_after(self, events: Sequence[Event], risk_year: int) -> BondState:
        """Where these events since issue leave the bond, at a later moment in this risk year."""
        raise InputError(
            "/valuation/events",
            "This trigger cannot replay a list of losses. State `principal_outstanding` instead.",
        )

    def check_past_loss(self, loss: float, pointer: str) -> None:
        """Refuse a loss in `valuation.events` that has no meaning. By default, all will do."""
        return

    def can_pay_again(self, state: BondState, bond: Bond, events: EventTraits) -> bool:
        """Whether a bond in this state, which has no principal, could still pay anything."""
        return False

    def principal_after(self, events: Sequence[Event]) -> float:
        """The fraction of face value that these events since issue leave."""
        balances = self.principal_over_time(events, BondState())
        return balances[-1].principal if balances else 1.0

    def running_losses(self, events: Sequence[Event], state: BondState) -> list[float]:
        """The sum that the rule watches after each event. By default it is the total loss."""
        return list(accumulate((event.loss for event in events), initial=state.loss_to_date))[1:]

    @property
    def tower(self) -> Tower | None:
        """The layer and covers that a report should draw, if the trigger has any."""
        return None

    @property
    def zones(self) -> ZoneRule | None:
        """What turns each event's track into the loss that the rule sees, if events have tracks."""
        return None

    @property
    def depends_on_peril(self) -> bool:
        """Whether an event's peril can change what it costs the bond."""
        return False

    @property
    def has_annual_limits(self) -> bool:
        """Whether this year's earlier events may have used up covers that pay before the bond."""
        return False

    def check_bond(self, bond: Bond) -> None:
        """Refuse coupons or dates that the rule has no meaning for. By default, all will do."""
        return

    def check_state(self, state: BondState) -> None:
        """Refuse a past that the rule has no use for. By default it keeps no sum and no count."""
        if state.loss_to_date:
            raise InputError(
                "/valuation/loss_to_date",
                "This trigger watches no running sum. Leave `loss_to_date` out, and state past "
                "write-downs in `principal_outstanding`.",
            )
        if state.events_to_date:
            raise InputError(
                "/valuation/events_to_date",
                "Only an occurrence layer counts events: leave this out.",
            )

    def warnings(self, state: BondState, calendar: RiskCalendar) -> Iterator[Notice]:
        """Terms that can be priced as given, but are probably not what was meant."""
        yield from ()

    def reach_warnings(
        self, limits: EventLimits, state: BondState, risk_years: int
    ) -> Iterator[Notice]:
        """Levels that events cannot reach in the risk years left, always pass, or are far from.

        `contract/reach.py` has the common tests and words. This runs for each point of a sweep.
        """
        yield from ()


class WriteDownTrigger(Trigger):
    """A trigger under which events write off fractions of face value, until none is left.

    A coupon is paid on the principal at its period's start. At a wipe-out, the part of the coupon
    that has accrued is paid at once.
    """

    pays_interest_at_wipe_out = True

    @abstractmethod
    def write_downs(self, events: Sequence[Event], state: BondState) -> Iterator[float]:
        """The fraction of face value that each event writes off, if that much is left."""

    def principal_over_time(self, events: Sequence[Event], state: BondState) -> list[Balance]:
        balances: list[Balance] = []
        principal = state.principal
        for event, write_down in zip(events, self.write_downs(events, state), strict=True):
            if write_down:
                principal -= write_down
                if principal <= PRINCIPAL_TOLERANCE:
                    return [*balances, Balance(event.time, 0.0)]
                balances.append(Balance(event.time, principal))
        return balances


def misfit(events: EventTraits) -> InputError:
    """The error for a trigger that needs another kind of event: losses, indicators or tracks."""
    return InputError(
        "/bond/trigger/type",
        f"This trigger does not fit a `{events.risk_type}` risk model. A `multi_indicator` trigger "
        "and risk model go together, as do `zones` and a `hazard_catalogue`; `steps`, `layer` and "
        "`event_tiers` go with every other risk model.",
    )
