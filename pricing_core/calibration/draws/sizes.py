"""Draws of a fitted law of size, or of waiting time.

Under the true law, the n + 1 gaps that n sorted values leave have probabilities that are uniform
on the simplex, whatever that law is. So each draw gives the gaps such random probabilities, and
finds the member of the family that comes closest to them: it maximises Σ weight × ln P(gap). This
is a Bayesian bootstrap of the maximum spacing estimate (Cheng and Amin, 1983; Rubin, 1981).

Resampling the values themselves would give no weight to the gap above the largest, and so would
make the draws' tails too light.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from models.base import MAX_AMOUNT
from pricing_core.calibration.families import ParametricFamily, get_family, log_probability
from pricing_core.calibration.kept import KeptExceedances, KeptSizes, KeptWaits, OrderStatistics
from pricing_core.calibration.likelihood import FitError, Parameter, maximise
from pricing_core.calibration.point_process import annual_maximum
from pricing_core.calibration.sample import CondensedSample, condense
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.laws.families import BetaLaw

Spec = dict[str, Any]

# The mean weight of the gaps below the least value and above the greatest; the others' is 1. Giving
# these 1 too makes tails too heavy, and giving them a half too light. This value was chosen by
# simulating lognormal and GPD samples of 60, for a 90% interval to miss about evenly on each side.
_END_WEIGHT = 0.7


def draw_severity(
    data: KeptSizes, spec: Spec, rng: np.random.Generator, checkpoint: Checkpoint
) -> Spec:
    """The fitted severity `spec`, with its parameters drawn afresh."""
    if spec["type"] == "empirical":
        weights = rng.gamma(spec.get("weights") or np.ones(len(spec["values"])))
        return spec | {"weights": weights.tolist()}
    refit = partial(_refit, rng=rng, checkpoint=checkpoint)
    if spec["type"] != "spliced":
        family = get_family(spec["type"], data.threshold)
        return spec | refit(family, spec, data.values, data.threshold)
    assert data.body
    assert data.tail
    joint = spec["threshold"]
    body = spec["body"]
    is_beta = body["type"] == "beta"
    family = _beta(data.threshold, joint) if is_beta else get_family(body["type"], data.threshold)
    return spec | {
        "body": body | refit(family, body, data.body, data.threshold, joint),
        "tail_probability": rng.beta(data.tail.size + 0.5, data.body.size + 0.5),
        **refit(get_family("gpd", joint), spec, data.tail, joint),
    }


def draw_annual_maximum(
    data: KeptExceedances, spec: Spec, rng: np.random.Generator, checkpoint: Checkpoint
) -> Spec:
    """The GEV law of a `point_process` fit, from draws of its rate and of its excesses' law."""
    family = get_family("gpd" if spec["shape"] else "exponential")
    tail = _refit(family, {}, data.excesses, 0.0, rng=rng, checkpoint=checkpoint)
    rate = rng.gamma(data.excesses.size + 0.5) / data.years
    location, scale, shape = annual_maximum(data.threshold, np.array([rate, *tail.values()]))
    return spec | {"location": location, "scale": scale, "shape": shape}


def draw_wait(
    data: KeptWaits, state: Spec, rng: np.random.Generator, checkpoint: Checkpoint
) -> Spec:
    """The `rate` and `waiting_time` of a state, with whichever it has drawn afresh."""
    law = state.get("waiting_time")
    if law is None:
        size = data.waits.size
        return {"rate": state["rate"] * rng.gamma(size) / size}
    family = get_family(law["type"])
    beyond = data.censored_wait or None
    drawn = _refit(family, law, data.waits, 0.0, beyond=beyond, rng=rng, checkpoint=checkpoint)
    return {"waiting_time": law | drawn}


def _refit(
    family: ParametricFamily,
    estimates: Spec,
    sample: OrderStatistics,
    low: float | None,
    high: float = math.inf,
    *,
    beyond: float | None = None,
    rng: np.random.Generator,
    checkpoint: Checkpoint,
) -> dict[str, float]:
    """One draw of a family's parameters, for values that were seen only from `low` to `high`.

    The search starts from the fitted `estimates`. One more value is known to exceed `beyond`.
    """
    edges = np.array([-math.inf if low is None else low, *sample.values, high])
    weights = rng.gamma([_END_WEIGHT, *np.diff(sample.ranks), _END_WEIGHT])
    is_gap = edges[1:] > edges[:-1]
    weights = weights[is_gap]
    censored_weight = 0.0 if beyond is None else rng.exponential()

    def log_likelihood(values: np.ndarray) -> float:
        law = family.law(*values)
        above = law.sf(edges)
        # Differences of whichever function is the smaller keep their digits.
        gaps = above[:-1] - above[1:] if above[-1] < 0.5 else np.diff(law.cdf(edges))
        total = gaps.sum()
        if not total > 1e-90:
            return -math.inf
        ended = weights @ np.log(gaps[is_gap] / total)
        return ended + censored_weight * log_probability(law, beyond)

    usual = family.start(condense(np.array(sample.values)))
    fitted = [replace(each, start=estimates.get(each.name, each.start)) for each in usual]
    # An estimate that ends at the largest value leaves the last gap no probability.
    with suppress(FitError):
        return maximise(log_likelihood, fitted, checkpoint).named()
    return maximise(log_likelihood, usual, checkpoint).named()


def _beta(threshold: float | None, joint: float) -> ParametricFamily:
    """The beta body of a spliced law, as a family of which only the law and the start are used."""

    def start(sample: CondensedSample) -> list[Parameter]:
        least = sample.values[0]
        floor = threshold
        if floor is None:
            floor = 0.0 if least > 0 else max(2 * least - joint, -MAX_AMOUNT)
        room = least - floor
        minimum = Parameter("minimum", floor, floor, least - 1e-6 * room, unit=room)
        return [minimum, Parameter("a", 1, 1e-3, 1e6), Parameter("b", 1, 1e-3, 1e6)]

    def law(minimum: float, a: float, b: float) -> BetaLaw:
        return BetaLaw(minimum, joint, a, b)

    return replace(get_family("gamma"), law=law, start=start)
