"""DYNA 1.0 and 1.2, the ASCII of ESM, ITACA and AFAD: `KEY: value` lines, then a sample a line."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from husid.errors import InputError
from husid.formats import ids
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Companion,
    Origin,
    Version,
    header_text,
    iso_time,
    magnitude,
    number,
    time_code,
    timestamp,
)
from husid.formats.waveforms.direction import SEED_CHANNEL
from husid.formats.waveforms.numbers import counted_values
from husid.formats.waveforms.vocabulary import free_field
from husid.settings.read import spell_unit
from husid.units import ACCELERATION_IN_G

Header = Mapping[str, str]
"""Keys in lower case with `_` for every other sign, as ESM's ASDF files have them."""

_HEADER_BYTES = 65536
_FIRST_KEYS = re.compile(rb"^[ \t]*EVENT_(?:NAME|DATE_YYYYMMDD)[ \t]*:", re.I | re.M)
_FIRST_SAMPLE = re.compile(rb"\n(?=[ \t]*(?:[-+.\d]|nan\b|inf\b)[^:\n]*(?:\n|\Z))", re.I)
_SECOND_KEY = re.compile(r"[A-Z\d]+_[A-Z\d_/^]+:")
_EMPTY = frozenset(("", "none", "noname", "null", "nan", "n/a"))
# Nan is a town, and NULL could be a station. ESM's own word for no name is None.
_NO_TEXT = {
    **dict.fromkeys(("network", "station_code"), ("",)),
    **dict.fromkeys(("station_name", "event_name"), ("", "None", "NONE", "NONAME", "noname")),
}
_ONCE = ("event_id", "station_code", "stream", "ndata", "units", "sampling_interval_s")
_TIME = re.compile(
    r"(?:(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)|(\d\d?)[/.](\d\d?)[/.](\d{4}))"
    r"(?:[ _T]+(\d\d):?(\d\d):?(\d\d(?:\.\d+)?))?"
)
_NUMBERS = {
    "hypo_lat": "event_latitude_degree",
    "hypo_lon": "event_longitude_degree",
    "hypo_depth": "event_depth_km",
    "sta_lat": "station_latitude_degree",
    "sta_lon": "station_longitude_degree",
    "sensor_depth": "sensor_depth_m",
    "vs30": "vs30_m_s",
    "repi": "epicentral_distance_km",
    "highpass": "low_cut_frequency_hz",
    "lowpass": "high_cut_frequency_hz",
}
_CITATIONS = ("data_citation", "original_data_creator_citation")
_MECHANISMS = {
    "ss": "SS",
    "strike": "SS",
    "nf": "NM",
    "normal": "NM",
    "tf": "RV",
    "thrust": "RV",
    "reverse": "RV",
}


def recognise(data: bytes) -> bool:
    """Whether the file has DYNA's first keys or, with those stripped, its time step."""
    return bool(_FIRST_KEYS.search(data, 0, 200)) or b"SAMPLING_INTERVAL_S:" in data[:2048]


def read(data: bytes) -> Channels:
    """The one component of the file."""
    first = _FIRST_SAMPLE.search(data, 0, _HEADER_BYTES)
    start = first.end() if first else min(len(data), _HEADER_BYTES)
    header = _parse_header(header_text(data[:start]))
    check_quantity(header)
    count = header.get("ndata", "")
    if not (first and re.fullmatch(r"[0-9]{1,18}", count)):
        raise InputError("truncated, or no NDATA in the header; download the file again")
    return [channel_of(header, counted_values(data, start, len(data), int(count)))]


@lru_cache(maxsize=1024)
def key_of(name: str) -> str:
    """The one spelling of a header key.

    >>> key_of("PGA_CM/S^2")
    'pga_cm_s_2'
    """
    return re.sub(r"[^a-z0-9]+", "_", name.strip().lower())


def _parse_header(text: str) -> dict[str, str]:
    header: dict[str, str] = {}
    for line in text.split("\n"):
        name, _, value = line.partition(":")
        # ESM 3.0 leaves out the line end after an empty value.
        if ":" in value and _SECOND_KEY.match(value.lstrip()):
            name, _, value = value.partition(":")
        key, value = key_of(name), value.strip()
        if header.setdefault(key, value) != value and key in _ONCE:
            raise InputError(f"the header has two values of {name.strip()}; download it again")
    return header


