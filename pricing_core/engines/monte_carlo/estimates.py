"""Means, standard errors and intervals from a simulation, honest when losses are few or none."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from models.base import Notice
from pricing_core.engines.monte_carlo.estimators import FOURTHS, SQUARES, TOTAL
from pricing_core.engines.monte_carlo.simulation import RunningTotals, Simulation
from pricing_core.engines.monte_carlo.strata import MAX_WEIGHT

Z_95 = float(special.ndtri(0.975))

# A hit is a pair of groups that differ. This is the mean number of hits at which a simulation
# still sees none, one time in 40.
_UNSEEN_HITS = -math.log(0.025)
_FEW_HITS = 20
# Differences this small beside an estimate's own size are rounding, not sampling.
_ROUNDING = 1e-13
# An interval is at least this share of the riskless price, for a trigger so remote that it may lie
# beyond the quantile tables, which end at a probability of 3e-17 an event.
_LEAST_HALF_WIDTH = 1e-10

_UNSEEN = (
    "the error is a bound on what they could have missed. Check the trigger's units, or use the "
    "exact engine if it can price this bond."
)
_ROUGH = "it is rough, and the interval is widened. Use more paths."
_FAR = "the result rests on the model's far tail. Check that trigger and losses share a unit."


class PriceError(NamedTuple):
    std_error: float
    half_width: float  # Of the 95% interval.
    warnings: tuple[Notice, ...] = ()


class Estimates:
    """The mean and the error of each of a simulation's estimators, which are given by number."""

    def __init__(self, simulation: Simulation, totals: RunningTotals) -> None:
        moments = totals.moments
        self.paths = float(totals.paths[0])
        self.forced = bool(totals.paths[1])
        self._max_weight = MAX_WEIGHT if simulation.uneven else 1.0
        means = moments[:, TOTAL] / self.paths
        errors = np.sqrt(moments[:, SQUARES]) / self.paths
        errors[errors <= _ROUNDING * np.abs(means)] = 0.0
        # How many hits of equal size would give these moments: the number that the error rests on.
        hits = moments[:, SQUARES] ** 2 / np.maximum(moments[:, FOURTHS], 1e-300)
        self.means: list[float] = means.tolist()
        self._errors: list[float] = errors.tolist()
        self._t_quantiles: list[float] = special.stdtrit(np.maximum(hits, 1.0), 0.975).tolist()
        self._hits: list[float] = hits.tolist()
        # An estimate that could vary but never did is not thereby known to be exact.
        certain = simulation.sampler.idle or simulation.sampler.enumerated is not None
        could_vary = (np.diff(simulation.estimators.starts) > 0) & (not certain)
        self._never_varied: list[bool] = ((errors == 0) & could_vary).tolist()

    def metric_errors(self, first: int) -> list[float]:
        """The standard errors of the four risk metrics, from a horizon's estimators at `first`.

        A metric that never varied gets what one path could move it by. The conditional expected
        loss is a ratio, whose error comes by the delta method.
        """
        attached, _, lost, both = (error**2 for error in self._errors[first : first + 4])
        conditional = 0.0
        if self.means[first] > 0:
            ratio = self.means[first + 2] / self.means[first]
            variance = lost - ratio * (both - lost - attached) + ratio**2 * attached
            if variance > 1e-12 * lost:
                conditional = math.sqrt(variance) / self.means[first]
        plain = range(first, first + 3)
        errors = [1 / self.paths if self._never_varied[k] else self._errors[k] for k in plain]
        return [*errors, conditional]

    def price_error(self, price: int, attached: int, face: float, at_stake: float) -> PriceError:
        """A price's error, from the estimators of the price and of the attachment probability.

        `at_stake` is the most that a path can lose.
        """
        error = face * self._errors[price]
        half_width = error * self._t_quantiles[price]
        one_path = at_stake / self.paths
        unseen = min(_UNSEEN_HITS * self._max_weight * one_path, at_stake)
        chance = self.means[attached]
        if any(self._never_varied[k] and not self.means[k] for k in (attached, price)):
            what = "No path lost principal" if error else "No path hit the trigger"
            notice = self._notice("no_hits", what, _UNSEEN)
            return PriceError(max(error, one_path), max(half_width, unseen), notice)
        if self._never_varied[price]:
            notice = self._notice("no_variation", "Every group of paths lost the same", _UNSEEN)
            return PriceError(one_path, unseen, notice)
        if error and self._hits[price] < _FEW_HITS:
            # Forced paths differ so in weight that a few of them say little of those not drawn.
            half_width = max(half_width, unseen * self.forced)
            what = f"The error rests on only about {max(self._hits[price], 1):.0f} hits"
            return PriceError(error, half_width, self._notice("few_hits", what, _ROUGH))
        if error and 0 < chance * self.paths < 1:
            what = f"With a probability of {chance:.2g}, the trigger would not be hit by chance"
            half_width = max(half_width, _LEAST_HALF_WIDTH * at_stake)
            return PriceError(error, half_width, self._notice("remote_trigger", what, _FAR))
        return PriceError(error, half_width)

    def _notice(self, code: str, what: str, advice: str) -> tuple[Notice]:
        return (Notice(code=code, detail=f"{what} in {self.paths:,.0f} paths, so {advice}"),)
