"""The labels that a job's request may carry. They never change its result."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, Field

from models.base import Name, Schema, added

MAX_METADATA_PAIRS = 50

M = TypeVar("M", bound=BaseModel)


def _few_pairs(value: Any) -> Any:
    if isinstance(value, dict) and len(value) > MAX_METADATA_PAIRS:
        raise ValueError(f"There are {len(value):,} pairs: give at most {MAX_METADATA_PAIRS}.")
    return value


Metadata = Annotated[
    dict[Name, Annotated[str, Field(max_length=2000)]],
    Field(max_length=MAX_METADATA_PAIRS),
    BeforeValidator(_few_pairs),
]


class JobRequest(Schema):
    """What the request of every kind of job has."""

    name: Name | None = added()
    """A label for the job, shown in lists and reports. It does not affect the result or the
    cache."""
    metadata: Metadata | None = added()
    """Up to 50 pairs of strings for your own use, which the job returns. Nor do these affect the
    result or the cache."""


def labels_of(request: BaseModel) -> dict[str, Any]:
    """The labels that a request has, by field."""
    fields = vars(request)
    return {name: fields[name] for name in ("name", "metadata") if fields.get(name) is not None}


def without_labels(request: M) -> M:
    """The request with no labels, on it or on the `base` that it varies."""
    changes: dict[str, Any] = dict.fromkeys(labels_of(request))
    base = vars(request).get("base")
    if base is not None and labels_of(base):
        changes["base"] = without_labels(base)
    return request.model_copy(update=changes) if changes else request
