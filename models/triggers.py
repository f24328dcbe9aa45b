"""Triggers: how events reduce a bond's payments."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    WHOLE,
    Fraction,
    InvalidField,
    Name,
    NonNegative,
    OpenFraction,
    Positive,
    Schema,
    added,
    require_increasing,
    require_unique,
)
from models.zones import ZonesTrigger


class Step(Schema):
    """What is paid while total loss exceeds a level."""

    above: NonNegative
    """The level that total loss must strictly exceed, in loss units."""
    principal: Fraction
    """Fraction of the principal that is repaid."""
    coupon: Fraction | None = None
    """Fraction of each coupon that is paid. The same as `principal` if left out."""


class OnAbsorption(Schema):
    """What is paid once a semi-Markov model reaches an absorbing state. Coupons end."""

    principal: Fraction
    """Fraction of the face value that is repaid, whatever the steps say."""
    paid: Literal["maturity", "immediately"] = "maturity"
    """When it is repaid."""


class StepsTrigger(Schema):
    """On each payment date, the highest step that total loss since issue exceeds applies."""

    type: Literal["steps"]
    steps: Annotated[list[Step], Field(min_length=1, max_length=100)]
    """In increasing order of `above`."""
    on_absorption: OnAbsorption | None = None
    """Overrides the steps once an absorbing state is reached."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_increasing(self.steps, "steps", "above")
        for index, (lower, higher) in enumerate(pairwise(self.steps), start=1):
            if higher.principal > lower.principal:
                raise InvalidField(
                    "steps",
                    index,
                    "principal",
                    detail="`principal` is the fraction repaid, so it cannot rise with the loss: "
                    f"give at most {lower.principal:g}.",
                )
        return self


class InuringCover(Schema):
    """Reinsurance that pays before the bond. Amounts are in loss units."""

    attachment: NonNegative = 0
    """The cover takes the part of an event's loss above this."""
    limit: Positive | None = None
    """Its occurrence limit at 100%: the most that it takes of one event, before `share`."""
    share: Fraction = 1
    """The share placed: the fraction of what it takes that is recovered."""
    annual_limit: Positive | None = None
    """Its annual aggregate limit at 100%: the most that it takes in each risk year."""
    perils: Annotated[list[Name], Field(min_length=1, max_length=50)] | None = None
    """The perils that it covers. All, if left out."""
    priority: Annotated[int, Field(ge=-1000, le=1000), WHOLE] = 1
    """The inuring order, and not the retention, which is `attachment`. The lowest number pays
    first. Covers of equal priority see the same loss, and the next see it net of them."""


class PerilTerms(Schema):
    """Replaces the layer's own event terms, field by field, for one peril."""

    name: Name
    """The name of one of the risk model's perils."""
    franchise: NonNegative | None = None
    """An event under this counts as 0, in loss units."""
    event_deductible: NonNegative | None = None
    """Taken off each event after the franchise, in loss units."""
    event_cap: Positive | None = None
    """The most that one event counts for after the deductible, in loss units."""


class LayerTrigger(Schema):
    """Losses between attachment and exhaustion write off principal in proportion."""

    type: Literal["layer"]
    basis: Literal["occurrence", "aggregate"]
    """Whether each event, or the running sum of events, is set against the layer."""
    attachment: NonNegative
    """The loss at which write-downs start, in loss units."""
    exhaustion: NonNegative
    """The loss that writes off the whole face value. If equal to the attachment, reaching it
    does."""
    franchise: NonNegative = 0
    """An event under this counts as 0, in loss units."""
    event_deductible: NonNegative = 0
    """Taken off each event after the franchise, in loss units."""
    event_cap: Positive | None = None
    """The most that one event counts for after the deductible, in loss units."""
    from_event: Annotated[int, Field(ge=1, le=1000), WHOLE] = 1
    """Only this and later events that enter an occurrence layer count."""
    reset: Literal["annual", "term"] = "annual"
    """Whether sums and counts restart each risk year."""
    inuring: Annotated[list[InuringCover], Field(max_length=50)] | None = added()
    """Reinsurance that pays first. The franchise, deductible and cap apply to what it leaves."""
    perils: Annotated[list[PerilTerms], Field(max_length=50)] | None = added()
    """Event terms for single perils of a `multi_peril` risk."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_unique(self.perils or (), "perils", "name")
        if self.exhaustion < self.attachment:
            raise InvalidField(
                "exhaustion",
                detail=f"Set the exhaustion at or above the attachment of {self.attachment:g}.",
            )
        if self.exhaustion == 0:
            raise InvalidField(
                "exhaustion", detail="A layer that ends at 0 is lost with no event: set it above 0."
            )
        if self.from_event > 1 and self.basis == "aggregate":
            raise InvalidField(
                "from_event",
                detail="`from_event` counts events in an occurrence layer: leave it out, or set "
                '`basis` to "occurrence".',
            )
        return self


class Tier(Schema):
    """What one event above a level writes off."""

    above: NonNegative
    """The level that the event must strictly exceed, in the risk model's units."""
    write_down: Fraction
    """Fraction of the original face value that is written off."""


class EventTiersTrigger(Schema):
    """Each event writes off the fraction given by the highest tier that it exceeds."""

    type: Literal["event_tiers"]
    tiers: Annotated[list[Tier], Field(min_length=1, max_length=100)]
    """In increasing order of `above`."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_increasing(self.tiers, "tiers", "above")
        return self


class IndicatorAttachment(Schema):
    """Where one indicator starts to count. Give either `level` or `quantile`."""

    indicator: Name
    """The name of one of the risk model's indicators."""
    level: Positive | None = None
    """The attachment, in the indicator's units."""
    quantile: OpenFraction | None = None
    """The attachment as a quantile of the indicator's undistorted severity."""

    @model_validator(mode="after")
    def _level_or_quantile(self) -> Self:
        if (self.level is None) == (self.quantile is None):
            raise ValueError("Give exactly one of `level` and `quantile`.")
        return self


Retention = Literal["mean", "max", "min", "product"]


class MultiIndicatorTrigger(Schema):
    """One indicator in excess cuts the year's coupon; two or more at once cut the principal."""

    type: Literal["multi_indicator"]
    attachments: Annotated[list[IndicatorAttachment], Field(min_length=2, max_length=8)]
    """The indicators that the bond watches."""
    retention: Retention
    """How the scores of a year's events are combined. `min` takes the worst, as 1 is no harm."""
    pair_retention: Retention | None = added()
    """Replaces `retention` for the scores over pairs of indicators, which cut the principal."""
    triple_retention: Retention | None = added()
    """Replaces `retention` for the scores over triples, which halve the principal."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_unique(self.attachments, "attachments", "indicator")
        return self


Trigger = Annotated[
    StepsTrigger | LayerTrigger | EventTiersTrigger | MultiIndicatorTrigger | ZonesTrigger,
    Field(discriminator="type"),
]
