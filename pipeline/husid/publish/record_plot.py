"""One record on one page: traces, Husid curves, duration windows and spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from husid.measures.husid import husid_curve
from husid.measures.record import measure_columns, measure_record
from husid.names import Measure, column_name
from husid.publish import style
from husid.records import Record
from husid.settings.measures import MeasureSettings

_COLOURS = {"h1": style.BLUE, "h2": style.RED, "v": style.GREEN}
_DASHES = {"h1": "-", "h2": "--", "v": ":"}
_FACTS = {"mag": "M {:.2f}", "rrup": "Rrup {:.1f} km", "vs30": "Vs30 {:.0f} m/s"}
_TRACE_INCHES, _LOWER_INCHES, _HEAD_INCHES = 1.45, 3.7, 0.7


def record_figure(record: Record, settings: MeasureSettings, threshold: float = 0.05) -> Figure:
    """The record, measured with `settings` and with a bracketed `threshold` in g."""
    settings = settings.model_copy(update={"thresholds": (threshold,)})
    values = measure_record(record, record.samples, settings)
    measures = dict(zip(measure_columns(settings), values.tolist(), strict=True))
    names = [name for name in _COLOURS if name in record.traces]
    times = _times(record)

    height = _HEAD_INCHES + _TRACE_INCHES * len(names) + _LOWER_INCHES
    figure = Figure(figsize=(style.WIDTH, height))
    title, subtitle = _titles(record)
    figure.text(0.085, 1 - 0.28 / height, title, fontsize=11, fontweight="bold")
    figure.text(0.085, 1 - 0.5 / height, subtitle)

    span = (0, max(max(time[-1] for time in times.values()), record.traces[names[0]].dt))
    reach = 1.2 * max(measures[f"PGA_{name}"] for name in names) or threshold
    for row, name in enumerate(names):
        bottom = _LOWER_INCHES + _TRACE_INCHES * (len(names) - 1 - row) + 0.1
        axes = figure.add_axes((0.085, bottom / height, 0.895, (_TRACE_INCHES - 0.35) / height))
        _draw_trace(axes, record, name, times[name], measures, threshold)
        axes.set(xlim=span, ylim=(-reach, reach), ylabel="Acceleration (g)")
        axes.tick_params(labelbottom=name == names[-1])
    axes.set_xlabel("Time (s)")

    left, right = (figure.add_axes((x, 0.9 / height, 0.4, 2.1 / height)) for x in (0.085, 0.58))
    for name in names:
        curve = 100 * husid_curve(record.samples[name], record.traces[name].dt)
        left.plot(times[name], curve, color=_COLOURS[name], linestyle=_DASHES[name])
        marks = [times[name][0] + measures[f"HUSID({p})_{name}"] for p in (5, 75, 95)]
        left.plot(marks, [5, 75, 95], "o", color=_COLOURS[name])
    left.set(title="Husid curves", xlabel="Time (s)", ylabel="Arias intensity (%)", xlim=span)
    left.set(yticks=[5, 25, 50, 75, 95], ylim=(-2, 102))
    _draw_spectra(right, record, measures, settings)
    style.legend_below(figure, 5)
    return figure


def _times(record: Record) -> dict[str, np.ndarray]:
    """Each sample's time since the earliest trace began."""
    starts = {name: trace.start for name, trace in record.traces.items() if trace.start is not None}
    if len(starts) < len(record.traces):
        starts = dict.fromkeys(record.traces, 0.0)
    return {
        name: starts[name] - min(starts.values()) + trace.dt * np.arange(len(record.samples[name]))
        for name, trace in record.traces.items()
    }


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
    lowest = record.metadata.get("lowest_usable_freq")
    if pd.notna(lowest) and lowest and 1 / lowest < settings.periods[-1]:
        label = "Beyond the usable period"
        axes.axvspan(1 / lowest, axes.get_xlim()[1], fc=style.GREY, alpha=0.2, label=label)
    kind = "Absolute" if settings.absolute_acceleration else "Pseudo"
    title = f"{kind}-acceleration spectra, {100 * settings.damping:g} % damping"
    axes.set(title=title, xlabel="Period (s)", ylabel="SA (g)")
