"""Each event's reading in each zone: the worst measure on the part of its track that is inside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core.common.errors import InputError
from pricing_core.contract.zones.crossings import Segment, inside_box, inside_circle, meeting_edge
from pricing_core.contract.zones.shapes import ZoneArea
from pricing_core.contract.zones.spatial_index import BOX, CIRCLE, INSIDE, ZoneIndex, index_zones
from pricing_core.events.tracks import Tracks

# The limits on the readings kept, and on the work of finding them. A unit of work is one look at a
# cell or at a part's bounds, and the limit on it comes to about ten seconds.
_MOST_READINGS = 20_000_000
_MOST_WORK = 3_000_000_000
_CROSSING_WORK = 30
# One call of the kernel stops after about this many finds, or this much work.
_FINDS_AT_ONCE = 1 << 18
_WORK_AT_ONCE = 100_000_000


class Readings(NamedTuple):
    """An entry for each event and each zone that it enters, by event and then by zone."""

    events: np.ndarray
    zones: np.ndarray
    severities: np.ndarray  # The reading, negated if a lower measure is worse.


class _Finds(NamedTuple):
    """Room for the kernel's results: a point of a track, a part that it reaches, and how badly."""

    points: np.ndarray
    parts: np.ndarray
    severities: np.ndarray


