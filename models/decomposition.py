"""A portfolio's catastrophe risk, split into a ladder of parametric bonds and a residual."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    WHOLE,
    Fraction,
    InterestRate,
    InvalidField,
    NonNegative,
    Notice,
    Number,
    OpenFraction,
    Real,
    Schema,
    Seed,
    require_unique,
)
from models.bond import Bond
from models.exposure import Building, BuildingTable, CurveTable, DamageCurve, FootprintTable
from models.job_result import JobResult
from models.labels import JobRequest
from models.risk import CompoundRisk
from models.severity import Severity

MAX_BUILDINGS = 500_000


class LadderTerms(Schema):
    """One bond of the ladder. Give either `trigger_level` or `return_period`."""

    trigger_level: Real | None = None
    """The hazard level that, once reached, releases the whole principal."""
    return_period: Annotated[Number, Field(gt=1, le=1e12)] | None = None
    """In years: the trigger is the highest level reached with probability 1 / this in a year."""
    spread: Fraction
    """Yearly interest that the premiums pay for, as a fraction of principal."""

    @model_validator(mode="after")
    def _level_or_return_period(self) -> Self:
        if (self.trigger_level is None) == (self.return_period is None):
            raise ValueError("Give exactly one of `trigger_level` and `return_period`.")
        return self


class LossSimulation(Schema):
    """The simulation behind histograms and quantiles. No principal or premium depends on it."""

    years: Annotated[int, Field(ge=100, le=2_000_000), WHOLE] = 100_000
    """Number of simulated years, each with a damaging event."""
    seed: Seed = 0
    """Different seeds give independent samples."""


class DecompositionRequest(JobRequest):
    """Buildings, a hazard and a ladder of bonds. Curves and buildings come inline or as tables."""

    hazard: Severity
    """The law of the year's highest level, such as a river gauge's. Levels may be negative."""
    levels: Annotated[list[Real], Field(min_length=1, max_length=1000)]
    """The scenarios, in increasing order and the hazard's unit. Each takes the probability up to
    the next, and the last takes the tail. Levels below the first do no damage."""
    curves: Annotated[list[DamageCurve], Field(min_length=1, max_length=10_000)] | None = None
    """The damage curves."""
    curve_table: CurveTable | None = None
    """In place of `curves`. Only the curves that some building uses are checked."""
    buildings: Annotated[list[Building], Field(min_length=1, max_length=MAX_BUILDINGS)] | None = (
        None
    )
    """The portfolio."""
    building_table: BuildingTable | None = None
    """In place of `buildings`."""
    footprint: FootprintTable | None = None
    """Intensities by level and building, in place of level − elevation."""
    bonds: Annotated[list[LadderTerms], Field(min_length=1, max_length=50)]
    """The ladder, from the lowest trigger up. A scenario triggers each bond whose level it
    reaches."""
    residual_quantile: OpenFraction
    """The residual charge is this quantile, from 0.5 up, of a normal law with the residual's mean
    and standard deviation."""
    residual_weighting: Literal["none", "annual_probability"] = "none"
    """`none` collects the whole residual charge every year; `annual_probability` multiplies it by
    the probability of a damaging event."""
    underwriting_gain: NonNegative
    """The insurer's yearly margin on the whole portfolio, in the unit of the values."""
    collateral_rate: InterestRate = 0
    """Simple yearly yield of the bonds' collateral, as a fraction. Investors earn it on top of
    the spread; premiums do not depend on it."""
    interest_kept: Fraction = 0
    """Fraction of the year's interest that the investors in a triggered bond still receive."""
    simulation: LossSimulation = Field(default_factory=LossSimulation)
    """100,000 years with seed 0 if left out."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for inline, table in (("curves", "curve_table"), ("buildings", "building_table")):
            if (getattr(self, inline) is None) == (getattr(self, table) is None):
                raise InvalidField(inline, detail=f"Give exactly one of `{inline}` and `{table}`.")
        for index in range(1, len(self.levels)):
            if self.levels[index] <= self.levels[index - 1]:
                raise InvalidField(
                    "levels",
                    index,
                    detail="Put the levels in increasing order, with no repeats: "
                    f"{self.levels[index]:g} follows {self.levels[index - 1]:g}.",
                )
        if self.residual_quantile < 0.5:
            raise InvalidField(
                "residual_quantile",
                detail="A quantile below 0.5 would pay policyholders for the residual risk: give "
                f"0.5 or more, such as {1 - self.residual_quantile:g}.",
            )
        require_unique(self.curves or (), "curves", "name")
        require_unique(self.buildings or (), "buildings", "id")
        return self


class LadderBond(Schema):
    """One bond to issue. Amounts are in the unit of the buildings' values."""

    trigger_level: float
    """The hazard level that, once reached, releases the whole principal."""
    trigger_probability: float
    """Probability of reaching it in a year."""
    return_period: float
    """1 / `trigger_probability`, in years."""
    principal: float
    """The portfolio's mean loss in this bond's band of scenarios, less that in the band below."""
    spread: float
    """Yearly spread, as a fraction of principal."""
    spread_cost: float
    """Principal × spread, a year."""
    basis_std: float
    """Standard deviation of the scenarios' mean losses within this bond's band."""
    mean_return: float
    """The investor's mean net return over a year, as a fraction of principal."""
    return_std: float
    """Its standard deviation, as a fraction of principal."""
    bond: Bond | None = None
    """A one-year term sheet for a pricing request. Null, with a warning, if there is none."""
    risk: CompoundRisk | None = None
    """Poisson events that reach each scenario and trigger level with its yearly probability, for
    the same request."""


