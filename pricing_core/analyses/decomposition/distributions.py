"""The laws of the loss before and after the bonds pay.

Each is a mixture of normal laws, one for each scenario. Its moments are exact, and its quantiles
and histogram are simulated.
"""

import numpy as np
from scipy import special

from models.decomposition import (
    EventLoss,
    HistogramBin,
    LossQuantile,
    LossSimulation,
    NormalQqPoint,
    ResidualLoss,
)
from pricing_core.analyses.decomposition.kernels import fill_years
from pricing_core.analyses.decomposition.ladder import Ladder
from pricing_core.analyses.decomposition.split import LossSplit
from pricing_core.common.confidence import Z_95
from pricing_core.common.plan import Checkpoint

_QUANTILES = (0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999)
# A quantile with fewer simulated years beyond it has no standard error worth the name.
_LEAST_BEYOND = 5
_MOST_BINS = 60
_QQ_POINTS = 101


def simulate(split: LossSplit, simulation: LossSimulation) -> tuple[np.ndarray, np.ndarray]:
    """Simulate the loss and the residual in years that have a damaging event.

    The buildings' errors are independent and normal, so their sum is normal too (equation 4 of the
    paper cited in `split`). One draw a year therefore has exactly the law of one draw a building.
    """
    scenario = np.empty(simulation.years, dtype=np.int64)
    score = np.empty(simulation.years)
    fill_years(np.uint64(simulation.seed), np.cumsum(split.weights), scenario, score)
    noise = score * np.sqrt(split.noise_variance)[scenario]
    return split.mean_loss[scenario] + noise, split.basis[scenario] + noise


def describe_losses(
    split: LossSplit, ladder: Ladder, simulation: LossSimulation, checkpoint: Checkpoint
) -> tuple[EventLoss, ResidualLoss]:
    """The laws of the loss and of the residual, given a damaging event."""
    losses, residuals = simulate(split, simulation)
    checkpoint()
    possible = split.weights > 0
    centres = split.mean_loss[possible]
    # Clipped so that rounding cannot give a constant loss a variance.
    mean = np.clip((split.weights * split.mean_loss).sum(), centres.min(), centres.max())
    loss = _describe(split, split.mean_loss, float(mean), losses)
    checkpoint()
    # In each scenario, the noise plus the basis variance of its own band and of all below.
    conservative = split.noise_variance + np.cumsum(split.band_variance)[ladder.band]
    return loss, ResidualLoss(
        **dict(_describe(split, split.basis, split.retained, residuals)),
        noise_std=split.noise_std,
        basis_std=split.basis_std,
        max_noise_std=np.sqrt(split.noise_variance[possible].max()),
        conservative_std=np.sqrt(conservative[possible].max()),
    )


def _describe(split: LossSplit, centres: np.ndarray, mean: float, sample: np.ndarray) -> EventLoss:
    """Summarise the mixture whose scenarios have means `centres`, and a `sample` drawn from it."""
    possible = split.weights > 0
    weights = split.weights[possible]
    noise = split.noise_variance[possible]
    offsets = centres[possible] - mean
    variance = (weights * (offsets**2 + noise)).sum()
    std = np.sqrt(variance)
    skewness = 0.0
    excess_kurtosis = 0.0
    if variance > 0:
        offsets = offsets / std
        noise = noise / variance
        skewness = (weights * offsets * (offsets**2 + 3 * noise)).sum()
        excess_kurtosis = (weights * (offsets**4 + 6 * offsets**2 * noise + 3 * noise**2)).sum() - 3
    sample = np.sort(sample)
    extreme = -special.ndtri(max(_LEAST_BEYOND / len(sample), 1e-4))
    scores = np.linspace(-extreme, extreme, _QQ_POINTS)
    return EventLoss(
        mean=mean,
        std=std,
        skewness=skewness,
        excess_kurtosis=excess_kurtosis,
        histogram=_histogram(sample),
        quantiles=_quantiles(sample),
        qq=[
            NormalQqPoint(normal=mean + std * score, simulated=value)
            for score, value in zip(
                scores, _order_statistics(sample, special.ndtr(scores)), strict=True
            )
        ],
    )


def _order_statistics(ordered: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """The empirical quantiles of a sorted sample, with no interpolation."""
    ranks = np.ceil(probabilities * len(ordered) - 1e-6).astype(np.int64)
    return ordered[np.clip(ranks - 1, 0, len(ordered) - 1)]


def _quantiles(ordered: np.ndarray) -> list[LossQuantile]:
    """The quantiles that a sorted sample is large enough to estimate, with standard errors."""
    years = len(ordered)
    p = np.array([p for p in _QUANTILES if round(min(p, 1 - p) * years, 6) >= _LEAST_BEYOND])
    # The rank of a quantile is binomial, so two deviations each way span four standard errors.
    margin = 2 * np.sqrt(p * (1 - p) / years)
    values = _order_statistics(ordered, p)
    sides = np.abs([_order_statistics(ordered, p + sign * margin) - values for sign in (-1, 1)])
    near, far = np.sort(sides, axis=0)
    # Beside a gap between scenarios, or far out in a tail, the error must span the longer side.
    errors = np.where(far > 2 * near, far / Z_95, (near + far) / 4)
    return [
        LossQuantile(probability=probability, value=value, std_error=error)
        for probability, value, error in zip(p, values, errors, strict=True)
    ]


def _histogram(ordered: np.ndarray) -> list[HistogramBin]:
    bins = min(int(np.sqrt(len(ordered))), _MOST_BINS) if ordered[-1] > ordered[0] else 1
    edges = np.linspace(ordered[0], ordered[-1], bins + 1)
    counts = np.diff(np.searchsorted(ordered, edges[:-1]), append=len(ordered))
    return [
        HistogramBin(low=low, high=high, probability=count / len(ordered))
        for low, high, count in zip(edges[:-1], edges[1:], counts, strict=True)
    ]
