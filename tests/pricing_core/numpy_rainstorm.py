"""The multi-indicator bond in vectorised NumPy, as a yardstick for the engine.

It takes the rainstorm cases' shapes of request: whole years, yearly rates, a fixed coupon, spliced
beta-GPD severities attached by quantile in their tails, CIR rates, and a copula that may nest the
first two indicators. Only values above their attachments are put through a quantile function.

Copulas use Marshall and Olkin's frailties. Nested Clayton and Frank frailties can be drawn only by
rejection or long sums, which are slow or endless at large theta, so for those the pair's first
arrival is drawn from the outer frailty and its second by inversion.
"""

import itertools
import math

import numpy as np

_BATCH_EVENTS = 1 << 15


def price(request: dict, paths: int, seed: int) -> tuple[float, float]:
    """The price and its standard error."""
    rng, bond = np.random.default_rng(seed), request["bond"]
    years = int(bond["term_years"])
    rates = np.array(request["risk"]["frequency"]["rates"][:years])
    discount = _cir_discount(request["rates"], np.arange(1.0, years + 1))
    step, total, squares = max(1, int(_BATCH_EVENTS / (rates.sum() + 1))), 0.0, 0.0
    for done in range(0, paths, step):
        counts = rng.poisson(rates, (min(step, paths - done), years))
        alpha, factor = _yearly_scores(rng, request, counts.ravel())
        closing = np.cumprod(factor.reshape(-1, years), axis=1)
        opening = np.column_stack([np.ones(len(counts)), closing[:, :-1]])
        coupons = bond["coupon"]["rate"] * (alpha.reshape(-1, years) * opening) @ discount
        values = bond["face_value"] * (coupons + closing[:, -1] * discount[-1])
        total, squares = total + values.sum(), squares + values @ values
    mean = total / paths
    return mean, math.sqrt(max(squares / paths - mean**2, 0.0) / (paths - 1))


