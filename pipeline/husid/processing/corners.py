"""A raw record's filter corners: from its signal-to-noise ratio, or else from its magnitude."""

import math
from typing import NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.measures.fourier import amplitudes, smoothed

LEAST_RATIO = 3.0
LOWEST_CORNER = 0.04
"""In Hz. It leaves SA usable up to 20 s, the longest of PEER's periods."""
NYQUIST_SHARE = 0.8
LONGEST_TAPER = 0.05
"""As a share of a record's length."""
TAPERED_POWER = 0.875
"""What cosine tapers over a tenth of each end leave of the power of noise."""
_HIGHEST_CORNER = 40.0
FREQUENCIES = np.geomspace(0.02, 100, 75)
_BANDWIDTH = 20.0
_CYCLES = 2.0
"""Cycles that a window must hold to tell anything of a frequency."""
_BY_MAGNITUDE = ((3.0, 4.0, 5.0, 6.0, 7.0, 8.0), (0.64, 0.43, 0.28, 0.22, 0.07, 0.04))
"""The upper quartile of PEER's corners among the NGA-West2 records of each magnitude."""


class Spectra(NamedTuple):
    """Smoothed amplitudes at `FREQUENCIES` in g·s, the noise's scaled to the signal's length.

    Below `resolved` Hz the noise window is too short, and the noise is taken to grow as 1 / √f.
    """

    signal: Floats
    noise: Floats
    resolved: float


def taper(samples: Floats, first: int, last: int) -> Floats:
    """Samples less their mean, with cosine tapers of so many samples at the start and the end."""
    tapered: Floats = samples - samples.mean()
    for part in (tapered[:first], tapered[::-1][:last]):
        part *= 0.5 - 0.5 * np.cos(np.pi * np.arange(len(part)) / max(len(part), 1))
    return tapered


def spectra_of(signal: Floats, noise: Floats, dt: float) -> Spectra:
    """The spectra of a tapered signal and of the noise before it, which may be empty."""
    nfft = 1 << math.ceil(math.log2(max(len(signal), len(noise), 4 / FREQUENCIES[0] / dt)))

    def spectrum(samples: Floats) -> Floats:
        return smoothed(amplitudes(samples, dt, nfft), dt, FREQUENCIES.tolist(), _BANDWIDTH)

    if len(noise) < 4:
        return Spectra(spectrum(signal), np.full(len(FREQUENCIES), np.nan), math.inf)
    ends = len(noise) // 10
    # Stationary noise gains amplitude as the root of its length.
    found = spectrum(taper(noise, ends, ends)) * math.sqrt(
        len(signal) / (TAPERED_POWER * len(noise))
    )
    resolved = _CYCLES / (len(noise) * dt)
    below = resolved > FREQUENCIES
    edge = np.interp(resolved, FREQUENCIES, found)
    found[below] = np.fmax(found[below], edge * np.sqrt(resolved / FREQUENCIES[below]))
    return Spectra(spectrum(signal), found, resolved)


def clear_band(spectra: Spectra, highest: float) -> tuple[float, float] | None:
    """The unbroken band of signal well above the noise that holds most of the energy, in Hz."""
    excess = np.log(spectra.signal + 1e-300) - np.log(LEAST_RATIO * spectra.noise + 1e-300)
    clear = (excess >= 0) & (1.2 * highest >= FREQUENCIES)
    edges = np.flatnonzero(np.diff(clear, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    energy = spectra.signal**2 * FREQUENCIES
    first, stop = max(edges.tolist(), key=lambda band: energy[slice(*band)].sum())

    def crossing(inside: int, outside: int) -> float:
        if not 0 <= outside < len(clear) or not excess[outside] < 0:
            return float(FREQUENCIES[inside]) if outside < inside else highest
        share = excess[inside] / (excess[inside] - excess[outside])
        return float(FREQUENCIES[inside] ** (1 - share) * FREQUENCIES[outside] ** share)

    return crossing(first, first - 1), min(crossing(stop - 1, stop), highest)


def corner_by_magnitude(mag: float | None) -> float:
    """A high-pass corner that suits most records of a magnitude; 0.1 Hz for an unknown one.

    >>> [corner_by_magnitude(mag) for mag in (2.0, 4.5, 8.2, None)]
    [0.64, 0.347, 0.04, 0.1]
    """
    if mag is None:
        return 0.1
    return round(math.exp(np.interp(mag, _BY_MAGNITUDE[0], np.log(_BY_MAGNITUDE[1]))), 3)


def trusted_from(resolved: float) -> float:
    """Noise is extrapolated for an octave, but not under 0.1 Hz, where it may rise steeply."""
    return min(resolved, max(resolved / 2, 0.1))


def lowest_corner(seconds: float) -> float:
    """The lowest high-pass corner that a signal of this length can bear."""
    return max(LOWEST_CORNER, _CYCLES / seconds)


def highest_corner(lowpass: float | None, dt: float) -> float:
    """The given low-pass corner or else 40 Hz, and at most 80 % of the Nyquist frequency."""
    return min(lowpass or _HIGHEST_CORNER, NYQUIST_SHARE * 0.5 / dt)


def pad_of(highpass: float, order: int, dt: float) -> int:
    """Zeros for each end: 1.5 x order / corner seconds in all (Converse & Brady 1992)."""
    return math.ceil(0.75 * order / highpass / dt)
