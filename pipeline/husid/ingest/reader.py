"""Tell what some bytes are, and read them. A file's name plays no part."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from husid.encoding import decode
from husid.errors import InputError
from husid.formats import archives
from husid.formats.limits import MAX_NESTING
from husid.formats.reading import Reading
from husid.formats.waveforms import at2, obspy_others, plain, stationxml
from husid.formats.waveforms.channel import CONVERT, Channels, Companion
from husid.formats.waveforms.registry import BINARY_FORMATS, TEXT_FORMATS
from husid.ingest.traces import add_trace, depend
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.read import ReadOptions

METHOD_VERSION = 2
"""Raise it when any file would be read differently: cached readings are keyed by it."""

MEMBER_SEPARATOR = "::"
UNKNOWN_FORMAT = (
    "not a waveform, flatfile, catalogue or StationXML that Husid knows; "
    "convert it, map its columns under [flatfiles], or move it out of the sources"
)
_WIDE_TEXT = re.compile(rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|(?:[\t-~]\0){4}|(?:\0[\t-~]){4}")
_KNOWN_COMPANIONS = {
    b"\0\x05\x16\x07": "macOS's notes on a file",
    b"\0\0\0\x01Bud1": "macOS's notes on a folder",
    b"%PDF-": "a document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b'{\n  "generator": "husid synth"': "the known model of a simulated database",
}
_UNREAD = {
    rb"MS\x03": "miniSEED 3",
    rb"000001V": "a SEED volume",
    rb"\x80[\x02-\x05][\x95c(\]}]|ccopy_reg\n": "a Python pickle, which could run any code",
    rb"(?s)RIFF....WAVE": "WAV, which has no unit",
    rb"S6.\0": "DMX",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"CDF[\x01\x02]": "netCDF",
    rb"43981 \d": "the header of a Seismic Handler Q file",
}


@dataclass(frozen=True)
class _Context:
    options: ReadOptions
    flatfiles: FlatfileSettings
    inventories: Sequence[bytes]
    budget: archives.Budget


def read_bytes(
    data: bytes,
    options: ReadOptions,
    flatfiles: FlatfileSettings,
    inventories: Sequence[bytes] = (),
) -> list[Reading]:
    """One reading, or one a member of an archive. Bad data gives a rejection, never an error."""
    context = _Context(options, flatfiles, inventories, archives.Budget.of(data))
    try:
        return list(_readings(data, context, depth=0))
    except InputError as error:
        return [Reading("rejected", archives.archive_format(data) or "", reason=str(error))]


def read_members(
    members: Iterable[archives.Member],
    kind: str,
    depth: int,
    budget: archives.Budget,
    options: ReadOptions,
    flatfiles: FlatfileSettings,
    inventories: Sequence[bytes],
) -> list[Reading]:
    """The readings of some members of an archive that lies within `depth` others."""
    return list(
        _of_members(members, kind, _Context(options, flatfiles, inventories, budget), depth)
    )


def _readings(data: bytes, context: _Context, depth: int) -> Iterator[Reading]:
    kind = archives.archive_format(data)
    if kind is None:
        yield _read_file(data, context)
        return
    if depth == MAX_NESTING:
        reason = f"archives are nested past the limit of {MAX_NESTING} levels; unpack them"
        yield Reading("rejected", kind, reason=reason)
        return
    readings = list(_of_members(archives.members(data, kind, context.budget), kind, context, depth))
    yield from readings or [Reading("rejected", kind, reason="an empty archive; download it again")]


def _of_members(
    members: Iterable[archives.Member], kind: str, context: _Context, depth: int
) -> Iterator[Reading]:
    for name, content in members:
        if isinstance(content, InputError):
            yield Reading("rejected", kind, member=name, reason=str(content))
            continue
        for reading in _readings(content, context, depth + 1):
            reading.member = MEMBER_SEPARATOR.join(filter(None, (name, reading.member)))
            yield reading


def _read_file(data: bytes, context: _Context) -> Reading:
    if not data or data.isspace():
        return Reading("rejected", reason="an empty file; download it again")
    for name, recognise, read in BINARY_FORMATS:
        if recognise(data):
            return _read_waveform(name, partial(read, data), context)
    text = _narrow(data)
    for name, recognise, read in TEXT_FORMATS:
        if recognise(text):
            reading = _read_waveform(name, partial(read, text), context)
            if reading.kind == "rejected" and name == "AT2" and not at2.has_banner(text):
                return _as_columns(reading, text, context)
            return reading
    if stationxml.recognise(text):
        return _read_inventory(text)
    for opening, what in _KNOWN_COMPANIONS.items():
        if data.startswith(opening):
            return Reading("companion", reason=what)
    for opening, what in _UNREAD.items():
        if re.match(opening, data):
            return Reading(
                "rejected", reason=f"{what}, a format that Husid does not read; {CONVERT}"
            )
    return _read_table_or_columns(data, text, context)


def _as_columns(refused: Reading, text: bytes, context: _Context) -> Reading:
    """Other layouts than PEER's also have a line of NPTS and DT."""
    depend(refused, "read")
    if not plain.recognise(text):
        return refused
    reading = _read_columns(text, context)
    whole = reading.traces and not any(t.metadata.get("poor_quality") for t in reading.traces)
    return reading if whole else refused


