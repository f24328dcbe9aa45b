"""The tables that a caller hands to the library, in place of uploads."""

import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from models.base import Notice
from pricing_core.common.errors import InputError
from pricing_core.tables.reader_warnings import ReaderWarnings

if TYPE_CHECKING:
    import polars as pl


class CallerTables:
    """The resources of one call. A table is read when the request first needs it, and only once."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self._given = tables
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

    def calibration(self, calibration_id: str) -> None:
        return None

    def warnings(self) -> list[Notice]:
        """What was left out, converted or assumed in the tables that have been read."""
        return [
            Notice(code=notice.code, detail=f"Table {table_id!r}: {notice.detail}")
            for table_id, (_, warnings) in sorted(self._read.items())
            for notice in warnings
        ]
