"""The COSMOS strong-motion format 1.20 (V0c, V1c, V2c): text, integer and real headers, samples."""

import re
from contextlib import suppress

from husid.errors import InputError
from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Companion,
    Origin,
    full_year,
    iso_time,
    magnitude,
    read_each,
    replace_values,
    split_blocks,
    time_code,
    timestamp,
    unread_header,
)
from husid.formats.waveforms.direction import direction_of
from husid.formats.waveforms.numbers import fixed_width_values
from husid.formats.waveforms.vocabulary import free_field, says
from husid.settings.read import spell_unit

_BLOCK = re.compile(rb"^[^\n]{0,60}\(Format v\d+\.\d+ with +\d+ text lines\)", re.I | re.M)
_FORMAT = r".*Format *= *\( *\d*[IFE](\d+)"
_DATA = r"(?:raw )?acc[\w.]* +(?:pts|points).*units *= *([^(,]+)"
_INTEGRAL = r"(?:vel|dis)[\w.]* +(?:pts|points).*units *= *([^(,]+)"
_OTHER_QUANTITY = re.compile(r"[^(]*(veloc|displ|spectr)", re.I)
# USGS puts the year first. CGS puts it last, and pads with blanks: "8/29/2018, 02:33:  .0".
_CLOCK = r"[^\n]*?(\d{1,4})/ ?(\d\d?)/ ?(\d{4}|\d\d?),? +(\d\d?): ?(\d\d?): *(\d*\.?\d+)"
_UNKNOWN = -999
_CLOSING = "End-of-data"
# Positions in the integer and real headers, counted from 1 as the format's tables do.
_AZIMUTH, _STEP_MS, _PEAK, _MAGNITUDES = 54, 62, 64, (13, 14, 15)
_MICROVOLTS_A_COUNT, _VOLTS_A_G, _GAIN = 22, 42, 47
_INITIAL_VELOCITY, _INITIAL_DISPLACEMENT = 68, 69
_STATION_TYPE = 19
_STRUCTURES = (5, 10, 11, 12, 13, 14, 15, 20)
"""A building's base; buildings, bridges, dams, wharves, tunnels, lifelines and others."""
_REALS = {
    "sta_lat": 1,
    "sta_lon": 2,
    "hypo_lat": 10,
    "hypo_lon": 11,
    "hypo_depth": 12,
    "repi": 17,
    "highpass": 54,
    "lowpass": 57,
}
_ORIENTATIONS = {400: "UP", 401: "DOWN", 402: "V", 500: "R", 501: "T", 600: "L", 601: "T"}
_ORIENTATIONS |= {700: "H1", 701: "H2"}


def recognise(data: bytes) -> bool:
    """Whether the first line names the format."""
    return bool(_BLOCK.match(data[:512].lstrip()))


def read(data: bytes) -> Channels:
    """Every acceleration channel of the file."""
    groups: list[list[list[str]]] = []
    for block in split_blocks(data, _BLOCK):
        if not (groups and _OTHER_QUANTITY.match(block[0])):
            groups.append([])
        groups[-1].append(block)
    return read_each(_with_integrals, groups)


def _with_integrals(blocks: list[list[str]]) -> Channel:
    """An acceleration, with the velocity and displacement of its channel that follow it."""
    channel = _channel(blocks[0])
    for lines in blocks[1:]:
        # The acceleration stands without them.
        with suppress(InputError):
            index, series = _section(lines, _INTEGRAL)
            unit = spell_unit(series[2].strip(". "))
            if _sensor(lines) == _sensor(blocks[0]) and int(series[1]) == channel.values.size:
                values = fixed_width_values(lines[index + 1 :], int(series[3]), int(series[1]))
                if unit in ("cm/sec", "cm/s"):
                    channel.velocity = values
                elif unit == "cm":
                    channel.displacement = values
    return channel


def _sensor(lines: list[str]) -> list[str]:
    return [line.strip() for line in lines[:13] if line.startswith(("Statn No", "Sta Chan"))]


