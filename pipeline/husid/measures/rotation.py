"""The peak of a plane motion along each of the 180 RotD angles, without trying each on each point.

The farthest points along eight directions, with their mirror images, are the corners of a convex
polygon. A point inside it is the peak of no angle. A point beyond an edge can be the peak only of
the angles between that edge's two directions, its sector. So the result is exact.
"""

import numpy as np

from husid.array_types import Floats
from husid.compiled import Out, OutIndices, Series, inline, kernel
from husid.measures.lanes import (
    LANES,
    Lanes,
    aligned,
    bits_above,
    if_above,
    lane_of,
    larger,
    load,
    lowest_bit,
    spread,
    spread_at,
    store,
)

ANGLES = 180
_SECTOR = 3 * LANES
PADDED_ANGLES = LANES * _SECTOR
"""Whole sectors. The last one is filled up with the last angle."""

_degrees = np.minimum(np.arange(PADDED_ANGLES), ANGLES - 1)
# As a sine, the cosine of 90 degrees is exactly 0.
COS, SIN = np.sin(np.radians(90 - _degrees)), np.sin(np.radians(_degrees))
_SECTOR_COS, _SECTOR_SIN = COS[::_SECTOR].copy(), SIN[::_SECTOR].copy()

# The polygon is kept as its corners' x, then their y. Each ends with the first corner mirrored.
_Y = LANES + 1
POLYGON_SIZE = 2 * _Y


def rotated_peaks(x: Floats, y: Floats) -> Floats:
    """max |x cos + y sin| at 0, 1 ... 179 degrees.

    >>> rotated_peaks(np.array([3.0, 0.0]), np.array([0.0, -2.0]))[[0, 90]].tolist()
    [3.0, 2.0]
    """
    peaks = aligned(PADDED_ANGLES)
    _rotated_peaks(x, y, np.empty(POLYGON_SIZE), np.empty(len(x), np.int64), peaks)
    return peaks[:ANGLES]


@kernel
def _rotated_peaks(x: Series, y: Series, polygon: Out, outside: OutIndices, peaks: Out) -> None:
    clear(polygon, peaks)
    absorb(x, y, len(x), polygon, outside, peaks)


@inline
def clear(polygon: Out, peaks: Out) -> None:
    """Start a motion with no points."""
    for at in range(POLYGON_SIZE):
        polygon[at] = 0.0
    for at in range(PADDED_ANGLES):
        peaks[at] = 0.0


@inline
def absorb(
    xs: Series, ys: Series, count: int, polygon: Out, outside: OutIndices, peaks: Out
) -> None:
    """Raise `peaks` to cover `count` more points, and widen `polygon`."""
    _widen(xs, ys, count, polygon)
    for sector in range(LANES):
        for corner in range(sector, sector + 2):
            _raise(peaks, sector, spread_at(polygon, corner), spread_at(polygon, _Y + corner))

    corner_x, corner_y = load(polygon, 0), load(polygon, _Y)
    normal_x, normal_y = load(polygon, _Y + 1) - corner_y, corner_x - load(polygon, 1)
    edge = normal_x * corner_x + normal_y * corner_y
    found = 0
    for point in range(count):  # Listed first and without a branch, which would often be missed.
        distance = abs(normal_x * spread_at(xs, point) + normal_y * spread_at(ys, point))
        sectors = bits_above(distance, edge)
        outside[np.uint64(found)] = point << LANES | sectors
        found += sectors != 0

    for index in range(found):
        point, sectors = outside[index] >> LANES, outside[index] & (1 << LANES) - 1
        while sectors:
            _raise(peaks, lowest_bit(sectors), spread_at(xs, point), spread_at(ys, point))
            sectors &= sectors - 1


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
def _widen(xs: Series, ys: Series, count: int, polygon: Out) -> None:
    cos, sin = load(_SECTOR_COS, 0), load(_SECTOR_SIN, 0)
    corner_x, corner_y = load(polygon, 0), load(polygon, _Y)
    reach = abs(cos * corner_x + sin * corner_y)
    for point in range(count):
        x, y = spread_at(xs, point), spread_at(ys, point)
        along = abs(cos * x + sin * y)
        corner_x = if_above(along, reach, x, corner_x)
        corner_y = if_above(along, reach, y, corner_y)
        reach = larger(along, reach)
    side = if_above(spread(0.0), cos * corner_x + sin * corner_y, spread(-1.0), spread(1.0))
    store(polygon, 0, side * corner_x)
    store(polygon, _Y, side * corner_y)
    polygon[LANES], polygon[_Y + LANES] = -polygon[0], -polygon[_Y]


@inline
def _raise(peaks: Out, sector: int, x: Lanes, y: Lanes) -> None:
    for part in range(_SECTOR // LANES):
        at = sector * _SECTOR + part * LANES
        store(peaks, at, larger(abs(load(COS, at) * x + load(SIN, at) * y), load(peaks, at)))
