"""ASDF, the HDF5 layout of ObsPy's pyasdf, in which ESM also delivers its records.

ESM keeps each trace's DYNA header in `AuxiliaryData/Headers/<NET_STA>/<tag>`. A trace without one
is taken as miniSEED is, with the StationXML that the file holds. It is read with h5py, as pyasdf
opens only files on disk.
"""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from husid.errors import InputError
from husid.formats import limits
from husid.formats.waveforms import dyna
from husid.formats.waveforms.channel import Channel, Channels, header_text, read_each
from husid.formats.waveforms.numbers import check_count
from husid.formats.waveforms.obspy_traces import seed_channel


def recognise(data: bytes) -> bool:
    """Whether the file is HDF5."""
    return data.startswith(b"\x89HDF\r\n\x1a\n")


def read(data: bytes) -> Channels:
    """Every acceleration trace of the file."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as root:
            if _text(root.attrs.get("file_format", "")) != "ASDF":
                raise InputError("an HDF5 file, but not ASDF; give the waveforms in another format")
            traces = list(_traces(root))
            allowed = max(limits.FREE_EXPANDED_BYTES, limits.MAX_EXPANSION * len(data))
            if sum(dataset.nbytes for _, dataset in traces) > min(allowed, limits.MAX_FILE_BYTES):
                raise InputError("its traces expand past the limit for one file; split it")
            return read_each(partial(_channel, root), traces)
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


def _channel(root: Any, named: tuple[str, Any]) -> Channel:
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
        xml = _child(dataset.parent, "StationXML")
        if xml is not None:
            limits.check_samples(xml.size)
            raw.inventory = np.asarray(xml).tobytes().rstrip(b"\0")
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


def _text(value: object) -> str:
    return (header_text(value) if isinstance(value, bytes) else str(value)).strip()
