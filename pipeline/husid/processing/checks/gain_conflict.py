"""StationXML whose stages and overall sensitivity disagree, or two sensors at one place that do."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from husid.processing.checks.finding import Finding
from husid.processing.corners import FREQUENCIES, Spectra

_TOLERANCE = 1.05
_SENSORS_APART = 1.5
_SHARED_BAND = (FREQUENCIES >= 1) & (FREQUENCIES <= 5)


def check(sensitivity: float, of_stages: float, used: str) -> Finding | None:
    """It leaves a record fit, as a wrong choice on one component shows as `dead_channel`."""
    ratio = abs(of_stages / sensitivity)
    if 1 / _TOLERANCE <= ratio <= _TOLERANCE:
        return None
    detail = f"StationXML's stages give {ratio:.3g} times its sensitivity, and {used} used"
    return Finding("gain_conflict", False, detail)


def level_of(spectra: Spectra) -> float | None:
    """A component's Fourier amplitude in a band that every kind of sensor records."""
    level = math.sqrt(np.mean(spectra.signal[_SHARED_BAND] ** 2))
    return float(f"{level:.4g}") if level > 0 else None


def compare(levels: Mapping[str, float]) -> Iterator[tuple[str, Finding]]:
    """Records of one shaking at one place, by id. Which is wrong is not known, so both stay fit."""
    for record_id, own in levels.items():
        for other, theirs in levels.items():
            if max(own / theirs, theirs / own) > _SENSORS_APART:
                detail = f"records {own / theirs:.2g} times what {other} does beside it"
                yield record_id, Finding("gain_conflict", False, detail)
                break
