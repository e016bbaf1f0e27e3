"""CSMIP's Volumes 1 and 2: for each channel a header, then its series.

Volume 1 is uncorrected, in g, and from film it has a time with each value. Volume 2 is corrected,
and has velocity and displacement too.
"""

import re

import numpy as np
from numpy.typing import NDArray

from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Companion,
    Origin,
    find_number,
    full_year,
    iso_time,
    magnitude,
    number,
    printed_peak,
    read_each,
    replace_values,
    split_blocks,
    time_code,
    timestamp,
    unread_header,
)
from husid.formats.waveforms.numbers import evenly_spaced, film_pairs, fixed_width_values
from husid.formats.waveforms.vocabulary import free_field
from husid.settings.read import spell_unit

_NETWORK = "CE"
_STATION = "STATION (?:NO|ID)"
_OPENING = re.compile(
    rb"\s*(?:(?:UN)?CORRECTED ACCELEROGRAM|RESPONSE AND FOURIER AMPLITUDE SPECTRA)", re.I
)
_BLOCK = re.compile(rb"^[ \t]*CORRECTED ACCELEROGRAM", re.I | re.M)
_DATA = re.compile(r"\s*(\d{1,18}) +POINTS OF ACCEL DATA EQUALLY SPACED AT +(\S+) +SEC(.*)", re.I)
_RAW_BLOCK = re.compile(rb"^[ \t]*UNCORRECTED ACCELEROGRAM", re.I | re.M)
_RAW_DATA = re.compile(
    r"\s*(\d{1,18}) +ACCELEROGRAM POINTS AT +(\S+) +PTS/SEC +IN UNITS OF +([A-Z/\d]+)(.*)", re.I
)
_INTEGRAL = re.compile(r"\s*(\d{1,18}) +POINTS OF (VELOC|DISPL) DATA(.*)", re.I)
_CHANNEL = re.compile(r"^CHAN +\d+: *(\S+(?: DEG)?)", re.I | re.M)
_CLOCK = r"[^\n]*?(\d\d?)/ ?(\d\d?)/(\d{4}|\d\d), *(\d\d?): ?(\d\d?): *(\d*\.?\d+) +([A-Z]{3})"
_HOURS_BEHIND_UTC = {"UTC": 0, "GMT": 0, "PDT": 7, "PST": 8}
_AGENCIES = {"USGS": "NP", "NSMP": "NP"}
_TEXT_LINES, _RAW_TEXT_LINES, _RAW_NUMBER_LINES = 25, 13, 14
_CLOSING = r"/&|END OF DATA"


def recognise(data: bytes) -> bool:
    """Whether the file opens as one of CSMIP's volumes. GeoNet's begin alike, but name no Chan."""
    head = data[:1024].upper()
    return bool(_OPENING.match(head)) and b"GNS SCIENCE" not in head and b"CHAN " in head


def read(data: bytes) -> Channels:
    """Every channel of the file."""
    opening = data[:64].lstrip().upper()
    if opening.startswith(b"RESPONSE"):
        raise Companion("spectra (V3); measures are computed from the V2 file")
    if opening.startswith(b"UNCORRECTED"):
        return read_each(_uncorrected, split_blocks(data, _RAW_BLOCK))
    return read_each(_corrected, split_blocks(data, _BLOCK))


def _corrected(lines: list[str]) -> Channel:
    index, series = _announcement(lines, _DATA)
    if not series:
        raise unread_header(lines, "CSMIP", _CLOSING)
    header = "\n".join(line.strip() for line in lines[:_TEXT_LINES])
    values = _series(lines[index + 1 :], series[1], series[3], 10)
    channel = Channel(values, _unit(series[3]), number(series[2]))
    _describe(channel, header, lines)
    channel.origin["version"] = "provider"
    channel.peak = find_number(r"PEAK ACCELERATION *= *(\S+)", header)
    channel.peak_velocity = find_number(r"PEAK +VELOCITY *= *(\S+) +CM", header)
    channel.peak_displacement = find_number(r"PEAK DISPLACEMENT *= *(\S+) +CM", header)
    channel.initial_velocity = find_number(r"INITIAL VELOCITY *= *(\S+) +CM", header)
    channel.initial_displacement = find_number(r"INITIAL DISPLACEMENT *= *(\S+) +CM", header)
    for at, line in enumerate(lines):
        integral = _INTEGRAL.match(line)
        # Early volumes give velocity and displacement at longer steps than the acceleration.
        if integral and integral[1] == series[1] and _unit(integral[3]) in ("cm/sec", "cm"):
            found = _series(lines[at + 1 :], integral[1], integral[3], 10)
            if integral[2].upper() == "VELOC":
                channel.velocity, channel.initial_velocity = found, float(found[0])
            else:
                channel.displacement, channel.initial_displacement = found, float(found[0])
    # Of a ramp, the end at which the filter passes everything.
    band = r"FILTERED WITH .*? AT +(?:[\d.]+ *- *)?"
    channel.metadata["highpass"] = find_number(band + r"([\d.]+) +AND", header)
    channel.metadata["lowpass"] = find_number(band + r"[\d.]+ +AND +([\d.]+)", header)
    return channel


