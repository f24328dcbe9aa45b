"""The warnings of a decomposition."""

from collections.abc import Iterator

import numpy as np

from models.base import Notice
from models.decomposition import LadderBond
from pricing_core.analyses.decomposition.ladder import Ladder
from pricing_core.analyses.decomposition.split import LossSplit


def ladder_warnings(ladder: Ladder, split: LossSplit, bonds: list[LadderBond]) -> Iterator[Notice]:
    """Warn about the bonds and the residual. A warning names only the first bond it concerns."""
    if split.retained > 0:
        yield Notice(
            code="losses_below_first_bond",
            detail=f"Scenarios below the first trigger, {ladder.triggers[0]:.9g}, do damage that "
            f"no bond pays for. The residual's mean is therefore {split.retained:,.6g} rather "
            "than 0, and the residual charge includes it.",
        )
    next_scenario = np.searchsorted(ladder.levels, ladder.triggers)
    between = ladder.trigger_reached > ladder.level_reached[next_scenario]
    if between.any():
        index = int(between.argmax())
        scenario = next_scenario[index]
        yield Notice(
            code="trigger_between_levels",
            detail=f"/bonds/{index} triggers at {ladder.triggers[index]:.9g}, with a yearly "
            f"probability of {ladder.trigger_reached[index]:.4g}, but the first scenario to reach "
            f"that is {ladder.levels[scenario]:.9g}, with {ladder.level_reached[scenario]:.4g}. "
            "The principal and the residual follow the scenarios: make each trigger one of "
            "`levels`.",
        )
    if split.noise_std == 0:
        yield Notice(
            code="no_damage_scatter",
            detail="The curves give no standard deviation, so the residual is basis risk alone "
            "and understates what the insurer keeps. Its charge is shared by expected loss.",
        )
    issuable = [bond.bond is not None for bond in bonds]
    if not all(issuable):
        index = issuable.index(False)
        yield Notice(
            code="bond_not_issuable",
            detail=f"/bonds/{index} has no `bond` or `risk` to price. That needs a principal from "
            f"1e-9 to 1e18 (it has {bonds[index].principal:g}), a trigger level above 0 and a "
            "trigger probability below 1.",
        )
    thin = [bond.spread < bond.trigger_probability for bond in bonds]
    if any(thin):
        index = thin.index(True)
        yield Notice(
            code="spread_below_expected_loss",
            detail=f"/bonds/{index} pays a spread of {bonds[index].spread:.4g} for an expected "
            f"loss of {bonds[index].trigger_probability:.4g}. Investors will ask for more, so the "
            "premiums are too low.",
        )


def premium_warnings(ids: list[str], premiums: np.ndarray, values: np.ndarray) -> Iterator[Notice]:
    """Warn of premiums that are negative, or above the building's value."""
    for code, odd, fault, cause in (
        ("negative_premium", premiums < 0, "is negative", "its intensity falls as the level rises"),
        (
            "premium_above_value",
            premiums > values,
            "exceeds the value",
            "`underwriting_gain` is in the unit of the values",
        ),
    ):
        if odd.any():
            yield Notice(
                code=code,
                detail=f"The yearly premium {fault} for {odd.sum():,} of the buildings, first "
                f"{ids[odd.argmax()]!r}. Check whether {cause}.",
            )
