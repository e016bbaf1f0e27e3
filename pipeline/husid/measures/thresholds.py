"""Bracketed and uniform durations."""

import numpy as np

from husid.measures.compiled import Floats
from husid.measures.motion import UNROTATED, Method, Motion
from husid.names import Measure
from husid.settings.measures import MeasureSettings


def as_sample(threshold: float) -> float:
    """A threshold rounded as samples are, so that one written with the same digits reaches it."""
    return float(np.float32(threshold))


def _names(settings: MeasureSettings) -> list[str]:
    return [str(Measure(family, level)) for family in ("DB", "DU") for level in settings.thresholds]


def _single(motion: Motion, settings: MeasureSettings) -> Floats:
    size = abs(motion.acceleration)
    strong = [np.flatnonzero(size >= as_sample(level)) for level in settings.thresholds]
    bracketed = [samples[-1] - samples[0] if len(samples) else 0 for samples in strong]
    return np.array([*bracketed, *map(len, strong)]) * motion.dt


THRESHOLD_DURATIONS = Method(_names, _single, components=UNROTATED)
