"""The panels that show how a record was processed, and what the checks saw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from husid.array_types import Floats
from husid.measures.motion import Motion
from husid.processing import automatic, corners
from husid.processing.windows import envelope_of, find_windows
from husid.publish import style
from husid.records import Record

COLOURS = {"h1": style.BLUE, "h2": style.RED, "v": style.GREEN}
_STRIPS = 600
_BASES = {
    "noise": "from the noise",
    "displacement": "from the noise and displacement",
    "magnitude": "by magnitude, for lack of noise",
    "default": "by default, for lack of noise and magnitude",
    "settings": "from the settings",
}


def horizontals(record: Record) -> list[str]:
    """The components that a record is judged on."""
    return [name for name in ("h1", "h2") if name in record.traces] or ["v"]


def draw_outline(axes: Axes, record: Record) -> None:
    """The whole record as it was read, with its windows if Husid cut it."""
    traces, samples = record.traces | record.raw, record.samples | record.raw_samples
    offsets = automatic.offsets_of(record.raw or traces)
    for name in horizontals(record):
        # The least and greatest of each strip look the same as all of its samples.
        values = samples[name]
        starts = np.arange(0, len(values), -(-len(values) // _STRIPS))
        times = offsets.get(name, 0.0) + starts * traces[name].dt
        low, high = (each.reduceat(values, starts) for each in (np.minimum, np.maximum))
        axes.fill_between(times, low, high, color=COLOURS[name], alpha=0.6, linewidth=0.5)
    if record.raw:
        noise, start, end = _windows(record)
        if start > noise:
            axes.axvspan(noise, start, fc=style.PURPLE, alpha=0.2, label="Noise window")
        axes.axvspan(start, end, fc=style.SKY, alpha=0.2, zorder=0, label="Signal window")
    axes.margins(x=0)
    axes.yaxis.set_major_formatter("{x:.3g}")


def _windows(record: Record) -> tuple[float, float, float]:
    known = record.metadata
    return (
        known.get("noise_start", 0.0),
        known.get("signal_start", 0.0),
        known.get("signal_end", 0.0),
    )


def draw_motion(
    velocity: Axes, displacement: Axes, record: Record, times: Mapping[str, Floats]
) -> None:
    """Velocity and displacement, as their peaks are measured."""
    for name in horizontals(record):
        trace = record.traces[name]
        motion = Motion(record.samples[name].astype(float), trace.dt, trace.provided)
        velocity.plot(times[name], motion.velocity, color=COLOURS[name], linewidth=0.6)
        displacement.plot(times[name], motion.displacement, color=COLOURS[name], linewidth=0.6)
    velocity.set(title="Velocity", ylabel="cm/s")
    displacement.set(title="Displacement", ylabel="cm", xlabel="Time (s)")


def draw_fourier(axes: Axes, record: Record) -> None:
    """The smoothed spectra of signal and noise, with the corners."""
    spectra = {name: _cut(record, name).spectra for name in horizontals(record)}
    drawn = np.concatenate([each[:2] for each in spectra.values()])
    style.log_axis(axes, "x", corners.FREQUENCIES)
    style.log_axis(axes, "y", drawn[drawn > 1e-6 * np.nanmax(drawn, initial=0)])
    for name, (signal, noise, resolved) in spectra.items():
        axes.plot(corners.FREQUENCIES, signal, color=COLOURS[name])
        if np.isfinite(noise).any():
            seen = np.where(resolved <= corners.FREQUENCIES, noise, np.nan)
            axes.plot(corners.FREQUENCIES, seen, color=COLOURS[name], lw=0.7, ls=":")
    if any(np.isfinite(each.noise).any() for each in spectra.values()):
        axes.plot([], [], color=style.INK, lw=0.7, ls=":", label="Noise")
    band = [record.metadata.get(name) for name in ("highpass", "lowpass")]
    for corner in filter(None, band):
        axes.axvline(corner, color=style.INK, lw=0.8, ls="-.", label="Filter corners")
    title = "Fourier spectra"
    if basis := _BASES.get(record.metadata.get("corners_from", "")):
        title = f"Corners {band[0]:g} and {band[1]:g} Hz, {basis}"
    axes.set(title=title, xlabel="Frequency (Hz)", ylabel="Fourier amplitude (g·s)")


def _cut(record: Record, name: str) -> automatic.Cut:
    """A raw component in its windows, or a processed one after any quiet at its start."""
    if name in record.raw:
        offset = automatic.offsets_of(record.raw)[name]
        times: Any = [time - offset for time in _windows(record)]
        return automatic.cut(record.raw[name], record.raw_samples[name], times, 1.0)
    trace, samples = record.traces[name], record.samples[name]
    envelope = envelope_of(samples.astype(float), trace.dt)
    windows = find_windows(envelope)
    # The pads of a filter are no noise.
    noise = windows.onset if "corners_from" in record.metadata else windows.noise
    times = noise * envelope.step, windows.onset * envelope.step, trace.npts * trace.dt
    return automatic.cut(trace, samples, times, 0.0)
