"""GeoNet's V2A, and the uncorrected V1A: three components a file, in mm/s^2."""

import re
from contextlib import suppress

import numpy as np

from husid.errors import InputError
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
    timestamp,
)
from husid.formats.waveforms.numbers import fixed_width_values
from husid.formats.waveforms.vocabulary import free_field

_NETWORK = "NZ"
_BLOCK = re.compile(rb"^[ \t]*(?:un)?corrected accelerogram[^\n]*\n\s*site ", re.I | re.M)
_TEXT_LINES, _INTEGER_LINES, _REAL_LINES = 16, 4, 6
_WIDTH, _PER_LINE = 8, 10


def recognise(data: bytes) -> bool:
    """Whether the file opens with GeoNet's title and site lines."""
    return bool(_BLOCK.match(data[:512].lstrip()))


def read(data: bytes) -> Channels:
    """The components of the file."""
    return read_each(_channel, split_blocks(data, _BLOCK))


def _channel(lines: list[str]) -> Channel:
    lines = [line for index, line in enumerate(lines) if index < _TEXT_LINES or line.strip()]
    header = "\n".join(lines[:_TEXT_LINES])
    site = re.search(r"^\s*Site +(\w+)[^\n]*\n(.*)", header, re.I | re.M)
    label = re.search(r"^\s*Component +(\S+)", header, re.I | re.M)
    count = re.search(r"Number of points +(\d{1,18})", header, re.I)
    if not (site and label and count):
        raise InputError("the header is truncated or damaged; download the file again")
    numbers = fixed_width_values(
        lines[_TEXT_LINES:], _WIDTH, (_INTEGER_LINES + _REAL_LINES) * _PER_LINE
    ).clip(-1e9, 1e9)
    if np.isnan(numbers).any():
        raise InputError("the header's numbers are damaged; download the file again")
    # A row a line of the header. Latitudes are degrees south, and an unknown value is 0.
    rows = numbers.reshape(-1, _PER_LINE).tolist()
    year, month, day, hour, minute, tenths = map(int, rows[0][:6])
    event_time = timestamp(year, month, day, hour, minute, tenths / 10)
    station_lat, station_lon, hypo_lat, hypo_lon, ml, ms, mw = (v or None for v in rows[5][:7])
    # The numbers have it in the place of ML.
    mw = find_number(r"Epicentre.*\bMw +([\d.]+)", header) or mw
    start = timestamp(*map(int, (*rows[0][8:], *rows[1][8:], rows[3][8])), rows[3][9] / 1000)
    sensor = re.match(r"\s*\w+ +\w+ +\w+_(\d\w)\s", lines[0])
    raw = lines[0].lstrip().lower().startswith("un")
    origin = Origin(
        event=time_code(event_time),
        network=_NETWORK,
        station=site[1],
        location=sensor[1] if sensor else "",
        version="raw" if raw else "provider",
    )
    first_sample = _TEXT_LINES + _INTEGER_LINES + _REAL_LINES
    channel = Channel(
        fixed_width_values(lines[first_sample:], _WIDTH, int(count[1])),
        "mm/s2",
        rows[6][5] or find_number(r"data at +([\d.]+) +sec intervals", header),
        label[1],
        start=start if raw else None,
        peak=find_number(r"Acceleration: +peak +(\S+)", header),
        origin=origin,
        metadata={
            "event_id": origin["event"],
            "event_time": iso_time(event_time),
            "hypo_lat": hypo_lat and -hypo_lat,
            "hypo_lon": hypo_lon,
            "hypo_depth": rows[1][6] or None,
            "station_id": ids.station_id(_NETWORK, site[1]),
            "station_name": site[2].strip(),
            "sta_lat": station_lat and -station_lat,
            "sta_lon": station_lon,
            "highpass": find_number(r"transition bands are +[\d.]+ *- *([\d.]+)", header),
            "lowpass": find_number(r"transition bands are .* and +([\d.]+) *-", header),
            "free_field": free_field(station=site[2]),
            **magnitude(mw, ms, ml),
        },
    )
    if not raw:
        _add_integrals(channel, header, lines[first_sample:], rows[3][4:6])
    return channel


def _add_integrals(channel: Channel, header: str, lines: list[str], counts: list[float]) -> None:
    """The velocity and displacement that follow the acceleration, from mm to cm."""
    velocity = find_number(r"Velocity: +peak +(\S+) +mm/s", header)
    displacement = find_number(r"Displacement: +peak +(\S+) +mm", header)
    channel.peak_velocity = velocity and velocity / 10
    channel.peak_displacement = displacement and displacement / 10
    count = channel.values.size
    rows = -(-count // _PER_LINE)
    if counts == [count, count]:
        # The acceleration stands without them.
        with suppress(InputError):
            channel.velocity = fixed_width_values(lines[rows:], _WIDTH, count) / 10
            channel.displacement = fixed_width_values(lines[2 * rows :], _WIDTH, count) / 10
