"""The tables and fits that a caller hands to the library, in place of stored ones."""

import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from models.base import Notice
from pricing_core.common.errors import InputError
from pricing_core.tables.reader_warnings import ReaderWarnings

if TYPE_CHECKING:
    import polars as pl


class CallerResources:
    """The resources of one call. A table is read when the request first needs it, and only once."""

    def __init__(
        self, tables: Mapping[str, Any] | None, calibrations: Mapping[str, Any] | None = None
    ) -> None:
        self._given = tables or {}
        self._calibrations = calibrations or {}
        self._read: dict[str, tuple[pl.DataFrame, ReaderWarnings]] = {}
        self._lock = threading.Lock()

    def table(self, table_id: str) -> "pl.DataFrame | None":
        if table_id not in self._given:
            return None
        # polars is slow to import, and most requests have no table.
        from pricing_core.tables.frames import read_frame

        with self._lock:
            if table_id not in self._read:
                warnings = ReaderWarnings()
                try:
                    self._read[table_id] = (read_frame(self._given[table_id], warnings), warnings)
                except InputError as error:
                    raise InputError("", f"Table {table_id!r}: {error.detail}") from None
            return self._read[table_id][0]

    def calibration(self, calibration_id: str) -> Mapping[str, Any] | None:
        """A fit's result, which may have been given inside its job, as the service returns that."""
        given = self._calibrations.get(calibration_id)
        if isinstance(given, BaseModel):
            given = given.model_dump(mode="json")
        if isinstance(given, Mapping):
            given = given.get("result", given)
        if calibration_id in self._calibrations and not _is_fit(given):
            raise InputError(
                "",
                f"Calibration {calibration_id!r} is not the result of a fit. Give all that "
                "`calibrate` or a calibration job returned, and not just its `spec`.",
            )
        return given

    def warnings(self) -> list[Notice]:
        """What was left out, converted or assumed in the tables that have been read."""
        return [
            Notice(code=notice.code, detail=f"Table {table_id!r}: {notice.detail}")
            for table_id, (_, warnings) in sorted(self._read.items())
            for notice in warnings
        ]


def _is_fit(given: Any) -> bool:
    if not (isinstance(given, Mapping) and "spec" in given):
        return False
    return given["spec"] is None or (isinstance(given["spec"], Mapping) and "type" in given["spec"])
