"""Densities of Archimedean copulas with one level of nesting, all in logarithms.

The density is a mixed derivative of outer(Σ inner terms). By Faà di Bruno's formula each block of
indicators contributes a polynomial whose k-th coefficient goes with k more derivatives of the
outer generator (Hofert and Pham, 2013). Every term is positive, so nothing cancels.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

# One block: its indicators' uniform scores, one row each, and its theta. An indicator in no group
# is a block of its own, with the outer theta.
Block = tuple[np.ndarray, float]
# The logarithm of the coefficient of each order.
_Polynomial = dict[int, Any]


def log_density(family: str, theta: float, blocks: Sequence[Block]) -> np.ndarray:
    """The copula's log-density at each column of scores."""
    return _FAMILIES[family](theta, blocks)


def _gumbel(theta: float, blocks: Sequence[Block]) -> np.ndarray:
    terms, factors, jacobian = [], [], 0.0
    for scores, inner in blocks:
        logs = np.log(-np.log(scores))
        total = _log_sum(list(inner * logs))
        jacobian += ((inner - 1) * logs - np.log(scores) + math.log(inner)).sum(axis=0)
        terms.append(theta / inner * total)
        factors.append(_power_polynomial(theta / inner, total, len(scores)))
    total = _log_sum(terms)
    series = [
        coefficient + _log_sum(list(_power_polynomial(1 / theta, total, order).values()))
        for order, coefficient in reduce(_multiply, factors).items()
    ]
    return _log_sum(series) - np.exp(total / theta) + jacobian


def _clayton(theta: float, blocks: Sequence[Block]) -> np.ndarray:
    terms, factors, jacobian = [], [], 0.0
    for scores, inner in blocks:
        logs = np.log(scores)
        total = _clayton_sum(list(-inner * logs))
        jacobian += (math.log(inner) - (inner + 1) * logs).sum(axis=0)
        terms.append(theta / inner * total)
        factors.append(_power_polynomial(theta / inner, total, len(scores)))
    total = _clayton_sum(terms)
    series = [
        coefficient + np.log(1 / theta + np.arange(order)).sum() - (1 / theta + order) * total
        for order, coefficient in reduce(_multiply, factors).items()
    ]
    return _log_sum(series) + jacobian


def _frank(theta: float, blocks: Sequence[Block]) -> np.ndarray:
    """Frank's blocks multiply instead of adding, so their polynomials are in falling factorials."""
    terms, factors, jacobian = [], [], 0.0
    for scores, inner in blocks:
        logs, size, power = _log1m_exp(-inner * scores), len(scores), theta / inner
        jacobian += (math.log(inner) - inner * scores - logs).sum(axis=0)
        if size == 1:
            terms.append(logs[0])
            factors.append({1: 0.0})
            continue
        z = _frank_product(inner, list(logs))
        rest = _log1m_exp(z)
        term = _log1m_exp(power * rest)
        # The derivatives of 1 − (1 − z)^power with respect to ln z, relative to its value.
        plain = _log_falling(power, size)
        slopes = [
            _log_sum(
                [
                    stirling + plain[i - 1] + i * z + (power - i) * rest - term
                    for i, stirling in _bell([0.0] * order).items()
                ]
            )
            for order in range(1, size + 1)
        ]
        terms.append(term)
        factors.append(_bell(slopes))
    z = _frank_product(theta, terms)
    odds = z - _log1m_exp(z)
    product = reduce(lambda a, b: _multiply(a, b, falling=True), factors)
    series = [value + math.lgamma(order) + order * odds for order, value in product.items()]
    return _log_sum(series) - math.log(theta) + jacobian


def _log_sum(terms: Sequence[Any]) -> Any:
    return reduce(np.logaddexp, terms)


def _log1m_exp(x: Any) -> Any:
    """ln(1 − eˣ), accurate for every x below 0."""
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def _clayton_sum(logs: Sequence[np.ndarray]) -> np.ndarray:
    """ln(1 + Σ(eˣ − 1))."""
    total = _log_sum(logs)
    return total + np.log1p((1 - len(logs)) * np.exp(-total))


def _frank_product(theta: float, logs: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.add, logs) - (len(logs) - 1) * _log1m_exp(-theta)


def _log_falling(power: float, size: int) -> np.ndarray:
    """ln |power·(power − 1)·…| with 1 to `size` factors."""
    return np.cumsum(np.log(np.abs(power - np.arange(size))))


def _power_polynomial(power: float, log_base: np.ndarray, size: int) -> _Polynomial:
    """The Bell polynomials of the derivatives of base^power."""
    constants = _bell(list(_log_falling(power, size)))
    return {k: value + (power * k - size) * log_base for k, value in constants.items()}


def _bell(slopes: Sequence[Any]) -> _Polynomial:
    """The partial Bell polynomials B(n, k) of n slopes, by k."""
    table: list[_Polynomial] = [{0: 0.0}]
    for n in range(1, len(slopes) + 1):
        table.append(
            {
                k: _log_sum(
                    [
                        math.log(math.comb(n - 1, i - 1)) + slopes[i - 1] + table[n - i][k - 1]
                        for i in range(1, n + 1)
                        if k - 1 in table[n - i]
                    ]
                )
                for k in range(1, n + 1)
            }
        )
    return table[-1]


def _multiply(first: _Polynomial, second: _Polynomial, falling: bool = False) -> _Polynomial:
    terms: dict[int, list[Any]] = {}
    for a, left in first.items():
        for b, right in second.items():
            for shared in range(min(a, b) + 1 if falling else 1):
                ways = math.log(math.comb(a, shared) * math.perm(b, shared))
                terms.setdefault(a + b - shared, []).append(left + right + ways)
    return {order: _log_sum(parts) for order, parts in terms.items()}


_FAMILIES = {"gumbel": _gumbel, "clayton": _clayton, "frank": _frank}