def find_readings(tracks: Tracks, areas: Sequence[ZoneArea], sign: float) -> Readings:
    """The readings in these zones. `sign` is 1 if a higher measure is worse, and otherwise −1."""
    index, polygons = index_zones(areas)
    room = _FINDS_AT_ONCE + 2 * len(index.zones)
    finds = _Finds(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    columns = tracks.events, tracks.longitudes, tracks.latitudes, tracks.measures, tracks.depths
    for column in columns:  # numba compiles apart for arrays that may be written.
        column.setflags(write=False)
    batches = []
    start = work = 0
    while start < len(tracks.events):
        start, count, done = _follow_tracks(*columns, sign, index, start, finds)
        points, parts, severities = (each[:count] for each in finds)
        kept = index.kinds[parts] != INSIDE
        unsure = np.flatnonzero(~kept)
        places = tracks.longitudes[points[unsure]], tracks.latitudes[points[unsure]]
        kept[unsure] = shapely.intersects_xy(polygons[parts[unsure]], *places)
        keys = tracks.events[points[kept]] * np.int64(len(areas)) + index.zones[parts[kept]]
        batches.append(_worst_of_each(keys, severities[kept]))
        work += done
        if work > _MOST_WORK or sum(len(keys) for keys, _ in batches) > _MOST_READINGS:
            raise InputError(
                "/bond/trigger",
                "So many zones and events would take too long to set against each other. Use "
                "fewer or simpler zones, or leave out the mildest rows with the risk's `where`.",
            )
    keys, severities = _worst_of_each(*map(np.concatenate, zip(*batches, strict=True)))
    events, zones = np.divmod(keys, len(areas))
    return Readings(events.astype(np.int32), zones.astype(np.int32), severities)


def _worst_of_each(keys: np.ndarray, severities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in increasing order, and the greatest severity that each has."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[starts], np.maximum.reduceat(severities[order], starts)


@kernel
def _follow_tracks(
    events: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    measures: np.ndarray,
    depths: np.ndarray,
    sign: float,
    index: ZoneIndex,
    start: int,
    finds: _Finds,
) -> tuple[int, int, int]:
    """Set the segment from each point of the tracks, from `start` on, against the parts near it.

    The first five arguments are the arrays of `Tracks`. A point that no usable point follows is a
    segment by itself. A find is listed only if it is its event's worst so far in that zone. A point
    within the bounds of a polygon's `INSIDE` is listed for the caller to test. Returns the next
    point to start from, the number of finds, and the work done.
    """
    worst = np.empty(index.zones[-1] + 1)  # By zone: the severity of the event in `worst_events`.
    worst_events = np.full(len(worst), -1)
    last_seen = np.full(len(index.zones), -1)
    near = np.empty(len(index.zones), np.int64)
    count = work = 0
    for point in range(start, len(events)):
        if count > _FINDS_AT_ONCE or work > _WORK_AT_ONCE:
            return point, count, work
        if np.isnan(measures[point]):
            continue
        end = point + 1
        if end == len(events) or events[end] != events[point] or np.isnan(measures[end]):
            end = point
        # A segment that crosses the date line is tried on each side of it.
        jump = 360.0 * ((x[end] - x[point] < -180) - (x[end] - x[point] > 180))
        for side in range(2 if jump else 1):
            whole = x[point] - jump * side, y[point], x[end] + jump * (1 - side), y[end]
            near_count, looks = _list_near(whole, index, 2 * point + side, last_seen, near)
            work += looks + _CROSSING_WORK * near_count
            for place in range(near_count):
                part = near[place]
                zone = index.zones[part]
                is_inside = index.kinds[part] == INSIDE
                if _too_deep(depths, point, index.max_depths[part]) or (is_inside and side):
                    continue
                segment = whole
                before, after = sign * measures[point], sign * measures[end]
                if is_inside or _too_deep(depths, end, index.max_depths[part]):
                    segment = whole[0], whole[1], whole[0], whole[1]
                    after = before
                so_far = worst[zone] if worst_events[zone] == events[point] else -np.inf
                if max(before, after) <= so_far:
                    continue
                severity = _worst_in_part(segment, before, after, index, part)
                if severity > so_far:
                    finds.points[count] = point
                    finds.parts[count] = part
                    finds.severities[count] = severity
                    count += 1
                    if not is_inside:
                        worst[zone] = severity
                        worst_events[zone] = events[point]
    return len(events), count, work


@inline
def _too_deep(depths: np.ndarray, point: int, most: float) -> bool:
    """Whether a zone's limit on depth, if it has one, rules a point out. A missing depth does."""
    return most < np.inf and not depths[point] <= most


@inline
def _list_near(
    segment: Segment, index: ZoneIndex, number: int, last_seen: np.ndarray, near: np.ndarray
) -> tuple[int, int]:
    """Write to `near` the parts whose bounds meet the rectangle around a segment, each once.

    `last_seen` has, by part, the `number` of the last segment that looked at it. Returns how many
    parts there are, and the work done.
    """
    x0, y0, x1, y1 = segment
    west, east = min(x0, x1), max(x0, x1)
    south, north = min(y0, y1), max(y0, y1)
    first_column, last_column = _cells_between(index, signed(0), west, east)
    first_row, last_row = _cells_between(index, signed(1), south, north)
    bounds = index.bounds
    count = work = 0
    if last_column < first_column:
        return count, work
    for row in range(first_row, last_row + 1):
        first = index.starts[row * index.cells_across + first_column]
        stop = index.starts[row * index.cells_across + last_column + 1]
        work += 1 + stop - first
        for entry in range(first, stop):
            part = index.parts[entry]
            across = (east >= bounds[part, 0]) & (west <= bounds[part, 2])
            along = (north >= bounds[part, 1]) & (south <= bounds[part, 3])
            if across & along & (last_seen[part] != number):
                last_seen[part] = number
                near[count] = part
                count += 1
    return count, work


@inline
def _cells_between(index: ZoneIndex, axis: int, start: float, end: float) -> tuple[int, int]:
    """The first and last column of cells (axis 0), or row (axis 1), from `start` up to `end`."""
    low, high = index.extent[axis], index.extent[axis + 2]
    if end < low or start > high:
        return 0, -1
    scale = index.cells_across / (high - low)
    first = int((max(start, low) - low) * scale)
    last = int((min(end, high) - low) * scale)
    return min(first, index.cells_across - 1), min(last, index.cells_across - 1)


@leaf
def _worst_in_part(
    segment: Segment, before: float, after: float, index: ZoneIndex, part: int
) -> float:
    """The greatest severity on a segment within a part, or −∞ if it does not enter.

    The severity runs from `before` to `after`. An `INSIDE` is taken to hold the whole segment.
    """
    terms = index.geometry
    a, b, c, d = terms[part, 0], terms[part, 1], terms[part, 2], terms[part, 3]
    kind = index.kinds[part]
    if kind == BOX:
        first, last = inside_box(segment, a, b, c, d)
    elif kind == CIRCLE:
        first, last = inside_circle(segment, a, b, c)
    elif kind == INSIDE:
        first, last = 0.0, 1.0
    else:
        first, last = meeting_edge(segment, (a, b, c, d))
    if first > last:
        return -np.inf
    t = last if after > before else first
    return after if t == 1 else before + t * (after - before)
