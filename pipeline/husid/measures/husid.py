"""The Husid curve, and what is read from it: Arias intensity and significant durations."""

import numpy as np
from numpy.typing import ArrayLike

from husid.array_types import Floats
from husid.compiled import Out, OutRows, Series, inline, kernel
from husid.measures.motion import RECORDED, UNROTATED, Method, Motion
from husid.measures.rotation import ANGLES
from husid.names import HUSID_PERCENTS, Measure
from husid.settings.measures import MeasureSettings
from husid.units import G

_ARIAS = np.pi * G / 2  # pi / 2g, for acceleration in g
_INTERVALS = ((5, 75), (5, 95), (20, 80))
_BOUNDS = sorted({percent for interval in _INTERVALS for percent in interval})
_STARTS, _ENDS = np.searchsorted(_BOUNDS, _INTERVALS).T.copy()
_BOUND_SHARES = np.array(_BOUNDS) / 100
_STORED_SHARES = np.array(HUSID_PERCENTS) / 100
_RADIANS = np.radians(np.arange(ANGLES))

# Across a polarised motion there is only the rounding of float32 samples, which has no duration.
_LEAST_ENERGY = 1e-13

# A record of few distinct values can rest exactly at a level. That is reached when the rest begins,
# whichever way the sums have been rounded.
_NEARLY = 1 - 1e-12


def husid_curve(samples: ArrayLike, dt: float) -> Floats:
    """The share of Arias intensity reached at each sample; zeros if there is no motion.

    >>> husid_curve([0.1, -0.1, 0.1], 0.01).tolist()
    [0.0, 0.5, 1.0]
    """
    energy = Motion(np.array(samples, dtype=np.float64), dt).energy
    return energy / energy[-1] if energy.any() else energy


@inline
def _time(energy: Series, dt: float, share: float) -> float:
    """When a running integral reaches a share of its total; NaN if that is zero."""
    n, high, sought = 0, len(energy) - 1, share * (_NEARLY * energy[-1])
    while n < high:
        middle = (n + high) // 2
        n, high = (middle + 1, high) if energy[middle] < sought else (n, middle)
    early = max(energy[n] - share * energy[-1], 0.0) / (energy[n] - energy[n - 1]) if n else np.nan
    return float((n - early) * dt)


@kernel
def _fill_times(energy: Series, dt: float, times: Out) -> None:
    for index in range(len(_STORED_SHARES)):
        times[index] = _time(energy, dt, _STORED_SHARES[index])


@kernel
def _fill_durations(energy: Series, dt: float, durations: Out) -> None:
    for index in range(len(_STARTS)):
        start, end = _BOUND_SHARES[_STARTS[index]], _BOUND_SHARES[_ENDS[index]]
        durations[index] = _time(energy, dt, end) - _time(energy, dt, start)


def _arias(motion: Motion, settings: MeasureSettings) -> Floats:
    measures = np.empty(1 + len(_INTERVALS))
    measures[0] = _ARIAS * motion.energy[-1]
    _fill_durations(motion.energy, motion.dt, measures[1:])
    return measures


def _velocity_durations(motion: Motion, settings: MeasureSettings) -> Floats:
    durations = np.empty(len(_INTERVALS))
    _fill_durations(motion.velocity_energy, motion.dt, durations)
    return durations


def _rotated_arias(x: Motion, y: Motion, settings: MeasureSettings) -> Floats:
    """The running integrals of xx, xy and yy give the Husid curve at every angle.

    They are taken on the principal axes, where a weak direction is not a difference of strong ones.
    """
    running = np.empty(3 * len(x.acceleration))
    axis = _running_products(x.acceleration, y.acceleration, running)
    turns = _RADIANS - axis
    energy, steps = np.empty(ANGLES), np.empty(len(_BOUNDS) * ANGLES)
    _rotated_crossings(running, np.cos(turns), np.sin(turns), _BOUND_SHARES, energy, steps)
    measures = np.empty((1 + len(_INTERVALS), ANGLES))
    _read_crossings(energy, steps, x.dt, measures)
    return measures


