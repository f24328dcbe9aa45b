"""The scenarios' probabilities, and the band of scenarios that belongs to each bond."""

from dataclasses import dataclass

import numpy as np

from models.decomposition import DecompositionRequest, LadderTerms
from pricing_core.common.errors import InputError, within
from pricing_core.risk.laws.families import Law
from pricing_core.risk.laws.severity import law_of

# Levels this close, relatively, are one level computed in two ways.
SAME_LEVEL = 1e-9
# Counted as impossible, so that return periods and conditional moments stay finite.
_NEVER = 1e-100


@dataclass(frozen=True)
class Ladder:
    """Scenarios and bonds, each in increasing order of level. Probabilities are yearly."""

    levels: np.ndarray
    level_reached: np.ndarray
    probability: np.ndarray
    triggers: np.ndarray
    trigger_reached: np.ndarray
    # How many bonds each scenario triggers: 0 below the first, and j in bond j's band.
    band: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """The scenarios' probabilities, given a damaging event."""
        return self.probability / self.probability.sum()

    @property
    def band_weights(self) -> np.ndarray:
        """For each bond, the scenarios' probabilities given its band."""
        inside = self.probability * (self.band == np.arange(1, len(self.triggers) + 1)[:, None])
        return inside / inside.sum(axis=1, keepdims=True)


def build_ladder(request: DecompositionRequest) -> Ladder:
    """Checks that every bond has a scenario of its own that can occur."""
    with within("/hazard"):
        law = law_of(request.hazard)
    levels = np.array(request.levels, dtype=float)
    with np.errstate(all="ignore"):
        triggers = np.array([_trigger(law, terms, levels) for terms in request.bonds])
        reached = np.minimum.accumulate(_reached(law, levels))
        trigger_reached = _reached(law, triggers)
    if reached[0] == 0:
        raise InputError(
            "/levels/0",
            f"The hazard never reaches {levels[0]:g}. Give the levels in the hazard's unit.",
        )
    probability = reached - np.append(reached[1:], 0)
    for index in range(len(triggers)):
        _require_band(request, triggers, index, probability)
    band = np.searchsorted(triggers, levels, side="right")
    return Ladder(levels, reached, probability, triggers, trigger_reached, band)


def _reached(law: Law, levels: np.ndarray) -> np.ndarray:
    """P(X ≥ level), which is more than the survival function where the level is an atom."""
    reached = law.sf(np.where(np.isin(levels, law.atoms()), np.nextafter(levels, -np.inf), levels))
    return np.where(reached > _NEVER, reached, 0.0)


def _trigger(law: Law, terms: LadderTerms, levels: np.ndarray) -> float:
    if terms.return_period is None:
        assert terms.trigger_level is not None
        level = terms.trigger_level
    else:
        # On a discrete law the quantile is the atom below the one reached exactly this often.
        level, higher = law.isf(np.array([1, 1 - 1e-9]) / terms.return_period)
        if higher in law.atoms():
            level = higher
    nearest = levels[np.argmin(np.abs(levels - level))]
    return float(nearest if abs(nearest - level) <= SAME_LEVEL * abs(nearest) else level)


def _require_band(
    request: DecompositionRequest, triggers: np.ndarray, index: int, probability: np.ndarray
) -> None:
    def pointer(bond: int) -> str:
        by_level = request.bonds[bond].return_period is None
        return f"/bonds/{bond}/{'trigger_level' if by_level else 'return_period'}"

    low, is_top = triggers[index], index + 1 == len(triggers)
    high = np.inf if is_top else triggers[index + 1]
    if not is_top and high <= low:
        raise InputError(
            pointer(index + 1),
            f"This bond triggers at {high:.9g}, and the one before at {low:.9g}. Put the bonds in "
            "increasing order of trigger level, with no repeats.",
        )
    levels = np.array(request.levels)
    inside = (levels >= low) & (levels < high)
    band = f"from {low:.9g} up" + ("" if is_top else f" to the next bond's {high:.9g}")
    if not inside.any():
        raise InputError(
            pointer(index),
            f"No scenario lies in this bond's band, {band}. Add such a level to `levels`, or "
            "move or remove the bond.",
        )
    if not probability[inside].any():
        raise InputError(
            pointer(index),
            f"The hazard gives no probability to the scenarios in this bond's band, {band}. Check "
            "the hazard's unit, or move or remove the bond.",
        )
