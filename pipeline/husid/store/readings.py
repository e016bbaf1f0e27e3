"""The cache of what was read from each source file, by the file's content."""

import io
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from husid.formats.reading import Reading
from husid.records import Trace
from husid.store.cache import Cache
from husid.store.keys import key_of, sha256

_PLAIN = [
    f.name for f in fields(Reading) if f.name not in ("traces", "samples", "table", "payload")
]


@dataclass
class Entry:
    """One file's readings in JSON form, and the keys of what they depended on.

    Tables and inventories are attachments, so that loading the index stays quick.
    """

    sha256: str
    size: int
    depends: dict[str, str]
    readings: list[dict[str, Any]]
    segment: str = ""
    firsts: dict[str, int] = field(default_factory=dict)
    batch: str = ""

    def attachments(self) -> list[str]:
        return [r[part] for r in self.readings for part in ("table", "payload") if part in r]


def _attach(cache: Cache, data: bytes) -> str:
    name = f"attachments/{sha256(data)[:32]}"
    cache.put(name, data)
    return name


def encode(cache: Cache, reading: Reading) -> dict[str, Any]:
    """A reading without its samples, in JSON form."""
    encoded = {name: getattr(reading, name) for name in _PLAIN}
    encoded["traces"] = [vars(trace) for trace in reading.traces]
    if reading.table is not None:
        encoded["table"] = _attach(cache, reading.table.to_parquet())
    if reading.payload:
        encoded["payload"] = _attach(cache, reading.payload)
    return encoded


def decode(cache: Cache, entry: Entry) -> list[Reading] | None:
    """An entry's readings, or None if one of its attachments is lost."""
    attached = {name: cache.get(name) for name in entry.attachments()}
    data = {name: bytes(payload) for name, payload in attached.items() if payload is not None}
    if len(data) < len(attached):
        return None
    return [
        Reading(
            **{name: encoded[name] for name in _PLAIN},
            traces=[Trace(**trace) for trace in encoded["traces"]],
            table=pd.read_parquet(io.BytesIO(data[encoded["table"]]))
            if "table" in encoded
            else None,
            payload=data[encoded["payload"]] if "payload" in encoded else b"",
        )
        for encoded in entry.readings
    ]


def save_batch(cache: Cache, method: int, entries: list[Entry]) -> None:
    """Commit the entries of one task, after their segment."""
    name = f"readings/{method}-{key_of([(e.sha256, e.depends, e.segment) for e in entries])}"
    for entry in entries:
        entry.batch = name
    cache.put_json(name, [vars(entry) for entry in entries])


def load_entries(cache: Cache, method: int) -> list[Entry]:
    """Every entry that this version of the readers wrote."""
    return [
        Entry(**entry)
        for name in cache.names("readings")
        if name.startswith(f"readings/{method}-")
        for entry in cache.get_json(name) or ()
    ]
