"""The parametric families, accurate in both tails.

Methods may overflow to infinity on the way to a right answer, so callers evaluate them under
`np.errstate(all="ignore")`.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from pricing_core._numerics.law import Law


class HazardLaw(Law):
    """A law given by its cumulative hazard function, which in statistics is −log P(X > x)."""

    @abstractmethod
    def hazard(self, x: np.ndarray) -> np.ndarray:
        """−log P(X > x)."""

    @abstractmethod
    def at_hazard(self, hazard: np.ndarray) -> np.ndarray:
        """The inverse of `hazard`."""

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.hazard(x))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-self.hazard(x))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self.at_hazard(-np.log1p(-p))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self.at_hazard(-np.log(q))


def shape_log(z: np.ndarray, shape: float) -> np.ndarray:
    """log(1 + shape·z) / shape: z at a shape of 0, and infinite outside the support."""
    if abs(shape) < 1e-100:
        return z
    return np.log1p(np.maximum(shape * z, -1.0)) / shape


def shape_exp(y: np.ndarray, shape: float) -> np.ndarray:
    """The inverse of `shape_log`."""
    if abs(shape) < 1e-100:
        return y
    return np.expm1(shape * y) / shape


class NormalLaw(Law):
    """The standard normal law."""

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return special.ndtr(x)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return special.ndtr(-x)

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return special.ndtri(p)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return -special.ndtri(q)


@dataclass(frozen=True)
class LognormalLaw(Law):
    mu: float
    sigma: float

    def _score(self, x: np.ndarray) -> np.ndarray:
        return (np.log(np.maximum(x, 0.0)) - self.mu) / self.sigma

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return special.ndtr(self._score(x))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return special.ndtr(-self._score(x))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return np.exp(self.mu + self.sigma * special.ndtri(p))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return np.exp(self.mu - self.sigma * special.ndtri(q))


@dataclass(frozen=True)
class GammaLaw(Law):
    shape: float
    scale: float

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return special.gammainc(self.shape, np.maximum(x, 0.0) / self.scale)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return special.gammaincc(self.shape, np.maximum(x, 0.0) / self.scale)

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self.scale * special.gammaincinv(self.shape, p)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self.scale * special.gammainccinv(self.shape, q)


@dataclass(frozen=True)
class WeibullLaw(HazardLaw):
    shape: float
    scale: float

    def hazard(self, x: np.ndarray) -> np.ndarray:
        return (np.maximum(x, 0.0) / self.scale) ** self.shape

    def at_hazard(self, hazard: np.ndarray) -> np.ndarray:
        return self.scale * hazard ** (1 / self.shape)


@dataclass(frozen=True)
class GpdLaw(HazardLaw):
    threshold: float
    scale: float
    shape: float

    def hazard(self, x: np.ndarray) -> np.ndarray:
        return shape_log(np.maximum(x - self.threshold, 0.0) / self.scale, self.shape)

    def at_hazard(self, hazard: np.ndarray) -> np.ndarray:
        return self.threshold + self.scale * shape_exp(hazard, self.shape)


@dataclass(frozen=True)
class BurrLaw(HazardLaw):
    c: float
    k: float
    scale: float

    def hazard(self, x: np.ndarray) -> np.ndarray:
        return self.k * np.logaddexp(0.0, self.c * np.log(np.maximum(x, 0.0) / self.scale))

    def at_hazard(self, hazard: np.ndarray) -> np.ndarray:
        y = hazard / self.k
        return self.scale * np.exp((y + np.log(-np.expm1(-y))) / self.c)


@dataclass(frozen=True)
class GevLaw(Law):
    location: float
    scale: float
    shape: float

    def _rate_above(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-shape_log((x - self.location) / self.scale, self.shape))

    def _at_rate(self, rate: np.ndarray) -> np.ndarray:
        return self.location + self.scale * shape_exp(-np.log(rate), self.shape)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-self._rate_above(x))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._rate_above(x))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self._at_rate(-np.log(p))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self._at_rate(-np.log1p(-q))


def _beta_ppf(a: float, b: float, p: np.ndarray) -> np.ndarray:
    """scipy's root finder gives NaN at some tiny p, where the series' first term is enough."""
    x = special.betaincinv(a, b, p)
    lost = np.isnan(x) & (p < 1e-8)
    return (
        np.where(lost, np.exp((np.log(p * a) + special.betaln(a, b)) / a), x) if lost.any() else x
    )


@dataclass(frozen=True)
class BetaLaw(Law):
    minimum: float
    maximum: float
    a: float
    b: float

    def _unit(self, x: np.ndarray) -> np.ndarray:
        return np.clip((x - self.minimum) / (self.maximum - self.minimum), 0.0, 1.0)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return special.betainc(self.a, self.b, self._unit(x))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return special.betainc(self.b, self.a, 1 - self._unit(x))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self.minimum + (self.maximum - self.minimum) * _beta_ppf(self.a, self.b, p)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self.maximum - (self.maximum - self.minimum) * _beta_ppf(self.b, self.a, q)


@dataclass(frozen=True)
class TruncatedLaw(HazardLaw):
    """A law given that it exceeds a threshold."""

    law: Law
    threshold: float

    def _share(self) -> np.ndarray:
        return self.law.sf(np.array(self.threshold))

    def hazard(self, x: np.ndarray) -> np.ndarray:
        return -np.log(np.minimum(self.law.sf(x) / self._share(), 1.0))

    def at_hazard(self, hazard: np.ndarray) -> np.ndarray:
        share = self._share()
        below = self.law.cdf(np.array(self.threshold))
        # Each tail is taken from its own end, where its probability keeps its digits.
        p = np.asarray(below - share * np.expm1(-hazard))
        q = np.asarray(share * np.exp(-hazard))
        x = np.empty(p.shape)
        lower = p < q
        x[lower] = self.law.ppf(p[lower])
        x[~lower] = self.law.isf(q[~lower])
        return np.maximum(x, self.threshold)


class DiscreteLaw(Law):
    """Given values with relative weights. Repeated values are merged."""

    def __init__(self, values: np.ndarray, weights: np.ndarray) -> None:
        self.values, place = np.unique(values[weights > 0], return_inverse=True)
        merged = np.bincount(place, weights[weights > 0])
        # Summed from each end before dividing, so that both tails keep their digits.
        below, above = np.cumsum(merged), np.cumsum(merged[::-1])
        self._cdf = np.append(0.0, below / below[-1])
        self._sf = np.append((above / above[-1])[::-1], 0.0)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._cdf[np.searchsorted(self.values, x, side="right")]

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self._sf[np.searchsorted(self.values, x, side="right")]

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self._cdf[1:-1], p)]

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(-self._sf[1:-1], -q)]

    def atoms(self) -> np.ndarray:
        return self.values
