"""What an engine returns for one bond."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from models.base import Notice
from models.results import EngineReport, Metrics, PerilLoss, RiskMetrics, TableError, YearLoss
from pricing_core.contract.terms import Contract
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.payments import Payments


class YearOnRisk(NamedTuple):
    """The losses of the first full year on risk, on which market spreads rest.

    The last three fields give the error of any figure that is read from simulated `losses`.
    """

    metrics: RiskMetrics
    losses: LossDistribution
    # The same distribution with each batch of paths left out in turn, if batches were kept.
    jackknife: Sequence[LossDistribution] = ()
    unseen_chance: float = 0.0  # The standard error of the chance of a loss worse than any drawn.
    greatest_loss: float = 1.0  # The most that can be lost, as a fraction of the principal.


class EngineResult(NamedTuple):
    """A bond's loss profile and risk, with their errors. Only `profile` is under the distortion."""

    payments: Payments
    profile: np.ndarray
    metrics: Metrics
    term_losses: LossDistribution
    first_year_on_risk: YearOnRisk
    report: EngineReport
    warnings: list[Notice]
    by_year: Callable[[], list[YearLoss]]  # Only whole results need it, and sweeps do not.
    half_width: float  # Of the price's interval.
    std_error: float = 0.0
    error_bound: float | None = None
    table_error: TableError | None = None
    by_peril: Sequence[PerilLoss] = ()

    @property
    def price(self) -> float:
        # Not a dot product, whose digits may depend on the number of BLAS threads.
        return self.payments.riskless_price + (self.payments.price_weights * self.profile).sum()


def risk_metrics(
    attached: float, exhausted: float, lost: float, errors: Sequence[float] = (0.0, 0.0, 0.0, 0.0)
) -> RiskMetrics:
    """The metrics at one horizon, held in order so that rounding cannot make them contradict.

    `lost` is the expected loss as a fraction of the principal outstanding. `errors` are the
    standard errors of the three arguments, and then of the conditional expected loss.
    """
    attached = min(max(0.0, attached), 1.0)
    lost = min(max(0.0, lost), attached)
    return RiskMetrics(
        attachment_probability=attached,
        attachment_probability_std_error=errors[0],
        exhaustion_probability=min(max(0.0, exhausted), lost),
        exhaustion_probability_std_error=errors[1],
        expected_loss=lost,
        expected_loss_std_error=errors[2],
        conditional_expected_loss=lost / attached if attached else 0.0,
        conditional_expected_loss_std_error=errors[3],
    )


def year_loss(
    risk_year: int, lost: float, chance: float | None, errors: Sequence[float] = (0.0, 0.0)
) -> YearLoss:
    """The risk of a year, of which the bond's first is 0. `errors` are those of the two figures."""
    return YearLoss(
        year=risk_year + 1,
        expected_loss=lost,
        expected_loss_std_error=errors[0],
        loss_probability=chance and min(max(chance, 0.0), 1.0),
        loss_probability_std_error=errors[1],
    )


def both_horizons(contract: Contract, term: RiskMetrics, first_year: RiskMetrics) -> Metrics:
    """The metrics to maturity and over the first year, with the annualised expected loss."""
    annualised = term.expected_loss / contract.schedule.remaining_life
    return Metrics(term=term, first_year=first_year, annualised_expected_loss=annualised)
