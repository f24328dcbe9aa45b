"""The law of what a layer on a running total writes off between two resets."""

import math
from collections.abc import Sequence

import numpy as np

from pricing_core.common.plan import Checkpoint
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, TIE
from pricing_core.engines.exact.atoms import common_unit
from pricing_core.engines.exact.counts import Count, CountArrivals
from pricing_core.engines.exact.covers import Cover
from pricing_core.engines.exact.events import EventLaw
from pricing_core.engines.exact.exceedance import Exceedance, exceedance, rounding_error
from pricing_core.engines.exact.measure import Measure
from pricing_core.engines.exact.totals import Paths, Totals

_FEWEST_CELLS = 400
_MOST_ALIGNED_CELLS = 2**17
_MOST_ATOM_POINTS = 2**18
_MOST_KEPT = 2**23  # Numbers held in the cache of laws.
_ENTRY_TOLERANCE = 2e-7


class WriteDownLaws:
    """The law of a stretch's write-down, for any count of events, on ever finer grids.

    `demands` are counts that stand for all that will be asked, to size the work.
    """

    def __init__(self, cover: Cover, demands: Sequence[Count], checkpoint: Checkpoint) -> None:
        self.cover, self.checkpoint, self._demands = cover, checkpoint, CountArrivals(demands)
        self._totals: dict[float, Totals] = {}
        self._laws: dict[tuple[Count, float, int], Measure] = {}
        self._atoms: dict[tuple[Count, float], tuple[Paths, np.ndarray, np.ndarray]] = {}
        self._known: dict[tuple[float, int], dict[tuple[EventLaw, float], np.ndarray]] = {}
        self._kept = 0
        self.spent = 0.0  # Estimated seconds, which limit refinement.
        self._cells, self._width = self._coarsest_grid() if cover.limit else (1, 1.0)

    def entered(self, counts: Sequence[Count], attachment: float) -> Exceedance:
        """The chance that the total enters the layer."""
        level, slack = np.array([attachment]), np.array([self._entry(attachment) - attachment])
        event = [self.cover.event]
        return exceedance(
            event, CountArrivals(counts), level, slack, _ENTRY_TOLERANCE, self.checkpoint
        )

    def law(self, count: Count, attachment: float, level: int) -> Measure:
        """On a grid of `cells(level)` cells."""
        self.checkpoint()
        key = count, attachment, level
        if key not in self._laws:
            if self._kept > _MOST_KEPT:
                self._laws, self._atoms, self._kept = {}, {}, 0
            self._laws[key] = self._law(count, attachment, level)
            self._kept += 6 * self.cells(level)
        return self._laws[key]

    def cells(self, level: int) -> int:
        """A layer of no width takes all or nothing, and needs one cell."""
        return self._cells << level if self.cover.limit else 1

    def width(self, level: int) -> float:
        """Of a cell, as a share of the principal outstanding."""
        return self._width * self._cells / self.cells(level)

    def points(self, level: int) -> int:
        """The least size of the lattice that the running total is computed on."""
        return max(256, 2 ** round(math.log2(self._cells / 2))) << level

    @property
    def approximates(self) -> bool:
        """Whether any law so far has needed a smooth lattice."""
        return bool(self.cover.chance) and any(t.has_smooth_paths for t in self._totals.values())

    def _entry(self, attachment: float) -> float:
        """What an atom must exceed to enter: it reaches a layer of no width, and exceeds others."""
        slack = TIE * self.cover.later.attachment * (1 if self.cover.limit else -1)
        return max(attachment + slack, 0.0) if attachment else 0.0

    def _law(self, count: Count, attachment: float, level: int) -> Measure:
        cells, limit = self.cells(level), self.cover.limit
        paths, excesses, masses = self._atoms_for(count, attachment)
        above, doubt, drift = self._spread_part(count, paths, attachment, level)
        self.spent += 2e-4 + 1e-7 * cells + 5e-8 * len(masses)
        points = np.zeros(cells)
        points[0] = 1 - above[0] - masses.sum()
        law = Measure(points, -np.diff(above), self.width(level), doubt=doubt, drift=drift)
        if not (limit and masses.size):
            return law
        snap = PRINCIPAL_TOLERANCE / self.cover.outstanding + 1e-11 * attachment / limit
        return law.with_atoms(excesses / (limit * law.width), masses, snap / law.width)

    def _spread_part(
        self, count: Count, paths: Paths, attachment: float, level: int
    ) -> tuple[np.ndarray, float, float]:
        """The mass above each edge of the grid, known atoms apart, with its doubt and drift."""
        totals, arrivals, limit = (
            self._totals_for(attachment),
            CountArrivals([count]),
            self.cover.limit,
        )
        edges = np.linspace(attachment, attachment + limit, self.cells(level) + 1)
        rounding = rounding_error(arrivals)
        if not (totals.has_smooth_paths and count.mean):
            return np.zeros(len(edges)), rounding, rounding
        points = max(totals.coarsest << level, self.points(level))
        smooth = next(totals.smooth_tails(arrivals, paths, points))
        self.spent += 3e-4 + totals.seconds(arrivals, points)
        known, other = self._known.setdefault((attachment, level), {}), totals.others[0]
        if not known:
            known[other, 0.0] = other.continuous_above(edges)
        above = smooth.above(edges, known)
        above[0] = above[0] if attachment else paths.smooth[0]
        above += paths.lone[0, 0] * known[other, 0.0]
        low, high = smooth.doubt(edges[[0, -1]]).tolist()
        # An error at either end reaches only as far into the layer as the lattice blurs.
        share = min(1.0, 4 * smooth.stride * smooth.step / limit) if limit else 0.5
        return above, rounding + high, rounding + smooth.misfit + (low + high) * share

    def _totals_for(self, attachment: float) -> Totals:
        if attachment not in self._totals:
            top = attachment + self.cover.limit
            slack = TIE * (self.cover.later.attachment + self.cover.limit)
            self._totals[attachment] = Totals(
                [self.cover.event], top, self._demands, 0.0, slack, _MOST_ATOM_POINTS
            )
        return self._totals[attachment]

    def _atoms_for(self, count: Count, attachment: float) -> tuple[Paths, np.ndarray, np.ndarray]:
        """The paths, and the excesses and masses of the total's known atoms in the layer."""
        if (count, attachment) not in self._atoms:
            totals, arrivals = self._totals_for(attachment), CountArrivals([count])
            paths, loose = totals.paths(arrivals), totals.others[0]
            values, masses = loose.values, loose.masses * paths.lone[0, 0]
            if totals.unit:
                tails = next(totals.atomic_tails(arrivals, paths))
                self.spent += 2 * len(tails) * count.seconds
                # The last term holds all that lies beyond the layer.
                multiples = np.append(np.arange(1, len(tails)) * totals.unit, math.inf)
                values = np.append(values, multiples)
                masses = np.append(masses, -np.diff(tails, append=0.0))
            kept = (values > self._entry(attachment)) & (np.abs(masses) > 1e-17)
            excesses = np.minimum(values[kept] - attachment, 2 * self.cover.limit)
            self._atoms[count, attachment] = paths, excesses, masses[kept]
            self._kept += 2 * len(excesses)
        return self._atoms[count, attachment]

    def _coarsest_grid(self) -> tuple[int, float]:
        """The number of cells and their width: a grid that holds the atoms, if one can.

        If every total is an atom, the grid need not end with the principal. Otherwise it does, and
        has an edge at each whole percent.
        """
        cover, cells = self.cover, 100
        totals = self._totals_for(cover.later.attachment)
        if totals.unit and cover.event.values[0] <= cover.later.attachment + cover.limit:
            whole, slack = cover.limit / totals.unit, PRINCIPAL_TOLERANCE / cover.outstanding
            room = cover.first.room * cover.limit * (cover.first.room < 1)
            marks = np.array([totals.unit, cover.first.attachment, cover.later.attachment, room])
            marks = _snapped(marks[marks > 0] / totals.unit, slack * whole)
            unit = common_unit(marks, whole / _MOST_ALIGNED_CELLS)
            if unit and not totals.has_smooth_paths:
                return math.ceil(whole * (1 - slack) / unit), unit / whole
            marks = np.append(marks, _snapped(np.array([whole]), slack * whole))
            unit = common_unit(marks, whole / _MOST_ALIGNED_CELLS)
            if unit and math.lcm(round(whole / unit), 100) <= _MOST_ALIGNED_CELLS / 8:
                cells = math.lcm(round(whole / unit), 100)
        cells <<= max(0, math.ceil(math.log2(_FEWEST_CELLS / cells)))
        return cells, 1 / cells


def _snapped(multiples: np.ndarray, slack: float) -> np.ndarray:
    """An outstanding principal of 0.666666667 stands for two thirds."""
    nearest = np.rint(multiples)
    return np.where((np.abs(multiples - nearest) <= slack) & (nearest > 0), nearest, multiples)
