"""A zone's terms, resolved from the request: its shape on the globe, and its payouts."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from models import zones as schemas
from pricing_core.common.errors import InputError
from pricing_core.events.tracks import shifted, wrapped

EARTH_RADIUS_KM = 6371.0
# The limit on the corners of all of a bond's polygons.
MAX_CORNERS = 200_000


class BoxShape(NamedTuple):
    """Longitudes are from −180 up to 180. It spans the date line unless `west` is below `east`."""

    south: float
    north: float
    west: float
    east: float

    @property
    def width(self) -> float:
        """In degrees of longitude."""
        return (self.east - self.west) % 360 or 360.0


class CircleShape(NamedTuple):
    latitude: float
    longitude: float
    radius_km: float


class PolygonShape(NamedTuple):
    """Valid polygons, whose longitudes may run past 180 in order to cross the date line."""

    polygons: tuple[shapely.Polygon, ...]
    rejoined: bool  # Whether an edge was taken the shorter way round, and not as it was written.


Shape = BoxShape | CircleShape | PolygonShape


class ZoneArea(NamedTuple):
    """All that a zone's readings depend on."""

    shape: Shape
    max_depth: float  # In kilometres, and infinite if any depth will do.


class ZoneTerms(NamedTuple):
    name: str
    area: ZoneArea
    payouts: tuple[tuple[float, float], ...]  # Each level and its write-down, mildest first.


def resolve_zone(zone: schemas.Zone) -> ZoneTerms:
    """The terms that a zone of the request states. Pointers in errors are relative to it."""
    depth = math.inf if zone.max_depth_km is None else zone.max_depth_km
    payouts = tuple((payout.at, payout.write_down) for payout in zone.payouts)
    return ZoneTerms(zone.name, ZoneArea(_shape(zone), depth), payouts)


def corner_count(shape: Shape) -> int:
    """The number of corners in a shape's polygons, which is 0 for a box or a circle."""
    if not isinstance(shape, PolygonShape):
        return 0
    return int(shapely.get_num_coordinates(shape.polygons).sum())


def _shape(zone: schemas.Zone) -> Shape:
    if box := zone.box:
        return BoxShape(box.south, box.north, *wrapped(np.array([box.west, box.east])).tolist())
    if circle := zone.circle:
        [longitude] = wrapped(np.array([circle.longitude])).tolist()
        return CircleShape(circle.latitude, longitude, circle.radius_km)
    assert zone.polygon is not None
    if isinstance(zone.polygon, schemas.Polygon):
        found = [_polygon(zone.polygon.coordinates, "/polygon/coordinates")]
    else:
        parts = enumerate(zone.polygon.coordinates)
        found = [_polygon(rings, f"/polygon/coordinates/{index}") for index, rings in parts]
    polygons, rejoined = zip(*found, strict=True)
    return PolygonShape(polygons, any(rejoined))


def _polygon(coordinates: list[list[list[float]]], pointer: str) -> tuple[shapely.Polygon, bool]:
    """The polygon with these rings, and whether it had to be joined up the shorter way round."""
    rings = [np.array([each[:2] for each in (*ring, ring[0])], float) for ring in coordinates]
    rejoined = False
    if _has_long_edge(rings):
        # It is written with a jump at the date line, or at 0 in longitudes from 0 to 360.
        for moved in ([_east_of(lowest, ring) for ring in rings] for lowest in (0, -180)):
            if not (rejoined or _has_long_edge(moved)):
                rings = moved
                rejoined = True
    polygon = shapely.Polygon(rings[0], rings[1:])
    if not polygon.is_valid:
        reason, _, place = shapely.is_valid_reason(polygon).rstrip("]").partition("[")
        raise InputError(
            pointer,
            f"This polygon crosses itself, or is not a proper area ({reason.lower()} at longitude "
            f"and latitude {place}). List its corners in order round the outline, with any holes "
            "inside that.",
        )
    return polygon, rejoined


def _has_long_edge(rings: list[np.ndarray]) -> bool:
    """Whether an edge runs more than half way round the globe, but not the whole way."""
    steps = np.abs(np.concatenate([np.diff(ring[:, 0]) for ring in rings]))
    return bool(((steps > 180) & (steps != 360)).any())


def _east_of(lowest: float, ring: np.ndarray) -> np.ndarray:
    """The same ring, with its longitudes in the 360 degrees from `lowest` on."""
    longitudes = shifted(ring[:, 0], -((ring[:, 0] - lowest) // 360))
    return np.column_stack([longitudes, ring[:, 1]])
