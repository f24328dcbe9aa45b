"""The law of a sum of independent years' totals, up to the highest level that matters.

Sums are kept exactly for as long as they are few. Where two laws have too many pairs, only those
with one of the likeliest amounts are, such as no loss. The rest are convolved on a grid, which
moves each sum by a known distance at most, and keeps its mean. A probability can therefore be wrong
by no more than the mass on the grid within that distance of its level.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

FEWEST_POINTS = 1 << 10
_MOST_POINTS = 1 << 20
# The limit on the points of the grid times the risk years.
_MOST_WORK = 1 << 22
# All pairs are added exactly if there are at most this many for each point of the grid.
_PAIRS_PER_POINT = 16
_MOST_PAIRS = 1 << 21
# Amounts this close, in relative terms, differ only by the order in which they were added.
_SAME_AMOUNT = 1e-13
# Every sum on the grid is above 0, so its first point stands here.
_JUST_ABOVE_ZERO = 1e-300


def most_points(years: int) -> int:
    """The most points that the grid may have, for a sum of so many years."""
    return max(min(_MOST_POINTS, _MOST_WORK // years), FEWEST_POINTS)


def most_pairs(points: int) -> int:
    """The most pairs of amounts that are all added exactly, beside a grid of so many points."""
    return min(_PAIRS_PER_POINT * points, _MOST_PAIRS)


class Atoms(NamedTuple):
    """Some amounts in increasing order, each with one kind of mass or more.

    The first mass is the amount's probability. The others are kept only while a coupon period runs
    on into the next risk year. The second is the probability times the mean by which the total was
    into the layer when that period opened. The third, if any, is the most by which that can be out.
    """

    amounts: np.ndarray
    masses: np.ndarray  # By kind and amount.

    @classmethod
    def merged(cls, amounts: np.ndarray, masses: np.ndarray, top: float) -> Self:
        """These atoms in order, with equal amounts made one, and those above `top` left out."""
        kept = np.flatnonzero(amounts <= top)
        order = kept[amounts[kept].argsort(kind="stable")]
        amounts = amounts[order]
        firsts = np.flatnonzero(np.diff(amounts, prepend=-np.inf) > _SAME_AMOUNT * amounts)
        return cls(amounts[firsts], np.add.reduceat(masses[:, order], firsts, axis=1))

    def split(self, count: int, top: float) -> tuple["Atoms", "Atoms"]:
        """So many of the likeliest atoms with any at the `top`, and then the others."""
        likely = self.amounts >= top
        likely[np.argsort(-self.masses[0], kind="stable")[:count]] = True
        first, second = (Atoms(self.amounts[own], self.masses[:, own]) for own in (likely, ~likely))
        return first, second

    def pairs(self, other: "Atoms") -> tuple[np.ndarray, np.ndarray]:
        """The amounts and masses of each of these atoms added to each of the other's."""
        masses = _product(self.masses[:, :, None], other.masses[:, None, :])
        return np.add.outer(self.amounts, other.amounts).ravel(), masses.reshape(len(masses), -1)


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The masses of a sum of independent amounts, or their transforms, from those of each.

    The sum has as many kinds of mass as the `second` amount.
    """
    masses = first[0] * second
    masses[1 : len(first)] += first[1 : len(second)] * second[0]
    return masses


class UpTo(NamedTuple):
    """What a law has at or below each of some levels."""

    probability: np.ndarray
    mean: np.ndarray  # E[total; total ≤ level].
    error: np.ndarray  # The most by which `probability` can be out.
    # The sums of the second and third masses of its `Atoms`, or 0 if it has none.
    opening_excess: np.ndarray
    opening_error: np.ndarray


@dataclass(frozen=True, eq=False)
class TotalLaw:
    """A law up to the level `top`, as exact atoms and masses on a grid with so many `points`."""

    top: float
    points: int
    atoms: Atoms
    grid: np.ndarray  # By kind of mass and point. It runs a little past the top, or is empty.
    blur: int = 0  # How many spacings a sum on the grid may be from its true place.

    @classmethod
    def of_nothing(cls, top: float, points: int, chance: float = 1.0) -> Self:
        return cls(top, points, Atoms(np.zeros(1), chance * np.eye(2, 1)), np.empty((2, 0)))

    @property
    def spacing(self) -> float:
        return self.top / self.points

    @property
    def by_place(self) -> tuple[np.ndarray, np.ndarray]:
        """The amounts of the exact atoms and then of the grid's points, and the masses at each."""
        if not self.blur:
            return self.atoms
        points = np.maximum(self.spacing * np.arange(self.grid.shape[1]), _JUST_ABOVE_ZERO)
        return np.append(self.atoms.amounts, points), np.hstack((self.atoms.masses, self.grid))

    def with_masses(self, masses: np.ndarray) -> Self:
        """This law with other masses, in the order of `by_place`."""
        atoms, grid = np.hsplit(masses, [len(self.atoms.amounts)])
        return replace(self, atoms=self.atoms._replace(masses=atoms), grid=grid)

    def with_atoms(self, more: list[Atoms]) -> Self:
        """This law with the masses of some more atoms added to its own."""
        amounts, masses = (np.concatenate(x, axis=-1) for x in zip(self.atoms, *more, strict=True))
        return replace(self, atoms=Atoms.merged(amounts, masses, self.top))

    def plus(self, year: Atoms) -> Self:
        """The law of this total plus an independent one. It has the kinds of mass of `year`."""
        sizes = len(self.atoms.amounts), len(year.amounts)
        most = max(most_pairs(self.points), *sizes)
        if not self.blur and sizes[0] * sizes[1] <= most:
            return replace(self, atoms=Atoms.merged(*self.atoms.pairs(year), self.top))
        count = max(self.points // sum(sizes), 1)
        likely, others = self.atoms.split(count, self.top)
        year_likely, year_others = year.split(count, self.top)
        exact = zip(likely.pairs(year), others.pairs(year_likely), strict=True)
        amounts, masses = (np.concatenate(each, axis=-1) for each in exact)
        atoms = Atoms.merged(amounts, masses, self.top)
        blur = max(self.blur, 1) + 1
        # A sum beyond this length is above the top, however far it has been moved.
        length = self.points + blur + 1
        size = fft.next_fast_len(2 * length, real=True)

        kinds = len(year.masses)

        def transform(atoms: Atoms) -> np.ndarray:
            return fft.rfft(self._on_grid(atoms)[:kinds], size)

        sums = _product(transform(others), transform(year_others))
        if self.blur:
            sums += _product(fft.rfft(self.grid[:kinds], size), transform(year))
        grid = np.maximum(fft.irfft(sums, size)[:, :length], 0.0)
        return replace(self, atoms=atoms, grid=grid, blur=blur)

    def _on_grid(self, atoms: Atoms) -> np.ndarray:
        """Each atom shared between the two nearest points, so as to keep its mean."""
        shares, places = np.modf(atoms.amounts / self.spacing)
        below = places.astype(int)
        length = self.points + 2
        return np.array(
            [
                np.bincount(below, masses * (1 - shares), length)
                + np.bincount(below + 1, masses * shares, length)
                for masses in atoms.masses
            ]
        )

    @cached_property
    def every_atom(self) -> Atoms:
        """The exact atoms and the grid's points together, in order."""
        if not self.blur:
            return self.atoms
        amounts, masses = self.by_place
        order = amounts.argsort(kind="stable")
        return Atoms(amounts[order], masses[:, order])

    @cached_property
    def _cumulative(self) -> np.ndarray:
        amounts, (probabilities, *others) = self.every_atom
        terms = [probabilities, probabilities * amounts, *others]
        sums = np.zeros((len(terms), len(amounts) + 1))
        np.cumsum(terms, axis=1, out=sums[:, 1:])
        return sums

    @cached_property
    def _near(self) -> np.ndarray:
        """By point: the grid's mass that may belong on the other side of a level just above it."""
        sums = np.pad(self.grid[0], (self.blur, self.blur)).cumsum()
        return sums[2 * self.blur :] - sums[: -2 * self.blur]

    def up_to(self, levels: np.ndarray) -> UpTo:
        """The law's sums at or below each of these levels, none of which is above the top."""
        sums = self._cumulative.take(self.every_atom.amounts.searchsorted(levels, "right"), axis=1)
        errors = np.zeros(len(levels))
        if self.blur:
            errors = self._near[(levels.clip(0) / self.spacing).astype(int)] * (levels > 0)
        return UpTo(sums[0], sums[1], errors, sums[2:3].sum(axis=0), sums[3:].sum(axis=0))
