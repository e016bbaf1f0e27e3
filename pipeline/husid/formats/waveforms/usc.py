"""USC's Volume I: one uncorrected component from film, as times and values in tenths of g."""

import re

from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Origin,
    full_year,
    iso_time,
    read_each,
    split_blocks,
    time_code,
    timestamp,
    unread_header,
)
from husid.formats.waveforms.numbers import evenly_spaced, film_pairs, fixed_width_values
from husid.formats.waveforms.vocabulary import free_field

_NETWORK = "USC"
_BLOCK = re.compile(rb"^[ \t]*FILE +\d+ OF UNCORRECTED ACCELEROGRAM DATA OF VOLUME", re.I | re.M)
_TEXT_LINES, _INTEGER_LINES, _REAL_LINES = 13, 7, 7
_TEXT_WIDTH = 72
"""Past it, each line of text has its own length."""
_ANGLES = r"(\d+) +(\d+) +(\d+) *([NS]), *(\d+) +(\d+) +(\d+) *([EW])"


def recognise(data: bytes) -> bool:
    """Whether the file opens with the title of a Volume I."""
    return bool(_BLOCK.match(data[:256].lstrip()))


def read(data: bytes) -> Channels:
    """The components of the file."""
    return read_each(_channel, split_blocks(data, _BLOCK))


def _channel(lines: list[str]) -> Channel:
    text = [line[:_TEXT_WIDTH].strip() for line in lines[:_TEXT_LINES]]
    header = "\n".join(text)
    station = re.search(rf"^STATION +USC# *(\w+)(?: +{_ANGLES})?.*\n(.*)", header, re.I | re.M)
    label = re.search(r"^COMP +(\S+)", header, re.I | re.M)
    count = re.search(r"NO\. OF POINTS *= *(\d{1,18})", header, re.I)
    if not (station and label and count and "SEC AND G/10" in header.upper()):
        raise unread_header(lines, "Volume I", r"(?:\.\d{3}\b.*){2}")
    rest = [line for line in lines[_TEXT_LINES:] if line.strip()]
    integers = fixed_width_values(rest, 5, 100).clip(-1e6, 1e6)
    pairs = film_pairs(rest[_INTEGER_LINES + _REAL_LINES :], int(count[1]))
    values, dt = evenly_spaced(pairs)
    month, day, year, clock = (int(value) if value == value else 0 for value in integers[21:25])
    universal = re.search("GMT|UTC", text[2], re.I)
    time = timestamp(full_year(year), month, day, *divmod(clock, 100))
    epicentre = re.search(rf"^EPICENTER\W+{_ANGLES}", header, re.I | re.M)
    metadata = {
        "event_id": time_code(time),
        "event_name": text[1],
        "event_time": iso_time(time) if universal else None,
        "station_id": ids.station_id(_NETWORK, station[1]),
        "station_name": station[10],
        "free_field": free_field(station=station[10]),
        **(_place("sta", station.groups()[1:9]) if station[2] else {}),
        **(_place("hypo", epicentre.groups()) if epicentre else {}),
    }
    origin = Origin(
        event=time_code(time) or text[1],
        network=_NETWORK,
        station=station[1],
        location="",
        version="raw",
    )
    return Channel(values / 10, "g", dt, label[1], origin=origin, metadata=metadata)


def _place(what: str, angles: tuple[str, ...]) -> dict[str, float]:
    """Latitude and longitude from degrees, minutes, seconds and hemisphere."""
    return {
        f"{what}_{name}": (int(degrees) + int(minutes) / 60 + int(seconds) / 3600)
        * (-1 if side.upper() in "SW" else 1)
        for name, (degrees, minutes, seconds, side) in (("lat", angles[:4]), ("lon", angles[4:]))
    }
