"""Peak ground acceleration, velocity and displacement."""

import numpy as np

from husid.array_types import Floats
from husid.measures.motion import Method, Motion
from husid.measures.rotation import rotated_peaks
from husid.settings.measures import MeasureSettings


def _series(motion: Motion) -> tuple[Floats, Floats, Floats]:
    return motion.acceleration, motion.velocity, motion.displacement


def _single(motion: Motion, settings: MeasureSettings) -> Floats:
    return np.array([abs(series).max() for series in _series(motion)])


def _rotated(x: Motion, y: Motion, settings: MeasureSettings) -> Floats:
    return np.array(list(map(rotated_peaks, _series(x), _series(y))))


PEAKS = Method(lambda settings: ["PGA", "PGV", "PGD"], _single, _rotated)
