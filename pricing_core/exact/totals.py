"""The law of total loss up to some level, split by the kind of path.

A path whose events are all atoms on one lattice has a total on that lattice, where transforms are
exact. A path with one other event and nothing else has that event's own law. Only the remaining
paths, whose law is far smoother than either, are approximated.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_core.exact import lattice, spreading
from pricing_core.exact.counts import Arrivals
from pricing_core.exact.events import EventLaw, common_unit
from pricing_core.exact.grain import Grain

# The share of a smooth lattice that lies below the highest level read from it. The rest keeps
# stencils clear of the pile of events that were cut down to its end.
_FILL = 0.75
_MOST_ATOM_POINTS = 2**21
_ATOM_SECONDS = 4.0
# Derivatives are taken by a step this long along the imaginary axis, which cancels nothing.
_NUDGE = 1e-40
# A Brownian term is taken to stay within this many standard deviations.
BROWNIAN_REACH = 7.0


@dataclass(frozen=True, eq=False)
class Paths:
    """The probabilities of the kinds of path, by date."""

    alive: np.ndarray  # Of all that count.
    quiet: np.ndarray  # No event adds anything.
    atomic: np.ndarray  # Every event is an atom on the lattice; this includes the quiet.
    lone: np.ndarray  # By date and kind of event: one event off the lattice, and nothing else.
    smooth: np.ndarray  # All others.

    def select(self, dates: Sequence[int]) -> "Paths":
        return Paths(*(part[dates] for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class SmoothTail:
    """The approximated paths' probability of a total above any level, at one date."""

    tails: np.ndarray
    step: float
    origin: float  # The position of a total of 0.
    stride: int  # About how many points the lattice blurs an atom over.
    mass: float
    coherent: float  # The mass of the paths that may keep a pattern too fine to see.
    misfit: float

    def above(self, levels: np.ndarray) -> np.ndarray:
        return lattice.interpolate(self.tails, levels / self.step + self.origin)

    def doubt(self, levels: np.ndarray) -> np.ndarray:
        """The error that comparing this lattice with a coarser one might not reveal."""
        positions = levels / self.step + self.origin
        doubt = lattice.roughness(self.tails, positions, self.stride) + self.misfit
        if self.coherent:
            before = lattice.interpolate(self.tails, positions - 2 * self.stride)
            after = lattice.interpolate(self.tails, positions + 2 * self.stride)
            share = self.coherent / np.maximum(self.mass - after, self.coherent)
            doubt += np.abs(before - after) * share
        return doubt


