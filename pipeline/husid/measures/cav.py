"""Cumulative absolute velocity, and its two variants that leave weak motion out."""

import numpy as np

from husid.array_types import Floats
from husid.compiled import Out, Series, kernel
from husid.measures.motion import CM_PER_G, UNROTATED, Method, Motion
from husid.measures.passes import greatest_size
from husid.measures.rotation import ANGLES, COS, SIN
from husid.measures.thresholds import as_sample
from husid.settings.measures import MeasureSettings

_CAV5_LEAST = as_sample(5 / CM_PER_G)  # Kramer & Mitchell (2006)
_WINDOW_LEAST = as_sample(0.025)  # EPRI (1991)
_ROUNDING = 0.01  # of a step

# For y >= 0, x / (|x| + y) falls from 1 to -1 as the direction turns from 0 to 180 degrees. It
# stands in for an arctangent. Its range is cut into cells, each narrower than any degree.
_DEGREE_ENDS = np.append((COS / (abs(COS) + SIN))[1:ANGLES], -np.inf)
_CELLS = 256  # in a unit
_FIRST_DEGREE = np.searchsorted(-_DEGREE_ENDS, np.arange(2 * _CELLS + 1) / _CELLS - 1)


def _cav(motion: Motion, settings: MeasureSettings) -> Floats:
    size = abs(motion.acceleration)
    return np.array([(size.sum() - (size[0] + size[-1]) / 2) * motion.dt])


def _rotated_cav(x: Motion, y: Motion, settings: MeasureSettings) -> Floats:
    sums = np.zeros(ANGLES)
    _rotated_sums(x.acceleration, y.acceleration, np.zeros(ANGLES), np.zeros(ANGLES), sums)
    return sums[None] * x.dt


def _strong_cav(motion: Motion, settings: MeasureSettings) -> Floats:
    return np.array(_strong_integrals(motion.acceleration, motion.dt))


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
def _strong_integrals(acceleration: Series, dt: float) -> tuple[float, float]:
    """CAV5, and CAV over the 1 s windows that reach 0.025 g. A step is in the one it starts in."""
    cav5, windowed = 0.0, 0.0
    start, last = 0, len(acceleration) - 1
    while start < last:
        # A sample that rounding puts just short of a whole second still opens its window.
        second = np.floor((start + _ROUNDING) * dt) + 1
        stop = max(int(min(np.ceil(second / dt - _ROUNDING), last)), start + 1)
        peak = greatest_size(acceleration[start : stop + 1])
        # Most windows are too weak to add to either.
        if peak >= _CAV5_LEAST:
            window, size = 0.0, abs(acceleration[start])
            for n in range(start, stop):
                before, size = size, abs(acceleration[np.uint64(n + 1)])
                cav5 += before * (before >= _CAV5_LEAST) + size * (size >= _CAV5_LEAST)
                window += before + size
            windowed += window * (peak >= _WINDOW_LEAST)
        start = stop
    return cav5 * dt / 2, windowed * dt / 2


CAV = Method(lambda settings: ["CAV"], _cav, _rotated_cav)
STRONG_CAV = Method(lambda settings: ["CAV5", "CAVSTD"], _strong_cav, components=UNROTATED)
