"""One record on one page: traces, Husid curves, spectra, and how it was processed and judged."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from husid.measures.husid import husid_curve
from husid.measures.record import measure_columns, measure_record
from husid.names import Measure, column_name
from husid.processing.automatic import offsets_of
from husid.publish import processing_plot, style
from husid.records import Record
from husid.settings.measures import MeasureSettings

_COLOURS = processing_plot.COLOURS
_DASHES = {"h1": "-", "h2": "--", "v": ":"}
_FACTS = {
    "mag": "M {:.2f}",
    "rrup": "Rrup {:.1f} km",
    "vs30": "Vs30 {:.0f} m/s",
    "signal_to_noise": "signal to noise {:g}",
}
_TRACE_INCHES, _LOWER_INCHES, _HEAD_INCHES = 1.45, 6.9, 0.7
_RAW_INCHES, _LINE_INCHES, _LINE_LETTERS, _MOST_LINES = 1.7, 0.16, 140, 6


def record_figure(record: Record, settings: MeasureSettings, threshold: float = 0.05) -> Figure:
    """The record, measured with `settings` and with a bracketed `threshold` in g."""
    settings = settings.model_copy(update={"thresholds": (threshold,)})
    values = measure_record(record, record.samples, settings)
    measures = dict(zip(measure_columns(settings), values.tolist(), strict=True))
    names = [name for name in _COLOURS if name in record.traces]
    times = _times(record)

    verdict = _verdict(record)
    head = _HEAD_INCHES + _LINE_INCHES * len(verdict) + _RAW_INCHES * bool(record.raw)
    height = head + _TRACE_INCHES * len(names) + _LOWER_INCHES
    figure = Figure(figsize=(style.WIDTH, height))
    title, subtitle = _titles(record)
    figure.text(0.085, 1 - 0.28 / height, title, fontsize=11, fontweight="bold")
    figure.text(0.085, 1 - 0.5 / height, subtitle)
    colour = style.RED if record.metadata.get("poor_quality") else style.INK
    figure.text(0.085, 1 - 0.58 / height, "\n".join(verdict), color=colour, va="top")

    span = (0.0, max(max(time[-1] for time in times.values()), record.traces[names[0]].dt))
    if record.raw and "signal_end" in record.metadata:  # The pads are far longer than is of use.
        start, end = record.metadata["signal_start"], record.metadata["signal_end"]
        span = (start - 0.1 * (end - start), end + 0.1 * (end - start))
    reach = 1.2 * max(measures[f"PGA_{name}"] for name in names) or threshold
    for row, name in enumerate(names):
        bottom = _LOWER_INCHES + _TRACE_INCHES * (len(names) - 1 - row) + 0.1
        axes = figure.add_axes((0.085, bottom / height, 0.895, (_TRACE_INCHES - 0.35) / height))
        _draw_trace(axes, record, name, times[name], measures, threshold)
        axes.set(xlim=span, ylim=(-reach, reach), ylabel="Acceleration (g)")
        axes.tick_params(labelbottom=name == names[-1])
    axes.set_xlabel("Time (s)")

    left, right = (figure.add_axes((x, 4.2 / height, 0.4, 2.1 / height)) for x in (0.085, 0.58))
    for name in names:
        curve = 100 * husid_curve(record.samples[name], record.traces[name].dt)
        left.plot(times[name], curve, color=_COLOURS[name], linestyle=_DASHES[name])
        marks = [times[name][0] + measures[f"HUSID({p})_{name}"] for p in (5, 75, 95)]
        left.plot(marks, [5, 75, 95], "o", color=_COLOURS[name])
    left.set(title="Husid curves", xlabel="Time (s)", ylabel="Arias intensity (%)", xlim=span)
    left.set(yticks=[5, 25, 50, 75, 95], ylim=(-2, 102))
    _draw_spectra(right, record, measures, settings)

    motion = [figure.add_axes((0.085, y / height, 0.4, 0.95 / height)) for y in (2.5, 1.1)]
    processing_plot.draw_motion(motion[0], motion[1], record, times)
    for axes in motion:
        axes.set_xlim(span)
    processing_plot.draw_fourier(figure.add_axes((0.58, 1.1 / height, 0.4, 2.35 / height)), record)
    if record.raw:
        axes = figure.add_axes((0.085, 1 - (head - 0.25) / height, 0.895, 1.15 / height))
        processing_plot.draw_outline(axes, record)
        axes.set(title="The raw horizontals", ylabel="Acceleration (g)")
    style.legend_below(figure, 5)
    return figure


def _times(record: Record) -> dict[str, np.ndarray]:
    """Each sample's time since the earliest trace began, or the earliest raw one."""
    starts = offsets_of(record.raw or record.traces)
    for name, raw in record.raw.items():
        trace, known = record.traces[name], record.metadata
        if raw.start is not None and trace.start is not None:
            starts[name] += trace.start - raw.start
        else:  # Its pads are equal, so its middle is that of the signal window.
            middle = (known.get("signal_start", 0) + known.get("signal_end", 0)) / 2
            starts[name] = middle - trace.npts * trace.dt / 2
    return {
        name: starts.get(name, 0.0) + trace.dt * np.arange(len(record.samples[name]))
        for name, trace in record.traces.items()
    }


