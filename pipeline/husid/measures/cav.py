"""Cumulative absolute velocity, and its two variants that leave weak motion out."""

import numpy as np

from husid.measures.compiled import Floats, Out, Series, kernel
from husid.measures.motion import CM_PER_G, UNROTATED, Method, Motion, area
from husid.measures.rotation import ANGLES, COS, SIN
from husid.measures.thresholds import as_sample
from husid.settings.measures import MeasureSettings

_CAV5_LEAST = as_sample(5 / CM_PER_G)  # Kramer & Mitchell (2006)
_WINDOW_LEAST = as_sample(0.025)  # EPRI (1991)

# For y >= 0, x / (|x| + y) falls from 1 to -1 as the direction turns from 0 to 180 degrees. It
# stands in for an arctangent. Its range is cut into cells, each narrower than any degree.
_DEGREE_ENDS = np.append((COS / (abs(COS) + SIN))[1:ANGLES], -np.inf)
_CELLS = 256  # in a unit
_FIRST_DEGREE = np.searchsorted(-_DEGREE_ENDS, np.arange(2 * _CELLS + 1) / _CELLS - 1)


def _cav(motion: Motion, settings: MeasureSettings) -> Floats:
    return np.array([area(abs(motion.acceleration), motion.dt)])


def _rotated_cav(x: Motion, y: Motion, settings: MeasureSettings) -> Floats:
    sums = np.zeros(ANGLES)
    _rotated_sums(x.acceleration, y.acceleration, np.zeros(ANGLES), np.zeros(ANGLES), sums)
    return sums[None] * x.dt


def _strong_cav(motion: Motion, settings: MeasureSettings) -> Floats:
    size = abs(motion.acceleration)
    return np.array([area(size * (size >= _CAV5_LEAST), motion.dt), _windowed(size, motion.dt)])


@kernel
def _rotated_sums(xs: Series, ys: Series, total_x: Out, total_y: Out, sums: Out) -> None:
    """The trapezoid sum of |x cos + y sin| at each angle.

    Samples that point into the same whole degree have one sign along every whole-degree angle, so
    they are added up first.
    """
    last = len(xs) - 1
    for n in range(len(xs)):
        weight = 0.5 * ((n > 0) + (n < last))
        x, y = xs[n] * np.copysign(1.0, ys[n]), abs(ys[n])
        if abs(x) + y > 0:
            turn = x / (abs(x) + y)
            degree = _FIRST_DEGREE[np.uint64((1 - turn) * _CELLS)]
            degree += turn < _DEGREE_ENDS[np.uint64(degree)]
            total_x[np.uint64(degree)] += weight * x
            total_y[np.uint64(degree)] += weight * y
    for degree in range(ANGLES):
        x, y = total_x[degree], total_y[degree]
        for angle in range(ANGLES):
            sums[angle] += abs(x * COS[angle] + y * SIN[angle])


@kernel
def _windowed(size: Series, dt: float) -> float:
    """The integral over those 1 s windows that reach 0.025 g. A step is in the one it starts in."""
    total, start, second, last = 0.0, 0, 0, len(size) - 1
    while start < last:
        second += 1
        # The next window's first sample. One that rounding puts just short of the second counts.
        stop = min(int(np.ceil(second / dt - 0.01)), last)
        window, reached = 0.0, size[start] >= _WINDOW_LEAST
        for n in range(start, stop):
            window += size[np.uint64(n)] + size[np.uint64(n + 1)]
            reached |= size[np.uint64(n + 1)] >= _WINDOW_LEAST
        total += window * reached
        start = stop
    return total * dt / 2


CAV = Method(lambda settings: ["CAV"], _cav, _rotated_cav)
STRONG_CAV = Method(lambda settings: ["CAV5", "CAVSTD"], _strong_cav, components=UNROTATED)