def check_quantity(header: Header) -> None:
    """Pass only acceleration. Velocities, displacements and spectra have the same header."""
    kind = header.get("data_type", "").lower()
    if re.search("spectr|veloc|displ", kind):
        raise Companion(f"{kind}; measures are computed from the acceleration file")
    if kind and "acc" not in kind:
        raise InputError(f"DATA_TYPE is {kind!r}, not acceleration; give the ACC file")


def channel_of(header: Header, values: NDArray[np.floating[Any]]) -> Channel:
    """The component that a header describes."""
    given = {
        key: value
        for key, value in header.items()
        if not (value in _NO_TEXT[key] if key in _NO_TEXT else value.lower() in _EMPTY)
    }
    label = given.get("stream") or given.get("component", "")
    event_time = _time(f"{given.get('event_date_yyyymmdd')} {given.get('event_time_hhmmss')}")
    location = given.get("location", "")
    coded = SEED_CHANNEL.fullmatch(label.upper())
    origin = Origin(
        event=given.get("event_id") or time_code(event_time),
        network=given.get("network", ""),
        station=given.get("station_code", ""),
        # AFAD writes the station's address here.
        location=location if len(location) <= 2 else "",
        sensor=coded[1] if coded else "",
        version=_version(header),
        revised=_time(given.get("data_timestamp_yyyymmdd_hhmmss", "")) or 0.0,
    )
    unit = spell_unit(given["units"]) if "units" in given else None
    peak = number(given.get("pga_cm_s_2"))
    if peak is not None and unit in ACCELERATION_IN_G:
        peak *= ACCELERATION_IN_G["cm/s2"] / ACCELERATION_IN_G[unit]
    return Channel(
        values,
        unit,
        number(given.get("sampling_interval_s")),
        label,
        start=_time(given.get("date_time_first_sample_yyyymmdd_hhmmss", "")),
        peak=peak if unit else None,
        origin=origin,
        metadata=_metadata(given, origin) | {"event_time": iso_time(event_time)},
    )


def _version(header: Header) -> Version:
    processing = header.get("processing", "").lower()
    if re.match("none|unproc|not proc|convert|raw", processing):
        return "raw"
    if re.search("unproc|uncorr", header.get("data_type", "").lower()):
        return "raw"
    if "manual" in processing:
        return "manual"
    if "auto" in processing:
        return "automatic"
    untouched = "not removed" in header.get("baseline_correction", "").lower()
    return "raw" if untouched and not number(header.get("low_cut_frequency_hz")) else "provider"


def _metadata(given: Header, origin: Origin) -> dict[str, Any]:
    event = origin["event"]
    if event.isdigit():
        # AFAD counts its events from 1, as PEER does: the bare number would merge two earthquakes.
        event = f"{given.get('hypocenter_reference') or origin['network'] or 'DYNA'}-{event}"
    site_class = re.match(r"(?:[A-E]|S[12])\b", given.get("site_classification_ec8", "").upper())
    mechanism = re.match("[a-z]*", given.get("focal_mechanism", "").lower())
    return {
        "event_id": event,
        "event_name": given.get("event_name"),
        "station_id": ids.station_id(origin["network"], origin["station"]),
        "station_name": given.get("station_name"),
        "site_class": site_class and site_class[0],
        "mechanism": mechanism and _MECHANISMS.get(mechanism[0]),
        "poor_quality": {"LT": True, "NT": False}.get(given.get("late_normal_triggered", "")),
        "free_field": free_field(given.get("housing", ""), given.get("station_name", "")),
        "licence": given.get("data_license"),
        "citation": " | ".join(dict.fromkeys(filter(None, map(given.get, _CITATIONS)))),
        **{name: number(given.get(key)) for name, key in _NUMBERS.items()},
        **magnitude(*(number(given.get(f"magnitude_{scale}")) for scale in "wsl")),
    }


def _time(text: str) -> float | None:
    """A time in any of the providers' spellings. AFAD's `14/11/2010` has the day first."""
    match = _TIME.match(text)
    if not match:
        return None
    year, month, day = map(int, match.group(1, 2, 3) if match[1] else match.group(6, 5, 4))
    return timestamp(year, month, day, *(float(part or 0) for part in match.group(7, 8, 9)))
