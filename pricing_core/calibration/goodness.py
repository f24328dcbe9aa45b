"""Goodness-of-fit tests for a fitted law, and tests of a series of residuals."""

import math

import numpy as np
from scipy import special

from models.diagnostics import StatisticalTest
from pricing_core.calibration.sample import blocks
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import Law

_MOST_BINS = 200


def chi_square_test(name: str, statistic: float, freedom: int) -> StatisticalTest:
    """The result of a test whose statistic is chi-square with `freedom` degrees of freedom."""
    statistic = min(max(statistic, 0.0), 1e300)
    p_value = special.chdtrc(freedom, statistic)
    return StatisticalTest(
        name=name, statistic=statistic, p_value=p_value, degrees_of_freedom=freedom
    )


def law_tests(
    law: Law, values: np.ndarray, free_parameters: int, checkpoint: Checkpoint
) -> list[StatisticalTest]:
    """Test a fitted law against sorted values: Kolmogorov-Smirnov, Anderson-Darling, chi-square.

    The chi-square bins are equally likely, and expect at least five values each. Where that leaves
    no degree of freedom after the fitted parameters, that test is left out.
    """
    size = len(values)
    bins = max(min(int(2 * size**0.4), size // 5, _MOST_BINS), 1)
    counts = np.zeros(bins)
    ks_distance = 0.0
    darling_sum = 0.0
    for part in blocks(size, checkpoint):
        survival = np.clip(law.sf(values[part]), 1e-300, 1 - 1e-16)
        middles = (np.arange(part.start, part.stop) + 0.5) / size
        ks_distance = max(ks_distance, np.abs(1 - survival - middles).max() + 0.5 / size)
        darling_sum += (
            middles * np.log1p(-survival) + (1 - middles) * np.log(survival) + 0.5
        ).sum()
        counts += np.bincount(np.minimum((survival * bins).astype(int), bins - 1), minlength=bins)
    # Stephens' correction makes the limiting law serve for small samples.
    scaled = ks_distance * (math.sqrt(size) + 0.12 + 0.11 / math.sqrt(size))
    darling = max(-2 * darling_sum, 1e-3)
    tests = [
        StatisticalTest(
            name="kolmogorov_smirnov", statistic=ks_distance, p_value=special.kolmogorov(scaled)
        ),
        StatisticalTest(
            name="anderson_darling", statistic=darling, p_value=_anderson_darling_p_value(darling)
        ),
    ]
    if bins - 1 > free_parameters:
        pearson = ((counts - size / bins) ** 2).sum() * bins / size
        tests.append(chi_square_test("chi_square", pearson, bins - 1 - free_parameters))
    return tests


def residual_tests(residuals: np.ndarray, fitted_lags: int = 0) -> list[StatisticalTest]:
    """Ljung-Box for independence and Jarque-Bera for normality."""
    size = len(residuals)
    centred = residuals - residuals.mean()
    standardised = centred / max(centred.std(), 1e-300)
    squares = standardised * standardised
    jarque_bera = (squares @ standardised / size) ** 2 / 6 + (
        squares @ squares / size - 3
    ) ** 2 / 24
    return [
        ljung_box_test(standardised, fitted_lags),
        chi_square_test("jarque_bera", size * jarque_bera, 2),
    ]


def ljung_box_test(standardised: np.ndarray, fitted_lags: int = 0) -> StatisticalTest:
    """Test a series with a mean of 0 and a variance of 1 for autocorrelation, at up to 10 lags."""
    size = len(standardised)
    lags = min(max(min(10, size // 5), fitted_lags + 1), size - 1)
    total = sum(
        (standardised[lag:] @ standardised[:-lag]) ** 2 / (size - lag) for lag in range(1, lags + 1)
    )
    return chi_square_test("ljung_box", total * (size + 2) / size, max(lags - fitted_lags, 1))


def _anderson_darling_p_value(z: float) -> float:
    """The large-sample p-value, by the approximation of Marsaglia and Marsaglia (2004)."""
    if z < 2:
        series = np.polyval([0.00168691, -0.011672, 0.0347962, -0.0649821, 0.247105, 2.00012], z)
        return 1 - math.exp(-1.2337141 / z) / math.sqrt(z) * float(series)
    series = np.polyval([-0.0003146, 0.008056, -0.082433, 0.43424, -2.30695, 1.0776], z)
    return -math.expm1(-math.exp(series))
