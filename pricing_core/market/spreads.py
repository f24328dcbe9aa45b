"""Models of the yearly spread that investors ask for a bond's risk."""

import numpy as np
from scipy import special

from models.spreads import WangSpread


def wang_load(
    probability: np.ndarray, market_price_of_risk: float, degrees_of_freedom: float
) -> np.ndarray:
    """Wang's two-factor transform of an exceedance probability: t(Φ⁻¹(p) + λ)."""
    return special.stdtr(degrees_of_freedom, special.ndtri(probability) + market_price_of_risk)


def lane_spread(
    expected_loss: np.ndarray | float,
    attachment_probability: np.ndarray | float,
    gamma: float,
    alpha: float,
    beta: float,
) -> np.ndarray:
    """Lane's spread, EL + γ·PFL^α·CEL^β, which is 0 for a bond that cannot attach.

    EL is the expected loss, PFL the attachment probability, and CEL is EL / PFL.
    """
    at_risk = np.asarray(attachment_probability) > 0
    conditional = expected_loss / np.where(at_risk, attachment_probability, 1.0)
    return expected_loss + at_risk * gamma * attachment_probability**alpha * conditional**beta


def wang_spread(model: WangSpread, losses: np.ndarray, exceedance: np.ndarray) -> float:
    """The integral of Wang's transform of the chance of losing more than each fraction.

    `losses` are increasing fractions of the principal, and `exceedance` is the probability of each
    or a greater one.
    """
    loads = wang_load(exceedance, model.market_price_of_risk, model.degrees_of_freedom)
    return float((loads * np.diff(losses, prepend=0.0)).sum())


def multiple(spread: float, expected_loss: float) -> float | None:
    """Spread per unit of expected loss, if there is any."""
    return spread / expected_loss if expected_loss > 1e-100 else None
