"""Binary SAC of versions 6 and 7, through ObsPy."""

from typing import Any

import numpy as np

from husid.errors import InputError
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Companion,
    iso_time,
    magnitude,
    time_code,
)
from husid.formats.waveforms.obspy_traces import orient, read_stream, seed_channel

_SAC_HEADER_BYTES, _SAC_FOOTER_BYTES = 632, 176
_SAC_VERSIONS = tuple(v.to_bytes(4, order) for v in (6, 7) for order in ("little", "big"))
_SAC_OTHER_QUANTITIES = {6: "displacement", 7: "velocity"}
_SAC_TIME_SERIES, _SAC_MOMENT_MAGNITUDE = 1, 55
_SAC_NUMBERS = {
    "hypo_lat": "evla",
    "hypo_lon": "evlo",
    "sta_lat": "stla",
    "sta_lon": "stlo",
    "sensor_depth": "stdp",
}


def recognise(data: bytes) -> bool:
    """Whether the file has binary SAC's header version, in either byte order."""
    return len(data) >= _SAC_HEADER_BYTES and data[304:308] in _SAC_VERSIONS


def read(data: bytes) -> Channels:
    """The one component of the file. SAC's nominal unit, nm/s^2, is too often untrue to use."""
    count = int.from_bytes(data[316:320], "little" if data[304] else "big")
    if count > len(data):
        raise InputError("truncated: it is too short for the header's samples; download it again")
    # Version 7 ends with some of the header again in double precision, which ObsPy takes for a
    # wrong size.
    footer = len(data) - _SAC_HEADER_BYTES - 4 * count
    doubled = 7 in (data[304], data[307]) and footer == _SAC_FOOTER_BYTES
    (trace,) = read_stream(data, "SAC", fsize=not doubled)
    return [channel_of(trace)]


def channel_of(trace: Any) -> Channel:
    """The component of an ObsPy trace with a SAC header."""
    header = {
        key: float(str(value)) if isinstance(value, np.floating) else value
        for key, value in trace.stats.sac.items()
    }
    if header.get("iftype", _SAC_TIME_SERIES) != _SAC_TIME_SERIES or not header.get("leven", True):
        raise InputError("not an evenly sampled time series; give the acceleration")
    channel = seed_channel(trace)
    if channel.unit is None and (quantity := _SAC_OTHER_QUANTITIES.get(int(header.get("idep", 0)))):
        raise Companion(f"{quantity}; measures are computed from acceleration")
    incidence = header.get("cmpinc")
    # Some writers put SEED's dip in CMPINC, so a label that contradicts it is believed.
    if incidence is not None and (channel.label[-1:], incidence) not in (
        ("N", 0),
        ("E", 0),
        ("Z", 90),
        ("Z", -90),
    ):
        orient(channel, header.get("cmpaz"), incidence - 90)
    channel.metadata |= {name: header.get(key) for name, key in _SAC_NUMBERS.items()}
    is_moment = header.get("imagtyp") == _SAC_MOMENT_MAGNITUDE
    channel.metadata |= magnitude(header.get("mag") if is_moment else None, header.get("mag"))
    if "evla" in header and abs(header.get("o", np.inf)) < 86400:
        # Rounded, as components whose reference times differ must give one event.
        time = round(trace.stats.starttime.timestamp - header.get("b", 0) + header["o"], 2)
        channel.origin["event"] = time_code(time)
        channel.metadata |= {"event_id": time_code(time), "event_time": iso_time(time)}
    return channel
