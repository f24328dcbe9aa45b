"""The map of a bond's zones, and of the tracks or epicentres that would have paid."""

import gzip
import json
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from pricing_core.contract.zones.shapes import (
    EARTH_RADIUS_KM,
    BoxShape,
    CircleShape,
    Shape,
    ZoneTerms,
)
from service.reports.charts import BLUE, GREY, ORANGE, chart
from service.reports.page import Chart

MOST_TRACKS = 60
_MOST_ZONES = 3000
_MOST_NAMED = 12
_LONGEST_NAME = 20
# The width of the map over its height.
_PROPORTIONS = 1.9
# Detail below this share of the map's width is left out, so that the page stays small.
_FINEST = 1 / 1200

# An event's name, and its points as rows of longitude and latitude.
Track = tuple[str, np.ndarray]


def zone_map(zones: Sequence[ZoneTerms], tracks: Sequence[Track], note: str) -> Chart:
    """The zones and these tracks, of which the first few are named, with the coastlines."""
    if len(zones) > _MOST_ZONES:
        note += f" Only the first {_MOST_ZONES:,} zones are drawn."
    outlines = [_rings(zone.area.shape) for zone in zones[:_MOST_ZONES]]
    centre = _central_longitude([ring for rings in outlines for ring in rings])
    outlines = [[_around(ring, centre) for ring in rings] for rings in outlines]
    view = _view(np.concatenate([ring for rings in outlines for ring in rings]))

    def draw(axes: Axes) -> None:
        west, south, east, north = view
        axes.plot(*_joined(_coasts(view), view).T, color=GREY, linewidth=0.6)
        _draw_zones(axes, outlines, _FINEST * (east - west))
        for zone, rings in zip(zones, outlines, strict=True) if len(zones) <= _MOST_NAMED else ():
            x, y = rings[0].T
            _label(axes, zone.name, ((x.min() + x.max()) / 2, y.min()), BLUE)
        _draw_tracks(axes, tracks, centre, view)
        axes.set(xlim=(west, east), ylim=(south, north))
        axes.set_aspect(1 / _squeeze(south, north))
        for axis, low, high, letters in (
            (axes.xaxis, west, east, "EW"),
            (axes.yaxis, south, north, "NS"),
        ):
            ticks = ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
            inside = [tick for tick in ticks if low <= tick <= high]
            axis.set_ticks(inside, [degrees(tick, letters) for tick in inside])

    note += " Coastlines are from Natural Earth."
    return chart("The zones", "", "", draw, note.strip(), wide=True, tall=True)


def degrees(value: float, letters: str) -> str:
    """A latitude or longitude with its hemisphere, such as 78.5°W. `letters` is "NS" or "EW"."""
    value = round((float(value) + 180) % 360 - 180, 6)
    return f"{abs(value):g}°" + ("" if value in (0, -180) else letters[value < 0])


def _rings(shape: Shape) -> list[np.ndarray]:
    """A shape's closed outlines. Holes run clockwise, and the others the other way."""
    if isinstance(shape, BoxShape):
        box = shapely.box(shape.west, shape.south, shape.west + shape.width, shape.north)
        return [shapely.get_coordinates(box)]
    if isinstance(shape, CircleShape):
        bearings = np.linspace(0, -2 * math.pi, 73)
        angle = shape.radius_km / EARTH_RADIUS_KM
        latitude = math.radians(shape.latitude)
        north = math.cos(latitude) * math.sin(angle) * np.cos(bearings)
        sines = math.sin(latitude) * math.cos(angle) + north
        across = np.sin(bearings) * math.sin(angle) * math.cos(latitude)
        east = np.arctan2(across, math.cos(angle) - math.sin(latitude) * sines)
        offsets = np.column_stack([east, np.arcsin(sines.clip(-1, 1))])
        return [np.degrees(offsets) + np.array([shape.longitude, 0])]
    rings = shapely.get_rings(shapely.orient_polygons(shape.polygons))
    return list(map(shapely.get_coordinates, rings))


def _central_longitude(rings: list[np.ndarray]) -> float:
    """The longitude opposite the middle of the widest gap between the rings."""
    middles = np.sort([(ring[:, 0].min() + ring[:, 0].max()) / 2 % 360 for ring in rings])
    gaps = np.diff(middles, append=middles[0] + 360)
    return float(middles[gaps.argmax()] + gaps.max() / 2) % 360 - 180


def _around(line: np.ndarray, centre: float) -> np.ndarray:
    """A line, moved by whole turns so that its middle is nearest to this longitude."""
    middle = (line[:, 0].min() + line[:, 0].max()) / 2
    return line + np.array([360 * round((centre - middle) / 360), 0])


