"""The compiled form of `contract/net_loss.py`: from subject losses to what counts for a layer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import inline, kernel
from pricing_core.contract.net_loss import EventTerms, NetLossTerms
from pricing_core.contract.ties import to_exceed, to_reach
from pricing_core.events.event_set import Columns, EventSet

_REACH = to_reach(1.0)


class _Covers(NamedTuple):
    """A layer's inuring covers in order of priority, with an entry for each."""

    attachments: np.ndarray
    limits: np.ndarray  # By peril and cover. It is 0 for a peril that is not covered.
    shares: np.ndarray
    annual_limits: np.ndarray
    used: np.ndarray  # How much of that is eroded at the valuation, before its share.
    ends_priority: np.ndarray  # Whether it is the last of its priority.


class NetLosses:
    """Scales each event's loss, takes off the covers' recoveries, and applies the event terms.

    `scales` are the loss scales of risk year 0 and those after it, of which the last then holds.
    `year_steps` holds each risk year's first time step, and then the number of steps.
    """

    def __init__(
        self,
        terms: NetLossTerms,
        scales: Sequence[float],
        covers_used: Sequence[float],
        year_steps: np.ndarray,
    ) -> None:
        self._terms = terms
        self._year_steps = year_steps
        self._scales = np.array(scales, float)
        self._event_terms = np.array(
            [(to_reach(f), to_exceed(d), d, cap) for f, d, cap in terms.terms_by_peril]
        )
        self._is_uniform = not (terms.covers or terms.peril_terms) and set(scales) == {1}
        self._covers = None if self._is_uniform else _tabulate(terms, covers_used)
        self.columns = Columns.NONE
        if terms.erodes:
            self.columns |= Columns.ORDER
        if terms.depends_on_peril:
            self.columns |= Columns.PERILS

    def apply(self, events: EventSet) -> EventSet:
        """The same events, each with the loss that counts against the layer."""
        if self._covers is None:
            if self._terms.event_terms == EventTerms():
                return events
            return events._replace(losses=_apply_alike(events.losses, self._event_terms[0]))
        perils = events.perils if self._terms.depends_on_peril else events.perils[:0]
        terms = self._year_steps, self._scales, self._covers, self._event_terms
        return events._replace(
            losses=_apply_in_order(events.offsets, events.losses, perils, *terms)
        )


def _tabulate(terms: NetLossTerms, covers_used: Sequence[float]) -> _Covers:
    order = [number for numbers in terms.priorities for number in numbers]
    lasts = [numbers[-1] for numbers in terms.priorities]
    covers = [terms.covers[number] for number in order]
    limits = [
        [each.limit if each.covers(peril) else 0 for each in covers] for peril in terms.perils
    ]
    return _Covers(
        np.array([cover.attachment for cover in covers], float),
        np.array(limits, float),
        np.array([cover.share for cover in covers], float),
        np.array([cover.annual_limit for cover in covers], float),
        np.array([covers_used[number] if covers_used else 0 for number in order], float),
        np.array([number in lasts for number in order], bool),
    )


@inline
def _after_terms(
    loss: float, at_least: float, above: float, deductible: float, cap: float
) -> float:
    """A loss less the deductible and up to the cap, or 0 unless it passes both lower limits."""
    return min(loss - deductible, cap) if (loss >= at_least) & (loss > above) else 0.0


@kernel
def _apply_alike(losses: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Each loss after the same event terms, which are the last arguments of `_after_terms`."""
    at_least, above, deductible, cap = terms[0], terms[1], terms[2], terms[3]
    net = np.empty(len(losses))
    for event in range(len(losses)):
        net[event] = _after_terms(losses[event], at_least, above, deductible, cap)
    return net


@kernel
def _apply_in_order(
    offsets: np.ndarray,
    losses: np.ndarray,
    perils: np.ndarray,
    year_steps: np.ndarray,
    scales: np.ndarray,
    covers: _Covers,
    terms: np.ndarray,
) -> np.ndarray:
    """Each event's loss after its year's scale, the covers, and its peril's row of event `terms`.

    The first three arguments are columns of an `EventSet`. Without `perils`, all are peril 0.
    `year_steps` holds each risk year's first time step, at which the covers are restored.
    """
    net = np.zeros(len(losses))
    used = np.empty(len(covers.used))
    for path in range(len(offsets)):
        for year in range(len(year_steps) - 1):
            start, stop = offsets[path, year_steps[year]], offsets[path, year_steps[year + 1]]
            scale = scales[min(year, len(scales) - 1)]
            for cover in range(len(used)):
                used[cover] = 0.0 if year else covers.used[cover]
            for event in range(np.uint64(start), np.uint64(stop)):
                peril = np.uint64(perils[event] if len(perils) else 0)
                loss = _after_covers(scale * losses[event], peril, covers, used)
                net[event] = _after_terms(
                    loss, terms[peril, 0], terms[peril, 1], terms[peril, 2], terms[peril, 3]
                )
    return net


@inline
def _after_covers(loss: float, peril: np.uint64, covers: _Covers, used: np.ndarray) -> float:
    """A loss less the covers' recoveries. What each takes is added to its entry in `used`."""
    recovered = 0.0
    for cover in range(len(used)):
        most = min(covers.limits[peril, cover], covers.annual_limits[cover] - used[cover])
        taken = max(min(loss - covers.attachments[cover], most), 0.0)
        used[cover] += taken
        recovered += covers.shares[cover] * taken
        if covers.ends_priority[cover]:
            loss = loss - recovered if recovered < _REACH * loss else 0.0
            recovered = 0.0
    return loss
