"""What the formats that ObsPy reads share. ObsPy is imported only when one of them is met."""

import io
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from husid.errors import InputError
from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Companion,
    Origin,
)

_LEVEL = 5.0
"""Degrees by which a sensor may miss the horizontal or the vertical."""


def read_stream(data: bytes, name: str, **options: bool) -> Any:
    """ObsPy's stream of a file in the format `name`, with its failures as an InputError."""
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


def by_id(stream: Any) -> list[list[Any]]:
    """The pieces of each channel of a stream."""
    pieces = defaultdict(list)
    for trace in stream:
        pieces[trace.id].append(trace)
    return [pieces[seed_id] for seed_id in sorted(pieces)]


def joined(pieces: list[Any]) -> Any:
    """One trace of a channel's pieces. One with a gap is refused."""
    from obspy import Stream

    if not pieces[0].stats.sampling_rate or pieces[0].data.dtype.kind not in "if":
        raise Companion("a log channel")
    # This method joins only pieces that abut or repeat each other, and never fills a gap.
    whole = Stream(pieces).merge(method=-1) if len(pieces) > 1 else pieces
    if len(whole) != 1:
        raise InputError(f"{pieces[0].id} has gaps or overlaps; request it again, or mend it")
    return whole[0]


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
        metadata={"station_id": ids.station_id(stats.network, stats.station)},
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
