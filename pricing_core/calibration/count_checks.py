"""Evidence from the counts of whole years: their autocorrelation, and whether they are Poisson."""

import numpy as np
from scipy import special

from models.diagnostics import Autocorrelation, StatisticalTest
from pricing_core.calibration.record import EventRecord

_LEAST_YEARS = 8
_MOST_YEARS = 1000
_MOST_LAGS = 20
_REPLICATES = 999


def whole_years(record: EventRecord) -> np.ndarray:
    """The counts of the latest years that were observed throughout; empty if they are too few."""
    counts = record.counts[np.abs(record.lengths - 1) < 1e-9][-_MOST_YEARS:]
    return counts if len(counts) >= _LEAST_YEARS else counts[:0]


def autocorrelations(counts: np.ndarray) -> list[Autocorrelation]:
    """The sample ACF, and the PACF that follows from it by the Yule-Walker equations."""
    size = len(counts)
    if not size or counts.min() == counts.max():
        return []
    from scipy.linalg import solve_toeplitz

    centred = counts - counts.mean()
    acf = np.correlate(centred, centred, "full")[size - 1 :] / (centred @ centred)
    return [
        Autocorrelation(
            lag=lag,
            acf=acf[lag],
            pacf=solve_toeplitz(acf[:lag], acf[1 : lag + 1])[-1],
            std_error=size**-0.5,
        )
        for lag in range(1, min(size // 2, _MOST_LAGS) + 1)
    ]


def poisson_tests(counts: np.ndarray) -> list[StatisticalTest]:
    """Kolmogorov and Smirnov's test that the counts follow a Poisson law with their own mean.

    The usual tables do not hold for counts or for a fitted mean. So the p-value comes from sharing
    the same number of events among the years at random, which is exact whatever the true mean.
    """
    size = len(counts)
    total = int(counts.sum())
    if not total:
        return []
    shared = np.random.default_rng(0).multinomial(total, np.full(size, 1 / size), _REPLICATES)
    records = np.sort(np.vstack([counts.astype(int), shared]), axis=1)
    least = records.min()
    # The probability of each count or fewer, from one below the least.
    at_most = special.pdtr(np.arange(least - 1, records.max() + 1), total / size)
    at_most = np.nan_to_num(at_most)
    shares = np.arange(size + 1) / size
    above = shares[1:] - at_most[records - least + 1]
    below = at_most[records - least] - shares[:-1]
    distances = np.maximum(above, below).max(axis=1)
    p_value = np.mean(distances >= distances[0] - 1e-12)
    return [StatisticalTest(name="poisson_counts", statistic=distances[0], p_value=p_value)]
