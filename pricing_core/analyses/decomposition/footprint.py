"""Reading a footprint: a table of the intensity at each building in each scenario."""

from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.exposure import FootprintTable
from pricing_core.analyses.decomposition.ladder import SAME_LEVEL
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources, require_table
from pricing_core.tables import columns
from pricing_core.tables.row_filters import select_rows

if TYPE_CHECKING:
    import polars as pl


def read_footprint(
    table: FootprintTable, resources: Resources, ids: list[str], levels: np.ndarray
) -> tuple[np.ndarray, list[Notice]]:
    """Read the intensities as a (buildings, levels) array. Each must be given exactly once.

    The pointers of errors are relative to `table`.
    """
    frame = require_table(resources, table.table_id, "/table_id")
    warnings: list[Notice] = []
    frame = select_rows(frame, table.where, "/where", warnings)
    building = _building_indices(frame, table.building_column, ids)
    level = _level_indices(columns.numbers(frame, table.level_column, "/level_column"), levels)
    used = (building >= 0) & (level >= 0)
    cells = (building * len(levels) + level)[used]
    frame = columns.filter_rows(frame, used)

    def place(cell: int) -> str:
        return f"building {ids[cell // len(levels)]!r} at level {levels[cell % len(levels)]:.9g}"

    filled = np.zeros(len(ids) * len(levels), dtype=bool)
    filled[cells] = True
    if filled.sum() < len(cells):
        order = np.argsort(cells, kind="stable")
        repeat = np.argmin(np.diff(cells[order]))
        first, second = order[repeat : repeat + 2]
        raise InputError(
            "/table_id",
            f"Rows {columns.row_number(frame, first)} and {columns.row_number(frame, second)} both "
            f"give {place(cells[first])}. Keep one, or choose among the rows with `where`.",
        )
    if not filled.all():
        raise InputError(
            "/table_id",
            f"The footprint has no row for {place(int(np.argmin(filled)))}; it lacks "
            f"{filled.size - len(cells):,} of {filled.size:,} rows. Give every building at every "
            "level, with a harmless intensity where the event misses it.",
        )
    intensity = np.empty(filled.size)
    intensity[cells] = columns.numbers(frame, table.intensity_column, "/intensity_column")
    unused = len(used) - len(cells)
    detail = (
        f"{unused:,} of the footprint's {len(used):,} rows were not used, because their building "
        "is not in the portfolio or their level is not in `levels`."
    )
    if unused:
        warnings.append(Notice(code="footprint_rows_unused", detail=detail))
    return intensity.reshape(len(ids), len(levels)), warnings


def _building_indices(frame: "pl.DataFrame", name: str, ids: list[str]) -> np.ndarray:
    """The index in `ids` of each row's building, or −1.

    Only the distinct cells become Python strings, because the table may be very long.
    """
    cells = frame.get_column(columns.find_column(frame, name, "/building_column"))
    if cells.is_empty():
        return np.empty(0, dtype=np.int64)
    first = cells.is_first_distinct()
    names = columns.texts(columns.filter_rows(frame, first), name, "/building_column")
    indices = {building: place for place, building in enumerate(ids)}
    found = [indices.get(building, -1) for building in names]
    return cells.replace_strict(cells.filter(first), found).to_numpy().astype(np.int64)


def _level_indices(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The index in `levels` of each value, allowing for rounding, or −1."""
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
    level = levels[nearest]
    return np.where(np.abs(values - level) <= SAME_LEVEL * np.abs(level), nearest, -1)
