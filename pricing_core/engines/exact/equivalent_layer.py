"""The `layer`, `event_tiers` and `zones` triggers, each restated as a layer on a running total.

An aggregate layer's total is of the events' net losses. An occurrence layer's is of the events'
excesses over its attachment, and the others' are of their write-downs; all of those attach at 0.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pricing_core.contract.net_loss import EventTerms
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, TIE, to_exceed, to_reach
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.contract.triggers.event_tiers import EventTiers
from pricing_core.contract.triggers.layer import Layer
from pricing_core.contract.triggers.zones import Zones
from pricing_core.engines.exact.event_law import EventLaw, discrete_law
from pricing_core.engines.exact.exact_risk import refusal


class ResetTerms(NamedTuple):
    """The terms of one reset period, which runs from a reset, or the valuation, to the next."""

    attachment: float = 0.0  # What the total of the period's events must exceed.
    skipped: int = 0  # How many of the period's first events do not count.
    cap: float = 1.0  # The share of the principal outstanding that the period can write off.


class EquivalentLayer:
    """A trigger and a law of losses, reduced to a layer on a running total.

    `added` is the law of what an event adds to the total, and `width` is the excess over the
    attachment that would take the whole face value; 0 if reaching the attachment does. The terms
    `first` hold until the next reset, and `later` in each reset period after that.
    """

    def __init__(
        self,
        added: EventLaw,
        width: float,
        outstanding: float,
        first: ResetTerms,
        later: ResetTerms,
        annual_reset: bool,
    ) -> None:
        # Events that add nothing are thinned out of the count, and left out of the event's law.
        self.kept_share = added.mass
        if self.kept_share < 1e-200:
            self.kept_share = 0.0
            self.event = discrete_law(np.ones(1), np.ones(1))  # No event counts, so any will do.
        else:
            self.event = added.given_positive()
        self.limit = width * outstanding  # The excess that takes all the principal outstanding.
        self.outstanding = outstanding
        self.first = first
        self.later = later
        self.annual_reset = annual_reset

    @property
    def slack(self) -> float:
        """Losses this close, as shares of the principal outstanding, are tied."""
        tie = TIE * (self.later.attachment + self.limit) / self.limit if self.limit else 0.0
        return PRINCIPAL_TOLERANCE / self.outstanding + tie


def _restate_tiers(trigger: EventTiers, state: BondState, loss: EventLaw) -> EquivalentLayer:
    levels, write_downs = np.array(trigger.tiers).T
    above = loss.continuous_above(levels) + loss.atoms_above(to_exceed(levels))
    added = discrete_law(write_downs, -np.diff(above, append=0.0))
    return EquivalentLayer(added, 1.0, state.principal, ResetTerms(), ResetTerms(), True)


def _restate_zones(trigger: Zones, state: BondState, write_down: EventLaw) -> EquivalentLayer:
    return EquivalentLayer(write_down, 1.0, state.principal, ResetTerms(), ResetTerms(), True)


def _restate_layer(layer: Layer, state: BondState, loss: EventLaw) -> EquivalentLayer:
    if layer.net_terms.covers:
        raise refusal("The exact engine cannot follow a loss through `inuring` covers.")
    if not layer.treats_events_alike:
        raise refusal(
            "Of `annual_resets`, the exact engine follows only the coupon rate, and levels that "
            "hold for all the years left."
        )
    net = _net_law(loss, layer.event_terms)
    if layer.aggregate:
        left = 1 - layer.layer_loss(state.loss_to_date)
        cap = left / state.principal if left < state.principal - PRINCIPAL_TOLERANCE else 1.0
        first = ResetTerms(max(layer.attachment - state.loss_to_date, 0.0), cap=cap)
        later = ResetTerms(layer.attachment)
        return EquivalentLayer(net, layer.width, state.principal, first, later, layer.annual_reset)
    if layer.width:
        # A loss that is tied with the exhaustion is raised to it.
        values = np.where(net.values < layer.full, net.values, net.values.clip(layer.exhaustion))
        added = _net_law(replace(net, values=values), EventTerms(deductible=layer.attachment))
    else:  # Each event that reaches the layer adds 1 to a layer of width 1.
        reaches = net.continuous_above(np.array([layer.attachment]))
        added = discrete_law(np.ones(1), reaches + net.atoms_above(np.array([layer.entry])))
    first = ResetTerms(skipped=max(layer.from_event - 1 - state.events_to_date, 0))
    later = ResetTerms(skipped=layer.from_event - 1)
    # With no count to restart, either reset means the same, and years are quicker.
    annual_reset = layer.annual_reset or layer.from_event == 1
    return EquivalentLayer(added, layer.width or 1.0, state.principal, first, later, annual_reset)


# How to restate each type of trigger, given the bond's state and the law of one event's loss.
RESTATEMENTS: dict[type[Trigger], Callable[[Any, BondState, EventLaw], EquivalentLayer]] = {
    EventTiers: _restate_tiers,
    Layer: _restate_layer,
    Zones: _restate_zones,
}


def _net_law(law: EventLaw, terms: EventTerms) -> EventLaw:
    """The law of an event's loss after the franchise, the deductible and the cap."""
    if terms == EventTerms():
        return law
    franchise, deductible, cap = terms
    counted = (law.values >= to_reach(franchise)) & (law.values > to_exceed(deductible))
    values = np.minimum(law.values[counted] - deductible, cap)
    masses = law.masses[counted]
    gross = law.continuous
    if gross is None:
        return discrete_law(values, masses)
    end = max(cap + deductible, franchise)
    capped = float(gross(np.array([end]))[0]) if cap < math.inf else 0.0
    atoms = discrete_law(np.append(values, cap), np.append(masses, capped))

    def continuous(y: np.ndarray) -> np.ndarray:
        return np.maximum(gross(np.clip(y + deductible, franchise, end)) - capped, 0.0)

    kinks = [kink - deductible for kink in (*law.kinks, franchise, end)]
    unimodal = law.unimodal and franchise <= deductible and not capped
    return EventLaw(atoms.values, atoms.masses, continuous, kinks, unimodal)