def _yearly_scores(
    rng: np.random.Generator, request: dict, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each year's coupon retention, and what its principal is multiplied by."""
    risk, trigger = request["risk"], request["bond"]["trigger"]
    copula = risk["copula"]
    inner = copula["groups"][0]["theta"] if copula.get("groups") else None
    shape = len(trigger["attachments"]), int(counts.sum())
    if shape[0] == 2 and inner:
        outer, inner = inner, None
    else:
        outer = copula["theta"]
    tails = _COPULAS[copula["family"]](rng, outer, inner, shape)

    reach = np.array([[1 - attachment["quantile"]] for attachment in trigger["attachments"]])
    events = np.flatnonzero((tails < reach).any(axis=0))
    tails = np.minimum(tails[:, events], reach)
    excesses = [
        1 - _tail_value(indicator["severity"], own) / _tail_value(indicator["severity"], tail)
        for indicator, own, tail in zip(risk["indicators"], reach, tails, strict=False)
    ]
    coupon = math.prod(1 - a for a in excesses)
    principal = math.prod(1 - a * b for a, b in itertools.combinations(excesses, 2))
    year = np.repeat(np.arange(len(counts)), counts)[events]
    triples = np.bincount(year, (tails < reach).sum(axis=0) >= 3, len(counts))
    retention = trigger["retention"]
    by_every_event = trigger.get("triple_retention", retention) == "max"
    halved = (triples > 0) & (triples == counts if by_every_event else True)
    alpha = _retain(retention, coupon, year, counts)
    beta = _retain(trigger.get("pair_retention", retention), principal, year, counts)
    return alpha, np.where(halved, beta / 2, beta)


def _retain(retention: str, scores: np.ndarray, year: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Events that are left out of `scores` score 1."""
    if retention == "mean":
        return 1 - np.bincount(year, 1 - scores, len(counts)) / np.maximum(counts, 1)
    kept = np.ones(len(counts))
    if retention == "max":
        kept[(np.bincount(year, minlength=len(counts)) == counts) & (counts > 0)] = 0.0
    {"max": np.maximum, "min": np.minimum, "product": np.multiply}[retention].at(kept, year, scores)
    return kept


def _tail_value(severity: dict, tail: np.ndarray) -> np.ndarray:
    growth = (tail / severity["tail_probability"]) ** -severity["shape"] - 1
    return severity["threshold"] + severity["scale"] / severity["shape"] * growth


def _log_stable(rng: np.random.Generator, index: float, count: int) -> np.ndarray:
    """The logarithm of a positive stable variable, by Kanter's formula."""
    angle, rest = math.pi * rng.random(count), 1 - index
    ratio = np.log(np.sin(rest * angle) / rng.standard_exponential(count))
    return np.log(np.sin(index * angle)) + (rest * ratio - np.log(np.sin(angle))) / index


def _gumbel(
    rng: np.random.Generator, outer: float, inner: float | None, shape: tuple[int, int]
) -> np.ndarray:
    """Like the next two, this returns 1 − U by indicator and event."""
    frailty = _log_stable(rng, 1 / outer, shape[1])
    logs = np.log(rng.standard_exponential(shape))
    if inner:
        logs[:2] = (logs[:2] - _log_stable(rng, outer / inner, shape[1])) * (outer / inner)
    return -np.expm1(-np.exp((logs - frailty) / outer))


def _clayton(
    rng: np.random.Generator, outer: float, inner: float | None, shape: tuple[int, int]
) -> np.ndarray:
    exposures = rng.standard_exponential(shape) / rng.standard_gamma(1 / outer, shape[1])
    hazards = np.log1p(exposures) / outer
    if inner:
        first = np.expm1(inner * hazards[0])
        by_new = inner / outer * np.log1p(exposures[1] / (1 + exposures[0]))
        by_same = rng.standard_exponential(shape[1]) / (1 - outer / inner)
        gap = (1 + first) * np.expm1(np.minimum(by_new, by_same))
        hazards[:2] = np.log1p(_pair(rng, first, gap)) / inner
    return -np.expm1(-hazards)


def _frank(
    rng: np.random.Generator, outer: float, inner: float | None, shape: tuple[int, int]
) -> np.ndarray:
    def tail(theta: float, exposure: np.ndarray) -> np.ndarray:
        return np.log1p(-math.expm1(theta) * np.expm1(-exposure)) / theta

    def exposure(theta: float, tail: np.ndarray) -> np.ndarray:
        return -np.log1p(-np.minimum(np.expm1(theta * tail) / math.expm1(theta), 1 - 2.0**-53))

    # Kemp's algorithm for the logarithmic series.
    decay = np.log1p(1 / np.expm1(outer * rng.random(shape[1])))
    frailty = 1 + np.floor(rng.standard_exponential(shape[1]) / decay)
    draws = rng.standard_exponential(shape)
    exposures = draws / frailty
    if not inner:
        return tail(outer, exposures)
    with np.errstate(divide="ignore"):
        exposures[1] = exposures[0] + draws[1] / (frailty - 1)
    tails = tail(outer, exposures)
    by_unit, by_family = rng.standard_exponential((2, shape[1]))
    first = exposure(inner, tails[0])
    second = exposure(inner, np.minimum(tails[1], tails[0] + by_family / (inner - outer)))
    tails[:2] = tail(inner, _pair(rng, first, np.minimum(second - first, by_unit)))
    return tails


def _pair(rng: np.random.Generator, first: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Two exposures, from their total when the first arrives and the wait for the other."""
    later = rng.random(len(first)) < 0.5
    return first / 2 + gap * np.array([later, ~later])


def _cir_discount(rates: dict, times: np.ndarray) -> np.ndarray:
    speed, variance = rates["mean_reversion"], rates["volatility"] ** 2
    root = math.sqrt(speed**2 + 2 * variance)
    growth = np.expm1(root * times)
    below = 2 * root + (speed + root) * growth
    level = 2 * root * np.exp((speed + root) * times / 2) / below
    exponent = 2 * speed * rates["long_run_mean"] / variance
    return level**exponent * np.exp(-2 * growth / below * rates["initial"])


_COPULAS = {"gumbel": _gumbel, "clayton": _clayton, "frank": _frank}
