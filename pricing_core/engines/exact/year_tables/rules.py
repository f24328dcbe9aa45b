"""What each event of a risk year adds to the running total that a trigger watches."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.contract.triggers.event_tiers import EventTiers
from pricing_core.contract.triggers.layer import Layer
from pricing_core.contract.triggers.steps import Steps
from pricing_core.contract.triggers.zones import Zones
from pricing_core.engines.exact.exact_risk import refusal
from pricing_core.engines.exact.year_tables.outcomes import Needs, running_sums
from pricing_core.engines.net_losses import NetLosses
from pricing_core.events.event_set import Columns, EventSet

_ONE_STEP = np.array([0, 1])


class YearRule(NamedTuple):
    """A trigger in one risk year."""

    needs: Needs
    # From each event's outcome, loss and peril to what its year has added to the total by then.
    totals: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class TotalLayer(NamedTuple):
    """How the running total since the valuation writes off principal."""

    entry: float  # Any is lost once the total is above this.
    start: float  # The loss rises in proportion from this total to the next, if they differ.
    end: float
    last: float  # No more is lost once the total is above this.
    most: float  # The fraction of face value that has been lost by then.

    @property
    def slope(self) -> float:
        return self.most / (self.end - self.start) if self.end > self.start else 0.0


def year_rules(contract: Contract, years: int) -> list[YearRule]:
    """The rule of each of so many risk years, from the current one. Refuses other triggers.

    Years with the same terms have the very same rule.
    """
    trigger = contract.trigger
    if type(trigger) not in _RULES:
        raise refusal("The exact engine has no method for this type of trigger.")
    if years > 1 and _counts_over_term(trigger):
        raise refusal("On a year table, the exact engine cannot count `from_event` over the term.")
    rule = cache(_RULES[type(trigger)])
    states = [contract.state, *[BondState()] * (years - 1)]
    return [rule(trigger.from_year(year), state, years) for year, state in enumerate(states)]


def total_layer(contract: Contract, years: int) -> TotalLayer:
    """The layer on the totals of `year_rules`, for any trigger but `steps`."""
    principal, so_far, *_ = contract.state
    layer = contract.trigger
    if not (isinstance(layer, Layer) and _sums_over_term(layer, years)):
        return TotalLayer(0.0, 0.0, principal, principal - PRINCIPAL_TOLERANCE, principal)
    entry = max(layer.entry - so_far, 0.0)
    if not layer.width:
        return TotalLayer(entry, entry, entry, entry, principal)
    start = max(layer.attachment - so_far, 0.0)
    left = 1 - layer.layer_loss(so_far)
    most = principal if left >= principal - PRINCIPAL_TOLERANCE else left
    last = min(start + (principal - PRINCIPAL_TOLERANCE) * layer.width, layer.full - so_far)
    return TotalLayer(entry, start, start + most * layer.width, max(last, entry), most)


def _sums_over_term(layer: Layer, years: int) -> bool:
    return layer.aggregate and not layer.annual_reset and years > 1


def _counts_over_term(trigger: Trigger) -> bool:
    return isinstance(trigger, Layer) and trigger.from_event > 1 and not trigger.annual_reset


def _sum_of_losses(trigger: Trigger, state: BondState, years: int) -> YearRule:
    return YearRule(Needs(), lambda outcomes, losses, _: running_sums(outcomes, losses))


def _tiers_rule(trigger: EventTiers, state: BondState, years: int) -> YearRule:
    levels, amounts = np.array(trigger.tiers).T

    def totals(outcomes: np.ndarray, losses: np.ndarray, perils: np.ndarray) -> np.ndarray:
        tiers = to_exceed(levels).searchsorted(losses)
        return running_sums(outcomes, np.append(0.0, amounts)[tiers])

    return YearRule(Needs(event_floor=levels[0]), totals)


def _layer_rule(layer: Layer, state: BondState, years: int) -> YearRule:
    net = NetLosses(layer.net_terms, [layer.loss_scale], state.covers_used, _ONE_STEP)
    over_term = _sums_over_term(layer, years)
    counting = net.least_to_count(0.0 if layer.aggregate else layer.attachment)
    # A loss enters a layer of no width a little under its attachment, by the rule for ties.
    headroom = 0.0 if over_term else min(layer.entry, layer.attachment) - state.loss_to_date
    needs = Needs(
        min(counting, net.least_to_erode),
        max(counting, headroom / net.most_scale),
        Columns.ORDER in net.columns or layer.from_event > 1,
    )
    return YearRule(needs, partial(_layer_totals, layer, state, net, over_term))


def _layer_totals(
    layer: Layer,
    state: BondState,
    net: NetLosses,
    over_term: bool,
    outcomes: np.ndarray,
    losses: np.ndarray,
    perils: np.ndarray,
) -> np.ndarray:
    """A year's sum of net losses if the layer runs `over_term`, and otherwise of write-downs."""
    starts = np.flatnonzero(np.diff(outcomes, prepend=-1, append=-1))
    offsets = np.column_stack((starts[:-1], starts[1:])).astype(np.int32)
    losses = net.apply(EventSet(offsets, losses, perils=perils)).losses
    if over_term:
        return running_sums(outcomes, losses)
    if layer.aggregate:
        totals = state.loss_to_date + running_sums(outcomes, losses)
        return _layer_losses(layer, totals) - layer.layer_loss(state.loss_to_date)
    amounts = _layer_losses(layer, losses)
    if layer.from_event > 1:
        amounts *= state.events_to_date + running_sums(outcomes, amounts > 0) >= layer.from_event
    return running_sums(outcomes, amounts)


def _layer_losses(layer: Layer, losses: np.ndarray) -> np.ndarray:
    """`Layer.layer_loss` of each of these."""
    shares = (losses - layer.attachment) / (layer.width or 1.0)
    return np.where(losses >= layer.full, 1.0, shares) * (losses > layer.entry)


# From a trigger in one risk year, the state that it opens with, and the number of years left.
_RULES: dict[type[Trigger], Callable[[Any, BondState, int], YearRule]] = {
    Steps: _sum_of_losses,
    Zones: _sum_of_losses,
    EventTiers: _tiers_rule,
    Layer: _layer_rule,
}
