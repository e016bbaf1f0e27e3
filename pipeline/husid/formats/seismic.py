"""miniSEED, SAC, K-NET and KiK-net, through ObsPy, which is imported only when one is met."""

import io
import re
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from husid.errors import InputError
from husid.formats import identity
from husid.formats.channel import (
    Channel,
    Channels,
    Companion,
    Origin,
    iso_time,
    magnitude,
    read_each,
    time_code,
)
from husid.formats.limits import check_samples
from husid.formats.series import check_count

_MINISEED = re.compile(rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\x07\x08].|.[\x07\x08])", re.DOTALL)
_SAC_HEADER_BYTES = 632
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
_KNET_NUMBERS = {
    "hypo_lat": "evla",
    "hypo_lon": "evlo",
    "hypo_depth": "evdp",
    "sta_lat": "stla",
    "sta_lon": "stlo",
}
_LEVEL = 5.0
"""Degrees by which a sensor may miss the horizontal or the vertical."""


def is_miniseed(data: bytes) -> bool:
    """Whether the file opens with a SEED data record: number, quality, codes and year."""
    return bool(_MINISEED.match(data))


def is_sac(data: bytes) -> bool:
    """Whether the file has binary SAC's header version, in either byte order."""
    return len(data) >= _SAC_HEADER_BYTES and data[304:308] in _SAC_VERSIONS


def is_knet(data: bytes) -> bool:
    """Whether the file opens as NIED's ASCII does."""
    return data.startswith(b"Origin Time") and b"Lat." in data[:128]


def read_miniseed(data: bytes) -> Channels:
    """Every channel of the file. One with a gap is refused."""
    headers = [trace.stats for trace in _stream(data, "MSEED", headonly=True)]
    # ObsPy drops an incomplete last record without a word.
    if len(data) % min(stats.mseed.record_length for stats in headers):
        raise InputError("truncated inside a miniSEED record; download it again")
    check_samples(max(stats.npts for stats in headers))
    pieces = defaultdict(list)
    for trace in _stream(data, "MSEED"):
        pieces[trace.id].append(trace)
    return read_each(_joined, (pieces[seed_id] for seed_id in sorted(pieces)))


def _joined(pieces: list[Any]) -> Channel:
    from obspy import Stream

    if not pieces[0].stats.sampling_rate or pieces[0].data.dtype.kind not in "if":
        raise Companion("a log channel")
    # This method joins only pieces that abut or repeat each other, and never fills a gap.
    joined = Stream(pieces).merge(method=-1) if len(pieces) > 1 else pieces
    if len(joined) != 1:
        raise InputError(f"{pieces[0].id} has gaps or overlaps; request it again, or mend it")
    return seed_channel(joined[0])


def seed_channel(trace: Any) -> Channel:
    """A raw component from an ObsPy trace. Whole numbers are counts; others have no known unit."""
    stats, values = trace.stats, trace.data.astype(np.float64)
    origin = Origin(
        network=stats.network,
        station=stats.station,
        location=stats.location,
        sensor=stats.channel[:-1],
        version="raw",
    )
    return Channel(
        values,
        "counts" if np.array_equal(values, np.rint(values)) else None,
        float(stats.delta),
        stats.channel,
        start=stats.starttime.timestamp,
        seed_id=trace.id,
        origin=origin,
        metadata={"station_id": identity.station_id(stats.network, stats.station)},
    )


def orient(channel: Channel, azimuth: float | None, dip: float | None) -> None:
    """Point a channel as its metadata say, which goes before what its label suggests."""
    if dip is None:
        return
    if not (abs(dip) <= _LEVEL or abs(abs(dip) - 90) <= _LEVEL):
        raise InputError(f"the sensor dips {dip:g} degrees; rotate the record to level axes")
    channel.origin["vertical"] = vertical = abs(dip) > _LEVEL
    known = not vertical and azimuth is not None and np.isfinite(azimuth)
    channel.azimuth = azimuth if known else None


def read_sac(data: bytes) -> Channels:
    """The one component of the file. SAC's nominal unit, nm/s^2, is too often untrue to use."""
    count = min(int.from_bytes(data[316:320], order) for order in ("little", "big"))
    if count > len(data):
        raise InputError("truncated: it is too short for the header's samples; download it again")
    (trace,) = _stream(data, "SAC")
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
    return [channel]


def read_knet(data: bytes) -> Channels:
    """The one component of a K-NET or KiK-net file, less its mean, as NIED's peaks are."""
    if not data[-1:].isspace() and len(data.rpartition(b"\n")[2]) % 9 != 8:
        raise InputError("truncated inside its last line; download it again")
    (trace,) = _stream(re.sub(rb"\n\s*\n", b"\n", data), "KNET")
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
        "station_id": identity.station_id(stats.network, stats.station),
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


def _stream(data: bytes, name: str, **options: bool) -> Any:
    import obspy
    from obspy.io.mseed import InternalMSEEDWarning

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            stream = obspy.read(io.BytesIO(data), name, check_compression=False, **options)
        except Exception as error:  # ObsPy's readers raise all kinds, bare Exception too.
            cause = " ".join(str(error).split())[:160]
            raise InputError(f"truncated or damaged ({cause}); download it again") from error
    # libmseed only warns where it skips a record or decodes one wrongly.
    for warning in caught:
        if issubclass(warning.category, InternalMSEEDWarning):
            raise InputError(f"truncated or damaged ({warning.message}); download it again")
    return stream
