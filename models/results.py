"""The pricing result."""

import datetime
from typing import Literal

from models.base import Notice, Schema
from models.hazard import BasisRisk, CatalogueSummary
from models.job_result import JobResult
from models.uncertainty import FitSummary, Uncertainty

RiskLoad = Literal["none", "distortion"]


class Interval(Schema):
    """A range for the true price, in the face value's unit."""

    low: float
    """Lower end."""
    high: float
    """Upper end."""


class RiskMetrics(Schema):
    """Risk to the principal outstanding at the valuation: undistorted, with no issuer default."""

    attachment_probability: float
    """Probability that any principal is lost."""
    attachment_probability_std_error: float
    """Its Monte Carlo standard error."""
    exhaustion_probability: float
    """Probability that all principal is lost."""
    exhaustion_probability_std_error: float
    """Its Monte Carlo standard error."""
    expected_loss: float
    """Mean fraction of principal lost."""
    expected_loss_std_error: float
    """Its Monte Carlo standard error."""
    conditional_expected_loss: float
    """Mean fraction lost, given that any is; 0 if none ever is."""
    conditional_expected_loss_std_error: float
    """Its Monte Carlo standard error."""


class Metrics(Schema):
    """Risk over two horizons."""

    term: RiskMetrics
    """From the valuation to maturity."""
    first_year: RiskMetrics
    """Over the year after the valuation, or to maturity if that is sooner."""
    annualised_expected_loss: float
    """Term expected loss divided by the years to maturity, counted from issue if that is later."""


class YearLoss(Schema):
    """The risk of one risk year, relative to the principal outstanding at the valuation."""

    year: int
    """The risk year, counting from 1 at issue."""
    expected_loss: float
    """Mean fraction of principal written down in that year. These add up to the term's."""
    expected_loss_std_error: float
    """Its Monte Carlo standard error."""
    loss_probability: float | None
    """Probability of any write-down in that year. These do not add up. The exact engine gives null
    after the first year where it cannot tell, as for `steps` with several sizes of loss."""
    loss_probability_std_error: float
    """Its Monte Carlo standard error."""


class PerilLoss(Schema):
    """The write-downs that one peril's events cause."""

    name: str
    """The peril."""
    expected_loss: float
    """Mean fraction of the principal outstanding. These add up to the term's."""
    expected_loss_std_error: float
    """Its Monte Carlo standard error."""


class StateAtValuation(Schema):
    """Where the bond stands at the valuation."""

    principal_outstanding: float
    """Fraction of the original face value not yet written off."""
    loss_to_date: float
    """The running sum that `steps` or an aggregate layer watches, after covers and event terms."""
    events_to_date: int
    """Events that have entered an occurrence layer since its last reset."""


class CashFlow(Schema):
    """What one payment date is worth. Amounts are in the face value's unit, net of issuer default.

    A payment made early, at a wipe-out or an absorption, is carried forward to its period's end.
    """

    time: float
    """Years from the valuation."""
    date: datetime.date | None = None
    """The day, for a dated bond."""
    discount_factor: float
    """Value at the valuation of 1 paid then."""
    expected_coupon: float
    """Mean interest paid."""
    expected_principal: float
    """Mean principal repaid."""
    present_value: float
    """Discount factor × (coupon + principal). These sum to the price."""


class LossCurvePoint(Schema):
    """One point of the distribution of principal lost by maturity."""

    fraction: float
    """A fraction of the principal outstanding at the valuation."""
    probability: float
    """Probability of losing more than that."""


class MarketSpread(Schema):
    """The spread that one market model gives."""

    type: Literal["wang", "lane", "multiple", "quoted"]
    """The model."""
    spread: float
    """Yearly spread, as a fraction of principal."""
    std_error: float
    """Its Monte Carlo standard error."""
    multiple: float | None
    """Spread divided by the expected loss of the first full year on risk; null if that is 0."""
    price: float | None = None
    """The full price at which `discount_margin` would equal this spread, in the face value's
    unit. It is null only in results of earlier releases, as is its error."""
    price_std_error: float | None = None
    """Its Monte Carlo standard error."""


