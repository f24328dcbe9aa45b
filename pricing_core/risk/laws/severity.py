"""From a severity schema to its law, with splicing, the floor at zero and Wang's distortion."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from models import severity as schema
from pricing_core.common.errors import InputError, within
from pricing_core.risk.laws import families
from pricing_core.risk.laws.families import Law


class SplicedLaw(Law):
    """The body, truncated at the tail's threshold, and the tail with a given probability."""

    def __init__(self, body: Law, tail: families.GpdLaw, tail_probability: float) -> None:
        self._body = body
        self._tail = tail
        self._tail_probability = tail_probability
        with np.errstate(all="ignore"):
            below = float(body.cdf(np.array(tail.threshold)))
        if below < 1e-100:
            raise InputError(
                "/body",
                f"The body has no probability up to the threshold of {tail.threshold:g}. Raise "
                "the threshold, or check the body's units.",
            )
        self._stretch = (1 - tail_probability) / below

    def cdf(self, x: np.ndarray) -> np.ndarray:
        tail = 1 - self._tail_probability * self._tail.sf(x)
        return np.where(x < self._tail.threshold, self._stretch * self._body.cdf(x), tail)

    def sf(self, x: np.ndarray) -> np.ndarray:
        body = np.maximum(1 - self._stretch * self._body.cdf(x), self._tail_probability)
        return np.where(x < self._tail.threshold, body, self._tail_probability * self._tail.sf(x))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self._quantile(p, 1 - p)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self._quantile(1 - q, q)

    def _quantile(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        in_tail = q < self._tail_probability
        x = np.empty(np.shape(p))
        x[in_tail] = self._tail.isf(np.asarray(q)[in_tail] / self._tail_probability)
        body = self._body.ppf(np.minimum(np.asarray(p)[~in_tail] / self._stretch, 1.0))
        x[~in_tail] = np.minimum(body, self._tail.threshold)
        return x

    def atoms(self) -> np.ndarray:
        atoms = self._body.atoms()
        return atoms[atoms <= self._tail.threshold]

    def kinks(self) -> np.ndarray:
        return np.union1d(self.atoms(), [self._tail.threshold])


@dataclass(frozen=True)
class FlooredLaw(Law):
    """The law of max(X, 0)."""

    law: Law

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x < 0, 0.0, self.law.cdf(x))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x < 0, 1.0, self.law.sf(x))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return np.maximum(self.law.ppf(p), 0.0)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return np.maximum(self.law.isf(q), 0.0)

    def atoms(self) -> np.ndarray:
        return np.union1d(np.maximum(self.law.atoms(), 0.0), [0.0])

    def kinks(self) -> np.ndarray:
        return np.union1d(np.maximum(self.law.kinks(), 0.0), [0.0])


@dataclass(frozen=True)
class WangLaw(Law):
    """The law with distribution function Φ(Φ⁻¹(F) − kappa)."""

    law: Law
    kappa: float

    def _score(self, x: np.ndarray) -> np.ndarray:
        q = self.law.sf(x)
        return np.where(q < 0.5, -special.ndtri(q), special.ndtri(self.law.cdf(x))) - self.kappa

    def _at_score(self, score: np.ndarray) -> np.ndarray:
        z = np.asarray(score + self.kappa)
        x = np.empty(z.shape)
        x[z > 0] = self.law.isf(special.ndtr(-z[z > 0]))
        x[z <= 0] = self.law.ppf(special.ndtr(z[z <= 0]))
        return x

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return special.ndtr(self._score(x))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return special.ndtr(-self._score(x))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self._at_score(special.ndtri(p))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self._at_score(-special.ndtri(q))

    def atoms(self) -> np.ndarray:
        return self.law.atoms()

    def kinks(self) -> np.ndarray:
        return self.law.kinks()


def resolve_law(spec: schema.Severity) -> Law:
    """The law as written, negative values included. Error pointers are relative to `spec`."""
    law = _whole_law(spec)
    threshold = getattr(spec, "truncated_at", None)
    if threshold is None:
        return law
    with np.errstate(all="ignore"):
        if law.sf(np.array(float(threshold))) < 1e-200:
            raise InputError(
                "/truncated_at",
                f"The law has no probability above {threshold:g}. Lower this, or check its units.",
            )
    return families.TruncatedLaw(law, threshold)


def _whole_law(spec: schema.Severity) -> Law:
    match spec:
        case schema.Lognormal():
            return families.LognormalLaw(spec.mu, spec.sigma)
        case schema.Exponential():
            return families.WeibullLaw(1.0, spec.mean)
        case schema.Gamma():
            return families.GammaLaw(spec.shape, spec.scale)
        case schema.Weibull():
            return families.WeibullLaw(spec.shape, spec.scale)
        case schema.Gev():
            return families.GevLaw(spec.location, spec.scale, spec.shape)
        case schema.Gpd():
            return families.GpdLaw(spec.threshold, spec.scale, spec.shape)
        case schema.Burr():
            return families.BurrLaw(spec.c, spec.k, spec.scale)
        case schema.Empirical():
            values = np.array(spec.values, dtype=float)
            weights = np.ones_like(values) if spec.weights is None else np.array(spec.weights)
            return families.DiscreteLaw(values, weights)
        case schema.Spliced():
            tail = families.GpdLaw(spec.threshold, spec.scale, spec.shape)
            return SplicedLaw(_body_law(spec), tail, spec.tail_probability)
    raise InputError("/calibration_id", "Replace this reference by the calibration's `spec`.")


def _body_law(spec: schema.Spliced) -> Law:
    body = spec.body
    if isinstance(body, schema.BetaBody):
        return families.BetaLaw(body.minimum, spec.threshold, body.a, body.b)
    with within("/body"):
        return resolve_law(body)


def loss_law(spec: schema.Severity, kappa: float = 0.0) -> Law:
    """The law of one event's loss: distorted by `kappa`, and with negative draws counted as 0."""
    law = resolve_law(spec)
    return FlooredLaw(WangLaw(law, kappa) if kappa else law)


def tail_index(spec: schema.Severity) -> float:
    """The law has finite moments of every order below this, and of no other."""
    if isinstance(spec, schema.Gev | schema.Gpd | schema.Spliced) and spec.shape > 0:
        return 1 / spec.shape
    return spec.c * spec.k if isinstance(spec, schema.Burr) else np.inf
