"""The peak of a plane motion along each of the 180 RotD angles, without trying each on each point.

The farthest points along eight directions, with their mirror images, are the corners of a convex
polygon. A point inside it is the peak of no angle. A point beyond an edge can be the peak only of
the angles between that edge's two directions, its sector. So the result is exact.
"""

from typing import NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.compiled import Out, OutIndices, Series, inline, kernel
from husid.lanes import (
    LANES,
    Lanes,
    aligned,
    bits_above,
    if_above,
    lane_of,
    larger,
    list_lanes,
    load,
    spread,
    spread_at,
    store,
)

ANGLES = 180
_SECTOR = 3 * LANES
_Three = tuple[Lanes, Lanes, Lanes]
PADDED_ANGLES = LANES * _SECTOR
"""Whole sectors. The last one is filled up with the last angle."""

_degrees = np.minimum(np.arange(PADDED_ANGLES), ANGLES - 1)
# As a sine, the cosine of 90 degrees is exactly 0.
COS, SIN = np.sin(np.radians(90 - _degrees)), np.sin(np.radians(_degrees))
_SECTOR_COS, _SECTOR_SIN = COS[::_SECTOR].copy(), SIN[::_SECTOR].copy()

# The polygon is kept as its corners' x, then their y. Each ends with the first corner mirrored.
_Y = LANES + 1
# Its edges follow: the x and the y of their normals, and how far along those they lie.
_NORMAL_X, _NORMAL_Y, _EDGE, POLYGON_SIZE = range(2 * _Y, 2 * _Y + 4 * LANES, LANES)

BATCH = 256
"""The points that wait to be absorbed. So many stay in the fastest cache."""
_SPARSE = 16 * LANES
_THIN = 1e-6  # a polygon's area over its squared radius


class Points(NamedTuple):
    """Working memory: the points that wait, the indices of those that matter, and the polygon."""

    xs: Out
    ys: Out
    listed: OutIndices
    polygon: Out


def room_for_points(most: int) -> Points:
    """Room for `most` points, and the whole vector that is written after them."""
    size = most + LANES
    return Points(aligned(size), aligned(size), np.empty(size, np.int64), np.empty(POLYGON_SIZE))


def rotated_peaks(x: Floats, y: Floats) -> Floats:
    """max |x cos + y sin| at 0, 1 ... 179 degrees.

    >>> rotated_peaks(np.array([3.0, 0.0]), np.array([0.0, -2.0]))[[0, 90]].tolist()
    [3.0, 2.0]
    """
    peaks = np.empty(PADDED_ANGLES)
    _rotated_peaks(x, y, room_for_points(BATCH), peaks)
    return peaks[:ANGLES]


@kernel
def _rotated_peaks(x: Series, y: Series, points: Points, peaks: Out) -> None:
    clear(points.polygon, peaks)
    whole, floor, count = len(x) // LANES * LANES, 0.0, 0
    for at in range(whole, len(x)):
        count = keep(spread_at(x, at), spread_at(y, at), floor, points, count)
    # A sparse pass first raises the floor above most of the motion.
    for stride in (_SPARSE, LANES):
        at = 0
        while count or at < whole:
            while count < BATCH and at < whole:
                count, at = keep(load(x, at), load(y, at), floor, points, count), at + stride
            floor, count = absorb_waiting(points, count, floor, peaks), 0


@inline
def clear(polygon: Out, peaks: Out) -> None:
    """Start a motion with no points."""
    for at in range(POLYGON_SIZE):
        polygon[at] = 0.0
    for at in range(PADDED_ANGLES):
        peaks[at] = 0.0


@inline
def keep(x: Lanes, y: Lanes, floor: float, points: Points, count: int) -> int:
    """Let a vector of points wait if any is beyond the floor, and return the new count."""
    store(points.xs, count, x)  # There is no branch, which would often be missed.
    store(points.ys, count, y)
    return count + LANES * (_beyond_floor(x, y, floor) != 0)


@inline
def absorb_waiting(points: Points, count: int, floor: float, peaks: Out) -> float:
    """Raise `peaks` to cover the points that wait, widen the polygon, and return the new floor.

    The floor is a squared radius within which no point can raise a peak.
    """
    xs, ys, listed, polygon = points
    count = _list_outside(points, count, floor)
    if not count:
        return floor
    _widen(points, count)
    for sector in range(LANES):
        found, edge = 0, _edge(polygon, sector)
        for at in range(0, count, LANES):
            found = list_lanes(listed, found, at, _beyond(edge, load(xs, at), load(ys, at)))

        first = sector * _SECTOR
        reach = load(peaks, first), load(peaks, first + LANES), load(peaks, first + 2 * LANES)
        for at in range(sector, sector + 2):
            reach = _raised(reach, first, spread_at(polygon, at), spread_at(polygon, _Y + at))
        for index in range(found):
            point = listed[np.uint64(index)]
            reach = _raised(reach, first, spread_at(xs, point), spread_at(ys, point))
        for part in range(len(reach)):
            store(peaks, first + part * LANES, reach[part])
    return least_peak(peaks) ** 2


