"""Finding the lattice on which a law's atoms lie."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricing_core.engines.exact.events import EventLaw

MOST_ATOM_POINTS = 2**21
_MOST_SECONDS = 4.0
# Of a lattice that holds only some of the atoms, and so does not finish the job.
_MOST_PARTIAL_POINTS = 2**12
_CANDIDATES = 12


def split_atoms(
    kinds: Sequence[EventLaw], top: float, level: float, point_seconds: float, most_points: int
) -> tuple[float | None, Sequence[EventLaw], Sequence[EventLaw]]:
    """The lattice's unit, and each law's parts on it and off it, for totals up to `top`.

    If no lattice of a workable size holds every atom, it holds those that can add up to `level`
    exactly, or else what it can of the heaviest.
    """
    if not any(kind.values.size for kind in kinds):
        return None, (), kinds
    values = np.concatenate([kind.values for kind in kinds])
    masses = np.concatenate([kind.masses for kind in kinds])[values <= top]
    values = values[values <= top]
    finest = top / min(most_points, _MOST_SECONDS / (1.5 * point_seconds))
    unit = common_unit(values, finest) if values.size else top
    unit = unit or _partial_unit(values, masses, level, max(finest, top / _MOST_PARTIAL_POINTS))
    if unit is None:
        return None, (), kinds
    on_lattice, others = [], []
    for kind in kinds:
        # An atom beyond the top decides its path wherever it lies.
        beyond = kind.values > top
        fits = beyond | _is_whole(kind.values / unit)
        placed = np.where(beyond, math.inf, kind.values)
        on_lattice.append(EventLaw(placed[fits], kind.masses[fits]))
        others.append(replace(kind, values=kind.values[~fits], masses=kind.masses[~fits]))
    return unit, on_lattice, others


def _partial_unit(
    values: np.ndarray, masses: np.ndarray, level: float, smallest: float
) -> float | None:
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
    largest, unit = float(values.max()), float(values.min())
    while unit >= smallest:
        if _is_whole(largest / unit):
            unit = largest / round(largest / unit)
        misfits = values[~_is_whole(values / unit)]
        if not misfits.size:
            return unit
        unit /= _denominator(float(misfits[0]) / unit)
    return None


def _is_whole(multiples: np.ndarray | float) -> np.ndarray:
    """A difference of decimals, such as a loss less a deductible, keeps about 12 digits.

    Any two numbers are that near to multiples of some tiny unit, hence the absolute limit.
    """
    return np.abs(multiples - np.rint(multiples)) <= np.minimum(2e-12 * multiples, 1e-8)


def _denominator(ratio: float) -> int:
    """Of the first convergent of the continued fraction that equals `ratio`; at least 2."""
    before, denominator, rest = 0, 1, ratio % 1
    while rest and denominator < 2**40:
        whole, rest = divmod(1 / rest, 1)
        before, denominator = denominator, int(whole) * denominator + before
        if _is_whole(ratio * denominator):
            break
    return max(denominator, 2)
