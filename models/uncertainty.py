"""The fits behind a price, and how much their sampling error leaves it in doubt."""

from typing import Annotated, Literal

from pydantic import Field

from models.base import WHOLE, Notice, Schema, Seed


class UncertaintyOptions(Schema):
    """Carries the sampling error of a `calibrated` risk model into the price."""

    draws: Annotated[int, Field(ge=2, le=10_000), WHOLE] = 200
    """Number of times that the parameters are drawn afresh and the bond is priced."""
    seed: Seed = 0
    """Different seeds give independent draws."""
    rival_models: Annotated[bool, Field(strict=True)] = False
    """Whether the fit's other candidates take part too, by their Akaike weights."""


class UncertainFigure(Schema):
    """One figure over the draws, in its own unit. From `low` to `high` is a 90% interval."""

    low: float
    """The 5th percentile."""
    median: float
    """The 50th percentile."""
    high: float
    """The 95th percentile."""
    std: float
    """The standard deviation."""


class WeightedModel(Schema):
    """One model that took part in the draws, priced at its estimates."""

    name: str
    """The families of its severity and of any other part that had rivals, joined by ` + `."""
    weight: float
    """Its Akaike weight, which is its share of the draws."""
    price: float
    """Full price, in the face value's unit."""
    expected_loss: float
    """Mean fraction of principal lost over the term."""


class Uncertainty(Schema):
    """What the price and the risk might be, given how little data the model was fitted to."""

    price: UncertainFigure
    """Full price, in the face value's unit."""
    expected_loss: UncertainFigure
    """Mean fraction of principal lost over the term."""
    attachment_probability: UncertainFigure
    """Probability that any principal is lost over the term."""
    models: list[WeightedModel]
    """In decreasing order of weight, and at most 50. Without `rival_models` there is one."""
    draws: int
    """Number of draws behind these figures."""
    failed_draws: int
    """Number of further draws that could not be refitted or priced, and were left out."""
    engine: Literal["monte_carlo", "exact"]
    """What priced the draws. Monte Carlo gives them all the same random numbers."""


class RivalFamily(Schema):
    """A candidate that was fitted but not chosen."""

    name: str
    """Its family."""
    weight: float
    """Its Akaike weight; 0 if it has no likelihood, or no proper maximum."""


class ChosenFamily(Schema):
    """The family that a fit chose for one part of its model."""

    component: str
    """Dotted path to that part of the fit's `spec`; empty for the whole."""
    name: str
    """The family."""
    weight: float
    """Its Akaike weight among the candidates, as a fraction."""
    rivals: list[RivalFamily]
    """The other candidates, best first."""


class FitSummary(Schema):
    """A calibration that a price rests on."""

    calibration_id: str
    """The id that the request gave."""
    path: str
    """Dotted path to the part of the pricing request that it stood for, such as `risk`."""
    observations: int
    """Number of observations that were fitted."""
    largest_loss: float | None
    """The largest loss among them, in loss units; null if they were not losses."""
    families: list[ChosenFamily]
    """One for each part of the fitted model."""
    warnings: list[Notice]
    """The fit's own warnings, which the price's `warnings` repeat."""
