"""Cuts zones into simple parts, and lists the parts that come near each cell of a regular grid."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from pricing_core.contract.ties import TIE
from pricing_core.contract.zones.shapes import EARTH_RADIUS_KM, BoxShape, CircleShape, ZoneArea
from pricing_core.events.tracks import shifted

# The kinds of part. A polygon has an `INSIDE`, and an `EDGE` between each corner and the next.
BOX, CIRCLE, EDGE, INSIDE = range(4)

# Bounds are widened by this many degrees, so that rounding hides nothing.
_MARGIN = 1e-7
_MOST_CELLS_ACROSS = 256
# Roughly the most entries in the lists of all the cells.
_MOST_ENTRIES = 2e6


class ZoneIndex(NamedTuple):
    """The parts of some zones. One that reaches the date line appears on both sides of it."""

    zones: np.ndarray  # By part, as are the next four: the number of its zone.
    kinds: np.ndarray
    # A box's west, south, east and north; a circle's longitude, latitude and the haversine of its
    # radius; or an edge's longitude and latitude at each end.
    geometry: np.ndarray
    bounds: np.ndarray  # West, south, east and north.
    max_depths: np.ndarray
    extent: np.ndarray  # The bounds of the whole grid.
    cells_across: int  # Cell (column, row) has the number row × `cells_across` + column.
    starts: np.ndarray  # Cell c has the parts from starts[c] up to starts[c + 1] in `parts`.
    parts: np.ndarray


class _Parts(NamedTuple):
    """Some parts of one kind."""

    kind: int
    geometry: np.ndarray
    bounds: np.ndarray
    polygon: shapely.Polygon | None = None  # For an `INSIDE`.


def index_zones(areas: Sequence[ZoneArea]) -> tuple[ZoneIndex, np.ndarray]:
    """The index of these zones, and by part the prepared polygon of each `INSIDE`."""
    found = [(zone, parts) for zone, area in enumerate(areas) for parts in _cut(area)]
    numbers, groups = zip(*found, strict=True)
    sizes = [len(group.bounds) for group in groups]
    zones = np.repeat(numbers, sizes)
    kinds = np.repeat([group.kind for group in groups], sizes)
    geometry = np.concatenate([group.geometry for group in groups])
    bounds = np.concatenate([group.bounds for group in groups]) + _MARGIN * np.array([-1, -1, 1, 1])
    polygons = np.repeat(np.array([group.polygon for group in groups], object), sizes)
    shapely.prepare(polygons)
    depths = np.array([area.max_depth for area in areas])[zones]
    return ZoneIndex(zones, kinds, geometry, bounds, depths, *_grid(bounds)), polygons


def _cut(area: ZoneArea) -> Iterator[_Parts]:
    """The parts of a zone, at each turn of the globe at which they come between −180 and 180."""
    shape = area.shape
    for turns in (0, -1, 1):
        if isinstance(shape, BoxShape):
            west = shape.west + 360 * turns
            east = shape.east + 360 * (turns + (shape.east <= shape.west))
            if west <= 180 and east >= -180:
                box = np.array([[west, shape.south, east, shape.north]])
                yield _Parts(BOX, box, box)
        elif isinstance(shape, CircleShape):
            yield from _circle(shape, turns)
        else:
            for polygon in shape.polygons:
                yield from _polygon(polygon, turns)


def _circle(circle: CircleShape, turns: int) -> Iterator[_Parts]:
    angle = circle.radius_km * (1 + TIE) / EARTH_RADIUS_KM
    latitude = circle.latitude
    longitude = circle.longitude + 360 * turns
    height = math.degrees(angle)
    width = 180.0  # If it holds a pole.
    if abs(latitude) + height < 90:
        width = math.degrees(math.asin(min(math.sin(angle) / math.cos(math.radians(latitude)), 1)))
    if abs(longitude) - width <= 180:
        geometry = [longitude, latitude, math.sin(angle / 2) ** 2, 0.0]
        bounds = [longitude - width, latitude - height, longitude + width, latitude + height]
        yield _Parts(CIRCLE, np.array([geometry]), np.array([bounds]))


def _polygon(polygon: shapely.Polygon, turns: int) -> Iterator[_Parts]:
    west, _, east, _ = polygon.bounds
    if west + 360 * turns > 180 or east + 360 * turns < -180:
        return
    # This makes a copy, which matters because a prepared polygon may not be shared by threads.
    moved = shapely.transform(
        polygon, lambda points: np.column_stack([shifted(points[:, 0], turns), points[:, 1]])
    )
    bounds = np.array([moved.bounds])
    yield _Parts(INSIDE, bounds, bounds, moved)
    for ring in shapely.get_rings(moved):
        corners = shapely.get_coordinates(ring)
        ends = corners[:-1], corners[1:]
        yield _Parts(EDGE, np.hstack(ends), np.hstack([np.minimum(*ends), np.maximum(*ends)]))


def _grid(bounds: np.ndarray) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """The last four fields of a `ZoneIndex`, for parts with these bounds."""
    extent = np.concatenate([bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)])
    covered = ((bounds[:, 2:] - bounds[:, :2]) / (extent[2:] - extent[:2])).prod(axis=1).sum()
    wanted = min(3 * math.sqrt(len(bounds)), math.sqrt(_MOST_ENTRIES / covered))
    across = min(math.ceil(wanted), _MOST_CELLS_ACROSS)
    x, y = np.linspace(extent[:2], extent[2:], across + 1).T
    cells = shapely.box(x[None, :-1], y[:-1, None], x[None, 1:], y[1:, None]).ravel()
    cell_of, parts = shapely.STRtree(shapely.box(*bounds.T)).query(cells)
    order = np.argsort(cell_of, kind="stable")
    return extent, across, cell_of[order].searchsorted(np.arange(across**2 + 1)), parts[order]
