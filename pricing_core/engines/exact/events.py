"""What one event adds to a total: a law on the positive numbers, and 0 otherwise."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from models.severity import Empirical, Severity, Spliced
from pricing_core.risk.laws.families import DiscreteLaw, Law
from pricing_core.risk.laws.severity import WangLaw, loss_law

_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class EventLaw:
    """Atoms and a continuous part, whose probabilities add up to at most 1."""

    values: np.ndarray  # Of the atoms: positive, and never decreasing.
    masses: np.ndarray
    # The probability of a value above y ≥ 0 that is no atom. Call it with NumPy's warnings off.
    continuous: Callable[[np.ndarray], np.ndarray] | None = None
    kinks: np.ndarray = field(default_factory=lambda: _NONE)
    unimodal: bool = False  # One parametric family, with no atom.

    def continuous_above(self, levels: np.ndarray) -> np.ndarray:
        return self.continuous(levels) if self.continuous else np.zeros(levels.shape)

    def atoms_above(self, levels: np.ndarray) -> np.ndarray:
        if not self.values.size:
            return np.zeros(levels.shape)
        above = np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)
        return above[np.searchsorted(self.values, levels, "right")]

    def above(self, levels: np.ndarray) -> np.ndarray:
        return self.continuous_above(levels) + self.atoms_above(levels)

    @property
    def chance(self) -> float:
        """The probability that an event adds anything."""
        return float(self.above(np.zeros(1))[0])

    def given_positive(self) -> "EventLaw":
        """The law among the events that add something."""
        chance, whole = self.chance, self.continuous
        if chance < 1e-200:
            return discrete(np.ones(1), np.ones(1))
        part = (lambda y: whole(y) / chance) if whole else None
        return EventLaw(self.values, self.masses / chance, part, self.kinks, self.unimodal)


def discrete(values: np.ndarray, masses: np.ndarray) -> EventLaw:
    """Repeated values are merged, and those that add nothing are dropped."""
    kept = (values > 0) & (masses > 0)
    values, place = np.unique(values[kept], return_inverse=True)
    return EventLaw(values, np.bincount(place, masses[kept], len(values)).astype(float))


def event_law(severity: Severity, kappa: float) -> EventLaw:
    """One event's whole loss. Error pointers are relative to `severity`."""
    law = loss_law(severity, kappa)
    if isinstance(severity, Empirical):
        return _atoms_of(law)
    if not isinstance(severity, Spliced):
        return EventLaw(_NONE, _NONE, law.sf, _NONE, unimodal=True)
    atoms = _atoms_of(law)
    start = float(atoms.values[-1]) if atoms.values.size else 0.0
    kinks = np.array([severity.threshold])
    return EventLaw(atoms.values, atoms.masses, lambda y: law.sf(np.maximum(y, start)), kinks)


def catalogue_law(losses: np.ndarray, rates: np.ndarray, kappa: float) -> EventLaw:
    """The loss of an event drawn from a catalogue."""
    law = DiscreteLaw(losses, rates)
    return _atoms_of(WangLaw(law, kappa) if kappa else law)


def _atoms_of(law: Law) -> EventLaw:
    values = law.atoms()
    return discrete(values, law.sf(np.nextafter(values, -np.inf)) - law.sf(values))
