"""From a component as its file states it to a checked trace in g."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from husid.errors import InputError
from husid.formats.limits import MAX_PEAK_G, check_samples
from husid.formats.reading import Dependency, Reading
from husid.formats.waveforms.channel import Channel
from husid.formats.waveforms.direction import direction_of
from husid.measures.motion import Motion
from husid.processing.automatic import picking_envelope
from husid.processing.chain import band_pass
from husid.processing.corners import LOWEST_CORNER, highest_corner, pad_of
from husid.processing.judge import judge_whole
from husid.processing.provided import contradictions, provided_motion
from husid.processing.response import apply_inventory
from husid.processing.windows import find_windows
from husid.records import Samples, Trace, digest_of
from husid.settings.read import ReadOptions
from husid.units import ACCELERATION_IN_G

_SHORTEST_STEP, _LONGEST_STEP = 1e-5, 1.0
# Ratios of the samples' peak to the header's. Providers round theirs, and some state the raw one.
_PEAK_WARNING, _PEAK_REFUSAL = 1.02, 1.25
_PEAK_ROUNDING_G = 1e-5
_UNKNOWN_NUMBERS = (-999.0, -9999.0, -12345.0)


def add_trace(
    reading: Reading, channel: Channel, options: ReadOptions, inventories: Sequence[bytes]
) -> None:
    """Add a channel to a reading, with whatever the outcome, even an error, depends on."""
    version = channel.origin.get("version")
    if channel.unit is None or channel.dt is None or version in (None, "raw"):
        depend(reading, "read")
    if channel.seed_id:
        depend(reading, "inventories")
    low, high = _checked_range(channel)
    peak = max(-low, high)
    dt = _fill_in(channel, options)
    findings = []
    if channel.seed_id:
        xml = [channel.inventory] if channel.inventory else inventories
        findings = apply_inventory(channel, xml, options)
        peak = float(np.abs(channel.values).max())
    if channel.unit not in ACCELERATION_IN_G:
        raise InputError(f"{channel.unit!r} is not a unit of acceleration; give the acceleration")
    to_g = ACCELERATION_IN_G[channel.unit]
    if not peak * to_g <= MAX_PEAK_G:
        raise InputError(
            f"a peak of {peak * to_g:.3g} g is beyond any ground motion; "
            f"check that the samples are in {channel.unit}"
        )
    if channel.peak:
        _compare_peaks(reading, peak * to_g, abs(channel.peak) * to_g, options)

    if channel.start is not None:
        channel.origin["window"] = [channel.start, channel.start + (channel.values.size - 1) * dt]
    filtered = options.process is not False if version == "raw" else not version and options.process
    if not filtered and low * high > 0 and not channel.seed_id:
        reading.warnings.append("its samples never change sign: it has an offset, or is no motion")
    header: dict[str, Any] = dict(channel.origin)
    provided: dict[str, Any] = {}
    vertical = bool(channel.origin.get("vertical", direction_of(channel.label).vertical))
    samples = _in_g(channel, to_g)
    if not filtered:
        provided = provided_motion(channel, acceleration := samples.astype(np.float64), dt)
        motion = Motion(acceleration, dt, provided)
        reading.warnings += contradictions(channel, motion, provided)
        header["checks"] = judge_whole(motion, vertical=vertical)
    elif options.highpass:
        recorded = samples.astype(np.float64)
        band_pass(channel, dt, options)
        samples = _in_g(channel, to_g)
        motion = Motion(samples.astype(np.float64), dt)
        header["checks"] = judge_whole(motion, vertical=vertical, recorded=recorded)
        corners = {name: channel.metadata[name] for name in ("highpass", "lowpass")}
        header["choices"] = corners | {"corners_from": "settings"}
    else:
        channel.values = channel.values - channel.values.mean(dtype=np.float64)
        samples = _in_g(channel, to_g)
        header |= _for_processing(samples, dt, channel.start, options)
    header["checks"]["findings"] += [list(finding) for finding in findings]
    metadata = {name: value for name, value in channel.metadata.items() if _is_known(value)}
    metadata["processing"] = "husid" if filtered else version or "unstated"
    about = channel.label, channel.azimuth, channel.start, header, metadata, provided
    reading.traces.append(Trace(digest_of(samples, dt), samples.size, dt, *about))
    reading.samples.append(samples)


def _in_g(channel: Channel, to_g: float) -> Samples:
    values = channel.values if to_g == 1 else np.multiply(channel.values, to_g, dtype=np.float64)
    return np.ascontiguousarray(values, dtype=np.float32)


def _for_processing(
    samples: Samples, dt: float, start: float | None, options: ReadOptions
) -> dict[str, Any]:
    """The header of a raw trace that is processed later, with its record's other components."""
    lowest = min(LOWEST_CORNER, highest_corner(options.lowpass, dt) / 2)
    check_samples(samples.size + 2 * pad_of(lowest, options.order, dt))
    header: dict[str, Any] = {
        "recipe": {"lowpass": options.lowpass, "order": options.order, "taper": options.taper},
        "checks": {"findings": []},
    }
    if start is not None:
        # It tells which of a catalogue's earthquakes the record is of.
        envelope = picking_envelope(samples, dt)
        if onset := find_windows(envelope).onset:
            header["onset"] = start + onset * envelope.step
    return header


def depend(reading: Reading, dependency: Dependency) -> None:
    """Note that a reading could change with `dependency`."""
    if dependency not in reading.depends:
        reading.depends.append(dependency)


def _is_known(value: object) -> bool:
    if isinstance(value, float):
        return math.isfinite(value) and value not in _UNKNOWN_NUMBERS
    return value is not None and value != ""


def _checked_range(channel: Channel) -> tuple[float, float]:
    values = channel.values
    check_samples(values.size)
    if values.size < 2:
        raise InputError("fewer than two samples; download the file again")
    low, high = float(values.min()), float(values.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        first = int(np.argmin(np.isfinite(values))) + 1
        raise InputError(f"sample {first:,} is not finite (NaN or infinity); mend or replace it")
    if low == high and (high == 0 or channel.origin.get("version") == "raw"):
        raise InputError("a dead channel: its samples never change; leave it out")
    return low, high


def _fill_in(channel: Channel, options: ReadOptions) -> float:
    """Supply the unit and time step that the file does not state, and return the time step."""
    channel.unit = channel.unit or options.unit
    channel.dt = options.dt if channel.dt is None else channel.dt
    if channel.unit is None or channel.dt is None:
        wanted = [("time step", "dt", channel.dt), ("unit", "unit", channel.unit)]
        names, keys = zip(
            *((name, key) for name, key, value in wanted if value is None), strict=True
        )
        raise InputError(
            f"the file states no {' and no '.join(names)}; give --{' and --'.join(keys)}, "
            f"or {' and '.join(keys)} under [read] in the settings"
        )
    if not _SHORTEST_STEP <= channel.dt <= _LONGEST_STEP:
        raise InputError(f"a time step of {channel.dt:g} s is not credible; correct the header")
    return channel.dt


def _compare_peaks(reading: Reading, found: float, stated: float, options: ReadOptions) -> None:
    low, high = sorted((found, stated))
    if high <= low * _PEAK_WARNING + _PEAK_ROUNDING_G:
        return
    message = f"the samples peak at {found:.4g} g, but the header states {stated:.4g} g"
    if high > low * _PEAK_REFUSAL:
        depend(reading, "read")
        if options.check_peak:
            raise InputError(
                f"{message}, so they were scaled or edited; give the original, "
                "or set check_peak = false under [read]"
            )
    reading.warnings.append(message)
