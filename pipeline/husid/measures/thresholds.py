"""Bracketed and uniform durations."""

from functools import lru_cache

import numpy as np

from husid.array_types import Floats
from husid.compiled import Out, Series, kernel
from husid.measures.motion import UNROTATED, Method, Motion
from husid.names import Measure
from husid.settings.measures import MeasureSettings


def as_sample(threshold: float) -> float:
    """A threshold rounded as samples are, so that one written with the same digits reaches it."""
    return float(np.float32(threshold))


def _names(settings: MeasureSettings) -> list[str]:
    return [str(Measure(family, level)) for family in ("DB", "DU") for level in settings.thresholds]


@lru_cache(maxsize=8)
def _levels(thresholds: tuple[float, ...]) -> Floats:
    return np.array([as_sample(level) for level in thresholds])


def _single(motion: Motion, settings: MeasureSettings) -> Floats:
    durations = np.empty(2 * len(settings.thresholds))
    _time_beyond(motion.acceleration, motion.dt, _levels(settings.thresholds), durations)
    return durations


@kernel
def _time_beyond(acceleration: Series, dt: float, thresholds: Series, durations: Out) -> None:
    """Fill in the bracketed duration at each threshold, and then the uniform ones."""
    for index in range(len(thresholds)):
        threshold = thresholds[index]
        first, last, count = len(acceleration), 0, 0
        for n in range(len(acceleration)):  # With no branch, the compiler vectorises this.
            reached = abs(acceleration[n]) >= threshold
            first = min(first, n if reached else len(acceleration))
            last = max(last, n * reached)
            count += reached
        durations[index], durations[len(thresholds) + index] = max(last - first, 0) * dt, count * dt


THRESHOLD_DURATIONS = Method(_names, _single, components=UNROTATED)
