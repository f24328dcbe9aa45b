"""The pricing request."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    WHOLE,
    InterestRate,
    InvalidField,
    Name,
    NonNegative,
    Number,
    Positive,
    Schema,
    Seed,
    added,
)
from models.bond import MAX_TERM_YEARS, Bond, Date
from models.hazard import BasisRiskOptions
from models.labels import JobRequest
from models.rates import Rates
from models.risk import Risk
from models.spreads import SpreadModel
from models.uncertainty import UncertaintyOptions

MAX_PATHS = 10_000_000_000


class MonteCarloEngine(Schema):
    """Simulation. The same request gives the same digits on any number of threads or workers."""

    type: Literal["monte_carlo"]
    paths: Annotated[int, Field(ge=2, le=MAX_PATHS), WHOLE] = 100_000
    """Number of simulated lives of the bond; with a target, the most that may be used."""
    seed: Seed = 0
    """Different seeds give independent estimates."""
    target_std_error: Positive | None = None
    """Stop once the price's standard error is this low, in the face value's unit."""
    variance_reduction: Literal["auto", "none"] = "auto"
    """`none` draws every path independently and with equal weight."""


class ExactEngine(Schema):
    """Transforms or convolutions, with a bound on the error, for the bonds that allow them."""

    type: Literal["exact"]


class AutoEngine(MonteCarloEngine):
    """The exact engine where it applies and is quicker, and otherwise simulation with these
    settings. The result's `engine.type` says which."""

    type: Literal["auto"]  # type: ignore[assignment]


Engine = Annotated[MonteCarloEngine | ExactEngine | AutoEngine, Field(discriminator="type")]


class WangDistortion(Schema):
    """Replaces each severity's F by Φ(Φ⁻¹(F) − kappa) for the price, but not for the metrics."""

    type: Literal["wang"]
    kappa: Annotated[Number, Field(ge=-10, le=10)]
    """Positive makes large losses more likely."""


class PastEvent(Schema):
    """An event that has happened. Give either `elapsed_years` or `date`."""

    elapsed_years: Annotated[Number, Field(ge=0, le=MAX_TERM_YEARS)] | None = None
    """When it happened, in years since issue."""
    date: Date | None = None
    """The day on which it happened, for a dated bond."""
    loss: NonNegative
    """Its subject loss, before inuring covers and event terms, in loss units. Under a `zones`
    trigger, it is the fraction of the face value that the event wrote off."""
    peril: Name | None = None
    """Its peril, under a `multi_peril` risk."""

    @model_validator(mode="after")
    def _one_moment(self) -> Self:
        if (self.date is None) == (self.elapsed_years is None):
            raise InvalidField(
                "elapsed_years", detail="Give exactly one of `elapsed_years` and `date`."
            )
        return self


class Valuation(Schema):
    """When a bond is valued, and its state then. Payments up to this moment are past."""

    elapsed_years: Annotated[Number, Field(ge=0, le=MAX_TERM_YEARS)] = 0
    """Years since issue."""
    date: Date | None = None
    """The day of the valuation of a dated bond, in place of `elapsed_years`. It may be before
    the issue."""
    principal_outstanding: Annotated[Number, Field(ge=1e-6, le=1)] = 1
    """Fraction of the face value not yet written off."""
    loss_to_date: NonNegative = 0
    """The running sum that the trigger watches, in loss units; already reflected in
    `principal_outstanding`."""
    events_to_date: Annotated[int, Field(ge=0, le=1_000_000), WHOLE] = 0
    """Events that have entered an occurrence layer since its last reset, for `from_event`."""
    current_fixing: InterestRate | None = None
    """The index already fixed for a floater's current period, as a simple yearly rate."""
    market_price: Positive | None = None
    """A quoted price, in the face value's unit, from which to find the discount margin."""
    market_price_basis: Literal["full", "clean"] = "full"
    """Whether `market_price` includes accrued interest, as `price` does, or not."""
    events: Annotated[list[PastEvent], Field(max_length=10_000)] | None = added()
    """What has happened since issue. It is replayed through the trigger, in place of
    `principal_outstanding`, `loss_to_date` and `events_to_date`."""

    @model_validator(mode="after")
    def _one_moment(self) -> Self:
        if self.date is not None and self.elapsed_years:
            raise InvalidField("date", detail="Give either `date` or `elapsed_years`, not both.")
        for name in ("principal_outstanding", "loss_to_date", "events_to_date"):
            stated = getattr(self, name) != Valuation.model_fields[name].default
            if stated and self.events is not None:
                raise InvalidField(
                    name, detail=f"`{name}` follows from `events`: give one or the other."
                )
        return self


class PricingRequest(JobRequest):
    """A bond, the models to price it under, and how to compute."""

    bond: Bond
    """The term sheet."""
    risk: Risk
    """The catastrophe model."""
    rates: Rates
    """The interest rate model, independent of the catastrophes."""
    distortion: WangDistortion | None = None
    """A risk load on the severities."""
    valuation: Valuation | None = None
    """Marks the bond in mid-life. Left out, it is priced at issue."""
    spread_models: Annotated[list[SpreadModel], Field(max_length=20)] | None = None
    """Market spread models to evaluate on the first full year on risk."""
    engine: Engine = Field(default_factory=lambda: MonteCarloEngine(type="monte_carlo"))
    """Monte Carlo with 100,000 paths if left out."""
    uncertainty: UncertaintyOptions | None = added()
    """Asks for the range of prices that the data behind a `calibrated` risk model allows."""
    sample_paths: Annotated[int, Field(ge=0, le=100), WHOLE] = added(0)
    """Number of simulated lives of the bond to return, event by event."""
    basis_risk: BasisRiskOptions | None = added()
    """Asks how far a `zones` trigger's payouts are from the sponsor's real losses."""