def _read_columns(text: bytes, context: _Context) -> Reading:
    read = partial(plain.read, text, context.options.columns)
    reading = _read_waveform("columns", read, context)
    depend(reading, "read")
    return reading


def _narrow(data: bytes) -> bytes:
    """Text as the readers expect it. What providers write passes through without a copy."""
    if _WIDE_TEXT.match(data):
        data = decode(data).encode(errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if data.find(b"\n", 0, 4096) < 0:
        data = data.replace(b"\r", b"\n")
    return data


def _read_inventory(text: bytes) -> Reading:
    try:
        return Reading("inventory", "StationXML", payload=stationxml.checked(text))
    except InputError as error:
        return Reading("rejected", "StationXML", reason=str(error))


def _read_table_or_columns(data: bytes, text: bytes, context: _Context) -> Reading:
    from husid.formats.events import read_events
    from husid.formats.tables.flatfile import read_flatfile

    try:
        if table := read_events(text) or read_flatfile(data, context.flatfiles):
            return table
    except Exception as error:
        return Reading("rejected", "table", reason=_cause(error), depends=["flatfiles"])
    if plain.recognise(text):
        reading = _read_columns(text, context)
    elif other := next((form for form in obspy_others.UNMARKED if form.recognise(data)), None):
        reading = _read_waveform(other.name, partial(other.read, data), context)
    else:
        reading = Reading("rejected", reason=UNKNOWN_FORMAT)
    # Another mapping of columns could make a table of it.
    depend(reading, "flatfiles")
    return reading


def _read_waveform(name: str, read: Callable[[], Channels], context: _Context) -> Reading:
    reading = Reading("waveform", name)
    faults = []
    with np.errstate(all="ignore"):
        try:
            channels = read()
        except Companion as other:
            return Reading("companion", name, reason=str(other))
        except Exception as error:
            return Reading("rejected", name, reason=_cause(error))
        for channel in channels:
            if isinstance(channel, InputError):
                faults.append(str(channel))
                continue
            # ESM stamps each download anew, which must not make its traces differ.
            reading.revised = max(reading.revised, channel.origin.pop("revised", 0.0))
            try:
                add_trace(reading, channel, context.options, context.inventories)
                reading.warnings += [w for w in channel.warnings if w not in reading.warnings]
            except Exception as error:
                which = f"component {channel.label}: " if len(channels) > 1 else ""
                faults.append("; ".join([*channel.warnings, which + _cause(error)]))
    for trace, samples in zip(reading.traces, reading.samples, strict=True):
        if "window" in trace.header and not trace.header.get("event"):
            # It tells whether a catalogue's earthquake can be the one that was recorded.
            trace.header["peak"] = float(np.ptp(samples)) / 2
    if reading.traces:
        reading.warnings += faults
    else:
        reading.kind, reading.reason = "rejected", faults[0] if faults else "it holds no samples"
    return reading


def _cause(error: Exception) -> str:
    """One bad file never stops a run, whatever a library makes of it."""
    if isinstance(error, MemoryError | ImportError):
        raise error  # The machine's fault, which must not be cached as the file's.
    if isinstance(error, InputError):
        return str(error)
    return f"damaged in a way not foreseen ({type(error).__name__}: {error}); download it again"
