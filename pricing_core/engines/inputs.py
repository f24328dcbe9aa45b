"""What an engine is given to price."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from models.rates import Rates
from pricing_core.contract.terms import Contract
from pricing_core.events.timeline import RiskCalendar
from pricing_core.risk.model import RiskModel


class EventBasis(NamedTuple):
    """All that decides which events a bond sees. Bonds that agree on it can share their events."""

    risk: RiskModel
    kappa: float
    calendar: RiskCalendar


@dataclass(frozen=True, eq=False)
class PricingInputs:
    """A contract, and the models to price it under."""

    contract: Contract
    risk: RiskModel
    rates: Rates
    rates_digest: bytes  # Equal for equal rates, and short however long a curve is.
    kappa: float  # Of Wang's distortion of the severities; 0 if there is none.

    @cached_property
    def event_basis(self) -> EventBasis:
        return EventBasis(self.risk, self.kappa, self.contract.calendar)

    @cached_property
    def payments_key(self) -> Hashable:
        """Equal for bonds with the same `Payments`, which leaves out the levels of a trigger."""
        contract = self.contract
        return (
            contract.face_value,
            contract.schedule,
            contract.calendar,
            contract.coupon,
            contract.default_risk,
            contract.state.principal,
            contract.coupon_share,
            contract.trigger.pays_interest_at_wipe_out,
            contract.trigger.early_redemption,
            self.rates_digest,
        )
