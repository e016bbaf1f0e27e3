"""The cache of what was read from each source file, by the file's content."""

import io
import json
from collections.abc import Callable, Container
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from husid.formats.reading import Reading
from husid.names import split_column
from husid.records import Trace
from husid.store.cache import Cache, parse_json
from husid.store.keys import key_of, sha256
from husid.store.workspace import changed

_ATTACHED = ("table", "payload", "measures_apart")
_PLAIN = [f.name for f in fields(Reading) if f.name not in ("traces", "samples", *_ATTACHED)]
_MOST_MEASURES_WITH_A_TABLE = 2**18
_OPENING = b'{"sha256":"'
"""How an entry begins. Nothing within one does, as the quotes of a text are escaped."""


@dataclass
class Entry:
    """One file's readings in JSON form, and the keys of what they depended on.

    Tables and inventories are attachments, so that loading the index stays quick. An archive
    that several workers read has its segments, and the `firsts` of each, in `further`.
    """

    sha256: str
    size: int
    depends: dict[str, str]
    readings: list[dict[str, Any]]
    segment: str = ""
    firsts: dict[str, int] = field(default_factory=dict)
    batch: str = ""
    further: dict[str, dict[str, int]] = field(default_factory=dict)

    @property
    def by_segment(self) -> dict[str, dict[str, int]]:
        """Each digest's first sample in each of the file's segments."""
        return {self.segment: self.firsts} | self.further if self.segment else self.further

    def attachments(self) -> list[str]:
        return [r[part] for r in self.readings for part in _ATTACHED if part in r]


def _attach(cache: Cache, data: bytes) -> str:
    name = f"attachments/{sha256(data)[:32]}"
    cache.put(name, data)
    return name


def _as_bytes(measures: pd.DataFrame) -> bytes:
    """A line of names, and then each column. Unlike Parquet, that needs no copies to be read."""
    columns = (np.ascontiguousarray(column, "<f8").data for _, column in measures.items())
    return b"".join([json.dumps(list(measures)).encode(), b"\n", *columns])


def with_measures(cache: Cache, reading: Reading) -> Reading:
    """A reading with its whole table."""
    if not reading.measures_apart or reading.table is None:
        return reading
    if (data := cache.get(reading.measures_apart)) is None:
        raise changed(cache.output.url("cache"))
    line = bytes(data[: 2**21]).partition(b"\n")[0]
    names = json.loads(line)
    values = np.frombuffer(data[len(line) + 1 :], "<f8").reshape(len(names), -1)
    measures = pd.DataFrame(values.T, reading.table.index, names, copy=False)
    return replace(reading, table=pd.concat([reading.table, measures], axis=1), measures_apart="")


def encode(cache: Cache, reading: Reading) -> dict[str, Any]:
    """A reading without its samples, in JSON form."""
    encoded = {name: getattr(reading, name) for name in _PLAIN}
    encoded["traces"] = [vars(trace) for trace in reading.traces]
    if (table := reading.table) is not None:
        names = [name for name in table if split_column(name)]
        if len(table) * len(names) > _MOST_MEASURES_WITH_A_TABLE:
            encoded["measures_apart"] = _attach(cache, _as_bytes(table[names]))
            table = table.drop(columns=names)
        encoded["table"] = _attach(cache, table.to_parquet())
    if reading.payload:
        encoded["payload"] = _attach(cache, reading.payload)
    return encoded


def decode(cache: Cache, entry: Entry, *, measures: bool = True) -> list[Reading] | None:
    """An entry's readings, or None if one of its attachments is lost.

    Without `measures`, those of a large table are left in the cache for `with_measures`.
    """
    readings = []
    for encoded in entry.readings:
        traces = [Trace(**trace) for trace in encoded["traces"]]
        reading = Reading(**{name: encoded[name] for name in _PLAIN}, traces=traces)
        if "payload" in encoded:
            if (data := cache.get(encoded["payload"])) is None:
                return None
            reading.payload = bytes(data)
        if "table" in encoded:
            reading.measures_apart = encoded.get("measures_apart", "")
            data = cache.get(encoded["table"])
            if data is None or (
                reading.measures_apart and not cache.is_sound(reading.measures_apart)
            ):
                return None
            reading.table = pd.read_parquet(io.BytesIO(data))
        readings.append(with_measures(cache, reading) if measures else reading)
    return readings


def save_batch(cache: Cache, method: int, entries: list[Entry]) -> None:
    """Commit the entries of one task, after their segment."""
    key = key_of([(e.sha256, e.depends, e.segment, *e.further) for e in entries])
    name = f"readings/{method}-{key}"
    for entry in entries:
        entry.batch = name
    cache.put_json(name, [vars(entry) for entry in entries])


def load_entries(cache: Cache, method: int, but: Container[str] = ()) -> list[Entry]:
    """Every entry that this version of the readers wrote, `but` those of some files' hashes."""
    names = (name for name in cache.names("readings") if name.startswith(f"readings/{method}-"))
    return [
        entry for name in names for entry in load_batch(cache, name, lambda key: key not in but)
    ]


def load_batch(cache: Cache, name: str, wanted: Callable[[str], bool]) -> list[Entry]:
    """The entries of one task whose files' hashes are wanted. The others are not even parsed."""
    pieces = bytes(cache.get(name) or b"")[:-1].split(_OPENING)[1:]
    kept = (_OPENING + each.rstrip(b",") for each in pieces if wanted(each[:64].decode()))
    return [Entry(**entry) for entry in parse_json(b"[%b]" % b",".join(kept))]
