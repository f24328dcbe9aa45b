"""What one event adds to a total: a law on the positive numbers, and 0 otherwise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.severity import Empirical, Severity, Spliced
from pricing_core.risk.laws.families import DiscreteLaw, Law
from pricing_core.risk.laws.severity import WangLaw, loss_law

_EMPTY = np.empty(0)


@dataclass(frozen=True, eq=False)
class EventLaw:
    """Atoms and a continuous part, whose probabilities add up to at most 1. The rest is at 0."""

    values: np.ndarray  # Where the atoms lie: positive, and never decreasing.
    masses: np.ndarray  # The probability of each atom.
    # The probability of a value above y ≥ 0 that is no atom. Call it with NumPy's warnings off.
    continuous: Callable[[np.ndarray], np.ndarray] | None = None
    kinks: Sequence[float] = ()  # Where the continuous part's density may jump.
    unimodal: bool = False  # Whether the law is one parametric family, with no atom.

    def continuous_above(self, levels: np.ndarray) -> np.ndarray:
        return self.continuous(levels) if self.continuous else np.zeros(levels.shape)

    def atoms_above(self, levels: np.ndarray) -> np.ndarray:
        above = np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)
        return above[np.searchsorted(self.values, levels, "right")]

    def above(self, levels: np.ndarray) -> np.ndarray:
        """The probability of a value above each level."""
        return self.continuous_above(levels) + self.atoms_above(levels)

    @property
    def mass(self) -> float:
        """The probability that an event adds anything."""
        return float(self.above(np.zeros(1))[0])

    def given_positive(self) -> "EventLaw":
        """The law among the events that add something."""
        mass = self.mass
        continuous = (lambda y: self.continuous_above(y) / mass) if self.continuous else None
        return replace(self, masses=self.masses / mass, continuous=continuous)


def discrete_law(values: np.ndarray, masses: np.ndarray) -> EventLaw:
    """A law of atoms alone. Repeated values are merged, and those that add nothing are dropped."""
    kept = (values > 0) & (masses > 0)
    values, place = np.unique(values[kept], return_inverse=True)
    return EventLaw(values, np.bincount(place, masses[kept], len(values)).astype(float))


def severity_law(severity: Severity, kappa: float) -> EventLaw:
    """The law of one event's loss, under Wang's distortion by `kappa`.

    Error pointers are relative to `severity`.
    """
    law = loss_law(severity, kappa)
    if isinstance(severity, Empirical):
        return _extract_atoms(law)
    if not isinstance(severity, Spliced):
        return EventLaw(_EMPTY, _EMPTY, law.sf, unimodal=True)
    atoms = _extract_atoms(law)
    start = atoms.values.max(initial=0.0)
    kinks = [severity.threshold]
    return EventLaw(atoms.values, atoms.masses, lambda y: law.sf(np.maximum(y, start)), kinks)


def catalogue_law(losses: np.ndarray, rates: np.ndarray, kappa: float) -> EventLaw:
    """The law of the loss of an event drawn from a table, under Wang's distortion by `kappa`."""
    if not losses.size:
        return EventLaw(_EMPTY, _EMPTY)
    law = DiscreteLaw(losses, rates)
    return _extract_atoms(WangLaw(law, kappa) if kappa else law)


def _extract_atoms(law: Law) -> EventLaw:
    values = law.atoms()
    return discrete_law(values, law.sf(np.nextafter(values, -np.inf)) - law.sf(values))