class PathEvent(Schema):
    """One event of a simulated life, and where it leaves the bond."""

    time: float
    """Years from the valuation."""
    loss: float | None
    """Its subject loss, in loss units, or its write-down under a `zones` trigger. It is null for
    an event that has indicators instead."""
    running_loss: float | None
    """The sum that `steps` or an aggregate layer then watches, after covers and event terms.
    Under any other trigger, the total of the losses since the valuation."""
    principal: float
    """Fraction of the original face value that is then not written off."""
    peril: str | None = None
    """Its peril, under a `multi_peril` risk."""
    indicators: list[float] | None = None
    """Its measures, in the order of a `multi_indicator` risk's."""
    diffusion: bool = False
    """Whether it is no event, but the move of a Brownian term since the last such entry."""


class SamplePath(Schema):
    """One simulated life of the bond, with no distortion and no issuer default."""

    events: list[PathEvent]
    """In order of time, from the valuation to the end of the risk."""
    principal: float
    """Fraction of the original face value that is left at maturity."""


class TableError(Schema):
    """Standard errors due to a year table's finite length, which more paths do not reduce."""

    price: float
    """Of the price, in the face value's unit."""
    attachment_probability: float
    """Of the term attachment probability."""
    expected_loss: float
    """Of the term expected loss."""
    warning: Notice | None = None
    """Says if so few of the table's years cause a loss that these errors cannot be trusted."""


class EngineReport(Schema):
    """What ran."""

    type: Literal["monte_carlo", "exact"]
    """The engine."""
    paths: int | None = None
    """Number of paths used by Monte Carlo."""
    seed: int | None = None
    """The seed used by Monte Carlo."""
    variance_reduction: list[str] | None = None
    """The techniques that Monte Carlo chose; empty if none."""
    version: str
    """Changes whenever the same request could give other digits."""


class PricingResult(JobResult):
    """A price, its error, its parts and the bond's risk. Amounts are in the face value's unit."""

    price: float
    """Full (dirty) price."""
    risk_load: RiskLoad | None = None
    """`none` if the price is a plain expected value, which is more than a market would pay, or
    `distortion` if it carries one. It is null only in results of earlier releases."""
    std_error: float
    """Monte Carlo standard error of the price; 0 from the exact engine."""
    confidence_interval: Interval
    """95% interval for the price; from the exact engine, the price ± `error_bound`."""
    error_bound: float | None = None
    """The exact engine's bound on the price's error."""
    table_std_error: TableError | None = None
    """For a year table, the error that comes from its finite length."""
    principal_value: float
    """The part of the price due to principal."""
    coupon_value: float
    """The part of the price due to coupons."""
    riskless_price: float
    """The price with no further catastrophe; issuer default still counts."""
    accrued_interest: float
    """Coupon earned in the current period up to the valuation."""
    clean_price: float
    """Price less accrued interest."""
    par_coupon: float | None
    """The fixed rate or spread that makes the clean price equal the principal outstanding,
    which is discounted from issue if that is still to come. Later resets keep their own rates.
    Null if the bond pays no coupon."""
    discount_margin: float | None = None
    """Given a market price: the yearly margin over the riskless rates that discounts the
    promised payments to it."""
    multiple: float | None = None
    """Discount margin divided by annualised expected loss."""
    metrics: Metrics
    """Risk to the principal."""
    by_year: list[YearLoss] | None = None
    """The rest of the current risk year, and each later one."""
    by_peril: list[PerilLoss] | None = None
    """One for each peril of a `multi_peril` risk, unless a warning says why not; else empty."""
    state: StateAtValuation | None = None
    """Where the bond stands. Like the two above, it is null only in results of earlier releases."""
    cash_flows: list[CashFlow]
    """One entry for each payment date."""
    loss_curve: list[LossCurvePoint]
    """Undistorted, over the remaining term, in steps of 1% of principal."""
    market_spreads: list[MarketSpread]
    """One for each of `spread_models`, in the order asked."""
    fits: list[FitSummary] | None = None
    """One for each `calibrated` model in the request; null if there is none."""
    uncertainty: Uncertainty | None = None
    """The effect of the fits' sampling error, if it was asked for."""
    sample_paths: list[SamplePath] | None = None
    """Independent and equally likely lives of the bond, if any were asked for."""
    catalogue: CatalogueSummary | None = None
    """For a `hazard_catalogue` risk: the events that would have paid, and the loss by zone."""
    basis_risk: BasisRisk | None = None
    """The shortfall and the overpayment against the sponsor's layer, if they were asked for."""
    engine: EngineReport
    """What ran."""
    warnings: list[Notice]
    """Anything to know before relying on these numbers."""
