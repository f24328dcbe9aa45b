"""Evidence about a fitted severity and its tail. Amounts are in the unit of the scaled data."""

from typing import Literal

from models.base import Schema
from models.severity import Severity


class QuantilePoint(Schema):
    """One point of a QQ plot and of a PP plot. A good fit has `observed` close to `fitted`."""

    probability: float
    """Plotting position: rank ÷ (observations + 1)."""
    observed: float
    """The value of that rank."""
    fitted: float
    """The fitted law's quantile at that probability."""
    fitted_probability: float | None = None
    """The fitted law's probability of at most the observed value. It is null only in results of
    earlier releases."""


class MeanExcessPoint(Schema):
    """The mean excess is linear in the threshold wherever a GPD holds."""

    threshold: float
    """The level exceeded, in loss units."""
    exceedances: int
    """Number of values strictly above it."""
    mean_excess: float
    """Their mean less the threshold, in loss units."""
    std_error: float
    """Standard error of that mean."""


class StabilityPoint(Schema):
    """A GPD fitted above one threshold. Both estimates are level wherever a GPD holds."""

    threshold: float
    """The level exceeded, in loss units."""
    exceedances: int
    """Number of values strictly above it."""
    shape: float
    """The fitted shape; positive is heavy."""
    shape_std_error: float
    """Its standard error."""
    modified_scale: float
    """Scale − shape × threshold, in loss units."""
    modified_scale_std_error: float
    """Its standard error."""


class ReturnLevel(Schema):
    """The level exceeded on average once in a period."""

    period: float
    """In the `return_period_unit`."""
    level: float
    """Under the fitted law, in loss units."""
    std_error: float | None
    """Its standard error; null if the fit has none."""
    observed: float | None
    """The same level read off the data; null beyond the length of the record."""


class TailRisk(Schema):
    """VaR and CVaR of one value of the data, those under the threshold included."""

    confidence_level: float
    """As a fraction."""
    value_at_risk: float
    """The quantile at that level, in loss units."""
    value_at_risk_std_error: float | None
    """Its standard error; null under the threshold, where the data's own quantile is given."""
    conditional_value_at_risk: float | None
    """The mean of the outcomes beyond that level, in loss units; null if it is infinite."""
    conditional_value_at_risk_std_error: float | None
    """Its standard error, where there is one."""


class SuggestedLayer(Schema):
    """One band of loss. The first starts at the lowest VaR, and each later one at a CVaR."""

    attachment: float
    """Where it starts, in loss units."""
    exhaustion: float | None
    """Where it ends, in loss units; null for the top layer."""
    attachment_probability: float
    """Probability that one value exceeds the attachment."""


class GroundUpLaw(Schema):
    """The law that a truncated fit implies for all losses, recorded or not."""

    severity: Severity
    """The law with the fitted parameters, before truncation."""
    probability_above_threshold: float
    """Its share above the threshold. Divide the observed event rate by this to go with it."""


class SeverityDiagnostics(Schema):
    """How one fitted law compares with its data, and what it says of the tail."""

    component: str
    """Dotted path to the law within `spec`; empty if it is the whole of it."""
    values: int
    """Number of values read."""
    values_used: int
    """Number that the law describes: those above the threshold, if there is one."""
    threshold: float | None
    """The level that those values exceed, in loss units."""
    suggested_threshold: float | None
    """A first guess at where the tail starts: n^⅔ ÷ ln ln n of the n values lie above it. Null
    if there are too few."""
    ground_up: GroundUpLaw | None
    """Given only for a truncated likelihood."""
    quantiles: list[QuantilePoint]
    """At most 100 points, denser in the upper tail."""
    mean_excess: list[MeanExcessPoint]
    """At up to 30 thresholds."""
    stability: list[StabilityPoint]
    """At up to 15 thresholds."""
    return_period_unit: Literal["years", "observations"]
    """Years whenever the length of the record is known."""
    return_levels: list[ReturnLevel]
    """For each period long enough to hold an exceedance."""
    tail_risk: list[TailRisk]
    """In increasing order of confidence."""
    layers: list[SuggestedLayer]
    """From the lowest up. Where CVaR is infinite they are cut at the VaRs."""
