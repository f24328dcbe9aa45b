"""The split of the loss into principals and a residual, and of their cost among the buildings.

Equation numbers are those of Tavanaie Marvi and Linders, "Decomposition of natural catastrophe
risks: insurability using parametric CAT bonds". Nothing here is simulated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from models.decomposition import DecompositionRequest
from pricing_core.analyses.decomposition.ladder import Ladder
from pricing_core.analyses.decomposition.losses import building_sums, scenario_totals
from pricing_core.analyses.decomposition.portfolio import BuildingPortfolio
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

# Differences below this fraction of the amounts compared are rounding error.
_ROUNDING = 1e-12
# Amounts below this count as none, so that dividing by them stays finite.
_NOTHING = 1e-100


@dataclass(frozen=True)
class LossSplit:
    """The portfolio's loss, divided into what the bonds pay and a residual.

    The arrays have an entry for each scenario unless noted. The residual in a scenario is its
    `basis`, plus normal noise from the scatter of damage about the curves.
    """

    # The scenario's probability, given a damaging event.
    weights: np.ndarray
    mean_loss: np.ndarray
    noise_variance: np.ndarray
    payout: np.ndarray
    # Mean loss less payout.
    basis: np.ndarray
    # The mean basis, which is the cost of the scenarios below the first bond: in each bond's band
    # the basis averages to 0.
    retained: float
    # For each bond.
    principals: np.ndarray
    # The mean square basis in each band, starting with the scenarios below the first bond.
    band_variance: np.ndarray

    @property
    def noise_std(self) -> float:
        return float(np.sqrt((self.weights * self.noise_variance).sum()))

    @property
    def basis_std(self) -> float:
        return float(np.sqrt((self.weights * (self.basis - self.retained) ** 2).sum()))


@dataclass(frozen=True)
class PremiumParts:
    """Each building's yearly expected loss, and the three parts of its yearly premium."""

    expected_loss: np.ndarray
    spread_cost: np.ndarray
    residual_charge: np.ndarray
    underwriting_gain: np.ndarray


def split_loss(portfolio: BuildingPortfolio, ladder: Ladder, checkpoint: Checkpoint) -> LossSplit:
    """Size the bonds so that those triggered pay the mean loss of the band (equation 7)."""
    mean_loss, noise_variance = scenario_totals(portfolio, checkpoint)
    weights = ladder.weights
    band_weights = ladder.band_weights
    if (weights * mean_loss).sum() < _NOTHING:
        raise InputError(
            "/levels",
            "No building is damaged at any of these levels. Check that the levels, elevations and "
            "curves share one unit and datum, or add higher levels.",
        )
    band_means = np.append(0, (band_weights * mean_loss).sum(axis=1))
    principals = _difference(band_means[1:], band_means[:-1])
    if principals.min() < 0:
        index = np.argmax(principals < 0)
        raise InputError(
            f"/bonds/{index}",
            f"The mean loss falls from {band_means[index]:g} in the band below to "
            f"{band_means[index + 1]:g} in this bond's, so its principal would be negative. Check "
            "that the footprint's intensities rise with the level, or remove this bond.",
        )
    payout = band_means[ladder.band]
    basis = _difference(mean_loss, payout)
    unbonded = weights * (ladder.band == 0)
    below = (unbonded * basis**2).sum() / unbonded.sum() if unbonded.any() else 0
    band_variance = np.append(below, (band_weights * basis**2).sum(axis=1))
    retained = float((unbonded * mean_loss).sum())
    return LossSplit(
        weights, mean_loss, noise_variance, payout, basis, retained, principals, band_variance
    )


def allocate(
    request: DecompositionRequest,
    portfolio: BuildingPortfolio,
    ladder: Ladder,
    split: LossSplit,
    checkpoint: Checkpoint,
) -> PremiumParts:
    """Share the spreads, residual charge and gain among the buildings (equations 10 to 13)."""
    # A building pays each bond's spread on the rise in its own band mean. That is equation 10
    # with the principal cancelled, so it holds for a principal of 0 too.
    spreads = np.array([terms.spread for terms in request.bonds])
    spread_weights = np.einsum("j,jl->l", -np.diff(spreads, append=0), ladder.band_weights)
    # Equation 11 is 0/0 in a scenario without noise, so the others share its weight.
    noisy = split.noise_variance > _NOTHING
    variance_weights = np.zeros(len(noisy))
    variance_weights[noisy] = split.weights[noisy] / split.noise_variance[noisy]
    mean_weights = np.stack([split.weights, spread_weights, split.weights * (ladder.band == 0)])
    event_loss, spread_cost, retained, noise = building_sums(
        portfolio, mean_weights, variance_weights, checkpoint
    )
    spread_cost[np.abs(spread_cost) < _ROUNDING * spreads.max() * event_loss] = 0

    event_probability = ladder.level_reached[0]
    load = special.ndtri(request.residual_quantile) * np.hypot(split.noise_std, split.basis_std)
    residual_charge = retained + load * _shares(noise, event_loss)
    if request.residual_weighting == "annual_probability":
        residual_charge *= event_probability
    gain = request.underwriting_gain * _shares(spread_cost + residual_charge, event_loss)
    return PremiumParts(event_probability * event_loss, spread_cost, residual_charge, gain)


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`first − second`, or exactly 0 where that is only rounding error."""
    return np.where(np.abs(first - second) > _ROUNDING * second, first - second, 0.0)


def _shares(amounts: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Each amount's share of the total. If that is nothing, the shares of `otherwise`."""
    weights = amounts if amounts.sum() > _NOTHING else otherwise
    return weights / weights.sum()
