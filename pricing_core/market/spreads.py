"""Models of the yearly spread that investors ask for a bond's risk."""

import numpy as np
from scipy import special

from models.results import MarketSpread, RiskMetrics
from models.spreads import LaneSpread, SpreadModel, WangSpread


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


def market_spread(
    model: SpreadModel, metrics: RiskMetrics, losses: np.ndarray, exceedance: np.ndarray
) -> MarketSpread:
    """One model's spread, from the first year's metrics and its distribution of losses.

    `losses` are increasing fractions of the principal, and `exceedance` is the probability of each
    or a greater one.
    """
    expected_loss = metrics.expected_loss

    def at(scale: float) -> float:
        """The spread if every loss were this many times as likely."""
        if isinstance(model, WangSpread):
            shape = model.market_price_of_risk, model.degrees_of_freedom
            loads = wang_load(scale * exceedance, *shape)
            return float((loads * np.diff(losses, prepend=0.0)).sum())
        if isinstance(model, LaneSpread):
            risk = scale * expected_loss, scale * metrics.attachment_probability
            return float(lane_spread(*risk, model.gamma, model.alpha, model.beta))
        return scale * model.multiple * expected_loss

    spread = at(1.0)
    error = metrics.expected_loss_std_error
    relative_error = min(error / expected_loss, 1.0) if expected_loss else 0.0
    return MarketSpread(
        type=model.type,
        spread=spread,
        std_error=spread - at(1 - relative_error) if relative_error else 0.0,
        multiple=multiple(spread, expected_loss),
    )


def multiple(spread: float, expected_loss: float) -> float | None:
    """Spread per unit of expected loss, if there is any."""
    return spread / expected_loss if expected_loss > 1e-100 else None
