"""What a worker does to ingest: read a batch of files into one segment, and measure it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from husid.build.measure import key_of_settings, measure_layouts
from husid.credentials import scrub
from husid.errors import InputError
from husid.formats.reading import SourceFile
from husid.ingest.account import list_inputs
from husid.ingest.catalogue import whole_records
from husid.ingest.files import FileEntry, hash_of_file, load_bytes, stat_file
from husid.ingest.read_ahead import read_ahead
from husid.ingest.reader import METHOD_VERSION, read_bytes
from husid.records import Layout
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.keys import key_of, sha256
from husid.store.measured import record_key
from husid.store.output import Output
from husid.store.readings import Entry, encode, save_batch
from husid.store.retry import retrying
from husid.store.segments import write_segment
from husid.store.workspace import Stored, Workspace

_ATTEMPTS = 3
_LARGEST_HELD_BYTES = 2**26


@dataclass
class Context:
    """All that a file's readings can depend on besides its bytes.

    Given the keys of the records that are `in_stock`, a worker also measures the others.
    """

    output: Output
    settings: Settings
    inventories: Sequence[bytes] = ()
    workspace: Workspace = field(default_factory=Workspace)
    in_stock: Stored[set[str]] | None = None
    _read_keys: dict[tuple[int, ...], str] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _shared_keys(self) -> dict[str, str]:
        return {
            "flatfiles": key_of(self.settings.flatfiles.model_dump(mode="json")),
            "inventories": key_of([sha256(xml) for xml in self.inventories]),
        }

    def key(self, dependency: str, path: str) -> str:
        """The present key of one dependency of a file."""
        if dependency != "read":
            return self._shared_keys[dependency]
        if (entries := self.settings.read.matching(path)) not in self._read_keys:
            options = self.settings.read.for_path(path)
            self._read_keys[entries] = key_of(options.model_dump(mode="json"))
        return self._read_keys[entries]


class Outcome(NamedTuple):
    """A file as it was when read, with its entry or the reason why it has none."""

    file: FileEntry
    entry: Entry | None
    failure: str = ""


class Batch(NamedTuple):
    """The outcomes of some files, and the record keys of each new entry of measures."""

    outcomes: list[Outcome]
    measured: dict[str, list[str]]


def _load_unchanged(file: FileEntry, ahead: bytes | None) -> tuple[FileEntry, bytes]:
    """A file's bytes from a read during which it did not change, which may be the one `ahead`."""
    for _ in range(_ATTEMPTS):
        data, ahead = ahead or retrying(partial(load_bytes, file)), None
        after = retrying(partial(stat_file, file.path))
        if after.stamp == file.stamp and after.size == len(data):
            return after, data
        file = after
    raise InputError("the file kept changing while it was read; run again when it is complete")


def hash_files(files: Sequence[FileEntry]) -> list[tuple[str, str, str]]:
    """The path, stamp and hash of each file that can be read."""
    hashes = []
    for file, ahead in zip(files, read_ahead(files), strict=True):
        try:
            if file.size > _LARGEST_HELD_BYTES:
                seen, digest = file, retrying(partial(hash_of_file, file))
                if stat_file(file.path) != file:
                    continue
            else:
                seen, data = _load_unchanged(file, ahead)
                digest = sha256(data)
        except (OSError, InputError):
            continue  # `read_files` meets the same error and reports it.
        hashes.append((seen.path, seen.stamp, digest))
    return hashes


def read_files(context: Context, files: Sequence[FileEntry]) -> list[Outcome]:
    """Read some files, store their traces, and cache what they say."""
    return read_batch(context, files).outcomes


def read_batch(context: Context, files: Sequence[FileEntry]) -> Batch:
    """The same, with what was measured on the way."""
    settings, outcomes, sources = context.settings, [], []
    matches = [settings.read.matching(file.path) for file in files]
    paths = {entries: file.path for entries, file in zip(matches, files, strict=True)}
    by_match = {entries: settings.read.for_path(path) for entries, path in paths.items()}
    for file, match, ahead in zip(files, matches, read_ahead(files), strict=True):
        try:
            seen, data = _load_unchanged(file, ahead)
        except InputError as error:
            outcomes.append(Outcome(file, None, str(error).removeprefix(f"{file.path}: ")))
            continue
        except OSError as error:
            outcomes.append(Outcome(file, None, f"cannot be read: {error.strerror or error}"))
            continue
        readings = read_bytes(data, by_match[match], settings.flatfiles, context.inventories)
        sources.append(SourceFile(scrub(file.path), sha256(data), len(data), readings))
        del data
        outcomes.append(Outcome(seen, entry_of(context, file, sources[-1])))
    batch = store_batch(context, outcomes, sources)
    if entries := [outcome.entry for outcome in outcomes if outcome.entry]:
        save_batch(Cache(context.output), METHOD_VERSION, entries)
    return batch


def entry_of(context: Context, file: FileEntry, source: SourceFile) -> Entry:
    """A file's readings in the cache's form, but for where their samples are."""
    readings, cache = source.readings, Cache(context.output)
    depends = {str(name): context.key(name, file.path) for r in readings for name in r.depends}
    entry = Entry(source.sha256, source.size, depends, [encode(cache, r) for r in readings])
    entry.firsts = {trace.digest: 0 for reading in readings for trace in reading.traces}
    return entry


def store_batch(context: Context, outcomes: list[Outcome], sources: list[SourceFile]) -> Batch:
    """Put the sources' traces in one segment, tell their entries where, and measure them."""
    readings = [reading for source in sources for reading in source.readings]
    traces = [pair for each in readings for pair in zip(each.traces, each.samples, strict=True)]
    if not traces:
        return Batch(outcomes, {})
    new, measured = _to_measure(context, sources), {}

    def measure() -> None:
        settings, samples = context.settings.measures, {t.digest: each for t, each in traces}
        key, layouts = key_of_settings(settings), list(new.values())
        measured[measure_layouts(context.output, settings, key, layouts, samples)] = list(new)

    segment, firsts = write_segment(context.output, traces, measure if new else None)
    for _, entry, _ in outcomes:
        if entry and entry.firsts:
            entry.segment = segment
            entry.firsts = {digest: firsts[digest] for digest in entry.firsts}
    return Batch(outcomes, measured)


def _to_measure(context: Context, sources: list[SourceFile]) -> dict[str, Layout]:
    """The whole records among the sources that are not in stock, by their keys."""
    if context.in_stock is None:
        return {}
    # Only the whole catalogue settles what a record is. Where it groups these traces otherwise,
    # the record has another key, and is measured from the store.
    found = whole_records(list_inputs(sources), context.settings.read)
    known = context.in_stock.load() if found else set()
    return {key: layout for layout in found if (key := record_key(layout)) not in known}
