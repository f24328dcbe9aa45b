"""The scenarios' probabilities, and the band of scenarios that belongs to each bond."""

from dataclasses import dataclass

import numpy as np

from models.decomposition import DecompositionRequest, LadderTerms
from pricing_core.common.errors import InputError, within
from pricing_core.risk.laws.families import Law
from pricing_core.risk.laws.severity import resolve_law

# Levels this close, relatively, are one level computed in two ways.
SAME_LEVEL = 1e-9
# A probability this small counts as 0, so that return periods and conditional moments stay finite.
_NEVER = 1e-100


@dataclass(frozen=True)
class Ladder:
    """The hazard's scenarios and the bonds' triggers, each in increasing order of level.

    A scenario stands for the years whose worst event is from its level up to the next scenario's.
    A bond's band is the scenarios from its trigger up to the next bond's. Probabilities are yearly.
    """

    levels: np.ndarray
    # The probability that each level is reached.
    level_reached: np.ndarray
    # The probability of each scenario.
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
        """A row for each bond: the scenarios' probabilities, given that one in its band occurs."""
        inside = self.probability * (self.band == np.arange(1, len(self.triggers) + 1)[:, None])
        return inside / inside.sum(axis=1, keepdims=True)


def build_ladder(request: DecompositionRequest) -> Ladder:
    """Work out the scenarios' probabilities and the bonds' bands, and check the bands."""
    with within("/hazard"):
        law = resolve_law(request.hazard)
    levels = np.array(request.levels, dtype=float)
    with np.errstate(all="ignore"):
        triggers = np.array([_trigger_level(law, terms, levels) for terms in request.bonds])
        reached = np.minimum.accumulate(_probability_reached(law, levels))
        trigger_reached = _probability_reached(law, triggers)
    if reached[0] == 0:
        raise InputError(
            "/levels/0",
            f"The hazard never reaches {levels[0]:g}. Give the levels in the hazard's unit.",
        )
    probability = reached - np.append(reached[1:], 0)
    band = np.searchsorted(triggers, levels, side="right")
    ladder = Ladder(levels, reached, probability, triggers, trigger_reached, band)
    _check_bands(ladder, request.bonds)
    return ladder


def _probability_reached(law: Law, levels: np.ndarray) -> np.ndarray:
    """P(X ≥ level), which is more than the survival function where the level is an atom."""
    reached = law.sf(np.where(np.isin(levels, law.atoms()), np.nextafter(levels, -np.inf), levels))
    return np.where(reached > _NEVER, reached, 0.0)


def _trigger_level(law: Law, terms: LadderTerms, levels: np.ndarray) -> float:
    """A bond's trigger level, moved onto a scenario's level if it differs only by rounding."""
    level = terms.trigger_level
    if terms.return_period:
        # On a discrete law the quantile is the atom below the one reached exactly this often.
        level, higher = law.isf(np.array([1, 1 - 1e-9]) / terms.return_period)
        if higher in law.atoms():
            level = higher
    assert level is not None
    nearest = levels[np.argmin(np.abs(levels - level))]
    return float(nearest if abs(nearest - level) <= SAME_LEVEL * abs(nearest) else level)


def _check_bands(ladder: Ladder, bonds: list[LadderTerms]) -> None:
    """Refuse bonds that are out of order, or whose band has no scenario that can occur."""

    def pointer(bond: int) -> str:
        return f"/bonds/{bond}/{'return_period' if bonds[bond].return_period else 'trigger_level'}"

    overflows = ~np.isfinite(ladder.triggers)
    if overflows.any():
        raise InputError(
            pointer(int(overflows.argmax())),
            "The hazard's level at this return period is too large to compute. Give a shorter "
            "period, or check the hazard's shape.",
        )
    for index, low in enumerate(ladder.triggers):
        inside = ladder.levels >= low
        band = f"from {low:.9g} up"
        if index + 1 < len(bonds):
            high = ladder.triggers[index + 1]
            if high <= low:
                raise InputError(
                    pointer(index + 1),
                    f"This bond triggers at {high:.9g}, and the one before at {low:.9g}. Put the "
                    "bonds in increasing order of trigger level, with no repeats.",
                )
            inside &= ladder.levels < high
            band += f" to the next bond's {high:.9g}"
        if not inside.any():
            raise InputError(
                pointer(index),
                f"No scenario lies in this bond's band, {band}. Add such a level to `levels`, or "
                "move or remove the bond.",
            )
        if not ladder.probability[inside].any():
            raise InputError(
                pointer(index),
                f"The hazard gives no probability to the scenarios in this bond's band, {band}. "
                "Check the hazard's unit, or move or remove the bond.",
            )