def _squeeze(south: float, north: float) -> float:
    """The length of a degree of longitude between these latitudes, over one of latitude."""
    return max(math.cos(math.radians((south + north) / 2)), 0.3)


def _view(points: np.ndarray) -> tuple[float, float, float, float]:
    """The west, south, east and north of a map that holds these points, with room around."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    squeeze = _squeeze(south, north)
    height = max(1.6 * (north - south), 1.4 * (east - west) * squeeze / _PROPORTIONS, 0.5)
    width = min(height * _PROPORTIONS / squeeze, max(360, east - west))
    x, y = (west + east) / 2, (south + north) / 2
    return x - width / 2, max(y - height / 2, -90), x + width / 2, min(y + height / 2, 90)


@cache
def _coastlines() -> np.ndarray:
    """The outlines of the land as shapely lines, none of which jumps at the date line."""
    path = Path(__file__).parent / "coastlines" / "land-50m.json.gz"
    topology = json.loads(gzip.decompress(path.read_bytes()))
    scale, origin = (topology["transform"][name] for name in ("scale", "translate"))
    lines = []
    for steps in topology["arcs"]:
        points = np.cumsum(steps, axis=0) * scale + origin
        parts = np.split(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1)
        lines += [shapely.LineString(part) for part in parts if len(part) > 1]
    return np.array(lines)


def _coasts(view: tuple[float, ...]) -> np.ndarray:
    """The coastlines, at each turn of the globe that a view takes in."""
    west, _, east, _ = view
    turns = range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1)
    shifts = [np.array([360.0 * turn, 0]) for turn in turns]
    return np.concatenate([shapely.transform(_coastlines(), shift.__add__) for shift in shifts])


def _joined(
    lines: Sequence[shapely.LineString] | np.ndarray, view: tuple[float, ...]
) -> np.ndarray:
    """The points of those parts of some lines that are in view, with a row of NaN after each."""
    finest = _FINEST * (view[2] - view[0])
    parts = shapely.get_parts(shapely.clip_by_rect(lines, *view))
    parts = shapely.simplify(parts[shapely.length(parts) > 4 * finest], finest)
    points, owners = shapely.get_coordinates(parts, return_index=True)
    return np.insert(points, np.flatnonzero(np.diff(owners)) + 1, np.nan, axis=0)


def _draw_zones(axes: Axes, outlines: list[list[np.ndarray]], finest: float) -> None:
    rings = [shapely.LineString(ring) for own in outlines for ring in own]
    paths = [
        Outline(shapely.get_coordinates(ring), closed=True)
        for ring in shapely.simplify(rings, finest)
    ]
    style = {"facecolor": (BLUE, 0.12), "edgecolor": BLUE, "linewidth": 0.9}
    axes.add_patch(PathPatch(Outline.make_compound_path(*paths), **style))


def _draw_tracks(
    axes: Axes, tracks: Sequence[Track], centre: float, view: tuple[float, ...]
) -> None:
    lines = []
    epicentres = []
    for number, (name, points) in enumerate(tracks):
        # The point nearest to the middle of the map decides on which turn of the globe it lies.
        points = np.column_stack([np.unwrap(points[:, 0], period=360), points[:, 1]])
        nearest = np.abs((points[:, 0] - centre + 180) % 360 - 180).argmin()
        points[:, 0] += 360 * round((centre - points[nearest, 0]) / 360)
        if np.ptp(points, axis=0).any():
            lines.append(shapely.LineString(points))
            in_view = _joined(lines[-1:], view)
        else:
            epicentres.append(points[0])
            in_view = points
        if len(tracks) <= _MOST_NAMED and len(in_view):
            # Names are spread along the tracks, so that they seldom collide.
            share = 0.1 + 0.8 * (number + 0.5) / len(tracks)
            line = shapely.LineString(np.repeat(in_view[~np.isnan(in_view[:, 0])], 2, axis=0))
            [place] = shapely.get_coordinates(line.interpolate(share, normalized=True)).tolist()
            _label(axes, name, tuple(place), "black")
    if lines:
        axes.plot(*_joined(lines, view).T, color=ORANGE, linewidth=1, alpha=0.85)
    if epicentres:
        axes.plot(*np.transpose(epicentres), "o", color=ORANGE, markersize=5)


def _label(axes: Axes, name: str, place: tuple[float, float], colour: str) -> None:
    text = name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…"
    axes.annotate(
        text, place, (0, 3), textcoords="offset points", ha="center", color=colour, size=7
    )