@inline
def absorb(
    xs: Series, ys: Series, count: int, polygon: Out, outside: OutIndices, peaks: Out
) -> None:
    """Raise `peaks` to cover `count` more points, each tried at every angle.

    It has its released arguments, which leave no room for the quicker `absorb_waiting`.
    """
    for point in range(count):
        x, y = spread_at(xs, point), spread_at(ys, point)
        for at in range(0, PADDED_ANGLES, LANES):
            store(peaks, at, larger(_along(at, x, y), load(peaks, at)))


@inline
def least_peak(peaks: Out) -> float:
    """The smallest peak. A point nearer the origin than this can raise none."""
    least = load(peaks, 0)
    for at in range(LANES, PADDED_ANGLES, LANES):
        least = if_above(least, load(peaks, at), load(peaks, at), least)
    smallest = np.inf
    for lane in range(LANES):
        smallest = min(smallest, lane_of(least, lane))
    return smallest


@inline
def _beyond_floor(x: Lanes, y: Lanes, floor: float) -> int:
    bits: int = bits_above(x * x + y * y, spread(floor))
    return bits


@inline
def _edge(polygon: Out, sector: int) -> _Three:
    return (
        spread_at(polygon, _NORMAL_X + sector),
        spread_at(polygon, _NORMAL_Y + sector),
        spread_at(polygon, _EDGE + sector),
    )


@inline
def _beyond(edge: _Three, x: Lanes, y: Lanes) -> int:
    """A bit for each lane whose point is beyond that lane's edge, or beyond its mirror image."""
    bits: int = bits_above(abs(edge[0] * x + edge[1] * y), edge[2])
    return bits


@inline
def _list_outside(points: Points, count: int, floor: float) -> int:
    """List the points that are outside both the floor and the polygon so far. Few are."""
    xs, ys, listed, polygon = points
    area, radius, found = 0.0, 0.0, 0
    for corner in range(LANES):
        area += polygon[_EDGE + corner]
        radius = max(radius, polygon[corner] ** 2 + polygon[_Y + corner] ** 2)
    for at in range(0, count, LANES):
        found = list_lanes(listed, found, at, _beyond_floor(load(xs, at), load(ys, at), floor))
    if not area > _THIN * radius:  # The edges of what is all but a line do not close its ends.
        return found
    edges, outside = (load(polygon, _NORMAL_X), load(polygon, _NORMAL_Y), load(polygon, _EDGE)), 0
    for index in range(found):
        listed[np.uint64(outside)] = point = listed[np.uint64(index)]
        outside += _beyond(edges, spread_at(xs, point), spread_at(ys, point)) != 0
    return outside


@inline
def _widen(points: Points, count: int) -> None:
    """Widen the polygon, and move the listed points to the front, with the origin after them."""
    xs, ys, listed, polygon = points
    cos, sin = load(_SECTOR_COS, 0), load(_SECTOR_SIN, 0)
    corner_x, corner_y = load(polygon, 0), load(polygon, _Y)
    reach = abs(cos * corner_x + sin * corner_y)
    for index in range(count):
        point = listed[np.uint64(index)]
        x, y = spread_at(xs, point), spread_at(ys, point)
        xs[np.uint64(index)], ys[np.uint64(index)] = lane_of(x, 0), lane_of(y, 0)
        along = abs(cos * x + sin * y)
        corner_x = if_above(along, reach, x, corner_x)
        corner_y = if_above(along, reach, y, corner_y)
        reach = larger(along, reach)
    store(xs, count, spread(0.0))
    store(ys, count, spread(0.0))
    side = if_above(spread(0.0), cos * corner_x + sin * corner_y, spread(-1.0), spread(1.0))
    store(polygon, 0, side * corner_x)
    store(polygon, _Y, side * corner_y)
    polygon[LANES], polygon[_Y + LANES] = -polygon[0], -polygon[_Y]
    corner_x, corner_y = load(polygon, 0), load(polygon, _Y)
    normal_x, normal_y = load(polygon, _Y + 1) - corner_y, corner_x - load(polygon, 1)
    store(polygon, _NORMAL_X, normal_x)
    store(polygon, _NORMAL_Y, normal_y)
    store(polygon, _EDGE, normal_x * corner_x + normal_y * corner_y)


@inline
def _raised(reach: _Three, first: int, x: Lanes, y: Lanes) -> _Three:
    """The peaks of the sector that starts at the angle `first`, with one more point."""
    return (
        larger(_along(first, x, y), reach[0]),
        larger(_along(first + LANES, x, y), reach[1]),
        larger(_along(first + 2 * LANES, x, y), reach[2]),
    )


@inline
def _along(angle: int, x: Lanes, y: Lanes) -> Lanes:
    return abs(load(COS, angle) * x + load(SIN, angle) * y)
