"""The law of total loss up to some level, split by the type of path.

On an atomic path, every event is an atom on one lattice. The total lies on that lattice too, where
transforms are exact. A one-event path has one event off that lattice and no other, so its total has
that event's own law. All the rest are smooth paths. Their law is far smoother than either, and is
the only part that is approximated, on a second lattice of any fineness.

Among the smooth paths, those with one event off the atoms' lattice and a few on it have that
event's own law, shifted up by the sum of the atoms. The likeliest shifts are handled exactly too.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing_core.contract.ties import TIE
from pricing_core.engines.exact import discretisation, lattice
from pricing_core.engines.exact.atoms import split_atoms
from pricing_core.engines.exact.counts import Arrivals
from pricing_core.engines.exact.event_law import EventLaw
from pricing_core.engines.exact.periodicity import Periodicity

# The share of a smooth lattice that lies below the highest level read from it. The rest keeps
# stencils clear of the pile of events that were cut down to its end.
FILL = 0.75
# Derivatives are taken by a step this long along the imaginary axis, which cancels nothing.
_COMPLEX_STEP = 1e-40
# Limits on handling shifts exactly: on their number, the points of the atoms' lattice, and the
# kinds of event.
_MOST_SHIFTS = 16
_MOST_SHIFT_POINTS = 1500
_MOST_SHIFT_KINDS = 8

# By an event's law and a shift: the probability that their sum exceeds each of some fixed levels.
TailCache = dict[tuple[EventLaw, float], np.ndarray]


def blur_points(events: float) -> int:
    """About how many points of a lattice an atom is smeared over, after so many events."""
    return round(events ** (1 / 6) + 0.25)


class PathMasses(NamedTuple):
    """The probability of each type of path. The first axis of every array is the date."""

    counted: np.ndarray  # All paths, less any absorbed ones that are left out.
    atomic: np.ndarray  # These include the paths with no loss at all.
    # By kind of event: the factor that turns the off-lattice part of its law into the law of the
    # one-event paths.
    one_event: np.ndarray
    smooth: np.ndarray
    shifts: np.ndarray  # The likeliest shifts, in units of the atoms' lattice.
    shifted: np.ndarray  # By kind of event and shift: like `one_event`, for the shifted paths.


class SmoothTail(NamedTuple):
    """The probability of a smooth path with a total above any level, at one date."""

    tails: np.ndarray  # At each lattice point, without the shifted paths.
    spacing: float
    origin: float  # The position on the lattice of a total of 0.
    blur: int  # About how many points the lattice smears an atom over.
    periodic_mass: float  # The mass of the paths that may keep a pattern too fine to see.
    fit_error: float  # From replacing the events' laws by polynomial pieces.
    shifted: list[tuple[float, float, EventLaw]]  # The weight, the shift and the event's law.

    def above(self, levels: np.ndarray, cache: TailCache) -> np.ndarray:
        """The probability above each level. Calls that share a `cache` must share their levels."""
        above = lattice.interpolate(self.tails, levels, self.spacing, self.origin)
        for weight, shift, law in self.shifted:
            if (law, shift) not in cache:
                remaining = np.where(levels > shift * (1 + TIE), levels - shift, 0.0)
                cache[law, shift] = law.continuous_above(remaining)
            above += weight * cache[law, shift]
        return above

    def hidden_error(self, levels: np.ndarray) -> np.ndarray:
        """The error at each level that a comparison with a coarser lattice might not reveal."""
        tails, spacing, origin, blur, periodic_mass, fit_error, _ = self
        error = lattice.roughness(tails, levels, spacing, origin, blur) + fit_error
        if periodic_mass:
            before = lattice.interpolate(tails, levels, spacing, origin - 2 * blur)
            after = lattice.interpolate(tails, levels, spacing, origin + 2 * blur)
            # Paths with few events keep the most, and none is likelier near the level than below.
            share = periodic_mass / np.maximum(tails[0] - after, periodic_mass)
            error += np.abs(before - after) * share
        return error


class AggregateLaw:
    """The law of a total of events, up to `level` plus its `tie_margin`, for any arrivals.

    `laws` has one law for each kind of event. `arrivals` is the most demanding that will be asked
    about, and sizes the lattices. `brownian_reach` is how far a Brownian term can move the total
    either way. The atoms' lattice has the spacing `unit`, which is None if there is no such
    lattice, and `off_lattice` is the part of each law that does not lie on it.
    """

    def __init__(
        self,
        laws: Sequence[EventLaw],
        level: float,
        arrivals: Arrivals,
        brownian_reach: float,
        tie_margin: float,
        most_atom_points: int = 2**21,
    ) -> None:
        self._laws = laws
        self._top = level + tie_margin + brownian_reach
        self._brownian_reach = brownian_reach
        self._peak_count = max(arrivals.peak_count, 1.0)
        self.unit, self._on_lattice, self.off_lattice = split_atoms(
            laws, self._top, level, arrivals.seconds, most_atom_points
        )
        self._masses = self._off_masses = np.array([law.mass for law in self.off_lattice])
        self.has_smooth_paths = bool(self._off_masses.any())
        self._length = (self._top + brownian_reach) / FILL  # Of the smooth lattice.
        self._aligned_points = 0  # Stays 0 unless shifts are handled exactly.
        if self.unit:
            self._masses = self._masses + [law.mass for law in self._on_lattice]
            self._align_with_atoms(self.unit)
        self._last_transforms: dict[int, tuple[lattice.TiltedFFT, np.ndarray, np.ndarray]] = {}

    @property
    def fewest_points(self) -> int:
        """The fewest points on which a smooth lattice can be trusted to show its own error."""
        return self._aligned_points or (512 if self._periodicities else 128)

    def path_masses(self, arrivals: Arrivals) -> PathMasses:
        """The probability of each type of path, from the counts' pgf at a few chosen points."""
        kinds = len(self._laws)
        # Point 0 allows every event, and point 1 only atoms on the lattice. The others allow no
        # loss, and differentiate with respect to one kind each.
        offsets = np.zeros((kinds, 2 + kinds), complex)
        offsets[:, 1] = -self._off_masses
        offsets[:, 2:] = 1j * _COMPLEX_STEP * np.eye(kinds) - self._masses[:, None]
        values = np.array(list(arrivals.pgf(offsets)))
        counted, atomic = values.real[:, :2].T
        # A Brownian term makes the one-event paths smooth too.
        one_event = values.imag[:, 2:] * (0.0 if self._brownian_reach else 1 / _COMPLEX_STEP)
        smooth = counted - atomic - one_event @ self._off_masses
        return PathMasses(counted, atomic, one_event, smooth, *self._likeliest_shifts(arrivals))

    def atomic_tails(self, arrivals: Arrivals, masses: PathMasses) -> Iterator[np.ndarray]:
        """For each date, the probability of an atomic path above each multiple of `unit`."""
        fft, offsets = self._atom_transforms
        return map(fft.tails, masses.atomic, arrivals.pgf(offsets))

    def smooth_tails(
        self,
        arrivals: Arrivals,
        masses: PathMasses,
        points: int,
        deviations: np.ndarray | None = None,
    ) -> Iterator[SmoothTail]:
        """For each date, the smooth paths' law on a lattice of so many points.

        Its transform is that of all paths, less those of the paths that are handled exactly.
        `deviations` are the standard deviations of a Brownian term, by date.
        """
        spacing = self._length / points
        fft, offsets, off_lattice = self._transforms(points)
        blur = blur_points(self._peak_count)
        below_zero = math.ceil(self._brownian_reach / spacing)
        origin = lattice.MARGIN + below_zero - 0.5
        to_integrals = fft.to_integrals
        if below_zero:
            to_integrals = to_integrals * np.exp(below_zero * fft.log_z)
        period = 4 * blur * spacing  # That of the longest pattern that the lattice might hide.
        periodic = self._periodic_mass(arrivals, masses, period)
        if deviations is not None:
            periodic *= np.exp(-2 * (math.pi * deviations / period) ** 2)
        fit_error = self._peak_count * max(each.fit_error if each else 0.0 for each in self._panels)
        atomic = arrivals.pgf(offsets - off_lattice) if self.unit else iter(masses.atomic)
        for date, transform in enumerate(arrivals.pgf(offsets)):
            transform = transform - next(atomic) - masses.one_event[date] @ off_lattice
            mass = masses.smooth[date]
            shifted = []
            for kind, weights in enumerate(masses.shifted[date]):
                if weights.any():
                    shifts = masses.shifts[date] * self.unit
                    by_point = np.bincount(np.rint(shifts / spacing).astype(int), weights, points)
                    transform -= fft.transform(by_point) * off_lattice[kind]
                    mass -= weights.sum() * self._off_masses[kind]
                    law = self.off_lattice[kind]
                    shifted += [(w, x, law) for w, x in zip(weights, shifts, strict=True) if w]
            if deviations is not None:
                transform *= np.exp((deviations[date] / spacing) ** 2 / 2 * fft.second_derivative)
            tails = fft.tails(mass, transform * to_integrals)
            yield SmoothTail(tails, spacing, origin, blur, periodic[date], fit_error, shifted)

    def seconds(self, arrivals: Arrivals, points: int) -> float:
        """The rough cost of `smooth_tails`."""
        fixed = 4e-7 * len(self._laws) + 2e-7 * arrivals.dates * (2 if self._aligned_points else 1)
        return points * (2 * arrivals.seconds * (2 if self.unit else 1) + fixed)

    def _align_with_atoms(self, unit: float) -> None:
        """If shifts can be handled exactly, stretch the smooth lattice until they lie on it."""
        if (
            self.has_smooth_paths
            and not self._brownian_reach
            and 1 < self._top / unit <= _MOST_SHIFT_POINTS
            and len(self._laws) <= _MOST_SHIFT_KINDS
            and not any(law.values.size for law in self.off_lattice)
        ):
            points = self._aligned_points = max(512, 2 ** math.ceil(math.log2(self._length / unit)))
            self._length = points * unit / math.floor(points * unit / self._length)

    def _likeliest_shifts(self, arrivals: Arrivals) -> tuple[np.ndarray, np.ndarray]:
        """The `shifts` and `shifted` of `PathMasses`, by a finite difference of the pgf.

        Rough weights will do: what is added exactly is taken off the lattice, whatever it is.
        """
        if not self._aligned_points:
            return np.empty((arrivals.dates, 0)), np.empty((arrivals.dates, 0))
        fft, offsets = self._atom_transforms
        kinds = len(self._laws)
        delta = 1e-4 / self._peak_count
        stacked = np.hstack([offsets, *(offsets + delta * row[:, None] for row in np.eye(kinds))])
        shifts = []
        shifted = []
        for transforms in arrivals.pgf(stacked):
            base, *raised = np.split(transforms, kinds + 1)
            weights = -np.diff([fft.tails(0.0, (each - base) / delta) for each in raised])[:, :-1]
            weights[weights * self._off_masses[:, None] < 1e-7] = 0.0
            likeliest = np.argsort(-self._off_masses @ weights, kind="stable")[:_MOST_SHIFTS]
            shifts.append(likeliest + 1)
            shifted.append(weights[:, likeliest])
        return np.array(shifts), np.array(shifted)

    @cached_property
    def _atom_transforms(self) -> tuple[lattice.TiltedFFT, np.ndarray]:
        """The FFT of the atoms' lattice, and by kind, E[z^(loss/unit); on that lattice] − 1."""
        assert self.unit
        points = int(self._top / self.unit) + 2
        fft = lattice.prepare_fft(points, padding=3)
        midpoints = (np.arange(points) + 0.5) * self.unit
        tails = [fft.transform(law.atoms_above(midpoints)) for law in self._on_lattice]
        return fft, np.array(tails) * fft.z_less_one - self._off_masses[:, None]

    @cached_property
    def _panels(self) -> list[discretisation.Panels | None]:
        """The continuous part of each law, if it has one, as polynomial pieces."""
        return [
            discretisation.fit_panels(law, self._length, self._peak_count)
            if law.continuous
            else None
            for law in self._laws
        ]

    @cached_property
    def _periodicities(self) -> list[Periodicity]:
        """One for each kind of event; or none if every law is one hump over several octaves."""
        if all(
            law.unimodal and panels and discretisation.is_broad(panels.lows, panels.powers)
            for law, panels in zip(self._laws, self._panels, strict=True)
        ):
            return []
        return [Periodicity(law, self._top) for law in self.off_lattice]

    def _transforms(self, points: int) -> tuple[lattice.TiltedFFT, np.ndarray, np.ndarray]:
        """The FFT of a smooth lattice of so many points, and two arrays by kind of event and z.

        They are the transform of the whole law less 1, and that of its part off the atoms' lattice.
        """
        if points not in self._last_transforms:
            fft = lattice.prepare_fft(points, padding=4)
            pairs = zip(self.off_lattice, self._panels, strict=True)
            offsets = np.array([self._discretise(fft, *pair) for pair in pairs])
            off_lattice = offsets + self._off_masses[:, None]
            if self.unit:
                offsets += [self._discretise(fft, law, None) for law in self._on_lattice]
            self._last_transforms = {points: (fft, offsets, off_lattice)}
        return self._last_transforms[points]

    def _discretise(
        self, fft: lattice.TiltedFFT, law: EventLaw, panels: discretisation.Panels | None
    ) -> np.ndarray:
        """The transform, less its mass, of a law's atoms and these panels on a smooth lattice."""
        spacing = self._length / fft.points
        tails = np.zeros(fft.points)
        if panels:
            discretisation.add_panels(panels.lows, panels.highs, panels.powers, spacing, tails)
        if law.values.size:
            discretisation.add_atoms(law.values, law.masses, spacing, tails)
        return fft.transform(tails) * fft.from_tails

    def _periodic_mass(self, arrivals: Arrivals, masses: PathMasses, period: float) -> np.ndarray:
        """By date, the mass on the smooth lattice that may keep a pattern of this period or less.

        Each path counts with the product of the shares of the pattern that its events let through.
        """
        if not self._periodicities:
            return np.zeros(arrivals.dates)
        kept = self._off_masses * [each.persistence(period) for each in self._periodicities]
        offsets = (kept - self._off_masses).astype(complex)[:, None]
        all_paths = np.concatenate(list(arrivals.pgf(offsets))).real
        exact = masses.one_event + (masses.shifted.sum(axis=2) if self._aligned_points else 0.0)
        return np.maximum(all_paths - masses.atomic - exact @ kept, 0.0)
