"""The USGS's SMC: 11 lines of text, 48 integers, 50 reals, comments, then one series in cm/s^2."""

import re
from typing import Any

from husid.errors import InputError
from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Companion,
    Origin,
    header_text,
    iso_time,
    magnitude,
    replace_values,
    time_code,
    timestamp,
)
from husid.formats.waveforms.numbers import evenly_spaced, fixed_width_values
from husid.formats.waveforms.vocabulary import free_field

_NETWORK = "NP"
_TITLE = re.compile(
    rb"\s*(?:1 UNCORRECTED ACCELEROGRAM|2 CORRECTED ACCELEROGRAM|3 VELOCITY|4 DISPLACEMENT"
    rb"|5 RESPONSE SPECTRA|6 FOURIER AMPLITUDE[^\n]*|0 UNKNOWN)[ \t]*\r*\n",
    re.IGNORECASE,
)
_TEXT_LINES, _INTEGER_LINES, _REAL_LINES = 11, 6, 10
# Positions among the integers, and then among the reals, counted from 1.
_YEAR, _DAY, _HOUR, _MINUTE, _SECOND, _MILLISECOND = range(2, 8)
_FROM_UP, _AZIMUTH, _COUNT, _PROBLEM, _STRUCTURE = 13, 14, 17, 18, 19
_FLOOR, _ON_BRIDGE, _ON_DAM, _STATION_NUMBER = 25, 27, 28, 30
_BRIDGE, _DAM = 2, 3
_RATE, _MAGNITUDES, _EXTREMES, _HIGHPASS = 2, (6, 7, 8), (30, 32), 33
_REALS = {"hypo_lat": 3, "hypo_lon": 4, "hypo_depth": 5, "sta_lat": 11, "sta_lon": 12, "repi": 17}
_NO_INTEGER, _NO_REAL = -32768, 1e30


def recognise(data: bytes) -> bool:
    """Whether the first line is the code and name of one of SMC's kinds of data."""
    return bool(_TITLE.match(data, 0, 200))


def read(data: bytes) -> Channels:
    """The one component of the file."""
    lines = header_text(data).lstrip().replace("\r", "").split("\n")
    code, _, kind = lines[0].strip().lower().partition(" ")
    if code == "0":
        raise InputError("its first line does not say what it holds; correct it to SMC's 1 or 2")
    if code not in "12":
        raise Companion(f"{kind}; measures are computed from the acceleration file")
    text, rest = lines[:_TEXT_LINES], [line for line in lines[_TEXT_LINES:] if line.strip()]
    found = fixed_width_values(rest, 10, 8 * _INTEGER_LINES).tolist()
    integers = {at: int(v) for at, v in enumerate(found, 1) if v != _NO_INTEGER and abs(v) < 1e9}
    found = fixed_width_values(rest[_INTEGER_LINES:], 15, 5 * _REAL_LINES).tolist()
    reals = {at: value for at, value in enumerate(found, 1) if abs(value) < _NO_REAL}
    rest = rest[_INTEGER_LINES + _REAL_LINES :]
    comments = next((at for at, line in enumerate(rest) if not line.startswith("|")), len(rest))
    if integers.get(_COUNT, 0) < 1:
        raise InputError("the header gives no number of samples; download the file again")
    # Some later files have five wider numbers a line, which a blank may not separate.
    first = next(iter(rest[comments:]), "").rstrip()
    width = 14 if len(first) == 70 and first.count(".") == 5 else 10
    values = fixed_width_values(rest[comments:], width, integers[_COUNT])

    extremes = [abs(reals[at]) for at in _EXTREMES if at in reals]
    channel = Channel(values, "cm/s2", None, peak=max(extremes) if len(extremes) == 2 else None)
    if rate := reals.get(_RATE):
        channel.dt = 1 / rate
    elif code == "1" and values.size % 2 == 0:
        # With no rate, the numbers are times and values as they were digitised.
        channel.values = values[1::2]
        even, channel.dt = evenly_spaced(values)
        replace_values(channel, even)
    _describe(channel, text, integers, reals)
    channel.origin["version"] = "raw" if code == "1" else "provider"
    if code == "2":
        channel.metadata["highpass"] = reals.get(_HIGHPASS)
    if integers.get(_PROBLEM) == 1:
        channel.metadata["poor_quality"] = True
        channel.warnings.append("the USGS flags a problem with it, which its comments describe")
    return [channel]


def _describe(
    channel: Channel, text: list[str], integers: dict[int, int], reals: dict[int, float]
) -> None:
    named = re.search(r"station *= *(.*?) *(?:component *= *(\S*))? *$", text[5], re.IGNORECASE)
    name, label = (named[1], named[2] or "") if named else ("", "")
    tilt, azimuth = integers.get(_FROM_UP), integers.get(_AZIMUTH)
    if tilt in (0, 180):
        label = "UP" if tilt == 0 else "DOWN"
    elif tilt == 90 and azimuth is not None:
        label = str(azimuth)
    dated = re.match(r"\s*(\d{4}) +(\d\d?) +(\d\d?) +(\d\d?)(\d\d) +(.*)", text[3] + " ")
    event_time = timestamp(*map(int, dated.groups()[:5])) if dated else None
    new_year = timestamp(integers.get(_YEAR, 0), 1, 1)
    if new_year is not None and {_DAY, _HOUR, _MINUTE, _SECOND} <= integers.keys():
        hours = 24 * (integers[_DAY] - 1) + integers[_HOUR]
        seconds = 60 * integers[_MINUTE] + integers[_SECOND] + integers.get(_MILLISECOND, 0) / 1e3
        channel.start = new_year + 3600 * hours + seconds
    station = str(integers.get(_STATION_NUMBER) or text[2][:4].strip(" *\0") or name)
    structure = integers.get(_STRUCTURE, 0)
    # Place 0 of a bridge or dam is the free field beside it.
    place = integers.get({_BRIDGE: _ON_BRIDGE, _DAM: _ON_DAM}.get(structure, _FLOOR))
    built = structure > 0 and not (structure in (_BRIDGE, _DAM) and place == 0)
    channel.label = label
    channel.origin = Origin(
        event=time_code(event_time),
        network=_NETWORK,
        station=station,
        location=str(place) if structure > 0 and place else "",
    )
    metadata: dict[str, Any] = {column: reals.get(at) for column, at in _REALS.items()}
    for longitude, other in (("sta_lon", "hypo_lon"), ("hypo_lon", "sta_lon")):
        # Some files give degrees west as positive, which the other longitude gives away.
        own, theirs = metadata[longitude], metadata[other]
        if own and theirs and own > 60 and abs(own + theirs) < 10 and own < 170:
            metadata[longitude] = -own
    channel.metadata = metadata | {
        "event_id": channel.origin["event"],
        "event_name": dated[6].strip() if dated else None,
        "event_time": iso_time(event_time),
        "station_id": ids.station_id(_NETWORK, station),
        "station_name": name,
        "free_field": False if built else free_field(station=name),
        **magnitude(*map(reals.get, _MAGNITUDES)),
    }
