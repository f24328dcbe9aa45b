"""The `layer` and `event_tiers` triggers, each restated as a layer on a running total.

An aggregate layer's total is of the events' net losses. An occurrence layer's is of the events'
excesses over its attachment, and the tiers' is of their write-downs; both of those attach at 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed, to_reach
from pricing_core.contract.trigger import BondState, Trigger
from pricing_core.contract.triggers.event_tiers import EventTiers
from pricing_core.contract.triggers.layer import EventTerms, Layer
from pricing_core.engines.exact.events import EventLaw, discrete


@dataclass(frozen=True)
class Stretch:
    """The terms that hold from one reset, or the valuation, to the next reset."""

    attachment: float = 0.0  # What the total from here must exceed.
    skipped: int = 0  # Events that do not count.
    room: float = 1.0  # The share of the principal outstanding that the stretch can write off.


class Cover:
    """A trigger and a law of losses, reduced to a layer on a running total.

    `added` is the law of what an event adds to the total, and `width` is the excess over the
    attachment that would take the whole face value; 0 if reaching the attachment does.
    """

    def __init__(
        self,
        added: EventLaw,
        width: float,
        outstanding: float,
        first: Stretch,
        later: Stretch,
        annual: bool,
    ) -> None:
        self.chance = added.chance if added.chance >= 1e-200 else 0.0  # That an event adds any.
        self.event = added.given_positive()
        self.limit = width * outstanding  # The excess that takes all the principal outstanding.
        self.outstanding = outstanding
        self.first = first
        self.later = later
        self.annual = annual


def _tiers_cover(trigger: EventTiers, state: BondState, loss: EventLaw) -> Cover:
    levels, write_downs = np.array(trigger.tiers).T
    above = loss.continuous_above(levels) + loss.atoms_above(to_exceed(levels))
    added = discrete(write_downs, -np.diff(above, append=0.0))
    return Cover(added, 1.0, state.principal, Stretch(), Stretch(), annual=True)


def _layer_cover(layer: Layer, state: BondState, loss: EventLaw) -> Cover:
    net = _net_law(loss, layer.event_terms)
    if layer.aggregate:
        left = (layer.exhaustion - state.loss_to_date) / layer.width if layer.width else 1.0
        room = left / state.principal if left < state.principal - PRINCIPAL_TOLERANCE else 1.0
        first = Stretch(max(layer.attachment - state.loss_to_date, 0.0), room=room)
        later = Stretch(layer.attachment)
        return Cover(net, layer.width, state.principal, first, later, layer.annual_reset)
    if layer.width:
        added = _net_law(net, EventTerms(deductible=layer.attachment))
    else:  # Each event that reaches the layer adds 1 to a layer of width 1.
        reaches = net.continuous_above(np.array([layer.attachment]))
        added = discrete(np.ones(1), reaches + net.atoms_above(np.array([layer.entry])))
    first = Stretch(skipped=max(layer.from_event - 1 - state.events_to_date, 0))
    later = Stretch(skipped=layer.from_event - 1)
    # With no count to restart, either reset means the same, and years are quicker.
    annual = layer.annual_reset or layer.from_event == 1
    return Cover(added, layer.width or 1.0, state.principal, first, later, annual)


COVERS: dict[type[Trigger], Callable[[Any, BondState, EventLaw], Cover]] = {
    EventTiers: _tiers_cover,
    Layer: _layer_cover,
}


def _net_law(law: EventLaw, terms: EventTerms) -> EventLaw:
    """The law of `terms.net_loss` of an event's loss."""
    if terms == EventTerms():
        return law
    franchise, deductible, cap = terms
    counts = (law.values >= to_reach(franchise)) & (law.values > to_exceed(deductible))
    values = np.minimum(law.values[counts] - deductible, cap)
    masses = law.masses[counts]
    whole = law.continuous
    if whole is None:
        return discrete(values, masses)
    end = max(cap + deductible, franchise)
    capped = float(whole(np.array([end]))[0]) if cap < math.inf else 0.0
    atoms = discrete(np.append(values, cap), np.append(masses, capped))

    def continuous(y: np.ndarray) -> np.ndarray:
        return np.maximum(whole(np.clip(y + deductible, franchise, end)) - capped, 0.0)

    kinks = np.append(law.kinks, [franchise, end]) - deductible
    unimodal = law.unimodal and franchise <= deductible and not capped
    return EventLaw(atoms.values, atoms.masses, continuous, kinks, unimodal)