class BuildingPremium(Schema):
    """What one building pays. Amounts are yearly unless named, and in the unit of its value."""

    id: str
    """The building."""
    value: float
    """Its insured value."""
    expected_loss: float
    """Its mean loss a year, for comparison."""
    spread_cost: float
    """Its share of the bonds' spreads."""
    residual_charge: float
    """Its share of the residual charge."""
    underwriting_gain: float
    """Its share of the underwriting gain."""
    premium: float
    """The sum of those three shares."""
    monthly_premium: float
    """A twelfth of the premium."""
    premium_rate: float
    """The yearly premium as a fraction of value; 0 for a building with no value."""


class HazardScenario(Schema):
    """The portfolio at one level. Amounts are in the unit of the buildings' values."""

    level: float
    """The hazard level."""
    probability: float
    """Probability that the year's highest level is from this one up to the next."""
    return_period: float | None
    """1 / the yearly probability of reaching this level, in years; null if it is never reached."""
    mean_loss: float
    """The systematic loss: the sum of the buildings' mean losses."""
    noise_std: float
    """Standard deviation of the loss about that mean."""
    payout: float
    """The sum of the principals triggered."""


class HistogramBin(Schema):
    """One bar of a histogram of simulated losses."""

    low: float
    """Lower edge, in the unit of the buildings' values."""
    high: float
    """Upper edge."""
    probability: float
    """Fraction of the simulated years that fall here."""


class LossQuantile(Schema):
    """One quantile of the simulated losses."""

    probability: float
    """Fraction of damaging years with a loss up to `value`."""
    value: float
    """In the unit of the buildings' values."""
    std_error: float
    """Its Monte Carlo standard error."""


class NormalQqPoint(Schema):
    """One point of a normal QQ plot, in the unit of the buildings' values."""

    normal: float
    """A quantile of the normal law with the same mean and standard deviation."""
    simulated: float
    """The same quantile of the simulated losses."""


class EventLoss(Schema):
    """The law of a loss, given a damaging event. Moments are exact; the rest is simulated."""

    mean: float
    """In the unit of the buildings' values."""
    std: float
    """Standard deviation, in the same unit."""
    skewness: float
    """0 for a normal law, and for a constant."""
    excess_kurtosis: float
    """0 for a normal law, and for a constant."""
    histogram: list[HistogramBin]
    """Equal bins from the least simulated loss to the greatest."""
    quantiles: list[LossQuantile]
    """From 0.5% to 99.9%, as far as the number of simulated years allows."""
    qq: list[NormalQqPoint]
    """At evenly spaced normal scores."""


class ResidualLoss(EventLoss):
    """The loss less the triggered principals, given a damaging event."""

    noise_std: float
    """The part of `std` due to each building's own scatter, which diversifies."""
    basis_std: float
    """The basis risk: the part due to payouts that differ from the scenario's mean loss. Its
    square and that of `noise_std` add up to the square of `std`."""
    max_noise_std: float
    """The greatest `noise_std` of any scenario that can occur."""
    conservative_std: float
    """The greatest, over scenarios, of the root of the noise variance plus the variances of all
    the bands up to the scenario's own."""


class DecompositionResult(JobResult):
    """The bonds to issue, the risk that remains and the premiums, in the unit of the values."""

    total_premium: float
    """The yearly sum of the next three, and of the buildings' premiums."""
    spread_cost: float
    """The bonds' spreads, a year."""
    residual_charge: float
    """The charge for the residual risk, a year, after any weighting."""
    underwriting_gain: float
    """The insurer's margin, a year."""
    total_value: float
    """The sum of the buildings' values."""
    expected_loss: float
    """The portfolio's mean loss a year."""
    event_probability: float
    """Probability of a damaging event in a year: that of reaching the first level."""
    bonds: list[LadderBond]
    """The ladder, in the order asked."""
    loss: EventLoss
    """The portfolio's loss before the bonds pay."""
    residual: ResidualLoss
    """What the insurer keeps after they pay."""
    scenarios: list[HazardScenario]
    """One for each level."""
    buildings: list[BuildingPremium]
    """In the order given."""
    engine_version: str
    """Changes whenever the same request could give other digits."""
    warnings: list[Notice]
    """Anything to know before relying on these numbers."""
