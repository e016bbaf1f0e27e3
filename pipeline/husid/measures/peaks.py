"""Peak ground acceleration, velocity and displacement."""

import numpy as np

from husid.array_types import Floats
from husid.measures.motion import Method, Motion
from husid.measures.passes import peak_of
from husid.measures.rotation import rotated_peaks
from husid.settings.measures import MeasureSettings

_NAMES = ("PGA", "PGV", "PGD")


def _series(motion: Motion) -> tuple[Floats, Floats, Floats]:
    return motion.acceleration, motion.velocity, motion.displacement


def _single(motion: Motion, settings: MeasureSettings) -> Floats:
    peaks = zip(_NAMES, _series(motion), strict=True)
    return np.array([motion.provided.get(name) or peak_of(series) for name, series in peaks])


def _rotated(x: Motion, y: Motion, settings: MeasureSettings) -> Floats:
    peaks = np.array(list(map(rotated_peaks, _series(x), _series(y))))
    # Along a sensor the peak is the provider's, so RotD00 and RotD100 still bound it.
    for angle, motion in ((0, x), (90, y)):
        for row, name in enumerate(_NAMES):
            if given := motion.provided.get(name):
                peaks[row, angle] = given
    return peaks


PEAKS = Method(lambda settings: list(_NAMES), _single, _rotated)
