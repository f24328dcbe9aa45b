"""Jobs, pages of them, and the query parameters that the routes take."""

import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, field_validator

from models.base import Name, Schema
from models.problems import Problem
from models.tables import TableInfo

MAX_WAIT_SECONDS = 60

R = TypeVar("R", bound=BaseModel)

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class HeadlineFigure(Schema):
    """The one figure that best sums up a job's result."""

    label: str
    """What it is, in words for a reader."""
    value: float
    """In the unit that the result gives it."""
    std_error: float | None = None
    """Its standard error, where it has one."""


class JobSummary(Schema):
    """A job, without its result."""

    id: str
    """Names the job in its routes. A calibration's id is also its `calibration_id`."""
    status: JobStatus
    """`succeeded`, `failed` and `cancelled` are final."""
    progress: float
    """Share of the work done, from 0 to 1."""
    cached: bool
    """Whether the result was already stored, from an identical request of yours."""
    created_at: datetime.datetime
    """When the job was submitted."""
    error: Problem | None = None
    """Present once the job has failed."""
    name: str | None = None
    """The request's `name`, if it had one."""
    metadata: dict[str, str] | None = None
    """The request's `metadata`, if it had any."""
    headline: HeadlineFigure | None = None
    """Present once the job has succeeded."""


class Job(JobSummary, Generic[R]):
    """A job, with its result."""

    # The service only describes this model, and need not pay for it at every start.
    model_config = ConfigDict(defer_build=True)

    result: R | None = None
    """Present once the job has succeeded."""


class _Listing(Schema):
    next_cursor: str | None
    """Give this as `cursor` to get the next page. Null on the last."""


class JobPage(_Listing):
    """Some of the caller's jobs of one kind."""

    items: list[JobSummary]
    """Newest first."""


class TablePage(_Listing):
    """Some of the caller's tables."""

    items: list[TableInfo]
    """Newest first."""


class Health(Schema):
    """A check that has passed."""

    status: Literal["ok"]
    """Always `ok`: a failed check is a problem document."""


class WaitOptions(Schema):
    """How long to hold the reply."""

    wait: Annotated[float, Field(ge=0, le=MAX_WAIT_SECONDS, examples=[30])] = 0
    """Seconds to wait for the job to end. The reply comes as soon as it does."""


class PageOptions(Schema):
    """Which part of a list to return."""

    limit: Annotated[int, Field(ge=1, le=200)] = 50
    """The most items to return."""
    cursor: Annotated[str, Field(pattern="^[0-9a-f]{32}$")] | None = None
    """The `next_cursor` of the page before. Left out for the first page."""


class JobListOptions(PageOptions):
    """Which jobs to list. A job must pass every filter, and one that is left blank passes all."""

    name: Name | None = None
    """Only the jobs with exactly this name."""
    name_contains: Name | None = None
    """Only the jobs with this text in their name, in any case."""
    status: JobStatus | None = None
    """Only the jobs with this status."""

    @field_validator("name", "name_contains", "status", mode="before")
    @classmethod
    def _blank_is_none(cls, value: Any) -> Any:
        return value or None
