"""NIED's ASCII of K-NET and KiK-net, through ObsPy."""

import re

from husid.errors import InputError
from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Origin,
    iso_time,
    magnitude,
    time_code,
)
from husid.formats.waveforms.numbers import check_count
from husid.formats.waveforms.obspy_traces import read_stream

_KNET_NUMBERS = {
    "hypo_lat": "evla",
    "hypo_lon": "evlo",
    "hypo_depth": "evdp",
    "sta_lat": "stla",
    "sta_lon": "stlo",
}


def recognise(data: bytes) -> bool:
    """Whether the file opens as NIED's ASCII does."""
    return data.startswith(b"Origin Time") and b"Lat." in data[:128]


def read(data: bytes) -> Channels:
    """The one component of a K-NET or KiK-net file, less its mean, as NIED's peaks are."""
    if not data[-1:].isspace() and len(data.rpartition(b"\n")[2]) % 9 != 8:
        raise InputError("truncated inside its last line; download it again")
    (trace,) = read_stream(re.sub(rb"\n\s*\n", b"\n", data), "KNET")
    stats = trace.stats
    if "knet" not in stats:
        raise InputError("the header is truncated; download the file again")
    check_count(stats.npts, round(stats.knet.duration * stats.sampling_rate))
    values = trace.data * stats.calib
    event_time = stats.knet.evot.timestamp
    # KiK-net's channels end in 1 for the borehole sensor and in 2 for the surface one.
    borehole = stats.channel.endswith("1")
    origin = Origin(
        event=time_code(event_time),
        network=stats.network,
        station=stats.station,
        location="borehole" if borehole else "",
        version="raw",
    )
    metadata = {
        "event_id": origin["event"],
        "event_time": iso_time(event_time),
        "station_id": ids.station_id(stats.network, stats.station),
        "free_field": False if borehole else None,
        **{name: stats.knet[key] for name, key in _KNET_NUMBERS.items()},
        **magnitude(None, stats.knet.mag),
    }
    channel = Channel(
        values - values.mean() if values.size else values,
        "m/s2",
        float(stats.delta),
        stats.channel,
        start=stats.starttime.timestamp,
        peak=stats.knet.accmax / 100,
        origin=origin,
        metadata=metadata,
    )
    return [channel]
