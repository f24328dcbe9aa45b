"""The law of total loss up to some level, split by the kind of path.

A path whose events are all atoms on one lattice has a total on that lattice, where transforms are
exact. A path with one other event has that event's own law, moved up by its atoms. Only the
remaining paths, whose law is far smoother than either, are approximated.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing_core.contract.ties import TIE
from pricing_core.engines.exact import lattice, spreading
from pricing_core.engines.exact.atoms import MOST_ATOM_POINTS, split_atoms
from pricing_core.engines.exact.counts import Arrivals
from pricing_core.engines.exact.events import EventLaw
from pricing_core.engines.exact.grain import Grain

# The share of a smooth lattice that lies below the highest level read from it. The rest keeps
# stencils clear of the pile of events that were cut down to its end.
FILL = 0.75
# Derivatives are taken by a step this long along the imaginary axis, which cancels nothing.
_NUDGE = 1e-40
# A Brownian term is taken to stay within this many standard deviations.
BROWNIAN_REACH = 7.0
# Limits on following a lone continuous event that comes with atoms: on the sums of atoms that are
# followed, the points of their lattice, and the kinds of event.
_MOST_ESCORTS, _MOST_ESCORT_POINTS, _MOST_ESCORT_KINDS = 16, 1500, 8


def stride_for(events: float) -> int:
    """About how many points of a lattice an atom is blurred over, after so many events."""
    return round(events ** (1 / 6) + 0.25)


def panel_tolerance(events: float) -> float:
    """Each event can pass its law's misfit on to the total."""
    return max(1e-9 / events, 2e-14)


class Paths(NamedTuple):
    """The probabilities of the kinds of path, by date."""

    alive: np.ndarray  # Of all that count.
    quiet: np.ndarray  # No event adds anything.
    atomic: np.ndarray  # Every event is an atom on the lattice; this includes the quiet.
    lone: np.ndarray  # By date and kind of event: one event off the lattice, and nothing else.
    smooth: np.ndarray  # All others.
    # Among those, one event off the lattice with an escort of atoms. By date: the likeliest sums
    # of the atoms, in units, and the weight of each for each kind of event.
    escorts: np.ndarray
    escorted: np.ndarray

    def select(self, dates: Sequence[int]) -> "Paths":
        return Paths(*(part[dates] for part in self))


@dataclass(eq=False, slots=True)
class SmoothTail:
    """The smooth paths' probability of a total above any level, at one date."""

    tails: np.ndarray  # Without the escorted paths.
    step: float
    origin: float  # The position of a total of 0.
    stride: int  # About how many points the lattice blurs an atom over.
    coherent: float  # The mass of the paths that may keep a pattern too fine to see.
    misfit: float
    escorted: list[tuple[float, float, EventLaw]]  # Weight, sum of the atoms, and the other event.

    def above(
        self, levels: np.ndarray, known: dict[tuple[EventLaw, float], np.ndarray]
    ) -> np.ndarray:
        """`known` keeps the events' own tails for later calls with the same levels."""
        above = lattice.interpolate(self.tails, levels, self.step, self.origin)
        for weight, escort, law in self.escorted:
            if (law, escort) not in known:
                room = np.where(levels > escort * (1 + TIE), levels - escort, 0.0)
                known[law, escort] = law.continuous_above(room)
            above += weight * known[law, escort]
        return above

    def doubt(self, levels: np.ndarray) -> np.ndarray:
        """The error that comparing this lattice with a coarser one might not reveal."""
        tails, step, origin = self.tails, self.step, self.origin
        doubt = lattice.roughness(tails, levels, step, origin, self.stride) + self.misfit
        if self.coherent:
            before = lattice.interpolate(tails, levels, step, origin - 2 * self.stride)
            after = lattice.interpolate(tails, levels, step, origin + 2 * self.stride)
            # Paths with few events keep the most, and none is likelier near the level than below.
            share = self.coherent / np.maximum(tails[0] - after, self.coherent)
            doubt += np.abs(before - after) * share
        return doubt


