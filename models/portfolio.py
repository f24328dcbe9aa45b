"""A book of bonds on shared catalogues: its loss over one year, and its best allocation."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    WHOLE,
    InterestRate,
    InvalidField,
    Name,
    Notice,
    Number,
    OpenFraction,
    Schema,
    require_unique,
)
from models.bond import Bond, Date
from models.exceedance import ExceedancePoint
from models.job_result import JobResult
from models.labels import JobRequest
from models.pricing import Engine, MonteCarloEngine, Valuation
from models.risk import Risk

MAX_HOLDINGS = 5000

Amount = Annotated[Number, Field(ge=0, le=1e18)]
ConfidenceLevel = Annotated[OpenFraction, Field(le=0.999999)]


class PortfolioRisk(Schema):
    """A risk model that holdings refer to by name. Holdings on one risk see the same events."""

    name: Name
    """The name that holdings use. The result's `by_peril` uses it too, if it has no perils."""
    risk: Risk
    """Any risk model."""
    catalogue: Name | None = None
    """Tables with the same label, anywhere in the request, are drawn together: the same year and
    sample, or the same event. It is the `table_id` if left out. On a `multi_peril` risk it labels
    the tables that have no label of their own. Everything else is independent."""


class Holding(Schema):
    """A position in one bond."""

    name: Name
    """The name that the result uses."""
    bond: Bond
    """The term sheet. A bond without dates is issued on the portfolio's `date`."""
    risk: Name
    """The name of one of the request's `risks`."""
    amount: Amount
    """The principal held and still outstanding, in a unit that all holdings share. Give 0 for a
    bond that the optimiser may buy."""
    valuation: Valuation | None = None
    """Where a seasoned bond stands on the portfolio's `date`."""
    spread: InterestRate | None = None
    """The yearly margin over the riskless rate at today's price, as a fraction. A floater's own
    spread if left out; any other bond needs it to be optimised."""
    min_amount: Amount = 0
    """The least that the optimiser may hold."""
    max_amount: Amount | None = None
    """The most that the optimiser may hold. Left out, only the budget limits it."""

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.max_amount is not None and self.max_amount < self.min_amount:
            raise InvalidField(
                "max_amount",
                detail=f"No amount can meet both bounds. Set `max_amount` at or above the "
                f"`min_amount` of {self.min_amount:g}.",
            )
        return self


class Optimisation(Schema):
    """Asks for the amounts with the greatest expected profit, under a limit on the tail value."""

    level: ConfidenceLevel
    """The confidence level of the tail value, as a fraction."""
    max_tail_value: Amount
    """The limit on the tail value, in the amounts' unit."""
    budget: Amount
    """The most that the amounts may add up to."""


class PortfolioRequest(JobRequest):
    """Holdings, and the risks that they are on. The horizon is one year from `date`."""

    risks: Annotated[list[PortfolioRisk], Field(min_length=1, max_length=MAX_HOLDINGS)]
    """The risk models, each with a name of its own."""
    holdings: Annotated[list[Holding], Field(min_length=1, max_length=MAX_HOLDINGS)]
    """The positions, each with a name of its own. Tranches of a deal are holdings on one risk."""
    date: Date | None = None
    """The day on which the year starts and every bond is valued. Left out, it is a 1 January."""
    confidence_levels: Annotated[list[ConfidenceLevel], Field(min_length=1, max_length=10)] = Field(
        default_factory=lambda: [0.99, 0.996]
    )
    """For value at risk and tail value, as fractions. 0.99 and 0.996 if left out."""
    optimise: Optimisation | None = None
    """Left out, the holdings are only measured."""
    worst_years: Annotated[int, Field(ge=0, le=100), WHOLE] = 10
    """How many of the worst years to list."""
    engine: Engine = Field(default_factory=lambda: MonteCarloEngine(type="monte_carlo"))
    """`paths` is the number of years to simulate, 100,000 if left out. One catalogue of years is
    visited in full instead, and `exact` insists on that."""

    @property
    def currencies(self) -> list[str]:
        """The different currencies that the holdings' bonds name."""
        return list(dict.fromkeys(filter(None, (each.bond.currency for each in self.holdings))))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_unique(self.risks, "risks", "name")
        require_unique(self.holdings, "holdings", "name")
        names = dict.fromkeys(each.name for each in self.risks)
        for index, holding in enumerate(self.holdings):
            if holding.risk not in names:
                known = ", ".join(map(repr, list(names)[:12])) + ", …" * (len(names) > 12)
                raise InvalidField(
                    *("holdings", index, "risk"),
                    detail=f"There is no risk {holding.risk!r}. Give the name of one of `risks`: "
                    f"{known}.",
                )
        least = sum(holding.min_amount for holding in self.holdings)
        if self.optimise and least > self.optimise.budget * (1 + 1e-12):
            raise InvalidField(
                *("optimise", "budget"),
                detail=f"The holdings' `min_amount`s add up to {least:.10g}, which is more than "
                "the budget. Raise `budget`, or lower some of them.",
            )
        return self


class PortfolioTail(Schema):
    """The portfolio's loss in a bad year, in the amounts' unit."""

    level: float
    """The confidence level, as a fraction."""
    value_at_risk: float
    """The least loss that is not exceeded with probability `level`."""
    value_at_risk_std_error: float
    """Its standard error."""
    tail_value: float
    """The mean loss over the worst 1 − `level` of years. Those tied at the value at risk enter pro
    rata."""
    tail_value_std_error: float
    """Its standard error."""


