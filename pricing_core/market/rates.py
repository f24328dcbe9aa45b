"""Closed-form discount factors. Rates are independent of catastrophes, so none is simulated."""

import math
from typing import TypeGuard

import numpy as np

from models.rates import (
    CirRates,
    CurveRates,
    FlatRates,
    Rates,
    VasicekPairRates,
    VasicekProcess,
    VasicekRates,
)
from pricing_core.common.errors import InputError

# Taylor coefficients of (x − 2(1 − e⁻ˣ) + (1 − e⁻²ˣ)/2) / x³, highest power first.
_VARIANCE_SERIES = [
    (-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(9, -1, -1)
]


def discount_factors(rates: Rates, times: np.ndarray) -> np.ndarray:
    """The value of 1 paid at each time, in years from the valuation."""
    with np.errstate(all="ignore"):
        log_factors = _log_discount(rates, times)
    if not (-230 < log_factors.min() <= log_factors.max() < 14):
        raise InputError(
            "/rates",
            "These parameters give absurd discount factors over this term. Check that the rates "
            "and the volatility are fractions, such as 0.01 for 1%.",
        )
    return np.exp(log_factors)


def stated_rates(rates: Rates) -> list[float]:
    """The levels of interest among a model's parameters."""
    match rates:
        case FlatRates():
            return [rates.rate]
        case CurveRates():
            return [point.zero_rate for point in rates.points]
        case VasicekPairRates():
            return [r for p in (rates.discount, rates.index) for r in (p.initial, p.long_run_mean)]
        case VasicekRates() | CirRates():
            return [rates.initial, rates.long_run_mean]
    return [0.0]


def has_own_index(rates: Rates) -> TypeGuard[VasicekPairRates]:
    """Whether the model has a floating index apart from the rate that it discounts at."""
    return isinstance(rates, VasicekPairRates)


def expected_index(rates: VasicekPairRates, times: np.ndarray) -> np.ndarray:
    """The floating rate to expect at each time, allowing for its link with the discount factor.

    It is E[D·i] / E[D], where D discounts to that time and i = exp(index) − 1 is fixed then.
    The integrated discount rate and the index are jointly normal, so their covariance just
    shifts the index's mean.
    """
    index = rates.index
    a, b = rates.discount.mean_reversion, index.mean_reversion
    decay = np.exp(-b * times)
    mean = index.long_run_mean + (index.initial - index.long_run_mean) * decay
    variance = index.volatility**2 * _annuity(2 * b, times)
    if a + b < 1e-7:
        overlap = times**2 / 2 * (1 - (a + 2 * b) * times / 3)
    else:
        overlap = (_annuity(b, times) - decay * _annuity(a, times)) / (a + b)
    covariance = rates.correlation * rates.discount.volatility * index.volatility * overlap
    return np.expm1(mean + variance / 2 - covariance)


def _log_discount(rates: Rates, times: np.ndarray) -> np.ndarray:
    match rates:
        case FlatRates():
            return -rates.rate * times
        case CurveRates():
            knots = np.array([0.0, *(point.time for point in rates.points)])
            zeros = np.array([0.0, *(point.zero_rate for point in rates.points)])
            inside = np.interp(times, knots, knots * zeros)
            return -np.where(times > knots[-1], zeros[-1] * times, inside)
        case VasicekRates():
            return _vasicek(rates, times)
        case VasicekPairRates():
            return _vasicek(rates.discount, times)
        case CirRates():
            return _cir(rates, times)
    raise InputError("/rates/calibration_id", "Replace this reference by the calibration's `spec`.")


def _annuity(speed: float, times: np.ndarray) -> np.ndarray:
    """(1 − exp(−speed·t)) / speed, which is t at a speed of 0."""
    return -np.expm1(-speed * times) / speed if abs(speed) > 1e-100 else times


def _vasicek(process: VasicekProcess, times: np.ndarray) -> np.ndarray:
    """The logarithm of Vasicek's discount factor."""
    speed = process.mean_reversion
    level = process.long_run_mean
    mean = level * times + (process.initial - level) * _annuity(speed, times)
    x = speed * times
    # The closed form cancels catastrophically under weak reversion.
    shape = np.where(
        x < 0.1,
        np.polyval(_VARIANCE_SERIES, x),
        (x + 2 * np.expm1(-x) - np.expm1(-2 * x) / 2) / x**3,
    )
    return process.volatility**2 * times**3 * shape / 2 - mean


def _cir(rates: CirRates, times: np.ndarray) -> np.ndarray:
    """The logarithm of Cox, Ingersoll and Ross's discount factor.

    The textbook formula is rearranged so that nothing is divided by the volatility.
    """
    speed = rates.mean_reversion + rates.market_price_of_risk
    variance = max(rates.volatility**2, 1e-16)
    # The formula is even in the root; this sign keeps speed + root away from 0.
    root = math.copysign(math.sqrt(speed**2 + 2 * variance), speed)
    annuity = _annuity(root, times)
    y = -variance * annuity / (speed + root)
    log_ratio = np.where(np.abs(y) < 1e-100, 1.0, np.log1p(y) / y)
    pull = 2 * rates.mean_reversion * rates.long_run_mean / (speed + root)
    return -pull * (times - annuity * log_ratio) - rates.initial * annuity / (1 + y)
