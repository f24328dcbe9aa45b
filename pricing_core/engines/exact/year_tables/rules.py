"""What each event of a risk year adds to the running total that a trigger watches."""

import math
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
from pricing_core.engines.net_losses import NetLosses
from pricing_core.events.event_set import EventSet
from pricing_core.risk.loss_tables.year_table import YearTable
from pricing_core.risk.model import WITHIN_ROUNDING

_ONE_STEP = np.array([0, 1])


class YearRule(NamedTuple):
    """A trigger in one risk year."""

    # What each event counts for, from the number of its table year, its loss and its peril. The
    # events of a table year must be together, and in order of time.
    amounts: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    # Roughly the same from its loss alone, without compiled code.
    rough_amounts: Callable[[np.ndarray], np.ndarray] = np.asarray
    # From the sum of those amounts so far to what the year has added to the total. It never falls.
    total: Callable[[np.ndarray], np.ndarray] = np.asarray
    event_floor: float = 0.0  # Smaller events change nothing.
    year_floor: float = 0.0  # Nor do years whose total loss is smaller.
    order_floor: float = math.inf  # Smaller events count for the same in any order.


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


def running_sums(years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each event, the sum of the values of its year's events up to and including itself."""
    # One cumulative sum over all years would lose the digits that decide ties.
    sums = values.astype(float)
    distance = 1
    while (same := years[distance:] == years[:-distance]).any():
        sums[distance:] += sums[:-distance] * same
        distance *= 2
    return sums


def _sum_of_losses(trigger: Trigger, state: BondState, years: int) -> YearRule:
    return YearRule(lambda _, losses, __: losses)


def _steps_rule(trigger: Steps, state: BondState, years: int) -> YearRule:
    headroom = trigger.levels[0] - state.loss_to_date if years == 1 else 0.0
    return _sum_of_losses(trigger, state, years)._replace(year_floor=headroom)


def _tiers_rule(trigger: EventTiers, state: BondState, years: int) -> YearRule:
    levels, write_downs = np.array(trigger.tiers).T

    def amounts(losses: np.ndarray) -> np.ndarray:
        return np.append(0.0, write_downs)[to_exceed(levels).searchsorted(losses)]

    return YearRule(lambda _, losses, __: amounts(losses), amounts, event_floor=levels[0])


def _layer_rule(layer: Layer, state: BondState, years: int) -> YearRule:
    net = NetLosses(layer.net_terms, [layer.loss_scale], state.covers_used, _ONE_STEP)
    over_term = _sums_over_term(layer, years)
    counting = net.least_to_count(0.0 if layer.aggregate else layer.attachment)
    # A loss enters a layer of no width a little under its attachment, by the rule for ties.
    headroom = 0.0 if over_term else min(layer.entry, layer.attachment) - state.loss_to_date
    rule = YearRule(
        partial(_layer_amounts, layer, state, net),
        partial(_rough_layer_amounts, layer),
        event_floor=min(counting, net.least_to_erode),
        year_floor=max(counting, headroom / net.most_scale),
        order_floor=0.0 if layer.from_event > state.events_to_date + 1 else net.least_to_erode,
    )
    if over_term or not layer.aggregate:
        return rule
    so_far = state.loss_to_date
    return rule._replace(
        total=lambda sums: _layer_losses(layer, so_far + sums) - layer.layer_loss(so_far)
    )


def _layer_amounts(
    layer: Layer,
    state: BondState,
    net: NetLosses,
    years: np.ndarray,
    losses: np.ndarray,
    perils: np.ndarray,
) -> np.ndarray:
    """Each event's net loss under an aggregate layer, and otherwise its write-down."""
    starts = np.flatnonzero(np.diff(years, prepend=-1, append=-1))
    offsets = np.column_stack((starts[:-1], starts[1:])).astype(np.int32)
    losses = net.apply(EventSet(offsets, losses, perils=perils)).losses
    if layer.aggregate:
        return losses
    amounts = _layer_losses(layer, losses)
    if layer.from_event > 1:
        amounts *= state.events_to_date + running_sums(years, amounts > 0) >= layer.from_event
    return amounts


def _rough_layer_amounts(layer: Layer, losses: np.ndarray) -> np.ndarray:
    """`_layer_amounts` for the first peril, with covers that are whole and pay side by side."""
    losses = layer.loss_scale * losses
    covers = layer.net_terms.covers
    losses = losses - sum(x.share * np.clip(losses - x.attachment, 0, x.limit) for x in covers)
    franchise, deductible, cap = layer.net_terms.terms_by_peril[0]
    losses = np.clip(losses - deductible, 0, cap) * (losses >= franchise)
    return losses if layer.aggregate else _layer_losses(layer, losses)


def _layer_losses(layer: Layer, losses: np.ndarray) -> np.ndarray:
    """`Layer.layer_loss` of each of these."""
    shares = (losses - layer.attachment) / (layer.width or 1.0)
    return np.where(losses >= layer.full, 1.0, shares) * (losses > layer.entry)


# From a trigger in one risk year, the state that it opens with, and the number of years left.
_RULES: dict[type[Trigger], Callable[[Any, BondState, int], YearRule]] = {
    Steps: _steps_rule,
    Zones: _sum_of_losses,
    EventTiers: _tiers_rule,
    Layer: _layer_rule,
}