class HoldingTail(Schema):
    """One holding's part in the portfolio's tail value, in the amounts' unit."""

    level: float
    """The confidence level, as a fraction."""
    contribution: float
    """Its mean loss over the portfolio's worst years. Contributions add up to the tail value."""
    contribution_std_error: float
    """Its standard error."""
    marginal: float
    """What the tail value falls by without this holding."""
    marginal_std_error: float
    """Its standard error."""


class HoldingRisk(Schema):
    """One holding's risk over the year."""

    name: str
    """As in the request."""
    expected_loss: float
    """In the amounts' unit."""
    expected_loss_std_error: float
    """Its standard error."""
    expected_loss_fraction: float
    """The same as a fraction of the amount, which is known even if the amount is 0."""
    expected_loss_fraction_std_error: float
    """Its standard error."""
    spread: float | None
    """The yearly spread that it was taken to earn, as a fraction. Null if that is not known."""
    tail: list[HoldingTail]
    """One for each confidence level, in the order asked."""


class PortfolioPerilLoss(Schema):
    """The part of the portfolio's expected loss that one peril's events cause."""

    name: str
    """The peril's name, or the risk's where it has no perils. Perils of one name are added."""
    expected_loss: float
    """In the amounts' unit. These add up to the portfolio's."""
    expected_loss_std_error: float
    """Its standard error."""


class HoldingCorrelation(Schema):
    """How two holdings' yearly losses move together."""

    first: str
    """One holding's name."""
    second: str
    """The other's."""
    correlation: float
    """Pearson's coefficient, from −1 to 1."""
    correlation_std_error: float
    """Its standard error."""


class HoldingAmount(Schema):
    """An amount of one holding."""

    name: str
    """The holding's name."""
    amount: float
    """In the amounts' unit."""


class HoldingLoss(Schema):
    """What one holding lost in a year."""

    name: str
    """The holding's name."""
    loss: float
    """In the amounts' unit."""


class TableEvent(Schema):
    """An event of a loss table, as the vendor's model knows it."""

    event_id: str | None
    """Its id, or null if the table has no event ids."""
    risk: str
    """Of the risks that it hit, the one with the largest subject loss."""
    row: int
    """Its first row in that risk's table, counting from 1."""
    loss: float
    """That subject loss, in that risk's unit."""


class CatalogueYear(Schema):
    """What one catalogue had in a year."""

    catalogue: str
    """Its label."""
    year: int | None
    """The year, or period, as the tables number it. Null for a catalogue of events with rates."""
    sample: int | None
    """The sample, as the tables number it. Null if they have no samples."""
    events: list[TableEvent]
    """At most 50, from the largest down. Events too small to matter to any holding are left out."""


class WorstYear(Schema):
    """One of the years in which the portfolio loses most."""

    loss: float
    """The portfolio's loss, in the amounts' unit."""
    probability: float
    """The weight of this one year among all."""
    holdings: list[HoldingLoss]
    """The holdings that it hit, from the largest loss down."""
    catalogues: list[CatalogueYear]
    """The tables' events behind those losses. Empty if only models caused them."""


class Optimum(Schema):
    """The best allocation. If years are simulated, it is then measured on fresh draws."""

    expected_profit: float
    """Σ amount × (spread − expected loss fraction), in the amounts' unit."""
    expected_profit_std_error: float
    """Its standard error."""
    tail_value: float
    """At the optimisation's level, in the amounts' unit. On fresh draws it can pass the limit."""
    tail_value_std_error: float
    """Its standard error."""
    in_sample_tail_value: float
    """The same over the years that chose the amounts. It is within the limit."""
    amounts: list[HoldingAmount]
    """One for each holding, in the order given."""


class PortfolioResult(JobResult):
    """The portfolio's loss over the year, in the amounts' unit. Exact figures have errors of 0."""

    expected_loss: float
    """The mean loss."""
    expected_loss_std_error: float
    """Its standard error."""
    standard_deviation: float
    """Of the loss, with the years taken as the whole distribution."""
    standard_deviation_std_error: float
    """Its standard error."""
    loss_probability: float
    """The chance of any loss."""
    loss_probability_std_error: float
    """Its standard error."""
    expected_profit: float | None
    """Σ amount × spread, less the expected loss. Null unless every spread held is known."""
    expected_profit_std_error: float | None
    """Its standard error."""
    tail: list[PortfolioTail]
    """One for each confidence level, in the order asked."""
    holdings: list[HoldingRisk]
    """In the order given."""
    by_peril: list[PortfolioPerilLoss]
    """In the order in which the perils first appear."""
    exceedance_curve: list[ExceedancePoint]
    """The value at risk and tail value by return period, as far as the years reach."""
    correlations: list[HoldingCorrelation]
    """Each pair among the 20 holdings that contribute most at the first confidence level, leaving
    out any whose loss never varies."""
    worst_years: list[WorstYear]
    """From the worst down. Years without loss are not listed."""
    optimum: Optimum | None
    """Null unless `optimise` was given."""
    method: Literal["exact", "monte_carlo"]
    """`exact` if each year of one catalogue was visited once, with nothing left to chance."""
    years: int
    """The number of years behind the figures, visited or simulated."""
    engine_version: str
    """Changes whenever the same request could give other digits."""
    warnings: list[Notice]
    """Anything to know before relying on these numbers."""