class Totals:
    """Totals of events of these kinds, for levels up to `top`.

    `arrivals` is the most demanding that will be asked about. With a Brownian term, `depth` is
    how far below 0 it can reach, and `top` includes as much again.
    """

    def __init__(
        self, kinds: Sequence[EventLaw], top: float, arrivals: Arrivals, depth: float = 0.0
    ) -> None:
        self._kinds, self._top, self._depth = kinds, top, depth
        self._busiest = max(arrivals.busiest, 1.0)
        self.unit, self._on_lattice, self.others = _split(kinds, top, arrivals)
        self._other_chances = np.array([kind.chance for kind in self.others])
        self._chances = self._other_chances
        if self.unit:
            self._chances = self._chances + [kind.chance for kind in self._on_lattice]
        self._spread: dict[int, tuple[lattice.Circle, np.ndarray, np.ndarray]] = {}

    @property
    def has_smooth_paths(self) -> bool:
        return bool(self._other_chances.any())

    @cached_property
    def coarsest(self) -> int:
        """The fewest points on which a smooth lattice can be trusted to show its own error."""
        return 2048 if self._grains else 256

    def paths(self, arrivals: Arrivals) -> Paths:
        kinds = len(self._kinds)
        gaps = np.zeros((kinds, 3 + kinds), complex)
        gaps[:, 1], gaps[:, 2:] = -self._other_chances, -self._chances[:, None]
        gaps.imag[:, 3:] = _NUDGE * np.eye(kinds)
        values = np.array(list(arrivals.generate(gaps)))
        alive, atomic, quiet = values.real[:, :3].T
        # The Brownian term smooths a lone event too.
        lone = values.imag[:, 3:] * (0.0 if self._depth else 1 / _NUDGE)
        return Paths(alive, quiet, atomic, lone, alive - atomic - lone @ self._other_chances)

    def atomic_tails(self, arrivals: Arrivals, paths: Paths) -> Iterator[np.ndarray]:
        """For each date, the atomic paths' probability above each multiple of `unit`."""
        circle, gaps = self._atomic_gaps
        for mass, transform in zip(paths.atomic, arrivals.generate(gaps), strict=True):
            yield circle.tails(mass, transform)

    def smooth_tails(
        self, arrivals: Arrivals, paths: Paths, points: int, deviations: np.ndarray | None = None
    ) -> Iterator[SmoothTail]:
        """For each date, on a lattice of so many points. `deviations` are the Brownian term's."""
        step = self.step(points)
        circle, whole, others = self._gaps(points)
        stride = round(self._busiest ** (1 / 6) + 0.25)
        below = math.ceil(self._depth / step)
        finish = (
            circle.to_integrals * np.exp(below * circle.log_z) if below else circle.to_integrals
        )
        coherent = self._coherent(arrivals, paths, 4 * stride * step)
        misfit = self._busiest * max(panels.misfit if panels else 0.0 for panels in self._panels)
        atomic = arrivals.generate(whole - others) if self.unit else iter(paths.quiet)
        for date, transform in enumerate(arrivals.generate(whole)):
            transform = transform - next(atomic) - paths.lone[date] @ others
            if deviations is not None:
                transform *= np.exp((deviations[date] / step) ** 2 / 2 * circle.curvature)
            mass = paths.smooth[date]
            tails = circle.tails(mass, transform * finish)
            origin = lattice.MARGIN + below - 0.5
            yield SmoothTail(tails, step, origin, stride, mass, coherent[date], misfit)

    def step(self, points: int) -> float:
        return (self._top + self._depth) / (_FILL * points)

    @cached_property
    def _atomic_gaps(self) -> tuple[lattice.Circle, np.ndarray]:
        assert self.unit
        points = int(self._top / self.unit) + 2
        circle, halves = lattice.circle_of(points, 3), (np.arange(points) + 0.5) * self.unit
        tails = [circle.transform(kind.atoms_above(halves)) for kind in self._on_lattice]
        return circle, np.array(tails) * circle.z_less_one - self._other_chances[:, None]

    @cached_property
    def _panels(self) -> list[spreading.Panels | None]:
        end, tolerance = (self._top + self._depth) / _FILL, max(1e-9 / self._busiest, 2e-14)
        return [
            spreading.fit_panels(kind.continuous, kind.kinks, end, tolerance)
            if kind.continuous
            else None
            for kind in self._kinds
        ]

    @cached_property
    def _grains(self) -> list[Grain]:
        """None are needed for laws that each have a single broad hump."""
        if all(map(_is_broad, self._kinds, self._panels)):
            return []
        return [Grain(kind, self._top) for kind in self._kinds]

    def _gaps(self, points: int) -> tuple[lattice.Circle, np.ndarray, np.ndarray]:
        """By kind: the generating function less 1, and that of the values off the lattice."""
        if points not in self._spread:
            circle, step = lattice.circle_of(points, 4), self.step(points)
            pairs = zip(self.others, self._panels, strict=True)
            whole = np.array([_spread(circle, step, kind, panels) for kind, panels in pairs])
            others = whole + self._other_chances[:, None]
            if self.unit:
                whole += [_spread(circle, step, kind, None) for kind in self._on_lattice]
            self._spread = {points: (circle, whole, others)}
        return self._spread[points]

    def _coherent(self, arrivals: Arrivals, paths: Paths, period: float) -> np.ndarray:
        """The smooth paths' mass, with each event discounted by how much of a pattern it keeps."""
        if not self._grains:
            return np.zeros(arrivals.dates)
        kept = np.array([grain.coherence(period) for grain in self._grains])
        gap, others = (kept - 1) * self._chances, kept * self._other_chances
        values = np.array(list(arrivals.generate(np.array([gap, gap - others], complex).T.copy())))
        return np.maximum((values[:, 0] - values[:, 1]).real - paths.lone @ others, 0.0)


def _spread(
    circle: lattice.Circle, step: float, law: EventLaw, panels: spreading.Panels | None
) -> np.ndarray:
    tails = np.zeros(circle.points)
    if panels:
        spreading.spread_panels(panels.lows, panels.highs, panels.powers, step, tails)
    if law.values.size:
        spreading.spread_atoms(law.values, law.masses, step, tails)
    return circle.transform(tails) * circle.from_spread


def _is_broad(law: EventLaw, panels: spreading.Panels | None) -> bool:
    """Whether a law has one hump, spread over several octaves."""
    return bool(law.unimodal and panels and spreading.spans_octaves(panels.lows, panels.powers))


def _split(
    kinds: Sequence[EventLaw], top: float, arrivals: Arrivals
) -> tuple[float | None, Sequence[EventLaw], Sequence[EventLaw]]:
    """The atoms' lattice, and each law's parts on it and off it.

    If no lattice of a workable size holds every atom, it holds the multiples of the heaviest.
    """
    if not any(kind.values.size for kind in kinds):
        return None, (), kinds
    values = np.concatenate([kind.values for kind in kinds])
    masses = np.concatenate([kind.masses for kind in kinds])[values <= top]
    values = values[values <= top]
    finest = top / min(_MOST_ATOM_POINTS, _ATOM_SECONDS / (1.5 * arrivals.seconds))
    unit = common_unit(values, finest) if values.size else top
    holds_all = unit is not None
    if unit is None:
        unit = float(values[masses.argmax()])
        if unit < max(finest, top / 2**12):
            return None, (), kinds
    on_lattice, others = [], []
    for kind in kinds:
        multiples = kind.values / unit
        fits = holds_all | (np.abs(multiples - np.rint(multiples)) <= 1e-12 * multiples)
        beyond = kind.values > top
        # Wherever such an atom is put, so long as it stays beyond the top, it decides the path.
        placed = np.where(beyond, math.inf, kind.values)
        fits |= beyond
        on_lattice.append(EventLaw(placed[fits], kind.masses[fits]))
        others.append(replace(kind, values=kind.values[~fits], masses=kind.masses[~fits]))
    return unit, on_lattice, others
