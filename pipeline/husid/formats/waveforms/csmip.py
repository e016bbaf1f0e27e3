"""CSMIP Volume 2 (V2): for each channel a header, then acceleration, velocity and displacement."""

import re

from husid.errors import InputError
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
    read_each,
    split_blocks,
    time_code,
    timestamp,
)
from husid.formats.waveforms.numbers import fixed_width_values
from husid.settings.read import spell_unit

_NETWORK = "CE"
_STATION = "STATION (?:NO|ID)"
_OPENING = re.compile(
    rb"\s*(?:(?:UN)?CORRECTED ACCELEROGRAM|RESPONSE AND FOURIER AMPLITUDE SPECTRA)", re.I
)
_BLOCK = re.compile(rb"^[ \t]*CORRECTED ACCELEROGRAM", re.I | re.M)
_DATA = re.compile(r"\s*(\d{1,18}) +POINTS OF ACCEL DATA EQUALLY SPACED AT +(\S+) +SEC(.*)", re.I)
_CHANNEL = re.compile(r"^CHAN +\d+: *(\S+(?: DEG)?)", re.I | re.M)
_CLOCK = r"[^\n]*?(\d\d?)/ ?(\d\d?)/(\d{4}|\d\d), *(\d\d?): ?(\d\d?): *(\d*\.?\d+) +([A-Z]{3})"
_HOURS_BEHIND_UTC = {"UTC": 0, "GMT": 0, "PDT": 7, "PST": 8}
_TEXT_LINES = 25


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
        raise InputError("CSMIP's uncorrected Volume 1 is not read; give the V2 file")
    return read_each(_channel, split_blocks(data, _BLOCK))


def _channel(lines: list[str]) -> Channel:
    found = (
        (index, match) for index, line in enumerate(lines[:200]) if (match := _DATA.match(line))
    )
    index, series = next(found, (0, None))
    header = "\n".join(line.strip() for line in lines[:_TEXT_LINES])
    label = _CHANNEL.search(header)
    station = re.search(rf"^{_STATION}\. *(\w+)[^\n]*\n(.*)", header, re.I | re.M)
    if not (series and label and station):
        raise InputError("the header is truncated or damaged; download the file again")
    width = find_number(r"\(\d+[FE](\d+)\.", series[3]) or 10
    unit = re.search(r"(?:\bIN|UNITS:) +([A-Z/2]+)", series[3], re.I)
    place = re.search(r"LOCATION: *(.+)", header, re.I)
    start, event_time = _time("(?:START|TRIGGER) TIME", header), _time(r"\(ORIGIN", header)
    # CSMIP also processes other networks' records, and names them as in 15481673.CI.WLT.--.HN.
    coded = re.search(rf"\.(\w\w)\.{station[1]}\.", header)
    network = coded[1] if coded else _NETWORK
    origin = Origin(
        event=time_code(event_time),
        network=network,
        station=station[1],
        # A building has many sensors, told apart only by where they are.
        location=re.sub(r"\W+", "-", place[1]).strip("-") if place else "",
        version="provider",
    )
    station_lat, station_lon = _coordinates(_STATION, header)
    hypo_lat, hypo_lon = _coordinates("HYPOCENTER", header)
    scales = (find_number(rf"\bM{scale} *[=:] *(\d\.\d+)", header) for scale in "WSL")
    metadata = {
        "event_id": origin["event"],
        "event_time": iso_time(event_time),
        "hypo_lat": hypo_lat,
        "hypo_lon": hypo_lon,
        "hypo_depth": find_number(r"\bH *= *([\d.]+) *KM", header),
        "station_id": ids.station_id(network, station[1]),
        "station_name": station[2][:40].strip(),
        "sta_lat": station_lat,
        "sta_lon": station_lon,
        # Of a ramp, the end at which the filter passes everything.
        "highpass": find_number(r"FILTERED WITH .*? AT +(?:[\d.]+ *- *)?([\d.]+) +AND", header),
        **magnitude(*scales),
    }
    return Channel(
        fixed_width_values(lines[index + 1 :], int(width), int(series[1])),
        unit and spell_unit(unit[1]),
        number(series[2]),
        label[1],
        start=start,
        peak=find_number(r"PEAK ACCELERATION *= *(\S+)", header),
        origin=origin,
        metadata=metadata,
    )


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
