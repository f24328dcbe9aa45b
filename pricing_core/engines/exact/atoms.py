"""Finding the lattice on which a law's atoms lie."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricing_core.engines.exact.event_law import EventLaw

_MOST_SECONDS = 4.0
# A lattice that holds only some of the atoms leaves the rest to be approximated, so it stays small.
_MOST_PARTIAL_POINTS = 2**12
# How many of the heaviest atoms such a lattice tries to hold.
_CANDIDATES = 12


def split_atoms(
    laws: Sequence[EventLaw], top: float, level: float, point_seconds: float, most_points: int
) -> tuple[float | None, Sequence[EventLaw], Sequence[EventLaw]]:
    """Choose a lattice for the atoms up to `top`, and split each law into parts on it and off it.

    Returns the lattice's unit (None if there is no lattice), the parts on it and the parts off it.
    Its size is limited by `most_points`, and by a cost of `point_seconds` for each point. If no
    such lattice holds every atom, it holds those that can add up to `level` exactly, or else what
    it can of the heaviest.
    """
    if not any(law.values.size for law in laws):
        return None, (), laws
    values = np.concatenate([law.values for law in laws])
    masses = np.concatenate([law.masses for law in laws])[values <= top]
    values = values[values <= top]
    finest = top / min(most_points, _MOST_SECONDS / (1.5 * point_seconds))
    unit = common_unit(values, finest) if values.size else top
    unit = unit or _partial_unit(values, masses, level, max(finest, top / _MOST_PARTIAL_POINTS))
    if unit is None:
        return None, (), laws
    on_lattice = []
    off_lattice = []
    for law in laws:
        # An atom beyond the top takes the total past every level, wherever it lies.
        beyond = law.values > top
        fits = beyond | _is_whole(law.values / unit)
        on_lattice.append(EventLaw(np.where(beyond, math.inf, law.values)[fits], law.masses[fits]))
        off_lattice.append(replace(law, values=law.values[~fits], masses=law.masses[~fits]))
    return unit, on_lattice, off_lattice


def _partial_unit(
    values: np.ndarray, masses: np.ndarray, level: float, smallest: float
) -> float | None:
    """A unit of at least `smallest` that divides some heavy atoms, and `level` too if it can."""
    heaviest = values[np.argsort(-masses, kind="stable")[:_CANDIDATES]].tolist()
    candidates = [value for value in heaviest if value >= smallest]
    for unit in (level, *candidates[:1]):
        for value in candidates:
            unit = common_unit(np.array([unit, value]), smallest) or unit
        if unit >= smallest and _is_whole(np.array(candidates) / unit).any():
            return unit
    return None


def common_unit(values: np.ndarray, smallest: float) -> float | None:
    """The largest amount of which all these are whole multiples, unless it is below `smallest`."""
    largest = float(values.max())
    unit = float(values.min())
    while unit >= smallest:
        if _is_whole(largest / unit):
            unit = largest / round(largest / unit)
        undivided = values[~_is_whole(values / unit)]
        if not undivided.size:
            return unit
        unit /= _denominator(float(undivided[0]) / unit)
    return None


def _is_whole(multiples: np.ndarray | float) -> np.ndarray:
    """Whether each of these positive numbers is an integer, but for rounding.

    A difference of decimals, such as a loss less a deductible, keeps about 12 digits. Any two
    numbers are that near to multiples of some tiny unit, so there is an absolute limit too.
    """
    return np.abs(multiples - np.rint(multiples)) <= np.minimum(2e-12 * multiples, 1e-8)


def _denominator(ratio: float) -> int:
    """The denominator of `ratio` as a fraction, found by continued fractions. It is at least 2."""
    previous, denominator = 0, 1
    rest = ratio % 1
    while rest and denominator < 2**40:
        whole, rest = divmod(1 / rest, 1)
        previous, denominator = denominator, int(whole) * denominator + previous
        if _is_whole(ratio * denominator):
            break
    return max(denominator, 2)