@kernel
def _running_products(xs: Series, ys: Series, running: Out) -> float:
    """Fill in the three trapezoid sums, side by side, and return the major axis in radians."""
    difference, product = 0.0, 0.0
    for n in range(len(xs)):
        difference += xs[n] * xs[n] - ys[n] * ys[n]
        product += xs[n] * ys[n]
    axis: float = np.arctan2(2 * product, difference) / 2
    cos, sin = np.cos(axis), np.sin(axis)
    uu, uv, vv = 0.0, 0.0, 0.0
    running[0], running[1], running[2] = uu, uv, vv
    u, v = cos * xs[0] + sin * ys[0], cos * ys[0] - sin * xs[0]
    for n in range(1, len(xs)):
        next_u, next_v = cos * xs[n] + sin * ys[n], cos * ys[n] - sin * xs[n]
        uu += (u * u + next_u * next_u) / 2
        uv += (u * v + next_u * next_v) / 2
        vv += (v * v + next_v * next_v) / 2
        running[3 * n], running[3 * n + 1], running[3 * n + 2] = uu, uv, vv
        u, v = next_u, next_v
    return axis


@inline
def _energy(running: Series, n: int, cos: float, sin: float) -> float:
    at = 3 * n
    uu, uv, vv = running[np.uint64(at)], running[np.uint64(at + 1)], running[np.uint64(at + 2)]
    return float(cos * cos * uu + 2 * cos * sin * uv + sin * sin * vv)


@kernel
def _rotated_crossings(
    running: Series, cosines: Series, sines: Series, shares: Series, energy: Out, steps: Out
) -> None:
    """Fill in each angle's total, and by bisection the (share, angle) crossings, in steps."""
    last = len(running) // 3 - 1
    for angle in range(ANGLES):
        energy[angle] = max(_energy(running, last, cosines[angle], sines[angle]), 0.0)
    for index in range(len(shares)):
        below = steps[index * ANGLES :]
        for angle in range(ANGLES):
            below[angle] = 0
        # All angles take each halving together, so that none waits for the one before.
        width = last
        while width > 1:
            half = width // 2
            for angle in range(ANGLES):
                reached = _energy(running, int(below[angle]) + half, cosines[angle], sines[angle])
                below[angle] += half * (reached < shares[index] * _NEARLY * energy[angle])
            width -= half
        for angle in range(ANGLES):
            n, cos, sin = int(below[angle]), cosines[angle], sines[angle]
            before = _energy(running, n, cos, sin)
            after = _energy(running, min(n + 1, last), cos, sin)
            below[angle] += (min(shares[index] * energy[angle], after) - before) / (after - before)


@kernel
def _read_crossings(energy: Series, steps: Series, dt: float, measures: OutRows) -> None:
    """Fill in Arias intensity and the durations, by (measure, angle)."""
    least = 0.0
    for angle in range(ANGLES):
        least = max(least, _LEAST_ENERGY * energy[angle])
        measures[0, angle] = _ARIAS * energy[angle] * dt
    for row in range(len(_STARTS)):
        for angle in range(ANGLES):
            between = steps[_ENDS[row] * ANGLES + angle] - steps[_STARTS[row] * ANGLES + angle]
            measures[1 + row, angle] = between * dt if energy[angle] > least else np.nan


def _interval_names(family: str) -> list[str]:
    return [f"{family}{start}{end}" for start, end in _INTERVALS]


def _time_names(settings: MeasureSettings) -> list[str]:
    families = ("HUSID", "HUSIDV")
    return [str(Measure(family, percent)) for family in families for percent in HUSID_PERCENTS]


def _stored_times(motion: Motion, settings: MeasureSettings) -> Floats:
    times = np.empty(2 * len(_STORED_SHARES))
    _fill_times(motion.energy, motion.dt, times)
    _fill_times(motion.velocity_energy, motion.dt, times[len(_STORED_SHARES) :])
    return times


ARIAS = Method(lambda settings: ["IA", *_interval_names("RSD")], _arias, _rotated_arias)
VELOCITY_DURATIONS = Method(
    lambda settings: _interval_names("RSDV"), _velocity_durations, components=UNROTATED
)
HUSID_TIMES = Method(_time_names, _stored_times, components=RECORDED)
