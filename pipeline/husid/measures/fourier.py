"""Fourier and effective amplitude spectra, smoothed as Konno & Ohmachi (1998) did."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from husid.array_types import Floats
from husid.measures.motion import UNROTATED, Method, Motion
from husid.names import Measure
from husid.settings.measures import MeasureSettings

_CYCLES, _LENGTHS = 100, 4
"""A record is padded to so many cycles of a decade's lowest frequency, and times its own length."""
_MOST_PADDED = 2**20


def amplitudes(samples: Floats, dt: float, nfft: int) -> Floats:
    """|DFT| times the time step, one-sided and not doubled, of samples padded to `nfft`."""
    found: Floats = np.abs(np.fft.rfft(samples, nfft)) * dt
    return found


def smoothed(spectrum: Floats, dt: float, frequencies: Sequence[float], b: float) -> Floats:
    """The mean about each frequency fc with weights (sin x / x)⁴, where x = b log10(f / fc).

    The window ends at its first zeros, as is usual. The mean is NaN above the Nyquist frequency,
    and where the window holds no frequency of the DFT.

    >>> smoothed(np.full(513, 3.0), 0.01, (1.0, 10.0, 60.0), 20).round(9).tolist()
    [3.0, 3.0, nan]
    """
    windows = _windows(len(spectrum), dt, tuple(frequencies), b)
    return np.array([w @ spectrum[at : at + len(w)] if len(w) else np.nan for at, w in windows])


@lru_cache(maxsize=24)
def _windows(
    size: int, dt: float, frequencies: tuple[float, ...], b: float
) -> list[tuple[int, Any]]:
    """The first index and the weights of each frequency's window."""
    reach, windows = 10 ** (math.pi / b), []
    for frequency in frequencies:
        centre = frequency * dt * 2 * (size - 1)
        first, last = math.ceil(centre / reach), min(math.floor(centre * reach), size - 1)
        covered = np.arange(first, last + 1 if frequency * dt <= 0.5 else first)
        weights = np.square(np.square(np.sinc(b / math.pi * np.log10(covered / centre))))
        windows.append((first, weights / weights.sum()))
    return windows


def _spectrum(motions: Sequence[Motion], settings: MeasureSettings) -> Floats:
    """The smoothed amplitudes of one component, or the root mean square of two's.

    The padding depends on a frequency's decade alone, so no value depends on which others are
    asked for.
    """
    dt, npts = motions[0].dt, max(len(motion.acceleration) for motion in motions)

    def padded(frequency: float) -> int:
        wanted = max(_CYCLES / 10 ** math.floor(math.log10(frequency)) / dt, _LENGTHS * npts)
        return 1 << math.ceil(math.log2(max(min(wanted, _MOST_PADDED), npts)))

    parts = []
    for nfft, frequencies in groupby(settings.frequencies, padded):
        for motion in motions:
            if nfft not in motion.fourier:
                motion.fourier[nfft] = amplitudes(motion.acceleration, dt, nfft)
        effective = motions[0].fourier[nfft]
        if len(motions) == 2:
            effective = np.sqrt((effective**2 + motions[1].fourier[nfft] ** 2) / 2)
        parts.append(smoothed(effective, dt, tuple(frequencies), settings.smoothing))
    return np.concatenate([[], *parts])


def _names(family: str, settings: MeasureSettings) -> list[str]:
    return [str(Measure(family, frequency)) for frequency in settings.frequencies]


FOURIER = Method(
    lambda settings: _names("FAS", settings),
    lambda motion, settings: _spectrum([motion], settings),
    components=UNROTATED,
)
EFFECTIVE = Method(
    lambda settings: _names("EAS", settings),
    None,
    components=("rotd50",),
    paired=lambda x, y, settings: _spectrum([x, y], settings),
)
"""Turning the horizontals does not change it, so it is its own median over the angles."""
