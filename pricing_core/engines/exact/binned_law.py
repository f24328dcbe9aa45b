"""Laws of principal lost, short of all of it, on a grid of equal bins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.engines.exact.exceedance import NEGLIGIBLE
from pricing_core.engines.loss_profile import LossDistribution

# What a principal outstanding that is quoted to six digits may be out by.
_ROUNDING = 2e-6
# A rise in tail probabilities that is too small to show in a loss curve.
_SLIGHT_RISE = 1e-7
_NO_ATOMS = np.empty(0), np.empty(0)
_PERCENTS = np.arange(1, 100) / 100


@dataclass(frozen=True, eq=False)
class BinnedLaw:
    """A law of principal lost, as an atom at the start of each bin and mass spread across it.

    Keeping the two apart settles ties exactly. Mass at or beyond the last bin's end has been wiped
    out, and is left out, so the masses may add up to less than 1. Losses are shares of the
    principal outstanding, and a position is a loss in units of the bins' width.
    """

    atoms: np.ndarray  # By bin.
    spread: np.ndarray  # By bin.
    width: float
    # The mass that is a rounding error short of a wipe-out, so that any more loss wipes it out.
    nearly_exhausted: float = 0.0
    mass_error: float = 0.0
    mean_error: float = 0.0
    # Positions and masses of atoms that went into the spread, for as long as they are a path's only
    # loss. The loss curve takes them out again, so that each falls on the right side of a level.
    off_grid: tuple[np.ndarray, np.ndarray] = _NO_ATOMS

    @property
    def bins(self) -> int:
        return len(self.atoms)

    @cached_property
    def mass(self) -> float:
        """The sum of the masses. For an unweighted law, it is the probability of no wipe-out."""
        return float(self.atoms.sum() + self.spread.sum()) + self.nearly_exhausted

    @cached_property
    def has_spread(self) -> bool:
        return bool(self.spread.any())

    def weighted(self) -> "BinnedLaw":
        """This law with each mass multiplied by its loss."""
        starts = np.arange(self.bins) * self.width
        spread = self.spread * (starts + self.width / 2)
        return replace(self, atoms=self.atoms * starts, spread=spread, off_grid=_NO_ATOMS)

    def plus(self, other: "BinnedLaw", weight: float) -> "BinnedLaw":
        """A mixture: these masses, plus `weight` times the other's."""
        return replace(
            self,
            atoms=self.atoms + weight * other.atoms,
            spread=self.spread + weight * other.spread,
            nearly_exhausted=self.nearly_exhausted + weight * other.nearly_exhausted,
        )

    def convolve(self, other: "BinnedLaw") -> "BinnedLaw":
        """The law of this loss plus an independent one."""
        spread = np.zeros(self.bins)
        if self.has_spread or other.has_spread:
            # Two spread masses land half in the bin of their starts' sum, and half in the next.
            halves = self._invert(self._spread_fft * other._spread_fft) / 2
            mixed = self._atom_fft * other._spread_fft + self._spread_fft * other._atom_fft
            spread = self._invert(mixed) + halves
            spread[1:] += halves[:-1]
        return BinnedLaw(
            self._invert(self._atom_fft * other._atom_fft),
            spread,
            self.width,
            self._convolved_nearly_exhausted(other),
            self.mass_error + other.mass_error,
            self.mean_error + other.mean_error,
            self._convolved_off_grid(other),
        )

    def convolved_mass(self, other: "BinnedLaw") -> float:
        """The mass of `self.convolve(other)`, without the cost of the convolution."""
        surviving = np.cumsum(other.atoms + other.spread)[::-1]
        mass = self.atoms @ surviving + self.spread @ (surviving - other.spread[::-1] / 2)
        return float(mass) + self._convolved_nearly_exhausted(other)

    def with_atoms(self, positions: np.ndarray, masses: np.ndarray, snap: float) -> "BinnedLaw":
        """This law plus some atoms.

        One within `snap` of a bin's start goes there. Any other is spread over the two nearest
        bins, in the shares that keep its mean.
        """
        bins = self.bins
        nearest = np.rint(positions)
        snapped = np.abs(positions - nearest) <= snap
        places = np.minimum(nearest[snapped], bins).astype(int)
        atoms = self.atoms + np.bincount(places, masses[snapped], bins + 1)[:bins]
        between = ~snapped & (positions < bins)
        positions = positions[between]
        masses = masses[between]
        middles = np.minimum(positions - 0.5, bins - 1)
        below = np.floor(middles).astype(int)
        # Short of the first bin's middle, the lower share goes to no loss at all.
        upper = masses * np.where(below < 0, 2 * middles + 1, middles - below)
        shares = np.bincount(below + 1, masses - upper, bins + 2)
        shares += np.bincount(below + 2, upper, bins + 2)
        atoms[0] += shares[0]
        spread = self.spread + shares[1:-1]
        return replace(self, atoms=atoms, spread=spread, off_grid=(positions, masses))

    def capped(self, whole_mass: float, cap: float) -> "BinnedLaw":
        """The law of min(loss, cap). `whole_mass` is this law's mass with wipe-outs included."""
        position = cap / self.width
        starts = np.arange(self.bins)
        snap = 1e-9 * self.bins
        atoms = np.where(starts < position - snap, self.atoms, 0.0)
        spread = self.spread * np.clip(position - snap - starts, 0.0, 1.0)
        below = replace(self, atoms=atoms, spread=spread, nearly_exhausted=0.0, off_grid=_NO_ATOMS)
        rest = whole_mass - below.mass
        if cap > 1 - _ROUNDING and abs(position - round(position)) > snap:
            mean_error = self.mean_error + rest * (1 - cap)
            return replace(below, nearly_exhausted=rest, mean_error=mean_error)
        return below.with_atoms(np.array([position]), np.array([rest]), snap)

    def exhaustion_error(self, blur: int) -> float:
        """The error in the probability of a wipe-out.

        An atom off the grid may have been smeared over `blur` bins, and so across the grid's end.
        Third differences of the last bins allow for that.
        """
        if not self.has_spread:
            return self.mass_error
        last_bins = self._without_off_grid.spread[-blur - 3 :]
        return self.mass_error + 2 * float(np.abs(np.diff(last_bins, 3)).max(initial=0.0))

    def loss_curve(self, blur: int) -> tuple[np.ndarray, np.ndarray]:
        """P(loss ≤ each whole percent from 1 to 99), and its error, to judge the grid by.

        An atom off the grid may have been smeared over `blur` bins either way. A law with no spread
        mass gives zeros, since no finer grid would change it.
        """
        if not self.has_spread:
            return np.zeros(len(_PERCENTS)), np.full(len(_PERCENTS), self.mass_error)
        positions, masses = self.off_grid
        rest = self._without_off_grid
        starts = np.rint(_PERCENTS * self.bins).astype(int)
        values = np.cumsum(rest.atoms + rest.spread)[starts] - rest.spread[starts]
        values += np.cumsum(np.bincount(np.searchsorted(starts, positions), masses, 100))[:-1]
        differences = np.abs(np.diff(np.pad(rest.spread, (2, 1), "edge"), 3))
        near = np.clip(starts[:, None] + np.arange(-blur, blur + 1), 0, self.bins - 1)
        return values, self.mass_error + differences[near].max(axis=1) / 2

    def loss_distribution(self, attached: float) -> LossDistribution:
        """This law in the form that a result takes, with wipe-outs included.

        `attached` is the probability of any loss, which is known better than the grid shows it.
        """
        positions, off_grid = self.off_grid
        rest = self._without_off_grid
        on_grid = np.column_stack([rest.atoms, rest.spread]).ravel()[1:]
        fractions = np.append(np.arange(1, 2 * self.bins) / 2, positions) * self.width
        fractions = np.append(fractions, [1 - 2 * PRINCIPAL_TOLERANCE, 1.0])
        masses = np.concatenate([on_grid, off_grid, [self.nearly_exhausted, 1 - self.mass]])
        order = np.argsort(fractions, kind="stable")
        # Rounding and ringing leave masses a little below 0, and small losses mixed up with none.
        above = np.clip(_never_rising(np.cumsum(masses[order][::-1])[::-1]), 0.0, attached)
        above[0] = attached
        above[above < NEGLIGIBLE] = 0.0
        masses = -np.diff(above, append=0.0)
        return LossDistribution(fractions[order][masses > 0], masses[masses > 0])

    @cached_property
    def _without_off_grid(self) -> "BinnedLaw":
        """This law with the atoms of `off_grid` taken back out of its bins."""
        positions, masses = self.off_grid
        return self.with_atoms(positions, -masses, -1.0) if masses.size else self

    def _convolved_off_grid(self, other: "BinnedLaw") -> tuple[np.ndarray, np.ndarray]:
        """A sum's `off_grid`: each law's own, on the paths where the other has no loss."""
        positions, masses = self.off_grid
        other_positions, other_masses = other.off_grid
        masses = masses * other.atoms[0]
        other_masses = other_masses * self.atoms[0]
        if np.array_equal(positions, other_positions):
            return positions, masses + other_masses
        positions, place = np.unique(np.append(positions, other_positions), return_inverse=True)
        return positions, np.bincount(place, np.append(masses, other_masses))

    def _convolved_nearly_exhausted(self, other: "BinnedLaw") -> float:
        return self.nearly_exhausted * other.atoms[0] + other.nearly_exhausted * self.atoms[0]

    @property
    def _fft_size(self) -> int:
        return fft.next_fast_len(2 * self.bins, real=True)

    @cached_property
    def _atom_fft(self) -> np.ndarray:
        return fft.rfft(self.atoms, self._fft_size)

    @cached_property
    def _spread_fft(self) -> np.ndarray:
        return fft.rfft(self.spread, self._fft_size)

    def _invert(self, transform: np.ndarray) -> np.ndarray:
        return fft.irfft(transform, self._fft_size)[: self.bins].copy()


def _never_rising(tails: np.ndarray) -> np.ndarray:
    """The sequence nearest to these tail probabilities that never rises.

    A running minimum will do for rounding errors. But tails ring beside an atom that a lattice has
    smeared, and it would carry the deepest dip on to every greater loss.
    """
    lowest = np.minimum.accumulate(tails)
    if (tails - lowest).max() <= _SLIGHT_RISE:
        return lowest
    from scipy.optimize import isotonic_regression  # It is slow to import, and seldom needed.

    return isotonic_regression(tails, increasing=False).x
