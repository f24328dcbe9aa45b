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
from pricing_core.tables.row_filters import select_rows

# The limit on the number of buildings times the number of levels.
MAX_CELLS = 100_000_000
# The least positive building value. It keeps squares from vanishing and premium rates finite.
_LEAST_VALUE = 1e-9


@dataclass(frozen=True)
class BuildingPortfolio:
    """The insured buildings, as arrays with an entry for each.

    Building i sees the intensities `site_intensity[i] − elevation[i]`, one for each scenario's
    level.
    """

    ids: list[str]
    values: np.ndarray
    elevation: np.ndarray
    # A footprint's row for each building, or a single row of levels that all of them share.
    site_intensity: np.ndarray
    # Building i's curve is `points[first_point[i] : last_point[i] + 1]`.
    first_point: np.ndarray
    last_point: np.ndarray
    # The points of all the damage curves: intensity, mean damage ratio and its standard deviation.
    points: np.ndarray
    warnings: list[Notice]


@dataclass(frozen=True)
class _BuildingRows:
    """The buildings as the request or its table gives them.

    `error(index, field, advice)` makes the error that points at one field of one building.
    """

    ids: list[str]
    values: np.ndarray
    elevation: np.ndarray
    curves: list[str]
    error: Callable[[int, str, str], InputError]


def build_portfolio(request: DecompositionRequest, resources: Resources) -> BuildingPortfolio:
    """Read and check the buildings, their damage curves and any footprint.

    Errors name the building's place in the list, or its row in the table.
    """
    has_footprint = request.footprint is not None
    warnings: list[Notice] = []
    if request.building_table:
        rows = _table_rows(request.building_table, resources, has_footprint, warnings)
    else:
        rows = _inline_rows(request.buildings or [], has_footprint)
    levels = np.array(request.levels, dtype=float)
    if len(rows.ids) * len(levels) > MAX_CELLS:
        raise InputError(
            "/levels",
            f"With {len(rows.ids):,} buildings, give at most {MAX_CELLS // len(rows.ids):,} "
            f"levels, not {len(levels):,}.",
        )
    usable = (rows.values == 0) | (rows.values >= _LEAST_VALUE) & (
        rows.values <= MAX_BUILDING_VALUE
    )
    if not usable.all():
        cure = f"Give a value of 0, or from {_LEAST_VALUE:g} to {MAX_BUILDING_VALUE:g}."
        raise rows.error(int(usable.argmin()), "value", cure)

    curves, known = read_curves(request, resources, set(rows.curves), warnings)
    indices = {name: index for index, name in enumerate(curves)}
    for index, name in enumerate(rows.curves):
        if name not in indices:
            cure = f"There is no curve {name!r}. The curves are: {columns.listing(known)}."
            raise rows.error(index, "curve", cure)
    curve = np.array([indices[name] for name in rows.curves])
    starts = np.cumsum([0, *map(len, curves.values())])
    points = np.concatenate(list(curves.values()))

    site_intensity = levels[None, :]
    if request.footprint:
        with within("/footprint"):
            site_intensity, footprint_warnings = read_footprint(
                request.footprint, resources, rows.ids, levels
            )
        warnings += footprint_warnings
    first = starts[curve]
    warnings += _damage_below_curve_warnings(
        rows.ids, site_intensity.min(axis=1) - rows.elevation, points[first]
    )
    last = starts[curve + 1] - 1
    return BuildingPortfolio(
        rows.ids, rows.values, rows.elevation, site_intensity, first, last, points, warnings
    )


def _inline_rows(buildings: list[Building], has_footprint: bool) -> _BuildingRows:
    """Read the buildings that the request lists. With a footprint, elevations are all 0."""

    def error(index: int, field: str, cure: str) -> InputError:
        return InputError(f"/buildings/{index}/{field}", f"Building {ids[index]!r}: {cure}")

    ids = [building.id for building in buildings]
    elevation = np.array([0 if has_footprint else each.elevation for each in buildings], float)
    missing = np.isnan(elevation)
    if missing.any():
        raise error(
            int(missing.argmax()), "elevation", "Give its elevation, or give a `footprint`."
        )
    values = np.array([building.value for building in buildings], float)
    return _BuildingRows(ids, values, elevation, [building.curve for building in buildings], error)


def _table_rows(
    table: BuildingTable, resources: Resources, has_footprint: bool, warnings: list[Notice]
) -> _BuildingRows:
    """Read the buildings from a table. With a footprint, elevations are all 0."""
    frame = require_table(resources, table.table_id, "/building_table/table_id")
    frame = select_rows(frame, table.where, "/building_table/where", warnings)
    if not 0 < frame.height <= MAX_BUILDINGS:
        raise InputError(
            "/building_table/table_id",
            f"The table has {frame.height:,} buildings: give from 1 to {MAX_BUILDINGS:,}.",
        )

    def column(field: str) -> tuple[str, str]:
        pointer = f"/building_table/{field}_column"
        return columns.find_column(frame, getattr(table, f"{field}_column"), pointer), pointer

    def error(index: int, field: str, cure: str) -> InputError:
        name, pointer = column(field)
        return columns.cell_error(frame, name, index, pointer, cure)

    ids = columns.texts(frame, *column("id"))
    seen: dict[str, int] = {}
    for index, name in enumerate(ids):
        if seen.setdefault(name, index) != index:
            earlier = columns.row_number(frame, seen[name])
            raise error(index, "id", f"So does row {earlier}: give each building its own id.")
    # Copied, because read-only arrays would have the kernel compiled a second time.
    values = columns.numbers(frame, *column("value")).copy()
    elevation = np.zeros(len(ids))
    if not has_footprint:
        elevation[:] = columns.numbers(frame, *column("elevation"))
    return _BuildingRows(ids, values, elevation, columns.texts(frame, *column("curve")), error)


def _damage_below_curve_warnings(
    ids: list[str], least: np.ndarray, first_points: np.ndarray
) -> list[Notice]:
    """Warn if a curve that starts above zero damages a building that the event does not reach.

    `least` is the lowest intensity that each building sees, and `first_points` the start of its
    curve.
    """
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
