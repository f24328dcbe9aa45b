"""A bond's market spreads, each with its Monte Carlo standard error."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from models.base import Notice
from models.results import MarketSpread, RiskMetrics
from models.spreads import LaneSpread, QuotedSpread, SpreadModel, WangSpread
from pricing_core.common.confidence import Z_95
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.result import YearOnRisk
from pricing_core.market.spreads import lane_spread, multiple, wang_spread
from pricing_core.valuation.margin import PromisedPayments

# A Wang spread has a warning if the losses that were not drawn could raise it by this share.
_MOST_UNSEEN = 0.02


def market_spreads(
    models: Sequence[SpreadModel], year: YearOnRisk, promised: PromisedPayments
) -> tuple[list[MarketSpread], list[Notice]]:
    """The spread and the price under each model, and a warning if any could be much too low."""
    metrics = year.metrics
    spreads = []
    warnings = []
    for model in models:
        if isinstance(model, WangSpread):
            spread = wang_spread(model, year.losses.fractions, year.losses.exceedance())
            unseen = _unseen_load(model, year, spread)
            scatter = _wang_scatter(model, year, spread)
            error = math.hypot(scatter, unseen / Z_95)
            if unseen > max(_MOST_UNSEEN * spread, Z_95 * scatter):
                warnings = [_unseen_notice(spread, unseen)]
        elif isinstance(model, LaneSpread):
            spread = _lane(model, metrics.expected_loss, metrics.attachment_probability)
            error = _lane_error(model, metrics, spread)
        elif isinstance(model, QuotedSpread):
            spread = model.spread
            error = 0.0
        else:
            spread = model.multiple * metrics.expected_loss
            error = model.multiple * metrics.expected_loss_std_error
        price = promised.price_at(spread)
        found = MarketSpread(
            type=model.type,
            spread=spread,
            std_error=error,
            multiple=multiple(spread, metrics.expected_loss),
            price=price,
            price_std_error=abs(price - promised.price_at(spread + error)),
        )
        spreads.append(found)
    return spreads, warnings


def _lane(model: LaneSpread, expected_loss: float, chance: float) -> float:
    return float(lane_spread(expected_loss, chance, model.gamma, model.alpha, model.beta))


def _lane_error(model: LaneSpread, metrics: RiskMetrics, spread: float) -> float:
    """The error of Lane's spread by the delta method, from the relative errors of the metrics.

    The expected loss is the product of the attachment probability and the conditional expected
    loss, so its error gives their covariance. If no loss was drawn, this is the spread at one
    standard error of each.
    """
    loss = metrics.expected_loss
    if loss <= 0:
        chance_error = metrics.attachment_probability_std_error
        return _lane(model, metrics.expected_loss_std_error, chance_error)
    of_chance = metrics.attachment_probability_std_error / metrics.attachment_probability
    of_size = metrics.conditional_expected_loss_std_error / metrics.conditional_expected_loss
    of_loss = metrics.expected_loss_std_error / loss
    most = of_chance * of_size
    covariance = min(max((of_loss**2 - of_chance**2 - of_size**2) / 2, -most), most)
    # What the spread gains for each relative change in the two factors.
    by_chance = loss + model.alpha * (spread - loss)
    by_size = loss + model.beta * (spread - loss)
    variance = (by_chance * of_chance) ** 2 + (by_size * of_size) ** 2
    return math.sqrt(max(variance + 2 * by_chance * by_size * covariance, 0.0))


def _wang_scatter(model: WangSpread, year: YearOnRisk, spread: float) -> float:
    """The part of a Wang spread's error that shows in the paths drawn, by the jackknife.

    The few batches measure it roughly, so it is widened by Student's t. Without batches, it is what
    the spread falls by if all losses are one standard error of the expected loss less likely.
    """
    metrics = year.metrics
    if not (metrics.expected_loss and metrics.expected_loss_std_error):
        return 0.0
    count = len(year.jackknife)
    if count:
        spreads = [wang_spread(model, each.fractions, each.exceedance()) for each in year.jackknife]
        error = math.sqrt((count - 1) * float(np.var(spreads)))
        return error * float(special.stdtrit(count - 1, 0.975)) / Z_95
    scale = max(1 - metrics.expected_loss_std_error / metrics.expected_loss, 0.0)
    return spread - wang_spread(model, year.losses.fractions, scale * year.losses.exceedance())


def _unseen_load(model: WangSpread, year: YearOnRisk, spread: float) -> float:
    """How much a Wang spread would rise if the greatest loss were as likely as it yet might be.

    The transform loads remote losses so heavily that those never drawn can matter.
    """
    if not year.unseen_chance:
        return 0.0
    fractions = np.append(year.losses.fractions, year.greatest_loss)
    chances = np.append(year.losses.probabilities, Z_95 * year.unseen_chance)
    order = np.argsort(fractions, kind="stable")
    raised = LossDistribution(fractions[order], chances[order])
    return max(wang_spread(model, raised.fractions, raised.exceedance()) - spread, 0.0)


def _unseen_notice(spread: float, unseen: float) -> Notice:
    return Notice(
        code="spread_rests_on_unseen_losses",
        detail="Wang's model loads remote losses heavily, and the largest were seldom or never "
        f"drawn. Its spread of {spread:.4g} could be too low by about {unseen:.2g}, and its "
        "standard error is rough. Use more paths, or the exact engine if it can price this bond.",
    )
