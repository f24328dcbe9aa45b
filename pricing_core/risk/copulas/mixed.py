"""Pairs of any family nested in a Frank copula: their draws, and their part in its density.

Write φ for an inverse generator, and t = φ(u₁) + φ(u₂) for a pair's own. The outer copula sees the
pair as g(t), where g is the outer φ of the pair's generator. The nesting is valid if g is concave.

The Frank copula's frailty V has the logarithmic law. Given V, the pair's two coordinates exceed
t₁ and t₂ with the probability exp(−V·g(t₁ + t₂)). So given the first, the second exceeds x with
the probability exp(−V·(g(t₁ + x) − g(t₁))) × g′(t₁ + x) / g′(t₁). As g is concave, each factor is
the survival function of a law, and the second coordinate is the lesser of a draw from each.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from pricing_core.risk.copulas.distribution import Archimedean

# g′ is inverted from its values at these logits of the pair's distribution function.
_LOGITS = np.linspace(-36, 36, 14_401)
_EDGE = 1e-15


def log_slope(family: str, theta: float, u: np.ndarray) -> np.ndarray:
    """ln |φ′(u)|, where φ is the family's inverse generator."""
    if family == "frank":
        return math.log(theta) - theta * u - np.log(-np.expm1(-theta * u))
    if family == "gumbel":
        return math.log(theta) + (theta - 1) * np.log(-np.log(u)) - np.log(u)
    return math.log(theta) - (theta + 1) * np.log(u)


def pair_terms(
    outer: float, family: str, theta: float, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Gumbel or Clayton pair's distribution function at two rows of values, ln g′ and ln |g″|."""
    joint = np.clip(Archimedean(family, theta, (0, 1)).cdf(uniforms), _EDGE, 1 - _EDGE)
    own = log_slope(family, theta, joint)
    first = log_slope("frank", outer, joint) - own
    # The slope of ln g′ against the logarithm of the distribution function.
    elasticity = theta + 1 if family == "clayton" else 1 + (theta - 1) / -np.log(joint)
    elasticity = elasticity - outer * joint / -np.expm1(-outer * joint)
    return joint, first, first + np.log(np.maximum(elasticity, 1e-300) / joint) - own


def fill_frank_pairs(
    copula: Archimedean, chances: np.ndarray, uniforms: Iterator[np.ndarray], tails: np.ndarray
) -> None:
    """Set `tails[i, e]` to 1 − Uᵢ for event e. Small `chances` give large frailties.

    Each item of `uniforms` has one more random number for every event.
    """
    outer = copula.theta
    # Kemp's method: the frailty is geometric, with a random chance of stopping.
    log_going_on = _log1m_exp(outer * next(uniforms))
    frailty = np.floor(1 + np.log(np.maximum(chances, 1e-300)) / log_going_on)

    def exponential() -> np.ndarray:
        return -np.log(next(uniforms))

    for member in copula.members:
        tails[member] = _frank_tail(outer, exponential() / frailty)
    for pair in copula.groups:
        coordinate = exponential() / frailty
        first = _frank_tail(outer, coordinate)
        by_frailty = _frank_tail(outer, coordinate + exponential() / frailty)
        # This is 1 less the pair's distribution function at the values drawn.
        either = np.minimum(by_frailty, _lower_slope(outer, pair, first, exponential()))
        tails[pair.members[0]] = first
        tails[pair.members[1]] = _other_tail(pair, first, either)


def _log1m_exp(x: np.ndarray) -> np.ndarray:
    """ln(1 − e⁻ˣ), accurate for every x above 0."""
    with np.errstate(divide="ignore"):
        return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def _frank_tail(theta: float, coordinates: np.ndarray) -> np.ndarray:
    """1 less the Frank generator at these coordinates."""
    tails = np.log1p(-math.expm1(theta) * np.expm1(-coordinates)) / theta
    return np.clip(tails, _EDGE, 1 - _EDGE)


def _lower_slope(outer: float, pair: Archimedean, tails: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The tail probabilities at which ln g′ is lower `by` so much than it is at `tails`."""
    grid = special.expit(_LOGITS)
    slopes = log_slope("frank", outer, grid) - log_slope(pair.family, pair.theta, grid)
    slopes = np.maximum.accumulate(slopes)
    start = np.interp(-special.logit(tails), _LOGITS, slopes)
    return special.expit(-np.interp(start - by, slopes, _LOGITS))


def _other_tail(pair: Archimedean, first: np.ndarray, either: np.ndarray) -> np.ndarray:
    """1 − U₂, from 1 − U₁ and 1 − C(U₁, U₂), as φ(U₂) = φ(C) − φ(U₁)."""
    whole = pair.log_inverse(np.clip(either, first, 1 - _EDGE))
    rest = whole + _log1m_exp(np.maximum(whole - pair.log_inverse(first), 1e-300))
    return np.clip(pair.tail_at(rest), _EDGE, 1 - _EDGE)
