"""Volume 1 of Iran's BHRC: uncorrected components L, V and T, in tenths of g."""

import re

from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Origin,
    find_number,
    iso_time,
    magnitude,
    read_each,
    split_blocks,
    time_code,
    unread_header,
)
from husid.formats.waveforms.numbers import fixed_width_values
from husid.formats.waveforms.vocabulary import free_field, stated_time

_NETWORK = "BHRC"
_BLOCK = re.compile(rb"^\* *VOL1DS FILE", re.I | re.M)
_TEXT_LINES, _NUMBER_LINES, _WIDTH = 13, 14, 13
_PLACE = r" +([\d.]+) *N +([\d.]+) *E"


def recognise(data: bytes) -> bool:
    """Whether the file opens with BHRC's title."""
    return bool(_BLOCK.match(data[:128].lstrip()))


def read(data: bytes) -> Channels:
    """The components of the file."""
    return read_each(_channel, split_blocks(data, _BLOCK))


def _channel(lines: list[str]) -> Channel:
    header = "\n".join(lines[:_TEXT_LINES])
    label = re.search(r"^COMP +([LVT])\d?", header, re.M)
    station = re.search(r"^(.*?) *\bStation\b", header, re.M)
    number = re.search(r"FILE: *(\w+)", header, re.I)
    count = re.search(r"NO\. OF POINTS *= *0*([1-9]\d{0,17})", header)
    duration = find_number(r"DURATION *= *([\d.]+)", header)
    if not (label and station and number and count and duration and "G/10" in header):
        raise unread_header(lines, "BHRC's Volume 1", "/&")
    rest = [line for line in lines[_TEXT_LINES:] if line.strip()]
    values = fixed_width_values(rest[_NUMBER_LINES:], _WIDTH, int(count[1]))
    time = stated_time("event_time", header)
    # The header has no code of the station, so the number of the recording stands in for one.
    origin = Origin(
        event=time_code(time) or number[1],
        network=_NETWORK,
        station=number[1],
        location="",
        version="raw",
    )
    scales = (find_number(rf"\b{scale} *(\d\.\d+)", header) for scale in ("Mw", "Ms", "ML", "mb"))
    metadata = {
        "event_id": time_code(time),
        "event_time": iso_time(time),
        "hypo_depth": find_number(r"\bFD +([\d.]+) *Km", header),
        "station_id": ids.station_id(_NETWORK, station[1]),
        "station_name": station[1],
        "free_field": free_field(station=station[1]),
        **magnitude(*scales),
    }
    for what, word in (("sta", "Station"), ("hypo", "Epicenter")):
        metadata[f"{what}_lat"] = find_number(word + _PLACE, header)
        metadata[f"{what}_lon"] = find_number(word + _PLACE.replace("(", "(?:", 1), header)
    azimuth = find_number(rf"Azimuth.*\b{label[1]} +(\d+)", header)
    dt = float(f"{duration / values.size:.4g}")
    return Channel(
        values / 10, "g", dt, label[0][4:].strip(), azimuth, origin=origin, metadata=metadata
    )
