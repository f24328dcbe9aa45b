"""Exceedance curves: how large a year's losses are at each return period."""

from typing import Annotated, Literal

from pydantic import Field

from models.base import WHOLE, Notice, Number, Schema, Seed
from models.job_result import JobResult
from models.labels import JobRequest
from models.risk import Risk

MAX_SIMULATED_YEARS = 1_000_000_000

ReturnPeriod = Annotated[Number, Field(gt=1, le=1e9)]


class ExceedanceRequest(JobRequest):
    """The curves of a loss model's first year. A year table is computed exactly."""

    risk: Risk
    """Any model of losses, which is all but `multi_indicator` and `hazard_catalogue`."""
    return_periods: Annotated[list[ReturnPeriod], Field(min_length=1, max_length=1000)] | None = (
        None
    )
    """In years: 100 asks for the loss with a 1% chance a year of being exceeded. Left out, the
    usual ones from 2 to 10,000, as far as the table or the paths reach."""
    paths: Annotated[int, Field(ge=100, le=MAX_SIMULATED_YEARS), WHOLE] = 1_000_000
    """Number of years to simulate. A year table ignores it."""
    seed: Seed = 0
    """Different seeds give independent estimates. A year table ignores it."""


class ExceedancePoint(Schema):
    """One point of a curve. Amounts are in the risk model's unit."""

    return_period: float
    """In years."""
    probability: float
    """The yearly chance of exceedance: one over the return period."""
    loss: float
    """The loss exceeded with that chance: the value at risk."""
    loss_std_error: float
    """Its Monte Carlo standard error; 0 for a year table."""
    tail_value: float | None
    """The mean over the years at least that bad: the tail value at risk. Null if infinite."""
    tail_value_std_error: float | None
    """Its Monte Carlo standard error, widened where few years lie beyond. It is 0 for a year table,
    and null if the variance is infinite."""


class ExceedanceResult(JobResult):
    """A loss model's curves and annual moments. Amounts are in the risk model's unit."""

    occurrence: list[ExceedancePoint]
    """The year's largest event (OEP), by increasing return period."""
    aggregate: list[ExceedancePoint]
    """The year's total (AEP), by increasing return period."""
    annual_mean: float | None
    """The mean of the year's total: the average annual loss. Null if infinite."""
    annual_mean_std_error: float | None
    """Its Monte Carlo standard error; 0 for a year table, and null if the variance is infinite."""
    standard_deviation: float | None
    """Of the year's total, with the years taken as the whole distribution. Null if infinite."""
    sample_standard_deviation: float | None
    """The same with the years taken as a sample (the divisor N − 1), as Oasis prints it. Null if
    infinite, or if there is only one year."""
    method: Literal["exact", "monte_carlo"]
    """How the figures were found."""
    years: int
    """Number of years behind them: the paths, or a year table's periods × samples."""
    warnings: list[Notice]
    """Anything to know before relying on these numbers."""