def _uncorrected(lines: list[str]) -> Channel:
    header = "\n".join(line.strip() for line in lines[:_RAW_TEXT_LINES])
    count = re.search(r"NO\. OF POINTS *= *(\d{1,18})", header, re.I)
    film = re.search(r"UNITS OF UNCOR.* SEC AND (G(?:/10)?)\b", header, re.I)
    by_rate, by_step = _announcement(lines, _RAW_DATA), _announcement(lines, _DATA)
    pairs = None
    if series := by_rate[1]:
        values = _series(lines[by_rate[0] + 1 :], series[1], series[4], 9)
        rate = number(series[2])
        channel = Channel(values, spell_unit(series[3]), rate and 1 / rate)
    elif series := by_step[1]:
        values = _series(lines[by_step[0] + 1 :], series[1], series[3], 9)
        channel = Channel(values, _unit(series[3]), number(series[2]))
    elif count and film:
        body = [line for line in lines[_RAW_TEXT_LINES:] if line.strip()][_RAW_NUMBER_LINES:]
        pairs = film_pairs(body, int(count[1]))
        channel = Channel(pairs[1::2], film[1].lower(), None)
    else:
        raise unread_header(lines, "CSMIP", _CLOSING)
    if channel.unit == "g/10":
        channel.values /= 10  # In place, so that the pairs are in g too.
        channel.unit = "g"
    peak = re.search(r"\bMAX *= *(\S+) +G\b", header, re.I)
    if peak and channel.unit == "g":
        channel.peak = printed_peak(peak[1], channel.values)
    if pairs is not None:
        values, channel.dt = evenly_spaced(pairs)
        replace_values(channel, values)
    _describe(channel, header, lines)
    channel.origin["version"] = "raw"
    return channel


def _announcement(lines: list[str], pattern: re.Pattern[str]) -> tuple[int, re.Match[str] | None]:
    found = ((at, match) for at, line in enumerate(lines[:200]) if (match := pattern.match(line)))
    return next(found, (0, None))


def _series(lines: list[str], count: str, remarks: str, usual_width: int) -> NDArray[np.float64]:
    width = find_number(r"\(\d+[FE](\d+)\.", remarks) or usual_width
    return fixed_width_values(lines, int(width), max(int(count), 1))


def _unit(remarks: str) -> str | None:
    unit = re.search(r"(?:\bIN|UNITS:) +([A-Z/\d]+)", remarks, re.I)
    return spell_unit(unit[1]) if unit else None


def _describe(channel: Channel, header: str, lines: list[str]) -> None:
    """Add what the text header, which both volumes share, says of the recording."""
    label = _CHANNEL.search(header)
    station = re.search(rf"^{_STATION}\. *(\w+)[^\n]*\n(.*)", header, re.I | re.M)
    if not (label and station):
        raise unread_header(lines, "CSMIP", _CLOSING)
    found = re.search(r"LOCATION: *(.+)", header, re.I)
    place, name = found[1] if found else "", station[2][:40].strip()
    event_time = _time(r"\(ORIGIN", header)
    # CSMIP also processes other networks' records, and names them as in 15481673.CI.WLT.--.HN.
    coded = re.search(rf"\.(\w\w)\.{station[1]}\.", header)
    network = coded[1] if coded else _NETWORK
    # A station that CSMIP only numbers keeps CE in its records' ids, as it always has.
    owner = network if coded else _AGENCIES.get(station[2][40:46].strip(), network)
    channel.label, channel.start = label[1], _time("(?:START|TRIGGER) TIME", header)
    channel.origin = Origin(
        event=time_code(event_time),
        network=network,
        station=station[1],
        # A building has many sensors, told apart only by where they are.
        location=re.sub(r"\W+", "-", place).strip("-"),
    )
    station_lat, station_lon = _coordinates(_STATION, header)
    hypo_lat, hypo_lon = _coordinates("HYPOCENTER", header)
    scales = (find_number(rf"\bM{scale} *[=:] *(\d\.\d+)", header) for scale in "WSL")
    channel.metadata = {
        "event_id": channel.origin["event"],
        "event_time": iso_time(event_time),
        "hypo_lat": hypo_lat,
        "hypo_lon": hypo_lon,
        "hypo_depth": find_number(r"\bH *= *([\d.]+) *KM", header),
        "station_id": ids.station_id(owner, station[1]),
        "station_name": name,
        "sta_lat": station_lat,
        "sta_lon": station_lon,
        "free_field": free_field(place, name),
        **magnitude(*scales),
    }


def _time(name: str, header: str) -> float | None:
    match = re.search(name + _CLOCK, header, re.I)
    if not match:
        return None
    month, day, year = map(int, match.group(1, 2, 3))
    local = timestamp(full_year(year), month, day, *map(float, match.group(4, 5, 6)))
    return local and local + 3600 * _HOURS_BEHIND_UTC.get(match[7].upper(), 0)


def _coordinates(name: str, header: str) -> tuple[float | None, float | None]:
    match = re.search(rf"^{name}.*?(\d+\.\d+) ?([NS]), *(\d+\.\d+) ?([EW])", header, re.I | re.M)
    if not match:
        return None, None
    north, east = match[2].upper() == "N", match[4].upper() == "E"
    return float(match[1]) * (1 if north else -1), float(match[3]) * (1 if east else -1)
