"""Laws of principal lost, short of all of it, on a grid of equal cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

# What a principal outstanding that is quoted to six digits may be out by.
_ROUNDING = 2e-6
_NO_ATOMS = np.empty(0), np.empty(0)


@dataclass(frozen=True, eq=False)
class Measure:
    """Mass exactly at the start of each cell, and mass spread across it.

    Keeping the two apart settles ties exactly. Mass at or beyond the last cell's end has been wiped
    out, and is left out. Positions are in cells.
    """

    points: np.ndarray
    spread: np.ndarray
    width: float  # Of a cell, as a share of the principal outstanding.
    brink: float = 0.0  # Mass a rounding error short of the end, which any more loss wipes out.
    doubt: float = 0.0  # About the mass.
    drift: float = 0.0  # About the mean, as a share of the principal outstanding.
    # Positions and masses of atoms that went into the spread, for as long as they are a path's only
    # loss. The loss curve takes them out again, so that each falls on the right side of a level.
    singles: tuple[np.ndarray, np.ndarray] = _NO_ATOMS

    @classmethod
    def no_loss(cls, cells: int, width: float) -> "Measure":
        return cls(np.eye(1, cells)[0], np.zeros(cells), width)

    @property
    def cells(self) -> int:
        return len(self.points)

    @cached_property
    def mass(self) -> float:
        return float(self.points.sum() + self.spread.sum()) + self.brink

    @cached_property
    def diffuse(self) -> bool:
        return bool(self.spread.any())

    def weighted(self) -> "Measure":
        """Each mass times its loss."""
        starts, half = np.arange(self.cells) * self.width, self.width / 2
        points, spread = self.points * starts, self.spread * (starts + half)
        return replace(self, points=points, spread=spread, singles=_NO_ATOMS)

    def plus(self, other: "Measure", weight: float = 1.0) -> "Measure":
        """The masses of both, the other's times `weight`."""
        points, spread = self.points + weight * other.points, self.spread + weight * other.spread
        return replace(self, points=points, spread=spread, brink=self.brink + weight * other.brink)

    def then(self, other: "Measure") -> "Measure":
        """The law of this loss plus an independent one."""
        (points, spread), (more_points, more_spread) = self._spectra, other._spectra
        total = self._inverse(points * more_points)
        diffuse = np.zeros(self.cells)
        if self.diffuse or other.diffuse:
            # Two spread masses land half in the cell of their starts' sum, and half in the next.
            halves = self._inverse(spread * more_spread) / 2
            diffuse = self._inverse(points * more_spread + spread * more_points) + halves
            diffuse[1:] += halves[:-1]
        doubt, drift = self.doubt + other.doubt, self.drift + other.drift
        brink, singles = self._brink_with(other), self._singles_with(other)
        return Measure(total, diffuse, self.width, brink, doubt, drift, singles)

    def mass_with(self, other: "Measure") -> float:
        """The mass of `self.then(other)`, without the convolution."""
        room = np.cumsum(other.points + other.spread)[::-1]
        survivors = self.points @ room + self.spread @ (room - other.spread[::-1] / 2)
        return float(survivors) + self._brink_with(other)

    def with_atoms(self, positions: np.ndarray, masses: np.ndarray, snap: float) -> "Measure":
        """Atoms within `snap` of a cell's start go there. The others keep their mean."""
        cells, nearest = self.cells, np.rint(positions)
        exact = np.abs(positions - nearest) <= snap
        places = np.minimum(nearest[exact], cells).astype(int)
        points = self.points + np.bincount(places, masses[exact], cells + 1)[:cells]
        loose = ~exact & (positions < cells)
        positions, masses = positions[loose], masses[loose]
        middles = np.minimum(positions - 0.5, cells - 1)
        below = np.floor(middles).astype(int)
        # Short of the first cell's middle, the lower share goes to no loss at all.
        upper = masses * np.where(below < 0, 2 * middles + 1, middles - below)
        shares = np.bincount(below + 1, masses - upper, cells + 2)
        shares += np.bincount(below + 2, upper, cells + 2)
        points[0] += shares[0]
        spread = self.spread + shares[1:-1]
        return replace(self, points=points, spread=spread, singles=(positions, masses))

    @cached_property
    def without_singles(self) -> "Measure":
        positions, masses = self.singles
        return self.with_atoms(positions, -masses, -1.0) if masses.size else self

    def capped(self, mass: float, share: float) -> "Measure":
        """A measure of this whole mass, with no loss beyond this share of the principal."""
        position, starts = share / self.width, np.arange(self.cells)
        snap = 1e-9 * self.cells
        points = np.where(starts < position - snap, self.points, 0.0)
        spread = self.spread * np.clip(position - snap - starts, 0.0, 1.0)
        rest = mass - float(points.sum() + spread.sum())
        below = replace(self, points=points, spread=spread, brink=0.0, singles=_NO_ATOMS)
        if share > 1 - _ROUNDING and abs(position - round(position)) > snap:
            return replace(below, brink=rest, drift=self.drift + rest * (1 - share))
        return below.with_atoms(np.array([position]), np.array([rest]), snap)

    def roughness(self, end: int, reach: int) -> float:
        """The mass that an atom off the grid may have left within `reach` cells below `end`."""
        near = self.without_singles.spread[max(end - reach - 3, 0) : end]
        return 2 * float(np.abs(np.diff(near, 3)).max(initial=0.0)) if self.diffuse else 0.0

    def _singles_with(self, other: "Measure") -> tuple[np.ndarray, np.ndarray]:
        (ours, masses), (theirs, more) = self.singles, other.singles
        masses, more = masses * other.points[0], more * self.points[0]
        if np.array_equal(ours, theirs):
            return ours, masses + more
        positions, place = np.unique(np.append(ours, theirs), return_inverse=True)
        return positions, np.bincount(place, np.append(masses, more))

    def _brink_with(self, other: "Measure") -> float:
        return float(self.brink * other.points[0] + other.brink * self.points[0])

    @cached_property
    def _size(self) -> int:
        return int(fft.next_fast_len(2 * self.cells, real=True))

    @cached_property
    def _spectra(self) -> tuple[np.ndarray, np.ndarray | float]:
        spread = fft.rfft(self.spread, self._size) if self.diffuse else 0.0
        return fft.rfft(self.points, self._size), spread

    def _inverse(self, spectrum: np.ndarray | float) -> np.ndarray:
        if not np.ndim(spectrum):
            return np.zeros(self.cells)
        return fft.irfft(spectrum, self._size)[: self.cells].copy()
