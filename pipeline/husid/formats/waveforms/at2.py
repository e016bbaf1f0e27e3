"""PEER's AT2: NGA-West2, NGA-East, NGA-West1 and the files from before NGA.

A banner; event, date, station and component; quantity and unit; NPTS and DT; then the samples.
"""

import datetime
import re
from functools import lru_cache
from typing import Any

from husid.errors import InputError
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Companion,
    Origin,
    find_number,
    full_year,
    header_text,
    number,
)
from husid.formats.waveforms.direction import SEED_CHANNEL, UNKNOWN, direction_of
from husid.formats.waveforms.numbers import counted_values
from husid.formats.waveforms.vocabulary import stated_unit
from husid.settings.read import spell_unit

_HEADER_BYTES = 2048
_COUNT = re.compile(rb"NPTS\s*[=:]\s*(\d{1,18})(?![\d.]|,\d{3}\b)", re.IGNORECASE)
_COUNT_FIRST = re.compile(
    rb"^[ \t#%]*(\d{1,18})[ \t,]+(\S+)[ \t]+NPTS[ ,]+DT", re.IGNORECASE | re.MULTILINE
)
_STEP = re.compile(
    r"\bDT *[=:][ \t]*(\d*[.,]?\d+\.?(?:E[-+]?\d+)?)(?=[\sA-Z,;]|$) *([A-Z]*)", re.IGNORECASE
)
_BANNER = re.compile(rb"\W*(?:PEER|PACIFIC ENG)[^\n]{0,40}STRONG.MOTION DATA", re.IGNORECASE)
_SAMPLES = re.compile(rb"[ \t]*[-+]?\.?\d[-+.\dEeDd \t]*\r*\n")
_WORDS = re.compile(rb"^[ \t]*[^\s\d.+-]", re.MULTILINE)
_CLOSING = re.compile(rb"\n[ \t]*(?:[*#%/]|end\b)[^\n]*\s*\Z", re.IGNORECASE)
_UNIT = re.compile(
    r"\b(?:UNITS?(?: +(?:OF|ARE|IS) +| *[:=] *)|ACCELERATIONS IN +(?!UNIT))\(?([A-Z][A-Z/^*2²]*)",
    re.IGNORECASE,
)
_OTHER_QUANTITY = re.compile(
    r"^\W*(?:STATIC +)?(VELOCITY|DISPLACEMENT)\s+TIME", re.IGNORECASE | re.MULTILINE
)
_ROTATED = re.compile(
    r"^\W*[SF][NP] COMPONENT, *AZIMUTH *= *(-?[\d.]+)", re.IGNORECASE | re.MULTILINE
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = re.compile(
    rf"(?:\b(\d\d?)/ ?(\d\d?)/|\b({'|'.join(_MONTHS)})[A-Z]*\.? +(\d\d?), *)(\d{{4}}|\d\d)\b"
    r"(?:,? +(\d\d?:\d\d(?::\d\d)?)\b| +(\d{4})\b)?",
    re.IGNORECASE,
)
_OWNER = re.compile(r"\s*\([^()]*\)?$")
_OFFICIAL = re.compile("PEER|PACIFIC ENG|HUSID")
_DATED_EVENT = re.compile(r"\d\d-\d\d-\d\d$")


def recognise(data: bytes) -> bool:
    """Whether the file has PEER's banner or NPTS line, at the top or moved below the samples."""
    if has_banner(data):
        return True
    # Others' headers also use the word npts, but not in capitals unless DT comes with it.
    count = _count_line(data)
    near = data[max(0, count.start() - 200) : count.end() + 200] if count else b""
    return bool(re.search(rb"NPTS|(?i:\bDT\b)", near))


def has_banner(data: bytes) -> bool:
    """Whether the file opens with PEER's own first line."""
    return bool(_BANNER.match(data, 0, 200))


def read(data: bytes) -> Channels:
    """The one component of the file."""
    match = _count_line(data)
    if not match:
        raise InputError("the header is cut short or has no NPTS line; download the file again")
    end = data.find(b"\n", match.end(1)) + 1 or len(data)
    if _SAMPLES.match(data) and (words := _WORDS.search(data, max(0, end - _HEADER_BYTES), end)):
        header, start, stop = header_text(data[words.start() :]), 0, words.start()
    else:
        closing = _CLOSING.search(data, max(end - 1, len(data) - 200))
        header, start = header_text(data[:end]), end
        stop = closing.start() + 1 if closing else len(data)

    stated = _UNIT.search(header)
    unit = spell_unit(stated[1]) if stated else stated_unit(header)
    if other := _OTHER_QUANTITY.search(header):
        raise Companion(f"{other[1].lower()}; acceleration is read from the AT2 file")
    values = counted_values(data, start, stop, int(match[1]))
    label, origin, metadata = _describe(header)
    dt = _time_step(header, match)
    return [Channel(values, unit, dt, label, origin=origin, metadata=metadata)]


def _count_line(data: bytes) -> re.Match[bytes] | None:
    tail = max(0, len(data) - _HEADER_BYTES)
    for start in (0, tail) if _SAMPLES.match(data, 0, 200) else (0,):
        window = data, start, start + _HEADER_BYTES
        if match := _COUNT.search(*window) or _COUNT_FIRST.search(*window):
            return match
    return None


def _time_step(header: str, count_line: re.Match[bytes]) -> float | None:
    if count_line.re is _COUNT_FIRST:
        return number(count_line[2].decode("latin-1"))
    step = _STEP.search(header)
    if step and step[2].upper() not in ("", "S", "SEC", "SECS", "SECONDS", "NPTS"):
        raise InputError(f"the time step {step[0]!r} is not in seconds; correct the header")
    return number(step[1]) if step else None


def _describe(header: str) -> tuple[str, Origin, dict[str, Any]]:
    """The component, the recording and the metadata that the title line gives."""
    lines = [line.strip(" \t\r#%") for line in header.split("\n")]
    origin = Origin(version="provider")
    capitals = header.upper()
    metadata: dict[str, Any] = {
        name: (key in capitals and find_number(rf"\b{key}\s*=\s*([\d.]+)", header)) or None
        for name, key in (("highpass", "HP"), ("lowpass", "LP"))
    }
    if "SIMULATED BY HUSID" in lines[0].upper():
        metadata["simulated"] = True
    lines = [line for line in lines if line]
    bannered = len(lines) > 3 and _BANNER.match(lines[0].encode())
    title = next(filter(_date_in, lines), lines[1] if bannered else "")
    title = title.removeprefix("H1 for rotation:")
    # Old files end the line with the owner: "..., 360 (CDMG STATION 54100)" or "..., E, (CWB)".
    place, _, label = (_OWNER.sub("", title) if "(" in title else title).rpartition(",")
    rest, _, before = place.rpartition(",")
    if direction_of(label) == UNKNOWN != direction_of(before) and _has_station(rest):
        place, label = rest, before
    event, station, dated = _recording(place)
    if dated:
        metadata["event_time"], origin["date"] = dated
    label = _tidy(label)
    if not (event and station):
        return "", origin, metadata

    # The title of a rotated record is that of a component that it was made from.
    if (rotated := _ROTATED.search(header)) and (azimuth := number(rotated[1])) is not None:
        label = f"{azimuth % 360:g}"
    coded = SEED_CHANNEL.fullmatch(label.upper())
    # NGA-East has its own numbers. It dates its events' names, and writes "history" for "series".
    east = _DATED_EVENT.search(event) or (coded and coded[3] and "TIME HISTORY" in capitals)
    origin |= Origin(peer="east" if east else "west", event=event, station=station)
    if not _OFFICIAL.search(lines[0].upper()):
        origin["unofficial"] = True
    if coded:
        origin |= Origin(sensor=coded[1], location=coded[3] or "")
    return label, origin, metadata | {"event_name": event, "station_name": station}


# Files share their banner, and a record's components their event and station.
_date_in = lru_cache(maxsize=64)(_DATE.search)


@lru_cache(maxsize=64)
def _recording(place: str) -> tuple[str, str, tuple[str | None, str] | None]:
    """The event and the station, and if a date parts them its day, alone and with its time."""
    if not (date := _DATE.search(place)):
        event, _, station = place.partition(",")
        return _tidy(event), _tidy(station), None
    day = _day(date)
    dated = day, " ".join(filter(None, (day, date[6] or date[7])))
    return _tidy(place[: date.start()]), _tidy(place[date.end() :]), dated


def _tidy(text: str) -> str:
    return " ".join(text.split()).strip(", ")


def _has_station(place: str) -> bool:
    date = _DATE.search(place)
    return bool(date and place[date.end() :].strip(", "))


def _day(date: re.Match[str]) -> str | None:
    month = int(date[1]) if date[1] else _MONTHS.index(date[3].upper()) + 1
    try:
        return str(datetime.date(full_year(int(date[5])), month, int(date[2] or date[4])))
    except ValueError:
        return None
