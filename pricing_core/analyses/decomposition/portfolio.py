"""The buildings, their curves and their intensities, checked and laid out as arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.base import Notice
from models.decomposition import MAX_BUILDINGS, DecompositionRequest
from models.exposure import MAX_BUILDING_VALUE, Building, BuildingTable
from pricing_core.analyses.decomposition.curves import read_curves
from pricing_core.analyses.decomposition.footprint import read_footprint
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources, require_table
from pricing_core.tables import columns

# Buildings × levels.
MAX_CELLS = 100_000_000
# Keeps squares from vanishing and premium rates finite.
_LEAST_VALUE = 1e-9


@dataclass(frozen=True)
class Portfolio:
    """Building i sees the intensities `exposure[i] − elevation[i]`, one for each level."""

    ids: list[str]
    values: np.ndarray
    elevation: np.ndarray
    # A footprint's row for each building, or a single row of levels that all of them share.
    exposure: np.ndarray
    # Building i's curve is `points[first_point[i] : last_point[i] + 1]`.
    first_point: np.ndarray
    last_point: np.ndarray
    # Rows of intensity, mean and standard deviation.
    points: np.ndarray
    warnings: list[Notice]


@dataclass(frozen=True)
class _Rows:
    """Buildings as given, and how to blame one field of one of them."""

    ids: list[str]
    values: np.ndarray
    elevation: np.ndarray
    curves: list[str]
    fault: Callable[[int, str, str], InputError]


def build_portfolio(request: DecompositionRequest, resources: Resources) -> Portfolio:
    """Errors name the building's place in the list, or its row in the table."""
    has_footprint = request.footprint is not None
    if request.building_table:
        rows = _table_rows(request.building_table, resources, has_footprint)
    else:
        rows = _inline_rows(request.buildings or [], has_footprint)
    levels = np.array(request.levels, dtype=float)
    if len(rows.ids) * len(levels) > MAX_CELLS:
        raise InputError(
            "/levels",
            f"With {len(rows.ids):,} buildings, give at most {MAX_CELLS // len(rows.ids):,} "
            f"levels, not {len(levels):,}.",
        )
    usable = (rows.values >= _LEAST_VALUE) & (rows.values <= MAX_BUILDING_VALUE)
    for index in np.flatnonzero(~usable & (rows.values != 0))[:1]:
        cure = f"Give a value of 0, or from {_LEAST_VALUE:g} to {MAX_BUILDING_VALUE:g}."
        raise rows.fault(int(index), "value", cure)

    curves, known = read_curves(request, resources, set(rows.curves))
    places = {name: place for place, name in enumerate(curves)}
    curve = np.array([places.get(name, -1) for name in rows.curves])
    for index in np.flatnonzero(curve < 0)[:1]:
        cure = (
            f"There is no curve {rows.curves[index]!r}. The curves are: {columns.listing(known)}."
        )
        raise rows.fault(int(index), "curve", cure)
    starts = np.cumsum([0, *map(len, curves.values())])
    points = np.concatenate(list(curves.values()))

    exposure, warnings = levels[None, :], list[Notice]()
    if request.footprint:
        with within("/footprint"):
            exposure, warnings = read_footprint(request.footprint, resources, rows.ids, levels)
    first = starts[curve]
    warnings += _dry_damage(rows.ids, exposure.min(axis=1) - rows.elevation, points[first])
    last = starts[curve + 1] - 1
    return Portfolio(rows.ids, rows.values, rows.elevation, exposure, first, last, points, warnings)


def _inline_rows(buildings: list[Building], has_footprint: bool) -> _Rows:
    def fault(index: int, field: str, cure: str) -> InputError:
        return InputError(f"/buildings/{index}/{field}", f"Building {ids[index]!r}: {cure}")

    ids = [building.id for building in buildings]
    elevation = np.array([0 if has_footprint else each.elevation for each in buildings], float)
    for index in np.flatnonzero(np.isnan(elevation))[:1]:
        raise fault(int(index), "elevation", "Give its elevation, or give a `footprint`.")
    values = np.array([building.value for building in buildings], float)
    return _Rows(ids, values, elevation, [building.curve for building in buildings], fault)


def _table_rows(table: BuildingTable, resources: Resources, has_footprint: bool) -> _Rows:
    frame = require_table(resources, table.table_id, "/building_table/table_id")
    frame = columns.select_rows(frame, table.where, "/building_table/where")
    if not 0 < frame.height <= MAX_BUILDINGS:
        raise InputError(
            "/building_table/table_id",
            f"The table has {frame.height:,} buildings: give from 1 to {MAX_BUILDINGS:,}.",
        )

    def column(field: str) -> tuple[str, str]:
        pointer = f"/building_table/{field}_column"
        return columns.find_column(frame, getattr(table, f"{field}_column"), pointer), pointer

    def fault(index: int, field: str, cure: str) -> InputError:
        name, pointer = column(field)
        return columns.cell_error(frame, name, index, pointer, cure)

    ids = columns.texts(frame, *column("id"))
    seen: dict[str, int] = {}
    for index, name in enumerate(ids):
        if seen.setdefault(name, index) != index:
            earlier = columns.row_number(frame, seen[name])
            raise fault(index, "id", f"So does row {earlier}: give each building its own id.")
    # Copied, because read-only arrays would have the kernel compiled a second time.
    values = columns.numbers(frame, *column("value")).copy()
    elevation = np.zeros(len(ids))
    if not has_footprint:
        elevation[:] = columns.numbers(frame, *column("elevation"))
    return _Rows(ids, values, elevation, columns.texts(frame, *column("curve")), fault)


def _dry_damage(ids: list[str], least: np.ndarray, first_points: np.ndarray) -> list[Notice]:
    """A curve that starts above zero damages even a building that the event never comes near."""
    affected = np.flatnonzero((least < first_points[:, 0]) & (first_points[:, 1] > 0))
    if not affected.size:
        return []
    intensity, mean, _ = first_points[affected[0]]
    detail = (
        f"{affected.size:,} of the buildings see intensities below the start of a curve that "
        f"does not start at zero. {ids[affected[0]]!r} loses {mean:.1%} of its value however far "
        f"below {intensity:g} the intensity is. If it should not, add a point with no damage."
    )
    return [Notice(code="damage_below_curve", detail=detail)]
