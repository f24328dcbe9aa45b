"""The tables and fits that a caller hands to the library, in place of stored ones."""

import os
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel

from models.base import Notice
from pricing_core.common.errors import InputError
from pricing_core.library.table_files import as_read, read_file
from pricing_core.tables.reader_warnings import ReaderWarnings

if TYPE_CHECKING:
    import polars as pl

R = TypeVar("R", bound=BaseModel)


class CallerResources:
    """The resources of one call. A table is read when the request first needs it, and only once.

    Each is a path, a data frame, a dict of columns, or a `ParsedTable`.
    """

    def __init__(
        self, tables: Mapping[str, Any] | None, calibrations: Mapping[str, Any] | None = None
    ) -> None:
        self._given = tables or {}
        self._calibrations = calibrations or {}
        self._read: dict[str, tuple[pl.DataFrame, Sequence[Notice]]] = {}
        self._lock = threading.Lock()

    def table(self, table_id: str) -> "pl.DataFrame | None":
        if table_id not in self._given:
            return None
        with self._lock:
            if table_id not in self._read:
                try:
                    self._read[table_id] = _read_given(self._given[table_id])
                except InputError as error:
                    cure = " Read it with `read_table`, which takes that option."
                    detail = f"Table {table_id!r}: {error.detail}{cure if error.pointer else ''}"
                    raise InputError("", detail) from None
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

    def with_warnings(self, result: R) -> R:
        """The result, with warnings of what was left out, converted or assumed in its tables."""
        notices = [
            Notice(code=notice.code, detail=f"Table {table_id!r}: {notice.detail}")
            for table_id, (_, warnings) in sorted(self._read.items())
            for notice in warnings
        ]
        if not notices:
            return result
        return result.model_copy(update={"warnings": [*dict(result)["warnings"], *notices]})


def _read_given(given: Any) -> tuple["pl.DataFrame", Sequence[Notice]]:
    """A table in any of the forms that a caller may give, and the reader's warnings."""
    # polars is slow to import, and most requests have no table.
    from pricing_core.tables.frames import read_frame
    from pricing_core.tables.reading import ParsedTable

    if isinstance(given, str | os.PathLike):
        given = read_file(Path(given), {})
    if parsed := given if isinstance(given, ParsedTable) else as_read(given):
        return parsed.frame, parsed.warnings
    warnings = ReaderWarnings()
    return read_frame(given, warnings), warnings


def _is_fit(given: Any) -> bool:
    if not (isinstance(given, Mapping) and "spec" in given):
        return False
    return given["spec"] is None or (isinstance(given["spec"], Mapping) and "type" in given["spec"])
