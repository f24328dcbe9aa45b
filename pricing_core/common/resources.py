"""What a request may refer to by id: tables and calibrations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from pydantic import BaseModel, ValidationError

from models.base import Calibrated
from pricing_core.common.errors import InputError, within

if TYPE_CHECKING:
    import polars as pl

M = TypeVar("M", bound=BaseModel)


class Resources(Protocol):
    """Both look-ups give None for an id that is unknown to the caller."""

    def table(self, table_id: str) -> "pl.DataFrame | None":
        """An uploaded table. The same id gives the same object while it is in memory."""

    def calibration(self, calibration_id: str) -> Mapping[str, Any] | None:
        """The result of a calibration that has succeeded, as JSON data."""


@dataclass(frozen=True)
class InMemory:
    """Resources held by the caller of the library."""

    tables: Mapping[str, "pl.DataFrame"] = field(default_factory=dict)
    calibrations: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def table(self, table_id: str) -> "pl.DataFrame | None":
        return self.tables.get(table_id)

    def calibration(self, calibration_id: str) -> Mapping[str, Any] | None:
        return self.calibrations.get(calibration_id)


@dataclass(frozen=True)
class WithTables:
    """Other resources, and some further tables that were worked out from theirs."""

    others: Resources
    tables: Mapping[str, "pl.DataFrame"]

    def table(self, table_id: str) -> "pl.DataFrame | None":
        return self.tables[table_id] if table_id in self.tables else self.others.table(table_id)

    def calibration(self, calibration_id: str) -> Mapping[str, Any] | None:
        return self.others.calibration(calibration_id)


def require_table(resources: Resources, table_id: str, pointer: str) -> "pl.DataFrame":
    """The table, or an error at `pointer`."""
    table = resources.table(table_id)
    if table is None:
        raise InputError(
            pointer,
            f"There is no table {table_id!r}. Upload the file and give the id returned or, in "
            "Python, supply it in `tables`.",
        )
    return table


def resolve_calibrations(request: M, resources: Resources) -> M:
    """The request with each `calibrated` reference replaced by the stored fit's `spec`."""
    changes: dict[str, Any] = {}
    for name, value in vars(request).items():
        if isinstance(value, Calibrated):
            changes[name] = _fitted_spec(value, request, name, resources)
        elif isinstance(value, BaseModel):
            with within(f"/{name}"):
                resolved = resolve_calibrations(value, resources)
            if resolved is not value:
                changes[name] = resolved
        elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
            items = []
            for index, item in enumerate(value):
                with within(f"/{name}/{index}"):
                    items.append(resolve_calibrations(item, resources))
            if any(new is not old for new, old in zip(items, value, strict=True)):
                changes[name] = items
    return request.model_copy(update=changes) if changes else request


def _fitted_spec(reference: Calibrated, owner: BaseModel, name: str, resources: Resources) -> Any:
    pointer = f"/{name}/calibration_id"
    result = resources.calibration(reference.calibration_id)
    if result is None:
        raise InputError(
            pointer,
            f"There is no finished calibration {reference.calibration_id!r}. Give the id of a "
            "calibration job that has succeeded or, with no server, supply its result.",
        )
    spec = result.get("spec")
    try:
        if spec is not None:
            return getattr(type(owner).model_validate({**dict(owner), name: spec}), name)
    except ValidationError:
        pass
    fitted = f"a `{spec['type']}` model" if spec else "no model"
    raise InputError(
        pointer,
        f"That calibration fitted {fitted}, which cannot stand for `{name}`. Give the id of a fit "
        "of the right kind, whose result has not been edited.",
    )
