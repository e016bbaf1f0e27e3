"""The COSMOS strong-motion format 1.20 (V1c, V2c): text, integer and real headers, then samples."""

import re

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
    split_blocks,
    time_code,
    timestamp,
)
from husid.formats.waveforms.direction import direction_of
from husid.formats.waveforms.numbers import fixed_width_values
from husid.settings.read import spell_unit

_BLOCK = re.compile(rb"^[^\n]{0,60}\(Format v\d+\.\d+ with +\d+ text lines\)", re.I | re.M)
_FORMAT = r".*Format *= *\( *\d*[IFE](\d+)"
_DATA = r"acc\w* (?:pts|points).*units *= *([^(,]+)"
# USGS puts the year first. CGS puts it last, and pads with blanks: "8/29/2018, 02:33:  .0".
_CLOCK = r"[^\n]*?(\d{1,4})/ ?(\d\d?)/ ?(\d{4}|\d\d?),? +(\d\d?): ?(\d\d?): *(\d*\.?\d+)"
_UNKNOWN = -999
# Positions in the integer and real headers, counted from 1 as the format's tables do.
_AZIMUTH, _STEP_MS, _PEAK, _MAGNITUDES = 54, 62, 64, (13, 14, 15)
_REALS = {
    "sta_lat": 1,
    "sta_lon": 2,
    "hypo_lat": 10,
    "hypo_lon": 11,
    "hypo_depth": 12,
    "repi": 17,
    "highpass": 54,
}
_ORIENTATIONS = {400: "UP", 401: "DOWN", 402: "V", 500: "R", 501: "T", 600: "L", 601: "T"}
_ORIENTATIONS |= {700: "H1", 701: "H2"}


def recognise(data: bytes) -> bool:
    """Whether the first line names the format."""
    return bool(_BLOCK.match(data[:512].lstrip()))


def read(data: bytes) -> Channels:
    """Every acceleration channel of the file."""
    return read_each(_channel, split_blocks(data, _BLOCK))


def _channel(lines: list[str]) -> Channel:
    kind = lines[0].partition("(")[0].strip().lower()
    if re.search("veloc|displ|spectr", kind):
        raise Companion(f"{kind}; measures are computed from the acceleration file")
    if "count" in kind or "raw" in kind:
        raise InputError("COSMOS counts (V0) are not read; give the V1 or V2 file")
    integers, reals = _numbered(lines, "Integer.header"), _numbered(lines, "Real.header")
    index, series = _section(lines, _DATA)
    header = "\n".join(lines[:index])

    scnl = re.search(r"<SCNL> *([^.\s]+)\.(\w+)\.(\w*)\.(\S*)", header)
    code = re.search(r"Code: *(\w*) *- *(\w+)", header)
    numbered = re.search(r"Statn No: *\d+- *(\d+)", header)
    if scnl:
        station, label, network, location = scnl.groups()
    elif code or numbered:
        network, station = code.groups() if code else ("", numbered[1] if numbered else "")
        place = re.search(r"Location: *(.*)", header)
        label, location = "", re.sub(r"\W+", "-", place[1]).strip("-") if place else ""
    else:
        raise InputError("the header names no station; download the file again")
    event_time = _time("Origin", header)
    origin = Origin(
        event=time_code(event_time),
        network=network,
        station=station,
        location=location,
        sensor=label[:2],
        version="raw" if kind.startswith("uncorr") else "provider",
    )
    # A horizontal's azimuth runs from 1 to 360. Some writers put 0 for a vertical.
    orientation = int(integers.get(_AZIMUTH, 0))
    azimuth = orientation if 0 < orientation <= 360 and not direction_of(label).vertical else None
    step = reals.get(_STEP_MS)
    return Channel(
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
            **{name: reals.get(position) for name, position in _REALS.items()},
            **magnitude(*map(reals.get, _MAGNITUDES)),
        },
    )


def _section(lines: list[str], title: str) -> tuple[int, re.Match[str]]:
    """The line that announces a section, with its count first and its field width last."""
    pattern = re.compile(rf" *(\d{{1,18}}) +{title}{_FORMAT}", re.I)
    for index, line in enumerate(lines[:1000]):
        if match := pattern.match(line):
            return index, match
    raise InputError("the header is truncated or damaged; download the file again")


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
