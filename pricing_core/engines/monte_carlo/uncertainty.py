"""Standard errors and intervals from a simulation's sums, honest when hits are few or none."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from models.base import Notice
from pricing_core.engines.monte_carlo.figures import FOURTHS, SQUARES, TOTAL
from pricing_core.engines.monte_carlo.simulation import Simulation, Sums
from pricing_core.engines.monte_carlo.strata import MAX_WEIGHT
from pricing_core.valuation.result import MetricErrors

Z_95 = float(special.ndtri(0.975))

# The mean of a Poisson count that comes out as 0 one time in 40.
_UNSEEN_HITS = -math.log(0.025)
_FEW_HITS = 20
# Differences this small beside a figure's own size are rounding, not sampling.
_ROUNDING = 1e-13
# The quantile tables end at a probability of 3e-17 an event.
_LEAST_MARGIN = 1e-10

_UNSEEN = (
    "the error is a bound on what they could have missed. Check the trigger's units, or use the "
    "exact engine."
)
_ROUGH = "it is rough, and the interval is widened. Use more paths."
_FAR = "the result rests on the model's far tail. Check that trigger and losses share a unit."


class PriceError(NamedTuple):
    std_error: float
    margin: float  # Half the width of the 95% interval.
    warnings: tuple[Notice, ...] = ()


class Reading:
    """The mean and the error of each of a simulation's figures."""

    def __init__(self, simulation: Simulation, sums: Sums) -> None:
        source, moments = simulation.source, sums.moments
        self.paths = paths = float(sums.paths[0])
        self.conditional = bool(sums.paths[1])
        self._max_weight = MAX_WEIGHT if simulation.tailored else 1.0
        means, errors = moments[:, TOTAL] / paths, np.sqrt(moments[:, SQUARES]) / paths
        errors[errors <= _ROUNDING * np.abs(means)] = 0.0
        # How many equal differences would give these sums: the hits that the error rests on.
        hits = moments[:, SQUARES] ** 2 / np.maximum(moments[:, FOURTHS], 1e-300)
        certain = source.idle or source.census is not None
        self.means: list[float] = means.tolist()
        self._errors: list[float] = errors.tolist()
        self._quantiles: list[float] = special.stdtrit(np.maximum(hits, 1.0), 0.975).tolist()
        self._hits: list[float] = hits.tolist()
        # A figure that could vary but never did is not thereby known to be exact.
        unseen = (errors == 0) & (np.diff(simulation.figures.starts) > 0) & (not certain)
        self._unseen: list[bool] = unseen.tolist()

    def std_error(self, figure: int) -> float:
        """Of a figure between 0 and 1. If it never varied, what one path could move it by."""
        return 1 / self.paths if self._unseen[figure] else self._errors[figure]

    def metric_errors(self, first: int) -> MetricErrors:
        """From the four figures of a horizon. A ratio's error comes by the delta method."""
        attached, _, lost, both = (error**2 for error in self._errors[first : first + 4])
        conditional = 0.0
        if self.means[first] > 0:
            ratio = self.means[first + 2] / self.means[first]
            variance = lost - ratio * (both - lost - attached) + ratio**2 * attached
            if variance > 1e-12 * lost:
                conditional = math.sqrt(variance) / self.means[first]
        errors = self.std_error(first), self.std_error(first + 1), self.std_error(first + 2)
        return (*errors, conditional)

    def price_error(self, price: int, attached: int, face: float, at_stake: float) -> PriceError:
        """`price` and `attached` are figures, and `at_stake` is the most that a path can lose."""
        error = face * self._errors[price]
        margin = error * self._quantiles[price]
        one_path = at_stake / self.paths
        unseen = min(_UNSEEN_HITS * self._max_weight * one_path, at_stake)
        chance = self.means[attached]
        if (self._unseen[attached] and chance == 0) or (
            self._unseen[price] and not self.means[price]
        ):
            what = "No path lost principal" if error else "No path hit the trigger"
            notice = self._notice("no_hits", what, _UNSEEN)
            return PriceError(max(error, one_path), max(margin, unseen), notice)
        if self._unseen[price]:
            notice = self._notice("no_variation", "Every group of paths lost the same", _UNSEEN)
            return PriceError(one_path, unseen, notice)
        if error and self._hits[price] < _FEW_HITS:
            # Forced paths differ so in weight that a few of them say little of those not drawn.
            margin = max(margin, unseen * self.conditional)
            what = f"The error rests on only about {max(self._hits[price], 1):.0f} hits"
            return PriceError(error, margin, self._notice("few_hits", what, _ROUGH))
        if error and 0 < chance * self.paths < 1:
            what = f"With a probability of {chance:.2g}, the trigger would not be hit by chance"
            margin = max(margin, _LEAST_MARGIN * at_stake)
            return PriceError(error, margin, self._notice("remote_trigger", what, _FAR))
        return PriceError(error, margin)

    def _notice(self, code: str, what: str, advice: str) -> tuple[Notice]:
        return (Notice(code=code, detail=f"{what} in {self.paths:,.0f} paths, so {advice}"),)
