"""The chain for raw records: response, mean, taper, pads and a zero-phase band-pass, by ObsPy."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from husid.errors import InputError
from husid.formats.limits import check_samples
from husid.formats.waveforms.channel import Channel
from husid.formats.waveforms.obspy_traces import orient
from husid.formats.waveforms.stationxml import find_channel
from husid.settings.read import ReadOptions, spell_unit
from husid.units import ACCELERATION_IN_G

_NYQUIST_SHARE = 0.8
_USUAL_HIGHPASS, _USUAL_LOWPASS = 0.1, 40.0
_LONGEST_TAPER = 0.05
_VELOCITY_UNITS = ("m/s", "cm/s", "mm/s", "nm/s")


def apply_inventory(channel: Channel, inventories: Sequence[bytes], options: ReadOptions) -> None:
    """Take a channel's place and orientation from StationXML, and turn counts into acceleration."""
    found = find_channel(inventories, channel.seed_id, channel.start or 0.0)
    response = None
    if found:
        station, entry = found
        response = entry.response
        orient(channel, _float(entry.azimuth), _float(entry.dip))
        channel.metadata |= {
            "station_name": station.site and station.site.name,
            "sta_lat": _float(entry.latitude),
            "sta_lon": _float(entry.longitude),
            "sensor_depth": _float(entry.depth),
        }
    if channel.unit != "counts":
        return
    sensitivity = response and response.instrument_sensitivity
    if not (response and sensitivity and sensitivity.value):
        raise InputError(
            f"the samples are counts, and no StationXML has the response of {channel.seed_id} "
            "at that time; add that file to the sources"
        )
    unit = spell_unit(sensitivity.input_units or "")
    counts = channel.values - channel.values.mean()
    if unit in ACCELERATION_IN_G:
        # An accelerometer is flat across the band, so its response is one number.
        channel.values, channel.unit = counts / sensitivity.value, unit
    elif unit in _VELOCITY_UNITS and response.response_stages and channel.dt:
        channel.values, channel.unit = _deconvolved(counts, channel.dt, response, options), "m/s2"
    else:
        raise InputError(
            f"{channel.seed_id} measures {sensitivity.input_units}, and has no response that "
            "gives acceleration; leave it out, or fetch StationXML at the response level"
        )


def _deconvolved(counts: Any, dt: float, response: Any, options: ReadOptions) -> Any:
    """A seismometer's counts as acceleration, in a band just wider than the filter's."""
    from obspy import Trace

    trace = Trace(counts, {"delta": dt, "response": response})
    trace.taper(_LONGEST_TAPER, max_length=options.taper)
    nyquist = 0.5 / dt
    band = options.highpass / 4, options.highpass / 2, _NYQUIST_SHARE * nyquist, 0.9 * nyquist
    with warnings.catch_warnings(action="ignore"):
        trace.remove_response(output="ACC", water_level=None, pre_filt=band, taper=False)
    return trace.data


def highest_corner(lowpass: float | None, dt: float) -> float:
    """The given low-pass corner or else 40 Hz, and at most 80 % of the Nyquist frequency."""
    return min(lowpass or _USUAL_LOWPASS, _NYQUIST_SHARE * 0.5 / dt)


def pad_of(highpass: float, order: int, dt: float) -> int:
    """Zeros for each end: 1.5 x order / corner seconds in all (Converse & Brady 1992)."""
    return math.ceil(0.75 * order / highpass / dt)


def band_pass(channel: Channel, dt: float, options: ReadOptions) -> None:
    """Filter a raw channel. The pads stay, as velocity and displacement drift without them."""
    from obspy import Trace

    lowpass = highest_corner(options.lowpass, dt)
    if options.highpass >= lowpass:
        raise InputError(f"sampled too slowly for a {options.highpass:g} Hz high-pass; lower it")
    pad = pad_of(options.highpass, options.order, dt)
    check_samples(channel.values.size + 2 * pad)
    trace = Trace(channel.values.astype(np.float64), {"delta": dt})
    trace.detrend("demean")
    trace.taper(_LONGEST_TAPER, max_length=options.taper)
    trace.data = np.pad(trace.data, pad)
    trace.filter("highpass", freq=options.highpass, corners=options.order, zerophase=True)
    trace.filter("lowpass", freq=lowpass, corners=options.order, zerophase=True)
    channel.values = trace.data
    channel.start = None if channel.start is None else channel.start - pad * dt
    channel.metadata["highpass"] = options.highpass


def _float(value: float | None) -> float | None:
    return None if value is None else float(value)
