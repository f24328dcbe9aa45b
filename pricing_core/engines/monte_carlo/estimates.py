"""Means, standard errors and intervals from a simulation, honest when losses are few or none.

A simulation's scatter says nothing of the losses that it never drew. So an error that rests on few
of them is widened as if there had been two more, which is Agresti and Coull's rule for a
proportion. That holds the truth about 95 times in 100, however rare the losses are.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from models.base import Notice
from pricing_core.common.confidence import FEW_HITS, Z_95, effective_hits
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.engines.monte_carlo import strata
from pricing_core.engines.monte_carlo.estimators import FOURTHS, SQUARES, TOTAL
from pricing_core.engines.monte_carlo.simulation import RunningTotals, SamplingDesign, Simulation
from pricing_core.engines.monte_carlo.triggers.base import LossRange

# A hit is a pair of groups that differ. This is the mean number of hits at which a simulation
# still sees none, one time in 40.
_UNSEEN_HITS = -math.log(0.025)
_ADDED_HITS = 2
# A conditional expected loss is no surer than what this many unusual paths would move it by.
_LEAST_PATHS = 3
# A forced estimate whose error is over this share of it may be missing paths of full weight.
_ROUGH_SHARE = 0.2
# A price has a warning if the losses that were not drawn multiply its error by more than this.
_MOSTLY_UNSEEN = 2.0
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
_BOUND = (
    "the errors of the price and the expected loss are mostly an allowance for such losses, and "
    "are rough. Use more paths, or the exact engine if it can price this bond."
)


class PriceError(NamedTuple):
    std_error: float
    half_width: float  # Of the 95% interval.
    warnings: tuple[Notice, ...] = ()


class Estimates:
    """The mean and the error of each of a simulation's estimators, which are given by number.

    A horizon is given by the number of the first of its four estimators. `risk_years` says how
    many risk years each horizon reaches into.
    """

    def __init__(
        self,
        simulation: Simulation,
        totals: RunningTotals,
        design: SamplingDesign,
        risk_years: Mapping[int, int],
    ) -> None:
        moments = totals.moments
        self.paths = float(totals.paths[0])
        self.forced = design.forced
        # Where a small year cannot matter, a trigger judges each year alone, and losses just add.
        alone = simulation.sampler.context.skippable.year_floor > 0
        self._risk_years = dict.fromkeys(risk_years, 1) if alone else risk_years
        self._rarest_year = simulation.sampler.rarest_year
        self._max_weight = strata.MAX_WEIGHT if simulation.uneven else 1.0
        means = moments[:, TOTAL] / self.paths
        errors = np.sqrt(moments[:, SQUARES]) / self.paths
        errors[errors <= _ROUNDING * np.abs(means)] = 0.0
        hits = np.maximum(effective_hits(moments[:, SQUARES], moments[:, FOURTHS]), 1.0)
        weights = self._typical_weights(means, errors, design, simulation)
        self._losing_weights: list[float] = weights.tolist()  # Read only at a horizon's number.
        self.means: list[float] = means.tolist()
        self._errors: list[float] = errors.tolist()
        self._t_quantiles: list[float] = special.stdtrit(hits, 0.975).tolist()
        self._hits: list[float] = np.where(errors > 0, hits, 0.0).tolist()
        # An estimate that could vary but never did is not thereby known to be exact.
        self._certain = simulation.sampler.idle or simulation.sampler.enumerated is not None
        could_vary = (np.diff(simulation.estimators.starts) > 0) & (not self._certain)
        self._could_vary: list[bool] = could_vary.tolist()
        self._never_varied: list[bool] = ((errors == 0) & could_vary).tolist()

    def unseen_chance(self, horizon: int) -> float:
        """The standard error of the chance of a loss that is worse than any drawn.

        It is 0 if total losses were drawn often, since nothing is worse. It is also 0 if a year
        table has so few years that every run of them is likely to have been drawn.
        """
        if self._certain or self._hits[horizon + 1] >= FEW_HITS:
            return 0.0
        one_path = self._losing_weights[horizon] / self.paths
        if self._rarest_year ** self._risk_years[horizon] > _UNSEEN_HITS * one_path:
            return 0.0
        return math.sqrt(_ADDED_HITS) * one_path

    def _typical_weights(
        self,
        chances: np.ndarray,
        errors: np.ndarray,
        design: SamplingDesign,
        simulation: Simulation,
    ) -> np.ndarray:
        """For each estimate of a chance of loss, the typical weight of the paths that lose.

        A worse loss, which was not drawn, is taken to have the same weight.
        """
        # Small stratified uniforms give the losses, and forced paths share the chance between them.
        designed = np.interp(chances, *strata.mean_weights(design.strata, simulation.group_size))
        if design.forced:
            # An absorbed path is not forced. Nor, in effect, is one whose many small losses reach
            # the trigger by themselves, and where those matter the estimate is rough.
            absorbed = designed * (simulation.sampler.stratified_on == "absorption")
            # Paths are forced to lose within the term, so its chance sets every horizon's weights.
            forced = 2 * chances[list(self._risk_years)].max()
            designed = np.maximum(np.maximum(forced, absorbed), errors > _ROUGH_SHARE * chances)
        # Losses that the design does not bring about show their weight in their scatter.
        observed = self.paths * errors**2 / np.where(chances > 0, chances, 1.0)
        weights = np.minimum(np.maximum(designed, observed), self._max_weight)
        return np.where(chances > 0, weights, self._max_weight)

    def _unseen_loss(self, horizon: int, loss_range: LossRange) -> float:
        """What losses worse than those drawn add to the standard error of the expected loss."""
        chance = self.means[horizon]
        usual_loss = self.means[horizon + 2] / chance if chance > 0 else 0.0
        excess = loss_range.most_in_one_event - usual_loss
        return excess * self.unseen_chance(horizon) if excess > PRINCIPAL_TOLERANCE else 0.0

    def metric_errors(self, horizon: int, loss_range: LossRange) -> list[float]:
        """The standard errors of a horizon's four risk metrics.

        The conditional expected loss is a ratio, whose error comes by the delta method.
        """
        chance = self.means[horizon]
        attached = self._widened_error(horizon, horizon, 1.0)
        exhausted = self._widened_error(horizon + 1, horizon, 1.0)
        if chance <= 0:
            return [attached, exhausted, attached * loss_range.most_in_one_event, 0.0]
        ratio = self.means[horizon + 2] / chance
        lost = self._widened_error(horizon + 2, horizon, ratio)
        unseen = self._unseen_loss(horizon, loss_range)
        conditional = math.hypot(self._ratio_error(horizon, ratio), unseen)
        # Nearly every loss may be the same, and the few that differ not have been drawn.
        gap = max(ratio - loss_range.least, loss_range.most - ratio)
        if gap > PRINCIPAL_TOLERANCE and not self._certain:
            one_path = gap * self._rare_weight(horizon, ratio) / self.paths
            conditional = max(conditional, _LEAST_PATHS * one_path)
        return [attached, exhausted, math.hypot(lost, unseen), min(conditional / chance, 0.5)]

    def part_error(self, estimator: int, term: int, loss_range: LossRange, is_loss: bool) -> float:
        """The error of one year's or one peril's part of the risk over the term.

        That part is an expected loss if `is_loss`, and otherwise a probability. If it rests on few
        hits, those that are added may be anywhere, so they have the greatest weight.
        """
        error = self._errors[estimator]
        unseen = self._unseen_loss(term, loss_range) if is_loss else 0.0
        if self._hits[estimator] < FEW_HITS and self._could_vary[estimator]:
            size = loss_range.most_in_one_event if is_loss else 1.0
            unseen = max(unseen, math.sqrt(_ADDED_HITS) * size * self._max_weight / self.paths)
        return math.hypot(error, unseen)

    def _widened_error(self, estimator: int, horizon: int, size: float) -> float:
        """The error of one of a horizon's estimators, to which a path typically adds `size`.

        If it rests on few hits, it is what it would be with the added ones.
        """
        error = self._errors[estimator]
        if self._hits[estimator] >= FEW_HITS or not self._could_vary[estimator]:
            return error
        weight = self._rare_weight(horizon, self.means[estimator] / max(size, 1e-300))
        return math.hypot(error, math.sqrt(_ADDED_HITS) * size * weight / self.paths)

    def _rare_weight(self, horizon: int, share: float) -> float:
        """The weight of a path with the rarer of two outcomes, if the worse has this share.

        Paths that do better than most are in the widest strata.
        """
        if share > 0.5 and self.means[horizon] > 0.5:
            return self._max_weight
        return self._losing_weights[horizon]

    def _ratio_error(self, horizon: int, ratio: float) -> float:
        """The standard error of the expected loss less `ratio` times the attachment probability."""
        attached, _, lost, both = (error**2 for error in self._errors[horizon : horizon + 4])
        variance = lost - ratio * (both - lost - attached) + ratio**2 * attached
        return math.sqrt(variance) if variance > 1e-12 * lost else 0.0

    def price_error(
        self, price: int, term: int, loss_range: LossRange, face: float, at_stake: float
    ) -> PriceError:
        """A price's error, from its estimator and those of the horizon at maturity.

        `at_stake` is the most that a path can lose.
        """
        error = face * self._errors[price]
        half_width = error * self._t_quantiles[price]
        one_path = at_stake / self.paths
        missed = min(_UNSEEN_HITS * self._max_weight * one_path, at_stake)
        chance = self.means[term]
        if any(self._never_varied[k] and not self.means[k] for k in (term, price)):
            what = "No path lost principal" if error else "No path hit the trigger"
            notice = self._notice("no_hits", what, _UNSEEN)
            return PriceError(max(error, one_path), max(half_width, missed), notice)
        if self._never_varied[price]:
            notice = self._notice("no_variation", "Every group of paths lost the same", _UNSEEN)
            return PriceError(one_path, missed, notice)
        if not error:
            return PriceError(0.0, 0.0)

        unseen = at_stake * self._unseen_loss(term, loss_range)
        std_error = math.hypot(error, unseen)
        half_width = math.hypot(half_width, Z_95 * unseen)
        if self._hits[price] < FEW_HITS:
            # Forced paths differ so in weight that a few of them say little of those not drawn.
            half_width = max(half_width, missed * self.forced)
            what = f"The error rests on only about {self._hits[price]:.0f} hits"
            return PriceError(std_error, half_width, self._notice("few_hits", what, _ROUGH))
        if 0 < chance * self.paths < 1:
            what = f"With a probability of {chance:.2g}, the trigger would not be hit by chance"
            half_width = max(half_width, _LEAST_HALF_WIDTH * at_stake)
            return PriceError(std_error, half_width, self._notice("remote_trigger", what, _FAR))
        if std_error > _MOSTLY_UNSEEN * error:
            what = "The bond's largest losses were seldom or never drawn"
            return PriceError(std_error, half_width, self._notice("unseen_losses", what, _BOUND))
        return PriceError(std_error, half_width)

    def _notice(self, code: str, what: str, advice: str) -> tuple[Notice]:
        return (Notice(code=code, detail=f"{what} in {self.paths:,.0f} paths, so {advice}"),)
