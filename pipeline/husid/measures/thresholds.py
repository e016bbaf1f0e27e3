"""Bracketed and uniform durations."""

import numpy as np

from husid.array_types import Floats
from husid.compiled import Series, kernel
from husid.measures.motion import UNROTATED, Method, Motion
from husid.names import Measure
from husid.settings.measures import MeasureSettings


def as_sample(threshold: float) -> float:
    """A threshold rounded as samples are, so that one written with the same digits reaches it."""
    return float(np.float32(threshold))


def _names(settings: MeasureSettings) -> list[str]:
    return [str(Measure(family, level)) for family in ("DB", "DU") for level in settings.thresholds]


def _single(motion: Motion, settings: MeasureSettings) -> Floats:
    steps = [_steps(motion.acceleration, as_sample(level)) for level in settings.thresholds]
    return np.ravel(steps, order="F") * motion.dt


@kernel
def _steps(acceleration: Series, threshold: float) -> tuple[int, int]:
    """The steps from the first to the last sample that reaches the threshold, and their number."""
    first, last, count = len(acceleration), 0, 0
    for n in range(len(acceleration)):  # With no branch, the compiler vectorises this.
        reached = abs(acceleration[n]) >= threshold
        first = min(first, n if reached else len(acceleration))
        last = max(last, n * reached)
        count += reached
    return max(last - first, 0), count


THRESHOLD_DURATIONS = Method(_names, _single, components=UNROTATED)
