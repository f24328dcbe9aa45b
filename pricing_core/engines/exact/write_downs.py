"""The law of what a layer on a running total writes off between two resets."""

import math
from collections.abc import Sequence

import numpy as np

from pricing_core.common.plan import Checkpoint
from pricing_core.contract.ties import TIE, to_reach
from pricing_core.engines.exact.aggregate_law import AggregateLaw, PathMasses, TailCache
from pricing_core.engines.exact.atoms import common_unit
from pricing_core.engines.exact.binned_law import BinnedLaw
from pricing_core.engines.exact.counts import CountArrivals, CountLaw
from pricing_core.engines.exact.equivalent_layer import EquivalentLayer
from pricing_core.engines.exact.exceedance import Exceedance, exceedance, rounding_error

_FEWEST_BINS = 400
_MOST_ALIGNED_BINS = 2**17
_MOST_ATOM_POINTS = 2**18
_MOST_CACHED_NUMBERS = 2**23
_ENTRY_TOLERANCE = 2e-7


class WriteDownLaws:
    """The law of one reset period's write-down, for any count of events, on ever finer grids.

    A grid is named by its `halvings`: how many times the coarsest grid's bins have been halved.
    `workload` holds counts that stand for all that will be asked about, and sizes the lattices.
    """

    def __init__(
        self, layer: EquivalentLayer, workload: Sequence[CountLaw], checkpoint: Checkpoint
    ) -> None:
        self.layer = layer
        self.estimated_seconds = 0.0  # An estimate, which limits refinement.
        self._checkpoint = checkpoint
        self._workload = CountArrivals(workload)
        self._aggregates: dict[float, AggregateLaw] = {}
        self._laws: dict[tuple[CountLaw, float, int], BinnedLaw] = {}
        self._atoms: dict[tuple[CountLaw, float], tuple[PathMasses, np.ndarray, np.ndarray]] = {}
        self._tail_caches: dict[tuple[float, int], TailCache] = {}
        self._cached_numbers = 0
        self._bins, self._width = self._coarsest_grid() if layer.limit else (1, 1.0)

    def entry_probabilities(self, counts: Sequence[CountLaw], attachment: float) -> Exceedance:
        """For each count of events, the probability that their total enters the layer."""
        return exceedance(
            [self.layer.event],
            CountArrivals(counts),
            np.array([attachment]),
            np.array([self._entry_level(attachment) - attachment]),
            _ENTRY_TOLERANCE,
            self._checkpoint,
        )

    def law(self, count: CountLaw, attachment: float, halvings: int) -> BinnedLaw:
        """The law of the share of the principal outstanding that so many events write off."""
        self._checkpoint()
        key = count, attachment, halvings
        if key not in self._laws:
            if self._cached_numbers > _MOST_CACHED_NUMBERS:
                self._laws = {}
                self._atoms = {}
                self._cached_numbers = 0
            self._laws[key] = self._compute_law(*key)
        return self._laws[key]

    def grid(self, halvings: int) -> tuple[int, float]:
        """The number of bins, and their width as a share of the principal outstanding.

        A layer of no width takes all or nothing, and always has one bin.
        """
        bins = self._bins << halvings if self.layer.limit else 1
        return bins, self._width * self._bins / bins

    def lattice_points(self, halvings: int) -> int:
        """The least size of the lattice that the running total is computed on for this grid."""
        return max(256, 2 ** round(math.log2(self._bins / 2))) << halvings

    @property
    def approximates(self) -> bool:
        """Whether any law so far has needed a smooth lattice."""
        aggregates = self._aggregates.values()
        return bool(self.layer.kept_share) and any(each.has_smooth_paths for each in aggregates)

    def _entry_level(self, attachment: float) -> float:
        """What an atom must exceed to enter the layer. A tie enters only a layer of no width."""
        margin = TIE * self.layer.later.attachment * (1 if self.layer.limit else -1)
        return max(attachment + margin, 0.0) if attachment else 0.0

    def _compute_law(self, count: CountLaw, attachment: float, halvings: int) -> BinnedLaw:
        bins, width = self.grid(halvings)
        limit = self.layer.limit
        path_masses, excesses, masses = self._exact_atoms(count, attachment)
        # The mass above each bin's start and the last one's end, apart from the exact atoms.
        above = np.zeros(bins + 1)
        arrivals = CountArrivals([count])
        mass_error = mean_error = rounding_error(arrivals)
        aggregate = self._aggregate(attachment)
        if aggregate.has_smooth_paths and count.mean:
            levels = np.linspace(attachment, attachment + limit, bins + 1)
            points = max(aggregate.fewest_points << halvings, self.lattice_points(halvings))
            smooth = next(aggregate.smooth_tails(arrivals, path_masses, points))
            self.estimated_seconds += 3e-4 + aggregate.seconds(arrivals, points)
            cache = self._tail_caches.setdefault((attachment, halvings), {})
            [event] = aggregate.off_lattice
            if not cache:
                cache[event, 0.0] = event.continuous_above(levels)
            above = smooth.above(levels, cache)
            if not attachment:
                above[0] = path_masses.smooth[0]
            above += path_masses.one_event[0, 0] * cache[event, 0.0]
            low, high = smooth.hidden_error(levels[[0, -1]]).tolist()
            # An error at either end reaches only as far into the layer as the lattice smears.
            share = min(1.0, 4 * smooth.blur * smooth.spacing / limit) if limit else 0.5
            mass_error += high
            mean_error += smooth.fit_error + (low + high) * share
        self.estimated_seconds += 2e-4 + 1e-7 * bins + 5e-8 * len(masses)
        self._cached_numbers += 6 * bins
        atoms = np.zeros(bins)
        atoms[0] = 1 - above[0] - masses.sum()
        law = BinnedLaw(atoms, -np.diff(above), width, mass_error=mass_error, mean_error=mean_error)
        if not (limit and masses.size):
            return law
        return law.with_atoms(excesses / (limit * width), masses, self.layer.slack / width)

    def _aggregate(self, attachment: float) -> AggregateLaw:
        """The law of the running total, up to the top of the layer with this attachment."""
        if attachment not in self._aggregates:
            top = attachment + self.layer.limit
            tie_margin = TIE * (self.layer.later.attachment + self.layer.limit)
            self._aggregates[attachment] = AggregateLaw(
                [self.layer.event], top, self._workload, 0.0, tie_margin, _MOST_ATOM_POINTS
            )
        return self._aggregates[attachment]

    def _exact_atoms(
        self, count: CountLaw, attachment: float
    ) -> tuple[PathMasses, np.ndarray, np.ndarray]:
        """The path masses; and the excesses and masses of the total's atoms that enter the layer.

        Only atomic and one-event paths give such atoms, and they are the same on every grid.
        """
        if (count, attachment) not in self._atoms:
            aggregate = self._aggregate(attachment)
            arrivals = CountArrivals([count])
            path_masses = aggregate.path_masses(arrivals)
            [event] = aggregate.off_lattice
            values = event.values
            masses = event.masses * path_masses.one_event[0, 0]
            if aggregate.unit:
                tails = next(aggregate.atomic_tails(arrivals, path_masses))
                self.estimated_seconds += 2 * len(tails) * count.seconds
                # The last term holds all that lies beyond the layer.
                multiples = np.arange(1, len(tails)) * aggregate.unit
                values = np.concatenate([values, multiples, [math.inf]])
                masses = np.append(masses, -np.diff(tails, append=0.0))
            kept = (values > self._entry_level(attachment)) & (np.abs(masses) > 1e-17)
            # No total is less than the least atom, so any mass there is the transform's rounding.
            kept &= values >= to_reach(self.layer.event.values.min(initial=math.inf))
            # The grid's end may lie far beyond the limit, if one atom is wider than the layer.
            beyond_grid = 2 * self.layer.limit * self._bins * self._width
            excesses = np.minimum(values[kept] - attachment, beyond_grid)
            self._atoms[count, attachment] = path_masses, excesses, masses[kept]
            self._cached_numbers += 2 * len(excesses)
        return self._atoms[count, attachment]

    def _coarsest_grid(self) -> tuple[int, float]:
        """The number of bins and their width: a grid that holds the atoms, if one can.

        If every total is an atom, the grid need not end with the principal. Otherwise it does, and
        a bin starts at each whole percent.
        """
        layer = self.layer
        bins = 100
        aggregate = self._aggregate(layer.later.attachment)
        if aggregate.unit and layer.event.values[0] <= layer.later.attachment + layer.limit:
            # The limit, and the amounts that should fall on the grid, in the atoms' unit.
            limit = layer.limit / aggregate.unit
            slack = layer.slack
            cap = layer.first.cap * layer.limit * (layer.first.cap < 1)
            levels = np.array([aggregate.unit, layer.first.attachment, layer.later.attachment, cap])
            levels = _snap(np.append(levels[levels > 0] / aggregate.unit, limit), slack * limit)
            unit = common_unit(levels[:-1], limit / _MOST_ALIGNED_BINS)
            if unit and not aggregate.has_smooth_paths:
                return max(math.ceil(limit * (1 - slack) / unit), 1), unit / limit
            unit = common_unit(levels, limit / _MOST_ALIGNED_BINS)
            if unit and (aligned := math.lcm(round(limit / unit), 100)) <= _MOST_ALIGNED_BINS / 8:
                bins = aligned
        bins <<= max(0, math.ceil(math.log2(_FEWEST_BINS / bins)))
        return bins, 1 / bins


def _snap(multiples: np.ndarray, slack: float) -> np.ndarray:
    """Round the numbers that are within `slack` of a positive integer.

    An outstanding principal of 0.666666667, for example, stands for two thirds.
    """
    nearest = np.rint(multiples)
    return np.where((np.abs(multiples - nearest) <= slack) & (nearest > 0), nearest, multiples)
