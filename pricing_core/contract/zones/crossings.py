"""Where a segment of a track lies inside a box or a circle, or meets the edge of a polygon.

A segment is straight in longitude x and latitude y, and runs from (x0, y0) at t = 0 to (x1, y1) at
t = 1. Each function gives the first and the last such t, or `_NOWHERE`. The measure is linear in
t, so its worst is at one of the two. A segment may be a single point.
"""

import math

from pricing_core._numerics.jit import leaf

Segment = tuple[float, float, float, float]  # x0, y0, x1, y1.

_NOWHERE = 1.0, 0.0
# Shares of a segment that are this close are equal, as where a track runs through a corner.
_SAME = 1e-9
_RADIANS = math.pi / 180
# A search for a circle's rim usually takes under ten steps.
_MOST_STEPS = 10_000


@leaf
def inside_box(
    segment: Segment, west: float, south: float, east: float, north: float
) -> tuple[float, float]:
    """The part of a segment in a box, which holds its south and west edges but not the others."""
    x0, y0, x1, y1 = segment
    first, last = 0.0, 1.0  # From the segment's ends, and the edges that the box holds.
    after, before = -math.inf, math.inf  # From the edges that it does not hold.
    for start, end, low, high in ((x0, x1, west, east), (y0, y1, south, north)):
        if end > start:
            first = max(first, (low - start) / (end - start))
            before = min(before, (high - start) / (end - start))
        elif end < start:
            last = min(last, (low - start) / (end - start))
            after = max(after, (high - start) / (end - start))
        elif not low <= start < high:
            return _NOWHERE
    if first > last + _SAME or max(first, after) >= before - _SAME or after >= last - _SAME:
        return _NOWHERE
    return min(max(first, after), last), min(last, before)


@leaf
def inside_circle(segment: Segment, x: float, y: float, rim: float) -> tuple[float, float]:
    """The part of a segment in the circle about (x, y). `rim` is the haversine of its radius."""
    x0, y0, x1, y1 = segment
    first = _first_inside(segment, x, y, rim)
    if first > 1:
        return _NOWHERE
    return first, max(1 - _first_inside((x1, y1, x0, y0), x, y, rim), first)


@leaf
def _first_inside(segment: Segment, x: float, y: float, rim: float) -> float:
    """The least t at which a segment is in the circle, or a number above 1 if it never is.

    The haversine h(t) of the distance to the centre has |h''| ≤ `bend`. Each step goes as far as
    h could not have fallen to `rim` under that bound, so none passes an entry, however brief.
    """
    x0, y0, x1, y1 = segment
    east = (x1 - x0) * _RADIANS
    north = (y1 - y0) * _RADIANS
    cos_centre = math.cos(y * _RADIANS)
    bend = (north**2 * abs(math.sin(y * _RADIANS)) + cos_centre * (abs(north) + abs(east)) ** 2) / 2
    t = 0.0
    for _ in range(_MOST_STEPS):
        latitude = y0 * _RADIANS + t * north
        across = (x0 - x) * _RADIANS + t * east
        up = (y0 - y) * _RADIANS + t * north
        spread = cos_centre * math.sin(across / 2) ** 2
        gap = math.sin(up / 2) ** 2 + math.cos(latitude) * spread - rim
        if gap <= 1e-11 * rim:
            return t
        slope = north * (math.sin(up) / 2 - math.sin(latitude) * spread)
        slope += east * math.cos(latitude) * cos_centre * math.sin(across) / 2
        step = 2 * gap / (math.sqrt(slope**2 + 2 * bend * gap) - slope)
        if t == 1 or not step > 0:
            break
        if step < 1e-15:  # The rim is within rounding.
            return t
        t = min(t + step, 1.0)
    return math.inf


@leaf
def meeting_edge(segment: Segment, edge: Segment) -> tuple[float, float]:
    """Where a segment crosses or touches an edge.

    One that runs along the edge gives `_NOWHERE`: the ends of what they share are rows of the
    track, or corners that the neighbouring edges find.
    """
    x0, y0, x1, y1 = segment
    u0, v0, u1, v1 = edge
    turn = (x1 - x0) * (v1 - v0) - (y1 - y0) * (u1 - u0)
    lengths = (abs(x1 - x0) + abs(y1 - y0)) * (abs(u1 - u0) + abs(v1 - v0))
    if abs(turn) <= _SAME * lengths:
        return _NOWHERE
    t = ((u0 - x0) * (v1 - v0) - (v0 - y0) * (u1 - u0)) / turn
    along_edge = ((u0 - x0) * (y1 - y0) - (v0 - y0) * (x1 - x0)) / turn
    if min(t, along_edge) < -_SAME or max(t, along_edge) > 1 + _SAME:
        return _NOWHERE
    t = min(max(t, 0.0), 1.0)
    return t, t
