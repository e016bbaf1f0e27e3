"""Three-component accelerograms by the stochastic method (Boore 2003).

Noise takes the Fourier spectrum of a Brune source seen through path and site, and then an
envelope. The envelope is trimmed so that the trace has exactly the durations asked for.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from husid.array_types import Floats
from husid.synthetic.brune import corner_frequency, radiation, seismic_moment

_BETA = 3.5  # km/s
_DENSITY = 2.8  # g/cm^3
_FREQUENCIES = np.geomspace(0.002, 125, 96)
_LN_F = np.log(_FREQUENCIES)
_SHARES = np.array([0.05, 0.70, 0.20, 0.05])  # of Arias intensity, split at 5, 75 and 95 %


def simulate(record: Mapping[str, Any], rng: np.random.Generator) -> Floats:
    """H1, H2 and the vertical in g, for a row of the scenarios with its drawn motion."""
    dt = record["dt"]
    stretch = np.exp([record["split"], -record["split"], 0.15])
    d575, d595 = record["RSD575"] * stretch, record["RSD595"] * stretch
    p_wave = rng.uniform(2, 6)
    s_wave = p_wave + record["rhypo"] / 8.4
    t5 = s_wave + 0.25 * record["RSD575"]
    coda = np.clip(1.5 * (d595 - d575).max(), 12, 60)
    npts = round(np.ceil(max(t5 + d595.max() + coda, 50)) / dt)

    traces = _shaped_noise(_spectra(record, rng), npts, dt, rng)
    for trace, short, long, p_level in zip(traces, d575, d595, (0.07, 0.07, 0.14), strict=True):
        marks = np.round(np.array([t5, t5 + short, t5 + long]) / dt).astype(int)
        marks = np.maximum.accumulate(marks - [0, 2, 4]) + np.array([0, 2, 4])
        envelope = _envelope(npts, p_wave / dt, s_wave / dt, marks, p_level)
        _modulate(trace, envelope, marks, record["highpass"] * dt)
    return traces


def _spectra(record: Mapping[str, Any], rng: np.random.Generator) -> Floats:
    """ln of the Fourier amplitudes of the three components, in g s.

    The constants are chosen to resemble Campbell & Bozorgnia (2014), not any one region.
    """
    f, mag, vs30 = _FREQUENCIES, record["mag"], record["vs30"]
    moment = seismic_moment(mag)
    stress = np.interp(mag, (3.5, 5.5, 8), (45, 130, 90)) * np.exp(0.5 * record["source_term"])
    corner, level = corner_frequency(moment, stress, _BETA), radiation(_DENSITY, _BETA) * moment
    source = np.log(level * (2 * np.pi * f) ** 2 / (1 + (f / corner) ** 2))

    # A depth that grows with magnitude stands in for the rupture's size (Yenier & Atkinson 2015).
    distance = np.hypot(record["rrup"], 10 ** (-0.405 + 0.235 * mag))
    spreading = -1.15 * np.log(min(distance, 50)) - 0.5 * np.log(max(distance, 50) / 50)
    path = spreading - np.pi * f * distance / (_BETA * 200 * np.maximum(f, 1) ** 0.5)

    crust = np.interp(_LN_F, np.log([0.02, 0.5, 3, 20]), [0.0, 0.65, 1.1, 1.45])
    softness = np.interp(_LN_F, np.log([0.1, 0.5, 2, 10]), [0.6, 0.85, 0.8, 0.5])
    kappa = 0.035 * np.exp(rng.normal(0, 0.25))
    site = crust + softness * np.log(760 / vs30) - np.pi * kappa * f + 0.35 * record["site_term"]

    ripple = np.interp(_LN_F, _LN_F[::8], rng.normal(0, 0.4, len(_LN_F[::8])))
    passband = -np.log1p((record["highpass"] / f) ** 8) - np.log1p((2.5 * f * record["dt"]) ** 16)
    # Long records are richer in surface waves, and poorer in high frequencies.
    tilt = record["duration_term"] * np.interp(_LN_F, np.log([0.2, 3]), [0.17, -0.12])
    horizontal = source + path + site + ripple + tilt + passband
    uneven = rng.normal(0, 0.12)
    vertical = np.interp(_LN_F, np.log([2, 15]), [-0.8, -0.1])
    return np.array([horizontal + uneven, horizontal - uneven, horizontal + vertical])


def _shaped_noise(ln_spectra: Floats, npts: int, dt: float, rng: np.random.Generator) -> Floats:
    """Stationary Gaussian noise with these expected Fourier amplitudes."""
    size = next_fast_len(npts, real=True)
    f = rfftfreq(size, dt)
    shapes = np.array([np.interp(f, _FREQUENCIES, row, left=0) for row in np.exp(ln_spectra)])
    white = rng.standard_normal((*shapes.shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
    return np.asarray(irfft(white * (shapes / (dt * np.sqrt(2))), size)[:, :npts])


def _envelope(
    npts: int, p_wave: float, s_wave: float, marks: NDArray[np.int64], p_level: float
) -> Floats:
    """Quiet, P waves, strong phase and coda, with about the right energy between the marks."""
    t5, t75, t95 = marks
    strong, late = np.sqrt(_SHARES[1:3] / np.diff(marks))
    p_amplitude = p_level * strong * min(1, np.sqrt((t75 - t5) / (s_wave - p_wave)))
    coda = 0.65 * min(strong, late)
    last = max(coda * np.exp(-(npts - t95) * coda**2 / (2 * _SHARES[3])), 1e-3 * strong)
    nodes = (
        (0, 1e-3 * strong),
        (p_wave, 1e-3 * strong),
        (0.9 * p_wave + 0.1 * s_wave, p_amplitude),
        (s_wave, p_amplitude),
        (t5, 1.05 * strong),
        (0.7 * t5 + 0.3 * t75, 1.15 * strong),
        (t75, np.sqrt(strong * late)),
        (t95, coda),
        (npts, last),
    )
    times, levels = np.transpose(nodes)
    index = np.arange(npts, dtype=float)
    taper = np.minimum(np.minimum(index / (0.5 * p_wave), 4 * (npts - index) / (npts - t95)), 1)
    return np.asarray(np.exp(np.interp(index, times, np.log(levels))) * taper)


def _modulate(trace: Floats, envelope: Floats, marks: NDArray[np.int64], corner: float) -> None:
    """Apply the envelope in place, keeping the trace's energy and sharing it out at the marks.

    That leaks energy below the high-pass `corner` (in cycles a sample), so the trace is filtered
    again and its final velocity and displacement removed. Each pass disturbs the shares less.
    """
    edges = np.array([0, *marks, len(trace)])
    wanted = _SHARES * np.square(trace).sum()

    def share_energy() -> None:
        gains = np.sqrt(wanted / np.add.reduceat(np.square(trace), edges[:-1]))
        for (start, stop), gain in zip(pairwise(edges), gains, strict=True):
            trace[start:stop] *= gain

    trace *= envelope
    share_energy()
    size = next_fast_len(len(trace), real=True)
    spectrum = rfft(trace.astype(np.float32), size)
    low = rfftfreq(size)[: int(4 * corner * size) + 1] / corner
    spectrum[: len(low)] *= low**8 / (1 + low**8)
    trace[:] = irfft(spectrum, size)[: len(trace)]

    time = np.arange(len(trace), dtype=float) - marks[1]
    slow = envelope**2
    tilted = slow * time
    moments = [[slow.sum(), tilted.sum()], [tilted.sum(), (tilted * time).sum()]]
    for _ in range(2):
        share_energy()
        offset, tilt = np.linalg.solve(moments, [trace.sum(), (trace * time).sum()])
        trace -= offset * slow + tilt * tilted
