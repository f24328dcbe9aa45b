"""The ladder's bonds as investors see them, and as the pricing engine takes them."""

import numpy as np
from pydantic import ValidationError

from models.bond import Bond, FloatingCoupon
from models.decomposition import DecompositionRequest, LadderBond
from models.frequency import Poisson
from models.risk import CompoundRisk
from models.severity import Empirical
from models.triggers import LayerTrigger
from pricing_core.analyses.decomposition.ladder import Ladder
from pricing_core.analyses.decomposition.split import LossSplit


def ladder_bonds(
    request: DecompositionRequest, ladder: Ladder, split: LossSplit
) -> list[LadderBond]:
    """Describe each bond of the ladder, with a term sheet and a risk model to price it by.

    Per unit of principal, a bond that pays the rate α returns α, or −(1 − δα) if it is triggered,
    where δ is the share of the interest kept.
    """
    risk = _poisson_risk(ladder)
    bonds = []
    for index, terms in enumerate(request.bonds):
        level = float(ladder.triggers[index])
        probability = ladder.trigger_reached[index]
        principal = float(split.principals[index])
        rate = request.collateral_rate + terms.spread
        at_stake = 1 + (1 - request.interest_kept) * rate
        bond = _term_sheet(principal, level, terms.spread) if probability < 1 else None
        bonds.append(
            LadderBond(
                trigger_level=level,
                trigger_probability=probability,
                return_period=1 / probability,
                principal=principal,
                spread=terms.spread,
                spread_cost=principal * terms.spread,
                basis_std=np.sqrt(split.band_variance[index + 1]),
                mean_return=rate - at_stake * probability,
                return_std=at_stake * np.sqrt(probability * (1 - probability)),
                bond=bond,
                risk=risk if bond else None,
            )
        )
    return bonds


def _term_sheet(principal: float, level: float, spread: float) -> Bond | None:
    """A one-year bond that is lost whole when an event reaches `level`, or None if it is invalid.

    The trigger is a layer of no width, because a tier would have to be exceeded rather than
    reached.
    """
    try:
        return Bond(
            face_value=principal,
            term_years=1,
            trigger=LayerTrigger(
                type="layer", basis="occurrence", attachment=level, exhaustion=level
            ),
            coupon=FloatingCoupon(type="floating", spread=spread, per_year=4),
        )
    except ValidationError:  # No principal, or a level that is not positive.
        return None


def _poisson_risk(ladder: Ladder) -> CompoundRisk | None:
    """A compound Poisson model whose yearly maximum has the hazard's law at the ladder's levels.

    Events that reach a level with yearly probability p do so at the rate −ln(1 − p). The result is
    None if no positive level has a probability strictly between 0 and 1.
    """
    levels, first = np.unique(np.append(ladder.levels, ladder.triggers), return_index=True)
    reached = np.append(ladder.level_reached, ladder.trigger_reached)[first]
    kept = (levels > 0) & (reached > 0) & (reached < 1)
    if not kept.any():
        return None
    rates = np.minimum.accumulate(-np.log1p(-reached[kept]))
    weights = (rates - np.append(rates[1:], 0)) / rates[0]
    return CompoundRisk(
        type="compound",
        frequency=Poisson(type="poisson", rate=float(rates[0])),
        severity=Empirical(
            type="empirical", values=levels[kept].tolist(), weights=weights.tolist()
        ),
    )