class Totals:
    """Totals of events of these kinds, for levels up to `level` and the `slack` of its ties.

    `arrivals` is the most demanding that will be asked about. With a Brownian term, `depth` is
    how far it can reach either way.
    """

    def __init__(
        self,
        kinds: Sequence[EventLaw],
        level: float,
        arrivals: Arrivals,
        depth: float = 0.0,
        slack: float = 0.0,
        atom_points: int = MOST_ATOM_POINTS,
    ) -> None:
        top = level + slack + depth
        self._kinds, self._top, self._depth = kinds, top, depth
        self._busiest = max(arrivals.busiest, 1.0)
        self.unit, self._on_lattice, self.others = split_atoms(
            kinds, top, level, arrivals.seconds, atom_points
        )
        self._chances = self._other_chances = np.array([kind.chance for kind in self.others])
        self.has_smooth_paths = bool(self._other_chances.any())
        self._span, self._escort_points = (top + depth) / FILL, 0
        if self.unit:
            self._chances = self._chances + [kind.chance for kind in self._on_lattice]
            self._align_with_atoms(self.unit)
        self._spread: dict[int, tuple[lattice.Circle, np.ndarray, np.ndarray]] = {}

    @property
    def coarsest(self) -> int:
        """The fewest points on which a smooth lattice can be trusted to show its own error."""
        return self._escort_points or (512 if self._grains else 128)

    def paths(self, arrivals: Arrivals) -> Paths:
        kinds = len(self._kinds)
        gaps = np.zeros((kinds, 3 + kinds), complex)
        gaps[:, 1], gaps[:, 2:] = -self._other_chances, -self._chances[:, None]
        gaps.imag.flat[3 :: kinds + 4] = _NUDGE
        values = np.array(list(arrivals.generate(gaps)))
        alive, atomic, quiet = values.real[:, :3].T
        # The Brownian term smooths a lone event too.
        lone = values.imag[:, 3:] * (0.0 if self._depth else 1 / _NUDGE)
        smooth = alive - atomic - lone @ self._other_chances
        return Paths(alive, quiet, atomic, lone, smooth, *self._escorts(arrivals))

    def atomic_tails(self, arrivals: Arrivals, paths: Paths) -> Iterator[np.ndarray]:
        """For each date, the atomic paths' probability above each multiple of `unit`."""
        circle, gaps = self._atomic_gaps
        for mass, transform in zip(paths.atomic, arrivals.generate(gaps), strict=True):
            yield circle.tails(mass, transform)

    def smooth_tails(
        self, arrivals: Arrivals, paths: Paths, points: int, deviations: np.ndarray | None = None
    ) -> Iterator[SmoothTail]:
        """For each date, on a lattice of so many points. `deviations` are the Brownian term's."""
        step, (circle, whole, others) = self._span / points, self._gaps(points)
        stride, below = stride_for(self._busiest), math.ceil(self._depth / step)
        origin, finish = lattice.MARGIN + below - 0.5, circle.to_integrals
        if below:
            finish = finish * np.exp(below * circle.log_z)
        period = 4 * stride * step  # Of the longest pattern that the lattice might blur away.
        coherent = self._coherent(arrivals, paths, period)
        if deviations is not None:
            coherent *= np.exp(-2 * (math.pi * deviations / period) ** 2)
        misfit = self._busiest * max(panels.misfit if panels else 0.0 for panels in self._panels)
        atomic = arrivals.generate(whole - others) if self.unit else iter(paths.quiet)
        for date, transform in enumerate(arrivals.generate(whole)):
            transform = transform - next(atomic) - paths.lone[date] @ others
            mass, escorted = paths.smooth[date], []
            for kind, law in enumerate(self.others if self._escort_points else ()):
                sums, weights = paths.escorts[date] * self.unit, paths.escorted[date, kind]
                if weights.any():
                    moves = np.bincount(np.rint(sums / step).astype(int), weights, points)
                    transform -= circle.transform(moves) * others[kind]
                    mass -= weights.sum() * self._other_chances[kind]
                    escorted += [(w, at, law) for w, at in zip(weights, sums, strict=True) if w]
            if deviations is not None:
                transform *= np.exp((deviations[date] / step) ** 2 / 2 * circle.curvature)
            tails = circle.tails(mass, transform * finish)
            yield SmoothTail(tails, step, origin, stride, coherent[date], misfit, escorted)

    def seconds(self, arrivals: Arrivals, points: int) -> float:
        """The rough cost of `smooth_tails`."""
        fixed = 4e-7 * len(self._kinds) + 2e-7 * arrivals.dates * (2 if self._escort_points else 1)
        return points * (2 * arrivals.seconds * (2 if self.unit else 1) + fixed)

    def _align_with_atoms(self, unit: float) -> None:
        """Put the atoms on the smooth lattice, so that escorted paths can be taken off it."""
        if (
            self.has_smooth_paths
            and not self._depth
            and 1 < self._top / unit <= _MOST_ESCORT_POINTS
            and len(self._kinds) <= _MOST_ESCORT_KINDS
            and not any(kind.values.size for kind in self.others)
        ):
            points = self._escort_points = max(512, 2 ** math.ceil(math.log2(self._span / unit)))
            self._span = points * unit / math.floor(points * unit / self._span)

    def _escorts(self, arrivals: Arrivals) -> tuple[np.ndarray, np.ndarray]:
        """Rough weights will do: what is added exactly is taken off the lattice, whatever it is."""
        if not self._escort_points:
            return np.empty((arrivals.dates, 0)), np.empty((arrivals.dates, 0))
        (circle, gaps), kinds, nudge = self._atomic_gaps, len(self._kinds), 1e-4 / self._busiest
        nudged = np.hstack([gaps, *(gaps + nudge * row[:, None] for row in np.eye(kinds))])
        escorts, escorted = [], []
        for transforms in arrivals.generate(nudged):
            plain, *raised = np.split(transforms, kinds + 1)
            tails = np.array([circle.tails(0.0, (each - plain) / nudge) for each in raised])
            weights = -np.diff(tails)[:, :-1]
            weights[weights * self._other_chances[:, None] < 1e-7] = 0.0
            likeliest = np.argsort(-self._other_chances @ weights, kind="stable")[:_MOST_ESCORTS]
            escorts.append(likeliest + 1)
            escorted.append(weights[:, likeliest])
        return np.array(escorts), np.array(escorted)

    @cached_property
    def _atomic_gaps(self) -> tuple[lattice.Circle, np.ndarray]:
        assert self.unit
        points = int(self._top / self.unit) + 2
        circle, halves = lattice.circle_of(points, 3), (np.arange(points) + 0.5) * self.unit
        tails = [circle.transform(kind.atoms_above(halves)) for kind in self._on_lattice]
        return circle, np.array(tails) * circle.z_less_one - self._other_chances[:, None]

    @cached_property
    def _panels(self) -> list[spreading.Panels | None]:
        tolerance = panel_tolerance(self._busiest)
        return [
            spreading.fit_panels(kind.continuous, kind.kinks, self._span, tolerance)
            if kind.continuous
            else None
            for kind in self._kinds
        ]

    @cached_property
    def _grains(self) -> list[Grain]:
        """None are needed for laws that each have one hump, spread over several octaves."""
        if all(
            kind.unimodal and panels and spreading.spans_octaves(panels.lows, panels.powers)
            for kind, panels in zip(self._kinds, self._panels, strict=True)
        ):
            return []
        return [Grain(kind, self._top) for kind in self.others]

    def _gaps(self, points: int) -> tuple[lattice.Circle, np.ndarray, np.ndarray]:
        """By kind: the generating function less 1, and that of the values off the lattice."""
        if points not in self._spread:
            circle, step = lattice.circle_of(points, 4), self._span / points
            pairs = zip(self.others, self._panels, strict=True)
            whole = np.array([_spread(circle, step, kind, panels) for kind, panels in pairs])
            others = whole + self._other_chances[:, None]
            if self.unit:
                whole += [_spread(circle, step, kind, None) for kind in self._on_lattice]
            self._spread = {points: (circle, whole, others)}
        return self._spread[points]

    def _coherent(self, arrivals: Arrivals, paths: Paths, period: float) -> np.ndarray:
        """The lattice's mass, with each event discounted by how much of a pattern it keeps."""
        if not self._grains:
            return np.zeros(arrivals.dates)
        kept = self._other_chances * [grain.coherence(period) for grain in self._grains]
        gaps = (kept - self._other_chances).astype(complex)[:, None]
        whole = np.concatenate(list(arrivals.generate(gaps))).real
        lone = paths.lone + (paths.escorted.sum(axis=2) if self._escort_points else 0.0)
        return np.maximum(whole - paths.atomic - lone @ kept, 0.0)


def _spread(
    circle: lattice.Circle, step: float, law: EventLaw, panels: spreading.Panels | None
) -> np.ndarray:
    tails = np.zeros(circle.points)
    if panels:
        spreading.spread_panels(panels.lows, panels.highs, panels.powers, step, tails)
    if law.values.size:
        spreading.spread_atoms(law.values, law.masses, step, tails)
    return circle.transform(tails) * circle.from_spread