def _verdict(record: Record) -> list[str]:
    """Lines that give the flags and their evidence."""
    known = record.metadata
    found = known.get("flag_details") or known.get("flags")
    if known.get("poor_quality"):
        text = f"Unfit: {found or 'its provider says so'}"
    elif found:
        text = f"Flagged, but fit: {found}"
    else:
        text = "No flags" if "poor_quality" in known else ""
    return textwrap.wrap(style.shorten(text, 2000), _LINE_LETTERS, max_lines=_MOST_LINES)


def _titles(record: Record) -> tuple[str, str]:
    known = {name: value for name, value in record.metadata.items() if pd.notna(value)}
    names = (known.get(f"{of}_name", known.get(f"{of}_id")) for of in ("event", "station"))
    parts = [style.shorten(str(name), 45) for name in names if name is not None]
    parts += [
        text.format(known[name]) + (" (estimated)" if known.get(f"{name}_estimated") else "")
        for name, text in _FACTS.items()
        if name in known
    ]
    title = style.shorten(record.record_id, 80) + (" (simulated)" if known.get("simulated") else "")
    return title, "  ·  ".join(parts)


def _draw_trace(
    axes: Axes,
    record: Record,
    name: str,
    time: np.ndarray,
    measures: Mapping[str, float],
    threshold: float,
) -> None:
    samples = record.samples[name]
    t5, t75, t95 = (time[0] + measures[f"HUSID({p})_{name}"] for p in (5, 75, 95))
    if np.isfinite(t5):
        axes.axvspan(t5, t75, fc=style.ORANGE, alpha=0.25, label="5 to 75 %")
        axes.axvspan(t75, t95, fc=style.ORANGE, alpha=0.1, label="75 to 95 %")
    axes.plot(time, samples, color=_COLOURS[name], linewidth=0.45)
    beyond = time[np.abs(samples.astype(float)) >= threshold]
    if len(beyond):
        for level in (-threshold, threshold):
            axes.axhline(level, color=style.INK, linewidth=0.5, linestyle=(0, (5, 5)))
        ends, label = beyond[[0, -1]], f"Bracketed, at ±{threshold:g} g (dashed)"
        at_top = axes.get_xaxis_transform()
        axes.plot(
            ends, [0.96] * 2, "|-", color=style.INK, ms=6, lw=1, label=label, transform=at_top
        )
    bracketed = Measure("DB", threshold)
    facts = [f"PGA {measures[f'PGA_{name}']:.3g} g"] + [
        f"{style.measure_label(im)} {value:.2f} s"
        for im in ("RSD575", "RSD595", str(bracketed))
        if np.isfinite(value := measures[column_name(im, name)])
    ]
    if not len(beyond):
        facts[-1] += " (the threshold is never reached)"
    channel = style.shorten(record.traces[name].channel, 20)
    axes.set_title(f"{name.upper()}{f' ({channel})' if channel else ''}:  " + ",  ".join(facts))


def _draw_spectra(
    axes: Axes, record: Record, measures: Mapping[str, float], settings: MeasureSettings
) -> None:
    if not settings.periods:
        axes.text(0.5, 0.5, "The settings have no periods", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    looks: dict[str, dict[str, Any]] = {
        n: {"color": _COLOURS[n], "ls": _DASHES[n], "label": n.upper()} for n in _COLOURS
    }
    looks["rotd50"] = {"color": style.INK, "ls": "-", "label": "RotD50"}
    ims = [str(Measure("SA", period)) for period in settings.periods]
    spectra = {name: np.array([measures[column_name(im, name)] for im in ims]) for name in looks}
    style.log_axis(axes, "x", settings.periods)
    style.log_axis(axes, "y", np.concatenate(list(spectra.values())))
    for name, spectrum in spectra.items():
        if np.isfinite(spectrum).any():
            axes.plot(settings.periods, spectrum, marker="o" if len(ims) < 8 else "", **looks[name])
    lowest, label = record.metadata.get("lowest_usable_freq"), "Beyond the usable periods"
    if pd.notna(lowest) and lowest and 1 / lowest < settings.periods[-1]:
        axes.axvspan(1 / lowest, axes.get_xlim()[1], fc=style.GREY, alpha=0.2, label=label)
    highest = record.metadata.get("highest_usable_freq")
    if pd.notna(highest) and highest and 1 / highest > settings.periods[0]:
        axes.axvspan(axes.get_xlim()[0], 1 / highest, fc=style.GREY, alpha=0.2, label=label)
    kind = "Absolute" if settings.absolute_acceleration else "Pseudo"
    title = f"{kind}-acceleration spectra, {100 * settings.damping:g} % damping"
    axes.set(title=title, xlabel="Period (s)", ylabel="SA (g)")