def _channel(lines: list[str]) -> Channel:
    kind = lines[0].partition("(")[0].strip().lower()
    if _OTHER_QUANTITY.match(kind):
        raise Companion(f"{kind}; measures are computed from the acceleration file")
    integers, reals = _numbered(lines, "Integer.header"), _numbered(lines, "Real.header")
    index, series = _section(lines, _DATA)
    header = "\n".join(lines[:index])

    scnl = re.search(r"<SCNL> *([^.\s]+)\.(\w+)\.(\w*)\.(\S*)", header)
    code = re.search(r"Code: *(\w*) *- *(\w+)", header)
    numbered = re.search(r"Statn No: *\d+- *(\d+)", header)
    found = re.search(r"Location: *(.*)", header)
    place = found[1].strip() if found else ""
    named = re.search(r"^Statn No.{32}(.*)", header, re.M)
    name = named[1].strip() if named else ""
    if scnl:
        station, label, network, location = scnl.groups()
    elif code or numbered:
        network, station = code.groups() if code else ("", numbered[1] if numbered else "")
        label, location = "", re.sub(r"\W+", "-", place).strip("-")
    else:
        raise unread_header(lines, "COSMOS", _CLOSING)
    event_time = _time("Origin", header)
    origin = Origin(
        event=time_code(event_time),
        network=network,
        station=station,
        location=location,
        sensor=label[:2],
        version="raw" if re.search("uncorr|raw|count", kind) else "provider",
    )
    # A horizontal's azimuth runs from 1 to 360. Some writers put 0 for a vertical.
    orientation = int(integers.get(_AZIMUTH, 0))
    azimuth = orientation if 0 < orientation <= 360 and not direction_of(label).vertical else None
    step = reals.get(_STEP_MS)
    # A structure's station may have a sensor in the open, which its place then says.
    built = integers.get(_STATION_TYPE) in _STRUCTURES and not says("open_ground", place)
    channel = Channel(
        fixed_width_values(lines[index + 1 :], int(series[3]), int(series[1])),
        spell_unit(series[2].strip(". ")),
        step and step / 1000,
        _ORIENTATIONS.get(orientation) or label or str(azimuth or ""),
        azimuth=azimuth and float(azimuth),
        start=_time("start time", header),
        peak=reals.get(_PEAK),
        origin=origin,
        metadata={
            "event_id": origin["event"],
            "event_time": iso_time(event_time),
            "station_id": ids.station_id(network, station),
            "station_name": name,
            "free_field": False if built else free_field(place, name),
            **{column: reals.get(position) for column, position in _REALS.items()},
            **magnitude(*map(reals.get, _MAGNITUDES)),
        },
    )
    if channel.unit in ("counts", "count", "cnts"):
        _convert_counts(channel, reals, label)
    elif origin["version"] == "provider":
        channel.initial_velocity = reals.get(_INITIAL_VELOCITY)
        channel.initial_displacement = reals.get(_INITIAL_DISPLACEMENT)
    return channel


def _convert_counts(channel: Channel, reals: dict[int, float], code: str) -> None:
    """Counts to g by the recorder's and the sensor's constants, or else left for StationXML."""
    microvolts, volts = reals.get(_MICROVOLTS_A_COUNT, 0.0), reals.get(_VOLTS_A_G, 0.0)
    if microvolts > 0 and volts > 0 and channel.values.size:
        centred = channel.values - channel.values.mean()
        # Writers state the peak with the recorder's offset or without it.
        if channel.peak and abs(abs(channel.peak) - abs(centred).max()) <= 1:
            channel.values = centred
        replace_values(channel, centred * 1e-6 * microvolts / volts / (reals.get(_GAIN) or 1.0))
        channel.unit = "g"
        return
    origin = channel.origin
    if not code:
        raise InputError(
            "the samples are counts, and the header lacks the recorder's or the sensor's "
            "constant; give the V1 or V2 file"
        )
    codes = origin["network"], origin["station"], origin["location"].strip("-"), code
    channel.unit, channel.peak, channel.seed_id = "counts", None, ".".join(codes)


def _section(lines: list[str], title: str) -> tuple[int, re.Match[str]]:
    """The line that announces a section, with its count first and its field width last."""
    pattern = re.compile(rf" *(\d{{1,18}}) +{title}{_FORMAT}", re.I)
    for index, line in enumerate(lines[:1000]):
        if match := pattern.match(line):
            return index, match
    raise unread_header(lines, "COSMOS", _CLOSING)


def _numbered(lines: list[str], title: str) -> dict[int, float]:
    index, match = _section(lines, title)
    values = fixed_width_values(lines[index + 1 :], int(match[2]), int(match[1])).tolist()
    return {
        at: value for at, value in enumerate(values, 1) if value != _UNKNOWN and abs(value) < 1e9
    }


def _time(name: str, header: str) -> float | None:
    match = re.search(name + _CLOCK, header, re.I)
    if not match:
        return None
    year, month, day = map(
        int, match.group(1, 2, 3) if len(match[1]) == 4 else match.group(3, 1, 2)
    )
    return timestamp(full_year(year), month, day, *map(float, match.group(4, 5, 6)))
