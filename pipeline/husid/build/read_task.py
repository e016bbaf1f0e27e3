"""What a worker does to ingest: read a batch of files into one segment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from husid.errors import InputError
from husid.ingest.files import FileEntry, load_bytes, stat_file
from husid.ingest.reader import METHOD_VERSION, read_bytes
from husid.records import Samples, Trace
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.keys import key_of, sha256
from husid.store.output import Output
from husid.store.readings import Entry, encode, save_batch
from husid.store.retry import retrying
from husid.store.segments import write_segment

_ATTEMPTS = 3


@dataclass
class Context:
    """All that a file's readings can depend on besides its bytes."""

    output: Output
    settings: Settings
    inventories: Sequence[bytes] = ()

    @cached_property
    def _shared_keys(self) -> dict[str, str]:
        return {
            "flatfiles": key_of(self.settings.flatfiles.model_dump(mode="json")),
            "inventories": key_of([sha256(xml) for xml in self.inventories]),
        }

    def key(self, dependency: str, path: str) -> str:
        """The present key of one dependency of a file."""
        if dependency == "read":
            return key_of(self.settings.read.for_path(path).model_dump(mode="json"))
        return self._shared_keys[dependency]


class Outcome(NamedTuple):
    """A file as it was when read, with its entry or the reason why it has none."""

    file: FileEntry
    entry: Entry | None
    failure: str = ""


def _load_unchanged(file: FileEntry) -> tuple[FileEntry, bytes]:
    """A file's bytes from a read during which it did not change."""
    for _ in range(_ATTEMPTS):
        data = retrying(partial(load_bytes, file))
        after = retrying(partial(stat_file, file.path))
        if after.stamp == file.stamp and after.size == len(data):
            return after, data
        file = after
    raise InputError("the file kept changing while it was read; run again when it is complete")


def hash_files(files: Sequence[FileEntry]) -> list[tuple[str, str, str]]:
    """The path, stamp and hash of each file that can be read."""
    hashes = []
    for file in files:
        try:
            seen, data = _load_unchanged(file)
        except (OSError, InputError):
            continue  # `read_files` meets the same error and reports it.
        hashes.append((seen.path, seen.stamp, sha256(data)))
    return hashes


def read_files(context: Context, files: Sequence[FileEntry]) -> list[Outcome]:
    """Read some files, store their traces, and cache what they say."""
    cache, settings = Cache(context.output), context.settings
    outcomes: list[Outcome] = []
    traces: list[tuple[Trace, Samples]] = []
    for file in files:
        try:
            seen, data = _load_unchanged(file)
        except InputError as error:
            outcomes.append(Outcome(file, None, str(error).removeprefix(f"{file.path}: ")))
            continue
        except OSError as error:
            outcomes.append(Outcome(file, None, f"cannot be read: {error.strerror or error}"))
            continue
        options = settings.read.for_path(file.path)
        readings = read_bytes(data, options, settings.flatfiles, context.inventories)
        depends: dict[str, str] = {
            name: context.key(name, file.path) for r in readings for name in r.depends
        }
        entry = Entry(sha256(data), len(data), depends, [encode(cache, r) for r in readings])
        for reading in readings:
            traces += zip(reading.traces, reading.samples, strict=True)
            entry.firsts |= {trace.digest: 0 for trace in reading.traces}
        outcomes.append(Outcome(seen, entry))

    entries = [outcome.entry for outcome in outcomes if outcome.entry]
    if traces:
        segment, firsts = write_segment(context.output, traces)
        for entry in entries:
            if entry.firsts:
                entry.segment = segment
                entry.firsts = {digest: firsts[digest] for digest in entry.firsts}
    if entries:
        save_batch(cache, METHOD_VERSION, entries)
    return outcomes
