"""What each event of a risk year adds to the running total that a trigger watches."""

import math
from collections.abc import Callable
from functools import cache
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
from pricing_core.engines.exact.year_tables.layer_amounts import LayerAmounts, layer_losses
from pricing_core.risk.loss_tables.year_table import YearTable
from pricing_core.risk.model import WITHIN_ROUNDING


class YearRule(NamedTuple):
    """A trigger in one risk year."""

    # What each event counts for, from the number of its table year, its loss and its peril. The
    # events of a table year must be together, and in order of time.
    amounts: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    # From the sum of those amounts so far to what the year has added to the total. It never falls.
    total: Callable[[np.ndarray], np.ndarray] = np.asarray
    event_floor: float = 0.0  # Smaller events change nothing.
    year_floor: float = 0.0  # Nor do years whose total loss is smaller.
    order_floor: float = math.inf  # Smaller events count for the same in any order.
    layer: LayerAmounts | None = None  # The source of `amounts`, if the trigger is a layer.


class YearEvents:
    """The events of a table that can matter under one rule, by table year."""

    def __init__(self, table: YearTable, rule: YearRule) -> None:
        self.table = table
        self.rule = rule
        kept = table.years_reaching(max(rule.event_floor, rule.year_floor) * WITHIN_ROUNDING)
        losses = table.losses[: table.offsets[kept]]
        self.rows = np.flatnonzero(losses >= rule.event_floor * WITHIN_ROUNDING)  # Of the table.
        self.weights = table.weights[:kept]  # This and the next are by table year.
        self.counts = np.diff(self.rows.searchsorted(table.offsets[: kept + 1]))

    @property
    def years(self) -> np.ndarray:
        """The table year of each event."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def above_order_floor(self) -> np.ndarray:
        """Marks the events that are large enough for their order to matter."""
        return self.table.losses[self.rows] >= self.rule.order_floor * WITHIN_ROUNDING

    def perils(self, rows: np.ndarray) -> np.ndarray:
        """The peril of each of these rows of the table, or nothing if there is only one."""
        return np.empty(0, np.int16) if self.table.perils is None else self.table.perils[rows]

    def amounts(self, years: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What these rows of the table count for, if they happen in this order in these years."""
        return self.rule.amounts(years, self.table.losses[rows], self.perils(rows))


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


def year_rules(trigger: Trigger, state: BondState, years: int) -> list[YearRule]:
    """The rule of each of so many risk years, from the current one. Refuses other triggers.

    Years with the same terms have the very same rule. Each counts `from_event` afresh.
    """
    if type(trigger) not in _RULES:
        raise refusal("The exact engine has no method for this type of trigger.")
    rule = cache(_RULES[type(trigger)])
    states = [state, *[BondState()] * (years - 1)]
    return [rule(trigger.from_year(year), own, years) for year, own in enumerate(states)]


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


def _sum_of_losses(trigger: Trigger, state: BondState, years: int) -> YearRule:
    return YearRule(lambda _, losses, __: losses)


def _steps_rule(trigger: Steps, state: BondState, years: int) -> YearRule:
    headroom = trigger.levels[0] - state.loss_to_date if years == 1 else 0.0
    return _sum_of_losses(trigger, state, years)._replace(year_floor=headroom)


def _tiers_rule(trigger: EventTiers, state: BondState, years: int) -> YearRule:
    levels, write_downs = np.array(trigger.tiers).T
    amounts, floors = np.append(0.0, write_downs), to_exceed(levels)
    return YearRule(
        lambda _, losses, __: amounts[floors.searchsorted(losses)], event_floor=levels[0]
    )


def _layer_rule(layer: Layer, state: BondState, years: int) -> YearRule:
    over_term = _sums_over_term(layer, years)
    terms, scale = layer.net_terms, layer.loss_scale
    counting = terms.least_to_count(0.0 if layer.aggregate else layer.attachment) / scale
    eroding = terms.least_to_erode / scale
    # A loss enters a layer of no width a little under its attachment, by the rule for ties.
    headroom = 0.0 if over_term else min(layer.entry, layer.attachment) - state.loss_to_date
    amounts = LayerAmounts(layer, state)
    rule = YearRule(
        amounts.in_order,
        event_floor=min(counting, eroding),
        year_floor=max(counting, headroom / scale),
        order_floor=0.0 if amounts.free_events else eroding,
        layer=amounts,
    )
    if over_term or not layer.aggregate:
        return rule
    so_far = state.loss_to_date
    return rule._replace(
        total=lambda sums: layer_losses(layer, so_far + sums) - layer.layer_loss(so_far)
    )


# From a trigger in one risk year, the state that it opens with, and the number of years left.
_RULES: dict[type[Trigger], Callable[[Any, BondState, int], YearRule]] = {
    Steps: _steps_rule,
    Zones: _sum_of_losses,
    EventTiers: _tiers_rule,
    Layer: _layer_rule,
}
