"""What the words of a plain file's header add to its channels."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from husid.formats.waveforms import vocabulary as words
from husid.formats.waveforms.channel import (
    Channel,
    Origin,
    iso_time,
    magnitude,
    printed_peak,
    time_code,
)
from husid.formats.waveforms.direction import UNKNOWN, direction_of
from husid.units import ACCELERATION_IN_G

_PLACE = re.compile(r"(\d+\.\d+) *°? *([NS])[-, ]*(\d+\.\d+) *°? *([EW])")
_PEAK_TOLERANCE = 0.02


def stated_component(header: str) -> str:
    """The one component that a header names.

    >>> [stated_component(text) for text in ("COMP. UD", "Orientation : 90 deg", "Channel: 12")]
    ['UD', '90', '']
    """
    labels = {
        label
        for fact in ("component", "channel")
        for statement in words.statements(fact, header)
        if (label := re.split(r"[\s,;(]", statement.value)[0].rstrip("°."))
        and direction_of(label) != UNKNOWN
        # A bare number may only count the channels.
        and not (
            label.isdigit() and (fact == "channel" or len(label.lstrip("0")) == len(label) == 1)
        )
    }
    return labels.pop() if len(labels) == 1 else ""


def describe(channels: Sequence[Channel], header: str) -> None:
    """Give the channels of a file the recording, metadata and doubts of its header."""
    event_time = words.stated_time("event_time", header)
    start = words.stated_time("start", header, near=event_time)
    stations = (found.value for found in words.statements("station", header) if found.sign == ":")
    station = _PLACE.sub("", next(stations, "")).partition(" / ")[0].strip(" ,")
    housings = (found.value for found in words.statements("housing", header) if found.sign == ":")
    metadata = {
        "event_id": time_code(event_time),
        "event_time": iso_time(event_time),
        "hypo_depth": words.stated_number("hypo_depth", header),
        "station_id": station,
        "free_field": words.free_field(next(housings, "")),
        **_place("hypo", "epicentre", header),
        **_place("sta", "station_place", header),
        **_magnitude(header),
        **_corners(header),
    }
    origin = Origin(version="raw") if words.says("raw", header) else Origin()
    # A station alone does not tell one recording from another.
    if station and (event_time or start):
        event = time_code(event_time)
        origin |= Origin(worded=True, event=event, network="", station=station, location="")
    for channel in channels:
        channel.start, channel.origin = start, origin.copy()
        channel.metadata |= metadata
    _compare_peak(channels, header)
    if (factor := words.stated_number("factor", header)) not in (None, 1):
        channels[0].warnings.append(
            f"its header gives a factor of {factor:g}, which is not applied"
        )


def _place(what: str, fact: str, header: str) -> dict[str, float | None]:
    for statement in words.statements(fact, header):
        if match := _PLACE.search(statement.value):
            north, east = float(match[1]), float(match[3])
            return {
                f"{what}_lat": north if match[2] == "N" else -north,
                f"{what}_lon": east if match[4] == "E" else -east,
            }
    place: dict[str, float | None] = {}
    for name in (f"{what}_lat", f"{what}_lon"):
        for statement in words.statements(name, header):
            # Degrees and minutes are left alone.
            if match := re.fullmatch(r"([-+]?\d+\.\d+) *°? *([NSEW]?)", statement.value):
                side = match[2] or statement.unit.upper()
                place[name] = -abs(float(match[1])) if side in ("S", "W") else float(match[1])
    return place


def _magnitude(header: str) -> dict[str, Any]:
    for statement in words.statements("magnitude", header):
        if match := re.match(r"(\d\.\d+) *\(?(\w*)", statement.value):
            moment = (statement.unit or match[2]).lower() == "mw"
            return magnitude(float(match[1]) if moment else None, float(match[1]))
    return {}


def _corners(header: str) -> dict[str, float]:
    for statement in words.statements("corners", header):
        band = re.match(r"(\d*\.?\d+) *- *(\d*\.?\d+) *(Hz)?$", statement.value)
        if band and (band[3] or statement.unit).lower() == "hz":
            return {"highpass": float(band[1]), "lowpass": float(band[2])}
    return {}


def _compare_peak(channels: Sequence[Channel], header: str) -> None:
    """A peak that the samples bear out gives their unit; one that they contradict, a warning."""
    largest = max(channels, key=lambda channel: float(np.abs(channel.values).max()))
    found = float(np.abs(largest.values).max())
    for unit, printed in words.stated_peaks(header):
        if not unit or len(printed) != len(channels):
            continue
        scale = ACCELERATION_IN_G[unit] / ACCELERATION_IN_G.get(largest.unit or unit, np.nan)
        stated = max(abs(printed_peak(text, largest.values, scale) or 0) for text in printed)
        if abs(stated - found) <= _PEAK_TOLERANCE * found:
            for channel in channels:
                channel.unit = channel.unit or unit
        elif largest.unit in ACCELERATION_IN_G:
            largest.warnings.append(
                f"the samples peak at {found:.4g} {largest.unit}, "
                f"but the header states {stated:.4g}"
            )
