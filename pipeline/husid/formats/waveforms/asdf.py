"""ASDF, the HDF5 layout of ObsPy's pyasdf, in which ESM also delivers its records.

ESM keeps each trace's DYNA header in `AuxiliaryData/Headers/<NET_STA>/<tag>`. A trace without one
is taken as miniSEED is, with the StationXML that the file holds. A workspace of gmprocess holds
versions of a record under the tags `<event>_unprocessed` and `<event>_<label>`, and the steps
applied to each under `Provenance`. It is read with h5py, as pyasdf opens only files on disk.
"""

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from husid.errors import InputError
from husid.formats import limits
from husid.formats.waveforms import dyna
from husid.formats.waveforms.channel import (
    CONVERT,
    Channel,
    Channels,
    Companion,
    header_text,
    number,
    read_each,
)
from husid.formats.waveforms.numbers import check_count
from husid.formats.waveforms.obspy_traces import seed_channel
from husid.formats.waveforms.vocabulary import free_field
from husid.settings.read import spell_unit

_RAW_TAG = re.compile(r"(.+)_unprocessed|raw_recording")


def recognise(data: bytes) -> bool:
    """Whether the file is HDF5."""
    return data.startswith(b"\x89HDF\r\n\x1a\n")


def read(data: bytes) -> Channels:
    """Every acceleration trace of the file."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as root:
            if _text(root.attrs.get("file_format", "")) != "ASDF":
                raise InputError(f"HDF5 in a layout that Husid does not read, not ASDF; {CONVERT}")
            traces = list(_traces(root))
            allowed = max(limits.FREE_EXPANDED_BYTES, limits.MAX_EXPANSION * len(data))
            if sum(dataset.nbytes for _, dataset in traces) > min(allowed, limits.MAX_FILE_BYTES):
                raise InputError("its traces expand past the limit for one file; split it")
            return read_each(partial(_channel, root, _events(root)), traces)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"truncated or damaged ({error}); download it again") from error


def _child(group: Any, *path: str) -> Any:
    """What lies at `path` in this very file, or None: HDF5 can also point into other files."""
    import h5py

    for name in path:
        if not isinstance(group, h5py.Group):
            return None
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        group = group[name]
    return (
        None if isinstance(group, h5py.Dataset) and (group.external or group.is_virtual) else group
    )


def _traces(root: Any) -> Iterator[tuple[str, Any]]:
    for station in sorted(_child(root, "Waveforms") or ()):
        for name in sorted(_child(root, "Waveforms", station) or ()):
            if "__" in name and (dataset := _child(root, "Waveforms", station, name)) is not None:
                yield name, dataset


def _channel(root: Any, events: dict[str, dict[str, Any]], named: tuple[str, Any]) -> Channel:
    from obspy import Trace, UTCDateTime

    name, dataset = named
    seed_id, *_, tag = name.split("__", 3)
    limits.check_samples(dataset.size)
    codes = dict(
        zip(("network", "station", "location", "channel"), seed_id.split("."), strict=False)
    )
    timing = {
        "sampling_rate": float(dataset.attrs["sampling_rate"]),
        "starttime": UTCDateTime(ns=int(dataset.attrs["starttime"])),
    }
    raw = seed_channel(Trace(dataset[()], codes | timing))
    site = f"{codes['network']}_{codes.get('station')}"
    attached = _child(root, "AuxiliaryData", "Headers", site, tag)
    if attached is None:
        raw.inventory = _content(dataset.parent, "StationXML")
        event = _as_version(raw, root, dataset.parent, tag)
        linked = _text(dataset.attrs.get("event_id", "")).rpartition("/")[2].rpartition("=")[2]
        raw.metadata |= events.get(event or linked, {"event_id": event})
        return raw

    header = {dyna.key_of(key): _text(value) for key, value in attached.attrs.items()}
    dyna.check_quantity(header)
    if header.get("ndata", "").isdecimal():
        check_count(raw.values.size, int(header["ndata"]))
    # The trace's own codes and timing are those that ASDF guarantees.
    header |= {
        "network": codes["network"],
        "station_code": raw.origin["station"],
        "location": raw.origin["location"],
        "stream": raw.label,
    }
    channel = dyna.channel_of(header, raw.values)
    channel.dt, channel.start = raw.dt, raw.start
    return channel


def _content(group: Any, *path: str) -> bytes:
    """A document that is kept as an array of bytes; nothing if it is absent."""
    dataset = _child(group, *path)
    if not hasattr(dataset, "nbytes"):
        return b""
    limits.check_samples(dataset.nbytes)
    return np.asarray(dataset).tobytes().rstrip(b"\0")


def _events(root: Any) -> dict[str, dict[str, Any]]:
    """The earthquakes of the file's QuakeML, by id. ESM's headers have their own."""
    if _child(root, "AuxiliaryData", "Headers") or not (xml := _content(root, "QuakeML")):
        return {}
    from husid.formats.events import event_metadata

    with suppress(InputError):
        return event_metadata(xml)
    return {}


def _as_version(channel: Channel, root: Any, station: Any, tag: str) -> str:
    """Make a trace the version of its record that its tag stands for. Returns the tag's event."""
    tags = {name.split("__", 3)[-1] for name in station if name.startswith(f"{channel.seed_id}__")}
    raws = [found for other in sorted(tags) if (found := _RAW_TAG.fullmatch(other))]
    raw = next((found for found in raws if not found[1] or tag.startswith(f"{found[1]}_")), None)
    steps = _content(root, "Provenance", f"{channel.seed_id}_{tag}").decode(errors="replace")
    units = re.findall(r"<\w+:output_units[^>]*>([^<]+)", steps)
    if not (raw or units):
        return ""
    event = (raw and raw[1]) or ""
    site = station.name.rpartition("/")[2]
    notes = _notes(root, "StreamSupplementalStats", site, f"{channel.seed_id[:-1]}_{tag}")
    standard = notes["standard"] if isinstance(notes.get("standard"), dict) else {}
    channel.metadata["free_field"] = free_field(str(standard.get("structure_type", "")))
    if units:
        channel.unit = spell_unit(units[-1])
    if raw and tag == raw[0]:
        if standard.get("process_level") == "corrected physical units":
            channel.origin["version"] = "provider"
        return event
    labels = sorted(
        other for other in tags if other.startswith(event) and not _RAW_TAG.fullmatch(other)
    )
    if tag != (f"{event}_default" if f"{event}_default" in labels else labels[-1]):
        raise Companion("another processing of a record")
    trace = _notes(root, "TraceProcessingParameters", site, f"{channel.seed_id}_{tag}")
    # Where gmprocess gave up, the trace is as its last step left it, perhaps still in counts.
    if raw and ("failure" in trace or (steps and not units) or channel.unit == "counts"):
        raise Companion("a processing that was not finished")
    channel.origin["version"] = "automatic"
    channel.metadata["poor_quality"] = "failure" in trace or None
    for name in ("highpass", "lowpass"):
        step = rf"{name}_filter<(?:(?!</\w+:activity).)*?corner_frequency[^>]*>([^<]+)"
        corners = re.findall(step, steps, re.DOTALL)
        channel.metadata[name] = number(corners[-1]) if corners else None
    return event


def _notes(root: Any, kind: str, site: str, name: str) -> dict[str, Any]:
    """One of the JSON documents that gmprocess keeps with a trace."""
    try:
        notes = json.loads(_content(root, "AuxiliaryData", kind, site, name))
    except (ValueError, RecursionError):
        return {}
    return notes if isinstance(notes, dict) else {}


def _text(value: object) -> str:
    return (header_text(value) if isinstance(value, bytes) else str(value)).strip()
