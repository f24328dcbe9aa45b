"""Independent one-year parametric bonds, from several regions or hazards, held as one."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import Fraction, InvalidField, Name, Notice, Number, Schema
from models.job_result import JobResult
from models.labels import JobRequest

# Bounds the work of the convolution: the number of members × the most outcomes that one has.
MAX_POOL_OUTCOMES = 65_000

INDEPENDENCE = (
    "The members are taken to be independent. If one event could trigger several, the tail is far "
    "worse than these figures: use `/v1/portfolios`, or the library's `portfolio`, instead."
)

# Probabilities such as thirds are typed with a few digits, so sums this close to 1 are rescaled.
_SUM_TOLERANCE = 1e-5


class PoolMember(Schema):
    """One bond. Give either `interest_kept` or `trigger_timing`."""

    name: Name | None = None
    """A label of your choice."""
    principal: Annotated[Number, Field(ge=1e-9, le=1e18)]
    """The amount invested, all of which a trigger takes. Returns come in its unit."""
    rate: Fraction
    """The year's whole interest, as a fraction of principal."""
    trigger_probability: Fraction
    """Probability that it is triggered within the year."""
    interest_kept: Fraction | None = None
    """Fraction of the year's interest that is still received if it is triggered."""
    trigger_timing: Annotated[list[Fraction], Field(min_length=1, max_length=366)] | None = None
    """For each of the year's equal coupon periods, the probability that a trigger, if there is
    one, falls in it; they sum to 1. Only the coupons of earlier periods are received."""

    @model_validator(mode="after")
    def _one_payout_rule(self) -> Self:
        if (self.interest_kept is None) == (self.trigger_timing is None):
            raise ValueError("Give exactly one of `interest_kept` and `trigger_timing`.")
        if self.trigger_timing and abs(sum(self.trigger_timing) - 1) > _SUM_TOLERANCE:
            raise InvalidField(
                "trigger_timing",
                detail=f"These probabilities sum to {sum(self.trigger_timing):.7g}. They are "
                "given that the bond is triggered: make them sum to 1.",
            )
        return self


class PoolRequest(JobRequest):
    """Bonds whose triggers are independent of each other.

    Bonds that one event can hit together have a far worse tail. Send those to `/v1/portfolios`.
    """

    members: Annotated[list[PoolMember], Field(min_length=1, max_length=5000)]
    """The bonds."""
    confidence_levels: Annotated[
        list[Annotated[Number, Field(ge=0.5, le=0.999999)]], Field(min_length=1, max_length=10)
    ] = Field(default_factory=lambda: [0.95, 0.99, 0.995, 0.999])
    """For value at risk, as fractions. 0.95, 0.99, 0.995 and 0.999 if left out."""
    convention: Literal["net", "printed"] = "net"
    """`net` counts gains and losses. `printed` also counts a repaid principal as a gain, as
    Tavanaie Marvi and Linders print it; use it only to compare with their formulas."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        periods = max(len(member.trigger_timing or [1]) for member in self.members)
        most = MAX_POOL_OUTCOMES // len(self.members) - 1
        if periods > most:
            raise InvalidField(
                "members",
                detail=f"With {len(self.members):,} members, give each `trigger_timing` at most "
                f"{most} periods, not {periods}.",
            )
        return self


class MemberReturn(Schema):
    """One member's return over the year, in the principal's unit."""

    name: str | None = None
    """Its label, if it has one."""
    mean: float
    """Mean."""
    std: float
    """Standard deviation."""


class PoolTailRisk(Schema):
    """The year's loss, which is minus the return, in the principal's unit. Negative is a gain."""

    confidence: float
    """The level, as a fraction."""
    value_at_risk: float
    """VaR: the least loss that is exceeded with probability at most 1 − confidence."""
    conditional_value_at_risk: float
    """CVaR: the mean loss over the worst 1 − confidence of years."""
    grid_step: float
    """The step of the grid that gave these two; 0 if they are exact."""


class ReturnPoint(Schema):
    """One point of the distribution of the year's return."""

    value: float
    """A return, in the principal's unit."""
    probability: float
    """Probability of a return above the point before and up to this one."""
    cumulative: float
    """Probability of a return up to this one."""
    saddlepoint_cumulative: float | None
    """The Lugannani-Rice approximation to that. Null at the best and worst returns, and where it
    is not a probability."""
    saddlepoint_density: float | None
    """The saddlepoint density, per unit of return. Null at the best and worst returns."""


class PoolResult(JobResult):
    """The pool's return over one year. Amounts are in the principal's unit."""

    principal: float
    """The sum of the members' principals."""
    mean: float
    """Mean return."""
    std: float
    """Its standard deviation."""
    undiversified_std: float
    """The sum of the members' standard deviations: the pool's if they moved as one."""
    diversification_gain: float
    """1 − `std` / `undiversified_std`; 0 if nothing is at risk."""
    trigger_probability: float
    """Probability that any member is triggered."""
    tail_risk: list[PoolTailRisk]
    """One for each confidence level, in the order asked."""
    distribution: list[ReturnPoint]
    """From the worst return to the best."""
    distribution_type: Literal["exact", "grouped", "grid"]
    """`exact` lists every possible return. `grouped` merges neighbours, with exact cumulative
    probabilities. `grid` does the same after a convolution on a grid that keeps the mean."""
    members: list[MemberReturn]
    """Each member on its own, in the order given."""
    assumption: str = INDEPENDENCE
    """What every figure here rests on."""
    engine_version: str
    """Changes whenever the same request could give other digits."""
    warnings: list[Notice]
    """Anything to know before relying on these numbers."""
