"""Densities of Archimedean copulas with one level of nesting, all in logarithms.

The density is a mixed derivative of outer(Σ inner terms). By Faà di Bruno's formula each group of
indicators contributes a polynomial whose k-th coefficient goes with k more derivatives of the
outer generator (Hofert and Pham, 2013). Every term is positive, so nothing cancels.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from pricing_core.risk.copulas.mixed import log_slope, pair_terms

# A group of indicators: their values in (0, 1), with a row for each indicator and a column for each
# event, and the group's theta. An ungrouped indicator is a group of one, with the outer theta.
Group = tuple[np.ndarray, float]
# A polynomial with positive coefficients, as the logarithm of the coefficient of each order.
_Polynomial = dict[int, Any]


def log_density(
    family: str, theta: float, groups: Sequence[Group], pair_family: str | None = None
) -> np.ndarray:
    """The copula's log-density at each event. `theta` is that of the outer copula.

    A Frank copula whose groups are all pairs of another family has that as its `pair_family`.
    """
    if pair_family:
        return _frank(theta, groups, pair_family)
    return _FAMILIES[family](theta, groups)


def _gumbel(theta: float, groups: Sequence[Group]) -> np.ndarray:
    """The log-density for the generator exp(−t^(1/θ))."""
    terms = []
    factors = []
    jacobian: np.ndarray | float = 0.0
    for uniforms, inner in groups:
        logs = np.log(-np.log(uniforms))
        total = _log_sum(inner * logs)
        jacobian += ((inner - 1) * logs - np.log(uniforms) + math.log(inner)).sum(axis=0)
        terms.append(theta / inner * total)
        factors.append(_power_polynomial(theta / inner, total, len(uniforms)))
    total = _log_sum(terms)
    series = [
        coefficient + _log_sum(_power_polynomial(1 / theta, total, order).values())
        for order, coefficient in reduce(_multiply, factors).items()
    ]
    return _log_sum(series) - np.exp(total / theta) + jacobian


def _clayton(theta: float, groups: Sequence[Group]) -> np.ndarray:
    """The log-density for the generator (1 + t)^(−1/θ)."""
    terms = []
    factors = []
    jacobian: np.ndarray | float = 0.0
    for uniforms, inner in groups:
        logs = np.log(uniforms)
        total = _clayton_sum(-inner * logs)
        jacobian += (math.log(inner) - (inner + 1) * logs).sum(axis=0)
        terms.append(theta / inner * total)
        factors.append(_power_polynomial(theta / inner, total, len(uniforms)))
    total = _clayton_sum(terms)
    series = [
        coefficient + np.log(1 / theta + np.arange(order)).sum() - (1 / theta + order) * total
        for order, coefficient in reduce(_multiply, factors).items()
    ]
    return _log_sum(series) + jacobian


def _frank(theta: float, groups: Sequence[Group], pair_family: str | None = None) -> np.ndarray:
    """The log-density for the generator −ln(1 − (1 − e^−θ)·e^−t) / θ.

    Its groups' terms multiply instead of adding, so their polynomials are in falling factorials.
    """
    terms = []
    factors = []
    jacobian: np.ndarray | float = 0.0
    for uniforms, inner in groups:
        if pair_family and len(uniforms) == 2:
            joint, slope, curvature = pair_terms(theta, pair_family, inner, uniforms)
            jacobian += log_slope(pair_family, inner, uniforms).sum(axis=0)
            terms.append(_log1m_exp(-theta * joint))
            factors.append({1: np.logaddexp(2 * slope, curvature), 2: 2 * slope})
            continue
        logs = _log1m_exp(-inner * uniforms)
        size = len(uniforms)
        power = theta / inner
        jacobian += (math.log(inner) - inner * uniforms - logs).sum(axis=0)
        if size == 1:
            terms.append(logs[0])
            factors.append({1: 0.0})
            continue
        z = _frank_product(inner, logs)
        rest = _log1m_exp(z)
        term = _log1m_exp(power * rest)
        # The derivatives of 1 − (1 − z)^power with respect to ln z, relative to its value.
        log_falling = _log_falling(power, size)
        derivatives = [
            _log_sum(
                stirling + log_falling[i - 1] + i * z + (power - i) * rest - term
                for i, stirling in _bell([0.0] * order).items()
            )
            for order in range(1, size + 1)
        ]
        terms.append(term)
        factors.append(_bell(derivatives))
    z = _frank_product(theta, terms)
    odds = z - _log1m_exp(z)
    product = reduce(partial(_multiply, falling=True), factors)
    series = [value + math.lgamma(order) + order * odds for order, value in product.items()]
    return _log_sum(series) - math.log(theta) + jacobian


def _log_sum(terms: Iterable[Any]) -> Any:
    """ln Σ eˣ over the terms x."""
    return reduce(np.logaddexp, terms)


def _log1m_exp(x: Any) -> Any:
    """ln(1 − eˣ), accurate for every x below 0."""
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def _clayton_sum(logs: Any) -> np.ndarray:
    """ln(1 + Σ(eˣ − 1))."""
    total = _log_sum(logs)
    return total + np.log1p((1 - len(logs)) * np.exp(-total))


def _frank_product(theta: float, logs: Any) -> np.ndarray:
    """ln(Π eˣ / (1 − e^−θ)^(n − 1)) over the n terms x in `logs`."""
    return reduce(np.add, logs) - (len(logs) - 1) * _log1m_exp(-theta)


def _log_falling(power: float, size: int) -> np.ndarray:
    """ln |power·(power − 1)·…| with 1 to `size` factors."""
    return np.cumsum(np.log(np.abs(power - np.arange(size))))


def _power_polynomial(power: float, log_base: np.ndarray, size: int) -> _Polynomial:
    """The partial Bell polynomials of the first `size` absolute derivatives of base^power."""
    constants = _bell(_log_falling(power, size))
    return {k: value + (power * k - size) * log_base for k, value in constants.items()}


def _bell(derivatives: Any) -> _Polynomial:
    """The partial Bell polynomials B(n, k), by k, from the logarithms of n derivatives."""
    table: list[_Polynomial] = [{0: 0.0}]
    for n in range(1, len(derivatives) + 1):
        row = {}
        for k in range(1, n + 1):
            row[k] = _log_sum(
                math.log(math.comb(n - 1, i - 1)) + derivatives[i - 1] + table[n - i][k - 1]
                for i in range(1, n + 1)
                if k - 1 in table[n - i]
            )
        table.append(row)
    return table[-1]


def _multiply(first: _Polynomial, second: _Polynomial, falling: bool = False) -> _Polynomial:
    """The product of two polynomials in powers or, with `falling`, in falling factorials."""
    terms: dict[int, list[Any]] = {}
    for a, left in first.items():
        for b, right in second.items():
            for shared in range(min(a, b) + 1 if falling else 1):
                ways = math.log(math.comb(a, shared) * math.perm(b, shared))
                terms.setdefault(a + b - shared, []).append(left + right + ways)
    return {order: _log_sum(parts) for order, parts in terms.items()}


_FAMILIES: dict[str, Callable[[float, Sequence[Group]], np.ndarray]] = {
    "gumbel": _gumbel,
    "clayton": _clayton,
    "frank": _frank,
}
